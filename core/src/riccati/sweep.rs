//! The backward and forward sweeps for one set of multipliers.

use super::shape::vectorize_shaped;
use super::{Grid, Matrix, Riccati, Shape};
use crate::kernels::panel::{Panel, Runs, add_product, add_products};
use crate::kernels::{Lanes, On};
use crate::memory::Arena;
use crate::real::Real;

/// The vectors of a problem and of the sweeps to its best trajectory, by positions.
pub struct Trajectory<'m, R> {
    /// The linear cost, which rows may have too.
    pub gradient: &'m mut [R],
    /// `x_0`, and in each later stage's states the offset of the dynamics that lead there.
    pub offsets: &'m mut [R],
    /// `g + F'P⁺b`, with the rows' share of `g`.
    constant_part: &'m mut [R],
    /// `[p; w]`, which is up to date from the stage `swept_from` on if no multiplier acts there. A stage of zeros
    /// follows the last.
    pub(super) slopes: &'m mut [R],
    swept_from: usize,
    /// The costates of the ray that was last balanced. A stage of zeros follows the last.
    pub ray_costates: &'m mut [R],
    scratch: &'m mut [R],
    /// Each stage's `w`, and then three stages' values, all with a lane for each column of a batch.
    pub(super) batch_scratch: &'m mut [R],
}

impl<'m, R: Real> Trajectory<'m, R> {
    pub fn new(grid: &Grid, arena: &mut Arena<'m>) -> Self {
        Self {
            gradient: arena.zeros(grid.positions()),
            offsets: arena.zeros(grid.positions()),
            constant_part: arena.zeros(grid.positions()),
            slopes: arena.zeros(grid.positions() + grid.stride),
            swept_from: grid.stages(),
            ray_costates: arena.zeros(grid.positions() + grid.stride),
            scratch: arena.zeros(grid.padded_variables()),
            batch_scratch: arena.zeros((grid.horizon * grid.shape.inputs + 3 * grid.stride) * grid.lanes),
        }
    }

    /// Follows a change of the factor, the gradient, or any offset but `x_0`. `is_plain` promises that those offsets
    /// and the rows' costs are all zero.
    pub fn prepare<V: Lanes<Real = R>>(&mut self, on: On<V>, riccati: Riccati<R>, is_plain: bool) {
        self.constant_part.copy_from_slice(self.gradient);
        if !is_plain {
            vectorize_shaped!(on, riccati.grid().shape, add_offsets_and_rows(riccati, self));
        }
        self.swept_from = riccati.grid().stages();
    }

    /// The multipliers are zero from the stage `unloaded_from` on, which spares the backward sweep.
    pub(super) fn sweep<V: Lanes<Real = R>>(
        &mut self,
        on: On<V>,
        riccati: Riccati<R>,
        multipliers: &[R],
        unloaded_from: usize,
        values: &mut [R],
    ) {
        let stages = core::mem::replace(&mut self.swept_from, unloaded_from).max(unloaded_from);
        vectorize_shaped!(on, riccati.grid().shape, by_chunks, backward(riccati, self, multipliers, stages));
        vectorize_shaped!(on, riccati.grid().shape, by_chunks, forward(riccati, self, values));
    }
}

/// A chunk with zeros in place of its inputs.
#[inline(always)]
pub fn states_of<V: Lanes>(shape: Shape, mask: &[V], c: usize, chunk: V) -> V {
    if c < shape.first_input_chunk {
        chunk
    } else if c < shape.state_chunks {
        chunk * mask[c]
    } else {
        V::of(-0.0)
    }
}

#[inline(always)]
fn add_offsets_and_rows<V: Lanes>(_: On<V>, shape: Shape, riccati: Riccati<V::Real>, own: &mut Trajectory<V::Real>) {
    let Shape { states, chunks, state_chunks, .. } = shape;
    let grid = riccati.grid();
    let (stages, stride) = (grid.stages(), grid.stride / V::W);
    let dynamics = riccati.transposes(Matrix::Dynamics, chunks);
    let rows = riccati.transposes(Matrix::Rows, chunks);
    let costs_to_go = riccati.costs_to_go(shape);
    let gradients = Runs::new(own.gradient, stride, stages);
    let offsets = Runs::<V>::new(own.offsets, stride, stages);
    let weighted = &mut V::view_mut(own.scratch)[..state_chunks];
    for (stage, out) in (0..stages).zip(V::view_mut(own.constant_part).chunks_exact_mut(stride)) {
        // The last stage's dynamics are zero, so any offset serves there.
        let next = grid.horizon.min(stage + 1);
        add_product(
            weighted,
            Panel { chunks: costs_to_go.at(next), stride: state_chunks },
            &V::entries(offsets.at(next))[..states],
            #[inline(always)]
            |_, _| V::of(-0.0),
        );
        add_products(
            &mut out[..chunks],
            rows.times_unless_zero(stage, &gradients.at(stage)[chunks..], grid.rows),
            (dynamics.at(stage), &V::entries(weighted)[..states]),
            #[inline(always)]
            |_, old| old,
        );
    }
}

/// Renews the slopes of the stages before `end`.
#[inline(always)]
fn backward<V: Lanes>(
    _: On<V>,
    shape: Shape,
    riccati: Riccati<V::Real>,
    own: &mut Trajectory<V::Real>,
    multipliers: &[V::Real],
    end: usize,
) {
    let Shape { states, variables, chunks, .. } = shape;
    let grid = riccati.grid();
    let (stages, stride, row_count) = (grid.stages(), grid.stride / V::W, grid.rows);
    assert!(chunks <= stride && end <= stages);
    let dynamics = riccati.transposes(Matrix::Dynamics, chunks);
    let rows = riccati.transposes(Matrix::Rows, chunks);
    let gains = riccati.gains(shape);
    let mask = riccati.state_mask(chunks);
    let constants = Runs::<V>::new(own.constant_part, stride, stages);
    let multipliers = Runs::new(multipliers, stride, stages);
    let sum = &mut V::view_mut(own.scratch)[..chunks];
    let (slopes, later) = V::view_mut(own.slopes).split_at_mut(end * stride);
    let mut next_slopes = &V::entries(later)[..states];
    for (stage, slopes) in (0..end).rev().zip(slopes.rchunks_exact_mut(stride)) {
        let (constant, forces) = (constants.at(stage), multipliers.at(stage));
        add_products(
            sum,
            rows.times_unless_zero(stage, &forces[chunks..], row_count),
            (dynamics.at(stage), next_slopes),
            #[inline(always)]
            |c, _| constant[c] + forces[c],
        );
        add_product(
            &mut slopes[..chunks],
            gains.backward(stage),
            &V::entries(sum)[states..variables],
            #[inline(always)]
            |c, _| states_of(shape, mask, c, sum[c]),
        );
        next_slopes = &V::entries(slopes)[..states];
    }
}

#[inline(always)]
fn forward<V: Lanes>(
    _: On<V>,
    shape: Shape,
    riccati: Riccati<V::Real>,
    own: &mut Trajectory<V::Real>,
    values: &mut [V::Real],
) {
    let Shape { states, variables, chunks, state_chunks, first_input_chunk, .. } = shape;
    let (stages, stride) = (riccati.grid().stages(), riccati.grid().stride / V::W);
    assert!(chunks <= stride);
    let dynamics = riccati.panels(Matrix::Dynamics, state_chunks);
    let rows = riccati.panels(Matrix::Rows, stride - chunks);
    let gains = riccati.gains::<V>(shape);
    let offsets = Runs::<V>::new(own.offsets, stride, stages);
    let slopes = Runs::<V>::new(own.slopes, stride, stages);
    let state = &mut V::view_mut(own.scratch)[..state_chunks];
    state.copy_from_slice(&offsets.at(0)[..state_chunks]);
    for (stage, values) in (0..stages).zip(V::view_mut(values).chunks_exact_mut(stride)) {
        let (own_values, row_values) = values.split_at_mut(chunks);
        let gains = gains.forward(stage);
        for (value, &chunk) in own_values.iter_mut().zip(&state[..first_input_chunk]) {
            *value = chunk;
        }
        add_products(
            &mut own_values[first_input_chunk..],
            (gains.skip_columns(states), &V::entries(slopes.at(stage))[states..variables]),
            (gains, &V::entries(state)[..states]),
            #[inline(always)]
            |c, _| if first_input_chunk + c < state_chunks { state[first_input_chunk + c] } else { V::of(-0.0) },
        );
        let own_values = &V::entries(own_values)[..variables];
        if stage + 1 < stages {
            let (dynamics, offset) = (dynamics.at(stage), offsets.at(stage + 1));
            add_products(
                state,
                (dynamics, &own_values[..states]),
                (dynamics.skip_columns(states), &own_values[states..]),
                #[inline(always)]
                |c, _| offset[c],
            );
        }
        if !row_values.is_empty() {
            add_product(
                row_values,
                rows.at(stage),
                own_values,
                #[inline(always)]
                |_, _| V::zero(),
            );
        }
    }
}
