//! One solve: the translation to optimal control if there is one; else the active-set method where it applies and looks
//! cheaper; and otherwise, or after it, the engine.

use super::{Solver, Workspace, report, translated};
use crate::error::Result;
use crate::kkt::Backend;
use crate::problem::stages::Staged;
use crate::problem::{Dimensions, Problem};
use crate::qp::Solution;
use crate::qp::active_set::{ActiveSet, Interruption, Outcome};
use crate::qp::engine::Engine;
use crate::qp::guess::{Guess, Source};
use crate::qp::monitor::Monitor;
use crate::qp::strategy::{Given, Methods, Pause, Start};
use crate::solve::{Algorithm, Budget, Direct, Settings, Status, Units};
use std::time::Instant;

/// How far a solve has come.
#[derive(Clone, Copy)]
enum Progress {
    /// The solution holds a verdict, with its figures.
    Reported,
    /// It holds a point that is no solution, without figures.
    Unfinished(Status),
    /// The engine is to go on from the active-set method's point, which the solution holds.
    HandedOver(Start),
    NotStarted,
}

/// What the methods on the user's own problem start with.
#[derive(Clone, Copy)]
struct Outset {
    /// The translation may have given one.
    has_guess: bool,
    /// Whether anything of earlier solves may be used.
    is_warm: bool,
}

fn allows_active_set(settings: &Settings) -> bool {
    let by_default = settings.low_rank && matches!(settings.kkt, None | Some(Backend::Multistage));
    settings.algorithm.map_or(by_default, |algorithm| algorithm == Algorithm::ActiveSet)
}

impl Solver {
    /// Solves the problem.
    pub fn solve(&mut self) -> &Solution {
        self.solve_within(&mut Budget::new(&self.settings));
        &self.solution
    }

    /// The iterations, the work and the time that it reports are the whole budget's.
    pub(super) fn solve_within(&mut self, budget: &mut Budget) {
        self.note_changes();
        let is_warm = self.guess.is_used(self.settings.warm_start);
        match self.solve_translation(budget) {
            translated::Outcome::Answered => {}
            translated::Outcome::Inexact => self.solve_as_given(Outset { has_guess: true, is_warm }, budget),
            translated::Outcome::Unanswered => self.solve_as_given(Outset { has_guess: is_warm, is_warm }, budget),
        }
        self.is_unchanged = true;
        self.holds_solution = self.solution.status == Status::Solved;
        let solution = &mut self.solution;
        solution.iterations = budget.iterations();
        solution.work = budget.work();
        solution.solve_time = budget.seconds();
        solution.other_time = solution.solve_time - solution.factor_time - solution.substitution_time;
        if self.settings.verbose {
            let (status, milliseconds) = (solution.status.name(), 1e3 * solution.solve_time);
            self.listener
                .write(format_args!("{status} after {} iterations, {milliseconds:.3} ms", solution.iterations));
        }
    }

    fn solve_translation(&mut self, budget: &mut Budget) -> translated::Outcome {
        let Self { problem, settings, workspace, guess, listener, solution, .. } = self;
        let Some(translated) = &mut workspace.translated else { return translated::Outcome::Unanswered };
        self.engine_has_solution = false;
        let user = translated::User { problem, settings, direct: &mut workspace.direct, guess, listener, solution };
        translated.solve(user, self.has_soft_limits, budget)
    }

    fn solve_as_given(&mut self, Outset { has_guess, is_warm }: Outset, budget: &mut Budget) {
        let Self { problem, settings, workspace, staged, guess, listener, solution, warnings, .. } = self;
        let Workspace { engine, methods, records, active_set, direct, pause, .. } = workspace;
        let monitor = &mut Monitor::new(problem, settings, records, listener, budget);
        if settings.verbose {
            log_problem(monitor, engine, warnings);
        }
        let may_resume = is_warm && pause.is_some() && self.is_unchanged && guess.source == Source::LastSolution;
        if !may_resume && (pause.is_some() || !is_warm) {
            methods.forget(engine);
        }
        if !may_resume && pause.is_some() {
            engine.system_mut().clear_vectors();
        }
        (solution.factorizations, solution.factor_time, solution.substitution_time) = (0, 0.0, 0.0);
        let mut run = Run { monitor, guess, staged: staged.as_ref(), solution, direct, has_guess, is_warm };
        let mut progress = match active_set {
            Some(active_set) if allows_active_set(settings) && !may_resume => {
                run.with_active_set(active_set, engine, methods)
            }
            _ => Progress::NotStarted,
        };
        self.engine_has_solution = matches!(progress, Progress::HandedOver(_) | Progress::NotStarted);
        let start = match progress {
            Progress::HandedOver(start) => {
                run.monitor.note(format_args!("going over to the engine"));
                run.guess.remember(run.solution, true);
                Some(start)
            }
            Progress::NotStarted if may_resume => Some(Start::Pause),
            Progress::NotStarted => Some(if has_guess { Start::Guess } else { Start::Cold }),
            _ => None,
        };
        let iterations_before = run.monitor.budget.iterations();
        match start {
            Some(start) => progress = run.with_engine(engine, methods, start, pause),
            None => **pause = None,
        }
        solution.algorithm = monitor.algorithm;
        let is_vertex = monitor.algorithm != Algorithm::Ipm;
        let is_guess_untouched =
            start.is_some_and(|start| start != Start::Cold) && monitor.budget.iterations() == iterations_before;
        let Progress::Unfinished(status) = progress else {
            return if solution.status == Status::Solved {
                guess.remember(solution, is_vertex)
            } else {
                guess.forget()
            };
        };
        // A controller that a limit has stopped goes on from there.
        let controller = staged.as_ref().filter(|staged| staged.map.ocp.is_some());
        match (controller, status.is_limit()) {
            (Some(_), true) if is_guess_untouched => guess.source = Source::LastSolution,
            (Some(_), true) if pause.is_some() && methods.ipm.paused_mu().is_some() => guess.remember_iterate(engine),
            (Some(_), true) => guess.remember(solution, is_vertex),
            _ => guess.forget(),
        }
        if let Some(staged) = controller.filter(|_| status != Status::NonConvex) {
            // A fresh solver has the factor from its setup, whichever method has run.
            active_set.iter_mut().filter(|_| !is_warm).for_each(|active_set| active_set.catch_up(problem));
            let riccati = active_set.as_ref().and_then(|active_set| active_set.riccati());
            let feedback = |stage, input| riccati.map_or(&[][..], |riccati| riccati.feedback(stage, input));
            staged.make_plan(problem, &mut solution.x, direct.scratch(), feedback);
        }
        let measure = direct.measure(problem, problem.has_soft_limits(), solution.point(), settings, Units::USERS);
        report::from_direct(status, (direct, &measure), problem, staged.as_ref(), solution);
    }
}

/// What every method of one solve reads and reports to.
struct Run<'a, 'm> {
    monitor: &'a mut Monitor<'m>,
    guess: &'a mut Guess,
    staged: Option<&'a Staged>,
    solution: &'a mut Solution,
    direct: &'a mut Direct,
    has_guess: bool,
    is_warm: bool,
}

impl Run<'_, '_> {
    /// For a limit that comes before any method has a point.
    fn end_at_guess(&mut self, limit: Status) -> Progress {
        self.guess.write_to(self.has_guess, self.solution);
        Progress::Unfinished(limit)
    }

    fn ready(&mut self, engine: &mut Engine) -> std::result::Result<(), Status> {
        self.monitor.budget.spend(engine.begin_cycles(self.monitor.problem, self.is_warm))?;
        engine.begin(self.monitor.problem, self.is_warm);
        Ok(())
    }

    fn with_active_set(&mut self, active_set: &mut ActiveSet, engine: &mut Engine, methods: &Methods) -> Progress {
        let problem = self.monitor.problem;
        if engine.is_convex(problem).is_none()
            && let Err(limit) = self.ready(engine)
        {
            return self.end_at_guess(limit);
        }
        if engine.is_convex(problem) != Some(true) {
            return Progress::NotStarted;
        }
        let Self { monitor, guess, solution, .. } = self;
        let alternative = methods.alternative(engine, monitor);
        let outcome = active_set.solve(monitor, self.has_guess.then_some(guess), alternative, solution);
        (solution.factorizations, solution.factor_time) =
            (active_set.factorisations, active_set.factor_time.as_secs_f64());
        solution.backend = Backend::Multistage;
        match outcome {
            Outcome::Solved(measure) => {
                report::figures(Status::Solved, &measure, problem, self.staged, solution);
                Progress::Reported
            }
            Outcome::Unproved(units) => self.take_second_look(units),
            Outcome::Interrupted(Interruption::Limit(status)) => Progress::Unfinished(status),
            Outcome::NotStarted(Interruption::Limit(status)) => self.end_at_guess(status),
            Outcome::NotStarted(_) => Progress::NotStarted,
            Outcome::Interrupted(_) => Progress::HandedOver(Start::Rough),
        }
    }

    /// Judges the solution's point on the user's own copy of the problem.
    fn take_second_look(&mut self, units: Units) -> Progress {
        let Monitor { problem, settings, budget, .. } = self.monitor;
        if let Err(limit) = budget.spend(Direct::cycles(problem)[1]) {
            return Progress::Unfinished(limit);
        }
        let measure = self.direct.judge(problem, problem.has_soft_limits(), self.solution.point(), settings, units);
        if !measure.is_solved(settings) {
            return Progress::HandedOver(Start::Guess);
        }
        report::from_direct(Status::Solved, (self.direct, &measure), problem, self.staged, self.solution);
        Progress::Reported
    }

    fn with_engine(
        &mut self,
        engine: &mut Engine,
        methods: &mut Methods,
        start: Start,
        pause: &mut Option<Pause>,
    ) -> Progress {
        let (problem, last_pause) = (self.monitor.problem, pause.take().filter(|_| self.is_warm));
        let _awake = engine.team().wake();
        engine.is_convex(problem);
        let readied = if start == Start::Pause { Ok(()) } else { self.ready(engine) };
        let Self { monitor, guess, staged, solution, .. } = self;
        let given = Given { guess, staged: *staged, nested: solve_nested, pause: last_pause };
        let status;
        (status, *pause) = match readied.map(|()| engine.is_convex(problem)) {
            Ok(Some(true)) => methods.solve(engine, monitor, given, start),
            Ok(_) => (Status::NonConvex, None),
            Err(limit) => (limit, None),
        };
        monitor.follow(engine.system_mut());
        if monitor.findings.best.is_none() {
            guess.write_to(start != Start::Cold && status.is_limit(), solution);
        }
        report::from_engine(status, engine, monitor, *staged, solution);
        pause.take_if(|_| staged.is_none_or(|staged| staged.map.ocp.is_none()));
        if status != Status::Solved && pause.is_none() {
            methods.forget(engine);
            engine.system_mut().clear_vectors();
        }
        if status == Status::Solved || status.has_certificate() {
            Progress::Reported
        } else {
            Progress::Unfinished(status)
        }
    }
}

fn log_problem(monitor: &mut Monitor, engine: &Engine, warnings: &[String]) {
    let Dimensions { variables, equalities, inequalities } = monitor.problem.size;
    monitor.note(format_args!(
        "StageQP {}: n = {variables}, p = {equalities}, m = {inequalities}; {} back end, {}, {} thread(s)",
        env!("CARGO_PKG_VERSION"),
        engine.structure().backend.name(),
        engine.team().isa.name(),
        engine.team().threads()
    ));
    warnings.iter().for_each(|warning| monitor.note(format_args!("warning: {warning}")));
}

fn solve_nested(problem: Problem, settings: &Settings, monitor: &mut Monitor) -> Result<Solution> {
    let mut solver = Solver::with_problem(problem, None, settings, Instant::now())?;
    std::mem::swap(&mut solver.listener.stop, &mut monitor.listener.stop);
    solver.solve_within(monitor.budget);
    std::mem::swap(&mut solver.listener.stop, &mut monitor.listener.stop);
    Ok(solver.solution)
}
