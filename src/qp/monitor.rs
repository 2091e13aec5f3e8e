//! Watches a solve: gives the verdicts, keeps the best point, enforces the limits and writes the log.

use super::certificate::Certificate;
use super::componentwise::RowCheck;
use super::engine::{Engine, Point, State};
use super::listener::{Listener, SECONDS_BETWEEN_POLLS};
use super::measure::Measure;
use super::pace::Pace;
use super::projection;
use super::{Algorithm, Settings, Status};
use crate::kkt::System;
use crate::problem::Problem;
use std::fmt::Arguments;
use std::time::Instant;

/// A point is worth a try as a certificate when the sum that has to be negative outweighs the others this much.
const SUSPICIOUS: f64 = 4.0;
/// A cautious clock rate, for guessing the time of work that has not been timed yet.
pub const CYCLES_PER_SECOND: f64 = 2e9;

/// Reading the clock more often than this would slow the active-set method down.
const CYCLES_BETWEEN_CLOCKS: f64 = 3000.0;
/// A step with both centrality correctors counts as this many iterations.
const LONGEST_STEP: f64 = 1.4;

/// What the general back end's setup and first step may take for each entry of the problem.
const SETUP_CYCLES: f64 = 1000.0;

/// What a monitor keeps between solves, so that it allocates nothing.
pub struct Records {
    pub best: Point,
    pub trial: Point,
    pub certificate: Certificate,
    pub row_check: RowCheck,
    pub pace: Pace,
}

pub struct Monitor<'a> {
    pub problem: &'a Problem,
    pub settings: &'a Settings,
    pub records: &'a mut Records,
    pub listener: &'a mut Listener,
    started: Instant,
    pub iterations: usize,
    /// The counted cycles outside the engine, and in it as of its last step.
    other_work: f64,
    engine_work: f64,
    /// The work when the clock was last read.
    timed_work: f64,
    /// The same for the user's stop callback.
    polled_work: f64,
    /// The method at work.
    pub algorithm: Algorithm,
    /// The measure of `records.best`.
    pub best: Option<Measure>,
    /// Whether a point has looked like a certificate without being one.
    pub suspects_infeasibility: bool,
    /// A projection of the multipliers costs a few factorisations, so it waits until the support has grown past this.
    pub next_projection: f64,
}

impl<'a> Monitor<'a> {
    pub fn new(
        problem: &'a Problem,
        settings: &'a Settings,
        records: &'a mut Records,
        listener: &'a mut Listener,
        started: Instant,
    ) -> Self {
        records.pace.begin_solve();
        Self {
            problem,
            settings,
            records,
            listener,
            started,
            iterations: 0,
            other_work: 0.0,
            engine_work: 0.0,
            timed_work: f64::NEG_INFINITY,
            polled_work: 0.0,
            algorithm: Algorithm::Ipm,
            best: None,
            suspects_infeasibility: false,
            next_projection: 0.0,
        }
    }

    pub fn note(&mut self, line: Arguments) {
        if self.settings.verbose {
            self.listener.write(line);
        }
    }

    pub fn note_header(&mut self, method_columns: &str) {
        self.note(format_args!("iter      objective  prim res  dual res       gap {method_columns}"));
    }

    pub fn note_iteration(&mut self, measure: &Measure, method_figures: Arguments) {
        let (iteration, objective, primal, dual, gap) =
            (self.iterations, measure.objective(), measure.primal.0, measure.dual.0, measure.gap());
        self.note(format_args!(
            "{iteration:4} {objective:14.6e} {primal:9.2e} {dual:9.2e} {gap:9.2e} {method_figures}"
        ));
    }

    /// Keeps the engine's point, which `measure` describes, if it is the best so far, and says if it is a solution.
    pub fn is_solution(&mut self, engine: &Engine, measure: &mut Measure) -> bool {
        if measure.excess(self.settings) <= 1.0 {
            let rows = self.records.row_check.errors(engine, self.settings);
            measure.rows = Some(rows);
            let [primal, dual, products] = [rows.primal.0, rows.dual.0, rows.complementarity.0];
            self.note(format_args!("worst rows, in tolerances: {primal:9.2e} {dual:9.2e} {products:9.2e}"));
        }
        let excess = measure.excess(self.settings);
        if excess.is_finite() && self.best.is_none_or(|best| measure.is_better_than(&best, self.settings)) {
            self.best = Some(*measure);
            self.records.best.copy_from(engine.team(), &engine.model().layout, engine.point());
        }
        excess <= 1.0
    }

    /// The verdict on the engine's point, if there is one. `after_step` says that the system holds the step that led
    /// here; only then is the point tried as a certificate. An error is a limit that forbids the work of that.
    pub fn check_termination(
        &mut self,
        engine: &mut Engine,
        measure: &mut Measure,
        after_step: bool,
    ) -> Result<Option<Status>, Status> {
        Ok(if self.is_solution(engine, measure) {
            Some(Status::Solved)
        } else if after_step && self.proves_infeasibility(engine, measure)? {
            Some(Status::PrimalInfeasible)
        } else if after_step && self.proves_unboundedness(engine, measure) {
            Some(Status::DualInfeasible)
        } else {
            None
        })
    }

    fn proves_infeasibility(&mut self, engine: &mut Engine, measure: &Measure) -> Result<bool, Status> {
        let State { model, point, .. } = engine.state();
        let is_suspect = measure.primal.0 > measure.tolerances(self.settings).primal
            && -measure.support > SUSPICIOUS * measure.coupling;
        if !is_suspect {
            return Ok(false);
        }
        self.suspects_infeasibility = true;
        if self.records.certificate.prove_infeasible(self.problem, model, &point.y, &point.z) {
            return Ok(true);
        }
        if -measure.support > self.next_projection {
            self.next_projection = -SUSPICIOUS * measure.support;
            self.afford_work(projection::ITERATIONS * engine.system().iteration_cycles())?;
            self.afford(projection::ITERATIONS * self.records.pace.expected())?;
            let Records { certificate, trial, .. } = self.records;
            if projection::prove_infeasible(engine, self.problem, trial, certificate) {
                return Ok(true);
            }
            engine.evaluate();
        }
        Ok(false)
    }

    fn proves_unboundedness(&mut self, engine: &Engine, measure: &Measure) -> bool {
        let State { model, point, step, .. } = engine.state();
        let others = measure.quadratic.abs() + measure.support.abs();
        let is_suspect = measure.dual.0 > measure.tolerances(self.settings).dual
            && -(measure.linear + measure.penalty) > SUSPICIOUS * SUSPICIOUS * others;
        self.suspects_infeasibility |= is_suspect;
        is_suspect
            && [&point.x, &step.x].iter().any(|ray| self.records.certificate.prove_unbounded(self.problem, model, ray))
    }

    /// The settings of a nested solve, which shares this one's limits.
    pub fn nested_settings(&self) -> Settings {
        Settings {
            max_iter: self.settings.max_iter - self.iterations,
            time_limit: (self.settings.time_limit - self.started.elapsed().as_secs_f64()).max(0.0),
            max_work: (self.settings.max_work - self.work()).max(0.0),
            simd: self.settings.simd,
            ..Settings::default()
        }
    }

    /// Refuses to go on if setting up a sparse factorisation would overrun a limit.
    pub fn afford_setup(&mut self) -> Result<(), Status> {
        let size = self.problem.size;
        let work = self.problem.entries() + size.variables + size.equalities + size.inequalities;
        self.spend(SETUP_CYCLES * work as f64)
    }

    /// Refuses to go on if work of this many seconds would overrun the time limit.
    pub fn afford(&self, seconds: f64) -> Result<(), Status> {
        let limit = self.settings.time_limit;
        if limit.is_finite() && self.started.elapsed().as_secs_f64() + seconds >= limit {
            Err(Status::TimeLimit)
        } else {
            Ok(())
        }
    }

    pub fn work(&self) -> f64 {
        self.other_work + self.engine_work
    }

    /// Counts work that has been done outside the engine.
    pub fn count(&mut self, cycles: f64) {
        self.other_work += cycles;
    }

    /// Takes over the engine's count.
    pub fn follow(&mut self, system: &System) {
        self.engine_work = system.work() * system.iteration_cycles();
    }

    fn afford_work(&self, cycles: f64) -> Result<(), Status> {
        if self.work() + cycles > self.settings.max_work { Err(Status::WorkLimit) } else { Ok(()) }
    }

    /// Asks leave for work outside the engine, and counts it.
    #[inline(always)]
    pub fn spend(&mut self, cycles: f64) -> Result<(), Status> {
        self.afford_work(cycles)?;
        if self.settings.time_limit < f64::INFINITY && self.work() + cycles > self.timed_work + CYCLES_BETWEEN_CLOCKS {
            self.read_clock(cycles)?;
        }
        self.count(cycles);
        Ok(())
    }

    #[inline(never)]
    fn read_clock(&mut self, cycles: f64) -> Result<(), Status> {
        self.afford((cycles + CYCLES_BETWEEN_CLOCKS) / CYCLES_PER_SECOND)?;
        self.timed_work = self.work() + cycles;
        Ok(())
    }

    /// Asks leave for a round of the active-set method, and counts it as an iteration.
    pub fn begin_round(&mut self) -> Result<(), Status> {
        if self.iterations >= self.settings.max_iter {
            return Err(Status::IterationLimit);
        }
        self.poll()?;
        self.iterations += 1;
        Ok(())
    }

    fn poll(&mut self) -> Result<(), Status> {
        if self.work() < self.polled_work + SECONDS_BETWEEN_POLLS * CYCLES_PER_SECOND {
            return Ok(());
        }
        self.polled_work = self.work();
        if self.listener.wants_stop() { Err(Status::Stopped) } else { Ok(()) }
    }

    /// Asks leave to begin a step of the engine, which takes about an iteration's time.
    pub fn begin_step(&mut self, system: &System) -> Result<(), Status> {
        if self.iterations >= self.settings.max_iter {
            return Err(Status::IterationLimit);
        }
        self.follow(system);
        self.poll()?;
        self.afford_work(LONGEST_STEP * system.iteration_cycles())?;
        if self.settings.time_limit.is_finite() {
            let now = self.started.elapsed().as_secs_f64();
            if !self.records.pace.allows_step(now, self.settings.time_limit) {
                return Err(Status::TimeLimit);
            }
        }
        Ok(())
    }
}
