//! Ordinary QPs that are hard on the arithmetic or on the rule for "solved" get the right answer.

use crate::qps::{parse_written, written};
use crate::support::control::integrators;
use crate::support::{INF, Qp, Rng, assert_near, settings, soften};
use stageqp::{At, Data, OcpSize, Order, Solver, Stages, Status};

const METHODS: [&str; 3] = ["", "algorithm=ipm", "algorithm=alm"];

fn plant(horizon: usize, states: usize, blocks: &[(&str, &[f64])]) -> Stages {
    let mut stages =
        Stages::ocp(OcpSize { horizon, states, inputs: 1, ..OcpSize::default() }, Order::RowMajor).unwrap();
    for (name, values) in blocks {
        stages.set_block(name, At::All, values).unwrap();
    }
    stages
}

fn solver(stages: &Stages, options: &str) -> Solver {
    Solver::from_stages(stages, &settings(options)).unwrap()
}

#[test]
fn a_huge_state_that_decays_ends_on_its_dynamics() {
    let blocks: [(&str, &[f64]); 5] = [
        ("A", &[0.2, 0.0, 0.0, 0.8]),
        ("B", &[1.0, 0.5]),
        ("Q", &[0.0, 0.0, 0.0, 2.0]),
        ("R", &[1.0]),
        ("x0", &[7.7e10, 1.0]),
    ];
    for method in METHODS {
        let mut solver = solver(&plant(30, 2, &blocks), method);
        assert_eq!(solver.solve().status, Status::Solved);
        for v in solver.solution().x.windows(4).step_by(3) {
            assert!((v[3] - 0.2 * v[0] - v[2]).abs() <= 1.1e-8 + 1e-14 * v[0].abs(), "{method}: {v:?}");
        }
    }
}

#[test]
fn a_solve_after_a_deadline_reports_the_cost_of_a_far_reference() {
    let mut stages = integrators(&[4e6 + 0.5, 0.0], 0.1, 15);
    stages.set_block("x_ref", At::All, &[4e6, 0.0]).unwrap();
    let near = solver(&integrators(&[0.5, 0.0], 0.1, 15), "").solve().objective;
    for (method, work) in METHODS.into_iter().flat_map(|method| [1e2, 3e3, 2e4].map(|work| (method, work))) {
        let mut solver = solver(&stages, &format!("{method} max_work={work:e}"));
        solver.solve();
        solver.update_settings(&settings(method)).unwrap();
        assert_near(&[solver.solve().objective], &[near], 1e-7);
    }
}

#[test]
fn a_quadratic_penalty_is_met_to_the_tolerance_from_a_warm_start() {
    let qp = Qp { p: vec![(0, 0, 1.0)], x_l: vec![1.0], ..Qp::free(1) };
    for method in METHODS {
        let mut solver = qp.solver(method);
        soften(&mut solver, 0.0, 3.0);
        for limit in [1.0, 1.0 + 1e-5, 1.0 - 1e-4, 1e-5, 0.0, -1e-5] {
            solver.update(&Data { x_l: Some(&[limit]), ..Data::default() }).unwrap();
            assert_eq!(solver.solve().status, Status::Solved);
            assert_near(&solver.solution().x, &[0.75 * limit.max(0.0)], 5e-8);
        }
    }
}

#[test]
fn a_box_narrower_than_the_tolerance_has_its_optimum_on_a_bound() {
    for (width, method) in [1e-9, 1e-12, 1e-15].into_iter().zip(METHODS) {
        let qp = Qp { c: vec![-1.0 / width], x_l: vec![width], x_u: vec![2.0 * width], ..Qp::free(1) };
        assert_near(&[qp.solved(method).objective], &[-2.0], 1e-7);
    }
}

/// The proof's multipliers die away along the horizon, and each stage's have to cancel on the input.
#[test]
fn a_corridor_that_no_input_can_keep_is_proved_infeasible() {
    let mut proved = 0;
    for seed in 0..36 {
        let (mut rng, states, horizon) = (Rng(seed), 3 + seed as usize % 2, [20, 50, 120][seed as usize % 3]);
        let mut stages = integrators(&rng.vector(states), [0.05, 0.2][rng.below(2)], horizon);
        let corridor = |sign: f64| (0..states).map(move |i| sign * if i == 0 { 0.2 } else { INF });
        stages.set_block("x_bounds", At::All, &corridor(-1.0).chain(corridor(1.0)).collect::<Vec<_>>()).unwrap();
        stages.set_block("x_bounds", At::Stage(horizon), &vec![0.0; 2 * states]).unwrap();
        let mut solver = solver(&stages, "");
        let (qp, solution) = (parse_written(&written(&solver)), solver.solve());
        if solution.status != Status::Solved {
            assert!(solution.status == Status::PrimalInfeasible && qp.proves_infeasible(solution), "seed {seed}");
            proved += 1;
        }
    }
    assert!(proved > 10, "{proved}");
}

#[test]
fn heating_costs_the_same_in_joules_and_kelvins() {
    let cost = |start: f64, kwh: f64, zero: f64| {
        let blocks: [(&str, &[f64]); 7] = [
            ("A", &[0.98]),
            ("B", &[0.1 / kwh]),
            ("offset", &[0.02 * zero]),
            ("x0", &[zero + start]),
            ("u_bounds", &[0.0, 6.0 * kwh]),
            ("x_bounds", &[zero + 20.0, zero + 24.0]),
            ("x_l1", &[1e4]),
        ];
        let mut stages = plant(80, 1, &blocks);
        (0..80).for_each(|k| drop(stages.set_block("r", At::Stage(k), &[(0.1 + 0.05 * (0.1 * k as f64).cos()) / kwh])));
        let solution = solver(&stages, "").solve().clone();
        assert_eq!(solution.status, Status::Solved);
        solution.objective
    };
    for start in [12.0, 18.0, 21.0, 30.0] {
        assert_near(&[cost(start, 3.6e6, 273.15)], &[cost(start, 1.0, 0.0)], 1e-7);
    }
}

/// One polynomial from rest to rest. The least integral of its squared jerk is `720·distance²/seconds⁵`.
#[test]
fn a_polynomial_of_least_jerk_is_found_for_any_duration() {
    let falling = |i: usize, order: usize| (0..order).map(|k| i.saturating_sub(k) as f64).product::<f64>();
    for (degree, seconds) in
        [7, 9, 11].into_iter().flat_map(|degree| [0.01f64, 1.0, 150.0, 1000.0].map(|t| (degree, t)))
    {
        let mut qp = Qp::free(degree + 1);
        for (i, j) in (3..=degree).flat_map(|j| (3..=j).map(move |i| (i, j))) {
            let power = (i + j - 5) as i32;
            qp.p.push((i, j, 2.0 * falling(i, 3) * falling(j, 3) * seconds.powi(power) / f64::from(power)));
        }
        for order in 0..3 {
            let at_end = (order..=degree).map(|i| (i, falling(i, order) * seconds.powi((i - order) as i32)));
            qp.equality([(order, 1.0)], 0.0);
            qp.equality(at_end, if order == 0 { 400.0 } else { 0.0 });
        }
        let solution = qp.solve("");
        assert_eq!(solution.status, Status::Solved, "degree {degree}, {seconds} s");
        assert_near(&[solution.objective * seconds.powi(5) / 400f64.powi(2)], &[720.0], 1e-5);
    }
}

#[test]
fn a_plant_past_saving_is_opposed_in_full_and_a_failure_leaves_a_plan() {
    let blocks: [(&str, &[f64]); 6] = [
        ("A", &[1.1, 0.09, 2.1, 0.8]),
        ("B", &[0.09, 1.8]),
        ("Q", &[1.0, 0.0, 0.0, 0.0]),
        ("R", &[0.1]),
        ("u_bounds", &[-1.0, 1.0]),
        ("x0", &[2.0, 0.0]),
    ];
    let (solved, failed) = (Status::Solved, Status::NumericalFailure);
    for (horizon, options, status) in [(30, "", solved), (55, "", solved), (75, "", solved), (75, "fallback=0", failed)]
    {
        let mut solver = solver(&plant(horizon, 2, &blocks), options);
        assert_eq!(solver.solve().status, status, "{horizon}");
        assert_near(solver.block("u", 0).unwrap(), &[-1.0], 1e-7);
        for v in solver.solution().x.windows(4).step_by(3) {
            assert!(v[2].abs() <= 1.0 + if status == solved { 1.1e-8 } else { 0.0 });
            assert_near(&[v[3]], &[1.1 * v[0] + 0.09 * (v[1] + v[2])], 1.1e-8);
        }
    }
}
