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
        if channel < grid.shape.state_chunks {
            let mask = evidence.staged.matrices.riccati().state_mask::<V>(grid.shape.chunks)[channel];
            each_stage(
                channel,
                stride,
                len,
                #[inline(always)]
                |i| {
                    let residual = at.values[i] * mask - at.reached[i];
                    sums.equalities(residual, if i < offsets_end { at.offsets[i] } else { V::zero() }, -at.costates[i]);
                    in_dynamics = in_dynamics.max(residual.abs());
                },
            );
        }
        if channel < grid.shape.chunks {
            let is_supported = evidence.trajectory.support.has(channel);
            each_stage(
                channel,
                stride,
                len,
                #[inline(always)]
                |i| {
                    let forces = at.pulled[i] - at.costates[i];
                    let (own_cost, multiplier) =
                        if is_supported { (at.costs[i], at.multipliers[i]) } else { (V::zero(), V::zero()) };
                    let residual = sums.variables(at.values[i], at.curved[i], own_cost, forces, multiplier);
                    in_gradient = in_gradient.max(residual.abs());
                    slope = slope.max((at.curved[i] + own_cost).abs());
                    cost = cost.max(own_cost.abs());
                    size = size.max(at.values[i].abs());
                },
            );
        } else {
            each_stage(
                channel,
                stride,
                len.min(evidence.staged.limits.positions().stages_with_rows.saturating_sub(stages.start) * stride),
                #[inline(always)]
                |i| {
                    sums.linear_cost(at.values[i], at.costs[i]);
                    size = size.max(at.values[i].abs());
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

#[inline(always)]
fn each_stage(channel: usize, stride: usize, len: usize, mut visit: impl FnMut(usize)) {
    let mut chunk = channel;
    while chunk < len {
        visit(chunk);
        chunk += stride;
    }
}
