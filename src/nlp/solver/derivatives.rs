//! The nonlinear solver's calls for sensitivities.

use super::NlpSolver;
use crate::error::{Result, refuse};
use crate::host::memory;
use crate::nlp::sensitivity::Sensitivity;
use crate::problem::{Admits, check_vector};

impl NlpSolver {
    /// The rows and columns of the feedback gain on the first `states` variables.
    pub(crate) fn gain_shape(&self, states: usize) -> Result<(usize, usize)> {
        let (variables, bounds) = (self.description.variables.stage(0).len(), &self.program.variables);
        if states > variables {
            refuse!(Dimension, "the initial state has {states} entries, but stage 0 has {variables} variables");
        }
        if let Some(j) = (0..states).find(|&j| bounds.lower[j] != bounds.upper[j]) {
            refuse!(InvalidState, "variable {j} of stage 0 is not fixed, so it is no initial state; use a parameter");
        }
        Ok((variables - states, states))
    }

    fn take_sensitivity(&mut self) -> Result<Box<Sensitivity>> {
        if !self.holds_solution {
            refuse!(
                InvalidState,
                "derivatives need a solve that ended as solved, or a feedback step, with no change to the problem since"
            );
        }
        self.sensitivity
            .take()
            .map_or_else(|| Sensitivity::new(&self.program, &self.description, &self.settings).map(Box::new), Ok)
    }

    /// Writes to `x` how the solution moves, to first order, when every stage's parameters move by `parameters` and
    /// the state of `set_initial_state` by `initial_state`. The first call of this or `feedback_gain` allocates.
    pub fn forward_derivative(
        &mut self,
        parameters: Option<&[f64]>,
        initial_state: Option<&[f64]>,
        x: &mut [f64],
    ) -> Result<()> {
        let state = initial_state.unwrap_or_default();
        check_vector("parameters", parameters, self.program.data.parameters.len(), Admits::Finite)?;
        check_vector("initial_state", initial_state, self.gain_shape(state.len())?.1, Admits::Finite)?;
        if x.len() != self.guess.len() {
            refuse!(Dimension, "the output x has {} values, but needs {}", x.len(), self.guess.len());
        }
        let mut sensitivity = self.take_sensitivity()?;
        let outcome = sensitivity.solve(&self.program, &self.solution, parameters, state.len(), |j| state[j]);
        let step = &self.sensitivity.insert(sensitivity).step;
        outcome.map(|()| x.copy_from_slice(step))
    }

    /// The derivative of stage 0's other variables, its inputs among them, by its first `states` variables, which are
    /// the initial state. The gain has a row for each of the others, and is written row by row.
    pub fn feedback_gain(&mut self, states: usize, gain: &mut [f64]) -> Result<()> {
        let rows = self.gain_shape(states)?.0;
        if gain.len() != rows * states {
            refuse!(Dimension, "the output gain has {} values, but needs {}", gain.len(), rows * states);
        }
        if gain.len() > self.gain.capacity() {
            memory::ensure(2.0 * size_of_val(gain) as f64, "the feedback gain")?;
        }
        self.gain.resize(gain.len(), 0.0);
        let mut sensitivity = self.take_sensitivity()?;
        let outcome = (0..states).try_for_each(|column| {
            sensitivity.solve(&self.program, &self.solution, None, states, |j| f64::from(j == column))?;
            (0..rows).for_each(|row| self.gain[row * states + column] = sensitivity.step[states + row]);
            Ok(())
        });
        self.sensitivity = Some(sensitivity);
        outcome.map(|()| gain.copy_from_slice(&self.gain))
    }
}
