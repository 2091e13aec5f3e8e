//! Readies a solve: the limits, the guess and the factor, each only once the budget has given leave.

use super::check::Check;
use super::guess::{Multipliers, take as take_guess};
use super::state::State;
use super::{ActiveSet, Halt, Request};
use crate::kernels::dispatch;
use crate::qp::{Obstacle, Solution};
use crate::solve::Monitor;
use stageqp_core::active_set::Patience;
use std::time::Instant;

impl ActiveSet {
    /// Takes the guess and brings the factor up to date, unless the engine looks cheaper or a limit forbids it.
    pub(super) fn prepare(
        &mut self,
        request: Request,
        monitor: &mut Monitor,
        last: &Solution,
    ) -> Result<Patience<f64>, Halt> {
        let Request { problem, guess, engine, .. } = request;
        monitor.budget.spend(self.staged.limits_cycles())?;
        let has_new_positions = self.load_limits(problem, guess.is_none());
        self.may_have_factor(request)?;
        let last = (!self.has_exported).then_some(last);
        let staged = (&*self.staged, has_new_positions);
        // A few moves, and the limits that they meet, depend more on where the moves end than on the time.
        let may_shift = has_new_positions || self.awaits_condensing.is_none();
        let guess = guess.map(|guess| Multipliers { are_behind: guess.are_behind && may_shift, ..guess });
        self.state.with_dependent_mut(|_, State { method, .. }| match guess {
            Some(guess) => {
                dispatch!(self.staged.matrices.isa, take_guess(guess, last, staged, &mut self.shifter, method))
            }
            None => method.clear_guess(),
        });
        let method = &self.state.borrow_dependent().method;
        // The check is paid for first, so that a solve that is cut short can still afford it.
        let fixed_cycles = self.staged.load_cycles(problem) + Check::cycles(&self.staged.matrices.places);
        let to_start = if guess.is_some() { engine.from_guess - fixed_cycles } else { f64::INFINITY };
        if self.staged.has_new_matrices() && method.cycles_from_nothing() > to_start {
            return Err(Halt::Obstacle(Obstacle::TooMuchWork));
        }
        monitor.budget.spend(fixed_cycles)?;
        let started = self.staged.matrices.is_stale.then(Instant::now);
        self.load(problem);
        self.factor_time = started.map(|started| started.elapsed());
        self.may_have_factor(request)?;
        let has_new_factor = !self.staged.matrices.is_factored && self.weigh(self.resumes(request), monitor)?;
        if let Some(awaits_condensing) = self.awaits_condensing {
            let places = &self.staged.matrices.places;
            let condensing = places.condensing_cycles(self.staged.limits.positions()).filter(|_| awaits_condensing);
            monitor.budget.spend(places.sweep_cycles() + condensing.unwrap_or_default())?;
        }
        self.state.with_dependent_mut(|_, state| self.staged.prepare(&mut state.trajectory, has_new_factor));
        // A cold solve has to choose as a fresh solver would, whose setup may have found the columns.
        let counts_columns = guess.is_some() || !self.start_anew();
        Ok(Patience { to_start, to_finish: engine.cold, counts_columns })
    }

    fn may_have_factor(&self, request: Request) -> Result<(), Halt> {
        let matrices = &self.staged.matrices;
        if matrices.is_factored || matrices.is_stale || request.may_weigh {
            Ok(())
        } else {
            Err(Halt::Obstacle(Obstacle::NoFactor))
        }
    }

    /// Readies proximal steps, for a cost that is not strictly convex. They start about the origin: the multipliers are
    /// the guess. Returns whether that took a new factor.
    #[cold]
    fn weigh(&mut self, resumes: bool, monitor: &mut Monitor) -> Result<bool, Halt> {
        let weight = self.weight();
        if !resumes {
            self.state.with_dependent_mut(|_, state| state.method.centre_mut().fill(0.0));
        }
        if weight == self.staged.matrices.weight {
            return Ok(false);
        }
        monitor.budget.spend(self.staged.matrices.places.factor_cycles())?;
        self.factor_with_weight(weight).then_some(true).ok_or(Halt::Obstacle(Obstacle::NoFactor))
    }

    pub(super) fn weight(&self) -> f64 {
        self.staged.matrices.weight_for(self.state.borrow_dependent().trajectory.gradient)
    }

    /// Returns whether that has a factor.
    pub(super) fn factor_with_weight(&mut self, weight: f64) -> bool {
        self.follow_outline();
        let free = self.staged.limits.positions().free;
        self.staged.matrices.factor_with_weight(weight, free)
    }

    /// Returns whether a fresh solver would have a table of columns.
    fn start_anew(&mut self) -> bool {
        self.forget();
        let limits = self.staged.limits.count();
        self.state.with_dependent_mut(|_, state| self.responses.follow_limits(limits, &mut state.cache))
    }

    pub(super) fn resumes(&self, request: Request) -> bool {
        self.is_paused && request.guess.is_some_and(|guess| guess.are_last)
    }
}
