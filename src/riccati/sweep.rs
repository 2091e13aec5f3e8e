//! The backward and forward sweeps for one set of multipliers.

use super::{Grid, Riccati};
use crate::kernels::panel::{Panel, add_product};
use crate::kernels::{Buffer, On, Vector, dispatch};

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
    /// `[p; w]`, which is up to date from the stage `swept_from` on if no multiplier acts there.
    slopes: Buffer,
    swept_from: usize,
    scratch: Buffer,
}

impl Trajectory {
    pub fn new(grid: &Grid) -> Self {
        let [gradient, offsets, values, constant_part, slopes] = [(); 5].map(|()| grid.zeros());
        let scratch = Buffer::zeros(grid.padded_variables);
        Self { gradient, offsets, values, constant_part, slopes, swept_from: grid.horizon + 1, scratch }
    }

    /// Follows a change of the factor, the gradient, or any offset but `x_0`.
    pub fn prepare(&mut self, riccati: &Riccati, has_offsets: bool, rows_have_costs: bool) {
        dispatch!(riccati.grid.isa, prepare(riccati, self, has_offsets, rows_have_costs));
        self.swept_from = riccati.grid.horizon + 1;
    }

    /// Finds `values`. The multipliers are zero from the stage `unloaded_from` on, which spares the backward sweep.
    pub fn solve(&mut self, riccati: &Riccati, multipliers: &[f64], unloaded_from: usize) {
        let stages = std::mem::replace(&mut self.swept_from, unloaded_from).max(unloaded_from);
        dispatch!(riccati.grid.isa, sweeps(riccati, self, multipliers, stages));
    }

    /// The slope of the cost-to-go at a stage's state: `Px + p`. Lanes past the states are zero.
    #[inline(always)]
    pub fn costate<V: Vector>(&self, riccati: &Riccati, stage: usize, out: &mut [V]) {
        let (grid, start) = (&riccati.grid, stage * riccati.grid.stride);
        let (slopes, mask) = (V::view(&self.slopes[start..]), V::view(&riccati.state_mask));
        let (out, state) = (&mut out[..grid.padded_states / V::W], &self.values[start..][..grid.states]);
        add_product(
            out,
            riccati.cost_to_go(stage),
            state,
            #[inline(always)]
            |c, _| slopes[c] * mask[c],
        );
    }
}

#[inline(always)]
fn prepare<V: Vector>(_: On<V>, riccati: &Riccati, own: &mut Trajectory, has_offsets: bool, rows_have_costs: bool) {
    let (grid, matrices) = (&riccati.grid, &riccati.matrices);
    own.constant_part.copy_from_slice(&own.gradient);
    for stage in (0..=grid.horizon).filter(|_| has_offsets || rows_have_costs) {
        let start = stage * grid.stride;
        let out = V::view_mut(&mut own.constant_part[start..][..grid.padded_variables]);
        if rows_have_costs {
            let costs = &own.gradient[start + grid.padded_variables..][..grid.rows];
            add_product(
                out,
                matrices.rows.transposed(stage),
                costs,
                #[inline(always)]
                |_, old| old,
            );
        }
        if has_offsets && stage < grid.horizon {
            let (offset, weighted) =
                (&own.offsets[start + grid.stride..][..grid.states], &mut own.scratch[..grid.padded_states]);
            add_product(
                V::view_mut(weighted),
                riccati.cost_to_go(stage + 1),
                offset,
                #[inline(always)]
                |_, _| V::zero(),
            );
            add_product(
                out,
                matrices.dynamics.transposed(stage),
                &weighted[..grid.states],
                #[inline(always)]
                |_, old| old,
            );
        }
    }
}

/// Small stages get sweeps of their own, in which the numbers of chunks are constants.
#[inline(always)]
fn sweeps<V: Vector>(_: On<V>, riccati: &Riccati, own: &mut Trajectory, multipliers: &[f64], stages: usize) {
    let grid = &riccati.grid;
    match [grid.padded_variables, grid.padded_states, grid.input_chunks_start].map(|len| len / V::W) {
        [1, ..] => sweeps_of_size::<V>(riccati, own, multipliers, stages, [1, 1, 0]),
        [2, 1, 1] => sweeps_of_size::<V>(riccati, own, multipliers, stages, [2, 1, 1]),
        [2, 2, 1] => sweeps_of_size::<V>(riccati, own, multipliers, stages, [2, 2, 1]),
        sizes => sweeps_of_size::<V>(riccati, own, multipliers, stages, sizes),
    }
}

#[inline(always)]
fn sweeps_of_size<V: Vector>(
    riccati: &Riccati,
    own: &mut Trajectory,
    multipliers: &[f64],
    stages: usize,
    [chunks, state_chunks, first_input_chunk]: [usize; 3],
) {
    let (Grid { horizon, states: nx, rows, stride, .. }, matrices) = (riccati.grid, &riccati.matrices);
    let (nz, height) = (riccati.grid.variables(), chunks * V::W);
    let (mask, work) = (&V::view(&riccati.state_mask)[..chunks], &mut own.scratch[..height]);
    for stage in (0..stages).rev() {
        let (constant, forces) =
            (V::view(&own.constant_part[stage * stride..][..height]), &multipliers[stage * stride..][..stride]);
        let (slopes, next_slopes) = own.slopes[stage * stride..].split_at_mut(stride);
        let (slopes, sum, on_variables) =
            (V::view_mut(&mut slopes[..height]), V::view_mut(work), V::view(&forces[..height]));
        for c in 0..chunks {
            sum[c] = constant[c] + on_variables[c];
        }
        if rows > 0 {
            add_product(
                sum,
                matrices.rows.transposed(stage),
                &forces[height..][..rows],
                #[inline(always)]
                |_, old| old,
            );
        }
        if stage == horizon {
            slopes.copy_from_slice(sum);
            continue;
        }
        add_product(
            sum,
            matrices.dynamics.transposed(stage),
            &next_slopes[..nx],
            #[inline(always)]
            |_, old| old,
        );
        let (gains, sum) = (Panel { chunks: V::view(riccati.gains(stage).0), stride: chunks }, V::view(work));
        add_product(
            slopes,
            gains,
            &work[nx..nz],
            #[inline(always)]
            |c, _| sum[c] * mask[c],
        );
    }

    // `work` holds `[x; w]`.
    for stage in 0..=horizon {
        let (before, values) = own.values[..(stage + 1) * stride].split_at_mut(stage * stride);
        let (offsets, slopes) =
            (V::view(&own.offsets[stage * stride..][..height]), V::view(&own.slopes[stage * stride..][..height]));
        let state = V::view_mut(work);
        for c in 0..chunks {
            state[c] = V::zero().if_less(mask[c], offsets[c], slopes[c]);
        }
        if stage > 0 {
            let (dynamics, variables) = (matrices.dynamics.panel(stage - 1), &before[(stage - 1) * stride..][..nz]);
            add_product(
                &mut state[..state_chunks],
                dynamics,
                variables,
                #[inline(always)]
                |_, old| old,
            );
        }
        let ((variables, row_values), state) = (values.split_at_mut(height), V::view(work));
        let (states_only, with_inputs) =
            V::view_mut(variables).split_at_mut(if stage < horizon { first_input_chunk } else { chunks });
        for (c, chunk) in states_only.iter_mut().enumerate() {
            *chunk = state[c];
        }
        if stage < horizon {
            let (state, mask) = (&state[first_input_chunk..], &mask[first_input_chunk..]);
            let gains = Panel { chunks: V::view(riccati.gains(stage).1), stride: chunks - first_input_chunk };
            add_product(
                with_inputs,
                gains,
                &work[..nz],
                #[inline(always)]
                |c, _| state[c] * mask[c],
            );
        }
        if rows > 0 {
            add_product(
                V::view_mut(row_values),
                matrices.rows.panel(stage),
                &variables[..nz],
                #[inline(always)]
                |_, _| V::zero(),
            );
        }
    }
}
