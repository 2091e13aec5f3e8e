//! The verdict on a QP's point, with its objective, residuals and duality gap, in the user's own units.
//!
//! The norms, each against the largest term in the problem, steer the methods. A point that passes by them still has
//! to pass row by row.

use super::settings::Settings;
use crate::kernels::Vector;
use crate::kernels::vector::{Norm, Peak, max_or_nan};
use crate::kkt::Accuracy;
use crate::problem::stages::Staged;
use crate::problem::{Origin, Problem};
use crate::threads::Merge;
use stageqp_core::rule::{Limited, RowErrors};

/// A step may leave this share of the residuals by its own error. Less costs more refinement.
const STEP_ERROR_SHARE: f64 = 1e-2;
/// The objective's constant may be this many times the objective, which then keeps twelve digits.
const MOST_CANCELLATION: f64 = 1e3;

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
    /// Whether the sums were taken about another origin than the user's.
    pub is_shifted: bool,
    /// The gap is held against no less than this.
    pub least_gap_scale: f64,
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

    fn gap_scale(&self) -> f64 {
        self.quadratic.abs().max(self.linear.abs()).max(self.support.abs()).max(self.least_gap_scale)
    }

    /// For a point whose sums were taken about `origin`.
    pub fn about(self, origin: &Origin) -> Self {
        let [dual_rounding, in_equalities, in_rows, in_bounds] = origin.largest_rounding;
        let primal_rounding = in_equalities.max(in_rows).max(in_bounds);
        Self { primal_rounding, dual_rounding, is_shifted: origin.is_moved, ..self }
    }

    pub(super) fn with_scales_of(self, other: &Self) -> Self {
        Self {
            primal_scale: other.primal_scale,
            dual_scale: other.dual_scale,
            least_gap_scale: other.gap_scale(),
            ..self
        }
    }

    /// The objective as the user wrote it, at the point `x` that this measures.
    #[inline]
    pub fn users_objective(&self, problem: &Problem, staged: Option<&Staged>, x: &[f64]) -> f64 {
        let constant = problem.constant();
        let expanded = self.objective() + constant;
        // Multiplied out, the cost of tracking a far reference is lost in the rounding of its constant.
        let objective = if self.is_shifted || constant.abs() > MOST_CANCELLATION * expanded.abs().max(1.0) {
            std::hint::cold_path();
            let tracking = staged.and_then(|staged| staged.tracking_cost(problem, x));
            tracking.unwrap_or_else(|| problem.exact_cost(x) + constant) + self.penalty
        } else {
            expanded
        };
        if problem.maximise { -objective } else { objective }
    }

    /// The one test for "solved".
    #[inline]
    pub fn is_solved(&self, settings: &Settings) -> bool {
        self.rows.is_some() && self.excess(settings) <= 1.0
    }

    #[inline]
    fn norm_tolerances(&self, settings: &Settings) -> Tolerances {
        let allowed = |scale: f64| (settings.eps_abs + settings.eps_rel * scale).max(f64::MIN_POSITIVE);
        Tolerances {
            primal: allowed(self.primal_scale.0) + self.primal_rounding,
            dual: allowed(self.dual_scale.0) + self.dual_rounding,
            gap: allowed(self.gap_scale()) + self.multiplier_sum * self.primal.0.min(self.primal_rounding),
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
    #[inline]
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

/// Adds up a `Measure` without its `rows`, a vector of rows at a time.
#[derive(Clone, Copy)]
pub struct Sums<V> {
    primal: Peak<V>,
    primal_scale: V,
    dual: Peak<V>,
    dual_scale: V,
    quadratic: V,
    linear: V,
    penalty: V,
    support: V,
    coupling: V,
    multiplier_sum: V,
}

impl<V: Vector> Sums<V> {
    #[inline(always)]
    pub fn new() -> Self {
        let zero = V::zero();
        Self {
            primal: Peak::new(),
            primal_scale: zero,
            dual: Peak::new(),
            dual_scale: zero,
            quadratic: zero,
            linear: zero,
            penalty: zero,
            support: zero,
            coupling: zero,
            multiplier_sum: zero,
        }
    }

    /// Runs `add`, and returns lane by lane the `primal`, `dual` and `primal_scale` of that alone. A caller's own maxima
    /// beside these would not fit the registers.
    #[inline(always)]
    pub fn largest_in(&mut self, add: impl FnOnce(&mut Self)) -> [V; 3] {
        let before = [self.primal.largest, self.dual.largest, self.primal_scale];
        [self.primal.largest, self.dual.largest, self.primal_scale] = [V::zero(); 3];
        add(self);
        let found = [self.primal.largest, self.dual.largest, self.primal_scale];
        self.primal.largest = found[0].max(before[0]);
        self.dual.largest = found[1].max(before[1]);
        self.primal_scale = found[2].max(before[2]);
        found
    }

    /// `aty` is `A'y + G'z`. Returns the Lagrangian's gradient.
    #[inline(always)]
    pub fn variables(&mut self, x: V, px: V, c: V, aty: V, z_box: V) -> V {
        let constraints = aty + z_box;
        let gradient = px + c + constraints;
        self.dual.see(gradient);
        self.dual_scale = self.dual_scale.max(px.abs().max(c.abs()).max(aty.abs()));
        self.primal_scale = self.primal_scale.max(x.abs());
        self.quadratic = x.mul_add(px, self.quadratic);
        self.linear = x.mul_add(c, self.linear);
        self.coupling = self.coupling + (x * constraints).abs();
        gradient
    }

    /// Adds to `c'x` alone, as for variables that a method has eliminated and holds as the values of rows.
    #[inline(always)]
    pub fn linear_cost(&mut self, x: V, c: V) {
        self.linear = x.mul_add(c, self.linear);
    }

    /// `residual` is `Ax − b`.
    #[inline(always)]
    pub fn equalities(&mut self, residual: V, b: V, y: V) {
        self.primal.see(residual);
        self.primal_scale = self.primal_scale.max((residual + b).abs().max(b.abs()));
        self.support = b.mul_add(y, self.support);
        self.multiplier_sum = self.multiplier_sum + y.abs();
    }

    #[inline(always)]
    pub fn limits(&mut self, Limited { limit, may_be_soft, value, multiplier }: Limited<V>) {
        let (zero, half) = (V::zero(), V::splat(0.5));
        let outside = value - limit.clamp(value);
        let mut violation = outside.abs();
        // A multiplier on an absent side makes this infinite, and the point is not solved.
        let bound = zero.if_less(multiplier, limit.upper, multiplier.if_less(zero, limit.lower, zero));
        self.support = multiplier.mul_add(bound, self.support);
        self.multiplier_sum = self.multiplier_sum + multiplier.abs();
        if may_be_soft {
            let (passed, pressed) = (limit.towards(outside), limit.towards(multiplier));
            self.penalty = violation.mul_add((half * passed.l2).mul_add(violation, passed.l1), self.penalty);
            let beyond_l1 = pressed.if_soft((multiplier.abs() - pressed.l1).max(zero), zero);
            self.support = self.support + zero.if_less(pressed.l2, half * beyond_l1 * beyond_l1 / pressed.l2, zero);
            self.dual.see(zero.if_less(pressed.l2, zero, beyond_l1));
            violation = passed.if_soft(zero, violation);
        }
        self.primal.see(violation);
        // A row with no finite side must not loosen the tolerance of the others.
        let nearest = limit.lower.abs().min(limit.upper.abs());
        self.primal_scale = self.primal_scale.max(nearest.if_less(V::splat(f64::INFINITY), value.abs(), zero));
    }

    #[inline(always)]
    pub fn measure(self) -> Measure {
        Measure {
            primal: self.primal.norm(),
            primal_scale: Norm(self.primal_scale.largest()),
            dual: self.dual.norm(),
            dual_scale: Norm(self.dual_scale.largest()),
            quadratic: self.quadratic.sum(),
            linear: self.linear.sum(),
            penalty: self.penalty.sum(),
            support: self.support.sum(),
            coupling: self.coupling.sum(),
            multiplier_sum: self.multiplier_sum.sum(),
            ..Measure::default()
        }
    }
}
