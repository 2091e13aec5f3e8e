//! Where along a stage the costs and the limits lie.

use crate::kernels::Bits;

/// The chunks of a stage in which some vectors may be other than zero. On strips, reading the others would take longer
/// than the products do.
#[derive(Clone, Copy)]
pub struct Support(u32);

impl Support {
    pub const ALL: Self = Self(u32::MAX);
    pub const NONE: Self = Self(0);

    pub fn with(self, chunk: usize) -> Self {
        Self(self.0 | 1 << (chunk % u32::BITS as usize))
    }

    /// Visits those before the chunk `end`.
    #[inline(always)]
    pub(super) fn each(self, end: usize, mut visit: impl FnMut(usize)) {
        for first in (0..end).step_by(u32::BITS as usize) {
            for bit in Bits(self.0) {
                if first + bit >= end {
                    return;
                }
                visit(first + bit);
            }
        }
    }

    #[inline(always)]
    pub fn has(self, chunk: usize) -> bool {
        self.0 >> (chunk % u32::BITS as usize) & 1 == 1
    }
}
