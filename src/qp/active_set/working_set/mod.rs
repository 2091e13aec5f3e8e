//! The limits whose multipliers move on a piece, and the factor of their block `S = M_WW + compliances`.

mod multipliers;
mod steps;

use super::meter::{Interruption, Meter};
use super::piece::{Limit, Piece};
use super::staged::StagedProblem;
use super::tuning::*;
use crate::kernels::updatable::Updatable;
use crate::kernels::{Buffer, MAX_LANES, On, Vector, dispatch, empty_list};
use crate::riccati::Grid;
use multipliers::Multipliers;

#[derive(Clone, Copy, Default, PartialEq)]
enum Standing {
    #[default]
    Hole,
    Member,
    /// Its multiplier has come to rest, but it is still in the factor.
    Leaving,
}

#[derive(Clone, Copy, Default)]
struct Row {
    standing: Standing,
    position: u32,
    piece: Piece,
}

pub struct WorkingSet {
    /// In the factor's order. Those past its end are waiting to join.
    rows: Vec<Row>,
    factor: Updatable,
    of_factor: Multipliers,
    capacity: usize,
    members: usize,
    removals: usize,
    is_member: Vec<bool>,
    /// Every position's multiplier; for a row of the factor, as of the last sweep.
    pub multipliers: Buffer,
    /// The changes since the last sweep of the multipliers that have come to rest.
    rested: Vec<(u32, f64)>,
    /// Positions whose multiplier rests at a kink other than zero, or has done so.
    pub saturated: Vec<u32>,
    /// The values between which each position needs no attention. For a member that is all of them.
    pub floor: Buffer,
    pub ceiling: Buffer,
    residuals: Buffer,
    entering: Buffer,
    step: Buffer,
    kept: Vec<u32>,
}

/// What the steps of the working set read and spend.
pub struct Context<'a, 'b, 'c> {
    pub staged: &'a mut StagedProblem,
    pub meter: Meter<'b, 'c>,
}

impl Context<'_, '_, '_> {
    #[inline(always)]
    pub fn limit(&self, position: u32) -> Limit {
        Limit::at(self.staged, self.meter.monitor.problem, position)
    }

    /// Has the first of these response columns at hand; the others fill the lanes if it has to be found.
    #[inline(always)]
    pub fn fetch(&mut self, position: u32, others: impl Iterator<Item = u32>) -> Result<(), Interruption> {
        if self.staged.responses.has(position) {
            Ok(())
        } else {
            self.find(&mut std::iter::once(position).chain(others))
        }
    }

    #[inline(never)]
    fn find(&mut self, wanted: &mut dyn Iterator<Item = u32>) -> Result<(), Interruption> {
        self.meter.spend_on_columns(self.staged.grid().batch_cycles())?;
        self.staged.responses.find(&self.staged.riccati, wanted);
        Ok(())
    }
}

fn capacity_for(limits: usize, grid: &Grid) -> usize {
    (limits.max(grid.horizon * grid.shape.inputs) + 1).min(MOST_MEMBERS)
}

impl WorkingSet {
    /// For so many limits, whose number may later rise to `most_limits`.
    pub fn new(grid: &Grid, limits: usize, most_limits: usize) -> Self {
        let [capacity, most] = [limits, most_limits].map(|limits| capacity_for(limits, grid));
        let factor = Updatable::new(grid.isa, most, capacity);
        Self {
            rows: empty_list(2 * most),
            capacity,
            members: 0,
            removals: 0,
            is_member: vec![false; grid.positions()],
            multipliers: grid.zeros(),
            rested: empty_list(grid.positions()),
            saturated: empty_list(grid.positions()),
            floor: grid.zeros(),
            ceiling: grid.zeros(),
            residuals: Buffer::zeros(most + MAX_LANES),
            entering: factor.vector(),
            step: factor.vector(),
            kept: empty_list(most),
            of_factor: Multipliers::new(&factor.vector()),
            factor,
        }
    }

    /// The memory of the factor and its vectors, with room for this many limits.
    pub fn bytes(grid: &Grid, most_limits: usize) -> f64 {
        const VECTORS: f64 = 40.0;
        let rows = (capacity_for(most_limits, grid) + 2 * MAX_LANES) as f64;
        size_of::<f64>() as f64 * rows * (rows / 2.0 + VECTORS)
    }

    /// The set must be empty.
    pub fn follow_limits(&mut self, grid: &Grid, limits: usize) {
        self.capacity = capacity_for(limits, grid);
    }

    pub fn members(&self) -> usize {
        self.members
    }

    pub fn has_room_for(&self, more: usize) -> bool {
        self.members + more <= self.capacity
    }

    /// Drops the factor, whose matrix has changed.
    pub fn clear(&mut self) {
        self.rows.drain(..).for_each(|row| self.is_member[row.position as usize] = false);
        self.of_factor.clear(0..self.factor.len());
        self.factor.clear();
        (self.members, self.removals) = (0, 0);
    }

    /// Takes `multipliers` as the start of a solve; `loaded` lists those that are not zero. Members that are still on
    /// the same kind of piece keep their place in the factor.
    pub fn begin(&mut self, context: &Context, loaded: &[u32]) -> Result<(), Interruption> {
        if self.removals > MOST_REMOVALS || self.rows.len() != self.factor.len() {
            self.clear();
        }
        self.floor.copy_from_slice(&context.staged.lower);
        self.ceiling.copy_from_slice(&context.staged.upper);
        self.saturated.clear();
        self.rested.clear();
        for (slot, row) in self.rows.iter_mut().enumerate().filter(|(_, row)| row.standing == Standing::Member) {
            let (at, limit) = (row.position as usize, context.limit(row.position));
            let multiplier = limit.admissible(self.multipliers[at]);
            match limit.piece(multiplier, multiplier) {
                Some(piece) if multiplier != 0.0 && piece.compliance == row.piece.compliance => {
                    (row.piece, self.floor[at], self.ceiling[at]) = (piece, f64::NEG_INFINITY, f64::INFINITY);
                    self.multipliers[at] = multiplier;
                    self.of_factor.set(slot, piece, multiplier, multiplier);
                }
                _ => (row.standing, self.is_member[at], self.members) = (Standing::Leaving, false, self.members - 1),
            }
        }
        for &position in loaded {
            if self.is_member[position as usize] {
                continue;
            }
            let limit = context.limit(position);
            let multiplier = limit.admissible(self.multipliers[position as usize]);
            self.multipliers[position as usize] = multiplier;
            if multiplier == 0.0 {
                continue;
            }
            match limit.piece(multiplier, multiplier) {
                Some(_) if !self.has_room_for(1) => return Err(Interruption::OverBudget),
                Some(piece) => self.enlist(position, piece),
                None => self.rest(&limit, position, multiplier),
            }
        }
        Ok(())
    }

    /// Makes a position a member that waits for `refresh_factor`.
    #[inline(always)]
    pub fn enlist(&mut self, position: u32, piece: Piece) {
        let at = position as usize;
        self.rows.push(Row { standing: Standing::Member, position, piece });
        (self.is_member[at], self.floor[at], self.ceiling[at]) = (true, f64::NEG_INFINITY, f64::INFINITY);
        self.members += 1;
    }

    /// Leaves a position that is no member with its multiplier at a kink.
    fn rest(&mut self, limit: &Limit, position: u32, kink: f64) {
        let (at, change) = (position as usize, kink - self.multipliers[position as usize]);
        // A full list only makes the values between two sweeps less exact.
        if change != 0.0 && self.rested.len() < self.rested.capacity() {
            self.rested.push((position, change));
        }
        if kink != 0.0 && self.saturated.len() == self.saturated.capacity() {
            self.saturated.sort_unstable();
            self.saturated.dedup();
        }
        if kink != 0.0 && self.saturated.len() < self.saturated.capacity() {
            self.saturated.push(position);
        }
        (self.multipliers[at], (self.floor[at], self.ceiling[at])) = (kink, limit.values_at(kink));
    }

    fn dismiss(&mut self, context: &Context, slot: usize, kink: f64) {
        let position = self.rows[slot].position;
        (self.rows[slot].standing, self.is_member[position as usize]) = (Standing::Leaving, false);
        self.members -= 1;
        self.rest(&context.limit(position), position, kink);
    }

    fn remove_from_factor(&mut self, slot: usize) {
        self.rows[slot] = Row::default();
        self.of_factor.clear(slot..slot + 1);
        let before = self.factor.len();
        self.factor.remove(slot);
        self.rows.drain(self.factor.len()..before);
        self.removals += 1;
    }

    /// Makes room for one more row of the factor, and keeps the holes few.
    #[inline(always)]
    fn limit_holes(&mut self) {
        let (len, holes) = (self.factor.len(), self.rows.len() - self.members);
        if holes > 0 && (len == self.capacity || (holes >= FEW_HOLES && holes as f64 > MOST_HOLES * len as f64)) {
            self.close_holes();
        }
    }

    fn close_holes(&mut self) {
        let len = self.factor.len();
        self.kept.clear();
        self.kept.extend((0..len as u32).filter(|&slot| self.rows[slot as usize].standing != Standing::Hole));
        self.factor.compact(&self.kept);
        self.of_factor.compact(&self.kept, len);
        self.rows.retain(|row| row.standing != Standing::Hole);
    }

    /// Estimated cycles of `refresh_factor` by updates, and by factoring anew, if `more` were enlisted.
    pub fn refresh_cycles(&self, more: usize) -> [f64; 2] {
        let leaving = self.rows.iter().filter(|row| row.standing == Standing::Leaving).count();
        let (changes, size) = (leaving + self.rows.len() - self.factor.len() + more, self.members + more);
        [UPDATE_SOLVES * changes as f64 * solve_cycles(size.max(self.factor.len())), factor_cycles(size)]
    }

    /// The response columns that the waiting members lack.
    pub fn missing_columns(&self, staged: &StagedProblem) -> usize {
        self.rows[self.factor.len()..].iter().filter(|row| !staged.responses.has(row.position)).count()
    }

    /// Takes those that are leaving out of the factor, and those that wait into it. One that depends on the others
    /// comes to rest instead.
    pub fn refresh_factor(&mut self, context: &mut Context) -> Result<(), Interruption> {
        let [updating, anew] = self.refresh_cycles(0);
        if updating == 0.0 {
            return Ok(());
        }
        context.meter.spend(updating.min(anew))?;
        if anew < updating {
            self.empty_factor();
        }
        for slot in (0..self.factor.len()).rev() {
            if slot < self.factor.len() && self.rows[slot].standing == Standing::Leaving {
                self.remove_from_factor(slot);
            }
        }
        dispatch!(context.staged.grid().isa, self.admit_waiting(context))
    }

    #[inline(always)]
    fn admit_waiting<V: Vector>(&mut self, on: On<V>, context: &mut Context) -> Result<(), Interruption> {
        while self.factor.len() < self.rows.len() {
            self.limit_holes();
            let slot = self.factor.len();
            let Row { position, piece, .. } = self.rows[slot];
            context.fetch(position, self.rows[slot..].iter().map(|row| row.position))?;
            let column = context.staged.responses.column(position);
            let (entering, step) = (self.factor.chunks(on, &mut self.entering), self.factor.chunks(on, &mut self.step));
            self.of_factor.gather(column, entering);
            let diagonal = column[position as usize] + piece.compliance;
            let pivot = diagonal - self.factor.solve(entering, step);
            if pivot > LEAST_PIVOT_SHARE * diagonal {
                let multiplier = self.multipliers[position as usize];
                self.append(on, pivot, diagonal, [multiplier; 2]);
            } else {
                self.dismiss(context, slot, piece.inner_kink());
                self.rows.remove(slot);
            }
        }
        Ok(())
    }

    /// Makes all members wait, in the order of their stages.
    fn empty_factor(&mut self) {
        self.publish();
        self.of_factor.clear(0..self.factor.len());
        self.factor.clear();
        self.rows.retain(|row| row.standing == Standing::Member);
        self.rows.sort_unstable_by_key(|row| row.position);
        self.removals = 0;
    }

    /// Takes the first member that waits into the factor. `step` is the solve with its column; its multiplier is given
    /// as it is now and as it was at the last sweep.
    #[inline(always)]
    fn append<V: Vector>(&mut self, on: On<V>, pivot: f64, diagonal: f64, [multiplier, swept]: [f64; 2]) {
        let slot = self.factor.len();
        let Row { position, piece, .. } = self.rows[slot];
        self.factor.append(self.factor.chunks(on, &mut self.step), pivot);
        self.of_factor.set(slot, piece, multiplier, swept);
        (self.of_factor.positions[slot], self.of_factor.roots[slot]) = (position, diagonal.sqrt());
    }

    /// Writes the members' multipliers out for a sweep. Returns one past the last position that may have one.
    pub fn publish(&mut self) -> usize {
        let mut end = self.saturated.iter().max().map_or(0, |&position| position + 1);
        let ((in_factor, waiting), multipliers) = (self.rows.split_at(self.factor.len()), &mut *self.multipliers);
        for (row, &value) in in_factor.iter().zip(&*self.of_factor.values) {
            if row.standing == Standing::Member {
                (multipliers[row.position as usize], end) = (value, end.max(row.position + 1));
            }
        }
        end = waiting.iter().fold(end, |end, row| end.max(row.position + 1));
        self.of_factor.note_sweep(self.factor.len());
        self.rested.clear();
        end as usize
    }

    /// Notes how far the members' values are from their pieces, and returns the largest distance.
    pub fn measure(&mut self, values: &[f64]) -> f64 {
        let mut largest = 0.0;
        for ((residual, row), &multiplier) in self.residuals.iter_mut().zip(&self.rows).zip(&*self.of_factor.values) {
            let is_member = row.standing == Standing::Member;
            *residual = if is_member { values[row.position as usize] - row.piece.value_at(multiplier) } else { 0.0 };
            largest = if residual.abs() > largest { residual.abs() } else { largest };
        }
        self.residuals[self.factor.len()..][..MAX_LANES].fill(0.0);
        largest
    }
}
