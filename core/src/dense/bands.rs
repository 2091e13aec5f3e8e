//! A dense matrix in *bands*: a vector's worth of rows, stored as one chunk for each column.
//!
//! Each band knows the *span* of tiles outside which it is zero. Rows that come as dense arrays are mostly friction
//! cones, rows of the identity or triangles, and their products then cost little more than their entries.
//!
//! A *batch* is a vector's worth of vectors, one in each lane. So a band is a batch of rows.

use crate::for_lane;
use crate::kernels::{Lanes, MAX_LANES, Tile, chunks_for};
use crate::memory::Arena;
use crate::real::Real;
use core::ops::Range;

/// A sum keeps this many partial results, or each step would wait for the one before.
const CHAINS: usize = 4;

pub struct Bands<'m, R> {
    entries: &'m mut [R],
    spans: &'m mut [[u32; 2]],
    columns: usize,
}

/// The chunks of these tiles.
#[inline(always)]
pub fn within<V: Lanes>(chunks: &[V], tiles: Range<usize>) -> &[V] {
    &chunks[tiles.start * V::W..tiles.end * V::W]
}

#[inline(always)]
pub fn tile_at<V: Lanes>(chunks: &[V], index: usize) -> Tile<V> {
    let chunks = within(chunks, index..index + 1);
    let mut tile = [V::zero(); MAX_LANES];
    for_lane!(c in V, { tile[c] = chunks[c] });
    tile
}

#[inline(always)]
pub fn set_tile<V: Lanes>(chunks: &mut [V], index: usize, tile: Tile<V>) {
    let chunks = &mut chunks[index * V::W..][..V::W];
    for_lane!(c in V, { chunks[c] = tile[c] });
}

/// `Σ_k columns[k]·x_k`
#[inline(always)]
pub fn combination<V: Lanes>(columns: &[V], x: &[V]) -> V {
    let mut sums = [V::of(-0.0); CHAINS];
    for (tile, x) in columns.chunks_exact(V::W).zip(x) {
        for_lane!(c in V, { sums[c % CHAINS] = tile[c].mul_add(V::splat(x.lanes()[c]), sums[c % CHAINS]) });
    }
    (sums[0] + sums[1]) + (sums[2] + sums[3])
}

/// Chunk `c` of the result is `Σ_k a[k]·(lane c of b[k])`.
#[inline(always)]
pub fn outer<V: Lanes>(a: &[V], b: &[V]) -> Tile<V> {
    let mut sums = [[V::of(-0.0); MAX_LANES]; 2];
    for (a, b) in a.chunks_exact(V::W).zip(b.chunks_exact(V::W)) {
        for_lane!(k in V, {
            for_lane!(c in V, { sums[k % 2][c] = a[k].mul_add(V::splat(b[k].lanes()[c]), sums[k % 2][c]) });
        });
    }
    for_lane!(c in V, { sums[0][c] = sums[0][c] + sums[1][c] });
    sums[0]
}

#[inline(always)]
fn is_zero<V: Lanes>(band: &[V], index: usize) -> bool {
    let tile = tile_at(band, index);
    let mut sum = V::zero();
    for_lane!(c in V, { sum = sum + tile[c].abs() });
    !sum.any()
}

#[inline(always)]
pub fn overlap(one: Range<usize>, other: Range<usize>) -> Range<usize> {
    let end = one.end.min(other.end);
    one.start.max(other.start).min(end)..end
}

impl<'m, R: Real> Bands<'m, R> {
    /// Both sizes are whole chunks. Nothing is set.
    #[inline(always)]
    pub fn new(rows: usize, columns: usize, lanes: usize, arena: &mut Arena<'m>) -> Self {
        Self { entries: arena.reserved(rows * columns, 0), spans: arena.reserved(chunks_for(rows, lanes), 0), columns }
    }

    #[inline(always)]
    pub fn count(&self) -> usize {
        self.spans.len()
    }

    #[inline(always)]
    pub fn band<V: Lanes<Real = R>>(&self, index: usize) -> &[V] {
        &V::view(self.entries)[index * self.columns..][..self.columns]
    }

    /// Whoever writes it has to set or find its span.
    #[inline(always)]
    pub fn band_mut<V: Lanes<Real = R>>(&mut self, index: usize) -> &mut [V] {
        &mut V::view_mut(self.entries)[index * self.columns..][..self.columns]
    }

    #[inline(always)]
    pub fn span(&self, index: usize) -> Range<usize> {
        let [start, end] = self.spans[index];
        start as usize..end as usize
    }

    #[inline(always)]
    pub fn set_span(&mut self, index: usize, span: Range<usize>) {
        self.spans[index] = [span.start as u32, span.end as u32];
    }

    /// For a band whose first so many tiles have been written.
    #[inline(always)]
    pub fn find_span<V: Lanes<Real = R>>(&mut self, index: usize, tiles: usize) {
        let band = self.band::<V>(index);
        let mut span = 0..tiles;
        while span.end > 0 && is_zero(band, span.end - 1) {
            span.end -= 1;
        }
        while span.start + 1 < span.end && is_zero(band, span.start) {
            span.start += 1;
        }
        self.set_span(index, span);
    }

    /// Those within the spans of the first `bands`.
    pub fn tiles(&self, bands: usize) -> usize {
        self.spans[..bands].iter().map(|[start, end]| (end - start) as usize).sum()
    }

    /// One band's chunk of the product with `x`.
    #[inline(always)]
    pub fn times<V: Lanes<Real = R>>(&self, index: usize, x: &[V]) -> V {
        let span = self.span(index);
        combination(within(self.band(index), span.clone()), &x[span])
    }

    /// `out = self·x`, for as many bands as `out` has chunks.
    #[inline(always)]
    pub fn multiply<V: Lanes<Real = R>>(&self, x: &[V], out: &mut [V]) {
        for index in 0..out.len() {
            out[index] = self.times(index, x);
        }
    }

    /// The same for a batch, which is zero outside these `tiles`.
    #[inline(always)]
    pub fn multiply_batch<V: Lanes<Real = R>>(&self, batch: &[V], tiles: Range<usize>, out: &mut [V]) {
        for index in 0..out.len() / V::W {
            let span = overlap(self.span(index), tiles.clone());
            set_tile(out, index, outer(within(batch, span.clone()), within(self.band(index), span)));
        }
    }

    /// `out += self'·forces`, which is quick where most forces are zero. `sums` is room for a batch.
    #[inline(always)]
    pub fn add_transposed<V: Lanes<Real = R>>(&self, forces: &[V], sums: &mut [V], out: &mut [V]) {
        let mut is_loaded = false;
        for (index, &force) in forces.iter().enumerate() {
            if !force.any() {
                continue;
            }
            if !core::mem::replace(&mut is_loaded, true) {
                sums.fill(V::zero());
            }
            let span = self.span(index);
            for (sum, column) in sums[span.start * V::W..].iter_mut().zip(within(self.band::<V>(index), span)) {
                *sum = column.mul_add(force, *sum);
            }
        }
        for index in 0..if is_loaded { out.len() } else { 0 } {
            out[index] = out[index] + V::fold_each::<false>(tile_at(sums, index));
        }
    }

    /// The largest magnitude in each row of a band, after the columns have been multiplied by `x`.
    #[inline(always)]
    pub fn largest_terms<V: Lanes<Real = R>>(&self, index: usize, x: &[V]) -> V {
        let span = self.span(index);
        let mut largest = [V::zero(); CHAINS];
        for (tile, x) in within(self.band::<V>(index), span.clone()).chunks_exact(V::W).zip(&x[span]) {
            for_lane!(c in V, {
                largest[c % CHAINS] = largest[c % CHAINS].max((tile[c] * V::splat(x.lanes()[c])).abs());
            });
        }
        largest[0].max(largest[1]).max(largest[2].max(largest[3]))
    }

    /// The first column that may not be zero in a row, and the row's entries from there to the last such.
    #[inline(always)]
    pub fn row<V: Lanes<Real = R>>(&self, row: usize) -> (usize, impl Iterator<Item = R>) {
        let span = self.span(row / V::W);
        let chunks = V::entries(within(self.band::<V>(row / V::W), span.clone())).chunks_exact(V::W);
        (span.start * V::W, chunks.map(move |chunk| chunk[row % V::W]))
    }
}
