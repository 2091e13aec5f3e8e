//! A dense factor `S⁻¹ = W'·Ω·W`, to which a row and column of `S` can be added, or from which one can be taken, in
//! `O(n²)`. With `S = L·D·L'` it is `W = L⁻¹` and `Ω = D⁻¹`, the inverse factor of Goldfarb and Idnani (1983)
//! without its square roots. A solve is then two products, in which no entry waits for the one before, as it does in a
//! substitution.
//!
//! A row that is taken out leaves a hole, which every operation treats as absent, so that no entry has to move.

use super::{Lanes, MAX_LANES, On, chunks_for, padded, triangle};
use crate::for_lane;
use crate::memory::Arena;
use crate::real::Real;
use crate::vectorize;
use core::ops::Range;

pub struct Updatable<'m, R> {
    /// `W` in *bands* of a vector's worth of rows, each a run of square tiles up to the diagonal. It is zero above the
    /// diagonal and in the holes' columns.
    bands: &'m mut [R],
    /// `Ω`, which is zero in holes and past `len`.
    weights: &'m mut [R],
    len: usize,
    scratch: &'m mut [R],
}

/// The chunks of a band, within all of `W`.
#[inline(always)]
fn band(top: usize, width: usize) -> Range<usize> {
    triangle(top) * width..triangle(top + 1) * width
}

impl<'m, R: Real> Updatable<'m, R> {
    /// With room for `capacity` rows, of which no more than `likely` are likely. A vector to solve with has
    /// `capacity` entries, rounded up to whole chunks.
    #[inline(always)]
    pub fn new(lanes: usize, capacity: usize, likely: usize, arena: &mut Arena<'m>) -> Self {
        let entries = |rows: usize| triangle(chunks_for(rows, lanes)) * lanes * lanes;
        let [weights, scratch] = arena.several_zeros(padded(capacity, lanes));
        Self { bands: arena.reserved(entries(capacity), entries(likely)), weights, len: 0, scratch }
    }

    /// The rows, holes included.
    #[inline(always)]
    #[allow(clippy::len_without_is_empty, reason = "with holes, a length says nothing about being empty")]
    pub fn len(&self) -> usize {
        self.len
    }

    /// The whole chunks of a vector that hold the rows.
    #[inline(always)]
    pub fn chunks<'a, V: Lanes<Real = R>>(&self, _: On<V>, vector: &'a mut [R]) -> &'a mut [V] {
        &mut V::view_mut(vector)[..self.len.div_ceil(V::W)]
    }

    pub fn clear(&mut self) {
        self.weights[..self.len].fill(R::ZERO);
        self.len = 0;
    }

    /// Sets `out` to `S⁻¹x`, with zeros in the holes and past `len`, and returns `x'S⁻¹x`. There `x` has to be finite.
    #[inline(always)]
    pub fn solve<V: Lanes<Real = R>>(&self, x: &[V], out: &mut [V]) -> R {
        let (x, weights) = (&x[..out.len()], &V::view(self.weights)[..out.len()]);
        let mut later = V::view(self.bands);
        let mut squares = V::zero();
        for top in 0..out.len() {
            let band;
            (band, later) = later.split_at((top + 1) * V::W);
            let mut sums = [V::zero(); MAX_LANES];
            for (tile, &x) in band.chunks_exact(V::W).zip(x) {
                for_lane!(c in V, { sums[c] = tile[c].mul_add(x, sums[c]) });
            }
            let products = V::fold_each::<false>(sums);
            let weighted = products * weights[top];
            squares = weighted.mul_add(products, squares);
            out[top] = V::zero();
            for (tile, out) in band.chunks_exact(V::W).zip(&mut *out) {
                for_lane!(c in V, { *out = tile[c].mul_add(weighted.broadcast(c), *out) });
            }
        }
        squares.sum()
    }

    /// Adds a row. `solved` is `solve` of its entries of `S`, and `pivot` its diagonal entry less what that returned.
    #[inline(always)]
    pub fn append<V: Lanes<Real = R>>(&mut self, solved: &[V], pivot: R) {
        let (top, lane) = (self.len / V::W, self.len % V::W);
        let band = &mut V::view_mut(self.bands)[band(top, V::W)];
        if lane == 0 {
            band.fill(V::zero());
        }
        for (tile, &solved) in band.chunks_exact_mut(V::W).zip(solved) {
            tile[lane] = -solved;
        }
        let (diagonal, weights) = (&mut band[top * V::W + lane], &mut V::view_mut(self.weights)[top]);
        *diagonal = diagonal.with_lane(lane, V::of(1.0));
        *weights = weights.with_lane(lane, V::splat(pivot.recip()));
        self.len += 1;
    }

    /// Turns a row into a hole. Holes at the end do not count towards `len`.
    pub fn remove<V: Lanes<Real = R>>(&mut self, on: On<V>, row: usize) {
        vectorize!(on, eliminate(self, row));
        while self.len > 0 && self.weights[self.len - 1] == R::ZERO {
            self.len -= 1;
        }
    }

    /// Closes the holes; the other rows keep their order.
    pub fn compact<V: Lanes<Real = R>>(&mut self, on: On<V>, kept: &[u32]) {
        vectorize!(on, compact(self, kept));
        self.weights[kept.len()..self.len].fill(R::ZERO);
        self.len = kept.len();
    }
}

#[inline(always)]
fn compact<R: Real, V: Lanes<Real = R>>(_: On<V>, own: &mut Updatable<R>, kept: &[u32]) {
    let bands = V::view_mut(own.bands);
    let unmoved = kept.iter().zip(0..).take_while(|&(&a, b)| a == b).count();
    for (to, &from) in kept.iter().enumerate().skip(unmoved) {
        let (from, row) = (from as usize, V::view_mut(own.scratch));
        for (chunk, tile) in row.iter_mut().zip(bands[band(from / V::W, V::W)].chunks_exact(V::W)) {
            *chunk = tile[from % V::W];
        }
        let (row, target) = (V::entries(row), &mut bands[band(to / V::W, V::W)]);
        let (columns, mut last) = (kept[..to].chunks_exact(V::W), V::zero().with_lane(to % V::W, V::of(1.0)));
        last.lanes_mut().iter_mut().zip(columns.remainder()).for_each(|(lane, &column)| *lane = row[column as usize]);
        for (tile, columns) in target.chunks_exact_mut(V::W).zip(columns) {
            tile[to % V::W] = V::gather(row, columns);
        }
        (target[to], own.weights[to]) = (last, own.weights[from]);
    }
}

/// Clears a column of `W` by rotations without square roots (Gentleman 1973). With `c_j` the column's entry in row
/// `w_j`, and the running sums `t = Σ ω_i·c_i·w_i` and `σ = Σ ω_i·c_i²` over the rows before `j`,
///
/// ```text
/// w_j ← w_j − (c_j/σ)·t,        ω_j ← ω_j·σ/(σ + ω_j·c_j²).
/// ```
#[inline(always)]
fn eliminate<R: Real, V: Lanes<Real = R>>(_: On<V>, own: &mut Updatable<R>, column: usize) {
    let (first, lane) = (column / V::W, column % V::W);
    let zero = V::zero();
    let sums = &mut V::view_mut(own.scratch)[..own.len.div_ceil(V::W)];
    let mut sigma = R::ZERO;
    sums.fill(zero);
    for top in first..sums.len() {
        let band = &mut V::view_mut(own.bands)[band(top, V::W)];
        let weights = &mut V::view_mut(own.weights)[top];
        let [mut entries, mut before] = [zero; 2];
        let crossed = &band[first * V::W..][..V::W];
        for_lane!(c in V, { entries.lanes_mut()[c] = crossed[c].lanes()[lane] });
        let gains = *weights * entries;
        let growth = gains * entries;
        for_lane!(c in V, {
            before.lanes_mut()[c] = sigma;
            sigma += growth.lanes()[c];
        });
        let shares = zero.if_less(before.min(growth), entries / before, zero);
        *weights = zero.if_less(growth, *weights * (before / (before + growth)), *weights);
        for (tile, sum) in band.chunks_exact_mut(V::W).zip(&mut *sums) {
            for_lane!(c in V, {
                (tile[c], *sum) = (sum.neg_mul_add(shares.broadcast(c), tile[c]), tile[c].mul_add(gains.broadcast(c), *sum));
            });
        }
        let crossed = &mut band[first * V::W..][..V::W];
        for_lane!(c in V, { crossed[c] = crossed[c].with_lane(lane, zero) });
    }
}
