//! Which cells have their limits checked, and in what order.
//!
//! The *checked positions* are the method's own, then those that hold an input, and then the bounds that a held input
//! only repeats. Each of the three parts is whole chunks of any width.

use super::owned::Owned;
use crate::kernels::{MAX_LANES, empty_list};
use crate::problem::Problem;
use stageqp_core::riccati::{Grid, Hold, Positions, Riccati, runs};
use std::ops::Range;

#[derive(Default, PartialEq)]
pub struct Listed {
    pub cells: Vec<u32>,
    pub held: Range<usize>,
    free: usize,
    stages_with_rows: usize,
}

impl Listed {
    pub fn new(grid: &Grid) -> Self {
        Self { cells: empty_list(Listing::most(grid)), ..Self::default() }
    }

    fn end_part(&mut self, grid: &Grid) -> usize {
        self.cells.resize(self.cells.len().next_multiple_of(MAX_LANES), grid.idle_cell());
        self.cells.len()
    }
}

/// That with what the core needs to find its way in it.
pub struct Listing {
    pub listed: Listed,
    positions_of_cells: Vec<u32>,
    runs: Vec<[u32; 2]>,
    /// The first stage's cell for each position that holds an input.
    pub held_channels: Vec<u32>,
}

impl Listing {
    pub fn new(grid: &Grid) -> Self {
        Self {
            listed: Listed::new(grid),
            positions_of_cells: vec![u32::MAX; grid.cells()],
            runs: empty_list(grid.cells()),
            held_channels: empty_list(grid.horizon * grid.shape.inputs + MAX_LANES),
        }
    }

    pub fn most(grid: &Grid) -> usize {
        grid.cells() + 3 * MAX_LANES
    }

    #[inline(always)]
    pub fn positions(&self) -> Positions<'_> {
        let Listed { ref cells, ref held, free, stages_with_rows } = self.listed;
        Positions {
            cells: &cells[..held.start],
            of_cells: &self.positions_of_cells,
            runs: &self.runs,
            free,
            stages_with_rows,
        }
    }

    /// Swaps in the `next`, and returns true, if it differs.
    pub fn adopt(&mut self, next: &mut Listed, grid: &Grid) -> bool {
        if *next == self.listed {
            return false;
        }
        std::mem::swap(&mut self.listed, next);
        next.cells.iter().for_each(|&cell| self.positions_of_cells[cell as usize] = u32::MAX);
        let cells = &self.listed.cells[..self.listed.held.start];
        (0..).zip(cells).for_each(|(position, &cell)| self.positions_of_cells[cell as usize] = position);
        self.runs.clear();
        self.runs.extend(runs(cells, grid));
        let stride = grid.stride as u32;
        self.held_channels.clear();
        self.held_channels.extend(self.listed.cells[self.listed.held.clone()].iter().map(|cell| cell % stride));
        true
    }

    /// Copies from cells to all checked positions.
    #[inline]
    pub fn gather(&self, grid: &Grid, by_cells: &[f64], out: &mut [f64]) {
        let first_held = self.listed.held.start;
        self.positions().gather(grid, by_cells, out);
        gather(&self.listed.cells[first_held..], by_cells, &mut out[first_held..]);
    }
}

/// Copies these `cells`, as far as both reach.
#[inline(always)]
pub fn gather<T: Copy>(cells: &[u32], by_cells: &[T], out: &mut [T]) {
    out.iter_mut().zip(cells).for_each(|(to, &cell)| *to = by_cells[cell as usize]);
}

/// What a list is made from.
pub struct Source<'a> {
    pub riccati: Riccati<'a, f64>,
    /// By cells.
    pub limits: &'a Owned,
    /// The problem, if it has any penalty.
    pub soft: Option<&'a Problem>,
    /// The first stage's cells of those that may have a limit.
    pub channels: &'a [u32],
    pub has_changes_of_input: bool,
}

impl Source<'_> {
    /// A channel is listed whole, so that its limits can move along the horizon and keep their response columns. But
    /// where an input is held, the inputs and rows are listed only if they have a limit.
    pub fn write(&self, list: &mut Listed) {
        let grid = self.riccati.grid();
        let has_bounds = |cell: usize| self.limits.is_limited(cell);
        list.cells.clear();
        self.add_inputs(list, |hold, cell| (hold == Hold::FREE).then_some(cell));
        list.free = list.cells.len();
        self.add_inputs(list, |hold, cell| {
            (hold == Hold::TIED && has_bounds(cell) && !self.is_repeated(cell)).then_some(cell)
        });
        for &state in self.channels.iter().take_while(|&&own| (own as usize) < grid.shape.states) {
            list.cells.extend((0..grid.stages() as u32).map(|stage| grid.cell(stage, state)));
        }
        self.add_rows(list);
        if list.cells.is_empty() {
            // With all inputs held and no other limit, a column still needs a length.
            list.cells.push(grid.idle_cell());
        }
        list.held.start = list.end_part(grid);
        self.add_inputs(list, |hold, cell| {
            (hold != Hold::FREE).then(|| cell - grid.shape.states + hold.cell(grid.shape, 0))
        });
        list.held.end = list.end_part(grid);
        self.add_inputs(list, |hold, cell| {
            (hold == Hold::TIED && has_bounds(cell) && self.is_repeated(cell)).then_some(cell)
        });
        list.end_part(grid);
    }

    /// Adds the cell that `pick` gives for each input's hold and its own cell.
    #[inline(always)]
    fn add_inputs(&self, list: &mut Listed, pick: impl Fn(Hold, usize) -> Option<usize>) {
        let Grid { shape, stride, horizon, .. } = *self.riccati.grid();
        for input in 0..shape.inputs {
            for stage in 0..horizon {
                let hold = Hold(self.riccati.holds(stage)[input]);
                list.cells.extend(pick(hold, stage * stride + shape.states + input).map(|cell| cell as u32));
            }
        }
    }

    fn add_rows(&self, list: &mut Listed) {
        let grid @ &Grid { shape, stride, horizon, .. } = self.riccati.grid();
        let first = list.cells.len();
        let is_listed = |stage: usize, row: usize| {
            let (holds, cell) = (self.riccati.holds(stage), stage * stride + row);
            let is_tie = holds.get(row - shape.first_row) == Some(&Hold::TIED.0);
            let are_all_free = || holds.iter().all(|&hold| Hold(hold) == Hold::FREE);
            self.limits.has_owner(cell) && !is_tie && (self.limits.is_limited(cell) || are_all_free())
        };
        // Terminal rows of another number are other rows, which a shift must leave alone.
        let first_general = shape.first_row + usize::from(self.has_changes_of_input) * shape.inputs;
        let last_stage = horizon * stride + first_general..grid.cells();
        let has_same_rows =
            last_stage.into_iter().all(|cell| self.limits.has_owner(cell) == self.limits.has_owner(cell - stride));
        let together = horizon + usize::from(has_same_rows);
        for stages in [together..grid.stages(), 0..together] {
            for row in self.channels.iter().map(|&own| own as usize).filter(|&own| own >= shape.first_row) {
                let listed = stages.clone().filter(|&stage| is_listed(stage, row));
                list.cells.extend(listed.map(|stage| (stage * stride + row) as u32));
            }
        }
        let with_limits = list.cells[first..].iter().max().map_or(0, |&last| last as usize / stride + 1);
        list.stages_with_rows = if self.has_changes_of_input { grid.stages() } else { with_limits };
    }

    /// Whether the tied input in this cell stays as it was, and the stage before has hard bounds that are as tight.
    fn is_repeated(&self, cell: usize) -> bool {
        let Grid { shape, stride, .. } = *self.riccati.grid();
        let Owned { lower, upper, .. } = self.limits;
        let is_implied = |before: usize| {
            lower[cell] <= lower[before] && upper[cell] >= upper[before] && self.limits.is_hard(self.soft, before)
        };
        lower[cell - shape.states + shape.first_row] == 0.0 && cell.checked_sub(stride).is_some_and(is_implied)
    }
}
