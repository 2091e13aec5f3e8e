//! The limits as the method and the check see them.
//!
//! They are listed by *checked positions*: first the method's own, then those that hold an input, and then the bounds
//! that a held input only repeats.

use super::matrices::Matrices;
use crate::kernels::{Buffer, MAX_LANES, On, Vector, dispatch, empty_list};
use crate::problem::{Bounds, Problem, Side};
use stageqp_core::active_set::factor_cycles;
use stageqp_core::limit::Penalty;
use stageqp_core::riccati::{Grid, Hold, Positions, Support, Trajectory, runs};
use std::ops::Range;

pub const NO_OWNER: u32 = u32::MAX;

/// The user's limits and penalties of an owner, and its index in them.
#[inline(always)]
pub fn bounds_of(problem: &Problem, owner: u32) -> (&Bounds, usize) {
    let owner = owner as usize;
    owner.checked_sub(problem.size.variables).map_or((&problem.variables, owner), |row| (&problem.rows, row))
}

/// Copies these `cells`, as far as both reach.
#[inline(always)]
pub fn gather<T: Copy>(cells: &[u32], by_cells: &[T], out: &mut [T]) {
    out.iter_mut().zip(cells).for_each(|(to, &cell)| *to = by_cells[cell as usize]);
}

/// The limits with their *owners*: the variable, or `n` more than the row.
pub struct Owned {
    pub lower: Buffer,
    pub upper: Buffer,
    pub owners: Vec<u32>,
}

impl Owned {
    pub fn free(len: usize) -> Self {
        let [lower, upper] = [f64::NEG_INFINITY, f64::INFINITY].map(|free| Buffer::filled(len, free));
        Self { lower, upper, owners: vec![NO_OWNER; len] }
    }

    #[inline(always)]
    pub fn is_limited(&self, at: usize) -> bool {
        self.upper[at] < f64::INFINITY || self.lower[at] > f64::NEG_INFINITY
    }

    pub fn penalties(&self, problem: &Problem, at: usize) -> [Penalty<f64>; 2] {
        if self.owners[at] == NO_OWNER {
            return Default::default();
        }
        let (bounds, index) = bounds_of(problem, self.owners[at]);
        Side::BOTH.map(|side| bounds.penalties(index, side)).map(|(l1, l2)| Penalty { l1, l2 })
    }
}

/// The cells of the checked positions. Each of its three parts is whole chunks of any width.
#[derive(Default, PartialEq)]
pub struct Listing {
    pub cells: Vec<u32>,
    pub held: Range<usize>,
    free: usize,
    stages_with_rows: usize,
}

impl Listing {
    fn new(grid: &Grid) -> Self {
        Self { cells: empty_list(Self::most(grid)), ..Self::default() }
    }

    pub fn most(grid: &Grid) -> usize {
        grid.cells() + 3 * MAX_LANES
    }

    fn end_part(&mut self, grid: &Grid) -> usize {
        self.cells.resize(self.cells.len().next_multiple_of(MAX_LANES), grid.idle_cell());
        self.cells.len()
    }
}

pub struct StagedLimits {
    pub by_cells: Owned,
    pub by_positions: Owned,
    pub list: Listing,
    /// Room for the next, and the method's position of each cell.
    spare: Listing,
    positions_of_cells: Vec<u32>,
    runs: Vec<[u32; 3]>,
    pub has_penalties: bool,
    /// The first stage's cells of the channels, and of those that the present limits need.
    channels: Vec<u32>,
    needed: Vec<u32>,
    has_changes_of_input: bool,
    /// What the limits last made of each input, whether or not the factor holds it.
    wanted: Vec<Hold>,
    has_wanted: bool,
    /// Whether the factor has yet to hold an input that is fixed.
    pub has_waiting_holds: bool,
}

/// What new limits have changed beside themselves.
#[derive(Clone, Copy, Default)]
pub struct Followed {
    pub positions: bool,
    pub held_values: bool,
}

impl StagedLimits {
    pub fn new(grid: &Grid, has_changes_of_input: bool) -> Self {
        Self {
            by_cells: Owned::free(grid.cells()),
            by_positions: Owned::free(Listing::most(grid)),
            list: Listing::new(grid),
            spare: Listing::new(grid),
            positions_of_cells: vec![u32::MAX; grid.cells()],
            runs: empty_list(Listing::most(grid)),
            has_penalties: false,
            channels: empty_list(grid.stride),
            needed: empty_list(grid.stride),
            has_changes_of_input,
            wanted: vec![Hold::FREE; grid.horizon * grid.shape.inputs],
            has_wanted: false,
            has_waiting_holds: false,
        }
    }

    pub fn positions(&self) -> Positions<'_> {
        let Listing { ref cells, ref held, free, stages_with_rows } = self.list;
        Positions {
            cells: &cells[..held.start],
            of_cells: &self.positions_of_cells,
            runs: &self.runs,
            free,
            stages_with_rows,
        }
    }

    /// The chunks of a stage that have a channel.
    pub fn support(&self, grid: &Grid) -> Support {
        self.channels.iter().fold(Support::NONE, |support, &cell| support.with(cell as usize / grid.lanes))
    }

    /// Whether a fresh solver would have the same channels and holds.
    pub fn is_as_fresh(&self) -> bool {
        !self.has_waiting_holds && self.channels.len() == self.needed.len()
    }

    /// The positions that have a limit.
    pub fn limited(&self) -> impl Iterator<Item = u32> {
        (0..self.list.held.start as u32).filter(|&position| self.by_positions.is_limited(position as usize))
    }

    /// Follows `by_cells`. Unless it has to be `as_fresh`, it keeps a channel that has lost its limits, and with that the
    /// response columns.
    pub fn follow(
        &mut self,
        problem: &Problem,
        matrices: &mut Matrices,
        trajectory: &mut Trajectory<f64>,
        as_fresh: bool,
    ) -> Followed {
        let grid = matrices.places.grid;
        let may_hold = dispatch!(matrices.isa, self.list_needed(&grid));
        let lacks_one = || self.needed.iter().any(|cell| self.channels.binary_search(cell).is_err());
        let has_new_channels = self.needed != self.channels && (as_fresh || lacks_one());
        if has_new_channels {
            self.channels.clone_from(&self.needed);
        }
        let had_holds = matrices.places.has_holds();
        let held_values = (may_hold || self.has_wanted) && self.follow_holds(problem, matrices, trajectory, as_fresh);
        let may_differ = has_new_channels || had_holds || matrices.places.has_holds();
        let has_new_positions = may_differ && self.renew_list(problem, matrices);
        if has_new_positions {
            trajectory.follow_positions();
        }
        gather(&self.list.cells, &self.by_cells.lower, &mut self.by_positions.lower);
        gather(&self.list.cells, &self.by_cells.upper, &mut self.by_positions.upper);
        Followed { positions: has_new_positions, held_values }
    }

    /// Returns whether it differs.
    fn renew_list(&mut self, problem: &Problem, matrices: &Matrices) -> bool {
        let mut list = std::mem::take(&mut self.spare);
        self.write_list(problem, matrices, &mut list);
        let differs = list != self.list;
        self.spare = std::mem::replace(&mut self.list, list);
        if differs {
            self.positions_of_cells.fill(u32::MAX);
            for (position, &cell) in (0..).zip(&self.list.cells[..self.list.held.start]) {
                self.positions_of_cells[cell as usize] = position;
            }
            self.runs.clear();
            self.runs.extend(runs(&self.list.cells[..self.list.held.start], &matrices.places.grid));
            gather(&self.list.cells, &self.by_cells.owners, &mut self.by_positions.owners);
        }
        differs
    }

    /// A channel is listed whole, so that its limits can move along the horizon and keep their response columns. But
    /// where an input is held, the inputs and rows are listed only if they have a limit.
    fn write_list(&self, problem: &Problem, matrices: &Matrices, list: &mut Listing) {
        let riccati = matrices.riccati();
        let grid @ &Grid { shape, stride, horizon, .. } = riccati.grid();
        let hold = |stage: usize, input: usize| Hold(riccati.holds(stage)[input]);
        let inputs = || (0..shape.inputs).flat_map(|input| (0..horizon).map(move |stage| (stage, input)));
        let cell = |stage: usize, input: usize, hold: Hold| (stage * stride + hold.cell(shape, input)) as u32;
        let bounded = |is_repeated: bool| {
            let tied = inputs().filter(move |&(stage, input)| {
                hold(stage, input) == Hold::TIED && self.is_repeated(problem, grid, stage, input) == is_repeated
            });
            tied.map(|(stage, input)| cell(stage, input, Hold::FIXED))
                .filter(|&cell| self.by_cells.is_limited(cell as usize))
        };
        let Listing { cells, .. } = list;
        cells.clear();
        cells.extend(
            inputs()
                .filter(|&(stage, input)| hold(stage, input) == Hold::FREE)
                .map(|(stage, input)| cell(stage, input, Hold::FREE)),
        );
        list.free = cells.len();
        cells.extend(bounded(false));
        for &state in self.channels.iter().take_while(|&&own| (own as usize) < shape.states) {
            cells.extend((0..=horizon as u32).map(|stage| stage * stride as u32 + state));
        }
        let first_row = cells.len();
        let rows = || self.channels.iter().map(|&own| own as usize).filter(|&own| own >= shape.first_row);
        let is_owned = |cell: usize| self.by_cells.owners[cell] != NO_OWNER;
        let is_listed = |stage: usize, row: usize| {
            let holds = riccati.holds(stage);
            let is_free = holds.iter().all(|&hold| Hold(hold) == Hold::FREE);
            let is_tie = holds.get(row - shape.first_row) == Some(&Hold::TIED.0);
            is_owned(stage * stride + row) && (is_free || (!is_tie && self.by_cells.is_limited(stage * stride + row)))
        };
        // Terminal rows of another number are other rows, which a shift must leave alone.
        let has_same_rows = (shape.first_row + self.changes(grid)..stride)
            .all(|row| is_owned(horizon * stride + row) == is_owned((horizon - 1) * stride + row));
        let together = horizon + usize::from(has_same_rows);
        for stages in [together..horizon + 1, 0..together] {
            for row in rows() {
                cells.extend(
                    stages.clone().filter(|&stage| is_listed(stage, row)).map(|stage| (stage * stride + row) as u32),
                );
            }
        }
        let last_row = cells[first_row..].iter().max().map_or(0, |&last| last as usize / stride + 1);
        list.stages_with_rows = if self.has_changes_of_input { grid.stages() } else { last_row };
        list.held.start = list.end_part(grid);
        let held = inputs().filter(|&(stage, input)| hold(stage, input) != Hold::FREE);
        list.cells.extend(held.map(|(stage, input)| cell(stage, input, hold(stage, input))));
        list.held.end = list.end_part(grid);
        list.cells.extend(bounded(true));
        list.end_part(grid);
    }

    fn changes(&self, grid: &Grid) -> usize {
        if self.has_changes_of_input { grid.shape.inputs } else { 0 }
    }

    /// Returns whether the limits of any input or row are equal.
    #[inline(always)]
    fn list_needed<V: Vector>(&mut self, _: On<V>, grid: &Grid) -> bool {
        let [lower, upper] = V::views([&self.by_cells.lower, &self.by_cells.upper]);
        let shape = grid.shape;
        let infinite = V::splat(f64::INFINITY);
        let mut fixed = 0;
        self.needed.clear();
        for chunk in 0..grid.stride / V::W {
            let [mut nearest, mut narrowest] = [infinite; 2];
            for i in (chunk..lower.len()).step_by(grid.stride / V::W) {
                nearest = nearest.min(upper[i].min(-lower[i]));
                narrowest = narrowest.min(upper[i] - lower[i]);
            }
            if chunk >= shape.first_input_chunk {
                fixed |= !V::zero().less_bits(narrowest) & V::ALL_BITS;
            }
            let limited = nearest.less_bits(infinite);
            let is_needed =
                |cell: &usize| limited >> (cell % V::W) & 1 == 1 || (shape.states..shape.variables).contains(cell);
            self.needed.extend((chunk * V::W..(chunk + 1) * V::W).filter(is_needed).map(|cell| cell as u32));
        }
        fixed != 0
    }

    fn is_hard(&self, problem: &Problem, cell: usize) -> bool {
        !self.has_penalties || self.by_cells.penalties(problem, cell) == [Penalty::default(); 2]
    }

    fn wanted_hold(&self, problem: &Problem, grid: &Grid, stage: usize, input: usize) -> Hold {
        let holds = |hold: Hold| {
            let cell = stage * grid.stride + hold.cell(grid.shape, input);
            self.by_cells.lower[cell] == self.by_cells.upper[cell] && self.is_hard(problem, cell)
        };
        if holds(Hold::FIXED) {
            Hold::FIXED
        } else if self.has_changes_of_input && holds(Hold::TIED) {
            Hold::TIED
        } else {
            Hold::FREE
        }
    }

    /// Returns whether any held input has a new value.
    ///
    /// A new pattern of holds costs a factorisation and all response columns. One that moves on with every step, like a
    /// gait, may be cheaper as limits. So an input that has become fixed waits until the pattern has stayed for a solve.
    fn follow_holds(
        &mut self,
        problem: &Problem,
        matrices: &mut Matrices,
        trajectory: &mut Trajectory<f64>,
        as_fresh: bool,
    ) -> bool {
        let grid = matrices.places.grid;
        let inputs = grid.shape.inputs;
        let mut has_stayed = true;
        let mut waiting = 0;
        for stage in 0..grid.horizon {
            for (input, &held) in matrices.riccati().holds(stage).iter().enumerate() {
                let wanted = self.wanted_hold(problem, &grid, stage, input);
                has_stayed &= std::mem::replace(&mut self.wanted[stage * inputs + input], wanted) == wanted;
                waiting += usize::from(wanted != Hold::FREE && wanted != Hold(held));
            }
        }
        let adopts = as_fresh
            || has_stayed
            || matrices.is_stale
            || factor_cycles::<f64>(waiting) > matrices.places.factor_cycles();
        self.has_waiting_holds = waiting > 0 && !adopts;
        self.has_wanted = self.wanted.iter().any(|&hold| hold != Hold::FREE);
        let mut has_new_values = false;
        for (stage, wanted) in self.wanted.chunks_exact(inputs).enumerate() {
            for (input, &wanted) in wanted.iter().enumerate() {
                let is_held =
                    wanted != Hold::FREE && (adopts || wanted == Hold(matrices.riccati().holds(stage)[input]));
                let cell = stage * grid.stride + wanted.cell(grid.shape, input);
                let (hold, value) = if is_held { (wanted, self.by_cells.lower[cell]) } else { (Hold::FREE, 0.0) };
                matrices.hold(stage, input, hold);
                has_new_values |= trajectory.hold_at(&grid, stage, input, value);
            }
        }
        has_new_values
    }

    /// Whether a tied input stays as it was, and the stage before has bounds that are as tight.
    fn is_repeated(&self, problem: &Problem, grid: &Grid, stage: usize, input: usize) -> bool {
        let Owned { lower, upper, .. } = &self.by_cells;
        let [own, change] = [Hold::FIXED, Hold::TIED].map(|by| stage * grid.stride + by.cell(grid.shape, input));
        let is_implied =
            |before: usize| lower[own] <= lower[before] && upper[own] >= upper[before] && self.is_hard(problem, before);
        lower[change] == 0.0 && own.checked_sub(grid.stride).is_some_and(is_implied)
    }
}
