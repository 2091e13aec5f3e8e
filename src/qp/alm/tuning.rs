//! The augmented Lagrangian method's tuning numbers. Sizes are those of the scaled problem.

// Regularisation. More keeps the factor accurate; less removes more of the residuals in a step.

/// The proximal weights of the variables and of the equalities' multipliers.
pub const RHO: f64 = 1e-9;
pub const DELTA: f64 = 1e-9;
/// A chain of `N` short steps has a Schur complement with eigenvalues down to `1/N²`. Past 5,000 stages `1/δ` grows with
/// that, or each step would remove less and less of the equalities' error. Under the least `δ`, rounding wins.
pub const WEIGHT_PER_SQUARED_STAGE: f64 = 40.0;
pub const LEAST_DELTA: f64 = 1e-11;
/// A failed factorisation multiplies `ρ` by the first, up to the second.
pub const RHO_INCREASE: f64 = 100.0;
pub const MOST_RHO: f64 = 1e-2;

// Penalties. High ones need few outer iterations; low ones let the active set change by many limits at a step.

/// With full steps. It is so high that a right active set gives the solution in one or two.
pub const HIGH_PENALTY: f64 = 1e8;
/// With a line search: the first penalty, what a row's penalty grows by, and the most that it grows to.
pub const LOW_PENALTY: f64 = 10.0;
pub const PENALTY_GROWTH: f64 = 30.0;
pub const MOST_PENALTY: f64 = 1.0 / DELTA;
/// A penalty grows when its row's violation keeps more than this share of itself in an outer iteration.
pub const SLOW_VIOLATION: f64 = 0.05;
/// A guess that violates a soft limit says that the limit will hold if its multiplier is under this share of the L1
/// penalty.
pub const HOLDING_SHARE: f64 = 0.9;

// Steps. A *switch* is a limit that becomes active or inactive.

/// Full steps can cycle, so a run takes no more than this many. Fewer switches than this count as settling.
pub const FULL_STEPS: usize = 15;
pub const FEW_SWITCHES: f64 = 5.0;
/// The line search looks up to this length, in this many trials, to this relative accuracy.
pub const LONGEST_STEP: f64 = 2.0;
pub const MOST_TRIALS: usize = 60;
pub const LENGTH_ACCURACY: f64 = 1e-10;

// Stalls. Patience delays the interior-point method; impatience throws a warm start away.

/// A run has stalled when this many steps have not brought its error down to this share.
pub const PATIENCE: usize = 40;
pub const PROGRESS: f64 = 0.5;
/// The share of its budget that a run keeps once the active set stops settling.
pub const UNSETTLED_BUDGET_SHARE: f64 = 0.5;
/// A step that switches this many times the limits that the last did has overshot, as it does from a vertex of a problem
/// that is nearly linear. Short steps would follow.
pub const MOST_SWITCH_GROWTH: f64 = 4.0;
/// Steps this short find one limit at a time. After so many in a row the interior-point method is quicker.
pub const BLOCKED_STEP: f64 = 1e-3;
pub const MOST_BLOCKED_STEPS: usize = 4;
/// A finish ends when a step switches more limits than the last did, or more than this share of them; it bears this
/// many switches in any case.
pub const FINISH_SWITCH_SHARE: f64 = 0.05;
pub const FINISH_SWITCHES: f64 = 3.0;
