//! The entries of the dynamics' `A` that have ever been other than zero, at any stage.
//!
//! Every entry has a place in the problem, so that no update allocates. Those of a sparse plant visit only these.

use super::{Dense, Order, Sparse};
use std::ops::Range;

/// With fewer states, or a larger share of entries, passing over all is as quick.
const LEAST_STATES: usize = 16;
const MOST_SHARE: f64 = 0.25;

#[derive(Clone)]
pub struct Occupied {
    states: usize,
    /// The first entry of each stage's columns of states. A column has its state's own entry, and then those of `A`.
    starts: Vec<u32>,
    /// For each of the first `count`, its index in the user's block, and how far it lies from a stage's first entry.
    indices: Vec<u32>,
    offsets: Vec<u32>,
    count: usize,
    /// By that index.
    is_listed: Vec<bool>,
    /// False for good once there are too many, or the matrix has been written in another way.
    pub is_known: bool,
}

impl Occupied {
    /// For a matrix whose blocks are still zero, and begin in these columns. `None` unless all are full and large.
    pub fn new(matrix: &Sparse, states: usize, first_columns: impl Iterator<Item = usize>) -> Option<Box<Self>> {
        let start_of = |first: usize| {
            (first..first + states).all(|col| matrix.span(col).len() == 1 + states).then(|| matrix.col_ptr[first])
        };
        if states < LEAST_STATES {
            return None;
        }
        let starts = first_columns.map(start_of).collect::<Option<_>>()?;
        let most = (MOST_SHARE * (states * states) as f64) as usize;
        let [indices, offsets] = [(); 2].map(|()| vec![0; most]);
        let is_listed = vec![false; states * states];
        Some(Box::new(Self { states, starts, indices, offsets, count: 0, is_listed, is_known: true }))
    }

    /// Lists the entries of a block that is about to be written. Returns whether they are still known.
    pub fn admit(&mut self, block: Dense) -> bool {
        let entries = block.values.iter().filter(|&&value| value != 0.0).count();
        let listed = self.indices[..self.count].iter().filter(|&&index| block.values[index as usize] != 0.0).count();
        if listed == entries {
            return true;
        }
        for (index, _) in block.values.iter().enumerate().filter(|&(_, &value)| value != 0.0) {
            if std::mem::replace(&mut self.is_listed[index], true) {
                continue;
            }
            if self.count == self.indices.len() {
                self.is_known = false;
                return false;
            }
            let (outer, inner) = (index / self.states, index % self.states);
            let (row, col) = if block.order == Order::RowMajor { (outer, inner) } else { (inner, outer) };
            self.indices[self.count] = index as u32;
            self.offsets[self.count] = (col * (1 + self.states) + 1 + row) as u32;
            self.count += 1;
        }
        true
    }

    /// Writes the multiple of an admitted block to the values of these stages. Returns whether any differs from before.
    pub fn write(&self, block: &[f64], sign: f64, stages: Range<usize>, values: &mut [f64]) -> bool {
        let mut changed_bits = 0;
        for &start in self.starts.iter().take(stages.end).skip(stages.start) {
            for (&index, &offset) in self.indices[..self.count].iter().zip(&self.offsets) {
                // A zero has no sign, as in the stages that were written before it was listed.
                let value = sign * block[index as usize] + 0.0;
                let stored = &mut values[(start + offset) as usize];
                changed_bits |= std::mem::replace(stored, value).to_bits() ^ value.to_bits();
            }
        }
        changed_bits != 0
    }

    /// If these entries begin with a stage's block: the offsets of those in it that may change, and of its end.
    pub fn among(&self, entries: &Range<usize>) -> Option<(&[u32], usize)> {
        let end = self.states * (1 + self.states);
        let is_block = end <= entries.len() && self.starts.binary_search(&(entries.start as u32)).is_ok();
        is_block.then(|| (&self.offsets[..self.count], end))
    }
}
