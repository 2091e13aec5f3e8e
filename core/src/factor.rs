//! All that the active-set method sees of a problem.
//!
//! A *position* is anything that may have a limit: a variable or a row. With `C` the map from the variables to the
//! positions, and `Z` the inverse Hessian on the problem's own equalities, the minimiser under the multipliers `λ` has
//! the values
//!
//! ```text
//! v(λ) = v(0) − M·λ,        M = C·Z·C'
//! ```
//!
//! Column `j` of `M`, its *response*, is how far each value falls for a unit multiplier on position `j`.

use crate::kernels::{Lanes, chunks_for};
use crate::real::Real;

/// A factor that is only read, together with the vectors of one problem.
///
/// It is called about once a round, so dynamic dispatch costs nothing, and the method is compiled once for all kinds.
pub trait Factor<R> {
    /// Writes `v(λ)`.
    fn minimise(&mut self, multipliers: &[R], values: &mut [R]);

    /// Writes the responses of up to a vector's worth of positions.
    fn respond(&mut self, batch: &[Wanted], columns: &mut [R]);

    /// Replaces the ray's entries at the free variables by those that balance all others, so that `ray'·v` is the same
    /// at every point. A sum that `cancelled` takes for zero needs no entry.
    fn balance(&mut self, ray: &mut [R]) -> Balance<R>;
}

/// A position, and the index at which its column begins.
#[derive(Clone, Copy, Default)]
pub struct Wanted {
    pub position: usize,
    pub start: usize,
}

/// What the problem's own equalities `Ax = b` make of a balanced ray, by their multipliers `y`.
#[derive(Clone, Copy, Default)]
pub struct Balance<R> {
    /// `ray'·v`, and the sum of its terms' magnitudes.
    pub value: R,
    pub terms: R,
    /// The sum of the magnitudes of `y`.
    pub weight: R,
}

/// A proximal weight lacks this share of the digits of its variable's curvature: 1e-7 of it in double precision. With
/// less, rounding hides which limits depend on each other; with more, the centre has to move more often.
const DIGITS_LOST_IN_A_WEIGHT: f64 = 0.45;

#[inline(always)]
pub fn proximal_share<R: Real>() -> R {
    R::losing(DIGITS_LOST_IN_A_WEIGHT)
}

/// A sum in a proof counts as zero once it has lost this share of its digits. That leaves 5e-10 in double precision.
const DIGITS_LOST_IN_A_PROOF: f64 = 0.6;

/// The sum, or zero if it is no more than rounding beside the sum of its terms' magnitudes.
#[inline(always)]
pub fn cancelled<V: Lanes>(sum: V, terms: V) -> V {
    (terms * V::splat(Real::losing(DIGITS_LOST_IN_A_PROOF))).if_less(sum.abs(), sum, V::zero())
}

/// A working set may always have so many members. Its factor then takes 1 MB.
pub const USUAL_MOST_MEMBERS: usize = 500;

/// How a factor's positions are arranged, and what it costs.
#[derive(Clone)]
pub struct Outline<R> {
    pub lanes: usize,
    /// They fill whole chunks, and the first so many are those of free variables.
    pub positions: usize,
    pub free: usize,
    /// Whether neighbours are mostly one quantity at consecutive stages.
    pub are_in_runs: bool,
    /// Whether there are so few free variables that no run of limits can hold exactly. Sweeps are then cheap too.
    pub has_few_moves: bool,
    /// The columns that `respond` finds for the cost of one: a power of two, up to the lanes.
    pub batch: usize,
    /// Estimated cycles of `minimise` or `balance`, and of `respond`.
    pub sweep_cycles: R,
    pub batch_cycles: R,
    /// Whether the factor needs `minimise` for nothing else, so that the values may follow the columns instead.
    pub is_stateless: bool,
    /// The most limits that are worth their columns in one round.
    pub most_entering: usize,
    /// The largest working set.
    pub most_members: usize,
}

impl<R: Real> Outline<R> {
    pub fn cycles_of_columns(&self, count: usize) -> R {
        R::count(chunks_for(count, self.batch)) * self.batch_cycles
    }
}
