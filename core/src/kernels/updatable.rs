//! A dense factor `S⁻¹ = W'·Ω·W`, to which a row and column of `S` can be added, or from which one can be taken, in
//! `O(n²)`. With `S = L·D·L'` it is `W = L⁻¹` and `Ω = D⁻¹`, the inverse factor of Goldfarb and Idnani (1983)
//! without its square roots. A solve is then two products, in which no entry waits for the one before, as it does in a
//! substitution.
//!
//! A row that is taken out leaves a hole, which every operation treats as absent, so that no entry has to move.

use super::{Lanes, MAX_LANES, On, chunks_for, fill, padded, stay_rolled, triangle};
use crate::for_lane;
use crate::memory::Arena;
use crate::real::Real;
use crate::vectorize;

pub struct Updatable<'m, R> {
    /// `Ω` and `W` in *bands* of a vector's worth of rows: a chunk of `Ω`, and a run of square tiles up to the diagonal.
    /// `Ω` is zero in holes and past `len`, and `W` above the diagonal and in the holes' columns.
    bands: &'m mut [R],
    len: usize,
    scratch: &'m mut [R],
}

/// The chunks of all bands before this one.
#[inline(always)]
fn start_of(top: usize, lanes: usize) -> usize {
    triangle(top) * lanes + top
}

/// A band's weights and tiles.
#[inline(always)]
fn band_mut<V: Lanes>(bands: &mut [V], top: usize) -> (&mut V, &mut [V]) {
    let (weights, tiles) = bands[start_of(top, V::W)..][..1 + (top + 1) * V::W].split_at_mut(1);
    (&mut weights[0], tiles)
}

impl<'m, R: Real> Updatable<'m, R> {
    /// With room for `capacity` rows, of which no more than `likely` are likely. A vector to solve with has
    /// `capacity` entries, rounded up to whole chunks.
    #[inline(always)]
    pub fn new(lanes: usize, capacity: usize, likely: usize, arena: &mut Arena<'m>) -> Self {
        let entries = |rows: usize| start_of(chunks_for(rows, lanes), lanes) * lanes;
        let scratch = arena.unset(padded(capacity, lanes));
        Self { bands: arena.reserved(entries(capacity), entries(likely)), len: 0, scratch }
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
        &mut V::view_mut(vector)[..chunks_for(self.len, V::W)]
    }

    pub fn clear(&mut self) {
        self.len = 0;
    }

    /// Sets `out` to `S⁻¹x`, with zeros in the holes and past `len`, and returns `x'S⁻¹x`. There `x` has to be finite.
    #[inline(always)]
    pub fn solve<V: Lanes<Real = R>>(&self, x: &[V], out: &mut [V]) -> R {
        let x = &x[..out.len()];
        let bands = &V::view(self.bands)[..start_of(out.len(), V::W)];
        let odd = out.len() % 2;
        let mut squares = if odd == 1 { solve_bands::<V, 1>(bands, 0, x, out) } else { V::zero() };
        let mut top = odd;
        while top < out.len() {
            squares = squares + solve_bands::<V, 2>(bands, top, x, out);
            top += 2;
        }
        squares.sum()
    }

    /// Adds a row. `solved` is `solve` of its entries of `S`, and `pivot` its diagonal entry less what that returned.
    #[inline(always)]
    pub fn append<V: Lanes<Real = R>>(&mut self, solved: &[V], pivot: R) {
        let (top, lane) = (self.len / V::W, self.len % V::W);
        let (weights, tiles) = band_mut(V::view_mut(self.bands), top);
        let (earlier, diagonal) = tiles.split_at_mut(top * V::W);
        let unit = V::zero().with_lane(lane, V::of(1.0));
        if lane == 0 {
            *weights = V::zero();
            fill(earlier, V::zero());
            for_lane!(c in V, { diagonal[c] = V::zero() });
        }
        for (tile, &solved) in earlier.chunks_exact_mut(V::W).zip(&solved[..top]) {
            stay_rolled();
            tile[lane] = -solved;
        }
        diagonal[lane] = if lane == 0 { unit } else { unit - solved[top] };
        *weights = *weights + V::zero().with_lane(lane, V::splat(pivot.recip()));
        self.len += 1;
    }

    /// Turns a row into a hole. Holes at the end do not count towards `len`.
    #[inline(always)]
    pub fn remove<V: Lanes<Real = R>>(&mut self, on: On<V>, row: usize) {
        eliminate(on, self, row);
        while self.len > 0 && *weight_mut::<V>(self.bands, self.len - 1) == R::ZERO {
            self.len -= 1;
        }
    }

    /// Closes the holes; the other rows keep their order.
    pub fn compact<V: Lanes<Real = R>>(&mut self, on: On<V>, kept: &[u32]) {
        vectorize!(on, compact(self, kept));
        (kept.len()..self.len).for_each(|row| *weight_mut::<V>(self.bands, row) = R::ZERO);
        self.len = kept.len();
    }
}

#[inline(always)]
fn weight_mut<V: Lanes>(bands: &mut [V::Real], row: usize) -> &mut V::Real {
    &mut bands[start_of(row / V::W, V::W) * V::W + row % V::W]
}

/// Adds the share of one or two bands from `top` on to `S⁻¹x`, of which the chunks before `top` have been written. Returns their
/// share of `x'S⁻¹x`. Two bands at once keep the multiply-add units busy, and halve the loops.
#[inline(always)]
fn solve_bands<V: Lanes, const B: usize>(bands: &[V], top: usize, x: &[V], out: &mut [V]) -> V {
    let (x, own_x) = x[..top + B].split_at(top);
    let (out, own_out) = out[..top + B].split_at_mut(top);
    let mut weights = [V::zero(); B];
    let [mut earlier, mut own] = [[&bands[..0]; B]; 2];
    let mut sums = [[V::of(-0.0); MAX_LANES]; B];
    for b in 0..B {
        let band = &bands[start_of(top + b, V::W)..][..1 + (top + b + 1) * V::W];
        weights[b] = band[0];
        (earlier[b], own[b]) = band[1..].split_at(top * V::W);
        for t in 0..b + 1 {
            for_lane!(c in V, { sums[b][c] = own[b][t * V::W + c].mul_add(own_x[t], sums[b][c]) });
        }
    }
    let tiles = || earlier[0].chunks_exact(V::W).zip(earlier[B - 1].chunks_exact(V::W));
    for ((first, last), &x) in tiles().zip(x) {
        stay_rolled();
        for b in 0..B {
            for_lane!(c in V, { sums[b][c] = [first, last][b][c].mul_add(x, sums[b][c]) });
        }
    }
    let mut squares = V::of(-0.0);
    let mut weighted = weights;
    for b in 0..B {
        let products = V::fold_each::<false>(sums[b]);
        weighted[b] = products * weights[b];
        squares = weighted[b].mul_add(products, squares);
        for t in 0..b + 1 {
            own_out[t] = add_rows(&own[b][t * V::W..], weighted[b], if t < b { own_out[t] } else { V::of(-0.0) });
        }
    }
    for ((first, last), out) in tiles().zip(out) {
        stay_rolled();
        let sum = add_rows(first, weighted[0], *out);
        *out = if B == 1 { sum } else { add_rows(last, weighted[B - 1], sum) };
    }
    squares
}

/// `sum + Σ_c tile[c]·(lane c of multiples)`
#[inline(always)]
fn add_rows<V: Lanes>(tile: &[V], multiples: V, sum: V) -> V {
    let mut sums = [sum, V::of(-0.0)];
    for_lane!(c in V, { sums[c % 2] = tile[c].mul_add(multiples.broadcast(c), sums[c % 2]) });
    sums[0] + sums[1]
}

#[inline(always)]
fn compact<R: Real, V: Lanes<Real = R>>(_: On<V>, own: &mut Updatable<R>, kept: &[u32]) {
    let bands = V::view_mut(own.bands);
    let unmoved = kept.iter().zip(0..).take_while(|&(&a, b)| a == b).count();
    for (to, &from) in kept.iter().enumerate().skip(unmoved) {
        let from = from as usize;
        let row = V::view_mut(own.scratch);
        let (weights, source) = band_mut(bands, from / V::W);
        let weight = weights.lanes()[from % V::W];
        for (chunk, tile) in row.iter_mut().zip(source.chunks_exact(V::W)) {
            *chunk = tile[from % V::W];
        }
        let row = V::entries(row);
        let (weights, target) = band_mut(bands, to / V::W);
        let columns = kept[..to].chunks_exact(V::W);
        let mut last = V::zero().with_lane(to % V::W, V::of(1.0));
        last.lanes_mut().iter_mut().zip(columns.remainder()).for_each(|(lane, &column)| *lane = row[column as usize]);
        for (tile, columns) in target.chunks_exact_mut(V::W).zip(columns) {
            tile[to % V::W] = V::gather(row, columns);
        }
        target[to] = last;
        weights.lanes_mut()[to % V::W] = weight;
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
    let sums = &mut V::view_mut(own.scratch)[..chunks_for(own.len, V::W)];
    let others = V::of(1.0).with_lane(lane, zero);
    let mut sigma = R::ZERO;
    fill(sums, zero);
    for top in first..sums.len() {
        let (weights, band) = band_mut(V::view_mut(own.bands), top);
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
            stay_rolled();
            for_lane!(c in V, {
                (tile[c], *sum) = (sum.neg_mul_add(shares.broadcast(c), tile[c]), tile[c].mul_add(gains.broadcast(c), *sum));
            });
        }
        let crossed = &mut band[first * V::W..][..V::W];
        for_lane!(c in V, { crossed[c] = crossed[c] * others });
    }
}
