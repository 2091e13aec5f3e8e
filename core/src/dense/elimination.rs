//! Solves each equality for one *basic* variable, by Gauss-Jordan exchange steps. The others stay *free*:
//!
//! ```text
//! x_basic = B⁻¹·b − B⁻¹N·x_free,        x = x_particular + Z·x_free
//! ```
//!
//! A row of the *tableau* gives one basic variable. It holds `−B⁻¹N` in the free variables' columns, and `B⁻¹` in the
//! basic ones', each of which stands for its equality's right-hand side. The pivot is the largest entry of its row, with
//! which the residuals stay about as small as those of Gaussian elimination (Dekker and Hoffmann 1989).

use super::bands::{Bands, set_tile, tile_at};
use super::touched::Touched;
use crate::kernels::Lanes;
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
    if multiple != Real::ZERO {
        for (to, of) in to.iter_mut().zip(of) {
            *to = of.mul_add(V::splat(multiple), *to);
        }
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
    pub fn eliminate<V: Lanes<Real = R>>(
        &mut self,
        variables: usize,
        matrix: &Bands<R>,
        rows: &[u32],
        given: &mut [R],
    ) {
        self.is_free[..variables].fill(R::ONE);
        self.is_free[variables..].fill(R::ZERO);
        for &row in rows {
            let (first, entries) = matrix.row::<V>(row as usize);
            given.fill(R::ZERO);
            given[first..].iter_mut().zip(entries).for_each(|(to, entry)| *to = entry);
            match self.reduce::<V>(given) {
                Some(variable) => self.exchange::<V>(row, variable),
                None => self.dependent.push(row),
            }
        }
        self.free.clear();
        self.free.extend((0..variables as u32).filter(|&variable| self.is_free[variable as usize] != R::ZERO));
        self.write_basis::<V>();
    }

    /// Writes a row after the tableau's last, with the basic variables substituted. Returns its pivot's variable.
    #[inline(always)]
    fn reduce<V: Lanes<Real = R>>(&mut self, given: &[R]) -> Option<usize> {
        let is_free = V::view(self.is_free);
        let (earlier, own) = V::view_mut(self.tableau).split_at_mut(self.basic.len() * is_free.len());
        let own = &mut own[..is_free.len()];
        let mut size = V::zero();
        for ((own, &given), &is_free) in own.iter_mut().zip(V::view(given)).zip(is_free) {
            *own = given * is_free;
            size = size.max(given.abs());
        }
        self.touched.find(own.len(), self.basic.iter().map(|&variable| given[variable as usize]));
        self.touched.add_rows(earlier, own);
        let mut largest = V::zero();
        for (own, &is_free) in own.iter().zip(is_free) {
            largest = largest.max(own.abs() * is_free);
        }
        let pivot = largest.largest();
        let mut entries = V::entries(own).iter().zip(&*self.is_free);
        let variable = entries.position(|(entry, &is_free)| entry.abs() * is_free == pivot);
        variable.filter(|_| pivot > R::losing(DIGITS_LOST_IF_DEPENDENT) * size.largest())
    }

    /// Solves the row that `reduce` has written for this variable, and substitutes that in the others.
    #[inline(always)]
    fn exchange<V: Lanes<Real = R>>(&mut self, row: u32, variable: usize) {
        let chunks = self.is_free.len() / V::W;
        let (chunk, lane) = (variable / V::W, variable % V::W);
        let (earlier, own) = V::view_mut(self.tableau).split_at_mut(self.basic.len() * chunks);
        let own = &mut own[..chunks];
        let reciprocal = V::splat(own[chunk].lanes()[lane].recip());
        for own in &mut *own {
            *own = -*own * reciprocal;
        }
        own[chunk] = own[chunk].with_lane(lane, reciprocal);
        self.touched.find(chunks, earlier.chunks_exact(chunks).map(|other| other[chunk].lanes()[lane]));
        let kept = V::of(1.0).with_lane(lane, V::zero());
        for &start in &*self.touched.starts {
            earlier[start as usize + chunk] = earlier[start as usize + chunk] * kept;
        }
        self.touched.add_to_rows(own, earlier);
        self.is_free[variable] = R::ZERO;
        self.rows.push(row);
        self.basic.push(variable as u32);
    }

    #[inline(always)]
    fn write_basis<V: Lanes<Real = R>>(&mut self) {
        let width = self.is_free.len();
        for (index, free) in self.free.chunks(V::W).enumerate() {
            let band = self.directions.band_mut::<V>(index);
            band.fill(V::zero());
            for (lane, &own) in free.iter().enumerate() {
                band[own as usize].lanes_mut()[lane] = R::ONE;
                for (row, &variable) in self.tableau.chunks_exact(width).zip(&*self.basic) {
                    band[variable as usize].lanes_mut()[lane] = row[own as usize];
                }
            }
            for top in 0..width / V::W {
                set_tile(self.basis.band_mut(top), index, V::transpose(tile_at(band, top)));
            }
            self.directions.find_span::<V>(index, width / V::W);
        }
        for top in 0..width / V::W {
            self.basis.find_span::<V>(top, self.free.len().div_ceil(V::W));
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
            add_multiple(sums, force[variable as usize], row);
        }
        for (&row, &variable) in self.rows.iter().zip(&*self.basic) {
            of_rows[row as usize] -= V::entries(sums)[variable as usize];
        }
    }
}
