//! A linear controller on the core: what flash would hold, and what RAM would.

use super::penalties;
use crate::support::control::Ocp;
use stageqp_core::active_set::{ActiveSet, Ending, Patience, Task};
use stageqp_core::columns::{Cache, Columns, Table};
use stageqp_core::factor::{Outline, USUAL_MOST_MEMBERS};
use stageqp_core::kernels::{On, Scalar};
use stageqp_core::limit::{Limits, Penalty};
use stageqp_core::memory::Arena;
use stageqp_core::real::Real;
use stageqp_core::riccati::{Grid, Matrix, Places, Positions, Riccati, Sweeps, Trajectory, runs};
use stageqp_core::rule::Tolerance;
use stageqp_core::work::Counter;

/// Fewer than most plants have limits, so that columns are evicted.
const CACHED_COLUMNS: usize = 24;

/// The table holds the first stages' inputs alone.
pub struct Flash<R> {
    pub places: Places,
    numbers: Vec<R>,
    indices: Vec<u32>,
    /// The cell of each position, and the reverse.
    cells: Vec<u32>,
    of_cells: Vec<u32>,
    runs: Vec<[u32; 2]>,
    slots: Vec<u32>,
    columns: Vec<R>,
    /// By cells, and by positions.
    lower: Vec<R>,
    upper: Vec<R>,
    bounds: [Vec<R>; 2],
    /// Of a stage's cells.
    penalties: Vec<[Penalty<R>; 2]>,
}

/// A stage's states and rows begin or end with the previous inputs and their changes, if the plant limits those.
fn entries(ocp: &Ocp, grid: &Grid, is_last: bool) -> Vec<(Matrix, usize, usize, f64)> {
    let (nx, states) = (ocp.size.states, grid.shape.states);
    let column = |j: usize| if j < nx { j } else { j - nx + states };
    let weights = ocp.weights.iter().enumerate().take(if is_last { nx } else { usize::MAX });
    let mut entries: Vec<_> = weights.map(|(j, &weight)| (Matrix::Hessian, column(j), column(j), weight)).collect();
    if is_last {
        return entries;
    }
    for (matrix, first, rows) in [(Matrix::Dynamics, 0, &ocp.dynamics), (Matrix::Rows, states - nx, &ocp.rows)] {
        for (i, row) in rows.iter().enumerate() {
            entries.extend(row.iter().enumerate().map(|(j, &value)| (matrix, first + i, column(j), value)));
        }
    }
    for (i, weight) in ocp.changes.iter().flat_map(|changes| (0..ocp.size.inputs).map(|i| (i, changes.0))) {
        let (previous, input) = (nx + i, states + i);
        entries.extend([(Matrix::Dynamics, previous, input, 1.0), (Matrix::Hessian, input, previous, -weight)]);
        entries.extend([input, previous].map(|j| (Matrix::Hessian, j, j, weight)));
        entries.extend([(Matrix::Rows, i, input, 1.0), (Matrix::Rows, i, previous, -1.0)]);
    }
    entries
}

impl<R: Real> Flash<R> {
    pub fn new(ocp: &Ocp) -> Self {
        let (horizon, nx, nu) = (ocp.size.horizon, ocp.size.states, ocp.size.inputs);
        let changes = ocp.changes.as_ref().map_or(0, |_| nu);
        let grid = Grid::new(horizon, nx + changes, nu, changes + ocp.size.constraints, 1);
        let mut places = Places::new(grid, if changes == 0 { grid.stages() } else { 0 });
        let (mut numbers, mut indices) = (vec![R::ZERO; places.numbers()], vec![0; places.indices()]);
        for stage in 0..=horizon {
            for (matrix, row, column, value) in entries(ocp, &grid, stage == horizon) {
                let slots = places.slots(matrix, stage, row, column);
                let sum = numbers[slots[0]] + R::of(value);
                slots.into_iter().for_each(|slot| numbers[slot] = sum);
            }
        }
        for matrix in [Matrix::Hessian, Matrix::Dynamics, Matrix::Rows] {
            (0..=horizon).for_each(|stage| {
                places.finish(matrix, stage, (1..horizon).contains(&stage), &mut numbers, &mut indices)
            });
        }
        assert!(places.factor(
            On::<Scalar<R>>::NEW,
            &mut numbers,
            &indices,
            &mut vec![R::ZERO; places.scratch()],
            R::ZERO
        ));

        let [mut lower, mut upper] = [-R::INFINITY, R::INFINITY].map(|free| vec![free; grid.cells()]);
        let mut of_stage = vec![Default::default(); grid.stride];
        let first_row = grid.shape.variables;
        let mut limited = vec![(0, &ocp.x, 1), (nx + changes, &ocp.u, 0), (first_row + changes, &ocp.h, 0)];
        limited.extend(ocp.changes.iter().map(|changes| (first_row, &changes.1, 0)));
        for (first, limits, first_stage) in limited {
            for i in 0..limits.bounds[0].len() {
                of_stage[first + i] = penalties(limits.penalties);
                for at in (first_stage..first_stage + horizon).map(|stage| stage * grid.stride + first + i) {
                    (lower[at], upper[at]) = (R::of(limits.bounds[0][i]), R::of(limits.bounds[1][i]));
                }
            }
        }
        let is_free = |cell: usize| {
            cell < horizon * grid.stride && (grid.shape.states..first_row).contains(&(cell % grid.stride))
        };
        let mut cells: Vec<u32> = (0..grid.cells())
            .filter(|&cell| is_free(cell) || lower[cell].is_finite() || upper[cell].is_finite())
            .map(|cell| cell as u32)
            .collect();
        cells.sort_by_key(|&cell| (!is_free(cell as usize), cell as usize % grid.stride));
        let mut of_cells = vec![u32::MAX; grid.cells()];
        (0..).zip(&cells).for_each(|(position, &cell)| of_cells[cell as usize] = position);
        let bounds = [&lower, &upper].map(|own| cells.iter().map(|&cell| own[cell as usize]).collect());
        let (slots, columns) = (Vec::new(), Vec::new());
        Self {
            places,
            numbers,
            indices,
            runs: runs(&cells, &grid).collect(),
            cells,
            of_cells,
            slots,
            columns,
            lower,
            upper,
            bounds,
            penalties: of_stage,
        }
        .with_table()
    }

    fn with_table(self) -> Self {
        let grid = self.places.grid;
        let inputs = |stage| (grid.shape.states..grid.shape.variables).map(move |i| grid.cell(stage, i as u32));
        let tabled: Vec<u32> =
            (0..grid.horizon.min(3) as u32).flat_map(inputs).map(|cell| self.of_cells[cell as usize]).collect();
        let (mut slots, mut columns) = (vec![0; grid.cells()], vec![R::ZERO; tabled.len() * grid.cells()]);
        let mut block = Ram::block(&self);
        let trajectory = &mut Ram::new(&self, &mut block).trajectory;
        let factor =
            &mut Sweeps { on: On::<Scalar<R>>::NEW, riccati: self.riccati(), positions: self.positions(), trajectory };
        Table::fill(factor, &self.outline(), &tabled, &mut slots, &mut columns);
        Self { slots, columns, ..self }
    }

    pub fn positions(&self) -> Positions<'_> {
        let grid = self.places.grid;
        Positions {
            cells: &self.cells,
            of_cells: &self.of_cells,
            runs: &self.runs,
            free: grid.horizon * grid.shape.inputs,
            stages_with_rows: grid.stages(),
        }
    }

    pub fn outline(&self) -> Outline<R> {
        self.places.outline([self.cells.len(), self.positions().free], USUAL_MOST_MEMBERS)
    }

    pub fn riccati(&self) -> Riccati<'_, R> {
        Riccati { places: &self.places, numbers: &self.numbers, indices: &self.indices }
    }

    /// By cells.
    pub fn with_limits<T>(&self, body: impl FnOnce(Limits<R>) -> T) -> T {
        let penalties = |position: u32| self.penalties[position as usize % self.penalties.len()];
        body(Limits { lower: &self.lower, upper: &self.upper, penalties: Some(&penalties) })
    }
}

pub struct Ram<'m, R> {
    pub method: ActiveSet<'m, R>,
    pub trajectory: Trajectory<'m, R>,
    pub cache: Cache<'m>,
    room: &'m mut [R],
}

impl<'m, R: Real> Ram<'m, R> {
    /// Exactly as large as the core asks for, and not zero.
    pub fn block(flash: &Flash<R>) -> Vec<u8> {
        vec![0xff; Arena::size_for(align_of::<R>(), |arena| Ram::<R>::within(flash, arena))]
    }

    pub fn new(flash: &Flash<R>, block: &'m mut [u8]) -> Self {
        Self::within(flash, &mut Arena::new(block, align_of::<R>()))
    }

    fn within(flash: &Flash<R>, arena: &mut Arena<'m>) -> Self {
        let grid = &flash.places.grid;
        Self {
            method: ActiveSet::new(&flash.outline(), flash.cells.len(), arena),
            trajectory: Trajectory::new(grid, 0, arena),
            cache: Cache::new(flash.cells.len(), CACHED_COLUMNS, arena),
            room: arena.reserved(CACHED_COLUMNS * flash.cells.len(), 0),
        }
    }

    /// Takes the plant's state and reference, and solves from the method's guess.
    pub fn solve(&mut self, flash: &Flash<R>, ocp: &Ocp, epsilon: f64, counter: &mut Counter<R>) -> Ending {
        let Self { method, trajectory, cache, room } = self;
        let on = On::<Scalar<R>>::NEW;
        let given = ocp.x0.iter().chain(ocp.changes.iter().flat_map(|changes| &changes.2));
        trajectory.offsets.iter_mut().zip(given).for_each(|(offset, &value)| *offset = R::of(value));
        for stage in trajectory.gradient.chunks_exact_mut(flash.places.grid.stride) {
            (0..ocp.size.states).for_each(|i| stage[i] = R::of(-ocp.weights[i] * ocp.x_ref[i]));
        }
        trajectory.prepare(on, flash.riccati(), false, R::ZERO);
        let factor = &mut Sweeps { on, riccati: flash.riccati(), positions: flash.positions(), trajectory };
        let columns = Columns { table: Table { slots: &flash.slots, columns: &flash.columns }, cache, room };
        let tolerance = Tolerance { eps_abs: R::of(epsilon), eps_rel: R::ZERO };
        let penalties =
            |position: u32| flash.penalties[flash.cells[position as usize] as usize % flash.penalties.len()];
        let limits = Limits { lower: &flash.bounds[0], upper: &flash.bounds[1], penalties: Some(&penalties) };
        method.solve(
            on,
            Task { factor, columns, limits, weights: &[], tolerance, resumes: false },
            Patience::ENDLESS,
            counter,
        )
    }
}
