//! Watches a solve: gives the verdicts, keeps the best point, enforces the limits and writes the log.

use super::certificate::Certificate;
use super::engine::{Engine, Point};
use super::measure::Measure;
use super::purify;
use super::{Algorithm, Settings, Status};

use crate::kkt::Curvature;
use crate::problem::Problem;
use std::fmt::{Arguments, Write};
use std::time::Instant;

/// A point is worth a try as a certificate when the sum that has to be negative outweighs the others this much.
const SUSPICIOUS: f64 = 4.0;
const CONVINCING: f64 = 30.0;
/// A cautious clock rate, for guessing the time of work that has not been timed yet.
pub const CYCLES_PER_SECOND: f64 = 2e9;

/// What the general back end's setup and first step may take for each entry of the problem.
const SETUP_CYCLES: f64 = 1000.0;

/// Receives each line of the log, without its line end.
pub type LogCallback = Box<dyn FnMut(&str) + Send>;

pub struct Log {
    line: String,
    pub callback: Option<LogCallback>,
}

impl Log {
    pub fn new() -> Self {
        Self { line: String::with_capacity(256), callback: None }
    }

    pub fn write(&mut self, line: Arguments) {
        self.line.clear();
        // Neither a string nor a closed standard output is a reason to fail a solve.
        let _ = self.line.write_fmt(line);
        match &mut self.callback {
            Some(callback) => callback(&self.line),
            None => drop(std::io::Write::write_fmt(&mut std::io::stdout(), format_args!("{}\n", self.line))),
        }
    }
}

/// What a monitor keeps between solves, so that it allocates nothing.
pub struct Records {
    pub best: Point,
    pub trial: Point,
    pub certificate: Certificate,
    /// Seconds that an iteration is expected to take.
    pub pace: f64,
}

pub struct Monitor<'a> {
    pub problem: &'a Problem,
    pub settings: &'a Settings,
    pub records: &'a mut Records,
    log: &'a mut Log,
    started: Instant,
    /// When the last step began, in seconds from the start.
    lap: Option<f64>,
    pub iterations: usize,
    /// The method at work.
    pub algorithm: Algorithm,
    /// The measure of `records.best`, and how far it is from solved.
    pub best: Option<(Measure, f64)>,
    /// Whether a point has looked like a certificate without being one.
    pub suspects_infeasibility: bool,
    /// Purifying costs a few factorisations, so it waits until the support has grown past this.
    pub next_purification: f64,
}

impl<'a> Monitor<'a> {
    pub fn new(
        problem: &'a Problem,
        settings: &'a Settings,
        records: &'a mut Records,
        log: &'a mut Log,
        started: Instant,
    ) -> Self {
        Self {
            problem,
            settings,
            records,
            log,
            started,
            lap: None,
            iterations: 0,
            algorithm: Algorithm::Ipm,
            best: None,
            suspects_infeasibility: false,
            next_purification: 0.0,
        }
    }

    pub fn note(&mut self, line: Arguments) {
        if self.settings.verbose {
            self.log.write(line);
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
    pub fn accept(&mut self, engine: &Engine, measure: &Measure) -> Result<(), Status> {
        let excess = measure.excess(self.settings);
        if excess.is_finite() && self.best.is_none_or(|(_, best)| excess < best) {
            self.best = Some((*measure, excess));
            self.records.best.copy_from(&engine.team, &engine.model.layout, &engine.point);
        }
        if excess <= 1.0 { Err(Status::Solved) } else { Ok(()) }
    }

    /// As `accept`. If the system holds the step that led here, it also tries the point as a certificate.
    pub fn review(&mut self, engine: &mut Engine, measure: &Measure, after_step: bool) -> Result<(), Status> {
        self.accept(engine, measure)?;
        if !after_step {
            return Ok(());
        }
        let allowed = measure.tolerances(self.settings);
        let elastic = engine.model.equality_give > 0.0;
        if !elastic && measure.primal.0 > allowed.primal && -measure.support > SUSPICIOUS * measure.coupling {
            self.suspects_infeasibility = true;
            if self.records.certificate.prove_infeasible(self.problem, &engine.model, &engine.point.y, &engine.point.z)
            {
                return Err(Status::PrimalInfeasible);
            }
            if engine.system.curvature == Curvature::Indefinite {
                // SQP needs no proof about a subproblem: being wrong only costs it an elastic step.
                if -measure.support > CONVINCING * measure.coupling {
                    return Err(Status::PrimalInfeasible);
                }
            } else if -measure.support > self.next_purification {
                self.next_purification = -SUSPICIOUS * measure.support;
                self.afford(purify::ITERATIONS * self.records.pace)?;
                let Records { certificate, trial, .. } = self.records;
                if purify::prove_infeasible(engine, self.problem, trial, certificate) {
                    return Err(Status::PrimalInfeasible);
                }
                engine.evaluate();
            }
        }
        let Engine { point, system, model, .. } = engine;
        let others = measure.quadratic.abs() + measure.support.abs();
        if measure.dual.0 > allowed.dual && -(measure.linear + measure.penalty) > SUSPICIOUS * SUSPICIOUS * others {
            self.suspects_infeasibility = true;
            if [&point.x, &system.step.x]
                .iter()
                .any(|ray| self.records.certificate.prove_unbounded(self.problem, model, ray))
            {
                return Err(Status::DualInfeasible);
            }
        }
        Ok(())
    }

    /// The settings of a nested solve, which shares this one's limits.
    pub fn nested_settings(&self) -> Settings {
        Settings {
            max_iter: self.settings.max_iter - self.iterations,
            time_limit: (self.settings.time_limit - self.started.elapsed().as_secs_f64()).max(0.0),
            simd: self.settings.simd,
            ..Settings::default()
        }
    }

    /// Refuses to go on if setting up a sparse factorisation would overrun the time limit.
    pub fn afford_setup(&self) -> Result<(), Status> {
        let size = self.problem.size;
        let work = self.problem.entries() + size.variables + size.equalities + size.inequalities;
        self.afford(SETUP_CYCLES * work as f64 / CYCLES_PER_SECOND)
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

    /// Asks leave to begin a step that takes about an iteration's time.
    pub fn begin_step(&mut self) -> Result<(), Status> {
        if self.iterations >= self.settings.max_iter {
            return Err(Status::IterationLimit);
        }
        if self.settings.time_limit.is_finite() {
            let now = self.started.elapsed().as_secs_f64();
            if let Some(before) = self.lap.replace(now) {
                // A slow step counts at once, and is forgotten gradually.
                self.records.pace = (now - before).max(0.75 * self.records.pace);
            }
            // The margin covers an iteration with more refinement than the last, and handing back the result.
            if let Err(status) = self.afford(1.25 * self.records.pace) {
                // Otherwise one interrupted step could keep every later solve from starting.
                self.records.pace *= 0.75;
                return Err(status);
            }
        }
        Ok(())
    }
}
