//! The verdict on a point of a nonlinear problem: the rule of a QP, with the derivatives at the point as its matrices.
//!
//! There is no duality gap. In its place the largest product of a multiplier and its distance is held against the
//! objective.

use super::settings::Settings;
use crate::kernels::vector::{self, Norm, Peak, max_or_nan};
use crate::kernels::{Access, Processor, Total, Vector, run_pass};
use crate::problem::Bounds;
use crate::problem::load_limits;
use stageqp_core::rule::{Allowance, Gradient, Limited, RowErrors, Rows, Rule, Scale};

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

    pub fn judge(on: &Processor, point: &Linearised, settings: &Settings) -> Self {
        let mut steepest = vector::weighted_norm::<false>(on, point.cost_gradient, point.units).0;
        if point.has_soft_rows {
            steepest = steepest.max(vector::norm(on, point.units).0 * run_pass!(on, largest_soft_force(point)));
        }
        run_pass!(on, test(point, rule(settings, point.cost_size, steepest), settings.eps_rel))
    }

    /// See `Device::run_trace`.
    pub fn rehearse(on: &Processor) {
        let none = &Bounds::free(0);
        for has_soft_rows in [false, true] {
            let point = Linearised {
                bounds: none,
                limits: none,
                equalities: 0,
                has_soft_rows,
                relaxation: 0.0,
                objective: 0.0,
                cost_size: 1.0,
                x: &[],
                z_box: &[],
                rows: &[],
                multipliers: &[],
                places: [&[]; 2],
                units: &[],
                cost_gradient: &[],
                lagrangian_gradient: &[],
                largest_terms: [&[]; 3],
            };
            Self::judge(on, &point, &Settings::default());
        }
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

/// Of the multipliers that are slopes of penalties, and so of the cost.
#[inline(always)]
fn largest_soft_force<V: Vector>(on: impl Access<V>, point: &Linearised) -> f64 {
    let (limits, mut largest) = (point.limits, V::zero());
    for at in on.steps(point.equalities..point.multipliers.len()) {
        let multiplier = on.load(point.multipliers, at);
        let pressed = load_limits(on, [&limits.lower, &limits.upper], Some(limits), at).towards(multiplier);
        largest = largest.max(pressed.if_soft(multiplier.abs(), V::zero()));
    }
    on.totals([Total::Largest(largest)])[0]
}

/// One pass of the rule, over the variables or over one kind of rows.
struct Tests<V: Vector> {
    rows: Rows<V>,
    /// What each of them may be off by. The variables may be of any size, and nothing is known of the rows' units.
    plain: Allowance<V>,
    /// The norms in the user's units.
    primal: Peak<V>,
    dual: Peak<V>,
    products: Peak<V>,
    /// The most that a product may be for the sake of its own multiplier and value.
    excused: V,
    eps_rel: V,
}

impl<V: Vector> Tests<V> {
    #[inline(always)]
    fn new(rule: Rule, eps_rel: f64) -> Self {
        Self {
            rows: Rows::new(rule),
            plain: Allowance { most_rounding: V::splat(f64::INFINITY), ..rule.allowance(V::splat(1.0)) },
            primal: Peak::new(),
            dual: Peak::new(),
            products: Peak::new(),
            excused: V::zero(),
            eps_rel: V::splat(eps_rel),
        }
    }

    #[inline(always)]
    fn limits(&mut self, allowed: Allowance<V>, limited: Limited<V>, rounding: V, tol_d: Option<V>) {
        let unmet = self.rows.limits(&allowed, limited, rounding, tol_d);
        self.primal.see(unmet.violation);
        self.products.see(unmet.product);
        self.excused = self.excused.max(limited.multiplier.abs() * limited.value.abs().mul_add(self.eps_rel, rounding));
    }

    /// The three errors, the three norms, and what is excused.
    #[inline(always)]
    fn totals(self, on: impl Access<V>) -> [f64; 7] {
        let [primal, dual, products] = self.rows.peaks();
        let peaks = [primal, dual, products, self.primal, self.dual, self.products];
        on.totals(std::array::from_fn(|k| peaks.get(k).map_or(Total::Largest(self.excused), |&own| Total::Norm(own))))
    }
}

#[inline(always)]
fn test_variables<V: Vector>(on: impl Access<V>, point: &Linearised, mut tests: Tests<V>) -> [f64; 7] {
    let (one, share, plain) = (V::splat(1.0), V::splat(POINT_ROUNDING), tests.plain);
    let [forces, curved, _] = point.largest_terms;
    for at in on.steps(0..point.x.len()) {
        let (value, multiplier, places) = (on.load(point.x, at), on.load(point.z_box, at), &point.places[0][at..]);
        let unit = on.gather(point.units, places);
        let allowed = Allowance {
            slope: plain.slope / (value.abs() * V::splat(1.0 / LARGE_VARIABLE)).max(one),
            most_for_multipliers: plain.most_for_multipliers / V::zero().if_less(unit, unit, one),
            ..plain
        };
        let gradient = Gradient {
            residual: on.gather(point.lagrangian_gradient, places) + multiplier,
            of_cost: on.gather(point.cost_gradient, places),
            of_multipliers: on.gather(forces, places),
            curvature: V::zero(),
            rounding: on.gather(curved, places) * share,
        };
        tests.dual.see(gradient.residual);
        let tol_d = tests.rows.variables(&allowed, gradient);
        let limit = load_limits(on, [&point.bounds.lower, &point.bounds.upper], None, at);
        tests.limits(
            allowed,
            Limited { limit, may_be_soft: false, value, multiplier },
            value.abs() * share,
            Some(tol_d),
        );
    }
    tests.totals(on)
}

/// What rounding and the relaxation excuse of the first rows at these places.
#[inline(always)]
fn row_rounding<V: Vector>(on: impl Access<V>, point: &Linearised, places: &[u32], value: V) -> V {
    let largest = on.gather(point.largest_terms[2], places).max(value.abs());
    largest.mul_add(V::splat(POINT_ROUNDING), V::splat(point.relaxation))
}

#[inline(always)]
fn test_equalities<V: Vector>(on: impl Access<V>, point: &Linearised, mut tests: Tests<V>) -> [f64; 7] {
    let (rows, places) = (&point.rows[..point.equalities], &point.places[1][..point.equalities]);
    for at in on.steps(0..rows.len()) {
        let value = on.load(rows, at);
        tests.primal.see(value);
        tests.rows.equalities(&tests.plain, value, row_rounding(on, point, &places[at..], value));
    }
    tests.totals(on)
}

#[inline(always)]
fn test_inequalities<V: Vector>(on: impl Access<V>, point: &Linearised, mut tests: Tests<V>) -> [f64; 7] {
    let (rows, limits) = (&point.rows[..point.multipliers.len()], point.limits);
    for at in on.steps(point.equalities..rows.len()) {
        let (value, multiplier) = (on.load(rows, at), on.load(point.multipliers, at));
        let limit = load_limits(on, [&limits.lower, &limits.upper], point.has_soft_rows.then_some(limits), at);
        let limited = Limited { limit, may_be_soft: point.has_soft_rows, value, multiplier };
        tests.limits(tests.plain, limited, row_rounding(on, point, &point.places[1][at..], value), None);
    }
    tests.totals(on)
}

#[inline(always)]
fn test<V: Vector>(on: impl Access<V>, point: &Linearised, rule: Rule, eps_rel: f64) -> Optimality {
    let passes = [
        test_variables(on, point, Tests::new(rule, eps_rel)),
        test_equalities(on, point, Tests::new(rule, eps_rel)),
        test_inequalities(on, point, Tests::new(rule, eps_rel)),
    ];
    let [of_primal, of_dual, of_products, primal, dual, complementarity, excused] =
        std::array::from_fn(|k| passes.iter().map(|pass| pass[k]).fold(0.0, max_or_nan));
    let mut errors = RowErrors { primal: Norm(of_primal), dual: Norm(of_dual), complementarity: Norm(of_products) };
    let allowed = rule.epsilon() + (eps_rel * point.objective.abs()).max(excused);
    errors.complementarity.0 = max_or_nan(errors.complementarity.0, complementarity / allowed);
    Optimality {
        objective: point.objective,
        primal,
        dual,
        complementarity,
        errors,
        is_checked: true,
        least_primal: rule.epsilon() + point.relaxation,
        least_dual: rule.least_product(),
    }
}
