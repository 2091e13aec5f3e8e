//! Tables and switches, evaluated through a solver: their values, their slopes, and what is refused.

use crate::allocation::heap_calls;
use crate::support::models::{ALL, solved};
use crate::support::{Rng, assert_near, settings};
use stageqp::{At, Axis, ErrorKind, Expr, Interpolation, Kind, Model, ModelSize, NlpSolver, Part, Status};

/// A solver of `y = f(p)` at each stage.
fn evaluator<const N: usize>(
    stages: usize,
    options: &str,
    f: impl for<'m> Fn(&'m Model, [Expr<'m>; N]) -> Expr<'m>,
) -> NlpSolver {
    let model = Model::new(ModelSize { horizon: stages - 1, variables: 1, globals: 0, parameters: N }).unwrap();
    let value = f(&model, std::array::from_fn(|k| model.parameter(k).unwrap()));
    model.add_term(Kind::Residual, Part::Every, &[model.variable(0).unwrap() - value]).unwrap();
    NlpSolver::new(&model, &settings(&format!("eps_abs=1e-13 {options}"))).unwrap()
}

/// The values at these points, and the slopes along the first argument.
fn evaluate<const N: usize>(solver: &mut NlpSolver, points: &[[f64; N]]) -> [Vec<f64>; 2] {
    solver.set_all_parameters(points.as_flattened()).unwrap();
    let (values, mut slopes) = (solved(solver).x, vec![0.0; points.len()]);
    let along_first: Vec<f64> = (0..N * points.len()).map(|k| f64::from(k % N == 0)).collect();
    solver.forward_derivative(Some(&along_first), None, &mut slopes).unwrap();
    [values, slopes]
}

fn table<const N: usize>(
    interpolation: Interpolation,
    axes: [Axis; N],
    values: &[f64],
    points: &[[f64; N]],
) -> [Vec<f64>; 2] {
    let [found, plain] = ["", "simd=scalar"].map(|options| {
        let mut solver = evaluator::<N>(points.len(), options, |model, arguments| {
            model.look_up(model.add_table(interpolation, &axes, values).unwrap(), &arguments).unwrap()
        });
        evaluate(&mut solver, points)
    });
    assert_near(&found.concat(), &plain.concat(), 1e-9);
    found
}

fn open(knots: &[f64]) -> Axis<'_> {
    Axis { knots, periodic: false }
}

fn uneven(rng: &mut Rng, count: usize) -> Vec<f64> {
    (0..count)
        .scan(rng.signed(), |knot, _| Some(std::mem::replace(knot, *knot + 10f64.powf(rng.range(-3.0, 0.0)))))
        .collect()
}

#[test]
fn a_linear_table_joins_its_points_and_goes_on_straight() {
    let points = [-1.0, 0.0, 0.5, 1.0, 2.0, 3.0, 5.0].map(|x| [x]);
    let [values, slopes] = table(Interpolation::Linear, [open(&[0.0, 1.0, 3.0])], &[0.0, 2.0, 1.0], &points);
    assert_near(&values, &[-2.0, 0.0, 1.0, 2.0, 1.5, 1.0, 0.0], 1e-12);
    assert_near(&slopes, &[2.0, 2.0, 2.0, -0.5, -0.5, -0.5, -0.5], 1e-9);
}

#[test]
fn a_natural_spline_has_the_values_worked_out_by_hand() {
    // Through (0, 0), (1, 1) and (2, 0) it is 1.5x − 0.5x³ on the first cell.
    let points = [-1.0, 0.5, 1.0, 1.5, 3.0].map(|x| [x]);
    let [values, slopes] = table(Interpolation::Cubic, [open(&[0.0, 1.0, 2.0])], &[0.0, 1.0, 0.0], &points);
    assert_near(&values, &[-1.5, 0.6875, 1.0, 0.6875, -1.5], 1e-12);
    assert_near(&slopes, &[1.5, 1.125, 0.0, -1.125, -1.5], 1e-9);
}

#[test]
fn a_spline_meets_its_points_with_two_continuous_derivatives() {
    for seed in 0..30 {
        let (mut rng, count, periodic) = (Rng(seed), 3 + seed as usize, seed % 2 == 0);
        let knots = uneven(&mut rng, count);
        let period = knots[count - 1] - knots[0];
        let mut values: Vec<f64> = knots
            .iter()
            .map(|knot| ((knot - knots[0]) / period * std::f64::consts::TAU).sin() + 1e-7 * rng.signed())
            .collect();
        values[count - 1] = values[0];
        let (step, turns) = (1e-6, if periodic { rng.below(7) as f64 - 3.0 } else { 0.0 });
        let points: Vec<[f64; 1]> =
            knots.iter().flat_map(|knot| [-step, 0.0, step].map(|offset| [knot + turns * period + offset])).collect();
        let [found, slopes] = table(Interpolation::Cubic, [Axis { knots: &knots, periodic }], &values, &points);
        assert_near(&found.chunks(3).map(|three| three[1]).collect::<Vec<_>>(), &values, 1e-10);
        let [before, after] =
            [0, 1].map(|side| slopes.chunks(3).map(|three| (three[side + 1] - three[side]) / step).collect::<Vec<_>>());
        assert_near(&before, &after, 5e-3);
    }
}

#[test]
fn a_table_of_a_product_is_the_product_of_the_tables() {
    for (seed, interpolation) in (0..8).zip([Interpolation::Linear, Interpolation::Cubic].into_iter().cycle()) {
        let mut rng = Rng(seed);
        let knots = [4, 6, 3].map(|count| (0..count).map(|k| f64::from(k) + 0.4 * rng.signed()).collect::<Vec<_>>());
        let axes: [Axis; 3] = std::array::from_fn(|k| Axis { knots: &knots[k], periodic: k == seed as usize % 4 });
        let factors = knots.each_ref().map(|knots| {
            (0..knots.len()).map(|k| 1.0 + (k * (knots.len() - 1 - k)) as f64 * rng.signed()).collect::<Vec<_>>()
        });
        let outer = |a: &[f64], b: &[f64]| a.iter().flat_map(|a| b.iter().map(move |b| a * b)).collect::<Vec<_>>();
        let points: Vec<[f64; 3]> = (0..50).map(|_| [0; 3].map(|_| rng.range(-2.0, 7.0))).collect();
        let [a, b, c] = [0, 1, 2].map(|k| {
            table(interpolation, [axes[k]], &factors[k], &points.iter().map(|point| [point[k]]).collect::<Vec<_>>())
        });
        let plane = outer(&factors[0], &factors[1]);
        let of_two = table(
            interpolation,
            [axes[0], axes[1]],
            &plane,
            &points.iter().map(|point| [point[0], point[1]]).collect::<Vec<_>>(),
        );
        let of_three = table(interpolation, axes, &outer(&plane, &factors[2]), &points);
        for order in 0..2 {
            assert_near(&of_two[order], &(0..50).map(|k| a[order][k] * b[0][k]).collect::<Vec<_>>(), 1e-9);
            assert_near(&of_three[order], &(0..50).map(|k| a[order][k] * b[0][k] * c[0][k]).collect::<Vec<_>>(), 1e-9);
        }
    }
}

#[test]
fn a_live_table_takes_new_values_without_allocating_and_refuses_bad_ones() {
    let mut solver = evaluator::<1>(1, "", |model, x| {
        let axis = Axis { knots: &[0.0, 1.0, 2.0], periodic: true };
        model.look_up(model.add_table(Interpolation::Cubic, &[axis], &[0.0, 1.0, 0.0]).unwrap(), &x).unwrap()
    });
    solver.set_parameters(At::All, &[7.0]).unwrap();
    assert_near(&solved(&mut solver).x, &[1.0], 1e-12);
    assert_eq!(
        heap_calls(|| assert!(
            solver.set_table(0, &[2.0, 5.0, 2.0]).is_ok() && solver.solve().status == Status::Solved
        )),
        0
    );
    for (table, values, text) in [
        (0, &[0.0, 1.0][..], "needs 3"),
        (0, &[0.0, f64::NAN, 0.0], "values[1] is NaN"),
        (0, &[0.0, 1.0, 0.5], "periodic"),
        (1, &[0.0; 3], "no table 1"),
    ] {
        assert!(solver.set_table(table, values).unwrap_err().to_string().contains(text), "{text}");
    }
    solver.update_settings(&settings("nlp_method=sqp")).unwrap();
    solver.reset();
    assert_near(&solved(&mut solver).x, &[5.0], 1e-8);
}

#[test]
fn bad_grids_are_refused_by_name() {
    let (model, long) = (Model::new(ModelSize { variables: 1, ..ModelSize::default() }).unwrap(), vec![0.0; 400]);
    let good = open(&[0.0, 1.0]);
    for (axes, kind, text) in [
        (&[open(&[0.0, 2.0, 1.0])][..], ErrorKind::InvalidValue, "not sorted"),
        (&[good, open(&[0.0, 1.0, 1.0])], ErrorKind::InvalidValue, "axis 1: knots[2] = 1.0 repeats"),
        (&[open(&[0.0, f64::NAN, 1.0])], ErrorKind::InvalidValue, "knots[1] is NaN"),
        (&[open(&[-1e308, 1e308])], ErrorKind::InvalidValue, "too far apart"),
        (&[open(&[0.0])], ErrorKind::Dimension, "at least 2"),
        (&[Axis { periodic: true, ..good }], ErrorKind::Dimension, "at least 3"),
        (&[good; 4], ErrorKind::Dimension, "4 axes"),
        (&[good], ErrorKind::Dimension, "needs 2"),
        (&[open(&long); 3], ErrorKind::TooLarge, "limit"),
    ] {
        let error = model.add_table(Interpolation::Cubic, axes, &[0.0; 3]).unwrap_err();
        assert!(error.kind() == kind && error.to_string().contains(text), "{error:?}");
    }
    assert_eq!(model.add_table(Interpolation::Linear, &[good], &[0.0; 2]).unwrap(), 0);
    assert_eq!(model.look_up(0, &[]).map(drop).unwrap_err().kind(), ErrorKind::Dimension);
}

#[test]
fn switches_have_the_stated_values_and_slopes_at_their_kinks() {
    type Case = (for<'m> fn(Expr<'m>, Expr<'m>) -> Expr<'m>, [f64; 3], [f64; 3]);
    let root = 0.5f64.sqrt();
    let cases: [Case; 15] = [
        (|a, _| a.abs(), [1.0, 0.0, 1.0], [-1.0, 0.0, 1.0]),
        (|a, _| a.sign(), [-1.0, 0.0, 1.0], [0.0; 3]),
        (|a, b| a.min(b), [-1.0, 0.0, 0.0], [1.0, 1.0, 0.0]),
        (|a, b| b.max(a), [0.0, 0.0, 1.0], [0.0, 0.0, 1.0]),
        (|a, b| a.hypot(b), [1.0, 0.0, 1.0], [-1.0, 0.0, 1.0]),
        (|a, b| (1e200 * a).hypot(b) / 1e200, [1.0, 0.0, 1.0], [-1.0, 0.0, 1.0]),
        (|a, b| a.less(b) + 2.0 * a.less_equal(b), [3.0, 2.0, 0.0], [0.0; 3]),
        (|a, b| a.greater(b) + 2.0 * a.greater_equal(b), [0.0, 2.0, 3.0], [0.0; 3]),
        (|a, b| a.equal(b), [0.0, 1.0, 0.0], [0.0; 3]),
        (|a, b| a.greater(b).select(a.sqrt().less(b).select(b, a.ln()), 3.0 * a), [-3.0, 0.0, 0.0], [3.0, 3.0, 1.0]),
        (|a, b| a.smooth_abs(b + 1.0), [2.0 * root, 1.0, 2.0 * root], [-root, 0.0, root]),
        (|a, b| a.smooth_sign(b + 1.0), [-root, 0.0, root], [root / 2.0, 1.0, root / 2.0]),
        (|a, b| a.smooth_max(b, b + 1.0), [root - 0.5, 0.5, root + 0.5], [0.5 - root / 2.0, 0.5, 0.5 + root / 2.0]),
        (|a, b| a.smooth_min(b, b + 1.0), [-root - 0.5, -0.5, 0.5 - root], [0.5 + root / 2.0, 0.5, 0.5 - root / 2.0]),
        (|a, b| a.smooth_less(b, b + 1.0), [0.5 + root / 2.0, 0.5, 0.5 - root / 2.0], [-root / 4.0, -0.5, -root / 4.0]),
    ];
    for (function, values, slopes) in cases {
        let mut solver = evaluator::<2>(3, "", |_, [a, b]| function(a, b));
        assert_near(
            &evaluate(&mut solver, &[[-1.0, 0.0], [0.0, 0.0], [1.0, 0.0]]).concat(),
            &[values, slopes].concat(),
            1e-9,
        );
    }
}

#[test]
fn a_nan_that_is_compared_or_taken_is_reported() {
    let functions: [for<'m> fn(Expr<'m>) -> Expr<'m>; 4] =
        [|x| x.sqrt().min(x), |x| x.max(x.sqrt()), |x| x.sqrt().select(x, x), |x| x.select(x.sqrt(), x)];
    for function in functions {
        let mut solver = evaluator::<1>(1, "", |_, [x]| function(x));
        solver.set_parameters(At::All, &[-1.0]).and(solver.set_guess(ALL, &[0.0])).unwrap();
        assert_eq!(solver.solve().status, Status::EvaluationFailed);
    }
}
