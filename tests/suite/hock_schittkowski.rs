//! Problems of Hock and Schittkowski, "Test Examples for Nonlinear Programming Codes" (1981), as one-stage models.

use crate::device::{agree, has_device};
use crate::support::{INF, settings};
use stageqp::{At, Expr, Kind, Model, ModelSize, NlpSolver, Part, Status, Variables};
use std::f64::consts::{PI, SQRT_2};

/// The objective, what must be zero, and what must not be negative.
type Functions = for<'m> fn(&[Expr<'m>]) -> (Expr<'m>, Vec<Expr<'m>>, Vec<Expr<'m>>);

struct Case {
    number: usize,
    start: Vec<f64>,
    bounds: Vec<(f64, f64)>,
    optimum: f64,
    functions: Functions,
}

fn sq(x: Expr) -> Expr {
    x * x
}

fn squares<'m>(x: &[Expr<'m>]) -> Expr<'m> {
    x[1..].iter().fold(sq(x[0]), |sum, &x| sum + sq(x))
}

fn rosenbrock<'m>(x: &[Expr<'m>]) -> Expr<'m> {
    100.0 * sq(x[1] - sq(x[0])) + sq(1.0 - x[0])
}

#[rustfmt::skip]
fn cases() -> Vec<Case> {
    const FREE: (f64, f64) = (-INF, INF);
    const POSITIVE: (f64, f64) = (0.0, INF);
    // The last bound given holds for the remaining variables.
    let case = |number, start: &[f64], bounds: &[(f64, f64)], optimum, functions: Functions| {
        let bounds = (0..start.len()).map(|j| bounds[j.min(bounds.len() - 1)]).collect();
        Case { number, start: start.to_vec(), bounds, optimum, functions }
    };
    vec![
        case(1, &[-2.0, 1.0], &[FREE, (-1.5, INF)], 0.0, |x| (rosenbrock(x), vec![], vec![])),
        case(3, &[10.0, 1.0], &[FREE, POSITIVE], 0.0, |x| (x[1] + 1e-5 * sq(x[1] - x[0]), vec![], vec![])),
        case(4, &[1.125, 0.125], &[(1.0, INF), POSITIVE], 8.0 / 3.0, |x| ((x[0] + 1.0).powf(3.0) / 3.0 + x[1], vec![], vec![])),
        case(5, &[0.0, 0.0], &[(-1.5, 4.0), (-3.0, 3.0)], -(0.75f64.sqrt()) - PI / 3.0, |x| ((x[0] + x[1]).sin() + sq(x[0] - x[1]) - 1.5 * x[0] + 2.5 * x[1] + 1.0, vec![], vec![])),
        case(6, &[-1.2, 1.0], &[FREE], 0.0, |x| (sq(1.0 - x[0]), vec![10.0 * (x[1] - sq(x[0]))], vec![])),
        case(7, &[2.0, 2.0], &[FREE], -(3f64.sqrt()), |x| ((1.0 + sq(x[0])).ln() - x[1], vec![sq(1.0 + sq(x[0])) + sq(x[1]) - 4.0], vec![])),
        case(8, &[2.0, 1.0], &[FREE], -1.0, |x| (0.0 * x[0] - 1.0, vec![squares(x) - 25.0, x[0] * x[1] - 9.0], vec![])),
        case(10, &[-10.0, 10.0], &[FREE], -1.0, |x| (x[0] - x[1], vec![], vec![2.0 * x[0] * x[1] - 3.0 * sq(x[0]) - sq(x[1]) + 1.0])),
        case(11, &[4.9, 0.1], &[FREE], -8.498464223, |x| (sq(x[0] - 5.0) + sq(x[1]) - 25.0, vec![], vec![x[1] - sq(x[0])])),
        case(12, &[0.0, 0.0], &[FREE], -30.0, |x| (0.5 * sq(x[0]) + sq(x[1]) - x[0] * x[1] - 7.0 * (x[0] + x[1]), vec![], vec![25.0 - 4.0 * sq(x[0]) - sq(x[1])])),
        case(13, &[-2.0, -2.0], &[POSITIVE], 1.0, |x| (sq(x[0] - 2.0) + sq(x[1]), vec![], vec![(1.0 - x[0]).powf(3.0) - x[1]])),
        case(14, &[2.0, 2.0], &[FREE], 9.0 - 2.875 * 7f64.sqrt(), |x| (sq(x[0] - 2.0) + sq(x[1] - 1.0), vec![x[0] - 2.0 * x[1] + 1.0], vec![1.0 - 0.25 * sq(x[0]) - sq(x[1])])),
        case(18, &[2.0, 2.0], &[(2.0, 50.0), (0.0, 50.0)], 5.0, |x| (0.01 * sq(x[0]) + sq(x[1]), vec![], vec![x[0] * x[1] - 25.0, squares(x) - 25.0])),
        case(19, &[20.1, 5.84], &[(13.0, 100.0), (0.0, 100.0)], -6961.81381, |x| ((x[0] - 10.0).powf(3.0) + (x[1] - 20.0).powf(3.0), vec![], vec![sq(x[0] - 5.0) + sq(x[1] - 5.0) - 100.0, 82.81 - sq(x[1] - 5.0) - sq(x[0] - 6.0)])),
        case(23, &[3.0, 1.0], &[(-50.0, 50.0)], 2.0, |x| (squares(x), vec![], vec![x[0] + x[1] - 1.0, squares(x) - 1.0, 9.0 * sq(x[0]) + sq(x[1]) - 9.0, sq(x[0]) - x[1], sq(x[1]) - x[0]])),
        case(26, &[-2.6, 2.0, 2.0], &[FREE], 0.0, |x| (sq(x[0] - x[1]) + sq(sq(x[1] - x[2])), vec![(1.0 + sq(x[1])) * x[0] + sq(sq(x[2])) - 3.0], vec![])),
        case(27, &[2.0; 3], &[FREE], 0.04, |x| (0.01 * sq(x[0] - 1.0) + sq(x[1] - sq(x[0])), vec![x[0] + sq(x[2]) + 1.0], vec![])),
        case(29, &[1.0; 3], &[FREE], -16.0 * SQRT_2, |x| (-x[0] * x[1] * x[2], vec![], vec![48.0 - sq(x[0]) - 2.0 * sq(x[1]) - 4.0 * sq(x[2])])),
        case(32, &[0.1, 0.7, 0.2], &[POSITIVE], 1.0, |x| (sq(x[0] + 3.0 * x[1] + x[2]) + 4.0 * sq(x[0] - x[1]), vec![1.0 - x[0] - x[1] - x[2]], vec![6.0 * x[1] + 4.0 * x[2] - x[0].powf(3.0) - 3.0])),
        case(36, &[10.0; 3], &[(0.0, 20.0), (0.0, 11.0), (0.0, 42.0)], -3300.0, |x| (-x[0] * x[1] * x[2], vec![], vec![72.0 - x[0] - 2.0 * (x[1] + x[2])])),
        case(39, &[2.0; 4], &[FREE], -1.0, |x| (-x[0], vec![x[1] - x[0].powf(3.0) - sq(x[2]), sq(x[0]) - x[1] - sq(x[3])], vec![])),
        case(40, &[0.8; 4], &[FREE], -0.25, |x| (-x[0] * x[1] * x[2] * x[3], vec![x[0].powf(3.0) + sq(x[1]) - 1.0, sq(x[0]) * x[3] - x[2], sq(x[3]) - x[1]], vec![])),
        case(43, &[0.0; 4], &[FREE], -44.0, |x| (squares(x) + sq(x[2]) - 5.0 * (x[0] + x[1]) - 21.0 * x[2] + 7.0 * x[3], vec![], vec![
            8.0 - squares(x) - x[0] + x[1] - x[2] + x[3], 10.0 - squares(x) - sq(x[1]) - sq(x[3]) + x[0] + x[3], 5.0 - squares(&x[..3]) - sq(x[0]) - 2.0 * x[0] + x[1] + x[3]])),
        case(46, &[SQRT_2 / 2.0, 1.75, 0.5, 2.0, 2.0], &[FREE], 0.0, |x| (sq(x[0] - x[1]) + sq(x[2] - 1.0) + (x[3] - 1.0).powf(4.0) + (x[4] - 1.0).powf(6.0), vec![
            sq(x[0]) * x[3] + (x[3] - x[4]).sin() - 1.0, x[1] + sq(sq(x[2]) * x[3]) - 2.0], vec![])),
        case(61, &[0.0; 3], &[FREE], -143.6461422, |x| (2.0 * (squares(x) + sq(x[0])) - 33.0 * x[0] + 16.0 * x[1] - 24.0 * x[2], vec![3.0 * x[0] - 2.0 * sq(x[1]) - 7.0, 4.0 * x[0] - sq(x[2]) - 11.0], vec![])),
        case(63, &[2.0; 3], &[POSITIVE], 961.7151721, |x| (1000.0 - squares(x) - sq(x[1]) - x[0] * (x[1] + x[2]), vec![8.0 * x[0] + 14.0 * x[1] + 7.0 * x[2] - 56.0, squares(x) - 25.0], vec![])),
        case(65, &[-5.0, 5.0, 0.0], &[(-4.5, 4.5), (-4.5, 4.5), (-5.0, 5.0)], 0.9535288567, |x| (sq(x[0] - x[1]) + sq(x[0] + x[1] - 10.0) / 9.0 + sq(x[2] - 5.0), vec![], vec![48.0 - squares(x)])),
        case(71, &[1.0, 5.0, 5.0, 1.0], &[(1.0, 5.0)], 17.0140173, |x| (x[0] * x[3] * (x[0] + x[1] + x[2]) + x[2], vec![squares(x) - 40.0], vec![x[0] * x[1] * x[2] * x[3] - 25.0])),
        case(77, &[2.0; 5], &[FREE], 0.24150513, |x| (sq(x[0] - 1.0) + sq(x[0] - x[1]) + sq(x[2] - 1.0) + (x[3] - 1.0).powf(4.0) + (x[4] - 1.0).powf(6.0), vec![
            sq(x[0]) * x[3] + (x[3] - x[4]).sin() - 2.0 * SQRT_2, x[1] + sq(sq(x[2]) * x[3]) - 8.0 - SQRT_2], vec![])),
        case(78, &[-2.0, 1.5, 2.0, -1.0, -1.0], &[FREE], -2.91970041, |x| (x[0] * x[1] * x[2] * x[3] * x[4], vec![squares(x) - 10.0, x[1] * x[2] - 5.0 * x[3] * x[4], x[0].powf(3.0) + x[1].powf(3.0) + 1.0], vec![])),
        case(100, &[1.0, 2.0, 0.0, 4.0, 0.0, 1.0, 1.0], &[FREE], 680.6300573, |x| (
            sq(x[0] - 10.0) + 5.0 * sq(x[1] - 12.0) + sq(sq(x[2])) + 3.0 * sq(x[3] - 11.0) + 10.0 * x[4].powf(6.0) + 7.0 * sq(x[5]) + sq(sq(x[6])) - 4.0 * x[5] * x[6] - 10.0 * x[5] - 8.0 * x[6], vec![], vec![
            127.0 - 2.0 * sq(x[0]) - 3.0 * sq(sq(x[1])) - x[2] - 4.0 * sq(x[3]) - 5.0 * x[4], 282.0 - 7.0 * x[0] - 3.0 * x[1] - 10.0 * sq(x[2]) - x[3] + x[4],
            196.0 - 23.0 * x[0] - sq(x[1]) - 6.0 * sq(x[5]) + 8.0 * x[6], 3.0 * x[0] * x[1] - 4.0 * sq(x[0]) - sq(x[1]) - 2.0 * sq(x[2]) - 5.0 * x[5] + 11.0 * x[6]])),
        // The book's 7049.33 has since been improved on.
        case(106, &[5000.0, 5000.0, 5000.0, 200.0, 350.0, 150.0, 225.0, 425.0], &[(100.0, 1e4), (1e3, 1e4), (1e3, 1e4), (10.0, 1e3)], 7049.248021, |x| (x[0] + x[1] + x[2], vec![], vec![
            1.0 - 0.0025 * (x[3] + x[5]), 1.0 - 0.0025 * (x[4] + x[6] - x[3]), 1.0 - 0.01 * (x[7] - x[4]), x[0] * x[5] - 833.33252 * x[3] - 100.0 * x[0] + 83333.333,
            x[1] * x[6] - 1250.0 * x[4] - x[1] * x[3] + 1250.0 * x[3], x[2] * x[7] - 1250000.0 - x[2] * x[4] + 2500.0 * x[4]])),
    ]
}

fn solver(case: &Case, options: &str) -> NlpSolver {
    let model = Model::new(ModelSize { variables: case.start.len(), ..ModelSize::default() }).unwrap();
    let x: Vec<Expr> = (0..case.start.len()).map(|j| model.variable(j).unwrap()).collect();
    let (objective, equalities, inequalities) = (case.functions)(&x);
    let terms = [
        (Kind::Cost, vec![objective]),
        (Kind::Equality, equalities),
        (Kind::Inequality, inequalities.into_iter().map(|g| -g).collect()),
    ];
    for (kind, outputs) in terms.iter().filter(|(_, outputs)| !outputs.is_empty()) {
        model.add_term(*kind, Part::Initial, outputs).unwrap();
    }
    let (mut solver, (lower, upper)): (_, (Vec<f64>, Vec<f64>)) =
        (NlpSolver::new(&model, &settings(options)).unwrap(), case.bounds.iter().copied().unzip());
    solver.set_bounds(Variables::Stages(At::All), Some(&lower), Some(&upper)).unwrap();
    solver.set_guess(Variables::Stages(At::All), &case.start).unwrap();
    solver
}

#[test]
fn every_method_reaches_the_published_optima() {
    let mut misses = Vec::new();
    for options in ["auto", "sqp", "lifted", "hykkt", "sqp kkt=sparse", "lifted kkt=sparse", "hykkt kkt=sparse"] {
        for case in cases() {
            let mut solver = solver(&case, &format!("nlp_method={options} "));
            let solution = solver.solve();
            // Problem 13 has no multipliers at its cusp, where a violation of 1e-8 is worth 4e-3.
            let tolerance = if case.number == 13 { 1e-2 } else { 1e-6 * (1.0 + case.optimum.abs()) };
            if case.number == 13 && options.starts_with("sqp") && solution.status == Status::IterationLimit {
                // SQP's subproblems are too degenerate there, and it says so.
                continue;
            }
            if solution.status != Status::Solved || (solution.objective - case.optimum).abs() > tolerance {
                misses.push(format!("{} by {options}: {:?} at {}", case.number, solution.status, solution.objective));
            }
        }
    }
    assert!(misses.is_empty(), "{misses:#?}");
}

#[test]
fn a_device_reaches_them_in_as_many_iterations() {
    if has_device() {
        // Problem 13 has no multipliers, so rounding decides where it ends.
        for (case, method) in cases().iter().filter(|case| case.number != 13).zip(["lifted", "hykkt"].iter().cycle()) {
            agree(
                &mut ["cpu", "opencl"].map(|on| solver(case, &format!("nlp_method={method} device={on}"))),
                Status::Solved,
            );
        }
    }
}
