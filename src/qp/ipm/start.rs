//! The cold starting point: the solution of a *penalty problem*, in which each limit is replaced by a weak quadratic
//! penalty on the distance to one point of its interval.

use super::control::{Control, StartingPoint, StartingSizes};
use crate::kernels::vector::{self, Norm, Peak};
use crate::kernels::{On, Vector, dispatch};
use crate::kkt::Limits;
use crate::qp::engine::{Assembly, Engine, Update};
use crate::qp::outcome::Interruption;
use crate::qp::referee::Referee;
use crate::solve::Status;
use crate::threads::Merge;
use std::ops::Range;

/// The entries that have such a penalty, each about the point of its interval that is nearest to the origin.
#[derive(Clone, Copy, PartialEq)]
pub enum Penalised {
    AllLimits,
    /// Leaves out those with one limit that the origin satisfies: that does not put them anywhere near it.
    InformativeLimits,
}

/// Moves the engine to a rough solution that does not take the origin to be near. Returns false if it finds none.
pub fn estimate_solution(engine: &mut Engine, referee: &mut Referee) -> Result<bool, Status> {
    engine.system_mut().stop_refining();
    let control = &mut Control::new(engine, StartingPoint::NearConstraints);
    match solve_penalty_problem(engine, referee, control, Penalised::InformativeLimits) {
        Ok(()) => {}
        Err(Interruption::Stall(_)) => return Ok(false),
        Err(Interruption::Limit(limit)) => return Err(limit),
    }
    let Update { team, model, point, .. } = engine.update();
    for ((x, &lower), &upper) in point.x.iter_mut().zip(&*model.variables.lower).zip(&*model.variables.upper) {
        *x = x.max(lower).min(upper);
    }
    Ok(vector::norm(team.isa, &point.x).0.is_finite())
}

/// Moves the engine to the solution of the penalty problem.
pub fn solve_penalty_problem(
    engine: &mut Engine,
    referee: &mut Referee,
    control: &mut Control,
    penalised: Penalised,
) -> Result<(), Interruption> {
    loop {
        referee.begin_step(engine.system_mut())?;
        set_penalty_problem(engine, control.rho, control.delta, penalised);
        if control.factor_and_solve(engine)? {
            break;
        }
    }
    engine.complete_step();
    let Update { team, model, point, products, step, .. } = engine.update();
    let [variables, equalities, rows] = model.layout.spaces().map(|space| &space.parts);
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
fn set_penalty_problem(engine: &mut Engine, rho: f64, delta: f64, penalised: Penalised) {
    let Assembly { team, model, weights, rhs, .. } = engine.assembly();
    let (isa, unit_weights) = (team.isa, &model.scaling.unit_weights);
    let [variables, equalities, rows] = model.layout.spaces().map(|space| &space.parts);
    let weights = [variables.cut(&mut weights.x), rows.cut(&mut weights.z)];
    let rhs = [variables.cut(&mut rhs.x), equalities.cut(&mut rhs.y), rows.cut(&mut rhs.z)];
    team.run(model.parts(), (weights, rhs), |part, ([of_variables, of_rows], [rhs_x, rhs_y, rhs_z])| {
        rhs_x.copy_from_slice(&model.c[variables.range(part)]);
        vector::scaled(isa, rhs_y, &model.b[equalities.range(part)], -1.0);
        rhs_z.fill(0.0);
        for (parts, limits, unit_weights, weights, rhs, floor) in [
            (variables, &model.variables, &unit_weights.x, of_variables, rhs_x, rho),
            (rows, &model.rows, &unit_weights.z, of_rows, rhs_z, 0.0),
        ] {
            dispatch!(isa, weigh(limits, parts.range(part), unit_weights, [floor, delta], penalised, [weights, rhs]));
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
    penalised: Penalised,
    [weights, rhs]: [&mut [f64]; 2],
) {
    let (unit_weights, chunks) = (V::view(&unit_weights[range.clone()]), limits.chunks::<V>(range));
    for (i, (weight, rhs)) in V::view_mut(weights).iter_mut().zip(V::view_mut(rhs)).enumerate() {
        let limit = chunks.at(i);
        let extent = match penalised {
            Penalised::AllLimits => limit.lower.abs().min(limit.upper.abs()),
            Penalised::InformativeLimits => {
                V::zero().if_less(limit.clamp(V::zero()).abs(), V::zero(), limit.upper - limit.lower)
            }
        };
        let bounded = extent.if_less(V::splat(f64::INFINITY), V::splat(1.0), V::zero());
        let stiffness = unit_weights[i] * limit.if_fixed(V::splat(1.0 / delta), bounded);
        *weight = unit_weights[i].mul_add(V::splat(floor), stiffness);
        *rhs = stiffness.neg_mul_add(limit.clamp(V::zero()), *rhs);
    }
}

/// Measures the engine's point. After the penalty problem, the penalties' slopes become its multipliers.
pub fn measure_start(engine: &mut Engine, after_solve: bool) -> StartingSizes {
    let Update { team, model, weights, point, products, .. } = engine.update();
    let (isa, scaling) = (team.isa, &model.scaling);
    let mut sizes = StartingSizes::default();
    for (space, limits, values, units, weights, multipliers) in [
        (&model.layout.variables, &model.variables, &point.x, &scaling.units.x, &weights.x, &mut point.z_box),
        (&model.layout.inequalities, &model.rows, &products.gx, &scaling.units.z, &weights.z, &mut point.z),
    ] {
        if !limits.is_free() {
            sizes = sizes.merge(team.run(space.parts.parts(), space.parts.cut(multipliers), |part, multipliers| {
                dispatch!(
                    isa,
                    measure_part(limits, space.parts.range(part), [values, units, weights], after_solve, multipliers)
                )
            }));
        }
    }
    sizes.multiplier.0 *= scaling.cost;
    sizes.penalty.0 *= scaling.cost;
    sizes.room = (sizes.room / (model.variables.sides + model.rows.sides).max(1) as f64).powi(2);
    sizes
}

#[inline(always)]
fn measure_part<V: Vector>(
    _: On<V>,
    limits: &Limits,
    range: Range<usize>,
    [values, units, weights]: [&[f64]; 3],
    after_solve: bool,
    multipliers: &mut [f64],
) -> StartingSizes {
    let (values, units, weights) =
        (V::view(&values[range.clone()]), V::view(&units[range.clone()]), V::view(&weights[range.clone()]));
    let (chunks, mut violation, mut largest) = (limits.chunks(range), Peak::new(), Peak::new());
    let mut hard_violation = Peak::new();
    let (mut room, mut penalty) = (V::zero(), V::zero());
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
        hard_violation.see(limit.towards(outside).if_soft(V::zero(), outside / units[i]));
        penalty = penalty.max(V::zero().if_less(outside.abs(), limit.towards(outside).l1 * units[i], V::zero()));
        largest.see(limit.if_fixed(V::zero(), *multiplier * units[i]));
    }
    StartingSizes {
        violation: violation.norm(),
        hard_violation: hard_violation.norm(),
        multiplier: largest.norm(),
        penalty: Norm(penalty.largest()),
        room: room.sum(),
    }
}
