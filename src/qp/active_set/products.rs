//! The products of the stages' matrices with the method's point, which the check needs.

use super::staged::StagedProblem;
use crate::kernels::panel::{Panel, Runs, add_product, add_products};
use crate::kernels::{Buffer, On, Vector, dispatch};
use crate::riccati::{Grid, Shape, dispatch_shaped, states_of};

/// All by positions.
pub struct Products {
    /// The slope of the cost-to-go at each state, whose negative is the multiplier of the dynamics that lead there.
    pub costates: Buffer,
    /// `Hv`
    pub curved: Buffer,
    /// What the next stage's costates and the rows' multipliers add to the gradient.
    pub pulled: Buffer,
    /// The states that the dynamics give.
    pub reached: Buffer,
    row_forces: Buffer,
}

impl Products {
    pub fn new(grid: &Grid) -> Self {
        let [costates, curved, pulled, reached] = [(); 4].map(|()| Buffer::zeros(grid.positions() + grid.stride));
        Self { costates, curved, pulled, reached, row_forces: Buffer::zeros(grid.padded_rows()) }
    }

    /// The costates are those of the trajectory, and the rest is taken at `point`.
    pub fn find(&mut self, staged: &StagedProblem, point: &[f64], multipliers: &[f64]) {
        dispatch_shaped!(staged.grid(), by_chunks, multiply(self, staged, point, multipliers));
    }
}

/// Writes the trajectory as it will be once the origin has been added, with the rows' values there.
pub fn round_as_returned(staged: &StagedProblem, rounded: &mut [f64]) {
    dispatch!(staged.grid().isa, round(staged, rounded));
}

#[inline(always)]
fn round<V: Vector>(_: On<V>, staged: &StagedProblem, rounded: &mut [f64]) {
    let (grid, [values, origin]) = (staged.grid(), V::views([&staged.trajectory.values, &staged.at_origin.x]));
    let (Shape { chunks, variables, .. }, stride) = (grid.shape, grid.stride / V::W);
    let rows = staged.riccati.matrices.rows.view(stride - chunks, grid.stages());
    for (stage, rounded) in V::view_mut(rounded).chunks_exact_mut(stride).enumerate() {
        let (own, row_values) = rounded.split_at_mut(chunks);
        for (i, own) in (stage * stride..).zip(&mut *own) {
            *own = (origin[i] + values[i]) - origin[i];
        }
        if !row_values.is_empty() {
            add_product(
                row_values,
                rows.at(stage),
                &V::entries(own)[..variables],
                #[inline(always)]
                |_, _| V::zero(),
            );
        }
    }
}

#[inline(always)]
fn multiply<V: Vector>(
    _: On<V>,
    shape: Shape,
    out: &mut Products,
    staged: &StagedProblem,
    point: &[f64],
    multipliers: &[f64],
) {
    let (grid, riccati, trajectory) = (staged.grid(), &staged.riccati, &staged.trajectory);
    let (Shape { states, variables, chunks, state_chunks, .. }, matrices) = (shape, &riccati.matrices);
    let (stages, stride, mask) = (grid.stages(), grid.stride / V::W, &V::view(&riccati.state_mask)[..chunks]);
    assert!(chunks <= stride);
    let (hessians, costs_to_go) = (matrices.hessian.view(chunks, stages), riccati.costs_to_go(shape));
    let (transposes, rows) = (matrices.dynamics.transposes(chunks, stages), matrices.rows.transposes(chunks, stages));
    let dynamics = matrices.dynamics.view(state_chunks, stages);
    let [swept, point, gradient, forces, offsets, slopes, curvatures] = [
        Runs::<V>::new(&trajectory.values, stride, stages),
        Runs::new(point, stride, stages),
        Runs::new(&trajectory.gradient, stride, stages),
        Runs::new(multipliers, stride, stages),
        Runs::new(&trajectory.offsets, stride, stages),
        Runs::new(&trajectory.slopes, stride, stages),
        Runs::new(&matrices.curvatures, stride, stages),
    ];
    let row_forces = &mut V::view_mut(&mut out.row_forces)[..stride - chunks];
    let (costates, zeros) = V::view_mut(&mut out.costates).split_at_mut(stages * stride);
    let (initial, reached) = V::view_mut(&mut out.reached).split_at_mut(stride);
    initial[..state_chunks].copy_from_slice(&offsets.at(0)[..state_chunks]);
    let outputs = (costates.rchunks_exact_mut(stride).zip(reached.rchunks_exact_mut(stride)))
        .zip(V::view_mut(&mut out.curved)[..stages * stride].rchunks_exact_mut(stride))
        .zip(V::view_mut(&mut out.pulled)[..stages * stride].rchunks_exact_mut(stride));
    let (mut next_costate, mut next_offset) = (&V::entries(zeros)[..states], &zeros[..stride]);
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
        if matrices.is_diagonal {
            for c in 0..chunks {
                curved[c] = curvatures.at(stage)[c] * values[c];
            }
        } else {
            add_product(
                &mut curved[..chunks],
                hessians.at(stage),
                own,
                #[inline(always)]
                |_, _| V::splat(-0.0),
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
            |_, _| V::splat(-0.0),
        );
        add_products(
            &mut reached[..state_chunks],
            (dynamics.at(stage), &own[..states]),
            (dynamics.at(stage).skip_columns(states), &own[states..]),
            #[inline(always)]
            |c, _| next_offset[c],
        );
        (next_costate, next_offset) = (&V::entries(costate)[..states], offsets.at(stage));
    }
}
