//! Turns diverging multipliers into a proof of infeasibility.
//!
//! They are a certificate plus whatever balances the objective's gradient. Projecting them onto the null space of
//! the active constraints removes the second part, and the Newton system can do that with no new memory.

use super::certificate::Certificate;
use super::engine::{Assembly, Engine, Point, State, Update};
use crate::kernels::vector;
use crate::kkt::Equalities;
use crate::problem::Problem;

/// The proximal weights of the projection.
const REGULARISATION: f64 = 1e-8;
/// Each round drops the multipliers that changed sign in the one before.
const ROUNDS: usize = 4;
const SOLVES: usize = 3;
/// The most that all this takes, in iterations' time.
pub const ITERATIONS: f64 = 8.0;

/// Entries count as active where the system's weights are heavy. This overwrites the system's vectors.
pub fn prove_infeasible(
    engine: &mut Engine,
    problem: &Problem,
    trial: &mut Point,
    certificate: &mut Certificate,
) -> bool {
    let accuracy = engine.system_mut().refine_to(None);
    let State { team, model, point, .. } = engine.state();
    trial.copy_from(team, &model.layout, point);
    trial.x.fill(0.0);
    engine.set_equality_weights(1.0 / REGULARISATION);
    let mut proven = false;
    for round in 0..ROUNDS {
        let has_dropped = keep_active(engine, trial);
        if !(has_dropped || round == 0) || !project(engine, trial) {
            break;
        }
        proven = certificate.prove_infeasible(problem, engine.model(), &trial.y, &trial.z);
        if proven {
            break;
        }
    }
    engine.system_mut().refine_to(accuracy);
    proven
}

/// Weights the limits whose multipliers have kept their sign, and drops the others. Returns whether it dropped any.
fn keep_active(engine: &mut Engine, trial: &mut Point) -> bool {
    let Assembly { model, point, weights, .. } = engine.assembly();
    let (unit_weights, mut has_dropped) = (&model.scaling.unit_weights, false);
    for (limits, weights, unit_weights, multipliers, before, floor) in [
        (&model.variables, &mut weights.x, &unit_weights.x, &mut trial.z_box, &point.z_box, REGULARISATION),
        (&model.rows, &mut weights.z, &unit_weights.z, &mut trial.z, &point.z, 0.0),
    ] {
        for i in 0..weights.len() {
            let heavy = weights[i] > unit_weights[i] && limits.penalties(i, before[i]) == (0.0, 0.0);
            let active = heavy && (limits.is_fixed(i) || multipliers[i] * before[i] > 0.0);
            has_dropped |= heavy && !active;
            weights[i] = unit_weights[i] * if active { 1.0 / REGULARISATION } else { floor };
            multipliers[i] = if active { multipliers[i] } else { 0.0 };
        }
    }
    has_dropped
}

/// Moves the multipliers towards `A'y + G'z + z_box = 0`. Returns false if the system is singular.
fn project(engine: &mut Engine, trial: &mut Point) -> bool {
    for solve in 0..SOLVES {
        let Assembly { team, model, products, rhs, .. } = engine.assembly();
        model.multiply(team, [&trial.x, &trial.y, &trial.z], products);
        vector::combination(team.isa, &mut rhs.x, &products.aty, &trial.z_box, 1.0);
        rhs.y.fill(0.0);
        rhs.z.fill(0.0);
        if solve > 0 {
            engine.solve_again(Equalities::Same);
        } else if !engine.factor_and_solve() {
            return false;
        }
        engine.complete_step();
        let Update { team, model, weights, step, .. } = engine.update();
        vector::add_scaled(team.isa, &mut trial.y, &step.y, 1.0);
        vector::add_product(team.isa, &mut trial.z, &weights.z, &step.z);
        for i in 0..trial.z_box.len() {
            if weights.x[i] > model.scaling.unit_weights.x[i] {
                trial.z_box[i] += weights.x[i] * step.x[i];
            }
        }
    }
    true
}
