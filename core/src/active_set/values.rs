//! The values `v(λ)` as of the last round.
//!
//! A sweep finds them anew. Where few multipliers have moved since, `v ← v − M·Δλ` is quicker, from the columns that are
//! at hand. That lets rounding add up, so it serves only while all its terms together are too small for that to matter.

use crate::columns::Columns;
use crate::kernels::{Lanes, On, stay_rolled};
use crate::memory::{Arena, List};
use crate::real::Real;

/// Columns that are taken off in one pass over the values.
const COLUMNS_AT_ONCE: usize = 4;

pub struct Values<'m, R> {
    pub now: List<'m, R>,
    /// The sum of the largest terms since the last sweep. It is infinite if only a sweep will do.
    terms: R,
}

impl<'m, R: Real> Values<'m, R> {
    #[inline(always)]
    pub fn new(positions: usize, arena: &mut Arena<'m>) -> Self {
        let mut now = arena.list(positions);
        now.refill(|room| room.len());
        Self { now, terms: R::INFINITY }
    }

    pub fn need_sweep(&mut self) {
        self.terms = R::INFINITY;
    }

    /// After a sweep that they may follow the columns from.
    pub fn note_sweep(&mut self) {
        self.terms = R::ZERO;
    }

    /// Whether their rounding is under this error.
    pub fn are_within(&self, error: R) -> bool {
        R::EPSILON * self.terms < error
    }

    /// Takes off the responses to so many `moves`, each a position and its multiplier's change. If a column is not at
    /// hand, only a sweep will do.
    #[inline(always)]
    pub fn follow<V: Lanes<Real = R>>(
        &mut self,
        _: On<V>,
        moves: usize,
        move_at: impl Fn(usize) -> (u32, R),
        columns: &Columns<R>,
    ) {
        let values = V::view_mut(&mut self.now);
        let mut largest_square = V::zero();
        for first in (0..moves).step_by(COLUMNS_AT_ONCE) {
            let mut changes = [V::zero(); COLUMNS_AT_ONCE];
            let mut responses = [&[][..]; COLUMNS_AT_ONCE];
            for k in 0..COLUMNS_AT_ONCE {
                responses[k] = responses[0];
                if k == 0 || first + k < moves {
                    let (position, change) = move_at(first + k);
                    let Some(column) = columns.get(position) else { return self.need_sweep() };
                    responses[k] = &V::view(column)[..values.len()];
                    changes[k] = V::splat(change);
                }
            }
            for i in 0..values.len() {
                stay_rolled();
                let mut terms = [V::zero(); COLUMNS_AT_ONCE];
                let mut squares = values[i] * values[i];
                for k in 0..COLUMNS_AT_ONCE {
                    terms[k] = responses[k][i] * changes[k];
                    squares = terms[k].mul_add(terms[k], squares);
                }
                largest_square = largest_square.max(squares);
                values[i] = values[i] - ((terms[0] + terms[1]) + (terms[2] + terms[3]));
            }
        }
        self.terms += largest_square.largest().sqrt() * R::count(moves);
    }
}
