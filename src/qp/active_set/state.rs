//! The core's vectors, together with the one block of memory that they are cut from.

use super::responses::Responses;
use crate::kernels::Buffer;
use self_cell::{MutBorrow, self_cell};
use stageqp_core::active_set::ActiveSet;
use stageqp_core::columns::Cache;
use stageqp_core::factor::{Outline, USUAL_MOST_MEMBERS};
use stageqp_core::memory::Arena;
use stageqp_core::riccati::{Grid, Products, Trajectory};

const CACHE_LINE: usize = 64;

/// What depends on one run of solves.
pub struct State<'m> {
    pub method: ActiveSet<'m, f64>,
    pub cache: Cache<'m>,
    pub trajectory: Trajectory<'m, f64>,
    pub products: Products<'m, f64>,
}

pub struct Sizes {
    pub grid: Grid,
    /// The largest that the factor may have.
    pub outline: Outline<f64>,
    pub likely_limits: usize,
}

impl Sizes {
    fn state<'m>(&self, arena: &mut Arena<'m>) -> State<'m> {
        State {
            cache: Cache::new(self.outline.positions, Responses::most_columns(self.outline.positions), arena),
            trajectory: Trajectory::new(&self.grid, self.likely_limits, arena),
            products: Products::new(&self.grid, arena),
            method: ActiveSet::new(&self.outline, self.likely_limits.min(USUAL_MOST_MEMBERS), arena),
        }
    }

    pub fn bytes(&self) -> usize {
        Arena::size_for(CACHE_LINE, |arena| self.state(arena))
    }

    pub fn allocate(&self) -> OwnedState {
        let block = Buffer::paged_up_to(self.bytes().div_ceil(size_of::<f64>()), 0);
        OwnedState::new(MutBorrow::new(block), |block| self.state(&mut Arena::new(block.borrow_mut(), CACHE_LINE)))
    }
}

self_cell!(
    pub struct OwnedState {
        owner: MutBorrow<Buffer>,
        #[covariant]
        dependent: State,
    }
);
