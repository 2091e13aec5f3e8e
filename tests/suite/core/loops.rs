//! Closed loops on the Riccati factor.

use super::controller::{Flash, Ram};
use super::doubles;
use crate::allocation::heap_calls;
use crate::support::control::Ocp;
use crate::support::{Rng, assert_near, norm};
use stageqp::Status;
use stageqp_core::active_set::Ending;
use stageqp_core::kernels::{Lanes, On, Scalar};
use stageqp_core::limit::{Limit, Limits, Penalty};
use stageqp_core::plan::make_plan;
use stageqp_core::real::Real;
use stageqp_core::riccati::{Grid, Rollout};
use stageqp_core::rule::{Limited, Rows, Rule, Scale, Tolerance, rounding};
use stageqp_core::work::Counter;

fn draw(seed: u64) -> Ocp {
    let mut rng = Rng(seed);
    let mut ocp = Ocp::draw(&mut rng);
    seed.is_multiple_of(3).then(|| ocp.limit_changes(&mut rng));
    ocp
}

fn unlimited<R: Real>() -> Counter<R> {
    Counter::new(500, R::INFINITY)
}

fn input<R: Real>(grid: &Grid, values: &[R], stage: usize) -> Vec<f64> {
    doubles(&values[stage * grid.stride..][grid.shape.states..grid.shape.variables])
}

fn apply(ocp: &mut Ocp, input: Vec<f64>) {
    ocp.x0 = ocp.step(&ocp.x0, &input);
    ocp.changes.iter_mut().for_each(|changes| changes.2.clone_from(&input));
}

/// The worst violation of a hard limit by the rule, in tolerances.
fn violation<R: Real>(limits: Limits<R>, values: &[R], epsilon: f64) -> f64 {
    let rule = Rule::new(Tolerance { eps_abs: R::of(epsilon), eps_rel: R::ZERO }, Scale::new(R::ONE, R::ONE));
    let (mut rows, zero) = (Rows::new(rule), Scalar::zero());
    for (position, &value) in (0..).zip(values) {
        let Limit { lower, upper, penalties } = limits.at(position);
        let penalties = penalties.map(|Penalty { l1, l2 }| Penalty { l1: Scalar(l1), l2: Scalar(l2) });
        let limit = Limit { lower: Scalar(lower), upper: Scalar(upper), penalties };
        let limited = Limited { limit, may_be_soft: true, value: Scalar(value), multiplier: zero };
        rows.limits(&rule.allowance(Scalar(R::ONE)), limited, rounding(limited.value, zero, zero), None);
    }
    rows.errors().primal.0.to_f64().unwrap()
}

fn follow_the_interior_point_method<R: Real>(epsilon: f64, allowed: f64) {
    let mut steps = 0;
    for seed in 0..40 {
        let mut ocp = draw(seed);
        let flash = Flash::<R>::new(&ocp);
        let grid = flash.places.grid;
        assert_eq!(grid.stride, grid.shape.variables + grid.rows, "one lane needs no padding");
        let mut block = Ram::block(&flash);
        let mut ram = Ram::new(&flash, &mut block);
        for step in 0..20 {
            let mut reference = ocp.solver("algorithm=ipm eps_abs=1e-10 eps_rel=1e-11");
            assert_eq!(reference.solve().status, Status::Solved);
            // An unstable plant with weak inputs runs away, past what single precision resolves.
            if norm(&reference.solution().x) > 10.0 {
                break;
            }
            let calls = heap_calls(|| {
                ram.method.reuse_multipliers(On::<Scalar<R>>::NEW, |multipliers| flash.positions().shift(multipliers));
                assert_eq!(ram.solve(&flash, &ocp, epsilon, &mut unlimited()), Ending::Solved, "{seed} {step}");
            });
            assert_eq!(calls, 0);
            assert!(
                flash.with_limits(|limits| violation(limits, ram.trajectory.point, epsilon)) <= 1.0,
                "{seed} {step}"
            );
            let first = input(&grid, ram.trajectory.point, 0);
            assert_near(&first, reference.block("u", 0).unwrap(), allowed);
            apply(&mut ocp, first);
            (step == 10).then(|| ocp.x_ref = Rng(seed).vector(ocp.size.states));
            steps += 1;
        }
    }
    assert!(steps > 700, "{steps}");
}

#[test]
fn a_closed_loop_runs_in_single_precision() {
    follow_the_interior_point_method::<f32>(1e-3, 1e-3);
}

#[test]
fn a_closed_loop_runs_in_double_precision() {
    follow_the_interior_point_method::<f64>(1e-8, 1e-5);
}

#[test]
fn a_deadline_leaves_a_plan() {
    let mut cut_short = 0;
    for seed in 0..40 {
        let mut ocp = draw(seed);
        let flash = Flash::<f32>::new(&ocp);
        let grid = flash.places.grid;
        let mut block = Ram::block(&flash);
        let mut ram = Ram::new(&flash, &mut block);
        let max_work = 4.0 * flash.outline().sweep_cycles;
        let counter = &mut Counter::new(500, max_work);
        cut_short += usize::from(ram.solve(&flash, &ocp, 1e-3, counter) == Ending::Refused);
        assert!(counter.work() <= max_work);

        let mut plan = ram.trajectory.point.to_vec();
        flash.with_limits(|limits| {
            let (riccati, offsets) = (flash.riccati(), &*ram.trajectory.offsets);
            let state = &mut vec![0.0; grid.shape.states];
            let has_changes_of_input = ocp.changes.is_some();
            make_plan(&mut Rollout { riccati, offsets, limits, has_changes_of_input, state }, &mut plan);
        });
        for stage in 0..grid.horizon {
            assert_near(&doubles(&plan[stage * grid.stride..][..ocp.size.states]), &ocp.x0, 1e-4);
            let planned = input(&grid, &plan, stage);
            for (i, &u) in planned.iter().enumerate() {
                assert_near(&[u], &[u.clamp(ocp.u.bounds[0][i], ocp.u.bounds[1][i])], 1e-6);
                if let Some((_, limits, previous)) = &ocp.changes {
                    let change = u - previous[i];
                    assert_near(&[change], &[change.clamp(limits.bounds[0][i], limits.bounds[1][i])], 1e-6);
                }
            }
            apply(&mut ocp, planned);
        }
    }
    assert!(cut_short > 20, "{cut_short}");
}

#[test]
fn threads_share_a_factor_and_no_result_depends_on_what_the_cache_holds() {
    for seed in 0..12 {
        let ocp = draw(seed);
        let flash = &Flash::<f64>::new(&ocp);
        let instances: Vec<_> = (0..6).map(|k| Ocp { x0: Rng(k).vector(ocp.size.states), ..ocp.clone() }).collect();
        let run = |order: &[usize]| {
            let mut block = Ram::block(flash);
            let mut ram = Ram::new(flash, &mut block);
            let results = order.iter().map(|&instance| {
                ram.method.forget();
                ram.method.clear_guess();
                ram.cache.disown();
                let counter = &mut unlimited();
                assert_eq!(ram.solve(flash, &instances[instance], 1e-8, counter), Ending::Solved);
                (ram.trajectory.point.to_vec(), counter.work())
            });
            results.collect::<Vec<_>>().pop()
        };
        let [alone, after_others, after_itself] = std::thread::scope(|scope| {
            [&[0][..], &[1, 2, 3, 4, 5, 0], &[0, 0]]
                .map(|order| scope.spawn(|| run(order)))
                .map(|one| one.join().unwrap())
        });
        assert!(alone == after_others && alone == after_itself, "{seed}");
    }
}
