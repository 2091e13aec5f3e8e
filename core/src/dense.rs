//! The factor of a dense problem `min ½x'Hx + g'x`, with limits on `x` and on `Gx`. With `H = LL'`,
//!
//! ```text
//! x(λ) = −L⁻ᵀL⁻¹(g + λ_x + G'λ_rows)
//! ```
//!
//! The positions are the variables, and then the rows. An equality is a row whose limits are equal.

use crate::factor::{Balance, Factor, Outline, Wanted, cancelled};
use crate::kernels::Scalar;
use crate::real::Real;

/// A variable whose pivot loses this share of its digits is as good as free, and the factorisation fails.
const MOST_DIGITS_LOST: f64 = 0.7;
/// Of each multiply-add in the loops below.
const CYCLES_PER_PRODUCT: f64 = 2.0;

/// Turns the rows of `H`, up to their diagonal entries and one after the other, into those of `L`. Returns false unless
/// `H` is positive definite.
pub fn factor<R: Real>(variables: usize, triangle: &mut [R]) -> bool {
    for i in 0..variables {
        let (done, row) = triangle.split_at_mut(row_start(i));
        let (row, diagonal) = row.split_at_mut(i);
        solve_lower(done, row);
        let pivot = diagonal[0] - dot(row, row);
        if !(pivot > R::losing(MOST_DIGITS_LOST) * diagonal[0].abs() && pivot < R::INFINITY) {
            return false;
        }
        diagonal[0] = pivot.sqrt();
    }
    true
}

fn row_start(row: usize) -> usize {
    row * (row + 1) / 2
}

fn dot<R: Real>(a: &[R], b: &[R]) -> R {
    a.iter().zip(b).map(|(&a, &b)| a * b).sum()
}

fn subtract_multiple<R: Real>(from: &mut [R], multiple: R, of: &[R]) {
    from.iter_mut().zip(of).for_each(|(entry, &other)| *entry -= multiple * other);
}

/// `x ← L⁻¹x`
fn solve_lower<R: Real>(triangle: &[R], x: &mut [R]) {
    for i in 0..x.len() {
        let row = &triangle[row_start(i)..row_start(i + 1)];
        x[i] = (x[i] - dot(&row[..i], x)) / row[i];
    }
}

/// `x ← L⁻ᵀx`
fn solve_upper<R: Real>(triangle: &[R], x: &mut [R]) {
    for i in (0..x.len()).rev() {
        let row = &triangle[row_start(i)..row_start(i + 1)];
        let solved = x[i] / row[i];
        x[i] = solved;
        subtract_multiple(x, solved, &row[..i]);
    }
}

/// What depends on the matrices. There is at least one variable.
#[derive(Clone, Copy)]
pub struct Cholesky<'a, R> {
    pub variables: usize,
    /// `L`, as `factor` leaves it.
    pub triangle: &'a [R],
    /// `G`, row by row.
    pub rows: &'a [R],
}

impl<R: Real> Cholesky<'_, R> {
    pub fn outline(&self, lanes: usize) -> Outline<R> {
        let positions = self.len().next_multiple_of(lanes);
        let sweep_cycles = R::of(CYCLES_PER_PRODUCT) * R::count(2 * (self.triangle.len() + self.rows.len()));
        Outline {
            lanes,
            positions,
            stride: positions,
            free: 0..self.variables,
            freedom: self.variables,
            sweep_cycles,
            batch_cycles: R::count(lanes) * sweep_cycles,
        }
    }

    /// The positions without their padding.
    fn len(&self) -> usize {
        self.variables + self.rows.len() / self.variables
    }

    /// Turns the forces `f` on the positions into the values `C·H⁻¹·C'·f`.
    fn yield_to(&self, forces: &mut [R]) {
        let (x, of_rows) = forces.split_at_mut(self.variables);
        let rows = self.rows.chunks_exact(self.variables);
        for (row, &force) in rows.clone().zip(&*of_rows).filter(|(_, force)| **force != R::ZERO) {
            subtract_multiple(x, -force, row);
        }
        solve_lower(self.triangle, x);
        solve_upper(self.triangle, x);
        rows.zip(of_rows).for_each(|(row, value)| *value = dot(row, x));
    }
}

/// The factor with one problem's `g`.
pub struct Substitutions<'a, R> {
    pub cholesky: Cholesky<'a, R>,
    pub gradient: &'a [R],
    /// The outline's.
    pub positions: usize,
}

impl<R: Real> Factor<R> for Substitutions<'_, R> {
    fn minimise(&mut self, multipliers: &[R], _: usize, values: &mut [R]) {
        values.iter_mut().zip(multipliers).for_each(|(force, &multiplier)| *force = -multiplier);
        subtract_multiple(values, R::ONE, self.gradient);
        self.cholesky.yield_to(values);
    }

    fn respond(&mut self, batch: &[Wanted], columns: &mut [R]) {
        for &Wanted { position, start } in batch {
            let column = &mut columns[start..][..self.positions];
            column.fill(R::ZERO);
            column[position] = R::ONE;
            self.cholesky.yield_to(column);
        }
    }

    fn balance(&mut self, ray: &mut [R]) -> Balance<R> {
        let Cholesky { variables, rows, .. } = self.cholesky;
        let (of_variables, of_rows) = ray.split_at_mut(variables);
        for (j, entry) in of_variables.iter_mut().enumerate() {
            let terms = rows.chunks_exact(variables).zip(&*of_rows).map(|(row, &force)| row[j] * force);
            *entry = -cancelled(Scalar(terms.clone().sum::<R>()), Scalar(terms.map(R::abs).sum())).0;
        }
        Balance::default()
    }
}
