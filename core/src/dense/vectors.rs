//! One problem's vectors, and the solves with the factor.

use super::bands::{outer, tile_at, within};
use super::cholesky::{Cholesky, Size};
use super::elimination::DIGITS_LOST_IF_DEPENDENT;
use crate::factor::Wanted;
use crate::for_lane;
use crate::kernels::{Lanes, On, Tile};
use crate::memory::{Arena, List};
use crate::real::Real;
use crate::vectorize;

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
    pub fn prepare<V: Lanes<Real = R>>(&mut self, on: On<V>, cholesky: &Cholesky<R>, limits: &[R], allowed: R) {
        self.held.clear();
        self.targets.clear();
        if !cholesky.equalities.is_empty() {
            vectorize!(on, self.find_particular(cholesky, limits, allowed));
        }
    }

    #[inline(always)]
    fn find_particular<V: Lanes<Real = R>>(&mut self, _: On<V>, cholesky: &Cholesky<R>, limits: &[R], allowed: R) {
        let elimination = &cholesky.elimination;
        self.particular.fill(R::ZERO);
        self.aside.fill(R::ZERO);
        for (&row, &variable) in elimination.rows.iter().zip(&*elimination.basic) {
            self.aside[variable as usize] = limits[row as usize];
            self.held.push(row);
        }
        elimination.move_basic(V::view(self.aside), self.particular);
        meet_equalities::<V>(cholesky, limits, self.aside, self.particular);
        let particular = V::view(self.particular);
        for &row in &*elimination.dependent {
            let (band, lane) = (row as usize / V::W, row as usize % V::W);
            let miss = cholesky.rows.times(band, particular).lanes()[lane] - limits[row as usize];
            if miss.abs() <= allowed + R::ROUNDING * cholesky.rows.largest_terms(band, particular).lanes()[lane] {
                self.held.push(row);
            }
        }
        self.targets.extend(self.held.iter().map(|&row| limits[row as usize]));
        for (top, (slope, &gradient)) in V::view_mut(self.slope).iter_mut().zip(V::view(self.gradient)).enumerate() {
            *slope = gradient + cholesky.hessian.times(top, particular);
        }
    }

    #[inline(always)]
    pub(super) fn minimise<V: Lanes<Real = R>>(
        &mut self,
        _: On<V>,
        cholesky: &Cholesky<R>,
        multipliers: &[R],
        values: &mut [R],
    ) {
        let Cholesky { elimination, ldl, rows, .. } = cholesky;
        let is_reduced = !elimination.is_empty();
        let force = V::view_mut(self.force);
        let (of_variables, of_rows) = V::view(multipliers).split_at(force.len());
        let (x, row_values) = V::view_mut(values).split_at_mut(force.len());
        let slope = &V::view(if is_reduced { self.slope } else { self.gradient })[..force.len()];
        for top in 0..force.len() {
            force[top] = slope[top] + of_variables[top];
        }
        rows.add_transposed(of_rows, V::view_mut(self.batch), force);
        let mut free = &mut *force;
        if is_reduced {
            let reduced = &mut V::view_mut(self.aside)[..cholesky.freedom().div_ceil(V::W)];
            elimination.directions.multiply(free, reduced);
            free = reduced;
        }
        ldl.solve(free);
        for top in 0..x.len() {
            x[top] = match is_reduced {
                true => V::view(self.particular)[top] - elimination.basis.times(top, free),
                false => V::zero() - free[top],
            };
        }
        rows.multiply(x, row_values);
        for (&row, &target) in self.held.iter().zip(&*self.targets) {
            V::flat(row_values)[row as usize] = target;
        }
    }

    #[inline(always)]
    pub(super) fn respond<V: Lanes<Real = R>>(
        &mut self,
        _: On<V>,
        cholesky: &Cholesky<R>,
        wanted: &[Wanted],
        columns: &mut [R],
    ) {
        let Cholesky { elimination, ldl, rows, .. } = cholesky;
        let batch = V::view_mut(self.batch);
        let tiles = batch.len() / V::W;
        let loaded = write_forces(cholesky, wanted, batch);
        let is_reduced = !elimination.is_empty();
        let reduced = &mut V::view_mut(self.other_batch)[..cholesky.freedom().next_multiple_of(V::W)];
        if is_reduced {
            elimination.directions.multiply_batch(batch, loaded.clone(), reduced);
            drop_dependent(within(batch, loaded.clone()), reduced);
        }
        let (free, first) = if is_reduced { (&mut *reduced, 0) } else { (&mut *batch, loaded.start) };
        ldl.solve_batch(free, first);
        if is_reduced {
            elimination.basis.multiply_batch(reduced, 0..tiles, batch);
        }
        let columns = V::view_mut(columns);
        for top in 0..tiles {
            store(wanted, top, V::transpose(tile_at(batch, top)), columns);
        }
        for top in 0..rows.count() {
            let tile = outer(within(rows.band(top), rows.span(top)), within(batch, rows.span(top)));
            store(wanted, tiles + top, tile, columns);
        }
    }

    /// Finds the rows' values and the products. With `completes`, the equalities get the multipliers that leave no
    /// slope at the basic variables.
    #[inline(always)]
    pub fn find_products<V: Lanes<Real = R>>(&mut self, cholesky: &Cholesky<R>, at: &mut Products<R>, completes: bool) {
        let (curved, pulled) = (V::view_mut(at.curved), V::view_mut(at.pulled));
        let (x, row_values) = V::view_mut(at.values).split_at_mut(curved.len());
        let (of_variables, of_rows) = V::view_mut(at.multipliers).split_at_mut(curved.len());
        cholesky.hessian.multiply(x, curved);
        cholesky.rows.multiply(x, row_values);
        let mut is_complete = !completes || cholesky.elimination.is_empty();
        loop {
            pulled.fill(V::zero());
            cholesky.rows.add_transposed(of_rows, V::view_mut(self.batch), pulled);
            if core::mem::replace(&mut is_complete, true) {
                return;
            }
            for (top, (force, &gradient)) in V::view_mut(self.force).iter_mut().zip(V::view(self.gradient)).enumerate()
            {
                *force = (curved[top] + gradient) + (pulled[top] + of_variables[top]);
            }
            cholesky.elimination.balance_basic(self.force, V::view_mut(self.aside), V::flat(of_rows));
        }
    }

    /// Takes out of `x` what rounding has left of the equalities' residuals.
    #[inline(always)]
    pub fn refine<V: Lanes<Real = R>>(&mut self, _: On<V>, cholesky: &Cholesky<R>, limits: &[R], x: &mut [R]) {
        meet_equalities::<V>(cholesky, limits, self.aside, x);
    }
}

/// A step of iterative refinement on the basic variables. `rises` is room for a vector.
#[inline(always)]
fn meet_equalities<V: Lanes>(
    cholesky: &Cholesky<V::Real>,
    limits: &[V::Real],
    rises: &mut [V::Real],
    x: &mut [V::Real],
) {
    let elimination = &cholesky.elimination;
    let mut band = usize::MAX;
    let mut values = V::zero();
    rises.fill(Real::ZERO);
    for (&row, &variable) in elimination.rows.iter().zip(&*elimination.basic) {
        if row as usize / V::W != band {
            band = row as usize / V::W;
            values = cholesky.rows.times(band, V::view(x));
        }
        rises[variable as usize] = limits[row as usize] - values.lanes()[row as usize % V::W];
    }
    elimination.move_basic(V::view(rises), x);
}

/// Writes what a unit multiplier on each wanted position does to the variables. Returns the tiles that hold any of it.
#[inline(always)]
fn write_forces<V: Lanes>(cholesky: &Cholesky<V::Real>, wanted: &[Wanted], batch: &mut [V]) -> core::ops::Range<usize> {
    let mut start = batch.len();
    let mut end = 0;
    batch.fill(V::zero());
    for (lane, &Wanted { position, .. }) in wanted.iter().enumerate() {
        let lane = lane % V::W;
        match position.checked_sub(batch.len()) {
            None => {
                batch[position].lanes_mut()[lane] = Real::ONE;
                (start, end) = (start.min(position), end.max(position + 1));
            }
            Some(row) => {
                let (first, entries) = cholesky.rows.row::<V>(row);
                for (chunk, entry) in batch[first..].iter_mut().zip(entries) {
                    chunk.lanes_mut()[lane] = entry;
                }
                (start, end) = (start.min(first), end.max(cholesky.rows.span(row / V::W).end * V::W));
            }
        }
    }
    start.min(end) / V::W..end.div_ceil(V::W)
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

/// Writes one chunk of each wanted column.
#[inline(always)]
fn store<V: Lanes>(wanted: &[Wanted], chunk: usize, tile: Tile<V>, columns: &mut [V]) {
    for_lane!(c in V, {
        if let Some(wanted) = wanted.get(c) {
            columns[wanted.start / V::W + chunk] = tile[c];
        }
    });
}
