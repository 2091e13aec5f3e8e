//! The problem's matrices in the layout's order, as dense tiles plus loose entries.

use super::NONE;
use super::layout::{Layout, Space};
use super::lists::Lists;
use crate::kernels::product::{self, Place, Rows, TilePlace};
use crate::kernels::{Buffer, vector};
use crate::problem::{Problem, Sparse};
use crate::threads::Team;
use std::ops::Range;

pub struct Tiled {
    width: usize,
    tiles: Vec<TilePlace>,
    /// For each tile, its counterpart in the block before, or itself.
    twins: Vec<u32>,
    entries: Vec<Place>,
    /// The first tile and the first loose entry of each chunk of rows.
    starts: Vec<(u32, u32)>,
    /// The tiles, the loose entries, and for `P` the diagonal.
    values: Buffer,
    /// Where each of the problem's entries is kept.
    slots: Vec<u32>,
    diagonal: Range<usize>,
}

impl Tiled {
    /// A symmetric matrix keeps each off-diagonal entry in the row that is eliminated first.
    fn new(
        matrix: &Sparse,
        rows: &Space,
        layout: &Layout,
        symmetric: bool,
        block_rows: impl Fn(usize) -> Range<usize>,
    ) -> Self {
        let (width, shift) = (layout.width, layout.width.ilog2());
        let lane = |position: u32| position & (width as u32 - 1);
        // Consecutive entries of a column that share a tile are handled as one run.
        let mut runs: Vec<Run> = Vec::new();
        let mut slots = vec![0u32; matrix.values.len()];
        let mut on_diagonal = Vec::new();
        for col in 0..matrix.cols() {
            let column = layout.variables.position[col];
            let mut open = (NONE, NONE);
            for (k, &row) in matrix.span(col).zip(matrix.rows_of(col)) {
                let row = rows.position[row as usize];
                let (row, column) = if symmetric { (row.min(column), row.max(column)) } else { (row, column) };
                if symmetric && row == column {
                    on_diagonal.push((k, row));
                    open = (NONE, NONE);
                    continue;
                }
                slots[k] = lane(row) << shift | lane(column);
                if open != (row >> shift, column >> shift) {
                    open = (row >> shift, column >> shift);
                    runs.push(Run { band: open.0, chunk: open.1, start: k as u32, end: 0 });
                }
                runs.last_mut().expect("a run is open").end = k as u32 + 1;
            }
        }
        let bands = Lists::grouped(&runs.iter().map(|run| run.band).collect::<Vec<_>>(), rows.len() / width);

        let (mut tiles, mut entries, mut starts) = (Vec::new(), Vec::new(), Vec::with_capacity(bands.len() + 1));
        let (mut counts, mut tile_of) =
            (vec![0u32; layout.variables.len() / width], vec![NONE; layout.variables.len() / width]);
        let (mut loose, mut loose_sources) = (Vec::new(), Vec::new());
        for part in 0..rows.parts.parts() {
            let range = rows.parts.range(part);
            for band in range.start / width..range.end / width {
                starts.push((tiles.len() as u32, entries.len() as u32));
                let local_band = (band - range.start / width) as u32;
                let runs = || bands[band].iter().map(|&run| &runs[run as usize]);
                runs().for_each(|run| counts[run.chunk as usize] += run.end - run.start);
                for run in runs() {
                    let (chunk, span) = (run.chunk as usize, run.start as usize..run.end as usize);
                    // With fewer entries than this, a tile costs more than they do one by one.
                    if 4 * counts[chunk] < 3 * width as u32 {
                        loose.extend(span.map(|k| (slots[k] >> shift, run.chunk << shift | lane(slots[k]), k)));
                        continue;
                    }
                    if tile_of[chunk] == NONE {
                        tile_of[chunk] = tiles.len() as u32;
                        let place =
                            Place { row: local_band, column: run.chunk, target: layout.local_chunk(part, run.chunk) };
                        tiles.push(TilePlace { place, values: tile_of[chunk] });
                    }
                    slots[span].iter_mut().for_each(|slot| *slot += tile_of[chunk] << (2 * shift));
                }
                runs().for_each(|run| (counts[run.chunk as usize], tile_of[run.chunk as usize]) = (0, NONE));
                loose.sort_unstable();
                for (row, column, k) in loose.drain(..) {
                    let target = layout.local_chunk(part, column >> shift) << shift | lane(column);
                    entries.push(Place { row: local_band << shift | row, column, target });
                    loose_sources.push(k);
                }
            }
        }
        starts.push((tiles.len() as u32, entries.len() as u32));

        let first_entry = tiles.len() * width * width;
        loose_sources.iter().enumerate().for_each(|(index, &k)| slots[k] = (first_entry + index) as u32);
        let first_diagonal = (first_entry + entries.len()).next_multiple_of(width);
        on_diagonal.iter().for_each(|&(k, row)| slots[k] = first_diagonal as u32 + row);
        let diagonal = first_diagonal..first_diagonal + if symmetric { rows.len() } else { 0 };
        let mut twins: Vec<u32> = (0..tiles.len() as u32).collect();
        let tiles_of = |block: usize| {
            let rows = block_rows(block);
            starts[rows.start / width].0..starts[rows.end.div_ceil(width)].0
        };
        for block in 1..layout.blocks.len() {
            let (before, own) = (tiles_of(block - 1), tiles_of(block));
            if before.len() == own.len() {
                own.zip(before).for_each(|(tile, twin)| twins[tile as usize] = twin);
            }
        }
        Self { width, tiles, twins, entries, starts, values: Buffer::zeros(diagonal.end), slots, diagonal }
    }

    /// Time-invariant dynamics repeat their tiles. Those are read from one place, which stays in the cache.
    pub fn load(&mut self, matrix: &Sparse) {
        let values = &mut *self.values;
        self.slots.iter().zip(&matrix.values).for_each(|(&slot, &value)| values[slot as usize] = value);
        let area = self.width * self.width;
        let tile = |index: u32| &values[index as usize * area..][..area];
        for (index, &twin) in (0..).zip(&self.twins) {
            let shared = if twin == index { index } else { self.tiles[twin as usize].values };
            self.tiles[index as usize].values =
                if vector::identical(tile(index), tile(shared)) { shared } else { index };
        }
    }

    /// Whether there is no tile and no loose entry; the diagonal of `P` does not count.
    pub fn is_empty(&self) -> bool {
        self.tiles.is_empty() && self.entries.is_empty()
    }

    pub fn diagonal(&self) -> &[f64] {
        &self.values[self.diagonal.clone()]
    }

    /// Writes the entries of one row to their columns in `out`.
    pub fn copy_row(&self, row: usize, out: &mut [f64]) {
        let (rows, width, lane) = (self.rows(row..row + 1), self.width, row % self.width);
        for tile in rows.tiles {
            let values = &self.values[(tile.values as usize * width + lane) * width..][..width];
            out[tile.place.column as usize * width..][..width].copy_from_slice(values);
        }
        for (place, &value) in rows.entries.iter().zip(rows.entry_values) {
            if place.row as usize % width == lane {
                out[place.column as usize] = value;
            }
        }
    }

    /// The chunks of rows that overlap `rows`.
    #[inline]
    pub fn rows(&self, rows: Range<usize>) -> Rows<'_> {
        let (area, shift) = (self.width * self.width, self.width.ilog2());
        let (from, to) = (self.starts[rows.start >> shift], self.starts[(rows.end + self.width - 1) >> shift]);
        let (tiles, entries) = (from.0 as usize..to.0 as usize, from.1 as usize..to.1 as usize);
        Rows {
            tile_values: &self.values,
            entry_values: &self.values[self.tiles.len() * area..][entries.clone()],
            tiles: &self.tiles[tiles],
            entries: &self.entries[entries],
        }
    }
}

/// The problem's entries `start..end`, which lie in one tile.
struct Run {
    band: u32,
    chunk: u32,
    start: u32,
    end: u32,
}

pub struct Matrices {
    pub p: Tiled,
    pub a: Tiled,
    pub g: Tiled,
}

impl Matrices {
    /// The patterns alone; `Tiled::load` brings the values.
    pub fn new(problem: &Problem, layout: &Layout) -> Self {
        Self {
            p: Tiled::new(&problem.p, &layout.variables, layout, true, |block| layout.blocks[block].variables.clone()),
            a: Tiled::new(&problem.a, &layout.equalities, layout, false, |block| {
                layout.blocks[block].equalities.clone()
            }),
            g: Tiled::new(&problem.g, &layout.inequalities, layout, false, |block| {
                layout.blocks[block].inequalities.clone()
            }),
        }
    }

    /// The largest magnitude among the terms of each entry of `Px`, `A'y + G'z`, `Ax` and `Gx`.
    pub fn largest_terms(&self, team: &Team, layout: &Layout, [x, y, z]: [&[f64]; 3], out: [&mut Buffer; 4]) {
        let (isa, Self { p, a, g }, [px, aty, ax, gx]) = (team.isa, self, out);
        let [variables, equalities, inequalities] = layout.spaces().map(|space| &space.parts);
        let shares = (variables.cut(px), variables.cut(aty), equalities.cut(ax), inequalities.cut(gx));
        team.run(layout.parts.parts(), shares, |part, (px, aty, ax, gx)| {
            let (own, a_rows, g_rows) = (variables.range(part), equalities.range(part), inequalities.range(part));
            vector::magnitude_of_product(isa, px, &p.diagonal()[own.clone()], &x[own.clone()]);
            product::largest_terms(isa, p.rows(own.clone()), x, aty, &x[own], px);
            vector::larger(isa, px, aty);
            aty.fill(0.0);
            product::largest_terms(isa, a.rows(a_rows.clone()), x, ax, &y[a_rows], aty);
            product::largest_terms(isa, g.rows(g_rows.clone()), x, gx, &z[g_rows], aty);
        });
        for norms in [px, aty] {
            layout.with_ghosts(norms, |real, ghost| *real = real.max(std::mem::take(ghost)));
        }
    }
}
