//! The Riccati factorisation.

use super::hold::{Hold, each_held, previous};
use super::places::{Matrix, Operator, Places, Riccati, gain_chunks};
use super::shape::{Shape, vectorize_shaped};
use super::stage::nothing;
use crate::for_lane;
use crate::kernels::panel::{self, Entries, Extent, Panel};
use crate::kernels::strips::Strips;
use crate::kernels::{Lanes, MAX_LANES, On};
use crate::real::Real;

/// An input whose pivot loses this share of its digits is as good as free, and the recursion fails.
const MOST_DIGITS_LOST: f64 = 0.7;

impl Places {
    /// The length of the scratch that `factor` takes.
    pub fn scratch(&self) -> usize {
        let side = self.grid.padded_variables();
        (3 * side + 1).max(self.grid.stride + 1) * side
    }

    /// Follows a change of `H`, `F` or the holds. Returns false unless the cost is strictly convex in the free inputs, once each has
    /// gained the `weight` of a proximal term.
    pub fn factor<V: Lanes>(
        &self,
        on: On<V>,
        numbers: &mut [V::Real],
        indices: &[u32],
        scratch: &mut [V::Real],
        weight: V::Real,
    ) -> bool {
        numbers[self.state_mask..][..self.grid.shape.states].fill(Real::ONE);
        let (numbers, results) = numbers.split_at_mut(self.gains);
        let (gains, strips) = results.split_at_mut(self.strips - self.gains);
        let matrices = Riccati { places: self, numbers, indices };
        vectorize_shaped!(on, self.grid.shape, factor(matrices, strips, gains, scratch, weight)).is_some()
    }
}

#[inline(always)]
fn factor<R: Real, V: Lanes<Real = R>>(
    _: On<V>,
    shape: Shape,
    matrices: Riccati<R>,
    strips: &[R],
    gains: &mut [R],
    scratch: &mut [R],
    weight: R,
) -> Option<()> {
    let horizon = matrices.grid().horizon;
    let hessians = matrices.panels::<V>(Matrix::Hessian, shape.chunks);
    let dynamics = matrices.panels::<V>(Matrix::Dynamics, shape.state_chunks);
    let transposes = matrices.transposes::<V>(Matrix::Dynamics, shape.chunks);
    let (cost, scratch) = scratch.split_at_mut(shape.states * shape.state_chunks * V::W);
    cost.fill(R::ZERO);
    let [backward_chunks, forward_chunks] = gain_chunks(shape);
    let gain_len = (backward_chunks + forward_chunks) * V::W;
    let mut block = Block::new(shape, matrices.state_mask(shape.chunks), scratch);

    keep_symmetric::<V>(shape, hessians.entries(horizon), cost);
    for stage in (0..horizon).rev() {
        let holds = if matrices.places.has_holds { matrices.holds(stage) } else { &[] };
        let (backward, forward) = gains[stage * gain_len..][..gain_len].split_at_mut(backward_chunks * V::W);
        if shape.is_sparse {
            let transposed = matrices.strips(V::view(strips), Operator::TransposedDynamics, stage);
            block.add_cost_to_go_by_strips(hessians.at(stage), transposed, cost);
        } else {
            block.add_cost_to_go(hessians.at(stage), transposes.at(stage), cost, dynamics.entries(stage));
        }
        block.substitute_held(holds);
        block.factor_inputs(weight)?;
        block.solve_gains(backward);
        transpose_gains::<V>(shape, backward, forward);
        give_held_gains::<V>(shape, holds, backward, forward);
        block.reduce_to_states(cost);
    }
    Some(())
}

/// One stage's square matrix over its states and inputs, by columns.
struct Block<'a, V: Lanes> {
    shape: Shape,
    state_mask: &'a [V],
    columns: &'a mut [V::Real],
    /// Room for a product. Between `factor_inputs` and `solve_gains` it holds the reciprocals of the diagonal of `L`.
    aside: &'a mut [V::Real],
    row: &'a mut [V::Real],
}

impl<'a, R: Real, V: Lanes<Real = R>> Block<'a, V> {
    #[inline(always)]
    fn new(shape: Shape, state_mask: &'a [V], scratch: &'a mut [R]) -> Self {
        let height = shape.chunks * V::W;
        let (columns, rest) = scratch.split_at_mut(height * shape.variables);
        let (aside, rest) = rest.split_at_mut(height * if shape.is_sparse { height } else { shape.variables });
        Self { shape, state_mask, columns, aside, row: &mut rest[..height] }
    }

    #[inline(always)]
    fn height(&self) -> usize {
        self.shape.chunks * V::W
    }

    /// The block becomes `H + F'P⁺F`.
    #[inline(always)]
    fn add_cost_to_go(&mut self, hessian: Panel<V>, transposed: Panel<V>, next_cost: &[R], dynamics: &[R]) {
        let Shape { states, variables, chunks, state_chunks, .. } = self.shape;
        let across = state_chunks * V::W;
        let size = Extent { chunks, depth: states, columns: states };
        let next_cost = Entries { values: next_cost, down: 1, across };
        panel::multiply::<V, false>(V::view_mut(self.aside), chunks, transposed, next_cost, size);
        let weighted = Panel { chunks: V::view(self.aside), stride: chunks };
        let size = Extent { columns: variables, ..size };
        let columns = V::view_mut(self.columns);
        for (to, from) in columns.iter_mut().zip(&hessian.chunks[..chunks * variables]) {
            *to = *from;
        }
        panel::multiply::<V, true>(columns, chunks, weighted, Entries { values: dynamics, down: 1, across }, size);
    }

    /// The same as `H + F'(F'P⁺)'`.
    #[inline(always)]
    fn add_cost_to_go_by_strips(&mut self, hessian: Panel<V>, transposed: Strips<V>, next_cost: &[R]) {
        let Shape { states, chunks, state_chunks, .. } = self.shape;
        let columns = V::view_mut(self.columns);
        let aside = V::view_mut(self.aside);
        for (column, cost) in columns.chunks_exact_mut(chunks).zip(V::view(next_cost).chunks_exact(state_chunks)) {
            transposed.add_product(column, cost, nothing);
        }
        for across in 0..state_chunks {
            for down in 0..chunks {
                let mut tile = [V::zero(); MAX_LANES];
                for_lane!(c in V, {
                    if across * V::W + c < states {
                        tile[c] = columns[(across * V::W + c) * chunks + down];
                    }
                });
                let tile = V::transpose(tile);
                for_lane!(c in V, { aside[(down * V::W + c) * state_chunks + across] = tile[c] });
            }
        }
        for (j, (column, weighted)) in
            columns.chunks_exact_mut(chunks).zip(aside.chunks_exact(state_chunks)).enumerate()
        {
            let own = &hessian.skip_columns(j).chunks[..chunks];
            transposed.add_product(
                column,
                weighted,
                #[inline(always)]
                |c, _| own[c],
            );
        }
    }

    /// Puts `κ'x` in the place of each held input, whose row and column then become those of the identity.
    #[inline(always)]
    fn substitute_held(&mut self, holds: &[u32]) {
        let height = self.height();
        for (input, hold) in each_held(holds) {
            let own = self.shape.states + input;
            if hold == Hold::TIED {
                let state = previous(self.shape, input);
                for i in 0..height {
                    self.columns[state * height + i] += self.columns[own * height + i];
                }
                self.columns.chunks_exact_mut(height).for_each(|column| column[state] += column[own]);
            }
            self.columns[self.shape.states * height..]
                .chunks_exact_mut(height)
                .for_each(|column| column[own] = R::ZERO);
            self.columns[own * height..][..height].fill(R::ZERO);
            self.columns[own * height + own] = R::ONE;
        }
    }

    /// The inputs' columns become `[Y'; L]`.
    #[inline(always)]
    fn factor_inputs(&mut self, weight: R) -> Option<()> {
        let Shape { states, inputs, chunks, .. } = self.shape;
        let height = self.height();
        for j in 0..inputs {
            let (done, column) = self.columns[states * height..][..(j + 1) * height].split_at_mut(j * height);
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
            let factored = &self.columns[(states + j) * height..][..height];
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
        let height = self.height();
        let (of_states, of_inputs) = self.columns.split_at_mut(states * height);
        for (negated, &chunk) in V::view_mut(self.aside).iter_mut().zip(V::view(of_inputs)) {
            *negated = -chunk;
        }
        let negated = Panel { chunks: V::view(self.aside), stride: chunks };
        let roots = Entries { values: &*of_inputs, down: height, across: 1 };
        let size = Extent { chunks: state_chunks, depth: inputs, columns: states };
        panel::multiply::<V, true>(V::view_mut(of_states), chunks, negated, roots, size);
        keep_symmetric::<V>(self.shape, of_states, cost);
    }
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

/// A held input follows `κ'x − w`, and no slope adds to its `w`.
#[inline(always)]
fn give_held_gains<V: Lanes>(shape: Shape, holds: &[u32], backward: &mut [V::Real], forward: &mut [V::Real]) {
    let height = shape.chunks * V::W;
    let skipped = shape.first_input_chunk * V::W;
    for (input, hold) in each_held(holds) {
        let own = shape.states + input;
        backward[input * height + own] = Real::ZERO;
        forward[own * (height - skipped) + own - skipped] = -V::Real::ONE;
        if hold == Hold::TIED {
            backward[input * height + previous(shape, input)] = Real::ONE;
            forward[previous(shape, input) * (height - skipped) + own - skipped] = Real::ONE;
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
