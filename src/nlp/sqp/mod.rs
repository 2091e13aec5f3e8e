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
use super::program::Program;
use super::progress::{End, Progress};
use super::run_off::Lookout;
use super::subproblem::{self, Accuracy, Attempt, Setback, Subproblem};
use super::system::System;
use super::workspace::{Point, Workspace, linearise_and_judge};
use crate::error::Result;
use crate::solve::Iterate;
use crate::solve::{Algorithm, Optimality, Settings, Status};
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
    /// That of a solve that a limit has cut short.
    pause: Option<Course>,
}

/// What a run carries from one iteration to the next.
#[derive(Clone, Copy)]
struct Course {
    /// Shortens the steps after the line search had to, and the full steps since then.
    damping: f64,
    full_steps: i32,
    elastic: f64,
    /// Whether the multipliers say anything.
    informed: bool,
    /// The last step's length, if there has been one.
    length: Option<f64>,
    /// The violation at which elastic steps took over, while they go on.
    restoring_from: Option<f64>,
    /// The least sum of squared violations that elastic steps have reached, and the steps since it last fell.
    least_squares: f64,
    idle_steps: usize,
    /// The steepest slope of the violation so far.
    steepest: f64,
}

const FIRST_COURSE: Course = Course {
    damping: 0.0,
    full_steps: 0,
    elastic: FIRST_ELASTIC,
    informed: false,
    length: None,
    restoring_from: None,
    least_squares: f64::INFINITY,
    idle_steps: 0,
    steepest: 0.0,
};

impl Memory {
    pub fn new(functions: &Functions, system: &System) -> Result<Self> {
        let own = Lasting { filter: Filter::new(), last_needed_shift: 0.0, is_prepared: false, pause: None };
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
    /// The last evaluation that failed in a line search.
    failure: Option<Failure>,
    /// Whether `trial` holds the point before this one.
    has_moved: bool,
    course: Course,
    lookout: &'a mut Lookout,
}

impl<'a> Sqp<'a> {
    pub fn new(memory: &'a mut Memory, workspace: &'a mut Workspace, progress: &Progress) -> Self {
        let Workspace { system, values: [values, trial_values], of_variables: [step, metric, trial], of_rows, lookout } =
            workspace;
        let (trial, Settings { eps_abs, eps_rel, algorithm, low_rank, .. }) =
            (&mut trial[..system.order.variables.position.len()], progress.monitor.settings);
        let mut subproblem = Subproblem::new(&mut memory.subproblem, system, [step, metric], of_rows);
        subproblem.accuracy = Accuracy { share: LEAST_FORCING, floor: TOLERANCE_SHARE * (eps_abs + eps_rel) };
        (subproblem.deadline, subproblem.may_update) = (progress.monitor.budget.deadline(), *low_rank);
        Self {
            subproblem,
            own: &mut memory.own,
            values,
            trial,
            trial_values,
            may_follow_active_set: *algorithm != Some(Algorithm::Ipm),
            has_metric: false,
            failure: None,
            has_moved: false,
            course: FIRST_COURSE,
            lookout,
        }
    }

    fn team(&self) -> &Team {
        &self.subproblem.system.team
    }

    fn begin(&mut self, program: &mut Program, point: &mut Iterate, is_warm: bool) -> Flow {
        self.own.last_needed_shift *= f64::from(is_warm);
        self.course.informed = is_warm;
        self.own.pause = None;
        self.subproblem.set_shift(0.0);
        program.variables.clamp(point.x);
        program.variables.drop_stray_multipliers(point.z_box);
        program.rows.drop_stray_multipliers(point.multipliers);
        self.subproblem.system.start_at(program, point.x, is_warm);
        Ok(program.values(&self.subproblem.system.team, point.x, self.values)?)
    }

    fn linearise(&mut self, program: &mut Program, point: &Iterate, progress: &mut Progress) -> Flow<Optimality> {
        program.differentiate(self.team(), point.x, self.values, 1.0, point.multipliers)?;
        progress.timed(|| self.subproblem.load(&program.functions));
        self.has_metric = false;
        // The subproblem's vectors are free until it is solved.
        let Subproblem { system, step: x, multipliers, metric: gradient, .. } = &mut self.subproblem;
        let (point, history) = (Point::new(point, self.values), &mut progress.history);
        Ok(linearise_and_judge(system, program, point, [x, multipliers, gradient], progress.monitor.settings, history))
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
        self.run(program, point, progress)
    }

    /// Goes on from the point at which a limit has cut the last solve short.
    pub fn resume(&mut self, program: &mut Program, point: &mut Iterate, progress: &mut Progress) -> Flow {
        let Some(course) = self.own.pause else { return self.solve(program, point, true, progress) };
        self.begin(program, point, true)?;
        self.course = course;
        self.run(program, point, progress)
    }

    fn run(&mut self, program: &mut Program, point: &mut Iterate, progress: &mut Progress) -> Flow {
        self.iterate(program, point, progress).inspect_err(|end| self.own.pause = end.is_limit().then_some(self.course))
    }

    fn iterate(&mut self, program: &mut Program, point: &mut Iterate, progress: &mut Progress) -> Flow {
        progress.monitor.note_header("compl", "   shift    step");
        loop {
            let (shift, length) = (self.subproblem.shift(), self.course.length.unwrap_or(0.0));
            let found = self.linearise_or_back_off(program, point, progress)?;
            let watched = (progress.guess, &mut progress.history.trend);
            if let Some(runner) = self.lookout.check(
                (self.subproblem.system, program),
                (&mut point.x, &found),
                self.trial_values,
                watched,
            ) {
                return Err(End::RunOff(runner));
            }
            let mark = if self.course.restoring_from.is_some() { " elastic" } else { "" };
            if progress.check_termination(point, &found, format_args!("{shift:8.1e} {length:7.1e}{mark}"))? {
                return Ok(());
            }
            self.set_tolerance(&found);
            let length = self.find_length(program, point, &found, progress)?.unwrap_or(0.0);
            self.course.length = Some(length);
            self.adapt_damping(length)?;
            if length > 0.0 {
                self.take(point, length);
            }
            progress.count_iteration();
        }
    }

    /// Finds a Newton step, or else an elastic one, and the length along it that is accepted.
    fn find_length(
        &mut self,
        program: &mut Program,
        point: &Iterate,
        found: &Optimality,
        progress: &mut Progress,
    ) -> Flow<Option<f64>> {
        let (now, feasible) = (Self::merit(program, self.values), found.is_feasible());
        if self.course.steepest == 0.0 && !feasible {
            self.slope_of_violation(program, point);
        }
        let filter = &self.own.filter;
        self.course
            .restoring_from
            .take_if(|from| feasible || (now.violation <= RESTORED * *from && filter.admits(now)));
        self.failure = None;
        if self.course.restoring_from.is_none() {
            let taken = self.newton_step(program, point, now, progress)?;
            if taken.is_some() || feasible {
                return Ok(taken);
            }
            self.own.filter.add(now);
            self.course.restoring_from = Some(now.violation);
        }
        self.elastic_step(program, point, found, progress)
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
            let evaluated = program.values(&self.subproblem.system.team, point.x, self.values);
            outcome = evaluated.map_err(End::from).and_then(|()| self.linearise(program, point, progress));
        }
        outcome
    }

    /// Once the elastic weight has risen the verdict may be infeasibility, which must rest on accurate steps. And a
    /// step may have been rejected only because a loose solution of its subproblem did not descend.
    fn set_tolerance(&mut self, found: &Optimality) {
        let was_rejected = self.course.length == Some(0.0);
        let error = found.primal.max(found.dual).max(found.complementarity);
        let loose = if self.course.elastic > FIRST_ELASTIC || was_rejected { 0.0 } else { FORCING * error };
        let floor = (TOLERANCE_SHARE * found.least_dual).min(ERROR_SHARE * error);
        self.subproblem.accuracy = Accuracy { share: loose.clamp(LEAST_FORCING, MOST_FORCING), floor };
    }

    fn adapt_damping(&mut self, length: f64) -> Flow {
        self.course.full_steps = if length == 1.0 { self.course.full_steps + 1 } else { 0 };
        self.course.damping = match length {
            1.0 if self.course.damping > NEGLIGIBLE_DAMPING => {
                DAMPING_DECREASE.powi(self.course.full_steps) * self.course.damping
            }
            1.0 => 0.0,
            _ => (DAMPING_INCREASE * self.subproblem.shift()).max(FIRST_DAMPING),
        };
        if self.course.damping > MOST_DAMPING {
            return Err(self.failure.map_or(End::Stuck("the line search finds no acceptable step"), End::from));
        }
        Ok(())
    }

    /// Moves to the trial point, which is `length` along the step, and leaves the old point in its place.
    fn take(&mut self, point: &mut Iterate, length: f64) {
        point.x.swap_with_slice(self.trial);
        std::mem::swap(self.values, self.trial_values);
        self.subproblem.move_multipliers(point, length);
        (self.course.informed, self.has_moved) = (true, true);
    }

    /// Whether the subproblem gave a step.
    fn find_step(
        &mut self,
        program: &Program,
        point: &Iterate,
        elastic: Option<f64>,
        progress: &mut Progress,
    ) -> Flow<bool> {
        self.subproblem.set_limits(program, point.x, &self.values.all, elastic);
        is_solved(progress.timed(|| self.solve_subproblem(&program.functions, self.course.informed.then_some(point))))
    }
}

/// A subproblem's setback ends the solve only if the time has run out.
fn is_solved(attempt: Attempt) -> Flow<bool> {
    if attempt == Err(Setback::OutOfTime) { Err(Status::TimeLimit.into()) } else { Ok(attempt.is_ok()) }
}
