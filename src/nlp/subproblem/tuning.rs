//! The subproblem's tuning numbers. Sizes are those of the scaled problem.

// Regularisation. More keeps the factor accurate; less removes more of the residuals in a step.

/// The variables' proximal weight, its factor after a failed factorisation, and its most.
pub const PROXIMAL_WEIGHT: f64 = 1e-9;
pub const PROXIMAL_GROWTH: f64 = 100.0;
pub const MOST_PROXIMAL_WEIGHT: f64 = 1e-2;
/// The equalities' weight in a subproblem that is elastic, or barely feasible. Past it, rounding wins.
pub const STIFF_GAMMA: f64 = 1e13;
/// An active limit has this share of an equality's weight, so that it yields first where they conflict.
pub const LIMIT_WEIGHT_SHARE: f64 = 0.1;
/// The weight of a row that is not active.
pub const LEAST_ROW_WEIGHT: f64 = 1e-20;

// Accuracy. A solution leaves at most the first share of the first violation, unless that is under the second share of
// what it may leave of the whole error.

pub const MOST_PRIMAL_SHARE: f64 = 1e-2;
pub const LEAST_PRIMAL_FACTOR: f64 = 1e-3;

// The active-set method. A round costs about half an interior-point iteration. A *switch* is a change of a limit's piece.

pub const MOST_ROUNDS: usize = 20;
/// It gives up when a round has this many times the fewest switches so far, which count as at least the second number.
pub const MOST_SWITCH_GROWTH: f64 = 4.0;
pub const FEW_SWITCHES: usize = 10;
/// A release is early within the first share of the step. Those up to the second number times as late go with it.
pub const EARLY_RELEASE: f64 = 0.1;
pub const RELEASE_SPREAD: f64 = 4.0;
/// A guess that violates a soft limit says that the limit will hold if its multiplier is under this share of `l1`.
pub const HOLDING_SHARE: f64 = 0.9;
/// The solves that may refine a solution. They end when the error keeps this share of itself.
pub const MOST_REFINEMENTS: usize = 20;
pub const STAGNATION: f64 = 0.7;

// The interior-point method's start. Near the limits it saves iterations if the solution is near too, and else gives
// short steps.

/// The stiffness of the springs.
pub const SPRING: f64 = 1.0;
/// The least slack, as a share of the largest violation. That counts as at least this times the largest multiplier.
pub const SLACK_SHARE: f64 = 0.3;
pub const LEAST_DISTANCE_PER_FORCE: f64 = 0.01;
/// Such a slack's multiplier is this times the largest.
pub const MULTIPLIER_FACTOR: f64 = 10.0;

// Its steps.

pub const SHARE_TO_BOUNDARY: f64 = 0.995;
/// The equalities are stiffened when a step removes less than this share of the violation that it should.
pub const LEAST_DELIVERY: f64 = 0.5;
/// An affine step shorter than this says little about the second-order term, which is then scaled by its length.
pub const BLOCKED_AFFINE_STEP: f64 = 0.1;
/// `μ` ends at this share of the tolerance, and aims at this share of that.
pub const LEAST_MU_SHARE: f64 = 0.1;
/// The active-set method gets this many rounds to finish, after a step this long, whenever `μ` has fallen to this share.
pub const FINISH_ROUNDS: usize = 5;
pub const FINISH_AFTER_LENGTH: f64 = 0.7;
pub const FINISH_AT_MU_SHARE: f64 = 1e-3;

// Stalls. Patience wastes iterations on an infeasible subproblem; impatience costs a feasible one an elastic step.

/// A run has stalled when this many steps have brought no error down to this share, or after the most.
pub const PATIENCE: usize = 6;
pub const PROGRESS: f64 = 0.8;
pub const MOST_ITERATIONS: usize = 100;
/// It seems infeasible if a feasible step would be this many times the present one.
pub const INFEASIBLE_GAP: f64 = 30.0;
/// It seems unbounded if the step is this many times the first error.
pub const UNBOUNDED_STEP: f64 = 1e7;
/// It still gives a step if its errors are under this share of the first, this in the scaled problem, or this as they are.
pub const USABLE_SHARE: f64 = 1e-3;
pub const USABLE_SCALED_RESIDUAL: f64 = 1e-10;
pub const USABLE_RESIDUAL: f64 = 1e-6;
