//! The optimal-control form against its explicit QP: every method, changes of input, and soft limits by side.

use crate::allocation::heap_calls;
use crate::support::control::Ocp;
use crate::support::families::masses;
use crate::support::{Rng, assert_near, assert_same_bits, settings};
use stageqp::{Algorithm, At, ErrorKind, OcpSize, Order, PrimalDual, Solution, Solver, Stages, Status};

const EVERY_WAY: [&str; 6] =
    ["", "algorithm=active_set", "algorithm=active_set simd=scalar", "algorithm=ipm", "algorithm=alm", "kkt=sparse"];

#[track_caller]
fn assert_solves(ocp: &Ocp, solver: &mut Solver, case: &str) {
    let ((qp, constant), len) = (ocp.explicit(), ocp.trajectory_len());
    let (reference, solution) = (qp.solved("kkt=sparse eps_abs=1e-10 eps_rel=1e-11"), solver.solve());
    assert_eq!(solution.status, Status::Solved, "{case}");
    assert_near(&solution.x[..len], &reference.x[..len], 1e-4);
    assert_near(&[solution.objective], &[reference.objective + constant], 1e-6);
}

/// Runs a few steps of the closed loop, with a new reference in the middle. Returns those the active-set method solved.
fn follow(mut ocp: Ocp, rng: &mut Rng, options: &str) -> usize {
    let (mut solver, mut by_active_set) = (ocp.solver(options), 0);
    for step in 0..5 {
        assert_solves(&ocp, &mut solver, &format!("{options}, step {step}"));
        by_active_set += usize::from(solver.solution().algorithm == Algorithm::ActiveSet);
        let input = solver.block("u", 0).unwrap().to_vec();
        ocp.x0 = ocp.step(&ocp.x0, &input).iter().map(|x| x + 0.02 * rng.signed()).collect();
        solver.shift().unwrap();
        solver.set_block("x0", At::All, &ocp.x0).unwrap();
        if let Some((.., previous)) = &mut ocp.changes {
            solver.set_block("u_prev", At::All, &input).unwrap();
            *previous = input;
        }
        if step == 2 {
            ocp.x_ref = rng.vector(ocp.size.states);
            solver.set_block("x_ref", At::All, &ocp.x_ref).unwrap();
        }
    }
    by_active_set
}

#[test]
fn soft_limits_with_penalties_by_side_match_slack_variables() {
    for seed in 0..90 {
        let (mut rng, way) = (Rng(seed), EVERY_WAY[seed as usize % 6]);
        let mut ocp = Ocp::draw(&mut rng);
        ocp.u.penalties[rng.below(2)] = (rng.range(0.0, 1.0), 1.0);
        let by_active_set = follow(ocp, &mut rng, way);
        assert!(by_active_set == 5 || !way.contains("active_set"), "seed {seed}");
    }
}

#[test]
fn the_kernels_of_every_shape_of_stage_solve() {
    for (states, inputs) in (1..=17).flat_map(|states| (1..=5).map(move |inputs| (states, inputs))) {
        let mut rng = Rng((8 * states + inputs) as u64);
        let mut ocp = Ocp::draw_of_size(&mut rng, (states, inputs, (states + inputs) % 2 * inputs));
        ocp.size.horizon = 1 + rng.below(6);
        assert_eq!(follow(ocp, &mut rng, "algorithm=active_set"), 5, "{states} states, {inputs} inputs");
    }
}

#[test]
fn blocks_set_stage_by_stage_give_the_bits_of_those_set_at_once() {
    for seed in 0..40 {
        let mut rng = Rng(seed);
        let ocp = Ocp::draw(&mut rng);
        let [mut at_once, mut by_stages] = [(); 2].map(|()| ocp.solver("warm_start=0"));
        for name in ["A", "B", "C", "D", "offset", "r", "u_bounds", "x_l", "h_u", "offset"] {
            let Ok((rows, cols)) = at_once.block_shape(name, At::All) else { continue };
            let mut values = rng.vector(rows * cols);
            for (i, value) in values.iter_mut().enumerate() {
                let is_lower = name == "x_l" || (name == "u_bounds" && 2 * i < rows);
                let reach = if rng.chance(0.3) { 1e20 } else { 2.0 + *value };
                *value = match name {
                    "u_bounds" | "x_l" | "h_u" if is_lower => -reach,
                    "u_bounds" | "h_u" => reach,
                    _ => 0.3 * *value,
                };
            }
            at_once.set_block(name, At::All, &values).unwrap();
            let mut spoilt = values.clone();
            spoilt[rng.below(values.len())] = f64::NAN;
            for stage in (0..ocp.size.horizon).map(|stage| stage + usize::from(name == "x_l")) {
                by_stages.set_block(name, At::Stage(stage), &values).unwrap();
                assert_eq!(
                    by_stages.set_block(name, At::Stage(stage), &spoilt).unwrap_err().kind(),
                    ErrorKind::InvalidValue
                );
            }
            assert_same_bits(by_stages.solve(), at_once.solve());
            let mut text = Vec::new();
            by_stages.write_qps(&mut text).unwrap();
            let fresh = Solver::from_qps(&text, &settings("kkt=sparse")).unwrap().solve().objective;
            assert_near(&[at_once.solution().objective], &[fresh], 1e-5);
        }
    }
}

#[test]
fn changes_of_input_match_coupled_inputs() {
    for seed in 100..190 {
        let mut rng = Rng(seed);
        let mut ocp = Ocp::draw(&mut rng);
        ocp.limit_changes(&mut rng);
        if rng.chance(0.3) {
            ocp.changes.iter_mut().for_each(|(_, limits, _)| limits.soften(&mut rng));
        }
        follow(ocp, &mut rng, EVERY_WAY[seed as usize % 6]);
    }
}

#[test]
fn changes_of_input_must_be_announced_before_the_setup() {
    let ocp = Ocp::draw(&mut Rng(1));
    let error = ocp.solver("").set_block("u_prev", At::All, &vec![0.0; ocp.size.inputs]).unwrap_err();
    assert!(error.kind() == ErrorKind::InvalidState && error.to_string().contains("before the setup"));
}

#[test]
fn hard_limits_give_a_solution_or_a_proof() {
    let mut infeasible = 0;
    for seed in 0..120 {
        let mut ocp = Ocp::draw(&mut Rng(seed));
        ocp.x.penalties = [(0.0, 0.0); 2];
        let mut solver = ocp.solver(EVERY_WAY[seed as usize % 2]);
        if ocp.explicit().0.solve("kkt=sparse").status == Status::PrimalInfeasible {
            assert_eq!(solver.solve().status, Status::PrimalInfeasible, "seed {seed}");
            infeasible += 1;
        } else {
            assert_solves(&ocp, &mut solver, &format!("seed {seed}"));
        }
    }
    assert!((10..110).contains(&infeasible));
}

#[test]
fn changes_of_input_and_penalties_by_side_survive_a_file() {
    for seed in 0..20 {
        let (mut ocp, mut text, mut again) = (Ocp::draw(&mut Rng(seed)), Vec::new(), Vec::new());
        ocp.limit_changes(&mut Rng(seed));
        ocp.solver("").write_qps(&mut text).unwrap();
        let mut read = Solver::from_qps(&text, &settings("")).unwrap();
        read.write_qps(&mut again).unwrap();
        assert!(text == again);
        assert_solves(&ocp, &mut read, "from the file");
    }
}

#[test]
fn the_active_set_method_takes_proximal_steps_where_inputs_have_no_cost() {
    for seed in 0..20 {
        let mut qp = masses(2 + seed as usize % 3, 8, seed);
        // The inputs have the least weight. For every other seed the whole cost is linear.
        let least = qp.p.iter().map(|entry| entry.2).fold(f64::INFINITY, f64::min);
        qp.c = Rng(seed).vector(qp.c.len());
        qp.p.iter_mut().filter(|entry| seed % 2 == 0 || entry.2 == least).for_each(|entry| entry.2 = 0.0);
        let mut solver = qp.solver("algorithm=active_set warm_start=0");
        for _ in 0..2 {
            let solution = solver.solve();
            qp.assert_solved(solution);
            assert_eq!(
                (solution.algorithm, solution.backend),
                (Algorithm::ActiveSet, stageqp::Backend::Multistage),
                "{seed}"
            );
            assert_same_bits(solution, &qp.solve("algorithm=active_set"));
            qp.c.iter_mut().for_each(|slope| *slope *= -2.0);
            qp.update(&mut solver);
        }
    }
}

#[test]
fn the_active_set_method_finds_the_stages_of_a_sparse_problem() {
    for seed in 0..20 {
        let qp = masses(2 + seed as usize % 5, 12, seed);
        let solution = qp.solved("algorithm=active_set");
        assert_eq!((solution.algorithm, solution.backend), (Algorithm::ActiveSet, stageqp::Backend::Multistage));
    }
}

#[test]
fn new_matrices_give_a_fresh_solvers_bits_without_allocating() {
    for seed in 0..40 {
        let (mut ocp, options) = (Ocp::draw(&mut Rng(seed)), "warm_start=0");
        ocp.limit_changes(&mut Rng(seed));
        let (mut solver, nx) = (ocp.solver(options), ocp.size.states);
        ocp.dynamics.iter_mut().for_each(|row| row[nx..].iter_mut().for_each(|entry| *entry *= 1.25));
        let b: Vec<f64> = ocp.dynamics.iter().flat_map(|row| row[nx..].to_vec()).collect();
        let calls = heap_calls(|| {
            solver.solve();
            solver.set_block("B", At::All, &b).unwrap();
            solver.solve();
        });
        assert_eq!(calls, 0, "seed {seed}");
        assert_same_bits(solver.solution(), ocp.solver(options).solve());
    }
}

#[test]
fn after_a_reset_neither_the_bits_nor_the_work_depend_on_earlier_solves() {
    for seed in 0..30 {
        let ocp = Ocp::draw(&mut Rng(seed));
        let nx = ocp.size.states;
        let b: Vec<f64> = ocp.dynamics.iter().flat_map(|row| row[nx..].iter().map(|entry| 1.25 * entry)).collect();
        let guess = ocp.solver("").solve().clone();
        // New matrices leave every column to the cache, which the earlier states then fill differently.
        let [one, other] = [1, 2].map(|history| {
            let mut solver = ocp.solver("algorithm=active_set");
            solver.set_block("B", At::All, &b).unwrap();
            solver.set_block("x0", At::All, &Rng(history).vector(nx)).unwrap();
            solver.solve();
            solver.set_block("x0", At::All, &ocp.x0).unwrap();
            solver.reset();
            let z_box = (seed % 2 == 0).then_some(&guess.z_box[..]);
            solver.warm_start(PrimalDual { z_box, ..PrimalDual::default() }).unwrap();
            solver.solve().clone()
        });
        assert_same_bits(&one, &other);
        assert_eq!(one.work, other.work, "seed {seed}");
    }
}

/// The least `∫x² + u²` with `x' = u` and `x(0) = 1` over one second is `tanh 1`.
#[test]
fn the_augmented_lagrangian_method_needs_few_steps_on_a_finely_cut_horizon() {
    for (horizon, most) in [(4_000, 8), (100_000, 30)] {
        let (dt, size) = (1.0 / horizon as f64, OcpSize { horizon, states: 1, inputs: 1, ..OcpSize::default() });
        let mut stages = Stages::ocp(size, Order::RowMajor).unwrap();
        for (name, value) in [("A", 1.0), ("B", dt), ("Q", 2.0), ("R", 2.0), ("x0", 1.0)] {
            stages.set_block(name, At::All, &[value]).unwrap();
        }
        let mut solver = Solver::from_stages(&stages, &settings("algorithm=alm")).unwrap();
        let Solution { status, iterations, objective, .. } = *solver.solve();
        assert!(status == Status::Solved && iterations <= most, "{horizon} stages: {status:?} after {iterations}");
        assert_near(&[dt * objective], &[1f64.tanh()], 1e-3);
    }
}
