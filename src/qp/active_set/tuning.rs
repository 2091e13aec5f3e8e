//! The active-set method's tuning numbers, and its cost model.

use crate::riccati::Grid;

// Rounds.

/// The largest working set. Its factor then takes 1 MB, and an update as long as an interior-point iteration.
pub const MOST_MEMBERS: usize = 500;
/// Limits are added and dropped in bulk in this many rounds. Single steps follow, which cannot cycle.
pub const BULK_ROUNDS: usize = 6;
/// Inputs join in bulk when at least this many are past their bounds.
pub const LEAST_BULK: usize = 8;
/// And when that is this many times cheaper than one by one, for many that join in bulk have to leave again.
pub const BULK_ADVANTAGE: f64 = 3.5;
/// A limit waits for the next round if those before it have left less than this share of its excess. More saves
/// updates, and takes more sweeps.
pub const LEAST_EXCESS_LEFT: f64 = 0.5;
/// In an interior point no multiplier is zero. Those under this share of the largest are taken for inactive.
pub const NEGLIGIBLE_MULTIPLIER: f64 = 1e-6;
/// A limit has to be passed by this many times the members' residuals, or it might be passed by rounding alone.
pub const NOISE_MARGIN: f64 = 4.0;
/// The budget is the engine's expected time. It grows by the second share once the passed limits are down to the first
/// share of the most that there were: the last rounds cost less than the engine, which would start nearly anew.
pub const NEARLY_DONE: f64 = 0.25;
pub const RESERVE: f64 = 1.0;
/// Sweeps that a solve takes at least, counting the check as one.
pub const LEAST_SWEEPS: f64 = 3.0;
/// The first sweeps set the tolerance from the trajectory's size.
pub const SIZING_SWEEPS: usize = 2;
/// A cold solve that gives up within this many sweeps leaves the engine to start cold.
pub const UNINFORMED_SWEEPS: usize = 2;
/// Rounds refine the members' residuals until one keeps this share of them.
pub const STAGNATION: f64 = 0.5;

// The working set's factor.

/// A limit whose pivot keeps less than this share of its diagonal entry is left out of those that join in bulk.
pub const LEAST_PIVOT_SHARE: f64 = 1e-12;
/// The error of a computed pivot, as a share of the squared sum of the roots that cancel in it.
pub const PIVOT_ROUNDING: f64 = 4.0 * f64::EPSILON;
/// Multipliers at a kink count as this far from it, so that the one with the longest step is the first to leave.
pub const LEAST_ROOM: f64 = 1e-200;
/// Rounding builds up, so a factor that has lost this many rows is computed anew when a solve begins.
pub const MOST_REMOVALS: usize = 200;
/// Holes are closed when they make up this share of the factor, and there are at least a few.
pub const MOST_HOLES: f64 = 0.3;
pub const FEW_HOLES: usize = 4;

// Estimated cycles, which choose between updates and a new factor, and between this method and the engine.

/// Of a solve with the factor and the passes that go with it, by rising powers of its rows.
const SOLVE_CYCLES: [f64; 3] = [120.0, 16.0, 0.1];
/// An update and a removal, in such solves.
pub const UPDATE_SOLVES: f64 = 0.6;
pub const REMOVAL_SOLVES: f64 = 0.5;
/// Members leave in bulk if one by one would cost this many rounds.
pub const ROUNDS_TO_LEAVE_IN_BULK: f64 = 5.0;
/// Of finding a limit's present value: at all, and for each multiplier that has moved.
pub const PRICING_CYCLES: [f64; 2] = [40.0, 3.0];
/// The final check takes this share of a pair of sweeps, and these cycles for each position.
const CHECK_SWEEPS: f64 = 0.7;
const CHECK_CYCLES_PER_POSITION: f64 = 8.0;

pub fn solve_cycles(rows: usize) -> f64 {
    let rows = rows as f64;
    SOLVE_CYCLES[0] + SOLVE_CYCLES[1] * rows + SOLVE_CYCLES[2] * rows * rows
}

/// A new factor grows row by row.
pub fn factor_cycles(rows: usize) -> f64 {
    UPDATE_SOLVES * rows as f64 * solve_cycles(rows / 2)
}

pub fn check_cycles(grid: &Grid) -> f64 {
    CHECK_SWEEPS * grid.sweep_cycles() + CHECK_CYCLES_PER_POSITION * grid.positions() as f64
}
