//! Balances a ray by the adjoint of the dynamics. With `r` the ray's entries at the states and rows,
//!
//! ```text
//! [costate; −r_inputs] = [r_states; 0] + G'·r_rows + F'·costate⁺,        ray'·v = Σ costate'·offset
//! ```
//!
//! A tied input hands its entry on to its row, and so to the previous input. The held inputs' shares of `ray'·v` are
//! known, as those of the offsets are.
//!
//! It reads the stages' matrices and not their factor, so the proof holds however inexact that is.

use super::hold::{Hold, each_held, previous};
use super::{Matrix, Positions, Riccati, Shape, Trajectory};
use crate::factor::{Balance, cancelled};
use crate::kernels::panel::Term;
use crate::kernels::{Lanes, On};
use crate::real::Real;

#[inline(always)]
pub fn balance<R: Real, V: Lanes<Real = R>>(
    _: On<V>,
    riccati: Riccati<R>,
    positions: Positions,
    trajectory: &mut Trajectory<R>,
    by_positions: &mut [R],
) -> Balance<R> {
    let grid = riccati.grid();
    let Shape { states, inputs, chunks, .. } = grid.shape;
    let stride = grid.stride / V::W;
    let dynamics = riccati.transposes::<V>(Matrix::Dynamics, chunks);
    let rows = riccati.transposes::<V>(Matrix::Rows, chunks);
    let mask = riccati.state_mask::<V>(chunks);
    let offsets = V::view(trajectory.offsets);
    let ray = &mut *trajectory.ray;
    ray.fill(R::ZERO);
    positions.cells.iter().zip(&*by_positions).for_each(|(&cell, &own)| ray[cell as usize] = own);
    let stages = ray.iter().rposition(|&entry| entry != R::ZERO).map_or(0, |last| last / grid.stride + 1);
    let mut of_held = Balance::<R>::default();
    let [mut value, mut terms, mut weight] = [V::zero(); 3];
    trajectory.ray_costates.fill(R::ZERO);
    for stage in (0..stages).rev() {
        let given = &mut trajectory.scratch[..inputs];
        given.copy_from_slice(&ray[stage * grid.stride + states..][..inputs]);
        let (costate, next) = V::view_mut(trajectory.ray_costates)[stage * stride..].split_at_mut(stride);
        let (own, of_rows) = V::view_mut(ray)[stage * stride..][..stride].split_at_mut(chunks);
        let pulls =
            [rows.times_unless_zero(stage, of_rows, grid.rows), (dynamics.at(stage), &V::entries(next)[..states])];
        for c in 0..chunks {
            let of_states = own[c] * mask[c];
            let sum = sum_of_forces(of_states, pulls, c);
            costate[c] = sum * mask[c];
            own[c] = of_states + (costate[c] - sum);
        }
        let cells = &mut ray[stage * grid.stride..][..grid.stride];
        for (input, hold) in each_held(riccati.holds(stage)) {
            let share = core::mem::replace(&mut cells[states + input], given[input]) - given[input];
            cells[hold.cell(grid.shape, input)] += share;
            if hold == Hold::TIED {
                let of_previous = &mut V::flat(costate)[previous(grid.shape, input)];
                *of_previous = cancelled(V::splat(*of_previous - share), V::splat(share.abs())).lanes()[0];
            }
            let term = share * trajectory.held[grid.input_slot(stage, input)];
            of_held.value += term;
            of_held.terms += term.abs();
            of_held.weight += share.abs();
        }
        for c in 0..chunks {
            let term = costate[c] * offsets[stage * stride + c];
            value = value + term;
            terms = terms + term.abs();
            weight = weight + costate[c].abs();
        }
    }
    positions.gather(grid, ray, by_positions);
    Balance {
        value: value.sum() + of_held.value,
        terms: terms.sum() + of_held.terms,
        weight: weight.sum() + of_held.weight,
    }
}

/// Chunk `c` of the products, added to `own`. Where they cancel it is zero, so that no noise reaches earlier stages.
#[inline(always)]
fn sum_of_forces<V: Lanes>(own: V, products: [Term<V>; 2], c: usize) -> V {
    let mut sum = own;
    let mut terms = own.abs();
    for (panel, forces) in products {
        for (j, &force) in forces.iter().enumerate() {
            let term = panel.chunks[j * panel.stride + c] * V::splat(force);
            sum = sum + term;
            terms = terms + term.abs();
        }
    }
    cancelled(sum, terms)
}
