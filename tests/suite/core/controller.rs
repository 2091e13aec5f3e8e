//! A linear controller on the core: what flash would hold, and what RAM would.

use super::penalties;
use crate::support::control::Ocp;
use stageqp_core::active_set::{ActiveSet, Ending, Patience, Task};
use stageqp_core::columns::{Cache, Columns, Table};
use stageqp_core::kernels::{On, Scalar};
use stageqp_core::limit::{Limits, Penalty};
use stageqp_core::memory::Arena;
use stageqp_core::real::Real;
use stageqp_core::riccati::{Grid, Matrix, Places, Riccati, Sweeps, Trajectory};
use stageqp_core::rule::Tolerance;
use stageqp_core::work::Counter;

/// Fewer than most plants have limits, so that columns are evicted.
const CACHED_COLUMNS: usize = 24;

/// The table holds the first stages' inputs alone.
pub struct Flash<R> {
    pub places: Places,
    numbers: Vec<R>,
    starts: Vec<u32>,
    slots: Vec<u32>,
    columns: Vec<R>,
    lower: Vec<R>,
    upper: Vec<R>,
    /// Of a stage's positions.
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
        let places = Places::new(grid, changes == 0);
        let (mut numbers, mut starts) = (vec![R::ZERO; places.numbers()], vec![0; places.starts()]);
        for stage in 0..=horizon {
            for (matrix, row, column, value) in entries(ocp, &grid, stage == horizon) {
                let slots = places.slots(matrix, stage, row, column);
                let sum = numbers[slots[0]] + R::of(value);
                slots.into_iter().for_each(|slot| numbers[slot] = sum);
            }
        }
        for matrix in [Matrix::Hessian, Matrix::Dynamics, Matrix::Rows] {
            places.finish(matrix, &mut numbers, &mut starts);
        }
        assert!(places.factor(
            On::<Scalar<R>>::NEW,
            &mut numbers,
            &starts,
            &mut vec![R::ZERO; places.scratch()],
            R::ZERO
        ));

        let [mut lower, mut upper] = [-R::INFINITY, R::INFINITY].map(|free| vec![free; grid.positions()]);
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
        let (slots, columns) = (Vec::new(), Vec::new());
        Self { places, numbers, starts, slots, columns, lower, upper, penalties: of_stage }.with_table()
    }

    fn with_table(self) -> Self {
        let grid = self.places.grid;
        let inputs = |stage| (grid.shape.states..grid.shape.variables).map(move |i| grid.position(stage, i as u32));
        let tabled: Vec<u32> = (0..grid.horizon.min(3) as u32).flat_map(inputs).collect();
        let (mut slots, mut columns) = (vec![0; grid.positions()], vec![R::ZERO; tabled.len() * grid.positions()]);
        let mut block = Ram::<R>::block(&grid);
        let trajectory = &mut Ram::new(&grid, &mut block).trajectory;
        let factor = &mut Sweeps { on: On::<Scalar<R>>::NEW, riccati: self.riccati(), trajectory };
        Table::fill(factor, &grid.outline(), &tabled, &mut slots, &mut columns);
        Self { slots, columns, ..self }
    }

    pub fn riccati(&self) -> Riccati<'_, R> {
        Riccati { places: &self.places, numbers: &self.numbers, starts: &self.starts }
    }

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
    pub fn block(grid: &Grid) -> Vec<u8> {
        vec![0xff; Arena::size_for(align_of::<R>(), |arena| Ram::<R>::within(grid, arena))]
    }

    pub fn new(grid: &Grid, block: &'m mut [u8]) -> Self {
        Self::within(grid, &mut Arena::new(block, align_of::<R>()))
    }

    fn within(grid: &Grid, arena: &mut Arena<'m>) -> Self {
        Self {
            method: ActiveSet::new(&grid.outline(), grid.positions(), grid.positions(), arena),
            trajectory: Trajectory::new(grid, arena),
            cache: Cache::new(grid.positions(), CACHED_COLUMNS, arena),
            room: arena.reserved(CACHED_COLUMNS * grid.positions(), 0),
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
        trajectory.prepare(on, flash.riccati(), true);
        let factor = &mut Sweeps { on, riccati: flash.riccati(), trajectory };
        let columns = Columns { table: Table { slots: &flash.slots, columns: &flash.columns }, cache, room };
        let tolerance = Tolerance { eps_abs: R::of(epsilon), eps_rel: R::ZERO };
        flash.with_limits(|limits| {
            method.solve(
                on,
                Task { factor, columns, limits, weights: &[], tolerance, resumes: false },
                Patience::ENDLESS,
                counter,
            )
        })
    }
}
