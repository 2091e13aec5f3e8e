//! Bounds and their penalties in the layout's order.

use crate::blocks::Space;
use crate::kernels::{Buffer, Vector};
use crate::problem::{Bounds, ExactSum, Side, scatter_shifted};
use stageqp_core::limit::{Limit, Penalty};
use std::ops::Range;

/// Bounds on the variables or on `Gx`; padding is free.
pub struct Limits {
    pub lower: Buffer,
    pub upper: Buffer,
    /// The penalties of the lower and the upper sides; zero for hard ones.
    pub l1: [Buffer; 2],
    pub l2: [Buffer; 2],
    /// Finite sides, not counting those of fixed entries.
    pub sides: usize,
    /// Hard entries whose bounds are equal.
    pub fixed: usize,
    /// Finite sides with an L1 penalty.
    pub l1_sides: usize,
    pub any_soft: bool,
    /// False only while `l1` and `l2` are all zero.
    has_penalties: bool,
}

impl Limits {
    pub(super) fn new(space: &Space) -> Self {
        let [lower, upper] = [f64::NEG_INFINITY, f64::INFINITY].map(|free| Buffer::filled(space.len(), free));
        let [l1, l2] = [(); 2].map(|()| [(); 2].map(|()| Buffer::reserved(space.len())));
        Self { lower, upper, l1, l2, sides: 0, fixed: 0, l1_sides: 0, any_soft: false, has_penalties: false }
    }

    pub(super) fn load(&mut self, space: &Space, bounds: &Bounds, shifts: &[ExactSum]) {
        scatter_shifted(&space.position, &bounds.lower, shifts, &mut self.lower);
        scatter_shifted(&space.position, &bounds.upper, shifts, &mut self.upper);
        let given = || bounds.l1.iter().chain(&bounds.l2);
        let has_penalties = bounds.has_penalties();
        if std::mem::replace(&mut self.has_penalties, has_penalties) || has_penalties {
            given().zip(self.l1.iter_mut().chain(&mut self.l2)).for_each(|(given, own)| space.scatter(given, own));
        }
        (self.sides, self.fixed, self.l1_sides, self.any_soft) = (0, 0, 0, false);
        for (index, &position) in space.position.iter().enumerate() {
            let (lower, upper) = (self.lower[position as usize], self.upper[position as usize]);
            let sides = usize::from(lower.is_finite()) + usize::from(upper.is_finite());
            let is_soft = has_penalties && bounds.is_soft(index);
            if lower == upper && !is_soft {
                self.fixed += 1;
            } else {
                self.sides += sides;
            }
            if is_soft {
                self.l1_sides += usize::from(lower.is_finite() && bounds.l1[0][index] > 0.0);
                self.l1_sides += usize::from(upper.is_finite() && bounds.l1[1][index] > 0.0);
                self.any_soft = true;
            }
        }
    }

    /// The penalties at a position, of the side that a multiplier of this sign presses on.
    pub fn penalties(&self, position: usize, multiplier: f64) -> (f64, f64) {
        let side = Side::of(multiplier) as usize;
        (self.l1[side][position], self.l2[side][position])
    }

    pub fn is_fixed(&self, position: usize) -> bool {
        self.lower[position] == self.upper[position]
            && [-1.0, 1.0].map(|sign| self.penalties(position, sign)) == [(0.0, 0.0); 2]
    }

    pub fn is_free(&self) -> bool {
        self.sides + self.fixed == 0
    }

    #[inline(always)]
    pub fn chunks<V: Vector>(&self, range: Range<usize>) -> LimitChunks<'_, V> {
        LimitChunks {
            lower: V::view(&self.lower[range.clone()]),
            upper: V::view(&self.upper[range.clone()]),
            l1: [V::view(&self.l1[0][range.clone()]), V::view(&self.l1[1][range.clone()])],
            l2: [V::view(&self.l2[0][range.clone()]), V::view(&self.l2[1][range])],
            any_soft: self.any_soft,
        }
    }
}

/// Part of `Limits`, as vectors.
pub struct LimitChunks<'a, V> {
    lower: &'a [V],
    upper: &'a [V],
    l1: [&'a [V]; 2],
    l2: [&'a [V]; 2],
    any_soft: bool,
}

impl<V: Vector> LimitChunks<'_, V> {
    #[inline(always)]
    pub fn at(&self, chunk: usize) -> Limit<V> {
        let mut limit = Limit::hard(self.lower[chunk], self.upper[chunk]);
        if self.any_soft {
            for side in 0..2 {
                limit.penalties[side] = Penalty { l1: self.l1[side][chunk], l2: self.l2[side][chunk] };
            }
        }
        limit
    }
}
