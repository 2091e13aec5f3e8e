//! Watches a nonlinear solve: gives the verdict, keeps the best point, and minds the limits, the log and the user.

use super::functions::Failure;
use super::program::{Iterate, Optimality};
use super::{Iteration, NlpSolution};
use crate::qp::{Listener, SECONDS_BETWEEN_POLLS, Settings, Status};
use std::fmt::Arguments;
use std::time::{Duration, Instant};

/// Iterates past this size, or under this objective, are taken to diverge.
const DIVERGED: f64 = 1e20;
const UNBOUNDED: f64 = -1e30;

/// The relative change that counts as a move.
const MOVEMENT: f64 = 1e-4;
/// The share of a slow step's time that is still expected one step later, and the margin on the expected time.
const PACE_MEMORY: f64 = 0.75;
const PACE_MARGIN: f64 = 1.25;

/// Is told of each iteration, and returns false to stop the solve.
pub type IterationCallback = Box<dyn FnMut(&Iteration) -> bool + Send>;

/// Why a solve ended.
#[derive(Clone, Copy)]
pub enum End {
    Status(Status),
    Evaluation(Failure),
    /// A numerical failure, and its cause.
    Stuck(&'static str),
}

impl End {
    /// Whether the method, rather than a limit or the user, is why there is no solution.
    pub fn is_failure(self) -> bool {
        matches!(self, End::Evaluation(_) | End::Stuck(_) | End::Status(Status::LocallyInfeasible))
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

/// What outlives a solve.
pub struct Observers {
    pub listener: Listener,
    pub observer: Option<IterationCallback>,
}

pub struct Progress<'a> {
    pub settings: &'a Settings,
    observers: &'a mut Observers,
    pub started: Instant,
    pub iterations: usize,
    /// The violation that the method forgives.
    pub relaxation: f64,
    /// It holds the best point so far.
    pub solution: &'a mut NlpSolution,
    /// Of that point, with how far it is from solved.
    pub best: Option<(Optimality, f64)>,
    pub linear_algebra_time: Duration,
    /// When the last step began, and how long steps take, in seconds.
    lap: Option<f64>,
    pace: f64,
    /// When the stop callback was last asked.
    polled: f64,
    patience: Patience,
    /// The last point that was progress, and its iteration.
    milestone: Option<(Optimality, usize)>,
}

impl<'a> Progress<'a> {
    pub fn new(settings: &'a Settings, observers: &'a mut Observers, solution: &'a mut NlpSolution) -> Self {
        Self {
            settings,
            observers,
            solution,
            started: Instant::now(),
            iterations: 0,
            relaxation: 0.0,
            best: None,
            linear_algebra_time: Duration::ZERO,
            lap: None,
            pace: 0.0,
            polled: 0.0,
            patience: Patience::Endless,
            milestone: None,
        }
    }

    /// For the method that is about to start.
    pub fn set_patience(&mut self, patience: Patience) {
        (self.patience, self.milestone) = (patience, None);
    }

    fn is_stalled(&mut self, found: &Optimality) -> bool {
        let (last, since) = *self.milestone.get_or_insert((*found, self.iterations));
        let differs = |new: f64, old: f64| (new - old).abs() > MOVEMENT * old.abs();
        let (most, has_moved) = match self.patience {
            Patience::Endless => return false,
            Patience::ToHalveTheError(most) => (most, false),
            Patience::ToMove(most) => (
                most,
                differs(found.objective, last.objective)
                    || (!found.is_feasible() && differs(found.primal, last.primal)),
            ),
        };
        if has_moved || found.excess() <= 0.5 * last.excess() {
            self.milestone = Some((*found, self.iterations));
            return false;
        }
        self.iterations >= since + most
    }

    pub fn note(&mut self, line: Arguments) {
        if self.settings.verbose {
            self.observers.listener.write(line);
        }
    }

    pub fn note_header(&mut self, method_columns: &str) {
        self.note(format_args!("iter      objective  prim res  dual res     compl {method_columns}"));
    }

    pub fn note_end(&mut self) {
        let NlpSolution { status, iterations, solve_time, message, .. } = &*self.solution;
        if self.settings.verbose {
            let (status, milliseconds) = (status.name(), 1e3 * solve_time);
            self.observers
                .listener
                .write(format_args!("{status} after {iterations} iterations, {milliseconds:.3} ms {message}"));
        }
    }

    pub fn keep(&mut self, point: &Iterate, found: &Optimality, excess: f64) {
        self.best = Some((*found, excess));
        point.write_to(self.solution);
    }

    pub fn note_iteration(&mut self, found: &Optimality, method_figures: Arguments) {
        let (iterations, Optimality { objective, primal, dual, complementarity, .. }) = (self.iterations, *found);
        self.note(format_args!(
            "{iterations:4} {objective:14.6e} {primal:9.2e} {dual:9.2e} {complementarity:9.2e} {method_figures}"
        ));
    }

    /// Logs a point, and says whether it is a solution. If not, an error says why no step may follow.
    pub fn check_termination(
        &mut self,
        point: &Iterate,
        found: &Optimality,
        method_figures: Arguments,
    ) -> Result<bool, End> {
        self.note_iteration(found, method_figures);
        let excess = found.excess();
        if point.x.iter().any(|x| x.abs() > DIVERGED) || !(UNBOUNDED..f64::INFINITY).contains(&found.objective) {
            return Err(End::Stuck("the iterates diverge; the problem may be unbounded"));
        }
        if self.best.is_none_or(|(_, best)| excess < best) {
            self.keep(point, found, excess);
        }
        if excess <= 1.0 {
            return Ok(true);
        }
        if self.is_stalled(found) {
            return Err(End::Stuck("the iterates make no progress"));
        }
        self.begin_step(found).map(|()| false)
    }

    /// Asks the limits and the user for leave to take a step.
    pub fn begin_step(&mut self, found: &Optimality) -> Result<(), End> {
        let time = self.started.elapsed().as_secs_f64();
        let iteration = Iteration {
            iterations: self.iterations,
            objective: found.objective,
            primal_residual: found.primal,
            dual_residual: found.dual,
            time,
        };
        if self.observers.observer.as_mut().is_some_and(|observer| !observer(&iteration)) {
            return Err(Status::Stopped.into());
        }
        if time >= self.polled + SECONDS_BETWEEN_POLLS {
            self.polled = time;
            if self.observers.listener.wants_stop() {
                return Err(Status::Stopped.into());
            }
        }
        if self.iterations >= self.settings.max_iter {
            return Err(Status::IterationLimit.into());
        }
        self.pace = self.lap.replace(time).map_or(0.0, |before| (time - before).max(PACE_MEMORY * self.pace));
        if time + PACE_MARGIN * self.pace >= self.settings.time_limit { Err(Status::TimeLimit.into()) } else { Ok(()) }
    }

    pub fn check_clock(&self) -> Result<(), End> {
        if self.started.elapsed().as_secs_f64() < self.settings.time_limit {
            Ok(())
        } else {
            Err(Status::TimeLimit.into())
        }
    }

    /// `None` if the time limit is out of the clock's range.
    pub fn deadline(&self) -> Option<Instant> {
        self.started.checked_add(Duration::try_from_secs_f64(self.settings.time_limit).ok()?)
    }

    /// Runs linear algebra on the clock.
    pub fn timed<R>(&mut self, work: impl FnOnce() -> R) -> R {
        let started = Instant::now();
        let result = work();
        self.linear_algebra_time += started.elapsed();
        result
    }
}
