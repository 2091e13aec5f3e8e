//! The state of a solve between its rounds, and what a round may do.

use crate::real::Real;

/// How far the rounds of a solve have come.
pub struct Progress<R> {
    /// After a change in bulk, or from a guess, the other values say nothing until the members have settled.
    pub is_unsettled: bool,
    /// The residual that is small enough, and the one that the last refinement began with.
    pub wanted: R,
    pub refined_from: R,
    pub most_passed: usize,
}

pub enum Move<R> {
    Settle,
    /// The limits are met, and the proximal term's centre has moved.
    FollowCentre,
    /// Enlist all the inputs that are past a bound, and settle.
    JoinInBulk,
    /// Bring in the limits that are passed by more than the tolerance, after a refinement if the members need one.
    Enter {
        tolerance: R,
        refines: bool,
    },
}

impl<R: Real> Progress<R> {
    pub fn new(is_settled: bool) -> Self {
        Self { is_unsettled: !is_settled, wanted: R::ZERO, refined_from: R::INFINITY, most_passed: 0 }
    }

    /// The working set has changed, so earlier residuals say nothing about the next.
    pub fn restart(&mut self, is_settled: bool) {
        self.is_unsettled = !is_settled;
        self.refined_from = R::INFINITY;
    }

    pub fn note_refinement(&mut self, residual: R) {
        self.refined_from = residual;
    }
}
