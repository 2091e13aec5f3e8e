//! Passes that set a user's dense matrix against its transpose, a tile at a time. The matrix needs no alignment and no
//! padding, as the last tile of a line overlaps the one before. So each side has to be at least a chunk long.

use super::{MAX_LANES, On, Tile, Vector};
use stageqp_core::for_lane;

/// Where each tile of a line begins.
#[inline(always)]
fn starts<V: Vector>(len: usize) -> impl Iterator<Item = usize> {
    (0..len.div_ceil(V::W)).map(move |tile| (tile * V::W).min(len - V::W))
}

/// The tile from `first` on, of lines that start `stride` apart.
#[inline(always)]
fn load_tile<V: Vector>(values: &[f64], first: usize, stride: usize) -> Tile<V> {
    assert!(stride <= values.len() && first <= values.len() && first + (V::W - 1) * stride + V::W <= values.len());
    let mut tile = [V::zero(); MAX_LANES];
    // SAFETY: the assertion covers the last line, and any doubles are a vector.
    for_lane!(c in V, { tile[c] = unsafe { values.as_ptr().add(first + c * stride).cast::<V>().read_unaligned() } });
    tile
}

/// Copies lines of this length to the columns of `out`. Returns whether any value is new; all are finite.
#[inline(always)]
pub fn transpose_into<V: Vector>(_: On<V>, values: &[f64], len: usize, lines: usize, out: &mut [f64]) -> bool {
    let mut change = V::zero();
    for top in starts::<V>(lines) {
        for left in starts::<V>(len) {
            let tile = V::transpose(load_tile(values, top * len + left, len));
            let first = left * lines + top;
            let before = load_tile::<V>(out, first, lines);
            for_lane!(c in V, {
                change = change.max((tile[c] - before[c]).abs());
                // SAFETY: `load_tile` has just checked these places.
                unsafe { out.as_mut_ptr().add(first + c * lines).cast::<V>().write_unaligned(tile[c]) };
            });
        }
    }
    change.any()
}

/// How a square matrix compares with its transpose.
#[derive(Clone, Copy, PartialEq)]
pub enum Symmetry {
    Diagonal,
    Exact,
    /// Each entry lies within the given share of its mirror image.
    Near,
    /// No nearer, or not finite.
    Unknown,
}

#[inline(always)]
pub fn symmetry<V: Vector>(_: On<V>, values: &[f64], len: usize, share: f64) -> Symmetry {
    let [mut differences, mut excess, mut off_diagonal] = [V::zero(); 3];
    for top in starts::<V>(len) {
        for left in starts::<V>(len).take(top.div_ceil(V::W) + 1) {
            let own = load_tile::<V>(values, top * len + left, len);
            let mirrored = V::transpose(load_tile(values, left * len + top, len));
            let columns = V::lane_numbers() + V::splat(left as f64 - top as f64);
            let mut sum = V::zero();
            for_lane!(c in V, {
                let (size, difference) = (own[c].abs(), (own[c] - mirrored[c]).abs());
                sum = sum + difference;
                excess = excess.max(size.neg_mul_add(V::splat(share), difference));
                off_diagonal = off_diagonal.max(columns.if_less(V::splat(c as f64), size, V::zero()));
            });
            differences = differences + sum;
        }
    }
    match differences.sum() {
        0.0 if off_diagonal.any() => Symmetry::Exact,
        0.0 => Symmetry::Diagonal,
        sum if sum.is_finite() && excess.largest() <= 0.0 => Symmetry::Near,
        _ => Symmetry::Unknown,
    }
}
