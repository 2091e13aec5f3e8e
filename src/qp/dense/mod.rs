//! Puts a problem without stages to the core's [dual active-set method](stageqp_core::active_set), on its
//! [dense factor](stageqp_core::dense), and has the answer judged.

mod check;
mod footprint;
mod load;
mod state;
mod verdict;

use super::Solution;
use super::active_set::{FORCED_PATIENCE, Multipliers};
use super::outcome::Stall;
use crate::kernels::{On, Vector, dispatch, with_lanes};
use crate::kkt::LEAST_CONVEXITY_SLACK;
use crate::problem::{Changes, Problem};
use crate::solve::{Algorithm, Guess, Monitor, Settings, Status};
pub use footprint::Footprint;
use load::{Places, Source, copy, pad};
use stageqp_core::active_set::{Ending, Patience, Task};
use stageqp_core::columns::{Columns, Table};
use stageqp_core::dense::Substitutions;
use stageqp_core::limit::Limits;
use state::{OwnedState, State};
pub use verdict::Answer;

/// The method gives up after the work of so many interior-point iterations. The engine then starts anew, and may have
/// to be laid out first.
const PATIENCE_IN_ITERATIONS: f64 = 40.0;
/// The share of the tolerance by which a dependent equality may miss, and still not count as a conflict.
const DEPENDENT_SHARE: f64 = 0.5;

pub struct DenseSet {
    pub footprint: Footprint,
    state: OwnedState,
    /// What has changed since it was copied, and whether the factor is behind what has been.
    pending: Changes,
    is_factor_behind: bool,
    /// Whether there is a factor, which shows that `P` is convex.
    is_factored: bool,
    has_penalties: bool,
}

/// Whether the options let the method run.
pub fn is_allowed(settings: &Settings) -> bool {
    let by_default = settings.low_rank && settings.kkt.is_none();
    settings.algorithm.map_or(by_default, |algorithm| algorithm == Algorithm::ActiveSet)
}

impl DenseSet {
    /// Factors too, unless the options leave the method out.
    #[inline(always)]
    pub fn new(problem: &Problem, settings: &Settings, footprint: Footprint) -> Self {
        let mut own = Self {
            footprint,
            state: state::allocate(footprint.places.size, footprint.columns, footprint.bytes),
            pending: Changes::ALL,
            is_factor_behind: true,
            is_factored: false,
            has_penalties: false,
        };
        if is_allowed(settings) {
            own.is_convex(problem);
        }
        own
    }

    pub fn note_changes(&mut self, changes: Changes) {
        self.pending.add(changes);
    }

    /// False if only the engine's test can tell.
    pub fn is_convex(&mut self, problem: &Problem) -> bool {
        self.copy(problem);
        if self.is_factor_behind {
            self.factor();
        }
        self.is_factored
    }

    #[inline(always)]
    fn copy(&mut self, problem: &Problem) {
        let changes = std::mem::take(&mut self.pending);
        if changes != Changes::default() {
            self.copy_changes(problem, changes);
        }
    }

    fn copy_changes(&mut self, problem: &Problem, changes: Changes) {
        if changes.bounds {
            self.has_penalties = problem.has_soft_limits();
        }
        let source = self.source(problem);
        self.is_factor_behind |= self.state.with_dependent_mut(|_, state| {
            let has_other_equalities = with_lanes!(self.footprint.isa, on => copy(on, source, changes, state));
            has_other_equalities || changes.matrices() || (changes.c && state.cholesky.is_linear)
        });
    }

    #[inline(always)]
    fn source<'a>(&self, problem: &'a Problem) -> Source<'a> {
        Source { problem, places: self.footprint.places, has_penalties: self.has_penalties }
    }

    fn factor(&mut self) {
        self.is_factor_behind = false;
        self.is_factored = self.state.with_dependent_mut(|_, State { cholesky, vectors, method, cache, .. }| {
            let is_factored =
                with_lanes!(self.footprint.isa, on => cholesky.factor(on, vectors.gradient, LEAST_CONVEXITY_SLACK));
            cache.clear(cache.capacity());
            if is_factored {
                method.follow_factor(cholesky.outline());
            }
            is_factored
        });
    }

    #[inline]
    pub fn solve(
        &mut self,
        problem: &Problem,
        guess: Option<&Guess>,
        monitor: &mut Monitor,
        out: &mut Solution,
    ) -> Answer {
        let ending = match self.prepare(problem, guess.is_none(), monitor, out) {
            Err(limit) => return Answer::Stopped(limit, self.end_at_guess(problem, guess, monitor.settings, out)),
            Ok(()) if !self.is_factored => return Answer::Failed,
            Ok(()) => self.iterate(problem, guess, monitor),
        };
        let has_point = self.state.borrow_dependent().method.sweeps() > 0;
        match ending {
            Ending::Solved => self.judge(problem, monitor, out),
            Ending::Infeasible => {
                let measure = self.measure_iterate(problem, monitor.settings);
                out.x.fill(0.0);
                self.footprint
                    .places
                    .gather(self.state.borrow_dependent().method.ray(), [&mut out.y, &mut out.z, &mut out.z_box]);
                Answer::Infeasible(measure)
            }
            Ending::Refused if has_point => {
                let measure = self.measure_iterate(problem, monitor.settings);
                self.export(problem, out);
                Answer::Stopped(monitor.refusal, measure)
            }
            Ending::Refused => {
                Answer::Stopped(monitor.refusal, self.end_at_guess(problem, guess, monitor.settings, out))
            }
            Ending::OverBudget | Ending::Stalled => {
                let cause = if ending == Ending::Stalled { Stall::InaccurateSteps } else { Stall::OverBudget };
                monitor.note(format_args!("stalled: {}", cause.describe()));
                Answer::Failed
            }
        }
    }

    /// The check is paid for first, so that a solve that is cut short can still afford it.
    #[inline]
    fn prepare(
        &mut self,
        problem: &Problem,
        is_cold: bool,
        monitor: &mut Monitor,
        out: &mut Solution,
    ) -> Result<(), Status> {
        let size = self.footprint.places.size;
        let copy_cycles = self.footprint.copy_cycles(self.pending.matrices());
        self.copy(problem);
        monitor.budget.spend(copy_cycles + self.footprint.check_cycles())?;
        if self.is_factor_behind {
            monitor.budget.spend(size.factor_cycles(self.state.borrow_dependent().cholesky.equalities.len()))?;
            self.factor();
            out.factorizations = 1;
            out.factor_time = monitor.budget.seconds();
        }
        if is_cold && self.is_factored {
            // The step to the minimiser without limits.
            monitor.budget.afford_iteration()?;
            monitor.budget.count_iteration();
        }
        Ok(())
    }

    #[inline]
    fn iterate(&mut self, problem: &Problem, guess: Option<&Guess>, monitor: &mut Monitor) -> Ending {
        let Footprint { places, iteration_cycles, .. } = self.footprint;
        let tolerance = monitor.settings.tolerance();
        let factor = if monitor.settings.algorithm.is_some() { FORCED_PATIENCE } else { 1.0 };
        let to_finish = factor * PATIENCE_IN_ITERATIONS * iteration_cycles;
        let patience = Patience { to_start: f64::INFINITY, to_finish, counts_columns: true };
        let source = self.source(problem);
        let penalties = |position| source.penalties_at(position);
        // Its rounds are many and short, and a `max_iter` that suits the engine has to suit this method too.
        monitor.count_rounds_by_work(iteration_cycles);
        self.state.with_dependent_mut(|_, state| {
            dispatch!(self.footprint.isa, take_guess(guess, places, state));
            let State { cholesky, vectors, method, cache, columns, lower, upper, .. } = state;
            let limits = Limits { lower, upper, penalties: self.has_penalties.then_some(&penalties) };
            let columns = Columns { table: Table::default(), cache, room: columns };
            with_lanes!(self.footprint.isa, on => {
                vectors.prepare(on, cholesky, &lower[places.equalities..], DEPENDENT_SHARE * tolerance.epsilon());
                let factor = &mut Substitutions { on, cholesky, vectors };
                let task = Task { factor, columns, limits, weights: cholesky.weights(), tolerance, resumes: false };
                method.solve(on, task, patience, monitor)
            })
        })
    }
}

/// Without a guess, all that earlier solves could hand on is dropped.
#[inline(always)]
fn take_guess<V: Vector>(on: On<V>, guess: Option<&Guess>, places: Places, state: &mut State) {
    let State { cholesky, method, cache, .. } = state;
    if !cholesky.weights().is_empty() {
        let x = guess.map_or(&[][..], |guess| &guess.point.x);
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
    let negligible = Multipliers::of(guess).negligible();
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
