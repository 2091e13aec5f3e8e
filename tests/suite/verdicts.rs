//! Every status is true, on hard problems and under limits.

use crate::support::families::{self, Chain, degenerate_lp, multistage};
use crate::support::{INF, Qp, Rng, assert_near, assert_same_bits, dot};
use stageqp::{Backend, Status};

const EVERY_WAY: [&str; 4] = ["kkt=multistage", "kkt=sparse", "kkt=dense", "algorithm=alm"];

#[test]
fn degenerate_lps_are_solved() {
    // The seeds past 120 need double-double arithmetic.
    for seed in (0..120).chain([443, 570, 709, 758, 944]) {
        let (qp, optimum) = degenerate_lp(&mut Rng(seed));
        assert_near(&[qp.solved(["", "kkt=sparse"][seed as usize % 2]).objective], &[optimum], 1e-6);
    }
}

#[test]
fn infeasible_problems_come_with_a_proof() {
    for seed in 0..60 {
        let (mut qp, optimum) = degenerate_lp(&mut Rng(seed));
        qp.inequality(qp.c.clone().into_iter().enumerate(), -INF, optimum - 0.01 * (1.0 + optimum.abs()));
        let solution = qp.solve(EVERY_WAY[seed as usize % 4]);
        assert_eq!(solution.status, Status::PrimalInfeasible, "seed {seed}");
        assert!(qp.proves_infeasible(&solution), "seed {seed}");
    }
}

#[test]
fn an_infeasible_controller_is_proven_so_on_its_own_back_end() {
    for seed in 0..20 {
        let qp = Chain::new(4, 1.0).mpc(20, &Rng(seed).vector(8).iter().map(|x| 9.0 * x.signum()).collect::<Vec<_>>());
        for options in ["fallback=0", "fallback=0 algorithm=alm"] {
            let solution = qp.solve(options);
            assert_eq!((solution.status, solution.backend), (Status::PrimalInfeasible, Backend::Multistage));
            assert!(qp.proves_infeasible(&solution));
        }
    }
}

#[test]
fn unbounded_problems_come_with_a_ray() {
    for seed in 0..60 {
        // Two more variables that cancel in every row, and that pay for growing together.
        let (mut qp, _) = multistage(&mut Rng(seed), 6, 6, 0.1);
        let n = qp.c.len();
        qp.c.extend([-1.0, 0.5]);
        qp.x_l.extend([0.0, -INF]);
        qp.x_u.extend([INF, INF]);
        qp.equality([(0, 1.0), (n, 2.0), (n + 1, -2.0)], 0.3);
        let solution = qp.solve(EVERY_WAY[seed as usize % 4]);
        assert_eq!(solution.status, Status::DualInfeasible, "seed {seed}");
        assert!(qp.proves_unbounded(&solution), "seed {seed}");
    }
}

#[test]
fn far_away_solutions_are_never_called_infeasible_or_unbounded() {
    let mut tiny_row = Qp::free(1);
    tiny_row.p = vec![(0, 0, 1.0)];
    tiny_row.inequality([(0, 1e-9)], 1.0, INF);
    let mut flat = Qp::free(2);
    (flat.p, flat.c) = (vec![(0, 0, 1.0), (1, 1, 1e-12)], vec![1.0, -1.0]);
    let mut far_bound = Qp::free(1);
    (far_bound.c, far_bound.x_u) = (vec![-1.0], vec![1e15]);
    for options in EVERY_WAY {
        assert_near(&tiny_row.solved(options).x, &[1e9], 1e-6);
        assert_near(&flat.solved(options).x, &[-1.0, 1e12], 1e-6);
        assert_near(&far_bound.solved(options).x, &[1e15], 1e-6);
        for steps in [20, 40, 60] {
            let mut doubling = Qp::free(steps + 1);
            doubling.p = (0..=steps).map(|j| (j, j, 1.0)).collect();
            doubling.equality([(0, 1.0)], 1.0);
            (0..steps).for_each(|k| doubling.equality([(k, 2.0), (k + 1, -1.0)], 0.0));
            assert!(!matches!(doubling.solve(options).status, Status::PrimalInfeasible | Status::DualInfeasible));
        }
    }
}

#[test]
fn a_negative_eigenvalue_is_non_convex_unless_rounding_explains_it() {
    let status = |p: &[(usize, usize, f64)], options: &str| {
        Qp { p: p.to_vec(), x_l: vec![-1.0; 3], x_u: vec![1.0; 3], ..Qp::free(3) }.solve(options).status
    };
    let nearly_rank_one =
        |excess: f64| [(0, 0, 1.0), (1, 1, 1.0), (2, 2, 1.0), (0, 1, 1.0 + excess), (0, 2, 1.0), (1, 2, 1.0)];
    for options in EVERY_WAY {
        assert_eq!(status(&[(0, 0, 1.0), (1, 1, -1e-6)], options), Status::NonConvex);
        assert_eq!(status(&[(0, 0, 1e9), (1, 1, -1e-3)], options), Status::NonConvex);
        assert_eq!(status(&[(0, 1, 1.0)], options), Status::NonConvex);
        assert_eq!(status(&nearly_rank_one(1e-4), options), Status::NonConvex);
        assert_eq!(status(&nearly_rank_one(1e-7), options), Status::Solved);
        assert_eq!(status(&[(0, 0, 1e6), (0, 1, 1.0), (1, 1, -1.0)], options), Status::NonConvex);
        assert_eq!(status(&nearly_rank_one(1e-14), options), Status::Solved);
        assert_eq!(status(&[(0, 0, 1.0), (1, 1, -1e-16)], options), Status::Solved);
    }
    // Large enough for faer's supernodal factorisation.
    for (shift, wanted) in [(-1e-4, Status::NonConvex), (0.0, Status::Solved)] {
        let mut qp = Qp { x_l: vec![-1.0; 300], x_u: vec![1.0; 300], ..Qp::free(300) };
        qp.p = (0..300).flat_map(|j| (0..=j).map(move |i| (i, j, 1.0 + shift * f64::from(i == 0 && j == 0)))).collect();
        assert_eq!(qp.solve("kkt=sparse").status, wanted);
    }
}

#[test]
fn limits_return_the_best_iterate_with_its_true_residuals() {
    let qp = families::masses(5, 15, 3);
    for algorithm in ["ipm", "alm"] {
        for limit in 0..4 {
            let solution = qp.solve(&format!("max_iter={limit} algorithm={algorithm}"));
            assert_eq!((solution.status, solution.iterations), (Status::IterationLimit, limit));
            let reported = [solution.primal_residual, solution.dual_residual, solution.duality_gap];
            assert_near(&reported, &qp.residuals(&solution).map(|(error, _)| error), 1e-9);
            assert_near(&[solution.objective], &[qp.objective(&solution.x)], 1e-12);
        }
    }
    let late = qp.solve("time_limit=1e-9");
    assert_eq!((late.status, late.iterations, late.factorizations), (Status::TimeLimit, 0, 0));
    assert_near(&[late.primal_residual], &[qp.residuals(&late)[0].0], 1e-12);
    assert_same_bits(&qp.solve("time_limit=1000"), &qp.solve(""));
}

#[test]
fn a_failed_solve_leaves_no_trace() {
    let good = families::masses(4, 12, 5);
    let (mut infeasible, mut concave, mut huge) = (good.clone(), good.clone(), good.clone());
    infeasible.b[0] = 100.0;
    concave.p[3].2 = -5.0;
    huge.c.iter_mut().chain(&mut huge.b).for_each(|value| *value = 1e300);
    for options in EVERY_WAY {
        let (mut solver, fresh) = (good.solver(options), good.solved(options));
        for bad in [&infeasible, &concave, &huge] {
            solver.solve();
            bad.update(&mut solver);
            assert_ne!(solver.solve().status, Status::Solved);
            assert!(solver.solution().x.iter().all(|x| x.is_finite()));
            good.update(&mut solver);
            assert_same_bits(solver.solve(), &fresh);
        }
    }
}

#[test]
fn the_general_back_end_takes_over_when_the_condensed_matrix_is_too_inaccurate() {
    let mut rescued = 0;
    for seed in 0..120 {
        let (qp, _) = degenerate_lp(&mut Rng(seed));
        let mut solver = qp.solver("kkt=multistage warm_start=0");
        let first = solver.solve().clone();
        qp.assert_solved(&first);
        rescued += usize::from(first.backend == Backend::Sparse);
        assert_same_bits(solver.solve(), &first);
    }
    assert!(rescued > 0);
}

#[test]
fn weights_may_span_eighteen_orders() {
    for seed in 0..20 {
        let (mut qp, mut rng) = (families::masses(3, 10, seed), Rng(seed));
        let weights: Vec<f64> =
            (0..8).map(|i| 10f64.powf(if i < 2 { 18.0 * f64::from(i) - 9.0 } else { rng.range(-9.0, 9.0) })).collect();
        qp.p.iter_mut().for_each(|entry| entry.2 = weights[entry.0 % 8]);
        let solution = qp.solved("");
        assert_near(&[solution.objective], &[0.5 * dot(&solution.x, &qp.hessian_times(&solution.x))], 1e-12);
    }
}
