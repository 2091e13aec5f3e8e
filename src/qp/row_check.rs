//! Puts the engine's point to the rule for "solved", with the engine's products and the units of its equilibration.

use super::engine::{Engine, State};
use crate::blocks::Layout;
use crate::kernels::vector::{self, Norm, Peak};
use crate::kernels::{Buffer, On, Vector, dispatch};
use crate::kkt::{Limits, Products};
use crate::solve::{Gradient, Limited, RowErrors, Rows, Rule, Scale, Settings, rounding};
use crate::threads::Merge;
use std::ops::Range;

/// A cost that is all but linear takes its unit from its slope, and not from its curvature.
const LEAST_SHARE_OF_SLOPE: f64 = 1e-3;

/// The memory of the check.
pub struct RowCheck {
    /// The largest term of each product.
    pub terms: Products,
    /// `tol_d` of each variable.
    dual_tolerances: Buffer,
}

impl RowCheck {
    pub fn new(layout: &Layout) -> Self {
        Self { terms: Products::zeros(layout), dual_tolerances: layout.variables.zeros() }
    }

    /// Judges the engine's point, which has just been evaluated.
    pub fn errors(&mut self, engine: &Engine, settings: &Settings) -> RowErrors {
        let State { team, model, point, products, .. } = engine.state();
        let rule = Rule::new(settings.tolerance(), scale_of_cost(engine, &mut self.dual_tolerances));
        // Most points pass with the sums in place of their terms, which saves a pass over the matrices.
        let by_sums = judge(engine, rule, products, &mut self.dual_tolerances);
        if by_sums.worst() <= 1.0 {
            return by_sums;
        }
        model.matrices.largest_terms(team, &model.layout, [&point.x, &point.y, &point.z], self.terms.each_mut());
        judge(engine, rule, &self.terms, &mut self.dual_tolerances)
    }
}

/// `gradient` is scratch.
fn scale_of_cost(engine: &Engine, gradient: &mut [f64]) -> Scale {
    let State { team, model, point, products, .. } = engine.state();
    let (isa, parts, scaling) = (team.isa, &model.layout.variables.parts, &model.scaling);
    let Norm(slope) = team.run(model.parts(), parts.cut(gradient), |part, gradient| {
        vector::combination(isa, gradient, &products.px[parts.range(part)], &model.c[parts.range(part)], 1.0);
        vector::weighted_norm::<false>(isa, gradient, &scaling.units.x[parts.range(part)])
    });
    let mut steepest = slope;
    for (limits, multipliers, units) in
        [(&model.variables, &point.z_box, &scaling.units.x), (&model.rows, &point.z, &scaling.units.z)]
    {
        if limits.any_soft {
            steepest = steepest.max(dispatch!(isa, steepest_penalty(limits, multipliers, units)));
        }
    }
    let curvature = scaling.typical_curvature;
    let cost_unit = if curvature > 0.0 { curvature.max(LEAST_SHARE_OF_SLOPE * slope) } else { slope };
    // Equilibration hides that a whole cost is tiny, wherever a variable appears in nothing else.
    let as_given = vector::norm(isa, model.matrices.p.diagonal()).0.max(vector::norm(isa, gradient).0);
    Scale {
        cost_unit: if as_given < 1.0 { cost_unit.min(as_given) } else { cost_unit },
        steepest,
        reach: dispatch!(isa, reach_of_cost(&model.variables, [&point.x, &model.c, model.matrices.p.diagonal()])),
        // It also shrinks every unit of length as the whole cost grows, which this takes back.
        stretch: if scaling.is_adopted { 1.0 } else { (slope * curvature).max(1.0) },
    }
}

/// The most that one variable changes the cost by, between the origin and its value or a bound.
#[inline(always)]
fn reach_of_cost<V: Vector>(_: On<V>, limits: &Limits, vectors: [&[f64]; 3]) -> f64 {
    let ([x, c, curvatures], mut reach) = (V::views(vectors), V::zero());
    let chunks = limits.chunks::<V>(0..vectors[0].len());
    for i in 0..x.len() {
        let (mut length, limit) = (x[i].abs(), chunks.at(i));
        for bound in [limit.lower.abs(), limit.upper.abs()] {
            length = length.max(bound.if_less(V::splat(f64::INFINITY), bound, V::zero()));
        }
        reach = reach.max(curvatures[i].mul_add(length, c[i].abs()) * length);
    }
    reach.largest()
}

#[inline(always)]
fn steepest_penalty<V: Vector>(_: On<V>, limits: &Limits, multipliers: &[f64], units: &[f64]) -> f64 {
    let (chunks, mut steepest) = (limits.chunks::<V>(0..units.len()), Peak::new());
    for (i, (&multiplier, &unit)) in V::view(multipliers).iter().zip(V::view(units)).enumerate() {
        steepest.see(chunks.at(i).towards(multiplier).if_soft(multiplier * unit, V::zero()));
    }
    steepest.norm().0
}

fn judge(engine: &Engine, rule: Rule, terms: &Products, dual_tolerances: &mut [f64]) -> RowErrors {
    let State { team, model, point, products, rhs, .. } = engine.state();
    let (isa, units) = (team.isa, &model.scaling.units);
    let [variables, equalities, inequalities] = model.layout.spaces().map(|space| &space.parts);
    let [in_gradient, in_equalities, in_rows, in_bounds] = &model.rounding;
    team.run(model.parts(), variables.cut(dual_tolerances), |part, dual_tolerances| {
        let (own, a_rows, g_rows) = (variables.range(part), equalities.range(part), inequalities.range(part));
        let curvatures = model.matrices.p.diagonal();
        let of_gradient: [&[f64]; 9] =
            [&rhs.x, &products.px, &model.c, &point.z_box, &terms.px, &terms.aty, curvatures, &units.x, in_gradient];
        let of_gradient = of_gradient.map(|vector| &vector[own.clone()]);
        let of_equalities = [&rhs.y, &model.b, &terms.ax, &units.y, in_equalities].map(|v| &v[a_rows.clone()]);
        let mut errors = dispatch!(isa, stationarity(rule, of_gradient, dual_tolerances))
            .merge(dispatch!(isa, equality_rows(rule, of_equalities)));
        for (limits, range, vectors, dual_tolerances) in [
            (&model.variables, own, [&point.x, &point.z_box, &point.x, &units.x, in_bounds], Some(&*dual_tolerances)),
            (&model.rows, g_rows, [&products.gx, &point.z, &terms.gx, &units.z, in_rows], None),
        ] {
            if !limits.is_free() {
                let vectors = vectors.map(|vector| &vector[range.clone()]);
                errors = errors.merge(dispatch!(isa, limit_rows(rule, limits, range, vectors, dual_tolerances)));
            }
        }
        errors
    })
}

#[inline(always)]
fn stationarity<V: Vector>(_: On<V>, rule: Rule, vectors: [&[f64]; 9], tolerances: &mut [f64]) -> RowErrors {
    let [residual, px, c, z_box, px_terms, aty_terms, curvatures, units, at_origin] = V::views(vectors);
    let (tolerances, mut rows) = (&mut V::view_mut(tolerances)[..residual.len()], Rows::new(rule));
    for i in 0..residual.len() {
        let gradient = Gradient {
            residual: residual[i],
            of_cost: px[i] + c[i],
            of_multipliers: z_box[i].abs().max(aty_terms[i].abs()),
            curvature: curvatures[i],
            rounding: rounding(px_terms[i], c[i], at_origin[i]),
        };
        tolerances[i] = rows.variables(&rule.allowance(units[i]), gradient);
    }
    rows.errors()
}

#[inline(always)]
fn equality_rows<V: Vector>(_: On<V>, rule: Rule, vectors: [&[f64]; 5]) -> RowErrors {
    let ([residual, b, terms, units, at_origin], mut rows) = (V::views(vectors), Rows::new(rule));
    for i in 0..residual.len() {
        rows.equalities(&rule.allowance(units[i]), residual[i], rounding(terms[i], b[i], at_origin[i]));
    }
    rows.errors()
}

/// A bound's multiplier is a term of its variable's gradient, and takes that row's `dual_tolerances`.
#[inline(always)]
fn limit_rows<V: Vector>(
    _: On<V>,
    rule: Rule,
    limits: &Limits,
    range: Range<usize>,
    vectors: [&[f64]; 5],
    dual_tolerances: Option<&[f64]>,
) -> RowErrors {
    let [values, multipliers, terms, units, at_origin] = V::views(vectors);
    let (chunks, mut rows) = (limits.chunks::<V>(range), Rows::new(rule));
    let dual_tolerances = dual_tolerances.map(V::view);
    for i in 0..values.len() {
        let limited =
            Limited { limit: chunks.at(i), may_be_soft: limits.any_soft, value: values[i], multiplier: multipliers[i] };
        let tol_d = dual_tolerances.map(|tolerances| tolerances[i]);
        rows.limits(&rule.allowance(units[i]), limited, rounding(terms[i], values[i], at_origin[i]), tol_d);
    }
    rows.errors()
}
