//! What the statuses of a nonlinear solve promise.

use crate::support::models::{ALL, METHODS, pendulum, small, solved, swing_up};
use crate::support::{INF, assert_near, changed_settings, norm, settings};
use stageqp::{At, Integrator, Kind, Model, ModelSize, NlpSolver, Part, Status};

#[test]
fn the_size_of_the_cost_does_not_move_the_solution() {
    for (method, size) in METHODS.into_iter().flat_map(|method| [1e-14, 1e-8, 1e6].map(|size| (method, size))) {
        let mut valley = small(method, [-1.0, -1.0], |[x, y]| {
            vec![(Kind::Cost, size * (100.0 * (y - x * x) * (y - x * x) + (x - 1.0) * (x - 1.0)))]
        });
        assert_near(&solved(&mut valley).x, &[1.0, 1.0], 1e-5);
        let mut disc = small(method, [0.0; 2], |[x, y]| {
            vec![(Kind::Cost, size * (x + y)), (Kind::Inequality, x * x + y * y - 2.0)]
        });
        assert_near(&solved(&mut disc).x, &[-1.0, -1.0], 1e-6);
    }
}

#[test]
fn a_range_narrower_than_the_tolerance_has_its_optimum_on_a_limit() {
    for method in METHODS {
        let new = || small(method, [3e-12], |[x]| vec![(Kind::Inequality, x), (Kind::Cost, 1e12 * x)]);
        let (mut by_bounds, mut by_row, limits) = (new(), new(), [Some(&[2e-12][..]), Some(&[4e-12][..])]);
        by_bounds
            .set_bounds(ALL, limits[0], limits[1])
            .and(by_bounds.set_limits(0, At::All, None, Some(&[INF])))
            .unwrap();
        by_row.set_limits(0, At::All, limits[0], limits[1]).unwrap();
        assert_near(&[solved(&mut by_bounds).objective, solved(&mut by_row).objective], &[2.0; 2], 1e-6);
    }
}

/// The midpoint rule keeps a point on the circle, so that row is redundant. Equal turns are the cheapest.
#[test]
fn the_multipliers_of_a_redundant_row_excuse_no_slope() {
    for (horizon, method) in [3, 5, 10, 20].into_iter().flat_map(|horizon| METHODS.map(|method| (horizon, method))) {
        let model = Model::new(ModelSize { horizon, variables: 3, ..ModelSize::default() }).unwrap();
        let ([c, s, turn], [next_c, next_s]) =
            ([0, 1, 2].map(|j| model.variable(j).unwrap()), [0, 1].map(|j| model.next(j).unwrap()));
        let defects = [next_c - c + 0.5 * turn * (s + next_s), next_s - s - 0.5 * turn * (c + next_c)];
        model.add_term(Kind::Residual, Part::Interstage, &[turn]).unwrap();
        model.add_term(Kind::Equality, Part::Interstage, &defects).unwrap();
        model.add_term(Kind::Equality, Part::Every, &[c * c + s * s - 1.0]).unwrap();
        model.add_term(Kind::Equality, Part::Terminal, &[c - 0.6, s - 0.8]).unwrap();
        let mut solver = NlpSolver::new(&model, &settings(&format!("{method} max_iter=100"))).unwrap();
        solver.set_initial_state(&[1.0, 0.0]).unwrap();
        let solution = solver.solve();
        let turns: Vec<f64> = solution.x.chunks(3).take(horizon).map(|v| v[2].abs()).collect();
        if solution.status == Status::Solved {
            assert!(solution.dual_residual <= 1e-8 + 2e-7 * norm(&turns), "{method}: {solution:?}");
            assert_near(&turns, &vec![turns[0]; horizon], 1e-4);
        }
    }
}

#[test]
fn a_maximum_or_a_saddle_of_the_violation_is_left() {
    for method in METHODS {
        let mut solvers = [
            small(method, [0.0; 3], |[x, y, z]| vec![(Kind::Equality, x * x + y * y + z * z - 1.0)]),
            small(method, [0.0; 2], |[x, y]| vec![(Kind::Equality, x * x + y * y - 1e8), (Kind::Equality, x + y)]),
            small(method, [0.0; 2], |[x, y]| vec![(Kind::Equality, x * y + 1.0), (Kind::Cost, x * x + y * y)]),
            small(method, [0.0; 3], |[x, y, z]| {
                vec![(Kind::Equality, x * y * z - 1.0), (Kind::Cost, x * x + y * y + z * z)]
            }),
            small(method, [0.0; 2], |[x, y]| {
                vec![(Kind::Inequality, 1.0 - x * x - y * y), (Kind::Cost, x * x + 2.0 * y * y)]
            }),
        ];
        assert_near(&solvers.each_mut().map(|solver| solved(solver).objective), &[0.0, 0.0, 2.0, 3.0, 1.0], 1e-7);
        let mut hopeless = small(method, [0.0; 2], |[x, y]| vec![(Kind::Equality, x * x + y * y + 1.0)]);
        assert_eq!(hopeless.solve().status, Status::LocallyInfeasible);
    }
}

/// No input acts on `b`, which starts too low. The row drives `a` off, which makes the valley of the violation flat.
#[test]
fn a_minimum_of_the_violation_ends_the_solve_soon() {
    for (horizon, method) in
        [5, 15, 20, 25, 30, 40].into_iter().flat_map(|horizon| [(horizon, "auto"), (horizon, "hykkt")])
    {
        let model = Model::new(ModelSize { horizon, variables: 3, ..ModelSize::default() }).unwrap();
        let [a, b, u] = [0, 1, 2].map(|j| model.variable(j).unwrap());
        let defects = [model.next(0).unwrap() - (0.8 * a + 0.3 * b - 0.5 * u), model.next(1).unwrap() - 0.95 * b];
        model.add_term(Kind::Equality, Part::Interstage, &defects).unwrap();
        model.add_term(Kind::Residual, Part::Every, &[a, b, u]).unwrap();
        model.add_term(Kind::Inequality, Part::Every, &[-0.5 * a - 0.25 * u]).unwrap();
        let mut solver = NlpSolver::new(&model, &settings(&format!("nlp_method={method}"))).unwrap();
        solver.set_bounds(ALL, Some(&[-INF, -1.0, -1.0]), None).and(solver.set_initial_state(&[-2.0, -1.4])).unwrap();
        let solution = solver.solve();
        assert!(
            solution.status == Status::LocallyInfeasible && solution.iterations < 150,
            "{horizon}, {method}: {solution:?}"
        );
    }
}

#[test]
fn iterates_that_run_off_name_their_variable() {
    for method in METHODS {
        let mut solvers = [
            small(method, [0.0; 2], |[x, y]| vec![(Kind::Cost, (x - 1e3) * (x - 1e3) - y)]),
            small(method, [1.0; 2], |[x, y]| vec![(Kind::Cost, x * x - y.ln())]),
            small(method, [1.0; 2], |[x, y]| vec![(Kind::Cost, (x - 500.0) * (x - 500.0) - y.exp())]),
            small(method, [1.0; 2], |[x, y]| vec![(Kind::Cost, -x), (Kind::Equality, y - 3.0 * x)]),
            small(method, [1.0; 2], |[x, y]| vec![(Kind::Cost, -x), (Kind::Inequality, x * x - y)]),
        ];
        for solution in solvers.iter_mut().map(NlpSolver::solve) {
            let is_named = solution.message.contains("looks unbounded: variable 1 of stage 0");
            assert!(solution.status != Status::Solved && is_named, "{method}: {solution:?}");
        }
    }
}

#[test]
fn cut_solves_return_their_best_point_and_add_up_to_the_whole() {
    for method in METHODS {
        let whole = solved(&mut swing_up(&pendulum(40, Integrator::Rk4 { steps: 1 }), method));
        let mut solver = swing_up(&pendulum(40, Integrator::Rk4 { steps: 1 }), &format!("{method} max_iter=1"));
        let (mut solves, mut best) = (1, (true, INF));
        while solver.solve().status == Status::IterationLimit {
            let (violation, objective) = (solver.solution().primal_residual, solver.solution().objective);
            let rank = if violation <= 1.1e-8 { (false, objective) } else { (true, violation) };
            assert!(
                rank <= best && solves <= whole.iterations + 2,
                "{method}: {rank:?} after {best:?} in solve {solves}"
            );
            (solves, best) = (solves + 1, rank);
        }
        assert_eq!(solver.solution().status, Status::Solved);
        assert_near(&solver.solution().x, &whole.x, 1e-6);
    }
}

#[test]
fn more_iterations_give_a_lower_cost_where_nothing_is_constrained() {
    let model = Model::new(ModelSize { horizon: 99, variables: 1, ..ModelSize::default() }).unwrap();
    let (x, next) = (model.variable(0).unwrap(), model.next(0).unwrap());
    model.add_term(Kind::Residual, Part::Interstage, &[14.0 * (next - x * x), next - 1.0]).unwrap();
    let mut solver = NlpSolver::new(&model, &settings("warm_start=0")).unwrap();
    solver.set_guess(ALL, &[0.01]).unwrap();
    let costs = [5, 20, 40, 60].map(|limit| {
        solver.update_settings(&changed_settings(solver.settings(), &format!("max_iter={limit}"))).unwrap();
        solver.solve().objective
    });
    assert!(costs.windows(2).all(|pair| pair[1] < pair[0]), "{costs:?}");
}
