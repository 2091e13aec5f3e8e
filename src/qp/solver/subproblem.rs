//! The solver as SQP uses it. `P` may be indefinite there, as long as it is convex where the equalities hold.

use super::{Solver, Workspace};
use crate::error::Result;
use crate::kernels::Team;
use crate::kkt::Curvature;
use crate::problem::Problem;
use crate::qp::alm::{DELTA, RHO};
use crate::qp::{Settings, Solution};
use std::time::Instant;

pub struct Subproblem(Solver);

impl Subproblem {
    pub fn new(problem: Problem, settings: &Settings) -> Result<Self> {
        let settings = Settings { verbose: false, max_iter: 200, ..settings.clone() };
        let mut solver = Solver::with_curvature(problem, &settings, Curvature::Indefinite, Instant::now())?;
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
        &self.0.workspace.engine.team
    }

    pub fn solution(&self) -> &Solution {
        &self.0.solution
    }

    pub fn reset(&mut self) {
        self.0.reset();
    }

    /// Whether `P + shift·diag(metric)` is positive definite where the equalities and the fixed variables allow.
    pub fn is_convex_with(&mut self, shift: f64, metric: &[f64]) -> bool {
        self.0.load_changes();
        let Workspace { engine, .. } = &mut self.0.workspace;
        let (team, model, system) = (&engine.team, &engine.model, &mut engine.system);
        system.begin(&self.0.problem, model);
        system.set_equality_weights(team, model, 1.0 / DELTA);
        model.layout.variables.scatter(metric, &mut system.weights.x);
        for (i, weight) in system.weights.x.iter_mut().enumerate() {
            let fixed = model.variables.lower[i] == model.variables.upper[i];
            *weight = shift * *weight + model.scaling.unit_weights.x[i] * if fixed { 1.0 / DELTA } else { RHO };
        }
        system.weights.z.fill(0.0);
        system.rhs.each_mut().into_iter().for_each(|vector| vector.fill(0.0));
        system.factor_and_solve(team, model)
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
