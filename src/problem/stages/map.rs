//! Where each named block of each stage lies in the problem.

use super::names::{Block, Field, Output, Part, Which};
use crate::error::{Result, refuse};
use crate::problem::{Dimensions, MAX_DIMENSION, Order};
use stageqp_core::shift::Shift;
use std::ops::Range;

/// The memory to check for.
const BYTES_PER_STAGE: f64 = 24.0;

/// The size of a plain optimal-control problem.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct OcpSize {
    /// The number of steps `N`; the stages are `0..=N`, and the last has no input.
    pub horizon: usize,
    /// The length of each state.
    pub states: usize,
    /// The length of each input.
    pub inputs: usize,
    /// Rows of `h_l ≤ Cx + Du ≤ h_u` at each stage before the last.
    pub constraints: usize,
    /// Rows of `h_l ≤ Cx ≤ h_u` at the last stage.
    pub terminal_constraints: usize,
}

/// The stages that a call applies to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum At {
    /// One stage, from 0.
    Stage(usize),
    /// Every stage that has the block, except for the terminal constraints of an optimal-control problem.
    All,
}

/// A dense block of one of the problem's matrices.
#[derive(Clone, Debug, PartialEq)]
pub struct Patch {
    pub matrix: Which,
    pub rows: Range<usize>,
    pub cols: Range<usize>,
    /// The user's block is the transpose, since only the upper triangle of `P` is stored.
    pub transposed: bool,
    pub sign: f64,
}

impl Patch {
    pub fn is_symmetric(&self) -> bool {
        self.matrix == Which::P && self.rows == self.cols
    }
}

#[derive(Clone, Debug, PartialEq)]
pub enum Target {
    Matrix(Patch),
    Cost(Range<usize>),
    Reference(Range<usize>),
    RightSide(Range<usize>),
    Limit { of_rows: bool, field: Field, range: Range<usize> },
    Output(Output, Range<usize>),
}

#[derive(Clone, Debug)]
pub struct StageMap {
    pub ocp: Option<OcpSize>,
    pub order: Order,
    /// The first variable, equality and inequality of each stage, and the ends. The globals follow the stages.
    starts: Vec<[usize; 3]>,
    /// For each of the three, the runs of entries that `shift` moves.
    shifts: [Vec<Shift>; 3],
    globals: usize,
    /// Whether the changes of input are variables. They follow the stages, as do the equalities that define them.
    pub has_changes_of_input: bool,
}

/// A block at some stages, which agree on its shape.
#[derive(Clone, Copy)]
pub struct Selection<'a> {
    pub name: &'a str,
    pub block: Block,
    /// The first stage that has the block, and one past the last that may.
    pub first: usize,
    pub end: usize,
    pub shape: (usize, usize),
    /// Where the block's rows and columns begin at the first stage.
    pub corner: (usize, usize),
}

impl Selection<'_> {
    pub fn is_one_stage(&self) -> bool {
        self.end == self.first + 1
    }
}

impl StageMap {
    pub fn new(
        sizes: impl ExactSizeIterator<Item = Dimensions>,
        globals: usize,
        ocp: Option<OcpSize>,
        order: Order,
    ) -> Result<Self> {
        if !(1..=MAX_DIMENSION).contains(&sizes.len()) {
            refuse!(Dimension, "there are {} stages, but there must be from 1 to {MAX_DIMENSION}", sizes.len());
        }
        crate::host::memory::ensure(BYTES_PER_STAGE * sizes.len() as f64, "listing the stages")?;
        let mut starts = vec![[0usize; 3]];
        starts.reserve_exact(sizes.len());
        for (stage, size) in sizes.enumerate() {
            let sizes = [size.variables, size.equalities, size.inequalities];
            starts.push(std::array::from_fn(|k| starts[stage][k].saturating_add(sizes[k])));
        }
        let shifts = [0, 1, 2].map(|k| Shift::of_stages(starts.len() - 1, k == 0, |stage| starts[stage][k]).collect());
        let map = Self { ocp, order, starts, shifts, globals, has_changes_of_input: false };
        map.size().check().map(|()| map)
    }

    pub fn stages(&self) -> usize {
        self.starts.len() - 1
    }

    pub fn size(&self) -> Dimensions {
        let [variables, equalities, inequalities] = self.starts[self.stages()];
        let changes = self.ocp.filter(|_| self.has_changes_of_input).map_or(0, |size| size.horizon * size.inputs);
        let variables = variables.saturating_add(self.globals + changes);
        Dimensions { variables, equalities: equalities + changes, inequalities }
    }

    /// A stage's variables, equalities and inequalities; empty past the last.
    pub fn ranges(&self, stage: usize) -> [Range<usize>; 3] {
        let (from, to) = (self.starts[stage.min(self.stages())], self.starts[(stage + 1).min(self.stages())]);
        std::array::from_fn(|k| from[k]..to[k])
    }

    /// Empty where the stage has no such part.
    #[inline(always)]
    pub fn range(&self, part: Part, stage: usize) -> Range<usize> {
        let last = self.stages() - 1;
        let (own, next) = (&self.starts[stage], &self.starts[stage + 1]);
        let (after, ends) = (self.starts.get(stage + 2).unwrap_or(next), &self.starts[last + 1]);
        let (states, inputs) = self.ocp.as_ref().map_or((0, 0), |size| (size.states, size.inputs));
        match part {
            Part::GlobalsOnce | Part::FirstEqualities | Part::PreviousInput if stage > 0 => 0..0,
            Part::LaterState if stage == 0 => 0..0,
            Part::ChangeOfInput if stage == last => 0..0,
            Part::Variables => own[0]..next[0],
            Part::NextVariables => next[0]..after[0],
            Part::Globals | Part::GlobalsOnce => ends[0]..ends[0] + self.globals,
            Part::State | Part::LaterState => own[0]..own[0] + states,
            Part::Input => own[0] + states..next[0],
            Part::ChangeOfInput => ends[0] + stage * inputs..ends[0] + (stage + 1) * inputs,
            Part::Equalities | Part::FirstEqualities => own[1]..next[1],
            Part::NextEqualities => next[1]..after[1],
            Part::PreviousInput => ends[1]..ends[1] + inputs,
            Part::Rows => own[2]..next[2],
        }
    }

    #[inline(always)]
    pub fn locate(&self, block: Block, stage: usize) -> Target {
        let range = self.range(block.part(), stage);
        match block {
            Block::Matrix(matrix, _, cols, sign) => {
                let cols = self.range(cols, stage);
                let transposed = matrix == Which::P && range.start > cols.start;
                let (rows, cols) = if transposed { (cols, range) } else { (range, cols) };
                Target::Matrix(Patch { matrix, rows, cols, transposed, sign })
            }
            Block::Cost(_) => Target::Cost(range),
            Block::Reference(_) => Target::Reference(range),
            Block::RightSide(_) => Target::RightSide(range),
            Block::Limit(part, field) => Target::Limit { of_rows: part == Part::Rows, field, range },
            Block::Output(output, _) => Target::Output(output, range),
        }
    }

    #[inline(always)]
    pub fn block(&self, name: &str) -> Result<Block> {
        let Some(block) = Block::named(name, self.ocp.is_some()) else {
            let form = if self.ocp.is_some() { "optimal-control" } else { "general stage-wise" };
            refuse!(InvalidValue, "the {form} form has no block {name:?}");
        };
        Ok(block)
    }

    fn stages_at(&self, block: Block, at: At) -> Range<usize> {
        let spares_last = self.ocp.is_some() && block.part() == Part::Rows && !matches!(block, Block::Output(..));
        match at {
            At::All => 0..self.stages() - usize::from(spares_last),
            At::Stage(stage) => stage..stage + 1,
        }
    }

    /// A control loop may set hundreds of blocks a step, one stage at a time, so that case is kept short.
    #[inline(always)]
    pub fn select<'a>(&self, name: &'a str, at: At) -> Result<Selection<'a>> {
        let block = self.block(name)?;
        if let At::Stage(stage) = at
            && stage < self.stages()
            && let (corner, shape @ (1.., 1..)) = self.extent(block, stage)
        {
            return Ok(Selection { name, block, first: stage, end: stage + 1, shape, corner });
        }
        let (first, shape) = self.common_shape(name, block, at)?;
        let (end, corner) = (self.stages_at(block, at).end, self.extent(block, first).0);
        Ok(Selection { name, block, first, end, shape, corner })
    }

    /// A block's first row and column, and its rows and columns as the user gives them.
    #[inline(always)]
    fn extent(&self, block: Block, stage: usize) -> ((usize, usize), (usize, usize)) {
        let rows = self.range(block.part(), stage);
        match block {
            Block::Matrix(_, _, cols, _) => {
                let cols = self.range(cols, stage);
                ((rows.start, cols.start), (rows.len(), cols.len()))
            }
            Block::Limit(_, Field::Both) => ((rows.start, 0), (2 * rows.len(), 1)),
            _ => ((rows.start, 0), (rows.len(), 1)),
        }
    }

    /// The first stage that has the block, and the shape that it has at all of them.
    #[inline(never)]
    fn common_shape(&self, name: &str, block: Block, at: At) -> Result<(usize, (usize, usize))> {
        match at {
            At::Stage(stage) if stage < self.stages() => refuse!(InvalidIndex, "stage {stage} has no block {name}"),
            At::Stage(stage) => {
                refuse!(InvalidIndex, "stage {stage}, block {name}: the last stage is {}", self.stages() - 1)
            }
            At::All => {}
        }
        let shapes = self.stages_at(block, at).map(|stage| (stage, self.extent(block, stage).1));
        let mut shapes = shapes.filter(|(_, shape)| shape.0 * shape.1 > 0);
        let Some((first, shape)) = shapes.next() else { refuse!(InvalidIndex, "no stage has a block {name}") };
        // The data of the optimal-control form have one shape.
        if (self.ocp.is_none() || matches!(block, Block::Output(..)))
            && let Some((stage, other)) = shapes.find(|&(_, other)| other != shape)
        {
            refuse!(
                Dimension,
                "stage {stage}, block {name}: it is {} x {}, but {} x {} at stage {first}; set such stages one by one",
                other.0,
                other.1,
                shape.0,
                shape.1
            );
        }
        Ok((first, shape))
    }

    /// Visits the selected stages that have the block, with its place there.
    #[inline(always)]
    pub fn each_target<E>(
        &self,
        selection: &Selection,
        mut visit: impl FnMut(usize, Target) -> std::result::Result<(), E>,
    ) -> std::result::Result<(), E> {
        for stage in selection.first..selection.end {
            if let (1.., 1..) = self.extent(selection.block, stage).1 {
                visit(stage, self.locate(selection.block, stage))?;
            }
        }
        Ok(())
    }

    /// The places of a matrix block at the stages that `at` covers.
    pub fn patches(&self, block: Block, at: At) -> impl Iterator<Item = Patch> + use<'_> {
        self.stages_at(block, at).filter_map(move |stage| match self.locate(block, stage) {
            Target::Matrix(patch) if !patch.rows.is_empty() && !patch.cols.is_empty() => Some(patch),
            _ => None,
        })
    }

    /// Moves each stage's part of `x`, `y`, `z` and `z_box` to the stage before, where that has the same size.
    pub fn shift(&self, [x, y, z, z_box]: [&mut [f64]; 4]) {
        self.shift_one(0, x);
        self.shift_one(1, y);
        self.shift_one(2, z);
        self.shift_one(0, z_box);
    }

    /// A vector over the variables, the equalities or the inequalities, by `k`.
    fn shift_one(&self, k: usize, vector: &mut [f64]) {
        self.shifts[k].iter().for_each(|shift| shift.apply(vector));
        if let Some(size) = self.ocp.filter(|_| self.has_changes_of_input && k < 2) {
            Shift::of_equal_stages(self.starts[self.stages()][k]..vector.len(), size.inputs).apply(vector);
        }
    }
}
