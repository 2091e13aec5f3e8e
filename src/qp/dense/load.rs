//! Copies the problem to the core's positions: the variables, the rows of `A`, and those of `G`.

use super::state::State;
use crate::kernels::{MAX_LANES, On, Vector};
use crate::problem::{Bounds, Changes, Dimensions, Problem, Sparse};
use stageqp_core::dense::{Bands, Size, set_tile, tile_at};
use stageqp_core::{for_lane, vectorize};
use std::ops::Range;

/// Where each kind begins. All are whole chunks.
#[derive(Clone, Copy)]
pub struct Places {
    pub size: Size,
    pub equalities: usize,
    pub inequalities: usize,
}

impl Places {
    pub fn new(given: Dimensions, lanes: usize) -> Self {
        let Size { width, rows: of_a, .. } = Size::new(given.variables, given.equalities, lanes);
        let size = Size::new(given.variables, of_a + given.inequalities, lanes);
        Self { size, equalities: width, inequalities: width + of_a }
    }

    /// The user's limits at a position, and its index in them. An equality has none, and padding lies past their end.
    #[inline(always)]
    pub fn bounds(self, problem: &Problem, position: usize) -> Option<(&Bounds, usize)> {
        match position.checked_sub(self.inequalities) {
            Some(row) => Some((&problem.rows, row)),
            None => (position < self.equalities).then_some((&problem.variables, position)),
        }
    }

    /// Writes `y`, `z` and `z_box` from multipliers by positions.
    pub fn gather(self, multipliers: &[f64], [y, z, z_box]: [&mut [f64]; 3]) {
        for (out, first) in [(y, self.equalities), (z, self.inequalities), (z_box, 0)] {
            if !out.is_empty() {
                out.copy_from_slice(&multipliers[first..][..out.len()]);
            }
        }
    }
}

#[inline(always)]
pub fn copy<V: Vector>(on: On<V>, problem: &Problem, changes: Changes, places: Places, state: &mut State) {
    let State { cholesky, vectors, lower, upper, .. } = state;
    let Places { size, equalities, inequalities } = places;
    let first_of_g = (inequalities - equalities) / V::W;
    if changes.p {
        copy_hessian::<V>(&problem.p, &mut cholesky.hessian);
        cholesky.finish_hessian::<V>();
    }
    for (is_new, matrix, bands) in
        [(changes.a, &problem.a, 0..first_of_g), (changes.g, &problem.g, first_of_g..size.rows / V::W)]
    {
        match is_new && !bands.is_empty() {
            true if matrix.is_full() => vectorize!(on, copy_full_rows(matrix, bands, &mut cholesky.rows)),
            true => vectorize!(on, copy_sparse_rows(matrix, bands, &mut cholesky.rows)),
            false => {}
        }
    }
    if changes.c {
        pad::<V>(&problem.c, 0.0, vectors.gradient);
    }
    let Problem { variables, b, rows, .. } = problem;
    for (own, of_variables, of_rows, absent) in [
        (lower, &variables.lower, &rows.lower, f64::NEG_INFINITY),
        (upper, &variables.upper, &rows.upper, f64::INFINITY),
    ] {
        if changes.b {
            pad::<V>(b, absent, &mut own[equalities..inequalities]);
        }
        if changes.bounds {
            pad::<V>(of_variables, absent, &mut own[..equalities]);
            pad::<V>(of_rows, absent, &mut own[inequalities..]);
        }
    }
}

/// `out` has whole chunks, and less than one of padding.
#[inline(always)]
fn pad<V: Vector>(values: &[f64], padding: f64, out: &mut [f64]) {
    if let Some(last) = V::view_mut(out).last_mut() {
        *last = V::splat(padding);
        out[..values.len()].copy_from_slice(values);
    }
}

/// From the upper triangle.
#[inline(always)]
fn copy_hessian<V: Vector>(p: &Sparse, hessian: &mut Bands<f64>) {
    let variables = p.rows;
    if !p.is_full_triangle() {
        for top in 0..hessian.count() {
            hessian.band_mut(top).fill(V::zero());
        }
        for col in 0..variables {
            for (row, value) in p.column(col) {
                hessian.band_mut::<V>(row / V::W)[col].lanes_mut()[row % V::W] = value;
                hessian.band_mut::<V>(col / V::W)[row].lanes_mut()[col % V::W] = value;
            }
        }
        return;
    }
    for index in 0..hessian.count() {
        for top in 0..=index {
            let mut tile = [V::zero(); MAX_LANES];
            for_lane!(c in V, {
                let col = index * V::W + c;
                if col < variables {
                    tile[c] = V::load(&p.values, col * (col + 1) / 2 + top * V::W);
                }
            });
            set_tile(hessian.band_mut(top), index, tile);
            set_tile(hessian.band_mut(index), top, V::transpose(tile));
        }
        // Under the diagonal the loads have run into the next column, so the transpose was right there and only there.
        let band = hessian.band_mut::<V>(index);
        let mut tile = tile_at(band, index);
        let loaded = V::transpose(tile);
        for_lane!(c in V, { tile[c] = V::splat(c as f64).if_less(V::lane_numbers(), tile[c], loaded[c]) });
        set_tile(band, index, tile);
    }
}

#[inline(always)]
fn copy_full_rows<V: Vector>(_: On<V>, matrix: &Sparse, bands: Range<usize>, rows: &mut Bands<f64>) {
    for (own, top) in bands.enumerate() {
        let band = rows.band_mut::<V>(top);
        let tiles = band.len() / V::W;
        let height = matrix.rows - own * V::W;
        set_tile(band, tiles - 1, [V::zero(); MAX_LANES]);
        let mut rest = &matrix.values[own * V::W..];
        for column in &mut band[..matrix.cols()] {
            // A load may run into the next column.
            *column = V::load(rest, 0).before(height);
            rest = rest.get(matrix.rows..).unwrap_or_default();
        }
        rows.find_span::<V>(top, tiles);
    }
}

#[inline(always)]
fn copy_sparse_rows<V: Vector>(_: On<V>, matrix: &Sparse, bands: Range<usize>, rows: &mut Bands<f64>) {
    for top in bands.clone() {
        rows.band_mut(top).fill(V::zero());
    }
    for col in 0..matrix.cols() {
        for (row, value) in matrix.column(col) {
            rows.band_mut::<V>(bands.start + row / V::W)[col].lanes_mut()[row % V::W] = value;
        }
    }
    for top in bands {
        rows.find_span::<V>(top, matrix.cols().div_ceil(V::W));
    }
}
