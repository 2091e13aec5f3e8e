//! One solve: the active-set method where it applies and looks cheaper; and otherwise, or after it, the engine.

mod by_active_set;
mod by_dense_set;
mod by_engine;
mod ending;

use super::lag::Lag;
use super::translation::Translation;
use super::workspace::Workspace;
use super::{Solver, report};
use crate::problem::stages::Staged;
use crate::qp::active_set::ActiveSet;
use crate::qp::dense;
use crate::qp::engine::Engine;
use crate::qp::referee::Referee;
use crate::qp::strategy::{Methods, Pause, Start};
use crate::qp::{Obstacle, Solution};
use crate::solve::{Budget, Direct, Guess, Monitor, Source, Status};

/// What a method has left in the solution.
#[derive(Clone, Copy)]
enum Ending {
    /// A verdict, with its figures.
    Reported,
    /// A point that is no solution, without figures.
    Unfinished(Status),
    /// The same where the engine has not moved from the guess.
    AtGuess(Status),
}

#[derive(Clone, Copy)]
enum Progress {
    Ended(Ending),
    /// The engine is to go on.
    Open(Start),
}

impl Solver {
    /// Solves the problem.
    pub fn solve(&mut self) -> &Solution {
        self.solve_within(&mut Budget::new(&self.settings));
        &self.solution
    }

    /// The iterations, the work and the time that it reports are the whole budget's.
    fn solve_within(&mut self, budget: &mut Budget) {
        self.note_changes();
        self.solution.clear_costs();
        let is_warm = self.guess.is_used(self.settings.warm_start);
        self.engine_has_solution = false;
        if !self.solve_by_dense_set(budget, is_warm) {
            self.solve_in_workspace(budget, is_warm);
        }
        self.is_unchanged = true;
        self.holds_solution = self.solution.status == Status::Solved;
        if self.guess.source == Source::Nothing {
            self.forget_guess();
        }
    }

    #[inline(never)]
    fn solve_in_workspace(&mut self, budget: &mut Budget, is_warm: bool) {
        let is_logged = self.dense.is_some() && dense::is_allowed(&self.settings);
        let Self { problem, settings, workspace, staged, guess, lag, listener, pace, solution, .. } = self;
        let Ok(workspace) = Workspace::within(workspace, problem, settings) else {
            return self.end_without_engine(budget);
        };
        let Workspace { engine, methods, records, active_set, translation, direct, pause, why_no_active_set, .. } =
            workspace;
        let is_in_view = translation.as_mut().is_none_or(|view| !self.has_soft_limits && view.load(problem, settings));
        let mut run = Run {
            referee: Referee::new(problem, records, Monitor::new(settings, budget, listener, pace)),
            is_warm,
            lag,
            why_no_active_set: if is_in_view { *why_no_active_set } else { Obstacle::NoTranslation },
            active_set: active_set.as_deref_mut().filter(|_| is_in_view),
            translation: translation.as_deref_mut().filter(|_| is_in_view),
            staged: staged.as_deref(),
            engine,
            methods,
            pause,
            direct,
            guess,
            solution,
        };
        run.follow_view();
        if !is_logged {
            run.log_problem(&self.warnings);
        }
        self.engine_has_solution = run.solve(self.is_unchanged);
    }
}

/// What every method of one solve reads and reports to.
struct Run<'a> {
    referee: Referee<'a>,
    engine: &'a mut Engine,
    methods: &'a mut Methods,
    pause: &'a mut Option<Pause>,
    /// Both are absent where the problem needs a translation, and its present values have none.
    active_set: Option<&'a mut ActiveSet>,
    translation: Option<&'a mut Translation>,
    why_no_active_set: Obstacle,
    staged: Option<&'a Staged>,
    direct: &'a mut Direct,
    guess: &'a mut Guess,
    solution: &'a mut Solution,
    /// Whether anything of earlier solves may be used.
    is_warm: bool,
    lag: &'a mut Lag,
}

impl Run<'_> {
    /// Returns whether the engine has run.
    fn solve(&mut self, is_unchanged: bool) -> bool {
        let progress = if self.resumes(is_unchanged) { Progress::Open(Start::Pause) } else { self.with_active_set() };
        let ending = match progress {
            Progress::Open(start) => self.with_engine(start),
            Progress::Ended(ending) => ending,
        };
        self.keep_for_next_solve(ending);
        if let Ending::Unfinished(status) | Ending::AtGuess(status) = ending {
            self.report_plan(status);
        }
        ending::write_totals(&mut self.referee.monitor, self.referee.algorithm, self.solution);
        matches!(progress, Progress::Open(_))
    }

    fn follow_view(&mut self) {
        let Some(translation) = &mut self.translation else { return };
        let changes = translation.take_changes();
        self.active_set.iter_mut().for_each(|active_set| active_set.note_changes(changes));
        let is_last_solution = self.is_warm && self.guess.source == Source::LastSolution;
        self.lag.is_behind = is_last_solution && changes.b && translation.has_moved_on(self.guess.point.x());
    }

    fn catch_up_guess(&mut self) {
        if let (Some(translation), true) = (&mut self.translation, self.lag.is_behind) {
            translation.shift(self.referee.problem, self.guess);
        }
        self.lag.catch_up(self.guess, self.solution, self.staged);
    }

    fn is_controller(&self) -> bool {
        self.translation.is_some() || self.staged.is_some_and(|staged| staged.map.ocp.is_some())
    }

    fn has_soft_limits(&self) -> bool {
        self.translation.is_none() && self.referee.problem.has_soft_limits()
    }

    fn log_problem(&mut self, warnings: &[String]) {
        let Referee { problem, monitor, .. } = &mut self.referee;
        let seen = self.translation.as_ref().map_or(*problem, |translation| translation.problem());
        let team = self.engine.team();
        report::log_problem(monitor, seen.size, (self.engine.structure().backend, team.isa, team.threads()), warnings);
    }
}
