//! Copies between neighbouring entries and entries a stride apart, with one test of bounds for all.

/// `to[i] = from[i·stride]`
#[inline(always)]
pub fn gather<T: Copy>(from: &[T], stride: usize, to: &mut [T]) {
    assert!(reaches(from, stride, to.len()));
    for (i, to) in to.iter_mut().enumerate() {
        // SAFETY: by the assertion.
        *to = unsafe { *from.get_unchecked(i * stride) };
    }
}

/// `to[i·stride] = from[i]`
#[inline(always)]
pub fn scatter<T: Copy>(from: &[T], stride: usize, to: &mut [T]) {
    assert!(reaches(to, stride, from.len()));
    for (i, &from) in from.iter().enumerate() {
        // SAFETY: by the assertion.
        unsafe { *to.get_unchecked_mut(i * stride) = from };
    }
}

#[inline(always)]
fn reaches<T>(entries: &[T], stride: usize, count: usize) -> bool {
    count == 0 || (count - 1).saturating_mul(stride) < entries.len()
}
