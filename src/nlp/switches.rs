//! Expressions with a kink or a jump, and their smooth counterparts.

use super::Expr;
use crate::expr::{Binary, Unary};

impl Expr<'_> {
    /// The magnitude. Its derivative at zero is zero.
    pub fn abs(self) -> Self {
        self.unary(Unary::Abs)
    }

    /// −1, 0 or 1.
    pub fn sign(self) -> Self {
        self.model.build(|graph| graph.sign(self.id))
    }

    /// `√(self² + other²)`. Its derivatives at the origin are zero.
    pub fn hypot(self, other: Self) -> Self {
        self.binary(Binary::Hypot, other)
    }

    /// 1 where `self < other`, and otherwise 0. Like every comparison, it is NaN if an operand is.
    pub fn less(self, other: Self) -> Self {
        self.binary(Binary::Less, other)
    }

    /// 1 where `self ≤ other`, and otherwise 0.
    pub fn less_equal(self, other: Self) -> Self {
        1.0 - other.less(self)
    }

    /// 1 where `self > other`, and otherwise 0.
    pub fn greater(self, other: Self) -> Self {
        other.less(self)
    }

    /// 1 where `self ≥ other`, and otherwise 0.
    pub fn greater_equal(self, other: Self) -> Self {
        other.less_equal(self)
    }

    /// 1 where both are equal, and otherwise 0.
    pub fn equal(self, other: Self) -> Self {
        self.less_equal(other) - self.less(other)
    }

    /// `then` where `self` is not zero, and otherwise `otherwise`. The branch that is not taken may be NaN: it enters
    /// neither the value nor a derivative.
    pub fn select(self, then: Self, otherwise: Self) -> Self {
        let is_zero = self.abs().less_equal(self.model.constant(0.0));
        self.binary(Binary::Gate, then) + is_zero.binary(Binary::Gate, otherwise)
    }

    /// The lesser. Where both are equal, its derivatives are those of `self`.
    pub fn min(self, other: Self) -> Self {
        other.less(self).select(other, self)
    }

    /// The greater. Where both are equal, its derivatives are those of `self`.
    pub fn max(self, other: Self) -> Self {
        self.less(other).select(other, self)
    }

    /// `√(self² + width²)`, which exceeds the magnitude by at most `width`.
    pub fn smooth_abs(self, width: Self) -> Self {
        self.hypot(width)
    }

    /// The derivative of `smooth_abs`. It is ±0.71 at `±width`.
    pub fn smooth_sign(self, width: Self) -> Self {
        self / self.smooth_abs(width)
    }

    /// Under the lesser by at most half the `width`.
    pub fn smooth_min(self, other: Self, width: Self) -> Self {
        0.5 * (self + other - (self - other).smooth_abs(width))
    }

    /// Over the greater by at most half the `width`.
    pub fn smooth_max(self, other: Self, width: Self) -> Self {
        0.5 * (self + other + (self - other).smooth_abs(width))
    }

    /// A weight that goes from 1 to 0 as `self` passes `other`, for blending two branches that are both finite.
    pub fn smooth_less(self, other: Self, width: Self) -> Self {
        0.5 + 0.5 * (other - self).smooth_sign(width)
    }
}
