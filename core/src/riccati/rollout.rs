//! The stages' matrices as the plant of a plan, for a caller that has the problem in no other form.

use super::Riccati;
use crate::limit::Limits;
use crate::plan::Plant;
use crate::real::Real;
use core::ops::Range;

/// The plan and the limits are by cells. Its rows keep the iterate's values, apart from the changes of input.
pub struct Rollout<'a, R> {
    pub riccati: Riccati<'a, R>,
    /// The trajectory's.
    pub offsets: &'a [R],
    pub limits: Limits<'a, R>,
    /// Whether a stage's last states are the previous inputs, and its first rows the changes since.
    pub has_changes_of_input: bool,
    /// Room for a state.
    pub state: &'a mut [R],
}

impl<R: Real> Plant<R> for Rollout<'_, R> {
    fn stages(&self) -> usize {
        self.riccati.grid().stages()
    }

    fn states(&self, stage: usize) -> Range<usize> {
        let first = stage * self.riccati.grid().stride;
        first..first + self.state.len()
    }

    fn inputs(&self, stage: usize) -> Range<usize> {
        let grid = self.riccati.grid();
        let first = self.states(stage).end;
        first..first + if stage < grid.horizon { grid.shape.inputs } else { 0 }
    }

    fn reached(&self, stage: usize) -> &[R] {
        if stage == 0 { &self.offsets[self.states(0)] } else { self.state }
    }

    fn feedback(&self, stage: usize, input: usize) -> &[R] {
        self.riccati.feedback(stage, input)
    }

    fn hard_limits(&self, index: usize) -> (R, R) {
        self.limits.hard_at(index as u32)
    }

    fn change_of_input(&self, stage: usize, input: usize) -> Option<(usize, R)> {
        let grid = self.riccati.grid();
        self.has_changes_of_input.then(|| {
            let previous = self.reached(stage)[grid.shape.states - grid.shape.inputs + input];
            (stage * grid.stride + grid.padded_variables() + input, previous)
        })
    }

    fn advance(&mut self, stage: usize, plan: &[R]) {
        let own = &plan[self.states(stage).start..self.inputs(stage).end];
        let next_offsets = self.offsets.iter().skip(self.states(stage + 1).start);
        for (row, (state, &offset)) in self.state.iter_mut().zip(next_offsets).enumerate() {
            let entries = self.riccati.dynamics(stage, row);
            *state = offset + entries.iter().zip(own).map(|(&entry, &value)| entry * value).sum();
        }
    }
}
