//! Products of small dense matrices. A *panel* is a matrix stored by columns, each a whole number of chunks.

use super::Vector;

/// A panel whose columns start `stride` chunks apart.
#[derive(Clone, Copy)]
pub struct Panel<'a, V> {
    pub chunks: &'a [V],
    pub stride: usize,
}

/// A matrix that is read one entry at a time: entry `(i, j)` is `values[i·down + j·across]`.
#[derive(Clone, Copy)]
pub struct Entries<'a> {
    pub values: &'a [f64],
    pub down: usize,
    pub across: usize,
}

/// `out[c] = start(c, out[c]) + (a·x)[c]`
#[inline(always)]
pub fn add_product<V: Vector>(out: &mut [V], a: Panel<V>, x: &[f64], start: impl Fn(usize, V) -> V + Copy) {
    assert!(x.len() * a.stride + out.len() <= a.chunks.len() + a.stride);
    let mut first = 0;
    // SAFETY: the assertion covers every chunk of `a` that a block of rows within `out` reads.
    unsafe {
        while out.len() - first > 4 {
            column_block::<V, 4>(out, first, a, x, start);
            first += 4;
        }
        match out.len() - first {
            1 => column_block::<V, 1>(out, first, a, x, start),
            2 => column_block::<V, 2>(out, first, a, x, start),
            3 => column_block::<V, 3>(out, first, a, x, start),
            4 => column_block::<V, 4>(out, first, a, x, start),
            _ => {}
        }
    }
}

/// Even and odd columns have sums of their own, which halves the chain of dependent operations.
///
/// # Safety
/// `out`, and each of the first `x.len()` columns of `a`, has `first + C` chunks.
#[inline(always)]
unsafe fn column_block<V: Vector, const C: usize>(
    out: &mut [V],
    first: usize,
    a: Panel<V>,
    x: &[f64],
    start: impl Fn(usize, V) -> V,
) {
    // SAFETY: by the caller's promise.
    unsafe {
        let (out, mut column) = (out.as_mut_ptr().add(first), a.chunks.as_ptr().wrapping_add(first));
        let (mut even, mut odd) = ([V::zero(); C], [V::zero(); C]);
        for c in 0..C {
            odd[c] = start(first + c, *out.add(c));
        }
        let (pairs, last) = x.as_chunks::<2>();
        for &[one, other] in pairs {
            for c in 0..C {
                even[c] = (*column.add(c)).mul_add(V::splat(one), even[c]);
                odd[c] = (*column.add(a.stride + c)).mul_add(V::splat(other), odd[c]);
            }
            column = column.wrapping_add(2 * a.stride);
        }
        if let [last] = *last {
            for c in 0..C {
                even[c] = (*column.add(c)).mul_add(V::splat(last), even[c]);
            }
        }
        for c in 0..C {
            *out.add(c) = even[c] + odd[c];
        }
    }
}

/// The sizes of a product: `a` has `chunks` chunks in each of `depth` columns, and `b` has `columns` columns.
#[derive(Clone, Copy)]
pub struct Extent {
    pub chunks: usize,
    pub depth: usize,
    pub columns: usize,
}

/// `out += a·b`, or without `ADD` `out = a·b`. The columns of `out` start `stride` chunks apart.
#[inline(always)]
pub fn multiply<V: Vector, const ADD: bool>(out: &mut [V], stride: usize, a: Panel<V>, b: Entries, size: Extent) {
    let Extent { chunks, depth, columns } = size;
    assert!(columns * stride + chunks <= out.len() + stride && depth * a.stride + chunks <= a.chunks.len() + a.stride);
    assert!(depth == 0 || columns == 0 || (depth - 1) * b.down + (columns - 1) * b.across < b.values.len());
    let mut first = 0;
    while first < chunks {
        let (out, a) = (out.as_mut_ptr().wrapping_add(first), (a.chunks.as_ptr().wrapping_add(first), a.stride));
        // SAFETY: the assertions cover every tile within the extent.
        first += unsafe {
            match chunks - first {
                1 => tile_row::<V, ADD, 1, 8>((out, stride), a, b, size),
                2 | 4 => tile_row::<V, ADD, 2, 4>((out, stride), a, b, size),
                _ => tile_row::<V, ADD, 3, 4>((out, stride), a, b, size),
            }
        };
    }
}

/// Returns the chunks that it has done.
///
/// # Safety
/// `out` and `a` have `C` chunks in each column of the extent, and `b` has all its entries.
#[inline(always)]
unsafe fn tile_row<V: Vector, const ADD: bool, const C: usize, const WIDEST: usize>(
    out: (*mut V, usize),
    a: (*const V, usize),
    b: Entries,
    size: Extent,
) -> usize {
    let mut column = 0;
    while column < size.columns {
        // SAFETY: each tile ends within the extent.
        column += unsafe {
            match size.columns - column {
                left if left >= WIDEST => tile::<V, ADD, C, WIDEST>(out, a, b, size.depth, column),
                4.. => tile::<V, ADD, C, 4>(out, a, b, size.depth, column),
                2.. => tile::<V, ADD, C, 2>(out, a, b, size.depth, column),
                _ => tile::<V, ADD, C, 1>(out, a, b, size.depth, column),
            }
        };
    }
    C
}

/// Returns the columns that it has done.
///
/// # Safety
/// As for `tile_row`, with `R` columns from `first` on.
#[inline(always)]
unsafe fn tile<V: Vector, const ADD: bool, const C: usize, const R: usize>(
    (out, out_stride): (*mut V, usize),
    (a, a_stride): (*const V, usize),
    b: Entries,
    depth: usize,
    first: usize,
) -> usize {
    let mut sums = [[V::zero(); C]; R];
    // SAFETY: by the caller's promise.
    unsafe {
        for k in 0..depth {
            let factors = b.values.as_ptr().add(k * b.down + first * b.across);
            for r in 0..R {
                let factor = V::splat(*factors.add(r * b.across));
                for c in 0..C {
                    sums[r][c] = (*a.add(k * a_stride + c)).mul_add(factor, sums[r][c]);
                }
            }
        }
        for r in 0..R {
            for c in 0..C {
                let place = out.add((first + r) * out_stride + c);
                *place = if ADD { *place + sums[r][c] } else { sums[r][c] };
            }
        }
    }
    R
}
