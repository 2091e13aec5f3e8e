//! The columns of `M = C·Z·C'`, where `C` picks every position and `Z` is the inverse Hessian on the dynamics.
//!
//! Column `j` is how far each value falls for a unit multiplier on position `j`. Columns are found a vector's worth
//! at a time, one in each lane, and kept until the matrices change.

use super::{Grid, Riccati};
use crate::kernels::panel::{self, Entries, Extent, Panel};
use crate::kernels::{Buffer, MAX_LANES, On, Vector, dispatch};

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
    /// Keeps up to `capacity` columns, and at least a vector's worth.
    pub fn new(grid: &Grid, capacity: usize) -> Self {
        let capacity = capacity.max(MAX_LANES);
        Self {
            columns: Buffer::zeros(capacity * grid.positions()),
            slots: vec![ABSENT; grid.positions()],
            owners: vec![ABSENT; capacity],
            next_slot: 0,
            scratch: Buffer::zeros((grid.horizon * grid.inputs + 3 * grid.stride) * grid.isa.width()),
        }
    }

    pub fn capacity(&self) -> usize {
        self.owners.len()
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
        dispatch!(riccati.grid.isa, sweep_batch(riccati, &batch[..count], &mut self.scratch, &mut self.columns));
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
fn sweep_batch<V: Vector>(
    _: On<V>,
    riccati: &Riccati,
    batch: &[(usize, usize)],
    scratch: &mut [f64],
    columns: &mut [f64],
) {
    let (grid @ Grid { horizon, states: nx, inputs: nu, stride, padded_variables: height, .. }, matrices) =
        (riccati.grid, &riccati.matrices);
    let (nz, mut stages, mut last) = (grid.variables(), [0; MAX_LANES], 0);
    for (stage, &(position, _)) in stages.iter_mut().zip(batch) {
        *stage = position / stride;
        last = last.max(*stage);
    }
    let (feedforward, rest) = V::view_mut(scratch).split_at_mut(horizon * nu);
    let (values, rest) = rest.split_at_mut(stride);
    let (mut sum, mut slopes) = rest.split_at_mut(stride);
    for stage in (0..=last).rev() {
        if stage < last {
            apply::<V, false>(&mut sum[..nz], matrices.dynamics.transposed_entries(stage), height, &slopes[..nx]);
        } else {
            sum[..nz].fill(V::zero());
        }
        for (lane, &(position, _)) in batch.iter().enumerate().filter(|&(lane, _)| stages[lane] == stage) {
            let (index, force) = (position - stage * stride, V::zero().with_lane(lane, V::splat(-1.0)));
            if index < height {
                sum[index] = sum[index] + force;
            } else {
                let row = &matrices.rows.transposed_entries(stage)[(index - height) * height..][..nz];
                for (sum, &entry) in sum.iter_mut().zip(row) {
                    *sum = force.mul_add(V::splat(entry), *sum);
                }
            }
        }
        if stage < horizon {
            let ((of_states, of_inputs), gains) = (sum[..nz].split_at_mut(nx), riccati.gains(stage).0);
            apply::<V, true>(of_states, gains, height, of_inputs);
            apply::<V, false>(&mut feedforward[stage * nu..][..nu], &gains[nx..], height, of_inputs);
        }
        std::mem::swap(&mut sum, &mut slopes);
    }

    let (state, gain_height) = (sum, height - grid.input_chunks_start);
    state[..nx].fill(V::zero());
    for stage in 0..=horizon {
        for (value, state) in values.iter_mut().zip(&state[..nx]) {
            *value = *state;
        }
        if stage < horizon {
            let depth = if stage <= last { nz } else { nx };
            for (to, from) in state[nx..depth].iter_mut().zip(&feedforward[stage * nu..]) {
                *to = *from;
            }
            let gains = &riccati.gains(stage).1[nx - grid.input_chunks_start..];
            apply::<V, false>(&mut values[nx..nz], gains, gain_height, &state[..depth]);
            apply::<V, false>(&mut state[..nx], matrices.dynamics.entries(stage), grid.padded_states, &values[..nz]);
        } else {
            values[nx..nz].fill(V::zero());
        }
        if grid.rows > 0 {
            let (variables, rows) = values.split_at_mut(height);
            apply::<V, false>(&mut rows[..grid.rows], matrices.rows.entries(stage), grid.padded_rows, &variables[..nz]);
        }
        for (c, lanes) in values.chunks_exact(V::W).enumerate() {
            let mut tile = [V::zero(); MAX_LANES];
            tile[..V::W].copy_from_slice(lanes);
            for (chunk, &(_, start)) in V::transpose(tile).iter().zip(batch) {
                V::view_mut(columns)[(start + stage * stride) / V::W + c] = *chunk;
            }
        }
    }
}
