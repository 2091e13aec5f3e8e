//! Balances a ray `r`: the equalities get the multipliers that cancel it at the basic variables, and then
//!
//! ```text
//! r_free = −(C'·r_rows)_free
//! ```
//!
//! The last step reads the rows and not their factor, so the proof holds however inexact that is.

use super::bands::View;
use super::cholesky::Cholesky;
use super::vectors::Vectors;
use super::width::Width;
use crate::factor::cancelled;
use crate::for_lane;
use crate::kernels::{Lanes, MAX_LANES, On};
use crate::real::Real;

/// An equality's multiplier is noise if its terms lack this share of the digits of the largest.
const DIGITS_LOST_IF_NOISE: f64 = 0.75;

#[inline(always)]
pub fn balance<R: Real, V: Lanes<Real = R>>(
    on: On<V>,
    cholesky: &Cholesky<R>,
    vectors: &mut Vectors<R>,
    ray: &mut [R],
) {
    let (of_variables, of_rows) = ray.split_at_mut(cholesky.size.width);
    let rows = cholesky.rows.view(Width::any(on));
    if !cholesky.elimination.is_empty() {
        vectors.force.copy_from_slice(of_variables);
        rows.add_transposed(V::view(of_rows), vectors.batch, V::view_mut(vectors.force));
        cholesky.elimination.balance_basic(vectors.force, V::view_mut(vectors.aside), of_rows);
        vectors.aside.fill(R::ONE);
        drop_noise(rows, V::view(vectors.aside), V::view_mut(of_rows));
    }
    vectors.force.copy_from_slice(of_variables);
    for (index, own) in V::view_mut(of_variables).iter_mut().enumerate() {
        let [mut sums, mut terms] = [[V::zero(); MAX_LANES]; 2];
        for (top, &forces) in V::view(of_rows).iter().enumerate() {
            let tile = rows.part(top, index..index + 1);
            for_lane!(c in V, {
                sums[c] = tile[c].mul_add(forces, sums[c]);
                terms[c] = terms[c] + (tile[c] * forces).abs();
            });
        }
        *own = -cancelled(V::fold_each::<false>(sums), V::fold_each::<false>(terms));
    }
    for &variable in &*cholesky.elimination.basic {
        of_variables[variable as usize] = vectors.force[variable as usize];
    }
}

/// Noise would leave terms that nothing cancels, at variables that take no part in the conflict.
#[inline(always)]
fn drop_noise<V: Lanes>(rows: View<V, 0>, ones: &[V], of_rows: &mut [V]) {
    let mut largest = V::zero();
    for (top, forces) in of_rows.iter().enumerate() {
        largest = largest.max(forces.abs() * rows.largest_terms(top, ones));
    }
    let noise = V::splat(largest.largest()) * V::splat(Real::losing(DIGITS_LOST_IF_NOISE));
    for (top, forces) in of_rows.iter_mut().enumerate() {
        let size = rows.largest_terms(top, ones);
        // A row of zeros may be a conflict by itself.
        *forces = V::zero().if_less(size, noise.if_less(forces.abs() * size, *forces, V::zero()), *forces);
    }
}
