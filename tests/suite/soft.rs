//! Soft limits against the same problem with explicit slacks.

use crate::support::families::{Chain, multistage};
use crate::support::{INF, Qp, Rng, assert_near, settings, soften};
use stageqp::{Algorithm, At, ErrorKind, Penalties, Solver, Status};

/// Lets row `row` of `G` be violated on either side at a price.
fn add_slacks(qp: &mut Qp, row: usize, (l1, l2): (f64, f64)) {
    for sign in [-1.0, 1.0] {
        let slack = qp.c.len();
        qp.g.push((row, slack, sign));
        qp.p.push((slack, slack, l2));
        qp.c.push(l1);
        qp.x_l.push(0.0);
        qp.x_u.push(INF);
    }
}

#[test]
fn soft_limits_match_explicit_slacks() {
    for seed in 0..150 {
        let mut rng = Rng(seed);
        let (mut qp, _) = multistage(&mut rng, 6, 7, 0.1);
        qp.c.iter_mut().for_each(|c| *c += 3.0 * rng.signed());
        let (n, m) = (qp.c.len(), qp.h_l.len());
        let mut price =
            || [(0.0, 0.0), (rng.range(0.1, 3.0), 0.0), (0.0, rng.range(0.1, 30.0)), (0.5, 2.0)][rng.below(4)];
        let prices: Vec<(f64, f64)> = (0..m + n).map(|_| price()).collect();
        let mut explicit = qp.clone();
        for j in 0..n {
            explicit.inequality([(j, 1.0)], qp.x_l[j], qp.x_u[j]);
            (explicit.x_l[j], explicit.x_u[j]) = (-INF, INF);
        }
        let soft: Vec<usize> = (0..m + n).filter(|&row| prices[row] != (0.0, 0.0)).collect();
        soft.iter().for_each(|&row| add_slacks(&mut explicit, row, prices[row]));
        let reference = explicit.solved("kkt=sparse eps_abs=1e-10 eps_rel=1e-11");
        let mut violations = vec![0.0; m + n];
        soft.iter().zip(reference.x[n..].chunks(2)).for_each(|(&row, slacks)| violations[row] = slacks[0] - slacks[1]);

        let (l1, l2): (Vec<f64>, Vec<f64>) = prices.into_iter().unzip();
        for options in ["kkt=multistage", "kkt=sparse", "algorithm=alm"] {
            let mut solver = qp.solver(options);
            solver
                .set_penalties(&Penalties {
                    h_l1: Some(&l1[..m]),
                    h_l2: Some(&l2[..m]),
                    x_l1: Some(&l1[m..]),
                    x_l2: Some(&l2[m..]),
                })
                .unwrap();
            let solution = solver.solve();
            assert_eq!(solution.status, Status::Solved, "seed {seed}, {options}");
            assert_near(&[solution.objective], &[reference.objective], 1e-7);
            assert_near(&solution.x, &reference.x[..n], 2e-4);
            assert_near(&[&solution.h_violation[..], &solution.x_violation].concat(), &violations, 2e-4);
        }
    }
}

#[test]
fn softening_cures_infeasibility_and_can_be_undone() {
    let mut qp = Qp { p: vec![(0, 0, 1.0)], x_u: vec![1.0], ..Qp::free(1) };
    qp.equality([(0, 1.0)], 3.0);
    let mut solver = qp.solver("");
    for (l1, status) in [(0.0, Status::PrimalInfeasible), (10.0, Status::Solved), (0.0, Status::PrimalInfeasible)] {
        soften(&mut solver, l1, 0.0);
        assert_eq!(solver.solve().status, status);
        assert_near(&solver.solution().x_violation, &[l1 / 5.0], 1e-7);
    }
    assert_eq!(
        solver.set_penalties(&Penalties { x_l2: Some(&[-1.0]), ..Penalties::default() }).unwrap_err().kind(),
        ErrorKind::InvalidValue
    );
}

#[test]
fn a_linear_penalty_bounds_the_objective_only_if_it_is_high_enough() {
    let qp = Qp { c: vec![-2.0], x_u: vec![1.0], ..Qp::free(1) };
    for (l1, l2, status) in
        [(1.0, 0.0, Status::DualInfeasible), (3.0, 0.0, Status::Solved), (1.0, 1e-3, Status::Solved)]
    {
        let mut solver = qp.solver("");
        soften(&mut solver, l1, l2);
        assert_eq!(solver.solve().status, status);
    }
}

#[test]
fn a_huge_l1_penalty_costs_few_iterations_whether_or_not_the_limits_can_hold() {
    for (scale, most) in [(1.0, 12), (10.0, 20)] {
        for seed in 0..8 {
            let x0: Vec<f64> = Rng(seed).vector(12).iter().map(|x| scale * x).collect();
            let mut solver = Chain::new(6, 1.0).mpc(30, &x0).solver("eps_abs=1e-6 eps_rel=1e-6 algorithm=ipm");
            soften(&mut solver, 1e6, 0.0);
            let solution = solver.solve();
            assert_eq!(solution.status, Status::Solved);
            assert!(solution.iterations <= most, "{} iterations at scale {scale}", solution.iterations);
        }
    }
}

#[test]
fn a_loop_with_l1_penalties_stays_warm() {
    let (chain, mut rng) = (Chain::new(8, 1.0), Rng(1));
    let mut x = rng.vector(chain.nx);
    let mut solver = Solver::from_stages(&chain.ocp(20, &x), &settings("eps_abs=1e-6 eps_rel=1e-6")).unwrap();
    soften(&mut solver, 1e4, 0.0);
    for step in 0..25 {
        solver.set_block("x0", At::All, &x).unwrap();
        let solution = solver.solve();
        assert_eq!(solution.status, Status::Solved);
        assert!(step == 0 || solution.algorithm != Algorithm::Ipm, "step {step} went cold");
        x = chain.step(&x, solver.block("u", 0).unwrap()).iter().map(|x| x + 0.1 * rng.signed()).collect();
        solver.shift().unwrap();
    }
}
