//! An answer does not depend on the origin, the units, the size of the cost or the order of the variables.

use crate::support::families::{Chain, added, degenerate_lp, multistage, rescaled, shifted};
use crate::support::{INF, Qp, Rng, assert_near, dot, settings};
use stageqp::{At, Kind, Model, ModelSize, NlpSolver, OcpSize, Order, Part, Solver, Stages, Status, Variables};

const EVERY_WAY: [&str; 4] = ["", "kkt=sparse", "algorithm=ipm", "algorithm=alm"];

#[track_caller]
fn solution_of(qp: &Qp, options: &str, seed: u64) -> Vec<f64> {
    let solution = qp.solve(options);
    assert_eq!(solution.status, Status::Solved, "seed {seed}, {options}");
    solution.x
}

#[test]
fn shifting_a_problem_shifts_its_answer() {
    for seed in 0..200 {
        let mut rng = Rng(seed);
        let (qp, x) = multistage(&mut rng, 8, 6, 0.1);
        let distance = [1e3, 1e5, 5e6][seed as usize % 3];
        let shift: Vec<f64> = x.iter().map(|_| distance * rng.signed() * f64::from(rng.chance(0.5))).collect();
        let far = solution_of(&shifted(&qp, &shift), EVERY_WAY[seed as usize % 4], seed);
        assert_near(&added(&far, &shift, -1.0), &x, 1e-5);
    }
}

#[test]
fn rescaling_a_problem_rescales_its_answer() {
    for seed in 0..200 {
        let mut rng = Rng(seed);
        let (qp, x) = multistage(&mut rng, 8, 6, 0.1);
        let factors: Vec<f64> = x.iter().map(|_| 10f64.powf(rng.range(-3.0, 3.0))).collect();
        let new = rescaled(&qp, &factors, [1e-8, 1.0, 1e8][seed as usize % 3]);
        let found = solution_of(&new, EVERY_WAY[seed as usize % 4], seed);
        let found: Vec<f64> = found.iter().zip(&factors).map(|(x, factor)| x / factor).collect();
        // A cost of 1e-8 lies under `eps_abs` as a whole, and a flat direction is found to the root of its accuracy.
        let (of_cost, of_point) = if seed % 3 == 0 { (1e-5, 3e-3) } else { (1e-7, 1e-4) };
        assert_near(&[qp.objective(&found)], &[qp.objective(&x)], of_cost);
        assert_near(&found, &x, of_point);
    }
}

#[test]
fn permuting_a_problem_permutes_its_answer() {
    for seed in 0..100 {
        let mut rng = Rng(seed);
        let (qp, x) = multistage(&mut rng, 8, 6, 0.1);
        let place = rng.permutation(x.len());
        let found = solution_of(&qp.reordered(&place), EVERY_WAY[seed as usize % 4], seed);
        assert_near(&place.iter().map(|&to| found[to]).collect::<Vec<_>>(), &x, 1e-6);
    }
}

/// A cart that has 10 m to go, under a speed limit.
fn cart(origin: f64, options: &str) -> Solver {
    let size = OcpSize { horizon: 20, states: 2, inputs: 1, ..OcpSize::default() };
    let mut stages = Stages::ocp(size, Order::RowMajor).unwrap();
    let blocks: [(&str, &[f64]); 8] = [
        ("A", &[1.0, 0.125, 0.0, 1.0]),
        ("B", &[0.0078125, 0.125]),
        ("Q", &[8.0, 0.0, 0.0, 1.0]),
        ("R", &[0.1]),
        ("u_bounds", &[-1.0, 1.0]),
        ("x_bounds", &[-INF, -0.5, INF, 0.5]),
        ("x_ref", &[origin + 10.0, 0.0]),
        ("x0", &[origin, 0.0]),
    ];
    blocks.iter().for_each(|(name, values)| _ = stages.set_block(name, At::All, values).unwrap());
    Solver::from_stages(&stages, &settings(options)).unwrap()
}

#[test]
fn a_far_origin_costs_a_controller_no_accuracy() {
    for (tolerance, allowed) in [(1e-9, 1e-6), (1e-6, 1e-4), (1e-3, 2e-2)] {
        for (origin, way) in [5e6, -1.8e9, 1e12].into_iter().flat_map(|origin| EVERY_WAY.map(|way| (origin, way))) {
            let mut near = cart(0.0, "");
            let mut far = cart(origin, &format!("{way} eps_abs={tolerance} eps_rel={tolerance}"));
            for step in 0..4 {
                let plans = [(&mut near, 0.0), (&mut far, origin)].map(|(solver, origin)| {
                    solver.set_block("x0", At::All, &[origin + f64::from(step) / 32.0, f64::from(step) / 8.0]).unwrap();
                    assert_eq!(solver.solve().status, Status::Solved, "{origin} {way} {tolerance}");
                    solver.shift().unwrap();
                    (0..20).map(|stage| solver.block("u", stage).unwrap()[0]).collect::<Vec<_>>()
                });
                assert_near(&plans[1], &plans[0], allowed);
                assert_near(&[far.solution().objective], &[near.solution().objective], allowed.max(1e-4));
            }
        }
    }
}

#[test]
fn an_infeasible_problem_is_so_in_every_frame() {
    for seed in 0..20 {
        let qp = Chain::new(3, 1.0).mpc(10, &Rng(seed).vector(6).iter().map(|x| 9.0 * x.signum()).collect::<Vec<_>>());
        let shift: Vec<f64> = Rng(seed).vector(qp.c.len()).iter().map(|share| 5e6 * share).collect();
        let solution = shifted(&qp, &shift).solve("");
        assert!(solution.status == Status::PrimalInfeasible && qp.proves_infeasible(&solution), "seed {seed}");
    }
}

#[test]
fn a_heavy_weight_hides_no_light_variable() {
    for (weight, way) in [1e6, 1e10, 1e16].into_iter().flat_map(|weight| EVERY_WAY.map(|way| (weight, way))) {
        let (p, c) = (vec![(0, 0, weight), (1, 1, 1.0)], vec![-2.0 * weight, -1.0]);
        let qp = Qp { p, c, x_l: vec![-1.0, 0.0], x_u: vec![1.0, 10.0], ..Qp::default() };
        assert_near(&solution_of(&qp, &format!("{way} eps_abs=1e-6 eps_rel=1e-6"), 0), &[1.0, 1.0], 1e-5);
    }
}

#[test]
fn a_large_variable_loosens_no_other_row() {
    let mut qp = Qp::free(2);
    qp.equality([(0, 1.0)], 1.8e9);
    qp.equality([(1, 1.0)], 1.0);
    qp.inequality([(1, 1.0)], -INF, 0.999);
    EVERY_WAY.into_iter().for_each(|way| assert_eq!(qp.solve(way).status, Status::PrimalInfeasible, "{way}"));

    for (method, guess) in
        ["auto", "sqp", "lifted", "hykkt"].into_iter().flat_map(|method| [(method, 0.0), (method, 0.5)])
    {
        let model = Model::new(ModelSize { variables: 2, ..ModelSize::default() }).unwrap();
        let (stamp, x) = (model.variable(0).unwrap(), model.variable(1).unwrap());
        model.add_term(Kind::Residual, Part::Every, &[x, stamp - 1.8e9]).unwrap();
        model.add_term(Kind::Equality, Part::Every, &[x * x + 1.0]).unwrap();
        let mut solver = NlpSolver::new(&model, &settings(&format!("nlp_method={method}"))).unwrap();
        let all = Variables::Stages(At::All);
        solver.set_bounds(all, Some(&[1.8e9, -INF]), Some(&[1.8e9, INF])).unwrap();
        solver.set_guess(all, &[1.8e9, guess]).unwrap();
        assert_eq!(solver.solve().status, Status::LocallyInfeasible, "{method} from {guess}");
    }
}

#[test]
fn weights_that_are_semidefinite_but_for_rounding_are_solved() {
    let roundings: [fn(f64) -> f64; 3] = [
        |value| (value as f32).into(),
        |value| format!("{value:.5e}").parse().unwrap(),
        |value| (value * 1e6).round() / 1e6,
    ];
    for seed in 0..120 {
        let (mut rng, n) = (Rng(seed), 2 + seed as usize % 11);
        let roots: Vec<Vec<f64>> = (0..n).map(|_| rng.vector(n / 2).iter().map(|root| 3.0 * root).collect()).collect();
        let p = (0..n).flat_map(|j| (0..=j).map(move |i| (i, j))).map(|(i, j)| (i, j, dot(&roots[i], &roots[j])));
        let mut exact = Qp { p: p.collect(), x_l: vec![-1.0; n], x_u: vec![1.0; n], ..Qp::free(n) };
        exact.c = if seed % 2 == 0 { rng.vector(n) } else { exact.hessian_times(&rng.vector(n)) };
        let mut rounded = exact.clone();
        rounded.p.iter_mut().for_each(|entry| entry.2 = roundings[seed as usize % 3](entry.2));
        for way in EVERY_WAY {
            let x = solution_of(&rounded, way, seed);
            assert_near(&[exact.objective(&x)], &[exact.solved("").objective], 1e-4);
        }
    }
    let mut indefinite = Qp { x_l: vec![-1.0; 4], x_u: vec![1.0; 4], ..Qp::free(4) };
    indefinite.p =
        vec![(0, 0, 26.0), (1, 1, 51.0), (2, 2, 51.0), (3, 3, 26.0), (0, 1, -50.0), (1, 2, -50.0), (2, 3, -50.0)];
    EVERY_WAY.into_iter().for_each(|way| assert_eq!(indefinite.solve(way).status, Status::NonConvex));
}

#[test]
fn an_infeasibility_far_under_the_tolerance_is_proven_where_bounds_allow() {
    let mut qp = Qp { c: vec![1.0, -1.0, 0.5], x_l: vec![0.0; 3], x_u: vec![1.0; 3], ..Qp::default() };
    qp.equality([(0, 0.3), (1, 0.7), (2, -0.1)], 1.0);
    qp.inequality([(0, 1.0), (1, 1.0)], -INF, 2.0 - 2e-9);
    let solution = qp.solve("eps_abs=1e-13 eps_rel=1e-13");
    assert!(solution.status == Status::PrimalInfeasible && qp.proves_infeasible(&solution), "{:?}", solution.status);
}

fn fails_on_degenerate_lp(&seed: &u64) -> bool {
    let (qp, optimum) = degenerate_lp(&mut Rng(seed));
    ["", "kkt=sparse", "simd=scalar"].map(|options| qp.solve(options)).iter().any(|solution| {
        solution.status != Status::Solved || (solution.objective - optimum).abs() > 1e-6 * (1.0 + optimum.abs())
    })
}

#[test]
fn lps_whose_multipliers_are_unbounded_are_solved() {
    let seeds = [809, 18830, 20195, 24915, 35944];
    assert_eq!(seeds.into_iter().filter(fails_on_degenerate_lp).collect::<Vec<_>>(), []);
}

#[test]
#[ignore = "slow; STAGEQP_LP_COUNT sets the number"]
fn thousands_of_degenerate_lps_are_solved() {
    let count = std::env::var("STAGEQP_LP_COUNT").map_or(10_000, |count| count.parse().unwrap());
    assert_eq!((0..count).filter(fails_on_degenerate_lp).collect::<Vec<_>>(), []);
}
