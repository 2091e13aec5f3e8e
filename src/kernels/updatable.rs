//! A dense factor `S = L·D·L'` to which a row and column can be added, or from which one can be taken, in `O(n²)`
//! (Gill, Golub, Murray and Saunders 1974, method C1).
//!
//! A row that is taken out leaves a hole, which every operation treats as absent, so that no entry has to move.

use super::lanes::MAX_LANES;
use super::panel::{self, Entries, Extent, Panel};
use super::{Buffer, Isa, On, Vector, dispatch};

/// `factor` does this many columns at a time; every chunk is a multiple of it.
pub const BLOCK: usize = 4;

pub struct Updatable {
    isa: Isa,
    /// `I − L` by columns. It is zero on and above the diagonal, in holes, and past `len` in the last chunk.
    lower: Buffer,
    stride: usize,
    /// `1/D`, which is zero in holes and past `len`.
    inverse_pivots: Buffer,
    len: usize,
    scratch: Buffer,
}

impl Updatable {
    pub fn new(isa: Isa, capacity: usize) -> Self {
        // An odd number of cache lines spreads a row over the cache's sets.
        let stride = (capacity.div_ceil(MAX_LANES) | 1) * MAX_LANES;
        let [lower, inverse_pivots, scratch] = [stride, 1, BLOCK].map(|columns| Buffer::zeros(columns * stride));
        Self { isa, lower, stride, inverse_pivots, len: 0, scratch }
    }

    /// A vector to solve with.
    pub fn vector(&self) -> Buffer {
        Buffer::zeros(self.stride + MAX_LANES)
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

    /// Zeroes a vector from `len` to the end of its chunk.
    #[inline(always)]
    pub fn clear_padding(&self, x: &mut [f64]) {
        x[self.len..][..MAX_LANES].fill(0.0);
    }

    /// Starts anew with `len` rows, whose columns are then set with `column` and factored in order.
    pub fn restart(&mut self, len: usize) {
        self.inverse_pivots[..self.len].fill(0.0);
        self.len = len;
        let padded = self.padded();
        (len..padded).for_each(|j| self.lower[j * self.stride..][..padded].fill(0.0));
    }

    /// The entries of column `j` of `S` from the diagonal on, to be filled in before it is factored.
    pub fn column(&mut self, j: usize) -> &mut [f64] {
        let (padded, column) = (self.padded(), &mut self.lower[j * self.stride..]);
        column[j - j % self.isa.width()..j].fill(0.0);
        column[self.len..padded].fill(0.0);
        &mut column[j..self.len]
    }

    /// Factors the next `BLOCK` columns. One whose pivot has kept less than `least_share` of its diagonal entry
    /// depends on those before it, and becomes a hole.
    pub fn factor(&mut self, first: usize, least_share: f64) {
        dispatch!(self.isa, factor_block(self, first, least_share))
    }

    pub fn is_hole(&self, row: usize) -> bool {
        self.inverse_pivots[row] == 0.0
    }

    /// Replaces `x` by `D⁻¹L⁻¹x`, and returns `x'S⁻¹x`.
    pub fn forward(&self, x: &mut [f64]) -> f64 {
        self.clear_padding(x);
        dispatch!(self.isa, forward(self, x))
    }

    /// Replaces the result of `forward` by `S⁻¹x`.
    pub fn backward(&self, x: &mut [f64]) {
        dispatch!(self.isa, backward(self, x))
    }

    /// Adds a row. `row` is `forward` of its entries of `S`, and `pivot` its diagonal entry less what that returned.
    pub fn append(&mut self, row: &[f64], pivot: f64) {
        let (new, width) = (self.len, self.isa.width());
        if new % width == 0 {
            self.lower
                .chunks_exact_mut(self.stride)
                .take(new + width)
                .for_each(|column| column[new..][..width].fill(0.0));
        }
        self.lower.chunks_exact_mut(self.stride).zip(&row[..new]).for_each(|(column, entry)| column[new] = -entry);
        self.inverse_pivots[new] = 1.0 / pivot;
        self.len += 1;
    }

    /// Turns a row into a hole. Holes at the end do not count towards `len`.
    pub fn remove(&mut self, row: usize) {
        dispatch!(self.isa, absorb(self, row));
        self.clear_row(row);
        while self.len > 0 && self.is_hole(self.len - 1) {
            self.len -= 1;
        }
    }

    fn clear_row(&mut self, row: usize) {
        self.lower.chunks_exact_mut(self.stride).take(row).for_each(|column| column[row] = 0.0);
        self.inverse_pivots[row] = 0.0;
    }

    /// Closes the holes; the other rows keep their order.
    pub fn compact(&mut self, kept: &[u32]) {
        let (stride, width, before) = (self.stride, self.isa.width(), self.len);
        let padded = kept.len().next_multiple_of(width);
        for (j, &from) in kept.iter().enumerate() {
            let (source, target) = (from as usize * stride, j * stride);
            (j + 1..kept.len()).for_each(|i| self.lower[target + i] = self.lower[source + kept[i] as usize]);
            self.lower[target..][j - j % width..=j].fill(0.0);
            self.lower[target..][kept.len()..padded].fill(0.0);
            self.inverse_pivots[j] = self.inverse_pivots[from as usize];
        }
        (kept.len()..padded).for_each(|j| self.lower[j * stride..][..padded].fill(0.0));
        self.inverse_pivots[kept.len()..before].fill(0.0);
        self.len = kept.len();
    }
}

#[inline(always)]
fn factor_block<V: Vector>(_: On<V>, own: &mut Updatable, first: usize, least_share: f64) {
    let (stride, top, end) = (own.stride / V::W, first / V::W, own.len.div_ceil(V::W));
    let count = BLOCK.min(own.len - first);
    let mut diagonal = [0.0; BLOCK];
    for c in 0..count {
        diagonal[c] = own.lower[(first + c) * (own.stride + 1)];
    }
    // Row `first + c` of `L·D`, with the sign that turns `I − L` into a subtraction.
    for (j, (weights, &inverse)) in
        own.scratch.as_chunks_mut::<BLOCK>().0[..first].iter_mut().zip(&*own.inverse_pivots).enumerate()
    {
        let (row, pivot) =
            (&own.lower[j * own.stride + first..][..BLOCK], if inverse == 0.0 { 0.0 } else { -1.0 / inverse });
        for c in 0..BLOCK {
            weights[c] = pivot * row[c];
        }
    }
    let (done, rest) = V::view_mut(&mut own.lower).split_at_mut(first * stride);
    let (size, weights) = (Extent { chunks: end - top, depth: first, columns: count }, &own.scratch[..]);
    if first > 0 {
        let weights = Entries { values: weights, down: BLOCK, across: 1 };
        panel::multiply::<V, true>(&mut rest[top..], stride, Panel { chunks: &done[top..], stride }, weights, size);
    }
    for c in 0..count {
        let (j, (column, later)) =
            (first + c, V::view_mut(&mut own.lower)[(first + c) * stride..].split_at_mut(stride));
        let (column, lane) = (&mut column[top..end], j % V::W);
        let pivot = column[0].lanes()[lane];
        let inverse = if pivot > least_share * diagonal[c] { 1.0 / pivot } else { 0.0 };
        column[0] = column[0].after(lane);
        let entries = column[0];
        for chunk in column.iter_mut() {
            *chunk = *chunk * V::splat(-inverse);
        }
        for offset in 1..count - c {
            let weight = entries.broadcast(lane + offset);
            for (target, &chunk) in later[(offset - 1) * stride + top..].iter_mut().zip(&*column) {
                *target = chunk.mul_add(weight, *target);
            }
        }
        own.inverse_pivots[j] = inverse;
        if inverse == 0.0 {
            own.clear_row(j);
        }
    }
}

/// The chunks of `I − L` that a solve reads, with their bounds checked once.
#[derive(Clone, Copy)]
struct Lower<'a, V> {
    chunks: &'a [V],
    stride: usize,
}

impl<'a, V: Vector> Lower<'a, V> {
    #[inline(always)]
    fn new(own: &'a Updatable, end: usize) -> Self {
        let stride = own.stride / V::W;
        assert!(end <= stride);
        Self { chunks: &V::view(&own.lower)[..end * V::W * stride], stride }
    }

    /// A chunk of the column `top·W + lane`.
    ///
    /// # Safety
    /// `top` and `chunk` are under the `end` that `new` was given, and `lane` is under `W`.
    #[inline(always)]
    unsafe fn at(self, top: usize, lane: usize, chunk: usize) -> V {
        // SAFETY: by the caller's promise the index is within what `new` has cut out.
        unsafe { *self.chunks.get_unchecked((top * V::W + lane) * self.stride + chunk) }
    }
}

#[inline(always)]
fn forward<V: Vector>(_: On<V>, own: &Updatable, x: &mut [f64]) -> f64 {
    let end = own.len.div_ceil(V::W);
    let (x, inverse_pivots) = (&mut V::view_mut(x)[..end], &V::view(&own.inverse_pivots)[..end]);
    let (lower, mut squares) = (Lower::<V>::new(own, end), V::zero());
    for top in 0..end {
        let (mut solved, mut weights) = (x[top], [V::zero(); MAX_LANES]);
        for_lane!(c in V, {
            weights[c] = solved.broadcast(c);
            if c + 1 < V::W {
                // SAFETY: `top` is under `end`.
                solved = unsafe { lower.at(top, c, top) }.mul_add(weights[c], solved);
            }
        });
        x[top] = solved * inverse_pivots[top];
        squares = x[top].mul_add(solved, squares);
        for chunk in top + 1..end {
            let mut sum = x[chunk];
            // SAFETY: `top` and `chunk` are under `end`.
            for_lane!(c in V, { sum = unsafe { lower.at(top, c, chunk) }.mul_add(weights[c], sum) });
            x[chunk] = sum;
        }
    }
    squares.sum()
}

#[inline(always)]
fn backward<V: Vector>(_: On<V>, own: &Updatable, x: &mut [f64]) {
    let end = own.len.div_ceil(V::W);
    let (lower, x) = (Lower::<V>::new(own, end), &mut V::view_mut(x)[..end]);
    for top in (0..end).rev() {
        let (mut sums, mut triangle) = ([V::zero(); MAX_LANES], [V::zero(); MAX_LANES]);
        // SAFETY: `top` is under `end`.
        for_lane!(c in V, { triangle[c] = unsafe { lower.at(top, c, top) } });
        // The chunk that was solved last comes last, so that the others need not wait for it.
        for (later, &solved) in x[top + 1..].iter().enumerate().rev() {
            // SAFETY: `x` has `end` chunks.
            for_lane!(c in V, { sums[c] = unsafe { lower.at(top, c, top + 1 + later) }.mul_add(solved, sums[c]) });
        }
        let (rows, mut solved) = (V::transpose(triangle), x[top] + V::fold_each::<false>(sums));
        for_lane!(c in V, {
            if c + 1 < V::W {
                solved = rows[V::W - 1 - c].mul_add(solved.broadcast(V::W - 1 - c), solved);
            }
        });
        x[top] = solved;
    }
}

/// Adds the outer product of column `row` to the factor of the rows after it, and clears that column.
#[inline(always)]
fn absorb<V: Vector>(_: On<V>, own: &mut Updatable, row: usize) {
    let (stride, end) = (own.stride / V::W, own.len.div_ceil(V::W));
    let (term, later) = V::view_mut(&mut own.lower)[row * stride..].split_at_mut(stride);
    let (term, mut inverse_weight) = (&mut term[..end], own.inverse_pivots[row]);
    let later = own.inverse_pivots[row + 1..own.len].iter_mut().zip(later.chunks_exact_mut(stride));
    for (j, (inverse, column)) in (row + 1..).zip(later) {
        let (top, entry) = (j / V::W, V::entries(term)[j]);
        if entry == 0.0 {
            continue;
        }
        let grown = inverse_weight + entry * entry * *inverse;
        let share = *inverse / grown;
        (*inverse, inverse_weight) = (share * inverse_weight, grown);
        let (column, entry, gain) = (&mut column[..end], V::splat(entry), V::splat(share * entry));
        term[top] = term[top].after(j % V::W);
        for chunk in top..end {
            term[chunk] = column[chunk].mul_add(entry, term[chunk]);
            column[chunk] = term[chunk].neg_mul_add(gain, column[chunk]);
        }
    }
    term[row / V::W..].fill(V::zero());
}

#[test]
fn solves_stay_right_through_additions_removals_and_compaction() {
    let entry = |i: u32, j: u32| f64::from(i == j) + 1.0 / f64::from(1 + i.abs_diff(j));
    for isa in Isa::available() {
        let (mut factor, mut rows) = (Updatable::new(isa, 64), (0..19).map(Some).collect::<Vec<_>>());
        // A repeated row depends on its twin.
        rows[9] = Some(4);
        factor.restart(rows.len());
        for first in (0..rows.len()).step_by(BLOCK) {
            for j in first..rows.len().min(first + BLOCK) {
                factor
                    .column(j)
                    .iter_mut()
                    .zip(&rows[j..])
                    .for_each(|(out, i)| *out = entry(i.unwrap(), rows[j].unwrap()));
            }
            factor.factor(first, 1e-12);
        }
        assert!((0..rows.len()).all(|j| factor.is_hole(j) == (j == 9)));
        rows[9] = None;
        for new in 19..90 {
            let mut x = factor.vector();
            x.iter_mut().zip(&rows).for_each(|(x, row)| *x = row.map_or(7.0, |row| entry(row, new)));
            let pivot = entry(new, new) - factor.forward(&mut x);
            factor.append(&x, pivot);
            rows.push(Some(new));
            let leaving = 7 * new as usize % rows.len();
            if rows[leaving].take().is_some() {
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
            factor.forward(&mut x);
            factor.backward(&mut x);
            assert!(x.iter().zip(&rows).all(|(x, row)| (x - f64::from(row.is_some())).abs() < 1e-12), "{isa:?} {new}");
        }
    }
}
