//! Every claim of every result is recomputed from the user's data, over all forms, methods and sequences of calls.
//! `STAGEQP_CLAIMS_ROUNDS` makes the run that many times longer.

use crate::support::audit::{EPS_REL, EPSILON, Limit, Prices, Stated, Sum};
use crate::support::control::{Limits, Ocp};
use crate::support::families::{by_rows, multistage, plant_solution, rescaled, shifted};
use crate::support::models::{ALL, EulerStep, METHODS, PERIOD};
use crate::support::{INF, Qp, Rng, assert_same_bits, changed_settings, norm, settings};
use stageqp::{At, Kind, Model, ModelSize, NlpSolution, NlpSolver, Part, Penalties, PrimalDual, Side, Solver, Status};
use std::panic::{AssertUnwindSafe, catch_unwind};

const WAYS: [&str; 8] = [
    "",
    "",
    "algorithm=active_set",
    "algorithm=ipm",
    "algorithm=alm",
    "kkt=sparse",
    "kkt=dense",
    "threads=2 low_rank=0",
];
const STEPS: usize = 8;

/// Runs a sequence for each seed, and names those that fail.
pub fn for_seeds(count: u64, sequence: impl Fn(&mut Rng)) {
    let rounds = std::env::var("STAGEQP_CLAIMS_ROUNDS").map_or(1, |rounds| rounds.parse().unwrap());
    let fails = |&seed: &u64| {
        catch_unwind(AssertUnwindSafe(|| sequence(&mut Rng(seed)))).inspect_err(|_| println!("seed {seed}")).is_err()
    };
    let failed: Vec<u64> = (0..count * rounds).filter(fails).collect();
    assert!(failed.is_empty(), "{} seeds fail: {failed:?}", failed.len());
}

/// A problem in one of the forms, which can change.
pub trait Form {
    fn solver(&self, options: &str) -> Solver;
    fn stated(&self) -> Stated;
    fn change(&mut self, rng: &mut Rng, solver: &mut Solver);
}

pub fn run_sequence(mut form: impl Form, rng: &mut Rng) {
    let way = WAYS[rng.below(WAYS.len())];
    let (mut solver, mut usual_work) = (form.solver(way), 1e5);
    for _ in 0..STEPS {
        let max_work = if rng.chance(0.25) { usual_work * rng.range(0.0, 1.2) } else { INF };
        let max_iter = if rng.chance(0.1) { rng.below(6) } else { 500 };
        let is_warm = rng.chance(0.7);
        let options = format!("{way} max_work={max_work:e} max_iter={max_iter} warm_start={}", u8::from(is_warm));
        solver.update_settings(&settings(&options)).unwrap();
        let mut is_cold = !is_warm;
        match rng.below(8) {
            0 => {
                solver.reset();
                is_cold = true;
            }
            1 if is_warm => drop(solver.shift()),
            2 if is_warm => {
                let x = rng.vector(solver.dimensions().variables);
                solver.warm_start(PrimalDual { x: Some(&x), ..PrimalDual::default() }).unwrap();
            }
            _ => {}
        }
        let solution = solver.solve();
        form.stated().audit(solution);
        assert!(solution.work <= max_work && solution.iterations <= max_iter, "{options}: {}", solution.work);
        assert!(solution.work > 0.0 || matches!(solution.status, Status::WorkLimit | Status::IterationLimit));
        if max_work == INF {
            usual_work = solution.work;
            if is_cold {
                assert_same_bits(solution, form.solver(&options).solve());
            }
        }
        if rng.chance(0.8) {
            form.change(rng, &mut solver);
        }
    }
}

fn draw_plant(rng: &mut Rng) -> Ocp {
    let mut ocp = Ocp::draw(rng);
    ocp.size.horizon += 3;
    if rng.chance(0.2) {
        ocp.x.penalties = Prices::default();
    }
    ocp
}

fn change_plant(ocp: &mut Ocp, rng: &mut Rng) {
    let size = [1.0, 1.0, 1.0, 0.1, 1e4, 1e9][rng.below(6)];
    ocp.x0 = rng.vector(ocp.size.states).iter().map(|x| size * x).collect();
    match rng.below(8) {
        0 => ocp.x_ref = rng.vector(ocp.size.states),
        1 => ocp.dynamics[0][0] *= 0.8,
        2 => ocp.weights[0] *= 3.0,
        3 => ocp.u = Limits::draw(rng, ocp.size.inputs, 0.6),
        4 => ocp.x.bounds = Limits::draw(rng, ocp.size.states, 0.8).bounds,
        5 => ocp.x.bounds = [-INF, INF].map(|free| vec![free; ocp.size.states]),
        _ => {}
    }
}

impl Form for Ocp {
    fn solver(&self, options: &str) -> Solver {
        Ocp::solver(self, options)
    }

    fn stated(&self) -> Stated {
        Ocp::stated(self)
    }

    fn change(&mut self, rng: &mut Rng, solver: &mut Solver) {
        let before = self.blocks();
        change_plant(self, rng);
        for (name, values) in self.blocks().into_iter().filter(|block| !before.contains(block)) {
            solver.set_block(&name, At::All, &values).unwrap();
        }
    }
}

#[test]
fn the_optimal_control_form() {
    for_seeds(300, |rng| {
        let mut ocp = draw_plant(rng);
        if rng.chance(0.3) {
            ocp.limit_changes(rng);
        }
        if rng.chance(0.2) {
            ocp.x.bounds = [-INF, INF].map(|free| vec![free; ocp.size.states]);
        }
        if rng.chance(0.15) {
            ocp.weights.fill(1e-9);
        }
        run_sequence(ocp, rng);
    });
}

/// Optimal control with slack variables, and with a coefficient all its constraints as rows of `G`.
struct Disguised {
    ocp: Ocp,
    coefficient: Option<f64>,
}

impl Disguised {
    fn qp(&self) -> Qp {
        let (explicit, Some(coefficient)) = (self.ocp.explicit().0, self.coefficient) else {
            return self.ocp.explicit().0;
        };
        let (mut qp, dynamics) = (by_rows(&explicit), explicit.b.len());
        qp.g.iter_mut().filter(|entry| entry.0 >= dynamics).for_each(|entry| entry.2 *= coefficient);
        qp.h_l[dynamics..].iter_mut().chain(&mut qp.h_u[dynamics..]).for_each(|limit| *limit *= coefficient);
        qp
    }
}

impl Form for Disguised {
    fn solver(&self, options: &str) -> Solver {
        self.qp().solver(options)
    }

    fn stated(&self) -> Stated {
        Stated::hard(self.qp())
    }

    fn change(&mut self, rng: &mut Rng, solver: &mut Solver) {
        change_plant(&mut self.ocp, rng);
        self.qp().update(solver);
    }
}

#[test]
fn optimal_control_written_as_a_general_qp() {
    for_seeds(150, |rng| {
        let coefficient = [None, Some(1.0), Some(100.0), Some(0.02)][rng.below(4)];
        run_sequence(Disguised { ocp: draw_plant(rng), coefficient }, rng);
    });
}

/// A general QP about a far origin or in other units, and the penalties of all its limits.
struct General {
    plain: Qp,
    shift: Vec<f64>,
    factors: Vec<f64>,
    weight: f64,
    prices: Prices,
}

impl General {
    fn qp(&self) -> Qp {
        shifted(&rescaled(&self.plain, &self.factors, self.weight), &self.shift)
    }

    fn set_prices(&self, solver: &mut Solver) {
        let (n, m) = (self.plain.c.len(), self.plain.h_l.len());
        for (side, (l1, l2)) in [Side::Lower, Side::Upper].into_iter().zip(self.prices) {
            let [h_l1, h_l2, x_l1, x_l2] = [vec![l1; m], vec![l2; m], vec![l1; n], vec![l2; n]];
            let penalties = Penalties { h_l1: Some(&h_l1), h_l2: Some(&h_l2), x_l1: Some(&x_l1), x_l2: Some(&x_l2) };
            solver.set_side_penalties(side, &penalties).unwrap();
        }
    }
}

impl Form for General {
    fn solver(&self, options: &str) -> Solver {
        let mut solver = self.qp().solver(options);
        self.set_prices(&mut solver);
        solver
    }

    fn stated(&self) -> Stated {
        let mut stated = Stated::hard(self.qp());
        stated.of_bounds.iter_mut().chain(&mut stated.of_rows).for_each(|prices| *prices = self.prices);
        stated
    }

    fn change(&mut self, rng: &mut Rng, solver: &mut Solver) {
        let nudge = [1e-5, 1e-3, 1.0][rng.below(3)];
        match rng.below(6) {
            0 => self.plain.g.iter_mut().for_each(|entry| entry.2 += nudge * rng.signed()),
            1 => self.plain.x_l.iter_mut().chain(&mut self.plain.h_l).for_each(|lower| *lower -= nudge),
            2 => self.plain.c.iter_mut().for_each(|slope| *slope += nudge * rng.signed()),
            3 => self.prices = [(); 2].map(|()| [(0.0, 0.0), (2.0, 0.0), (0.0, 5.0), (0.5, 40.0)][rng.below(4)]),
            4 if rng.chance(0.5) => self.shift.fill(0.0),
            _ => plant_solution(&mut self.plain, &rng.vector(self.shift.len()), rng),
        }
        self.qp().update(solver);
        self.set_prices(solver);
    }
}

#[test]
fn general_qps_in_any_frame() {
    for_seeds(300, |rng| {
        let curvature = if rng.chance(0.8) { 0.1 } else { 0.0 };
        let (plain, x) = multistage(rng, 6, 6, curvature);
        let (distance, decades) =
            [(0.0, 0.0), (0.0, 0.0), (5e6, 0.0), (1e9, 0.0), (0.0, 3.0), (0.0, 7.0)][rng.below(6)];
        let shift = x.iter().map(|_| distance * rng.signed() * f64::from(rng.chance(0.5))).collect();
        let factors = x.iter().map(|_| 10f64.powf(decades * rng.signed())).collect();
        let weight = [1.0, 1.0, 1e-8, 1e6][rng.below(4)];
        run_sequence(General { plain, shift, factors, weight, prices: Prices::default() }, rng);
    });
}

/// The pendulum of `EulerStep`, whose torque times its spin is limited, with its cost times `scale²`.
#[derive(Clone)]
struct Pendulum {
    horizon: usize,
    scale: f64,
    target: f64,
    state: [f64; 2],
    most_torque: f64,
    most_power: f64,
    price: (f64, f64),
}

impl Pendulum {
    const WEIGHTS: [f64; 3] = [1.0, 0.5, 0.5];

    fn solver(&self, options: &str) -> NlpSolver {
        let model = Model::new(ModelSize { horizon: self.horizon, variables: 3, globals: 0, parameters: 1 }).unwrap();
        let ([angle, spin, torque], [next_angle, next_spin]) =
            ([0, 1, 2].map(|j| model.variable(j).unwrap()), [0, 1].map(|j| model.next(j).unwrap()));
        let misses = [angle - model.parameter(0).unwrap(), spin, torque];
        let residuals = [0, 1, 2].map(|j| self.scale * Self::WEIGHTS[j] * misses[j]);
        let defects =
            [next_angle - angle - PERIOD * next_spin, next_spin - spin - PERIOD * (torque - next_angle.sin())];
        model.add_term(Kind::Inequality, Part::Every, &[torque * spin]).unwrap();
        model.add_term(Kind::Residual, Part::Every, &residuals).unwrap();
        model.add_term(Kind::Equality, Part::Interstage, &defects).unwrap();
        let mut solver = NlpSolver::new(&model, &settings(options)).unwrap();
        self.update(&mut solver);
        solver
    }

    fn update(&self, solver: &mut NlpSolver) {
        let most = [INF, INF, self.most_torque];
        solver.set_bounds(ALL, Some(&most.map(|most| -most)), Some(&most)).unwrap();
        solver.set_initial_state(&self.state).and(solver.set_parameters(At::All, &[self.target])).unwrap();
        solver.set_limits(0, At::All, None, Some(&[self.most_power])).unwrap();
        solver.set_penalties(0, At::All, Some(&[self.price.0]), Some(&[self.price.1])).unwrap();
    }

    #[track_caller]
    fn audit(&self, s: &NlpSolution) {
        let single = |a: f64, b: f64| {
            let mut sum = Sum::default();
            sum.add(a, b);
            sum
        };
        let (mut objective, mut slopes, mut defects, mut limits) = (0.0, Vec::new(), Vec::new(), Vec::new());
        let mut forces = vec![Sum::default(); s.x.len()];
        for (j, &x) in s.x.iter().enumerate() {
            let (weight, miss) = ((self.scale * Self::WEIGHTS[j % 3]).powi(2), x - self.target * f64::from(j % 3 == 0));
            objective += 0.5 * weight * miss * miss;
            slopes.push(weight * miss);
            let most = if j % 3 == 2 { self.most_torque } else { INF };
            let bounds = if j < 2 { [self.state[j]; 2] } else { [-most, most] };
            limits.push(Limit { value: single(x, 1.0), bounds, prices: Prices::default(), multiplier: s.z_box[j] });
        }
        for stage in 0..=self.horizon {
            let (v, multiplier) = (&s.x[3 * stage..], s.z[stage]);
            limits.push(Limit {
                value: single(v[1], v[2]),
                bounds: [-INF, self.most_power],
                prices: [self.price; 2],
                multiplier,
            });
            [(1, 2), (2, 1)].into_iter().for_each(|(own, other)| forces[3 * stage + own].add(multiplier, v[other]));
            if stage < self.horizon {
                defects.extend(EulerStep::defects(v));
                for ((row, col), slope) in EulerStep::JACOBIAN.into_iter().zip(EulerStep::slopes(v)) {
                    forces[3 * stage + col].add(slope, s.y[2 * stage + row]);
                }
            }
        }
        objective += limits.iter().map(Limit::penalty).sum::<f64>();
        let gradient: Vec<f64> = (0..s.x.len()).map(|j| slopes[j] + forces[j].value() + s.z_box[j]).collect();
        let violation = norm(&defects).max(norm(&limits.iter().map(Limit::hard_violation).collect::<Vec<_>>()));
        let terms = norm(&slopes).max(norm(&forces.iter().map(|force| force.largest).collect::<Vec<_>>()));
        assert!(
            (s.objective - objective).abs() <= 1e-12 * objective,
            "{:?}: {} for {objective}",
            s.status,
            s.objective
        );
        assert!((s.primal_residual - violation).abs() <= 1e-13 * (1.0 + norm(&s.x)).powi(2), "{:?}", s.status);
        assert!((s.dual_residual - norm(&gradient)).abs() <= 1e-13 * terms.max(s.dual_residual), "{:?}", s.status);
        let product = limits.iter().fold(0.0, |most: f64, limit| most.max(limit.multiplier.abs() * limit.room()));
        assert!(s.complementarity >= (1.0 - 1e-6) * product - 1e-14 * terms);
        if s.status == Status::Solved {
            // A small cost tightens the tolerance in proportion. A soft row's penalty is part of it.
            let size = terms.max(10.0 * self.scale.powi(2)).min(1.0);
            let rounding = 1e-14 * self.scale.powi(2) * norm(&s.x);
            assert!(norm(&defects) <= EPSILON + 1e-14 * norm(&s.x));
            assert!(
                norm(&gradient) <= EPSILON * size + EPS_REL * terms + rounding,
                "{:e} for a cost of {size:e}",
                norm(&gradient)
            );
            limits.iter().for_each(|limit| limit.assert_optimal(EPSILON + EPS_REL * terms));
        }
    }
}

#[test]
fn nonlinear_problems() {
    for_seeds(160, |rng| {
        let (method, scale) = (METHODS[rng.below(4)], [1.0, 1.0, 30.0, 1e-4][rng.below(4)]);
        let mut pendulum = Pendulum {
            horizon: 3 + rng.below(30),
            scale,
            target: 3.0,
            state: [0.0; 2],
            most_torque: 1.5,
            most_power: 0.5,
            price: (0.0, 0.0),
        };
        let mut solver = pendulum.solver(method);
        for _ in 0..STEPS {
            let (max_iter, is_cold) = (if rng.chance(0.3) { rng.below(8) } else { 500 }, rng.chance(0.3));
            let limit = format!("max_iter={max_iter}");
            solver.update_settings(&changed_settings(solver.settings(), &limit)).unwrap();
            if is_cold {
                solver.reset();
            } else if rng.chance(0.3) {
                solver.shift();
            }
            let solution = solver.solve();
            pendulum.audit(solution);
            assert!(solution.iterations <= max_iter);
            if is_cold {
                let mut fresh = pendulum.solver(&format!("{method} {limit}"));
                let bits = |s: &NlpSolution| (s.status, s.iterations, [&s.x, &s.y, &s.z, &s.z_box].map(Vec::clone));
                assert!(bits(solution) == bits(fresh.solve()), "a used solver differs from a fresh one");
            }
            match rng.below(6) {
                0 => pendulum.target = 3.0 * rng.signed(),
                1 => pendulum.most_torque = [0.5, 1.5, INF][rng.below(3)],
                2 => {
                    pendulum.price = [(0.0, 0.0), (1.0, 0.0), (0.0, 5.0), (0.2, 30.0)]
                        .map(|(l1, l2)| (l1 * scale * scale, l2 * scale * scale))[rng.below(4)]
                }
                3 => pendulum.state = [rng.signed(), rng.signed()],
                _ => continue,
            }
            pendulum.update(&mut solver);
        }
    });
}
