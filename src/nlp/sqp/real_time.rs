//! The real-time iteration (Diehl, Bock and Schlöder 2005): one full SQP step for each sample, of which most is done
//! before the measurement arrives.

use super::tuning::FEEDBACK_ELASTIC;
use super::{Flow, Sqp, is_solved};
use crate::nlp::Part;
use crate::nlp::program::Program;
use crate::nlp::progress::{End, Progress};
use crate::solve::Iterate;
use crate::solve::Optimality;

impl Sqp<'_> {
    /// The first half of a real-time iteration: linearises at the point, and solves the subproblem with the data known
    /// so far, so that its factor and active set are ready.
    pub fn prepare(
        &mut self,
        program: &mut Program,
        point: &mut Iterate,
        is_warm: bool,
        progress: &mut Progress,
    ) -> Flow<Optimality> {
        self.begin(program, point, is_warm)?;
        let found = self.linearise(program, point, progress)?;
        self.own.is_prepared = self.find_step(program, point, None, progress)?;
        Ok(found)
    }

    /// The second half: takes in the bounds, limits and initial terms as they are now, and makes the full step.
    pub fn feedback(&mut self, program: &mut Program, point: &mut Iterate, progress: &mut Progress) -> Flow {
        let (team, at) = (&self.subproblem.system.team, program.data.at(point.x));
        program.functions.values(team, at, |part| part == Part::Initial, self.values)?;
        let has_solution = self.subproblem.set_limits(program, point.x, &self.values.all, None) && self.own.is_prepared;
        if !(has_solution && is_solved(progress.timed(|| self.subproblem.solve_again(&program.functions)))?
            || self.find_step(program, point, None, progress)?
            || self.find_step(program, point, Some(FEEDBACK_ELASTIC), progress)?)
        {
            return Err(End::Stuck("the subproblem could not be solved"));
        }
        point.x.iter_mut().zip(self.step()).for_each(|(x, step)| *x += step);
        program.variables.clamp(point.x);
        self.subproblem.move_multipliers(point, 1.0);
        Ok(())
    }
}
