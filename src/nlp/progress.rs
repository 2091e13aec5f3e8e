//! Watches a nonlinear solve: gives the verdict, keeps the best point, and minds the limits, the log and the user.

use super::Iteration;
use super::functions::Failure;
use super::program::{Iterate, Optimality};
use crate::qp::{Log, Settings, Status};
use std::fmt::Arguments;
use std::time::{Duration, Instant};

/// Iterates past this size, or under this objective, are taken to diverge.
const DIVERGED: f64 = 1e20;
const UNBOUNDED: f64 = -1e30;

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
pub struct Audience {
    pub log: Log,
    pub observer: Option<IterationCallback>,
    pub best: Iterate,
}

pub struct Progress<'a> {
    pub settings: &'a Settings,
    pub audience: &'a mut Audience,
    pub started: Instant,
    pub iterations: usize,
    /// The violation that the method forgives.
    pub relaxation: f64,
    /// Of `audience.best`, with how far it is from solved.
    pub best: Option<(Optimality, f64)>,
    pub linear_algebra_time: Duration,
    /// When the last step began, and how long steps take, in seconds.
    lap: Option<f64>,
    pace: f64,
}

impl<'a> Progress<'a> {
    pub fn new(settings: &'a Settings, audience: &'a mut Audience) -> Self {
        Self {
            settings,
            audience,
            started: Instant::now(),
            iterations: 0,
            relaxation: 0.0,
            best: None,
            linear_algebra_time: Duration::ZERO,
            lap: None,
            pace: 0.0,
        }
    }

    pub fn note(&mut self, line: Arguments) {
        if self.settings.verbose {
            self.audience.log.write(line);
        }
    }

    pub fn note_header(&mut self, method_columns: &str) {
        self.note(format_args!("iter      objective  prim res  dual res     compl {method_columns}"));
    }

    pub fn keep(&mut self, point: &Iterate, found: &Optimality, excess: f64) {
        self.best = Some((*found, excess));
        self.audience.best.copy_from(point);
    }

    pub fn note_iteration(&mut self, found: &Optimality, method_figures: Arguments) {
        let (iterations, Optimality { objective, primal, dual, complementarity, .. }) = (self.iterations, *found);
        self.note(format_args!(
            "{iterations:4} {objective:14.6e} {primal:9.2e} {dual:9.2e} {complementarity:9.2e} {method_figures}"
        ));
    }

    /// Logs a point, and ends the solve if it is a solution.
    pub fn review(&mut self, point: &Iterate, found: &Optimality, method_figures: Arguments) -> Result<(), End> {
        self.note_iteration(found, method_figures);
        let excess = found.excess(self.settings, self.relaxation);
        if point.x.iter().any(|x| x.abs() > DIVERGED) || !(UNBOUNDED..f64::INFINITY).contains(&found.objective) {
            return Err(End::Stuck("the iterates diverge; the problem may be unbounded"));
        }
        if self.best.is_none_or(|(_, best)| excess < best) {
            self.keep(point, found, excess);
        }
        if excess <= 1.0 { Err(Status::Solved.into()) } else { self.begin_step(found) }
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
        if self.audience.observer.as_mut().is_some_and(|observer| !observer(&iteration)) {
            return Err(Status::Stopped.into());
        }
        if self.iterations >= self.settings.max_iter {
            return Err(Status::IterationLimit.into());
        }
        self.pace = self.lap.replace(time).map_or(0.0, |before| (time - before).max(0.75 * self.pace));
        if time + 1.25 * self.pace >= self.settings.time_limit { Err(Status::TimeLimit.into()) } else { Ok(()) }
    }

    pub fn check_clock(&self) -> Result<(), End> {
        if self.time_left() > 0.0 { Ok(()) } else { Err(Status::TimeLimit.into()) }
    }

    pub fn time_left(&self) -> f64 {
        (self.settings.time_limit - self.started.elapsed().as_secs_f64()).max(0.0)
    }

    /// Runs linear algebra on the clock.
    pub fn timed<R>(&mut self, work: impl FnOnce() -> R) -> R {
        let started = Instant::now();
        let result = work();
        self.linear_algebra_time += started.elapsed();
        result
    }
}
