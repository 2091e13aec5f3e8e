//! Solves a general QP through its translation to the optimal-control form, which has a solver of its own.

use super::{Solver, report};
use crate::problem::recast::Recast;
use crate::problem::stages::Staged;
use crate::problem::{Changes, Problem};
use crate::qp::Solution;
use crate::qp::guess::{Guess, Source};
use crate::solve::{Budget, Direct, Listener, Settings, Status, Units};
use std::time::Instant;

/// The share of the tolerance by which the initial state may pass its own bounds.
const ALLOWANCE_SHARE: f64 = 0.1;
/// The last solution is shifted unless the new initial state is this many times nearer to its first state than to its
/// second, in squared distance. Under noise both are about as near, and shifting is right.
const NEARER_TO_STAY: f64 = 16.0;

pub enum Outcome {
    /// It is solved, or was cut short by a limit.
    Answered,
    /// The translation is solved, but its answer does not pass on the user's own rows. It is now the guess.
    Inexact,
    /// The present values have no translation, or its verdict has to be proved on the user's own rows.
    Unanswered,
}

/// The parts of the user's solver that a solve of the translation works with.
pub struct User<'a> {
    pub problem: &'a Problem,
    pub settings: &'a Settings,
    pub direct: &'a mut Direct,
    pub guess: &'a mut Guess,
    pub listener: &'a mut Listener,
    pub solution: &'a mut Solution,
}

pub struct Translated {
    recast: Recast,
    solver: Solver,
    pending: Changes,
    /// Whether the user's last solution is this solver's.
    is_in_step: bool,
}

impl Translated {
    pub fn new(user: &Problem, settings: &Settings) -> Option<Box<Self>> {
        let (mut recast, mut problem, mut staged) = Recast::find(user)?;
        load(&mut recast, user, Changes::ALL, (&mut problem, Some(&mut staged)), settings);
        let mut solver = Solver::with_problem(problem, Some(staged), settings, Instant::now()).ok()?;
        if recast.has_slacks() {
            solver.workspace.make_room_for_soft_limits().ok()?;
        }
        Some(Box::new(Self { recast, solver, pending: Changes::default(), is_in_step: false }))
    }

    pub fn note_changes(&mut self, changes: Changes) {
        self.pending.add(changes);
    }

    /// Moves the user's guess one stage on. Without a translation of the present values it stays as it is.
    pub fn shift(&mut self, user: &Problem, guess: &mut Guess) {
        let Self {
            recast, solver: Solver { guess: own, staged: Some(staged), solution, .. }, is_in_step: true, ..
        } = self
        else {
            return guess.claim();
        };
        recast.import(guess.vectors.each_ref().map(Vec::as_slice), own.vectors.each_mut().map(Vec::as_mut_slice));
        staged.map.shift(&mut own.vectors);
        let (point, violations) =
            (own.vectors.each_ref().map(Vec::as_slice), [&solution.x_violation[..], &solution.h_violation]);
        recast.export(user, point, violations, true, guess.vectors.each_mut().map(Vec::as_mut_slice));
        guess.claim();
    }

    pub fn solve(&mut self, user: User, has_soft_limits: bool, budget: &mut Budget) -> Outcome {
        let User { problem, settings, direct, guess, listener, solution } = user;
        let (recast, solver, was_in_step) = (&mut self.recast, &mut self.solver, std::mem::take(&mut self.is_in_step));
        let own = (&mut solver.problem, solver.staged.as_mut());
        if has_soft_limits || !load(recast, problem, std::mem::take(&mut self.pending), own, settings) {
            return Outcome::Unanswered;
        }
        if !guess.is_used(settings.warm_start) {
            solver.reset();
        } else if !was_in_step || guess.source == Source::User {
            let own = solver.guess.vectors.each_mut().map(Vec::as_mut_slice);
            recast.import(guess.vectors.each_ref().map(Vec::as_slice), own);
            (solver.guess.source, solver.guess.is_vertex) = (Source::User, guess.is_vertex);
        } else if solver.guess.source == Source::LastSolution
            && solver.problem.changes.b
            && has_moved_on(solver, recast)
        {
            solver.staged.iter().for_each(|staged| staged.map.shift(&mut solver.guess.vectors));
        }
        // A bound that stands for a row with a large coefficient has to hold that much more closely.
        let tightening = recast.largest_coefficient();
        let own_settings = Settings {
            eps_abs: settings.eps_abs / tightening,
            eps_rel: settings.eps_rel / tightening,
            ..settings.clone()
        };
        solver.is_unchanged &= solver.settings.same_course(&own_settings);
        solver.settings = own_settings;
        let verdict_cycles = Direct::cycles(problem);
        std::mem::swap(&mut solver.listener, listener);
        budget.keeping_back(verdict_cycles[0], |budget| solver.solve_within(budget));
        std::mem::swap(&mut solver.listener, listener);

        let own = &solver.solution;
        let is_solved = own.status == Status::Solved;
        if !(is_solved || own.status.is_limit()) {
            return Outcome::Unanswered;
        }
        recast.export(problem, own.point(), [&own.x_violation, &own.h_violation], is_solved, solution.point_mut());
        solution.take_figures(own);
        guess.remember(solution, solver.guess.is_vertex);
        let mut status = own.status;
        let measure = if is_solved {
            direct.judge(problem, has_soft_limits, solution.point(), settings, Units::USERS)
        } else {
            direct.measure(problem, has_soft_limits, solution.point(), settings, Units::USERS)
        };
        // Past the budget, these are the figures after a limit, which are not counted.
        if is_solved && let Err(limit) = budget.afford_work(verdict_cycles[usize::from(direct.is_exact())]) {
            status = limit;
        } else if is_solved {
            budget.count_work(verdict_cycles[usize::from(direct.is_exact())]);
            if !measure.is_solved(settings) {
                return Outcome::Inexact;
            }
        }
        if !was_in_step {
            [&mut solution.x_violation, &mut solution.h_violation]
                .into_iter()
                .for_each(|violations| violations.fill(0.0));
        }
        report::figures(status, &measure, problem, None, solution);
        self.is_in_step = true;
        Outcome::Answered
    }
}

fn load(
    recast: &mut Recast,
    user: &Problem,
    changes: Changes,
    (own, staged): (&mut Problem, Option<&mut Staged>),
    settings: &Settings,
) -> bool {
    let is_loaded = recast.load(user, changes, own, ALLOWANCE_SHARE * settings.eps_abs);
    staged.into_iter().for_each(|staged| staged.follow_update(own, own.changes.c, false));
    is_loaded
}

/// Whether a period seems to have passed since the last solve, which users of the general form do not say.
fn has_moved_on(solver: &Solver, recast: &Recast) -> bool {
    let (states, last) = (recast.size.states, &solver.guess.vectors[0]);
    let [to_first, to_second] = [0, states + recast.size.inputs].map(|start| {
        solver.problem.b[..states].iter().zip(&last[start..]).map(|(new, old)| (new - old).powi(2)).sum::<f64>()
    });
    NEARER_TO_STAY * to_first > to_second
}
