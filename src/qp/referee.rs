//! Has the engine's points judged, keeps the best, tries them as certificates, and gets leave for the engine's work.

use super::certificate::Certificate;
use super::engine::{Engine, Point, State, Update};
use super::projection::Projection;
use super::row_check::RowCheck;
use crate::kkt::{LONGEST_STEP, MEASURE_SHARE, System};
use crate::problem::Problem;
use crate::solve::{Algorithm, Direct, Measure, Monitor, Status};
use std::fmt::Arguments;

/// A point is worth a try as a certificate when the sum that has to be negative outweighs the others this much.
const SUSPICIOUS: f64 = 4.0;
/// What the general back end's setup and first step may take for each entry of the problem.
const SETUP_CYCLES: f64 = 1000.0;

/// What a referee keeps between solves, so that it allocates nothing.
pub struct Records {
    pub best: Point,
    pub trial: Point,
    pub certificate: Certificate,
    pub row_check: RowCheck,
}

/// What the engine's methods have found out so far.
#[derive(Clone, Copy, Default)]
pub struct Findings {
    /// The measure of `records.best`.
    pub best: Option<Measure>,
    /// Whether a point has looked like a certificate without being one.
    pub suspects_infeasibility: bool,
    /// A projection of the multipliers costs a few factorisations, so it waits until the support has grown past this.
    pub next_projection: f64,
}

pub struct Referee<'a> {
    pub problem: &'a Problem,
    pub records: &'a mut Records,
    pub monitor: Monitor<'a>,
    /// The method at work.
    pub algorithm: Algorithm,
    pub findings: Findings,
}

impl<'a> Referee<'a> {
    pub fn new(problem: &'a Problem, records: &'a mut Records, monitor: Monitor<'a>) -> Self {
        Self { problem, records, monitor, algorithm: Algorithm::Ipm, findings: Findings::default() }
    }

    pub fn note_iteration(&mut self, measure: &Measure, method_figures: Arguments) {
        let errors = [measure.primal.0, measure.dual.0, measure.gap()];
        self.monitor.note_iteration(measure.objective(), errors, method_figures);
    }

    /// Keeps the engine's point, which `measure` describes, if it is the best so far, and says if it is a solution.
    pub fn is_solution(&mut self, engine: &mut Engine, measure: &mut Measure) -> Result<bool, Status> {
        // The dearer check, row by row, then runs about once in a solve.
        let passes_norms = measure.excess(self.monitor.settings) <= 1.0;
        let judged = if passes_norms { self.judge(engine, measure) } else { Ok(()) };
        if measure.rows.is_none() {
            self.keep_if_best(engine, measure);
        }
        judged.map(|()| measure.is_solved(self.monitor.settings))
    }

    fn judge(&mut self, engine: &mut Engine, measure: &mut Measure) -> Result<(), Status> {
        if engine.model().origin.is_moved {
            return self.judge_as_returned(engine, measure);
        }
        self.spend_on_passes(engine, 1.0)?;
        self.check_rows(engine, measure);
        Ok(())
    }

    /// Adding the origin will round the point, so the rounded one is judged, about an origin that is near it.
    fn judge_as_returned(&mut self, engine: &mut Engine, measure: &mut Measure) -> Result<(), Status> {
        let State { model, point, .. } = engine.state();
        let steps = model.layout.variables.position.iter().map(|&position| point.x[position as usize]);
        if model.origin.is_astray(steps, self.monitor.settings.tolerance().harmless_term()) {
            self.monitor.note(format_args!("moving the origin to the point"));
            self.move_origin(engine, 1.0, |engine, referee| engine.move_origin_to_point(referee.problem))?;
        }
        // To measure the rounded point, to judge it, and to return to the method's own.
        self.spend_on_passes(engine, 3.0)?;
        let Update { model, point, .. } = engine.update();
        self.records.trial.x.copy_from_slice(&point.x);
        model.round_as_returned(&mut point.x);
        *measure = engine.evaluate();
        self.check_rows(engine, measure);
        if !measure.is_solved(self.monitor.settings) {
            engine.point_mut().x.copy_from_slice(&self.records.trial.x);
            engine.evaluate();
        }
        Ok(())
    }

    fn check_rows(&mut self, engine: &Engine, measure: &mut Measure) {
        let rows = self.records.row_check.errors(engine, self.monitor.settings);
        measure.rows = Some(rows);
        let [primal, dual, products] = [rows.primal.0, rows.dual.0, rows.complementarity.0];
        self.monitor.note(format_args!("worst rows, in tolerances: {primal:9.2e} {dual:9.2e} {products:9.2e}"));
        self.keep_if_best(engine, measure);
    }

    fn keep_if_best(&mut self, engine: &Engine, measure: &Measure) {
        let is_better = self.findings.best.is_none_or(|best| measure.is_better_than(&best, self.monitor.settings));
        if is_better && measure.excess(self.monitor.settings).is_finite() {
            self.findings.best = Some(*measure);
            self.records.best.copy_from(engine.team(), &engine.model().layout, engine.point());
        }
    }

    /// Lets `relocate` move the origin up to so many times, and then measures the best point anew.
    pub fn move_origin(
        &mut self,
        engine: &mut Engine,
        moves: f64,
        relocate: impl FnOnce(&mut Engine, &mut Self),
    ) -> Result<(), Status> {
        self.spend_on_passes(engine, 2.0)?;
        self.monitor.budget.spend(moves * Direct::cycles(self.problem)[1])?;
        let had_best = self.findings.best.take().is_some();
        engine.model().add_origin(&mut self.records.best.x, 1.0);
        relocate(engine, self);
        engine.model().add_origin(&mut self.records.best.x, -1.0);
        if had_best {
            std::mem::swap(engine.point_mut(), &mut self.records.best);
            self.findings.best = Some(engine.evaluate());
            std::mem::swap(engine.point_mut(), &mut self.records.best);
        }
        Ok(())
    }

    /// The verdict on the engine's point, if there is one. `after_step` says that the system holds the step that led
    /// here; only then is the point tried as a certificate. An error is a limit that forbids the work of that.
    pub fn check_termination(
        &mut self,
        engine: &mut Engine,
        measure: &mut Measure,
        after_step: bool,
    ) -> Result<Option<Status>, Status> {
        Ok(if self.is_solution(engine, measure)? {
            Some(Status::Solved)
        } else if after_step && self.proves_infeasibility(engine, measure)? {
            Some(Status::PrimalInfeasible)
        } else if after_step && self.proves_unboundedness(engine, measure)? {
            Some(Status::DualInfeasible)
        } else {
            None
        })
    }

    fn proves_infeasibility(&mut self, engine: &mut Engine, measure: &Measure) -> Result<bool, Status> {
        let is_suspect = measure.primal.0 > measure.tolerances(self.monitor.settings).primal
            && -measure.support > SUSPICIOUS * measure.coupling;
        if !is_suspect {
            return Ok(false);
        }
        self.findings.suspects_infeasibility = true;
        self.spend_beside(engine, Certificate::cycles(self.problem))?;
        let State { model, point, .. } = engine.state();
        if self.records.certificate.prove_infeasible(self.problem, model, &point.y, &point.z) {
            return Ok(true);
        }
        if -measure.support <= self.findings.next_projection {
            return Ok(false);
        }
        self.findings.next_projection = -SUSPICIOUS * measure.support;
        // The projection leaves the point evaluated, and gives up by itself where the budget ends.
        self.spend_on_passes(engine, 1.0)?;
        let Self {
            problem,
            monitor: Monitor { budget, .. },
            records: Records { certificate, trial, row_check, .. },
            ..
        } = self;
        Ok(Projection { engine, problem, budget, trial, terms: &mut row_check.terms, certificate }.prove_infeasible())
    }

    fn proves_unboundedness(&mut self, engine: &mut Engine, measure: &Measure) -> Result<bool, Status> {
        let others = measure.quadratic.abs() + measure.support.abs();
        let is_suspect = measure.dual.0 > measure.tolerances(self.monitor.settings).dual
            && -(measure.linear + measure.penalty) > SUSPICIOUS * SUSPICIOUS * others;
        if !is_suspect {
            return Ok(false);
        }
        self.findings.suspects_infeasibility = true;
        self.spend_beside(engine, 2.0 * Certificate::cycles(self.problem))?;
        let State { model, point, step, .. } = engine.state();
        Ok([&point.x, &step.x].iter().any(|ray| self.records.certificate.prove_unbounded(self.problem, model, ray)))
    }

    /// Counts what the system has spent.
    pub fn follow(&mut self, system: &mut System) {
        self.monitor.budget.count_work(system.take_cycles());
    }

    /// Asks leave for work beside the system's, and counts it.
    pub fn spend_beside(&mut self, engine: &mut Engine, cycles: f64) -> Result<(), Status> {
        self.follow(engine.system_mut());
        self.monitor.budget.spend(cycles)
    }

    /// The same for measuring or judging a point so many times.
    pub fn spend_on_passes(&mut self, engine: &mut Engine, passes: f64) -> Result<(), Status> {
        self.spend_beside(engine, passes * MEASURE_SHARE * engine.system().iteration_cycles())
    }

    /// The same for setting up a sparse factorisation.
    pub fn spend_on_setup(&mut self, engine: &mut Engine) -> Result<(), Status> {
        self.spend_beside(engine, SETUP_CYCLES * (self.problem.entries() + self.problem.indices()) as f64)
    }

    /// Asks leave to begin a step of the engine, or to begin it again after a factorisation has failed.
    pub fn begin_step(&mut self, system: &mut System) -> Result<(), Status> {
        self.follow(system);
        let longest = LONGEST_STEP * system.iteration_cycles();
        self.monitor.begin_step(longest)?;
        system.allow_spare_cycles(self.monitor.budget.work_left() - longest);
        Ok(())
    }
}
