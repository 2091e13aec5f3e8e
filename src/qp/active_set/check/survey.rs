//! The sums over the variables and the dynamics, and the sizes from which each channel takes its unit.

use super::evidence::{Chunks, Evidence};
use crate::kernels::{Buffer, On, Vector};
use crate::solve::{Measure, Rule, Scale, Sums, Units};
use stageqp_core::active_set::LEAST_UNIT_SHARE;
use stageqp_core::riccati::Grid;
use stageqp_core::rule::Allowance;
use std::ops::Range;

/// The largest magnitudes of each channel.
pub struct Largest {
    /// Those of its values, until `choose_units`.
    pub units: Buffer,
    /// Of the cost's slope, and of its linear part.
    slopes: Buffer,
    costs: Buffer,
    gradient_errors: Buffer,
    dynamics_errors: Buffer,
}

impl Largest {
    pub fn new(grid: &Grid) -> Self {
        let [units, slopes, costs, gradient_errors, dynamics_errors] = [(); 5].map(|()| Buffer::zeros(grid.stride));
        Self { units, slopes, costs, gradient_errors, dynamics_errors }
    }

    #[inline(always)]
    fn each_mut(&mut self) -> [&mut Buffer; 5] {
        [&mut self.units, &mut self.slopes, &mut self.costs, &mut self.gradient_errors, &mut self.dynamics_errors]
    }

    pub fn clear(&mut self) {
        self.each_mut().into_iter().for_each(|largest| largest.fill(0.0));
    }

    /// Whether a chunk of channels has errors past what their units allow: in the dynamics, and in the gradient.
    #[inline(always)]
    pub fn pass<V: Vector>(&self, chunk: usize, allowed: &Allowance<V>) -> [bool; 2] {
        let in_dynamics = allowed.length.less_bits(V::view(&self.dynamics_errors)[chunk]);
        let in_gradient = allowed.slope.less_bits(V::view(&self.gradient_errors)[chunk]);
        [in_dynamics != 0, in_gradient != 0]
    }

    /// Whether none has.
    #[inline(always)]
    pub fn are_allowed<V: Vector>(&self, _: On<V>, rule: Rule) -> bool {
        for (chunk, &unit) in V::view(&self.units).iter().enumerate() {
            if self.pass(chunk, &rule.allowance(unit)) != [false; 2] {
                return false;
            }
        }
        true
    }

    /// Turns the sizes into units. Also returns the tightest of them.
    pub fn choose_units(&mut self) -> (Scale, Units) {
        let larger = |a: f64, b: f64| if a > b { a } else { b };
        let largest = self.units.iter().copied().fold(0.0, larger);
        let least = if (LEAST_UNIT_SHARE * largest).is_normal() { LEAST_UNIT_SHARE * largest } else { 1.0 };
        let mut scale = Scale::new(0.0, 0.0);
        for ((unit, slope), cost) in self.units.iter_mut().zip(&*self.slopes).zip(&*self.costs) {
            *unit = larger(*unit, least);
            scale.steepest = larger(scale.steepest, slope * *unit);
            scale.cost_unit = larger(scale.cost_unit, (slope + cost) * *unit);
        }
        (scale, Units { length: least.min(1.0), cost: scale.cost_unit * least.min(1.0) / largest.max(least) })
    }
}

/// Adds up the variables and the dynamics of some stages, and sizes the channels.
#[inline(always)]
pub fn survey<V: Vector>(_: On<V>, evidence: Evidence, stages: Range<usize>, largest: &mut Largest) -> Measure {
    let at = Chunks::<V>::new(evidence, stages.clone());
    let grid = evidence.staged.grid();
    let mut sums = Sums::new();
    let (stride, len) = (grid.stride / V::W, at.values.len());
    // Offsets that are known to be zero stay out of the cache.
    let offsets_end = if evidence.trajectory.has_offsets { len } else { usize::from(stages.start == 0) * stride };
    for channel in 0..stride {
        let [mut size, mut slope, mut cost, mut in_gradient, mut in_dynamics] = [V::zero(); 5];
        let chunks = Strided { next: channel, stride, end: len };
        if channel < grid.shape.state_chunks {
            let mask = evidence.staged.matrices.riccati().state_mask::<V>(grid.shape.chunks)[channel];
            [in_dynamics, ..] = sums.largest_in(
                #[inline(always)]
                |sums| {
                    for i in chunks {
                        let offset = if i < offsets_end { at.offsets[i] } else { V::zero() };
                        sums.equalities(at.values[i] * mask - at.reached[i], offset, -at.costates[i]);
                    }
                },
            );
        }
        if channel >= grid.shape.chunks {
            let with_rows = evidence.staged.limits.positions().stages_with_rows.saturating_sub(stages.start);
            for i in (Strided { end: len.min(with_rows * stride), ..chunks }) {
                sums.linear_cost(at.values[i], at.costs[i]);
                size = size.max(at.values[i].abs());
            }
        } else if evidence.trajectory.support.has(channel) {
            [_, in_gradient, size] = sums.largest_in(
                #[inline(always)]
                |sums| {
                    for i in chunks {
                        let forces = at.pulled[i] - at.costates[i];
                        sums.variables(at.values[i], at.curved[i], at.costs[i], forces, at.multipliers[i]);
                        slope = slope.max((at.curved[i] + at.costs[i]).abs());
                        cost = cost.max(at.costs[i].abs());
                    }
                },
            );
        } else {
            // Adding a negative zero changes nothing, so the compiler drops it.
            let none = V::of(-0.0);
            [_, in_gradient, size] = sums.largest_in(
                #[inline(always)]
                |sums| {
                    for i in chunks {
                        sums.variables(at.values[i], at.curved[i], none, at.pulled[i] - at.costates[i], none);
                        slope = slope.max(at.curved[i].abs());
                    }
                },
            );
        }
        for (of, found) in largest.each_mut().into_iter().zip([size, slope, cost, in_gradient, in_dynamics]) {
            let own = &mut V::view_mut(of)[channel];
            *own = own.max(found);
        }
    }
    sums.measure()
}

/// One channel's chunks. Unlike with `step_by`, the compiler sees that they are within the end.
#[derive(Clone, Copy)]
struct Strided {
    next: usize,
    stride: usize,
    end: usize,
}

impl Iterator for Strided {
    type Item = usize;

    #[inline(always)]
    fn next(&mut self) -> Option<usize> {
        let own = self.next;
        self.next += self.stride;
        (own < self.end).then_some(own)
    }
}
