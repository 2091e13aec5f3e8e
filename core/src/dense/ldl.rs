//! Cholesky's factorisation without square roots, `H + diag(shifts) = L·D·L'`, a band of rows at a time.
//!
//! With `L₁` and `D₁` the factor so far, and `[B C]` the next band of `H`,
//!
//! ```text
//! L₁·U' = B',        the band of L is U·D₁⁻¹,        its diagonal tile is the factor of C − U·D₁⁻¹·U'
//! ```
//!
//! The first is the forward substitution of a batch, so the factorisation and the responses share one kernel. A band
//! of `L` begins no earlier than that of `H`.

use super::bands::{Bands, View, combination, outer, overlap, set_tile, tile_at, within};
use super::width::Width;
use crate::for_lane;
use crate::for_tile;
use crate::kernels::{Lanes, MAX_LANES, Tile};
use crate::memory::Arena;
use crate::real::Real;
use core::ops::Range;

pub struct Ldl<'m, R> {
    /// `L` and `L'`, so that both substitutions read whole chunks. The tiles on the diagonal lie outside the spans,
    /// and have zeros for their ones.
    lower: Bands<'m, R>,
    upper: Bands<'m, R>,
    /// `D⁻¹`
    reciprocals: &'m mut [R],
}

impl<'m, R: Real> Ldl<'m, R> {
    #[inline(always)]
    pub fn new(size: usize, lanes: usize, arena: &mut Arena<'m>) -> Self {
        Self {
            lower: Bands::new(size, size, lanes, arena),
            upper: Bands::new(size, size, lanes, arena),
            reciprocals: arena.reserved(size, 0),
        }
    }

    /// Those that a solve multiplies by.
    #[inline(always)]
    pub fn tiles(&self, bands: usize) -> usize {
        self.lower.tiles(bands) + self.upper.tiles(bands) + 2 * bands
    }

    /// Factors as many bands as `shifts` has chunks. Returns false unless each pivot is over its entry of `least`.
    #[inline(always)]
    pub fn factor<V: Lanes<Real = R>, const T: usize>(
        &mut self,
        on: Width<V, T>,
        matrix: View<V, T>,
        [shifts, least]: [&[V]; 2],
        batch: &mut [V],
    ) -> bool {
        for_tile!(top in shifts.len(), T, {
            let span = matrix.span(top).start.min(top)..top;
            let band = matrix.band(top);
            for index in span.clone() {
                set_tile(batch, index, tile_at(band, index));
            }
            for index in span.clone() {
                forward_tile(self.lower.view(on), index, span.start, batch);
            }
            self.store_band(on, top, span.clone(), batch);
            let mut tile = tile_at(band, top);
            let taken = outer(within(batch, span.clone()), self.lower.view(on).part(top, span));
            for_lane!(c in V, { tile[c] = tile[c] - taken[c] });
            if !self.factor_tile(on, top, tile, [shifts[top], least[top]]) {
                return false;
            }
        });
        true
    }

    /// From `U`, in the batch.
    #[inline(always)]
    fn store_band<V: Lanes<Real = R>, const T: usize>(
        &mut self,
        on: Width<V, T>,
        top: usize,
        span: Range<usize>,
        batch: &[V],
    ) {
        for index in span.clone() {
            let mut tile = tile_at(batch, index);
            let reciprocals = &on.vector(self.reciprocals)[index];
            for_lane!(c in V, { tile[c] = tile[c] * V::splat(reciprocals.lanes()[c]) });
            set_tile(self.lower.band_mut(on, top), index, tile);
            let written = self.upper.view(on).span_within(index, index + 1..top).end;
            let upper = self.upper.band_mut(on, index);
            for skipped in written..top {
                set_tile(upper, skipped, [V::zero(); MAX_LANES]);
            }
            set_tile(upper, top, V::transpose(tile));
            self.upper.set_span(index, index + 1..top + 1);
        }
        self.lower.set_span(top, span);
        self.upper.set_span(top, top + 1..top + 1);
    }

    #[inline(always)]
    fn factor_tile<V: Lanes<Real = R>, const T: usize>(
        &mut self,
        on: Width<V, T>,
        top: usize,
        mut tile: Tile<V>,
        [shifts, least]: [V; 2],
    ) -> bool {
        let mut reciprocals = V::zero();
        let mut is_definite = true;
        for_lane!(c in V, {
            let column = tile[c];
            let pivot = column.lanes()[c] + shifts.lanes()[c];
            is_definite &= pivot > least.lanes()[c];
            let reciprocal = V::splat(pivot.recip());
            let below = V::splat(R::count(c)).if_less(V::lane_numbers(), column, V::zero());
            for_lane!(d in V, {
                if d > c {
                    tile[d] = (below * column.broadcast(d)).neg_mul_add(reciprocal, tile[d]);
                }
            });
            tile[c] = below * reciprocal;
            reciprocals = reciprocals.with_lane(c, reciprocal);
        });
        on.vector_mut(self.reciprocals)[top] = reciprocals;
        set_tile(self.lower.band_mut(on, top), top, tile);
        set_tile(self.upper.band_mut(on, top), top, V::transpose(tile));
        is_definite
    }

    /// `batch ← H⁻¹·batch`, for one that is zero before the tile `first`.
    #[inline(always)]
    pub fn solve_batch<V: Lanes<Real = R>, const T: usize>(&self, on: Width<V, T>, batch: &mut [V], first: usize) {
        let [lower, upper] = [self.lower.view(on), self.upper.view(on)];
        let tiles = batch.len() / V::W;
        let reciprocals = &on.vector(self.reciprocals)[..tiles];
        for_tile!(top in tiles, T, {
            if top >= first {
                forward_tile(lower, top, first, batch);
            }
        });
        for_tile!(top in rev tiles, T, {
            let span = upper.span_within(top, top + 1..tiles);
            let taken = outer(within(batch, span.clone()), upper.part(top, span));
            let diagonal = upper.part(top, top..top + 1);
            let mut tile = tile_at(batch, top);
            for_lane!(from_end in V, {
                let d = V::W.saturating_sub(1 + from_end);
                tile[d] = tile[d].mul_add(V::splat(reciprocals[top].lanes()[d]), -taken[d]);
                for_lane!(c in V, {
                    if c > d {
                        tile[d] = tile[c].neg_mul_add(V::splat(diagonal[c].lanes()[d]), tile[d]);
                    }
                });
            });
            set_tile(batch, top, tile);
        });
    }

    /// `x ← H⁻¹·x`
    #[inline(always)]
    pub fn solve<V: Lanes<Real = R>, const T: usize>(&self, on: Width<V, T>, x: &mut [V]) {
        let [lower, upper] = [self.lower.view(on), self.upper.view(on)];
        let reciprocals = &on.vector(self.reciprocals)[..x.len()];
        for_tile!(top in x.len(), T, {
            let span = lower.span_within(top, 0..top);
            let mut own = x[top] - combination(lower.part(top, span.clone()), &x[span]);
            let diagonal = lower.part(top, top..top + 1);
            for_lane!(c in V, {
                if c + 1 < V::W {
                    own = diagonal[c].neg_mul_add(own.broadcast(c), own);
                }
            });
            x[top] = own;
        });
        for_tile!(top in rev x.len(), T, {
            let span = upper.span_within(top, top + 1..x.len());
            let mut own = x[top] * reciprocals[top] - combination(upper.part(top, span.clone()), &x[span]);
            let diagonal = upper.part(top, top..top + 1);
            for_lane!(from_end in V, {
                let c = V::W.saturating_sub(1 + from_end);
                if c > 0 {
                    own = diagonal[c].neg_mul_add(own.broadcast(c), own);
                }
            });
            x[top] = own;
        });
    }
}

/// One tile of the forward substitution of a batch, which counts as zero before the tile `first`.
#[inline(always)]
fn forward_tile<V: Lanes, const T: usize>(lower: View<V, T>, top: usize, first: usize, batch: &mut [V]) {
    let span = overlap(lower.span_within(top, 0..top), first..top);
    let taken = outer(within(batch, span.clone()), lower.part(top, span));
    let diagonal = lower.part(top, top..top + 1);
    let mut tile = tile_at(batch, top);
    for_lane!(d in V, {
        tile[d] = tile[d] - taken[d];
        for_lane!(c in V, {
            if c < d {
                tile[d] = tile[c].neg_mul_add(V::splat(diagonal[c].lanes()[d]), tile[d]);
            }
        });
    });
    set_tile(batch, top, tile);
}
