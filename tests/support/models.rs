//! A pendulum to swing up: angle, spin and torque at each stage, and the target angle as a parameter.

use super::{INF, settings};
use stageqp::{
    At, Callback, Evaluation, Expr, Integrator, Kind, Model, ModelSize, NlpSolution, NlpSolver, Part, Status, Variables,
};

pub const METHODS: [&str; 4] = ["nlp_method=sqp", "nlp_method=lifted", "nlp_method=hykkt", "nlp_method=auto"];
pub const ALL: Variables = Variables::Stages(At::All);
pub const PERIOD: f64 = 0.1;
pub const MOST_TORQUE: f64 = 1.5;

/// With its cost, and no dynamics yet.
pub fn pendulum_cost(horizon: usize) -> Model {
    let model = Model::new(ModelSize { horizon, variables: 3, globals: 0, parameters: 1 }).unwrap();
    let [angle, spin, torque] = [0, 1, 2].map(|j| model.variable(j).unwrap());
    model
        .add_term(Kind::Residual, Part::Every, &[angle - model.parameter(0).unwrap(), 0.5 * spin, 0.5 * torque])
        .unwrap();
    model
}

pub fn pendulum(horizon: usize, integrator: Integrator) -> Model {
    let model = pendulum_cost(horizon);
    let [angle, spin, torque] = [0, 1, 2].map(|j| model.variable(j).unwrap());
    model.add_ode(integrator, &[spin, torque - angle.sin()], model.constant(PERIOD)).unwrap();
    model
}

pub fn swing_up(model: &Model, options: &str) -> NlpSolver {
    let mut solver = NlpSolver::new(model, &settings(options)).unwrap();
    solver.set_bounds(ALL, Some(&[-INF, -INF, -MOST_TORQUE]), Some(&[INF, INF, MOST_TORQUE])).unwrap();
    solver.set_parameters(At::All, &[3.0]).and(solver.set_initial_state(&[0.0, 0.0])).unwrap();
    solver
}

#[track_caller]
pub fn solved(solver: &mut NlpSolver) -> NlpSolution {
    let solution = solver.solve().clone();
    assert_eq!(solution.status, Status::Solved, "{}", solution.message);
    solution
}

/// The pendulum's implicit Euler step, with derivatives by hand.
pub struct EulerStep;

impl EulerStep {
    pub const JACOBIAN: [(usize, usize); 7] = [(0, 0), (1, 1), (1, 2), (0, 3), (1, 3), (0, 4), (1, 4)];
    pub const HESSIAN: [(usize, usize); 1] = [(3, 3)];

    pub fn defects(v: &[f64]) -> [f64; 2] {
        [v[3] - v[0] - PERIOD * v[4], v[4] - v[1] - PERIOD * (v[2] - v[3].sin())]
    }

    pub fn slopes(v: &[f64]) -> [f64; 7] {
        [-1.0, -1.0, -PERIOD, 1.0, PERIOD * v[3].cos(), -PERIOD, 1.0]
    }
}

impl Callback for EulerStep {
    fn value(&self, at: Evaluation, out: &mut [f64]) -> bool {
        out.copy_from_slice(&Self::defects(at.variables));
        true
    }

    fn jacobian(&self, at: Evaluation, out: &mut [f64]) -> bool {
        out.copy_from_slice(&Self::slopes(at.variables));
        true
    }

    fn hessian(&self, at: Evaluation, weights: &[f64], out: &mut [f64]) -> bool {
        out[0] = -weights[1] * PERIOD * at.variables[3].sin();
        true
    }
}

/// One stage, whose terms `build` gives.
pub fn small<const N: usize>(
    options: &str,
    guess: [f64; N],
    build: impl for<'m> Fn([Expr<'m>; N]) -> Vec<(Kind, Expr<'m>)>,
) -> NlpSolver {
    let model = Model::new(ModelSize { variables: N, ..ModelSize::default() }).unwrap();
    for (kind, output) in build(std::array::from_fn(|j| model.variable(j).unwrap())) {
        model.add_term(kind, Part::Every, &[output]).unwrap();
    }
    let mut solver = NlpSolver::new(&model, &settings(options)).unwrap();
    solver.set_guess(ALL, &guess).unwrap();
    solver
}
