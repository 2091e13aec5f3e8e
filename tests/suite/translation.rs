//! Optimal-control problems in the guise of general QPs: rows for the dynamics and the bounds, and slack variables.

use crate::allocation::heap_calls;
use crate::support::control::Ocp;
use crate::support::families::by_rows;
use crate::support::{INF, Qp, Rng, assert_near, times};
use stageqp::{Algorithm, Data, Parameters, PrimalDual, Solver, Status};

fn draw(rng: &mut Rng) -> Ocp {
    let mut ocp = Ocp::draw(rng);
    ocp.size.horizon += 3;
    ocp
}

/// With all states before all inputs, or after them, or stage by stage.
fn disguised(ocp: &Ocp, order: u64) -> Qp {
    let (qp, nx, nu, horizon) = (ocp.explicit().0, ocp.size.states, ocp.size.inputs, ocp.size.horizon);
    let (first_state, first_input) = if order == 0 { (0, (horizon + 1) * nx) } else { (horizon * nu, 0) };
    let place = |j: usize| match (j / (nx + nu), j % (nx + nu)) {
        _ if order == 2 || j >= ocp.trajectory_len() => j,
        (stage, i) if i < nx => first_state + stage * nx + i,
        (stage, i) => first_input + stage * nu + i - nx,
    };
    by_rows(&qp.reordered(&(0..qp.c.len()).map(place).collect::<Vec<_>>()))
}

/// Checks the answer on the user's own rows, and says whether the translation gave it.
#[track_caller]
fn solve(qp: &Qp, solver: &mut Solver) -> bool {
    qp.update(solver);
    let solution = solver.solve();
    qp.assert_solved(solution);
    assert_near(&[solution.objective], &[qp.objective(&solution.x)], 1e-7);
    solution.algorithm == Algorithm::ActiveSet && solution.backend == stageqp::Backend::Multistage
}

#[test]
fn any_order_of_the_variables_gets_the_active_set_method() {
    for seed in 0..60 {
        let (mut rng, order) = (Rng(seed), seed % 3);
        let mut ocp = draw(&mut rng);
        let mut solver = disguised(&ocp, order).solver("algorithm=active_set");
        for _ in 0..3 {
            assert!(solve(&disguised(&ocp, order), &mut solver), "{seed}");
            (ocp.x0, ocp.x_ref) = (rng.vector(ocp.size.states), rng.vector(ocp.size.states));
            ocp.dynamics[0][0] *= 0.9;
            ocp.weights[0] *= 1.5;
        }
    }
}

#[test]
fn any_row_may_stop_being_an_equality_and_become_one_again() {
    for seed in 0..40 {
        let mut rng = Rng(seed);
        let ocp = draw(&mut rng);
        let (qp, row) = (disguised(&ocp, 0), rng.below(4 * ocp.size.states));
        let mut relaxed = qp.clone();
        (relaxed.h_l[row], relaxed.h_u[row]) = (qp.h_l[row] - 0.3, if seed % 4 < 2 { INF } else { qp.h_u[row] + 0.1 });
        let mut solver = if seed % 2 == 0 { &qp } else { &relaxed }.solver("verbose=1");
        // The user's problem has no equalities of its own, so the log tells the translation by its size.
        let (sender, log) = std::sync::mpsc::channel();
        solver.set_log_callback(Some(Box::new(move |line| sender.send(line.contains(", p = 0,")).unwrap())));
        let mut fixed_input = qp.clone();
        let bound = qp.h_l.len() - qp.c.len() + (ocp.size.horizon + 1) * ocp.size.states;
        (fixed_input.h_l[bound], fixed_input.h_u[bound]) = (0.1, 0.1);
        let translated = [&relaxed, &qp, &fixed_input, &relaxed, &qp].map(|qp| {
            solve(qp, &mut solver);
            log.try_iter().filter(|&is_as_given| is_as_given).count() == 0
        });
        assert_eq!(translated, [false, true, true, false, true], "{seed}");
    }
}

/// A cart of two states over six steps, with the states first, and then room for a slack at each step.
fn cart(limit: impl Fn(&mut Qp, usize, usize, usize)) -> Qp {
    let mut qp = Qp::free(26);
    qp.p = (0..26).map(|j| (j, j, if j < 20 { 1.0 } else { 30.0 })).collect();
    qp.equality([(0, -1.0)], -2.0);
    qp.equality([(1, 2.0)], 1.0);
    for k in 0..6 {
        qp.equality([(2 * k, 1.0), (2 * k + 1, 0.5), (2 * k + 2, -1.0)], 0.0);
        qp.equality([(2 * k + 1, -1.0), (2 * k + 3, 1.0), (14 + k, -1.0)], 0.1);
        limit(&mut qp, 2 * k + 3, 14 + k, 20 + k);
    }
    by_rows(&qp)
}

#[test]
fn each_way_of_writing_a_slack_is_solved() {
    type Limit = fn(&mut Qp, usize, usize, usize);
    let ways: [(bool, Limit); 8] = [
        (true, |qp, x, _, s| qp.inequality([(x, -2.0), (s, 3.0)], -0.3, 0.4)),
        (true, |qp, x, _, s| {
            qp.inequality([(x, 1.0), (s, 1.0)], -0.2, INF);
            qp.inequality([(x, 1.0), (s, -1.0)], -INF, 0.1);
        }),
        (true, |qp, x, u, s| {
            (qp.x_l[s], qp.c[s]) = (0.0, 0.5);
            qp.inequality([(x - 2, 1.0), (u, 0.5), (s, 1.0)], -0.2, INF);
            qp.inequality([(x - 2, -1.0), (u, -0.5), (s, 2.0)], -0.05, INF);
        }),
        (true, |qp, x, _, s| {
            (qp.x_l[s], qp.c[s]) = (0.0, 0.5);
            qp.inequality([(x, 1.0), (s, 1.0)], -0.2, -0.1);
        }),
        // A hard limit behind the soft one, a bounded slack, a slack that pays, and limits that overlap.
        (false, |qp, x, _, s| {
            qp.x_l[x] = -0.25;
            qp.inequality([(x, 1.0), (s, 1.0)], -0.2, INF);
        }),
        (false, |qp, x, _, s| {
            (qp.x_l[s], qp.x_u[s]) = (0.0, 0.01);
            qp.inequality([(x, 1.0), (s, 1.0)], -0.2, INF);
        }),
        (false, |qp, x, _, s| {
            (qp.x_l[s], qp.c[s]) = (0.0, -1.0);
            qp.inequality([(x, 1.0), (s, 1.0)], -0.2, INF);
        }),
        (false, |qp, x, _, s| {
            qp.inequality([(x, 1.0), (s, 1.0)], 0.2, INF);
            qp.inequality([(x, 1.0), (s, -1.0)], -INF, -0.2);
        }),
    ];
    for (way, (is_translated, limit)) in ways.into_iter().enumerate() {
        let qp = cart(limit);
        assert_eq!(solve(&qp, &mut qp.solver("algorithm=active_set")), is_translated, "{way}");
        assert_near(&qp.solved("algorithm=ipm").x, &qp.solved("kkt=sparse").x, 1e-5);
    }
}

#[test]
fn infeasibility_is_proved_on_the_users_rows() {
    let conflicting = cart(|qp, x, u, _| (qp.x_u[x], qp.x_l[u]) = (-1.0, 0.0));
    let starting_outside = cart(|qp, _, _, _| qp.x_u[0] = 1.999);
    for qp in [conflicting, starting_outside] {
        let solution = qp.solve("");
        assert!(solution.status == Status::PrimalInfeasible && qp.proves_infeasible(&solution));
    }
}

#[test]
fn sensitivities_and_soft_rows_work_as_for_any_problem() {
    let qp = cart(|qp, _, u, _| qp.x_l[u] = -0.7);
    let change: Vec<f64> = (0..qp.h_l.len()).map(|row| f64::from(row < 2)).collect();
    let [translated, plain] = ["", "kkt=sparse"].map(|options| {
        let (mut solver, mut moved) = (qp.solver(options), vec![0.0; qp.c.len()]);
        solver.solve();
        let change = Parameters { h_l: Some(&change[..]), h_u: Some(&change), ..Parameters::default() };
        solver.forward_derivative(change, PrimalDual { x: Some(&mut moved[..]), ..PrimalDual::default() }).unwrap();
        crate::support::soften(&mut solver, 0.0, 5.0);
        [moved, solver.solve().x.clone()].concat()
    });
    assert_near(&translated, &plain, 1e-5);
}

#[test]
fn a_loop_stays_warm_without_a_shift_and_does_not_allocate() {
    for seed in 0..10 {
        let mut ocp = draw(&mut Rng(seed));
        let (mut qp, mut staged, nx) = (disguised(&ocp, 0), ocp.solver(""), ocp.size.states);
        let (mut solver, mut iterations) = (qp.solver(""), [0; 2]);
        for step in 0..15 {
            qp.h_l[..nx].copy_from_slice(&ocp.x0);
            qp.h_u[..nx].copy_from_slice(&ocp.x0);
            let data = Data { h_l: Some(&qp.h_l), h_u: Some(&qp.h_u), ..Data::default() };
            let calls = heap_calls(|| {
                (step % 5 == 4).then(|| solver.shift().unwrap());
                solver.update(&data).unwrap();
                iterations[0] += solver.solve().iterations;
            });
            assert_eq!(calls, 0);
            qp.assert_solved(solver.solution());
            staged.set_block("x0", stageqp::At::All, &ocp.x0).and(staged.shift()).unwrap();
            iterations[1] += staged.solve().iterations;
            ocp.x0 = staged.block("x", 1).unwrap().to_vec();
        }
        assert!(iterations[0] <= 2 * iterations[1] + 5, "{seed}: {iterations:?}");
    }
}

#[test]
fn a_limit_leaves_a_plan_on_the_users_rows_and_the_next_solves_go_on() {
    for seed in 0..400 {
        let ocp = draw(&mut Rng(seed));
        let qp = disguised(&ocp, seed % 3);
        let mut solver = qp.solver(["max_iter=1", "max_iter=2 algorithm=ipm"][seed as usize % 2]);
        let rows = times(&qp.g, &solver.solve().x, qp.h_l.len());
        // The limits on states and rows have slacks, so a plan meets every row.
        let nearest: Vec<f64> = (0..rows.len()).map(|i| rows[i].clamp(qp.h_l[i], qp.h_u[i])).collect();
        assert_near(&rows, &nearest, 1e-12);
        assert!((0..100).any(|_| solver.solve().status == Status::Solved), "{seed}");
        qp.assert_solved(solver.solution());
    }
}

#[test]
fn one_step_and_a_state_that_nothing_moves_are_recognised() {
    for horizon in [1, 5] {
        let mut qp = Qp::free(3 * horizon + 2);
        qp.p = (0..qp.c.len()).map(|j| (j, j, 1.0)).collect();
        qp.equality([(0, 1.0)], 2.0);
        qp.equality([(1, 1.0)], 1.0);
        for first in (0..horizon).map(|stage| 3 * stage) {
            qp.equality([(first, 1.0), (first + 1, 0.1), (first + 2, 0.5), (first + 3, -1.0)], 0.0);
            qp.equality([(first + 4, 1.0)], 0.3);
            qp.x_l[first + 2] = -0.5;
        }
        let solution = qp.solved("algorithm=active_set");
        assert_eq!((solution.algorithm, solution.backend), (Algorithm::ActiveSet, stageqp::Backend::Multistage));
    }
}
