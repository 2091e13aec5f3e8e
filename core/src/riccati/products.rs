//! The products of the stages' matrices with a point, by which it is judged apart from the sweeps that found it.

use super::shape::vectorize_shaped;
use super::sweep::{Trajectory, states_of};
use super::{Grid, Matrix, Riccati, Shape};
use crate::kernels::panel::{Panel, Runs, add_product, add_products};
use crate::kernels::{Lanes, On};
use crate::memory::Arena;
use crate::real::Real;

/// All by positions.
pub struct Products<'m, R> {
    /// The slope of the cost-to-go at each state, whose negative is the multiplier of the dynamics that lead there.
    pub costates: &'m mut [R],
    /// `Hv`
    pub curved: &'m mut [R],
    /// What the next stage's costates and the rows' multipliers add to the gradient.
    pub pulled: &'m mut [R],
    /// The states that the dynamics give.
    pub reached: &'m mut [R],
    row_forces: &'m mut [R],
}

impl<'m, R: Real> Products<'m, R> {
    pub fn new(grid: &Grid, arena: &mut Arena<'m>) -> Self {
        let [costates, curved, pulled, reached] = [(); 4].map(|()| arena.zeros(grid.positions() + grid.stride));
        Self { costates, curved, pulled, reached, row_forces: arena.zeros(grid.padded_rows()) }
    }

    /// Of the values that were last `swept` it takes the costates, and all else at `point`.
    pub fn find<V: Lanes<Real = R>>(
        &mut self,
        on: On<V>,
        riccati: Riccati<R>,
        trajectory: &Trajectory<R>,
        [swept, point, multipliers]: [&[R]; 3],
    ) {
        let vectors = [swept, point, multipliers];
        vectorize_shaped!(on, riccati.grid().shape, by_chunks, multiply(self, riccati, trajectory, vectors));
    }
}

#[inline(always)]
fn multiply<V: Lanes>(
    _: On<V>,
    shape: Shape,
    out: &mut Products<V::Real>,
    riccati: Riccati<V::Real>,
    trajectory: &Trajectory<V::Real>,
    [swept, point, multipliers]: [&[V::Real]; 3],
) {
    let Shape { states, variables, chunks, state_chunks, .. } = shape;
    let grid = riccati.grid();
    let (stages, stride) = (grid.stages(), grid.stride / V::W);
    assert!(chunks <= stride);
    let mask = riccati.state_mask(chunks);
    let hessians = riccati.panels(Matrix::Hessian, chunks);
    let costs_to_go = riccati.costs_to_go(shape);
    let dynamics = riccati.panels(Matrix::Dynamics, state_chunks);
    let transposes = riccati.transposes(Matrix::Dynamics, chunks);
    let rows = riccati.transposes(Matrix::Rows, chunks);
    let swept = Runs::<V>::new(swept, stride, stages);
    let point = Runs::<V>::new(point, stride, stages);
    let forces = Runs::<V>::new(multipliers, stride, stages);
    let gradient = Runs::<V>::new(trajectory.gradient, stride, stages);
    let offsets = Runs::<V>::new(trajectory.offsets, stride, stages);
    let slopes = Runs::<V>::new(trajectory.slopes, stride, stages);
    let curvatures = Runs::<V>::new(riccati.curvatures(), stride, stages);
    let row_forces = &mut V::view_mut(out.row_forces)[..stride - chunks];
    let (costates, zeros) = V::view_mut(out.costates).split_at_mut(stages * stride);
    let (initial, reached) = V::view_mut(out.reached).split_at_mut(stride);
    initial[..state_chunks].copy_from_slice(&offsets.at(0)[..state_chunks]);
    let outputs = (costates.rchunks_exact_mut(stride).zip(reached.rchunks_exact_mut(stride)))
        .zip(V::view_mut(out.curved)[..stages * stride].rchunks_exact_mut(stride))
        .zip(V::view_mut(out.pulled)[..stages * stride].rchunks_exact_mut(stride));
    let mut next_costate = &V::entries(zeros)[..states];
    let mut next_offset = &zeros[..stride];
    for (stage, (((costate, reached), curved), pulled)) in (0..stages).rev().zip(outputs) {
        let (values, slopes) = (point.at(stage), slopes.at(stage));
        let own = &V::entries(values)[..variables];
        add_product(
            &mut costate[..state_chunks],
            Panel { chunks: costs_to_go.at(stage), stride: state_chunks },
            &V::entries(swept.at(stage))[..states],
            #[inline(always)]
            |c, _| states_of(shape, mask, c, slopes[c]),
        );
        if riccati.places.is_diagonal {
            for c in 0..chunks {
                curved[c] = curvatures.at(stage)[c] * values[c];
            }
        } else {
            add_product(
                &mut curved[..chunks],
                hessians.at(stage),
                own,
                #[inline(always)]
                |_, _| V::of(-0.0),
            );
        }
        for c in chunks..stride {
            row_forces[c - chunks] = forces.at(stage)[c] + gradient.at(stage)[c];
        }
        add_products(
            &mut pulled[..chunks],
            rows.times_unless_zero(stage, row_forces, grid.rows),
            (transposes.at(stage), next_costate),
            #[inline(always)]
            |_, _| V::of(-0.0),
        );
        add_products(
            &mut reached[..state_chunks],
            (dynamics.at(stage), &own[..states]),
            (dynamics.at(stage).skip_columns(states), &own[states..]),
            #[inline(always)]
            |c, _| next_offset[c],
        );
        next_costate = &V::entries(costate)[..states];
        next_offset = offsets.at(stage);
    }
}
