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

use super::bands::{Bands, combination, outer, overlap, set_tile, tile_at, within};
use crate::for_lane;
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
    pub fn tiles(&self, bands: usize) -> usize {
        self.lower.tiles(bands) + self.upper.tiles(bands) + 2 * bands
    }

    /// Factors as many bands as `shifts` has chunks. Returns false unless each pivot is over its entry of `least`.
    #[inline(always)]
    pub fn factor<V: Lanes<Real = R>>(
        &mut self,
        matrix: &Bands<R>,
        shifts: &[V],
        least: &[V],
        batch: &mut [V],
    ) -> bool {
        for top in 0..shifts.len() {
            let span = matrix.span(top).start.min(top)..top;
            for index in span.clone() {
                set_tile(batch, index, tile_at(matrix.band(top), index));
            }
            self.forward_batch(batch, span.clone());
            self.store_band(top, span.clone(), batch);
            let mut tile = tile_at::<V>(matrix.band(top), top);
            let taken = outer(within(batch, span.clone()), within(self.lower.band(top), span));
            for_lane!(c in V, { tile[c] = tile[c] - taken[c] });
            if !self.factor_tile(top, tile, shifts[top], least[top]) {
                return false;
            }
        }
        true
    }

    /// From `U`, in the batch.
    #[inline(always)]
    fn store_band<V: Lanes<Real = R>>(&mut self, top: usize, span: Range<usize>, batch: &[V]) {
        for index in span.clone() {
            let mut tile = tile_at(batch, index);
            let reciprocals = &V::view(self.reciprocals)[index];
            for_lane!(c in V, { tile[c] = tile[c] * V::splat(reciprocals.lanes()[c]) });
            set_tile(self.lower.band_mut(top), index, tile);
            for skipped in self.upper.span(index).end..top {
                set_tile(self.upper.band_mut(index), skipped, [V::zero(); MAX_LANES]);
            }
            set_tile(self.upper.band_mut(index), top, V::transpose(tile));
            self.upper.set_span(index, index + 1..top + 1);
        }
        self.lower.set_span(top, span);
        self.upper.set_span(top, top + 1..top + 1);
    }

    #[inline(always)]
    fn factor_tile<V: Lanes<Real = R>>(&mut self, top: usize, mut tile: Tile<V>, shifts: V, least: V) -> bool {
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
        V::view_mut(self.reciprocals)[top] = reciprocals;
        set_tile(self.lower.band_mut(top), top, tile);
        set_tile(self.upper.band_mut(top), top, V::transpose(tile));
        is_definite
    }

    /// Substitutes within these `tiles`, before which the batch counts as zero.
    #[inline(always)]
    fn forward_batch<V: Lanes<Real = R>>(&self, batch: &mut [V], tiles: Range<usize>) {
        for top in tiles.clone() {
            let band = self.lower.band::<V>(top);
            let span = overlap(self.lower.span(top), tiles.clone());
            let taken = outer(within(batch, span.clone()), within(band, span));
            let diagonal = within(band, top..top + 1);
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
    }

    /// `batch ← H⁻¹·batch`, for one that is zero before the tile `first`.
    #[inline(always)]
    pub fn solve_batch<V: Lanes<Real = R>>(&self, batch: &mut [V], first: usize) {
        let tiles = batch.len() / V::W;
        self.forward_batch(batch, first..tiles);
        for top in (0..tiles).rev() {
            let band = self.upper.band::<V>(top);
            let taken = outer(within(batch, self.upper.span(top)), within(band, self.upper.span(top)));
            let diagonal = within(band, top..top + 1);
            let reciprocals = &V::view(self.reciprocals)[top];
            let mut tile = tile_at(batch, top);
            for_lane!(from_end in V, {
                let d = V::W.saturating_sub(1 + from_end);
                tile[d] = tile[d].mul_add(V::splat(reciprocals.lanes()[d]), -taken[d]);
                for_lane!(c in V, {
                    if c > d {
                        tile[d] = tile[c].neg_mul_add(V::splat(diagonal[c].lanes()[d]), tile[d]);
                    }
                });
            });
            set_tile(batch, top, tile);
        }
    }

    /// `x ← H⁻¹·x`
    #[inline(always)]
    pub fn solve<V: Lanes<Real = R>>(&self, x: &mut [V]) {
        for top in 0..x.len() {
            let band = self.lower.band::<V>(top);
            let span = self.lower.span(top);
            let mut own = x[top] - combination(within(band, span.clone()), &x[span]);
            let diagonal = within(band, top..top + 1);
            for_lane!(c in V, {
                if c + 1 < V::W {
                    own = diagonal[c].neg_mul_add(own.broadcast(c), own);
                }
            });
            x[top] = own;
        }
        for top in (0..x.len()).rev() {
            let band = self.upper.band::<V>(top);
            let span = self.upper.span(top);
            let mut own = x[top] * V::view(self.reciprocals)[top] - combination(within(band, span.clone()), &x[span]);
            let diagonal = within(band, top..top + 1);
            for_lane!(from_end in V, {
                let c = V::W.saturating_sub(1 + from_end);
                if c > 0 {
                    own = diagonal[c].neg_mul_add(own.broadcast(c), own);
                }
            });
            x[top] = own;
        }
    }
}
