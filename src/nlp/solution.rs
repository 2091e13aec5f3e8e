//! What a nonlinear solve returns.

use crate::kkt::Backend;
use crate::solve::Status;

/// The state of a running solve.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Iteration {
    /// Steps taken so far.
    pub iterations: usize,
    /// The objective.
    pub objective: f64,
    /// The largest violation of a hard constraint.
    pub primal_residual: f64,
    /// The largest entry of the Lagrangian's gradient.
    pub dual_residual: f64,
    /// Seconds since the solve began.
    pub time: f64,
}

/// The outcome of the last solve. Multipliers are signed as in a QP; those of each kind follow each other term by
/// term, and within a term stage by stage.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct NlpSolution {
    /// How the solve ended.
    pub status: Status,
    /// Steps taken.
    pub iterations: usize,
    /// Each stage's variables, and then the globals.
    pub x: Vec<f64>,
    /// The equalities' multipliers.
    pub y: Vec<f64>,
    /// The inequalities' multipliers.
    pub z: Vec<f64>,
    /// The bounds' multipliers.
    pub z_box: Vec<f64>,
    /// The objective, with the penalties of soft inequalities.
    pub objective: f64,
    /// The largest violation of a hard constraint; a relaxation of the equalities counts.
    pub primal_residual: f64,
    /// The largest entry of the Lagrangian's gradient.
    pub dual_residual: f64,
    /// The largest product of a multiplier and the distance to its limit.
    pub complementarity: f64,
    /// With `Status::EvaluationFailed`, the term and the stage.
    pub failure: Option<(usize, usize)>,
    /// Why the solve failed, where the status does not say it all; and after `warning: `, what the user should know.
    pub message: String,
    /// The back end of the linear algebra.
    pub backend: Backend,
    /// Seconds that the setup took.
    pub setup_time: f64,
    /// Seconds that the solve took: the sum of the next three.
    pub solve_time: f64,
    /// Seconds spent on the functions and their derivatives.
    pub derivative_time: f64,
    /// Seconds spent on linear systems, or in SQP on the quadratic subproblems.
    pub linear_algebra_time: f64,
    /// The other seconds.
    pub other_time: f64,
    /// The kernels that the solve launched on a device; zero on the CPU.
    pub device_launches: u64,
    /// The bytes that it copied to and from that device.
    pub device_bytes: u64,
}

impl NlpSolution {
    pub(super) fn point(&self) -> [&[f64]; 4] {
        [&self.x, &self.y, &self.z, &self.z_box]
    }

    pub(super) fn point_mut(&mut self) -> [&mut [f64]; 4] {
        [&mut self.x, &mut self.y, &mut self.z, &mut self.z_box]
    }
}
