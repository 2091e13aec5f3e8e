//! Optimal-control problems from `benches/peers` that each need one part of the barrier method. The optima are Ipopt's.

use crate::support::models::{ALL, solved};
use crate::support::{INF, assert_near, settings};
use stageqp::{At, ErrorKind, Expr, Integrator, Kind, Model, ModelSize, NlpSolver, Part, Status, Variables};
use std::f64::consts::FRAC_PI_2;
use std::sync::{Arc, Mutex};

const OPEN: f64 = f64::NAN;
const FREE: (f64, f64) = (-INF, INF);

/// The rates, the running cost and the final cost, of a stage's states and inputs.
type Functions = for<'m> fn(&[Expr<'m>]) -> (Vec<Expr<'m>>, Expr<'m>, Expr<'m>);

struct Classic {
    horizon: usize,
    /// The least, the guess and the most.
    duration: [f64; 3],
    functions: Functions,
    bounds: Vec<(f64, f64)>,
    ends: [Vec<f64>; 2],
    guess: fn(f64) -> Vec<f64>,
    optimum: f64,
}

impl Classic {
    fn solver(&self, options: &str) -> NlpSolver {
        let (horizon, variables) = (self.horizon, self.bounds.len());
        let model = Model::new(ModelSize { horizon, variables, globals: 1, parameters: 0 }).unwrap();
        let z: Vec<Expr> = (0..variables).map(|j| model.variable(j).unwrap()).collect();
        let ((rates, running, last), period) = ((self.functions)(&z), model.global(0).unwrap() / horizon as f64);
        model.add_ode(Integrator::Rk4 { steps: 1 }, &rates, period).unwrap();
        model.add_term(Kind::Cost, Part::Interstage, &[period * running]).unwrap();
        model.add_term(Kind::Cost, Part::Terminal, &[last]).unwrap();
        let mut solver = NlpSolver::new(&model, &settings(options)).unwrap();
        for stage in 0..=horizon {
            let (mut lower, mut upper): (Vec<f64>, Vec<f64>) = self.bounds.iter().copied().unzip();
            for (given, _) in self.ends.iter().zip([0, horizon]).filter(|&(_, end)| end == stage) {
                given.iter().enumerate().filter(|(_, x)| !x.is_nan()).for_each(|(j, &x)| (lower[j], upper[j]) = (x, x));
            }
            let at = Variables::Stages(At::Stage(stage));
            solver.set_bounds(at, Some(&lower), Some(&upper)).unwrap();
            solver.set_guess(at, &(self.guess)(stage as f64 / horizon as f64)).unwrap();
        }
        solver.set_bounds(Variables::Globals, Some(&self.duration[..1]), Some(&self.duration[2..])).unwrap();
        solver.set_guess(Variables::Globals, &self.duration[1..2]).unwrap();
        solver
    }

    #[track_caller]
    fn assert_solved_within(&self, iterations: usize) {
        for options in ["", "nlp_method=hykkt", "nlp_method=lifted", "simd=scalar", "kkt=sparse"] {
            let solution = solved(&mut self.solver(options));
            assert_near(&[solution.objective], &[self.optimum], 2e-5);
            assert!(solution.iterations <= iterations, "{options}: {} iterations", solution.iterations);
        }
    }
}

#[test]
fn the_hanging_chain_gets_its_curvature_from_first_multipliers() {
    Classic {
        horizon: 100,
        duration: [1.0; 3],
        functions: |z| (vec![z[3], z[0] * (1.0 + z[3] * z[3]).sqrt(), (1.0 + z[3] * z[3]).sqrt()], 0.0 * z[0], z[1]),
        bounds: vec![FREE; 4],
        ends: [vec![1.0, 0.0, 0.0], vec![3.0, OPEN, 4.0]],
        guess: |s| vec![1.0 + 4.0 * s * s - 2.0 * s, 4.0 * s, 4.0 * s, 8.0 * s - 2.0],
        optimum: 5.06850556,
    }
    .assert_solved_within(10);
}

#[test]
fn the_goddard_rocket_has_a_singular_arc_and_no_interior() {
    Classic {
        horizon: 100,
        duration: [0.01, 0.3, 2.0],
        functions: |z| {
            let drag = 310.0 * z[1] * z[1] * (500.0 * (1.0 - z[0])).exp();
            (vec![z[1], (z[3] - drag) / z[2] - z[0].powf(-2.0), -2.0 * z[3]], 0.0 * z[0], 100.0 * (1.0 - z[0]))
        },
        bounds: vec![(1.0, INF), (0.0, INF), (0.6, 1.0), (0.0, 3.5)],
        ends: [vec![1.0, 0.0, 1.0], vec![OPEN, OPEN, 0.6]],
        guess: |s| vec![1.0, s * (1.0 - s) / 5.0, 1.0 - 0.4 * s, 1.75],
        optimum: -1.28368585,
    }
    .assert_solved_within(40);
}

fn shuttle() -> Classic {
    const DEGREE: f64 = FRAC_PI_2 / 90.0;
    let steep = (-89.0 * DEGREE, 89.0 * DEGREE);
    Classic {
        horizon: 200,
        duration: [100.0, 2000.0, 4000.0],
        functions: |z| {
            let &[height, latitude, v, climb, heading, attack, bank] = z else { unreachable!() };
            let (radius, attack) = (20902900.0 + height, attack / DEGREE);
            let per_mass = 0.001189 * 2690.0 * 32.174 / 203000.0 * (height / -23800.0).exp() * v * v;
            let lift = per_mass * (0.029244 * attack - 0.20704);
            let drag = per_mass * (0.07854 + attack * (6.21408e-4 * attack - 6.1592e-3));
            let (gravity, ground_rate) = (1.4076539e16 / (radius * radius), v * climb.cos() / radius);
            let pitching = (lift * bank.cos() - gravity * climb.cos()) / v + ground_rate;
            let turning = lift * bank.sin() / (v * climb.cos()) + ground_rate * heading.sin() * latitude.tan();
            let rates =
                vec![v * climb.sin(), ground_rate * heading.cos(), -drag - gravity * climb.sin(), pitching, turning];
            (rates, 0.0 * v, -latitude / DEGREE)
        },
        bounds: vec![(0.0, INF), steep, (1.0, INF), steep, FREE, (-FRAC_PI_2, FRAC_PI_2), (steep.0, DEGREE)],
        ends: [vec![260000.0, 0.0, 25600.0, -DEGREE, FRAC_PI_2], vec![80000.0, OPEN, 2500.0, -5.0 * DEGREE]],
        guess: |s| {
            let angles = [-1.0 - 4.0 * s, 90.0, 17.0, 75.0 * s - 75.0].map(|angle| angle * DEGREE);
            [&[260000.0 - 180000.0 * s, 0.0, 25600.0 - 23100.0 * s], &angles[..]].concat()
        },
        optimum: -34.141075,
    }
}

#[test]
fn the_shuttle_is_scaled_by_its_guess_or_by_the_user() {
    shuttle().assert_solved_within(100);
    let mut solver = shuttle().solver("");
    let unaided = solved(&mut solver);
    solver
        .set_scales(ALL, &[1e5, 0.0, 1e4, 0.0, 0.0, 0.0, 0.0])
        .and(solver.set_scales(Variables::Globals, &[1e3]))
        .unwrap();
    assert_eq!(solver.set_scales(ALL, &[-1.0; 7]).unwrap_err().kind(), ErrorKind::InvalidValue);
    assert_eq!(
        solver.set_scales(Variables::Stages(At::Stage(1)), &[1.0; 7]).unwrap_err().kind(),
        ErrorKind::InvalidIndex
    );
    solver.reset();
    let aided = solved(&mut solver);
    assert!(aided.x != unaided.x);
    assert_near(&[aided.objective], &[unaided.objective], 1e-6);
}

/// With weights that ignore the variables' sizes, rounding fails every factorisation that is not shifted.
#[test]
fn a_transfer_in_kilometres_and_seconds_is_solved_on_a_fine_grid() {
    let transfer = Classic {
        horizon: 600,
        duration: [5e6, 1.7e7, 4e7],
        functions: |z| {
            let &[radius, outward, along, mass, angle] = z else { unreachable!() };
            let (push, falling, zero) = (3.78e-3 / mass, (along * along - 1.32712e11 / radius) / radius, 0.0 * mass);
            let turning = push * angle.cos() - outward * along / radius;
            (vec![outward, falling + push * angle.sin(), turning, zero - 6.77e-5], zero + 1.0 / 86400.0, zero)
        },
        bounds: vec![FREE, FREE, FREE, (500.0, INF), (-1.0, 4.0 * FRAC_PI_2)],
        ends: [vec![1.496e8, 0.0, 29.78, 4536.0], vec![2.279e8, 0.0, 24.13, OPEN]],
        guess: |s| vec![1.496e8 + 7.83e7 * s, 0.0, 29.78 - 5.65 * s, 4536.0 - 1100.0 * s, 0.5 + 4.5 * s],
        // On 100 intervals. The finer grid has several local minima near it.
        optimum: 192.71,
    };
    for options in ["nlp_method=hykkt max_iter=200", "nlp_method=lifted max_iter=200"] {
        assert_near(&[solved(&mut transfer.solver(options)).objective], &[transfer.optimum], 2e-3);
    }
}

#[test]
fn a_priced_input_that_barely_acts_leaves_the_others_scaled() {
    let oscillator = Classic {
        horizon: 100,
        duration: [10.0; 3],
        functions: |z| {
            let rates = vec![(1.0 - z[1] * z[1]) * z[0] - z[1] + z[2] + 1e-15 * z[3], z[0]];
            (rates, z[0] * z[0] + z[1] * z[1] + z[2] * z[2] + z[3], 0.0 * z[0])
        },
        bounds: vec![FREE, FREE, (-1.0, 1.0), (0.0, 1.0)],
        ends: [vec![0.0, 1.0], vec![]],
        guess: |_| vec![0.0, 1.0, 0.0, 0.0],
        optimum: 2.926037,
    };
    oscillator.assert_solved_within(15);
    assert_near(&[solved(&mut oscillator.solver("nlp_method=sqp")).objective], &[oscillator.optimum], 2e-5);
}

#[test]
fn a_bounded_input_that_no_term_uses_stays_where_it_is() {
    let reactor = Classic {
        horizon: 100,
        duration: [1.0; 3],
        functions: |z| {
            let formed = 4000.0 * (-2500.0 / z[2]).exp() * z[0] * z[0];
            (vec![-formed, formed - 6.2e5 * (-5000.0 / z[2]).exp() * z[1]], 0.0 * z[0], -z[1])
        },
        bounds: vec![FREE, FREE, (298.0, 398.0)],
        ends: [vec![1.0, 0.0], vec![]],
        guess: |_| vec![1.0, 0.0, 300.0],
        optimum: -0.61079197,
    };
    reactor.assert_solved_within(25);
    assert_eq!(solved(&mut reactor.solver("")).x[302], 300.0);
}

/// Betts' alp rider has to stay outside a sphere, and can slide round it at almost no cost.
#[test]
fn a_curved_valley_with_a_flat_floor_gets_damped_steps() {
    let horizon = 250;
    let model = Model::new(ModelSize { horizon, variables: 7, ..ModelSize::default() }).unwrap();
    let [a, b, c, d, time, u, v] = std::array::from_fn(|j| model.variable(j).unwrap());
    let (period, squares) = (model.constant(20.0 / horizon as f64), a * a + b * b + c * c + d * d);
    let modes = [u + v - 10.0 * a, u + 2.0 * (v - b), 5.0 * d - 3.0 * c + u - v, 5.0 * c - 3.0 * (d - v) + u];
    model.add_ode(Integrator::Rk4 { steps: 1 }, &[&modes[..], &[model.constant(1.0)]].concat(), period).unwrap();
    model.add_term(Kind::Cost, Part::Interstage, &[period * (100.0 * squares + 0.01 * (u * u + v * v))]).unwrap();
    let peaks = [(3.0, 12.0, 3.0), (3.0, 10.0, 6.0), (3.0, 6.0, 10.0), (8.0, 4.0, 15.0)];
    let peaks = peaks.map(|(height, sharpness, at)| height * (-sharpness * (time - at) * (time - at)).exp());
    let depth = peaks.into_iter().fold(0.01 - squares, |sum, peak| sum + peak);
    model.add_term(Kind::Inequality, Part::Interstage, &[depth]).unwrap();

    for options in ["", "nlp_method=lifted", "simd=scalar"] {
        let mut solver = NlpSolver::new(&model, &settings(&format!("max_iter=500 {options}"))).unwrap();
        for stage in 0..=horizon {
            let (at, s) = (Variables::Stages(At::Stage(stage)), stage as f64 / horizon as f64);
            let guess = [2.0, 1.0 + 2.0 * s, 2.0 - s, 1.0 - 3.0 * s, 20.0 * s, 0.0, 0.0];
            let given = if stage == 0 { 5 } else { 4 * usize::from(stage == horizon) };
            let [lower, upper] = [-INF, INF].map(|open| [&guess[..given], &[open; 7][given..]].concat());
            solver.set_guess(at, &guess).and(solver.set_bounds(at, Some(&lower), Some(&upper))).unwrap();
        }
        assert_near(&[solved(&mut solver).objective], &[2188.8065], 2e-5);
    }
}

fn logged(solver: &mut NlpSolver) -> (Status, String) {
    let log = Arc::new(Mutex::new(String::new()));
    let writer = log.clone();
    solver.set_log_callback(Some(Box::new(move |line| *writer.lock().unwrap() += line)));
    (solver.solve().status, log.lock().unwrap().clone())
}

#[test]
fn auto_takes_the_barrier_method_cold_and_sqp_warm_and_the_other_after_a_failure() {
    let mut solver = shuttle().solver("verbose=1");
    let is_barrier = |log: &str| log.contains(" mu ");
    let ((cold, cold_log), (warm, warm_log)) = (logged(&mut solver), logged(&mut solver));
    assert!((cold, warm) == (Status::Solved, Status::Solved) && is_barrier(&cold_log) && !is_barrier(&warm_log));

    // From the guess, with one multiplier to make it a warm start, SQP makes no headway.
    solver.reset();
    let y = vec![1e-9; solver.dimensions().equalities];
    solver.warm_start(stageqp::PrimalDual { y: Some(&y), ..Default::default() }).unwrap();
    let (status, log) = logged(&mut solver);
    assert!(status == Status::Solved && log.contains("going over to the barrier method"), "{log}");

    let model = Model::new(ModelSize { variables: 1, ..ModelSize::default() }).unwrap();
    model.add_term(Kind::Equality, Part::Every, &[model.variable(0).unwrap().cos() - 2.0]).unwrap();
    let mut solver = NlpSolver::new(&model, &settings("verbose=1")).unwrap();
    solver.set_guess(ALL, &[1.0]).unwrap();
    let (status, log) = logged(&mut solver);
    assert!(status == Status::LocallyInfeasible && log.contains("going over to SQP"), "{log}");
    assert_near(&[solver.solution().primal_residual], &[1.0], 1e-6);
}
