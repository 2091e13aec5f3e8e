//! The optimality conditions row by row, each against its own terms, so that no large row hides a small one.
//!
//! With `ε = eps_abs + eps_rel`, a point passes if
//!
//! ```text
//! each constraint:  violation          ≤ tol_p = ε·(its unit) + rounding
//! each variable:    |Px + c + A'y + G'z + z_box|
//!                                      ≤ tol_d = ε·(its unit) + eps_rel·(its largest term) + P_jj·tol_p + rounding
//! each limit:       slack·|multiplier| ≤ ε·(the cost's unit) + |multiplier|·tol_p + slack·tol_d
//! ```
//!
//! A shift of origin changes only the rounding: the terms are `Px + c`, taken as one, and the multipliers' shares. A
//! unit is that of the equilibrated problem, and at most one of the user's, so small units or a small cost loosen
//! nothing. For a soft limit the product is the gap in the Fenchel-Young inequality of its penalty.

use super::Settings;
use super::engine::{Engine, State};
use crate::blocks::Layout;
use crate::kernels::vector::{self, Norm, Peak, max_or_nan};
use crate::kernels::{Buffer, On, Vector, dispatch};
use crate::kkt::{Limits, Products};
use crate::threads::Merge;
use std::ops::Range;

/// A sum may miss by this share of its largest term: the rounding of a few dozen operations.
pub const ROUNDING: f64 = 1e-14;
/// Rounding excuses at most this share of a constraint's unit. Past that, double precision cannot tell.
const MOST_ROUNDING: f64 = 1e-3;

/// A cost that is all but linear takes its unit from its slope, and not from its curvature.
const LEAST_SHARE_OF_SLOPE: f64 = 1e-3;

/// The worst row of each condition, in units of its tolerance.
#[derive(Clone, Copy, Debug, Default)]
pub struct RowErrors {
    pub primal: Norm,
    pub dual: Norm,
    pub complementarity: Norm,
}

impl Merge for RowErrors {
    fn merge(self, other: Self) -> Self {
        Self {
            primal: self.primal.merge(other.primal),
            dual: self.dual.merge(other.dual),
            complementarity: self.complementarity.merge(other.complementarity),
        }
    }
}

impl RowErrors {
    pub fn worst(self) -> f64 {
        max_or_nan(max_or_nan(self.primal.0, self.dual.0), self.complementarity.0)
    }
}

/// The tolerances of one check.
#[derive(Clone, Copy)]
struct RowTolerances {
    epsilon: f64,
    eps_rel: f64,
    cost_unit: f64,
    /// Equilibration shrinks every unit of length as the whole cost grows. This factor takes that back.
    stretch: f64,
}

impl RowTolerances {
    /// Takes the equilibrated problem's typical curvature and its largest slope at the point, and the largest of both
    /// in the user's units.
    fn new(settings: &Settings, curvature: f64, slope: f64, as_given: f64) -> Self {
        let cost_unit = if curvature > 0.0 { curvature.max(LEAST_SHARE_OF_SLOPE * slope) } else { slope };
        // Equilibration hides that a whole cost is tiny, wherever a variable appears in nothing else.
        let cost_unit = if as_given < 1.0 { cost_unit.min(as_given) } else { cost_unit };
        Self {
            epsilon: (settings.eps_abs + settings.eps_rel).max(f64::MIN_POSITIVE.sqrt()),
            eps_rel: settings.eps_rel.max(ROUNDING),
            cost_unit: if cost_unit.is_normal() { cost_unit } else { 1.0 },
            stretch: (slope * curvature).max(1.0),
        }
    }

    #[inline(always)]
    fn length<V: Vector>(self, unit: V) -> V {
        (unit * V::splat(self.stretch)).min(V::splat(1.0)) * V::splat(self.epsilon)
    }

    #[inline(always)]
    fn primal<V: Vector>(self, unit: V, largest_term: V, at_origin: V) -> V {
        let rounding = largest_term.mul_add(V::splat(ROUNDING), at_origin);
        self.length(unit) + rounding.min(unit.max(V::splat(1.0)) * V::splat(MOST_ROUNDING))
    }

    #[inline(always)]
    fn dual<V: Vector>(self, unit: V, largest_term: V) -> V {
        let unit = (V::splat(self.cost_unit) / unit).min(V::splat(1.0));
        unit.mul_add(V::splat(self.epsilon), largest_term * V::splat(self.eps_rel))
    }
}

/// The memory of the check.
pub struct RowCheck {
    /// The largest term of each product.
    terms: Products,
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
        let (isa, parts) = (team.isa, &model.layout.variables.parts);
        let slope = team.run(model.parts(), parts.cut(&mut self.dual_tolerances), |part, gradient| {
            vector::combination(isa, gradient, &products.px[parts.range(part)], &model.c[parts.range(part)], 1.0);
            vector::weighted_norm::<false>(isa, gradient, &model.scaling.units.x[parts.range(part)])
        });
        let as_given = vector::norm(isa, model.matrices.p.diagonal()).0.max(vector::norm(isa, &self.dual_tolerances).0);
        let allowed = RowTolerances::new(settings, model.scaling.typical_curvature, slope.0, as_given);
        // Most points pass with the sums in place of their terms, which saves a pass over the matrices.
        let by_sums = judge(engine, allowed, products, &mut self.dual_tolerances);
        if by_sums.worst() <= 1.0 {
            return by_sums;
        }
        model.matrices.largest_terms(team, &model.layout, [&point.x, &point.y, &point.z], self.terms.each_mut());
        judge(engine, allowed, &self.terms, &mut self.dual_tolerances)
    }
}

fn judge(engine: &Engine, allowed: RowTolerances, terms: &Products, dual_tolerances: &mut [f64]) -> RowErrors {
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
        let mut errors = RowErrors {
            dual: dispatch!(isa, stationarity(allowed, of_gradient, dual_tolerances)),
            primal: dispatch!(isa, equality_rows(allowed, of_equalities)),
            ..RowErrors::default()
        };
        for (limits, range, vectors, dual_tolerances) in [
            (&model.variables, own, [&point.x, &point.z_box, &point.x, &units.x, in_bounds], Some(&*dual_tolerances)),
            (&model.rows, g_rows, [&products.gx, &point.z, &terms.gx, &units.z, in_rows], None),
        ] {
            if !limits.is_free() {
                let vectors = vectors.map(|vector| &vector[range.clone()]);
                errors = errors.merge(dispatch!(isa, limit_rows(allowed, limits, range, vectors, dual_tolerances)));
            }
        }
        errors
    })
}

#[inline(always)]
fn views<V: Vector, const N: usize>(vectors: [&[f64]; N]) -> [&[V]; N] {
    let (mut views, len) = ([&[][..]; N], vectors[0].len() / V::W);
    for k in 0..N {
        views[k] = &V::view(vectors[k])[..len];
    }
    views
}

#[inline(always)]
fn stationarity<V: Vector>(_: On<V>, allowed: RowTolerances, vectors: [&[f64]; 9], tolerances: &mut [f64]) -> Norm {
    let [residual, px, c, z_box, px_terms, aty_terms, curvatures, units, at_origin] = views::<V, 9>(vectors);
    let (tolerances, mut worst) = (&mut V::view_mut(tolerances)[..residual.len()], Peak::new());
    for i in 0..residual.len() {
        let largest = (px[i] + c[i]).abs().max(z_box[i].abs()).max(aty_terms[i].abs());
        let rounding = px_terms[i].abs().max(c[i].abs()).mul_add(V::splat(ROUNDING), at_origin[i]);
        tolerances[i] =
            curvatures[i].abs().mul_add(allowed.length(units[i]), allowed.dual(units[i], largest) + rounding);
        worst.see(residual[i] / tolerances[i]);
    }
    worst.norm()
}

#[inline(always)]
fn equality_rows<V: Vector>(_: On<V>, allowed: RowTolerances, vectors: [&[f64]; 5]) -> Norm {
    let ([residual, b, terms, units, at_origin], mut worst) = (views::<V, 5>(vectors), Peak::new());
    for i in 0..residual.len() {
        worst.see(residual[i] / allowed.primal(units[i], terms[i].abs().max(b[i].abs()), at_origin[i]));
    }
    worst.norm()
}

/// A bound's multiplier is a term of its variable's gradient, and takes that row's `dual_tolerances`.
#[inline(always)]
fn limit_rows<V: Vector>(
    _: On<V>,
    allowed: RowTolerances,
    limits: &Limits,
    range: Range<usize>,
    vectors: [&[f64]; 5],
    dual_tolerances: Option<&[f64]>,
) -> RowErrors {
    let ([values, multipliers, terms, units, at_origin], chunks) = (views::<V, 5>(vectors), limits.chunks::<V>(range));
    let (zero, half) = (V::zero(), V::splat(0.5));
    let least_product = V::splat(allowed.epsilon * allowed.cost_unit.min(1.0));
    let (mut primal, mut dual, mut complementarity) = (Peak::new(), Peak::new(), Peak::new());
    for i in 0..values.len() {
        let (limit, value, multiplier) = (chunks.at(i), values[i], multipliers[i]);
        let tol_p = allowed.primal(units[i], terms[i].abs().max(value.abs()), at_origin[i]);
        let tol_d = match dual_tolerances {
            Some(tolerances) => V::view(tolerances)[i],
            None => allowed.dual(units[i], multiplier.abs()),
        };
        let outside = value - limit.clamp(value);
        let room = zero.if_less(multiplier, limit.upper - value, multiplier.if_less(zero, value - limit.lower, zero));
        let (mut violation, mut force, mut distance) = (outside.abs(), multiplier.abs(), room.max(zero));
        let mut product = force * distance;
        if limits.any_soft {
            let (passed, pressed) = (limit.towards(outside), limit.towards(multiplier));
            // The violation on the side that the multiplier presses on, and that on the other.
            let own = zero.if_less(outside * multiplier, violation, zero);
            let (other, beyond_l1) = (violation - own, (force - pressed.l1).max(zero));
            let mismatch = pressed.l2.neg_mul_add(own, beyond_l1);
            let of_l2 = zero.if_less(pressed.l2, half * mismatch * mismatch / pressed.l2, zero);
            let of_other = other * (half * passed.l2).mul_add(other, passed.l1);
            product = product + (pressed.l1 - force).max(zero).mul_add(own, of_l2 + of_other);
            dual.see(zero.if_less(pressed.l2, zero, pressed.if_soft(beyond_l1, zero)) / tol_d);
            force = zero.if_less(violation, force.max(passed.l1), force);
            distance = distance + passed.if_soft(violation, zero);
            violation = passed.if_soft(zero, violation);
        }
        primal.see(violation / tol_p);
        // A tiny cost can also show as a huge unit, against which no slack would count.
        let in_units = (distance.max(V::splat(1.0)) / units[i]).min(V::splat(1.0));
        let of_cost = least_product * in_units * in_units;
        complementarity.see(product / force.mul_add(tol_p, distance.mul_add(tol_d, of_cost)));
    }
    RowErrors { primal: primal.norm(), dual: dual.norm(), complementarity: complementarity.norm() }
}
