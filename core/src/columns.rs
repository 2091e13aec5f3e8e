//! The response columns that are at hand: a `Table` from the setup, and a `Cache` of those that solves have needed.

use crate::factor::{Factor, Outline, Wanted};
use crate::kernels::MAX_LANES;
use crate::memory::{Arena, List};

/// A mark on a slot's number. The slot of a position without one has it too.
const UNPAID: u32 = 1 << 31;
const ABSENT: u32 = u32::MAX;

/// Columns that depend on the matrices alone, so that threads can share them or flash can hold them.
#[derive(Clone, Copy, Default)]
pub struct Table<'a, R> {
    /// The number of each position's column. An empty table needs none.
    pub slots: &'a [u32],
    pub columns: &'a [R],
}

impl<'a, R> Table<'a, R> {
    /// Finds the columns of `positions`. `slots` has at least an entry for every position of the outline.
    pub fn fill(
        factor: &mut dyn Factor<R>,
        outline: &Outline<R>,
        positions: &[u32],
        slots: &'a mut [u32],
        columns: &'a mut [R],
    ) -> Self {
        slots.fill(ABSENT);
        (0..).zip(positions).for_each(|(slot, &position)| slots[position as usize] = slot);
        for positions in positions.chunks(outline.batch) {
            let mut batch = [Wanted::default(); MAX_LANES];
            for (wanted, &position) in batch.iter_mut().zip(positions) {
                let position = position as usize;
                *wanted = Wanted { position, start: slots[position] as usize * outline.positions };
            }
            factor.respond(&batch[..positions.len()], columns);
        }
        Self { slots, columns: &columns[..positions.len() * outline.positions] }
    }

    #[inline(always)]
    fn slot(&self, position: u32) -> Option<usize> {
        self.slots.get(position as usize).filter(|&&slot| slot != ABSENT).map(|&slot| slot as usize)
    }
}

/// Says which further columns lie in the caller's room for them.
///
/// A column counts as at hand only once the present run of solves has *paid* for it. One that another problem has left
/// behind is paid for like any other, and only spares the arithmetic. So the counted work, and with it every choice and
/// answer, is that of an empty cache.
pub struct Cache<'m> {
    /// The slot of each position, and the position in each slot that has been used.
    slots: &'m mut [u32],
    owners: List<'m, u32>,
    capacity: usize,
    /// The length of a column.
    positions: usize,
    /// The slots that are paid for, in that order. Once all are, the `oldest` is taken next.
    paid: List<'m, u32>,
    oldest: usize,
    /// Where the search for an unpaid slot goes on.
    cursor: usize,
}

impl<'m> Cache<'m> {
    /// For up to `most` columns, which is at least a vector's worth.
    #[inline(always)]
    pub fn new(positions: usize, most: usize, arena: &mut Arena<'m>) -> Self {
        Self {
            slots: arena.filled(positions, ABSENT),
            owners: arena.list(most),
            capacity: most,
            positions,
            paid: arena.list(most),
            oldest: 0,
            cursor: 0,
        }
    }

    pub fn capacity(&self) -> usize {
        self.capacity
    }

    /// Drops all columns, as new matrices or another room require, and keeps up to `capacity` from now on.
    #[inline(always)]
    pub fn clear(&mut self, capacity: usize) {
        let slots = &mut *self.slots;
        self.owners.iter().for_each(|&owner| slots[owner as usize] = ABSENT);
        self.owners.clear();
        self.paid.clear();
        self.capacity = capacity;
        self.oldest = 0;
        self.cursor = 0;
    }

    /// The same for a factor with fewer positions than the cache was made for, or as many.
    pub fn follow_positions(&mut self, positions: usize, capacity: usize) {
        self.clear(capacity);
        self.positions = positions;
    }

    /// Begins another problem on the same matrices.
    #[inline]
    pub fn disown(&mut self) {
        self.paid.iter().for_each(|&slot| self.slots[self.owners[slot as usize] as usize] |= UNPAID);
        self.paid.clear();
        self.oldest = 0;
    }

    #[inline(always)]
    fn paid_slot(&self, position: u32) -> Option<usize> {
        let slot = self.slots[position as usize];
        (slot & UNPAID == 0).then_some(slot as usize)
    }

    /// Returns the column's slot, if it has yet to be written.
    #[inline(always)]
    fn pay_for(&mut self, position: u32) -> Option<usize> {
        let left_in = self.slots[position as usize];
        let slot = if left_in != ABSENT {
            left_in & !UNPAID
        } else if self.owners.len() < self.capacity {
            self.owners.push(position);
            self.owners.len() as u32 - 1
        } else {
            self.evict_for(position)
        };
        if self.paid.len() < self.capacity {
            self.paid.push(slot);
        }
        self.slots[position as usize] = slot;
        (left_in == ABSENT).then_some(slot as usize)
    }

    /// Takes a slot that is not paid for, or else the oldest.
    #[inline(never)]
    fn evict_for(&mut self, position: u32) -> u32 {
        let slot = if self.paid.len() < self.capacity {
            while self.paid_slot(self.owners[self.cursor]).is_some() {
                self.cursor = (self.cursor + 1) % self.capacity;
            }
            self.cursor as u32
        } else {
            let oldest = self.oldest;
            self.oldest = (oldest + 1) % self.capacity;
            self.paid[oldest]
        };
        let evicted = core::mem::replace(&mut self.owners[slot as usize], position);
        self.slots[evicted as usize] = ABSENT;
        slot
    }
}

/// What one solve looks its columns up in.
pub struct Columns<'a, 'm, R> {
    pub table: Table<'a, R>,
    pub cache: &'a mut Cache<'m>,
    /// For the cache's capacity, and the same in each solve.
    pub room: &'a mut [R],
}

impl<R> Columns<'_, '_, R> {
    fn positions(&self) -> usize {
        self.cache.positions
    }

    pub(crate) fn can_hold(&self, count: usize) -> bool {
        count.saturating_sub(self.cache.capacity) * self.positions() <= self.table.columns.len()
    }

    #[inline(always)]
    pub(crate) fn has(&self, position: u32) -> bool {
        self.table.slot(position).is_some() || self.cache.paid_slot(position).is_some()
    }

    /// A column, if it is at hand.
    #[inline(always)]
    pub(crate) fn get(&self, position: u32) -> Option<&[R]> {
        let (columns, slot) = match self.table.slot(position) {
            Some(slot) => (self.table.columns, slot),
            None => (&*self.room, self.cache.paid_slot(position)?),
        };
        Some(&columns[slot * self.positions()..][..self.positions()])
    }

    /// One that has been fetched.
    #[inline(always)]
    pub(crate) fn at(&self, position: u32) -> &[R] {
        self.get(position).expect("the column is at hand")
    }

    /// Pays for the first columns among `wanted` that are not at hand, up to a batch of this size.
    #[inline]
    pub(crate) fn find(&mut self, factor: &mut dyn Factor<R>, size: usize, wanted: impl Iterator<Item = u32>) {
        let mut batch = [Wanted::default(); MAX_LANES];
        let mut count = 0;
        let mut paid = 0;
        for position in wanted {
            if self.has(position) {
                continue;
            }
            if let Some(slot) = self.cache.pay_for(position) {
                batch[count] = Wanted { position: position as usize, start: slot * self.positions() };
                count += 1;
            }
            paid += 1;
            if paid == size {
                break;
            }
        }
        if count > 0 {
            factor.respond(&batch[..count], self.room);
        }
    }
}
