//! The memory of the response columns. The core's table lies at its start, until new matrices leave all of it to the
//! cache.

use crate::kernels::{Buffer, MAX_LANES};
use stageqp_core::columns::{Cache, Columns, Table};
use stageqp_core::factor::{Factor, Outline};

/// With more, larger problems keep a table, and the solves that need other columns have less of a cache.
const LIMITS_PER_PLACE_HANDED_OVER: usize = 4;

pub struct Responses {
    columns: Buffer,
    slots: Vec<u32>,
    /// The length of a column, and the columns in the table.
    positions: usize,
    tabled: usize,
}

impl Responses {
    /// The room for columns of up to `most_positions`, within so many `bytes` but for one batch.
    pub fn doubles(bytes: f64, most_positions: usize) -> usize {
        let columns = (bytes / (8 * most_positions) as f64).min(Self::most_columns(most_positions) as f64);
        (columns.max(MAX_LANES as f64) * most_positions as f64) as usize
    }

    pub fn most_columns(positions: usize) -> usize {
        positions + MAX_LANES
    }

    pub fn new(doubles: usize, most_positions: usize) -> Self {
        let columns = Buffer::paged_up_to(doubles, 0);
        Self { columns, slots: vec![0; most_positions], positions: most_positions, tabled: 0 }
    }

    fn capacity(&self) -> usize {
        (self.columns.len() / self.positions).min(Self::most_columns(self.positions))
    }

    /// Of so many limits, those that a setup finds the columns of. Those that there is no room for hand places from the
    /// table to the cache, so that no size is a cliff.
    fn tabled_of(&self, limits: usize) -> usize {
        let room = self.capacity() - MAX_LANES;
        limits.min(room.saturating_sub(limits.saturating_sub(room).div_ceil(LIMITS_PER_PLACE_HANDED_OVER)))
    }

    /// Finds the responses of the first `limited` positions. All pages that they may need are there afterwards.
    pub fn tabulate(
        &mut self,
        factor: &mut dyn Factor<f64>,
        outline: &Outline<f64>,
        limited: &[u32],
        cache: &mut Cache,
    ) {
        let tabled = self.tabled_of(limited.len());
        Table::fill(factor, outline, &limited[..tabled], &mut self.slots, &mut self.columns);
        self.resize(tabled, cache);
    }

    /// Has the system give the pages for so many limits' columns.
    pub fn page_in(&mut self, limits: usize) {
        let len = limits.min(self.capacity()) * self.positions;
        self.columns[..len].fill(0.0);
    }

    /// Follows a new factor, or new channels.
    pub fn clear(&mut self, positions: usize, cache: &mut Cache) {
        self.positions = positions;
        self.resize(0, cache);
    }

    /// Returns whether a fresh solver would have a table for so many limits. If not, this one drops its table too.
    pub fn follow_limits(&mut self, limits: usize, cache: &mut Cache) -> bool {
        let is_tabulated = limits == 0 || self.tabled_of(limits) > 0;
        if !is_tabulated && self.tabled > 0 {
            self.resize(0, cache);
        }
        is_tabulated
    }

    fn resize(&mut self, tabled: usize, cache: &mut Cache) {
        self.tabled = tabled;
        cache.follow_positions(self.positions, self.capacity() - tabled);
    }

    pub fn with<'a, 'm>(&'a mut self, cache: &'a mut Cache<'m>) -> Columns<'a, 'm, f64> {
        let (columns, room) = self.columns.split_at_mut(self.tabled * self.positions);
        let table = if self.tabled > 0 { Table { slots: &self.slots, columns } } else { Table::default() };
        Columns { table, cache, room }
    }
}
