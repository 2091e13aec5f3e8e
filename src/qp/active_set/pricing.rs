//! Picks the limits that are to enter the working set, from the values of one sweep.

use super::meter::Interruption;
use super::working_set::{Context, WorkingSet};
use crate::kernels::{Buffer, On, Vector, dispatch};
use crate::qp::componentwise::ROUNDING;
use crate::riccati::Grid;

pub struct Pricing {
    /// How far each value lies outside its range, past the tolerance. A stage of zeros stands at each end.
    excesses: Buffer,
    /// The stages where any does.
    stages: Vec<u32>,
    /// Passed limits on states and rows, where they are passed further than in the stages before and after. Their
    /// neighbours are nearly dependent on them, and most hold once they do.
    peaks: Vec<u32>,
    /// Those neighbours.
    pub slopes: Vec<u32>,
    /// Passed bounds of inputs. They are independent of each other.
    pub inputs: Vec<u32>,
    /// The peaks and the inputs, each as its rank and then its position.
    queue: Vec<u64>,
}

impl Pricing {
    pub fn new(grid: &Grid) -> Self {
        let [peaks, slopes, inputs] = [(); 3].map(|()| Vec::with_capacity(grid.positions()));
        let (excesses, stages) =
            (Buffer::zeros(grid.positions() + 2 * grid.stride), Vec::with_capacity(grid.horizon + 1));
        Self { excesses, stages, peaks, slopes, inputs, queue: Vec::with_capacity(grid.positions()) }
    }

    pub fn is_empty(&self) -> bool {
        self.peaks.is_empty() && self.inputs.is_empty()
    }

    pub fn passed(&self) -> usize {
        self.peaks.len() + self.slopes.len() + self.inputs.len()
    }

    /// How far a limit was passed at the scan.
    pub fn excess(&self, grid: &Grid, position: u32) -> f64 {
        self.excesses[grid.stride + position as usize]
    }

    /// Queues the peaks and the inputs by `excess²/M_jj`, which is twice what each alone would add to the dual cost.
    /// Fewer then leave again. If their columns cannot all be at hand, they keep the order of their stages.
    pub fn rank(&mut self, context: &mut Context) -> Result<(), Interruption> {
        let Self { excesses, peaks, slopes, inputs, queue, .. } = self;
        let (candidates, stride) = (peaks.iter().chain(&*inputs).copied(), context.staged.grid().stride);
        queue.clear();
        if peaks.len() + inputs.len() > context.staged.responses.capacity() {
            queue.extend(candidates.map(u64::from));
            return Ok(());
        }
        let mut remaining = candidates.clone().chain(slopes.iter().copied());
        for position in candidates {
            context.fetch(position, remaining.clone())?;
            remaining.next();
            let diagonal = context.staged.responses.column(position)[position as usize];
            let gain = excesses[stride + position as usize] / diagonal.sqrt();
            queue.push(u64::from(!(gain as f32).to_bits()) << u32::BITS | u64::from(position));
        }
        queue.sort_unstable();
        Ok(())
    }

    pub fn queue(&self) -> impl Iterator<Item = u32> + Clone {
        self.queue.iter().map(|&entry| entry as u32)
    }

    pub fn scan(&mut self, grid: &Grid, values: &[f64], set: &WorkingSet, tolerance: f64) {
        let Self { excesses, stages, peaks, slopes, inputs, .. } = self;
        [&mut *stages, peaks, slopes, inputs].into_iter().for_each(Vec::clear);
        let (stride, vectors) = (grid.stride, [values, &set.floor, &set.ceiling]);
        dispatch!(grid.isa, find_excesses(vectors, tolerance, stride, &mut excesses[stride..], stages));
        for &stage in stages.iter() {
            let start = stage as usize * stride;
            let [before, own, after] = [0, 1, 2].map(|offset| &excesses[start + offset * stride..][..stride]);
            for (index, &excess) in own.iter().enumerate().filter(|(_, excess)| **excess > 0.0) {
                let is_input = (grid.states..grid.variables()).contains(&index);
                let is_peak = excess >= before[index] && excess > after[index];
                if is_input {
                    &mut *inputs
                } else if is_peak {
                    &mut *peaks
                } else {
                    &mut *slopes
                }
                .push((start + index) as u32);
            }
        }
    }
}

#[inline(always)]
fn find_excesses<V: Vector>(
    _: On<V>,
    [values, floor, ceiling]: [&[f64]; 3],
    tolerance: f64,
    stride: usize,
    excesses: &mut [f64],
    stages: &mut Vec<u32>,
) {
    let (values, mut any) = (V::view(values), V::zero());
    let (floor, ceiling) = (&V::view(floor)[..values.len()], &V::view(ceiling)[..values.len()]);
    let excesses = &mut V::view_mut(excesses)[..values.len()];
    for i in 0..values.len() {
        let allowed = values[i].abs().mul_add(V::splat(0.5 * ROUNDING), V::splat(tolerance));
        excesses[i] = ((floor[i] - values[i]).max(values[i] - ceiling[i]) - allowed).max(V::zero());
        any = any.max(excesses[i]);
    }
    if any.largest() > 0.0 {
        for (stage, chunks) in (0..).zip(excesses.chunks_exact(stride / V::W)) {
            let mut most = V::zero();
            for &chunk in chunks {
                most = most.max(chunk);
            }
            if most.lanes().iter().fold(false, |any, &excess| any | (excess > 0.0)) {
                stages.push(stage);
            }
        }
    }
}
