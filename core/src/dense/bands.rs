//! A dense matrix in *bands*: a vector's worth of rows, stored as one chunk for each column.
//!
//! Each band knows the *span* of tiles outside which it is zero. Rows that come as dense arrays are mostly friction
//! cones, rows of the identity or triangles, and their products then cost little more than their entries.
//!
//! A *batch* is a vector's worth of vectors, one in each lane. So a band is a batch of rows.

use super::width::Width;
use crate::for_lane;
use crate::kernels::{Lanes, MAX_LANES, Tile, chunks_for, fill, stay_rolled};
use crate::memory::Arena;
use crate::real::Real;
use core::ops::Range;

/// A sum keeps this many partial results, or each step would wait for the one before.
const CHAINS: usize = 4;

pub struct Bands<'m, R> {
    entries: &'m mut [R],
    /// Each one's first tile, and their number.
    spans: &'m mut [[u32; 2]],
    columns: usize,
}

/// Bands as a kernel reads them. Unlike the fields of `Bands`, these stay in registers while it writes elsewhere.
#[derive(Clone, Copy)]
pub struct View<'a, V, const T: usize> {
    on: Width<V, T>,
    chunks: &'a [V],
    spans: &'a [[u32; 2]],
    columns: usize,
}

/// The chunks of these tiles.
#[inline(always)]
pub fn within<V: Lanes>(chunks: &[V], tiles: Range<usize>) -> &[V] {
    &chunks[tiles.start * V::W..tiles.end * V::W]
}

#[inline(always)]
pub fn tile_at<V: Lanes>(chunks: &[V], index: usize) -> Tile<V> {
    let chunks = &chunks[index * V::W..][..V::W];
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
    if x.is_empty() {
        return V::zero();
    }
    let mut sums = [V::of(-0.0); CHAINS];
    for (tile, x) in columns.chunks_exact(V::W).zip(x) {
        for_lane!(c in V, { sums[c % CHAINS] = tile[c].mul_add(V::splat(x.lanes()[c]), sums[c % CHAINS]) });
    }
    (sums[0] + sums[1]) + (sums[2] + sums[3])
}

/// Chunk `c` of the result is `Σ_k a[k]·(lane c of b[k])`.
#[inline(always)]
pub fn outer<V: Lanes>(a: &[V], b: &[V]) -> Tile<V> {
    if a.is_empty() {
        return [V::zero(); MAX_LANES];
    }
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
    pub fn view<V: Lanes<Real = R>, const T: usize>(&self, on: Width<V, T>) -> View<'_, V, T> {
        View { on, chunks: V::view(self.entries), spans: self.spans, columns: on.columns(self.columns) }
    }

    /// Whoever writes it has to set or find its span.
    #[inline(always)]
    pub fn band_mut<V: Lanes<Real = R>, const T: usize>(&mut self, on: Width<V, T>, index: usize) -> &mut [V] {
        let columns = on.columns(self.columns);
        &mut V::view_mut(self.entries)[index * columns..][..columns]
    }

    #[inline(always)]
    pub fn set_span(&mut self, index: usize, span: Range<usize>) {
        self.spans[index] = [span.start as u32, (span.end - span.start) as u32];
    }

    /// For a band whose first so many tiles have been written.
    #[inline(always)]
    pub fn find_span<V: Lanes<Real = R>, const T: usize>(&mut self, on: Width<V, T>, index: usize, tiles: usize) {
        let mut span = 0..tiles;
        if T == 0 {
            let band = self.view(on).band(index);
            while span.end > 0 && is_zero(band, span.end - 1) {
                span.end -= 1;
            }
            while span.start + 1 < span.end && is_zero(band, span.start) {
                span.start += 1;
            }
        }
        self.set_span(index, span);
    }

    /// Those within the spans of the first `bands`.
    #[inline(always)]
    pub fn tiles(&self, bands: usize) -> usize {
        self.spans[..bands].iter().inspect(|_| stay_rolled()).map(|&[_, tiles]| tiles as usize).sum()
    }
}

impl<'a, V: Lanes, const T: usize> View<'a, V, T> {
    #[inline(always)]
    pub fn band(self, index: usize) -> &'a [V] {
        &self.chunks[index * self.columns..][..self.columns]
    }

    /// These tiles of a band.
    #[inline(always)]
    pub fn part(self, index: usize, tiles: Range<usize>) -> &'a [V] {
        &self.chunks[index * self.columns + tiles.start * V::W..][..(tiles.end - tiles.start) * V::W]
    }

    #[inline(always)]
    pub fn span(self, index: usize) -> Range<usize> {
        self.span_within(index, 0..T)
    }

    /// The same for a band that has no more than these tiles.
    #[inline(always)]
    pub fn span_within(self, index: usize, whole: Range<usize>) -> Range<usize> {
        self.on.span(whole, || {
            let [start, tiles] = self.spans[index].map(|count| count as usize);
            start..start + tiles
        })
    }

    /// One band's chunk of the product with `x`.
    #[inline(always)]
    pub fn times(self, index: usize, x: &[V]) -> V {
        let span = self.span_within(index, 0..x.len());
        combination(self.part(index, span.clone()), &x[span])
    }

    /// `out = self·x`, for as many bands as `out` has chunks.
    #[inline(always)]
    pub fn multiply(self, x: &[V], out: &mut [V]) {
        for index in 0..out.len() {
            out[index] = self.times(index, x);
        }
    }

    /// The same for a batch, which is zero outside these `tiles`.
    #[inline(always)]
    pub fn multiply_batch(self, batch: &[V], tiles: Range<usize>, out: &mut [V]) {
        for index in 0..out.len() / V::W {
            let span = overlap(self.span_within(index, 0..batch.len() / V::W), tiles.clone());
            set_tile(out, index, outer(within(batch, span.clone()), self.part(index, span)));
        }
    }

    /// `out += self'·forces`, which is quick where most forces are zero. `room` is for a batch.
    #[inline(always)]
    pub fn add_transposed(self, forces: &[V], room: &mut [V::Real], out: &mut [V]) {
        let Some(first) = forces.iter().position(|force| force.any()) else { return };
        let local = &mut self.on.local_batch();
        let sums = self.on.batch(local, room);
        if T == 0 {
            fill(sums, V::zero());
        }
        for index in first..forces.len() {
            let force = forces[index];
            if !force.any() {
                continue;
            }
            let span = self.span(index);
            let tiles = self.part(index, span.clone()).chunks_exact(V::W);
            for (sums, tile) in sums[span.start * V::W..span.end * V::W].chunks_exact_mut(V::W).zip(tiles) {
                for_lane!(c in V, { sums[c] = tile[c].mul_add(force, sums[c]) });
            }
        }
        for (out, sums) in out.iter_mut().zip(sums.chunks_exact(V::W)) {
            *out = *out + V::fold_each::<false>(tile_at(sums, 0));
        }
    }

    /// The largest magnitude in each row of a band, after the columns have been multiplied by `x`.
    #[inline(always)]
    pub fn largest_terms(self, index: usize, x: &[V]) -> V {
        let span = self.span(index);
        let mut largest = [V::zero(); CHAINS];
        for (tile, x) in self.part(index, span.clone()).chunks_exact(V::W).zip(&x[span]) {
            for_lane!(c in V, {
                largest[c % CHAINS] = largest[c % CHAINS].max((tile[c] * V::splat(x.lanes()[c])).abs());
            });
        }
        largest[0].max(largest[1]).max(largest[2].max(largest[3]))
    }

    /// Gives `write` each entry of a row within its span, and the item of `to` in that column.
    #[inline(always)]
    pub fn copy_row<U>(self, row: usize, to: &mut [U], write: impl Fn(V::Real, &mut U)) {
        let span = self.span(row / V::W);
        let tiles = self.part(row / V::W, span.clone()).chunks_exact(V::W);
        for (to, tile) in to[span.start * V::W..span.end * V::W].chunks_exact_mut(V::W).zip(tiles) {
            for_lane!(c in V, { write(tile[c].lanes()[row % V::W], &mut to[c]) });
        }
    }
}
