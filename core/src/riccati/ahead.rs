//! Asks for the vectors of a backward pass on strips before it needs them. The processor does not foresee stages that
//! run upwards and follow each other downwards, and an unaligned read waits until the line of the last write is there.

use super::{Shape, Support};
use crate::kernels::{prefetch, prefetch_all};

const STAGES_AHEAD: usize = 6;

/// For a vector of which the pass writes all states and inputs. `stage` is its present part.
#[inline(always)]
pub fn prefetch_written<V>(shape: Shape, stage: &[V]) {
    if shape.is_sparse {
        prefetch_all(earlier(stage), shape.chunks);
    }
}

/// For vectors that it reads within their `support`.
#[inline(always)]
pub fn prefetch_read<V, const N: usize>(shape: Shape, stage: [&[V]; N], support: Support) {
    if shape.is_sparse {
        support.each(
            stage[0].len(),
            #[inline(always)]
            |c| stage.iter().for_each(|own| prefetch(earlier(own).wrapping_add(c))),
        );
    }
}

#[inline(always)]
fn earlier<V>(stage: &[V]) -> *const V {
    stage.as_ptr().wrapping_sub(STAGES_AHEAD * stage.len())
}
