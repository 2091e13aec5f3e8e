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

    /// Under a proximal term the values are far less exact, even after a sweep. This then widens the limit that `step`
    /// makes of the members, if their own residuals explain that it is passed. The caller's check has the last word.
    #[cold]
    pub(super) fn excuse(&mut self, task: &Task<R>, at: usize, passed_by: R) -> bool {
        let shares: R = self.step[..self.factor.len()].iter().map(|share| share.abs()).sum();
        let noise = R::of(NOISE_SHARE) * task.tolerance.epsilon() + shares * self.largest_residual;
        let is_excused = !task.weights.is_empty() && passed_by <= noise;
        if is_excused {
            self.floor[at] -= passed_by;
            self.ceiling[at] += passed_by;
        }
        is_excused
    }
}
