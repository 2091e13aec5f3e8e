//! Products of small dense matrices. A *panel* is a matrix stored by columns, each a whole number of chunks.

use super::Lanes;

/// A panel whose columns start `stride` chunks apart.
#[derive(Clone, Copy)]
pub struct Panel<'a, V> {
    pub chunks: &'a [V],
    pub stride: usize,
}

impl<V> Panel<'_, V> {
    #[inline(always)]
    pub fn skip_columns(self, count: usize) -> Self {
        Self { chunks: &self.chunks[count * self.stride..], ..self }
    }
}

/// Runs of chunks that follow each other, one for each stage. Their bounds are checked once, and not at every stage.
#[derive(Clone, Copy)]
pub struct Runs<'a, V> {
    chunks: &'a [V],
    len: usize,
    /// From one to the next.
    step: usize,
    count: usize,
}

impl<'a, V: Lanes> Runs<'a, V> {
    #[inline(always)]
    pub fn new(values: &'a [V::Real], len: usize, count: usize) -> Self {
        Self { chunks: &V::view(values)[..len.saturating_mul(count)], len, step: len, count }
    }

    /// If there are no `values`, every run is the one of `zeros`.
    #[inline(always)]
    pub fn or_zeros(values: &'a [V::Real], zeros: &'a [V::Real], len: usize, count: usize) -> Self {
        if values.is_empty() {
            Self { step: 0, count, ..Self::new(zeros, len, 1) }
        } else {
            Self::new(values, len, count)
        }
    }

    #[inline(always)]
    pub fn at(self, index: usize) -> &'a [V] {
        assert!(index < self.count);
        // SAFETY: `new` has checked that there are `count` runs, or one if they do not step.
        unsafe { core::slice::from_raw_parts(self.chunks.as_ptr().add(index * self.step), self.len) }
    }
}

/// A matrix that is read one entry at a time: entry `(i, j)` is `values[i·down + j·across]`.
#[derive(Clone, Copy)]
pub struct Entries<'a, R> {
    pub values: &'a [R],
    pub down: usize,
    pub across: usize,
}

/// A panel and the vector that it multiplies.
pub type Term<'a, V> = (Panel<'a, V>, &'a [<V as Lanes>::Real]);

/// `out[c] = start(c, out[c]) + (a·x)[c]`
#[inline(always)]
pub fn add_product<V: Lanes>(out: &mut [V], a: Panel<V>, x: &[V::Real], start: impl Fn(usize, V) -> V + Copy) {
    add_products(out, (a, &[]), (a, x), start);
}

/// The same for the sum of two products. The sums wait least if the vector that was computed last is in `second`.
#[inline(always)]
pub fn add_products<V: Lanes>(out: &mut [V], first: Term<V>, second: Term<V>, start: impl Fn(usize, V) -> V + Copy) {
    let covers = |(a, x): Term<V>| x.is_empty() || (x.len() - 1) * a.stride + out.len() <= a.chunks.len();
    assert!(covers(first) && covers(second));
    let mut top = 0;
    // SAFETY: the assertion covers every chunk of the panels that a block of rows within `out` reads.
    unsafe {
        while out.len() - top > 4 {
            top += row_block::<V, 3>(out, top, first, second, start);
        }
        match out.len() - top {
            1 => row_block::<V, 1>(out, top, first, second, start),
            2 => row_block::<V, 2>(out, top, first, second, start),
            3 => row_block::<V, 3>(out, top, first, second, start),
            4 => row_block::<V, 4>(out, top, first, second, start),
            _ => 0,
        };
    }
}

/// Even and odd columns have sums of their own, which halves the chain of dependent operations. Returns `C`.
///
/// # Safety
/// `out`, and each column that a term's vector has an entry for, has `top + C` chunks.
#[inline(always)]
unsafe fn row_block<V: Lanes, const C: usize>(
    out: &mut [V],
    top: usize,
    first: Term<V>,
    second: Term<V>,
    start: impl Fn(usize, V) -> V,
) -> usize {
    // Adding a negative zero changes nothing, so the compiler drops a sum that stays unused.
    let mut sums = [[V::of(-0.0); C]; 2];
    // SAFETY: by the caller's promise.
    unsafe {
        let out = out.as_mut_ptr().add(top);
        for c in 0..C {
            sums[0][c] = start(top + c, *out.add(c));
        }
        add_columns(&mut sums, top, first);
        add_columns(&mut sums, top, second);
        for c in 0..C {
            *out.add(c) = sums[0][c] + sums[1][c];
        }
    }
    C
}

/// # Safety
/// As for `row_block`.
#[inline(always)]
unsafe fn add_columns<V: Lanes, const C: usize>([even, odd]: &mut [[V; C]; 2], top: usize, (a, x): Term<V>) {
    let (mut column, (pairs, last)) = (a.chunks.as_ptr().wrapping_add(top), x.as_chunks::<2>());
    // SAFETY: by the caller's promise.
    unsafe {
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
pub fn multiply<V: Lanes, const ADD: bool>(
    out: &mut [V],
    stride: usize,
    a: Panel<V>,
    b: Entries<V::Real>,
    size: Extent,
) {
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
unsafe fn tile_row<V: Lanes, const ADD: bool, const C: usize, const WIDEST: usize>(
    out: (*mut V, usize),
    a: (*const V, usize),
    b: Entries<V::Real>,
    size: Extent,
) -> usize {
    let mut column = 0;
    while column < size.columns {
        // SAFETY: each tile ends within the extent.
        column += unsafe {
            match size.columns - column {
                left if left >= WIDEST => tile::<V, ADD, C, WIDEST>(out, a, b, size.depth, column),
                // With one chunk, each pass takes as long as its chain of sums, however few columns it has.
                7 if C == 1 => tile::<V, ADD, C, 7>(out, a, b, size.depth, column),
                6 if C == 1 => tile::<V, ADD, C, 6>(out, a, b, size.depth, column),
                5 if C == 1 => tile::<V, ADD, C, 5>(out, a, b, size.depth, column),
                3 if C == 1 => tile::<V, ADD, C, 3>(out, a, b, size.depth, column),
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
unsafe fn tile<V: Lanes, const ADD: bool, const C: usize, const R: usize>(
    (out, out_stride): (*mut V, usize),
    (a, a_stride): (*const V, usize),
    b: Entries<V::Real>,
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
