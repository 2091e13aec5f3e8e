//! One solve: the translation to optimal control if there is one; else the active-set method where it applies and looks
//! cheaper; and otherwise, or after it, the engine.

use super::report::{self, Remeasure};
use super::{Solver, Workspace, translated};
use crate::error::Result;
use crate::kkt::Backend;
use crate::problem::stages::Staged;
use crate::problem::{Dimensions, Problem};
use crate::qp::active_set::{ActiveSet, Alternative, Interruption, Outcome};
use crate::qp::engine::Engine;
use crate::qp::guess::{Guess, Source};
use crate::qp::monitor::Monitor;
use crate::qp::strategy::{Methods, Start};
use crate::qp::{Algorithm, Settings, Solution, Status};
use std::time::Instant;

/// `eps_abs` and `eps_rel` of a search for a certificate, whose result has to pass a check near the rounding.
const SEARCH_TOLERANCES: (f64, f64) = (1e-11, 1e-12);

/// How far a solve has come.
#[derive(Clone, Copy)]
enum Progress {
    /// The solution holds the point, the figures and the status.
    Reported,
    /// The active-set method was stopped by a limit, and the solution holds a point without figures.
    CutShort(Status),
    /// The engine is to go on from the active-set method's point, which the solution holds.
    HandedOver(Start),
    NotStarted,
}

/// What the methods on the user's own problem start with.
struct Outset {
    is_warm: bool,
    /// What the translation has spent.
    iterations: usize,
    work: f64,
}

fn allows_active_set(settings: &Settings) -> bool {
    let by_default = settings.low_rank && matches!(settings.kkt, None | Some(Backend::Multistage));
    settings.algorithm.map_or(by_default, |algorithm| algorithm == Algorithm::ActiveSet)
}

impl Solver {
    /// Solves the problem.
    pub fn solve(&mut self) -> &Solution {
        let started = Instant::now();
        self.note_changes();
        match self.solve_translation() {
            Some(outset) => self.solve_as_given(outset, started),
            None => stop_clock(&mut self.solution, started),
        }
        &self.solution
    }

    /// Returns `None` if that has answered.
    fn solve_translation(&mut self) -> Option<Outset> {
        let Self { problem, settings, workspace, guess, listener, solution, .. } = self;
        let mut outset = Outset { is_warm: guess.is_used(settings.warm_start), iterations: 0, work: 0.0 };
        let Some(translated) = &mut workspace.translated else { return Some(outset) };
        let outcome = translated.solve(problem, self.has_soft_limits, settings, guess, listener, solution);
        match outcome {
            translated::Outcome::Answered => {
                (self.holds_solution, self.engine_has_solution) = (solution.status == Status::Solved, false);
                return None;
            }
            translated::Outcome::NoTranslation => {}
            _ => (outset.iterations, outset.work) = (translated.solution().iterations, translated.solution().work),
        }
        if !outset.is_warm && matches!(outcome, translated::Outcome::Inexact) {
            workspace.methods.forget(&mut workspace.engine);
            outset.is_warm = true;
        }
        Some(outset)
    }

    fn solve_as_given(&mut self, Outset { is_warm, iterations, work }: Outset, started: Instant) {
        let Self { problem, settings, workspace, staged, guess, listener, solution, warnings, .. } = self;
        let Workspace { engine, methods, records, active_set, remeasure, .. } = workspace;
        let monitor = &mut Monitor::new(problem, settings, records, listener, started);
        monitor.iterations += iterations;
        monitor.count(work);
        if settings.verbose {
            log_problem(monitor, engine, warnings);
        }
        if !is_warm {
            methods.forget(engine);
        }
        (solution.factorizations, solution.factor_time, solution.substitution_time) = (0, 0.0, 0.0);
        let mut run = Run { monitor, guess, staged: staged.as_ref(), solution, is_warm };
        let progress = match active_set {
            Some(active_set) if allows_active_set(settings) && engine.is_convex(problem) => {
                run.with_active_set(active_set, methods.alternative(engine, problem, settings))
            }
            _ => Progress::NotStarted,
        };
        self.engine_has_solution = matches!(progress, Progress::HandedOver(_) | Progress::NotStarted);
        match progress {
            Progress::Reported => {}
            Progress::CutShort(status) => run.solution.status = status,
            Progress::HandedOver(start) => {
                run.monitor.note(format_args!("going over to the engine"));
                run.guess.remember(run.solution, true);
                run.with_engine(engine, methods, start);
            }
            Progress::NotStarted => {
                run.with_engine(engine, methods, if is_warm { Start::Guess } else { Start::Cold });
            }
        }
        // A controller that a limit has stopped gets a plan that it can apply, and goes on from there.
        let controller = staged.as_ref().filter(|staged| staged.map.ocp.is_some() && solution.status.is_limit());
        self.holds_solution = solution.status == Status::Solved;
        if self.holds_solution || controller.is_some() {
            guess.remember(solution, monitor.algorithm != Algorithm::Ipm);
        } else {
            guess.source = Source::Nothing;
        }
        if controller.is_some() || matches!(progress, Progress::CutShort(_)) {
            let riccati = active_set.as_ref().and_then(|active_set| active_set.riccati());
            Remeasure::finish(remeasure, problem, controller, riccati, solution);
        }
        (solution.iterations, solution.algorithm, solution.work) =
            (monitor.iterations, monitor.algorithm, monitor.work());
        stop_clock(solution, started);
        let (status, milliseconds) = (solution.status.name(), 1e3 * solution.solve_time);
        monitor.note(format_args!("{status} after {} iterations, {milliseconds:.3} ms", solution.iterations));
    }
}

/// What every method of one solve reads and reports to.
struct Run<'a, 'm> {
    monitor: &'a mut Monitor<'m>,
    guess: &'a mut Guess,
    staged: Option<&'a Staged>,
    solution: &'a mut Solution,
    is_warm: bool,
}

impl Run<'_, '_> {
    fn with_active_set(&mut self, active_set: &mut ActiveSet, alternative: Alternative) -> Progress {
        let Self { monitor, guess, solution, .. } = self;
        let outcome = active_set.solve(monitor, self.is_warm.then_some(guess), alternative, solution);
        (solution.factorizations, solution.factor_time) =
            (active_set.factorisations, active_set.factor_time.as_secs_f64());
        solution.backend = Backend::Multistage;
        match outcome {
            Outcome::Solved(measure) => {
                report::figures(Status::Solved, &measure, active_set.origin(), monitor.problem, self.staged, solution);
                Progress::Reported
            }
            Outcome::Interrupted(Interruption::Limit(status)) => Progress::CutShort(status),
            Outcome::NotStarted(Interruption::Limit(status)) => {
                guess.write_to(self.is_warm, solution);
                Progress::CutShort(status)
            }
            Outcome::NotStarted(_) => Progress::NotStarted,
            Outcome::Inexact => Progress::HandedOver(Start::Guess),
            Outcome::Interrupted(_) => Progress::HandedOver(Start::Rough),
        }
    }

    fn with_engine(&mut self, engine: &mut Engine, methods: &mut Methods, start: Start) {
        let Self { monitor, guess, solution, .. } = self;
        let _awake = engine.team().wake();
        engine.begin(monitor.problem, self.is_warm);
        let status = if engine.is_convex(monitor.problem) {
            methods.solve(engine, monitor, guess, start, solve_nested)
        } else {
            Status::NonConvex
        };
        report::from_engine(status, engine, monitor, self.staged, solution);
        if status != Status::Solved {
            methods.forget(engine);
            engine.system_mut().clear_vectors();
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

fn stop_clock(solution: &mut Solution, started: Instant) {
    solution.solve_time = started.elapsed().as_secs_f64();
    solution.other_time = solution.solve_time - solution.factor_time - solution.substitution_time;
}

fn solve_nested(problem: Problem, monitor: &mut Monitor) -> Result<Solution> {
    let mut settings = monitor.nested_settings();
    (settings.eps_abs, settings.eps_rel) = SEARCH_TOLERANCES;
    (settings.kkt, settings.fallback) = (Some(Backend::Sparse), false);
    let mut solver = Solver::with_problem(problem, None, &settings, Instant::now())?;
    std::mem::swap(&mut solver.listener.stop, &mut monitor.listener.stop);
    monitor.iterations += solver.solve().iterations;
    std::mem::swap(&mut solver.listener.stop, &mut monitor.listener.stop);
    monitor.count(solver.solution.work);
    Ok(solver.solution)
}
