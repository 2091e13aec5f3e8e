//! What is left to do once the methods have ended: the next guess, the plan, and the totals.

use super::{Ending, Run};
use crate::qp::solver::lag::Lag;
use crate::qp::solver::report;
use crate::qp::{Obstacle, Solution};
use crate::solve::{Algorithm, Monitor, Source, Status, Units};

impl Run<'_> {
    /// A solution is the next guess, and a controller that a limit has stopped goes on from there.
    pub(super) fn keep_for_next_solve(&mut self, ending: Ending) {
        let is_worth_keeping = match ending {
            Ending::Reported => self.solution.status == Status::Solved,
            Ending::Unfinished(status) | Ending::AtGuess(status) => status.is_limit() && self.is_controller(),
        };
        *self.lag = Lag::default();
        let is_vertex = self.referee.algorithm != Algorithm::Ipm;
        if !is_worth_keeping {
            self.guess.forget();
        } else if let Ending::AtGuess(_) = ending {
            self.guess.source = Source::LastSolution;
        } else if self.pause.is_some() && self.methods.ipm.paused_mu().is_some() {
            self.engine.point().gather_as_returned(self.engine.model(), self.guess.vectors_mut());
            self.guess.note_last_solution(false);
        } else if matches!(ending, Ending::Reported) && self.staged.is_some_and(|staged| staged.map.ocp.is_some()) {
            self.lag.is_in_solution = true;
            self.guess.note_last_solution(is_vertex);
        } else {
            self.guess.remember(self.solution.point(), is_vertex);
        }
    }

    /// Reports a point that is no solution. A controller's is first made a plan that can be applied.
    pub(super) fn report_plan(&mut self, status: Status) {
        let problem = self.referee.problem;
        if self.is_controller() && status != Status::NonConvex {
            if let Some(active_set) = self.active_set.as_mut().filter(|_| !self.is_warm) {
                // A fresh solver has the factor from its setup, whichever method has run.
                active_set.catch_up(self.translation.as_ref().map_or(problem, |translation| translation.problem()));
            }
            let riccati = self.active_set.as_ref().and_then(|active_set| active_set.riccati());
            match (&mut self.translation, self.staged) {
                (Some(translation), _) => translation.make_plan(problem, self.solution, riccati),
                (_, Some(staged)) => staged.make_plan(problem, &mut self.solution.x, self.direct.scratch(), riccati),
                _ => {}
            }
        }
        let is_soft = self.has_soft_limits();
        let settings = self.referee.monitor.settings;
        let measure = self.direct.measure(problem, is_soft, self.solution.point(), settings, Units::USERS);
        report::violations(self.direct, is_soft, problem, self.solution);
        report::figures(status, &measure, problem, self.staged, self.solution);
    }
}

#[inline]
pub(super) fn write_totals(monitor: &mut Monitor, algorithm: Algorithm, solution: &mut Solution) {
    solution.algorithm = algorithm;
    solution.iterations = monitor.budget.iterations();
    solution.work = monitor.budget.work();
    solution.solve_time = monitor.budget.seconds();
    if monitor.untimed_factor > 0.0 {
        solution.factor_time = solution.solve_time * (monitor.untimed_factor / solution.work);
    }
    solution.other_time = solution.solve_time - solution.factor_time - solution.substitution_time;
    if let Some(named) = monitor.settings.algorithm.filter(|&named| named != algorithm) {
        solution.obstacle.get_or_insert(Obstacle::Stalled);
        monitor.note(format_args!("{} has not ended the solve: {}", named.name(), solution.algorithm_note()));
    } else {
        solution.obstacle = None;
    }
    monitor.note_end(solution.status, solution.solve_time, format_args!(""));
}
