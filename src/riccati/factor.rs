//! The Riccati factorisation.

use super::Grid;
use super::matrices::Matrices;
use crate::kernels::panel::{self, Entries, Extent, Panel};
use crate::kernels::{Buffer, On, Vector, dispatch};
use crate::problem::{Changes, Problem, StateSpace};

/// An input whose pivot keeps less than this share of its curvature is as good as free, and the recursion fails.
const LEAST_PIVOT_SHARE: f64 = 1e-11;

pub struct Riccati {
    pub grid: Grid,
    pub matrices: Matrices,
    /// For each stage the backward sweep's `[K'; L⁻¹]`, and then the forward sweep's `[K, −L⁻ᵀ]` from the first chunk
    /// that holds an input.
    gains: Buffer,
    /// `P` of each stage.
    costs_to_go: Buffer,
    /// One in a stage's states, and zero in its inputs.
    pub state_mask: Buffer,
    scratch: Buffer,
}

impl Riccati {
    pub fn new(problem: &Problem, roles: &StateSpace, grid: Grid) -> Self {
        let mut state_mask = Buffer::zeros(grid.padded_variables);
        state_mask[..grid.states].fill(1.0);
        Self {
            matrices: Matrices::new(problem, roles, &grid),
            gains: Buffer::zeros(grid.horizon * gain_sizes(&grid).iter().sum::<usize>()),
            costs_to_go: Buffer::zeros((grid.horizon + 1) * grid.padded_states * grid.states),
            state_mask,
            scratch: Buffer::zeros(2 * grid.padded_variables * grid.variables() + grid.padded_variables),
            grid,
        }
    }

    pub fn load(&mut self, problem: &Problem, roles: &StateSpace, changes: Changes) {
        self.matrices.load(problem, roles, &self.grid, changes);
    }

    /// Returns false unless the cost is strictly convex in the inputs.
    pub fn factor(&mut self) -> bool {
        self.matrices.has_pivots && dispatch!(self.grid.isa, factor(self))
    }

    /// The gains of the backward and the forward sweep, by columns.
    #[inline(always)]
    pub fn gains(&self, stage: usize) -> (&[f64], &[f64]) {
        let [backward, forward] = gain_sizes(&self.grid);
        self.gains[stage * (backward + forward)..].split_at(backward)
    }

    /// How an input follows each state: a row of `K`.
    pub fn feedback(&self, stage: usize, input: usize) -> &[f64] {
        &self.gains(stage).0[input * self.grid.padded_variables..][..self.grid.states]
    }

    #[inline(always)]
    pub fn cost_to_go<V: Vector>(&self, stage: usize) -> Panel<'_, V> {
        let Grid { padded_states, states, .. } = self.grid;
        Panel { chunks: V::view(&self.costs_to_go[stage * padded_states * states..]), stride: padded_states / V::W }
    }
}

#[inline(always)]
fn gain_sizes(grid: &Grid) -> [usize; 2] {
    [grid.padded_variables * grid.inputs, (grid.padded_variables - grid.input_chunks_start) * grid.variables()]
}

#[inline(always)]
fn factor<V: Vector>(_: On<V>, own: &mut Riccati) -> bool {
    let Riccati { grid, matrices, gains, costs_to_go, state_mask, scratch } = own;
    let (nx, nu, nz, height) = (grid.states, grid.inputs, grid.variables(), grid.padded_variables);
    let (chunks, cost_size, [backward_size, forward_size]) = (height / V::W, grid.padded_states * nx, gain_sizes(grid));
    let (stage_matrix, rest) = scratch.split_at_mut(height * nz);
    let (product, weights) = rest.split_at_mut(height * nz);
    keep_symmetric(grid, matrices.hessian.entries(grid.horizon), &mut costs_to_go[grid.horizon * cost_size..]);
    for stage in (0..grid.horizon).rev() {
        let (cost, next_cost) = costs_to_go[stage * cost_size..].split_at_mut(cost_size);
        let (next_cost, size) = (
            Entries { values: next_cost, down: 1, across: grid.padded_states },
            Extent { chunks, depth: nx, columns: nx },
        );
        panel::multiply::<V, false>(V::view_mut(product), chunks, matrices.dynamics.transposed(stage), next_cost, size);
        for (to, from) in V::view_mut(stage_matrix).iter_mut().zip(matrices.hessian.panel::<V>(stage).chunks) {
            *to = *from;
        }
        let dynamics = Entries { values: matrices.dynamics.entries(stage), down: 1, across: grid.padded_states };
        let weighted = Panel { chunks: V::view(product), stride: chunks };
        panel::multiply::<V, true>(
            V::view_mut(stage_matrix),
            chunks,
            weighted,
            dynamics,
            Extent { columns: nz, ..size },
        );

        // The inputs' columns become `[Y'; L]`, with the reciprocals of the pivots set aside in `product`.
        let (of_states, of_inputs) = stage_matrix.split_at_mut(height * nx);
        for j in 0..nu {
            let (done, column) = of_inputs[..(j + 1) * height].split_at_mut(j * height);
            let curvature = column[nx + j];
            for i in 0..j {
                weights[i] = -done[i * height + nx + j];
            }
            let done = Panel { chunks: V::view(done), stride: chunks };
            panel::add_product(
                V::view_mut(column),
                done,
                &weights[..j],
                #[inline(always)]
                |_, old| old,
            );
            let pivot = column[nx + j];
            if !(pivot > LEAST_PIVOT_SHARE * curvature && pivot > 0.0 && pivot < f64::INFINITY) {
                return false;
            }
            product[j] = 1.0 / pivot.sqrt();
            for chunk in V::view_mut(column) {
                *chunk = *chunk * V::splat(product[j]);
            }
        }

        // `[K'; L⁻¹]·L = [−Y'; I]`, solved from the last column.
        let (backward, forward) = gains[stage * (backward_size + forward_size)..].split_at_mut(backward_size);
        for j in (0..nu).rev() {
            let ((column, later), factored) =
                (backward[j * height..].split_at_mut(height), &of_inputs[j * height..][..height]);
            let (column, later) = (V::view_mut(column), Panel { chunks: V::view(later), stride: chunks });
            let (factored_chunks, mask, own_row) = (V::view(factored), V::view(state_mask), V::splat((nx + j) as f64));
            panel::add_product(
                column,
                later,
                &factored[nx + j + 1..nz],
                #[inline(always)]
                |c, _| {
                    let distance = (V::lane_numbers() + V::splat((c * V::W) as f64) - own_row).abs();
                    distance.if_less(V::splat(0.5), V::splat(-1.0), factored_chunks[c] * mask[c])
                },
            );
            for chunk in column {
                *chunk = *chunk * V::splat(-product[j]);
            }
        }
        let first_input = nx - grid.input_chunks_start;
        for (i, column) in forward[..forward_size].chunks_exact_mut(height - grid.input_chunks_start).enumerate() {
            let sign = if i < nx { 1.0 } else { -1.0 };
            for (entry, gains) in column[first_input..].iter_mut().zip(backward.chunks_exact(height)) {
                *entry = sign * gains[i];
            }
        }

        for (negated, &chunk) in V::view_mut(product).iter_mut().zip(V::view(of_inputs)) {
            *negated = -chunk;
        }
        let (negated, roots) = (
            Panel { chunks: V::view(product), stride: chunks },
            Entries { values: of_inputs, down: height, across: 1 },
        );
        let size = Extent { chunks: grid.padded_states / V::W, depth: nu, columns: nx };
        panel::multiply::<V, true>(V::view_mut(of_states), chunks, negated, roots, size);
        keep_symmetric(grid, of_states, cost);
    }
    true
}

/// Copies the states' block from its lower triangle. Any asymmetry would grow with the open loop.
#[inline(always)]
fn keep_symmetric(grid: &Grid, stage_matrix: &[f64], cost: &mut [f64]) {
    for j in 0..grid.states {
        for (i, &entry) in (j..).zip(&stage_matrix[j * grid.padded_variables..][j..grid.states]) {
            (cost[j * grid.padded_states + i], cost[i * grid.padded_states + j]) = (entry, entry);
        }
    }
}
