//! Sequential quadratic programming with a filter line search (Nocedal and Wright, chapter 18; the filter of Wächter
//! and Biegler 2006), for `min f(x)` subject to limits on `x` and on the rows `g(x)`. Each step `d` solves
//!
//! ```text
//! minimise ½d'(H + shift·M)d + ∇f'd    subject to    the limits on x + d and on g + J·d,
//! ```
//!
//! where `H` is the Lagrangian's Hessian or its Gauss-Newton part, and `M` is diagonal. One QP solver serves all steps,
//! each from the last one's active set.
//!
//! Unlike the textbook, an indefinite `H` is first tried as it is on that active set; the shift also damps the steps
//! after a shortened one; and the elastic mode penalises the squared violation, not its 1-norm.

mod elastic;
mod linearised;
mod real_time;
mod step;
mod tuning;

use super::filter::{Filter, Merit};
use super::functions::{Failure, Functions, Values};
use super::program::{Iterate, Optimality, Program};
use super::progress::{End, Progress};
use crate::error::Result;
use crate::kkt::Backend;
use crate::qp::{Settings, Status};
use crate::threads::Team;
use linearised::Linearised;
use step::Stepper;
use tuning::*;

type Flow<T = ()> = std::result::Result<T, End>;

pub struct Sqp {
    linearised: Linearised,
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
    /// The least sum of squared violations that elastic steps have reached, and the steps since it last fell.
    least_squares: f64,
    idle_steps: usize,
    /// The steepest slope of the violation so far.
    steepest: f64,
}

impl Sqp {
    /// `functions` are those that the program will hold while SQP runs.
    pub fn new(program: &Program, functions: &Functions, settings: &Settings) -> Result<Self> {
        let ((linearised, problem), blank) = (Linearised::new(functions)?, &program.blank_iterate());
        Ok(Self {
            linearised,
            stepper: Stepper::new(problem, settings, blank)?,
            filter: Filter::new(),
            values: functions.blank_values(),
            trial: blank.x.clone(),
            trial_values: functions.blank_values(),
            plain_step: blank.clone(),
            corrected_rows: blank.multipliers.clone(),
            damping: 0.0,
            elastic: FIRST_ELASTIC,
            failure: None,
            informed: false,
            has_moved: false,
            least_squares: f64::INFINITY,
            idle_steps: 0,
            steepest: 0.0,
        })
    }

    pub fn team(&self) -> &Team {
        self.stepper.team()
    }

    pub fn backend(&self) -> Backend {
        self.stepper.qp.solution().backend
    }

    /// Drops what earlier solves have left behind.
    pub fn forget(&mut self) {
        self.stepper.forget();
    }

    fn begin(&mut self, program: &mut Program, point: &mut Iterate, warm: bool, settings: &Settings) -> Flow {
        if !warm {
            self.stepper.forget();
        }
        (self.damping, self.elastic, self.informed, self.has_moved) = (0.0, FIRST_ELASTIC, warm, false);
        (self.least_squares, self.idle_steps, self.steepest) = (f64::INFINITY, 0, 0.0);
        let inner = self.stepper.qp.settings_mut();
        (inner.eps_abs, inner.eps_rel) = (TOLERANCE_SHARE * settings.eps_abs, TOLERANCE_SHARE * settings.eps_rel);
        (inner.algorithm, inner.fallback, inner.low_rank) = (settings.algorithm, settings.fallback, settings.low_rank);
        program.variables.clamp(&mut point.x);
        Ok(program.values(self.stepper.team(), &point.x, &mut self.values)?)
    }

    fn linearise(&mut self, program: &mut Program, point: &Iterate, settings: &Settings) -> Flow<Optimality> {
        program.differentiate(self.stepper.team(), &point.x, &self.values, 1.0, &point.multipliers)?;
        self.linearised.fill(&mut program.functions, self.stepper.qp.problem_mut());
        self.stepper.take_derivatives();
        Ok(self.linearised.optimality(program, self.stepper.linear(), point, &self.values, settings))
    }

    fn merit(program: &Program, values: &Values) -> Merit {
        Merit { violation: program.violations(&values.all).map(f64::abs).sum(), objective: program.objective(values) }
    }

    /// Returns at a solution; an error says why there is none.
    pub fn solve(&mut self, program: &mut Program, point: &mut Iterate, warm: bool, progress: &mut Progress) -> Flow {
        self.begin(program, point, warm, progress.settings)?;
        self.filter.start(Self::merit(program, &self.values).violation, MOST_VIOLATION);
        progress.note_header("   shift    step");
        let (mut length, mut restoring_from) = (0.0, None::<f64>);
        loop {
            let shift = self.stepper.shift;
            let found = self.linearise_or_back_off(program, point, progress.settings)?;
            let mark = if restoring_from.is_some() { " elastic" } else { "" };
            if progress.check_termination(point, &found, format_args!("{shift:8.1e} {length:7.1e}{mark}"))? {
                return Ok(());
            }
            let now = Self::merit(program, &self.values);
            self.set_tolerance(&found, length == 0.0 && progress.iterations > 0, progress.settings);
            let feasible = found.is_feasible();
            if progress.iterations == 0 {
                self.slope_of_violation(program, point);
            }
            restoring_from.take_if(|from| feasible || (now.violation <= RESTORED * *from && self.filter.admits(now)));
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
    fn linearise_or_back_off(
        &mut self,
        program: &mut Program,
        point: &mut Iterate,
        settings: &Settings,
    ) -> Flow<Optimality> {
        let mut outcome = self.linearise(program, point, settings);
        for _ in 0..if self.has_moved { MOST_RETREATS } else { 0 } {
            if outcome.is_ok() {
                break;
            }
            point.x.iter_mut().zip(&self.trial).for_each(|(x, before)| *x = 0.5 * (*x + before));
            let evaluated = program.values(self.stepper.team(), &point.x, &mut self.values);
            outcome = evaluated.map_err(End::from).and_then(|()| self.linearise(program, point, settings));
        }
        outcome
    }

    /// Once the elastic weight has risen the verdict may be infeasibility, which must rest on accurate steps. And a
    /// step may have been rejected only because a loose solution of its subproblem did not descend.
    fn set_tolerance(&mut self, found: &Optimality, was_rejected: bool, settings: &Settings) {
        let error = found.primal.max(found.dual).max(found.complementarity).min(1.0);
        let loose = if self.elastic > FIRST_ELASTIC || was_rejected { 0.0 } else { FORCING * error * error };
        self.stepper.qp.settings_mut().eps_abs = loose.max(TOLERANCE_SHARE * settings.eps_abs);
    }

    fn adapt_damping(&mut self, length: f64) -> Flow {
        self.damping = match length {
            1.0 if self.damping > NEGLIGIBLE_DAMPING => DAMPING_DECREASE * self.damping,
            1.0 => 0.0,
            _ => (DAMPING_INCREASE * self.stepper.shift).max(FIRST_DAMPING),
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
            length *= BACKTRACKING;
        }
        Ok(None)
    }

    /// So near a solution that the merit changes only by rounding, a step is taken on trust.
    fn is_tiny(&self, point: &Iterate) -> bool {
        self.damping <= FIRST_DAMPING
            && self.stepper.step.x.iter().zip(&point.x).all(|(step, x)| step.abs() <= TINY_STEP * (1.0 + x.abs()))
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
}
