//! Copies entries that lie a stride apart, with one test of bounds for all.

use super::stay_rolled;

/// The compiler's own unrolling takes more instructions than it saves.
const AT_ONCE: usize = 4;

/// `to[i] = from[i·stride]`
#[inline(always)]
pub fn gather<T: Copy>(from: &[T], stride: usize, to: &mut [T]) {
    assert!(to.is_empty() || (to.len() - 1).saturating_mul(stride) < from.len());
    let mut next = from.as_ptr();
    let mut take = || {
        // SAFETY: it is called once for each entry of `to`, which the assertion covers.
        let entry = unsafe { *next };
        next = next.wrapping_add(stride);
        entry
    };
    let (groups, rest) = to.as_chunks_mut::<AT_ONCE>();
    for group in groups {
        stay_rolled();
        *group = core::array::from_fn(|_| take());
    }
    for entry in rest {
        stay_rolled();
        *entry = take();
    }
}
