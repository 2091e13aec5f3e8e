//! A dense factor `S⁻¹ = W'·Ω·W`, to which a row and column of `S` can be added, or from which one can be taken, in
//! `O(n²)`. With `S = L·D·L'` it is `W = L⁻¹` and `Ω = D⁻¹`, the inverse factor of Goldfarb and Idnani (1983, section 4)
//! without its square roots. A solve is then two products, in which no entry waits for the one before.
//!
//! A row that is taken out leaves a hole, which every operation treats as absent, so that no entry has to move.

use super::lanes::MAX_LANES;
use super::{Buffer, Isa, On, Vector, dispatch};

pub struct Updatable {
    isa: Isa,
    /// `W` by rows. A row is zero in the holes' columns, and from past its diagonal to the end of that chunk.
    rows: Buffer,
    stride: usize,
    /// `Ω`, which is zero in holes and past `len`.
    weights: Buffer,
    len: usize,
    scratch: Buffer,
}

impl Updatable {
    pub fn new(isa: Isa, capacity: usize) -> Self {
        // An odd number of cache lines spreads a column over the cache's sets.
        let stride = (capacity.div_ceil(MAX_LANES) | 1) * MAX_LANES;
        let [rows, weights, scratch] = [capacity, 1, 1].map(|count| Buffer::zeros(count * stride));
        Self { isa, rows, stride, weights, len: 0, scratch }
    }

    /// A vector to solve with.
    pub fn vector(&self) -> Buffer {
        Buffer::zeros(self.stride)
    }

    /// The rows, holes included.
    pub fn len(&self) -> usize {
        self.len
    }

    /// The same in whole chunks.
    #[inline(always)]
    pub fn padded(&self) -> usize {
        (self.len + self.isa.width() - 1) & !(self.isa.width() - 1)
    }

    pub fn clear(&mut self) {
        self.weights[..self.len].fill(0.0);
        self.len = 0;
    }

    /// Sets `out` to `S⁻¹x`, with zeros in the holes and the padding, and returns `x'S⁻¹x`. There `x` has to be finite.
    #[inline(always)]
    pub fn solve(&self, x: &[f64], out: &mut [f64]) -> f64 {
        dispatch!(self.isa, solve(self, x, out))
    }

    /// Adds a row. `solved` is `solve` of its entries of `S`, and `pivot` its diagonal entry less what that returned.
    #[inline(always)]
    pub fn append(&mut self, solved: &[f64], pivot: f64) {
        dispatch!(self.isa, append(self, solved, pivot));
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
        let unmoved = kept.iter().zip(0..).take_while(|&(&from, to)| from == to).count();
        for (j, &from) in kept.iter().enumerate().skip(unmoved) {
            let (before, source) = self.rows.split_at_mut(from as usize * self.stride);
            let target = &mut before[j * self.stride..][..self.stride];
            target[j & !(MAX_LANES - 1)..][..MAX_LANES].fill(0.0);
            target.iter_mut().zip(&kept[..=j]).for_each(|(entry, &column)| *entry = source[column as usize]);
            self.weights[j] = self.weights[from as usize];
        }
        self.weights[kept.len()..self.len].fill(0.0);
        self.len = kept.len();
    }

    /// Where each row of a chunk of rows starts, in chunks. The last row stands in for those past it, whose weights
    /// are zero. The `top + 1` chunks from each start lie within `rows`.
    #[inline(always)]
    fn starts<V: Vector>(&self, top: usize) -> [usize; MAX_LANES] {
        let (stride, mut starts) = (self.stride / V::W, [0; MAX_LANES]);
        for_lane!(c in V, { starts[c] = (top * V::W + c).min(self.len - 1) * stride });
        assert!(starts[V::W - 1] + top < self.rows.len() / V::W);
        starts
    }
}

#[inline(always)]
fn solve<V: Vector>(_: On<V>, own: &Updatable, x: &[f64], out: &mut [f64]) -> f64 {
    let end = own.len.div_ceil(V::W);
    let (x, out, weights) = (&V::view(x)[..end], &mut V::view_mut(out)[..end], &V::view(&own.weights)[..end]);
    let (rows, mut squares) = (V::view(&own.rows), V::zero());
    for top in 0..end {
        let (starts, mut sums) = (own.starts::<V>(top), [V::zero(); MAX_LANES]);
        for chunk in 0..top + 1 {
            // SAFETY: `starts` has checked the chunks up to `top` of each row.
            for_lane!(c in V, { sums[c] = unsafe { rows.get_unchecked(starts[c] + chunk) }.mul_add(x[chunk], sums[c]) });
        }
        let products = V::fold_each::<false>(sums);
        let weighted = products * weights[top];
        (squares, out[top]) = (weighted.mul_add(products, squares), V::zero());
        for_lane!(c in V, { sums[c] = weighted.broadcast(c) });
        for chunk in 0..top + 1 {
            let mut sum = out[chunk];
            // SAFETY: as above.
            for_lane!(c in V, { sum = unsafe { rows.get_unchecked(starts[c] + chunk) }.mul_add(sums[c], sum) });
            out[chunk] = sum;
        }
    }
    squares.sum()
}

#[inline(always)]
fn append<V: Vector>(_: On<V>, own: &mut Updatable, solved: &[f64], pivot: f64) {
    let (top, lane) = (own.len / V::W, own.len % V::W);
    let (row, solved) = (&mut V::view_mut(&mut own.rows[own.len * own.stride..])[..=top], &V::view(solved)[..=top]);
    for chunk in 0..top {
        row[chunk] = -solved[chunk];
    }
    row[top] = (-solved[top]).before(lane).with_lane(lane, V::splat(1.0));
    let weights = &mut V::view_mut(&mut own.weights)[top];
    *weights = weights.with_lane(lane, V::splat(1.0 / pivot));
    own.len += 1;
}

/// Clears a column of `W` by rotations without square roots (Gentleman 1973). With `c_j` the column's entry in row
/// `w_j`, and the running sums `t = Σ ω_i·c_i·w_i` and `σ = Σ ω_i·c_i²` over the rows before `j`,
///
/// ```text
/// w_j ← w_j − (c_j/σ)·t,        ω_j ← ω_j·σ/(σ + ω_j·c_j²).
/// ```
#[inline(always)]
fn eliminate<V: Vector>(_: On<V>, own: &mut Updatable, column: usize) {
    let (first, end, mut sigma) = (column / V::W, own.len.div_ceil(V::W), 0.0);
    V::view_mut(&mut own.scratch)[..end].fill(V::zero());
    for top in first..end {
        let (starts, zero) = (own.starts::<V>(top), V::zero());
        let (rows, sums) = (V::view_mut(&mut own.rows), &mut V::view_mut(&mut own.scratch)[..=top]);
        let (weights, mut entries, mut before) = (&mut V::view_mut(&mut own.weights)[top], zero, zero);
        for_lane!(c in V, { entries.lanes_mut()[c] = rows[starts[c] + first].lanes()[column % V::W] });
        let gains = *weights * entries;
        let growth = gains * entries;
        for_lane!(c in V, {
            before.lanes_mut()[c] = sigma;
            sigma += growth.lanes()[c];
        });
        let shares = zero.if_less(before.min(growth), entries / before, zero);
        *weights = zero.if_less(growth, *weights * (before / (before + growth)), *weights);
        for (chunk, sum) in sums.iter_mut().enumerate() {
            let mut running = *sum;
            for_lane!(c in V, {
                // SAFETY: `starts` has checked the chunks up to `top` of each row.
                let row = unsafe { rows.get_unchecked_mut(starts[c] + chunk) };
                (*row, running) =
                    (running.neg_mul_add(shares.broadcast(c), *row), row.mul_add(gains.broadcast(c), running));
            });
            *sum = running;
        }
        for_lane!(c in V, { rows[starts[c] + first].lanes_mut()[column % V::W] = 0.0 });
    }
}

#[test]
fn solves_stay_right_through_additions_removals_and_compaction() {
    let entry = |i: u32, j: u32| f64::from(i == j) + 1.0 / f64::from(1 + i.abs_diff(j));
    for isa in Isa::available() {
        let (mut factor, mut rows) = (Updatable::new(isa, 64), Vec::<Option<u32>>::new());
        let (mut x, mut solved) = (factor.vector(), factor.vector());
        for new in 0..90 {
            x.iter_mut().zip(&rows).for_each(|(x, row)| *x = row.map_or(7.0, |row| entry(row, new)));
            let pivot = entry(new, new) - factor.solve(&x, &mut solved);
            factor.append(&solved, pivot);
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
            factor.solve(&x, &mut solved);
            let is_right = |(x, row): (&f64, &Option<u32>)| (x - f64::from(row.is_some())).abs() < 1e-12;
            assert!(solved.iter().zip(&rows).all(is_right), "{isa:?} {new}");
            assert!(solved[rows.len()..factor.padded()].iter().all(|&x| x == 0.0));
        }
    }
}
