//! The verdict on a sensitivity, which is the solution of a linear system.
//!
//! A norm of its residual says little: where a row's terms are tiny, as the positions of a plant sampled at 1 kHz are
//! beside its inputs, a residual that no norm shows can stand for a multiplier that is wholly wrong. So each row is
//! judged against its own largest term, which is the componentwise backward error of Oettli and Prager (1964).

use crate::kernels::vector::max_or_nan;

/// The error past which a derivative is refused.
const ACCEPTED: f64 = 1e-9;
/// A round is slow if the error keeps this share of itself.
const SLOW: f64 = 0.1;
/// A row whose terms vanish counts as having this share of the right-hand side's size. Less refuses right answers for
/// their rounding, and more lets wrong ones pass.
const LEAST_TERM_SHARE: f64 = 1e-8;
/// The last round of refinement may change the solution by this share.
const LARGEST_CORRECTION: f64 = 1e-5;

/// The worst row so far.
#[derive(Clone, Copy)]
pub struct DerivativeError {
    pub worst: f64,
    size: f64,
    least_term: f64,
}

impl DerivativeError {
    /// Takes the size of the right-hand side in the scaled problem.
    pub fn new(size: f64) -> Self {
        Self { worst: 0.0, size, least_term: (LEAST_TERM_SHARE * size).max(f64::MIN_POSITIVE.sqrt()) }
    }

    /// For the constraints, which follow. One that holds a variable at zero has no term, but still shows the rounding of
    /// the others, of which this is the largest in the scaled problem.
    pub fn allow_rounding_of(&mut self, variable: f64) {
        self.least_term = self.least_term.max((f64::EPSILON / ACCEPTED * variable).min(self.size));
    }

    /// `unit` is what is one in the scaled problem.
    pub fn see(&mut self, residual: f64, largest_term: f64, unit: f64) {
        self.worst = max_or_nan(self.worst, residual.abs() / (largest_term.abs() + self.least_term * unit));
    }

    /// Takes the sizes of the last correction and of the solution. Where refinement creeps, the residual may be tiny
    /// while each round still adds as much as the first did.
    pub fn see_correction(&mut self, correction: f64, solution: f64) {
        if correction > LARGEST_CORRECTION * solution {
            self.worst = max_or_nan(self.worst, correction / solution);
        }
    }

    /// Whether the round that began with the error `before` has gained little.
    pub fn is_slow(self, before: f64) -> bool {
        self.worst > SLOW * before
    }

    /// Whether refinement ends.
    pub fn is_final(self) -> bool {
        self.is_acceptable() || self.worst.is_nan()
    }

    pub fn is_acceptable(self) -> bool {
        self.worst <= ACCEPTED
    }
}
