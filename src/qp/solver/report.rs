//! Fills in the solution from the point that a method ended on.

use crate::kernels::Isa;
use crate::kkt::{Backend, Statistics};
use crate::problem::stages::Staged;
use crate::problem::{Dimensions, Problem};
use crate::qp::Solution;
use crate::qp::certificate::Certificate;
use crate::qp::engine::Engine;
use crate::qp::referee::Referee;
use crate::solve::{Direct, Measure, Monitor, Status};

/// Begins the log of a solve, with its back end, instruction set and threads.
#[inline(always)]
pub fn log_problem(monitor: &mut Monitor, size: Dimensions, means: (Backend, Isa, usize), warnings: &[String]) {
    if !monitor.settings.verbose {
        return;
    }
    let Dimensions { variables, equalities, inequalities } = size;
    let (backend, isa, threads) = means;
    monitor.note(format_args!(
        "StageQP {}: n = {variables}, p = {equalities}, m = {inequalities}; {} back end, {}, {threads} thread(s)",
        env!("CARGO_PKG_VERSION"),
        backend.name(),
        isa.name(),
    ));
    warnings.iter().for_each(|warning| monitor.note(format_args!("warning: {warning}")));
}

/// Sets the status and the figures, once the solution holds the point that `measure` describes.
#[inline]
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

/// Those of the soft limits, for the point that `direct` has just measured. `is_soft` is as for that.
pub fn violations(direct: &Direct, is_soft: bool, problem: &Problem, solution: &mut Solution) {
    if is_soft {
        direct.write_violations(problem, &solution.x, [&mut solution.x_violation, &mut solution.h_violation]);
    } else {
        clear_violations(solution);
    }
}

pub fn clear_violations(solution: &mut Solution) {
    solution.x_violation.fill(0.0);
    solution.h_violation.fill(0.0);
}

pub fn certificate(Certificate { x, y, z, z_box, .. }: &Certificate, solution: &mut Solution) {
    solution.point_mut().into_iter().zip([x, y, z, z_box]).for_each(|(to, from)| to.copy_from_slice(from));
    clear_violations(solution);
}

/// Reports the engine's solution or its certificate. Of any other ending it writes the best point, if there is one,
/// whose figures are then still to be measured.
pub fn from_engine(
    status: Status,
    engine: &mut Engine,
    referee: &Referee,
    staged: Option<&Staged>,
    solution: &mut Solution,
) {
    let Statistics { factorisations, factor_time, solve_time } = engine.system_mut().take_statistics();
    solution.backend = engine.system().backend();
    solution.factorizations += factorisations;
    solution.factor_time += factor_time.as_secs_f64();
    solution.substitution_time += solve_time.as_secs_f64();
    let Referee { problem, records, findings, .. } = referee;
    let model = engine.model();
    if status.has_certificate() {
        certificate(&records.certificate, solution);
    } else if findings.best.is_some() {
        records.best.gather_as_returned(model, solution.point_mut());
    }
    if status == Status::Solved && (model.variables.any_soft || model.rows.any_soft) {
        problem.write_violations(&solution.x, &mut solution.x_violation, &mut solution.h_violation);
    } else {
        clear_violations(solution);
    }
    figures(status, &findings.best.unwrap_or_default(), problem, staged, solution);
}
