//! Watches a solve of any kind: gives leave for its steps, asks the user whether to stop, and writes the log.

use super::budget::{Budget, CYCLES_PER_SECOND};
use super::listener::Listener;
use super::pace::Pace;
use super::settings::Settings;
use super::status::Status;
use stageqp_core::work::{Round, Supervisor};
use std::fmt::Arguments;

/// About the fewest iterations that the interior-point method takes.
const ROUNDS_COUNTED_WHOLE: f64 = 4.0;

pub struct Monitor<'a> {
    pub settings: &'a Settings,
    pub budget: &'a mut Budget,
    pub listener: &'a mut Listener,
    pace: &'a mut Pace,
    /// The limit at which it has last refused the core's work.
    pub refusal: Status,
    /// The cycles of a factorisation that was too short to time.
    pub untimed_factor: f64,
    /// See `count_rounds_by_work`, and the work when that was called.
    cycles_per_iteration: f64,
    earlier_work: f64,
}

impl<'a> Monitor<'a> {
    #[inline]
    pub fn new(settings: &'a Settings, budget: &'a mut Budget, listener: &'a mut Listener, pace: &'a mut Pace) -> Self {
        pace.begin_solve();
        Self {
            settings,
            budget,
            listener,
            pace,
            refusal: Status::Unsolved,
            untimed_factor: 0.0,
            cycles_per_iteration: 0.0,
            earlier_work: 0.0,
        }
    }

    /// Past the first few, rounds of the active-set method then count as one iteration for each so many cycles.
    pub fn count_rounds_by_work(&mut self, cycles_per_iteration: f64) {
        self.cycles_per_iteration = cycles_per_iteration;
        self.earlier_work = self.budget.work();
    }

    #[inline]
    pub fn note(&mut self, line: Arguments) {
        if self.settings.verbose {
            self.listener.write(line);
        }
    }

    /// `third_error` names the duality gap or the complementarity.
    pub fn note_header(&mut self, third_error: &str, method_columns: &str) {
        self.note(format_args!("iter      objective  prim res  dual res {third_error:>9} {method_columns}"));
    }

    pub fn note_iteration(&mut self, objective: f64, [primal, dual, third]: [f64; 3], method_figures: Arguments) {
        let iteration = self.budget.iterations();
        self.note(format_args!(
            "{iteration:4} {objective:14.6e} {primal:9.2e} {dual:9.2e} {third:9.2e} {method_figures}"
        ));
    }

    #[inline]
    pub fn note_end(&mut self, status: Status, seconds: f64, remark: Arguments) {
        if self.settings.verbose {
            let (status, iterations, milliseconds) = (status.name(), self.budget.iterations(), 1e3 * seconds);
            self.note(format_args!("{status} after {iterations} iterations, {milliseconds:.3} ms{remark}"));
        }
    }

    /// Asks leave for an iteration of these counted `cycles`, which takes about as long as the last ones did.
    pub fn begin_step(&mut self, cycles: f64) -> Result<(), Status> {
        self.begin_iteration()?;
        self.budget.afford_work(cycles)?;
        self.budget.afford_step(self.pace)
    }

    /// The same for a method that counts no work, at this second of the solve.
    pub fn begin_timed_step(&mut self, now: f64) -> Result<(), Status> {
        self.budget.poll(self.listener, now)?;
        self.budget.afford_step(self.pace)
    }

    /// It takes the time from the counted work, which spares reading the clock.
    #[inline]
    fn begin_iteration(&mut self) -> Result<(), Status> {
        self.budget.afford_iteration()?;
        self.budget.poll(self.listener, self.budget.work() / CYCLES_PER_SECOND)
    }
}

impl Supervisor<f64> for Monitor<'_> {
    #[inline(always)]
    fn spend(&mut self, cycles: f64) -> bool {
        self.budget.spend(cycles).map_err(|limit| self.refusal = limit).is_ok()
    }

    #[inline]
    fn begin_round(&mut self, Round { members, residual, passed }: Round<f64>) -> bool {
        let iteration = self.budget.iterations();
        self.note(format_args!("{iteration:4}  {members:4} active, off by {residual:8.2e}; {passed:4} passed"));
        if (iteration as f64 - ROUNDS_COUNTED_WHOLE) * self.cycles_per_iteration
            > self.budget.work() - self.earlier_work
        {
            return true;
        }
        self.begin_iteration().map(|()| self.budget.count_iteration()).map_err(|limit| self.refusal = limit).is_ok()
    }
}
