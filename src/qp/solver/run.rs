//! One solve: the active-set method where it applies and looks cheaper; and otherwise, or after it, the engine.

use super::translation::Translation;
use super::{Solver, Workspace, report};
use crate::error::Result;
use crate::kkt::Backend;
use crate::problem::stages::Staged;
use crate::problem::{Dimensions, Problem};
use crate::qp::Solution;
use crate::qp::active_set::{ActiveSet, Answer, Multipliers, Request};
use crate::qp::certificate::Certificate;
use crate::qp::engine::Engine;
use crate::qp::referee::Referee;
use crate::qp::strategy::{Given, Methods, Pause, Start};
use crate::solve::{Algorithm, Budget, Direct, Guess, Measure, Monitor, Settings, Source, Status, Units};
use std::time::Instant;

/// How far a solve has come.
#[derive(Clone, Copy)]
enum Progress {
    /// The solution holds a verdict, with its figures.
    Reported,
    /// It holds a point that is no solution, without figures.
    Unfinished(Status),
    /// The engine is to go on.
    Open(Start),
}

impl From<Status> for Progress {
    fn from(limit: Status) -> Self {
        Progress::Unfinished(limit)
    }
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
    fn solve_within(&mut self, budget: &mut Budget) {
        self.note_changes();
        let Self { problem, settings, workspace, staged, guess, listener, solution, .. } = self;
        let Workspace { engine, methods, records, active_set, translation, direct, pause, pace, .. } = workspace;
        let is_in_view = translation.as_mut().is_none_or(|view| !self.has_soft_limits && view.load(problem, settings));
        let mut run = Run {
            referee: Referee::new(problem, records, Monitor::new(settings, budget, listener, pace)),
            is_warm: guess.is_used(settings.warm_start),
            is_guess_behind: false,
            active_set: active_set.as_deref_mut().filter(|_| is_in_view),
            translation: translation.as_deref_mut().filter(|_| is_in_view),
            staged: staged.as_ref(),
            engine,
            methods,
            pause,
            direct,
            guess,
            solution,
        };
        run.follow_view();
        run.log_problem(&self.warnings);
        self.engine_has_solution = run.solve(self.is_unchanged);
        run.write_totals();
        self.is_unchanged = true;
        self.holds_solution = self.solution.status == Status::Solved;
        if self.guess.source == Source::Nothing {
            self.forget_guess();
        }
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
    staged: Option<&'a Staged>,
    direct: &'a mut Direct,
    guess: &'a mut Guess,
    solution: &'a mut Solution,
    /// Whether anything of earlier solves may be used.
    is_warm: bool,
    /// Whether the guess has yet to be shifted. The active-set method needs its multipliers alone, which is far quicker.
    is_guess_behind: bool,
}

impl Run<'_> {
    /// Returns whether the engine has run.
    fn solve(&mut self, is_unchanged: bool) -> bool {
        let mut progress = if self.resumes(is_unchanged) {
            Progress::Open(Start::Pause)
        } else {
            self.with_active_set().unwrap_or_else(|limit| self.end_at_guess(limit))
        };
        let iterations_before = self.referee.monitor.budget.iterations();
        let mut engine_start = None;
        if let Progress::Open(start) = progress {
            engine_start = Some(start);
            progress = self.with_engine(start);
        } else {
            *self.pause = None;
        }
        self.solution.algorithm = self.referee.algorithm;
        match progress {
            Progress::Unfinished(status) => {
                let is_at_guess = engine_start.is_some_and(|start| start != Start::Cold)
                    && self.referee.monitor.budget.iterations() == iterations_before;
                self.keep_progress(status, is_at_guess);
                self.report_plan(status);
            }
            _ if self.solution.status == Status::Solved => self.remember_solution(),
            _ => self.guess.forget(),
        }
        engine_start.is_some()
    }

    fn follow_view(&mut self) {
        let Some(translation) = &mut self.translation else { return };
        let changes = translation.take_changes();
        self.active_set.iter_mut().for_each(|active_set| active_set.note_changes(changes));
        let is_last_solution = self.is_warm && self.guess.source == Source::LastSolution;
        self.is_guess_behind = is_last_solution && changes.b && translation.has_moved_on(&self.guess.point.x);
    }

    fn catch_up_guess(&mut self) {
        if let (Some(translation), true) = (&mut self.translation, std::mem::take(&mut self.is_guess_behind)) {
            translation.shift(self.referee.problem, self.guess);
        }
    }

    /// Whether the engine goes on where a limit has stopped it. If not, this clears what must not carry over.
    fn resumes(&mut self, is_unchanged: bool) -> bool {
        (self.solution.factorizations, self.solution.factor_time, self.solution.substitution_time) = (0, 0.0, 0.0);
        let is_paused = self.pause.is_some();
        if is_paused && self.is_warm && is_unchanged && self.guess.source == Source::LastSolution {
            return true;
        }
        if is_paused || !self.is_warm {
            self.methods.forget(self.engine);
        }
        if is_paused {
            self.engine.system_mut().clear_vectors();
        }
        false
    }

    fn is_controller(&self) -> bool {
        self.translation.is_some() || self.staged.is_some_and(|staged| staged.map.ocp.is_some())
    }

    fn has_soft_limits(&self) -> bool {
        self.translation.is_none() && self.referee.problem.has_soft_limits()
    }

    fn ready_engine(&mut self) -> std::result::Result<(), Status> {
        let problem = self.referee.problem;
        self.referee.monitor.budget.spend(self.engine.begin_cycles(problem, self.is_warm))?;
        self.engine.begin(problem, self.is_warm);
        Ok(())
    }

    /// An error is a limit that comes before the method has a point.
    fn with_active_set(&mut self) -> std::result::Result<Progress, Status> {
        let problem = self.referee.problem;
        let not_started = Progress::Open(if self.is_warm { Start::Guess } else { Start::Cold });
        let is_allowed = self.active_set.is_some() && allows_active_set(self.referee.monitor.settings);
        if is_allowed && self.engine.is_convex(problem).is_none() {
            self.ready_engine()?;
        }
        if !is_allowed || self.engine.is_convex(problem) != Some(true) {
            return Ok(not_started);
        }
        Ok(match self.ask_active_set() {
            Answer::Solved(measure) => self.report(Status::Solved, &measure),
            Answer::Unproved(units) => self.take_second_look(units).unwrap_or_else(Progress::from),
            Answer::Infeasible(measure) => self.check_ray(&measure).unwrap_or_else(Progress::from),
            Answer::Interrupted(limit) => limit.map_or_else(|| self.hand_over(Start::Rough), Progress::from),
            Answer::NotStarted(limit) => limit.map_or(Ok(not_started), Err)?,
        })
    }

    fn ask_active_set(&mut self) -> Answer {
        let Self { referee, active_set: Some(active_set), guess, solution, .. } = self else {
            return Answer::NotStarted(None);
        };
        referee.algorithm = Algorithm::ActiveSet;
        let engine = self.methods.alternative(self.engine, referee);
        let request = Request { problem: referee.problem, settings: referee.monitor.settings, guess: None, engine };
        let guess = self.is_warm.then_some(&**guess);
        let answer = match &mut self.translation {
            Some(translation) => {
                let guess = guess.map(|guess| (guess, self.is_guess_behind));
                translation.solve(active_set, request, guess, &mut referee.monitor, solution)
            }
            None => {
                let guess = guess.map(Multipliers::of);
                active_set.solve(Request { guess, ..request }, &mut referee.monitor, solution)
            }
        };
        solution.factorizations = usize::from(active_set.factor_time.is_some());
        solution.factor_time = active_set.factor_time.unwrap_or_default().as_secs_f64();
        solution.backend = Backend::Multistage;
        answer
    }

    fn report(&mut self, status: Status, measure: &Measure) -> Progress {
        report::figures(status, measure, self.referee.problem, self.staged, self.solution);
        Progress::Reported
    }

    /// Judges the solution's point on the user's own copy of the problem.
    fn take_second_look(&mut self, units: Units) -> std::result::Result<Progress, Status> {
        let is_soft = self.has_soft_limits();
        let Referee { problem, monitor: Monitor { settings, budget, .. }, .. } = &mut self.referee;
        let cycles = Direct::cycles(problem);
        budget.afford_work(cycles[0])?;
        let measure = self.direct.judge(problem, is_soft, self.solution.point(), settings, units);
        // Past the budget, exact sums are those of the figures after a limit, which are not counted.
        let cycles = cycles[usize::from(self.direct.is_exact())];
        budget.afford_work(cycles)?;
        budget.count_work(cycles);
        if !measure.is_solved(settings) {
            return Ok(self.hand_over(Start::Guess));
        }
        report::violations(self.direct, is_soft, problem, self.solution);
        Ok(self.report(Status::Solved, &measure))
    }

    /// The core's ray counts only once it has passed the check of every certificate, on the user's own matrices.
    fn check_ray(&mut self, measure: &Measure) -> std::result::Result<Progress, Status> {
        let Referee { problem, monitor, records, .. } = &mut self.referee;
        monitor.budget.spend(Certificate::cycles(problem))?;
        let ray = records.certificate.vectors_mut();
        match (&self.active_set, &mut self.translation) {
            (Some(active_set), Some(translation)) => translation.write_ray(active_set, problem, ray),
            (active_set, _) => active_set.iter().zip([ray]).for_each(|(active_set, ray)| active_set.write_ray(ray)),
        }
        if !records.certificate.confirm_ray(problem) {
            return Ok(self.hand_over(Start::Rough));
        }
        report::certificate(&records.certificate, self.solution);
        Ok(self.report(Status::PrimalInfeasible, measure))
    }

    /// Makes the active-set method's point the engine's guess.
    fn hand_over(&mut self, start: Start) -> Progress {
        self.referee.monitor.note(format_args!("going over to the engine"));
        self.guess.remember(self.solution.point(), true);
        self.is_guess_behind = false;
        Progress::Open(start)
    }

    fn end_at_guess(&mut self, limit: Status) -> Progress {
        self.catch_up_guess();
        self.guess.write_to(self.is_warm, self.solution.point_mut());
        Progress::Unfinished(limit)
    }

    fn with_engine(&mut self, start: Start) -> Progress {
        self.catch_up_guess();
        let _awake = self.engine.team().wake();
        let (status, pause) = self.run_attempts(start);
        let is_controller = self.is_controller();
        let Self { referee, engine, solution, .. } = self;
        referee.follow(engine.system_mut());
        if referee.findings.best.is_none() {
            self.guess.write_to(start != Start::Cold && status.is_limit(), solution.point_mut());
        }
        report::from_engine(status, engine, referee, self.staged, solution);
        *self.pause = pause.filter(|_| is_controller);
        if status != Status::Solved && self.pause.is_none() {
            self.methods.forget(engine);
            engine.system_mut().clear_vectors();
        }
        if status == Status::Solved || status.has_certificate() { Progress::Reported } else { status.into() }
    }

    fn run_attempts(&mut self, start: Start) -> (Status, Option<Pause>) {
        let problem = self.referee.problem;
        let pause = self.pause.take().filter(|_| self.is_warm);
        // The diagonal may tell, which spares the engine its own test.
        self.engine.is_convex(problem);
        let readied = if start == Start::Pause { Ok(()) } else { self.ready_engine() };
        let plan = |x: &mut [f64]| match (&self.translation, self.staged) {
            (Some(translation), _) => translation.plan_states_and_inputs(x),
            (_, Some(staged)) => staged.make_plan(problem, x, &mut vec![0.0; problem.size.equalities], None),
            _ => {}
        };
        let given =
            Given { guess: self.guess, planner: self.is_controller().then_some(&plan), nested: solve_nested, pause };
        match readied.map(|()| self.engine.is_convex(problem)) {
            Ok(Some(true)) => self.methods.solve(self.engine, &mut self.referee, given, start),
            Ok(_) => (Status::NonConvex, None),
            Err(limit) => (limit, None),
        }
    }

    fn remember_solution(&mut self) {
        self.guess.remember(self.solution.point(), self.referee.algorithm != Algorithm::Ipm);
    }

    /// A controller that a limit has stopped goes on from there.
    fn keep_progress(&mut self, status: Status, is_at_guess: bool) {
        if !(self.is_controller() && status.is_limit()) {
            self.guess.forget();
        } else if is_at_guess {
            self.guess.source = Source::LastSolution;
        } else if self.pause.is_some() && self.methods.ipm.paused_mu().is_some() {
            self.engine.point().gather_as_returned(self.engine.model(), self.guess.vectors_mut());
            self.guess.note_last_solution(false);
        } else {
            self.remember_solution();
        }
    }

    /// Reports a point that is no solution. A controller's is first made a plan that can be applied.
    fn report_plan(&mut self, status: Status) {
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
        self.report(status, &measure);
    }

    fn write_totals(&mut self) {
        let Self { referee: Referee { monitor, .. }, solution, .. } = self;
        solution.iterations = monitor.budget.iterations();
        solution.work = monitor.budget.work();
        solution.solve_time = monitor.budget.seconds();
        solution.other_time = solution.solve_time - solution.factor_time - solution.substitution_time;
        monitor.note_end(solution.status, solution.solve_time, format_args!(""));
    }

    fn log_problem(&mut self, warnings: &[String]) {
        let Referee { problem, monitor, .. } = &mut self.referee;
        if !monitor.settings.verbose {
            return;
        }
        let seen = self.translation.as_ref().map_or(*problem, |translation| translation.problem());
        let Dimensions { variables, equalities, inequalities } = seen.size;
        monitor.note(format_args!(
            "StageQP {}: n = {variables}, p = {equalities}, m = {inequalities}; {} back end, {}, {} thread(s)",
            env!("CARGO_PKG_VERSION"),
            self.engine.structure().backend.name(),
            self.engine.team().isa.name(),
            self.engine.team().threads()
        ));
        warnings.iter().for_each(|warning| monitor.note(format_args!("warning: {warning}")));
    }
}

fn solve_nested(problem: Problem, settings: &Settings, monitor: &mut Monitor) -> Result<Solution> {
    let mut solver = Solver::with_problem(problem, None, settings, Instant::now())?;
    std::mem::swap(&mut solver.listener.stop, &mut monitor.listener.stop);
    solver.solve_within(monitor.budget);
    std::mem::swap(&mut solver.listener.stop, &mut monitor.listener.stop);
    Ok(solver.solution)
}
