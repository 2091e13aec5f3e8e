//! Untidy input works, and bad input is refused by name and changes nothing.

use crate::support::families::{masses, multistage};
use crate::support::{Columns, INF, Qp, Rng, assert_near, assert_same_bits, settings};
use stageqp::{At, Data, Dense, Dimensions, ErrorKind, Matrix, Order, Settings, Solver, Stages};

#[test]
fn untidy_input_gives_the_same_answer() {
    for seed in 0..40 {
        let mut rng = Rng(seed);
        let (tidy, x) = multistage(&mut rng, 6, 8, 0.1);
        let mut qp = tidy.clone();
        let big = [1e20, 1e30][seed as usize % 2];
        [&mut qp.x_l, &mut qp.x_u, &mut qp.h_l, &mut qp.h_u]
            .into_iter()
            .flatten()
            .for_each(|bound| *bound = bound.clamp(-big, big));
        for row in 0..tidy.b.len() {
            qp.equality(tidy.a.iter().filter(|entry| entry.0 == row).map(|entry| (entry.1, entry.2)), tidy.b[row]);
        }
        qp.equality([], 0.0);
        qp.inequality([], -1.0, 1.0);
        qp.inequality([(0, 1e6)], -INF, 1e20);
        qp.inequality([(0, 0.0)], 0.0, 0.0);
        let mirrored: Vec<_> = qp.p.iter().filter(|e| e.0 != e.1).map(|e| (e.1, e.0, e.2)).collect();
        let upper = qp.clone();
        qp.p.extend(mirrored);
        for entries in [&mut qp.p, &mut qp.a, &mut qp.g] {
            let halves: Vec<_> = entries.iter().flat_map(|&(i, j, value)| [(i, j, value / 2.0); 2]).collect();
            *entries = rng.permutation(halves.len()).into_iter().map(|k| halves[k]).collect();
        }
        for options in ["kkt=multistage", "kkt=sparse"] {
            let solution = qp.solve(options);
            upper.assert_solved(&solution);
            assert_near(&solution.x, &x, 1e-5);
        }
    }
}

#[test]
fn everything_may_be_absent() {
    let size = Dimensions { variables: 3, equalities: 0, inequalities: 0 };
    assert_eq!(Solver::new(size, &Data::default(), &Settings::default()).unwrap().solve().x, [0.0; 3]);
    let unconstrained = Qp { p: vec![(0, 0, 2.0), (1, 1, 4.0)], c: vec![2.0, -4.0, 0.0], ..Qp::free(3) };
    assert_near(&unconstrained.solved("").x, &[-1.0, 1.0, 0.0], 1e-8);
}

#[test]
fn a_fixed_initial_state_costs_no_more_iterations_than_equalities() {
    for seed in 0..10 {
        let by_rows = masses(6, 15, seed);
        let mut by_bounds = by_rows.clone();
        by_bounds.a = by_rows.a.iter().filter(|e| e.0 >= 12).map(|e| (e.0 - 12, e.1, e.2)).collect();
        for (i, value) in by_bounds.b.drain(..12).enumerate() {
            (by_bounds.x_l[i], by_bounds.x_u[i]) = (value, value);
        }
        let (ours, theirs) = (by_bounds.solved("algorithm=ipm"), by_rows.solved("algorithm=ipm"));
        assert_near(&[ours.objective], &[theirs.objective], 1e-8);
        assert!(ours.factorizations <= theirs.factorizations + 1);
    }
}

#[test]
fn dense_input_in_either_order_matches_sparse() {
    let (qp, x) = multistage(&mut Rng(7), 4, 6, 0.1);
    let (n, size) = (qp.c.len(), qp.size());
    for order in [Order::RowMajor, Order::ColumnMajor] {
        let fill = |rows: usize, entries: &[(usize, usize, f64)]| {
            let mut values = vec![0.0; rows * n];
            entries.iter().for_each(|&(i, j, value)| {
                values[if order == Order::RowMajor { i * n + j } else { j * rows + i }] += value
            });
            values
        };
        let (p, a, g) = (fill(n, &qp.p), fill(size.equalities, &qp.a), fill(size.inequalities, &qp.g));
        let [p, a, g] =
            [&p, &a, &g].map(|values| Some(Matrix::Dense(Dense { rows: values.len() / n, cols: n, order, values })));
        let mut solver = qp.with_data(|data| Solver::new(size, &Data { p, a, g, ..*data }, &settings(""))).unwrap();
        assert_near(&solver.solve().x, &x, 1e-5);
        let mut sparse = qp.solver("");
        sparse.update(&Data { p, a, g, ..Data::default() }).unwrap();
        assert_near(&sparse.solve().x, &x, 1e-5);
    }
}

#[test]
fn bad_data_is_named_and_changes_nothing() {
    let good = masses(2, 3, 1);
    type Fault = fn(&mut Qp);
    let faults: [(Fault, ErrorKind, &str); 10] = [
        (|qp| qp.c[4] = f64::NAN, ErrorKind::InvalidValue, "c[4] is NaN"),
        (|qp| qp.b[2] = INF, ErrorKind::InvalidValue, "b[2] is inf"),
        (|qp| qp.x_u[7] = f64::NAN, ErrorKind::InvalidValue, "x_u[7]"),
        (|qp| qp.a[0].2 = -INF, ErrorKind::InvalidValue, "A.values[0]"),
        (|qp| qp.x_l[9] = 0.6, ErrorKind::CrossedBounds, "x_l[9] = 0.6 and x_u[9] = 0.5"),
        (|qp| qp.x_l[0] = 1e20, ErrorKind::CrossedBounds, "x_l[0]"),
        (|qp| qp.x_l.truncate(3), ErrorKind::Dimension, "x_l has 3 values"),
        (|qp| qp.a[0].0 = 99, ErrorKind::InvalidIndex, "A.row_idx[0] = 99"),
        (|qp| qp.p.push((3, 1, 1.0)), ErrorKind::NotSymmetric, "lower triangle"),
        (|qp| qp.p.extend([(3, 1, 1.0), (1, 3, 1.1)]), ErrorKind::NotSymmetric, "P(1, 3) = 1.1"),
    ];
    let (mut solver, fresh) = (good.solver("warm_start=0"), good.solved(""));
    for (spoil, kind, message) in faults {
        let mut bad = good.clone();
        bad.c.fill(1.0);
        spoil(&mut bad);
        let error = bad.try_solver("").err().unwrap();
        assert!(error.kind() == kind && error.to_string().contains(message), "{error}");
        let error = bad.with_data(|data| solver.update(data)).unwrap_err();
        let of_pattern = matches!(kind, ErrorKind::InvalidIndex | ErrorKind::NotSymmetric);
        assert_eq!(error.kind(), if of_pattern { ErrorKind::PatternChanged } else { kind });
        assert_same_bits(solver.solve(), &fresh);
    }
}

#[test]
fn both_triangles_must_stay_symmetric_in_updates() {
    let qp = Qp { p: vec![(0, 0, 2.0), (1, 0, 1.0), (0, 1, 1.0), (1, 1, 2.0)], ..Qp::free(2) };
    let (mut solver, mut p) = (qp.solver(""), Columns::new(2, 2, &qp.p));
    p.values[1] = 0.0;
    assert_eq!(solver.update(&Data { p: p.view(), ..Data::default() }).unwrap_err().kind(), ErrorKind::NotSymmetric);
}

#[test]
fn sizes_past_the_limits_or_the_memory_are_refused() {
    let size = Dimensions { variables: stageqp::MAX_DIMENSION + 1, equalities: 0, inequalities: 0 };
    assert_eq!(Solver::new(size, &Data::default(), &Settings::default()).err().unwrap().kind(), ErrorKind::TooLarge);
    // A dense factor of this size would take terabytes.
    assert_eq!(Qp::free(1_000_000).try_solver("kkt=dense").err().unwrap().kind(), ErrorKind::OutOfMemory);
}

#[test]
fn options_are_checked_and_can_change_on_a_live_solver() {
    let mut options = Settings::default();
    assert_eq!(options.set_int("eps", 1).unwrap_err().kind(), ErrorKind::UnknownOption);
    let refusals = [
        options.set_double("eps_abs", -1.0).map(drop),
        options.set_double("eps_rel", f64::NAN).map(drop),
        options.set_double("max_iter", 3.0).map(drop),
        options.set_int("threads", 0).map(drop),
        options.set_int("kkt", 1).map(drop),
        options.set_string("simd", "mmx").map(drop),
    ];
    assert!(refusals.into_iter().all(|refusal| refusal.unwrap_err().kind() == ErrorKind::InvalidOption));

    let qp = masses(10, 40, 1);
    let mut solver = qp.solver("");
    for options in ["kkt=sparse", "simd=scalar", "threads=2", "eps_abs=1e-3", "algorithm=alm"] {
        solver.update_settings(&settings(options)).unwrap();
        solver.reset();
        assert_same_bits(solver.solve(), &qp.solve(options));
    }
}

#[test]
fn a_hessian_computed_in_float_counts_as_symmetric() {
    for seed in 0..20 {
        let (n, mut rng) = (12, Rng(seed));
        let b: Vec<Vec<f32>> = (0..n).map(|_| (0..200).map(|_| rng.signed() as f32).collect()).collect();
        let weights: Vec<f32> = (0..200).map(|_| 10f32.powf(2.0 * rng.signed() as f32)).collect();
        let entry = |i: usize, j: usize| f64::from((0..200).map(|k| b[i][k] * weights[k] * b[j][k]).sum::<f32>());
        let mut qp = Qp::free(n);
        qp.c = rng.vector(n);
        qp.p = (0..n * n).map(|k| (k / n, k % n, entry(k / n, k % n))).collect();
        assert!(qp.p.iter().any(|&(i, j, value)| value != entry(j, i)));
        let both = qp.solve("");

        let values: Vec<f64> = qp.p.iter().map(|entry| entry.2).collect();
        let mut stages = Stages::general(&[qp.size()], 0, Order::RowMajor).unwrap();
        stages.set_block("Q", At::All, &values).unwrap();
        let lines: String = qp.p.iter().map(|(i, j, value)| format!(" x{i} x{j} {value}\n")).collect();
        Solver::from_qps(format!("NAME\nROWS\n N c\nQMATRIX\n{lines}ENDATA\n").as_bytes(), &Default::default())
            .unwrap();

        qp.p.retain(|&(i, j, _)| i <= j);
        assert_same_bits(&both, &qp.solved(""));
    }
}
