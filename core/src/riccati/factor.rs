//! The Riccati factorisation.

use super::places::{Matrix, Places, Riccati, gain_chunks};
use super::shape::{Shape, vectorize_shaped};
use crate::kernels::panel::{self, Entries, Extent, Panel};
use crate::kernels::{Lanes, On};
use crate::real::Real;

/// An input whose pivot loses this share of its digits is as good as free, and the recursion fails.
const MOST_DIGITS_LOST: f64 = 0.7;

impl Places {
    /// The length of the scratch that `factor` takes.
    pub fn scratch(&self) -> usize {
        (2 * self.grid.shape.variables + 1) * self.grid.padded_variables()
    }

    /// Follows a change of `H` or `F`. Returns false unless the cost is strictly convex in the inputs, once each has
    /// gained the `weight` of a proximal term.
    pub fn factor<V: Lanes>(
        &self,
        on: On<V>,
        numbers: &mut [V::Real],
        starts: &[u32],
        scratch: &mut [V::Real],
        weight: V::Real,
    ) -> bool {
        numbers[self.state_mask..][..self.grid.shape.states].fill(Real::ONE);
        let (numbers, results) = numbers.split_at_mut(self.gains);
        let (gains, costs) = results.split_at_mut(self.costs_to_go - self.gains);
        let matrices = Riccati { places: self, numbers, starts };
        vectorize_shaped!(on, self.grid.shape, factor(matrices, gains, costs, scratch, weight)).is_some()
    }
}

#[inline(always)]
fn factor<R: Real, V: Lanes<Real = R>>(
    _: On<V>,
    shape: Shape,
    matrices: Riccati<R>,
    gains: &mut [R],
    costs: &mut [R],
    scratch: &mut [R],
    weight: R,
) -> Option<()> {
    let horizon = matrices.grid().horizon;
    let hessians = matrices.panels::<V>(Matrix::Hessian, shape.chunks);
    let dynamics = matrices.panels::<V>(Matrix::Dynamics, shape.state_chunks);
    let transposes = matrices.transposes::<V>(Matrix::Dynamics, shape.chunks);
    let cost_len = shape.states * shape.state_chunks * V::W;
    let [backward_chunks, forward_chunks] = gain_chunks(shape);
    let gain_len = (backward_chunks + forward_chunks) * V::W;
    let mut block = Block::new(shape, matrices.state_mask(shape.chunks), scratch);

    keep_symmetric::<V>(shape, hessians.entries(horizon), &mut costs[horizon * cost_len..]);
    for stage in (0..horizon).rev() {
        let (cost, next_cost) = costs[stage * cost_len..][..2 * cost_len].split_at_mut(cost_len);
        let (backward, forward) = gains[stage * gain_len..][..gain_len].split_at_mut(backward_chunks * V::W);
        block.add_cost_to_go(hessians.at(stage), transposes.at(stage), next_cost, dynamics.entries(stage));
        block.factor_inputs(weight)?;
        block.solve_gains(backward);
        transpose_gains::<V>(shape, backward, forward);
        block.reduce_to_states(cost);
    }
    Some(())
}

/// One stage's square matrix over its states and inputs, by columns.
struct Block<'a, V: Lanes> {
    shape: Shape,
    state_mask: &'a [V],
    of_states: &'a mut [V::Real],
    of_inputs: &'a mut [V::Real],
    /// Room for a product. Between `factor_inputs` and `solve_gains` it holds the reciprocals of the diagonal of `L`.
    aside: &'a mut [V::Real],
    row: &'a mut [V::Real],
}

impl<'a, R: Real, V: Lanes<Real = R>> Block<'a, V> {
    #[inline(always)]
    fn new(shape: Shape, state_mask: &'a [V], scratch: &'a mut [R]) -> Self {
        let height = shape.chunks * V::W;
        let (of_states, rest) = scratch.split_at_mut(height * shape.states);
        let (of_inputs, rest) = rest.split_at_mut(height * shape.inputs);
        let (aside, rest) = rest.split_at_mut(height * shape.variables);
        Self { shape, state_mask, of_states, of_inputs, aside, row: &mut rest[..height] }
    }

    #[inline(always)]
    fn height(&self) -> usize {
        self.shape.chunks * V::W
    }

    /// The block becomes `H + F'P⁺F`.
    #[inline(always)]
    fn add_cost_to_go(&mut self, hessian: Panel<V>, transposed: Panel<V>, next_cost: &[R], dynamics: &[R]) {
        let Shape { states, inputs, chunks, state_chunks, .. } = self.shape;
        let across = state_chunks * V::W;
        let size = Extent { chunks, depth: states, columns: states };
        let next_cost = Entries { values: next_cost, down: 1, across };
        panel::multiply::<V, false>(V::view_mut(self.aside), chunks, transposed, next_cost, size);
        let weighted = Panel { chunks: V::view(self.aside), stride: chunks };
        add_to_hessian(self.of_states, hessian, weighted, Entries { values: dynamics, down: 1, across }, size);
        let of_inputs = Entries { values: &dynamics[states * across..], down: 1, across };
        add_to_hessian(
            self.of_inputs,
            hessian.skip_columns(states),
            weighted,
            of_inputs,
            Extent { columns: inputs, ..size },
        );
    }

    /// The inputs' columns become `[Y'; L]`.
    #[inline(always)]
    fn factor_inputs(&mut self, weight: R) -> Option<()> {
        let Shape { states, inputs, chunks, .. } = self.shape;
        let height = self.height();
        for j in 0..inputs {
            let (done, column) = self.of_inputs[..(j + 1) * height].split_at_mut(j * height);
            let curvature = column[states + j];
            for i in 0..j {
                self.row[i] = -done[i * height + states + j];
            }
            panel::add_product(
                V::view_mut(column),
                Panel { chunks: V::view(done), stride: chunks },
                &self.row[..j],
                #[inline(always)]
                |_, old| old,
            );
            let pivot = column[states + j] + weight;
            if !(pivot > R::losing(MOST_DIGITS_LOST) * curvature && pivot > R::ZERO && pivot < R::INFINITY) {
                return None;
            }
            self.aside[j] = pivot.sqrt().recip();
            scale(V::view_mut(column), self.aside[j]);
        }
        Some(())
    }

    /// Solves `[K'; L⁻¹]·L = [−Y'; I]`, from the last column.
    #[inline(always)]
    fn solve_gains(&self, gains: &mut [R]) {
        let Shape { states, inputs, variables, chunks, .. } = self.shape;
        let height = self.height();
        for j in (0..inputs).rev() {
            let (column, later) = gains[j * height..].split_at_mut(height);
            let factored = &self.of_inputs[j * height..][..height];
            let factored_chunks = V::view(factored);
            let own_row = V::splat(R::count(states + j));
            panel::add_product(
                V::view_mut(column),
                Panel { chunks: V::view(later), stride: chunks },
                &factored[states + j + 1..variables],
                #[inline(always)]
                |c, _| {
                    let distance = (V::lane_numbers() + V::splat(R::count(c * V::W)) - own_row).abs();
                    distance.if_less(V::of(0.5), V::of(-1.0), factored_chunks[c] * self.state_mask[c])
                },
            );
            scale(V::view_mut(column), -self.aside[j]);
        }
    }

    /// `P = Q − Y'Y`, the Schur complement.
    #[inline(always)]
    fn reduce_to_states(&mut self, cost: &mut [R]) {
        let Shape { states, inputs, chunks, state_chunks, .. } = self.shape;
        for (negated, &chunk) in V::view_mut(self.aside).iter_mut().zip(V::view(self.of_inputs)) {
            *negated = -chunk;
        }
        let negated = Panel { chunks: V::view(self.aside), stride: chunks };
        let roots = Entries { values: &*self.of_inputs, down: self.height(), across: 1 };
        let size = Extent { chunks: state_chunks, depth: inputs, columns: states };
        panel::multiply::<V, true>(V::view_mut(self.of_states), chunks, negated, roots, size);
        keep_symmetric::<V>(self.shape, self.of_states, cost);
    }
}

/// `out = hessian + a·b`
#[inline(always)]
fn add_to_hessian<V: Lanes>(out: &mut [V::Real], hessian: Panel<V>, a: Panel<V>, b: Entries<V::Real>, size: Extent) {
    for (to, from) in V::view_mut(out).iter_mut().zip(&hessian.chunks[..size.chunks * size.columns]) {
        *to = *from;
    }
    panel::multiply::<V, true>(V::view_mut(out), size.chunks, a, b, size);
}

#[inline(always)]
fn scale<V: Lanes>(column: &mut [V], factor: V::Real) {
    for chunk in column {
        *chunk = *chunk * V::splat(factor);
    }
}

/// Writes `[K, −L⁻ᵀ]` from `[K'; L⁻¹]`.
#[inline(always)]
fn transpose_gains<V: Lanes>(shape: Shape, backward: &[V::Real], forward: &mut [V::Real]) {
    let height = shape.chunks * V::W;
    let skipped = shape.first_input_chunk * V::W;
    for (i, column) in forward.chunks_exact_mut(height - skipped).enumerate() {
        for (entry, gains) in column[shape.states - skipped..].iter_mut().zip(backward.chunks_exact(height)) {
            *entry = if i < shape.states { gains[i] } else { -gains[i] };
        }
    }
}

/// Copies the states' block from its lower triangle. Any asymmetry would grow with the open loop.
#[inline(always)]
fn keep_symmetric<V: Lanes>(shape: Shape, block: &[V::Real], cost: &mut [V::Real]) {
    let states = shape.states;
    let (height, padded_states) = (shape.chunks * V::W, shape.state_chunks * V::W);
    let (block, cost) = (&block[..states * height], &mut cost[..states * padded_states]);
    for j in 0..states {
        for i in j..states {
            let entry = block[j * height + i];
            cost[j * padded_states + i] = entry;
            cost[i * padded_states + j] = entry;
        }
    }
}
