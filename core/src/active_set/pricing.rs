//! Picks the limits that are to enter the working set, from the values of one sweep.

use super::context::Context;
use super::meter::Ending;
use super::tuning::LEAST_SHARE_OF_BEST_GAIN;
use super::working_set::WorkingSet;
use crate::factor::Outline;
use crate::kernels::{Bits, Lanes, On, stay_rolled};
use crate::memory::{Arena, List};
use crate::real::Real;
use crate::work::Supervisor;
use num_traits::AsPrimitive;

pub struct Pricing<'m, R> {
    /// How far each value lies outside its range, past the tolerance. A chunk of zeros stands at each end.
    excesses: &'m mut [R],
    margin: usize,
    /// Limits that are passed further than in the stages before and after. Their neighbours are nearly dependent on
    /// them, and many hold once they do.
    peaks: List<'m, u32>,
    /// Those neighbours.
    pub slopes: List<'m, u32>,
    /// Passed bounds of free variables. They are independent of each other. In runs they are peaks or slopes too.
    pub inputs: List<'m, u32>,
    passed: usize,
    /// Those that are to enter, each as its rank and then its position.
    queue: List<'m, u64>,
}

impl<'m, R: Real> Pricing<'m, R> {
    #[inline(always)]
    pub fn new(&Outline { positions, lanes: margin, .. }: &Outline<R>, arena: &mut Arena<'m>) -> Self {
        Self {
            excesses: arena.zeros(positions + 2 * margin),
            margin,
            peaks: arena.list(positions),
            slopes: arena.list(positions),
            inputs: arena.list(positions),
            passed: 0,
            queue: arena.list(positions),
        }
    }

    /// For a factor with other positions.
    pub fn clear(&mut self) {
        self.excesses.fill(R::ZERO);
    }

    pub fn passed(&self) -> usize {
        self.passed
    }

    /// How far a limit was passed at the scan.
    #[inline(always)]
    pub fn excess(&self, position: u32) -> R {
        self.excesses[self.margin + position as usize]
    }

    /// Queues the limits by `excess²/M_jj`, which is twice what each alone would add to the dual cost.
    /// Fewer then leave again. With `is_eager` every input is queued, and no peak waits.
    /// If their columns cannot all be at hand, they keep the order of their positions.
    #[inline(always)]
    pub fn rank(&mut self, context: &mut Context<R, impl Supervisor<R>>, is_eager: bool) -> Result<(), Ending> {
        self.queue.clear();
        let free = if is_eager && context.outline.are_in_runs { context.outline.free as u32 } else { 0 };
        let inputs = if is_eager { &self.inputs[..] } else { &[] };
        let peaks = self.peaks.iter().skip_while(|&&position| position < free);
        self.queue.extend(peaks.chain(inputs).map(|&position| u64::from(position)));
        if self.queue.len() > context.outline.most_entering {
            self.keep_most_passed(context.outline.most_entering);
        }
        if self.queue.len() == 1 || !context.task.columns.can_hold(self.queue.len()) {
            return Ok(());
        }
        for turn in 0..self.queue.len() {
            let position = self.fetch(context, turn)?;
            let diagonal = context.task.columns.at(position)[position as usize];
            self.queue[turn] = ranked(position, self.excess(position) * self.excess(position) / diagonal);
        }
        if self.queue.len() <= FEW {
            sort_least(&mut self.queue, FEW);
        } else {
            self.queue.sort_unstable();
        }
        if let Some(&best) = self.queue.first().filter(|_| !is_eager) {
            // A limit that no input can move has an infinite gain, which says nothing about the others.
            let last = if gain_of(best).is_finite() {
                ranked(u32::MAX, LEAST_SHARE_OF_BEST_GAIN * gain_of(best)).max(best)
            } else {
                u64::MAX
            };
            self.queue.retain(|&entry| entry <= last);
        }
        Ok(())
    }

    #[inline(always)]
    fn keep_most_passed(&mut self, count: usize) {
        for turn in 0..self.queue.len() {
            let position = self.queue[turn] as u32;
            self.queue[turn] = ranked(position, self.excess(position));
        }
        if count <= FEW {
            sort_least(&mut self.queue, count);
        } else {
            self.queue.select_nth_unstable(count);
        }
        self.queue.remove(count..self.queue.len());
    }

    pub fn queued(&self) -> usize {
        self.queue.len()
    }

    pub fn queued_at(&self, turn: usize) -> u32 {
        self.queue[turn] as u32
    }

    /// The position at this turn in the queue, whose response column is then at hand.
    #[inline(always)]
    pub fn fetch(&self, context: &mut Context<R, impl Supervisor<R>>, turn: usize) -> Result<u32, Ending> {
        let position = self.queued_at(turn);
        let later = self.queue[turn..].iter().map(|&entry| entry as u32);
        context.fetch(position, later.chain(self.slopes.iter().copied())).map(|()| position)
    }

    /// Lists the limits that are passed by more than `tolerance`.
    #[inline(always)]
    pub fn scan<V: Lanes<Real = R>>(
        &mut self,
        on: On<V>,
        outline: &Outline<R>,
        values: &[R],
        set: &WorkingSet<R>,
        tolerance: R,
    ) {
        self.scan_on(on, outline, [values, set.floor, set.ceiling], tolerance);
    }

    #[inline(always)]
    fn scan_on<V: Lanes<Real = R>>(&mut self, on: On<V>, outline: &Outline<R>, vectors: [&[R]; 3], tolerance: R) {
        let Self { excesses, margin, peaks, slopes, inputs, passed, .. } = self;
        *passed = 0;
        peaks.clear();
        slopes.clear();
        inputs.clear();
        if !find_excesses(on, vectors, tolerance, &mut excesses[*margin..]) {
            return;
        }
        let chunks = V::view(&excesses[*margin..][..outline.positions]);
        if !outline.are_in_runs {
            for (i, &own) in chunks.iter().enumerate() {
                for lane in Bits(V::zero().less_bits(own)) {
                    let list = if i * V::W < outline.free { &mut *inputs } else { &mut *peaks };
                    list.push((i * V::W + lane) as u32);
                }
            }
            *passed = peaks.len() + inputs.len();
            return;
        }
        for (i, &own) in chunks.iter().enumerate() {
            for lane in Bits(V::zero().less_bits(own)) {
                let position = (i * V::W + lane) as u32;
                let at = *margin + position as usize;
                if (position as usize) < outline.free {
                    inputs.push(position);
                }
                if excesses[at] >= excesses[at - 1] && excesses[at] > excesses[at + 1] {
                    peaks.push(position);
                } else {
                    slopes.push(position);
                }
            }
        }
        *passed = peaks.len() + slopes.len();
    }
}

/// Up to this many entries, mispredicted branches cost more than comparing each with all.
const FEW: usize = 8;

/// Puts the least so many entries first, in rising order, with no branch on their values.
#[inline(never)]
fn sort_least(entries: &mut [u64], count: usize) {
    for next in 1..entries.len() {
        let mut larger = entries[next];
        for entry in &mut entries[..next.min(count)] {
            stay_rolled();
            (*entry, larger) = (larger.min(*entry), larger.max(*entry));
        }
        entries[next] = larger;
    }
}

/// An entry of the queue. Those of the largest gains are the least.
#[inline(always)]
fn ranked<R: Real>(position: u32, gain: R) -> u64 {
    u64::from(!AsPrimitive::<f32>::as_(gain).to_bits()) << u32::BITS | u64::from(position)
}

#[inline(always)]
fn gain_of(entry: u64) -> f32 {
    f32::from_bits(!(entry >> u32::BITS) as u32)
}

/// Returns whether there is any.
#[inline(always)]
fn find_excesses<R: Real, V: Lanes<Real = R>>(_: On<V>, vectors: [&[R]; 3], tolerance: R, excesses: &mut [R]) -> bool {
    let [values, floor, ceiling] = V::views(vectors);
    let excesses = &mut V::view_mut(excesses)[..values.len()];
    let mut any = V::zero();
    for i in 0..values.len() {
        stay_rolled();
        let allowed = values[i].abs().mul_add(V::splat(R::of(0.5) * R::ROUNDING), V::splat(tolerance));
        excesses[i] = ((floor[i] - values[i]).max(values[i] - ceiling[i]) - allowed).max(V::zero());
        any = any.max(excesses[i]);
    }
    V::zero().less_bits(any) != 0
}
