//! Solves a general QP through its translation to the optimal-control form, which has a solver of its own.

use super::Solver;
use crate::problem::recast::Recast;
use crate::problem::stages::Staged;
use crate::problem::{Changes, Problem};
use crate::qp::guess::{Guess, Source};
use crate::qp::listener::Listener;
use crate::qp::{Settings, Solution, Status};
use std::time::Instant;

/// The share of the tolerance by which the initial state may pass its own bounds.
const ALLOWANCE_SHARE: f64 = 0.1;
/// The last solution is shifted unless the new initial state is this many times nearer to its first state than to its
/// second, in squared distance. Under noise both are about as near, and shifting is right.
const NEARER_TO_STAY: f64 = 16.0;

pub enum Outcome {
    /// It is solved, or was cut short by a limit.
    Answered,
    /// The translation is solved, but the user's slack variables are not yet accurate enough.
    Inexact,
    /// Any other verdict has to be proved on the user's own rows.
    Unproved,
    /// The present values have none.
    NoTranslation,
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

    /// The last solve of the translation.
    pub fn solution(&self) -> &Solution {
        &self.solver.solution
    }

    /// With `Answered` and `Inexact`, `out` and `guess` hold the point for the user.
    pub fn solve(
        &mut self,
        user: &Problem,
        has_soft_limits: bool,
        settings: &Settings,
        guess: &mut Guess,
        listener: &mut Listener,
        out: &mut Solution,
    ) -> Outcome {
        let (recast, solver, was_in_step) = (&mut self.recast, &mut self.solver, std::mem::take(&mut self.is_in_step));
        if has_soft_limits
            || !load(
                recast,
                user,
                std::mem::take(&mut self.pending),
                (&mut solver.problem, solver.staged.as_mut()),
                settings,
            )
        {
            return Outcome::NoTranslation;
        }
        if !guess.is_used(settings.warm_start) {
            solver.reset();
        } else if !was_in_step || guess.source == Source::User {
            let own = solver.guess.vectors.each_mut().map(Vec::as_mut_slice);
            recast.import(guess.vectors.each_ref().map(Vec::as_slice), own);
            (solver.guess.source, solver.guess.is_vertex) = (Source::User, guess.is_vertex);
        } else if solver.guess.source == Source::LastSolution && has_moved_on(solver, recast) {
            solver.staged.iter().for_each(|staged| staged.map.shift(&mut solver.guess.vectors));
        }
        solver.settings = settings.clone();
        std::mem::swap(&mut solver.listener, listener);
        solver.solve();
        std::mem::swap(&mut solver.listener, listener);

        let own = &solver.solution;
        let is_solved = own.status == Status::Solved;
        if !(is_solved || own.status.is_limit()) {
            return Outcome::Unproved;
        }
        let (point, violations) = ([&own.x[..], &own.y, &own.z, &own.z_box], [&own.x_violation[..], &own.h_violation]);
        let errors =
            recast.export(user, point, violations, is_solved, [&mut out.x, &mut out.y, &mut out.z, &mut out.z_box]);
        out.take_figures(own);
        if !was_in_step {
            [&mut out.x_violation, &mut out.h_violation].into_iter().for_each(|violations| violations.fill(0.0));
        }
        out.objective = (own.objective + user.constant()) * if user.maximise { -1.0 } else { 1.0 };
        out.duality_gap += errors.gap;
        guess.remember(out, solver.guess.is_vertex);
        // The gap's largest term is at least half the objective.
        let Settings { eps_abs, eps_rel, .. } = settings;
        let is_accurate =
            errors.worst <= eps_abs + eps_rel && (errors.gap <= eps_abs + 0.5 * eps_rel * own.objective.abs());
        self.is_in_step = is_accurate || !is_solved;
        if self.is_in_step { Outcome::Answered } else { Outcome::Inexact }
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
