//! Sensitivities against finite differences and the LQR gain.

use crate::support::families::{Chain, diagonal, masses};
use crate::support::{INF, Qp, Rng, assert_near, dot, settings, soften};
use faer::Mat;
use faer::linalg::solvers::Solve;
use stageqp::{At, ErrorKind, Parameters, PrimalDual, Solver};

const TIGHT: &str = "eps_abs=1e-11 eps_rel=1e-13";

/// A problem with active bounds, active rows and a fixed variable.
fn constrained(seed: u64) -> Qp {
    let (mut qp, mut rng) = (masses(3, 6, seed), Rng(seed));
    qp.p.iter_mut().for_each(|entry| entry.2 = rng.range(1.0, 5.0));
    qp.c = rng.vector(qp.c.len());
    (0..6).for_each(|k| qp.inequality([(8 * k + 6, 1.0), (8 * k + 7, rng.range(0.5, 1.5))], -0.3, 0.25));
    (qp.x_l[46], qp.x_u[46]) = (0.1, 0.1);
    qp
}

#[test]
fn forward_derivatives_match_finite_differences_and_the_adjoint() {
    for seed in 0..24 {
        let (qp, mut rng, soft) = (constrained(seed), Rng(seed), seed % 3 == 2);
        let mut change = [&qp.c, &qp.b, &qp.h_l, &qp.h_u, &qp.x_l, &qp.x_u].map(|vector| rng.vector(vector.len()));
        change[5][46] = change[4][46];
        let solve = |step: f64, options: &str| {
            let mut moved = qp.clone();
            for (vector, change) in
                [&mut moved.c, &mut moved.b, &mut moved.h_l, &mut moved.h_u, &mut moved.x_l, &mut moved.x_u]
                    .into_iter()
                    .zip(&change)
            {
                vector.iter_mut().zip(change).for_each(|(value, change)| *value += step * change);
            }
            let mut solver = moved.solver(options);
            if soft {
                soften(&mut solver, 0.3, 2.0);
            }
            solver.solve();
            solver
        };
        let [ahead, behind] = [1e-5, -1e-5].map(|step| solve(step, TIGHT).solution().clone());
        let [ahead, behind] = [ahead, behind].map(|s| [s.x, s.y, s.z, s.z_box].concat());
        let differences: Vec<f64> = ahead.iter().zip(behind).map(|(a, b)| (a - b) / 2e-5).collect();

        let mut solver = solve(0.0, ["", "algorithm=alm", "kkt=sparse", "kkt=dense"][seed as usize % 4]);
        let lengths = [qp.c.len(), qp.b.len(), qp.h_l.len(), qp.c.len()];
        let mut derivative = lengths.map(|len| vec![0.0; len]);
        let [c, b, h_l, h_u, x_l, x_u] = change.each_ref().map(|vector| Some(&vector[..]));
        let [x, y, z, z_box] = derivative.each_mut().map(|vector| Some(&mut vector[..]));
        solver.forward_derivative(Parameters { c, b, h_l, h_u, x_l, x_u }, PrimalDual { x, y, z, z_box }).unwrap();
        assert_near(&derivative.concat(), &differences, 1e-4);

        let (seeds, mut gradient) = (lengths.map(|len| rng.vector(len)), change.clone());
        let [x, y, z, z_box] = seeds.each_ref().map(|vector| Some(&vector[..]));
        let [c, b, h_l, h_u, x_l, x_u] = gradient.each_mut().map(|vector| Some(&mut vector[..]));
        solver.adjoint_derivative(PrimalDual { x, y, z, z_box }, Parameters { c, b, h_l, h_u, x_l, x_u }).unwrap();
        assert_near(&[dot(&gradient.concat(), &change.concat())], &[dot(&seeds.concat(), &derivative.concat())], 1e-7);
    }
}

#[test]
fn the_gain_is_the_lqr_gain_also_after_a_solve_without_steps() {
    let (chain, horizon) = (Chain::new(4, 1.0), 12);
    let (a, b) = (Mat::from_fn(8, 8, |i, j| chain.a[i * 8 + j]), Mat::from_fn(8, 3, |i, j| chain.b[i * 3 + j]));
    let (q, r) = (Mat::<f64>::identity(8, 8) * 1e3, Mat::<f64>::identity(3, 3) * 0.1);
    let (mut cost, mut lqr) = (q.clone(), Mat::zeros(3, 8));
    for _ in 0..horizon {
        lqr = -(&r + b.transpose() * &cost * &b).partial_piv_lu().solve(b.transpose() * &cost * &a);
        cost = &q + a.transpose() * &cost * (&a + &b * &lqr);
    }
    let wanted: Vec<f64> = (0..24).map(|k| lqr[(k / 8, k % 8)]).collect();

    let stages = chain.ocp(horizon, &[0.01; 8]);
    let (mut solver, mut gain) = (Solver::from_stages(&stages, &settings("")).unwrap(), [0.0; 24]);
    assert_eq!(solver.feedback_gain(&mut gain).unwrap_err().kind(), ErrorKind::InvalidState);
    let s = solver.solve().clone();
    solver.feedback_gain(&mut gain).unwrap();
    assert_near(&gain, &wanted, 1e-8);

    let mut guessed = Solver::from_stages(&stages, &settings("")).unwrap();
    guessed.warm_start(PrimalDual { x: Some(&s.x), y: Some(&s.y), z: None, z_box: Some(&s.z_box) }).unwrap();
    assert_eq!((guessed.solve().iterations, guessed.solution().factorizations), (0, 0));
    gain.fill(0.0);
    guessed.feedback_gain(&mut gain).unwrap();
    assert_near(&gain, &wanted, 1e-8);

    // A saturated input does not answer to the state.
    solver.set_block("u_bounds", At::Stage(0), &[0.4, -INF, -INF, INF, INF, INF]).unwrap();
    assert_eq!(solver.feedback_gain(&mut gain).unwrap_err().kind(), ErrorKind::InvalidState);
    solver.set_block("R", At::All, &diagonal(3, 0.2)).unwrap();
    solver.solve();
    solver.feedback_gain(&mut gain).unwrap();
    assert_near(&gain[..8], &[0.0; 8], 1e-9);
    assert!(gain[8..].iter().any(|entry| entry.abs() > 0.1));
}

#[test]
fn a_solution_that_is_not_unique_has_no_derivative() {
    let mut solver = Qp { x_l: vec![-1.0], x_u: vec![1.0], ..Qp::free(1) }.solver("");
    solver.solve();
    let change = Parameters { c: Some(&[1.0][..]), ..Parameters::default() };
    assert_eq!(solver.forward_derivative(change, PrimalDual::default()).unwrap_err().kind(), ErrorKind::InvalidState);
}
