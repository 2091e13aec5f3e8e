//! The cold starting point: one solve with every bounded entry pulled gently towards its interval.

use super::control::{Control, Spread, Stalled};
use crate::kernels::vector::{self, Norm, Peak};
use crate::kernels::{Merge, On, Vector, dispatch};
use crate::kkt::Limits;

use crate::qp::engine::Engine;
use std::ops::Range;

/// Moves the engine to the result of the first solve.
pub fn solve_first(engine: &mut Engine, control: &mut Control) -> Result<(), Stalled> {
    loop {
        pull_inside(engine, control.rho, control.delta);
        if control.factor_and_solve(engine)? {
            break;
        }
    }
    let Engine { team, model, system, point, products, .. } = engine;
    system.complete(team, model);
    let (step, [variables, equalities, rows]) = (&system.step, model.layout.spaces().map(|space| &space.parts));
    let values = [variables.cut(&mut point.x), equalities.cut(&mut point.y), rows.cut(&mut products.gx)];
    let multipliers = [variables.cut(&mut point.z_box), rows.cut(&mut point.z)];
    team.run(model.parts(), (values, multipliers), |part, ([x, y, gx], multipliers)| {
        x.copy_from_slice(&step.x[variables.range(part)]);
        y.copy_from_slice(&step.y[equalities.range(part)]);
        gx.copy_from_slice(&step.z[rows.range(part)]);
        multipliers.into_iter().for_each(|multipliers| multipliers.fill(0.0));
    });
    Ok(())
}

/// Sets the system for a step from the origin.
fn pull_inside(engine: &mut Engine, rho: f64, delta: f64) {
    let Engine { team, model, system, .. } = engine;
    let (isa, unit_weights) = (team.isa, &model.scaling.unit_weights);
    let [variables, equalities, rows] = model.layout.spaces().map(|space| &space.parts);
    let weights = [variables.cut(&mut system.weights.x), rows.cut(&mut system.weights.z)];
    let rhs = [variables.cut(&mut system.rhs.x), equalities.cut(&mut system.rhs.y), rows.cut(&mut system.rhs.z)];
    team.run(model.parts(), (weights, rhs), |part, ([of_variables, of_rows], [rhs_x, rhs_y, rhs_z])| {
        rhs_x.copy_from_slice(&model.c[variables.range(part)]);
        vector::scaled(isa, rhs_y, &model.b[equalities.range(part)], -1.0);
        rhs_z.fill(0.0);
        for (parts, limits, unit_weights, weights, rhs, floor) in [
            (variables, &model.variables, &unit_weights.x, of_variables, rhs_x, rho),
            (rows, &model.rows, &unit_weights.z, of_rows, rhs_z, 0.0),
        ] {
            dispatch!(isa, weigh(limits, parts.range(part), unit_weights, [floor, delta], weights, rhs));
        }
    });
}

#[inline(always)]
fn weigh<V: Vector>(
    _: On<V>,
    limits: &Limits,
    range: Range<usize>,
    unit_weights: &[f64],
    [floor, delta]: [f64; 2],
    weights: &mut [f64],
    rhs: &mut [f64],
) {
    let (unit_weights, chunks) = (V::view(&unit_weights[range.clone()]), limits.chunks::<V>(range));
    for (i, (weight, rhs)) in V::view_mut(weights).iter_mut().zip(V::view_mut(rhs)).enumerate() {
        let limit = chunks.at(i);
        let bounded =
            limit.lower.abs().min(limit.upper.abs()).if_less(V::splat(f64::INFINITY), V::splat(1.0), V::zero());
        let stiffness = unit_weights[i] * limit.if_fixed(V::splat(1.0 / delta), bounded);
        *weight = unit_weights[i].mul_add(V::splat(floor), stiffness);
        *rhs = stiffness.neg_mul_add(limit.clamp(V::zero()), *rhs);
    }
}

/// Measures the engine's point. After the first solve, the multipliers become its pulls.
pub fn size_up(engine: &mut Engine, after_solve: bool) -> Spread {
    let Engine { team, model, system, point, products, .. } = engine;
    let (isa, scaling) = (team.isa, &model.scaling);
    let mut spread = Spread::default();
    for (space, limits, values, units, weights, multipliers) in [
        (&model.layout.variables, &model.variables, &point.x, &scaling.units.x, &system.weights.x, &mut point.z_box),
        (&model.layout.inequalities, &model.rows, &products.gx, &scaling.units.z, &system.weights.z, &mut point.z),
    ] {
        if !limits.is_free() {
            spread = spread.merge(team.run(space.parts.parts(), space.parts.cut(multipliers), |part, multipliers| {
                dispatch!(
                    isa,
                    size_up_part(limits, space.parts.range(part), [values, units, weights], after_solve, multipliers)
                )
            }));
        }
    }
    spread.pull.0 *= scaling.cost;
    spread.price.0 *= scaling.cost;
    spread.room = (spread.room / (model.variables.sides + model.rows.sides).max(1) as f64).powi(2);
    spread
}

#[inline(always)]
fn size_up_part<V: Vector>(
    _: On<V>,
    limits: &Limits,
    range: Range<usize>,
    [values, units, weights]: [&[f64]; 3],
    after_solve: bool,
    multipliers: &mut [f64],
) -> Spread {
    let (values, units, weights) =
        (V::view(&values[range.clone()]), V::view(&units[range.clone()]), V::view(&weights[range.clone()]));
    let (chunks, mut violation, mut pull) = (limits.chunks(range), Peak::new(), Peak::new());
    let (mut room, mut price) = (V::zero(), V::zero());
    for (i, multiplier) in V::view_mut(multipliers).iter_mut().enumerate() {
        let limit = chunks.at(i);
        if after_solve {
            *multiplier = weights[i] * (values[i] - limit.clamp(V::zero()));
        }
        for bound in [limit.lower, limit.upper] {
            let distance = limit.if_fixed(V::zero(), (values[i] - bound).abs() / units[i]);
            room = room + distance.if_less(V::splat(f64::INFINITY), distance.sqrt(), V::zero());
        }
        let outside = values[i] - limit.clamp(values[i]);
        violation.see(outside / units[i]);
        price = price.max(V::zero().if_less(outside.abs(), limit.l1 * units[i], V::zero()));
        pull.see(limit.if_fixed(V::zero(), *multiplier * units[i]));
    }
    Spread { violation: violation.norm(), pull: pull.norm(), price: Norm(price.largest()), room: room.sum() }
}
