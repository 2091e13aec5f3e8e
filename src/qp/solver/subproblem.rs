//! The solver as SQP uses it. `P` may be indefinite there, as long as it is convex where the equalities hold.

use super::Solver;
use crate::error::Result;
use crate::kkt::Curvature;
use crate::problem::Problem;
use crate::qp::alm::{DELTA, RHO, equality_weight};
use crate::qp::engine::Assembly;
use crate::qp::{Settings, Solution};
use crate::threads::Team;
use std::time::Instant;

/// A subproblem that needs more is better replaced by one with a larger shift.
const MOST_ITERATIONS: usize = 200;

pub struct Subproblem(Solver);

impl Subproblem {
    pub fn new(problem: Problem, settings: &Settings) -> Result<Self> {
        let settings =
            Settings { verbose: false, max_iter: MOST_ITERATIONS, max_work: f64::INFINITY, ..settings.clone() };
        let mut solver = Solver::with_curvature(problem, None, &settings, Curvature::Indefinite, Instant::now())?;
        solver.workspace.make_room_for_soft_limits()?;
        Ok(Self(solver))
    }

    pub fn problem(&self) -> &Problem {
        &self.0.problem
    }

    /// Whoever changes the problem marks its `changes`.
    pub fn problem_mut(&mut self) -> &mut Problem {
        &mut self.0.problem
    }

    pub fn settings_mut(&mut self) -> &mut Settings {
        &mut self.0.settings
    }

    pub fn team(&self) -> &Team {
        self.0.workspace.engine.team()
    }

    pub fn solution(&self) -> &Solution {
        &self.0.solution
    }

    pub fn reset(&mut self) {
        self.0.reset();
    }

    /// Whether `P + shift·diag(metric)` is positive definite where the equalities and the fixed variables allow.
    pub fn is_convex_with(&mut self, shift: f64, metric: &[f64]) -> bool {
        self.0.note_changes();
        let engine = &mut self.0.workspace.engine;
        engine.begin(&self.0.problem, true);
        engine.set_equality_weights(equality_weight(engine));
        let Assembly { model, weights, rhs, .. } = engine.assembly();
        model.layout.variables.scatter(metric, &mut weights.x);
        for (i, weight) in weights.x.iter_mut().enumerate() {
            let fixed = model.variables.lower[i] == model.variables.upper[i];
            *weight = shift * *weight + model.scaling.unit_weights.x[i] * if fixed { 1.0 / DELTA } else { RHO };
        }
        weights.z.fill(0.0);
        rhs.each_mut().into_iter().for_each(|vector| vector.fill(0.0));
        engine.factor_and_solve()
    }

    /// Solves from a guess. With `nearby` it only follows the guess's active set for a few steps, which needs `P` to
    /// be convex on those sets alone, and gives up with the status `Unsolved`.
    pub fn solve(&mut self, guess: Option<[&[f64]; 4]>, nearby: bool) -> &Solution {
        match guess {
            Some(guess) => self.0.guess.set(guess.map(Some), false),
            None => self.0.reset(),
        }
        self.0.run(nearby)
    }
}
