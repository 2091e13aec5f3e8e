//! Copies the problem to the core's positions: the variables, the rows of `A`, and those of `G`.

use super::state::State;
use crate::kernels::unpadded::{chunk_at, load_columns};
use crate::kernels::{MAX_LANES, On, Vector};
use crate::problem::{Bounds, Changes, Dimensions, Problem, Side, Sparse};
use stageqp_core::dense::{Bands, Size, Width, set_tile};
use stageqp_core::kernels::{chunks_for, fill, stay_rolled};
use stageqp_core::limit::{Limits, Penalty};
use stageqp_core::{by_width, for_lane, for_tile};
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

/// The user's problem, by positions.
#[derive(Clone, Copy)]
pub struct Source<'a> {
    pub problem: &'a Problem,
    pub places: Places,
    pub has_penalties: bool,
}

impl Source<'_> {
    pub fn penalties_at(self, position: u32) -> [Penalty<f64>; 2] {
        self.places.bounds(self.problem, position as usize).map_or_else(Default::default, |(bounds, index)| {
            Side::BOTH.map(|side| bounds.penalties(index, side)).map(|(l1, l2)| Penalty { l1, l2 })
        })
    }
}

/// Returns whether the factor has to be found anew. Of the rows, it depends on the equalities alone.
#[inline(never)]
pub fn copy<V: Vector>(_: On<V>, source: Source, changes: Changes, state: &mut State) -> bool {
    by_width!(V, source.places.size, copy_at(source, changes, state))
}

#[inline(always)]
fn copy_at<V: Vector, const T: usize>(on: Width<V, T>, source: Source, changes: Changes, state: &mut State) -> bool {
    let Source { problem, places, .. } = source;
    copy_matrices(on, problem, changes, places, state);
    copy_vectors::<V>(problem, changes, places, state);
    let State { cholesky, lower, upper, .. } = state;
    let penalties = |position| source.penalties_at(position);
    let limits = Limits { lower, upper, penalties: source.has_penalties.then_some(&penalties) };
    let has_other_equalities = changes.bounds && cholesky.find_equalities(On::<V>::NEW, &limits);
    let is_in_g = |&row: &u32| places.equalities + row as usize >= places.inequalities;
    let has_new_equalities = changes.a || (changes.g && cholesky.equalities.last().is_some_and(is_in_g));
    changes.p || has_other_equalities || has_new_equalities || (changes.c && cholesky.is_linear)
}

#[inline(always)]
fn copy_matrices<V: Vector, const T: usize>(
    on: Width<V, T>,
    problem: &Problem,
    changes: Changes,
    Places { size, equalities, inequalities }: Places,
    State { cholesky, .. }: &mut State,
) {
    let first_of_g = (inequalities - equalities) / V::W;
    if changes.p {
        match problem.p.is_full_triangle() {
            true => copy_full_hessian(on, &problem.p, &mut cholesky.hessian),
            false => copy_sparse(on, &problem.p, true, 0..cholesky.hessian.count(), &mut cholesky.hessian),
        }
        cholesky.finish_hessian(on);
    }
    for (is_new, matrix, bands) in
        [(changes.a, &problem.a, 0..first_of_g), (changes.g, &problem.g, first_of_g..size.rows / V::W)]
    {
        if is_new && !bands.is_empty() {
            match matrix.is_full() {
                true => copy_full_rows(on, matrix, bands, &mut cholesky.rows),
                false => copy_sparse(on, matrix, false, bands, &mut cholesky.rows),
            }
        }
    }
}

#[inline(always)]
fn copy_vectors<V: Vector>(problem: &Problem, changes: Changes, places: Places, state: &mut State) {
    let State { vectors, lower, upper, .. } = state;
    let [lower, upper] = [lower, upper].map(|own| V::view_mut(own));
    let Problem { c, variables, b, rows, .. } = problem;
    let absent = [f64::NEG_INFINITY, f64::INFINITY];
    if changes.c {
        pad([c], [0.0], [V::view_mut(vectors.gradient)], 0);
    }
    if changes.b && !b.is_empty() {
        pad([b, b], absent, [lower, upper], places.equalities);
    }
    if changes.bounds {
        pad([&variables.lower, &variables.upper], absent, [lower, upper], 0);
        pad([&rows.lower, &rows.upper], absent, [lower, upper], places.inequalities);
    }
}

/// Writes vectors of one length from the position `first` on, each padded to whole chunks.
#[inline(always)]
pub fn pad<V: Vector, const N: usize>(values: [&[f64]; N], padding: [f64; N], out: [&mut [V]; N], first: usize) {
    let len = values[0].len();
    let values = values.map(|values| &values[..len]);
    let out = out.map(|out| &mut out[first / V::W..][..chunks_for(len, V::W)]);
    let whole = len / V::W;
    for chunk in 0..whole {
        stay_rolled();
        for k in 0..N {
            out[k][chunk] = chunk_at(values[k], chunk * V::W);
        }
    }
    for k in 0..if len.is_multiple_of(V::W) { 0 } else { N } {
        out[k][whole] = V::load_or(values[k], whole * V::W, padding[k]);
    }
}

/// From the upper triangle.
#[inline(always)]
fn copy_full_hessian<V: Vector, const T: usize>(on: Width<V, T>, p: &Sparse, hessian: &mut Bands<f64>) {
    let values = &p.values[..];
    for_tile!(index in hessian.count(), T, {
        for top in 0..index + 1 {
            let mut tile = [V::zero(); MAX_LANES];
            for_lane!(c in V, {
                let col = index * V::W + c;
                if col < p.rows {
                    tile[c] = V::load(values, col * (col + 1) / 2 + top * V::W);
                }
            });
            let mirrored = V::transpose(tile);
            if top == index {
                // Under the diagonal the loads have run into the next column.
                for_lane!(c in V, { tile[c] = V::splat(c as f64).if_less(V::lane_numbers(), mirrored[c], tile[c]) });
            } else {
                set_tile(hessian.band_mut(on, index), top, mirrored);
            }
            set_tile(hessian.band_mut(on, top), index, tile);
        }
    });
    for_tile!(top in hessian.count(), T, { hessian.find_span(on, top, on.tiles(p.rows)) });
}

#[inline(always)]
fn copy_full_rows<V: Vector, const T: usize>(
    on: Width<V, T>,
    matrix: &Sparse,
    bands: Range<usize>,
    rows: &mut Bands<f64>,
) {
    let values = &matrix.values[..];
    let shape = [matrix.rows, matrix.cols()];
    for (own, top) in bands.enumerate() {
        load_columns(values, shape, own * V::W, rows.band_mut(on, top));
        rows.find_span(on, top, on.tiles(shape[1]));
    }
}

/// Writes these bands, and for a triangle its mirror image too.
#[inline(always)]
fn copy_sparse<V: Vector, const T: usize>(
    on: Width<V, T>,
    matrix: &Sparse,
    is_triangle: bool,
    bands: Range<usize>,
    to: &mut Bands<f64>,
) {
    for top in bands.clone() {
        fill(to.band_mut(on, top), V::zero());
    }
    for col in 0..matrix.cols() {
        for (row, value) in matrix.column(col) {
            to.band_mut(on, bands.start + row / V::W)[col].lanes_mut()[row % V::W] = value;
            if is_triangle {
                to.band_mut(on, col / V::W)[row].lanes_mut()[col % V::W] = value;
            }
        }
    }
    for top in bands {
        to.find_span(on, top, on.tiles(matrix.cols()));
    }
}
