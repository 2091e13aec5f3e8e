//! How a solve ends.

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
    /// No method made further progress; the result is as after `IterationLimit`.
    NumericalFailure = 6,
    /// `P` has a negative eigenvalue.
    NonConvex = 7,
    /// A nonlinear function failed, or was not finite, where the solver could not avoid it.
    EvaluationFailed = 8,
    /// The violation of the nonlinear constraints is at a local minimum, and not zero.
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

    pub(crate) fn has_certificate(self) -> bool {
        matches!(self, Status::PrimalInfeasible | Status::DualInfeasible)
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
