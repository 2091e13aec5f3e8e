//! The verdict on a point of a nonlinear problem: the rule of a QP, with the derivatives at the point as its matrices.
//!
//! There is no duality gap. In its place the largest product of a multiplier and its distance is held against the
//! objective.

use super::settings::Settings;
use crate::kernels::vector::{self, Norm, Peak, max_or_nan};
use crate::kernels::{Isa, On, Vector, dispatch};
use crate::problem::Bounds;
use crate::problem::load_limits;
use stageqp_core::rule::{Allowance, Gradient, Limited, RowErrors, Rows, Rule, Scale, Unmet};

/// What rounding the variables and evaluating a function may add to it, as a share of its largest linear term.
const POINT_ROUNDING: f64 = 8.0 * f64::EPSILON;
/// Past this size a variable's slope has to fall in proportion, or `−log x` would have a minimum at 1e8.
const LARGE_VARIABLE: f64 = 1e4;
/// The least excess of a point that has not been judged.
const UNCHECKED: f64 = 2.0;

/// A point with its functions and derivatives.
#[derive(Clone, Copy)]
pub struct Linearised<'a> {
    pub bounds: &'a Bounds,
    /// Of the equalities and then the inequalities.
    pub limits: &'a Bounds,
    pub equalities: usize,
    pub has_soft_rows: bool,
    /// How much of each row's violation is forgiven.
    pub relaxation: f64,
    pub objective: f64,
    /// The largest slope or curvature that the cost has shown in this solve.
    pub cost_size: f64,
    /// These four are in the user's order.
    pub x: &'a [f64],
    pub z_box: &'a [f64],
    pub rows: &'a [f64],
    pub multipliers: &'a [f64],
    /// Where each variable and each row lies in the vectors that follow.
    pub places: [&'a [u32]; 2],
    pub units: &'a [f64],
    pub cost_gradient: &'a [f64],
    /// Without the bounds.
    pub lagrangian_gradient: &'a [f64],
    /// The largest term of each entry of `J'y`, `Hx` and `Jx`.
    pub largest_terms: [&'a [f64]; 3],
}

/// The first-order conditions at a point, in the user's units.
#[derive(Clone, Copy)]
pub struct Optimality {
    pub objective: f64,
    pub primal: f64,
    pub dual: f64,
    /// The largest product of a multiplier and the distance to its limit.
    pub complementarity: f64,
    pub errors: RowErrors,
    /// Whether the rule has judged the point, or only its norms are known.
    pub is_checked: bool,
    /// What a row without large terms may be violated by, and what a slope or a product may be.
    pub least_primal: f64,
    pub least_dual: f64,
}

fn rule(settings: &Settings, cost_size: f64, steepest: f64) -> Rule {
    Rule::new(settings.tolerance(), Scale::new(cost_size.min(1.0), steepest))
}

impl Optimality {
    pub const UNKNOWN: Self = Self {
        objective: f64::NAN,
        primal: f64::NAN,
        dual: f64::NAN,
        complementarity: f64::NAN,
        errors: RowErrors { primal: Norm(f64::NAN), dual: Norm(f64::NAN), complementarity: Norm(f64::NAN) },
        is_checked: false,
        least_primal: 0.0,
        least_dual: 0.0,
    };

    /// A point that is known by the norms of its violation, gradient and products alone, and counts as not solved.
    pub fn unchecked(objective: f64, norms: [f64; 3], settings: &Settings, relaxation: f64, cost_size: f64) -> Self {
        let (rule, [primal, dual, complementarity]) = (rule(settings, cost_size, 0.0), norms);
        let (least_primal, least_dual) = (rule.epsilon() + relaxation, rule.least_product());
        let errors = RowErrors {
            primal: Norm(primal / least_primal),
            dual: Norm(dual / least_dual),
            complementarity: Norm(complementarity / least_dual),
        };
        Self { objective, primal, dual, complementarity, errors, is_checked: false, least_primal, least_dual }
    }

    pub fn judge(isa: Isa, point: &Linearised, settings: &Settings) -> Self {
        let mut steepest = vector::weighted_norm::<false>(isa, point.cost_gradient, point.units).0;
        if point.has_soft_rows {
            let largest_unit = vector::norm(isa, point.units).0;
            vector::each_nonzero(point.multipliers, |i, multiplier| {
                steepest = steepest.max(largest_unit * point.limits.soft_force(i, multiplier));
            });
        }
        dispatch!(isa, test(point, rule(settings, point.cost_size, steepest), settings.eps_rel))
    }

    pub fn is_solved(&self) -> bool {
        self.excess() <= 1.0
    }

    pub fn is_feasible(&self) -> bool {
        self.errors.primal.0 <= 1.0
    }

    /// The worst error in units of its tolerance.
    pub fn excess(&self) -> f64 {
        self.errors.worst() + if self.is_checked { 0.0 } else { UNCHECKED } + 0.0 * self.objective
    }

    /// Of two feasible points the cheaper is better, and otherwise the less violated.
    pub fn is_better_than(&self, other: &Self) -> bool {
        match (self.is_feasible(), other.is_feasible()) {
            (true, true) => self.objective <= other.objective,
            (false, false) => self.primal <= other.primal || other.primal.is_nan(),
            (is_feasible, _) => is_feasible,
        }
    }
}

/// The norms of the limits that have been seen.
struct Norms<V> {
    primal: Peak<V>,
    products: Peak<V>,
    /// The most that a product may be for the sake of its own multiplier and value.
    excused: V,
    eps_rel: V,
}

impl<V: Vector> Norms<V> {
    #[inline(always)]
    fn see(&mut self, unmet: Unmet<V>, limited: Limited<V>, rounding: V) {
        self.primal.see(unmet.violation);
        self.products.see(unmet.product);
        self.excused = self.excused.max(limited.multiplier.abs() * limited.value.abs().mul_add(self.eps_rel, rounding));
    }
}

#[inline(always)]
fn test<V: Vector>(_: On<V>, point: &Linearised, rule: Rule, eps_rel: f64) -> Optimality {
    let (one, share) = (V::splat(1.0), V::splat(POINT_ROUNDING));
    let ([variable_places, row_places], [forces, curved, linear]) = (point.places, point.largest_terms);
    // The variables may be of any size, and nothing is known of the rows' units.
    let plain = Allowance { most_rounding: V::splat(f64::INFINITY), ..rule.allowance(one) };
    let mut tests = Rows::new(rule);
    let mut dual = Peak::new();
    let mut norms =
        Norms { primal: Peak::new(), products: Peak::new(), excused: V::zero(), eps_rel: V::splat(eps_rel) };
    for at in (0..point.x.len()).step_by(V::W) {
        let (value, multiplier, places) = (V::load(point.x, at), V::load(point.z_box, at), &variable_places[at..]);
        let unit = V::gather_some(point.units, places);
        let allowed = Allowance {
            slope: plain.slope / (value.abs() * V::splat(1.0 / LARGE_VARIABLE)).max(one),
            most_for_multipliers: plain.most_for_multipliers / V::zero().if_less(unit, unit, one),
            ..plain
        };
        let gradient = Gradient {
            residual: V::gather_some(point.lagrangian_gradient, places) + multiplier,
            of_cost: V::gather_some(point.cost_gradient, places),
            of_multipliers: V::gather_some(forces, places),
            curvature: V::zero(),
            rounding: V::gather_some(curved, places) * share,
        };
        dual.see(gradient.residual);
        let tol_d = tests.variables(&allowed, gradient);
        let limit = load_limits([&point.bounds.lower, &point.bounds.upper], None, at);
        let (limited, rounding) = (Limited { limit, may_be_soft: false, value, multiplier }, value.abs() * share);
        norms.see(tests.limits(&allowed, limited, rounding, Some(tol_d)), limited, rounding);
    }
    let relaxation = V::splat(point.relaxation);
    let (rows, equalities) = (&point.rows[..point.multipliers.len()], point.equalities);
    for at in (0..equalities).step_by(V::W) {
        let (value, terms) = (V::load(&rows[..equalities], at), V::gather_some(linear, &row_places[at..equalities]));
        norms.primal.see(value);
        tests.equalities(&plain, value, terms.max(value.abs()).mul_add(share, relaxation));
    }
    for at in (equalities..rows.len()).step_by(V::W) {
        let (limits, value) = (point.limits, V::load(rows, at));
        let limit = load_limits([&limits.lower, &limits.upper], point.has_soft_rows.then_some(limits), at);
        let limited =
            Limited { limit, may_be_soft: point.has_soft_rows, value, multiplier: V::load(point.multipliers, at) };
        let rounding = V::gather_some(linear, &row_places[at..]).max(value.abs()).mul_add(share, relaxation);
        norms.see(tests.limits(&plain, limited, rounding, None), limited, rounding);
    }
    let (mut errors, complementarity) = (tests.errors(), norms.products.norm().0);
    let allowed = rule.epsilon() + (eps_rel * point.objective.abs()).max(norms.excused.largest());
    errors.complementarity.0 = max_or_nan(errors.complementarity.0, complementarity / allowed);
    Optimality {
        objective: point.objective,
        primal: norms.primal.norm().0,
        dual: dual.norm().0,
        complementarity,
        errors,
        is_checked: true,
        least_primal: rule.epsilon() + point.relaxation,
        least_dual: rule.least_product(),
    }
}
