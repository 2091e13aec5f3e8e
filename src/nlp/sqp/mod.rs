//! Sequential quadratic programming with a filter line search, and real-time iteration.

mod step;

use super::Part;
use super::filter::{Filter, Merit};
use super::functions::{Failure, Values};
use super::program::{Iterate, Optimality, Program};
use super::progress::{End, Progress};
use crate::error::Result;
use crate::kernels::Team;
use crate::kkt::Backend;

use crate::problem::Problem;
use crate::qp::{Settings, Status};
use std::convert::Infallible;
use step::Stepper;

type Flow<T = ()> = std::result::Result<T, End>;

/// The first weight of the violations in an elastic step.
const FIRST_ELASTIC: f64 = 1e2;
/// The weight stops rising once the violation pulls this many times harder than the objective.
const OVERWHELMING: f64 = 1e7;
/// The range of the shift that follows a shortened step.
const FIRST_DAMPING: f64 = 1e-2;
const NEGLIGIBLE_DAMPING: f64 = 1e-5;
const MOST_DAMPING: f64 = 1e12;
const SHORTEST_STEP: f64 = 1e-3;
/// No iterate's violation may pass this times the first one's.
const MOST_VIOLATION: f64 = 10.0;
/// A subproblem is solved to this times the square of the present error, which keeps the convergence quadratic.
const FORCING: f64 = 1e-2;

pub struct Sqp {
    stepper: Stepper,
    filter: Filter,
    values: Values,
    trial: Vec<f64>,
    trial_values: Values,
    /// The step, while its second-order correction is tried.
    plain_step: Iterate,
    corrected_rows: Vec<f64>,
    /// Shortens the steps after the line search had to.
    damping: f64,
    elastic: f64,
    /// The last evaluation that failed in a line search.
    failure: Option<Failure>,
    /// Whether the multipliers say anything.
    informed: bool,
    /// Whether `trial` holds the point before this one.
    has_moved: bool,
}

impl Sqp {
    pub fn new(program: &Program, problem: Problem, settings: &Settings, blank: &Iterate) -> Result<Self> {
        Ok(Self {
            stepper: Stepper::new(problem, settings, blank)?,
            filter: Filter::new(),
            values: program.functions.blank_values(),
            trial: blank.x.clone(),
            trial_values: program.functions.blank_values(),
            plain_step: blank.clone(),
            corrected_rows: blank.multipliers.clone(),
            damping: 0.0,
            elastic: FIRST_ELASTIC,
            failure: None,
            informed: false,
            has_moved: false,
        })
    }

    pub fn team(&self) -> &Team {
        self.stepper.team()
    }

    pub fn backend(&self) -> Backend {
        self.stepper.qp.solution().backend
    }

    fn begin(&mut self, program: &mut Program, point: &mut Iterate, warm: bool, settings: &Settings) -> Flow {
        if !warm {
            self.stepper.forget();
        }
        (self.damping, self.elastic, self.informed, self.has_moved) = (0.0, FIRST_ELASTIC, warm, false);
        let inner = self.stepper.qp.settings_mut();
        (inner.eps_abs, inner.eps_rel) = (0.1 * settings.eps_abs, 0.1 * settings.eps_rel);
        (inner.algorithm, inner.fallback, inner.low_rank) = (settings.algorithm, settings.fallback, settings.low_rank);
        program.variables.clamp(&mut point.x);
        Ok(program.values(self.stepper.team(), &point.x, &mut self.values)?)
    }

    fn linearise(&mut self, program: &mut Program, point: &Iterate) -> Flow<Optimality> {
        program.differentiate(self.stepper.team(), &point.x, &self.values, 1.0, &point.multipliers)?;
        self.stepper.linearise(program);
        Ok(program.optimality(self.stepper.linear(), point, &self.values))
    }

    fn merit(program: &Program, values: &Values) -> Merit {
        Merit { violation: program.violations(&values.all).map(f64::abs).sum(), objective: program.objective(values) }
    }

    pub fn solve(
        &mut self,
        program: &mut Program,
        point: &mut Iterate,
        warm: bool,
        progress: &mut Progress,
    ) -> Flow<Infallible> {
        self.begin(program, point, warm, progress.settings)?;
        self.filter.start(Self::merit(program, &self.values).violation, MOST_VIOLATION);
        progress.note_header("   shift    step");
        let (mut length, mut restoring_from) = (0.0, None::<f64>);
        loop {
            let shift = self.stepper.shift;
            let found = self.linearise_or_back_off(program, point)?;
            let mark = if restoring_from.is_some() { " elastic" } else { "" };
            progress.review(point, &found, format_args!("{shift:8.1e} {length:7.1e}{mark}"))?;
            let now = Self::merit(program, &self.values);
            self.set_tolerance(&found, progress.settings);
            let feasible = found.primal <= found.tolerances(progress.settings)[0];
            restoring_from.take_if(|from| feasible || (now.violation <= 0.9 * *from && self.filter.admits(now)));
            self.failure = None;
            let mut taken =
                if restoring_from.is_none() { self.newton_step(program, point, now, progress)? } else { None };
            if taken.is_none() && !feasible {
                if restoring_from.is_none() {
                    self.filter.add(now);
                    restoring_from = Some(now.violation);
                }
                taken = self.elastic_step(program, point, progress)?;
            }
            length = taken.unwrap_or(0.0);
            self.adapt_damping(length)?;
            if length > 0.0 {
                self.take(point, length);
            }
            progress.iterations += 1;
        }
    }

    /// A point whose value is fine may still have no derivatives, as a square root has none at zero. Then it goes
    /// part of the way back to the point before, which `trial` holds.
    fn linearise_or_back_off(&mut self, program: &mut Program, point: &mut Iterate) -> Flow<Optimality> {
        let mut outcome = self.linearise(program, point);
        for _ in 0..if self.has_moved { 10 } else { 0 } {
            if outcome.is_ok() {
                break;
            }
            point.x.iter_mut().zip(&self.trial).for_each(|(x, before)| *x = 0.5 * (*x + before));
            let evaluated = program.values(self.stepper.team(), &point.x, &mut self.values);
            outcome = evaluated.map_err(End::from).and_then(|()| self.linearise(program, point));
        }
        outcome
    }

    /// Once the elastic weight has risen the verdict may be infeasibility, which must rest on accurate steps.
    fn set_tolerance(&mut self, found: &Optimality, settings: &Settings) {
        let error = found.primal.max(found.dual).max(found.complementarity).min(1.0);
        let loose = if self.elastic > FIRST_ELASTIC { 0.0 } else { FORCING * error * error };
        self.stepper.qp.settings_mut().eps_abs = loose.max(0.1 * settings.eps_abs);
    }

    fn adapt_damping(&mut self, length: f64) -> Flow {
        self.damping = match length {
            1.0 if self.damping > NEGLIGIBLE_DAMPING => 0.1 * self.damping,
            1.0 => 0.0,
            _ => (5.0 * self.stepper.shift).max(FIRST_DAMPING),
        };
        if self.damping > MOST_DAMPING {
            return Err(self.failure.map_or(End::Stuck("the line search finds no acceptable step"), End::from));
        }
        Ok(())
    }

    /// Moves to the trial point, which is `length` along the step, and leaves the old point in its place.
    fn take(&mut self, point: &mut Iterate, length: f64) {
        std::mem::swap(&mut point.x, &mut self.trial);
        std::mem::swap(&mut self.values, &mut self.trial_values);
        let step = &self.stepper.step;

        for (old, new) in [(&mut point.multipliers, &step.multipliers), (&mut point.z_box, &step.z_box)] {
            old.iter_mut()
                .zip(new)
                .for_each(|(old, &new)| *old = if length == 1.0 { new } else { *old + length * (new - *old) });
        }
        (self.informed, self.has_moved) = (true, true);
    }

    /// Evaluates the point `length` along the step; false if a function fails there.
    fn try_step(&mut self, program: &mut Program, x: &[f64], length: f64) -> bool {
        self.trial
            .iter_mut()
            .zip(x)
            .zip(&self.stepper.step.x)
            .for_each(|((trial, x), step)| *trial = x + length * step);
        program.variables.clamp(&mut self.trial);
        let outcome = program.values(self.stepper.team(), &self.trial, &mut self.trial_values);
        self.failure = outcome.err().or(self.failure);
        outcome.is_ok()
    }

    /// Whether the subproblem gave a step.
    fn find_step(
        &mut self,
        program: &Program,
        point: &Iterate,
        elastic: Option<f64>,
        progress: &mut Progress,
    ) -> Flow<bool> {
        self.stepper.set_limits(program, &point.x, &self.values.all, elastic);
        match self.stepper.solve(
            self.informed.then_some(point),
            program.functions.may_be_indefinite,
            self.damping,
            progress,
        ) {
            Status::TimeLimit => Err(Status::TimeLimit.into()),
            status => Ok(status == Status::Solved),
        }
    }

    /// The change of the objective by its linear model, over the whole step.
    fn slope(&mut self, program: &Program) -> f64 {
        self.stepper.predict(&self.values.all) + program.penalties(&self.stepper.rows)
            - program.penalties(&self.values.all)
    }

    /// The length of an accepted step, whose end is the trial point.
    fn newton_step(
        &mut self,
        program: &mut Program,
        point: &Iterate,
        now: Merit,
        progress: &mut Progress,
    ) -> Flow<Option<f64>> {
        if !self.find_step(program, point, None, progress)? {
            return Ok(None);
        }
        let (slope, mut length) = (self.slope(program), 1.0);
        while length >= SHORTEST_STEP {
            if self.try_step(program, &point.x, length) {
                let trial = Self::merit(program, &self.trial_values);
                if self.filter.accepts(now, slope, length, trial) || self.is_tiny(point) {
                    return Ok(Some(length));
                }
                if length == 1.0
                    && trial.violation > now.violation
                    && self.correct(program, point, now, slope, progress)
                {
                    return Ok(Some(1.0));
                }
            }
            length *= 0.5;
        }
        Ok(None)
    }

    /// So near a solution that the merit changes only by rounding, a step is taken on trust.
    fn is_tiny(&self, point: &Iterate) -> bool {
        self.damping == 0.0
            && self.stepper.step.x.iter().zip(&point.x).all(|(step, x)| step.abs() <= 1e-7 * (1.0 + x.abs()))
    }

    /// The second-order correction: the same subproblem, with the error of the linearised rows taken into account.
    fn correct(
        &mut self,
        program: &mut Program,
        point: &Iterate,
        now: Merit,
        slope: f64,
        progress: &mut Progress,
    ) -> bool {
        self.plain_step.copy_from(&self.stepper.step);
        for (i, corrected) in self.corrected_rows.iter_mut().enumerate() {
            *corrected = self.values.all[i] + self.trial_values.all[i] - self.stepper.rows[i];
        }
        self.stepper.set_limits(program, &point.x, &self.corrected_rows, None);
        let accepted = self.stepper.solve_again(&self.plain_step, true, progress) == Status::Solved
            && self.try_step(program, &point.x, 1.0)
            && self.filter.accepts(now, slope, 1.0, Self::merit(program, &self.trial_values));
        if !accepted {
            self.stepper.step.copy_from(&self.plain_step);
        }
        accepted
    }

    /// A step on the objective plus a weight times half the squared violation. The weight rises until such steps
    /// lower the violation; if none does, the problem is locally infeasible.
    fn elastic_step(&mut self, program: &mut Program, point: &Iterate, progress: &mut Progress) -> Flow<Option<f64>> {
        let squares = |program: &Program, rows: &[f64]| {
            program.violations(rows).map(|violation| 0.5 * violation * violation).sum::<f64>()
        };
        let (weight, before) = (self.elastic, squares(program, &self.values.all));
        // The subproblem's gap cannot be measured more finely than the weighted violation is rounded.
        let tolerance = &mut self.stepper.qp.settings_mut().eps_abs;
        *tolerance = tolerance.max(1e-14 * weight * before);
        if !self.find_step(program, point, Some(weight), progress)? {
            return Ok(None);
        }
        let slope = self.slope(program);
        let gain = before - squares(program, &self.stepper.rows);
        if gain < 0.1 * before {
            let pull = self.stepper.linear().c.iter().fold(1.0f64, |most, c| most.max(c.abs()));
            let most =
                OVERWHELMING * pull / program.violations(&self.values.all).fold(0.0f64, |most, v| most.max(v.abs()));
            if weight >= 0.5 * most && gain.abs() <= 1e-8 * before && self.damping <= 1e3 {
                progress.keep(point, &program.optimality(self.stepper.linear(), point, &self.values), f64::INFINITY);
                return Err(Status::LocallyInfeasible.into());
            }
            self.elastic = (10.0 * weight).min(most).max(weight);
        }
        let (now, promised) = (program.objective(&self.values) + weight * before, (slope - weight * gain).min(0.0));
        let enough = |length: f64| now + 1e-4 * length * promised + 1e-14 * now.abs();
        let accepts = |&length: &f64| {
            self.try_step(program, &point.x, length)
                && program.objective(&self.trial_values) + weight * squares(program, &self.trial_values.all)
                    <= enough(length)
        };
        Ok((0..12).map(|halvings| 0.5f64.powi(halvings)).find(accepts))
    }

    /// The first half of a real-time iteration: linearises at the point, and solves the subproblem with the data known
    /// so far, so that its factor and active set are ready.
    pub fn prepare(
        &mut self,
        program: &mut Program,
        point: &mut Iterate,
        warm: bool,
        progress: &mut Progress,
    ) -> Flow<Optimality> {
        self.begin(program, point, warm, progress.settings)?;
        let found = self.linearise(program, point)?;
        self.informed = self.find_step(program, point, None, progress)?;
        Ok(found)
    }

    /// The second half: takes in the bounds, limits and initial terms as they are now, and makes the full step.
    pub fn feedback(&mut self, program: &mut Program, point: &mut Iterate, progress: &mut Progress) -> Flow {
        program.functions.values(
            self.stepper.team(),
            [&point.x, &program.parameters],
            |part| part == Part::Initial,
            &mut self.values,
        )?;
        self.stepper.set_limits(program, &point.x, &self.values.all, None);
        self.plain_step.copy_from(&self.stepper.step);
        if !(self.informed && self.stepper.solve_again(&self.plain_step, false, progress) == Status::Solved) {
            self.informed = false;
            if !self.find_step(program, point, None, progress)?
                && !self.find_step(program, point, Some(1e6), progress)?
            {
                return Err(End::Stuck("the subproblem could not be solved"));
            }
        }
        let step = &self.stepper.step;
        point.x.iter_mut().zip(&step.x).for_each(|(x, step)| *x += step);
        program.variables.clamp(&mut point.x);
        point.multipliers.copy_from_slice(&step.multipliers);
        point.z_box.copy_from_slice(&step.z_box);
        Ok(())
    }
}
