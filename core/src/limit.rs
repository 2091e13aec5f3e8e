//! Two-sided limits, hard or soft.

use crate::kernels::Lanes;
use crate::real::Real;

/// A violation `v` costs `l1·v + ½·l2·v²`. Where both are zero the side is hard.
#[derive(Clone, Copy, Default, PartialEq)]
pub struct Penalty<T> {
    pub l1: T,
    pub l2: T,
}

/// One limit, or one in each lane. An absent side is infinite.
#[derive(Clone, Copy)]
pub struct Limit<T> {
    pub lower: T,
    pub upper: T,
    /// Of the lower and the upper side.
    pub penalties: [Penalty<T>; 2],
}

/// The limits of all positions.
#[derive(Clone, Copy)]
pub struct Limits<'a, R> {
    pub lower: &'a [R],
    pub upper: &'a [R],
    /// `None` if all are hard. A solve looks at few positions, so their penalties may stay where the caller has them.
    pub penalties: Option<&'a dyn Fn(u32) -> [Penalty<R>; 2]>,
}

impl<R: Real> Limits<'_, R> {
    #[inline(always)]
    pub fn at(&self, position: u32) -> Limit<R> {
        let penalties = self.penalties.map_or_else(Default::default, |penalties| penalties(position));
        Limit { lower: self.lower[position as usize], upper: self.upper[position as usize], penalties }
    }

    /// Gives `read` the limit. Where all are hard it is inlined apart, so that nothing is left of the penalties.
    #[inline(always)]
    pub fn with<T>(&self, position: u32, read: impl Fn(Limit<R>) -> T) -> T {
        if self.penalties.is_none() {
            read(Self { penalties: None, ..*self }.at(position))
        } else {
            read(self.at(position))
        }
    }

    pub fn is_hard_at(&self, position: u32) -> bool {
        self.at(position).penalties == [Penalty::default(); 2]
    }

    /// The values that may not be passed; a soft side is infinite.
    pub fn hard_at(&self, position: u32) -> (R, R) {
        let Limit { lower, upper, penalties } = self.at(position);
        let [is_lower_hard, is_upper_hard] = penalties.map(|penalty| penalty == Penalty::default());
        (if is_lower_hard { lower } else { -R::INFINITY }, if is_upper_hard { upper } else { R::INFINITY })
    }
}

impl<V: Lanes> Penalty<V> {
    #[inline(always)]
    pub fn if_soft(self, then: V, otherwise: V) -> V {
        V::zero().if_less(self.l1 + self.l2, then, otherwise)
    }
}

impl<V: Lanes> Limit<V> {
    #[inline(always)]
    pub fn hard(lower: V, upper: V) -> Self {
        Self { lower, upper, penalties: [Penalty { l1: V::zero(), l2: V::zero() }; 2] }
    }

    /// The penalty of the side that a multiplier or a violation of this sign belongs to.
    #[inline(always)]
    pub fn towards(self, signed: V) -> Penalty<V> {
        let [lower, upper] = self.penalties;
        let zero = V::zero();
        Penalty { l1: zero.if_less(signed, upper.l1, lower.l1), l2: zero.if_less(signed, upper.l2, lower.l2) }
    }

    #[inline(always)]
    pub fn if_fixed(self, then: V, otherwise: V) -> V {
        let [lower, upper] = self.penalties;
        self.lower.if_less(self.upper, otherwise, lower.if_soft(otherwise, upper.if_soft(otherwise, then)))
    }

    /// The nearest point inside the bounds.
    #[inline(always)]
    pub fn clamp(self, value: V) -> V {
        value.max(self.lower).min(self.upper)
    }
}
