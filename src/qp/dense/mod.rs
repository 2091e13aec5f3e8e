//! Puts a problem without stages to the core's [dual active-set method](stageqp_core::active_set), on its
//! [dense factor](stageqp_core::dense), and has the answer judged.

mod check;
mod footprint;
mod load;
mod state;
mod turn;
mod verdict;

use super::Solution;
use crate::kernels::with_lanes;
use crate::problem::{Changes, Problem};
use crate::solve::{Algorithm, Guess, Monitor, Settings};
pub use footprint::Footprint;
use state::OwnedState;
use turn::Turn;
pub use verdict::Answer;

pub struct DenseSet {
    pub footprint: Footprint,
    state: OwnedState,
    /// What has changed since it was copied.
    pending: Changes,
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
        let Self { footprint, pending, .. } = self;
        self.state.with_dependent_mut(|_, state| {
            with_lanes!(footprint.isa, on => Turn { on, footprint, problem, state }.is_convex(std::mem::take(pending)))
        })
    }

    #[inline]
    pub fn solve(
        &mut self,
        problem: &Problem,
        guess: Option<&Guess>,
        monitor: &mut Monitor,
        out: &mut Solution,
    ) -> Answer {
        let Self { footprint, pending, .. } = self;
        // The kernels that are compiled for each width are kept out of line. Inlined here, they cost a tenth of a step.
        self.state.with_dependent_mut(|_, state| {
            with_lanes!(footprint.isa, on => on.run(
                #[inline(always)]
                |on| Turn { on, footprint, problem, state }.solve(std::mem::take(pending), guess, monitor, out)
            ))
        })
    }
}
