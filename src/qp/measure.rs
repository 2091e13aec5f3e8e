//! The residuals and duality gap of a point, in the user's own units and about the origin.
//!
//! Their norms, each against the largest term in the problem, steer the methods. A point that passes by them still has
//! to pass row by row.

use super::Settings;
use super::componentwise::RowErrors;
use super::engine::{Assembly, Engine};
use crate::kernels::vector::{Norm, Peak, max_or_nan};
use crate::kernels::{On, Vector, dispatch};
use crate::kkt::{Accuracy, Limits};
use crate::threads::Merge;
use std::ops::Range;

/// A step may leave this share of the residuals by its own error. Less costs more refinement.
const STEP_ERROR_SHARE: f64 = 1e-2;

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
    pub multiplier_sum: f64,
    /// What rounding at the origin may put into a constraint, and into the gradient.
    pub primal_rounding: f64,
    pub dual_rounding: f64,
    /// The errors row by row, which are only looked at once the norms pass.
    pub rows: Option<RowErrors>,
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
            multiplier_sum: self.multiplier_sum + other.multiplier_sum,
            ..self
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

    fn norm_tolerances(&self, settings: &Settings) -> Tolerances {
        let allowed = |scale: f64| (settings.eps_abs + settings.eps_rel * scale).max(f64::MIN_POSITIVE);
        let gap_scale = self.quadratic.abs().max(self.linear.abs()).max(self.support.abs());
        Tolerances {
            primal: allowed(self.primal_scale.0) + self.primal_rounding,
            dual: allowed(self.dual_scale.0) + self.dual_rounding,
            gap: allowed(gap_scale) + self.multiplier_sum * self.primal.0.min(self.primal_rounding),
        }
    }

    /// What the methods aim for. Where a row fails, its norm has to fall by as much as that row has to.
    pub fn tolerances(&self, settings: &Settings) -> Tolerances {
        let (allowed, rows) = (self.norm_tolerances(settings), self.rows.unwrap_or_default());
        let tightened = |allowed: f64, norm: f64, Norm(excess): Norm| {
            if excess > 1.0 { (norm / excess).clamp(f64::MIN_POSITIVE, allowed) } else { allowed }
        };
        Tolerances {
            primal: tightened(allowed.primal, self.primal.0, rows.primal),
            dual: tightened(allowed.dual, self.dual.0, rows.dual),
            gap: tightened(allowed.gap, self.gap(), rows.complementarity),
        }
    }

    /// How accurate a step from here has to be: a share of the residuals that it is to remove.
    pub fn step_accuracy(&self, allowed: Tolerances) -> Accuracy {
        Accuracy {
            dual: STEP_ERROR_SHARE * self.dual.0.max(allowed.dual),
            primal: STEP_ERROR_SHARE * self.primal.0.max(allowed.primal),
        }
    }

    /// The worst error so far known, in units of its tolerance; NaN when not finite.
    pub fn excess(&self, settings: &Settings) -> f64 {
        let allowed = self.norm_tolerances(settings);
        let poison = 0.0 * (self.primal_scale.0 + self.dual_scale.0 + self.gap());
        let errors = [self.primal.0 / allowed.primal, self.dual.0 / allowed.dual, self.gap() / allowed.gap];
        errors.into_iter().fold(self.rows.map_or(0.0, RowErrors::worst), max_or_nan) + poison
    }

    /// A point whose norms pass is better than any whose norms do not.
    pub fn is_better_than(&self, other: &Self, settings: &Settings) -> bool {
        (self.rows.is_none(), self.excess(settings)) < (other.rows.is_none(), other.excess(settings))
    }
}

impl Engine {
    /// Measures `point`. It leaves the Lagrangian's gradient in `rhs.x` and `Ax - b` in `rhs.y`.
    pub fn evaluate(&mut self) -> Measure {
        let Assembly { team, model, point, products, rhs, .. } = self.assembly();
        model.multiply(team, [&point.x, &point.y, &point.z], products);
        let (isa, [variables, equalities, inequalities]) = (team.isa, model.layout.spaces().map(|space| &space.parts));
        let shares = (variables.cut(&mut rhs.x), equalities.cut(&mut rhs.y));
        let measure = team.run(model.parts(), shares, |part, (gradient, mismatch)| {
            let (own, a_rows, g_rows) = (variables.range(part), equalities.range(part), inequalities.range(part));
            let terms =
                [&point.x, &products.px, &model.c, &products.aty, &point.z_box].map(|vector| &vector[own.clone()]);
            let mut measure = dispatch!(isa, stationarity(terms, gradient));
            let terms = [&products.ax, &model.b, &point.y].map(|vector| &vector[a_rows.clone()]);
            measure = measure.merge(dispatch!(isa, equality_terms(terms, mismatch)));
            for (limits, range, values, multipliers) in
                [(&model.variables, own, &point.x, &point.z_box), (&model.rows, g_rows, &products.gx, &point.z)]
            {
                if !limits.is_free() {
                    measure = measure.merge(dispatch!(isa, bound_terms(limits, range, values, multipliers)));
                }
            }
            measure
        });
        let [dual_rounding, in_equalities, in_rows, in_bounds] = model.largest_rounding;
        Measure { primal_rounding: in_equalities.max(in_rows).max(in_bounds), dual_rounding, ..measure }
    }
}

#[inline(always)]
fn stationarity<V: Vector>(_: On<V>, [x, px, c, aty, z_box]: [&[f64]; 5], gradient: &mut [f64]) -> Measure {
    let gradient = V::view_mut(gradient);
    let len = gradient.len();
    let (x, px, c) = (&V::view(x)[..len], &V::view(px)[..len], &V::view(c)[..len]);
    let (aty, z_box) = (&V::view(aty)[..len], &V::view(z_box)[..len]);
    let (mut dual, mut dual_scale, mut primal_scale) = (Peak::new(), V::zero(), V::zero());
    let (mut quadratic, mut linear, mut coupling) = (V::zero(), V::zero(), V::zero());
    for i in 0..len {
        let constraints = aty[i] + z_box[i];
        gradient[i] = px[i] + c[i] + constraints;
        dual.see(gradient[i]);
        dual_scale = dual_scale.max(px[i].abs().max(c[i].abs()).max(aty[i].abs()));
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
fn equality_terms<V: Vector>(_: On<V>, [ax, b, y]: [&[f64]; 3], mismatch: &mut [f64]) -> Measure {
    let (mut primal, mut scale, mut support) = (Peak::new(), V::zero(), V::zero());
    let mut multiplier_sum = V::zero();
    for (((mismatch, &ax), &b), &y) in V::view_mut(mismatch).iter_mut().zip(V::view(ax)).zip(V::view(b)).zip(V::view(y))
    {
        *mismatch = ax - b;
        primal.see(*mismatch);
        scale = scale.max(ax.abs().max(b.abs()));
        support = b.mul_add(y, support);
        multiplier_sum = multiplier_sum + y.abs();
    }
    Measure {
        primal: primal.norm(),
        primal_scale: Norm(scale.largest()),
        support: support.sum(),
        multiplier_sum: multiplier_sum.sum(),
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
    let mut multiplier_sum = zero;
    for (i, (&value, &multiplier)) in values.iter().zip(multipliers).enumerate() {
        let limit = chunks.at(i);
        let mut violation = (value - limit.clamp(value)).abs();
        // A multiplier on an absent side makes this infinite, and the point is not solved.
        let bound = zero.if_less(multiplier, limit.upper, multiplier.if_less(zero, limit.lower, zero));
        support = multiplier.mul_add(bound, support);
        multiplier_sum = multiplier_sum + multiplier.abs();
        if limits.any_soft {
            let (passed, pressed) = (limit.towards(value - limit.clamp(value)), limit.towards(multiplier));
            penalty = violation.mul_add((half * passed.l2).mul_add(violation, passed.l1), penalty);
            let beyond_l1 = pressed.if_soft((multiplier.abs() - pressed.l1).max(zero), zero);
            support = support + zero.if_less(pressed.l2, half * beyond_l1 * beyond_l1 / pressed.l2, zero);
            overpriced = overpriced.max(zero.if_less(pressed.l2, zero, beyond_l1));
            violation = passed.if_soft(zero, violation);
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
        multiplier_sum: multiplier_sum.sum(),
        ..Measure::default()
    }
}
