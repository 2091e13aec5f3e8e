//! The problem's matrices as dense panels, stage by stage.

use super::Grid;
use crate::kernels::panel::{Panel, Term};
use crate::kernels::{Buffer, Vector, vector};
use crate::problem::{Changes, Problem, Role, Sparse, StateSpace};

/// For each stage a matrix of `rows` by `columns`, and then its transpose unless it is symmetric.
pub struct Panels {
    values: Buffer,
    /// The padded heights of the matrix and its transpose, where that begins, and the size of both.
    heights: [usize; 2],
    transpose_start: usize,
    size: usize,
    /// The double at which each stage's values begin. Equal stages are read from one place, which stays in the cache.
    starts: Vec<u32>,
    /// The two places of each of the problem's entries.
    slots: Vec<[u32; 2]>,
}

impl Panels {
    fn new(grid: &Grid, rows: usize, symmetric: bool) -> Self {
        let heights = [rows.next_multiple_of(grid.isa.width()), grid.padded_variables()];
        let own = heights[0] * grid.shape.variables;
        let (transpose_start, size) = if symmetric { (0, own) } else { (own, own + heights[1] * rows) };
        // One more entry takes those that belong to no panel.
        let values = Buffer::zeros((grid.horizon + 1) * size + 1);
        Self { values, heights, transpose_start, size, starts: vec![0; grid.horizon + 1], slots: Vec::new() }
    }

    fn slots(&self, stage: u32, row: usize, column: usize) -> [u32; 2] {
        let start = stage as usize * self.size;
        [column * self.heights[0] + row, self.transpose_start + row * self.heights[1] + column]
            .map(|slot| (start + slot) as u32)
    }

    fn place(&mut self, matrix: &Sparse, place: impl Fn(usize, usize) -> Option<(Role, u32)>) {
        let nowhere = [self.values.len() as u32 - 1; 2];
        let slots = |(row, col, _)| {
            place(row, col)
                .map_or(nowhere, |(column, row)| self.slots(column.stage, row as usize, column.index as usize))
        };
        self.slots = matrix.entries().map(slots).collect();
    }

    fn load(&mut self, entries: impl Iterator<Item = f64>) {
        let values = &mut *self.values;
        for (&[own, mirrored], value) in self.slots.iter().zip(entries) {
            (values[own as usize], values[mirrored as usize]) = (value, value);
        }
    }

    fn share_equal_stages(&mut self) {
        for stage in 1..self.starts.len() {
            let (before, own) = (self.starts[stage - 1] as usize, stage * self.size);
            let is_equal = vector::identical(&self.values[before..][..self.size], &self.values[own..][..self.size]);
            self.starts[stage] = if is_equal { before } else { own } as u32;
        }
    }

    /// The matrices of all `stages`, for a kernel that knows how many chunks their columns have.
    #[inline(always)]
    pub fn view<V: Vector>(&self, chunks: usize, stages: usize) -> StagePanels<'_, V> {
        debug_assert_eq!(chunks * V::W, self.heights[0]);
        StagePanels { values: V::view(&self.values), starts: &self.starts[..stages], chunks }
    }

    #[inline(always)]
    pub fn transposes<V: Vector>(&self, chunks: usize, stages: usize) -> StagePanels<'_, V> {
        debug_assert_eq!(chunks * V::W, self.heights[1]);
        StagePanels { values: V::view(&self.values[self.transpose_start..]), starts: &self.starts[..stages], chunks }
    }
}

#[derive(Clone, Copy)]
pub struct StagePanels<'a, V> {
    values: &'a [V],
    starts: &'a [u32],
    chunks: usize,
}

impl<'a, V: Vector> StagePanels<'a, V> {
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
    pub fn entries(self, stage: usize) -> &'a [f64] {
        V::entries(self.at(stage).chunks)
    }
}

pub struct Matrices {
    /// `H`, `F` and the rows' `G`.
    pub hessian: Panels,
    pub dynamics: Panels,
    pub rows: Panels,
    /// The diagonal of `H` by positions, and whether its pattern has nothing else.
    pub curvatures: Buffer,
    pub is_diagonal: bool,
    /// The entries of `A` that make the equalities explicit, with the values that they must keep.
    pivots: Vec<(u32, f64)>,
    pub has_pivots: bool,
    /// What turns each entry of `A` into one of `F`.
    signs: Vec<f64>,
}

impl Matrices {
    pub fn new(problem: &Problem, roles: &StateSpace, grid: &Grid) -> Self {
        let mut hessian = Panels::new(grid, grid.shape.variables, true);
        let (mut dynamics, mut rows) =
            (Panels::new(grid, grid.shape.states, false), Panels::new(grid, grid.rows, false));
        let (variables, first_row) = (&roles.variables, grid.shape.variables as u32);
        let is_pivot = |row: usize, col: usize| roles.equalities[row].stage == variables[col].stage;
        hessian
            .place(&problem.p, |row, col| (col < roles.first_change).then(|| (variables[col], variables[row].index)));
        dynamics
            .place(&problem.a, |row, col| (!is_pivot(row, col)).then(|| (variables[col], roles.equalities[row].index)));
        rows.place(&problem.g, |row, col| Some((variables[col], roles.inequalities[row].index - first_row)));
        for change in &variables[roles.first_change..] {
            let row = (change.index - first_row) as usize;
            for (column, sign) in terms_of_change(grid, row) {
                rows.slots(change.stage, row, column).into_iter().for_each(|slot| rows.values[slot as usize] = sign);
            }
        }
        rows.share_equal_stages();
        let pivots = (0..).zip(problem.a.entries()).filter(|&(_, (row, col, _))| is_pivot(row, col));
        let wanted = |row: usize, col: usize| if col < roles.first_change { roles.signs[row] } else { -1.0 };
        let pivots = pivots.map(|(entry, (row, col, _))| (entry, wanted(row, col))).collect();
        let signs = problem.a.row_idx.iter().map(|&row| -roles.signs[row as usize]).collect();
        let is_diagonal = roles.first_change == variables.len() && problem.p.entries().all(|(row, col, _)| row == col);
        Self { hessian, dynamics, rows, curvatures: grid.zeros(), is_diagonal, pivots, has_pivots: true, signs }
    }

    pub fn load(&mut self, problem: &Problem, roles: &StateSpace, grid: &Grid, changes: Changes) {
        if changes.p {
            self.load_hessian(&problem.p, roles, grid);
        }
        if changes.a {
            self.dynamics.load(problem.a.values.iter().zip(&self.signs).map(|(value, sign)| value * sign));
            self.dynamics.share_equal_stages();
            self.has_pivots = self.pivots.iter().all(|&(entry, wanted)| problem.a.values[entry as usize] == wanted);
        }
        if changes.g {
            self.rows.load(problem.g.values.iter().copied());
            self.rows.share_equal_stages();
        }
    }

    fn load_hessian(&mut self, p: &Sparse, roles: &StateSpace, grid: &Grid) {
        let hessian = &mut self.hessian;
        if roles.first_change < p.cols() {
            hessian.values.fill(0.0);
        }
        hessian.load(p.values.iter().copied());
        for col in roles.first_change..p.cols() {
            for (row, weight) in p.column(col) {
                let terms = |j: usize| terms_of_change(grid, roles.variables[j].index as usize - grid.shape.variables);
                for ((i, one), (j, other)) in
                    terms(row).into_iter().flat_map(|one| terms(col).map(|other| (one, other)))
                {
                    let slots = hessian.slots(roles.variables[col].stage, i, j);
                    let slots = &slots[..if row == col { 1 } else { 2 }];
                    slots.iter().for_each(|&slot| hessian.values[slot as usize] += one * other * weight);
                }
            }
        }
        hessian.share_equal_stages();
        for (stage, curvatures) in (0..).zip(self.curvatures.chunks_exact_mut(grid.stride)) {
            for (i, curvature) in curvatures[..grid.shape.variables].iter_mut().enumerate() {
                *curvature = hessian.values[hessian.slots(stage, i, i)[0] as usize];
            }
        }
    }
}

/// The change of an input is that input less the state that holds the previous one.
fn terms_of_change(grid: &Grid, input: usize) -> [(usize, f64); 2] {
    [(grid.shape.states + input, 1.0), (grid.shape.states - grid.shape.inputs + input, -1.0)]
}
