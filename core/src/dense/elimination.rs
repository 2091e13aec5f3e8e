//! Solves each equality for one *basic* variable, by Gauss-Jordan exchange steps. The others stay *free*:
//!
//! ```text
//! x_basic = B⁻¹·b − B⁻¹N·x_free,        x = x_particular + Z·x_free
//! ```
//!
//! A row of the *tableau* gives one basic variable. It holds `−B⁻¹N` in the free variables' columns, and `B⁻¹` in the
//! basic ones', each of which stands for its equality's right-hand side. The pivot is the largest entry of its row, with
//! which the residuals stay about as small as those of Gaussian elimination (Dekker and Hoffmann 1989).

use super::bands::{Bands, View, set_tile, tile_at};
use super::touched::Touched;
use super::width::Width;
use crate::kernels::{Bits, Lanes, stay_rolled};
use crate::memory::{Arena, List};
use crate::real::Real;

/// A row that loses this share of its digits to those before it depends on them.
pub const DIGITS_LOST_IF_DEPENDENT: f64 = 0.7;

pub struct Elimination<'m, R> {
    /// The independent equalities among the rows, and the basic variable of each.
    pub rows: List<'m, u32>,
    pub basic: List<'m, u32>,
    pub dependent: List<'m, u32>,
    pub free: List<'m, u32>,
    tableau: &'m mut [R],
    /// One at the free variables, and zero elsewhere.
    is_free: &'m mut [R],
    touched: Touched<'m, R>,
    /// `Z'` and `Z`.
    pub directions: Bands<'m, R>,
    pub basis: Bands<'m, R>,
}

#[inline(always)]
fn add_multiple<V: Lanes>(to: &mut [V], multiple: V::Real, of: &[V]) {
    for (to, of) in to.iter_mut().zip(of) {
        *to = of.mul_add(V::splat(multiple), *to);
    }
}

impl<'m, R: Real> Elimination<'m, R> {
    /// Both sizes are whole chunks.
    #[inline(always)]
    pub fn new(width: usize, rows: usize, lanes: usize, arena: &mut Arena<'m>) -> Self {
        Self {
            rows: arena.list(rows),
            basic: arena.list(width),
            dependent: arena.list(rows),
            free: arena.list(width),
            tableau: arena.reserved(rows.min(width + 1) * width, 0),
            is_free: arena.reserved(width, 0),
            touched: Touched::new(width, arena),
            directions: Bands::new(width, width, lanes, arena),
            basis: Bands::new(width, width, lanes, arena),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.rows.is_empty()
    }

    pub fn clear(&mut self) {
        self.rows.clear();
        self.basic.clear();
        self.dependent.clear();
    }

    /// Takes these rows of the matrix for the equalities. `given` is room for one.
    #[inline(always)]
    pub fn eliminate<V: Lanes<Real = R>, const T: usize>(
        &mut self,
        on: Width<V, T>,
        variables: usize,
        matrix: View<V, T>,
        rows: &[u32],
        given: &mut [R],
    ) {
        for (top, is_free) in on.vector_mut(self.is_free).iter_mut().enumerate() {
            *is_free = V::lane_numbers().if_less(V::splat(R::count(variables - top * V::W)), V::of(1.0), V::zero());
        }
        let given = on.vector_mut(given);
        for &row in rows {
            given.fill(V::zero());
            matrix.copy_row(row as usize, V::flat(given), |entry, to| *to = entry);
            match self.reduce(on, given) {
                Some(variable) => self.exchange(on, row, variable),
                None => self.dependent.push(row),
            }
        }
        self.free.clear();
        for (top, &is_free) in on.vector(self.is_free).iter().enumerate() {
            self.free.extend(Bits(V::zero().less_bits(is_free)).map(|lane| (top * V::W + lane) as u32));
        }
        self.write_basis(on);
    }

    /// Writes a row after the tableau's last, with the basic variables substituted. Returns its pivot's variable.
    #[inline(always)]
    fn reduce<V: Lanes<Real = R>, const T: usize>(&mut self, on: Width<V, T>, given: &[V]) -> Option<usize> {
        let is_free = &on.vector(self.is_free)[..given.len()];
        let (earlier, own) = V::view_mut(self.tableau).split_at_mut(self.basic.len() * is_free.len());
        let own = &mut own[..is_free.len()];
        let mut size = V::zero();
        for ((own, &given), &is_free) in own.iter_mut().zip(given).zip(is_free) {
            *own = given * is_free;
            size = size.max(given.abs());
        }
        let multiples = self.basic.iter().map(|&variable| V::entries(given)[variable as usize]);
        if T > 0 {
            for (row, multiple) in earlier.chunks_exact(T).zip(multiples) {
                add_multiple(own, multiple, row);
            }
        } else {
            self.touched.find(own.len(), multiples);
            self.touched.add_rows(earlier, own);
        }
        let mut largest = V::zero();
        for (own, &is_free) in own.iter().zip(is_free) {
            largest = largest.max(own.abs() * is_free);
        }
        let pivot = largest.largest();
        if pivot <= R::losing(DIGITS_LOST_IF_DEPENDENT) * size.largest() {
            return None;
        }
        for top in 0..own.len() {
            let pivots =
                !(own[top].abs() * is_free[top]).less_bits(V::splat(pivot)) & V::zero().less_bits(is_free[top]);
            if let Some(lane) = Bits(pivots).next() {
                return Some(top * V::W + lane);
            }
        }
        None
    }

    /// Solves the row that `reduce` has written for this variable, and substitutes that in the others.
    #[inline(always)]
    fn exchange<V: Lanes<Real = R>, const T: usize>(&mut self, on: Width<V, T>, row: u32, variable: usize) {
        let chunks = on.tiles(self.is_free.len());
        let (chunk, lane) = (variable / V::W, variable % V::W);
        let (earlier, own) = V::view_mut(self.tableau).split_at_mut(self.basic.len() * chunks);
        let own = &mut own[..chunks];
        let reciprocal = V::splat(own[chunk].lanes()[lane].recip());
        for own in &mut *own {
            *own = -*own * reciprocal;
        }
        own[chunk] = own[chunk].with_lane(lane, reciprocal);
        let kept = V::of(1.0).with_lane(lane, V::zero());
        if T > 0 {
            for row in earlier.chunks_exact_mut(T) {
                stay_rolled();
                let multiple = row[chunk].lanes()[lane];
                row[chunk] = row[chunk] * kept;
                add_multiple(row, multiple, own);
            }
        } else {
            self.touched.find(chunks, earlier.chunks_exact(chunks).map(|other| other[chunk].lanes()[lane]));
            for &start in &*self.touched.starts {
                earlier[start as usize + chunk] = earlier[start as usize + chunk] * kept;
            }
            self.touched.add_to_rows(own, earlier);
        }
        let is_free = &mut V::view_mut(self.is_free)[chunk];
        *is_free = *is_free * kept;
        self.rows.push(row);
        self.basic.push(variable as u32);
    }

    #[inline(always)]
    fn write_basis<V: Lanes<Real = R>, const T: usize>(&mut self, on: Width<V, T>) {
        let width = on.columns(self.is_free.len());
        let free_tiles = on.tiles_of_some(self.free.len());
        for index in 0..free_tiles {
            let band = self.directions.band_mut(on, index);
            band.fill(V::zero());
            for (lane, &own) in self.free.iter().skip(index * V::W).take(V::W).enumerate() {
                band[own as usize].lanes_mut()[lane] = R::ONE;
                for (row, &variable) in self.tableau.chunks_exact(width).zip(&*self.basic) {
                    band[variable as usize].lanes_mut()[lane] = row[own as usize];
                }
            }
            for top in 0..width / V::W {
                set_tile(self.basis.band_mut(on, top), index, V::transpose(tile_at(band, top)));
            }
            self.directions.find_span(on, index, width / V::W);
        }
        for top in 0..width / V::W {
            self.basis.find_span(on, top, free_tiles);
        }
    }

    /// Moves the basic variables so that each equality's value rises by what `rises` has at its basic variable.
    #[inline(always)]
    pub fn move_basic<V: Lanes<Real = R>>(&self, rises: &[V], x: &mut [R]) {
        for (row, &variable) in V::view(self.tableau).chunks_exact(rises.len()).zip(&*self.basic) {
            let mut sum = V::zero();
            for (entries, &rises) in row.iter().zip(rises) {
                sum = entries.mul_add(rises, sum);
            }
            x[variable as usize] += sum.sum();
        }
    }

    /// Adds the equalities' multipliers that balance a `force` at the basic variables. `sums` is room for a force.
    #[inline(always)]
    pub fn balance_basic<V: Lanes<Real = R>>(&self, force: &[R], sums: &mut [V], of_rows: &mut [R]) {
        sums.fill(V::zero());
        for (row, &variable) in V::view(self.tableau).chunks_exact(sums.len()).zip(&*self.basic) {
            if force[variable as usize] != R::ZERO {
                add_multiple(sums, force[variable as usize], row);
            }
        }
        for (&row, &variable) in self.rows.iter().zip(&*self.basic) {
            of_rows[row as usize] -= V::entries(sums)[variable as usize];
        }
    }
}
