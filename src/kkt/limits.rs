//! Bounds and their penalties in the layout's order.

use crate::blocks::Space;
use crate::kernels::{Buffer, Vector};
use crate::problem::Bounds;
use std::ops::Range;

/// Bounds on the variables or on `Gx`; padding is free.
pub struct Limits {
    pub lower: Buffer,
    pub upper: Buffer,
    /// The penalties of soft entries; zero for hard ones.
    pub l1: Buffer,
    pub l2: Buffer,
    /// Finite sides, not counting those of fixed entries.
    pub sides: usize,
    /// Hard entries whose bounds are equal.
    pub fixed: usize,
    /// Finite sides with an L1 penalty.
    pub l1_sides: usize,
    pub any_soft: bool,
}

impl Limits {
    pub(super) fn new(space: &Space) -> Self {
        let [lower, upper] = [f64::NEG_INFINITY, f64::INFINITY].map(|free| Buffer::filled(space.len(), free));
        Self { lower, upper, l1: space.zeros(), l2: space.zeros(), sides: 0, fixed: 0, l1_sides: 0, any_soft: false }
    }

    pub(super) fn load(&mut self, space: &Space, bounds: &Bounds) {
        space.scatter(&bounds.lower, &mut self.lower);
        space.scatter(&bounds.upper, &mut self.upper);
        space.scatter(&bounds.l1, &mut self.l1);
        space.scatter(&bounds.l2, &mut self.l2);
        (self.sides, self.fixed, self.l1_sides, self.any_soft) = (0, 0, 0, false);
        for (index, (lower, upper)) in bounds.lower.iter().zip(&bounds.upper).enumerate() {
            let sides = usize::from(lower.is_finite()) + usize::from(upper.is_finite());
            if lower == upper && !bounds.is_soft(index) {
                self.fixed += 1;
            } else {
                self.sides += sides;
                self.l1_sides += if bounds.l1[index] > 0.0 { sides } else { 0 };
                self.any_soft |= bounds.is_soft(index);
            }
        }
    }

    pub fn is_free(&self) -> bool {
        self.sides + self.fixed == 0
    }

    #[inline(always)]
    pub fn chunks<V: Vector>(&self, range: Range<usize>) -> LimitChunks<'_, V> {
        LimitChunks {
            lower: V::view(&self.lower[range.clone()]),
            upper: V::view(&self.upper[range.clone()]),
            l1: V::view(&self.l1[range.clone()]),
            l2: V::view(&self.l2[range]),
            any_soft: self.any_soft,
        }
    }
}

/// Part of `Limits`, as vectors.
pub struct LimitChunks<'a, V> {
    lower: &'a [V],
    upper: &'a [V],
    l1: &'a [V],
    l2: &'a [V],
    any_soft: bool,
}

/// One chunk of `Limits`.
#[derive(Clone, Copy)]
pub struct Limit<V> {
    pub lower: V,
    pub upper: V,
    pub l1: V,
    pub l2: V,
}

impl<V: Vector> LimitChunks<'_, V> {
    #[inline(always)]
    pub fn at(&self, chunk: usize) -> Limit<V> {
        let (l1, l2) = if self.any_soft { (self.l1[chunk], self.l2[chunk]) } else { (V::zero(), V::zero()) };
        Limit { lower: self.lower[chunk], upper: self.upper[chunk], l1, l2 }
    }
}

impl<V: Vector> Limit<V> {
    #[inline(always)]
    pub fn if_soft(self, then: V, otherwise: V) -> V {
        V::zero().if_less(self.l1 + self.l2, then, otherwise)
    }

    #[inline(always)]
    pub fn if_fixed(self, then: V, otherwise: V) -> V {
        self.lower.if_less(self.upper, otherwise, self.if_soft(otherwise, then))
    }

    /// The nearest point inside the bounds.
    #[inline(always)]
    pub fn clamp(self, value: V) -> V {
        value.max(self.lower).min(self.upper)
    }
}
