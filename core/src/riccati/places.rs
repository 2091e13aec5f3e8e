//! Where the stages' matrices and their factor lie in one slice of reals.
//!
//! The caller writes the matrices' entries to their `slots`, and then calls `finish`, `choose_form` and `factor`.

use super::{Grid, Hold, Shape};
use crate::real::Real;
use core::ops::Range;

/// A stage's `H`, `F` and `G`. Each has a column for every state and input.
#[derive(Clone, Copy, PartialEq)]
pub enum Matrix {
    Hessian,
    Dynamics,
    Rows,
}

impl Matrix {
    pub const COUNT: usize = 3;
}

/// What a sweep or the check multiplies by, as strips.
#[derive(Clone, Copy, PartialEq)]
pub enum Operator {
    Hessian,
    Dynamics,
    TransposedDynamics,
    Rows,
}

impl Operator {
    pub const ALL: [Self; 4] = [Self::Hessian, Self::Dynamics, Self::TransposedDynamics, Self::Rows];
}

/// The strips of all stages may take one part in so many of the room of the panels.
const PANELS_PER_STRIP: usize = 3;
/// A strip has a code, and a share of those of its group and its matrix.
const CODES_PER_STRIP: usize = 2;

/// For each stage a matrix, and then its transpose, or its diagonal if it is symmetric.
#[derive(Clone, Copy)]
pub(super) struct Panels {
    first: usize,
    /// The padded heights of the matrix and its transpose, where that begins, and the size of both.
    pub heights: [usize; 2],
    pub transpose_start: usize,
    pub size: usize,
}

#[derive(Clone)]
pub struct Places {
    pub grid: Grid,
    /// In the first so many stages, `H` has entries on its diagonal alone.
    pub(super) diagonal_stages: usize,
    /// The stages before this one have its gains.
    pub(super) first_with_gains: usize,
    /// Whether any input is held, and how many are not.
    pub(super) has_holds: bool,
    pub(super) freedom: usize,
    /// Those of the products in a pair of sweeps on strips.
    pub(super) strip_cycles: f64,
    /// Those of the first stage's `F`, as of the last cut.
    pub(super) entries: f64,
    pub(super) panels: [Panels; Matrix::COUNT],
    /// One in a stage's states, and zero in its inputs.
    pub(super) state_mask: usize,
    /// For each stage the backward sweep's `[K'; L⁻¹]`, and then the forward sweep's `[K, −L⁻ᵀ]` from the first chunk
    /// that holds an input. The last stage's are zero.
    pub(super) gains: usize,
    pub(super) strips: usize,
    end: usize,
}

/// The chunks of a stage's backward and forward gains.
#[inline(always)]
pub fn gain_chunks(shape: Shape) -> [usize; 2] {
    [shape.chunks * shape.inputs, (shape.chunks - shape.first_input_chunk) * shape.variables]
}

impl Places {
    pub fn new(grid: Grid, diagonal_stages: usize) -> Self {
        let mut end = 0;
        let mut take = |len: usize| {
            end += len;
            end - len
        };
        let panels = [(grid.shape.variables, true), (grid.shape.states, false), (grid.rows, false)];
        let panels = panels.map(|(rows, is_symmetric)| {
            let heights = [rows.next_multiple_of(grid.lanes), grid.padded_variables()];
            let own = heights[0] * grid.shape.variables;
            let (transpose_start, size) =
                if is_symmetric { (0, own + heights[0]) } else { (own, own + heights[1] * rows) };
            Panels { first: take(grid.stages() * size), heights, transpose_start, size }
        });
        let of_panels = panels.iter().map(|panels| panels.size / grid.lanes).sum::<usize>() * grid.stages();
        let strips = if grid.may_be_sparse() { of_panels / PANELS_PER_STRIP } else { 0 };
        Self {
            grid,
            diagonal_stages,
            first_with_gains: 0,
            has_holds: false,
            freedom: grid.horizon * grid.shape.inputs,
            strip_cycles: f64::INFINITY,
            entries: 0.0,
            panels,
            state_mask: take(grid.padded_variables()),
            gains: take(grid.stages() * gain_chunks(grid.shape).iter().sum::<usize>() * grid.lanes),
            strips: take(strips * grid.lanes),
            end,
        }
    }

    /// The length of `Riccati::numbers`. They and the indices begin as zeros.
    pub fn numbers(&self) -> usize {
        self.end
    }

    /// The length of `Riccati::indices`.
    pub fn indices(&self) -> usize {
        self.strip_codes() + CODES_PER_STRIP * (self.end - self.strips) / self.grid.lanes
    }

    /// The indices begin with where each stage's panel of each matrix is read from. The holds follow, then where each
    /// operator's codes and chunks of each stage begin, each stage's run, and then the codes.
    #[inline(always)]
    pub(super) fn holds(&self) -> usize {
        self.panels.len() * self.grid.stages()
    }

    #[inline(always)]
    pub(super) fn strip_starts(&self) -> usize {
        self.holds() + self.grid.shape.inputs * self.grid.stages()
    }

    #[inline(always)]
    pub(super) fn runs(&self) -> usize {
        self.strip_starts() + 2 * Operator::ALL.len() * self.grid.stages()
    }

    #[inline(always)]
    pub(super) fn strip_codes(&self) -> usize {
        self.runs() + self.grid.stages()
    }

    /// A terminal cost alone is read as a panel.
    #[inline(always)]
    pub(super) fn has_hessian_strips(&self) -> bool {
        self.diagonal_stages < self.grid.horizon
    }

    /// An operator's chunks of rows and its columns, unless it needs no strips.
    pub(super) fn extent(&self, operator: Operator) -> Option<[usize; 2]> {
        let Grid { shape, lanes, rows, .. } = self.grid;
        match operator {
            Operator::Hessian => self.has_hessian_strips().then_some([shape.chunks, shape.variables]),
            Operator::Dynamics => Some([shape.state_chunks, shape.variables]),
            Operator::TransposedDynamics => Some([shape.chunks, shape.states]),
            Operator::Rows => (rows > 0).then_some([rows.div_ceil(lanes), shape.variables]),
        }
    }

    /// All of a stage's matrix.
    pub fn range(&self, matrix: Matrix, stage: usize) -> Range<usize> {
        let Panels { first, size, .. } = self.panels[matrix as usize];
        first + stage * size..first + (stage + 1) * size
    }

    /// The two places of an entry.
    pub fn slots(&self, matrix: Matrix, stage: usize, row: usize, column: usize) -> [usize; 2] {
        let Panels { first, heights, transpose_start, size } = self.panels[matrix as usize];
        [column * heights[0] + row, transpose_start + row * heights[1] + column].map(|slot| first + stage * size + slot)
    }

    /// Follows a change of a stage's matrix, from the first stage on. One that `is_as_before` need not have been
    /// written: it is read from the place of the stage before, which stays in the cache.
    pub fn finish<R: Real>(
        &self,
        matrix: Matrix,
        stage: usize,
        is_as_before: bool,
        numbers: &mut [R],
        indices: &mut [u32],
    ) {
        let own = self.range(matrix, stage);
        let at = matrix as usize * self.grid.stages() + stage;
        indices[at] = if is_as_before { indices[at - 1] } else { own.start as u32 };
        if matrix == Matrix::Hessian && !is_as_before {
            let height = self.grid.padded_variables();
            let (panel, diagonal) = numbers[own].split_at_mut(height * self.grid.shape.variables);
            diagonal.iter_mut().zip(panel.iter().step_by(height + 1)).for_each(|(to, &entry)| *to = entry);
        }
    }

    /// Holds an input before the last stage, or frees it. Returns whether that is a change, which `factor` has to follow.
    pub fn hold(&mut self, indices: &mut [u32], stage: usize, input: usize, hold: Hold) -> bool {
        let old = Hold(core::mem::replace(&mut indices[self.holds() + stage * self.grid.shape.inputs + input], hold.0));
        self.freedom = self.freedom + usize::from(hold == Hold::FREE) - usize::from(old == Hold::FREE);
        self.has_holds = self.freedom < self.grid.horizon * self.grid.shape.inputs;
        old != hold
    }

    pub fn has_holds(&self) -> bool {
        self.has_holds
    }

    pub fn factor_cycles(&self) -> f64 {
        self.grid.factor_cycles(self.entries * self.grid.horizon as f64)
    }
}
