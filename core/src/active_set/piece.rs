//! How a limit's value and its multiplier `λ` go together at a solution. For an upper limit `u`:
//!
//! ```text
//! λ = 0           any value up to u
//! 0 < λ < l1      the value is u                        (a hard limit has l1 = ∞)
//! λ > l1          the value is u + (λ − l1)/l2          (without l2, λ stops at l1 and the value may be anywhere past u)
//! ```
//!
//! The multiplier either rests at a *kink*, 0 or ±l1, or moves on a linear *piece* between them.

use crate::limit::{Limit, Limits, Penalty};
use crate::real::Real;

#[derive(Clone, Copy, Default)]
#[repr(C)]
pub struct Piece<R> {
    /// The multiplier's range.
    pub least: R,
    pub most: R,
    /// The value is `intercept + compliance·λ`.
    pub intercept: R,
    pub compliance: R,
}

impl<R: Real> Piece<R> {
    #[inline(always)]
    pub fn value_at(&self, multiplier: R) -> R {
        self.intercept + self.compliance * multiplier
    }

    /// The end of the range that is nearer to zero.
    pub fn inner_kink(&self) -> R {
        R::ZERO.max(self.least).min(self.most)
    }

    /// The end in the `direction` of this sign.
    #[inline(always)]
    pub fn end(&self, direction: R) -> R {
        if direction > R::ZERO { self.most } else { self.least }
    }

    /// Whether the multiplier can go on for ever that way, with the value at its limit.
    #[inline(always)]
    pub fn is_rigid(&self, direction: R) -> bool {
        self.compliance == R::ZERO && self.end(direction).is_infinite()
    }
}

impl<R: Real> Limits<'_, R> {
    /// The nearest multiplier to a guessed one that is possible at all. Unless it is at a kink, also its piece.
    #[inline(always)]
    pub(super) fn admit(&self, position: u32, guessed: R) -> (R, Option<Piece<R>>) {
        self.with(
            position,
            #[inline(always)]
            |limit| {
                let multiplier = limit.admissible(guessed);
                (multiplier, limit.piece(multiplier, multiplier).filter(|piece| piece.inner_kink() != multiplier))
            },
        )
    }

    #[inline(always)]
    pub(super) fn piece(&self, position: u32, multiplier: R, direction: R) -> Option<Piece<R>> {
        self.with(
            position,
            #[inline(always)]
            |limit| limit.piece(multiplier, direction),
        )
    }

    /// The least and the largest value that go with a multiplier.
    #[inline(always)]
    pub(super) fn values_at(&self, position: u32, multiplier: R) -> (R, R) {
        if multiplier == R::ZERO {
            return (self.lower[position as usize], self.upper[position as usize]);
        }
        let limit = self.at(position);
        match limit.piece(multiplier, multiplier) {
            Some(piece) => (piece.value_at(multiplier), piece.value_at(multiplier)),
            None if multiplier > R::ZERO => (limit.upper, R::INFINITY),
            None => (-R::INFINITY, limit.lower),
        }
    }
}

impl<R: Real> Limit<R> {
    /// The limit that a multiplier of this sign presses on, and its penalty, with `l1 = ∞` if it is hard.
    #[inline(always)]
    fn side(&self, signed: R) -> (R, Penalty<R>) {
        let (limit, Penalty { l1, l2 }) =
            if signed > R::ZERO { (self.upper, self.penalties[1]) } else { (self.lower, self.penalties[0]) };
        (limit, Penalty { l1: if l1 + l2 > R::ZERO { l1 } else { R::INFINITY }, l2 })
    }

    #[inline(always)]
    fn admissible(&self, multiplier: R) -> R {
        let (limit, Penalty { l1, l2 }) = self.side(multiplier);
        if limit.is_infinite() {
            R::ZERO
        } else if l2 == R::ZERO && multiplier.abs() > l1 {
            l1.copysign(multiplier)
        } else {
            multiplier
        }
    }

    /// The piece that the multiplier moves on in the `direction` of this sign, if it can move that way.
    #[inline(always)]
    fn piece(&self, multiplier: R, direction: R) -> Option<Piece<R>> {
        let sign = R::ONE.copysign(if multiplier == R::ZERO { direction } else { multiplier });
        let (limit, Penalty { l1, l2 }) = self.side(sign);
        let size = multiplier.abs();
        let upwards = if size < l1 || (size == l1 && direction * sign < R::ZERO) {
            let is_equality = self.lower == self.upper && self.penalties == [Penalty::default(); 2];
            let least = if is_equality { -R::INFINITY } else { R::ZERO };
            Piece { least, most: l1, intercept: limit, compliance: R::ZERO }
        } else if l2 > R::ZERO {
            Piece { least: l1, most: R::INFINITY, intercept: limit - sign * l1 / l2, compliance: l2.recip() }
        } else {
            return None;
        };
        Some(if sign > R::ZERO { upwards } else { Piece { least: -upwards.most, most: -upwards.least, ..upwards } })
    }
}
