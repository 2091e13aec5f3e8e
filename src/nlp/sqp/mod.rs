//! Sequential quadratic programming with a filter line search (Nocedal and Wright, chapter 18; the filter of Wächter
//! and Biegler 2006), for `min f(x)` subject to limits on `x` and on the rows `g(x)`. Each step `d` solves
//!
//! ```text
//! minimise ½d'(H + shift·M)d + ∇f'd    subject to    the limits on x + d and on g + J·d,
//! ```
//!
//! where `H` is the Lagrangian's Hessian or its Gauss-Newton part, and `M` is diagonal. Each `subproblem` starts from
//! the last one's active set.
//!
//! Unlike the textbook, an indefinite `H` is first shifted only as far as that active set needs; the shift also damps
//! the steps after a shortened one; and the elastic mode penalises the squared violation, not its 1-norm.

mod elastic;
mod real_time;
mod search;
mod step;
mod tuning;

use super::filter::{Filter, Merit};
use super::functions::{Failure, Functions, Values};
use super::program::{Iterate, Optimality, Program};
use super::progress::{End, Progress};
use super::subproblem::{self, Accuracy, Attempt, Setback, Subproblem};
use super::system::{Product, System};
use super::workspace::{Workspace, check_rows};
use crate::error::Result;
use crate::qp::{Algorithm, Settings, Status};
use crate::threads::Team;
use tuning::*;

type Flow<T = ()> = std::result::Result<T, End>;

/// What the method needs beside the workspace.
pub struct Memory {
    subproblem: subproblem::Memory,
    own: Lasting,
}

/// What one run leaves to the next.
struct Lasting {
    filter: Filter,
    /// The shift that convexity last needed.
    last_needed_shift: f64,
    /// Whether `prepare` has solved its subproblem.
    is_prepared: bool,
}

impl Memory {
    pub fn new(functions: &Functions, system: &System) -> Result<Self> {
        let own = Lasting { filter: Filter::new(), last_needed_shift: 0.0, is_prepared: false };
        Ok(Self { subproblem: subproblem::Memory::new(functions, system)?, own })
    }

    /// Drops what earlier solves have left behind.
    pub fn forget(&mut self) {
        self.own.last_needed_shift = 0.0;
    }
}

/// One run. Its vectors are in the user's order.
pub struct Sqp<'a> {
    subproblem: Subproblem<'a>,
    own: &'a mut Lasting,
    values: &'a mut Values,
    trial: &'a mut [f64],
    /// Until a trial point is evaluated, its rows are those of the linear model.
    trial_values: &'a mut Values,
    may_follow_active_set: bool,
    /// Whether the subproblem's metric is that of its Hessian.
    has_metric: bool,
    /// Shortens the steps after the line search had to, and the full steps since then.
    damping: f64,
    full_steps: i32,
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

impl<'a> Sqp<'a> {
    pub fn new(memory: &'a mut Memory, workspace: &'a mut Workspace, progress: &Progress) -> Self {
        let Workspace { system, values: [values, trial_values], of_variables: [step, metric, trial], of_rows } =
            workspace;
        let (trial, Settings { eps_abs, eps_rel, algorithm, low_rank, .. }) =
            (&mut trial[..system.order.variables.position.len()], progress.settings);
        let mut subproblem = Subproblem::new(&mut memory.subproblem, system, [step, metric], of_rows);
        subproblem.accuracy = Accuracy { share: LEAST_FORCING, floor: TOLERANCE_SHARE * (eps_abs + eps_rel) };
        (subproblem.deadline, subproblem.may_update) = (progress.deadline(), *low_rank);
        Self {
            subproblem,
            own: &mut memory.own,
            values,
            trial,
            trial_values,
            may_follow_active_set: *algorithm != Some(Algorithm::Ipm),
            has_metric: false,
            damping: 0.0,
            full_steps: 0,
            elastic: FIRST_ELASTIC,
            failure: None,
            informed: false,
            has_moved: false,
            least_squares: f64::INFINITY,
            idle_steps: 0,
            steepest: 0.0,
        }
    }

    fn team(&self) -> &Team {
        &self.subproblem.system.team
    }

    fn begin(&mut self, program: &mut Program, point: &mut Iterate, is_warm: bool) -> Flow {
        self.own.last_needed_shift *= f64::from(is_warm);
        self.informed = is_warm;
        self.subproblem.set_shift(0.0);
        program.variables.clamp(&mut point.x);
        self.subproblem.system.start_at(program, &point.x, is_warm);
        Ok(program.values(&self.subproblem.system.team, &point.x, self.values)?)
    }

    fn linearise(&mut self, program: &mut Program, point: &Iterate, progress: &mut Progress) -> Flow<Optimality> {
        program.differentiate(self.team(), &point.x, self.values, 1.0, &point.multipliers)?;
        progress.timed(|| self.subproblem.load(&program.functions));
        self.has_metric = false;
        // The subproblem's vectors are free until it is solved.
        let Subproblem { system, step: x, multipliers, metric: gradient, .. } = &mut self.subproblem;
        [&mut **x, multipliers].into_iter().for_each(|vector| vector.fill(0.0));
        system.order.variables.scatter(&point.x, x);
        system.order.rows.scatter(&point.multipliers, multipliers);
        gradient.copy_from_slice(&system.cost_gradient);
        system.products.add(&program.functions, Product::Transposed, multipliers, gradient);
        Ok(check_rows(system, (program, point, self.values), [x, multipliers, gradient], progress))
    }

    fn merit(program: &Program, values: &Values) -> Merit {
        Merit { violation: program.violations(&values.all).map(f64::abs).sum(), objective: program.objective(values) }
    }

    /// Returns at a solution; an error says why there is none.
    pub fn solve(
        &mut self,
        program: &mut Program,
        point: &mut Iterate,
        is_warm: bool,
        progress: &mut Progress,
    ) -> Flow {
        self.begin(program, point, is_warm)?;
        self.own.filter.start(Self::merit(program, self.values).violation, MOST_VIOLATION);
        progress.note_header("   shift    step");
        let (mut length, mut restoring_from) = (0.0, None::<f64>);
        loop {
            let shift = self.subproblem.shift();
            let found = self.linearise_or_back_off(program, point, progress)?;
            let mark = if restoring_from.is_some() { " elastic" } else { "" };
            if progress.check_termination(point, &found, format_args!("{shift:8.1e} {length:7.1e}{mark}"))? {
                return Ok(());
            }
            let now = Self::merit(program, self.values);
            self.set_tolerance(&found, length == 0.0 && progress.iterations > 0, progress.settings);
            let feasible = found.is_feasible();
            if self.steepest == 0.0 && !feasible {
                self.slope_of_violation(program, point);
            }
            restoring_from
                .take_if(|from| feasible || (now.violation <= RESTORED * *from && self.own.filter.admits(now)));
            self.failure = None;
            let mut taken =
                if restoring_from.is_none() { self.newton_step(program, point, now, progress)? } else { None };
            if taken.is_none() && !feasible {
                if restoring_from.is_none() {
                    self.own.filter.add(now);
                    restoring_from = Some(now.violation);
                }
                taken = self.elastic_step(program, point, &found, progress)?;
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
        progress: &mut Progress,
    ) -> Flow<Optimality> {
        let mut outcome = self.linearise(program, point, progress);
        for _ in 0..if self.has_moved { MOST_RETREATS } else { 0 } {
            if outcome.is_ok() {
                break;
            }
            point.x.iter_mut().zip(&*self.trial).for_each(|(x, before)| *x = 0.5 * (*x + before));
            let evaluated = program.values(&self.subproblem.system.team, &point.x, self.values);
            outcome = evaluated.map_err(End::from).and_then(|()| self.linearise(program, point, progress));
        }
        outcome
    }

    /// Once the elastic weight has risen the verdict may be infeasibility, which must rest on accurate steps. And a
    /// step may have been rejected only because a loose solution of its subproblem did not descend.
    fn set_tolerance(&mut self, found: &Optimality, was_rejected: bool, settings: &Settings) {
        let error = found.primal.max(found.dual).max(found.complementarity);
        let loose = if self.elastic > FIRST_ELASTIC || was_rejected { 0.0 } else { FORCING * error };
        let floor = (TOLERANCE_SHARE * (settings.eps_abs + settings.eps_rel)).min(ERROR_SHARE * error);
        self.subproblem.accuracy = Accuracy { share: loose.clamp(LEAST_FORCING, MOST_FORCING), floor };
    }

    fn adapt_damping(&mut self, length: f64) -> Flow {
        self.full_steps = if length == 1.0 { self.full_steps + 1 } else { 0 };
        self.damping = match length {
            1.0 if self.damping > NEGLIGIBLE_DAMPING => DAMPING_DECREASE.powi(self.full_steps) * self.damping,
            1.0 => 0.0,
            _ => (DAMPING_INCREASE * self.subproblem.shift()).max(FIRST_DAMPING),
        };
        if self.damping > MOST_DAMPING {
            return Err(self.failure.map_or(End::Stuck("the line search finds no acceptable step"), End::from));
        }
        Ok(())
    }

    /// Moves to the trial point, which is `length` along the step, and leaves the old point in its place.
    fn take(&mut self, point: &mut Iterate, length: f64) {
        point.x.swap_with_slice(self.trial);
        std::mem::swap(self.values, self.trial_values);
        self.subproblem.move_multipliers(point, length);
        (self.informed, self.has_moved) = (true, true);
    }

    /// Whether the subproblem gave a step.
    fn find_step(
        &mut self,
        program: &Program,
        point: &Iterate,
        elastic: Option<f64>,
        progress: &mut Progress,
    ) -> Flow<bool> {
        self.subproblem.set_limits(program, &point.x, &self.values.all, elastic);
        is_solved(progress.timed(|| self.solve_subproblem(&program.functions, self.informed.then_some(point))))
    }
}

/// A subproblem's setback ends the solve only if the time has run out.
fn is_solved(attempt: Attempt) -> Flow<bool> {
    if attempt == Err(Setback::OutOfTime) { Err(Status::TimeLimit.into()) } else { Ok(attempt.is_ok()) }
}
