//! Integrators, DAEs, running costs, phases, and the sensitivities of nonlinear solutions.

use crate::allocation::heap_calls;
use crate::support::models::{ALL, EulerStep, METHODS, pendulum, pendulum_cost, solved, swing_up};
use crate::support::{INF, Rng, assert_near, settings};
use stageqp::{
    At, Callback, ErrorKind, Evaluation, Integrator, Kind, Model, ModelSize, NlpSolver, Part, Signature, Status,
    Variables,
};
use std::sync::Arc;

/// Each integrator with its order.
fn integrators() -> impl Iterator<Item = (Integrator, i32)> {
    let collocations = (1..=4).flat_map(|points| {
        [
            (Integrator::Radau { points }, 2 * points as i32 - 1),
            (Integrator::GaussLegendre { points }, 2 * points as i32),
        ]
    });
    collocations.chain([
        (Integrator::ImplicitEuler, 1),
        (Integrator::Rk4 { steps: 1 }, 4),
        (Integrator::Rk4 { steps: 3 }, 4),
    ])
}

/// The errors of the state, and of the integral of its square, for `x' = sin x` from 1 over 3 seconds. As a DAE it has
/// the algebraic variable `z = sin x`.
fn errors(integrator: Integrator, horizon: usize, as_dae: bool) -> [f64; 2] {
    let model = Model::new(ModelSize { horizon, variables: 2, ..ModelSize::default() }).unwrap();
    let ([x, z], period) = ([0, 1].map(|j| model.variable(j).unwrap()), model.constant(3.0 / horizon as f64));
    let (dynamics, rate) = match as_dae {
        true => (
            model.add_dae(
                integrator,
                1,
                &[model.rate(0).unwrap().sinh() - z.sinh(), z + z.powf(3.0) - x.sin() - x.sin().powf(3.0)],
                period,
            ),
            z,
        ),
        false => (model.add_ode(integrator, &[x.sin()], period), x.sin()),
    };
    model.add_running_cost(dynamics.unwrap(), x * x * rate).unwrap();
    let mut solver = NlpSolver::new(&model, &settings("eps_abs=1e-13 eps_rel=1e-13")).unwrap();
    solver.set_initial_state(&[1.0]).and(solver.set_guess(ALL, &[1.0, 0.5])).unwrap();
    let (solution, exact) = (solved(&mut solver), 2.0 * (0.5f64.tan() * 3f64.exp()).atan());
    assert!(!as_dae || solution.x[..2 * horizon].chunks(2).all(|stage| (stage[1] - stage[0].sin()).abs() < 1e-12));
    [solution.x[2 * horizon] - exact, solution.objective - (exact.powi(3) - 1.0) / 3.0]
}

#[test]
fn each_integrator_has_its_order_for_states_and_running_costs() {
    for ((integrator, order), as_dae) in integrators().flat_map(|case| [(case, false), (case, true)]) {
        if !(as_dae && matches!(integrator, Integrator::Rk4 { .. })) {
            let horizon = [64, 64, 32, 32, 16, 8, 8, 5][order as usize - 1];
            let [coarse, fine] = [horizon, 2 * horizon].map(|horizon| errors(integrator, horizon, as_dae));
            let found = [0, 1].map(|k| (coarse[k] / fine[k]).abs().log2());
            assert!(
                found.iter().all(|found| (found - f64::from(order)).abs() < 0.6),
                "{integrator:?} {as_dae}: {found:?} {fine:?}"
            );
        }
    }
}

/// Robertson's reactor, whose fastest mode is some thousand times a stage's length, with a feed to choose.
fn reactor(integrator: Integrator, method: &str) -> NlpSolver {
    let model = Model::new(ModelSize { horizon: 40, variables: 4, ..ModelSize::default() }).unwrap();
    let [a, b, c, feed] = [0, 1, 2, 3].map(|j| model.variable(j).unwrap());
    let (slow, fast) = (0.04 * a - 1e4 * b * c, 3e7 * b * b);
    let dynamics = model.add_ode(integrator, &[feed - slow, slow - fast, fast], model.constant(1.0)).unwrap();
    model.add_running_cost(dynamics, (c - 0.3) * (c - 0.3) + 100.0 * feed * feed).unwrap();
    let mut solver = NlpSolver::new(&model, &settings(method)).unwrap();
    solver
        .set_bounds(ALL, Some(&[0.0; 4]), Some(&[INF, INF, INF, 0.05]))
        .and(solver.set_guess(ALL, &[0.9, 3e-5, 0.1, 0.0]))
        .unwrap();
    solver.set_scales(ALL, &[0.0, 3e-5, 0.0, 0.0]).and(solver.set_initial_state(&[1.0, 0.0, 0.0])).unwrap();
    solver
}

#[test]
fn collocation_controls_a_stiff_reactor_on_which_rk4_blows_up() {
    assert_ne!(reactor(Integrator::Rk4 { steps: 4 }, "").solve().status, Status::Solved);
    let x = solved(&mut reactor(Integrator::Radau { points: 3 }, "")).x;
    // Euler steps that are short enough follow the plan.
    let [mut a, mut b, mut c] = [1.0, 0.0, 0.0];
    for stage in x[..164].chunks(4) {
        assert_near(&[stage[0], 1e4 * stage[1], stage[2]], &[a, 1e4 * b, c], 5e-3);
        for _ in 0..20_000 {
            let (slow, fast) = (0.04 * a - 1e4 * b * c, 3e7 * b * b);
            (a, b, c) = (a + 5e-5 * (stage[3] - slow), b + 5e-5 * (slow - fast), c + 5e-5 * fast);
        }
    }
    assert!(x[3] > 1e-3);
}

#[test]
fn a_loop_with_collocation_stays_warm_and_does_not_allocate() {
    for method in METHODS {
        let mut solver =
            swing_up(&pendulum(30, Integrator::GaussLegendre { points: 2 }), &format!("{method} hessian=exact"));
        let cold = solved(&mut solver);
        assert_near(&cold.x[..93], &solved(&mut swing_up(&pendulum(30, Integrator::Rk4 { steps: 4 }), "")).x, 1e-4);
        let calls = heap_calls(|| {
            solver.shift();
            solver.set_initial_state(&cold.x[3..5]).unwrap();
            assert!(solver.solve().status == Status::Solved && solver.solution().iterations < cold.iterations);
        });
        assert_eq!(calls, 0);
    }
}

/// A two-stage rocket, as in `benches/peers/phases.py`: it burns, drops a part of its mass, and coasts to its highest
/// point. The coast has no input and no mass.
#[test]
fn two_phases_of_free_duration_with_a_jump_reach_the_optimum_of_ipopt() {
    for method in METHODS {
        let model = Model::with_stage_sizes(&[&[4; 20][..], &[3], &[2; 16]].concat(), 2, 0).unwrap();
        let [height, speed, mass, thrust] = [0, 1, 2, 3].map(|j| model.variable(j).unwrap());
        let ([burn, coast], rk4) = ([0, 1].map(|j| model.global(j).unwrap()), Integrator::Rk4 { steps: 1 });
        model.set_phase(0, 20).unwrap();
        let burning = model
            .add_ode(rk4, &[speed, (thrust - 0.2 * speed * speed) / mass - 1.0, -0.5 * thrust], burn / 20.0)
            .unwrap();
        model.add_running_cost(burning, 0.01 * thrust * thrust).unwrap();
        model.set_phase(20, 21).unwrap();
        model
            .add_term(
                Kind::Equality,
                Part::Interstage,
                &[model.next(0).unwrap() - height, model.next(1).unwrap() - speed - 0.1 / mass],
            )
            .unwrap();
        model.set_phase(21, 36).unwrap();
        assert!(
            model
                .add_term(Kind::Cost, Part::Every, &[mass])
                .unwrap_err()
                .to_string()
                .contains("variable 2 of stage 21")
        );
        model.add_ode(Integrator::Radau { points: 2 }, &[speed, -0.1 * speed * speed - 1.0], coast / 15.0).unwrap();
        model.add_term(Kind::Cost, Part::Terminal, &[-height]).unwrap();

        let mut solver = NlpSolver::new(&model, &settings(method)).unwrap();
        assert_eq!(solver.dimensions().variables, 20 * 4 + 3 + 16 * 2 + 2 + 15 * 2);
        solver
            .set_bounds(ALL, Some(&[-INF, -INF, 0.5, 0.0]), Some(&[INF, INF, INF, 3.0]))
            .and(solver.set_guess(ALL, &[0.2, 0.5, 0.8, 2.0]))
            .unwrap();
        solver
            .set_bounds(Variables::Globals, Some(&[0.05; 2]), Some(&[3.0; 2]))
            .and(solver.set_guess(Variables::Globals, &[0.5; 2]))
            .unwrap();
        solver.set_initial_state(&[0.0, 0.0, 1.0]).unwrap();
        assert_eq!(
            solver.set_guess(Variables::Stages(At::Stage(30)), &[0.0; 4]).unwrap_err().kind(),
            ErrorKind::Dimension
        );
        let solution = solved(&mut solver);
        let [top, durations] = [Variables::Stages(At::Stage(36)), Variables::Globals]
            .map(|which| &solution.x[solver.positions(which).unwrap()]);
        assert_near(
            &[solution.objective, durations[0], durations[1], top[1]],
            &[-0.81259522, 0.33333333, 1.16588264, 0.0],
            1e-5,
        );
    }
}

#[test]
fn callbacks_cover_a_phase() {
    let (by_parts, whole) = (pendulum_cost(20), pendulum(20, Integrator::ImplicitEuler));
    by_parts.set_phase(0, 7).unwrap();
    let signature = Signature { outputs: 2, ..Signature::default() };
    by_parts.add_callback(Kind::Equality, Part::Interstage, signature.clone(), Arc::new(EulerStep)).unwrap();
    by_parts.set_phase(7, 20).unwrap();
    let [angle, spin, torque] = [0, 1, 2].map(|j| by_parts.variable(j).unwrap());
    by_parts.add_ode(Integrator::ImplicitEuler, &[spin, torque - angle.sin()], by_parts.constant(0.1)).unwrap();
    assert_near(&solved(&mut swing_up(&by_parts, "eps_abs=1e-7")).x, &solved(&mut swing_up(&whole, "")).x, 1e-5);
    let uneven = Model::with_stage_sizes(&[3, 3, 2], 0, 0).unwrap();
    assert!(
        uneven
            .add_callback(Kind::Equality, Part::Interstage, signature, Arc::new(EulerStep))
            .unwrap_err()
            .to_string()
            .contains("stage 1")
    );
}

#[test]
fn bad_dynamics_are_refused_by_name() {
    let model = pendulum(5, Integrator::ImplicitEuler);
    let (x, rate, radau) = (model.variable(0).unwrap(), model.rate(0).unwrap(), Integrator::Radau { points: 2 });
    for (outcome, text) in [
        (model.add_ode(Integrator::Radau { points: 5 }, &[x], x), "points = 5"),
        (model.add_ode(Integrator::GaussLegendre { points: 0 }, &[x], x), "points = 0"),
        (model.add_ode(radau, &[rate], x), "rate of variable 0"),
        (model.add_ode(radau, &[x], rate), "only the residuals of a DAE"),
        (model.add_dae(Integrator::Rk4 { steps: 1 }, 1, &[rate], x), "implicit integrator"),
        (model.add_dae(radau, 2, &[rate], x), "a residual for each"),
        (model.add_dae(radau, 1, &[rate; 4], x), "variable 3"),
        (model.add_term(Kind::Cost, Part::Every, &[rate]), "only the residuals of a DAE"),
        (model.add_running_cost(0, x), "term 0 is not an ODE"),
        (model.set_phase(3, 6).map(|()| 0), "stage 3 to 6"),
        (Model::with_stage_sizes(&[2, 0], 0, 0).map(|_| 0), "stage 1 has no variable"),
    ] {
        assert!(outcome.as_ref().unwrap_err().to_string().contains(text), "{outcome:?}");
    }
    assert_eq!(swing_up(&model, "").dimensions().variables, 18);
}

/// A cost on the spin that grows with the second parameter.
struct Drag;

impl Callback for Drag {
    fn value(&self, at: Evaluation, out: &mut [f64]) -> bool {
        out[0] = at.parameters[1] * at.variables[1];
        true
    }

    fn jacobian(&self, at: Evaluation, out: &mut [f64]) -> bool {
        out.copy_from_slice(&[0.0, at.parameters[1], 0.0]);
        true
    }
}

/// A pendulum whose parameters enter its cost, its dynamics, a hard and a soft row, and a callback.
fn tunable(options: &str, parameters: &[f64], state: &[f64]) -> NlpSolver {
    let model = Model::new(ModelSize { horizon: 25, variables: 3, globals: 0, parameters: 2 }).unwrap();
    let ([angle, spin, torque], [target, weight]) =
        ([0, 1, 2].map(|j| model.variable(j).unwrap()), [0, 1].map(|j| model.parameter(j).unwrap()));
    model.add_term(Kind::Residual, Part::Every, &[(0.5 * (angle - target)).sinh(), weight * torque]).unwrap();
    model
        .add_ode(Integrator::Radau { points: 2 }, &[spin, torque - 2.0 * weight * angle.sin()], model.constant(0.15))
        .unwrap();
    let rows = model
        .add_term(Kind::Inequality, Part::Interstage, &[spin * spin - 1.5 * weight, angle - 0.8 * target])
        .unwrap();
    let signature = Signature { outputs: 1, has_jacobian: true, ..Signature::default() };
    model.add_callback(Kind::Residual, Part::Every, signature, Arc::new(Drag)).unwrap();
    let mut solver = NlpSolver::new(&model, &settings(&format!("eps_abs=1e-11 eps_rel=1e-12 {options}"))).unwrap();
    solver
        .set_bounds(ALL, Some(&[-INF, -INF, -1.2]), Some(&[INF, INF, 1.2]))
        .and(solver.set_penalties(rows, At::All, Some(&[0.0, 0.01]), Some(&[0.0, 1.0])))
        .unwrap();
    solver.set_all_parameters(parameters).and(solver.set_initial_state(state)).unwrap();
    solver
}

#[test]
fn sensitivities_match_finite_differences() {
    for (seed, method) in (0..12).zip(METHODS.into_iter().cycle()) {
        let mut rng = Rng(seed);
        let parameters: Vec<f64> =
            (0..26).flat_map(|_| [2.0 + 0.1 * rng.signed(), 0.4 + 0.02 * rng.signed()]).collect();
        let (state, of_parameters, of_state) =
            ([0.5 * rng.signed(), 0.3 * rng.signed()], rng.vector(52), rng.vector(2));
        let estimate = |of_parameters: &[f64], of_state: &[f64]| {
            let [ahead, behind] = [1e-5, -1e-5].map(|step| {
                let moved = |values: &[f64], change: &[f64]| {
                    values.iter().zip(change).map(|(v, d)| v + step * d).collect::<Vec<_>>()
                };
                solved(&mut tunable("", &moved(&parameters, of_parameters), &moved(&state, of_state))).x
            });
            ahead.iter().zip(behind).map(|(ahead, behind)| (ahead - behind) / 2e-5).collect::<Vec<_>>()
        };
        let mut solver = tunable(method, &parameters, &state);
        let (mut change, mut gain) = (solved(&mut solver).x, [0.0; 2]);
        solver.forward_derivative(Some(&of_parameters), Some(&of_state), &mut change).unwrap();
        assert_near(&change, &estimate(&of_parameters, &of_state), 1e-3);
        solver.feedback_gain(2, &mut gain).unwrap();
        assert_near(&gain, &[[1.0, 0.0], [0.0, 1.0]].map(|along| estimate(&[0.0; 52], &along)[2]), 1e-3);
    }
}

#[test]
fn the_gain_serves_between_real_time_iterations_and_needs_a_solution() {
    let (mut solver, mut gain) = (swing_up(&pendulum(30, Integrator::Rk4 { steps: 1 }), ""), [0.0; 2]);
    assert_eq!(solver.feedback_gain(2, &mut gain).unwrap_err().kind(), ErrorKind::InvalidState);
    solver.set_initial_state(&[2.9, 0.0]).unwrap();
    let torque = solved(&mut solver).x[2];
    solver.feedback_gain(2, &mut gain).unwrap();
    assert!(solver.feedback_gain(3, &mut []).unwrap_err().to_string().contains("not fixed"));
    solver.set_initial_state(&[2.901, 0.001]).unwrap();
    assert_eq!(solver.feedback_gain(2, &mut gain).unwrap_err().kind(), ErrorKind::InvalidState);
    assert_near(&[1e3 * (solved(&mut solver).x[2] - torque)], &[gain[0] + gain[1]], 1e-3);
    let mut later = [0.0; 2];
    assert_eq!(
        heap_calls(|| solver
            .prepare()
            .and_then(|()| solver.feedback().map(drop))
            .and_then(|()| solver.feedback_gain(2, &mut later))
            .unwrap()),
        0
    );
    assert_near(&later, &gain, 1e-3);
}

#[test]
fn too_many_steps_are_refused_before_they_are_built() {
    let model = pendulum_cost(5);
    let [angle, spin] = [0, 1].map(|i| model.variable(i).unwrap());
    let deep = (0..50_000).fold(angle, |inner, _| inner.sin() + spin);
    let refusal = model.add_ode(Integrator::Rk4 { steps: 100 }, &[spin, deep], model.constant(0.1)).unwrap_err();
    assert_eq!(refusal.kind(), ErrorKind::TooLarge);
    // A graph that has reached its limit would refuse this too.
    model.add_ode(Integrator::Rk4 { steps: 1 }, &[spin, -angle], model.constant(0.1)).unwrap();
}

/// Building these derivatives up to the limit would take minutes, as their first entries share their nodes.
#[test]
fn thousands_of_coupled_states_are_refused() {
    let states = 4000;
    for integrator in [Integrator::Rk4 { steps: 1 }, Integrator::ImplicitEuler, Integrator::Radau { points: 3 }] {
        let model = Model::new(ModelSize { horizon: 20, variables: states, globals: 0, parameters: 0 }).unwrap();
        let z: Vec<_> = (0..states).map(|i| model.variable(i).unwrap()).collect();
        let mean = z.iter().fold(model.constant(0.0), |sum, &z| sum + z) / states as f64;
        let rates: Vec<_> = z.iter().map(|&z| (mean - z).sin()).collect();
        model.add_ode(integrator, &rates, model.constant(0.1)).unwrap();
        let refusal = NlpSolver::new(&model, &settings("")).err().unwrap();
        assert_eq!(refusal.kind(), ErrorKind::TooLarge);
        assert!(refusal.to_string().contains("limit of 20000000 nodes"), "{refusal}");
    }
}
