//! The limits whose multipliers move on a piece, and the factor of their block `S = M_WW + compliances`.

mod multipliers;
mod ray;
mod row;
mod steps;

use super::context::Context;
use super::meter::Ending;
use super::piece::Piece;
use super::tuning::*;
use crate::columns::Columns;
use crate::factor::Outline;
use crate::kernels::updatable::Updatable;
use crate::kernels::{Lanes, MAX_LANES, On, padded};
use crate::limit::{Limit, Limits};
use crate::memory::{Arena, List};
use crate::real::Real;
use crate::vectorize;
use crate::work::Supervisor;
use multipliers::Multipliers;
use row::{Row, Standing};

pub struct WorkingSet<'m, R> {
    /// In the factor's order. Those past its end are waiting to join.
    rows: List<'m, Row<R>>,
    factor: Updatable<'m, R>,
    of_factor: Multipliers<'m, R>,
    capacity: usize,
    members: usize,
    /// One at the members' positions.
    is_member: &'m mut [u8],
    /// Every position's multiplier; for a row of the factor, as of the last sweep.
    pub multipliers: &'m mut [R],
    /// The multipliers that have come to rest since the last sweep, and by how much each has changed.
    rested: List<'m, u32>,
    rested_by: List<'m, R>,
    /// One past the last position whose multiplier rests at a kink other than zero, or has done so.
    saturated_end: u32,
    /// The values between which each position needs no attention. For a member that is all of them.
    pub floor: &'m mut [R],
    pub ceiling: &'m mut [R],
    pub ray: &'m mut [R],
    residuals: &'m mut [R],
    entering: &'m mut [R],
    step: &'m mut [R],
    kept: List<'m, u32>,
}

fn capacity_for<R>(outline: &Outline<R>, limits: usize) -> usize {
    (limits.max(outline.freedom) + 1).min(MOST_MEMBERS)
}

impl<'m, R: Real> WorkingSet<'m, R> {
    #[inline(always)]
    pub fn new(outline: &Outline<R>, limits: usize, most_limits: usize, arena: &mut Arena<'m>) -> Self {
        let capacity = capacity_for(outline, limits);
        let most = capacity_for(outline, most_limits);
        let slots = padded(most, outline.lanes);
        let [residuals, entering, step] = arena.several_zeros(slots + MAX_LANES);
        Self {
            rows: arena.list(2 * most),
            of_factor: Multipliers::new(slots, arena),
            capacity,
            members: 0,
            is_member: arena.zeros(outline.positions),
            multipliers: arena.zeros(outline.positions),
            rested: arena.list(outline.positions),
            rested_by: arena.list(outline.positions),
            saturated_end: 0,
            floor: arena.unset(outline.positions),
            ceiling: arena.unset(outline.positions),
            ray: arena.unset(outline.positions),
            residuals,
            entering,
            step,
            kept: arena.list(most),
            factor: Updatable::new(outline.lanes, most, capacity, arena),
        }
    }

    /// The set must be empty.
    pub fn follow_limits(&mut self, outline: &Outline<R>, limits: usize) {
        self.capacity = capacity_for(outline, limits);
    }

    pub fn members(&self) -> usize {
        self.members
    }

    pub fn has_room_for(&self, more: usize) -> bool {
        self.members + more <= self.capacity
    }

    /// Drops the members and their factor.
    #[inline]
    pub fn clear(&mut self) {
        if self.rows.is_empty() {
            return;
        }
        self.rows.iter().for_each(|row| self.is_member[row.position as usize] = 0);
        self.rows.clear();
        self.members = 0;
        self.clear_factor();
    }

    #[inline]
    fn clear_factor(&mut self) {
        self.of_factor.clear(0..self.factor.len());
        self.factor.clear();
    }

    /// Takes `multipliers` as the start of a solve; `loaded` lists those that are not zero.
    #[inline(always)]
    pub fn begin(&mut self, limits: &Limits<R>, loaded: &[u32]) -> Result<(), Ending> {
        if self.rows.len() != self.factor.len() {
            self.clear();
        }
        self.floor.copy_from_slice(limits.lower);
        self.ceiling.copy_from_slice(limits.upper);
        self.saturated_end = 0;
        self.forget_rested();
        self.review_members(limits);
        for &position in loaded {
            if self.is_member[position as usize] == 0 {
                self.take_up(&limits.at(position), position)?;
            }
        }
        Ok(())
    }

    /// Members that are still on the same kind of piece keep their place in the factor.
    #[inline(always)]
    fn review_members(&mut self, limits: &Limits<R>) {
        for (slot, row) in self.rows.iter_mut().enumerate().filter(|(_, row)| row.standing == Standing::MEMBER) {
            let at = row.position as usize;
            let limit = limits.at(row.position);
            let multiplier = limit.admissible(self.multipliers[at]);
            match limit.piece(multiplier, multiplier) {
                Some(piece) if multiplier != R::ZERO && piece.compliance == row.piece.compliance => {
                    row.piece = piece;
                    (self.floor[at], self.ceiling[at]) = (-R::INFINITY, R::INFINITY);
                    self.multipliers[at] = multiplier;
                    self.of_factor.set(slot, piece, multiplier, multiplier);
                }
                _ => {
                    row.standing = Standing::LEAVING;
                    self.is_member[at] = 0;
                    self.members -= 1;
                }
            }
        }
    }

    /// Takes the guessed multiplier of a position that is no member.
    #[inline(always)]
    fn take_up(&mut self, limit: &Limit<R>, position: u32) -> Result<(), Ending> {
        let multiplier = limit.admissible(self.multipliers[position as usize]);
        self.multipliers[position as usize] = multiplier;
        match limit.piece(multiplier, multiplier) {
            _ if multiplier == R::ZERO => {}
            Some(_) if !self.has_room_for(1) => return Err(Ending::OverBudget),
            Some(piece) => self.enlist(position, piece),
            None => self.rest(limit, position, multiplier),
        }
        Ok(())
    }

    /// Makes a position a member that waits for `refresh_factor`.
    #[inline(always)]
    pub fn enlist(&mut self, position: u32, piece: Piece<R>) {
        let at = position as usize;
        self.rows.push(Row { standing: Standing::MEMBER, position, piece });
        self.is_member[at] = 1;
        (self.floor[at], self.ceiling[at]) = (-R::INFINITY, R::INFINITY);
        self.members += 1;
    }

    /// Leaves a position that is no member with its multiplier at a kink.
    fn rest(&mut self, limit: &Limit<R>, position: u32, kink: R) {
        let at = position as usize;
        let change = kink - self.multipliers[at];
        // A full list only makes the values between two sweeps less exact.
        if change != R::ZERO && !self.rested.is_full() {
            self.rested.push(position);
            self.rested_by.push(change);
        }
        if kink != R::ZERO {
            self.saturated_end = self.saturated_end.max(position + 1);
        }
        self.multipliers[at] = kink;
        (self.floor[at], self.ceiling[at]) = limit.values_at(kink);
    }

    fn forget_rested(&mut self) {
        self.rested.clear();
        self.rested_by.clear();
    }

    fn dismiss(&mut self, limits: &Limits<R>, slot: usize, kink: R) {
        let row = &mut self.rows[slot];
        let position = row.position;
        row.standing = Standing::LEAVING;
        self.is_member[position as usize] = 0;
        self.members -= 1;
        self.rest(&limits.at(position), position, kink);
    }

    fn remove_from_factor<V: Lanes<Real = R>>(&mut self, on: On<V>, slot: usize) {
        self.rows[slot] = Row::default();
        self.of_factor.clear(slot..slot + 1);
        let before = self.factor.len();
        self.factor.remove(on, slot);
        self.rows.remove(self.factor.len()..before);
    }

    /// Makes room for one more row of the factor, and keeps the holes few.
    #[inline(always)]
    fn limit_holes<V: Lanes<Real = R>>(&mut self, on: On<V>) {
        let len = self.factor.len();
        let holes = self.rows.len() - self.members;
        let are_many = holes >= V::W && R::count(holes) > R::of(MOST_HOLES) * R::count(len);
        if are_many || (holes > 0 && len == self.capacity) {
            self.close_holes(on);
        }
    }

    #[inline(never)]
    fn close_holes<V: Lanes<Real = R>>(&mut self, on: On<V>) {
        let len = self.factor.len();
        self.kept.clear();
        self.kept.extend((0..len as u32).filter(|&slot| self.rows[slot as usize].standing != Standing::HOLE));
        self.factor.compact(on, &self.kept);
        self.of_factor.compact(&self.kept, len);
        self.rows.retain(|row| row.standing != Standing::HOLE);
    }

    /// Estimated cycles of `refresh_factor`, if `more` were enlisted.
    #[inline]
    pub fn refresh_cycles(&self, more: usize) -> R {
        self.update_cycles(more).min(factor_cycles(self.members + more))
    }

    /// The same if it keeps the factor.
    #[inline]
    fn update_cycles(&self, more: usize) -> R {
        let leaving = self.rows.iter().filter(|row| row.standing == Standing::LEAVING).count();
        let changes = leaving + self.rows.len() - self.factor.len() + more;
        R::of(UPDATE_SOLVES) * R::count(changes) * solve_cycles((self.members + more).max(self.factor.len()))
    }

    /// The response columns that the waiting members lack.
    #[inline(always)]
    pub fn missing_columns(&self, columns: &Columns<R>) -> usize {
        self.rows[self.factor.len()..].iter().filter(|row| !columns.has(row.position)).count()
    }

    /// Takes those that are leaving out of the factor, and those that wait into it. One that depends on the others
    /// comes to rest instead.
    #[inline]
    pub fn refresh_factor<V: Lanes<Real = R>>(
        &mut self,
        on: On<V>,
        context: &mut Context<R, impl Supervisor<R>>,
    ) -> Result<(), Ending> {
        let updating = self.update_cycles(0);
        if updating == R::ZERO {
            return Ok(());
        }
        let anew = factor_cycles(self.members);
        context.meter.spend(updating.min(anew))?;
        if anew < updating {
            self.empty_factor();
        }
        for slot in (0..self.factor.len()).rev() {
            if slot < self.factor.len() && self.rows[slot].standing == Standing::LEAVING {
                self.remove_from_factor(on, slot);
            }
        }
        vectorize!(on, self.admit_waiting(context))
    }

    #[inline(always)]
    fn admit_waiting<V: Lanes<Real = R>>(
        &mut self,
        on: On<V>,
        context: &mut Context<R, impl Supervisor<R>>,
    ) -> Result<(), Ending> {
        while self.factor.len() < self.rows.len() {
            self.limit_holes(on);
            let slot = self.factor.len();
            let Row { position, piece, .. } = self.rows[slot];
            context.fetch(position, self.rows[slot..].iter().map(|row| row.position))?;
            let column = context.task.columns.at(position);
            let entering = self.factor.chunks(on, self.entering);
            self.of_factor.gather(column, entering);
            let diagonal = column[position as usize] + piece.compliance;
            let pivot = diagonal - self.factor.solve(entering, self.factor.chunks(on, self.step));
            if pivot > R::losing(DIGITS_LOST_IF_DEPENDENT) * diagonal {
                let multiplier = self.multipliers[position as usize];
                self.append(on, pivot, diagonal, [multiplier; 2]);
            } else {
                self.dismiss(&context.task.limits, slot, piece.inner_kink());
                self.rows.remove(slot..slot + 1);
            }
        }
        Ok(())
    }

    /// Makes all members wait, in the order of their stages.
    fn empty_factor(&mut self) {
        self.publish();
        self.clear_factor();
        self.rows.retain(|row| row.standing == Standing::MEMBER);
        self.rows.sort_unstable_by_key(|row| row.position);
    }

    /// Takes the first member that waits into the factor. `step` is the solve with its column; its multiplier is given
    /// as it is now and as it was at the last sweep.
    #[inline(always)]
    fn append<V: Lanes<Real = R>>(&mut self, on: On<V>, pivot: R, diagonal: R, [multiplier, swept]: [R; 2]) {
        let slot = self.factor.len();
        let Row { position, piece, .. } = self.rows[slot];
        self.factor.append(self.factor.chunks(on, self.step), pivot);
        self.of_factor.set(slot, piece, multiplier, swept);
        self.of_factor.positions[slot] = position;
        self.of_factor.roots[slot] = diagonal.sqrt();
    }

    /// Writes the members' multipliers out for a sweep. Returns one past the last position that may have one.
    #[inline]
    pub fn publish(&mut self) -> usize {
        let mut end = self.saturated_end;
        let (in_factor, waiting) = self.rows.split_at(self.factor.len());
        let multipliers = &mut *self.multipliers;
        for (row, &value) in in_factor.iter().zip(&*self.of_factor.values) {
            if row.standing == Standing::MEMBER {
                multipliers[row.position as usize] = value;
                end = end.max(row.position + 1);
            }
        }
        end = waiting.iter().fold(end, |end, row| end.max(row.position + 1));
        self.of_factor.note_sweep(self.factor.len());
        self.forget_rested();
        end as usize
    }

    /// Notes how far the members' values are from their pieces, and returns the largest distance.
    #[inline(always)]
    pub fn measure(&mut self, values: &[R]) -> R {
        let mut largest = R::ZERO;
        for ((residual, row), &multiplier) in self.residuals.iter_mut().zip(&*self.rows).zip(&*self.of_factor.values) {
            let is_member = row.standing == Standing::MEMBER;
            *residual =
                if is_member { values[row.position as usize] - row.piece.value_at(multiplier) } else { R::ZERO };
            largest = if residual.abs() > largest { residual.abs() } else { largest };
        }
        self.residuals[self.factor.len()..][..MAX_LANES].fill(R::ZERO);
        largest
    }
}
