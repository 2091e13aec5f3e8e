//! The products of the stages' matrices with a point, by which it is judged apart from the sweeps that found it.
//!
//! The costates follow from the point and its multipliers by the adjoint of the closed loop, which is stable:
//!
//! ```text
//! h = Hv + g + λ + G'λ_rows + F'·costate⁺,        costate = h_x + K'h_u
//! ```
//!
//! A held input takes `−h_u` as its multiplier. What is left of `h_u` is the error of the point.

use super::ahead::{prefetch_read, prefetch_written};
use super::hold::{Hold, each_held, previous};
use super::shape::vectorize_shaped;
use super::stage::{Stages, nothing};
use super::{Grid, Operator, Positions, Riccati, Shape, Trajectory};
use crate::kernels::panel::Runs;
use crate::kernels::{Lanes, On, copy};
use crate::memory::Arena;
use crate::real::Real;
use core::array::from_fn;
use core::ops::Range;

/// On strips, the dynamics of so many stages are taken in one pass.
const TOGETHER: usize = 4;

/// All by cells. The last three begin at the first of the stages that they were found for, so that a long horizon can
/// be taken in pieces that stay in the cache.
pub struct Products<'m, R> {
    /// The slope of the cost-to-go at each state, whose negative is the multiplier of the dynamics that lead there.
    pub costates: &'m mut [R],
    /// `Hv`
    pub curved: &'m mut [R],
    /// What the next stage's costates and the rows' multipliers add to the gradient.
    pub pulled: &'m mut [R],
    /// The states that the dynamics give.
    pub reached: &'m mut [R],
    scratch: &'m mut [R],
}

impl<'m, R: Real> Products<'m, R> {
    pub fn new(grid: &Grid, arena: &mut Arena<'m>) -> Self {
        let [costates, curved, pulled, reached] = [(); 4].map(|()| arena.zeros(grid.cells() + grid.stride));
        Self { costates, curved, pulled, reached, scratch: arena.zeros(grid.stride) }
    }

    /// For some `stages` of the trajectory, whose `forces` are the multipliers; the later stages' come first. With
    /// another `point` the multipliers and costates stay those of the trajectory's own.
    pub fn find<V: Lanes<Real = R>>(
        &mut self,
        on: On<V>,
        (riccati, positions): (Riccati<R>, Positions),
        trajectory: &mut Trajectory<R>,
        point: Option<&[R]>,
        stages: Range<usize>,
    ) {
        vectorize_shaped!(
            on,
            riccati.grid().shape,
            by_chunks,
            multiply(self, (riccati, positions), trajectory, point, stages)
        );
    }
}

#[inline(always)]
fn multiply<V: Lanes>(
    _: On<V>,
    shape: Shape,
    out: &mut Products<V::Real>,
    (riccati, positions): (Riccati<V::Real>, Positions),
    trajectory: &mut Trajectory<V::Real>,
    other_point: Option<&[V::Real]>,
    range: Range<usize>,
) {
    let Shape { chunks, first_input_chunk, .. } = shape;
    let (count, stride) = (riccati.grid().stages(), riccati.grid().stride / V::W);
    assert!(chunks <= stride && range.end <= count);
    let point = Runs::<V>::new(other_point.unwrap_or(trajectory.point), stride, count);
    let gradient = Runs::<V>::new(trajectory.gradient, stride, count);
    let len = range.len() * stride;
    reach(shape, riccati, trajectory, point, range.clone(), &mut V::view_mut(out.reached)[..len]);
    let (sum, row_forces) = V::view_mut(out.scratch)[..stride].split_at_mut(chunks);
    let (costates, later) = V::view_mut(out.costates).split_at_mut(range.end * stride);
    let forces = &mut V::view_mut(trajectory.forces)[..range.end * stride];
    let support = trajectory.support;
    let mut stages = Stages::<V>::new(shape, riccati);
    let outputs = (costates.rchunks_exact_mut(stride).zip(forces.rchunks_exact_mut(stride)))
        .zip(V::view_mut(out.curved)[..len].rchunks_exact_mut(stride))
        .zip(V::view_mut(out.pulled)[..len].rchunks_exact_mut(stride));
    let mut next_costate = &later[..stride];
    for (stage, (((costate, forces), curved), pulled)) in range.rev().zip(outputs) {
        let gradient = gradient.at(stage);
        prefetch_written(shape, costate);
        prefetch_read(shape, [gradient, forces], support);
        stages.enter(stage, [Operator::Hessian, Operator::TransposedDynamics]);
        stages.curve(stage, curved, point.at(stage));
        let row_forces = &mut row_forces[..if stage < positions.stages_with_rows { stride - chunks } else { 0 }];
        for (c, own) in (chunks..stride).zip(&mut *row_forces) {
            stages.stay_rolled();
            *own = forces[c] + gradient[c];
        }
        stages.pull(stage, pulled, [row_forces, next_costate], nothing);
        if other_point.is_none() {
            let (curved, gradient, slopes) = (&curved[..chunks], &gradient[..chunks], &pulled[..chunks]);
            for c in if shape.is_sparse { first_input_chunk } else { 0 }..chunks {
                stages.stay_rolled();
                sum[c] = curved[c] + gradient[c] + forces[c] + slopes[c];
            }
            stages.feed_back(
                stage,
                costate,
                sum,
                #[inline(always)]
                |c| {
                    if shape.is_sparse { curved[c] + slopes[c] } else { sum[c] }
                },
            );
            if shape.is_sparse {
                support.each(
                    first_input_chunk,
                    #[inline(always)]
                    |c| costate[c] = costate[c] + (gradient[c] + forces[c]),
                );
            }
            for c in first_input_chunk..chunks {
                stages.stay_rolled();
                costate[c] = stages.states_of(c, costate[c]);
            }
            if riccati.places.has_holds {
                balance_held(shape, riccati.holds(stage), V::entries(sum), [V::flat(forces), V::flat(pulled)]);
            }
        }
        next_costate = costate;
    }
}

/// Finds the states that the dynamics give at these stages.
#[inline(always)]
fn reach<V: Lanes>(
    shape: Shape,
    riccati: Riccati<V::Real>,
    trajectory: &Trajectory<V::Real>,
    point: Runs<V>,
    range: Range<usize>,
    mut reached: &mut [V],
) {
    let state_chunks = shape.state_chunks;
    let stride = riccati.grid().stride / V::W;
    let later_offsets = if trajectory.has_offsets { &*trajectory.offsets } else { &[] };
    let offsets = Runs::<V>::or_zeros(later_offsets, trajectory.zeros, stride, riccati.grid().stages());
    let mut stages = Stages::<V>::new(shape, riccati);
    let mut take = || reached.split_off_mut(..stride).expect("there is room for each stage");
    if range.start == 0 {
        copy(&V::view(trajectory.offsets)[..state_chunks], take());
    }
    let mut stage = range.start.max(1);
    while stage < range.end {
        stages.enter(stage - 1, [Operator::Dynamics]);
        if stage + TOGETHER <= range.end && stages.share_strips(stage - 1, TOGETHER) {
            stages.advance_together::<TOGETHER>(
                from_fn(|_| &mut take()[..state_chunks]),
                from_fn(|n| point.at(stage + n - 1)),
                from_fn(|n| &offsets.at(stage + n)[..state_chunks]),
            );
            stage += TOGETHER;
        } else {
            stages.advance(stage - 1, take(), point.at(stage - 1), offsets.at(stage));
            stage += 1;
        }
    }
}

/// Gives the held inputs' limits the multipliers that cancel their slopes.
#[inline(always)]
fn balance_held<R: Real>(shape: Shape, holds: &[u32], slopes: &[R], [forces, pulled]: [&mut [R]; 2]) {
    for (input, hold) in each_held(holds) {
        let slope = slopes[shape.states + input];
        forces[hold.cell(shape, input)] -= slope;
        if hold == Hold::TIED {
            pulled[shape.states + input] -= slope;
            pulled[previous(shape, input)] += slope;
        }
    }
}
