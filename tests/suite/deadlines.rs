//! A solve that a limit cuts short leaves a plan that can be applied, and the next one goes on from it.

use crate::support::control::{Ocp, integrators, sampled_integrators};
use crate::support::families::{Chain, multistage};
use crate::support::{INF, Rng, assert_near, assert_same_bits, dot, settings};
use stageqp::{At, OcpSize, Order, Solver, Stages, Status};

#[track_caller]
fn assert_plan(ocp: &Ocp, solver: &Solver) {
    let (mut state, mut previous) = (ocp.x0.clone(), ocp.changes.as_ref().map(|changes| changes.2.clone()));
    let mut violation: f64 = 0.0;
    for stage in 0..ocp.size.horizon {
        let input = solver.block("u", stage).unwrap();
        assert_near(solver.block("x", stage).unwrap(), &state, 1e-12);
        for (i, &u) in input.iter().enumerate() {
            assert!(ocp.u.bounds[0][i] <= u && u <= ocp.u.bounds[1][i]);
            if let (Some((_, limits, _)), Some(previous)) = (&ocp.changes, &mut previous) {
                let change = u - std::mem::replace(&mut previous[i], u);
                assert!(limits.bounds[0][i] - 1e-14 <= change && change <= limits.bounds[1][i] + 1e-14);
            }
        }
        state = ocp.step(&state, input);
        for (i, x) in state.iter().enumerate() {
            violation = violation.max(ocp.x.bounds[0][i] - x).max(x - ocp.x.bounds[1][i]);
        }
    }
    assert_near(&[solver.solution().primal_residual], &[violation], 1e-10);
}

#[test]
fn any_limit_leaves_inputs_in_their_bounds_and_states_on_the_dynamics() {
    let limits =
        ["max_iter=0", "max_iter=1", "max_iter=3", "time_limit=0", "max_work=0", "max_work=3e4", "max_work=2e5"];
    let mut cut_short = 0;
    for seed in 0..40 {
        let mut ocp = Ocp::draw(&mut Rng(seed));
        ocp.x.penalties = [(0.0, 0.0); 2];
        (seed % 2 == 0).then(|| ocp.limit_changes(&mut Rng(seed)));
        for (limit, way) in limits.into_iter().flat_map(|limit| ["auto", "ipm", "alm"].map(|way| (limit, way))) {
            let mut solver = ocp.solver(&format!("{limit} algorithm={way}"));
            if matches!(solver.solve().status, Status::IterationLimit | Status::TimeLimit | Status::WorkLimit) {
                assert_plan(&ocp, &solver);
                cut_short += 1;
            }
        }
    }
    assert!(cut_short > 500, "{cut_short}");
}

#[test]
fn counted_work_stays_under_its_limit_and_gives_the_same_bits() {
    for seed in 0..60 {
        let (qp, ocp) = (multistage(&mut Rng(seed), 8, 8, 0.1).0, Ocp::draw(&mut Rng(seed)));
        let new = |options: &str| if seed % 2 == 0 { qp.solver(options) } else { ocp.solver(options) };
        let needed = new("").solve().work;
        for share in [0.0, 0.2, 0.5, 0.9] {
            let options = format!("max_work={:e}", share * needed);
            let solution = new(&options).solve().clone();
            assert!(solution.status == Status::WorkLimit && solution.work <= share * needed, "seed {seed}, {share}");
            assert_same_bits(&solution, new(&options).solve());
        }
        assert_same_bits(new(&format!("max_work={:e}", 2.0 * needed)).solve(), new("").solve());
    }
}

#[test]
fn solves_that_are_cut_short_add_up_to_a_solution() {
    for seed in 0..40 {
        let ocp = Ocp::draw(&mut Rng(seed));
        let whole = ocp.solver("").solve().clone();
        let mut solver = ocp.solver(&format!("max_iter={}", whole.iterations.div_ceil(2).max(2)));
        assert!((0..8).any(|_| solver.solve().status == Status::Solved), "seed {seed}");
        assert_near(&solver.solution().x, &whole.x, 1e-4);
    }
}

/// A plant, with the first state's reference in the first and the second half of a run.
struct Loop {
    stages: Stages,
    dynamics: [Vec<f64>; 2],
    references: [f64; 2],
}

impl Loop {
    fn new(horizon: usize, [a, b]: [Vec<f64>; 2], blocks: &[(&str, &[f64])], references: [f64; 2]) -> Self {
        let states = a.len().isqrt();
        let size = OcpSize { horizon, states, inputs: b.len() / states, ..OcpSize::default() };
        let mut stages = Stages::ocp(size, Order::RowMajor).unwrap();
        for (name, values) in [("A", &a[..]), ("B", &b[..])].iter().chain(blocks) {
            stages.set_block(name, At::All, values).unwrap();
        }
        Self { stages, dynamics: [a, b], references }
    }

    /// The most work of a step, the steps that were cut short, and the first state at the end of each half.
    fn run(&self, options: &str) -> (f64, usize, [f64; 2]) {
        let (mut solver, [a, b]) = (Solver::from_stages(&self.stages, &settings(options)).unwrap(), &self.dynamics);
        let (mut x, mut most, mut cut_short) = (vec![0.0; a.len().isqrt()], 0f64, 0);
        let ends = self.references.map(|reference| {
            solver.set_block("x_ref", At::All, &[&[reference], &vec![0.0; x.len() - 1][..]].concat()).unwrap();
            for _ in 0..150 {
                solver.set_block("x0", At::All, &x).unwrap();
                cut_short += usize::from(solver.solve().status != Status::Solved);
                let u = solver.block("u", 0).unwrap();
                x = a.chunks(x.len()).zip(b.chunks(u.len())).map(|(a, b)| dot(a, &x) + dot(b, u)).collect();
                most = most.max(solver.solution().work);
                solver.shift().unwrap();
            }
            x[0]
        });
        (most, cut_short, ends)
    }
}

#[test]
fn half_the_slowest_steps_work_still_steers_the_plants() {
    let diagonal = |entries: &[f64]| -> Vec<f64> {
        (0..entries.len().pow(2))
            .map(|k| entries[k / entries.len()] * f64::from(k % (entries.len() + 1) == 0))
            .collect()
    };
    let cart_pole = [
        vec![1.0, 0.0, 0.04, 0.0, 0.0, 1.0, 0.0, 0.04, 0.0, -0.08, 1.0, 0.0, 0.0, 0.9, 0.0, 1.0],
        vec![0.0, 0.0, 0.04, -0.08],
    ];
    let (weights, limits) = (diagonal(&[30.0, 10.0, 1.0, 0.5]), [-1.0, -0.15, -INF, -INF, 1.0, 0.15, INF, INF]);
    let upright: [(&str, &[f64]); 4] =
        [("Q", &weights), ("R", &[0.02]), ("u_bounds", &[-6.0, 6.0]), ("x_bounds", &limits)];
    let jerk = [vec![1.0, 0.1, 0.005, 0.0, 1.0, 0.1, 0.0, 0.0, 1.0], vec![0.0, 0.005, 0.1]];
    let (weights, limits) = (diagonal(&[1.0, 0.5, 0.2]), [-INF, -2.0, -1.0, INF, 2.0, 1.0]);
    let driven: [(&str, &[f64]); 5] = [
        ("Q", &weights),
        ("R", &[0.1]),
        ("u_bounds", &[-2.0, 2.0]),
        ("x_bounds", &limits),
        ("x_l1", &[0.0, 500.0, 500.0]),
    ];
    let (chain, weights, effort) = (Chain::new(4, 1.0), diagonal(&[10.0; 8]), diagonal(&[0.1; 3]));
    let pushed: [(&str, &[f64]); 4] = [("Q", &weights), ("R", &effort), ("u_l", &[-0.3; 3]), ("u_u", &[0.3; 3])];
    let plants = [
        Loop::new(50, cart_pole, &upright, [0.9, -0.6]),
        Loop::new(60, jerk, &driven, [10.0, -3.0]),
        Loop::new(20, [chain.a.clone(), chain.b.clone()], &pushed, [2.0, -2.0]),
    ];
    for (index, plant) in plants.iter().enumerate() {
        let (slowest, failed, ends) = plant.run("");
        let (most, cut_short, limited_ends) = plant.run(&format!("max_work={:e}", 0.5 * slowest));
        assert!(failed == 0 && cut_short > 0 && most <= 0.5 * slowest, "plant {index}");
        assert_near(&limited_ends, &ends, 1e-2);
    }
}

#[test]
fn a_stop_callback_ends_a_long_solve_and_is_spared_a_short_one() {
    for (horizon, status) in [(10, Status::Solved), (3000, Status::Stopped)] {
        let mut solver = crate::support::families::masses(10, horizon, 1).solver("");
        solver.set_stop_callback(Some(Box::new(|| true)));
        assert_eq!(solver.solve().status, status);
    }
}

/// An LP: the position's distance from zero has a linear price, and nothing else costs.
fn one_norm_controller(states: usize, options: &str) -> Solver {
    let first = |own: f64, others: f64| (0..states).map(move |i| if i == 0 { own } else { others });
    let mut stages = integrators(&first(1.0, 0.0).collect::<Vec<_>>(), 0.1, 30);
    let (limits, prices): (Vec<_>, Vec<_>) =
        (first(0.0, -INF).chain(first(0.0, INF)).collect(), first(3.0, 0.0).collect());
    let zeros = vec![0.0; states * states];
    for (name, values) in
        [("Q", &zeros[..]), ("R", &[0.0]), ("u_bounds", &[-2.0, 2.0]), ("x_bounds", &limits), ("x_l1", &prices)]
    {
        stages.set_block(name, At::All, values).unwrap();
    }
    Solver::from_stages(&stages, &settings(options)).unwrap()
}

#[test]
fn progress_on_an_lp_carries_over_within_the_budget() {
    for (states, way) in [2, 3].into_iter().flat_map(|states| ["auto", "ipm", "alm"].map(|way| (states, way))) {
        let (whole, [a, b]) = (one_norm_controller(states, "").solve().clone(), sampled_integrators(states, 0.1));
        for (limit, most_work) in
            [("max_iter=2".into(), INF), (format!("max_work={:e}", 0.3 * whole.work), 0.3 * whole.work)]
        {
            let new = || one_norm_controller(states, &format!("algorithm={way} {limit}"));
            let (mut repeated, mut looped, mut x) = (new(), new(), whole.x[..states].to_vec());
            assert!((0..100).any(|_| repeated.solve().status == Status::Solved), "{states} {way} {limit}");
            assert_near(&[repeated.solution().objective], &[whole.objective], 1e-6);
            for _ in 0..150 {
                looped.set_block("x0", At::All, &x).unwrap();
                assert!(looped.solve().work <= most_work);
                let u = looped.block("u", 0).unwrap()[0];
                x = a.chunks(states).zip(&b).map(|(a, b)| dot(a, &x) + b * u).collect();
                looped.shift().unwrap();
            }
            assert!(x[0].abs() < 1e-2, "{states} {way} {limit}: {x:?}");
        }
    }
}

#[test]
fn a_solve_that_only_checks_its_guess_counts_that() {
    let mut solver = multistage(&mut Rng(1), 8, 8, 0.1).0.solver("kkt=multistage");
    let cold = solver.solve().work;
    let checked = solver.solve();
    assert!(checked.iterations == 0 && 0.0 < checked.work && checked.work < 0.2 * cold, "{checked:?}");
}
