//! What a solve returns.

use super::Algorithm;
use crate::kkt::Backend;
use crate::problem::Dimensions;

/// How a solve ended. The numbers are the C interface's.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Status {
    /// No solve has run.
    Unsolved = 0,
    /// The residuals and the duality gap, on the user's own data, are within tolerance.
    Solved = 1,
    /// No point satisfies the constraints; `y`, `z` and `z_box` prove it.
    PrimalInfeasible = 2,
    /// The objective falls without end along the direction `x`.
    DualInfeasible = 3,
    /// `max_iter` was reached; the result is the best iterate.
    IterationLimit = 4,
    /// `time_limit` was reached; the result is the best iterate.
    TimeLimit = 5,
    /// No method made further progress; the result is the best iterate.
    NumericalFailure = 6,
    /// `P` has a negative eigenvalue.
    NonConvex = 7,
    /// A nonlinear function failed, or was not finite, where the solver could not avoid it.
    EvaluationFailed = 8,
    /// The violation of the nonlinear constraints is at a stationary point, and not zero.
    LocallyInfeasible = 9,
    /// A callback asked to stop; the result is the best iterate.
    Stopped = 10,
    /// A real-time iteration has made its step; optimality was not checked.
    StepTaken = 11,
    /// The next step would have passed `max_work`; the result is as after `IterationLimit`.
    WorkLimit = 12,
}

impl Status {
    /// The status in lower case with underscores, such as `primal_infeasible`.
    pub fn name(self) -> &'static str {
        self.c_name().to_str().unwrap_or_default()
    }

    pub(crate) fn is_limit(self) -> bool {
        matches!(self, Status::IterationLimit | Status::TimeLimit | Status::WorkLimit | Status::Stopped)
    }

    pub(crate) fn c_name(self) -> &'static std::ffi::CStr {
        match self {
            Status::Unsolved => c"unsolved",
            Status::Solved => c"solved",
            Status::PrimalInfeasible => c"primal_infeasible",
            Status::DualInfeasible => c"dual_infeasible",
            Status::IterationLimit => c"iteration_limit",
            Status::TimeLimit => c"time_limit",
            Status::NumericalFailure => c"numerical_failure",
            Status::NonConvex => c"nonconvex",
            Status::EvaluationFailed => c"evaluation_failed",
            Status::LocallyInfeasible => c"locally_infeasible",
            Status::Stopped => c"stopped",
            Status::StepTaken => c"step_taken",
            Status::WorkLimit => c"work_limit",
        }
    }
}

/// The outcome of the last solve. The multipliers satisfy `Px + c + A'y + G'z + z_box = 0`.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Solution {
    /// How the solve ended.
    pub status: Status,
    /// Newton steps taken.
    pub iterations: usize,
    /// The variables.
    pub x: Vec<f64>,
    /// The multipliers of `Ax = b`.
    pub y: Vec<f64>,
    /// The multipliers of the rows of `G`; positive at an upper bound.
    pub z: Vec<f64>,
    /// The multipliers of the variables' bounds; positive at an upper bound.
    pub z_box: Vec<f64>,
    /// How far each soft row lies above its upper bound (positive) or below its lower one (negative).
    pub h_violation: Vec<f64>,
    /// The same for the variables' soft bounds.
    pub x_violation: Vec<f64>,
    /// The objective, with the penalties of soft constraints.
    pub objective: f64,
    /// The largest violation of a hard constraint.
    pub primal_residual: f64,
    /// The largest entry of `Px + c + A'y + G'z + z_box`.
    pub dual_residual: f64,
    /// The magnitude of the primal less the dual objective.
    pub duality_gap: f64,
    /// The back end of the last step.
    pub backend: Backend,
    /// The method that ended the solve. An active-set finish counts as part of the interior-point method.
    pub algorithm: Algorithm,
    /// Full factorisations.
    pub factorizations: usize,
    /// Seconds that the setup took.
    pub setup_time: f64,
    /// Seconds that the solve took: the sum of the next three.
    pub solve_time: f64,
    /// Seconds spent assembling, factoring and updating factors, with the first solve that is fused into each.
    pub factor_time: f64,
    /// Seconds spent on further solves with the factors.
    pub substitution_time: f64,
    /// Seconds spent on residuals, vector passes and checks.
    pub other_time: f64,
    /// The counted work, in the unit of `max_work`: about a processor cycle, and the same on every run.
    pub work: f64,
}

impl Solution {
    /// Takes all but the vectors and the setup's time.
    pub(super) fn take_figures(&mut self, other: &Self) {
        use std::mem::take;
        let [x, y, z, z_box] = [&mut self.x, &mut self.y, &mut self.z, &mut self.z_box].map(take);
        let [h_violation, x_violation] = [&mut self.h_violation, &mut self.x_violation].map(take);
        *self = Self { x, y, z, z_box, h_violation, x_violation, setup_time: self.setup_time, ..*other };
    }

    pub(super) fn unsolved(size: Dimensions, backend: Backend) -> Self {
        Self {
            status: Status::Unsolved,
            iterations: 0,
            x: vec![0.0; size.variables],
            y: vec![0.0; size.equalities],
            z: vec![0.0; size.inequalities],
            z_box: vec![0.0; size.variables],
            h_violation: vec![0.0; size.inequalities],
            x_violation: vec![0.0; size.variables],
            objective: f64::NAN,
            primal_residual: f64::NAN,
            dual_residual: f64::NAN,
            duality_gap: f64::NAN,
            backend,
            algorithm: Algorithm::Ipm,
            factorizations: 0,
            setup_time: 0.0,
            solve_time: 0.0,
            factor_time: 0.0,
            substitution_time: 0.0,
            other_time: 0.0,
            work: 0.0,
        }
    }
}
