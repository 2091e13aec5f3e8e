//! All that a dense solve reads and writes, in one block of memory.

use crate::kernels::{Buffer, MAX_LANES};
use self_cell::{MutBorrow, self_cell};
use stageqp_core::active_set::ActiveSet;
use stageqp_core::columns::Cache;
use stageqp_core::dense::{Cholesky, Products, Size, Vectors};
use stageqp_core::memory::Arena;

pub struct State<'m> {
    pub cholesky: Cholesky<'m, f64>,
    pub vectors: Vectors<'m, f64>,
    pub products: Products<'m, f64>,
    pub method: ActiveSet<'m, f64>,
    pub cache: Cache<'m>,
    pub columns: &'m mut [f64],
    /// By positions.
    pub lower: &'m mut [f64],
    pub upper: &'m mut [f64],
    /// Of the variables, as the last check found them.
    pub units: &'m mut [f64],
    /// Whether the factor is behind what has been copied, and whether the columns and the working set are.
    pub is_factor_behind: bool,
    pub are_responses_behind: bool,
    /// Whether there is a factor, which shows that `P` is convex.
    pub is_factored: bool,
    pub has_penalties: bool,
}

impl<'m> State<'m> {
    #[inline(always)]
    fn new(size: Size, columns: usize, arena: &mut Arena<'m>) -> Self {
        let positions = size.positions();
        Self {
            lower: arena.reserved(positions, 0),
            upper: arena.reserved(positions, 0),
            units: arena.reserved(size.width, 0),
            vectors: Vectors::new(size, arena),
            products: Products::new(size, arena),
            cache: Cache::new(positions, columns, arena),
            method: ActiveSet::new(&size.outline(), positions, arena),
            cholesky: Cholesky::new(size, arena),
            columns: arena.reserved(columns * positions, 0),
            is_factor_behind: true,
            are_responses_behind: true,
            is_factored: false,
            has_penalties: false,
        }
    }
}

const ALIGNMENT: usize = MAX_LANES * size_of::<f64>();

/// With room for so many response columns.
#[inline(always)]
pub fn bytes(size: Size, columns: usize) -> usize {
    Arena::size_for(
        ALIGNMENT,
        #[inline(always)]
        |arena| State::new(size, columns, arena),
    )
}

#[inline(always)]
pub fn allocate(size: Size, columns: usize, bytes: usize) -> OwnedState {
    let block = Buffer::unspecified(bytes.div_ceil(size_of::<f64>()));
    OwnedState::new(MutBorrow::new(block), |block| cut(size, columns, block.borrow_mut()))
}

/// Inlined, it would write each of the many slices twice, on its way to the heap.
#[inline(never)]
fn cut(size: Size, columns: usize, block: &mut [f64]) -> State<'_> {
    State::new(size, columns, &mut Arena::new(block, ALIGNMENT).sparing())
}

self_cell!(
    pub struct OwnedState {
        owner: MutBorrow<Buffer>,
        #[covariant]
        dependent: State,
    }
);
