//! The verdict on a sensitivity, which is the solution of a linear system.
//!
//! A norm of its residual says little: where a row's terms are tiny, as the positions of a plant sampled at 1 kHz are
//! beside its inputs, a residual that no norm shows can stand for a multiplier that is wholly wrong. So each row is
//! judged against its own largest term, which is the componentwise backward error of Oettli and Prager (1964).

use crate::kernels::vector::max_or_nan;

/// The error at which refinement stops, and the one past which a derivative is refused.
pub const WANTED_DERIVATIVE_ERROR: f64 = 1e-12;
const ACCEPTED: f64 = 1e-9;
/// A row whose terms vanish counts as having this share of the right-hand side's size.
const LEAST_TERM_SHARE: f64 = 1e-6;

/// The worst row so far.
#[derive(Clone, Copy)]
pub struct DerivativeError {
    pub worst: f64,
    least_term: f64,
}

impl DerivativeError {
    /// Takes the size of the right-hand side in the scaled problem.
    pub fn new(size: f64) -> Self {
        Self { worst: 0.0, least_term: (LEAST_TERM_SHARE * size).max(f64::MIN_POSITIVE.sqrt()) }
    }

    /// `unit` is what is one in the scaled problem.
    pub fn see(&mut self, residual: f64, largest_term: f64, unit: f64) {
        self.worst = max_or_nan(self.worst, residual.abs() / (largest_term.abs() + self.least_term * unit));
    }

    pub fn is_acceptable(self) -> bool {
        self.worst <= ACCEPTED
    }
}
