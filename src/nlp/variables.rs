//! Where each variable of a model lies: the stages in order, the globals, and then the inner variables of collocation.

use crate::error::{Result, refuse};
use crate::host::memory;
use crate::problem::{Dimensions, MAX_DIMENSION};
use stageqp_core::shift::Shift;
use std::fmt::Write;
use std::ops::Range;

/// The memory to check for.
const BYTES_PER_STAGE: f64 = 16.0;

/// The size of a nonlinear problem. Its variables are `z_0, .., z_N` and then the globals.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct ModelSize {
    /// `N`; with 0 there is one stage.
    pub horizon: usize,
    /// The length of each stage's `z`, or where they differ of the longest.
    pub variables: usize,
    /// Variables that every stage shares.
    pub globals: usize,
    /// The length of each stage's parameter vector.
    pub parameters: usize,
}

/// The variables that one collocation adds to each of its stages.
#[derive(Clone)]
pub struct InnerVariables {
    pub stages: Range<usize>,
    pub first: usize,
    /// The stage variable that each stands for at some time within the stage. A rate stands for none.
    pub origins: Vec<Option<usize>>,
}

impl InnerVariables {
    pub fn all(&self) -> Range<usize> {
        self.first..self.first + self.stages.len() * self.origins.len()
    }
}

#[derive(Clone)]
pub struct VariableMap {
    pub size: ModelSize,
    /// The first variable of each stage, and then the first global.
    pub starts: Vec<u32>,
    pub inner: Vec<InnerVariables>,
}

fn check_count(variables: usize) -> Result<()> {
    Dimensions { variables, equalities: 0, inequalities: 0 }.check()
}

impl VariableMap {
    /// `length` gives each stage's, and `all` is their sum.
    pub fn new(size: ModelSize, all: usize, length: impl Fn(usize) -> usize) -> Result<Self> {
        let stages = size.horizon.saturating_add(1);
        if stages.saturating_mul(size.parameters) > MAX_DIMENSION {
            refuse!(
                TooLarge,
                "{stages} stages of {} parameters are past the limit of {MAX_DIMENSION}",
                size.parameters
            );
        }
        check_count(all.max(stages).saturating_add(size.globals))?;
        if let Some(stage) = (0..stages).find(|&stage| length(stage) == 0) {
            refuse!(Dimension, "stage {stage} has no variable, and a stage needs a variable");
        }
        memory::ensure(BYTES_PER_STAGE * stages as f64, "listing the stages")?;
        let mut starts = vec![0; stages + 1];
        (0..stages).for_each(|stage| starts[stage + 1] = starts[stage] + length(stage) as u32);
        Ok(Self { size, starts, inner: Vec::new() })
    }

    /// What a copy takes.
    pub fn bytes(&self) -> usize {
        let of_inner = |inner: &InnerVariables| 2 * size_of::<InnerVariables>() + size_of_val(&inner.origins[..]);
        size_of_val(&self.starts[..]) + self.inner.iter().map(of_inner).sum::<usize>()
    }

    pub fn stage(&self, stage: usize) -> Range<usize> {
        self.starts[stage] as usize..self.starts[stage + 1] as usize
    }

    /// A stage's variables, and those that collocation adds to it.
    pub fn with_inner(&self, stage: usize) -> impl Iterator<Item = usize> {
        let of_inner = move |inner: &InnerVariables| {
            let first = inner.first + (stage - inner.stages.start) * inner.origins.len();
            first..first + inner.origins.len()
        };
        self.stage(stage).chain(self.inner.iter().filter(move |inner| inner.stages.contains(&stage)).flat_map(of_inner))
    }

    pub fn globals(&self) -> Range<usize> {
        let first = self.starts[self.size.horizon + 1] as usize;
        first..first + self.size.globals
    }

    pub fn len(&self) -> usize {
        self.inner.last().map_or(self.globals().end, |inner| inner.all().end)
    }

    /// Says which variable has this place in `x`.
    pub fn describe(&self, j: usize, out: &mut impl Write) -> std::fmt::Result {
        if self.globals().contains(&j) {
            return write!(out, "global variable {}", j - self.globals().start);
        }
        if let Some(inner) = self.inner.iter().find(|inner| inner.all().contains(&j)) {
            let (stage, index) = ((j - inner.first) / inner.origins.len(), (j - inner.first) % inner.origins.len());
            return write!(out, "collocation variable {index} of stage {}", inner.stages.start + stage);
        }
        let stage = self.starts.partition_point(|&start| start as usize <= j) - 1;
        write!(out, "variable {} of stage {stage}", j - self.stage(stage).start)
    }

    /// The inner variables that would come next.
    pub fn next_inner(&self, stages: Range<usize>, origins: Vec<Option<usize>>) -> Result<InnerVariables> {
        check_count(self.len().saturating_add(stages.len().saturating_mul(origins.len())))?;
        Ok(InnerVariables { stages, first: self.len(), origins })
    }

    /// Gives each inner variable the entry of the stage variable that it stands for, and each rate `of_rates`.
    pub fn fill_inner(&self, vector: &mut [f64], of_rates: f64) {
        for inner in &self.inner {
            let origins =
                inner.stages.clone().flat_map(|stage| inner.origins.iter().map(move |origin| (stage, origin)));
            for (j, (stage, origin)) in inner.all().zip(origins) {
                vector[j] = origin.map_or(of_rates, |index| vector[self.stage(stage).start + index]);
            }
        }
    }

    /// Moves each stage's entries to the stage before, where that is as long.
    pub fn shift(&self, vector: &mut [f64]) {
        let of_stages = Shift::of_stages(self.size.horizon + 1, false, |stage| self.starts[stage] as usize);
        let of_inner = self.inner.iter().map(|inner| Shift::of_equal_stages(inner.all(), inner.origins.len()));
        of_stages.chain(of_inner).for_each(|shift| shift.apply(vector));
    }
}
