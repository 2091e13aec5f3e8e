//! Where the stages' matrices and their factor lie in one slice of reals, and the view of it that a solve reads.
//!
//! The caller writes the matrices' entries to their `slots`, and then calls `finish`, `choose_form` and `factor`.

use super::{Grid, Hold, Shape};
use crate::kernels::Lanes;
use crate::kernels::panel::{Panel, Runs, Term};
use crate::kernels::strips::Strips;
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
    panels: [Panels; Matrix::COUNT],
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
    fn holds(&self) -> usize {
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
