//! The Riccati factorisation.

use super::matrices::Matrices;
use super::{Grid, Shape, dispatch_shaped};
use crate::kernels::panel::{self, Entries, Extent, Panel, Runs};
use crate::kernels::{Buffer, On, Vector};
use crate::problem::{Changes, Problem, StateSpace};

/// An input whose pivot keeps less than this share of its curvature is as good as free, and the recursion fails.
const LEAST_PIVOT_SHARE: f64 = 1e-11;

pub struct Riccati {
    pub grid: Grid,
    pub matrices: Matrices,
    /// For each stage the backward sweep's `[K'; L⁻¹]`, and then the forward sweep's `[K, −L⁻ᵀ]` from the first chunk
    /// that holds an input. The last stage's are zero.
    gains: Buffer,
    /// `P` of each stage.
    costs_to_go: Buffer,
    /// One in a stage's states, and zero in its inputs.
    pub state_mask: Buffer,
    scratch: Buffer,
}

impl Riccati {
    pub fn new(problem: &Problem, roles: &StateSpace, grid: Grid) -> Self {
        let mut state_mask = Buffer::zeros(grid.padded_variables());
        state_mask[..grid.shape.states].fill(1.0);
        Self {
            matrices: Matrices::new(problem, roles, &grid),
            gains: Buffer::zeros(grid.stages() * gain_chunks(grid.shape).iter().sum::<usize>() * grid.isa.width()),
            costs_to_go: Buffer::zeros(grid.stages() * grid.padded_states() * grid.shape.states),
            state_mask,
            scratch: Buffer::zeros(2 * grid.padded_variables() * grid.shape.variables + grid.padded_variables()),
            grid,
        }
    }

    pub fn load(&mut self, problem: &Problem, roles: &StateSpace, changes: Changes) {
        self.matrices.load(problem, roles, &self.grid, changes);
    }

    /// Returns false unless the cost is strictly convex in the inputs.
    pub fn factor(&mut self) -> bool {
        self.matrices.has_pivots && dispatch_shaped!(self.grid, factor(self))
    }

    #[inline(always)]
    pub fn gains<V: Vector>(&self, shape: Shape) -> Gains<'_, V> {
        let [backward, forward] = gain_chunks(shape);
        Gains { runs: Runs::new(&self.gains, backward + forward, self.grid.stages()), shape }
    }

    /// How an input follows each state: a row of `K`.
    pub fn feedback(&self, stage: usize, input: usize) -> &[f64] {
        let stage_len = self.gains.len() / self.grid.stages();
        &self.gains[stage * stage_len + input * self.grid.padded_variables()..][..self.grid.shape.states]
    }

    /// `P` of each stage, by columns of `state_chunks`.
    #[inline(always)]
    pub fn costs_to_go<V: Vector>(&self, shape: Shape) -> Runs<'_, V> {
        Runs::new(&self.costs_to_go, shape.states * shape.state_chunks, self.grid.stages())
    }
}

#[derive(Clone, Copy)]
pub struct Gains<'a, V> {
    runs: Runs<'a, V>,
    shape: Shape,
}

impl<'a, V: Vector> Gains<'a, V> {
    /// `[K'; L⁻¹]`
    #[inline(always)]
    pub fn backward(self, stage: usize) -> Panel<'a, V> {
        Panel { chunks: self.runs.at(stage), stride: self.shape.chunks }
    }

    /// `[K, −L⁻ᵀ]`, from the first chunk that holds an input.
    #[inline(always)]
    pub fn forward(self, stage: usize) -> Panel<'a, V> {
        let Shape { chunks, inputs, first_input_chunk, .. } = self.shape;
        Panel { chunks: &self.runs.at(stage)[chunks * inputs..], stride: chunks - first_input_chunk }
    }
}

#[inline(always)]
fn gain_chunks(shape: Shape) -> [usize; 2] {
    [shape.chunks * shape.inputs, (shape.chunks - shape.first_input_chunk) * shape.variables]
}

#[inline(always)]
fn factor<V: Vector>(_: On<V>, shape: Shape, own: &mut Riccati) -> bool {
    let Riccati { grid, matrices, gains, costs_to_go, state_mask, scratch } = own;
    let Shape { states: nx, inputs: nu, variables: nz, chunks, state_chunks, first_input_chunk } = shape;
    let [height, padded_states, input_chunks_start] = [chunks * V::W, state_chunks * V::W, first_input_chunk * V::W];
    let (cost_size, [backward_size, forward_size]) = (padded_states * nx, gain_chunks(shape));
    let (backward_size, forward_size) = (backward_size * V::W, forward_size * V::W);
    let (hessians, dynamics) =
        (matrices.hessian.view::<V>(chunks, grid.stages()), matrices.dynamics.view::<V>(state_chunks, grid.stages()));
    let transposes = matrices.dynamics.transposes::<V>(chunks, grid.stages());
    let (gains, costs_to_go, mask) = (&mut **gains, &mut **costs_to_go, &V::view(state_mask)[..chunks]);
    let (stage_matrix, rest) = scratch.split_at_mut(height * nz);
    let (product, weights) = rest[..height * nz + height].split_at_mut(height * nz);
    keep_symmetric::<V>(shape, hessians.entries(grid.horizon), &mut costs_to_go[grid.horizon * cost_size..]);
    for stage in (0..grid.horizon).rev() {
        let (cost, next_cost) = costs_to_go[stage * cost_size..][..2 * cost_size].split_at_mut(cost_size);
        let (next_cost, size) =
            (Entries { values: next_cost, down: 1, across: padded_states }, Extent { chunks, depth: nx, columns: nx });
        panel::multiply::<V, false>(V::view_mut(product), chunks, transposes.at(stage), next_cost, size);
        for (to, from) in V::view_mut(stage_matrix).iter_mut().zip(&hessians.at(stage).chunks[..chunks * nz]) {
            *to = *from;
        }
        let dynamics = Entries { values: dynamics.entries(stage), down: 1, across: padded_states };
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
        let size = backward_size + forward_size;
        let (backward, forward) = gains[stage * size..][..size].split_at_mut(backward_size);
        for j in (0..nu).rev() {
            let ((column, later), factored) =
                (backward[j * height..].split_at_mut(height), &of_inputs[j * height..][..height]);
            let (column, later) = (V::view_mut(column), Panel { chunks: V::view(later), stride: chunks });
            let (factored_chunks, own_row) = (V::view(factored), V::splat((nx + j) as f64));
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
        let first_input = nx - input_chunks_start;
        for (i, column) in forward.chunks_exact_mut(height - input_chunks_start).enumerate() {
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
        let size = Extent { chunks: state_chunks, depth: nu, columns: nx };
        panel::multiply::<V, true>(V::view_mut(of_states), chunks, negated, roots, size);
        keep_symmetric::<V>(shape, of_states, cost);
    }
    true
}

/// Copies the states' block from its lower triangle. Any asymmetry would grow with the open loop.
#[inline(always)]
fn keep_symmetric<V: Vector>(shape: Shape, stage_matrix: &[f64], cost: &mut [f64]) {
    let (states, height, padded_states) = (shape.states, shape.chunks * V::W, shape.state_chunks * V::W);
    let (stage_matrix, cost) = (&stage_matrix[..states * height], &mut cost[..states * padded_states]);
    for j in 0..states {
        for i in j..states {
            let entry = stage_matrix[j * height + i];
            (cost[j * padded_states + i], cost[i * padded_states + j]) = (entry, entry);
        }
    }
}
