//! Adds weighted outer products of constraint rows, and children's updates, to a front.

use super::MAX_LANES;
use super::front::tile_index;
use super::{Buffer, Isa, On, Vector, dispatch};
use stageqp_core::for_lane;

/// The most rows in a band.
pub const BAND_ROWS: usize = 48;

/// Entries below this are dropped from a band: their products would be subnormal, which costs about a hundred
/// times a normal multiplication. Discretised dynamics are full of them.
pub(super) const NEGLIGIBLE: f64 = 1e-75;

/// Up to `BAND_ROWS` rows, each scaled by the root of its weight, spread over the panels of a front.
pub struct Band {
    width: usize,
    /// `BAND_ROWS` chunks for each panel; zero outside `used`.
    values: Buffer,
    /// The rows that each panel holds.
    used: Vec<(usize, usize)>,
}

impl Band {
    pub fn new(isa: Isa, panels: usize) -> Self {
        let values = Buffer::zeros(panels * BAND_ROWS * isa.width());
        Self { width: isa.width(), values, used: vec![(BAND_ROWS, 0); panels] }
    }

    #[inline(always)]
    fn touch(&mut self, panel: usize, first: usize, end: usize) {
        let used = &mut self.used[panel];
        *used = (used.0.min(first), used.1.max(end));
    }

    /// Sets rows `first..` of a panel from consecutive chunks, each times its root.
    #[inline(always)]
    pub fn set_rows<V: Vector>(&mut self, panel: usize, first: usize, chunks: &[V], roots: &[f64]) {
        self.touch(panel, first, first + chunks.len());
        let rows = &mut V::view_mut(&mut self.values)[panel * BAND_ROWS..][..BAND_ROWS][first..];
        for ((row, &chunk), &root) in rows.iter_mut().zip(chunks).zip(roots) {
            let scaled = chunk * V::splat(root);
            *row = scaled.abs().if_less(V::splat(NEGLIGIBLE), V::zero(), scaled);
        }
    }

    #[inline(always)]
    pub fn set_entry(&mut self, panel: usize, lane: usize, row: usize, value: f64) {
        self.touch(panel, row, row + 1);
        self.values[(panel * BAND_ROWS + row) * self.width + lane] = value;
    }

    /// Adds the rows' outer products to a front of `panels` chunks, and empties the band.
    pub fn flush(&mut self, isa: Isa, panels: usize, front: &mut [f64]) {
        dispatch!(isa, flush(self, panels, front))
    }
}

#[inline(always)]
fn flush<V: Vector>(_: On<V>, band: &mut Band, panels: usize, front: &mut [f64]) {
    let (values, front) = (V::view_mut(&mut band.values), V::view_mut(front));
    for column in 0..panels {
        let (first, end) = band.used[column];
        if first >= end {
            continue;
        }
        let mut row = column;
        while row < panels {
            let used = band.used[row];
            let (from, to) = (first.max(used.0), end.min(used.1));
            if from >= to {
                row += 1;
                continue;
            }
            let across = &values[column * BAND_ROWS..][from..to];
            let down = &values[row * BAND_ROWS + from..];
            let tiles = &mut front[tile_index(panels, row, column) * V::W..];
            row += match band.used[row..panels].iter().take(3).take_while(|&&other| other == used).count() {
                1 => add_products::<V, 1>(down, across, tiles),
                2 => add_products::<V, 2>(down, across, tiles),
                _ => add_products::<V, 3>(down, across, tiles),
            };
        }
        values[column * BAND_ROWS..][first..end].fill(V::zero());
        band.used[column] = (BAND_ROWS, 0);
    }
}

#[inline(always)]
fn add_products<V: Vector, const R: usize>(down: &[V], across: &[V], tiles: &mut [V]) -> usize {
    let (down, tiles) = (&down[..(R - 1) * BAND_ROWS + across.len()], &mut tiles[..R * V::W]);
    let mut sums = [[V::zero(); MAX_LANES]; R];
    for r in 0..R {
        for_lane!(c in V, { sums[r][c] = tiles[r * V::W + c] });
    }
    for (k, factors) in across.iter().enumerate() {
        for_lane!(c in V, {
            let factor = V::splat(factors.lanes()[c]);
            for r in 0..R {
                // SAFETY: `r < R` and `k < across.len()`, which is how `down` was cut above.
                sums[r][c] = unsafe { *down.get_unchecked(r * BAND_ROWS + k) }.mul_add(factor, sums[r][c]);
            }
        });
    }
    for r in 0..R {
        for_lane!(c in V, { tiles[r * V::W + c] = sums[r][c] });
    }
    R
}

/// Adds a child's update, whose chunks are the front's panels `places`.
pub fn extend_add(isa: Isa, update: &[f64], places: &[u32], panels: usize, front: &mut [f64]) {
    dispatch!(isa, extend_add_on(update, places, panels, front))
}

#[inline(always)]
fn extend_add_on<V: Vector>(_: On<V>, update: &[f64], places: &[u32], panels: usize, front: &mut [f64]) {
    let (mut tiles, front) = (V::view(update).chunks_exact(V::W), V::view_mut(front));
    for (first, &column) in places.iter().enumerate() {
        for (&row, tile) in places[first..].iter().zip(&mut tiles) {
            let target = &mut front[tile_index(panels, row as usize, column as usize) * V::W..][..V::W];
            for_lane!(c in V, { target[c] = target[c] + tile[c] });
        }
    }
}
