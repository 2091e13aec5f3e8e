//! Tells a limit that is passed from one that only seems so. At a degenerate vertex, limits that depend on the members
//! are passed by rounding, and a step for one of them would be all noise.

use super::WorkingSet;
use crate::active_set::context::Task;
use crate::active_set::tuning::NOISE_SHARE;
use crate::kernels::{Lanes, On};
use crate::real::Real;

impl<R: Real> WorkingSet<'_, R> {
    /// What the members' moves since the last sweep may have added to a value, if these `roots` cancel in its pivot.
    #[cold]
    pub(super) fn rounding_since_sweep<V: Lanes<Real = R>>(&self, on: On<V>, roots: R) -> R {
        let entries = (0..self.factor.len()).map(|slot| self.of_factor.at(on, slot));
        R::ROUNDING * roots * entries.map(|own| own.root * (own.value - own.swept).abs()).sum()
    }

    /// By how much the limit that `step` makes of the members may be passed, although they all hold as well as they can.
    #[cold]
    pub(super) fn noise(&self, task: &Task<R>) -> R {
        let shares: R = self.step[..self.factor.len()].iter().map(|share| share.abs()).sum();
        R::of(NOISE_SHARE) * task.tolerance.epsilon() + shares * self.largest_residual
    }

    /// Under a proximal term the values are far less exact, even after a sweep. This then widens the limit, unless its
    /// `multiplier` has begun to move. The caller's check has the last word.
    #[cold]
    pub(super) fn excuse(&mut self, task: &Task<R>, at: usize, multiplier: R, passed_by: R) -> bool {
        let is_excused = !task.weights.is_empty() && multiplier == self.multipliers[at];
        if is_excused {
            self.floor[at] -= passed_by;
            self.ceiling[at] += passed_by;
        }
        is_excused
    }
}
