//! The interior-point method's tuning numbers. Sizes are those of the scaled problem.
//!
//! They were chosen on the public corpus, on generated control problems and on degenerate LPs; the scores hardly change
//! when any one of them moves by a factor of ten.

// The starting point. Near the constraints it saves iterations if the solution is near too, and else gives short steps.

/// The least slack of a warm or near start, as a share of its error.
pub const SLACK_SHARE: f64 = 0.15;
/// A guess is taken to be at least this far off, or its slacks would block the first steps.
pub const LEAST_WARM_ERROR: f64 = 1e-6;
/// An iterate that new data make raise its `μ` by more than this factor is treated as any other guess,
/// except in an LP.
pub const MOST_REVIVED_RISE: f64 = 10.0;
/// Small slacks need large multipliers: a near start multiplies their estimate by this.
pub const NEAR_MULTIPLIER_FACTOR: f64 = 30.0;
/// The shares of a violated limit's L1 penalty that multipliers start from, near the constraints and well inside.
pub const NEAR_PENALTY_SHARE: f64 = 0.1;
pub const INSIDE_PENALTY_SHARE: f64 = 0.3;
/// A conservative start has this many times larger slacks and multipliers.
pub const CONSERVATIVE_FACTOR: f64 = 100.0;

// Regularisation, as `[ρ, δ]`. More keeps the factor accurate; less removes more of the residuals in a step.

pub const BLOCK_REGULARISATION: [f64; 2] = [1e-10, 1e-9];
pub const SPARSE_REGULARISATION: [f64; 2] = [1e-8, 1e-9];
pub const CONSERVATIVE_REGULARISATION: [f64; 2] = [1e-7, 1e-7];
pub const DOUBLE_DOUBLE_REGULARISATION: [f64; 2] = [1e-14, 1e-13];
pub const LEAST_REGULARISATION: f64 = 1e-15;
pub const LEAST_DOUBLE_DOUBLE_REGULARISATION: f64 = 1e-20;
pub const MOST_REGULARISATION: f64 = 1e-5;
/// Its factors after a failed factorisation, after an inaccurate step, and when it holds a residual back.
pub const INCREASE_AFTER_FAILURE: f64 = 30.0;
pub const INCREASE_AFTER_INACCURACY: f64 = 10.0;
pub const DECREASE: f64 = 0.1;
/// It holds a residual back if it explains the first share of it, and the residual has kept the second of itself.
pub const PROXIMAL_SHARE: f64 = 0.5;
pub const SLOW_RESIDUAL: f64 = 0.05;
/// The gap is stuck if it keeps this share of itself in a step.
pub const STUCK_GAP: f64 = 0.2;
/// A new δ makes the block engine assemble `A'VA` again, so a residual under this share of the gap, both in
/// tolerances, can wait.
pub const RESIDUAL_LEAD: f64 = 1e-3;

// Iterative refinement, which costs solves and is therefore off until a step misses its mark.

/// A refined step is unusable when its error is this many times what was asked for.
pub const UNUSABLE_ERROR: f64 = 1e3;
/// It is turned on after this many steps without progress,
pub const IDLE_STEPS_TO_REFINE: usize = 2;
/// or when the dual residual is this many times its prediction and has kept this share of itself.
pub const MISSED_PREDICTION: f64 = 2.0;
pub const SLOW_DUAL_RESIDUAL: f64 = 0.1;

// Correctors. Each costs a solve, and may save a factorisation.

/// Mehrotra's centring parameter is the affine step's reduction of `μ` to this power.
pub const CENTRING_POWER: i32 = 3;
/// The least target of the gap, as a share of its tolerance. Less would only ruin the conditioning.
pub const LEAST_GAP_SHARE: f64 = 1e-3;
/// An affine step shorter than this says little about the second-order term, which is then scaled by its length.
pub const BLOCKED_AFFINE_STEP: f64 = 0.1;
/// Gondzio's correctors follow Mehrotra's, up to this many, while a step is shorter than `LONG_ENOUGH`.
pub const CENTRALITY_CORRECTORS: usize = 2;
pub const LONG_ENOUGH: f64 = 0.8;
/// Each aims at a step this much longer, and is kept if it lengthens the step by this factor.
pub const LENGTH_INCREASE: f64 = 0.3;
pub const LEAST_LENGTH_GAIN: f64 = 1.01;
/// It moves the products `s·z` into this range about their target (Gondzio's β_min and β_max).
pub const CENTRAL_RANGE: [f64; 2] = [0.1, 10.0];
/// The range of the share of a slack that a step leaves. Less converges faster, and risks sticking to the boundary.
pub const BOUNDARY_MARGIN: [f64; 2] = [1e-4, 1e-3];

// The active-set finish. An early one saves more iterations, and fails more often.

/// It is tried after a step this long, once `μ` has fallen to this share, while this many tolerances are still to go.
pub const FINISH_AFTER_LENGTH: f64 = 0.7;
pub const FINISH_AT_MU_SHARE: f64 = 0.05;
pub const FINISH_ABOVE_EXCESS: f64 = 100.0;
/// A limit is taken for active if its slack fell by the root of what `μ` fell by, or by this factor less.
pub const ACTIVE_SLACK_MARGIN: f64 = 1.7;

// Stalls. Patience wastes iterations of a run that will fail; impatience restarts one that would not.

/// An error makes progress when it falls to this share of its least so far.
pub const PROGRESS: f64 = 0.8;
/// The shares of their tolerances down to which the primal residual, the dual residual and `μ` can make progress:
/// with large multipliers, small residuals still hold the gap open.
pub const PRIMAL_FLOOR: f64 = 1e-6;
pub const DUAL_FLOOR: f64 = 1e-3;
pub const MU_FLOOR: f64 = 1e-8;
/// A step is short under the first length, and full over the second.
pub const SHORT_STEP: f64 = 0.05;
pub const FULL_STEP: f64 = 0.99;
/// A full step is weak if the error keeps this share of itself, which an exact Newton step would not let it.
pub const WEAK_STEP: f64 = 0.5;
/// A lack of progress is put down to short steps if the last was under this length.
pub const BLOCKED_STEP: f64 = 0.3;
/// The short steps in a row that a warm start bears, and a near one.
pub const WARM_SHORT_STEPS: usize = 2;
pub const NEAR_SHORT_STEPS: usize = 4;

/// What a run bears before it stalls.
pub struct Patience {
    pub regularisation_increases: usize,
    pub weak_steps: usize,
    pub idle_steps: usize,
}

pub const BLOCK_PATIENCE: Patience = Patience { regularisation_increases: 6, weak_steps: 15, idle_steps: 10 };
/// The sparse back end is the last one, so it bears more.
pub const SPARSE_PATIENCE: Patience = Patience { regularisation_increases: 12, weak_steps: 40, idle_steps: 20 };
