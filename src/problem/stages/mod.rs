//! Problems given stage by stage, as named dense blocks. `docs/stages.md` lists the names.

mod edit;
mod map;
mod names;
mod plan;

use super::{Dimensions, Order, Problem, Sparse, check_entries, ensure_room_for_solver};
use crate::error::{Result, refuse};
use crate::host::memory;
pub use edit::Fill;
pub use edit::Staged;
pub use map::{At, OcpSize, Selection, Target};
use map::{Patch, StageMap};
pub use names::{Block, Field, Output, Which};

/// The memory to check for.
const BYTES_PER_INDEX: f64 = 96.0;
const BYTES_PER_STAGE: f64 = 48.0;
const BYTES_PER_PATCH: f64 = 8.0 * size_of::<(Patch, Fill)>() as f64;
const BYTES_PER_ENTRY: f64 = 20.0;

/// A stage-wise problem being described. Blocks that are never set are zero, and bounds infinite.
pub struct Stages {
    staged: Staged,
    /// Holds the vectors; the matrices wait in `blocks` until their pattern is known.
    problem: Problem,
    blocks: Vec<(String, At, Fill, Vec<f64>)>,
}

impl Stages {
    /// The general form: stage `i` has these numbers of variables, equalities and inequalities, and its rows and
    /// cost may involve the next stage and the global variables.
    pub fn general(sizes: &[Dimensions], globals: usize, order: Order) -> Result<Self> {
        Self::new(StageMap::new(sizes.iter().copied(), globals, None, order)?)
    }

    /// The optimal-control form: `x[k+1] = A·x[k] + B·u[k] + offset` from the initial state `x0`.
    pub fn ocp(size: OcpSize, order: Order) -> Result<Self> {
        if size.horizon == 0 || size.states == 0 {
            refuse!(
                Dimension,
                "the horizon is {} and there are {} states, but both must be at least 1",
                size.horizon,
                size.states
            );
        }
        let stage = |stage: usize| {
            let (inputs, inequalities) =
                if stage < size.horizon { (size.inputs, size.constraints) } else { (0, size.terminal_constraints) };
            Dimensions { variables: size.states.saturating_add(inputs), equalities: size.states, inequalities }
        };
        Self::new(StageMap::new((0..size.horizon.saturating_add(1)).map(stage), 0, Some(size), order)?)
    }

    fn new(map: StageMap) -> Result<Self> {
        let Dimensions { variables: n, equalities: p, inequalities: m } = map.size();
        memory::ensure(BYTES_PER_INDEX * (n + p + m) as f64, "describing the stages")?;
        let mut identities = Vec::new();
        for stage in (0..map.stages()).filter(|_| map.ocp.is_some()) {
            let [variables, equalities, _] = map.ranges(stage);
            identities.extend(equalities.zip(variables).map(|(row, col)| (row, col, 1.0)));
        }
        let mut problem =
            Problem::from_matrices(Sparse::zero(n, n), Sparse::from_entries(p, n, &identities), Sparse::zero(m, n));
        problem.constants = vec![0.0; map.stages()];
        Ok(Self { staged: Staged::new(map), problem, blocks: Vec::new() })
    }

    /// Sets a block. A matrix is in the order that the constructor was given.
    pub fn set_block(&mut self, name: &str, at: At, values: &[f64]) -> Result<&mut Self> {
        let selection = self.staged.map.select(name, at)?;
        let mut grown = None;
        if selection.block.needs_changes_of_input() && !self.staged.map.has_changes_of_input {
            self.ensure_copy()?;
            let (staged, problem) = grown.insert((self.staged.clone(), self.problem.clone()));
            staged.add_changes_of_input(problem)?;
        }
        let (staged, problem) =
            grown.as_ref().map_or((&self.staged, &self.problem), |(staged, problem)| (staged, problem));
        let fill = staged.check(problem, selection, values)?;
        if fill.is_some() {
            memory::reserve_one(&mut self.blocks, "the list of blocks")?;
            memory::ensure(size_of_val(values) as f64, "copying the block")?;
        }
        if let Some(grown) = grown {
            (self.staged, self.problem) = grown;
        }
        match fill {
            Some(fill) => self.blocks.push((name.into(), at, fill, values.to_vec())),
            None => self.staged.write(&mut self.problem, selection, values),
        }
        Ok(self)
    }

    /// The rows and columns of a block.
    pub fn block_shape(&self, name: &str, at: At) -> Result<(usize, usize)> {
        Ok(self.staged.map.select(name, at)?.shape)
    }

    fn ensure_copy(&self) -> Result<()> {
        let bytes = BYTES_PER_INDEX * self.problem.indices() as f64 + BYTES_PER_STAGE * self.staged.map.stages() as f64;
        memory::ensure(bytes, "copying the problem")
    }

    pub(crate) fn build(&self) -> Result<(Problem, Staged)> {
        let mut patches = Vec::new();
        for (name, at, fill, _) in &self.blocks {
            for patch in self.staged.map.patches(self.staged.map.block(name)?, *at) {
                memory::reserve_one(&mut patches, "assembling the stages")?;
                patches.push((patch, *fill));
            }
        }
        let entries_of = |which: Which| {
            let own = patches.iter().filter(|(patch, _)| patch.matrix == which);
            count_entries(self.problem.matrix(which), own)
        };
        let entries = entries_of(Which::P)? + entries_of(Which::A)? + entries_of(Which::G)?;
        let full = patches.iter().filter(|(patch, fill)| patch.matrix == Which::A && *fill == Fill::Full);
        let dense = full.map(|(patch, _)| patch.rows.len().min(patch.cols.len()).pow(2)).sum();
        ensure_room_for_solver(entries, dense, self.problem.indices(), 0)?;
        self.ensure_copy()?;
        let (mut problem, mut staged) = (self.problem.clone(), self.staged.clone());
        for which in [Which::P, Which::A, Which::G] {
            let grown = with_room(problem.matrix(which), patches.iter().filter(|(patch, _)| patch.matrix == which))?;
            problem.matrix_mut(which).replace(grown);
        }
        if let Some(OcpSize { horizon, states, .. }) = staged.map.ocp {
            problem.a.watch_dynamics(states, (0..horizon).map(|stage| staged.map.ranges(stage)[0].start));
        }
        for (name, at, _, values) in &self.blocks {
            staged.write(&mut problem, staged.map.select(name, *at)?, values);
        }
        Ok((problem, staged))
    }
}

impl Staged {
    /// The matrix that holds this block, with room for it. Every stage gets the room, so that a loop over the stages
    /// pays for one new pattern.
    pub fn make_room(&self, problem: &Problem, block: Block, at: At, fill: Fill) -> Result<(Which, Sparse)> {
        memory::ensure(BYTES_PER_PATCH * self.map.stages() as f64, "assembling the stages")?;
        let patches: Vec<_> =
            self.map.patches(block, At::All).chain(self.map.patches(block, at)).map(|patch| (patch, fill)).collect();
        let which = patches[0].0.matrix;
        Ok((which, with_room(problem.matrix(which), patches.iter())?))
    }
}

fn count_entries<'a>(matrix: &Sparse, patches: impl Iterator<Item = &'a (Patch, Fill)>) -> Result<usize> {
    let entries = patches.fold(matrix.values.len(), |sum, (patch, fill)| sum.saturating_add(fill.entries(patch)));
    check_entries("a stage-wise matrix", entries)
}

/// The same matrix with places for these blocks too.
fn with_room<'a>(matrix: &Sparse, patches: impl Iterator<Item = &'a (Patch, Fill)> + Clone) -> Result<Sparse> {
    let entries = count_entries(matrix, patches.clone())? + matrix.cols();
    memory::ensure(BYTES_PER_ENTRY * entries as f64, "assembling the stages")?;
    let mut grown = Sparse::with_pattern(matrix.rows, matrix.cols(), |entry| {
        matrix.entries().for_each(|(row, col, _)| entry(row, col));
        patches.clone().for_each(|(patch, fill)| fill.each_entry(patch, entry));
    });
    matrix.entries().for_each(|(row, col, value)| grown.add(row, col, value));
    Ok(grown)
}
