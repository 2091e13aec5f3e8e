//! Finds the device's copy of a slice by the slice's address.

use super::opencl::Memory;
use std::collections::BTreeMap;

/// Where a slice lies on the host. It is never read through this.
#[derive(Clone, Copy)]
pub struct Span {
    address: usize,
    len: usize,
    item_bytes: usize,
}

impl Span {
    pub fn of<T>(slice: &[T]) -> Self {
        Self { address: slice.as_ptr().addr(), len: slice.len(), item_bytes: size_of::<T>() }
    }

    pub fn bytes(self) -> usize {
        self.len * self.item_bytes
    }
}

/// Each array's end and copy, by its address.
#[derive(Default)]
pub struct Mirrors(BTreeMap<usize, (usize, Memory)>);

impl Mirrors {
    pub fn insert(&mut self, span: Span, copy: Memory) {
        self.0.insert(span.address, (span.address + span.bytes(), copy));
    }

    /// The copy, and the slice's first index there. An empty slice has none.
    pub fn find(&self, span: Span) -> Option<(Memory, usize)> {
        (span.len > 0).then(|| {
            let before = self.0.range(..=span.address).next_back();
            let (start, &(_, copy)) =
                before.filter(|(_, own)| span.address + span.bytes() <= own.0).expect("setup has mirrored the array");
            (copy, (span.address - start) / span.item_bytes)
        })
    }
}
