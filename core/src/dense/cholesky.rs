//! What depends on a dense problem's matrices, and on which of its rows are equalities.

use super::bands::Bands;
use super::elimination::Elimination;
use super::ldl::Ldl;
use super::width::Width;
use crate::by_width;
use crate::factor::{Outline, USUAL_MOST_MEMBERS, proximal_share};
use crate::for_lane;
use crate::kernels::{Bits, Lanes, On, chunks_for, padded};
use crate::limit::Limits;
use crate::memory::{Arena, List};
use crate::real::Real;

/// A pivot that loses this share of its digits makes the responses too inexact, and calls for a proximal term.
const MOST_DIGITS_LOST: f64 = 0.6;
/// A direction is *flat* if its curvature lacks this share of the digits of the largest: 2e-12 in double precision. Users
/// add such weights to make `P` definite, and the responses would be all rounding.
const DIGITS_LOST_IF_FLAT: f64 = 0.76;
/// A round brings in one limit for so many free variables. Each needs a column, and of more most would hold by their turn.
const FREEDOM_PER_ENTERING: usize = 2;
/// The cycles of a tile's product with a vector and with a batch, for each lane and its square, and what each band adds
/// by waiting for the one before.
const VECTOR_CYCLES: f64 = 1.2;
const BATCH_CYCLES: f64 = 0.75;
const BAND_CYCLES: f64 = 25.0;

#[derive(Clone, Copy)]
pub struct Size {
    pub lanes: usize,
    /// At least one.
    pub variables: usize,
    /// The variables' positions and the rows', which are both whole chunks.
    pub width: usize,
    pub rows: usize,
}

impl Size {
    #[inline]
    pub fn new(variables: usize, rows: usize, lanes: usize) -> Self {
        Self { lanes, variables, width: padded(variables, lanes), rows: padded(rows, lanes) }
    }

    #[inline]
    pub fn positions(self) -> usize {
        self.width + self.rows
    }

    #[inline]
    fn chunks(self, len: usize) -> usize {
        chunks_for(len, self.lanes)
    }

    /// Estimated cycles of `factor` at most, with so many equalities.
    #[inline]
    pub fn factor_cycles(self, equalities: usize) -> f64 {
        let [all, basic] = [self.width, equalities.min(self.variables)].map(|len| f64::count(self.chunks(len)));
        let free = all - basic;
        let reduction = (all * all + 2.0 * basic * basic) * all / 6.0 + (all + free / 2.0) * all * free;
        let tiles =
            free * free * (free + 3.0) / 6.0 + if equalities > 0 { reduction + basic * basic * all } else { 0.0 };
        f64::count(self.lanes * self.lanes) * BATCH_CYCLES * tiles + BAND_CYCLES * f64::count(self.width + equalities)
    }

    /// Without the costs, which follow from the matrices.
    pub fn outline<R: Real>(self) -> Outline<R> {
        Outline {
            lanes: self.lanes,
            positions: self.positions(),
            free: self.variables,
            are_in_runs: false,
            has_few_moves: false,
            batch: self.lanes,
            sweep_cycles: R::ZERO,
            batch_cycles: R::ZERO,
            is_stateless: true,
            most_entering: self.lanes,
            most_members: USUAL_MOST_MEMBERS,
        }
    }
}

pub struct Cholesky<'m, R> {
    pub size: Size,
    /// `P` with both triangles, and `C`. The caller writes them, with zeros for padding, and finds their spans.
    pub hessian: Bands<'m, R>,
    pub rows: Bands<'m, R>,
    /// The diagonal of `P`.
    pub curvatures: &'m mut [R],
    /// The rows that count as equalities, in rising order.
    pub equalities: List<'m, u32>,
    pub(super) elimination: Elimination<'m, R>,
    /// `Z'PZ`, up to its diagonal.
    reduced: Bands<'m, R>,
    pub(super) ldl: Ldl<'m, R>,
    /// Of the proximal term, by variables.
    weights: &'m mut [R],
    is_definite: bool,
    /// Whether the cost has no curvature at all, so that the weights follow from its slope.
    pub is_linear: bool,
    /// For each free variable: its curvature had nothing cancelled, what it gains, and the least pivot.
    scales: &'m mut [R],
    shifts: &'m mut [R],
    least: &'m mut [R],
    batch: &'m mut [R],
}

impl<'m, R: Real> Cholesky<'m, R> {
    #[inline(always)]
    pub fn new(size: Size, arena: &mut Arena<'m>) -> Self {
        let Size { width, rows, lanes, .. } = size;
        Self {
            size,
            curvatures: arena.reserved(width, 0),
            weights: arena.reserved(width, 0),
            scales: arena.reserved(width, 0),
            shifts: arena.reserved(width, 0),
            least: arena.reserved(width, 0),
            batch: arena.reserved(width * lanes, 0),
            equalities: arena.list(rows),
            hessian: Bands::new(width, width, lanes, arena),
            rows: Bands::new(rows, width, lanes, arena),
            ldl: Ldl::new(width, lanes, arena),
            reduced: Bands::new(width, width, lanes, arena),
            elimination: Elimination::new(width, rows, lanes, arena),
            is_definite: true,
            is_linear: false,
        }
    }

    /// Follows a change of `P`, whose entries have been written.
    #[inline(always)]
    pub fn finish_hessian<V: Lanes<Real = R>, const T: usize>(&mut self, on: Width<V, T>) {
        for (top, curvatures) in on.vector_mut(self.curvatures).iter_mut().enumerate() {
            let tile = self.hessian.view(on).part(top, top..top + 1);
            let mut diagonal = V::zero();
            for_lane!(c in V, { diagonal = diagonal.with_lane(c, tile[c]) });
            *curvatures = diagonal;
        }
    }

    /// Follows new limits. Returns whether other rows are equalities now, which calls for `factor`.
    #[inline(always)]
    pub fn find_equalities<V: Lanes<Real = R>>(&mut self, _: On<V>, limits: &Limits<R>) -> bool {
        let width = self.size.width;
        let [lower, upper] = V::views([&limits.lower[width..], &limits.upper[width..]]);
        let known = self.equalities.len();
        let mut has_changed = false;
        self.equalities.refill(
            #[inline(always)]
            |equalities| {
                let mut count = 0;
                for band in 0..lower.len() {
                    for lane in Bits(!lower[band].less_bits(upper[band]) & V::ALL_BITS) {
                        let row = (band * V::W + lane) as u32;
                        if limits.penalties.is_none() || limits.is_hard_at(width as u32 + row) {
                            has_changed |= core::mem::replace(&mut equalities[count], row) != row;
                            count += 1;
                        }
                    }
                }
                count
            },
        );
        has_changed || self.equalities.len() != known
    }

    /// Returns false unless `P` is definite once each diagonal entry has gained `slack` times itself. `gradient` is `c`.
    #[inline]
    pub fn factor<V: Lanes<Real = R>>(&mut self, on: On<V>, gradient: &[R], slack: R) -> bool {
        self.elimination.clear();
        if !self.equalities.is_empty() {
            by_width!(V, self.size, self.reduce());
        }
        let is_reduced = !self.elimination.is_empty();
        if is_reduced && !self.is_convex(on, slack) {
            return false;
        }
        self.is_linear = false;
        self.is_definite = by_width!(V, self.size, self.factor_on(Shifts::None));
        if self.is_definite {
            return true;
        }
        if !is_reduced && !self.is_convex(on, slack) {
            return false;
        }
        let slope = gradient.iter().fold(R::ZERO, |most, slope| most.max(slope.abs()));
        // A `P` from arithmetic in float may have eigenvalues that only the larger share covers.
        let mut shares = [proximal_share(), slack + slack].into_iter();
        let is_factored = shares.any(|share| self.factor_with(on, Shifts::Proximal { share, slope }));
        if is_reduced {
            self.weights.fill(R::ZERO);
            self.elimination.free.iter().zip(&*self.shifts).for_each(|(&at, &shift)| self.weights[at as usize] = shift);
        } else {
            self.weights.copy_from_slice(self.shifts);
            self.weights[self.size.variables..].fill(R::ZERO);
        }
        is_factored
    }

    fn is_convex<V: Lanes<Real = R>>(&mut self, on: On<V>, slack: R) -> bool {
        self.factor_with(on, Shifts::OfWholeHessian { slack })
    }

    #[inline(never)]
    fn factor_with<V: Lanes<Real = R>>(&mut self, _: On<V>, shifts: Shifts<R>) -> bool {
        by_width!(V, self.size, self.factor_on(shifts))
    }

    #[inline(always)]
    fn factor_on<V: Lanes<Real = R>, const T: usize>(&mut self, on: Width<V, T>, kind: Shifts<R>) -> bool {
        let is_whole = self.elimination.is_empty() || matches!(kind, Shifts::OfWholeHessian { .. });
        let (matrix, scales, len) = match is_whole {
            true => (&self.hessian, &*self.curvatures, self.size.variables),
            false => (&self.reduced, &*self.scales, self.elimination.free.len()),
        };
        let scales = &V::view(scales)[..on.tiles_of_some(len)];
        let mut largest = V::zero();
        for &scale in scales {
            largest = largest.max(scale);
        }
        let mut largest = largest.largest();
        if let Shifts::Proximal { slope, .. } = kind {
            self.is_linear = largest <= R::TINY;
            largest = if !self.is_linear {
                largest
            } else if slope > R::TINY {
                slope
            } else {
                R::ONE
            };
        }
        let flat = V::splat(R::losing(DIGITS_LOST_IF_FLAT) * largest);
        let shifts = &mut V::view_mut(self.shifts)[..scales.len()];
        let least = &mut V::view_mut(self.least)[..scales.len()];
        for (top, &scale) in scales.iter().enumerate() {
            let (shift, lowest) = match kind {
                Shifts::None => (V::zero(), (scale * V::splat(R::losing(MOST_DIGITS_LOST))).max(flat)),
                Shifts::OfWholeHessian { slack } => {
                    let floor = (R::EPSILON * largest).max(R::min_positive_value().sqrt());
                    (scale.mul_add(V::splat(slack), V::splat(floor)), V::zero())
                }
                Shifts::Proximal { share, .. } => {
                    (flat.if_less(scale, scale, V::splat(largest)) * V::splat(share), V::zero())
                }
            };
            let left = V::splat(R::count(len) - R::count(top * V::W));
            shifts[top] = V::lane_numbers().if_less(left, shift, V::of(1.0));
            least[top] = V::lane_numbers().if_less(left, lowest, V::zero());
        }
        self.ldl.factor(on, matrix.view(on), [shifts, least], on.batch(&mut on.local_batch(), self.batch))
    }

    /// Eliminates the equalities, and finds `Z'PZ`.
    #[inline(always)]
    fn reduce<V: Lanes<Real = R>, const T: usize>(&mut self, on: Width<V, T>) {
        let Self { elimination, hessian, reduced, .. } = self;
        elimination.eliminate(on, self.size.variables, self.rows.view(on), &self.equalities, self.least);
        let local = &mut on.local_batch();
        let curved = on.batch(local, self.batch);
        let tiles = curved.len() / V::W;
        let all_directions = elimination.directions.view(on);
        for top in 0..on.tiles_of_some(elimination.free.len()) {
            let directions = all_directions.band(top);
            hessian.view(on).multiply_batch(directions, all_directions.span(top), curved);
            all_directions.multiply_batch(curved, 0..tiles, &mut reduced.band_mut(on, top)[..(top + 1) * V::W]);
            reduced.find_span(on, top, top + 1);
            let mut scale = V::zero();
            for (&direction, &curvature) in directions.iter().zip(V::entries(on.vector(self.curvatures))) {
                scale = (direction * direction).mul_add(V::splat(curvature), scale);
            }
            V::view_mut(self.scales)[top] = scale;
        }
    }

    /// Those of the proximal term. There are none if the cost is strictly convex on the equalities.
    pub fn weights(&self) -> &[R] {
        if self.is_definite { &[] } else { self.weights }
    }

    /// The variables that the equalities leave free.
    pub fn freedom(&self) -> usize {
        self.size.variables - self.elimination.rows.len()
    }

    /// After `factor`.
    #[inline(always)]
    pub fn outline(&self) -> Outline<R> {
        let Size { lanes, width, .. } = self.size;
        let free = self.size.chunks(self.freedom());
        let mut outline = self.size.outline();
        let mut tiles = self.ldl.tiles(free) + self.rows.tiles(self.rows.count());
        if !self.elimination.is_empty() {
            tiles += 2 * self.elimination.directions.tiles(free);
            outline.free = 0;
        }
        outline.most_entering = padded(self.freedom() / FREEDOM_PER_ENTERING + 1, lanes);
        let waiting = R::of(BAND_CYCLES) * R::count(2 * free + self.size.chunks(width + self.size.rows / 2));
        outline.sweep_cycles = R::of(VECTOR_CYCLES) * R::count(lanes * tiles) + waiting;
        outline.batch_cycles = R::of(BATCH_CYCLES) * R::count(lanes * lanes * tiles) + waiting;
        outline
    }
}

/// What is added to the diagonal before it is factored.
#[derive(Clone, Copy)]
enum Shifts<R> {
    None,
    /// For the test of convexity, which is of `P` itself.
    OfWholeHessian {
        slack: R,
    },
    /// With the largest magnitude in `c`.
    Proximal {
        share: R,
        slope: R,
    },
}
