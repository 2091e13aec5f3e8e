//! The stages' matrices and their factor, as a solve reads them.

use super::places::{Panels, gain_chunks};
use super::{Grid, Matrix, Operator, Places, Shape};
use crate::kernels::Lanes;
use crate::kernels::panel::{Panel, Runs, Term};
use crate::kernels::strips::Strips;
use crate::real::Real;

/// All that depends on the matrices.
#[derive(Clone, Copy)]
pub struct Riccati<'a, R> {
    pub places: &'a Places,
    /// Aligned as a vector of lanes is.
    pub numbers: &'a [R],
    pub indices: &'a [u32],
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
            starts: &self.indices[matrix as usize * stages..][..stages],
            chunks,
        }
    }

    #[inline(always)]
    pub fn transposes<V: Lanes<Real = R>>(self, matrix: Matrix, chunks: usize) -> StagePanels<'a, V> {
        let Panels { heights, transpose_start, .. } = self.places.panels[matrix as usize];
        debug_assert_eq!(chunks * V::W, heights[1]);
        let stages = self.grid().stages();
        let starts = &self.indices[matrix as usize * stages..][..stages];
        StagePanels { values: V::view(&self.numbers[transpose_start..]), starts, chunks }
    }

    /// The diagonal of a stage's `H`.
    #[inline(always)]
    pub fn curvatures(self, stage: usize) -> &'a [R] {
        let Panels { heights, size, .. } = self.places.panels[Matrix::Hessian as usize];
        &self.numbers[self.indices[stage] as usize + size - heights[0]..][..heights[0]]
    }

    /// The `Hold` of each of a stage's inputs.
    #[inline(always)]
    pub fn holds(self, stage: usize) -> &'a [u32] {
        let inputs = self.grid().shape.inputs;
        &self.indices[self.places.holds() + stage * inputs..][..inputs]
    }

    /// The first so many stages have the same `H`, `F` and holds.
    pub(super) fn equal_stages(self) -> usize {
        let stages = self.grid().stages();
        let is_shared = |matrix: Matrix, stage: usize| {
            self.indices[matrix as usize * stages + stage] == self.indices[matrix as usize * stages]
        };
        let is_equal = |&stage: &usize| {
            is_shared(Matrix::Hessian, stage)
                && is_shared(Matrix::Dynamics, stage)
                && (!self.places.has_holds || self.holds(stage) == self.holds(0))
        };
        (0..self.grid().horizon).take_while(is_equal).count()
    }

    /// Where an operator's codes and chunks begin.
    #[inline(always)]
    pub(super) fn strip_start(self, operator: Operator, stage: usize) -> [usize; 2] {
        let at = self.places.strip_starts() + 2 * (operator as usize * self.grid().stages() + stage);
        [self.indices[at] as usize, self.indices[at + 1] as usize]
    }

    /// `chunks` are the numbers from `Places::strips` on.
    #[inline(never)]
    pub(super) fn strips<V: Lanes>(self, chunks: &'a [V], operator: Operator, stage: usize) -> Strips<'a, V> {
        let Some([height, width]) = self.places.extent(operator) else { return Strips::EMPTY };
        let [code, chunk] = self.strip_start(operator, stage);
        Strips::new(&self.indices[self.places.strip_codes() + code..], &chunks[chunk..], height, width.div_ceil(V::W))
    }

    /// A row of a stage's `F`.
    pub(super) fn dynamics(self, stage: usize, row: usize) -> &'a [R] {
        let Panels { heights, transpose_start, .. } = self.places.panels[Matrix::Dynamics as usize];
        let start = self.indices[Matrix::Dynamics as usize * self.grid().stages() + stage] as usize;
        &self.numbers[start + transpose_start + row * heights[1]..][..self.grid().shape.variables]
    }

    #[inline(always)]
    pub fn state_mask<V: Lanes<Real = R>>(self, chunks: usize) -> &'a [V] {
        &V::view(&self.numbers[self.places.state_mask..])[..chunks]
    }

    #[inline(always)]
    pub(super) fn gains<V: Lanes<Real = R>>(self, shape: Shape) -> Gains<'a, V> {
        let [backward, forward] = gain_chunks(shape);
        let runs = Runs::new(&self.numbers[self.places.gains..], backward + forward, self.grid().stages());
        Gains { runs, first: self.places.first_with_gains, shape }
    }

    /// How an input follows each state: a row of `K`.
    pub fn feedback(self, stage: usize, input: usize) -> &'a [R] {
        let grid = self.grid();
        let stage_len = gain_chunks(grid.shape).iter().sum::<usize>() * grid.lanes;
        &self.numbers[self.places.gains
            + stage.max(self.places.first_with_gains) * stage_len
            + input * grid.padded_variables()..][..grid.shape.states]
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

    pub(super) fn is_as_before(self, stage: usize) -> bool {
        stage > 0 && self.starts[stage] == self.starts[stage - 1]
    }

    /// That of a Hessian with so many columns.
    #[inline(always)]
    pub(super) fn diagonal(self, stage: usize, columns: usize) -> &'a [V] {
        &self.at(stage).skip_columns(columns).chunks[..self.chunks]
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
    first: usize,
    shape: Shape,
}

impl<'a, V: Lanes> Gains<'a, V> {
    /// `[K'; L⁻¹]`
    #[inline(always)]
    pub fn backward(self, stage: usize) -> Panel<'a, V> {
        Panel { chunks: self.runs.at(stage.max(self.first)), stride: self.shape.chunks }
    }

    /// `[K, −L⁻ᵀ]`, from the first chunk that holds an input.
    #[inline(always)]
    pub fn forward(self, stage: usize) -> Panel<'a, V> {
        let Shape { chunks, inputs, first_input_chunk, .. } = self.shape;
        Panel { chunks: &self.runs.at(stage.max(self.first))[chunks * inputs..], stride: chunks - first_input_chunk }
    }
}
