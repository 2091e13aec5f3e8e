//! Fills in the solution from the point that a method ended on.

use crate::kkt::Statistics;
use crate::problem::Problem;
use crate::problem::stages::Staged;
use crate::qp::Solution;
use crate::qp::engine::Engine;
use crate::qp::monitor::{Monitor, Records};
use crate::solve::{Direct, Measure, Status};

/// Sets the status and the figures, once the solution holds the point that `measure` describes.
pub fn figures(status: Status, measure: &Measure, problem: &Problem, staged: Option<&Staged>, solution: &mut Solution) {
    let worst = if problem.maximise { f64::NEG_INFINITY } else { f64::INFINITY };
    solution.status = status;
    solution.objective = match status {
        Status::PrimalInfeasible => worst,
        Status::DualInfeasible => -worst,
        _ => measure.users_objective(problem, staged, &solution.x),
    };
    solution.primal_residual = measure.primal.0;
    solution.dual_residual = measure.dual.0;
    solution.duality_gap = measure.gap();
}

/// The same with the soft limits' violations, for the point that `direct` has just measured.
pub fn from_direct(
    status: Status,
    (direct, measure): (&Direct, &Measure),
    problem: &Problem,
    staged: Option<&Staged>,
    solution: &mut Solution,
) {
    direct.write_violations(problem, &solution.x, [&mut solution.x_violation, &mut solution.h_violation]);
    figures(status, measure, problem, staged, solution);
}

/// Reports the engine's solution or its certificate. Of any other ending it writes the best point, if there is one,
/// and leaves the figures to `from_direct`.
pub fn from_engine(
    status: Status,
    engine: &mut Engine,
    monitor: &Monitor,
    staged: Option<&Staged>,
    solution: &mut Solution,
) {
    let Statistics { factorisations, factor_time, solve_time } = engine.system_mut().take_statistics();
    solution.backend = engine.system().backend();
    solution.factorizations += factorisations;
    solution.factor_time += factor_time.as_secs_f64();
    solution.substitution_time += solve_time.as_secs_f64();
    let (Records { best, certificate, .. }, model, problem) = (&*monitor.records, engine.model(), monitor.problem);
    solution.x_violation.fill(0.0);
    solution.h_violation.fill(0.0);
    if status.has_certificate() {
        solution.x.copy_from_slice(&certificate.x);
        solution.y.copy_from_slice(&certificate.y);
        solution.z.copy_from_slice(&certificate.z);
        solution.z_box.copy_from_slice(&certificate.z_box);
    } else if monitor.findings.best.is_some() {
        best.gather_as_returned(model, solution.point_mut());
    }
    if status == Status::Solved && model.variables.any_soft {
        solution.x_violation.copy_from_slice(&solution.x);
        problem.variables.to_violations(&mut solution.x_violation);
    }
    if status == Status::Solved && model.rows.any_soft {
        problem.g.add_product(&solution.x, &mut solution.h_violation);
        problem.rows.to_violations(&mut solution.h_violation);
    }
    figures(status, &monitor.findings.best.unwrap_or_default(), problem, staged, solution);
}
