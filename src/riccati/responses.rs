//! The columns of `M = C·Z·C'`, where `C` picks every position and `Z` is the inverse Hessian on the dynamics.
//!
//! Column `j` is how far each value falls for a unit multiplier on position `j`. Columns are found a vector's worth
//! at a time, one in each lane, and kept until the matrices change.

use super::{Grid, Riccati, Shape, dispatch_shaped};
use crate::kernels::panel::{self, Entries, Extent, Panel};
use crate::kernels::{Buffer, MAX_LANES, On, Vector, empty_list};

const ABSENT: u32 = u32::MAX;

pub struct Responses {
    columns: Buffer,
    /// The slot of each position, and the position in each slot. The oldest slot is taken next.
    slots: Vec<u32>,
    owners: Vec<u32>,
    next_slot: usize,
    /// Each stage's `w`, and then three stages' values, all with a lane for each column.
    scratch: Buffer,
}

impl Responses {
    /// Keeps up to `capacity` columns, and at least a vector's worth. That may later be raised to `most`.
    pub fn new(grid: &Grid, capacity: usize, most: usize) -> Self {
        let [capacity, most] = [capacity, most].map(|columns| columns.max(MAX_LANES));
        let mut owners = empty_list(most);
        owners.resize(capacity, ABSENT);
        Self {
            columns: Buffer::paged_up_to(most * grid.positions(), capacity * grid.positions()),
            slots: vec![ABSENT; grid.positions()],
            owners,
            next_slot: 0,
            scratch: Buffer::zeros((grid.horizon * grid.shape.inputs + 3 * grid.stride) * grid.isa.width()),
        }
    }

    pub fn capacity(&self) -> usize {
        self.owners.len()
    }

    /// Drops all columns if that changes it.
    pub fn set_capacity(&mut self, capacity: usize) {
        if capacity.max(MAX_LANES) != self.capacity() {
            self.clear();
            self.owners.resize(capacity.max(MAX_LANES), ABSENT);
        }
    }

    pub fn clear(&mut self) {
        for owner in self.owners.iter_mut().filter(|owner| **owner != ABSENT) {
            self.slots[std::mem::replace(owner, ABSENT) as usize] = ABSENT;
        }
        self.next_slot = 0;
    }

    pub fn has(&self, position: u32) -> bool {
        self.slots[position as usize] != ABSENT
    }

    /// A column that is at hand.
    pub fn column(&self, position: u32) -> &[f64] {
        &self.columns[self.slots[position as usize] as usize * self.slots.len()..][..self.slots.len()]
    }

    /// Finds the first columns among `wanted` that are not at hand, as many as there are lanes.
    pub fn find(&mut self, riccati: &Riccati, wanted: impl Iterator<Item = u32>) {
        let (mut batch, mut count) = ([(0, 0); MAX_LANES], 0);
        for position in wanted {
            if !self.has(position) {
                let slot = self.next_slot;
                self.next_slot = (slot + 1) % self.owners.len();
                let evicted = std::mem::replace(&mut self.owners[slot], position);
                self.slots.get_mut(evicted as usize).into_iter().for_each(|slot| *slot = ABSENT);
                self.slots[position as usize] = slot as u32;
                batch[count] = (position as usize, slot * self.slots.len());
                count += 1;
            }
            if count == riccati.grid.isa.width() {
                break;
            }
        }
        self.sweep(riccati, &batch[..count]);
    }

    fn sweep(&mut self, riccati: &Riccati, batch: &[(usize, usize)]) {
        dispatch_shaped!(riccati.grid, sweep_batch(riccati, batch, self));
    }
}

/// `out (+)= matrix·x` in each lane, for a matrix whose columns are `height` apart.
#[inline(always)]
fn apply<V: Vector, const ADD: bool>(out: &mut [V], matrix: &[f64], height: usize, x: &[V]) {
    let size = Extent { chunks: 1, depth: x.len(), columns: out.len() };
    let (x, matrix) = (Panel { chunks: x, stride: 1 }, Entries { values: matrix, down: height, across: 1 });
    panel::multiply::<V, ADD>(out, 1, x, matrix, size);
}

/// `batch` holds each lane's position, and where its column begins.
#[inline(always)]
fn sweep_batch<V: Vector>(_: On<V>, shape: Shape, riccati: &Riccati, batch: &[(usize, usize)], own: &mut Responses) {
    let (grid @ Grid { horizon, stride, .. }, matrices) = (riccati.grid, &riccati.matrices);
    let Shape { states: nx, inputs: nu, variables: nz, chunks, state_chunks, first_input_chunk } = shape;
    let (dynamics, transposes) = (
        matrices.dynamics.view::<V>(state_chunks, grid.stages()),
        matrices.dynamics.transposes::<V>(chunks, grid.stages()),
    );
    let (gains, scratch, columns) = (riccati.gains::<V>(shape), &mut *own.scratch, V::view_mut(&mut own.columns));
    let (height, mut stages, mut last) = (chunks * V::W, [0; MAX_LANES], 0);
    for (stage, &(position, _)) in stages.iter_mut().zip(batch) {
        *stage = position / stride;
        last = last.max(*stage);
    }
    let (feedforward, rest) = V::view_mut(scratch).split_at_mut(horizon * nu);
    let (values, rest) = rest.split_at_mut(stride);
    let (mut sum, mut slopes) = rest.split_at_mut(stride);
    for stage in (0..last + 1).rev() {
        if stage < last {
            apply::<V, false>(&mut sum[..nz], transposes.entries(stage), height, &slopes[..nx]);
        } else {
            sum[..nz].fill(V::zero());
        }
        for (lane, &(position, _)) in batch.iter().enumerate().filter(|&(lane, _)| stages[lane] == stage) {
            let (index, force) = (position - stage * stride, V::zero().with_lane(lane, V::splat(-1.0)));
            if index < height {
                sum[index] = sum[index] + force;
            } else {
                let row = &matrices.rows.transposes::<V>(chunks, grid.stages()).entries(stage)
                    [(index - height) * height..][..nz];
                for (sum, &entry) in sum.iter_mut().zip(row) {
                    *sum = force.mul_add(V::splat(entry), *sum);
                }
            }
        }
        if stage < horizon {
            let ((of_states, of_inputs), gains) =
                (sum[..nz].split_at_mut(nx), V::entries(gains.backward(stage).chunks));
            apply::<V, true>(of_states, gains, height, of_inputs);
            apply::<V, false>(&mut feedforward[stage * nu..][..nu], &gains[nx..], height, of_inputs);
        }
        std::mem::swap(&mut sum, &mut slopes);
    }

    let (state, gain_height) = (sum, height - first_input_chunk * V::W);
    state[..nx].fill(V::zero());
    for stage in 0..grid.stages() {
        for (value, state) in values.iter_mut().zip(&state[..nx]) {
            *value = *state;
        }
        if stage < horizon {
            let depth = if stage <= last { nz } else { nx };
            for (to, from) in state[nx..depth].iter_mut().zip(&feedforward[stage * nu..]) {
                *to = *from;
            }
            let gains = &V::entries(gains.forward(stage).chunks)[nx - first_input_chunk * V::W..];
            apply::<V, false>(&mut values[nx..nz], gains, gain_height, &state[..depth]);
            apply::<V, false>(&mut state[..nx], dynamics.entries(stage), state_chunks * V::W, &values[..nz]);
        } else {
            values[nx..nz].fill(V::zero());
        }
        if grid.rows > 0 {
            let (variables, rows) = values.split_at_mut(height);
            let entries = matrices.rows.view::<V>(grid.padded_rows() / V::W, grid.stages()).entries(stage);
            apply::<V, false>(&mut rows[..grid.rows], entries, grid.padded_rows(), &variables[..nz]);
        }
        for (c, lanes) in values.chunks_exact(V::W).enumerate() {
            let mut tile = [V::zero(); MAX_LANES];
            tile[..V::W].copy_from_slice(lanes);
            for (chunk, &(_, start)) in V::transpose(tile).iter().zip(batch) {
                columns[(start + stage * stride) / V::W + c] = *chunk;
            }
        }
    }
}
