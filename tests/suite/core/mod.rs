//! The core alone, as a microcontroller or a batch would use it: on one lane, and on memory that the test gives.

mod controller;
mod dense;
mod loops;

use stageqp_core::limit::Penalty;
use stageqp_core::real::Real;

fn penalties<R: Real>(sides: [(f64, f64); 2]) -> [Penalty<R>; 2] {
    sides.map(|(l1, l2)| Penalty { l1: R::of(l1), l2: R::of(l2) })
}

fn doubles<R: Real>(values: &[R]) -> Vec<f64> {
    values.iter().map(|value| value.to_f64().unwrap()).collect()
}
