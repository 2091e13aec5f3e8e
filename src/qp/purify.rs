//! Turns diverging multipliers into a proof of infeasibility.
//!
//! They are a certificate plus whatever balances the objective's gradient. Projecting them onto the null space of
//! the active constraints removes the second part, and the Newton system can do that with no new memory.

use super::certificate::Certificate;
use super::engine::{Engine, Point};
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
    let Engine { team, model, system, point, products, .. } = engine;
    let (isa, unit_weights) = (team.isa, &model.scaling.unit_weights);
    let accuracy = system.accuracy.take();
    trial.copy_from(team, &model.layout, point);
    trial.x.fill(0.0);
    system.set_equality_weights(team, model, 1.0 / REGULARISATION);
    let mut proven = false;
    'rounds: for round in 0..ROUNDS {
        let mut dropped = round == 0;
        for (limits, weights, unit_weights, multipliers, before, floor) in [
            (&model.variables, &mut system.weights.x, &unit_weights.x, &mut trial.z_box, &point.z_box, REGULARISATION),
            (&model.rows, &mut system.weights.z, &unit_weights.z, &mut trial.z, &point.z, 0.0),
        ] {
            for i in 0..weights.len() {
                let heavy = weights[i] > unit_weights[i] && limits.l1[i] + limits.l2[i] == 0.0;
                let active = heavy && (limits.lower[i] == limits.upper[i] || multipliers[i] * before[i] > 0.0);
                dropped |= heavy && !active;
                weights[i] = unit_weights[i] * if active { 1.0 / REGULARISATION } else { floor };
                multipliers[i] = if active { multipliers[i] } else { 0.0 };
            }
        }
        if !dropped {
            break;
        }
        for solve in 0..SOLVES {
            model.multiply(team, [&trial.x, &trial.y, &trial.z], products);
            vector::combination(isa, &mut system.rhs.x, &products.pull, &trial.z_box, 1.0);
            system.rhs.y.fill(0.0);
            system.rhs.z.fill(0.0);
            if solve > 0 {
                system.solve(team, model, Equalities::Same);
            } else if !system.factor_and_solve(team, model) {
                break 'rounds;
            }
            system.complete(team, model);
            vector::add_scaled(isa, &mut trial.y, &system.step.y, 1.0);
            vector::add_product(isa, &mut trial.z, &system.weights.z, &system.step.z);
            for i in 0..trial.z_box.len() {
                if system.weights.x[i] > unit_weights.x[i] {
                    trial.z_box[i] += system.weights.x[i] * system.step.x[i];
                }
            }
        }
        proven = certificate.prove_infeasible(problem, model, &trial.y, &trial.z);
        if proven {
            break;
        }
    }
    system.accuracy = accuracy;
    proven
}
