//! Picks the limits that are to enter the working set, from the values of one sweep.

use super::meter::Interruption;
use super::working_set::{Context, WorkingSet};
use crate::kernels::{Buffer, On, Vector, dispatch, empty_list};
use crate::riccati::Grid;
use crate::solve::ROUNDING;

pub struct Pricing {
    /// How far each value lies outside its range, past the tolerance. A stage of zeros stands at each end.
    excesses: Buffer,
    /// Passed limits on states and rows, where they are passed further than in the stages before and after. Their
    /// neighbours are nearly dependent on them, and most hold once they do.
    peaks: Vec<u32>,
    /// Those neighbours.
    slopes: Vec<u32>,
    /// Passed bounds of inputs. They are independent of each other.
    pub inputs: Vec<u32>,
    /// The peaks and the inputs, each as its rank and then its position.
    queue: Vec<u64>,
}

impl Pricing {
    pub fn new(grid: &Grid) -> Self {
        let [peaks, slopes, inputs] = [(); 3].map(|()| empty_list(grid.positions()));
        let excesses = Buffer::zeros(grid.positions() + 2 * grid.stride);
        Self { excesses, peaks, slopes, inputs, queue: empty_list(grid.positions()) }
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
        self.queue.clear();
        for list in [&self.peaks, &self.inputs] {
            self.queue.extend(list.iter().map(|&position| u64::from(position)));
        }
        if self.queue.len() > context.staged.responses.capacity() {
            return Ok(());
        }
        for turn in 0..self.queue.len() {
            let position = self.fetch(context, turn)?;
            let diagonal = context.staged.responses.column(position)[position as usize];
            let gain = self.excess(context.staged.grid(), position) / diagonal.sqrt();
            self.queue[turn] |= u64::from(!(gain as f32).to_bits()) << u32::BITS;
        }
        self.queue.sort_unstable();
        Ok(())
    }

    pub fn queued(&self) -> usize {
        self.queue.len()
    }

    /// The position at this turn in the queue, whose response column is then at hand.
    #[inline(always)]
    pub fn fetch(&self, context: &mut Context, turn: usize) -> Result<u32, Interruption> {
        let (position, later) = (self.queue[turn] as u32, self.queue[turn..].iter().map(|&entry| entry as u32));
        context.fetch(position, later.chain(self.slopes.iter().copied())).map(|()| position)
    }

    /// Lists the limits that are passed by more than `tolerance`.
    pub fn scan(&mut self, grid: &Grid, values: &[f64], set: &WorkingSet, tolerance: f64) {
        dispatch!(grid.isa, self.scan_on(grid, [values, &set.floor, &set.ceiling], tolerance));
    }

    #[inline(always)]
    fn scan_on<V: Vector>(&mut self, on: On<V>, grid: &Grid, vectors: [&[f64]; 3], tolerance: f64) {
        let Self { excesses, peaks, slopes, inputs, .. } = self;
        peaks.clear();
        slopes.clear();
        inputs.clear();
        if !find_excesses(on, vectors, tolerance, &mut excesses[grid.stride..]) {
            return;
        }
        let (excesses, stride) = (V::view(excesses), grid.stride / V::W);
        for (i, own) in excesses[stride..].iter().enumerate().filter(|(_, own)| own.any()) {
            let (before, after, first) =
                (&excesses[i], &excesses[i + 2 * stride], (i as u32 % stride as u32) as usize * V::W);
            for (lane, &excess) in own.lanes().iter().enumerate().filter(|(_, excess)| **excess > 0.0) {
                let position = (i * V::W + lane) as u32;
                if (grid.shape.states..grid.shape.variables).contains(&(first + lane)) {
                    inputs.push(position);
                } else if excess >= before.lanes()[lane] && excess > after.lanes()[lane] {
                    peaks.push(position);
                } else {
                    slopes.push(position);
                }
            }
        }
    }
}

/// Returns whether there is any.
#[inline(always)]
fn find_excesses<V: Vector>(
    _: On<V>,
    [values, floor, ceiling]: [&[f64]; 3],
    tolerance: f64,
    excesses: &mut [f64],
) -> bool {
    let (values, mut any) = (V::view(values), V::zero());
    let (floor, ceiling) = (&V::view(floor)[..values.len()], &V::view(ceiling)[..values.len()]);
    let excesses = &mut V::view_mut(excesses)[..values.len()];
    for i in 0..values.len() {
        let allowed = values[i].abs().mul_add(V::splat(0.5 * ROUNDING), V::splat(tolerance));
        excesses[i] = ((floor[i] - values[i]).max(values[i] - ceiling[i]) - allowed).max(V::zero());
        any = any.max(excesses[i]);
    }
    any.largest() > 0.0
}
