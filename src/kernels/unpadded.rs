//! Passes over the user's arrays, which have no alignment and no padding. The last chunk or tile of a line overlaps the one
//! before, so each side has to be at least a chunk long: `within!` sees to that.

use super::{MAX_LANES, On, Tile, Vector};
use stageqp_core::for_lane;
use stageqp_core::kernels::{chunks_for, stay_rolled, triangle};

/// A sum keeps this many partial results, or each step would wait for the one before.
const CHAINS: usize = 4;

/// Where each chunk of a line begins.
#[inline(always)]
pub fn starts<V: Vector>(len: usize) -> impl Iterator<Item = usize> {
    let last = len - V::W;
    (0..chunks_for(len, V::W)).map(move |chunk| {
        stay_rolled();
        (chunk * V::W).min(last)
    })
}

#[inline(always)]
pub fn chunk_at<V: Vector>(values: &[f64], at: usize) -> V {
    assert!(values.len() >= V::W && at <= values.len() - V::W);
    // SAFETY: the chunk lies within the values, and any doubles are a vector.
    unsafe { values.as_ptr().add(at).cast::<V>().read_unaligned() }
}

#[inline(always)]
pub fn set_chunk<V: Vector>(values: &mut [f64], at: usize, chunk: V) {
    assert!(values.len() >= V::W && at <= values.len() - V::W);
    // SAFETY: the chunk lies within the values.
    unsafe { values.as_mut_ptr().add(at).cast::<V>().write_unaligned(chunk) }
}

#[inline(always)]
pub fn are_finite<V: Vector>(_: On<V>, values: &[f64]) -> bool {
    let mut poison = [V::zero(); CHAINS];
    let groups = values.chunks_exact(CHAINS * V::W);
    let rest = groups.remainder().len().max(V::W);
    for group in groups {
        stay_rolled();
        for k in 0..CHAINS {
            poison[k] = chunk_at::<V>(group, k * V::W).mul_add(V::zero(), poison[k]);
        }
    }
    for at in starts::<V>(rest) {
        poison[0] = poison[0] + chunk_at::<V>(&values[values.len() - rest..], at) * V::zero();
    }
    ((poison[0] + poison[1]) + (poison[2] + poison[3])).less_bits(V::of(1.0)) == V::ALL_BITS
}

/// Returns whether any value is new; all are finite.
#[inline(always)]
pub fn replace<V: Vector>(_: On<V>, values: &[f64], out: &mut [f64]) -> bool {
    let out = &mut out[..values.len()];
    for at in starts::<V>(values.len()) {
        if (chunk_at::<V>(values, at) - chunk_at(out, at)).abs().any() {
            out.copy_from_slice(values);
            return true;
        }
    }
    false
}

/// Copies from each line of a square matrix the entries up to the diagonal, one after the other. Returns whether any
/// value is new; all are finite.
#[inline(always)]
pub fn pack_triangle<V: Vector>(_: On<V>, values: &[f64], len: usize, out: &mut [f64]) -> bool {
    assert_shape::<V>(values, len, len);
    let line_of = |line: usize| &values[line * len..][..=line];
    if (0..len).all(|line| line_of(line) == &out[triangle(line)..triangle(line + 1)]) {
        return false;
    }
    // What a short line writes past its end, the next ones write over.
    for_lane!(line in V, { set_chunk(out, triangle(line), chunk_at::<V>(values, line * len)) });
    let mut rest = &mut out[triangle(V::W)..];
    for line in V::W..len {
        let own;
        (own, rest) = rest.split_at_mut(line + 1);
        for at in starts::<V>(line + 1) {
            set_chunk(own, at, chunk_at::<V>(line_of(line), at));
        }
    }
    true
}

/// Holds what the passes rely on: so many `lines` of this length, and a whole chunk of both.
#[inline(always)]
fn assert_shape<V: Vector>(values: &[f64], len: usize, lines: usize) {
    assert!(len >= V::W && lines >= V::W && len.checked_mul(lines) == Some(values.len()));
}

/// The tile from `first` on, of lines that start `stride` apart.
///
/// # Safety
/// It has to lie within the values.
#[inline(always)]
unsafe fn load_tile<V: Vector>(values: &[f64], first: usize, stride: usize) -> Tile<V> {
    debug_assert!(first + (V::W - 1) * stride + V::W <= values.len());
    let mut tile = [V::zero(); MAX_LANES];
    // SAFETY: the caller keeps it in bounds, and any doubles are a vector.
    for_lane!(c in V, { tile[c] = unsafe { values.as_ptr().add(first + c * stride).cast::<V>().read_unaligned() } });
    tile
}

/// Copies lines of this length to the columns of `out`. Returns whether any value is new; all are finite.
#[inline(always)]
pub fn transpose_into<V: Vector>(_: On<V>, values: &[f64], len: usize, lines: usize, out: &mut [f64]) -> bool {
    assert_shape::<V>(values, len, lines);
    assert_shape::<V>(out, lines, len);
    let mut is_new = false;
    for left in starts::<V>(len) {
        for top in starts::<V>(lines) {
            // SAFETY: a tile begins at least a chunk before the end of each side, in both shapes.
            let tile = V::transpose(unsafe { load_tile(values, top * len + left, len) });
            let first = left * lines + top;
            if !is_new {
                // SAFETY: as above.
                let before = unsafe { load_tile::<V>(out, first, lines) };
                for_lane!(c in V, { is_new |= (tile[c] - before[c]).abs().any() });
            }
            // SAFETY: as above.
            for_lane!(c in V, { unsafe { out.as_mut_ptr().add(first + c * lines).cast::<V>().write_unaligned(tile[c]) } });
        }
    }
    is_new
}

/// Fills a band with a chunk of each of the `cols` columns, from the row `first` on. All past the matrix is zero.
#[inline(always)]
pub fn load_columns<V: Vector>(values: &[f64], [rows, cols]: [usize; 2], first: usize, band: &mut [V]) {
    assert!(first < rows && rows.checked_mul(cols) == Some(values.len()));
    let height = (rows - first).min(V::W);
    let mut entries = values[first..].as_ptr();
    for (index, tile) in band.chunks_exact_mut(V::W).enumerate() {
        for_lane!(c in V, {
            tile[c] = V::zero();
            if index * V::W + c < cols {
                // SAFETY: the column is one of the matrix, and the rows end with its own.
                tile[c] = V::load_first(unsafe { std::slice::from_raw_parts(entries, height) });
                entries = entries.wrapping_add(rows);
            }
        });
    }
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
    assert_shape::<V>(values, len, len);
    for (index, top) in starts::<V>(len).enumerate() {
        for left in starts::<V>(len).take(index + 1) {
            // SAFETY: a tile begins at least a chunk before the end of each side.
            let (own, mirrored) =
                unsafe { (load_tile::<V>(values, top * len + left, len), load_tile(values, left * len + top, len)) };
            let mirrored = V::transpose(mirrored);
            let columns = V::lane_numbers() + V::splat((left as isize - top as isize) as f64);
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
