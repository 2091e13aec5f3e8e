//! The Riccati factorisation.

use super::hold::{Hold, each_held, previous};
use super::places::gain_chunks;
use super::shape::{Shape, vectorize_shaped};
use super::stage::add_multiple;
use super::{Grid, Matrix, Places, Riccati};
use crate::for_lane;
use crate::kernels::panel::{self, Entries, Extent, Panel};
use crate::kernels::{Bits, Lanes, MAX_LANES, On, Tile, copy, fill};
use crate::real::Real;

/// An input whose pivot loses this share of its digits is as good as free, and the recursion fails.
const MOST_DIGITS_LOST: f64 = 0.7;
/// A cost-to-go has settled once it changes by so many roundings for each of a stage's variables. The gains are then
/// exact for a `Q` that is off by as much.
const ROUNDINGS_PER_VARIABLE: f64 = 4.0;

impl Places {
    /// The length of the scratch that `factor` takes.
    pub fn scratch(&self) -> usize {
        let side = self.grid.padded_variables();
        (3 * side + 1).max(self.grid.stride + 1) * side
    }

    /// Follows a change of `H`, `F` or the holds. Returns false unless the cost is strictly convex in the free inputs,
    /// once each has gained the `weight` of a proximal term.
    pub fn factor<V: Lanes>(
        &mut self,
        on: On<V>,
        numbers: &mut [V::Real],
        indices: &[u32],
        scratch: &mut [V::Real],
        weight: V::Real,
    ) -> bool {
        numbers[self.state_mask..][..self.grid.shape.states].fill(Real::ONE);
        let (numbers, gains) = numbers.split_at_mut(self.gains);
        let matrices = Riccati { places: self, numbers, indices };
        let first = vectorize_shaped!(on, self.grid.shape, factor(matrices, gains, scratch, weight));
        self.first_with_gains = first.unwrap_or(0);
        first.is_some()
    }
}

/// Returns the stage at which it has ended. Where the cost-to-go no longer changes, as it never does from the terminal
/// cost of an infinite horizon, the equal stages before have the same gains.
#[inline(always)]
fn factor<R: Real, V: Lanes<Real = R>>(
    _: On<V>,
    shape: Shape,
    matrices: Riccati<R>,
    gains: &mut [R],
    scratch: &mut [R],
    weight: R,
) -> Option<usize> {
    let equal_stages = matrices.equal_stages();
    let horizon = matrices.grid().horizon;
    let hessians = matrices.panels::<V>(Matrix::Hessian, shape.chunks);
    let dynamics = matrices.panels::<V>(Matrix::Dynamics, shape.state_chunks);
    let transposes = matrices.transposes::<V>(Matrix::Dynamics, shape.chunks);
    let (cost, scratch) = scratch.split_at_mut(shape.states * shape.state_chunks * V::W);
    let [backward_chunks, forward_chunks] = gain_chunks(shape);
    let gain_len = (backward_chunks + forward_chunks) * V::W;
    let mut block = Block::new(shape, matrices.state_mask(shape.chunks), scratch);

    keep_symmetric::<V>(shape, hessians.entries(horizon), cost);
    for stage in (0..horizon).rev() {
        let holds = if matrices.places.has_holds { matrices.holds(stage) } else { &[] };
        let (backward, forward) = gains[stage * gain_len..][..gain_len].split_at_mut(backward_chunks * V::W);
        if shape.is_sparse {
            block.add_cost_to_go_by_entries(hessians.at(stage), dynamics.at(stage), cost);
        } else {
            block.add_cost_to_go(hessians.at(stage), transposes.at(stage), cost, dynamics.entries(stage));
        }
        block.substitute_held(holds);
        block.factor_inputs(weight)?;
        block.solve_gains(backward);
        transpose_gains::<V>(shape, backward, forward);
        give_held_gains::<V>(shape, holds, backward, forward);
        if holds.is_empty() || holds.contains(&Hold::FREE.0) {
            block.reduce_to_states();
        }
        if stage < equal_stages && has_settled(matrices.grid(), block.columns, cost) {
            return Some(stage);
        }
        keep_symmetric::<V>(shape, block.columns, cost);
    }
    Some(0)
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

    /// The same as `H + (P⁺F)'F`, at the cost of one column for each entry of `F` in either product.
    #[inline(always)]
    fn add_cost_to_go_by_entries(&mut self, hessian: Panel<V>, dynamics: Panel<V>, next_cost: &[R]) {
        let Shape { variables, chunks, state_chunks, .. } = self.shape;
        let columns = V::view_mut(self.columns);
        let aside = V::view_mut(self.aside);
        let weighted = &mut columns[..variables * state_chunks];
        fill(weighted, V::zero());
        add_sparse_product(weighted, Panel { chunks: V::view(next_cost), stride: state_chunks }, dynamics);
        for across in 0..chunks {
            for down in 0..state_chunks {
                let tile = V::transpose(load_tile(weighted, state_chunks, [down, across]));
                store_tile(aside, chunks, [across, down], tile);
            }
        }
        copy(&hessian.chunks[..chunks * variables], columns);
        add_sparse_product(columns, Panel { chunks: aside, stride: chunks }, dynamics);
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
    fn reduce_to_states(&mut self) {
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
    }
}

/// Whether a block's states differ from the next stage's cost-to-go by no more than the rounding of one stage.
#[inline(never)]
fn has_settled<R: Real>(grid: &Grid, block: &[R], next_cost: &[R]) -> bool {
    let Shape { states, variables, .. } = grid.shape;
    let share = R::of(ROUNDINGS_PER_VARIABLE) * R::count(variables) * R::EPSILON;
    let next = |i: usize, j: usize| next_cost[j * grid.padded_states() + i];
    let is_near = |i: usize, j: usize| {
        (block[j * grid.padded_variables() + i] - next(i, j)).abs() <= share * next(i, i).sqrt() * next(j, j).sqrt()
    };
    (0..states).all(|j| (j..states).all(|i| is_near(i, j)))
}

/// `out += dense·sparse`, where `out` has the height of `dense`.
#[inline(always)]
fn add_sparse_product<V: Lanes>(out: &mut [V], dense: Panel<V>, sparse: Panel<V>) {
    for (out, column) in out.chunks_exact_mut(dense.stride).zip(sparse.chunks.chunks_exact(sparse.stride)) {
        for (c, entries) in column.iter().enumerate() {
            for lane in Bits(V::zero().less_bits(entries.abs())) {
                add_multiple(out, dense.skip_columns(c * V::W + lane).chunks, entries.lanes()[lane]);
            }
        }
    }
}

/// A square tile of a panel whose columns have so many chunks. Columns past the panel's end are zero.
#[inline(always)]
fn load_tile<V: Lanes>(panel: &[V], height: usize, [down, across]: [usize; 2]) -> Tile<V> {
    let mut tile = [V::zero(); MAX_LANES];
    for_lane!(c in V, {
        if let Some(&chunk) = panel.get((across * V::W + c) * height + down) {
            tile[c] = chunk;
        }
    });
    tile
}

/// Columns past the panel's end are dropped.
#[inline(always)]
fn store_tile<V: Lanes>(panel: &mut [V], height: usize, [down, across]: [usize; 2], tile: Tile<V>) {
    for_lane!(c in V, {
        if let Some(chunk) = panel.get_mut((across * V::W + c) * height + down) {
            *chunk = tile[c];
        }
    });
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

/// Copies the states' block from its lower triangle. Any asymmetry would grow with the open loop. The copy's padding is
/// finite, but not zero.
#[inline(always)]
fn keep_symmetric<V: Lanes>(shape: Shape, block: &[V::Real], cost: &mut [V::Real]) {
    let Shape { states, chunks, state_chunks, .. } = shape;
    let block = &V::view(block)[..states * chunks];
    let cost = &mut V::view_mut(cost)[..states * state_chunks];
    for across in 0..state_chunks {
        let mut tile = load_tile(block, chunks, [across, across]);
        let mirrored = V::transpose(tile);
        for_lane!(c in V, { tile[c] = V::lane_numbers().if_less(V::splat(Real::count(c)), mirrored[c], tile[c]) });
        store_tile(cost, state_chunks, [across, across], tile);
        for down in across + 1..state_chunks {
            let tile = load_tile(block, chunks, [down, across]);
            store_tile(cost, state_chunks, [down, across], tile);
            store_tile(cost, state_chunks, [across, down], V::transpose(tile));
        }
    }
}
