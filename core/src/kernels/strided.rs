//! Copies entries that lie a stride apart, with one test of bounds for all.

/// `to[i] = from[i·stride]`
#[inline(always)]
pub fn gather<T: Copy>(from: &[T], stride: usize, to: &mut [T]) {
    assert!(to.is_empty() || (to.len() - 1).saturating_mul(stride) < from.len());
    for (i, to) in to.iter_mut().enumerate() {
        // SAFETY: by the assertion.
        *to = unsafe { *from.get_unchecked(i * stride) };
    }
}
