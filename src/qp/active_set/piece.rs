//! How a limit's value and its multiplier `λ` go together at a solution. For an upper limit `u`:
//!
//! ```text
//! λ = 0           any value up to u
//! 0 < λ < l1      the value is u                        (a hard limit has l1 = ∞)
//! λ > l1          the value is u + (λ − l1)/l2          (without l2, λ stops at l1 and the value may be anywhere past u)
//! ```
//!
//! The multiplier either rests at a *kink*, 0 or ±l1, or moves on a linear *piece* between them.

use super::staged::StagedProblem;
use crate::problem::{Problem, Side};

#[derive(Clone, Copy, Default, PartialEq)]
pub struct Piece {
    /// The multiplier's range.
    pub least: f64,
    pub most: f64,
    /// The value is `intercept + compliance·λ`.
    pub intercept: f64,
    pub compliance: f64,
}

impl Piece {
    pub fn value_at(&self, multiplier: f64) -> f64 {
        self.intercept + self.compliance * multiplier
    }

    /// The end of the range that is nearer to zero.
    pub fn inner_kink(&self) -> f64 {
        0f64.max(self.least).min(self.most)
    }
}

/// One two-sided limit, about the origin.
pub struct Limit {
    limits: [f64; 2],
    penalties: [(f64, f64); 2],
}

impl Limit {
    #[inline(always)]
    pub fn at(staged: &StagedProblem, problem: &Problem, position: u32) -> Self {
        let (bounds, index) = staged.bounds(problem, position);
        let limits = [staged.lower[position as usize], staged.upper[position as usize]];
        Self { limits, penalties: [bounds.penalties(index, Side::Lower), bounds.penalties(index, Side::Upper)] }
    }

    /// The limit that a multiplier of this sign presses on, and its penalties, with `l1 = ∞` if it is hard.
    #[inline(always)]
    pub fn side(&self, signed: f64) -> (f64, f64, f64) {
        let side = Side::of(signed) as usize;
        let (l1, l2) = self.penalties[side];
        (self.limits[side], if l1 + l2 > 0.0 { l1 } else { f64::INFINITY }, l2)
    }

    /// The nearest multiplier that is possible at all.
    #[inline(always)]
    pub fn admissible(&self, multiplier: f64) -> f64 {
        match self.side(multiplier) {
            (limit, ..) if limit.is_infinite() => 0.0,
            (_, l1, 0.0) if multiplier.abs() > l1 => l1.copysign(multiplier),
            _ => multiplier,
        }
    }

    /// The piece that the multiplier moves on in the `direction` of this sign, if it can move that way.
    #[inline(always)]
    pub fn piece(&self, multiplier: f64, direction: f64) -> Option<Piece> {
        let sign = 1f64.copysign(if multiplier == 0.0 { direction } else { multiplier });
        let ((limit, l1, l2), size) = (self.side(sign), multiplier.abs());
        let (inner, outer, intercept, compliance) = if size < l1 || (size == l1 && direction * sign < 0.0) {
            let is_equality = self.limits[0] == self.limits[1] && self.penalties == [(0.0, 0.0); 2];
            (if is_equality { f64::NEG_INFINITY } else { 0.0 }, l1, limit, 0.0)
        } else if l2 > 0.0 {
            (l1, f64::INFINITY, limit - sign * l1 / l2, 1.0 / l2)
        } else {
            return None;
        };
        let (least, most) = if sign > 0.0 { (inner, outer) } else { (-outer, -inner) };
        Some(Piece { least, most, intercept, compliance })
    }

    /// The least and the largest value that go with a multiplier.
    #[inline(always)]
    pub fn values_at(&self, multiplier: f64) -> (f64, f64) {
        match (multiplier, self.piece(multiplier, multiplier)) {
            (0.0, _) => (self.limits[0], self.limits[1]),
            (_, Some(piece)) => (piece.value_at(multiplier), piece.value_at(multiplier)),
            (0.0.., None) => (self.limits[1], f64::INFINITY),
            (_, None) => (f64::NEG_INFINITY, self.limits[0]),
        }
    }
}
