//! The filter line search along a step, with the second-order correction.

use super::tuning::*;
use super::{Flow, Sqp};
use crate::kernels::vector;
use crate::nlp::filter::Merit;
use crate::nlp::program::Program;
use crate::nlp::progress::Progress;
use crate::nlp::subproblem::Subproblem;
use crate::solve::Iterate;

impl Sqp<'_> {
    /// The entries of the step, in the user's order.
    pub(super) fn step(&self) -> impl Iterator<Item = f64> {
        self.subproblem.system.order.variables.position.iter().map(|&place| self.subproblem.step[place as usize])
    }

    /// Evaluates the point `length` along the step; false if a function fails there.
    pub(super) fn try_step(&mut self, program: &mut Program, x: &[f64], length: f64) -> bool {
        let Subproblem { system, step, .. } = &self.subproblem;
        system.order.variables.gather(step, self.trial);
        self.trial.iter_mut().zip(x).for_each(|(trial, x)| *trial = x + length * *trial);
        program.variables.clamp(self.trial);
        let outcome = program.values(&system.team, self.trial, self.trial_values);
        self.failure = outcome.err().or(self.failure);
        outcome.is_ok()
    }

    /// Gives the trial values the rows that the linear model expects after the whole step.
    pub(super) fn predict_rows(&mut self, program: &Program) {
        self.trial_values.all.copy_from_slice(&self.values.all);
        self.subproblem.add_motion(&program.functions, 1.0, &mut self.trial_values.all);
    }

    /// The change of the objective by its linear model, over the whole step.
    pub(super) fn slope(&mut self, program: &Program) -> f64 {
        if program.has_soft_rows {
            self.predict_rows(program);
        }
        let of_cost = vector::dot(self.team().isa, &self.subproblem.system.cost_gradient, self.subproblem.step);
        of_cost + program.penalties(&self.trial_values.all) - program.penalties(&self.values.all)
    }

    /// The length of an accepted step, whose end is the trial point.
    pub(super) fn newton_step(
        &mut self,
        program: &mut Program,
        point: &Iterate,
        now: Merit,
        progress: &mut Progress,
    ) -> Flow<Option<f64>> {
        if !self.find_step(program, point, None, progress)? {
            return Ok(None);
        }
        let (slope, mut length) = (self.slope(program), 1.0);
        while length >= SHORTEST_STEP {
            if self.try_step(program, point.x, length) {
                let trial = Self::merit(program, self.trial_values);
                if self.own.filter.accepts(now, slope, length, trial) || self.is_tiny(point) {
                    return Ok(Some(length));
                }
                if length == 1.0
                    && trial.violation > now.violation
                    && self.correct(program, point, now, slope, progress)
                {
                    return Ok(Some(1.0));
                }
            }
            length *= BACKTRACKING;
        }
        Ok(None)
    }

    /// So near a solution that the merit changes only by rounding, a step is taken on trust.
    fn is_tiny(&self, point: &Iterate) -> bool {
        self.course.damping <= FIRST_DAMPING
            && self.step().zip(&*point.x).all(|(step, x)| step.abs() <= TINY_STEP * (1.0 + x.abs()))
    }

    /// The second-order correction: the same subproblem, with the error of the linearised rows taken into account.
    fn correct(
        &mut self,
        program: &mut Program,
        point: &Iterate,
        now: Merit,
        slope: f64,
        progress: &mut Progress,
    ) -> bool {
        self.subproblem.save();
        self.subproblem.add_motion(&program.functions, -1.0, &mut self.trial_values.all);
        self.subproblem.set_limits(program, point.x, &self.trial_values.all, None);
        let accepted = progress.timed(|| self.subproblem.solve_again(&program.functions)).is_ok()
            && self.try_step(program, point.x, 1.0)
            && self.own.filter.accepts(now, slope, 1.0, Self::merit(program, self.trial_values));
        if !accepted {
            self.subproblem.restore();
        }
        accepted
    }
}
