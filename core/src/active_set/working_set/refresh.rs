//! Makes the factor follow the members that have come and gone, by updates or anew.

use super::WorkingSet;
use super::multipliers::Entry;
use super::row::Standing;
use crate::active_set::context::Context;
use crate::active_set::meter::Ending;
use crate::active_set::tuning::*;
use crate::columns::Columns;
use crate::kernels::{Lanes, On};
use crate::real::Real;
use crate::vectorize;
use crate::work::Supervisor;

impl<R: Real> WorkingSet<'_, R> {
    /// Makes room for one more row of the factor, and keeps the holes few.
    #[inline(always)]
    pub(super) fn limit_holes<V: Lanes<Real = R>>(&mut self, on: On<V>) {
        let len = self.factor.len();
        let holes = self.rows.len() - self.members;
        let are_many = || holes >= V::W && R::count(holes) > R::of(MOST_HOLES) * R::count(len);
        if holes > 0 && (len == self.capacity || are_many()) {
            self.close_holes(on);
        }
    }

    #[inline(never)]
    fn close_holes<V: Lanes<Real = R>>(&mut self, on: On<V>) {
        let len = self.factor.len();
        self.kept.clear();
        self.kept.extend((0..len as u32).filter(|&slot| self.rows[slot as usize].standing != Standing::HOLE));
        self.factor.compact(on, &self.kept);
        self.of_factor.compact(on, &self.kept, len);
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
        R::of(UPDATE_SOLVES)
            * R::count(self.changes() + more)
            * solve_cycles((self.members + more).max(self.factor.len()))
    }

    /// The rows that are leaving or waiting.
    #[inline(always)]
    pub(super) fn changes(&self) -> usize {
        self.leaving + self.rows.len() - self.factor.len()
    }

    /// The response columns that the waiting members lack.
    #[inline(always)]
    pub fn missing_columns(&self, columns: &Columns<R>) -> usize {
        self.rows[self.factor.len()..].iter().filter(|row| !columns.has(row.position)).count()
    }

    /// Takes those that are leaving out of the factor, and those that wait into it. One that depends on the others
    /// comes to rest instead.
    #[inline(always)]
    pub fn refresh_factor<V: Lanes<Real = R>>(
        &mut self,
        on: On<V>,
        context: &mut Context<R, impl Supervisor<R>>,
    ) -> Result<(), Ending> {
        if self.changes() == 0 { Ok(()) } else { vectorize!(on, self.follow_changes(context)) }
    }

    #[inline(always)]
    fn follow_changes<V: Lanes<Real = R>>(
        &mut self,
        on: On<V>,
        context: &mut Context<R, impl Supervisor<R>>,
    ) -> Result<(), Ending> {
        let updating = self.update_cycles(0);
        let anew = factor_cycles(self.members);
        context.meter.spend(updating.min(anew))?;
        if anew < updating {
            self.empty_factor(on);
        }
        for slot in (0..self.factor.len()).rev() {
            if slot < self.factor.len() && self.rows[slot].standing == Standing::LEAVING {
                self.remove_from_factor(on, slot);
            }
        }
        while self.factor.len() < self.rows.len() {
            self.limit_holes(on);
            self.admit_next(on, context)?;
        }
        Ok(())
    }

    #[inline(always)]
    fn admit_next<V: Lanes<Real = R>>(
        &mut self,
        on: On<V>,
        context: &mut Context<R, impl Supervisor<R>>,
    ) -> Result<(), Ending> {
        let slot = self.factor.len();
        let waiting = &self.rows[slot..];
        let row = &waiting[0];
        context.fetch(row.position, waiting.iter().map(|row| row.position))?;
        let column = context.task.columns.at(row.position);
        let entering = self.factor.chunks(on, self.entering);
        let step = self.factor.chunks(on, self.step);
        self.of_factor.gather(column, entering);
        let diagonal = column[row.position as usize] + row.piece.compliance;
        let pivot = diagonal - self.factor.solve(entering, step);
        if pivot > R::losing(DIGITS_LOST_IF_DEPENDENT) * diagonal {
            let value = self.multipliers[row.position as usize];
            self.factor.append(step, pivot);
            self.of_factor.append(
                on,
                slot,
                row.position,
                row.piece,
                Entry { value, swept: value, root: diagonal.sqrt() },
            );
        } else {
            core::hint::cold_path();
            self.rest(&context.task.limits, row.position, row.piece.inner_kink());
            self.rows.remove(slot..slot + 1);
            self.members -= 1;
        }
        Ok(())
    }

    /// Makes all members wait, in the order of their positions.
    #[inline(always)]
    fn empty_factor<V: Lanes<Real = R>>(&mut self, on: On<V>) {
        if self.factor.len() > 0 {
            self.publish(on);
            self.knows_moves = false;
            self.factor.clear();
            self.rows.retain(|row| row.standing == Standing::MEMBER);
            self.leaving = 0;
        }
        if !self.rows.is_sorted_by_key(|row| row.position) {
            self.rows.sort_unstable_by_key(|row| row.position);
        }
    }
}
