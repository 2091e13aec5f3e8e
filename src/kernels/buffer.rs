//! Cache-line-aligned storage.

use std::mem::MaybeUninit;
use std::ops::{Deref, DerefMut};

/// The doubles of a cache line.
const LINE: usize = 8;
/// From this many doubles on, a buffer that may stay unused does not claim its pages in advance.
const LEAST_RESERVED: usize = 1 << 18;

/// A fixed number of doubles that start on a cache line, and share no line with anything else.
pub struct Buffer {
    storage: Vec<f64>,
    start: usize,
    len: usize,
}

fn room_for(len: usize) -> usize {
    if len == 0 { 0 } else { len.next_multiple_of(LINE) + LINE - 1 }
}

impl Buffer {
    fn within(storage: Vec<f64>, len: usize) -> Self {
        assert!(storage.len() >= room_for(len));
        Self { start: (storage.as_ptr().addr() / size_of::<f64>()).wrapping_neg() % LINE, storage, len }
    }

    /// Writes every page, so that the first solve meets no page fault.
    pub fn filled(len: usize, value: f64) -> Self {
        Self::within(paged_in(room_for(len), |storage| storage.resize(room_for(len), value)), len)
    }

    #[inline]
    pub fn zeros(len: usize) -> Self {
        Self::filled(len, 0.0)
    }

    /// Zeros of which only the first `paged` are likely to be used. The system gives the other pages at their first write.
    pub fn paged_up_to(len: usize, paged: usize) -> Self {
        let mut buffer = Self::within(vec![0.0; room_for(len)], len);
        ask_for_huge_pages(&mut buffer.storage);
        std::hint::black_box(&mut buffer[..paged]).fill(0.0);
        std::hint::black_box(buffer)
    }

    /// Numbers that have to be written before they mean anything. No page is touched.
    #[inline]
    pub fn unspecified(len: usize) -> Self {
        let mut storage = Vec::<f64>::with_capacity(room_for(len));
        // SAFETY: to the compiler the empty assembly is foreign code that may have written all of the allocation, and
        // any bits are a valid double.
        unsafe {
            std::arch::asm!("/* {} */", in(reg) storage.as_mut_ptr(), options(nostack, preserves_flags));
            storage.set_len(room_for(len));
        }
        Self::within(storage, len)
    }

    /// Zeros of which few or none may ever be used. If they are many, the system gives each page at its first write.
    pub fn reserved(len: usize) -> Self {
        if len < LEAST_RESERVED { Self::zeros(len) } else { Self::within(vec![0.0; room_for(len)], len) }
    }
}

/// `vec![0.0; len]` asks the allocator for zeros, which for a few numbers takes glibc several times as long.
#[inline(never)]
pub fn zeros<T: Copy + Default>(len: usize) -> Vec<T> {
    const FEW: usize = 1024;
    if len == 0 || len > FEW {
        return vec![T::default(); len];
    }
    let mut zeros = Vec::with_capacity(len);
    std::hint::black_box(zeros.as_mut_ptr());
    zeros.resize(len, T::default());
    zeros
}

/// Allocates, and lets `write` touch the pages.
fn paged_in<T>(capacity: usize, write: impl FnOnce(&mut Vec<T>)) -> Vec<T> {
    let mut storage = Vec::with_capacity(capacity);
    ask_for_huge_pages(&mut storage);
    // The compiler would turn an allocation and its zeros into a request for pages that are not there yet.
    write(std::hint::black_box(&mut storage));
    std::hint::black_box(storage)
}

/// A list with room for `capacity` items. Like a buffer's, its pages are there before the first solve.
pub fn empty_list<T>(capacity: usize) -> Vec<T> {
    paged_in(capacity, |list| list.spare_capacity_mut().fill_with(MaybeUninit::zeroed))
}

/// The same for a list that may stay short, as `Buffer::reserved` is for a vector.
pub fn reserved_list<T>(capacity: usize) -> Vec<T> {
    if capacity * size_of::<T>() < LEAST_RESERVED * size_of::<f64>() {
        empty_list(capacity)
    } else {
        Vec::with_capacity(capacity)
    }
}

/// Huge pages spare a long horizon most of its page faults and TLB misses.
fn ask_for_huge_pages<T>(storage: &mut Vec<T>) {
    #[cfg(target_os = "linux")]
    {
        const HUGE_PAGE: usize = 2 << 20;
        let start = storage.as_mut_ptr().cast::<u8>();
        let skipped = start.align_offset(HUGE_PAGE);
        let bytes = (storage.capacity() * size_of::<T>()).saturating_sub(skipped) / HUGE_PAGE * HUGE_PAGE;
        if bytes > 0 {
            // SAFETY: the range lies inside the allocation, and this advice changes no content.
            unsafe { libc::madvise(start.add(skipped).cast(), bytes, libc::MADV_HUGEPAGE) };
        }
    }
    let _ = storage;
}

impl Default for Buffer {
    #[inline(always)]
    fn default() -> Self {
        Self::within(Vec::new(), 0)
    }
}

impl Clone for Buffer {
    fn clone(&self) -> Self {
        let mut copy = Self::zeros(self.len);
        copy.copy_from_slice(self);
        copy
    }
}

impl Deref for Buffer {
    type Target = [f64];

    #[inline(always)]
    fn deref(&self) -> &[f64] {
        // SAFETY: `within` has left room for `len` doubles after any start. An empty slice needs only a non-null address.
        unsafe { std::slice::from_raw_parts(self.storage.as_ptr().wrapping_add(self.start), self.len) }
    }
}

impl DerefMut for Buffer {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [f64] {
        // SAFETY: as in `deref`; the borrow is exclusive.
        unsafe { std::slice::from_raw_parts_mut(self.storage.as_mut_ptr().wrapping_add(self.start), self.len) }
    }
}
