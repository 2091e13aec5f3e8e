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
    /// The first position, the length and the first stage of each *run*: of one channel at consecutive stages.
    pub runs: &'a [[u32; 3]],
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
        for &[first, len, _] in self.runs {
            vector[first as usize..][..len as usize].copy_within(1.., 0);
        }
    }

    /// Copies from cells to all positions.
    #[inline(never)]
    pub fn gather<R: Real>(self, grid: &Grid, by_cells: &[R], by_positions: &mut [R]) {
        let mut rest = &mut by_positions[..self.cells.len()];
        for &[first, len, _] in self.runs {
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

    /// Copies the first so many `stages` from positions to cells.
    #[inline(never)]
    pub(super) fn scatter<R: Real>(self, grid: &Grid, by_positions: &[R], stages: usize, by_cells: &mut [R]) {
        for &[first, len, stage] in self.runs {
            let run = &by_positions[first as usize..][..stages.saturating_sub(stage as usize).min(len as usize)];
            strided::scatter(run, grid.stride, &mut by_cells[self.cells[first as usize] as usize..]);
        }
    }

    /// One past the last cell whose entry is not zero.
    #[inline(always)]
    pub(super) fn loaded_end<V: Lanes>(self, _: On<V>, entries: &[V::Real]) -> usize {
        let mut ends = V::zero();
        for (&chunk, cells) in V::view(entries).iter().zip(self.cells.chunks_exact(V::W)) {
            let mut own = V::zero();
            for_lane!(c in V, { own.lanes_mut()[c] = Real::of(f64::from(cells[c] as i32 + 1)) });
            ends = ends.max(V::zero().if_less(chunk.abs(), own, V::zero()));
        }
        AsPrimitive::<u32>::as_(ends.largest()) as usize
    }
}

/// The runs among the `cells` of some positions.
pub fn runs(cells: &[u32], grid: &Grid) -> impl Iterator<Item = [u32; 3]> {
    let stride = grid.stride as u32;
    let padding = cells.iter().rev().take_while(|&&cell| cell == grid.idle_cell()).count();
    let runs = cells[..cells.len() - padding].chunk_by(move |&one, &next| next == one + stride);
    runs.scan(0, move |end, run| {
        *end += run.len() as u32;
        Some([*end - run.len() as u32, run.len() as u32, run[0] / stride])
    })
}
