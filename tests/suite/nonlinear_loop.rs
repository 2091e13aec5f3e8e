//! The nonlinear solver in a control loop: warm starts, real-time iteration, limits, and the heap.

use crate::allocation::heap_calls;
use crate::support::models::{METHODS, pendulum, solved, swing_up};
use crate::support::{assert_near, settings};
use stageqp::{At, Integrator, PrimalDual, Status};
use std::sync::{Arc, Mutex};

const RK4: Integrator = Integrator::Rk4 { steps: 1 };

#[test]
fn warm_starts_save_steps_and_a_reset_forgets_them() {
    for method in METHODS {
        let (model, options) = (pendulum(50, RK4), format!("{method} hessian=exact"));
        let [mut reused, mut fresh, mut given] = [0; 3].map(|_| swing_up(&model, &options));
        let first = solved(&mut reused);
        given
            .warm_start(PrimalDual { x: Some(&first.x), y: Some(&first.y), z: None, z_box: Some(&first.z_box) })
            .unwrap();
        let [warm, cold, guessed] = [&mut reused, &mut fresh, &mut given].map(|solver| {
            solver.set_parameters(At::All, &[3.01]).unwrap();
            solved(solver)
        });
        assert!(
            warm.iterations.max(guessed.iterations) < cold.iterations,
            "{method}: {} {}",
            warm.iterations,
            cold.iterations
        );
        assert_near(&warm.x, &cold.x, 1e-5);
        reused.reset();
        assert_eq!(solved(&mut reused).x, cold.x);
    }
}

#[test]
fn real_time_iterations_converge_and_control() {
    let model = pendulum(30, RK4);
    let (mut solver, optimum) = (swing_up(&model, "hessian=exact"), solved(&mut swing_up(&model, "")));
    for _ in 0..15 {
        solver.prepare().unwrap();
        assert_eq!(solver.feedback().unwrap().status, Status::StepTaken);
    }
    assert_near(&solver.solution().x, &optimum.x, 1e-5);

    let (mut solver, mut state) = (swing_up(&model, ""), [0.0, 0.0]);
    let calls = heap_calls(|| {
        for step in 0..150 {
            solver.prepare().unwrap();
            state[1] += if step == 60 { 0.5 } else { 0.0 };
            solver.set_initial_state(&state).unwrap();
            let plan = &solver.feedback().unwrap().x;
            assert_eq!(plan[..2], state);
            for _ in 0..100 {
                state = [state[0] + 1e-3 * state[1], state[1] + 1e-3 * (plan[2] - state[0].sin())];
            }
            solver.shift();
        }
    });
    assert!(calls == 0 && (state[0] - 3.0).abs() < 0.1 && state[1].abs() < 0.01, "{calls} {state:?}");
}

#[test]
fn solves_do_not_allocate() {
    for method in METHODS {
        let mut solver = swing_up(&pendulum(40, RK4), &format!("{method} hessian=exact verbose=1"));
        solver.set_log_callback(Some(Box::new(|_| {})));
        let calls = heap_calls(|| {
            for target in [3.0, -2.0, 1.0] {
                solver.set_parameters(At::All, &[target]).unwrap();
                assert_eq!(solver.solve().status, Status::Solved);
            }
        });
        assert_eq!(calls, 0, "{method}");
    }
}

#[test]
fn limits_and_the_callback_end_a_solve_that_can_go_on() {
    for method in METHODS {
        let mut solver = swing_up(&pendulum(40, RK4), &format!("{method} time_limit=0"));
        assert_eq!((solver.solve().status, solver.solution().iterations), (Status::TimeLimit, 0));
        solver.update_settings(&settings(&format!("{method} max_iter=2"))).unwrap();
        assert_eq!((solver.solve().status, solver.solution().iterations), (Status::IterationLimit, 2));

        let lines = Arc::new(Mutex::new(Vec::new()));
        let log = lines.clone();
        solver.update_settings(&settings(&format!("{method} verbose=1"))).unwrap();
        solver.set_log_callback(Some(Box::new(move |line| log.lock().unwrap().push(line.to_owned()))));
        solver.set_iteration_callback(Some(Box::new(|iteration| iteration.iterations < 1)));
        assert_eq!((solver.solve().status, solver.solution().iterations), (Status::Stopped, 1));
        assert!(lines.lock().unwrap()[3].starts_with("stopped after 1"));

        solver.set_iteration_callback(None);
        let solution = solved(&mut solver);
        assert!(solution.derivative_time > 0.0 && solution.linear_algebra_time > 0.0 && solution.other_time > 0.0);
    }
}

#[test]
fn the_method_can_change_on_a_live_handle() {
    let mut solver = swing_up(&pendulum(40, RK4), "");
    let reference = solved(&mut solver);
    for method in METHODS.into_iter().rev() {
        solver.update_settings(&settings(method)).unwrap();
        assert_near(&solved(&mut solver).x, &reference.x, 1e-5);
    }
}
