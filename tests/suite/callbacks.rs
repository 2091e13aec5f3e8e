//! Users' own functions: with and without derivatives, with wrong ones, and failing.

use crate::support::models::{ALL, EulerStep, METHODS, pendulum, pendulum_cost, solved, swing_up};
use crate::support::{assert_near, settings};
use stageqp::{
    Callback, ErrorKind, Evaluation, Integrator, Kind, Model, ModelSize, NlpSolver, Part, Signature, Status,
};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

fn exact() -> Signature {
    Signature {
        outputs: 2,
        has_jacobian: true,
        has_hessian: true,
        jacobian_pattern: Some(EulerStep::JACOBIAN.into()),
        hessian_pattern: Some(EulerStep::HESSIAN.into()),
    }
}

fn by_callback(signature: Signature, callback: impl Callback + 'static, method: &str) -> NlpSolver {
    let model = pendulum_cost(20);
    model.add_callback(Kind::Equality, Part::Interstage, signature, Arc::new(callback)).unwrap();
    swing_up(&model, &format!("{method} hessian=exact"))
}

/// `EulerStep`, after which a closure gets the order of the derivative, the stage and the output.
struct Tampered<F>(F);

impl<F: Fn(usize, usize, &mut [f64]) -> bool + Send + Sync> Callback for Tampered<F> {
    fn value(&self, at: Evaluation, out: &mut [f64]) -> bool {
        EulerStep.value(at, out) && self.0(0, at.stage, out)
    }

    fn jacobian(&self, at: Evaluation, out: &mut [f64]) -> bool {
        EulerStep.jacobian(at, out) && self.0(1, at.stage, out)
    }

    fn hessian(&self, at: Evaluation, weights: &[f64], out: &mut [f64]) -> bool {
        EulerStep.hessian(at, weights, out) && self.0(2, at.stage, out)
    }
}

fn spoilt(order: usize, stage: usize, entry: usize, by: f64) -> impl Callback {
    Tampered(move |at_order, at_stage, out: &mut [f64]| {
        if (at_order, at_stage) == (order, stage) {
            out[entry] += by;
        }
        true
    })
}

#[test]
fn missing_derivatives_come_from_finite_differences() {
    let reference = solved(&mut swing_up(&pendulum(20, Integrator::ImplicitEuler), ""));
    for method in METHODS {
        let no_hessian = Signature { has_hessian: false, ..exact() };
        for signature in [
            exact(),
            Signature { has_jacobian: false, ..no_hessian.clone() },
            no_hessian,
            Signature { outputs: 2, ..Signature::default() },
        ] {
            let mut solver = by_callback(signature, EulerStep, method);
            assert_near(&solved(&mut solver).x, &reference.x, 1e-5);
            solver.check_derivatives(1e-5).unwrap();
        }
    }
}

#[test]
fn the_checker_names_the_stage_and_the_entry() {
    let incomplete =
        Signature { has_jacobian: false, jacobian_pattern: Some(EulerStep::JACOBIAN[1..].into()), ..exact() };
    for (mut solver, text) in [
        (by_callback(exact(), spoilt(1, 7, 4, 0.01), ""), "term 1, stage 7: entry (1, 3) of the Jacobian"),
        (by_callback(exact(), spoilt(2, 19, 0, 0.01), ""), "term 1, stage 19: entry (3, 3) of the Hessian"),
        (by_callback(incomplete, EulerStep, ""), "term 1, stage 0: entry (0, 0) of the Jacobian"),
    ] {
        let error = solver.check_derivatives(1e-5).unwrap_err();
        assert!(error.kind() == ErrorKind::WrongDerivative && error.to_string().starts_with(text), "{error}");
    }
}

#[test]
fn a_function_that_is_never_finite_is_named() {
    for method in METHODS {
        for (order, fault) in [(0, f64::NAN), (0, f64::INFINITY), (1, f64::NAN), (2, f64::NAN)] {
            let mut solver = by_callback(exact(), spoilt(order, 13, 0, fault), method);
            let solution = solver.solve();
            assert_eq!((solution.status, solution.failure), (Status::EvaluationFailed, Some((1, 13))));
            assert!(solution.message.contains("term 1") && solution.message.contains("stage 13"));
        }
    }
}

#[test]
fn a_function_that_breaks_down_ends_the_solve_and_spares_the_next() {
    for method in METHODS {
        let fresh = solved(&mut by_callback(exact(), EulerStep, method));
        for calls in 0..10 {
            let left = Arc::new(AtomicUsize::new(calls));
            let counter = left.clone();
            let spend =
                move || counter.fetch_update(Ordering::Relaxed, Ordering::Relaxed, |left| left.checked_sub(1)).is_ok();
            let mut solver =
                by_callback(exact(), Tampered(move |_, stage, _: &mut [f64]| stage != 5 || spend()), method);
            assert_eq!(
                (solver.solve().status, solver.solution().failure),
                (Status::EvaluationFailed, Some((1, 5))),
                "{method} {calls}"
            );
            left.store(usize::MAX, Ordering::Relaxed);
            assert_eq!(solved(&mut solver).x, fresh.x);
        }
    }
}

/// `x − ln x`, whose Newton step from 10 leaves its domain.
struct Barrier {
    returns_nan: bool,
}

impl Callback for Barrier {
    fn value(&self, at: Evaluation, out: &mut [f64]) -> bool {
        out[0] = at.variables[0] - at.variables[0].ln();
        self.returns_nan || at.variables[0] > 0.0
    }
}

#[test]
fn a_failure_outside_the_domain_shortens_the_step() {
    for (method, returns_nan) in METHODS.into_iter().flat_map(|method| [(method, true), (method, false)]) {
        let model = Model::new(ModelSize { variables: 1, ..ModelSize::default() }).unwrap();
        let signature = Signature { outputs: 1, ..Signature::default() };
        model.add_callback(Kind::Cost, Part::Every, signature, Arc::new(Barrier { returns_nan })).unwrap();
        let mut solver = NlpSolver::new(&model, &settings(method)).unwrap();
        solver.set_guess(ALL, &[10.0]).unwrap();
        assert_near(&solved(&mut solver).x, &[1.0], 1e-6);
    }
}
