//! What a solve may spend: `max_iter`, `max_work` and `time_limit`. Every method asks here before it works, and all
//! methods and nested solves of one call share one budget. A refusal is the status that the solve ends with.

use super::listener::Listener;
use super::pace::Pace;
use super::settings::Settings;
use super::status::Status;
use stageqp_core::work::Counter;
use std::time::{Duration, Instant};

/// A cautious clock rate, for guessing the time of work that has not been timed yet.
pub const CYCLES_PER_SECOND: f64 = 2e9;
/// Reading the clock more often than this would slow the active-set method down.
pub const CYCLES_BETWEEN_CLOCKS: f64 = 3000.0;
/// A stop is then prompt to a person, and the solves of a fast control loop never pay for the call.
const SECONDS_BETWEEN_POLLS: f64 = 0.01;

#[derive(Clone, Copy)]
pub struct Budget {
    counter: Counter<f64>,
    time_limit: f64,
    started: Instant,
    /// The work up to which the clock has given leave.
    timed_work: f64,
    /// The second at which the stop callback was last asked.
    polled: f64,
}

impl Budget {
    /// Starts the clock.
    #[inline]
    pub fn new(settings: &Settings) -> Self {
        Self {
            counter: Counter::new(settings.max_iter, settings.max_work),
            time_limit: settings.time_limit,
            started: Instant::now(),
            timed_work: f64::NEG_INFINITY,
            polled: 0.0,
        }
    }

    pub fn iterations(&self) -> usize {
        self.counter.iterations()
    }

    pub fn work(&self) -> f64 {
        self.counter.work()
    }

    pub fn work_left(&self) -> f64 {
        self.counter.max_work - self.work()
    }

    #[inline]
    pub fn seconds(&self) -> f64 {
        self.started.elapsed().as_secs_f64()
    }

    /// `None` if the time limit is out of the clock's range.
    pub fn deadline(&self) -> Option<Instant> {
        self.started.checked_add(Duration::try_from_secs_f64(self.time_limit).ok()?)
    }

    pub fn count_iteration(&mut self) {
        self.counter.count_iteration();
    }

    /// Counts work for which `afford_work` has given leave.
    pub fn count_work(&mut self, cycles: f64) {
        self.counter.count_part(cycles);
    }

    pub fn afford_iteration(&self) -> Result<(), Status> {
        if self.counter.affords_iteration() { Ok(()) } else { Err(Status::IterationLimit) }
    }

    #[inline(always)]
    pub fn afford_work(&self, cycles: f64) -> Result<(), Status> {
        if self.counter.overruns(cycles) { Err(Status::WorkLimit) } else { Ok(()) }
    }

    pub fn afford_seconds(&self, seconds: f64) -> Result<(), Status> {
        let overruns = self.time_limit.is_finite() && self.seconds() + seconds >= self.time_limit;
        if overruns { Err(Status::TimeLimit) } else { Ok(()) }
    }

    /// Asks leave for an iteration that takes about as long as the last ones did.
    pub fn afford_step(&self, pace: &mut Pace) -> Result<(), Status> {
        self.afford_iteration()?;
        let overruns = self.time_limit.is_finite() && !pace.allows_step(self.seconds(), self.time_limit);
        if overruns { Err(Status::TimeLimit) } else { Ok(()) }
    }

    /// Asks leave for work, and counts it.
    #[inline(always)]
    pub fn spend(&mut self, cycles: f64) -> Result<(), Status> {
        self.afford_work(cycles)?;
        if self.time_limit < f64::INFINITY && self.work() + cycles > self.timed_work + CYCLES_BETWEEN_CLOCKS {
            self.read_clock(cycles)?;
        }
        self.counter.count_work(cycles);
        Ok(())
    }

    #[cold]
    #[inline(never)]
    fn read_clock(&mut self, cycles: f64) -> Result<(), Status> {
        self.afford_seconds((cycles + CYCLES_BETWEEN_CLOCKS) / CYCLES_PER_SECOND)?;
        self.timed_work = self.work() + cycles;
        Ok(())
    }

    /// Keeps these cycles back for what has to follow. Returns what `restore` takes.
    pub fn keep_back(&mut self, cycles: f64) -> f64 {
        let lowered = (self.counter.max_work - cycles).max(self.work());
        std::mem::replace(&mut self.counter.max_work, lowered)
    }

    pub fn restore(&mut self, max_work: f64) {
        self.counter.max_work = max_work;
    }

    /// Asks the user's stop callback, if that is due at this second of the solve.
    pub fn poll(&mut self, listener: &mut Listener, now: f64) -> Result<(), Status> {
        if now < self.polled + SECONDS_BETWEEN_POLLS {
            return Ok(());
        }
        self.polled = now;
        if listener.wants_stop() { Err(Status::Stopped) } else { Ok(()) }
    }
}
