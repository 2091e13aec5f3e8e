//! Which cells the active-set method sees.
//!
//! A *channel* is one state, input or row at all stages. The method's positions are the free inputs and the other cells
//! that may have a limit, channel by channel. So a state without a limit costs the sweeps alone, and is in no response
//! column; and a run of active limits lies in a few cache lines of each.

use super::Grid;
use crate::for_lane;
use crate::kernels::{Bits, Lanes, stay_rolled};
use crate::real::Real;
use num_traits::AsPrimitive;

#[derive(Clone, Copy)]
pub struct Positions<'a> {
    /// The cell of each. `Grid::idle_cell` fills them up to whole chunks of the method.
    pub cells: &'a [u32],
    /// The position of each cell, or any number past the last.
    pub of_cells: &'a [u32],
    /// The last position of each *run*: of one channel at consecutive stages.
    pub run_ends: &'a [u32],
    /// The first so many are the inputs that are not held.
    pub free: usize,
    /// The stages whose rows a sweep finds. The values of later rows are left as they are.
    pub stages_with_rows: usize,
}

impl Positions<'_> {
    /// Gives each position the entry of its channel's next stage. Where that is no position it keeps its own: at the
    /// end of the horizon, and before a held input. So a pattern of moves stays where it is.
    #[inline(always)]
    pub fn shift<R: Real>(self, vector: &mut [R]) {
        let mut first = 0;
        for &last in self.run_ends {
            vector.copy_within(first + 1..=last as usize, first);
            first = last as usize + 1;
        }
    }

    /// Copies to their cells the entries that differ from those `copied` before. Returns one past the last cell whose
    /// entry is not zero.
    #[inline(always)]
    pub(super) fn scatter<V: Lanes>(self, entries: &[V], copied: &mut [V], by_cells: &mut [V::Real]) -> usize {
        let mut ends = V::zero();
        for ((&chunk, copied), cells) in entries.iter().zip(copied).zip(self.cells.chunks_exact(V::W)) {
            stay_rolled();
            for lane in Bits(
                !(chunk - *copied).abs().less_bits(V::splat(num_traits::Float::min_positive_value())) & V::ALL_BITS,
            ) {
                by_cells[cells[lane] as usize] = chunk.lanes()[lane];
            }
            *copied = chunk;
            let mut own = V::zero();
            for_lane!(c in V, { own.lanes_mut()[c] = Real::of(f64::from(cells[c] as i32 + 1)) });
            ends = ends.max(V::zero().if_less(chunk.abs(), own, V::zero()));
        }
        AsPrimitive::<u32>::as_(ends.largest()) as usize
    }
}

/// The last positions of the runs among `cells`.
pub fn run_ends(cells: &[u32], grid: &Grid) -> impl Iterator<Item = u32> {
    let runs = cells.chunk_by(|&one, &next| next == one + grid.stride as u32);
    runs.scan(0, |end, run| {
        *end += run.len() as u32;
        Some(*end - 1)
    })
}

/// Copies these `cells`, as far as both reach.
#[inline(always)]
pub fn gather<T: Copy>(cells: &[u32], by_cells: &[T], out: &mut [T]) {
    for (to, &cell) in out.iter_mut().zip(cells) {
        *to = by_cells[cell as usize];
    }
}
