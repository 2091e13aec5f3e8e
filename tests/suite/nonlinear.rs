//! Nonlinear problems whose answers are known, by every method.

use crate::support::models::{ALL, EulerStep, METHODS, MOST_TORQUE, pendulum, small, solved, swing_up};
use crate::support::{INF, Rng, assert_near, norm, settings};
use stageqp::{
    At, ErrorKind, Expr, Integrator, Kind, Model, ModelSize, NlpSolution, NlpSolver, Part, PrimalDual, Status,
    Variables,
};

/// The optimality conditions of the swing-up by implicit Euler, from derivatives by hand.
pub fn assert_optimal(NlpSolution { x, y, z_box, .. }: &NlpSolution) {
    let mut gradient: Vec<f64> =
        x.chunks(3).flat_map(|z| [z[0] - 3.0, 0.25 * z[1], 0.25 * z[2]]).zip(z_box).map(|(g, z)| g + z).collect();
    for (k, y) in y.chunks(2).enumerate() {
        assert!(norm(&EulerStep::defects(&x[3 * k..])) < 2e-8);
        for ((row, col), slope) in EulerStep::JACOBIAN.into_iter().zip(EulerStep::slopes(&x[3 * k..])) {
            gradient[3 * k + col] += slope * y[row];
        }
    }
    assert!(norm(&gradient) < 1e-7 && norm(&x[..2]) < 1e-8);
    for j in 2..x.len() {
        let support = if j % 3 == 2 { MOST_TORQUE * z_box[j].abs() - z_box[j] * x[j] } else { z_box[j] };
        assert!(support.abs() < 1e-7 && (j % 3 != 2 || x[j].abs() <= MOST_TORQUE));
    }
}

#[test]
fn every_way_meets_the_optimality_conditions() {
    let model = pendulum(80, Integrator::ImplicitEuler);
    let reference = solved(&mut swing_up(&model, ""));
    for method in METHODS {
        for options in
            ["", "hessian=exact", "hessian=gauss_newton", "kkt=sparse", "kkt=dense", "simd=scalar", "threads=3"]
        {
            let solution = solved(&mut swing_up(&model, &format!("{method} {options}")));
            assert_optimal(&solution);
            assert_near(&solution.x, &reference.x, 1e-5);
        }
    }
}

#[test]
fn auto_gives_each_method_its_own_hessian() {
    let model = pendulum(30, Integrator::Rk4 { steps: 1 });
    let solution = solved(&mut swing_up(&model, ""));
    let after_two_steps = |solver: &mut NlpSolver, is_warm: bool| {
        solver.reset();
        if is_warm {
            let start = PrimalDual { x: Some(&solution.x[..]), y: Some(&solution.y), ..Default::default() };
            solver.warm_start(start).unwrap();
        }
        solver.set_initial_state(&[0.1, 0.0]).unwrap();
        solver.solve().x.clone()
    };
    let [mut auto, mut exact, mut gauss_newton] =
        ["auto", "exact", "gauss_newton"].map(|hessian| swing_up(&model, &format!("max_iter=2 hessian={hessian}")));
    for is_warm in [false, true, false, true] {
        let [ours, exact, gauss_newton] =
            [&mut auto, &mut exact, &mut gauss_newton].map(|solver| after_two_steps(solver, is_warm));
        let (same, other) = if is_warm { (gauss_newton, exact) } else { (exact, gauss_newton) };
        assert_near(&ours, &same, 1e-9);
        assert!(ours.iter().zip(&other).any(|(a, b)| (a - b).abs() > 1e-6));
    }
}

/// With AVX-512, stages of this size get a narrower instruction set than the functions were laid out for.
#[test]
fn stages_that_fill_wide_vectors_badly_agree_with_scalar_code() {
    let model = Model::new(ModelSize { horizon: 30, variables: 17, ..ModelSize::default() }).unwrap();
    let z: [Expr; 17] = std::array::from_fn(|j| model.variable(j).unwrap());
    let mixed = |i: usize| (0..17).fold(-z[i], |sum, j| sum + 0.2 * ((i * 17 + j * j) as f64).sin() * z[j].sin());
    model.add_term(Kind::Residual, Part::Every, &z).unwrap();
    model.add_ode(Integrator::Rk4 { steps: 1 }, &(0..12).map(mixed).collect::<Vec<_>>(), model.constant(0.1)).unwrap();
    for method in METHODS {
        let [auto, scalar] = ["auto", "scalar"].map(|simd| {
            let mut solver = NlpSolver::new(&model, &settings(&format!("{method} simd={simd}"))).unwrap();
            solver.set_initial_state(&[0.5; 12]).unwrap();
            solved(&mut solver).x
        });
        assert_near(&auto, &scalar, 1e-6);
    }
}

#[test]
fn poor_guesses_converge() {
    let model = pendulum(40, Integrator::ImplicitEuler);
    for (seed, method) in (0..45).zip(METHODS.into_iter().cycle()) {
        let (mut solver, mut rng) = (swing_up(&model, &format!("{method} hessian=exact")), Rng(seed));
        for stage in 0..=40 {
            solver.set_guess(Variables::Stages(At::Stage(stage)), &[0; 3].map(|_| 10.0 * rng.signed())).unwrap();
        }
        assert_optimal(&solved(&mut solver));
    }
}

#[test]
fn threads_give_the_same_bits_every_time() {
    let model = pendulum(3000, Integrator::Rk4 { steps: 1 });
    for method in METHODS {
        let [first, second, serial] =
            ["threads=4", "threads=4", ""].map(|threads| solved(&mut swing_up(&model, &format!("{method} {threads}"))));
        assert!(first.x == second.x);
        assert_near(&first.x, &serial.x, 1e-6);
    }
}

#[test]
fn a_free_final_time_is_that_of_bang_bang_control() {
    let model = Model::new(ModelSize { horizon: 20, variables: 3, globals: 1, parameters: 0 }).unwrap();
    let ([_, speed, force], time) = ([0, 1, 2].map(|j| model.variable(j).unwrap()), model.global(0).unwrap());
    model.add_ode(Integrator::Rk4 { steps: 1 }, &[speed, force], time / 20.0).unwrap();
    model.add_term(Kind::Cost, Part::Initial, &[time]).unwrap();
    for method in METHODS {
        let mut solver = NlpSolver::new(&model, &settings(method)).unwrap();
        solver.set_bounds(ALL, Some(&[-INF, -INF, -1.0]), Some(&[INF, INF, 1.0])).unwrap();
        solver.set_bounds(Variables::Stages(At::Stage(20)), Some(&[4.0, 0.0, 0.0]), Some(&[4.0, 0.0, 0.0])).unwrap();
        solver
            .set_bounds(Variables::Globals, Some(&[0.1]), None)
            .and(solver.set_guess(Variables::Globals, &[1.0]))
            .unwrap();
        solver.set_initial_state(&[0.0, 0.0]).unwrap();
        assert_near(&solved(&mut solver).x[63..], &[4.0], 1e-6);
    }
}

#[test]
fn each_stage_has_its_own_parameters_and_an_interstage_term_the_earlier_ones() {
    let model = Model::new(ModelSize { horizon: 3, variables: 1, globals: 0, parameters: 1 }).unwrap();
    let rise = model.next(0).unwrap() - model.variable(0).unwrap();
    model.add_term(Kind::Equality, Part::Interstage, &[rise - model.parameter(0).unwrap()]).unwrap();
    for method in METHODS {
        let mut solver = NlpSolver::new(&model, &settings(method)).unwrap();
        solver.set_initial_state(&[0.0]).and(solver.set_all_parameters(&[1.0, 2.0, 3.0, 99.0])).unwrap();
        assert_near(&solved(&mut solver).x, &[0.0, 1.0, 3.0, 6.0], 1e-7);
        solver.set_parameters(At::Stage(1), &[-1.0]).unwrap();
        assert_near(&solved(&mut solver).x, &[0.0, 1.0, 0.0, 3.0], 1e-7);
    }
}

#[test]
fn soft_inequalities_give_way_as_their_penalties_say() {
    for method in METHODS {
        let mut solver = small(method, [0.5], |[x]| vec![(Kind::Cost, -6.0 * x), (Kind::Inequality, x * x)]);
        solver.set_limits(1, At::All, None, Some(&[1.0])).unwrap();
        // The slope 6 equals 2x·(l1 + l2·(x² − 1)).
        for (l1, l2, x) in
            [(0.0, 0.0, 1.0), (1.0, 0.0, 3.0), (0.0, 0.5, 2.0), (0.75, 0.25, 2.0), (10.0, 0.0, 1.0), (0.0, 0.0, 1.0)]
        {
            solver.set_penalties(1, At::All, Some(&[l1]), Some(&[l2])).unwrap();
            let (solution, violation) = (solved(&mut solver), x * x - 1.0);
            let objective = -6.0 * x + violation * (l1 + 0.5 * l2 * violation);
            assert_near(
                &[solution.x[0], solution.objective, solver.multipliers(1, At::All).unwrap()[0]],
                &[x, objective, 3.0 / x],
                1e-6,
            );
        }
    }
}

#[test]
fn an_inconsistent_linearisation_is_no_obstacle() {
    for method in METHODS {
        let mut solver = small(method, [0.1], |[x]| vec![(Kind::Cost, x), (Kind::Equality, x * x - 4.0)]);
        solver.set_bounds(ALL, Some(&[0.0]), Some(&[3.0])).unwrap();
        assert_near(&solved(&mut solver).x, &[2.0], 1e-7);
        // The example of Wächter and Biegler, on which a line search without restoration fails.
        let mut solver = small(method, [-2.0, 3.0, 1.0], |[x, a, b]| {
            vec![(Kind::Cost, x), (Kind::Equality, x * x - a + 1.0), (Kind::Equality, x - b - 1.0)]
        });
        solver.set_bounds(ALL, Some(&[-INF, 0.0, 0.0]), None).unwrap();
        assert_near(&solved(&mut solver).x, &[1.0, 2.0, 0.0], 1e-6);
    }
}

#[test]
fn curved_constraints_do_not_spoil_the_last_steps() {
    // The example of Maratos: from a point on the circle, the full step raises the cost and the violation.
    for method in METHODS {
        let mut solver = small(method, [0.8, 0.6], |[x, y]| {
            vec![(Kind::Cost, 2.0 * (x * x + y * y - 1.0) - x), (Kind::Equality, x * x + y * y - 1.0)]
        });
        let solution = solved(&mut solver);
        assert_near(&solution.x, &[1.0, 0.0], 1e-7);
        assert!(solution.iterations <= 8, "{method}: {}", solution.iterations);
    }
}

#[test]
fn infeasible_and_unbounded_problems_are_never_solved() {
    for method in METHODS {
        let mut discs = small(method, [0.3, 1.0], |[x, y]| {
            vec![
                (Kind::Cost, y),
                (Kind::Inequality, x * x + y * y - 1.0),
                (Kind::Inequality, (x - 3.0) * (x - 3.0) + y * y - 1.0),
            ]
        });
        let solution = discs.solve().clone();
        assert_eq!(solution.status, Status::LocallyInfeasible, "{method}");
        assert_near(&[solution.x[0], solution.x[1], solution.primal_residual], &[1.5, 0.0, 1.25], 1e-3);
        discs.set_limits(2, At::All, None, Some(&[100.0])).unwrap();
        assert_near(&solved(&mut discs).x, &[0.0, -1.0], 1e-6);

        let mut out_of_reach = swing_up(&pendulum(10, Integrator::ImplicitEuler), method);
        out_of_reach.set_bounds(Variables::Stages(At::Stage(10)), Some(&[3.0, -INF, -1.0]), None).unwrap();
        assert_eq!(out_of_reach.solve().status, Status::LocallyInfeasible, "{method}");

        assert_ne!(small(method, [1.0], |[x]| vec![(Kind::Cost, x)]).solve().status, Status::Solved);
        let mut falling = small(method, [1.0], |[x]| vec![(Kind::Cost, -x * x)]);
        assert!(falling.solve().message.contains("unbounded"), "{method}: {:?}", falling.solution());
    }
}

#[test]
fn saturated_inputs_do_not_jam_the_barrier_method() {
    for (start, target, most_iterations) in [(0.0, 90.0, 60), (-90.0, 0.0, 60)] {
        let model = Model::new(ModelSize { horizon: 1000, variables: 3, ..ModelSize::default() }).unwrap();
        let [position, speed, force] = [0, 1, 2].map(|j| model.variable(j).unwrap());
        model.add_term(Kind::Residual, Part::Every, &[position - target, 0.1 * force]).unwrap();
        model.add_ode(Integrator::ImplicitEuler, &[speed, force], model.constant(0.03)).unwrap();
        let solutions = METHODS.map(|method| {
            let mut solver = NlpSolver::new(&model, &settings(method)).unwrap();
            solver.set_bounds(ALL, Some(&[-INF, -INF, -1.0]), Some(&[INF, INF, 1.0])).unwrap();
            solver.set_initial_state(&[start, 0.0]).unwrap();
            solved(&mut solver)
        });
        for solution in &solutions {
            assert!(solution.iterations <= most_iterations, "{} iterations", solution.iterations);
            assert!((solution.objective / solutions[0].objective - 1.0).abs() < 1e-6);
        }
    }
}

#[test]
fn very_short_steps_cost_the_barrier_method_no_iterations() {
    let horizon = 200_000;
    let model = Model::new(ModelSize { horizon, variables: 1, ..ModelSize::default() }).unwrap();
    let x = model.variable(0).unwrap();
    model.add_term(Kind::Residual, Part::Every, &[x - 1.0]).unwrap();
    model.add_ode(Integrator::ImplicitEuler, &[-x], model.constant(1.0 / horizon as f64)).unwrap();
    for method in &METHODS[1..] {
        let mut solver = NlpSolver::new(&model, &settings(&format!("{method} max_iter=6"))).unwrap();
        solver.set_initial_state(&[3.0]).unwrap();
        assert!((solved(&mut solver).x[horizon] - 3.0 / 1f64.exp()).abs() < 1e-4);
    }
}

#[test]
fn lifted_kkt_reports_the_violation_that_it_allows() {
    let mut solver =
        small("nlp_method=lifted relaxation=1e-3", [0.0], |[x]| vec![(Kind::Cost, x), (Kind::Equality, x - 1.0)]);
    let solution = solved(&mut solver);
    assert!(solution.primal_residual == 1.0 - solution.x[0] && (1e-7..=1e-3).contains(&solution.primal_residual));
}

#[test]
fn a_live_solver_takes_a_relaxation_and_drops_it() {
    let mut solver = small("nlp_method=lifted", [0.0], |[x]| vec![(Kind::Cost, x), (Kind::Equality, x - 1.0)]);
    for (relaxation, violations) in [(0.0, 0.0..=1e-7), (1e-3, 1e-7..=1e-3), (0.0, 0.0..=1e-7)] {
        solver.update_settings(&settings(&format!("nlp_method=lifted relaxation={relaxation}"))).unwrap();
        solver.reset();
        assert!(violations.contains(&(solved(&mut solver).x[0] - 1.0).abs()), "{relaxation}");
    }
}

#[test]
fn deep_expressions_need_little_stack() {
    let work = || {
        let mut solver = small("hessian=exact", [1.0], |[x]| {
            let chain = (0..100_000).fold(x, |value, _| value + 1e-5 * value.sin());
            vec![(Kind::Residual, chain - 1.0)]
        });
        let x = solved(&mut solver).x[0];
        assert_near(&[(0..100_000).fold(x, |value, _| value + 1e-5 * value.sin())], &[1.0], 1e-7);
    };
    std::thread::Builder::new().stack_size(256 << 10).spawn(work).unwrap().join().unwrap();
}

#[test]
fn bad_input_is_refused_and_changes_nothing() {
    let (model, other) = (pendulum(5, Integrator::ImplicitEuler), pendulum(5, Integrator::ImplicitEuler));
    let mut solver = swing_up(&model, "");
    let huge = ModelSize { horizon: usize::MAX, variables: 2, ..ModelSize::default() };
    for (outcome, kind, text) in [
        (Model::new(huge).map(drop), ErrorKind::TooLarge, "limit"),
        (model.variable(3).map(drop), ErrorKind::InvalidIndex, "variable 3"),
        (
            model.add_term(Kind::Cost, Part::Stage, &[model.next(0).unwrap()]).map(drop),
            ErrorKind::InvalidValue,
            "interstage",
        ),
        (
            model.add_term(Kind::Cost, Part::Stage, &[other.constant(1.0)]).map(drop),
            ErrorKind::InvalidValue,
            "another model",
        ),
        (solver.set_parameters(At::Stage(6), &[1.0]), ErrorKind::InvalidIndex, "stage 6"),
        (solver.set_parameters(At::All, &[f64::NAN]), ErrorKind::InvalidValue, "parameters[0]"),
        (solver.set_guess(ALL, &[1.0]), ErrorKind::Dimension, "guess"),
        (solver.set_initial_state(&[1.0; 4]), ErrorKind::Dimension, "state"),
        (solver.set_bounds(ALL, Some(&[-1.0, -1.0, 2.0]), None), ErrorKind::CrossedBounds, "stage 0"),
        (solver.set_limits(1, At::All, None, None), ErrorKind::InvalidValue, "term 1"),
        (solver.feedback().map(drop), ErrorKind::InvalidState, "prepare"),
        (swing_up(&model, "nlp_method=hykkt").prepare(), ErrorKind::InvalidState, "sqp"),
    ] {
        let error = outcome.unwrap_err();
        assert!(error.kind() == kind && error.to_string().contains(text), "{error:?}");
    }
    assert_eq!(solved(&mut solver).x, solved(&mut swing_up(&model, "")).x);
}
