//! The limits as the method and the check see them, and the inputs that they hold.

use super::listing::{Listed, Listing, Source, gather};
use super::matrices::Matrices;
use super::owned::Owned;
use crate::kernels::{On, Vector, dispatch, empty_list};
use crate::problem::Problem;
use stageqp_core::active_set::factor_cycles;
use stageqp_core::riccati::{Grid, Hold, Positions, Support, Trajectory};

pub struct StagedLimits {
    pub by_cells: Owned,
    /// By checked positions.
    pub by_positions: Owned,
    pub list: Listing,
    /// Room for the next.
    spare: Listed,
    pub has_penalties: bool,
    /// The first stage's cells of the channels, and of those that the present limits need.
    channels: Vec<u32>,
    needed: Vec<u32>,
    count: Option<usize>,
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
            spare: Listed::new(grid),
            has_penalties: false,
            channels: empty_list(grid.stride),
            needed: empty_list(grid.stride),
            count: None,
            has_changes_of_input,
            wanted: vec![Hold::FREE; grid.horizon * grid.shape.inputs],
            has_wanted: false,
            has_waiting_holds: false,
        }
    }

    pub fn positions(&self) -> Positions<'_> {
        self.list.positions()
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
        (0..self.positions().cells.len() as u32).filter(|&position| self.by_positions.is_limited(position as usize))
    }

    /// Their number, which only cold solves ask for.
    pub fn count(&mut self) -> usize {
        let count = self.count.unwrap_or_else(|| self.limited().count());
        *self.count.insert(count)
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
        self.count = None;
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
        self.list.gather(&grid, &self.by_cells.lower, &mut self.by_positions.lower);
        self.list.gather(&grid, &self.by_cells.upper, &mut self.by_positions.upper);
        Followed { positions: has_new_positions, held_values }
    }

    /// Returns whether it differs.
    fn renew_list(&mut self, problem: &Problem, matrices: &Matrices) -> bool {
        let mut next = std::mem::take(&mut self.spare);
        let Self { by_cells, channels, has_changes_of_input, has_penalties, .. } = self;
        let source = Source {
            riccati: matrices.riccati(),
            limits: by_cells,
            channels,
            has_changes_of_input: *has_changes_of_input,
            soft: has_penalties.then_some(problem),
        };
        source.write(&mut next);
        let differs = self.list.adopt(&mut next, &matrices.places.grid);
        self.spare = next;
        if differs {
            gather(&self.list.listed.cells, &self.by_cells.owners, &mut self.by_positions.owners);
        }
        differs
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

    fn wanted_hold(&self, problem: &Problem, grid: &Grid, stage: usize, input: usize) -> Hold {
        let holds = |hold: Hold| {
            let cell = stage * grid.stride + hold.cell(grid.shape, input);
            self.by_cells.lower[cell] == self.by_cells.upper[cell]
                && self.by_cells.is_hard(self.has_penalties.then_some(problem), cell)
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
}
