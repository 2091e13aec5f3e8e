//! Problems without stages, which the active-set method solves on a dense factor.

use crate::allocation::heap_calls;
use crate::support::families::masses;
use crate::support::{INF, Qp, Rng, assert_near, assert_same_bits, changed_settings, dot, settings, soften, times};
use stageqp::{
    Algorithm, Backend, Data, Dense, ErrorKind, Matrix, Order, Parameters, PrimalDual, Solution, Solver, Status,
};

#[derive(Clone, Copy, Debug, PartialEq)]
enum Cost {
    Definite,
    RankDeficient,
    /// Diagonal, with many zeros.
    Partial,
    Linear,
}

const COSTS: [Cost; 4] = [Cost::Definite, Cost::RankDeficient, Cost::Partial, Cost::Linear];

/// A feasible and bounded problem. Its equalities may depend on each other, and some are rows of `G`.
fn draw(rng: &mut Rng, n: usize, cost: Cost) -> Qp {
    let rank = if cost == Cost::Definite { n + 2 } else { n.div_ceil(2) };
    let roots: Vec<_> = (0..n).map(|_| rng.vector(rank)).collect();
    let mut qp = Qp::free(n);
    let entries = (0..n).flat_map(|j| (0..=j).map(move |i| (i, j)));
    qp.p = entries.map(|(i, j)| (i, j, dot(&roots[i], &roots[j]))).collect();
    qp.p.retain(|&(i, j, _)| cost != Cost::Linear && (cost != Cost::Partial || (i == j && i % 2 == 0)));
    qp.c = rng.vector(n).iter().map(|slope| 3.0 * slope).collect();
    let inside = rng.vector(n);
    for j in (0..n).step_by(if cost == Cost::Definite { 2 } else { 1 }) {
        (qp.x_l[j], qp.x_u[j]) = (inside[j] - rng.range(0.1, 1.0), inside[j] + rng.range(0.1, 1.0));
    }
    let sparsity = rng.range(0.0, 0.7);
    let draw_row =
        |rng: &mut Rng| (0..n).map(|_| if rng.chance(sparsity) { 0.0 } else { rng.signed() }).collect::<Vec<_>>();
    for _ in 0..rng.below(2) * rng.below(n / 2 + 1) {
        let row = draw_row(rng);
        let value = dot(&row, &inside);
        if rng.chance(0.3) {
            qp.inequality(row.iter().map(|entry| 3.0 * entry).enumerate(), 3.0 * value, 3.0 * value);
        }
        if rng.chance(0.8) {
            qp.equality(row.into_iter().enumerate(), value);
        }
    }
    for _ in 0..rng.below(2 * n) {
        let row = draw_row(rng);
        let value = dot(&row, &inside);
        let upper = if rng.chance(0.5) { INF } else { value + rng.range(0.1, 1.0) };
        qp.inequality(row.into_iter().enumerate(), value - rng.range(0.1, 1.0), upper);
    }
    qp
}

/// The next step of a controller: all matrices are a little different, and the problem stays feasible.
fn drifted(qp: &Qp, rng: &mut Rng) -> Qp {
    let scales: Vec<_> = qp.c.iter().map(|_| 1.0 + 0.01 * rng.signed()).collect();
    let mut next = qp.clone();
    next.p.iter_mut().for_each(|entry| entry.2 *= scales[entry.0] * scales[entry.1]);
    next.a.iter_mut().chain(&mut next.g).for_each(|entry| entry.2 *= scales[entry.1]);
    next.c.iter_mut().for_each(|slope| *slope += 0.03 * rng.signed());
    next
}

fn update(solver: &mut Solver, qp: &Qp) {
    qp.with_dense_data(Order::RowMajor, |data| solver.update(data)).unwrap();
}

fn is_by_dense_factor(solution: &Solution) -> bool {
    (solution.algorithm, solution.backend) == (Algorithm::ActiveSet, Backend::Dense)
}

fn instruction_sets() -> Vec<String> {
    let is_offered = |name: &&str| settings("").set_string("simd", name).is_ok();
    ["scalar", "avx2", "avx512", "neon"].into_iter().filter(is_offered).map(|name| format!("simd={name}")).collect()
}

#[test]
fn every_size_cost_and_form_of_input_gives_the_solution() {
    let options = instruction_sets();
    for seed in 0..240 {
        let n = if seed % 40 < 4 { 70 + seed / 4 } else { 1 + seed % 27 };
        let qp = draw(&mut Rng(seed as u64), n, COSTS[seed % 4]);
        let options = &options[seed / 4 % options.len()];
        let by_rows = qp.dense_solver(options).solve().clone();
        qp.assert_solved(&by_rows);
        // A large LP may take more steps than the interior-point method is worth.
        assert!(is_by_dense_factor(&by_rows) || (n > 70 && COSTS[seed % 4] == Cost::Linear), "{seed}");
        assert_near(&[by_rows.objective], &[qp.solved("algorithm=ipm").objective], 1e-7);
        let by_columns =
            qp.with_dense_data(Order::ColumnMajor, |data| Solver::new(qp.size(), data, &settings(options)));
        assert_same_bits(by_columns.unwrap().solve(), &by_rows);
        if n < 30 {
            assert_eq!(qp.solve(options).x, by_rows.x);
        }
    }
}

#[test]
fn variables_that_are_fixed_at_zero_need_no_recovery() {
    let instruction_sets = instruction_sets();
    for seed in 0..240 {
        let mut qp = draw(&mut Rng(seed), 3 + seed as usize % 20, COSTS[seed as usize % 3]);
        qp = Qp { p: qp.p, c: qp.c, x_l: vec![-1.0; qp.x_l.len()], x_u: vec![1.0; qp.x_u.len()], ..Qp::default() };
        for j in (0..qp.c.len() - 1).step_by(1 + seed as usize % 2) {
            (qp.x_l[j], qp.x_u[j]) = (0.0, 0.0);
            qp.inequality([(j, 2.5), (j + 1, 1.0)], 0.0, INF);
        }
        for options in &instruction_sets {
            let solution = qp.dense_solver(options).solve().clone();
            qp.assert_solved(&solution);
            assert!(is_by_dense_factor(&solution), "{seed} {options}");
        }
    }
}

#[test]
fn soft_limits_give_the_interior_point_solution() {
    for seed in 0..90 {
        let rng = &mut Rng(seed);
        let mut qp = draw(rng, 2 + seed as usize % 19, Cost::Definite);
        for (lower, upper) in qp.h_l.iter_mut().zip(&mut qp.h_u) {
            let shift = 2.0 * rng.signed();
            (*lower, *upper) = (*lower + shift, *upper + shift);
        }
        let (l1, l2) = [(5.0, 0.0), (0.0, 40.0), (100.0, 10.0)][seed as usize % 3];
        let [ours, reference] = ["", "algorithm=ipm eps_abs=1e-10 eps_rel=1e-11"].map(|options| {
            let mut solver = qp.dense_solver(options);
            soften(&mut solver, l1, l2);
            solver.solve().clone()
        });
        assert!(ours.status == Status::Solved && is_by_dense_factor(&ours), "{seed}");
        assert_near(&[ours.objective], &[reference.objective], 1e-8);
        for (ours, reference) in [
            (&ours.x, &reference.x),
            (&ours.h_violation, &reference.h_violation),
            (&ours.x_violation, &reference.x_violation),
        ] {
            assert_near(ours, reference, 1e-5);
        }
    }
}

#[test]
fn conflicts_are_proved_among_rows_bounds_and_equalities() {
    for seed in 0..120 {
        let rng = &mut Rng(seed);
        let n = 2 + seed as usize % 17;
        let mut qp = draw(rng, n, COSTS[seed as usize % 4]);
        let row = rng.vector(n);
        let value = dot(&row, &qp.solved("").x);
        qp.equality(row.iter().copied().enumerate(), value);
        match seed % 3 {
            0 => qp.equality(row.iter().map(|entry| 2.0 * entry).enumerate(), 2.0 * value + 0.1),
            1 => qp.inequality(row.into_iter().enumerate(), value + 0.1, INF),
            _ => qp.inequality([(0, 1.0)], qp.x_u[0] + 0.1, INF),
        }
        let proof = qp.dense_solver("").solve().clone();
        assert!(proof.status == Status::PrimalInfeasible && qp.proves_infeasible(&proof), "{seed}");
        assert!(is_by_dense_factor(&proof), "{seed}");
    }
}

#[test]
fn other_units_give_the_same_answer() {
    for seed in 0..200 {
        let rng = &mut Rng(seed);
        let n = 2 + seed as usize % 13;
        let qp = draw(rng, n, COSTS[seed as usize % 4]);
        let decades = [2.0, 6.0][seed as usize / 4 % 2];
        let mut units = |len: usize| (0..len).map(|_| 10f64.powf(decades * rng.signed())).collect::<Vec<_>>();
        let (of_x, of_a, of_g, cost) = (units(n), units(qp.b.len()), units(qp.h_l.len()), units(1)[0]);
        let mut scaled = qp.clone();
        scaled.p.iter_mut().for_each(|entry| entry.2 *= cost * of_x[entry.0] * of_x[entry.1]);
        scaled.a.iter_mut().for_each(|entry| entry.2 *= of_a[entry.0] * of_x[entry.1]);
        scaled.g.iter_mut().for_each(|entry| entry.2 *= of_g[entry.0] * of_x[entry.1]);
        let Qp { c, b, h_l, h_u, x_l, x_u, .. } = &mut scaled;
        (0..n).for_each(|j| (c[j], x_l[j], x_u[j]) = (c[j] * cost * of_x[j], x_l[j] / of_x[j], x_u[j] / of_x[j]));
        for (values, units) in [(b, &of_a), (h_l, &of_g), (h_u, &of_g)] {
            values.iter_mut().zip(units).for_each(|(value, unit)| *value *= unit);
        }
        let solution = scaled.dense_solver("").solve().clone();
        assert_eq!(solution.status, Status::Solved, "{seed}");
        let x: Vec<_> = solution.x.iter().zip(&of_x).map(|(x, unit)| x * unit).collect();
        assert_near(&[qp.objective(&x)], &[qp.solved("").objective], 1e-5);
        assert_near(&times(&qp.a, &x, qp.b.len()), &qp.b, 1e-5);
    }
}

#[test]
fn a_loop_with_new_matrices_starts_from_the_last_working_set_and_does_not_allocate() {
    for (seed, cost) in (0..24).zip(COSTS.into_iter().cycle()) {
        let rng = &mut Rng(seed);
        let mut qp = draw(rng, 10 + seed as usize, cost);
        let mut solver = qp.dense_solver("verbose=1");
        solver.set_log_callback(Some(Box::new(|_| {})));
        let mut cold = qp.dense_solver("warm_start=0");
        let [mut warm_work, mut cold_work] = [0.0; 2];
        for step in 0..8 {
            qp = drifted(&qp, rng);
            let mut given = qp.clone();
            if step == 5 {
                given
                    .h_l
                    .iter_mut()
                    .zip(&qp.h_u)
                    .filter(|(_, upper)| **upper == INF)
                    .for_each(|(lower, _)| *lower = 1e3);
            }
            let calls = given.with_dense_data(Order::RowMajor, |data| {
                heap_calls(|| solver.update(data).map(|()| warm_work += solver.solve().work).unwrap())
            });
            assert_eq!(calls, 0, "{seed}, step {step}");
            update(&mut cold, &given);
            cold_work += cold.solve().work;
            assert_same_bits(cold.solution(), given.dense_solver("").solve());
            assert_eq!(solver.solution().status, cold.solution().status);
            if step != 5 {
                qp.assert_solved(solver.solution());
            }
        }
        assert!(cost != Cost::Definite || warm_work < cold_work, "{seed}: {warm_work} and {cold_work}");
    }
}

#[test]
fn rows_may_become_equalities_and_soft_and_hard_again() {
    let mut qp = Qp::free(2);
    qp.p = vec![(0, 0, 1.0), (1, 1, 1.0)];
    qp.inequality([(0, 1.0), (1, 1.0)], -1.0, 4.0);
    let mut solver = qp.dense_solver("");
    for (limits, l2, expected) in [
        ([-1.0, 4.0], 0.0, 0.0),
        ([2.0; 2], 0.0, 1.0),
        ([4.0; 2], 0.0, 2.0),
        ([3.0; 2], 1.0, 1.0),
        ([3.0; 2], 0.0, 1.5),
        ([1.0, 4.0], 0.0, 0.5),
    ] {
        solver.update(&Data { h_l: Some(&limits[..1]), h_u: Some(&limits[1..]), ..Data::default() }).unwrap();
        soften(&mut solver, 0.0, l2);
        assert!(is_by_dense_factor(solver.solve()));
        assert_near(&solver.solution().x, &[expected; 2], 1e-12);
    }
}

#[test]
fn new_rows_keep_the_factor_unless_equalities_are_among_them() {
    let mut kept = 0;
    for seed in 0..400 {
        let rng = &mut Rng(seed);
        let (n, cost) = (1 + rng.below(20), [Cost::Definite, Cost::Partial][seed as usize % 2]);
        let mut qp = draw(rng, n, cost);
        let has_equalities_in_g = qp.h_l.iter().zip(&qp.h_u).any(|(lower, upper)| lower == upper);
        let mut solver = qp.dense_solver("");
        assert_eq!(solver.solve().status, Status::Solved);
        for step in 0..3 {
            // Rows that stay dependent on the equalities, with limits that stay within reach.
            let scales: Vec<_> = qp.h_l.iter().map(|_| rng.range(0.5, 2.0)).collect();
            qp.g.iter_mut().for_each(|entry| entry.2 *= scales[entry.0]);
            [&mut qp.h_l, &mut qp.h_u]
                .into_iter()
                .for_each(|side| side.iter_mut().zip(&scales).for_each(|(limit, scale)| *limit *= scale));
            update(&mut solver, &qp);
            let is_tested_first = step == 1 && solver.is_convex();
            let solution = solver.solve();
            assert_eq!(solution.status, Status::Solved);
            assert_near(&[solution.objective], &[qp.dense_solver("algorithm=ipm").solve().objective], 1e-5);
            if cost == Cost::Definite && qp.g.iter().any(|entry| entry.2 != 0.0) {
                assert!(is_by_dense_factor(solution));
                assert_eq!(solution.factorizations, usize::from(has_equalities_in_g && !is_tested_first), "{seed}");
                assert_eq!(solution.factor_time > 0.0, solution.factorizations > 0);
                assert!(solution.other_time >= 0.0);
                kept += usize::from(!has_equalities_in_g);
            }
        }
    }
    assert!((300..550).contains(&kept), "{kept}");
}

#[test]
fn limits_stop_a_solve_without_the_engine() {
    let qp = draw(&mut Rng(5), 30, Cost::Definite);
    let whole = qp.dense_solver("").solve().work;
    let of_work = (0..10).map(|tenths| (format!("max_work={}", f64::from(tenths) / 10.0 * whole), Status::WorkLimit));
    for (options, status) in
        of_work.chain([("max_iter=1".into(), Status::IterationLimit), ("time_limit=1e-12".into(), Status::TimeLimit)])
    {
        let mut solver = qp.dense_solver(&options);
        assert_eq!(heap_calls(|| assert_eq!(solver.solve().status, status, "{options}")), 0);
        let solution = solver.solution();
        assert_near(
            &[solution.objective, solution.primal_residual],
            &[qp.objective(&solution.x), qp.residuals(solution)[0].0],
            1e-9,
        );
    }
}

#[test]
fn the_engine_is_laid_out_when_it_is_needed_or_at_once_if_allocating_is_forbidden() {
    let mut qp = Qp::free(2);
    qp.c = vec![1.0, -1.0];
    qp.equality([(0, 1.0)], 1.0);
    for (hessian, status) in [([1.0, 0.0], Status::DualInfeasible), ([-1.0, 1.0], Status::NonConvex)] {
        qp.p = vec![(0, 0, hessian[0]), (1, 1, hessian[1])];
        let mut solver = qp.dense_solver("");
        let structure = solver.structure().stage_of.as_ptr();
        assert!(heap_calls(|| assert_eq!(solver.solve().status, status)) > 0);
        assert_eq!(solver.structure().stage_of.as_ptr(), structure);
        assert_eq!(solver.is_convex(), status != Status::NonConvex);
        assert_eq!(solver.structure(), qp.dense_solver("algorithm=ipm").structure());
        let mut solver = qp.dense_solver("");
        solver.update_settings(&changed_settings(solver.settings(), "fallback=0")).unwrap();
        assert_eq!(heap_calls(|| assert_eq!(solver.solve().status, status)), 0);
    }
}

#[test]
fn sensitivities_follow_a_solve_by_the_dense_factor() {
    let rng = &mut Rng(8);
    let mut qp = draw(rng, 9, Cost::Definite);
    let mut solver = qp.dense_solver("");
    for _ in 0..3 {
        qp = drifted(&qp, rng);
        update(&mut solver, &qp);
        let x = solver.solve().x.clone();
        let (change, mut slope) = (rng.vector(9), vec![0.0; 9]);
        let out = PrimalDual { x: Some(&mut slope[..]), ..PrimalDual::default() };
        solver.forward_derivative(Parameters { c: Some(&change), ..Parameters::default() }, out).unwrap();
        let moved = Qp { c: qp.c.iter().zip(&change).map(|(c, change)| c + 1e-6 * change).collect(), ..qp.clone() };
        let differences: Vec<_> = moved.solved("").x.iter().zip(&x).map(|(moved, x)| (moved - x) / 1e-6).collect();
        assert_near(&slope, &differences, 1e-6);
    }
}

#[test]
fn mpc_in_dense_matrices_is_solved_by_the_active_set_method() {
    let qp = masses(3, 20, 1);
    let solution = qp.dense_solver("").solve().clone();
    qp.assert_solved(&solution);
    assert_eq!(solution.algorithm, Algorithm::ActiveSet);
}

#[test]
fn a_fault_in_any_entry_of_a_dense_matrix_is_refused() {
    for n in [1, 3, 4, 7, 9, 17] {
        let mut qp = draw(&mut Rng(n as u64), n, Cost::Definite);
        qp.inequality([(0, 1.0)], -INF, INF);
        let mut solver = qp.dense_solver("warm_start=0");
        let before = solver.solve().clone();
        qp.with_dense_data(Order::RowMajor, |data| {
            let (Some(Matrix::Dense(p)), Some(Matrix::Dense(g))) = (data.p, data.g) else { unreachable!() };
            for (given, fault) in [(p, f64::NAN), (p, INF), (p, 1e3), (g, f64::NAN), (g, -INF)] {
                let is_hessian = std::ptr::eq(given.values, p.values);
                for k in (0..given.values.len()).filter(|k| !fault.is_finite() || k / n != k % n) {
                    let mut values = given.values.to_vec();
                    values[k] = fault;
                    let faulty = Some(Matrix::Dense(Dense { values: &values, ..given }));
                    let data = if is_hessian { Data { p: faulty, ..*data } } else { Data { g: faulty, ..*data } };
                    let expected = if fault.is_finite() { ErrorKind::NotSymmetric } else { ErrorKind::InvalidValue };
                    assert_eq!(solver.update(&data).unwrap_err().kind(), expected, "{n}, {k}");
                }
            }
        });
        assert_same_bits(solver.solve(), &before);
    }
}

#[test]
fn a_change_in_any_entry_is_taken_and_the_same_cost_is_not_factored_again() {
    for (n, rows) in [(1, 1), (2, 5), (3, 3), (4, 9), (5, 2), (7, 17), (8, 8), (9, 5), (13, 11), (17, 9)] {
        let rng = &mut Rng(n as u64);
        let mut qp = Qp { p: draw(rng, n, Cost::Definite).p, c: rng.vector(n), ..Qp::free(n) };
        // Every entry of a row that is passed shows in the solution.
        (0..rows).for_each(|_| qp.inequality(rng.vector(n).into_iter().enumerate(), 50.0, INF));
        for order in [Order::RowMajor, Order::ColumnMajor] {
            let new_solver = |qp: &Qp| {
                let mut solver = qp.dense_solver("warm_start=0");
                soften(&mut solver, 0.0, 1e-3);
                solver
            };
            let mut solver = new_solver(&qp);
            for k in 0..qp.p.len() + qp.g.len() {
                qp.p.iter_mut().chain(&mut qp.g).nth(k).unwrap().2 += 1e-4;
                for factorizations in [usize::from(k < qp.p.len()), 0] {
                    qp.with_dense_data(order, |data| solver.update(data)).unwrap();
                    assert_eq!(solver.solve().factorizations, factorizations, "{n}, {k}");
                }
                assert_eq!(solver.solution().x, new_solver(&qp).solve().x, "{n}, {k}");
            }
        }
    }
}

#[test]
fn each_bound_is_checked_and_a_huge_one_is_absent() {
    for n in 1..20 {
        let qp = Qp { p: (0..n).map(|j| (j, j, 1.0)).collect(), c: vec![1.0; n], ..Qp::free(n) };
        let mut solver = qp.dense_solver("");
        for j in 0..n {
            let mut give = |lower: f64, upper: f64| {
                let [mut x_l, mut x_u] = [vec![0.0; n], vec![2.0; n]];
                (x_l[j], x_u[j]) = (lower, upper);
                solver
                    .update(&Data { x_l: Some(&x_l), x_u: Some(&x_u), ..Data::default() })
                    .map_err(|error| error.kind())?;
                let mut text = Vec::new();
                solver.write_qps(&mut text).unwrap();
                Ok((solver.solve().x[j], text))
            };
            for (lower, upper) in [(1.0, 0.5), (1e20, INF), (-INF, -1e20)] {
                assert_eq!(give(lower, upper), Err(ErrorKind::CrossedBounds));
            }
            for (lower, upper) in [(f64::NAN, 1.0), (0.0, f64::NAN)] {
                assert_eq!(give(lower, upper), Err(ErrorKind::InvalidValue));
            }
            assert_eq!(give(-1e20, 1e20), give(-INF, INF));
            assert_eq!(give(-1e20, 1e20).unwrap().0, -1.0);
            assert_eq!(give(0.5, 0.5).unwrap().0, 0.5);
        }
    }
}
