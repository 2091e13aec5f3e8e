//! Which cells the active-set method sees.
//!
//! A *channel* is one state, input or row at all stages. The method's positions are the free inputs and the other cells
//! that may have a limit, channel by channel. So a state without a limit costs the sweeps alone, and is in no response
//! column; and a run of active limits lies in a few cache lines of each.

use super::Grid;
use crate::for_lane;
use crate::kernels::{Lanes, On, stay_rolled, strided};
use crate::real::Real;
use num_traits::AsPrimitive;

#[derive(Clone, Copy)]
pub struct Positions<'a> {
    /// The cell of each. `Grid::idle_cell` fills them up to whole chunks of the method.
    pub cells: &'a [u32],
    /// The position of each cell, or any number past the last.
    pub of_cells: &'a [u32],
    /// The first position and the length of each *run*: of one channel at consecutive stages.
    pub runs: &'a [[u32; 2]],
    /// The first so many are the inputs that are not held.
    pub free: usize,
    /// The stages whose rows a sweep finds. The values of later rows are left as they are.
    pub stages_with_rows: usize,
}

impl Positions<'_> {
    /// Gives each position the entry of the next in its run. The last keeps its own.
    #[inline(always)]
    pub fn shift<R: Real>(self, vector: &mut [R]) {
        for &[first, len] in self.runs {
            vector[first as usize..][..len as usize].copy_within(1.., 0);
        }
    }

    /// Copies from cells to all positions.
    #[inline(never)]
    pub fn gather<R: Real>(self, grid: &Grid, by_cells: &[R], by_positions: &mut [R]) {
        let mut rest = &mut by_positions[..self.cells.len()];
        for &[first, len] in self.runs {
            let run;
            (run, rest) = rest.split_at_mut(len as usize);
            strided::gather(&by_cells[self.cells[first as usize] as usize..], grid.stride, run);
        }
        let idle = by_cells[grid.idle_cell() as usize];
        for padding in rest {
            stay_rolled();
            *padding = idle;
        }
    }

    /// Copies to the cells those chunks that have an entry, or had one the last time, as `were_loaded` remembers. Returns
    /// one past the last cell whose entry is not zero.
    #[inline(always)]
    pub(super) fn scatter<V: Lanes>(
        self,
        _: On<V>,
        by_positions: &[V::Real],
        were_loaded: &mut [u32],
        by_cells: &mut [V::Real],
    ) -> usize {
        let mut ends = V::zero();
        let chunks = V::view(by_positions).iter().zip(self.cells.chunks_exact(V::W));
        for ((chunk, cells), was_loaded) in chunks.zip(were_loaded) {
            let is_loaded = u32::from(chunk.any());
            if is_loaded | core::mem::replace(was_loaded, is_loaded) == 0 {
                continue;
            }
            let mut own = V::zero();
            for_lane!(c in V, { own.lanes_mut()[c] = Real::of(f64::from(cells[c] as i32 + 1)) });
            ends = ends.max(V::zero().if_less(chunk.abs(), own, V::zero()));
            for_lane!(c in V, { by_cells[cells[c] as usize] = chunk.lanes()[c] });
        }
        AsPrimitive::<u32>::as_(ends.largest()) as usize
    }
}

/// The runs among the `cells` of some positions.
pub fn runs(cells: &[u32], grid: &Grid) -> impl Iterator<Item = [u32; 2]> {
    let stride = grid.stride as u32;
    let padding = cells.iter().rev().take_while(|&&cell| cell == grid.idle_cell()).count();
    let runs = cells[..cells.len() - padding].chunk_by(move |&one, &next| next == one + stride);
    runs.scan(0, move |end, run| {
        *end += run.len() as u32;
        Some([*end - run.len() as u32, run.len() as u32])
    })
}
