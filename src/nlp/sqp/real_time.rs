//! The real-time iteration (Diehl, Bock and Schlöder 2005): one full SQP step for each sample, of which most is done
//! before the measurement arrives.

use super::tuning::FEEDBACK_ELASTIC;
use super::{Flow, Sqp};
use crate::nlp::Part;
use crate::nlp::program::{Iterate, Optimality, Program};
use crate::nlp::progress::{End, Progress};
use crate::qp::Status;

impl Sqp {
    /// The first half of a real-time iteration: linearises at the point, and solves the subproblem with the data known
    /// so far, so that its factor and active set are ready.
    pub fn prepare(
        &mut self,
        program: &mut Program,
        point: &mut Iterate,
        warm: bool,
        progress: &mut Progress,
    ) -> Flow<Optimality> {
        self.begin(program, point, warm, progress.settings)?;
        let found = self.linearise(program, point, progress.settings)?;
        self.informed = self.find_step(program, point, None, progress)?;
        Ok(found)
    }

    /// The second half: takes in the bounds, limits and initial terms as they are now, and makes the full step.
    pub fn feedback(&mut self, program: &mut Program, point: &mut Iterate, progress: &mut Progress) -> Flow {
        program.functions.values(
            self.stepper.team(),
            program.data.at(&point.x),
            |part| part == Part::Initial,
            &mut self.values,
        )?;
        self.stepper.set_limits(program, &point.x, &self.values.all, None);
        self.plain_step.copy_from(&self.stepper.step);
        if !(self.informed && self.stepper.solve_again(&self.plain_step, false, progress) == Status::Solved) {
            self.informed = false;
            if !self.find_step(program, point, None, progress)?
                && !self.find_step(program, point, Some(FEEDBACK_ELASTIC), progress)?
            {
                return Err(End::Stuck("the subproblem could not be solved"));
            }
        }
        let step = &self.stepper.step;
        point.x.iter_mut().zip(&step.x).for_each(|(x, step)| *x += step);
        program.variables.clamp(&mut point.x);
        point.multipliers.copy_from_slice(&step.multipliers);
        point.z_box.copy_from_slice(&step.z_box);
        Ok(())
    }
}
