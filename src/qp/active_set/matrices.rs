//! Copies the problem's sparse matrices into the core's dense panels, and holds those with their Riccati factor.

use super::entries::Entries;
use crate::kernels::{Buffer, Isa, MAX_LANES, vector, with_lanes};
use crate::problem::{Changes, Problem, Sparse, StateSpace};
use stageqp_core::factor::proximal_share;
use stageqp_core::riccati::{Grid, Hold, Matrix, Places, Riccati, Shape};

/// Wider vectors are used where their padding adds at most this share to a stage.
const MOST_PADDING: f64 = 0.1;
/// The pages of so many doubles are there from the setup on. Of the rest, stages that share a matrix never need theirs.
const PAGED_DOUBLES: usize = 1 << 21;
/// With no curvature, a proximal weight is that of one this many times the steepest slope. The values then have two more
/// digits, and a linear program's centre still reaches a vertex in a move or two.
const CURVATURE_PER_SLOPE: f64 = 64.0;
/// A proximal weight is a power of two with an exponent that is a multiple of this, so that a new cost seldom moves it.
const WEIGHT_EXPONENT_STEP: f64 = 2.0;

/// The instruction set, unless the user has chosen one, and the cells that go with it.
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
    indices: Vec<u32>,
    scratch: Buffer,
    /// Of `P`, `A` and `G`.
    entries: [Entries; 3],
    /// The entries of `A` that make the equalities explicit, with the values that they must keep.
    pivots: Vec<(u32, f64)>,
    has_pivots: bool,
    /// Whether the factor has yet to follow the matrices or the holds.
    pub is_stale: bool,
    pub is_factored: bool,
    /// That of a proximal term which the factor holds instead, or zero; and the same by positions.
    pub weight: f64,
    pub weights: Buffer,
}

impl Matrices {
    pub fn new(problem: &Problem, roles: &StateSpace, isa: Isa, grid: Grid) -> Self {
        let StateSpace { variables, equalities, inequalities, first_change, .. } = roles;
        let couplings = problem.p.entries().filter(|&(row, col, _)| row != col || col >= *first_change);
        let diagonal_stages = couplings.map(|(_, col, _)| variables[col].stage as usize).min().unwrap_or(grid.stages());
        let places = Places::new(grid, diagonal_stages);
        let first_row = grid.shape.variables as u32;
        let is_pivot = |row: usize, col: usize| equalities[row].stage == variables[col].stage;
        let of_p = |row: usize, col: usize| (col < *first_change).then(|| variables[row].index);
        let of_a = |row: usize, col: usize| (!is_pivot(row, col)).then(|| equalities[row].index);
        let of_g = |row: usize, _| Some(inequalities[row].index - first_row);
        let entries = [
            Entries::new(&places, (Matrix::Hessian, &problem.p), variables, &of_p, &|_| 1.0),
            Entries::new(&places, (Matrix::Dynamics, &problem.a), variables, &of_a, &|row| -roles.signs[row]),
            Entries::new(&places, (Matrix::Rows, &problem.g), variables, &of_g, &|_| 1.0),
        ];
        let mut numbers = Buffer::paged_up_to(places.numbers() + 1, places.numbers().min(PAGED_DOUBLES));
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
            indices: vec![0; places.indices()],
            scratch: Buffer::zeros(places.scratch()),
            entries,
            pivots: pivots.map(|(entry, (row, col, _))| (entry, wanted(row, col))).collect(),
            has_pivots: true,
            is_stale: true,
            is_factored: false,
            weight: 0.0,
            weights: Buffer::reserved(grid.cells() + MAX_LANES),
            places,
        }
    }

    #[inline(always)]
    pub fn riccati(&self) -> Riccati<'_, f64> {
        Riccati { places: &self.places, numbers: &self.numbers, indices: &self.indices }
    }

    pub fn hold(&mut self, stage: usize, input: usize, hold: Hold) {
        self.is_stale |= self.places.hold(&mut self.indices, stage, input, hold);
    }

    /// Takes over what changed, and factors if it has to.
    pub fn load(&mut self, problem: &Problem, roles: &StateSpace, changes: Changes) {
        let Self { places, numbers, indices, entries, scratch, .. } = self;
        let given = [(changes.p, &problem.p), (changes.a, &problem.a), (changes.g, &problem.g)];
        for (entries, (_, given)) in entries.iter().zip(given).filter(|(_, (has_changed, _))| *has_changed) {
            let adds_changes = entries.matrix == Matrix::Hessian && roles.first_change < problem.p.cols();
            for stage in 0..places.grid.stages() {
                let is_as_before = entries.is_as_before(stage, given);
                if !is_as_before && adds_changes {
                    numbers[places.range(Matrix::Hessian, stage)].fill(0.0);
                    entries.write(places, stage, given, numbers);
                    add_costs_of_changes(places, numbers, given, roles, stage);
                } else if !is_as_before {
                    entries.write(places, stage, given, numbers);
                }
                places.finish(entries.matrix, stage, is_as_before, numbers, indices);
            }
        }
        if changes.a {
            self.has_pivots = self.pivots.iter().all(|&(entry, wanted)| problem.a.values[entry as usize] == wanted);
        }
        with_lanes!(self.isa, on => places.choose_form(on, numbers, indices, scratch));
        if std::mem::take(&mut self.is_stale) {
            self.is_factored = self.factor(0.0);
        }
    }

    fn factor(&mut self, weight: f64) -> bool {
        let Self { places, numbers, indices, scratch, .. } = self;
        let is_factored =
            self.has_pivots && with_lanes!(self.isa, on => places.factor(on, numbers, indices, scratch, weight));
        self.weight = if is_factored { weight } else { 0.0 };
        is_factored
    }

    /// That of a proximal term on the inputs, for a cost that is not strictly convex.
    pub fn weight_for(&self, gradient: &[f64]) -> f64 {
        let largest = |values: &[f64]| vector::norm(self.isa, values).0;
        let curvature =
            (0..self.places.grid.stages()).map(|stage| largest(self.riccati().curvatures(stage))).fold(0.0, f64::max);
        let size = [curvature, CURVATURE_PER_SLOPE * largest(gradient)]
            .into_iter()
            .find(|size| size.is_normal())
            .unwrap_or(CURVATURE_PER_SLOPE);
        proximal_share::<f64>() * ((size.log2() / WEIGHT_EXPONENT_STEP).round() * WEIGHT_EXPONENT_STEP).exp2()
    }

    /// Returns whether there is a factor with this weight, on the first so many positions.
    pub fn factor_with_weight(&mut self, weight: f64, free: usize) -> bool {
        self.weights.fill(0.0);
        self.weights[..free].fill(weight);
        self.factor(weight)
    }
}

fn add_costs_of_changes(places: &Places, numbers: &mut [f64], p: &Sparse, roles: &StateSpace, stage: usize) {
    let grid = &places.grid;
    let terms = |j: usize| terms_of_change(grid, roles.variables[j].index as usize - grid.shape.variables);
    for col in (roles.first_change..p.cols()).skip(stage * grid.shape.inputs).take(grid.shape.inputs) {
        for (row, weight) in p.column(col) {
            for ((i, one), (j, other)) in terms(row).into_iter().flat_map(|one| terms(col).map(|other| (one, other))) {
                let slots = places.slots(Matrix::Hessian, stage, i, j);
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
