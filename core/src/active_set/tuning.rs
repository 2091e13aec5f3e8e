//! The active-set method's tuning numbers, and its cost model.

use crate::real::Real;

// Rounds.

/// Limits are added and dropped in bulk in this many rounds. Single steps follow, which cannot cycle.
pub const BULK_ROUNDS: usize = 6;
/// Where limits come in runs, members leave in bulk only if this share of them are the bounds of inputs.
pub const LEAST_SHARE_OF_INPUTS: f64 = 0.75;
/// Inputs join in bulk when that is this many times cheaper than one by one, for many of them have to leave again.
pub const BULK_ADVANTAGE: f64 = 3.5;
/// A limit waits for the next round if those before it have left less than this share of its excess. More saves
/// updates, and takes more sweeps.
pub const LEAST_EXCESS_LEFT: f64 = 0.5;
/// While a solve with the working set takes under this share of a sweep, all passed inputs enter at once.
pub const CHEAP_SHARE_OF_A_SWEEP: f64 = 0.08;
/// Otherwise a peak waits for the next round if it would gain less than this share of what the best does.
pub const LEAST_SHARE_OF_BEST_GAIN: f32 = 0.03;
/// The neighbour of a limit that has entered follows it if it is passed by this share of the peak's excess: for the
/// bound of a free variable, and for any other. With less, more have to leave again.
pub const LEAST_EXCESS_OF_A_NEIGHBOUR: [f64; 2] = [0.6, 0.1];
/// Nor does it follow if its pivot keeps less than this share. To hold a state along a run can take inputs that grow
/// from stage to stage, and such members would make a long proof of a short conflict.
pub const LEAST_PIVOT_SHARE_OF_A_NEIGHBOUR: f64 = 1e-7;
/// Runs grow by turns after so many rounds, if there are at most so many. With more, a sweep finds the next limits for
/// less than trying the ends of all does.
pub const ROUNDS_BEFORE_TURNS: usize = 2;
pub const MOST_RUNS_BY_TURNS: usize = 4;
/// A quantity that stays at zero has no size of its own, so the rule takes no unit under this share of the largest.
/// The members are held to the tolerance in that unit.
pub const LEAST_UNIT_SHARE: f64 = 1e-3;
/// The patience grows by the second share once the passed limits are down to the first share of the most that there
/// were: the last rounds cost less than another method, which would start nearly anew.
pub const NEARLY_DONE: f64 = 0.25;
pub const RESERVE: f64 = 1.0;
/// Rounds refine the members' residuals until one keeps this share of them.
pub const STAGNATION: f64 = 0.5;

// The proximal loop.

/// The centre moves until its pull is within this share of the tolerance, but no more than so many times.
pub const PULL_SHARE: f64 = 1e-4;
pub const MOST_CENTRES: usize = 30;
/// A dependent limit that is passed by this share of the tolerance is so by rounding.
pub const NOISE_SHARE: f64 = 0.5;
/// A move of the centre, in steps to the solution, is at most this many times the last.
pub const LONGEST_CENTRE_STEP: f64 = 100.0;

// The working set's factor.

/// A limit whose pivot loses this share of its digits depends on the members. It is left out of those that join in bulk,
/// and if it is passed it is tried as a proof of infeasibility.
pub const DIGITS_LOST_IF_DEPENDENT: f64 = 0.77;
/// The error of a computed pivot, in roundings of the squared sum of the roots that cancel in it.
pub const PIVOT_ROUNDINGS: f64 = 4.0;
/// A member's share in a ray is noise if it lacks this share of the digits of the whole.
pub const DIGITS_LOST_IF_NOISE: f64 = 0.6;
/// Holes are closed when they make up this share of the factor, and a chunk.
pub const MOST_HOLES: f64 = 0.3;

// Estimated cycles, which choose between updates and a new factor, and between this method and another.

/// Of a solve with the factor and the passes that go with it, by rising powers of its rows.
const SOLVE_CYCLES: [f64; 3] = [120.0, 16.0, 0.1];
/// An update and a removal, in such solves.
pub const UPDATE_SOLVES: f64 = 0.6;
pub const REMOVAL_SOLVES: f64 = 0.5;
/// The share of a guess's members that is expected to be exchanged, once it has been taken up.
pub const USUAL_TURNOVER: f64 = 0.1;
/// A factor of more rows leaves the first cache. Taking up such a guess is expected to be slower in proportion.
pub const CACHED_ROWS: f64 = 120.0;
/// Members leave in bulk if one by one would cost this many rounds.
pub const ROUNDS_TO_LEAVE_IN_BULK: f64 = 5.0;
/// Of taking a chunk of a response column off the values.
pub const FOLLOWING_CYCLES: f64 = 1.0;
/// Of finding a limit's present value: at all, and for each multiplier that has moved.
pub const PRICING_CYCLES: [f64; 2] = [40.0, 3.0];

#[inline(always)]
pub fn solve_cycles<R: Real>(rows: usize) -> R {
    let rows = R::count(rows);
    R::of(SOLVE_CYCLES[0]) + R::of(SOLVE_CYCLES[1]) * rows + R::of(SOLVE_CYCLES[2]) * rows * rows
}

/// Each limit that enters costs one solve with the growing factor.
pub fn entry_cycles<R: Real>(members: usize, entering: usize) -> R {
    R::count(entering) * solve_cycles(members + entering / 2)
}

/// A new factor grows row by row.
pub fn factor_cycles<R: Real>(rows: usize) -> R {
    R::of(UPDATE_SOLVES) * R::count(rows) * solve_cycles(rows / 2)
}
