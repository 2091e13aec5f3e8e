//! The last resort for a problem that seems infeasible or unbounded: linear programs whose solutions are the
//! certificates. They always have a solution, and it has strict complementarity, so noise and signal lie far apart.

use super::Solution;
use super::engine::{Engine, Update};
use super::referee::Referee;
use crate::error::Result;
use crate::host::memory;
use crate::kkt::Backend;
use crate::problem::{Bounds, Problem, Sparse};
use crate::solve::{Monitor, Settings, Status};

/// The memory to check for.
const BYTES_PER_ENTRY: f64 = 128.0;
/// `eps_abs` and `eps_rel` of the linear programs, whose solutions have to pass a check near the rounding.
const TOLERANCES: (f64, f64) = (1e-11, 1e-12);

/// Solves an auxiliary problem on the monitor's budget.
pub type Nested = fn(Problem, &Settings, &mut Monitor) -> Result<Solution>;

/// Solves the constraints alone. The cost's curvature slows the projection onto a certificate down wherever the inputs
/// move a limit very little, as the jerk does a position.
pub fn without_cost(engine: &mut Engine, referee: &mut Referee, solve: Nested) -> Option<Status> {
    let (problem, n) = (referee.problem, referee.problem.size.variables);
    memory::ensure(BYTES_PER_ENTRY * (problem.entries() + problem.indices()) as f64, "the search for a certificate")
        .ok()?;
    let mut constraints =
        Problem::from_matrices(Sparse::zero(n, n), Sparse::clone(&problem.a), Sparse::clone(&problem.g));
    constraints.b.copy_from_slice(&problem.b);
    constraints.rows = hard_part(&problem.rows);
    constraints.variables = hard_part(&problem.variables);
    referee.monitor.note(format_args!("solving the constraints without the cost"));
    let settings = Settings { simd: referee.monitor.settings.simd, fallback: false, ..Settings::default() };
    let found = solve(constraints, &settings, &mut referee.monitor).ok()?;
    let is_proven =
        found.status == Status::PrimalInfeasible && proves_infeasibility(engine, referee, &found.y, &found.z);
    is_proven.then_some(Status::PrimalInfeasible)
}

/// Looks for a proof of infeasibility, then for a ray.
pub fn certificate(engine: &mut Engine, referee: &mut Referee, solve: Nested) -> Option<Status> {
    let model = engine.model();
    let (problem, layout) = (referee.problem, &model.layout);
    let indices = layout.spaces().iter().map(|space| space.len()).sum::<usize>();
    memory::ensure(BYTES_PER_ENTRY * (problem.entries() + indices) as f64, "the search for a certificate").ok()?;
    let units = &model.scaling.units;
    let [x_units, a_units, g_units] = [0, 1, 2].map(|k| {
        let mut in_order = vec![0.0; layout.spaces()[k].position.len()];
        layout.spaces()[k].gather(units.each()[k], &mut in_order);
        in_order
    });
    let ((eps_abs, eps_rel), simd) = (TOLERANCES, referee.monitor.settings.simd);
    let settings =
        Settings { eps_abs, eps_rel, simd, kkt: Some(Backend::Sparse), fallback: false, ..Settings::default() };
    referee.monitor.note(format_args!("looking for a proof of infeasibility"));
    if let Ok(found) = solve(least_violation(problem, &[a_units, g_units].concat()), &settings, &mut referee.monitor) {
        let (y, z) = found.z.split_at(problem.b.len());
        if proves_infeasibility(engine, referee, y, z) {
            return Some(Status::PrimalInfeasible);
        }
    }
    referee.monitor.note(format_args!("looking for an unbounded direction"));
    let found = solve(steepest_ray(problem, &x_units), &settings, &mut referee.monitor).ok()?;
    let Update { model, point, .. } = engine.update();
    model.layout.variables.scatter(&found.x, &mut point.x);
    referee.records.certificate.prove_unbounded(problem, model, &point.x).then_some(Status::DualInfeasible)
}

/// Checks the multipliers of an auxiliary problem on the user's.
fn proves_infeasibility(engine: &mut Engine, referee: &mut Referee, y: &[f64], z: &[f64]) -> bool {
    let Update { model, point, .. } = engine.update();
    point.clear();
    point.scatter(&model.layout, [&[], y, z, &[]]);
    referee.records.certificate.prove_infeasible(referee.problem, model, &point.y, &point.z)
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
