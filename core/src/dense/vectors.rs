//! One problem's vectors, and the solves with the factor.

use super::bands::{View, outer, tile_at, within};
use super::cholesky::{Cholesky, Size};
use super::elimination::DIGITS_LOST_IF_DEPENDENT;
use super::width::Width;
use crate::by_width;
use crate::factor::Wanted;
use crate::for_lane;
use crate::kernels::{Lanes, MAX_LANES, On, Tile};
use crate::memory::{Arena, List};
use crate::real::Real;
use core::cell::Cell;
use core::ops::Range;

pub struct Vectors<'m, R> {
    /// `c`, which the caller writes, with zeros for padding.
    pub gradient: &'m mut [R],
    /// `x_particular`, and the cost's slope there. Without equalities neither is used.
    particular: &'m mut [R],
    slope: &'m mut [R],
    /// The equalities that hold at every point, and their values. A dependent one that conflicts is not among them.
    held: List<'m, u32>,
    targets: List<'m, R>,
    pub(super) force: &'m mut [R],
    pub(super) aside: &'m mut [R],
    pub(super) batch: &'m mut [R],
    other_batch: &'m mut [R],
}

/// A point, and the products of the problem's own matrices there.
pub struct Products<'m, R> {
    /// By positions. The caller writes the variables, and the multipliers of all but the equalities.
    pub values: &'m mut [R],
    pub multipliers: &'m mut [R],
    /// `Px` and `C'λ_rows`.
    pub curved: &'m mut [R],
    pub pulled: &'m mut [R],
}

impl<'m, R: Real> Products<'m, R> {
    #[inline(always)]
    pub fn new(size: Size, arena: &mut Arena<'m>) -> Self {
        Self {
            values: arena.reserved(size.positions(), 0),
            multipliers: arena.reserved(size.positions(), 0),
            curved: arena.reserved(size.width, 0),
            pulled: arena.reserved(size.width, 0),
        }
    }
}

impl<'m, R: Real> Vectors<'m, R> {
    #[inline(always)]
    pub fn new(Size { width, rows, lanes, .. }: Size, arena: &mut Arena<'m>) -> Self {
        Self {
            gradient: arena.reserved(width, 0),
            particular: arena.reserved(width, 0),
            slope: arena.reserved(width, 0),
            held: arena.list(rows),
            targets: arena.list(rows),
            force: arena.reserved(width, 0),
            aside: arena.reserved(width, 0),
            batch: arena.reserved(width * lanes, 0),
            other_batch: arena.reserved(width * lanes, 0),
        }
    }

    /// Follows a change of the factor, the gradient or the equalities' values, which are the rows' lower `limits`. A
    /// dependent equality conflicts if it misses by more than `allowed`.
    pub fn prepare<V: Lanes<Real = R>>(&mut self, _: On<V>, cholesky: &Cholesky<R>, limits: &[R], allowed: R) {
        self.held.clear();
        self.targets.clear();
        if !cholesky.equalities.is_empty() {
            by_width!(V, cholesky.size, self.find_particular(cholesky, limits, allowed));
        }
    }

    #[inline(always)]
    fn find_particular<V: Lanes<Real = R>, const T: usize>(
        &mut self,
        on: Width<V, T>,
        cholesky: &Cholesky<R>,
        limits: &[R],
        allowed: R,
    ) {
        let elimination = &cholesky.elimination;
        let rows = cholesky.rows.view(on);
        let particular = on.vector_mut(self.particular);
        let rises = on.vector_mut(self.aside);
        particular.fill(V::zero());
        rises.fill(V::zero());
        for (&row, &variable) in elimination.rows.iter().zip(&*elimination.basic) {
            V::flat(rises)[variable as usize] = limits[row as usize];
            self.held.push(row);
        }
        elimination.move_basic(rises, V::flat(particular));
        meet_equalities(on, cholesky, limits, rises, particular);
        for &row in &*elimination.dependent {
            let (band, lane) = (row as usize / V::W, row as usize % V::W);
            let miss = rows.times(band, particular).lanes()[lane] - limits[row as usize];
            if miss.abs() <= allowed + R::ROUNDING * rows.largest_terms(band, particular).lanes()[lane] {
                self.held.push(row);
            }
        }
        self.targets.extend(self.held.iter().map(|&row| limits[row as usize]));
        let hessian = cholesky.hessian.view(on);
        for (top, (slope, &gradient)) in on.vector_mut(self.slope).iter_mut().zip(on.vector(self.gradient)).enumerate()
        {
            *slope = gradient + hessian.times(top, particular);
        }
    }

    #[inline(always)]
    pub(super) fn minimise<V: Lanes<Real = R>, const T: usize>(
        &mut self,
        on: Width<V, T>,
        cholesky: &Cholesky<R>,
        multipliers: &[R],
        values: &mut [R],
    ) {
        let Cholesky { elimination, ldl, .. } = cholesky;
        let rows = cholesky.rows.view(on);
        let is_reduced = !elimination.is_empty();
        let force = on.vector_mut(self.force);
        let (of_variables, of_rows) = V::view(multipliers).split_at(force.len());
        let (x, row_values) = V::view_mut(values).split_at_mut(force.len());
        let slope = &V::view(if is_reduced { self.slope } else { self.gradient })[..force.len()];
        for top in 0..force.len() {
            force[top] = slope[top] + of_variables[top];
        }
        rows.add_transposed(of_rows, self.batch, force);
        if is_reduced {
            let free = &mut V::view_mut(self.aside)[..on.tiles_of_some(cholesky.freedom())];
            elimination.directions.view(on).multiply(force, free);
            ldl.solve(on, free);
            for top in 0..x.len() {
                x[top] = on.vector(self.particular)[top] - elimination.basis.view(on).times(top, free);
            }
        } else {
            ldl.solve(on, force);
            for top in 0..x.len() {
                x[top] = V::zero() - force[top];
            }
        }
        rows.multiply(x, row_values);
        for (&row, &target) in self.held.iter().zip(&*self.targets) {
            V::flat(row_values)[row as usize] = target;
        }
    }

    #[inline(always)]
    pub(super) fn respond<V: Lanes<Real = R>, const T: usize>(
        &mut self,
        on: Width<V, T>,
        cholesky: &Cholesky<R>,
        wanted: &[Wanted],
        columns: &mut [R],
    ) {
        let Cholesky { elimination, ldl, size, .. } = cholesky;
        let rows = cholesky.rows.view(on);
        let tiles = on.tiles(size.width);
        let batch = &mut V::view_mut(self.batch)[..tiles * V::W];
        let loaded = write_forces(on, rows, wanted, batch);
        if !elimination.is_empty() {
            let reduced = &mut V::view_mut(self.other_batch)[..on.tiles_of_some(cholesky.freedom()) * V::W];
            elimination.directions.view(on).multiply_batch(batch, loaded.clone(), reduced);
            drop_dependent(within(batch, loaded), reduced);
            ldl.solve_batch(on, reduced, 0);
            elimination.basis.view(on).multiply_batch(reduced, 0..tiles, batch);
        } else {
            ldl.solve_batch(on, batch, loaded.start);
        }
        let targets = Targets::new(wanted, columns, tiles + size.rows / V::W);
        for top in 0..tiles {
            targets.store(top, V::transpose(tile_at(batch, top)));
        }
        for top in 0..size.rows / V::W {
            let span = rows.span(top);
            targets.store(tiles + top, outer(rows.part(top, span.clone()), within(batch, span)));
        }
    }

    /// Finds the rows' values and the products. With `completes`, the equalities get the multipliers that leave no
    /// slope at the basic variables.
    #[inline(always)]
    pub fn find_products<V: Lanes<Real = R>, const T: usize>(
        &mut self,
        on: Width<V, T>,
        cholesky: &Cholesky<R>,
        at: &mut Products<R>,
        completes: bool,
    ) {
        let rows = cholesky.rows.view(on);
        let (curved, pulled) = (on.vector_mut(at.curved), on.vector_mut(at.pulled));
        let (x, row_values) = V::view_mut(at.values).split_at_mut(curved.len());
        let (of_variables, of_rows) = V::view_mut(at.multipliers).split_at_mut(curved.len());
        cholesky.hessian.view(on).multiply(x, curved);
        rows.multiply(x, row_values);
        let mut is_complete = !completes || cholesky.elimination.is_empty();
        loop {
            pulled.fill(V::zero());
            rows.add_transposed(of_rows, self.batch, pulled);
            if core::mem::replace(&mut is_complete, true) {
                return;
            }
            for (top, (force, &gradient)) in
                on.vector_mut(self.force).iter_mut().zip(on.vector(self.gradient)).enumerate()
            {
                *force = (curved[top] + gradient) + (pulled[top] + of_variables[top]);
            }
            cholesky.elimination.balance_basic(self.force, on.vector_mut(self.aside), V::flat(of_rows));
        }
    }

    /// Takes out of `x` what rounding has left of the equalities' residuals.
    #[inline(always)]
    pub fn refine<V: Lanes<Real = R>>(&mut self, on: On<V>, cholesky: &Cholesky<R>, limits: &[R], x: &mut [R]) {
        meet_equalities(Width::any(on), cholesky, limits, V::view_mut(self.aside), V::view_mut(x));
    }
}

/// A step of iterative refinement on the basic variables. `rises` is room for a vector.
#[inline(always)]
fn meet_equalities<V: Lanes, const T: usize>(
    on: Width<V, T>,
    cholesky: &Cholesky<V::Real>,
    limits: &[V::Real],
    rises: &mut [V],
    x: &mut [V],
) {
    let elimination = &cholesky.elimination;
    let mut band = usize::MAX;
    let mut values = V::zero();
    rises.fill(V::zero());
    for (&row, &variable) in elimination.rows.iter().zip(&*elimination.basic) {
        if row as usize / V::W != band {
            band = row as usize / V::W;
            values = cholesky.rows.view(on).times(band, x);
        }
        V::flat(rises)[variable as usize] = limits[row as usize] - values.lanes()[row as usize % V::W];
    }
    elimination.move_basic(rises, V::flat(x));
}

/// Writes what a unit multiplier on each wanted position does to the variables. Returns the tiles that hold any of it.
#[inline(always)]
fn write_forces<V: Lanes, const T: usize>(
    on: Width<V, T>,
    rows: View<V, T>,
    wanted: &[Wanted],
    batch: &mut [V],
) -> Range<usize> {
    let mut start = batch.len() / V::W;
    let mut end = 0;
    batch.fill(V::zero());
    for (lane, &Wanted { position, .. }) in wanted.iter().enumerate() {
        let lane = lane % V::W;
        let span = match position.checked_sub(batch.len()) {
            None => {
                batch[position].lanes_mut()[lane] = Real::ONE;
                position / V::W..position / V::W + 1
            }
            Some(row) => {
                rows.copy_row(row, batch, |entry, chunk| chunk.lanes_mut()[lane] = entry);
                rows.span(row / V::W)
            }
        };
        (start, end) = (start.min(span.start), end.max(span.end));
    }
    on.span(0..T, || start.min(end)..end)
}

/// A limit that depends on the equalities has no response, and rounding must not make it move anything.
#[inline(always)]
fn drop_dependent<V: Lanes>(forces: &[V], reduced: &mut [V]) {
    let [mut size, mut left] = [V::zero(); 2];
    for force in forces {
        size = size.max(force.abs());
    }
    for force in &*reduced {
        left = left.max(force.abs());
    }
    let kept = (size * V::splat(Real::losing(DIGITS_LOST_IF_DEPENDENT))).if_less(left, V::of(1.0), V::zero());
    for force in reduced {
        *force = *force * kept;
    }
}

/// The column that each lane of a batch goes to. So that no store needs a test, spare lanes go to the last wanted column
/// too, and are written before it.
struct Targets<'a, V>([&'a [Cell<V>]; MAX_LANES]);

impl<'a, V: Lanes> Targets<'a, V> {
    /// A column has so many `chunks`.
    #[inline(always)]
    fn new(wanted: &[Wanted], columns: &'a mut [V::Real], chunks: usize) -> Self {
        let columns = Cell::from_mut(V::view_mut(columns)).as_slice_of_cells();
        let mut targets = [&[][..]; MAX_LANES];
        for_lane!(c in V, { targets[c] = &columns[wanted[c.min(wanted.len() - 1)].start / V::W..][..chunks] });
        Self(targets)
    }

    /// Writes one chunk of each column.
    #[inline(always)]
    fn store(&self, chunk: usize, tile: Tile<V>) {
        for_lane!(from_end in V, {
            let c = V::W.saturating_sub(1 + from_end);
            self.0[c][chunk].set(tile[c]);
        });
    }
}
