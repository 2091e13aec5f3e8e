//! The memory of the response columns. The core's table lies at its start, until new matrices leave all of it to the
//! cache.

use crate::kernels::{Buffer, MAX_LANES};
use stageqp_core::columns::{Cache, Columns, Table};
use stageqp_core::factor::{Factor, Outline};

/// What the columns may take, in doubles. Past that they leave the processor's cache.
const MOST_DOUBLES: usize = 1 << 20;

pub struct Responses {
    columns: Buffer,
    slots: Vec<u32>,
    /// The columns in the table, and those that table and cache may hold together.
    tabled: usize,
    capacity: usize,
}

fn capacity_for(limits: usize, positions: usize) -> usize {
    limits.min(MOST_DOUBLES / positions).max(MAX_LANES)
}

impl Responses {
    /// The columns that there has to be room for, if the limits may rise to this number.
    pub fn most_columns(most_limits: usize, positions: usize) -> usize {
        capacity_for(most_limits, positions) + MAX_LANES
    }

    pub fn new(limits: usize, most_limits: usize, positions: usize) -> Self {
        let likely = capacity_for(limits, positions) * positions;
        let columns = Buffer::paged_up_to(Self::most_columns(most_limits, positions) * positions, likely);
        Self { columns, slots: vec![0; positions], tabled: 0, capacity: capacity_for(most_limits, positions) }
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

    /// Returns whether a fresh solver would tabulate so many limits. If not, this one drops its table too.
    pub fn follow_limits(&mut self, limits: usize, cache: &mut Cache) -> bool {
        let is_tabulated = limits <= self.capacity;
        if !is_tabulated && self.tabled > 0 {
            self.clear(cache);
        }
        is_tabulated
    }

    fn resize(&mut self, tabled: usize, cache: &mut Cache) {
        self.tabled = tabled;
        cache.clear((self.capacity - tabled).max(MAX_LANES));
    }

    pub fn with<'a, 'm>(&'a mut self, cache: &'a mut Cache<'m>) -> Columns<'a, 'm, f64> {
        let (columns, room) = self.columns.split_at_mut(self.tabled * self.slots.len());
        let table = if self.tabled > 0 { Table { slots: &self.slots, columns } } else { Table::default() };
        Columns { table, cache, room }
    }
}
