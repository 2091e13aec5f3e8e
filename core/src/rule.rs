//! The optimality conditions row by row, each against its own terms, so that no large row hides a small one.
//!
//! With `ε = eps_abs + eps_rel`, a point passes if
//!
//! ```text
//! each constraint:  violation              ≤ tol_p = ε·(its unit) + rounding
//! each variable:    |the Lagrangian's slope| ≤ tol_d = ε·(its unit) + eps_rel·(its largest term) + P_jj·tol_p + rounding
//! each limit:       distance·|multiplier|  ≤ ε·(the cost's unit) + |multiplier|·tol_p + distance·tol_d
//! each soft limit:  |l2·violation − (|multiplier| − l1)⁺| ≤ tol_d + l2·tol_p
//! ```
//!
//! A shift of origin changes only the rounding: the terms are the cost's slope, taken as one, and the multipliers'
//! shares. Three things tighten the test, and nothing loosens it:
//!
//! - A unit is at most one of the user's, and less where the variable, the row or the whole cost is small.
//! - Multipliers can be arbitrarily large where constraints are dependent. So their shares excuse no more than a small
//!   part of the cost's steepest slope.
//! - In the products, a narrow box takes its unit from its width.
//!
//! The tests take a vector of rows at a time, in any order. A row of padding is all zeros, with infinite limits.

use crate::kernels::{Lanes, Norm, Peak};
use crate::limit::Limit;
use crate::real::{Real, max_or_nan};

/// Rounding excuses at most this share of a constraint's unit. Past that, the real type cannot tell.
const MOST_ROUNDING: f64 = 1e-3;
/// Under this share of the tolerance it may be ignored.
const NEGLIGIBLE_ROUNDING: f64 = 0.5;
/// A small reach leaves a slope's unit at least this share of the cost's. Where the optimal cost is zero, so is the reach.
const LEAST_SLOPE_SHARE: f64 = 1e-2;
/// A box's unit is at most this many times its width.
const UNIT_PER_WIDTH: f64 = 100.0;

/// What the real type forces on a row with these two largest terms, and with this rounding at the origin.
#[inline(always)]
pub fn rounding<V: Lanes>(term: V, other_term: V, at_origin: V) -> V {
    term.abs().max(other_term.abs()).mul_add(V::splat(Real::ROUNDING), at_origin)
}

#[derive(Clone, Copy)]
pub struct Tolerance<R = f64> {
    pub eps_abs: R,
    pub eps_rel: R,
}

impl<R: Real> Tolerance<R> {
    pub fn epsilon(self) -> R {
        self.eps_abs + self.eps_rel
    }

    /// The largest term whose rounding does not matter beside the tolerance.
    pub fn harmless_term(self) -> R {
        R::of(NEGLIGIBLE_ROUNDING) * self.epsilon() / R::ROUNDING
    }
}

/// The worst row of each condition, in units of its tolerance.
#[derive(Clone, Copy, Debug, Default)]
pub struct RowErrors<R = f64> {
    pub primal: Norm<R>,
    pub dual: Norm<R>,
    pub complementarity: Norm<R>,
}

impl<R: Real> RowErrors<R> {
    pub fn worst(self) -> R {
        max_or_nan(max_or_nan(self.primal.0, self.dual.0), self.complementarity.0)
    }
}

/// How large the cost is, where each variable is measured in its unit.
#[derive(Clone, Copy)]
pub struct Scale<R = f64> {
    /// What the cost typically changes by over one unit.
    pub cost_unit: R,
    /// Its largest slope at the point, with those of the soft limits' penalties.
    pub steepest: R,
    /// What it can change by at most, as far as the limits and the point tell. Unlike the others, this does not depend
    /// on the variables' units.
    pub reach: R,
    /// A unit of length is this many of the units.
    pub stretch: R,
}

impl<R: Real> Scale<R> {
    pub fn new(cost_unit: R, steepest: R) -> Self {
        Self { cost_unit, steepest, reach: R::ONE, stretch: R::ONE }
    }
}

#[derive(Clone, Copy)]
pub struct Rule<R = f64> {
    epsilon: R,
    eps_rel: R,
    scale: Scale<R>,
    /// A point within the tolerance of a tiny solution may be wholly wrong, so the curvature then excuses less.
    root_of_reach: R,
    /// The cost's unit, or less if the cost cannot change by that much.
    slope_unit: R,
}

/// What rows of given units may be off by, apart from their own terms.
#[derive(Clone, Copy)]
pub struct Allowance<V> {
    pub length: V,
    pub most_rounding: V,
    pub slope: V,
    pub most_for_multipliers: V,
    pub per_unit: V,
}

/// Variables' entries of the Lagrangian's gradient.
#[derive(Clone, Copy)]
pub struct Gradient<V> {
    pub residual: V,
    pub of_cost: V,
    /// The largest of the multipliers' shares, or less.
    pub of_multipliers: V,
    /// `P_jj`, or less.
    pub curvature: V,
    pub rounding: V,
}

/// Variables or rows, with their limits.
#[derive(Clone, Copy)]
pub struct Limited<V> {
    pub limit: Limit<V>,
    /// False only if no limit has a penalty.
    pub may_be_soft: bool,
    pub value: V,
    pub multiplier: V,
}

impl<V: Lanes> Limited<V> {
    /// Whether all lie within their limits and have no multiplier, which leaves nothing to test.
    #[inline(always)]
    pub fn is_idle(self) -> bool {
        !((self.value - self.limit.clamp(self.value)).abs() + self.multiplier.abs()).any()
    }
}

/// What limits leave unmet, in the user's units.
#[derive(Clone, Copy)]
pub struct Unmet<V> {
    /// Of a hard limit.
    pub violation: V,
    /// Of a multiplier and the room to its limit, or of a soft limit's violation and what the multiplier lacks of `l1`.
    pub product: V,
}

impl<R: Real> Rule<R> {
    pub fn new(tolerance: Tolerance<R>, scale: Scale<R>) -> Self {
        let [cost_unit, reach] =
            [scale.cost_unit, scale.reach].map(|size| if size.is_normal() { size } else { R::ONE });
        let slope_share = (reach / cost_unit.min(R::ONE)).sqrt().clamp(R::of(LEAST_SLOPE_SHARE), R::ONE);
        Self {
            epsilon: tolerance.epsilon().max(R::min_positive_value().sqrt()),
            eps_rel: tolerance.eps_rel.max(R::ROUNDING),
            scale: Scale { cost_unit, reach, ..scale },
            root_of_reach: reach.min(R::ONE).sqrt(),
            slope_unit: cost_unit * slope_share,
        }
    }

    #[inline(always)]
    pub fn allowance<V: Lanes<Real = R>>(self, unit: V) -> Allowance<V> {
        let one = V::of(1.0);
        let least = V::splat(R::min_positive_value());
        // Multipliers excuse at most this share of the cost's steepest slope: 1e-7 in double precision, or `eps_rel`.
        let most_for_multipliers = self.eps_rel.max(R::ROUNDING.sqrt());
        let Scale { steepest, stretch, .. } = self.scale;
        let per_unit = one / unit;
        let of_unit = |size: V| size.min(one).mul_add(V::splat(self.epsilon), least);
        Allowance {
            length: of_unit(unit * V::splat(stretch)),
            most_rounding: unit.max(one) * V::of(MOST_ROUNDING),
            slope: of_unit(per_unit * V::splat(self.slope_unit)),
            most_for_multipliers: per_unit * V::splat(steepest * most_for_multipliers),
            per_unit,
        }
    }

    pub fn epsilon(self) -> R {
        self.epsilon
    }

    /// What the product of a multiplier and its distance may always be.
    pub fn least_product(self) -> R {
        (self.epsilon * self.scale.cost_unit.min(self.scale.reach).min(R::ONE)).max(R::min_positive_value())
    }
}

/// Tests rows, and keeps the worst.
#[derive(Clone, Copy)]
pub struct Rows<V: Lanes> {
    rule: Rule<V::Real>,
    primal: Peak<V>,
    dual: Peak<V>,
    complementarity: Peak<V>,
}

impl<V: Lanes> Rows<V> {
    #[inline(always)]
    pub fn new(rule: Rule<V::Real>) -> Self {
        Self { rule, primal: Peak::new(), dual: Peak::new(), complementarity: Peak::new() }
    }

    #[inline(always)]
    pub fn errors(self) -> RowErrors<V::Real> {
        RowErrors { primal: self.primal.norm(), dual: self.dual.norm(), complementarity: self.complementarity.norm() }
    }

    /// Those errors in their order, lane by lane.
    #[inline(always)]
    pub fn peaks(self) -> [Peak<V>; 3] {
        [self.primal, self.dual, self.complementarity]
    }

    #[inline(always)]
    fn dual_tolerance(&self, allowed: &Allowance<V>, of_cost: V, of_multipliers: V) -> V {
        let eps_rel = V::splat(self.rule.eps_rel);
        allowed.slope
            + (of_cost.abs() * eps_rel).max((of_multipliers.abs() * eps_rel).min(allowed.most_for_multipliers))
    }

    /// `tol_d` of variables, which their bounds take over.
    #[inline(always)]
    pub fn gradient_tolerance(&self, allowed: &Allowance<V>, gradient: Gradient<V>) -> V {
        let of_terms = self.dual_tolerance(allowed, gradient.of_cost, gradient.of_multipliers);
        gradient
            .curvature
            .abs()
            .mul_add(allowed.length * V::splat(self.rule.root_of_reach), of_terms + gradient.rounding)
    }

    /// Returns `tol_d`.
    #[inline(always)]
    pub fn variables(&mut self, allowed: &Allowance<V>, gradient: Gradient<V>) -> V {
        let tol_d = self.gradient_tolerance(allowed, gradient);
        self.dual.see(gradient.residual / tol_d);
        tol_d
    }

    #[inline(always)]
    pub fn equalities(&mut self, allowed: &Allowance<V>, residual: V, rounding: V) {
        self.primal.see(residual / (allowed.length + rounding.min(allowed.most_rounding)));
    }

    /// `tol_d` is that of a bound's variable, and `None` for a row.
    #[inline(always)]
    pub fn limits(&mut self, allowed: &Allowance<V>, limited: Limited<V>, rounding: V, tol_d: Option<V>) -> Unmet<V> {
        let Limited { limit, value, multiplier, .. } = limited;
        let zero = V::zero();
        let rounding = rounding.min(allowed.most_rounding);
        let tol_p = allowed.length + rounding;
        let tol_d = match tol_d {
            Some(of_variable) => of_variable,
            None => self.dual_tolerance(allowed, zero, multiplier),
        };
        let outside = value - limit.clamp(value);
        let room = zero.if_less(multiplier, limit.upper - value, multiplier.if_less(zero, value - limit.lower, zero));
        let mut force = multiplier.abs();
        let mut distance = room.max(zero);
        let mut unmet = Unmet { violation: outside.abs(), product: force * distance };
        if limited.may_be_soft {
            let (passed, pressed) = (limit.towards(outside), limit.towards(multiplier));
            // The violation on the side that the multiplier presses on, and that on the other.
            let own = zero.if_less(outside * multiplier, unmet.violation, zero);
            let other = unmet.violation - own;
            let mismatch = pressed.if_soft(pressed.l2.neg_mul_add(own, (force - pressed.l1).max(zero)), zero);
            let l2 = zero.if_less(other, passed.l2, pressed.l2);
            self.complementarity.see(passed.l2.mul_add(other, mismatch.abs()) / l2.mul_add(tol_p, tol_d));
            unmet.product = unmet.product + (pressed.l1 - force).max(zero).mul_add(own, passed.l1 * other);
            force = zero.if_less(unmet.violation, force.max(passed.l1), force);
            distance = distance + passed.if_soft(unmet.violation, zero);
            unmet.violation = passed.if_soft(zero, unmet.violation);
        }
        self.primal.see(unmet.violation / tol_p);
        let width = limit.upper - limit.lower;
        let narrowed = allowed.length.min(width * (V::of(UNIT_PER_WIDTH) * V::splat(self.rule.epsilon)));
        let length = zero.if_less(width, narrowed, allowed.length) + rounding;
        // A tiny cost can also show as a huge unit, against which no distance would count.
        let in_units = (distance.max(V::of(1.0)) * allowed.per_unit).min(V::of(1.0));
        let of_cost = V::splat(self.rule.least_product()) * in_units * in_units;
        let product = force.mul_add(unmet.violation, unmet.product);
        self.complementarity.see(product / force.mul_add(length, distance.mul_add(tol_d, of_cost)));
        unmet
    }
}
