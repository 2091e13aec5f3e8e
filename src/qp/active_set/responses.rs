//! The memory of the response columns. The core's table lies at its start, until new matrices leave all of it to the
//! cache.

use crate::kernels::{Buffer, MAX_LANES};
use stageqp_core::columns::{Cache, Columns, Table};
use stageqp_core::factor::{Factor, Outline};

/// What the columns may take, in doubles. Past that they leave the processor's cache.
const MOST_DOUBLES: usize = 1 << 20;
/// Columns are kept for this many more limits than there are, in case more become finite.
const SPARE_COLUMNS: usize = 2 * MAX_LANES;

pub struct Responses {
    columns: Buffer,
    slots: Vec<u32>,
    /// The columns in the table, and those that table and cache are to hold together.
    tabled: usize,
    capacity: usize,
}

fn capacity_for(limits: usize, positions: usize) -> usize {
    (limits + SPARE_COLUMNS).min(MOST_DOUBLES / positions).max(MAX_LANES)
}

impl Responses {
    /// The columns that there has to be room for, if the limits may rise to this number.
    pub fn most_columns(most_limits: usize, positions: usize) -> usize {
        capacity_for(most_limits, positions) + MAX_LANES
    }

    pub fn new(limits: usize, most_limits: usize, positions: usize) -> Self {
        let capacity = capacity_for(limits, positions);
        let columns = Buffer::paged_up_to(Self::most_columns(most_limits, positions) * positions, capacity * positions);
        Self { columns, slots: vec![0; positions], tabled: 0, capacity }
    }

    /// Finds the responses of all `limited` positions, if there is room.
    pub fn tabulate(
        &mut self,
        factor: &mut dyn Factor<f64>,
        outline: &Outline<f64>,
        limited: &[u32],
        cache: &mut Cache,
    ) {
        if limited.len() <= self.capacity {
            Table::fill(factor, outline, limited, &mut self.slots, &mut self.columns);
            self.resize(limited.len(), cache);
        }
    }

    /// Follows new matrices.
    pub fn clear(&mut self, cache: &mut Cache) {
        self.resize(0, cache);
    }

    /// Makes room as a fresh solver would. Returns whether that would have tabulated so many limits.
    pub fn follow_limits(&mut self, limits: usize, cache: &mut Cache) -> bool {
        let capacity = capacity_for(limits, self.slots.len());
        let is_tabulated = limits <= capacity;
        let tabled = if is_tabulated { self.tabled } else { 0 };
        if (capacity, tabled) != (self.capacity, self.tabled) {
            self.capacity = capacity;
            self.resize(tabled, cache);
        }
        is_tabulated
    }

    fn resize(&mut self, tabled: usize, cache: &mut Cache) {
        self.tabled = tabled;
        cache.clear(self.capacity.saturating_sub(tabled).max(MAX_LANES));
    }

    pub fn with<'a, 'm>(&'a mut self, cache: &'a mut Cache<'m>) -> Columns<'a, 'm, f64> {
        let (columns, room) = self.columns.split_at_mut(self.tabled * self.slots.len());
        let table = if self.tabled > 0 { Table { slots: &self.slots, columns } } else { Table::default() };
        Columns { table, cache, room }
    }
}
