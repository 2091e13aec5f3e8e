//! Products with a matrix that is held as dense tiles plus loose entries.
//!
//! Vector `r` of a tile is row `r` of the matrix, across one chunk of columns.

use super::MAX_LANES;
use super::{Isa, On, Vector, dispatch};
use stageqp_core::for_lane;
use stageqp_core::kernels::prefetch;

/// Where a tile (counted in chunks) or a loose entry (counted in doubles) stands.
#[derive(Clone, Copy, Debug)]
pub struct Place {
    /// Counted from the start of the rows at hand.
    pub row: u32,
    /// Where `x` is read.
    pub column: u32,
    /// Where the transposed product is written.
    pub target: u32,
}

#[derive(Clone, Copy, Debug)]
pub struct TilePlace {
    pub place: Place,
    /// Which stored tile holds its values; equal tiles share one.
    pub values: u32,
}

/// Some rows of a matrix; tiles and entries are each sorted by row.
#[derive(Clone, Copy)]
pub struct Rows<'a> {
    pub tiles: &'a [TilePlace],
    /// Every stored tile of the matrix.
    pub tile_values: &'a [f64],
    pub entries: &'a [Place],
    pub entry_values: &'a [f64],
}

impl<'a> Rows<'a> {
    #[inline(always)]
    pub fn tile<V: Vector>(&self, tile: &TilePlace) -> &'a [V] {
        &V::view(self.tile_values)[tile.values as usize * V::W..][..V::W]
    }
}

/// `mx = M·x`
pub fn times(isa: Isa, rows: Rows, x: &[f64], mx: &mut [f64]) {
    dispatch!(isa, multiply::<true, false, false>(rows, x, mx, x, &mut []))
}

/// `mty += M'·y`
pub fn add_transposed(isa: Isa, rows: Rows, y: &[f64], mty: &mut [f64]) {
    dispatch!(isa, multiply::<false, true, false>(rows, y, &mut [], y, mty))
}

/// `mx = M·x` and `mty += M'·y`, in one pass over the matrix.
pub fn both(isa: Isa, rows: Rows, x: &[f64], mx: &mut [f64], y: &[f64], mty: &mut [f64]) {
    dispatch!(isa, multiply::<true, true, false>(rows, x, mx, y, mty))
}

/// As `both`, with the largest magnitude of its terms in place of each sum.
pub fn largest_terms(isa: Isa, rows: Rows, x: &[f64], mx: &mut [f64], y: &[f64], mty: &mut [f64]) {
    dispatch!(isa, multiply::<true, true, true>(rows, x, mx, y, mty))
}

#[inline(always)]
pub(super) fn accumulate<V: Vector, const MAX: bool>(entry: V, factor: V, total: V) -> V {
    if MAX { total.max((entry * factor).abs()) } else { entry.mul_add(factor, total) }
}

#[inline(always)]
fn accumulate_entry<const MAX: bool>(entry: f64, factor: f64, total: &mut f64) {
    let term = if MAX { (entry * factor).abs() } else { entry * factor };
    *total = if !MAX {
        *total + term
    } else if term > *total {
        term
    } else {
        *total
    };
}

#[inline(always)]
fn multiply<V: Vector, const PLAIN: bool, const TRANSPOSED: bool, const MAX: bool>(
    _: On<V>,
    rows: Rows,
    x: &[f64],
    mx: &mut [f64],
    y: &[f64],
    mty: &mut [f64],
) {
    mx.fill(0.0);

    for band in rows.tiles.chunk_by(|a, b| a.place.row == b.place.row) {
        let row = band[0].place.row as usize;
        let (mut sums, mut factors) = ([V::zero(); MAX_LANES], [V::zero(); MAX_LANES]);
        if TRANSPOSED {
            let y = &y[row * V::W..][..V::W];
            for_lane!(r in V, { factors[r] = V::splat(y[r]) });
        }
        for tile in band {
            let (place, tile) = (tile.place, rows.tile::<V>(tile));
            for_lane!(r in V, { prefetch(tile.as_ptr().wrapping_add(512 / V::W + r)) });
            if PLAIN {
                let x = V::view(x)[place.column as usize];
                for_lane!(r in V, { sums[r] = accumulate::<V, MAX>(tile[r], x, sums[r]) });
            }
            if TRANSPOSED {
                let target = &mut V::view_mut(mty)[place.target as usize];
                let mut totals = [V::zero(); 2];
                for_lane!(r in V, { totals[r % 2] = accumulate::<V, MAX>(tile[r], factors[r], totals[r % 2]) });
                *target = if MAX { target.max(totals[0].max(totals[1])) } else { *target + (totals[0] + totals[1]) };
            }
        }
        if PLAIN {
            V::view_mut(mx)[row] = V::fold_each::<MAX>(sums);
        }
    }
    for (place, &value) in rows.entries.iter().zip(rows.entry_values) {
        if PLAIN {
            accumulate_entry::<MAX>(value, x[place.column as usize], &mut mx[place.row as usize]);
        }
        if TRANSPOSED {
            accumulate_entry::<MAX>(value, y[place.row as usize], &mut mty[place.target as usize]);
        }
    }
}
