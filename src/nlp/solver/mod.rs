//! The nonlinear solver's handle: setting it up and running it.

mod data;
mod derivatives;
mod methods;

use super::model::Description;
use super::program::Program;
use super::progress::{End, History, Progress};
use super::run_off::Runner;
use super::sensitivity::Sensitivity;
use super::{IterationCallback, Model, ModelSize, NlpSolution};
use crate::device::Device;
use crate::error::{Result, refuse};
use crate::host::memory;
use crate::problem::Dimensions;
use crate::solve::Iterate;
use crate::solve::{
    Budget, Guess, Listener, LogCallback, Monitor, NlpMethod, Optimality, Pace, Settings, Source, Status, StopCallback,
};
pub use data::Variables;
use methods::{Methods, Outset};
use std::fmt::Write;
use std::time::{Duration, Instant};

/// The memory to check for: the point, the result and the guess.
const ITERATES: f64 = 2.5;

/// What the user's calls have done to the variables that were fixed at stage 0.
#[derive(Clone, Copy, PartialEq)]
enum InitialState {
    NotGiven,
    Given,
    /// By bounds for all stages.
    Undone,
}

const UNDONE_WARNING: &str = "warning: bounds for all stages have undone the initial state; set it after them";
/// The room for the result's message, in bytes.
const LONGEST_MESSAGE: usize = 300;

/// A nonlinear multistage problem, set up once and then changed and solved any number of times.
pub struct NlpSolver {
    description: Description,
    settings: Settings,
    program: Program,
    methods: Methods,
    /// The user's variables, from which a cold solve starts.
    guess: Vec<f64>,
    /// The methods work on this point, so it is also where they ended.
    start: Guess,
    initial_state: InitialState,
    /// The optimality of the point that `prepare` linearised at, until something outdates it.
    prepared: Option<Optimality>,
    /// Of a solve that a limit has cut short, until something changes.
    pause: Option<History>,
    listener: Listener,
    observer: Option<IterationCallback>,
    /// Whether `solution` solves the problem as it stands.
    holds_solution: bool,
    /// Set up by the first call that needs it, as is room for the feedback gain while it is being computed.
    sensitivity: Option<Box<Sensitivity>>,
    gain: Vec<f64>,
    solution: NlpSolution,
}

impl NlpSolver {
    /// Differentiates the model, finds its structure and allocates. The guess and the parameters start at zero.
    pub fn new(model: &Model, settings: &Settings) -> Result<Self> {
        let started = Instant::now();
        let (description, tables) = model.copy()?;
        let (methods, mut program) = Methods::new(&description, &tables, settings)?;
        program.data.tables = tables;
        memory::ensure(ITERATES * program.iterate_bytes(), "the nonlinear solver")?;
        let equalities = program.functions.equalities;
        let inequalities = program.functions.constraints - equalities;
        let mut start = Guess::new(Dimensions { variables: program.functions.map.len(), equalities, inequalities });
        let [x, y, z, z_box] = start.vectors().map(<[f64]>::to_vec);
        let mut solution = NlpSolution {
            status: Status::Unsolved,
            iterations: 0,
            x,
            y,
            z,
            z_box,
            objective: f64::NAN,
            primal_residual: f64::NAN,
            dual_residual: f64::NAN,
            complementarity: f64::NAN,
            failure: None,
            message: String::with_capacity(LONGEST_MESSAGE),
            backend: methods.backend(),
            setup_time: 0.0,
            solve_time: 0.0,
            derivative_time: 0.0,
            linear_algebra_time: 0.0,
            other_time: 0.0,
            device_launches: 0,
            device_bytes: 0,
        };
        methods.set_up_device(&program, &start.point.view(), &solution)?;
        solution.setup_time = started.elapsed().as_secs_f64();
        Ok(Self {
            description,
            holds_solution: false,
            sensitivity: None,
            gain: Vec::new(),
            settings: settings.clone(),
            program,
            methods,
            guess: start.point.x().to_vec(),
            start,
            initial_state: InitialState::NotGiven,
            prepared: None,
            pause: None,
            listener: Listener::new(),
            observer: None,
            solution,
        })
    }

    /// The size of the model.
    pub fn size(&self) -> ModelSize {
        self.description.variables.size
    }

    /// The numbers of all variables, equalities and inequalities.
    pub fn dimensions(&self) -> Dimensions {
        Dimensions {
            variables: self.guess.len(),
            equalities: self.solution.y.len(),
            inequalities: self.solution.z.len(),
        }
    }

    /// The options in force.
    pub fn settings(&self) -> &Settings {
        &self.settings
    }

    /// Replaces the options. A change of `nlp_method`, `hessian`, `threads`, `kkt`, `simd` or `device` repeats the
    /// setup, as does the first `relaxation`.
    pub fn update_settings(&mut self, settings: &Settings) -> Result<()> {
        if !self.settings.same_setup(settings)
            || (self.settings.nlp_method, self.settings.hessian) != (settings.nlp_method, settings.hessian)
            || settings.relaxes() && !self.methods.may_relax()
        {
            let (methods, program) = Methods::new(&self.description, &self.program.data.tables, settings)?;
            methods.set_up_device(&self.program, &self.start.point.view(), &self.solution)?;
            (self.program.functions, self.methods, self.prepared) = (program.functions, methods, None);
            self.pause = None;
        }
        self.pause.take_if(|_| !self.settings.same_course(settings));
        self.settings = settings.clone();
        Ok(())
    }

    /// Sends each line of the `verbose` log to `callback`, or with `None` to standard output.
    pub fn set_log_callback(&mut self, callback: Option<LogCallback>) {
        self.listener.log = callback;
    }

    /// Has a long solve ask `callback`, about every 10 ms, whether to end as `Status::Stopped`.
    pub fn set_stop_callback(&mut self, callback: Option<StopCallback>) {
        self.listener.stop = callback;
    }

    /// Calls `callback` before each step. If it returns false, the solve ends as `Status::Stopped`.
    pub fn set_iteration_callback(&mut self, callback: Option<IterationCallback>) {
        self.observer = callback;
    }

    /// The outcome of the last solve or feedback.
    pub fn solution(&self) -> &NlpSolution {
        &self.solution
    }

    /// Moves the point to where the next solve starts, and says whether it has multipliers.
    fn settle_start(&mut self) -> bool {
        let fill = |x: &mut [f64]| {
            x.copy_from_slice(&self.guess);
            self.description.variables.fill_inner(x, 0.0);
        };
        if self.start.settle(self.settings.warm_start, fill) {
            self.pause = None;
        }
        let Iterate { multipliers, z_box, .. } = self.start.point.view();
        multipliers.iter().chain(&*z_box).any(|&multiplier| multiplier != 0.0)
    }

    /// Compares the callbacks' derivatives and patterns with finite differences, where the next solve would start.
    pub fn check_derivatives(&mut self, tolerance: f64) -> Result<()> {
        if !(tolerance > 0.0 && tolerance.is_finite()) {
            refuse!(InvalidValue, "tolerance = {tolerance:?} is not a positive number");
        }
        let reused = self.start.is_used(self.settings.warm_start);
        memory::ensure(self.program.iterate_bytes(), "checking the derivatives")?;
        let mut x = if reused { self.start.point.x().to_vec() } else { self.guess.clone() };
        self.program.variables.clamp(&mut x);
        self.program.functions.check(self.program.data.at(&x), tolerance)
    }

    /// Runs some work on the point, and reports how it ended.
    fn run(
        &mut self,
        history: History,
        work: impl FnOnce(&mut Methods, &mut Program, &mut Iterate, &mut Progress) -> End,
    ) -> &NlpSolution {
        let Self {
            settings, program, methods, start: Guess { point, .. }, guess, listener, observer, solution, ..
        } = self;
        let point = &mut point.view();
        let (budget, pace) = (&mut Budget::new(settings), &mut Pace::new(0.0));
        let on = &methods.processor().clone();
        on.device().map(Device::take_traffic);
        let mut progress =
            Progress::new(on, Monitor::new(settings, budget, listener, pace), guess, observer, solution, history);
        program.functions.time = Duration::ZERO;
        let mut end = work(methods, program, point, &mut progress);
        let device_failure = on.device().and_then(|device| device.check().err());
        if device_failure.is_some() {
            (end, progress.history.best) = (End::Stuck(""), None);
        }
        if progress.history.best.is_none() {
            on.on_host(|| progress.keep(point, &Optimality::UNKNOWN));
        }
        let solution = &mut *progress.solution;
        solution.message.clear();
        (solution.status, solution.failure) = match end {
            End::Status(status) => (status, None),
            End::Evaluation(failure) => {
                // Writing to a string cannot fail.
                let _ = write!(solution.message, "{failure}");
                (Status::EvaluationFailed, Some((failure.term, failure.stage)))
            }
            End::Stuck(cause) => {
                solution.message.push_str(cause);
                (Status::NumericalFailure, None)
            }
            End::RunOff(_) => (Status::NumericalFailure, None),
        };
        device_failure.inspect(|failure| solution.message.push_str(failure.message()));
        let traffic = on.device().map(Device::take_traffic).unwrap_or_default();
        (solution.device_launches, solution.device_bytes) = (traffic.launches, traffic.bytes);
        let runner = match end {
            End::RunOff(runner) => Some(runner),
            End::Status(Status::IterationLimit) => progress.history.trend.suspect(program, guess, point.x),
            _ => None,
        };
        if let Some(Runner { variable, value }) = runner {
            solution.message.push_str("the problem looks unbounded: ");
            let _ = program.functions.map.describe(variable, &mut solution.message);
            let _ = write!(solution.message, " runs off, and has reached {value:.1e}");
        }
        if self.initial_state == InitialState::Undone {
            solution.message.push_str(if solution.message.is_empty() { "" } else { "; " });
            solution.message.push_str(UNDONE_WARNING);
        }
        let found = progress.history.best.unwrap_or(Optimality::UNKNOWN);
        (solution.objective, solution.primal_residual) = (found.objective, found.primal);
        (solution.dual_residual, solution.complementarity) = (found.dual, found.complementarity);
        (solution.iterations, solution.backend) = (progress.monitor.budget.iterations(), methods.backend());
        solution.solve_time = progress.monitor.budget.seconds();
        solution.derivative_time = program.functions.time.as_secs_f64();
        solution.linear_algebra_time = progress.linear_algebra_time.as_secs_f64();
        solution.other_time = solution.solve_time - solution.derivative_time - solution.linear_algebra_time;
        progress.monitor.note_end(solution.status, solution.solve_time, format_args!(" {}", solution.message));
        self.pause = end.is_limit().then_some(progress.history);
        self.holds_solution = matches!(self.solution.status, Status::Solved | Status::StepTaken);
        self.sensitivity.iter_mut().for_each(|sensitivity| sensitivity.is_factored = false);
        self.start.source = if end.is_failure() { Source::Nothing } else { Source::LastSolution };
        self.prepared = None;
        &self.solution
    }

    /// Solves the problem. After a limit the result is the best point so far, and the next solve goes on from the last
    /// iterate. After a failure it starts from the guess again.
    pub fn solve(&mut self) -> &NlpSolution {
        let (outset, history) = match (self.settle_start(), self.pause) {
            (_, Some(history)) if self.start.source == Source::LastSolution => (Outset::Pause, history),
            (true, _) => (Outset::Warm, History::EMPTY),
            (false, _) => (Outset::Cold, History::EMPTY),
        };
        self.run(history, |methods, program, point, progress| methods.solve(program, point, outset, progress))
    }

    /// The first half of a real-time iteration: all the work that does not need the next measurement. If a function
    /// fails or the time runs out, this is an error and the solution has the status.
    pub fn prepare(&mut self) -> Result<()> {
        if self.settings.device.is_some() {
            refuse!(InvalidState, "real-time iteration does not run on a device: set the option device to cpu");
        }
        if !self.settings.may_run(NlpMethod::Sqp) {
            refuse!(InvalidState, "real-time iteration needs the option nlp_method to be auto or sqp");
        }
        let (warm, mut prepared) = (self.settle_start(), None);
        self.run(History::EMPTY, |methods, program, point, progress| {
            let outcome = methods
                .with_sqp(program, progress, |sqp, program, progress| sqp.prepare(program, point, warm, progress));
            prepared = outcome.ok().inspect(|found| progress.keep(point, found));
            outcome.err().unwrap_or(Status::Unsolved.into())
        });
        self.prepared = prepared;
        self.start.claim();
        if prepared.is_none() {
            refuse!(
                InvalidState,
                "the preparation ended as {}: {}",
                self.solution.status.name(),
                self.solution.message
            );
        }
        Ok(())
    }

    /// The second half: one full step that takes in the bounds, the limits and the values of the initial terms as they
    /// are now. The status is `StepTaken`, and the objective and residuals are those of the point before the step.
    pub fn feedback(&mut self) -> Result<&NlpSolution> {
        let Some(found) = self.prepared else {
            refuse!(InvalidState, "feedback needs a successful prepare, with no solve, shift or new guess since");
        };
        self.run(History::EMPTY, |methods, program, point, progress| {
            let outcome =
                methods.with_sqp(program, progress, |sqp, program, progress| sqp.feedback(program, point, progress));
            if outcome.is_ok() {
                progress.count_iteration();
            }
            progress.keep(point, &found);
            outcome.err().unwrap_or(Status::StepTaken.into())
        });
        // Each iteration builds on the last, whatever `warm_start` says.
        self.start.claim();
        Ok(&self.solution)
    }

    /// The problem is no longer the one that the last solve worked on.
    fn note_change(&mut self) {
        self.holds_solution = false;
        self.pause = None;
    }
}
