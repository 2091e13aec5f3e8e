//! Vectors and lists in memory that the caller gives.

use bytemuck::Pod;
use core::ops::{Deref, DerefMut, Range};

/// Cuts one block of memory into slices.
///
/// A constructor says only once what it needs: `size_for` runs it on an arena that counts, and hands out empty slices.
/// Where all of it is inlined, that leaves a short sum.
pub struct Arena<'m> {
    rest: &'m mut [u8],
    /// Of every slice. It is a power of two, and at least that of a vector of lanes.
    alignment: usize,
    /// The bytes so far, in an arena that only counts.
    counted: Option<usize>,
    touches_pages: bool,
}

/// That of the widest entries.
const LEAST_ALIGNMENT: usize = align_of::<u64>();

impl<'m> Arena<'m> {
    /// `block` may start anywhere, hold anything, and has to be as large as `size_for` says.
    #[inline(always)]
    pub fn new<T: Pod>(block: &'m mut [T], alignment: usize) -> Self {
        let alignment = alignment.max(LEAST_ALIGNMENT);
        let bytes: &mut [u8] = bytemuck::cast_slice_mut(block);
        let skipped = bytes.as_ptr().addr().wrapping_neg() & (alignment - 1);
        Self { rest: &mut bytes[skipped..], alignment, counted: None, touches_pages: true }
    }

    /// For a solver that may be used only once: it writes no entry that need not have a value.
    #[inline(always)]
    pub fn sparing(self) -> Self {
        Self { touches_pages: false, ..self }
    }

    /// The bytes that `construct` takes.
    #[inline(always)]
    pub fn size_for<T>(alignment: usize, construct: impl FnOnce(&mut Self) -> T) -> usize {
        let alignment = alignment.max(LEAST_ALIGNMENT);
        let mut counting = Self { rest: &mut [], alignment, counted: Some(0), touches_pages: false };
        construct(&mut counting);
        alignment + counting.counted.unwrap_or_default()
    }

    /// Entries that are written before they are read. Only the first `likely` are touched now, so that an operating
    /// system need not supply the others' pages.
    #[inline(always)]
    pub fn reserved<T: Pod>(&mut self, len: usize, likely: usize) -> &'m mut [T] {
        let size = len * size_of::<T>();
        let padded = (size + self.alignment - 1) & !(self.alignment - 1);
        if let Some(counted) = &mut self.counted {
            *counted += padded;
            return &mut [];
        }
        let own;
        (own, self.rest) = core::mem::take(&mut self.rest).split_at_mut(padded);
        let entries = bytemuck::cast_slice_mut(&mut own[..size]);
        if self.touches_pages {
            entries[..likely].fill(T::zeroed());
        }
        entries
    }

    /// The same where all are likely.
    #[inline(always)]
    pub fn unset<T: Pod>(&mut self, len: usize) -> &'m mut [T] {
        self.reserved(len, len)
    }

    #[inline(always)]
    pub fn zeros<T: Pod>(&mut self, len: usize) -> &'m mut [T] {
        let entries = self.reserved(len, 0);
        entries.fill(T::zeroed());
        entries
    }

    #[inline(always)]
    pub fn filled<T: Pod>(&mut self, len: usize, value: T) -> &'m mut [T] {
        let entries = self.reserved(len, 0);
        entries.fill(value);
        entries
    }

    #[inline(always)]
    pub fn list<T: Pod>(&mut self, capacity: usize) -> List<'m, T> {
        List { room: self.unset(capacity), len: 0 }
    }
}

/// A `Vec` that cannot grow past its first capacity.
pub struct List<'m, T> {
    room: &'m mut [T],
    len: usize,
}

impl<T: Copy> List<'_, T> {
    #[inline(always)]
    pub fn len(&self) -> usize {
        self.len
    }

    #[inline(always)]
    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    pub fn is_full(&self) -> bool {
        self.len == self.room.len()
    }

    #[inline(always)]
    pub fn push(&mut self, item: T) {
        self.room[self.len] = item;
        self.len += 1;
    }

    /// Lets `write` replace the items. It returns their number.
    #[inline(always)]
    pub fn refill(&mut self, write: impl FnOnce(&mut [T]) -> usize) {
        self.len = write(self.room);
    }

    #[inline(always)]
    pub fn extend(&mut self, items: impl Iterator<Item = T>) {
        let room = &mut *self.room;
        self.len = items.fold(self.len, |len, item| {
            room[len] = item;
            len + 1
        });
    }

    pub fn clear(&mut self) {
        self.len = 0;
    }

    #[inline(always)]
    pub fn remove(&mut self, range: Range<usize>) {
        if !range.is_empty() {
            self.copy_within(range.end.., range.start);
            self.len -= range.len();
        }
    }

    pub fn retain(&mut self, mut is_kept: impl FnMut(&T) -> bool) {
        for index in 0..core::mem::take(&mut self.len) {
            if is_kept(&self.room[index]) {
                self.push(self.room[index]);
            }
        }
    }
}

impl<T> Deref for List<'_, T> {
    type Target = [T];

    #[inline(always)]
    fn deref(&self) -> &[T] {
        &self.room[..self.len]
    }
}

impl<T> DerefMut for List<'_, T> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [T] {
        &mut self.room[..self.len]
    }
}
