//! Random linear-quadratic models, on which every nonlinear method has to give what the QP solver does. Such a model is
//! its own subproblem, so one real-time iteration has to as well.

use crate::allocation::heap_calls;
use crate::support::models::{ALL, METHODS};
use crate::support::{INF, Qp, Rng, assert_near, norm, settings};
use stageqp::{At, Expr, Kind, Model, ModelSize, NlpSolver, Part, Penalties, Solution, Status, Variables};

const EVERY_WAY: [&str; 6] =
    ["", "low_rank=0", "algorithm=ipm", "kkt=sparse", "simd=scalar", "threads=3 kkt=multistage"];
const STABLE: f64 = 0.9;
const UNSTABLE: f64 = 1.1;

/// The same plant as a QP, and as a nonlinear model whose variables are those times `units`.
struct Twins {
    states: usize,
    width: usize,
    units: Vec<f64>,
    nlp: NlpSolver,
    qp: Qp,
    penalties: [Vec<f64>; 2],
}

impl Twins {
    /// The plant's poles lie around `pole`.
    fn new(rng: &mut Rng, options: &str, pole: f64) -> Self {
        let (horizon, states, inputs) = (1 + rng.below(30), 1 + rng.below(9), 1 + rng.below(3));
        let (width, stages) = (states + inputs, horizon + 1);
        let model = Model::new(ModelSize { horizon, variables: width, ..ModelSize::default() }).unwrap();
        let decades = if rng.chance(0.5) { 0.0 } else { 3.0 };
        let units: Vec<f64> = (0..width).map(|_| 10f64.powf(decades * rng.signed())).collect();
        let variable = |j: usize| model.variable(j).unwrap() / units[j];
        let linear = |row: &[f64]| -> Expr {
            row.iter().enumerate().fold(model.constant(0.0), |sum, (j, &entry)| sum + entry * variable(j))
        };
        let at = |stage: usize, row: &[f64]| (stage * width..).zip(row.to_vec());
        let mut qp = Qp::free(stages * width);
        for j in 0..width {
            let (weight, target) = (10f64.powf(rng.range(-1.0, 1.0)), rng.signed());
            model.add_term(Kind::Residual, Part::Every, &[weight * (variable(j) - target)]).unwrap();
            for k in (j..stages * width).step_by(width) {
                qp.p.push((k, k, weight * weight));
                qp.c[k] = -weight * weight * target;
            }
        }
        for i in 0..states {
            let mut row: Vec<f64> = (0..width).map(|j| rng.signed() * if j < states { 0.1 } else { 0.5 }).collect();
            row[i] += pole;
            model
                .add_term(Kind::Equality, Part::Interstage, &[units[i] * linear(&row) - model.next(i).unwrap()])
                .unwrap();
            (0..horizon).for_each(|k| qp.equality(at(k, &row).chain([((k + 1) * width + i, -1.0)]), 0.0));
        }
        let (mut terms, mut penalties) = (Vec::new(), [Vec::new(), Vec::new()]);
        for _ in 0..rng.below(4) {
            let (row, room) = (rng.vector(width), rng.range(0.2, 1.5));
            let price = [[0.0, 0.0], [rng.range(0.1, 30.0), 0.0], [0.0, rng.range(0.1, 1e3)], [0.5, 2.0]][rng.below(4)];
            let limits = [[-room, room], [-INF, room], [-room, INF], [0.0, 0.0]]
                [rng.below(if price == [0.0; 2] { 3 } else { 4 })];
            terms.push((model.add_term(Kind::Inequality, Part::Every, &[linear(&row)]).unwrap(), limits, price));
            (0..stages).for_each(|k| qp.inequality(at(k, &row), limits[0], limits[1]));
            penalties.iter_mut().zip(price).for_each(|(all, price)| all.extend(vec![price; stages]));
        }
        let mut nlp = NlpSolver::new(&model, &settings(options)).unwrap();
        for (term, [lower, upper], [l1, l2]) in terms {
            nlp.set_limits(term, At::All, Some(&[lower]), Some(&[upper])).unwrap();
            nlp.set_penalties(term, At::All, Some(&[l1]), Some(&[l2])).unwrap();
        }
        let mut twins = Self { states, width, units, nlp, qp, penalties };
        let bounds = twins.random_bounds(rng);
        (0..stages).for_each(|stage| twins.bound(stage, &bounds));
        twins.nlp.set_guess(ALL, &twins.in_units(&rng.vector(width))).unwrap();
        twins
    }

    fn in_units(&self, stage: &[f64]) -> Vec<f64> {
        stage.iter().zip(&self.units).map(|(value, unit)| value * unit).collect()
    }

    /// The model's solution, as one of the QP.
    fn plan(&self) -> Vec<f64> {
        self.nlp.solution().x.iter().zip(self.units.iter().cycle()).map(|(value, unit)| value / unit).collect()
    }

    fn random_bounds(&self, rng: &mut Rng) -> [Vec<f64>; 2] {
        [-1.0, 1.0].map(|sign| {
            let mut room =
                |is_state| if rng.chance(if is_state { 0.7 } else { 0.2 }) { INF } else { rng.range(0.3, 2.0) };
            (0..self.width).map(|j| sign * room(j < self.states)).collect()
        })
    }

    fn bound(&mut self, stage: usize, [lower, upper]: &[Vec<f64>; 2]) {
        let [least, most] = [lower, upper].map(|bounds| self.in_units(bounds));
        self.nlp.set_bounds(Variables::Stages(At::Stage(stage)), Some(&least), Some(&most)).unwrap();
        self.qp.x_l[stage * self.width..][..self.width].copy_from_slice(lower);
        self.qp.x_u[stage * self.width..][..self.width].copy_from_slice(upper);
    }

    fn start_at(&mut self, state: &[f64]) {
        self.nlp.set_initial_state(&self.in_units(state)).unwrap();
        [&mut self.qp.x_l, &mut self.qp.x_u]
            .into_iter()
            .for_each(|bounds| bounds[..self.states].copy_from_slice(state));
    }

    fn reference(&self) -> Solution {
        let (mut solver, [l1, l2]) = (self.qp.solver("eps_abs=1e-10 eps_rel=1e-11"), &self.penalties);
        solver.set_penalties(&Penalties { h_l1: Some(l1), h_l2: Some(l2), ..Penalties::default() }).unwrap();
        solver.solve().clone()
    }
}

/// The relative error of each step of some closed loops, or none where the QP has no solution.
fn real_time_errors(pole: f64) -> Vec<Option<f64>> {
    let mut errors = Vec::new();
    for seed in 0..240 {
        let (mut rng, options) = (Rng(seed), EVERY_WAY[seed as usize % EVERY_WAY.len()]);
        let mut twins = Twins::new(&mut rng, options, pole);
        let mut state: Vec<f64> = rng.vector(twins.states).iter().map(|entry| 0.5 * entry).collect();
        for step in 0..6 {
            twins.start_at(&state);
            assert_eq!(heap_calls(|| twins.nlp.prepare().unwrap()), 0);
            // A kick, or other bounds, come between the two halves.
            let noise = if rng.chance(0.3) { 0.4 } else { 0.01 };
            state.iter_mut().for_each(|entry| *entry += noise * rng.signed());
            twins.start_at(&state);
            if rng.chance(0.2) {
                twins.bound(1 + rng.below(twins.nlp.size().horizon), &twins.random_bounds(&mut rng));
            }
            assert_eq!(
                heap_calls(|| assert_eq!(twins.nlp.feedback().unwrap().status, Status::StepTaken, "seed {seed}")),
                0
            );
            let (reference, ours) = (twins.reference(), twins.plan());
            assert!(norm(&ours).is_finite(), "seed {seed}, step {step}");
            assert_near(&ours[..twins.states], &state, 1e-15);
            let misses: Vec<f64> = ours.iter().zip(&reference.x).map(|(a, b)| a - b).collect();
            errors.push((reference.status == Status::Solved).then(|| norm(&misses) / (1.0 + norm(&reference.x))));
            state.copy_from_slice(&ours[twins.width..][..twins.states]);
            twins.nlp.shift();
        }
    }
    errors
}

#[test]
fn a_real_time_iteration_solves_a_linear_quadratic_model() {
    let errors = real_time_errors(STABLE);
    assert_eq!(errors.iter().position(|error| error.is_some_and(|error| error > 2e-5)), None);
    assert!((5..100).contains(&errors.iter().filter(|error| error.is_none()).count()));
}

/// Where the inputs barely hold such a plant, the multipliers reach 1e9, and a step may be rough.
#[test]
fn it_solves_nearly_every_step_of_an_unstable_plant() {
    let errors: Vec<f64> = real_time_errors(UNSTABLE).into_iter().flatten().collect();
    let rough = errors.iter().filter(|&&error| error > 1e-3).count();
    assert!(errors.len() > 1000 && rough <= 8, "{rough} of {}", errors.len());
}

#[test]
fn every_method_gives_the_verdict_of_the_qp_solver() {
    for (seed, method) in (0..240).zip(METHODS.into_iter().cycle()) {
        let (mut rng, options) = (Rng(1000 + seed), EVERY_WAY[seed as usize / METHODS.len() % EVERY_WAY.len()]);
        let mut twins = Twins::new(&mut rng, &format!("{method} {options}"), STABLE);
        let has_plain_units = twins.units.iter().all(|&unit| unit == 1.0);
        for is_cold in [true, false, false] {
            twins.start_at(&rng.vector(twins.states));
            let (reference, ours) = (twins.reference(), twins.nlp.solve());
            let verdict = (reference.status, ours.status);
            if reference.status == Status::Solved {
                // Under `auto`, a barrier method that stalls would show only by its iterations.
                let most_iterations = if method.ends_with("sqp") {
                    3
                } else if is_cold {
                    35
                } else {
                    150
                };
                assert!(ours.status == Status::Solved && ours.iterations <= most_iterations, "seed {seed}: {ours:?}");
                assert_near(&twins.plan(), &reference.x, 1e-4);
            } else if has_plain_units {
                assert_eq!(verdict, (Status::PrimalInfeasible, Status::LocallyInfeasible), "seed {seed}");
            } else {
                assert!(verdict.0 == Status::PrimalInfeasible && verdict.1 != Status::Solved, "seed {seed}");
            }
        }
    }
}
