//! Work is counted in estimated processor cycles, before it is done. So it is the same on every run, and no limit on it
//! is ever passed.

use crate::real::Real;

/// The iterations and the work of one solve, and their limits.
#[derive(Clone, Copy)]
pub struct Counter<R> {
    iterations: usize,
    max_iter: usize,
    work: R,
    pub max_work: R,
}

impl<R: Real> Counter<R> {
    pub fn new(max_iter: usize, max_work: R) -> Self {
        Self { iterations: 0, max_iter, work: R::ZERO, max_work }
    }

    pub fn iterations(&self) -> usize {
        self.iterations
    }

    pub fn work(&self) -> R {
        self.work
    }

    pub fn affords_iteration(&self) -> bool {
        self.iterations < self.max_iter
    }

    #[inline(always)]
    pub fn overruns(&self, cycles: R) -> bool {
        self.work + cycles > self.max_work
    }

    pub fn count_iteration(&mut self) {
        self.iterations += 1;
    }

    /// For work that does not overrun.
    #[inline(always)]
    pub fn count_work(&mut self, cycles: R) {
        self.work += cycles;
    }

    /// For part of a step that does not overrun. The parts may add up to a rounding more than the step.
    pub fn count_part(&mut self, cycles: R) {
        debug_assert!(self.work + cycles <= self.max_work * (R::ONE + R::losing(0.75)), "work without leave");
        self.work = (self.work + cycles).min(self.max_work);
    }
}

/// The state of the active-set method as a round begins.
#[derive(Clone, Copy)]
pub struct Round<R> {
    pub members: usize,
    /// The largest distance of a member from its limit.
    pub residual: R,
    pub passed: usize,
}

/// Whom a method asks for leave. A caller with a clock or a log wraps them around its `Counter`.
pub trait Supervisor<R> {
    /// Counts the work, or returns false.
    fn spend(&mut self, cycles: R) -> bool;
    /// Counts an iteration, or returns false.
    fn begin_round(&mut self, round: Round<R>) -> bool;
}

impl<R: Real> Supervisor<R> for Counter<R> {
    #[inline(always)]
    fn spend(&mut self, cycles: R) -> bool {
        (!self.overruns(cycles)).then(|| self.count_work(cycles)).is_some()
    }

    fn begin_round(&mut self, _: Round<R>) -> bool {
        self.affords_iteration().then(|| self.count_iteration()).is_some()
    }
}
