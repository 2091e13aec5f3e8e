//! Warm starts help, and never change the answer.

use crate::support::families::{Chain, masses, multistage, scenarios};
use crate::support::{Rng, assert_near, assert_same_bits, settings};
use stageqp::{Algorithm, At, Data, Dimensions, ErrorKind, PrimalDual, Solver};

#[test]
fn a_solution_as_the_guess_takes_no_step() {
    let qp = masses(5, 15, 1);
    let s = qp.solved("");
    for options in ["", "algorithm=ipm", "algorithm=alm", "warm_start=0"] {
        let mut solver = qp.solver(options);
        solver.warm_start(PrimalDual { x: Some(&s.x), y: Some(&s.y), z: Some(&s.z), z_box: Some(&s.z_box) }).unwrap();
        assert_eq!(solver.solve().iterations, 0);
        assert_eq!(solver.solve().iterations == 0, options != "warm_start=0");
        solver.reset();
        assert_same_bits(solver.solve(), &qp.solve(options));
    }
}

#[test]
fn a_poor_guess_changes_nothing_and_costs_little() {
    for seed in 0..60 {
        let mut rng = Rng(seed);
        let (qp, x) = if seed % 2 == 0 {
            multistage(&mut rng, 8, 8, 0.1)
        } else {
            (masses(5, 15, seed), masses(5, 15, seed).solved("eps_rel=1e-13").x)
        };
        let (scale, Dimensions { variables: n, equalities: p, inequalities: m }) =
            ([1.0, 1e3, 1e12, 1e300][rng.below(4)], qp.size());
        let guess = [n, p, m, n]
            .map(|len| rng.chance(0.7).then(|| rng.vector(len).iter().map(|v| v * scale).collect::<Vec<_>>()));
        let [gx, y, z, z_box] = guess.each_ref().map(Option::as_deref);
        for options in ["", "algorithm=ipm", "algorithm=alm"] {
            let mut solver = qp.solver(options);
            solver.warm_start(PrimalDual { x: gx, y, z, z_box }).unwrap();
            qp.assert_solved(solver.solve());
            assert_near(&solver.solution().x, &x, 1e-3);
            if options != "algorithm=alm" {
                let (warm, cold) = (solver.solution().factorizations, qp.solve("algorithm=ipm").factorizations);
                assert!(warm <= 2 * cold + 4, "seed {seed}, {options}: {warm} against {cold}");
            }
        }
    }
}

/// Runs a noisy closed loop, checking each step, and returns the iterations and factorisations after the first.
fn closed_loop(options: &str, by_stages: bool) -> (usize, usize) {
    let (chain, mut rng, mut work) = (Chain::new(8, 1.0), Rng(4), (0, 0));
    let mut x = rng.vector(16);
    let mut solver = if by_stages {
        Solver::from_stages(&chain.ocp(15, &x), &settings(options)).unwrap()
    } else {
        chain.mpc(15, &x).solver(options)
    };
    for step in 0..25 {
        let qp = chain.mpc(15, &x);
        if by_stages {
            solver.set_block("x0", At::All, &x)
        } else {
            solver.update(&Data { b: Some(&qp.b), ..Data::default() })
        }
        .unwrap();
        let solution = solver.solve();
        qp.assert_solved(solution);
        if step > 0 {
            work = (work.0 + solution.iterations, work.1 + solution.factorizations);
            assert_eq!(solution.algorithm == Algorithm::Ipm, options.contains("ipm"));
        }
        x = chain.step(&x, &solution.x[16..23]).iter().map(|x| x + 0.1 * rng.signed()).collect();
        if !options.contains("warm_start=0") {
            solver.shift().unwrap();
        }
    }
    work
}

#[test]
fn a_control_loop_updates_one_factor() {
    let (shifted, refactored) = (closed_loop("", false), closed_loop("low_rank=0", false));
    assert!(shifted.0 <= 24 * 5 && shifted.1 <= 6 && refactored.1 > 2 * shifted.1 + 6, "{shifted:?} {refactored:?}");
    assert_eq!(closed_loop("", true), shifted);
    assert!(closed_loop("algorithm=ipm", false).1 < closed_loop("algorithm=ipm warm_start=0", false).1);
}

#[test]
fn shifting_finds_the_stage_or_asks_for_it() {
    let qp = masses(3, 10, 1);
    let mut solver = qp.solver("algorithm=alm");
    let before = solver.solve().x.clone();
    solver.shift().unwrap();
    solver.update_settings(&settings("algorithm=alm max_iter=0")).unwrap();
    assert_eq!(solver.solve().x, [&before[8..], &before[before.len() - 8..]].concat());

    let mut solver = scenarios(3, 5, 3).solver("");
    assert_eq!(solver.shift().unwrap_err().kind(), ErrorKind::InvalidState);
    assert_eq!(
        solver.shift_by(Dimensions { variables: 8, equalities: 6, inequalities: 1 }).unwrap_err().kind(),
        ErrorKind::Dimension
    );
}
