//! The limits whose multipliers move on a piece, and the factor of their block `S = M_WW + compliances`.

mod multipliers;
mod noise;
mod ray;
mod refresh;
mod row;
mod steps;

use super::meter::Ending;
use super::piece::Piece;
use crate::factor::Outline;
use crate::kernels::updatable::Updatable;
use crate::kernels::{Lanes, On, chunks_for, copy, padded};
use crate::limit::Limits;
use crate::memory::{Arena, List};
use crate::real::Real;
use crate::vectorize;
use multipliers::{Entry, Multipliers};
use row::{Row, Standing};

pub struct WorkingSet<'m, R> {
    /// In the factor's order. Those past its end are waiting to join.
    rows: List<'m, Row<R>>,
    factor: Updatable<'m, R>,
    of_factor: Multipliers<'m, R>,
    capacity: usize,
    /// The rows that stand so.
    members: usize,
    leaving: usize,
    /// Every position's multiplier; for a row of the factor, as it was last published.
    pub multipliers: &'m mut [R],
    /// The multipliers that have come to rest since the last sweep, and by how much each has changed.
    rested: List<'m, u32>,
    rested_by: &'m mut [R],
    /// Whether those and the rows show all that has moved since then.
    knows_moves: bool,
    /// The values between which each position needs no attention. For a member that is all of them.
    pub floor: &'m mut [R],
    pub ceiling: &'m mut [R],
    pub ray: &'m mut [R],
    /// As they were last measured.
    residuals: &'m mut [R],
    largest_residual: R,
    entering: &'m mut [R],
    step: &'m mut [R],
    kept: List<'m, u32>,
}

fn capacity_for<R>(outline: &Outline<R>, limits: usize) -> usize {
    (limits + 1).min(outline.most_members)
}

impl<'m, R: Real> WorkingSet<'m, R> {
    #[inline(always)]
    pub fn new(outline: &Outline<R>, likely: usize, arena: &mut Arena<'m>) -> Self {
        let most = capacity_for(outline, outline.positions);
        let slots = padded(most, outline.lanes);
        Self {
            rows: arena.list(2 * most),
            of_factor: Multipliers::new(slots, arena),
            capacity: most,
            members: 0,
            leaving: 0,
            multipliers: arena.zeros(outline.positions),
            rested: arena.list(outline.positions),
            rested_by: arena.unset(outline.positions),
            knows_moves: false,
            floor: arena.unset(outline.positions),
            ceiling: arena.unset(outline.positions),
            ray: arena.unset(outline.positions),
            residuals: arena.unset(slots),
            largest_residual: R::ZERO,
            entering: arena.unset(slots),
            step: arena.unset(slots),
            kept: arena.list(most),
            factor: Updatable::new(outline.lanes, most, capacity_for(outline, likely), arena),
        }
    }

    /// The set must be empty.
    pub fn follow_positions(&mut self, outline: &Outline<R>) {
        self.capacity = capacity_for(outline, outline.positions);
        self.of_factor.forget_positions();
    }

    pub fn members(&self) -> usize {
        self.members
    }

    /// False for a member, and where there is no limit.
    #[inline(always)]
    pub fn may_be_passed(&self, position: u32) -> bool {
        self.ceiling[position as usize] < R::INFINITY || self.floor[position as usize] > -R::INFINITY
    }

    #[inline(always)]
    pub fn is_member(&self, limits: &Limits<R>, position: u32) -> bool {
        let at = position as usize;
        !self.may_be_passed(position) && (limits.upper[at] < R::INFINITY || limits.lower[at] > -R::INFINITY)
    }

    /// Whether this is the last member to have entered, and its value lies on its limit.
    #[inline(always)]
    pub fn has_just_met(&self, position: u32) -> bool {
        self.rows.last().is_some_and(|row| row.position == position && row.piece.compliance == R::ZERO)
    }

    pub fn has_room_for(&self, more: usize) -> bool {
        self.members + more <= self.capacity
    }

    /// Drops the members and their factor.
    #[inline]
    pub fn clear(&mut self) {
        self.rows.clear();
        self.factor.clear();
        self.members = 0;
        self.leaving = 0;
    }

    /// Takes `multipliers` as the start of a solve; `loaded` lists those that are not zero.
    #[inline(always)]
    pub fn begin<V: Lanes<Real = R>>(&mut self, on: On<V>, limits: &Limits<R>, loaded: &[u32]) -> Result<(), Ending> {
        if self.rows.len() != self.factor.len() {
            self.clear();
        }
        copy(V::view(limits.lower), V::view_mut(self.floor));
        copy(V::view(limits.upper), V::view_mut(self.ceiling));
        self.rested.clear();
        let had_members = self.members > 0;
        if had_members {
            self.review_members(on, limits);
        }
        for &position in loaded {
            let at = position as usize;
            // A member has a limit, and yet needs no attention.
            if !had_members || (self.floor[at] == limits.lower[at] && self.ceiling[at] == limits.upper[at]) {
                self.take_up(limits, position)?;
            }
        }
        Ok(())
    }

    /// Members that are still on the same kind of piece keep their place in the factor.
    #[inline(always)]
    fn review_members<V: Lanes<Real = R>>(&mut self, on: On<V>, limits: &Limits<R>) {
        for (slot, row) in self.rows.iter_mut().enumerate().filter(|(_, row)| row.standing == Standing::MEMBER) {
            let at = row.position as usize;
            match limits.admit(row.position, self.multipliers[at]) {
                (multiplier, Some(piece)) if piece.compliance == row.piece.compliance => {
                    row.piece = piece;
                    (self.floor[at], self.ceiling[at]) = (-R::INFINITY, R::INFINITY);
                    self.multipliers[at] = multiplier;
                    self.of_factor.restart(on, slot, piece, multiplier);
                }
                _ => {
                    row.standing = Standing::LEAVING;
                    self.members -= 1;
                    self.leaving += 1;
                }
            }
        }
    }

    /// Takes the guessed multiplier of a position that is no member.
    #[inline(always)]
    fn take_up(&mut self, limits: &Limits<R>, position: u32) -> Result<(), Ending> {
        let own = &mut self.multipliers[position as usize];
        let (multiplier, piece) = limits.admit(position, *own);
        *own = multiplier;
        match piece {
            Some(_) if !self.has_room_for(1) => return Err(Ending::OverBudget),
            Some(piece) => self.enlist(position, piece),
            None => self.rest(limits, position, multiplier),
        }
        Ok(())
    }

    /// Makes a position a member that waits for `refresh_factor`.
    #[inline(always)]
    pub fn enlist(&mut self, position: u32, piece: Piece<R>) {
        let at = position as usize;
        self.rows.push(Row { standing: Standing::MEMBER, position, piece });
        (self.floor[at], self.ceiling[at]) = (-R::INFINITY, R::INFINITY);
        self.members += 1;
    }

    /// Leaves a position that is no member with its multiplier at a kink.
    #[inline(never)]
    fn rest(&mut self, limits: &Limits<R>, position: u32, kink: R) {
        let at = position as usize;
        let change = kink - core::mem::replace(&mut self.multipliers[at], kink);
        if self.rested.is_full() {
            // That only makes the values between two sweeps less exact.
            self.knows_moves = false;
        } else if change != R::ZERO {
            self.rested_by[self.rested.len()] = change;
            self.rested.push(position);
        }
        (self.floor[at], self.ceiling[at]) = limits.values_at(position, kink);
    }

    /// Leaves a member of the factor in it, with its multiplier at a kink.
    #[inline(always)]
    fn dismiss<V: Lanes<Real = R>>(&mut self, on: On<V>, limits: &Limits<R>, slot: usize, kink: R) {
        let row = &mut self.rows[slot];
        let position = row.position;
        row.standing = Standing::LEAVING;
        self.members -= 1;
        self.leaving += 1;
        self.multipliers[position as usize] = self.of_factor.at(on, slot).swept;
        self.rest(limits, position, kink);
    }

    /// Of a row that is leaving.
    #[inline(always)]
    fn remove_from_factor<V: Lanes<Real = R>>(&mut self, on: On<V>, slot: usize) {
        vectorize!(on, self.make_hole(slot));
    }

    #[inline(always)]
    fn make_hole<V: Lanes<Real = R>>(&mut self, on: On<V>, slot: usize) {
        self.rows[slot].standing = Standing::HOLE;
        self.leaving -= 1;
        self.of_factor.clear(on, slot);
        let before = self.factor.len();
        self.factor.remove(on, slot);
        self.rows.remove(self.factor.len()..before);
    }

    /// Writes the members' multipliers out.
    #[inline(never)]
    pub fn publish<V: Lanes<Real = R>>(&mut self, on: On<V>) {
        let in_factor = &self.rows[..self.factor.len()];
        let multipliers = &mut *self.multipliers;
        for (slot, row) in in_factor.iter().enumerate().filter(|(_, row)| row.standing == Standing::MEMBER) {
            multipliers[row.position as usize] = self.of_factor.at(on, slot).value;
        }
    }

    /// The values now belong to the present multipliers.
    #[inline(always)]
    pub fn note_sweep<V: Lanes<Real = R>>(&mut self, on: On<V>) {
        self.of_factor.note_sweep(on, chunks_for(self.factor.len(), V::W));
        self.rested.clear();
        self.knows_moves = true;
    }

    /// How many multipliers may have moved since then, if `move_at` can tell. The factor has to be fresh.
    #[inline(always)]
    pub fn moves(&self) -> Option<usize> {
        self.knows_moves.then_some(self.rows.len() + self.rested.len())
    }

    /// The position of one of those, and its change. A hole has the position that it last had.
    #[inline(always)]
    pub fn move_at<V: Lanes<Real = R>>(&self, on: On<V>, index: usize) -> (u32, R) {
        match self.rows.get(index) {
            Some(row) => {
                let Entry { value, swept, .. } = self.of_factor.at(on, index);
                (row.position, value - swept)
            }
            None => (self.rested[index - self.rows.len()], self.rested_by[index - self.rows.len()]),
        }
    }

    /// Notes how far the members' values are from their pieces, and returns the largest distance. The factor has to be
    /// fresh.
    #[inline(always)]
    pub fn measure<V: Lanes<Real = R>>(&mut self, on: On<V>, values: &[R]) -> R {
        self.largest_residual = self.of_factor.measure(values, self.factor.chunks(on, self.residuals));
        self.largest_residual
    }
}
