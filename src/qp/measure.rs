//! The residuals and duality gap of a point, on the user's own numbers.

use super::Settings;
use super::engine::Engine;
use crate::kernels::vector::{Norm, Peak, max_or_nan};
use crate::kernels::{Merge, On, Vector, dispatch};
use crate::kkt::{Accuracy, Limits};
use std::ops::Range;

#[derive(Clone, Copy, Debug, Default)]
pub struct Measure {
    /// The largest violation of a hard constraint, and the largest of `Ax`, `b`, `Gx` and `x`.
    pub primal: Norm,
    pub primal_scale: Norm,
    /// The largest entry of the Lagrangian's gradient, and the largest of `Px`, `c` and `A'y + G'z`.
    pub dual: Norm,
    pub dual_scale: Norm,
    /// `x'Px` and `c'x`.
    pub quadratic: f64,
    pub linear: f64,
    /// What soft constraints add to the primal objective.
    pub penalty: f64,
    /// What the constraints take from the dual objective: `b'y` and each multiplier times its bound.
    pub support: f64,
    /// `Σ|x|·|A'y + G'z + z_box|`, which bounds `-support` at a feasible point.
    pub coupling: f64,
    /// The sum of the multipliers' magnitudes, by which the primal residual enters the gap.
    pub leverage: f64,
}

impl Merge for Measure {
    fn merge(self, other: Self) -> Self {
        Self {
            primal: self.primal.merge(other.primal),
            primal_scale: self.primal_scale.merge(other.primal_scale),
            dual: self.dual.merge(other.dual),
            dual_scale: self.dual_scale.merge(other.dual_scale),
            quadratic: self.quadratic + other.quadratic,
            linear: self.linear + other.linear,
            penalty: self.penalty + other.penalty,
            support: self.support + other.support,
            coupling: self.coupling + other.coupling,
            leverage: self.leverage + other.leverage,
        }
    }
}

/// The largest primal residual, dual residual and gap that count as solved.
#[derive(Clone, Copy)]
pub struct Tolerances {
    pub primal: f64,
    pub dual: f64,
    pub gap: f64,
}

impl Measure {
    pub fn objective(&self) -> f64 {
        0.5 * self.quadratic + self.linear + self.penalty
    }

    pub fn gap(&self) -> f64 {
        (self.quadratic + self.linear + self.penalty + self.support).abs()
    }

    pub fn tolerances(&self, settings: &Settings) -> Tolerances {
        let allowed = |scale: f64| (settings.eps_abs + settings.eps_rel * scale).max(f64::MIN_POSITIVE);
        let gap_scale = self.quadratic.abs().max(self.linear.abs()).max(self.support.abs());
        Tolerances { primal: allowed(self.primal_scale.0), dual: allowed(self.dual_scale.0), gap: allowed(gap_scale) }
    }

    /// How accurate a step from here has to be: a share of the residuals that it is to remove.
    pub fn step_accuracy(&self, allowed: Tolerances) -> Accuracy {
        Accuracy { dual: 1e-2 * self.dual.0.max(allowed.dual), primal: 1e-2 * self.primal.0.max(allowed.primal) }
    }

    /// The worst of the three errors in units of its tolerance: at most one when solved, NaN when not finite.
    pub fn excess(&self, settings: &Settings) -> f64 {
        let allowed = self.tolerances(settings);
        let poison = 0.0 * (self.primal_scale.0 + self.dual_scale.0 + self.gap());
        max_or_nan(max_or_nan(self.primal.0 / allowed.primal, self.dual.0 / allowed.dual), self.gap() / allowed.gap)
            + poison
    }
}

impl Engine {
    /// Measures `point`. It leaves the Lagrangian's gradient in `system.rhs.x` and `Ax - b` in `system.rhs.y`.
    pub fn evaluate(&mut self) -> Measure {
        let Self { team, model, point, products, system, .. } = self;
        model.multiply(team, [&point.x, &point.y, &point.z], products);
        let (isa, [variables, equalities, inequalities]) = (team.isa, model.layout.spaces().map(|space| &space.parts));
        let shares = (variables.cut(&mut system.rhs.x), equalities.cut(&mut system.rhs.y));
        team.run(model.parts(), shares, |part, (gradient, mismatch)| {
            let (own, a_rows, g_rows) = (variables.range(part), equalities.range(part), inequalities.range(part));
            let terms =
                [&point.x, &products.px, &model.c, &products.pull, &point.z_box].map(|vector| &vector[own.clone()]);
            let mut measure = dispatch!(isa, stationarity(terms, gradient));
            let terms = [&products.ax, &model.b, &point.y].map(|vector| &vector[a_rows.clone()]);
            measure = measure.merge(dispatch!(isa, equality_terms(terms, model.equality_give, mismatch)));
            for (limits, range, values, multipliers) in
                [(&model.variables, own, &point.x, &point.z_box), (&model.rows, g_rows, &products.gx, &point.z)]
            {
                if !limits.is_free() {
                    measure = measure.merge(dispatch!(isa, bound_terms(limits, range, values, multipliers)));
                }
            }
            measure
        })
    }
}

#[inline(always)]
fn stationarity<V: Vector>(_: On<V>, [x, px, c, pull, z_box]: [&[f64]; 5], gradient: &mut [f64]) -> Measure {
    let gradient = V::view_mut(gradient);
    let len = gradient.len();
    let (x, px, c) = (&V::view(x)[..len], &V::view(px)[..len], &V::view(c)[..len]);
    let (pull, z_box) = (&V::view(pull)[..len], &V::view(z_box)[..len]);
    let (mut dual, mut dual_scale, mut primal_scale) = (Peak::new(), V::zero(), V::zero());
    let (mut quadratic, mut linear, mut coupling) = (V::zero(), V::zero(), V::zero());
    for i in 0..len {
        let constraints = pull[i] + z_box[i];
        gradient[i] = px[i] + c[i] + constraints;
        dual.see(gradient[i]);
        dual_scale = dual_scale.max(px[i].abs().max(c[i].abs()).max(pull[i].abs()));
        primal_scale = primal_scale.max(x[i].abs());
        quadratic = x[i].mul_add(px[i], quadratic);
        linear = x[i].mul_add(c[i], linear);
        coupling = coupling + (x[i] * constraints).abs();
    }
    Measure {
        dual: dual.norm(),
        dual_scale: Norm(dual_scale.largest()),
        primal_scale: Norm(primal_scale.largest()),
        quadratic: quadratic.sum(),
        linear: linear.sum(),
        coupling: coupling.sum(),
        ..Measure::default()
    }
}

#[inline(always)]
fn equality_terms<V: Vector>(_: On<V>, [ax, b, y]: [&[f64]; 3], give: f64, mismatch: &mut [f64]) -> Measure {
    let (mut primal, mut scale, mut support) = (Peak::new(), V::zero(), V::zero());
    let mut leverage = V::zero();
    for (((mismatch, &ax), &b), &y) in V::view_mut(mismatch).iter_mut().zip(V::view(ax)).zip(V::view(b)).zip(V::view(y))
    {
        let given = y * V::splat(give);
        *mismatch = ax - b - given;
        primal.see(*mismatch);
        scale = scale.max(ax.abs().max(b.abs()));
        support = (b + given).mul_add(y, support);
        leverage = leverage + y.abs();
    }
    Measure {
        primal: primal.norm(),
        primal_scale: Norm(scale.largest()),
        support: support.sum(),
        leverage: leverage.sum(),
        ..Measure::default()
    }
}

#[inline(always)]
fn bound_terms<V: Vector>(
    _: On<V>,
    limits: &Limits,
    range: Range<usize>,
    values: &[f64],
    multipliers: &[f64],
) -> Measure {
    let (zero, half) = (V::zero(), V::splat(0.5));
    let (values, multipliers, chunks) =
        (V::view(&values[range.clone()]), V::view(&multipliers[range.clone()]), limits.chunks(range));
    let (mut primal, mut overpriced, mut scale, mut support, mut penalty) = (Peak::new(), zero, zero, zero, zero);
    let mut leverage = zero;
    for (i, (&value, &multiplier)) in values.iter().zip(multipliers).enumerate() {
        let limit = chunks.at(i);
        let mut violation = (value - limit.clamp(value)).abs();
        // A multiplier on an absent side makes this infinite, and the point is not solved.
        let bound = zero.if_less(multiplier, limit.upper, multiplier.if_less(zero, limit.lower, zero));
        support = multiplier.mul_add(bound, support);
        leverage = leverage + multiplier.abs();
        if limits.any_soft {
            penalty = violation.mul_add((half * limit.l2).mul_add(violation, limit.l1), penalty);
            let beyond_l1 = limit.if_soft((multiplier.abs() - limit.l1).max(zero), zero);
            support = support + zero.if_less(limit.l2, half * beyond_l1 * beyond_l1 / limit.l2, zero);
            overpriced = overpriced.max(zero.if_less(limit.l2, zero, beyond_l1));
            violation = limit.if_soft(zero, violation);
        }
        primal.see(violation);
        // A row with no finite side must not loosen the tolerance of the others.
        scale = scale.max(limit.lower.abs().min(limit.upper.abs()).if_less(V::splat(f64::INFINITY), value.abs(), zero));
    }
    Measure {
        primal: primal.norm(),
        primal_scale: Norm(scale.largest()),
        dual: Norm(overpriced.largest()),
        penalty: penalty.sum(),
        support: support.sum(),
        leverage: leverage.sum(),
        ..Measure::default()
    }
}
