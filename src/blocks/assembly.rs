//! Adds a block's share of `P` and of `M'WM` to its front.

use super::layout::{Block, Layout};
use super::tiled::{Matrices, Tiled};
use crate::kernels::front::{Shape, tile_index};
use crate::kernels::gram::{BAND_ROWS, Band};
use crate::kernels::product::Rows;
use crate::kernels::{Isa, On, Vector, dispatch};
use std::ops::Range;

/// Up to this many loose entries in a chunk of rows are multiplied out one by one.
const FEW_ENTRIES: usize = 32;

/// One thread's scratch.
pub struct Assembler {
    isa: Isa,
    band: Band,
    /// The panel, in the front at hand, of each of the part's chunks.
    panel_of: Vec<u32>,
    panels: usize,
}

impl Assembler {
    pub fn new(isa: Isa, chunks: usize, most_panels: usize) -> Self {
        Self { isa, band: Band::new(isa, most_panels), panel_of: vec![0; chunks], panels: 0 }
    }

    /// Turns to the front whose panels are the part's chunks `local`.
    pub fn begin(&mut self, local: &[u32]) {
        local.iter().enumerate().for_each(|(panel, &chunk)| self.panel_of[chunk as usize] = panel as u32);
        self.panels = local.len();
    }

    /// The place in the front of a variable, given by its place in the part.
    #[inline(always)]
    fn place(&self, target: u32, width: usize) -> usize {
        self.panel_of[target as usize / width] as usize * width + target as usize % width
    }

    /// Adds the entry at `(row, column)`, on or under the diagonal.
    #[inline(always)]
    fn add(&self, front: &mut [f64], (row, column): (usize, usize), value: f64, width: usize) {
        front[(tile_index(self.panels, row / width, column / width) * width + column % width) * width + row % width] +=
            value;
    }

    /// Sets the front to the share of `P + A'VA`, or of `P` alone without weights, that belongs to a part's block.
    pub fn set_base(
        &mut self,
        layout: &Layout,
        matrices: &Matrices,
        (part, block): (usize, &Block),
        weights: Option<&[f64]>,
        front: &mut [f64],
    ) {
        front.fill(0.0);
        dispatch!(self.isa, add_hessian(self, &matrices.p, block.variables.start, block.shape, front));
        if let Some(weights) = weights {
            let start = layout.equalities.parts.range(part).start;
            self.add_rows(&matrices.a, block.equalities.clone(), start, weights, front);
        }
    }

    /// Adds `M'WM` for `rows` of a part whose rows start at `part_start`.
    pub fn add_rows(
        &mut self,
        matrix: &Tiled,
        rows: Range<usize>,
        part_start: usize,
        weights: &[f64],
        front: &mut [f64],
    ) {
        if !rows.is_empty() {
            dispatch!(self.isa, add_rows(self, matrix, rows, part_start, weights, front))
        }
    }
}

#[inline(always)]
fn add_hessian<V: Vector>(_: On<V>, assembler: &Assembler, p: &Tiled, first: usize, shape: Shape, front: &mut [f64]) {
    for (k, &value) in p.diagonal()[first..][..shape.pivots].iter().enumerate() {
        assembler.add(front, (k, k), value, V::W);
    }
    let rows = p.rows(first..first + shape.pivots);
    for (place, &value) in rows.entries.iter().zip(rows.entry_values) {
        assembler.add(front, (assembler.place(place.target, V::W), assembler.place(place.row, V::W)), value, V::W);
    }
    let front = V::view_mut(front);
    for tile in rows.tiles {
        let (place, tile) = (tile.place, rows.tile::<V>(tile));
        let (row, column) = (assembler.panel_of[place.target as usize], assembler.panel_of[place.row as usize]);
        let target = &mut front[tile_index(shape.panels, row as usize, column as usize) * V::W..][..V::W];
        for c in 0..V::W {
            target[c] = target[c] + tile[c];
        }
    }
}

#[inline(always)]
fn add_rows<V: Vector>(
    _: On<V>,
    assembler: &mut Assembler,
    matrix: &Tiled,
    rows: Range<usize>,
    part_start: usize,
    weights: &[f64],
    front: &mut [f64],
) {
    let mut filled = 0;
    for chunk in rows.start / V::W..rows.end.div_ceil(V::W) {
        let start = chunk * V::W;
        let lanes = rows.start.max(start) - start..rows.end.min(start + V::W) - start;
        let found = matrix.rows(start..start + V::W);
        if found.tiles.is_empty() && found.entries.len() <= FEW_ENTRIES {
            let own = start - part_start + lanes.start..start - part_start + lanes.end;
            add_loose_rows::<V>(assembler, found, own, &weights[part_start..], front);
            continue;
        }
        if filled + lanes.len() > BAND_ROWS {
            assembler.band.flush(assembler.isa, assembler.panels, front);
            filled = 0;
        }
        let roots = V::view(weights)[chunk].sqrt();
        for tile in found.tiles {
            // A shared chunk of rows may have tiles that only the neighbouring block's rows use.
            let (place, tile) = (tile.place, &found.tile::<V>(tile)[lanes.clone()]);
            let mut largest = V::zero();
            for row in tile {
                largest = largest.max(row.abs());
            }
            if largest.sum() > 0.0 {
                let panel = assembler.panel_of[place.target as usize] as usize;
                assembler.band.set_rows(panel, filled, tile, &roots.lanes()[lanes.clone()]);
            }
        }
        for (place, &value) in found.entries.iter().zip(found.entry_values) {
            let lane = place.row as usize % V::W;
            if lanes.contains(&lane) {
                let at = assembler.place(place.target, V::W);
                assembler.band.set_entry(
                    at / V::W,
                    at % V::W,
                    filled + lane - lanes.start,
                    value * roots.lanes()[lane],
                );
            }
        }
        filled += lanes.len();
    }
    if filled > 0 {
        assembler.band.flush(assembler.isa, assembler.panels, front);
    }
}

#[inline(always)]
fn add_loose_rows<V: Vector>(
    assembler: &Assembler,
    found: Rows,
    rows: Range<usize>,
    weights: &[f64],
    front: &mut [f64],
) {
    for (k, (first, &value)) in found.entries.iter().zip(found.entry_values).enumerate() {
        if !rows.contains(&(first.row as usize)) {
            continue;
        }
        let (i, weighted) = (assembler.place(first.target, V::W), value * weights[first.row as usize]);
        let same_row =
            found.entries[k..].iter().zip(&found.entry_values[k..]).take_while(|(other, _)| other.row == first.row);
        for (second, &value) in same_row {
            let j = assembler.place(second.target, V::W);
            assembler.add(front, (i.max(j), i.min(j)), weighted * value, V::W);
        }
    }
}
