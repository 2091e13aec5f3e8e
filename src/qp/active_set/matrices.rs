//! Copies the problem's sparse matrices into the core's dense panels, and holds those with their Riccati factor.

use crate::kernels::{Buffer, Isa, vector, with_lanes};
use crate::problem::{Changes, Problem, Role, Sparse, StateSpace};
use stageqp_core::factor::proximal_share;
use stageqp_core::riccati::{Grid, Matrix, Places, Riccati, Shape};

/// Wider vectors are used where their padding adds at most this share to a stage.
const MOST_PADDING: f64 = 0.15;

/// The instruction set, unless the user has chosen one, and the positions that go with it.
pub fn choose_grid(&StateSpace { horizon, states, inputs, rows, .. }: &StateSpace, simd: Option<Isa>) -> (Isa, Grid) {
    let grid = |isa: Isa| Grid::new(horizon, states, inputs, rows, isa.width());
    let size = |isa: Isa| (grid(isa).stride + grid(isa).padded_states()) as f64;
    let wide = simd.unwrap_or_else(Isa::best);
    let is_better = |&narrow: &Isa| Shape::is_small(states, inputs) || size(wide) > (1.0 + MOST_PADDING) * size(narrow);
    let isa = wide.narrower().filter(|_| simd.is_none()).filter(is_better).unwrap_or(wide);
    (isa, grid(isa))
}

pub struct Matrices {
    pub isa: Isa,
    pub places: Places,
    /// One more than the core's takes the entries that belong to no panel.
    numbers: Buffer,
    starts: Vec<u32>,
    scratch: Buffer,
    /// The two places of each entry of `P`, `A` and `G`.
    slots: [Vec<[u32; 2]>; 3],
    /// The entries of `A` that make the equalities explicit, with the values that they must keep.
    pivots: Vec<(u32, f64)>,
    has_pivots: bool,
    /// What turns each entry of `A` into one of `F`.
    signs: Vec<f64>,
    pub is_factored: bool,
    /// Those of a proximal term, by positions, and whether the factor holds them instead.
    weights: Buffer,
    pub is_weighed: bool,
}

impl Matrices {
    pub fn new(problem: &Problem, roles: &StateSpace, isa: Isa, grid: Grid) -> Self {
        let StateSpace { variables, equalities, inequalities, first_change, .. } = roles;
        let is_diagonal = *first_change == variables.len() && problem.p.entries().all(|(row, col, _)| row == col);
        let places = Places::new(grid, is_diagonal);
        let first_row = grid.shape.variables as u32;
        let is_pivot = |row: usize, col: usize| equalities[row].stage == variables[col].stage;
        let place = |matrix: Matrix, given: &Sparse, row_of: &dyn Fn(usize, usize) -> Option<u32>| {
            let slots = |(row, col, _)| {
                let Role { stage, index } = variables[col];
                let slots = |row: u32| places.slots(matrix, stage as usize, row as usize, index as usize);
                row_of(row, col).map_or([places.numbers(); 2], slots).map(|slot| slot as u32)
            };
            given.entries().map(slots).collect()
        };
        let slots = [
            place(Matrix::Hessian, &problem.p, &|row, col| (col < *first_change).then(|| variables[row].index)),
            place(Matrix::Dynamics, &problem.a, &|row, col| (!is_pivot(row, col)).then(|| equalities[row].index)),
            place(Matrix::Rows, &problem.g, &|row, _| Some(inequalities[row].index - first_row)),
        ];
        let mut numbers = Buffer::zeros(places.numbers() + 1);
        for change in &variables[*first_change..] {
            let row = (change.index - first_row) as usize;
            for (column, sign) in terms_of_change(&grid, row) {
                let slots = places.slots(Matrix::Rows, change.stage as usize, row, column);
                slots.into_iter().for_each(|slot| numbers[slot] = sign);
            }
        }
        let pivots = (0..).zip(problem.a.entries()).filter(|&(_, (row, col, _))| is_pivot(row, col));
        let wanted = |row: usize, col: usize| if col < *first_change { roles.signs[row] } else { -1.0 };
        Self {
            isa,
            numbers,
            starts: vec![0; places.starts()],
            scratch: Buffer::zeros(places.scratch()),
            slots,
            pivots: pivots.map(|(entry, (row, col, _))| (entry, wanted(row, col))).collect(),
            has_pivots: true,
            signs: problem.a.row_idx.iter().map(|&row| -roles.signs[row as usize]).collect(),
            is_factored: false,
            weights: Buffer::reserved(grid.positions()),
            is_weighed: false,
            places,
        }
    }

    #[inline(always)]
    pub fn riccati(&self) -> Riccati<'_, f64> {
        Riccati { places: &self.places, numbers: &self.numbers, starts: &self.starts }
    }

    /// Takes over what changed, and factors if it has to.
    pub fn load(&mut self, problem: &Problem, roles: &StateSpace, changes: Changes) {
        let Self { places, numbers, starts, slots: [of_p, of_a, of_g], .. } = self;
        if changes.p {
            if roles.first_change < problem.p.cols() {
                numbers[places.range(Matrix::Hessian)].fill(0.0);
            }
            write(numbers, of_p, problem.p.values.iter().copied());
            add_costs_of_changes(places, numbers, &problem.p, roles);
            places.finish(Matrix::Hessian, numbers, starts);
        }
        if changes.a {
            write(numbers, of_a, problem.a.values.iter().zip(&self.signs).map(|(value, sign)| value * sign));
            places.finish(Matrix::Dynamics, numbers, starts);
            self.has_pivots = self.pivots.iter().all(|&(entry, wanted)| problem.a.values[entry as usize] == wanted);
        }
        if changes.g {
            write(numbers, of_g, problem.g.values.iter().copied());
            places.finish(Matrix::Rows, numbers, starts);
        }
        if changes.p || changes.a {
            self.is_factored = self.has_pivots
                && with_lanes!(self.isa, on => places.factor(on, numbers, starts, &mut self.scratch, 0.0));
        }
    }

    /// Factors a cost that is not strictly convex, with a proximal term on the inputs.
    pub fn factor_with_weights(&mut self, gradient: &[f64]) {
        let largest = |values: &[f64]| Some(vector::norm(self.isa, values).0).filter(|size| size.is_normal());
        let weight =
            proximal_share::<f64>() * largest(self.riccati().curvatures()).or(largest(gradient)).unwrap_or(1.0);
        let Self { places, numbers, starts, scratch, .. } = self;
        let Grid { shape, stride, horizon, .. } = places.grid;
        for stage in self.weights.chunks_exact_mut(stride).take(horizon) {
            stage[shape.states..shape.variables].fill(weight);
        }
        self.is_weighed =
            self.has_pivots && with_lanes!(self.isa, on => places.factor(on, numbers, starts, scratch, weight));
    }

    pub fn weights(&self) -> &[f64] {
        if self.is_weighed { &self.weights } else { &[] }
    }
}

fn write(numbers: &mut [f64], slots: &[[u32; 2]], entries: impl Iterator<Item = f64>) {
    for (&[own, mirrored], value) in slots.iter().zip(entries) {
        numbers[own as usize] = value;
        numbers[mirrored as usize] = value;
    }
}

fn add_costs_of_changes(places: &Places, numbers: &mut [f64], p: &Sparse, roles: &StateSpace) {
    let grid = &places.grid;
    let terms = |j: usize| terms_of_change(grid, roles.variables[j].index as usize - grid.shape.variables);
    for col in roles.first_change..p.cols() {
        for (row, weight) in p.column(col) {
            for ((i, one), (j, other)) in terms(row).into_iter().flat_map(|one| terms(col).map(|other| (one, other))) {
                let slots = places.slots(Matrix::Hessian, roles.variables[col].stage as usize, i, j);
                let slots = &slots[..if row == col { 1 } else { 2 }];
                slots.iter().for_each(|&slot| numbers[slot] += one * other * weight);
            }
        }
    }
}

/// The change of an input is that input less the state that holds the previous one.
fn terms_of_change(grid: &Grid, input: usize) -> [(usize, f64); 2] {
    [(grid.shape.states + input, 1.0), (grid.shape.states - grid.shape.inputs + input, -1.0)]
}
