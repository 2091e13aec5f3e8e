//! The backward and forward sweeps for one set of multipliers.

use super::{Grid, Riccati, Shape, dispatch_shaped};
use crate::kernels::panel::{Panel, Runs, add_product, add_products};
use crate::kernels::{Buffer, On, Vector};

/// The vectors of a problem and of its best trajectory, all by positions.
pub struct Trajectory {
    /// The linear cost, which rows may have too.
    pub gradient: Buffer,
    /// `x_0`, and in each later stage's states the offset of the dynamics that lead there.
    pub offsets: Buffer,
    /// The variables, and the values of the rows.
    pub values: Buffer,
    /// `g + F'P⁺b`, with the rows' share of `g`.
    constant_part: Buffer,
    /// `[p; w]`, which is up to date from the stage `swept_from` on if no multiplier acts there. A stage of zeros
    /// follows the last.
    pub slopes: Buffer,
    swept_from: usize,
    scratch: Buffer,
}

impl Trajectory {
    pub fn new(grid: &Grid) -> Self {
        let [gradient, offsets, values, constant_part] = [(); 4].map(|()| grid.zeros());
        let [slopes, scratch] = [grid.positions() + grid.stride, grid.padded_variables()].map(Buffer::zeros);
        Self { gradient, offsets, values, constant_part, slopes, swept_from: grid.horizon + 1, scratch }
    }

    /// Follows a change of the factor, the gradient, or any offset but `x_0`.
    pub fn prepare(&mut self, riccati: &Riccati, has_offsets: bool, rows_have_costs: bool) {
        self.constant_part.copy_from_slice(&self.gradient);
        if has_offsets || rows_have_costs {
            dispatch_shaped!(riccati.grid, add_offsets_and_rows(riccati, self));
        }
        self.swept_from = riccati.grid.horizon + 1;
    }

    /// Finds `values`. The multipliers are zero from the stage `unloaded_from` on, which spares the backward sweep.
    pub fn solve(&mut self, riccati: &Riccati, multipliers: &[f64], unloaded_from: usize) {
        let stages = std::mem::replace(&mut self.swept_from, unloaded_from).max(unloaded_from);
        dispatch_shaped!(riccati.grid, by_chunks, backward(riccati, self, multipliers, stages));
        dispatch_shaped!(riccati.grid, by_chunks, forward(riccati, self));
    }
}

/// A chunk with zeros in place of its inputs.
#[inline(always)]
pub fn states_of<V: Vector>(shape: Shape, mask: &[V], c: usize, chunk: V) -> V {
    if c < shape.first_input_chunk {
        chunk
    } else if c < shape.state_chunks {
        chunk * mask[c]
    } else {
        V::splat(-0.0)
    }
}

#[inline(always)]
fn add_offsets_and_rows<V: Vector>(_: On<V>, shape: Shape, riccati: &Riccati, own: &mut Trajectory) {
    let (Riccati { grid, matrices, .. }, Shape { states, chunks, state_chunks, .. }) = (riccati, shape);
    let (stages, stride) = (grid.stages(), grid.stride / V::W);
    let (dynamics, rows) = (matrices.dynamics.transposes(chunks, stages), matrices.rows.transposes(chunks, stages));
    let (gradients, offsets) = (Runs::new(&own.gradient, stride, stages), Runs::<V>::new(&own.offsets, stride, stages));
    let (costs_to_go, weighted) = (riccati.costs_to_go(shape), &mut V::view_mut(&mut own.scratch)[..state_chunks]);
    for (stage, out) in (0..stages).zip(V::view_mut(&mut own.constant_part).chunks_exact_mut(stride)) {
        // The last stage's dynamics are zero, so any offset serves there.
        let next = grid.horizon.min(stage + 1);
        add_product(
            weighted,
            Panel { chunks: costs_to_go.at(next), stride: state_chunks },
            &V::entries(offsets.at(next))[..states],
            #[inline(always)]
            |_, _| V::splat(-0.0),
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
fn backward<V: Vector>(
    _: On<V>,
    shape: Shape,
    riccati: &Riccati,
    own: &mut Trajectory,
    multipliers: &[f64],
    end: usize,
) {
    let (Riccati { grid, matrices, state_mask, .. }, Shape { states, variables, chunks, .. }) = (riccati, shape);
    let (stages, stride) = (grid.stages(), grid.stride / V::W);
    assert!(chunks <= stride && end <= stages);
    let (dynamics, rows) = (matrices.dynamics.transposes(chunks, stages), matrices.rows.transposes(chunks, stages));
    let (constants, multipliers) =
        (Runs::<V>::new(&own.constant_part, stride, stages), Runs::new(multipliers, stride, stages));
    let (gains, mask, row_count) = (riccati.gains(shape), &V::view(state_mask)[..chunks], grid.rows);
    let (slopes, later) = V::view_mut(&mut own.slopes).split_at_mut(end * stride);
    let (sum, mut next_slopes) = (&mut V::view_mut(&mut own.scratch)[..chunks], &V::entries(later)[..states]);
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
fn forward<V: Vector>(_: On<V>, shape: Shape, riccati: &Riccati, own: &mut Trajectory) {
    let Shape { states, variables, chunks, state_chunks, first_input_chunk, .. } = shape;
    let (Riccati { grid, matrices, .. }, gains) = (riccati, riccati.gains::<V>(shape));
    let (stages, stride) = (grid.stages(), grid.stride / V::W);
    assert!(chunks <= stride);
    let (dynamics, rows) = (matrices.dynamics.view(state_chunks, stages), matrices.rows.view(stride - chunks, stages));
    let (offsets, slopes) = (Runs::<V>::new(&own.offsets, stride, stages), Runs::<V>::new(&own.slopes, stride, stages));
    let state = &mut V::view_mut(&mut own.scratch)[..state_chunks];
    state.copy_from_slice(&offsets.at(0)[..state_chunks]);
    for (stage, values) in (0..stages).zip(V::view_mut(&mut own.values).chunks_exact_mut(stride)) {
        let ((own_values, row_values), gains) = (values.split_at_mut(chunks), gains.forward(stage));
        for (value, &chunk) in own_values.iter_mut().zip(&state[..first_input_chunk]) {
            *value = chunk;
        }
        add_products(
            &mut own_values[first_input_chunk..],
            (gains.skip_columns(states), &V::entries(slopes.at(stage))[states..variables]),
            (gains, &V::entries(state)[..states]),
            #[inline(always)]
            |c, _| if first_input_chunk + c < state_chunks { state[first_input_chunk + c] } else { V::splat(-0.0) },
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
