//! Where the stages' matrices and their factor lie in one slice of reals, and the view of it that a solve reads.
//!
//! The caller writes the matrices' entries to their `slots`, and then calls `finish` and `factor`.

use super::{Grid, Shape};
use crate::kernels::Lanes;
use crate::kernels::panel::{Panel, Runs, Term};
use crate::real::{Real, identical};
use core::ops::Range;

/// A stage's `H`, `F` and `G`. Each has a column for every state and input.
#[derive(Clone, Copy, PartialEq)]
pub enum Matrix {
    Hessian,
    Dynamics,
    Rows,
}

/// For each stage a matrix, and then its transpose unless it is symmetric.
#[derive(Clone, Copy)]
struct Panels {
    first: usize,
    /// The padded heights of the matrix and its transpose, where that begins, and the size of both.
    heights: [usize; 2],
    transpose_start: usize,
    size: usize,
}

#[derive(Clone)]
pub struct Places {
    pub grid: Grid,
    /// Whether `H` has entries on its diagonal alone.
    pub(super) is_diagonal: bool,
    panels: [Panels; 3],
    /// The diagonal of `H` by positions.
    curvatures: usize,
    /// One in a stage's states, and zero in its inputs.
    pub(super) state_mask: usize,
    /// For each stage the backward sweep's `[K'; L⁻¹]`, and then the forward sweep's `[K, −L⁻ᵀ]` from the first chunk
    /// that holds an input. The last stage's are zero.
    pub(super) gains: usize,
    /// `P` of each stage.
    pub(super) costs_to_go: usize,
    end: usize,
}

/// The chunks of a stage's backward and forward gains.
#[inline(always)]
pub fn gain_chunks(shape: Shape) -> [usize; 2] {
    [shape.chunks * shape.inputs, (shape.chunks - shape.first_input_chunk) * shape.variables]
}

impl Places {
    pub fn new(grid: Grid, is_diagonal: bool) -> Self {
        let mut end = 0;
        let mut take = |len: usize| {
            end += len;
            end - len
        };
        let panels = [(grid.shape.variables, true), (grid.shape.states, false), (grid.rows, false)];
        let panels = panels.map(|(rows, is_symmetric)| {
            let heights = [rows.next_multiple_of(grid.lanes), grid.padded_variables()];
            let own = heights[0] * grid.shape.variables;
            let (transpose_start, size) = if is_symmetric { (0, own) } else { (own, own + heights[1] * rows) };
            Panels { first: take(grid.stages() * size), heights, transpose_start, size }
        });
        Self {
            grid,
            is_diagonal,
            panels,
            curvatures: take(grid.positions()),
            state_mask: take(grid.padded_variables()),
            gains: take(grid.stages() * gain_chunks(grid.shape).iter().sum::<usize>() * grid.lanes),
            costs_to_go: take(grid.stages() * grid.padded_states() * grid.shape.states),
            end,
        }
    }

    /// The length of `Riccati::numbers`, which begin as zeros.
    pub fn numbers(&self) -> usize {
        self.end
    }

    /// The length of `Riccati::starts`.
    pub fn starts(&self) -> usize {
        self.panels.len() * self.grid.stages()
    }

    /// All of a matrix.
    pub fn range(&self, matrix: Matrix) -> Range<usize> {
        let Panels { first, size, .. } = self.panels[matrix as usize];
        first..first + self.grid.stages() * size
    }

    /// The two places of an entry.
    pub fn slots(&self, matrix: Matrix, stage: usize, row: usize, column: usize) -> [usize; 2] {
        let Panels { first, heights, transpose_start, size } = self.panels[matrix as usize];
        [column * heights[0] + row, transpose_start + row * heights[1] + column].map(|slot| first + stage * size + slot)
    }

    /// Follows a change of a matrix. Equal stages are then read from one place, which stays in the cache.
    pub fn finish<R: Real>(&self, matrix: Matrix, numbers: &mut [R], starts: &mut [u32]) {
        let Panels { first, size, .. } = self.panels[matrix as usize];
        let grid = &self.grid;
        let mut shared = first;
        for (stage, start) in starts[matrix as usize * grid.stages()..][..grid.stages()].iter_mut().enumerate() {
            let own = first + stage * size;
            if stage > 0 && !identical(&numbers[shared..][..size], &numbers[own..][..size]) {
                shared = own;
            }
            *start = shared as u32;
        }
        for stage in (0..grid.stages()).filter(|_| matrix == Matrix::Hessian) {
            for i in 0..grid.shape.variables {
                numbers[self.curvatures + stage * grid.stride + i] = numbers[self.slots(matrix, stage, i, i)[0]];
            }
        }
    }
}

/// All that depends on the matrices.
#[derive(Clone, Copy)]
pub struct Riccati<'a, R> {
    pub places: &'a Places,
    /// Aligned as a vector of lanes is.
    pub numbers: &'a [R],
    /// Where each stage's panel of each matrix is read from.
    pub starts: &'a [u32],
}

impl<'a, R: Real> Riccati<'a, R> {
    #[inline(always)]
    pub fn grid(self) -> &'a Grid {
        &self.places.grid
    }

    /// A matrix at all stages, for a kernel that knows how many chunks its columns have.
    #[inline(always)]
    pub fn panels<V: Lanes<Real = R>>(self, matrix: Matrix, chunks: usize) -> StagePanels<'a, V> {
        debug_assert_eq!(chunks * V::W, self.places.panels[matrix as usize].heights[0]);
        let stages = self.grid().stages();
        StagePanels {
            values: V::view(self.numbers),
            starts: &self.starts[matrix as usize * stages..][..stages],
            chunks,
        }
    }

    #[inline(always)]
    pub fn transposes<V: Lanes<Real = R>>(self, matrix: Matrix, chunks: usize) -> StagePanels<'a, V> {
        let Panels { heights, transpose_start, .. } = self.places.panels[matrix as usize];
        debug_assert_eq!(chunks * V::W, heights[1]);
        let stages = self.grid().stages();
        let starts = &self.starts[matrix as usize * stages..][..stages];
        StagePanels { values: V::view(&self.numbers[transpose_start..]), starts, chunks }
    }

    #[inline(always)]
    pub fn curvatures(self) -> &'a [R] {
        &self.numbers[self.places.curvatures..self.places.state_mask]
    }

    #[inline(always)]
    pub fn state_mask<V: Lanes<Real = R>>(self, chunks: usize) -> &'a [V] {
        &V::view(&self.numbers[self.places.state_mask..])[..chunks]
    }

    #[inline(always)]
    pub(super) fn gains<V: Lanes<Real = R>>(self, shape: Shape) -> Gains<'a, V> {
        let [backward, forward] = gain_chunks(shape);
        Gains { runs: Runs::new(&self.numbers[self.places.gains..], backward + forward, self.grid().stages()), shape }
    }

    /// `P` of each stage, by columns of `state_chunks`.
    #[inline(always)]
    pub(super) fn costs_to_go<V: Lanes<Real = R>>(self, shape: Shape) -> Runs<'a, V> {
        Runs::new(&self.numbers[self.places.costs_to_go..], shape.states * shape.state_chunks, self.grid().stages())
    }

    /// How an input follows each state: a row of `K`.
    pub fn feedback(self, stage: usize, input: usize) -> &'a [R] {
        let grid = self.grid();
        let stage_len = gain_chunks(grid.shape).iter().sum::<usize>() * grid.lanes;
        &self.numbers[self.places.gains + stage * stage_len + input * grid.padded_variables()..][..grid.shape.states]
    }
}

#[derive(Clone, Copy)]
pub struct StagePanels<'a, V> {
    values: &'a [V],
    starts: &'a [u32],
    chunks: usize,
}

impl<'a, V: Lanes> StagePanels<'a, V> {
    #[inline(always)]
    pub fn at(self, stage: usize) -> Panel<'a, V> {
        Panel { chunks: &self.values[self.starts[stage] as usize / V::W..], stride: self.chunks }
    }

    /// The product with the first `len` entries of `x`. It is empty if all are zero, as most rows' multipliers are.
    #[inline(always)]
    pub fn times_unless_zero<'b>(self, stage: usize, x: &'b [V], len: usize) -> Term<'b, V>
    where
        'a: 'b,
    {
        for chunk in x {
            if chunk.any() {
                return (self.at(stage), &V::entries(x)[..len]);
            }
        }
        (Panel { chunks: &[], stride: self.chunks }, &[])
    }

    /// The matrix by columns, with their padding.
    #[inline(always)]
    pub fn entries(self, stage: usize) -> &'a [V::Real] {
        V::entries(self.at(stage).chunks)
    }
}

#[derive(Clone, Copy)]
pub struct Gains<'a, V> {
    runs: Runs<'a, V>,
    shape: Shape,
}

impl<'a, V: Lanes> Gains<'a, V> {
    /// `[K'; L⁻¹]`
    #[inline(always)]
    pub fn backward(self, stage: usize) -> Panel<'a, V> {
        Panel { chunks: self.runs.at(stage), stride: self.shape.chunks }
    }

    /// `[K, −L⁻ᵀ]`, from the first chunk that holds an input.
    #[inline(always)]
    pub fn forward(self, stage: usize) -> Panel<'a, V> {
        let Shape { chunks, inputs, first_input_chunk, .. } = self.shape;
        Panel { chunks: &self.runs.at(stage)[chunks * inputs..], stride: chunks - first_input_chunk }
    }
}
