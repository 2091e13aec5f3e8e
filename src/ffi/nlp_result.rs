//! What a nonlinear solver shows its caller.

use super::codes::{stageqp_backend, stageqp_status};
use crate::{Iteration, NlpSolution};
use std::ffi::c_char;

/// The outcome of the last nonlinear solve, owned by the handle. Later releases only append fields.
///
/// Multipliers are signed as in a QP. Those of each kind follow each other term by term, and within a term stage by
/// stage.
#[repr(C)]
pub struct stageqp_nlp_result {
    pub status: stageqp_status,
    pub iterations: i32,
    /// Each stage's variables and then the globals: n values.
    pub x: *const f64,
    /// The equalities' multipliers: p values.
    pub y: *const f64,
    /// The inequalities' multipliers: m values.
    pub z: *const f64,
    /// The bounds' multipliers: n values.
    pub z_box: *const f64,
    /// Includes the penalties of soft inequalities.
    pub objective: f64,
    /// The largest violation of a hard constraint; a relaxation of the equalities counts.
    pub primal_residual: f64,
    /// The largest entry of the Lagrangian's gradient.
    pub dual_residual: f64,
    /// The largest product of a multiplier and the distance to its limit.
    pub complementarity: f64,
    /// Seconds that the setup took.
    pub setup_time: f64,
    /// Seconds that the solve took: the sum of the next three.
    pub solve_time: f64,
    /// Seconds spent on the functions and their derivatives.
    pub derivative_time: f64,
    /// Seconds spent on linear systems, or in SQP on the quadratic subproblems.
    pub linear_algebra_time: f64,
    pub other_time: f64,
    /// Why the solve failed, where the status does not say it all; and after "warning: ", what you should know.
    /// Otherwise it is empty.
    pub message: *const c_char,
    /// With STAGEQP_EVALUATION_FAILED, the term and the stage; otherwise -1.
    pub failed_term: i32,
    pub failed_stage: i32,
    pub backend: stageqp_backend,
    pub n: i32,
    pub p: i32,
    pub m: i32,
    /// The kernels that the solve launched on a device, and the bytes that it copied to and from it; zero on the CPU.
    pub device_launches: i64,
    pub device_bytes: i64,
}

impl stageqp_nlp_result {
    pub fn new(solution: &NlpSolution, message: &[u8]) -> Self {
        let (failed_term, failed_stage) =
            solution.failure.map_or((-1, -1), |(term, stage)| (term as i32, stage as i32));
        Self {
            status: solution.status as i32,
            iterations: solution.iterations as i32,
            x: solution.x.as_ptr(),
            y: solution.y.as_ptr(),
            z: solution.z.as_ptr(),
            z_box: solution.z_box.as_ptr(),
            objective: solution.objective,
            primal_residual: solution.primal_residual,
            dual_residual: solution.dual_residual,
            complementarity: solution.complementarity,
            setup_time: solution.setup_time,
            solve_time: solution.solve_time,
            derivative_time: solution.derivative_time,
            linear_algebra_time: solution.linear_algebra_time,
            other_time: solution.other_time,
            message: message.as_ptr().cast(),
            failed_term,
            failed_stage,
            backend: solution.backend as i32,
            n: solution.x.len() as i32,
            p: solution.y.len() as i32,
            m: solution.z.len() as i32,
            device_launches: solution.device_launches as i64,
            device_bytes: solution.device_bytes as i64,
        }
    }
}

/// The state of a running nonlinear solve. Later releases only append fields.
#[repr(C)]
pub struct stageqp_iteration {
    pub iterations: i32,
    pub objective: f64,
    pub primal_residual: f64,
    pub dual_residual: f64,
    /// Seconds since the solve began.
    pub time: f64,
}

impl stageqp_iteration {
    pub fn new(&Iteration { iterations, objective, primal_residual, dual_residual, time }: &Iteration) -> Self {
        Self { iterations: iterations as i32, objective, primal_residual, dual_residual, time }
    }
}
