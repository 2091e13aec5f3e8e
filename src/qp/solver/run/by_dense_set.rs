//! The turn of the active-set method on a dense factor. It comes before the engine's, and needs nothing of that.

use super::ending::write_totals;
use crate::kkt::Backend;
use crate::qp::Obstacle;
use crate::qp::certificate::{Certificate, confirm_ray};
use crate::qp::dense::{self, Answer};
use crate::qp::solver::{Solver, report};
use crate::solve::{Algorithm, Budget, Monitor, Status};

impl Solver {
    /// Returns whether the solve has ended. If not, the engine starts from the guess and not from the method's point:
    /// one that has failed the check may be wrong in units that only the engine's own start finds.
    #[inline(always)]
    pub(super) fn solve_by_dense_set(&mut self, budget: &mut Budget, is_warm: bool) -> bool {
        let Self { problem, settings, dense, staged, guess, listener, pace, solution, .. } = self;
        let Some(dense) = dense.as_mut().filter(|_| dense::is_allowed(settings)) else { return false };
        let monitor = &mut Monitor::new(settings, budget, listener, pace);
        report::log_problem(monitor, problem.size, (Backend::Dense, dense.footprint.isa, 1), &self.warnings);
        let (status, measure) = match dense.solve(problem, is_warm.then_some(guess), monitor, solution) {
            Answer::Solved(measure) => (Status::Solved, measure),
            Answer::Stopped(limit, measure) => (limit, measure),
            Answer::Infeasible(measure)
                if monitor.budget.spend(Certificate::cycles(problem)).is_ok()
                    && confirm_ray(problem, solution.point_mut()) =>
            {
                report::clear_violations(solution);
                (Status::PrimalInfeasible, measure)
            }
            failure @ (Answer::Infeasible(_) | Answer::Failed(_)) => {
                solution.obstacle =
                    Some(if let Answer::Failed(obstacle) = failure { obstacle } else { Obstacle::Inaccurate });
                monitor.note(format_args!("going over to the engine"));
                return false;
            }
        };
        if status == Status::Solved {
            guess.remember(solution.point(), true);
        } else {
            guess.forget();
        }
        solution.backend = Backend::Dense;
        report::figures(status, &measure, problem, staged.as_deref(), solution);
        write_totals(monitor, Algorithm::ActiveSet, solution);
        true
    }

    /// Ends a solve that needs the engine, where there is no memory for it.
    #[cold]
    pub(super) fn end_without_engine(&mut self, budget: &mut Budget) {
        let Self { settings, guess, listener, pace, solution, .. } = self;
        guess.forget();
        guess.write_to(false, solution.point_mut());
        report::clear_violations(solution);
        solution.status = Status::NumericalFailure;
        [solution.objective, solution.primal_residual, solution.dual_residual, solution.duality_gap] = [f64::NAN; 4];
        write_totals(&mut Monitor::new(settings, budget, listener, pace), Algorithm::ActiveSet, solution);
    }
}
