//! What the steps of the method read and spend.

use super::meter::{Ending, Meter};
use crate::columns::Columns;
use crate::factor::{Factor, Outline};
use crate::limit::Limits;
use crate::real::Real;
use crate::rule::Tolerance;
use crate::work::Supervisor;

/// One problem, as the method sees it.
pub struct Task<'a, 'm, R> {
    pub factor: &'a mut dyn Factor<R>,
    pub columns: Columns<'a, 'm, R>,
    pub limits: Limits<'a, R>,
    /// Those of the proximal term that the factor holds, from the first position on. Mostly there are none.
    pub weights: &'a [R],
    pub tolerance: Tolerance<R>,
    /// Whether the guess is where the supervisor stopped the last solve, with no change to the problem since.
    pub resumes: bool,
}

pub struct Context<'a, 'm, 's, R, S> {
    pub task: Task<'a, 'm, R>,
    pub outline: Outline<R>,
    pub meter: Meter<'s, R, S>,
}

impl<R: Real, S: Supervisor<R>> Context<'_, '_, '_, R, S> {
    /// Has this response column at hand. If it has to be found, it is the first of `wanted`, and the others fill the batch.
    #[inline(always)]
    pub fn fetch(&mut self, position: u32, wanted: impl Iterator<Item = u32>) -> Result<(), Ending> {
        if self.task.columns.has(position) { Ok(()) } else { self.find(wanted) }
    }

    #[inline(never)]
    fn find(&mut self, wanted: impl Iterator<Item = u32>) -> Result<(), Ending> {
        self.meter.spend_on_columns(self.outline.batch_cycles)?;
        self.task.columns.find(self.task.factor, self.outline.batch, wanted);
        Ok(())
    }
}
