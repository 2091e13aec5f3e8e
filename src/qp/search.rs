//! The last resort for a problem that seems infeasible or unbounded: linear programs whose solutions are the
//! certificates. They always have a solution, and it has strict complementarity, so noise and signal lie far apart.

use super::Solution;
use super::engine::{Assembly, Engine, Update};
use super::monitor::Monitor;
use super::projection::Projection;
use crate::error::Result;
use crate::host::memory;
use crate::problem::{Bounds, Problem, Sparse};
use crate::solve::Status;

/// The memory to check for.
const BYTES_PER_ENTRY: f64 = 128.0;
/// Those of the least violation are at most one in the scaled problem, and under this they may be noise.
const LEAST_ACTIVE_MULTIPLIER: f64 = 1e-8;

/// Solves an auxiliary problem on the monitor's budget.
pub type Nested = fn(Problem, &mut Monitor) -> Result<Solution>;

/// Looks for a proof of infeasibility, then for a ray.
pub fn certificate(engine: &mut Engine, monitor: &mut Monitor, solve: Nested) -> Option<Status> {
    let model = engine.model();
    let (problem, layout) = (monitor.problem, &model.layout);
    let indices = layout.spaces().iter().map(|space| space.len()).sum::<usize>();
    memory::ensure(BYTES_PER_ENTRY * (problem.entries() + indices) as f64, "the search for a certificate").ok()?;
    let units = &model.scaling.units;
    let [x_units, a_units, g_units] = [0, 1, 2].map(|k| {
        let mut in_order = vec![0.0; layout.spaces()[k].position.len()];
        layout.spaces()[k].gather(units.each()[k], &mut in_order);
        in_order
    });
    monitor.note(format_args!("looking for a proof of infeasibility"));
    if let Ok(found) = solve(least_violation(problem, &[a_units, g_units].concat()), monitor) {
        let (y, z) = found.z.split_at(problem.b.len());
        if proves_infeasibility(engine, monitor, [&[], y, z, &found.z_box]) {
            return Some(Status::PrimalInfeasible);
        }
    }
    monitor.note(format_args!("looking for an unbounded direction"));
    let found = solve(steepest_ray(problem, &x_units), monitor).ok()?;
    let Update { model, point, .. } = engine.update();
    model.layout.variables.scatter(&found.x, &mut point.x);
    monitor.records.certificate.prove_unbounded(problem, model, &point.x).then_some(Status::DualInfeasible)
}

/// Tries the multipliers of the least violation as they are, and then projected.
fn proves_infeasibility(engine: &mut Engine, monitor: &mut Monitor, found: [&[f64]; 4]) -> bool {
    let Update { model, point, .. } = engine.update();
    point.clear();
    point.scatter(&model.layout, found);
    if monitor.records.certificate.prove_infeasible(monitor.problem, model, &point.y, &point.z) {
        return true;
    }
    // The projection takes a limit for active if its weight is over its unit weight.
    let Assembly { model, point, weights, .. } = engine.assembly();
    let (units, unit_weights) = (&model.scaling.units, &model.scaling.unit_weights);
    for (weights, multipliers, units, unit_weights) in [
        (&mut weights.x, &point.z_box, &units.x, &unit_weights.x),
        (&mut weights.z, &point.z, &units.z, &unit_weights.z),
    ] {
        for i in 0..weights.len() {
            weights[i] = unit_weights[i] * multipliers[i].abs() * units[i] / LEAST_ACTIVE_MULTIPLIER;
        }
    }
    monitor.projection(engine).is_some_and(Projection::prove_infeasible)
}

/// `[top; bottom]`, where `symmetric` says that `bottom` is the upper triangle of what is meant.
fn stacked(top: &Sparse, bottom: &Sparse, symmetric: bool) -> Sparse {
    let mirrored =
        bottom.entries().filter(|&(row, col, _)| symmetric && row != col).map(|(row, col, value)| (col, row, value));
    let under = bottom.entries().chain(mirrored).map(|(row, col, value)| (top.rows + row, col, value));
    Sparse::from_entries(top.rows + bottom.rows, top.cols(), &top.entries().chain(under).collect::<Vec<_>>())
}

/// The same limits without the soft ones.
fn hard_part(bounds: &Bounds) -> Bounds {
    let mut hard = Bounds::free(bounds.lower.len());
    for index in 0..bounds.lower.len() {
        (hard.lower[index], hard.upper[index]) = bounds.hard_limits(index);
    }
    hard
}

/// Minimises the sum of the rows' violations, each in its unit.
fn least_violation(problem: &Problem, units: &[f64]) -> Problem {
    let n = problem.size.variables;
    let mut relaxed =
        Problem::from_matrices(Sparse::zero(n, n), Sparse::zero(0, n), stacked(&problem.a, &problem.g, false));
    let rows = hard_part(&problem.rows);
    relaxed.rows.lower = [&problem.b[..], &rows.lower].concat();
    relaxed.rows.upper = [&problem.b[..], &rows.upper].concat();
    relaxed.rows.l1 = [(); 2].map(|()| units.iter().map(|unit| unit.recip()).collect());
    relaxed.variables = hard_part(&problem.variables);
    relaxed
}

/// Minimises the slope over the directions, up to one unit long, that keep every constraint and have `Px = 0`.
fn steepest_ray(problem: &Problem, units: &[f64]) -> Problem {
    let n = problem.size.variables;
    let mut cone =
        Problem::from_matrices(Sparse::zero(n, n), stacked(&problem.a, &problem.p, true), Sparse::clone(&problem.g));
    cone.c.copy_from_slice(&problem.c);
    let closed = |bound: f64, open: f64| if bound.is_finite() { 0.0 } else { open };
    for (index, &unit) in units.iter().enumerate() {
        cone.variables.lower[index] = closed(problem.variables.lower[index], -unit);
        cone.variables.upper[index] = closed(problem.variables.upper[index], unit);
    }
    cone.rows.lower = problem.rows.lower.iter().map(|&bound| closed(bound, bound)).collect();
    cone.rows.upper = problem.rows.upper.iter().map(|&bound| closed(bound, bound)).collect();
    cone
}
