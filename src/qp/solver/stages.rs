//! The solver's stage-wise calls.

use super::Solver;
use crate::error::{Result, refuse};
use crate::problem::Dimensions;
use crate::problem::stages::{At, Block, Field, Fill, Output, Selection, Staged, Stages, Target};
use crate::solve::Settings;
use stageqp_core::shift::Shift;
use std::time::Instant;

impl Solver {
    /// Sets up a problem that was described stage by stage.
    pub fn from_stages(stages: &Stages, settings: &Settings) -> Result<Self> {
        let started = Instant::now();
        let (problem, staged) = stages.build()?;
        Self::with_problem(problem, Some(staged), settings, started)
    }

    pub(super) fn staged(&self) -> Result<&Staged> {
        match &self.staged {
            Some(staged) => Ok(staged),
            None => refuse!(InvalidState, "the solver was not set up stage by stage"),
        }
    }

    /// The rows and columns of a block.
    pub fn block_shape(&self, name: &str, at: At) -> Result<(usize, usize)> {
        Ok(self.select(name, at)?.shape)
    }

    #[inline(always)]
    pub(crate) fn select<'a>(&self, name: &'a str, at: At) -> Result<Selection<'a>> {
        let map = &self.staged()?.map;
        let selection = map.select(name, at)?;
        if selection.block.needs_changes_of_input() && !map.has_changes_of_input {
            refuse!(
                InvalidState,
                "block {name}: the solver was set up without changes of input; set u_prev, R_du or du_bounds before the setup"
            );
        }
        Ok(selection)
    }

    /// Changes a block. A matrix that was zero or diagonal and no longer is makes the solver repeat its setup.
    pub fn set_block(&mut self, name: &str, at: At, values: &[f64]) -> Result<()> {
        self.set_selected(self.select(name, at)?, at, values)
    }

    #[inline(always)]
    pub(crate) fn set_selected(&mut self, selection: Selection, at: At, values: &[f64]) -> Result<()> {
        let is_written =
            self.staged.as_mut().is_some_and(|staged| staged.write_plain(&mut self.problem, selection, values));
        if is_written { Ok(()) } else { self.check_and_set(selection, at, values) }
    }

    #[inline(never)]
    fn check_and_set(&mut self, selection: Selection, at: At, values: &[f64]) -> Result<()> {
        let staged = self.staged()?;
        match (staged.check(&self.problem, selection, values)?, selection.block) {
            (Some(fill), block) if !staged.fits(&self.problem, selection, fill) => self.make_room(block, at, fill)?,
            (_, Block::Limit(_, Field::L1(_) | Field::L2(_))) => self.make_room_for_soft_limits()?,
            _ => {}
        }
        if let Some(staged) = &mut self.staged {
            staged.write(&mut self.problem, selection, values);
        }
        Ok(())
    }

    fn make_room(&mut self, block: Block, at: At, fill: Fill) -> Result<()> {
        let (which, grown) = self.staged()?.make_room(&self.problem, block, at, fill)?;
        let before = self.problem.matrix_mut(which).replace(grown);
        self.repeat_setup(&self.settings.clone()).inspect_err(|_| drop(self.problem.matrix_mut(which).replace(before)))
    }

    /// One stage's part of the last result.
    pub fn block(&self, name: &str, stage: usize) -> Result<&[f64]> {
        let Target::Output(output, range) =
            self.staged()?.map.locate(self.select(name, At::Stage(stage))?.block, stage)
        else {
            refuse!(InvalidValue, "stage {stage}, block {name}: it is data, and only results can be read");
        };
        let solution = &self.solution;
        Ok(&match output {
            Output::X => &solution.x,
            Output::Y => &solution.y,
            Output::Z => &solution.z,
            Output::ZBox => &solution.z_box,
            Output::RowViolation => &solution.h_violation,
            Output::BoundViolation => &solution.x_violation,
        }[range])
    }

    /// Moves the last solution, or the guess, one stage towards the start, and begins the next solve from it. The
    /// end of the horizon keeps its values. Without either, this does nothing.
    ///
    /// A problem that was not set up stage by stage must have at least four equal stages, with its variables and rows
    /// in their order; for any other there is `shift_by`.
    pub fn shift(&mut self) -> Result<()> {
        let Some(Staged { map, .. }) = self.staged.as_deref() else {
            if let Some(translation) = self.workspace.as_mut().and_then(|workspace| workspace.translation.as_mut()) {
                if !self.has_soft_limits {
                    translation.shift(&self.problem, &mut self.guess);
                }
                self.guess.claim();
                return Ok(());
            }
            let period = *self.period.get_or_insert_with(|| self.problem.period());
            let Some(period) = period else {
                refuse!(
                    InvalidState,
                    "the problem's pattern does not repeat stage by stage; give the length of a stage to shift_by"
                );
            };
            return self.shift_by(period);
        };
        let may_wait = map.ocp.is_some();
        if self.lag.is_behind {
            self.catch_up_guess();
        }
        self.lag.is_behind = true;
        if !may_wait {
            self.catch_up_guess();
        }
        self.guess.claim();
        Ok(())
    }

    /// As `shift`, for stages of this many variables, equalities and inequalities.
    pub fn shift_by(&mut self, stage: Dimensions) -> Result<()> {
        let distances = stage.solution_lengths();
        for ((name, distance), len) in
            ["n", "p", "m"].into_iter().zip(distances).zip(self.problem.size.solution_lengths())
        {
            if distance > len {
                refuse!(
                    Dimension,
                    "a stage with {name} = {distance} is larger than the problem, which has {name} = {len}"
                );
            }
        }
        self.catch_up_guess();
        for (vector, distance) in self.guess.vectors_mut().into_iter().zip(distances) {
            Shift::of_equal_stages(0..vector.len(), distance).apply(vector);
        }
        self.guess.claim();
        Ok(())
    }
}
