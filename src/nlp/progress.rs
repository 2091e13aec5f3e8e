//! The course of a nonlinear solve: keeps the best point, notices a standstill, and tells the user of each step.

use super::functions::Failure;
use super::run_off::{Runner, Trend};
use super::{Iteration, NlpSolution};
use crate::kernels::Processor;
use crate::solve::Iterate;
use crate::solve::{Monitor, Optimality, Status};
use std::fmt::Arguments;
use std::time::{Duration, Instant};

/// The relative change that counts as a move.
const MOVEMENT: f64 = 1e-4;

/// Is told of each iteration, and returns false to stop the solve.
pub type IterationCallback = Box<dyn FnMut(&Iteration) -> bool + Send>;

/// Why a solve ended.
#[derive(Clone, Copy)]
pub enum End {
    Status(Status),
    Evaluation(Failure),
    /// A numerical failure, and its cause.
    Stuck(&'static str),
    RunOff(Runner),
}

impl End {
    /// Whether the method, rather than a limit or the user, is why there is no solution.
    pub fn is_failure(self) -> bool {
        !matches!(self, End::Status(status) if status != Status::LocallyInfeasible)
    }

    pub fn is_limit(self) -> bool {
        matches!(self, End::Status(status) if status.is_limit())
    }
}

/// The iterations that a method may take without progress.
#[derive(Clone, Copy)]
pub enum Patience {
    Endless,
    ToHalveTheError(usize),
    /// Progress is also a change of the objective or of the violation by the share `MOVEMENT`.
    ToMove(usize),
}

impl From<Status> for End {
    fn from(status: Status) -> Self {
        End::Status(status)
    }
}

impl From<Failure> for End {
    fn from(failure: Failure) -> Self {
        End::Evaluation(failure)
    }
}

/// What has been seen so far. A solve that goes on where a limit has stopped the last one takes it over.
#[derive(Clone, Copy)]
pub struct History {
    /// Of the point that the solution holds.
    pub best: Option<Optimality>,
    /// The violation that the method forgives.
    pub relaxation: f64,
    /// The largest slope or curvature of the cost, once it has been differentiated.
    pub cost_size: Option<f64>,
    patience: Patience,
    /// The last point that was progress, and the iterations since.
    milestone: Option<Optimality>,
    idle_iterations: usize,
    pub trend: Trend,
}

impl History {
    pub const EMPTY: Self = Self {
        best: None,
        relaxation: 0.0,
        cost_size: None,
        patience: Patience::Endless,
        milestone: None,
        idle_iterations: 0,
        trend: Trend::NONE,
    };
}

pub struct Progress<'a> {
    pub on: &'a Processor,
    pub monitor: Monitor<'a>,
    /// The user's, from which a cold solve starts.
    pub guess: &'a [f64],
    observer: &'a mut Option<IterationCallback>,
    /// It holds the best point so far.
    pub solution: &'a mut NlpSolution,
    pub history: History,
    pub linear_algebra_time: Duration,
}

impl<'a> Progress<'a> {
    pub fn new(
        on: &'a Processor,
        monitor: Monitor<'a>,
        guess: &'a [f64],
        observer: &'a mut Option<IterationCallback>,
        solution: &'a mut NlpSolution,
        history: History,
    ) -> Self {
        Self { on, monitor, guess, observer, solution, history, linear_algebra_time: Duration::ZERO }
    }

    /// For the method that is about to start.
    pub fn set_patience(&mut self, patience: Patience) {
        self.history.patience = patience;
        self.renew_patience();
    }

    pub fn renew_patience(&mut self) {
        self.history.milestone = None;
        self.history.trend = Trend::NONE;
    }

    pub fn count_iteration(&mut self) {
        self.monitor.budget.count_iteration();
        self.history.idle_iterations += 1;
        self.history.trend.count_iteration();
    }

    fn is_stalled(&mut self, found: &Optimality) -> bool {
        let History { patience, milestone, idle_iterations, .. } = &mut self.history;
        let differs = |new: f64, old: f64| (new - old).abs() > MOVEMENT * old.abs();
        let has_moved = |last: Optimality| {
            differs(found.objective, last.objective) || (!found.is_feasible() && differs(found.primal, last.primal))
        };
        let has_halved = |last: Optimality| found.excess() <= 0.5 * last.excess();
        let (most, has_progressed) = match *patience {
            Patience::Endless => return false,
            Patience::ToHalveTheError(most) => (most, milestone.is_none_or(has_halved)),
            Patience::ToMove(most) => (most, milestone.is_none_or(|last| has_moved(last) || has_halved(last))),
        };
        if has_progressed {
            (*milestone, *idle_iterations) = (Some(*found), 0);
        }
        *idle_iterations >= most
    }

    pub fn keep(&mut self, point: &Iterate, found: &Optimality) {
        self.history.best = Some(*found);
        let vectors = point.vectors(self.solution.y.len());
        self.solution.point_mut().into_iter().zip(vectors).for_each(|(to, from)| self.on.copy(to, from));
    }

    /// On a device, that is kept in the solution's mirror.
    pub fn download_solution(&mut self) {
        self.solution.point_mut().into_iter().for_each(|vector| self.on.download(vector));
    }

    pub fn keep_if_best(&mut self, point: &Iterate, found: &Optimality) {
        if self.history.best.is_none_or(|best| found.is_better_than(&best)) {
            self.keep(point, found);
        }
    }

    pub fn note_iteration(&mut self, found: &Optimality, method_figures: Arguments) {
        self.monitor.note_iteration(found.objective, [found.primal, found.dual, found.complementarity], method_figures);
    }

    /// Logs a point, and says whether it is a solution. If not, an error says why no step may follow.
    pub fn check_termination(
        &mut self,
        point: &Iterate,
        found: &Optimality,
        method_figures: Arguments,
    ) -> Result<bool, End> {
        self.note_iteration(found, method_figures);
        if found.is_solved() {
            self.keep(point, found);
            return Ok(true);
        }
        self.keep_if_best(point, found);
        if self.is_stalled(found) {
            return Err(End::Stuck("the iterates make no progress"));
        }
        self.begin_step(found).map(|()| false)
    }

    /// Asks the limits and the user for leave to take a step.
    pub fn begin_step(&mut self, found: &Optimality) -> Result<(), End> {
        let time = self.monitor.budget.seconds();
        let iteration = Iteration {
            iterations: self.monitor.budget.iterations(),
            objective: found.objective,
            primal_residual: found.primal,
            dual_residual: found.dual,
            time,
        };
        if self.observer.as_mut().is_some_and(|observer| !observer(&iteration)) {
            return Err(Status::Stopped.into());
        }
        Ok(self.monitor.begin_timed_step(time)?)
    }

    /// Runs linear algebra on the clock.
    pub fn timed<R>(&mut self, work: impl FnOnce() -> R) -> R {
        self.on.wait();
        let started = Instant::now();
        let result = work();
        self.on.wait();
        self.linear_algebra_time += started.elapsed();
        result
    }
}
