//! A dense factor `S⁻¹ = W'·Ω·W`, to which a row and column of `S` can be added, or from which one can be taken, in
//! `O(n²)`. With `S = L·D·L'` it is `W = L⁻¹` and `Ω = D⁻¹`, the inverse factor of Goldfarb and Idnani (1983)
//! without its square roots. A solve is then two products, in which no entry waits for the one before.
//!
//! A row that is taken out leaves a hole, which every operation treats as absent, so that no entry has to move.

use super::front::triangle;
use super::lanes::MAX_LANES;
use super::{Buffer, Isa, On, Vector, dispatch};
use std::ops::Range;

pub struct Updatable {
    isa: Isa,
    /// `W` in *bands* of a vector's worth of rows, each a run of square tiles up to the diagonal. It is zero above the
    /// diagonal and in the holes' columns.
    bands: Buffer,
    /// `Ω`, which is zero in holes and past `len`.
    weights: Buffer,
    len: usize,
    scratch: Buffer,
}

/// The chunks of a band, within all of `W`.
#[inline(always)]
fn band(top: usize, width: usize) -> Range<usize> {
    triangle(top) * width..triangle(top + 1) * width
}

impl Updatable {
    /// With room for `capacity` rows, of which no more than `expected` are likely.
    pub fn new(isa: Isa, capacity: usize, expected: usize) -> Self {
        let width = isa.width();
        let [all, paged] = [capacity, expected].map(|rows| triangle(rows.div_ceil(width)) * width * width);
        let bands = Buffer::paged_up_to(all, paged);
        let [weights, scratch] = [(); 2].map(|()| Buffer::zeros(capacity.next_multiple_of(width)));
        Self { isa, bands, weights, len: 0, scratch }
    }

    /// A vector to solve with.
    pub fn vector(&self) -> Buffer {
        Buffer::zeros(self.weights.len())
    }

    /// The rows, holes included.
    #[inline(always)]
    pub fn len(&self) -> usize {
        self.len
    }

    /// The whole chunks of a vector that hold the rows.
    #[inline(always)]
    pub fn chunks<'a, V: Vector>(&self, _: On<V>, vector: &'a mut [f64]) -> &'a mut [V] {
        &mut V::view_mut(vector)[..self.len.div_ceil(V::W)]
    }

    pub fn clear(&mut self) {
        self.weights[..self.len].fill(0.0);
        self.len = 0;
    }

    /// Sets `out` to `S⁻¹x`, with zeros in the holes and past `len`, and returns `x'S⁻¹x`. There `x` has to be finite.
    #[inline(always)]
    pub fn solve<V: Vector>(&self, x: &[V], out: &mut [V]) -> f64 {
        let (x, weights) = (&x[..out.len()], &V::view(&self.weights)[..out.len()]);
        let (mut later, mut squares) = (V::view(&self.bands), V::zero());
        for top in 0..out.len() {
            let (band, mut sums);
            ((band, later), sums) = (later.split_at((top + 1) * V::W), [V::zero(); MAX_LANES]);
            for (tile, &x) in band.chunks_exact(V::W).zip(x) {
                for_lane!(c in V, { sums[c] = tile[c].mul_add(x, sums[c]) });
            }
            let products = V::fold_each::<false>(sums);
            let weighted = products * weights[top];
            (squares, out[top]) = (weighted.mul_add(products, squares), V::zero());
            for (tile, out) in band.chunks_exact(V::W).zip(&mut *out) {
                for_lane!(c in V, { *out = tile[c].mul_add(weighted.broadcast(c), *out) });
            }
        }
        squares.sum()
    }

    /// Adds a row. `solved` is `solve` of its entries of `S`, and `pivot` its diagonal entry less what that returned.
    #[inline(always)]
    pub fn append<V: Vector>(&mut self, solved: &[V], pivot: f64) {
        let (top, lane) = (self.len / V::W, self.len % V::W);
        let band = &mut V::view_mut(&mut self.bands)[band(top, V::W)];
        if lane == 0 {
            band.fill(V::zero());
        }
        for (tile, &solved) in band.chunks_exact_mut(V::W).zip(solved) {
            tile[lane] = -solved;
        }
        let (diagonal, weights) = (&mut band[top * V::W + lane], &mut V::view_mut(&mut self.weights)[top]);
        *diagonal = diagonal.with_lane(lane, V::splat(1.0));
        *weights = weights.with_lane(lane, V::splat(1.0 / pivot));
        self.len += 1;
    }

    /// Turns a row into a hole. Holes at the end do not count towards `len`.
    pub fn remove(&mut self, row: usize) {
        dispatch!(self.isa, eliminate(self, row));
        while self.len > 0 && self.weights[self.len - 1] == 0.0 {
            self.len -= 1;
        }
    }

    /// Closes the holes; the other rows keep their order.
    pub fn compact(&mut self, kept: &[u32]) {
        dispatch!(self.isa, compact(self, kept));
        self.weights[kept.len()..self.len].fill(0.0);
        self.len = kept.len();
    }
}

#[inline(always)]
fn compact<V: Vector>(_: On<V>, own: &mut Updatable, kept: &[u32]) {
    let (bands, unmoved) = (V::view_mut(&mut own.bands), kept.iter().zip(0..).take_while(|&(&a, b)| a == b).count());
    for (to, &from) in kept.iter().enumerate().skip(unmoved) {
        let (from, row) = (from as usize, V::view_mut(&mut own.scratch));
        for (chunk, tile) in row.iter_mut().zip(bands[band(from / V::W, V::W)].chunks_exact(V::W)) {
            *chunk = tile[from % V::W];
        }
        let (row, target) = (V::entries(row), &mut bands[band(to / V::W, V::W)]);
        let (columns, mut last) = (kept[..to].chunks_exact(V::W), V::zero().with_lane(to % V::W, V::splat(1.0)));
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
fn eliminate<V: Vector>(_: On<V>, own: &mut Updatable, column: usize) {
    let (first, lane, zero) = (column / V::W, column % V::W, V::zero());
    let (sums, mut sigma) = (&mut V::view_mut(&mut own.scratch)[..own.len.div_ceil(V::W)], 0.0);
    sums.fill(zero);
    for top in first..sums.len() {
        let band = &mut V::view_mut(&mut own.bands)[band(top, V::W)];
        let (weights, mut entries, mut before) = (&mut V::view_mut(&mut own.weights)[top], zero, zero);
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

#[test]
fn solves_stay_right_through_additions_removals_and_compaction() {
    Isa::available().for_each(|isa| dispatch!(isa, add_and_remove(isa)));

    #[inline(always)]
    fn add_and_remove<V: Vector>(on: On<V>, isa: Isa) {
        let entry = |i: u32, j: u32| f64::from(i == j) + 1.0 / f64::from(1 + i.abs_diff(j));
        let (mut factor, mut rows) = (Updatable::new(isa, 96, 96), Vec::<Option<u32>>::new());
        let (mut x, mut solved) = (factor.vector(), factor.vector());
        for new in 0..90 {
            x.iter_mut().zip(&rows).for_each(|(x, row)| *x = row.map_or(7.0, |row| entry(row, new)));
            let pivot = entry(new, new) - factor.solve(V::view(&x), factor.chunks(on, &mut solved));
            factor.append(factor.chunks(on, &mut solved), pivot);
            rows.push(Some(new));
            let leaving = 7 * new as usize / 3 % rows.len();
            if new > 18 && rows[leaving].take().is_some() {
                factor.remove(leaving);
                rows.truncate(factor.len());
            }
            if new % 16 == 0 {
                factor.compact(&(0..rows.len() as u32).filter(|&j| rows[j as usize].is_some()).collect::<Vec<_>>());
                rows.retain(Option::is_some);
            }
            x.iter_mut()
                .zip(&rows)
                .for_each(|(x, i)| *x = rows.iter().flatten().map(|&j| entry(i.unwrap_or(0), j)).sum());
            factor.solve(V::view(&x), factor.chunks(on, &mut solved));
            let is_right = |(x, row): (&f64, &Option<u32>)| (x - f64::from(row.is_some())).abs() < 1e-12;
            assert!(solved.iter().zip(&rows).all(is_right), "{isa:?} {new}");
            assert!(solved[rows.len()..rows.len().next_multiple_of(V::W)].iter().all(|&x| x == 0.0));
        }
    }
}
