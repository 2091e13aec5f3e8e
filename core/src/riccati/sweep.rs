//! The backward and forward sweeps, on any vectors.

use super::ahead::prefetch_read;
use super::shape::vectorize_shaped;
use super::stage::{GAINS_AHEAD, Stages};
use super::{Operator, Riccati, Shape, Support};
use crate::kernels::panel::Runs;
use crate::kernels::{Lanes, On, copy, fill};

/// What a backward sweep reads and writes.
pub struct Backward<'a, R> {
    /// The linear cost of the first `stages`, past which there is none, and the chunks that it lies in.
    pub slopes: &'a [R],
    pub stages: usize,
    pub support: Support,
    /// What it adds its `w` to, or nothing.
    pub base: &'a [R],
    pub feedforward: &'a mut [R],
    pub zeros: &'a [R],
    pub scratch: &'a mut [R],
}

/// The same for a forward sweep. Any of the vectors that it reads may be empty, which stands for zeros.
pub struct Forward<'a, R> {
    pub initial_state: &'a [R],
    pub offsets: &'a [R],
    /// `w` of the first `loaded_stages`, and of the others.
    pub loaded: &'a [R],
    pub loaded_stages: usize,
    pub unloaded: &'a [R],
    pub point: &'a mut [R],
    pub stages_with_rows: usize,
    pub zeros: &'a [R],
    pub scratch: &'a mut [R],
}

#[inline(never)]
pub fn sweep_backward<V: Lanes>(on: On<V>, riccati: Riccati<V::Real>, pass: Backward<V::Real>) {
    vectorize_shaped!(on, riccati.grid().shape, by_chunks, backward(riccati, pass));
}

#[inline(never)]
pub fn sweep_forward<V: Lanes>(on: On<V>, riccati: Riccati<V::Real>, pass: Forward<V::Real>) {
    vectorize_shaped!(on, riccati.grid().shape, by_chunks, forward(riccati, pass));
}

#[inline(always)]
fn backward<V: Lanes>(_: On<V>, shape: Shape, riccati: Riccati<V::Real>, pass: Backward<V::Real>) {
    let Shape { chunks, first_input_chunk, .. } = shape;
    let mut stages = Stages::<V>::new(shape, riccati);
    let stride = riccati.grid().stride / V::W;
    let input_chunks = chunks - first_input_chunk;
    assert!(chunks <= stride && pass.stages <= riccati.grid().stages());
    let slopes = Runs::<V>::new(pass.slopes, stride, pass.stages);
    let base = Runs::<V>::or_zeros(pass.base, pass.zeros, input_chunks, pass.stages);
    let (sum, next) = V::view_mut(pass.scratch)[..2 * chunks].split_at_mut(chunks);
    let feedforward = &mut V::view_mut(pass.feedforward)[..pass.stages * input_chunks];
    fill(next, V::zero());
    for (stage, feedforward) in (0..pass.stages).rev().zip(feedforward.rchunks_exact_mut(input_chunks)) {
        let slopes = slopes.at(stage);
        stages.enter(stage, [Operator::TransposedDynamics]);
        prefetch_read(shape, [slopes], pass.support);
        stages.prefetch_gains(stage.wrapping_sub(GAINS_AHEAD));
        stages.pull(
            stage,
            sum,
            [&slopes[chunks..], next],
            #[inline(always)]
            |c, _| if shape.is_sparse { V::of(-0.0) } else { slopes[c] },
        );
        if shape.is_sparse {
            pass.support.each(
                chunks,
                #[inline(always)]
                |c| sum[c] = sum[c] + slopes[c],
            );
        }
        stages.feed_back(
            stage,
            next,
            sum,
            #[inline(always)]
            |c| sum[c],
        );
        for c in 0..input_chunks {
            stages.stay_rolled();
            feedforward[c] = base.at(stage)[c] + next[first_input_chunk + c];
        }
    }
}

#[inline(always)]
fn forward<V: Lanes>(_: On<V>, shape: Shape, riccati: Riccati<V::Real>, pass: Forward<V::Real>) {
    let Shape { chunks, state_chunks, first_input_chunk, .. } = shape;
    let mut stages = Stages::<V>::new(shape, riccati);
    let (count, stride) = (riccati.grid().stages(), riccati.grid().stride / V::W);
    assert!(chunks <= stride);
    let offsets = Runs::<V>::or_zeros(pass.offsets, pass.zeros, stride, count);
    let loaded = Runs::<V>::or_zeros(pass.loaded, pass.zeros, chunks - first_input_chunk, count);
    let unloaded = Runs::<V>::or_zeros(pass.unloaded, pass.zeros, chunks - first_input_chunk, count);
    let scratch = &mut V::view_mut(pass.scratch)[..chunks];
    let mut later = &mut V::view_mut(pass.point)[..count * stride];
    // On strips the states are found in their cells. On panels a copy of them can stay in registers.
    let first = if shape.is_sparse { &mut *later } else { &mut *scratch };
    first[..state_chunks].copy_from_slice(&V::view(pass.initial_state)[..state_chunks]);
    for stage in 0..count {
        stages.enter(stage, [Operator::Dynamics, Operator::Rows]);
        let cells;
        (cells, later) = later.split_at_mut(stride);
        let (own, rows) = cells.split_at_mut(chunks);
        let feedforward = if stage < pass.loaded_stages { loaded.at(stage) } else { unloaded.at(stage) };
        if stages.reads_gains_by_input() {
            stages.add_few_inputs(stage, own, feedforward, scratch);
        } else {
            if shape.is_sparse {
                copy(&own[..state_chunks], scratch);
            }
            stages.add_inputs(stage, own, scratch, feedforward);
        }
        if stage + 1 < count {
            stages.advance(stage, if shape.is_sparse { later } else { scratch }, own, offsets.at(stage + 1));
        }
        if stage < pass.stages_with_rows {
            stages.find_rows(stage, rows, own);
        }
    }
}
