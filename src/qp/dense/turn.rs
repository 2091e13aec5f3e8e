//! The steps of one solve, on one instruction set: copy, factor and iterate.

use super::footprint::Footprint;
use super::load::{Places, Source, copy, pad};
use super::state::State;
use crate::kernels::{On, Vector};
use crate::kkt::LEAST_CONVEXITY_SLACK;
use crate::problem::{Changes, Problem};
use crate::qp::Solution;
use crate::qp::active_set::{FORCED_PATIENCE, negligible_multiplier};
use crate::solve::{CYCLES_BETWEEN_CLOCKS, Guess, Monitor, Status};
use stageqp_core::active_set::{Ending, Patience, Task};
use stageqp_core::columns::{Columns, Table};
use stageqp_core::dense::Substitutions;
use stageqp_core::limit::Limits;

/// The method gives up after the work of so many interior-point iterations. The engine then starts anew, and may have
/// to be laid out first.
const PATIENCE_IN_ITERATIONS: f64 = 40.0;
/// The share of the tolerance by which a dependent equality may miss, and still not count as a conflict.
const DEPENDENT_SHARE: f64 = 0.5;

pub struct Turn<'a, 'm, V> {
    pub on: On<V>,
    pub footprint: &'a Footprint,
    pub problem: &'a Problem,
    pub state: &'a mut State<'m>,
}

impl<'a, V: Vector> Turn<'a, '_, V> {
    #[inline(always)]
    pub fn is_convex(&mut self, changes: Changes) -> bool {
        self.copy(changes);
        if self.state.is_factor_behind {
            self.factor();
        }
        self.state.is_factored
    }

    #[inline(always)]
    fn copy(&mut self, changes: Changes) {
        if changes.bounds {
            self.state.has_penalties = self.problem.has_soft_limits();
        }
        if changes != Changes::default() {
            self.state.is_factor_behind |= copy(self.on, self.source(), changes, self.state);
            self.state.are_responses_behind |= self.state.is_factor_behind || changes.g;
        }
    }

    #[inline(always)]
    fn source(&self) -> Source<'a> {
        Source { problem: self.problem, places: self.footprint.places, has_penalties: self.state.has_penalties }
    }

    #[inline(always)]
    fn factor(&mut self) {
        let state = &mut *self.state;
        state.is_factor_behind = false;
        state.is_factored = state.cholesky.factor(self.on, state.vectors.gradient, LEAST_CONVEXITY_SLACK);
    }

    /// The check is paid for first, so that a solve that is cut short can still afford it.
    #[inline(always)]
    pub fn prepare(
        &mut self,
        changes: Changes,
        is_cold: bool,
        monitor: &mut Monitor,
        out: &mut Solution,
    ) -> Result<(), Status> {
        self.copy(changes);
        monitor.budget.spend(self.footprint.copy_cycles(changes.matrices()) + self.footprint.check_cycles())?;
        if self.state.is_factor_behind {
            let cycles = self.footprint.places.size.factor_cycles(self.state.cholesky.equalities.len());
            monitor.budget.spend(cycles)?;
            self.factor();
            out.factorizations = 1;
            if cycles > CYCLES_BETWEEN_CLOCKS {
                out.factor_time = monitor.budget.seconds();
            } else {
                monitor.untimed_factor = cycles;
            }
        }
        if is_cold && self.state.is_factored {
            // The step to the minimiser without limits.
            monitor.budget.afford_iteration()?;
            monitor.budget.count_iteration();
        }
        Ok(())
    }

    /// There has to be a factor.
    #[inline(always)]
    pub fn iterate(&mut self, guess: Option<&Guess>, monitor: &mut Monitor) -> Ending {
        let Footprint { places, iteration_cycles, .. } = *self.footprint;
        let tolerance = monitor.settings.tolerance();
        let factor = if monitor.settings.algorithm.is_some() { FORCED_PATIENCE } else { 1.0 };
        let to_finish = factor * PATIENCE_IN_ITERATIONS * iteration_cycles;
        let patience = Patience { to_start: f64::INFINITY, to_finish, counts_columns: true };
        let (on, source) = (self.on, self.source());
        let penalties = |position| source.penalties_at(position);
        // Its rounds are many and short, and a `max_iter` that suits the engine has to suit this method too.
        monitor.count_rounds_by_work(iteration_cycles);
        if std::mem::take(&mut self.state.are_responses_behind) {
            self.state.cache.clear(self.state.cache.capacity());
            self.state.method.follow_factor(self.state.cholesky.outline());
        }
        take_guess(on, guess, places, self.state);
        let State { cholesky, vectors, method, cache, columns, lower, upper, .. } = self.state;
        let limits = Limits { lower, upper, penalties: source.has_penalties.then_some(&penalties) };
        let columns = Columns { table: Table::default(), cache, room: columns };
        vectors.prepare(on, cholesky, &lower[places.equalities..], DEPENDENT_SHARE * tolerance.epsilon());
        let factor = &mut Substitutions { on, cholesky, vectors };
        let task = Task { factor, columns, limits, weights: cholesky.weights(), tolerance, resumes: false };
        method.solve(on, task, patience, monitor)
    }
}

/// Without a guess, all that earlier solves could hand on is dropped.
#[inline(always)]
fn take_guess<V: Vector>(on: On<V>, guess: Option<&Guess>, places: Places, state: &mut State) {
    let State { cholesky, method, cache, .. } = state;
    if !cholesky.weights().is_empty() {
        let x = guess.map_or(&[][..], |guess| guess.point.x());
        let (given, rest) = method.centre_mut().split_at_mut(x.len());
        given.copy_from_slice(x);
        rest.fill(0.0);
    }
    let Some(guess) = guess else {
        method.clear_guess();
        method.forget();
        return cache.disown();
    };
    let [.., z, z_box] = guess.vectors();
    let negligible = negligible_multiplier([z, z_box], guess.is_vertex);
    method.reuse_multipliers(
        on,
        #[inline(always)]
        |multipliers| {
            let chunks = V::view_mut(multipliers);
            pad([z_box], [0.0], [chunks], 0);
            pad([z], [0.0], [chunks], places.inequalities);
            if negligible > 0.0 {
                multipliers.iter_mut().filter(|own| own.abs() <= negligible).for_each(|own| *own = 0.0);
            }
            cholesky.equalities.iter().for_each(|&row| multipliers[places.equalities + row as usize] = 0.0);
        },
    );
}
