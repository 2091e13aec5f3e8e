//! Stage-wise input against the same problem in sparse form.

use crate::support::families::{Chain, diagonal};
use crate::support::{Entries, INF, Qp, Rng, assert_near, assert_same_bits, dot, settings};
use stageqp::{At, Dimensions, ErrorKind, OcpSize, Order, Solver, Stages};
use std::ops::Range;

/// A random block, which is also added to `entries`; `weight` goes on the diagonal of a symmetric one.
fn block(
    rng: &mut Rng,
    order: Order,
    (rows, cols): (&Range<usize>, &Range<usize>),
    weight: Option<f64>,
    entries: &mut Entries,
) -> Vec<f64> {
    let mut values = vec![0.0; rows.len() * cols.len()];
    for (i, j) in
        (0..rows.len()).flat_map(|i| (0..cols.len()).map(move |j| (i, j))).filter(|(i, j)| weight.is_none() || i <= j)
    {
        let value = weight.filter(|_| i == j).unwrap_or_else(|| rng.signed());
        let index = |i: usize, j: usize| if order == Order::RowMajor { i * cols.len() + j } else { j * rows.len() + i };
        values[index(i, j)] = value;
        if weight.is_some() {
            values[index(j, i)] = value;
        }
        entries.push((rows.start + i, cols.start + j, value));
    }
    values
}

fn upper(entries: &mut Entries) {
    entries.iter_mut().for_each(|e| *e = (e.0.min(e.1), e.0.max(e.1), e.2));
}

#[test]
fn the_general_form_matches_the_sparse_route() {
    for seed in 0..40 {
        let (mut rng, order) = (Rng(seed), [Order::RowMajor, Order::ColumnMajor][seed as usize % 2]);
        let size = |rng: &mut Rng| Dimensions {
            variables: 2 + rng.below(5),
            equalities: rng.below(3),
            inequalities: rng.below(3),
        };
        let (sizes, globals): (Vec<_>, _) = ((0..1 + rng.below(5)).map(|_| size(&mut rng)).collect(), rng.below(3));
        let local: usize = sizes.iter().map(|size| size.variables).sum();
        let (mut qp, mut blocks, shared, mut start) =
            (Qp::free(local + globals), Vec::new(), local..local + globals, 0);
        qp.c = rng.vector(local + globals);
        qp.x_u.fill(0.02);
        for (stage, size) in sizes.iter().enumerate() {
            let own = start..start + size.variables;
            let next = own.end..own.end + sizes.get(stage + 1).map_or(0, |next| next.variables);
            let (equalities, rows) =
                (qp.b.len()..qp.b.len() + size.equalities, qp.h_l.len()..qp.h_l.len() + size.inequalities);
            for (name, rows, cols, weight) in
                [("Q", &own, &own, Some(30.0)), ("S", &next, &own, None), ("T", &shared, &own, None)]
            {
                blocks.push((name, stage, block(&mut rng, order, (rows, cols), weight, &mut qp.p)));
            }
            for (in_a, in_g, cols) in [("A", "C", &own), ("B", "D", &next), ("E", "F", &shared)] {
                blocks.push((in_a, stage, block(&mut rng, order, (&equalities, cols), None, &mut qp.a)));
                blocks.push((in_g, stage, block(&mut rng, order, (&rows, cols), None, &mut qp.g)));
            }
            qp.b.resize(equalities.end, 0.0);
            qp.h_l.resize(rows.end, -0.01);
            qp.h_u.resize(rows.end, 0.03);
            let vectors = [
                ("c", &qp.c[own.clone()]),
                ("x_u", &qp.x_u[own.clone()]),
                ("b", &qp.b[equalities]),
                ("h_l", &qp.h_l[rows.clone()]),
                ("h_u", &qp.h_u[rows]),
            ];
            blocks.extend(vectors.map(|(name, values)| (name, stage, values.to_vec())));
            start = own.end;
        }
        blocks.push(("Q_g", 0, block(&mut rng, order, (&shared, &shared), Some(50.0), &mut qp.p)));
        blocks.extend([("c_g", 0, qp.c[shared.clone()].to_vec()), ("g_u", 0, qp.x_u[shared.clone()].to_vec())]);
        blocks.retain(|block| !block.2.is_empty());
        upper(&mut qp.p);

        // Once before the setup, and once on a solver that has to make room for every block.
        let mut stages = Stages::general(&sizes, globals, order).unwrap();
        let mut grown = Solver::from_stages(&stages, &settings("")).unwrap();
        for (name, stage, values) in &blocks {
            stages.set_block(name, At::Stage(*stage), values).unwrap();
            grown.set_block(name, At::Stage(*stage), values).unwrap();
        }
        let mut solver = Solver::from_stages(&stages, &settings("")).unwrap();
        assert_same_bits(solver.solve(), &qp.solved(""));
        qp.assert_solved(grown.solve());
        assert_eq!(solver.block("x", 0).unwrap(), &solver.solution().x[..sizes[0].variables]);
        assert_eq!(solver.block("g", 0).unwrap_or_default(), &solver.solution().x[shared]);
    }
}

#[test]
fn the_optimal_control_form_is_the_sparse_problem_with_the_same_work() {
    let (chain, x0) = (Chain::new(6, 1.0), Rng(1).vector(12));
    let (mut solver, mut sparse) =
        (Solver::from_stages(&chain.ocp(15, &x0), &settings("")).unwrap(), chain.mpc(15, &x0).solver(""));
    assert_eq!(solver.structure(), sparse.structure());
    assert_same_bits(solver.solve(), sparse.solve());
}

#[test]
fn references_offsets_and_mixed_constraints_mean_what_they_say() {
    let (chain, horizon) = (Chain::new(2, 1.0), 6);
    let size = OcpSize { horizon, states: 4, inputs: 1, constraints: 1, terminal_constraints: 2 };
    let (x_ref, u_ref, offset, cross, q) =
        ([0.5, -0.2, 0.0, 0.1], [0.3], [0.01, 0.0, -0.02, 0.0], [0.1, 0.0, 0.2, -0.1], [0.0, 0.1, 0.0, 0.0]);
    let mut stages = Stages::ocp(size, Order::RowMajor).unwrap();
    let for_all: [(&str, &[f64]); 14] = [
        ("x_ref", &x_ref),
        ("u_ref", &u_ref),
        ("A", &chain.a),
        ("B", &chain.b),
        ("offset", &offset),
        ("Q", &diagonal(4, 2.0)),
        ("R", &[1.0]),
        ("S", &cross),
        ("q", &q),
        ("r", &[0.2]),
        ("C", &[0.0, 1.0, 0.0, 0.0]),
        ("D", &[1.0]),
        ("h_u", &[-0.4]),
        ("x0", &[0.1, 0.0, 0.0, 0.0]),
    ];
    for (name, values) in for_all {
        stages.set_block(name, At::All, values).unwrap();
    }
    let mut solver = Solver::from_stages(&stages, &settings("")).unwrap();
    solver.set_block("Q", At::Stage(horizon), &diagonal(4, 20.0)).unwrap();
    solver.set_block("C", At::Stage(horizon), &diagonal(4, 1.0)[..8]).unwrap();
    solver.set_block("h_bounds", At::Stage(horizon), &[-0.3, -INF, -0.3, INF]).unwrap();
    let objective = solver.solve().objective;
    assert_eq!(solver.solution().status, stageqp::Status::Solved);

    let (mut cost, mut active) = (0.0, 0);
    for stage in 0..=horizon {
        let x = solver.block("x", stage).unwrap();
        let dx: Vec<f64> = x.iter().zip(x_ref).map(|(x, reference)| x - reference).collect();
        cost += if stage < horizon { 1.0 } else { 10.0 } * dot(&dx, &dx) + dot(&q, x);
        let Ok(&[u]) = solver.block("u", stage) else { continue };
        cost += 0.5 * (u - u_ref[0]).powi(2) + (u - u_ref[0]) * dot(&cross, &dx) + 0.2 * u;
        let next: Vec<f64> = chain.step(x, &[u]).iter().zip(offset).map(|(x, offset)| x + offset).collect();
        assert_near(solver.block("x", stage + 1).unwrap(), &next, 1e-8);
        assert!(x[1] + u <= -0.4 + 1e-8);
        active += usize::from(solver.block("z", stage).unwrap()[0] > 1e-3);
    }
    assert_near(&[objective, solver.block("x", horizon).unwrap()[0]], &[cost, -0.3], 1e-8);
    assert!(active > 0);
}

#[test]
fn errors_name_the_stage_and_the_block_and_change_nothing() {
    let stages = Chain::new(2, 1.0).ocp(5, &[0.5; 4]);
    let mut solver = Solver::from_stages(&stages, &settings("warm_start=0")).unwrap();
    solver.set_block("u_u", At::Stage(3), &[0.2]).unwrap();
    let before = solver.solve().clone();
    let lopsided: Vec<f64> = (0..16).map(f64::from).collect();
    let faults: [(&str, At, &[f64], ErrorKind, &str); 9] = [
        ("Z", At::All, &[], ErrorKind::InvalidValue, "no block \"Z\""),
        ("B", At::Stage(6), &[0.0; 4], ErrorKind::InvalidIndex, "stage 6, block B"),
        ("R", At::Stage(5), &[1.0], ErrorKind::InvalidIndex, "stage 5 has no block R"),
        ("B", At::Stage(2), &[0.0; 3], ErrorKind::Dimension, "stage 2, block B has 3 values"),
        ("B", At::Stage(2), &[0.0, f64::NAN, 0.0, 0.0], ErrorKind::InvalidValue, "stage 2, block B[1] is NaN"),
        ("Q", At::Stage(1), &lopsided, ErrorKind::NotSymmetric, "stage 1, block Q"),
        ("u_l", At::All, &[0.3], ErrorKind::CrossedBounds, "stage 3, block u_l"),
        ("u_l1", At::Stage(4), &[-1.0], ErrorKind::InvalidValue, "stage 4, block u_l1[0]"),
        ("u", At::Stage(0), &[1.0], ErrorKind::InvalidValue, "cannot be set"),
    ];
    for (name, at, values, kind, message) in faults {
        let error = solver.set_block(name, at, values).unwrap_err();
        assert!(error.kind() == kind && error.to_string().contains(message), "{error}");
        assert_same_bits(solver.solve(), &before);
    }
}
