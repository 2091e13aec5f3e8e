//! Response columns by a pair of sweeps with no cost and no offset. On panels they are found a vector's worth at a time, one in
//! each lane, so every entry below is a whole vector.

use super::{Grid, Matrix, Positions, Riccati, Shape};
use crate::factor::Wanted;
use crate::kernels::panel::{self, Entries, Extent, Panel};
use crate::kernels::{Lanes, MAX_LANES, On};

/// `out (+)= matrix·x` in each lane, for a matrix whose columns are `height` apart.
#[inline(always)]
fn apply<V: Lanes, const ADD: bool>(out: &mut [V], matrix: &[V::Real], height: usize, x: &[V]) {
    let size = Extent { chunks: 1, depth: x.len(), columns: out.len() };
    let matrix = Entries { values: matrix, down: height, across: 1 };
    panel::multiply::<V, ADD>(out, 1, Panel { chunks: x, stride: 1 }, matrix, size);
}

#[inline(always)]
pub fn sweep_batch<V: Lanes>(
    _: On<V>,
    shape: Shape,
    (riccati, positions): (Riccati<V::Real>, Positions),
    batch: &[Wanted],
    scratch: &mut [V::Real],
    columns: &mut [V::Real],
) {
    let Grid { horizon, stride, .. } = *riccati.grid();
    let (feedforward, rest) = V::view_mut(scratch).split_at_mut(horizon * shape.inputs);
    let (values, rest) = rest.split_at_mut(stride);
    let (state, rest) = rest.split_at_mut(stride);
    let (slopes, rest) = rest.split_at_mut(stride);
    // The last takes the cells that are no position.
    let responses = &mut rest[..=positions.cells.len()];
    let last = backward(shape, (riccati, positions), batch, feedforward, [state, slopes]);
    state[..shape.states].fill(V::zero());
    for stage in 0..horizon + 1 {
        let feedforward = if stage <= last { &feedforward[stage * shape.inputs..] } else { &[] };
        step_forward(shape, (riccati, positions), stage, feedforward, state, values);
        for (&value, &position) in values.iter().zip(&positions.of_cells[stage * stride..]) {
            responses[positions.cells.len().min(position as usize)] = value;
        }
    }
    for (response, &cell) in
        responses.iter_mut().zip(positions.cells).skip(positions.cells.len().saturating_sub(MAX_LANES))
    {
        *response = if cell == riccati.grid().idle_cell() { V::zero() } else { *response };
    }
    store(&responses[..positions.cells.len()], batch, V::view_mut(columns));
}

/// Finds each stage's `w`, from the last stage that a unit multiplier acts on. Returns that stage.
#[inline(always)]
fn backward<V: Lanes>(
    shape: Shape,
    (riccati, positions): (Riccati<V::Real>, Positions),
    batch: &[Wanted],
    feedforward: &mut [V],
    [mut sum, mut slopes]: [&mut [V]; 2],
) -> usize {
    let Shape { states, inputs, variables, chunks, .. } = shape;
    let Grid { horizon, stride, .. } = *riccati.grid();
    let transposes = riccati.transposes::<V>(Matrix::Dynamics, chunks);
    let gains = riccati.gains::<V>(shape);
    let height = chunks * V::W;
    let mut loaded = [(0, 0); MAX_LANES];
    let mut last = 0;
    for (loaded, wanted) in loaded.iter_mut().zip(batch) {
        let cell = positions.cells[wanted.position] as usize;
        *loaded = (cell / stride, cell % stride);
        last = last.max(loaded.0);
    }
    for stage in (0..last + 1).rev() {
        if stage < last {
            apply::<V, false>(&mut sum[..variables], transposes.entries(stage), height, &slopes[..states]);
        } else {
            sum[..variables].fill(V::zero());
        }
        for (lane, &(_, index)) in loaded[..batch.len()].iter().enumerate().filter(|(_, own)| own.0 == stage) {
            let force = V::zero().with_lane(lane, V::of(-1.0));
            if index < height {
                sum[index] = sum[index] + force;
            } else {
                let rows = riccati.transposes::<V>(Matrix::Rows, chunks).entries(stage);
                for (sum, &entry) in sum.iter_mut().zip(&rows[(index - height) * height..][..variables]) {
                    *sum = force.mul_add(V::splat(entry), *sum);
                }
            }
        }
        if stage < horizon {
            let (of_states, of_inputs) = sum[..variables].split_at_mut(states);
            let gains = V::entries(gains.backward(stage).chunks);
            apply::<V, true>(of_states, gains, height, of_inputs);
            apply::<V, false>(&mut feedforward[stage * inputs..][..inputs], &gains[states..], height, of_inputs);
        }
        core::mem::swap(&mut sum, &mut slopes);
    }
    last
}

/// Writes a stage's values, and moves `state` on to the next. `feedforward` is empty where it is zero.
#[inline(always)]
fn step_forward<V: Lanes>(
    shape: Shape,
    (riccati, positions): (Riccati<V::Real>, Positions),
    stage: usize,
    feedforward: &[V],
    state: &mut [V],
    values: &mut [V],
) {
    let Shape { states, variables, chunks, state_chunks, first_input_chunk, .. } = shape;
    let grid = riccati.grid();
    let height = chunks * V::W;
    for (value, state) in values.iter_mut().zip(&state[..states]) {
        *value = *state;
    }
    if stage < grid.horizon {
        let depth = if feedforward.is_empty() { states } else { variables };
        for (to, from) in state[states..depth].iter_mut().zip(feedforward) {
            *to = *from;
        }
        let skipped = first_input_chunk * V::W;
        let gains = &V::entries(riccati.gains::<V>(shape).forward(stage).chunks)[states - skipped..];
        let dynamics = riccati.panels::<V>(Matrix::Dynamics, state_chunks).entries(stage);
        apply::<V, false>(&mut values[states..variables], gains, height - skipped, &state[..depth]);
        apply::<V, false>(&mut state[..states], dynamics, state_chunks * V::W, &values[..variables]);
    } else {
        values[states..variables].fill(V::zero());
    }
    if grid.rows > 0 && stage < positions.stages_with_rows {
        let (own, rows) = values.split_at_mut(height);
        let entries = riccati.panels::<V>(Matrix::Rows, grid.padded_rows() / V::W).entries(stage);
        apply::<V, false>(&mut rows[..grid.rows], entries, grid.padded_rows(), &own[..variables]);
    }
}

/// Writes each lane of the responses to its own column.
#[inline(always)]
fn store<V: Lanes>(responses: &[V], batch: &[Wanted], columns: &mut [V]) {
    for (c, lanes) in responses.chunks_exact(V::W).enumerate() {
        let mut tile = [V::zero(); MAX_LANES];
        tile[..V::W].copy_from_slice(lanes);
        for (chunk, wanted) in V::transpose(tile).iter().zip(batch) {
            columns[wanted.start / V::W + c] = *chunk;
        }
    }
}
