//! The values `v(λ)` as of the last round.
//!
//! A sweep finds them anew. Where few multipliers have moved since, `v ← v − M·Δλ` is quicker, from the columns that are
//! at hand. That lets rounding add up, so it serves only while all its terms together are too small for that to matter.

use crate::columns::Columns;
use crate::kernels::{Lanes, On};
use crate::memory::{Arena, List};
use crate::real::Real;

/// Columns that are taken off in one pass over the values.
const COLUMNS_AT_ONCE: usize = 4;

pub struct Values<'m, R> {
    pub now: &'m mut [R],
    /// The multipliers that they belong to, and the positions of those that have moved since.
    multipliers: &'m mut [R],
    moved: List<'m, u32>,
    /// The sum of the largest terms since the last sweep. It is infinite if only a sweep will do.
    terms: R,
}

impl<'m, R: Real> Values<'m, R> {
    /// `followed` is the number of positions if they may follow the columns, and otherwise zero.
    #[inline(always)]
    pub fn new(positions: usize, followed: usize, arena: &mut Arena<'m>) -> Self {
        Self {
            now: arena.unset(positions),
            multipliers: arena.unset(followed),
            moved: arena.list(followed),
            terms: R::INFINITY,
        }
    }

    pub fn need_sweep(&mut self) {
        self.terms = R::INFINITY;
    }

    pub fn note_sweep(&mut self, multipliers: &[R]) {
        if !self.multipliers.is_empty() {
            self.multipliers.copy_from_slice(multipliers);
            self.terms = R::ZERO;
        }
    }

    /// Whether their rounding is under this error.
    pub fn are_within(&self, error: R) -> bool {
        R::EPSILON * self.terms < error
    }

    /// Lists the multipliers that have moved. Returns their number, if all their columns are at hand.
    #[inline(always)]
    pub fn find_moved<V: Lanes<Real = R>>(
        &mut self,
        _: On<V>,
        multipliers: &[R],
        columns: &Columns<R>,
    ) -> Option<usize> {
        self.moved.clear();
        for (chunk, (&new, &old)) in V::view(multipliers).iter().zip(V::view(self.multipliers)).enumerate() {
            let change = (new - old).abs();
            if change.any() {
                for (lane, &change) in change.lanes().iter().enumerate() {
                    self.moved.push_if(change != R::ZERO, (chunk * V::W + lane) as u32);
                }
            }
        }
        self.moved.iter().all(|&position| columns.has(position)).then_some(self.moved.len())
    }

    /// Takes off the responses to those moves.
    #[inline(always)]
    pub fn follow<V: Lanes<Real = R>>(&mut self, _: On<V>, multipliers: &[R], columns: &Columns<R>) {
        let values = V::view_mut(self.now);
        let mut largest = V::zero();
        for group in self.moved.chunks(COLUMNS_AT_ONCE) {
            let mut changes = [V::zero(); COLUMNS_AT_ONCE];
            let mut responses = [&V::view(columns.at(group[0]))[..values.len()]; COLUMNS_AT_ONCE];
            for (k, &position) in group.iter().enumerate() {
                let at = position as usize;
                changes[k] = V::splat(multipliers[at] - self.multipliers[at]);
                responses[k] = &V::view(columns.at(position))[..values.len()];
                self.multipliers[at] = multipliers[at];
            }
            for i in 0..values.len() {
                let mut terms = [V::zero(); COLUMNS_AT_ONCE];
                for k in 0..COLUMNS_AT_ONCE {
                    terms[k] = responses[k][i] * changes[k];
                }
                // Terms that cancel within a group show in the first of them, or else in the members' residuals.
                largest = largest.max(values[i].abs().max(terms[0].abs()));
                values[i] = values[i] - ((terms[0] + terms[1]) + (terms[2] + terms[3]));
            }
        }
        self.terms += largest.largest() * R::count(self.moved.len());
    }
}
