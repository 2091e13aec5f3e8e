//! The passes of an iteration over the variables and their bounds.

use super::Variables;
use super::sides::{Side, Target, for_side};
use crate::kernels::vector::{self, Peak};
use crate::kernels::{Access, Total, Vector, run_pass};
use crate::qp::{Pair, StepLengths};
use std::ops::Range;

/// How far a multiplier may stray from `μ/s`, as a factor (κ_Σ of Wächter and Biegler).
const CENTRALITY: f64 = 1e10;
/// A slack is reset only if that leaves it this share of its distance from each bound.
const LEAST_KEPT_DISTANCE: f64 = 0.2;
/// The distances of this many chunks' sides, or one more, are multiplied before a logarithm is taken.
const FACTORS_PER_LOGARITHM: usize = 7;

/// What the multiplier of a bound at the distance `s` is set to.
#[derive(Clone, Copy)]
pub enum Reset {
    /// `μ/s`
    Central { mu: f64 },
    /// That, and what it was.
    AddCentral { mu: f64 },
    /// What it was, but at least this for a unit of its variable.
    AtLeast(f64),
}

/// The errors of the dual and the complementarity conditions.
#[derive(Clone, Copy, Default)]
pub struct Conditions {
    /// The largest entry of the Lagrangian's gradient, and of that times its variable's unit.
    pub dual: f64,
    pub dual_in_units: f64,
    pub least_product: f64,
    pub mean_product: f64,
    pub largest_product: f64,
    pub mean_multiplier: f64,
}

impl Variables {
    /// `gradient` is the Lagrangian's, without the bounds.
    pub fn conditions(&self, gradient: &[f64]) -> Conditions {
        run_pass!(&self.on, conditions(self, gradient))
    }

    /// The bounds' multipliers, signed as in a QP. A fixed variable's balances that gradient.
    pub fn signed_multipliers(&self, gradient: &[f64], out: &mut [f64]) {
        run_pass!(&self.on, signed_multipliers(self, gradient, out))
    }

    /// The curvature `Σ z/s + shift/unit²`, which is infinite for a fixed variable.
    pub fn curvature(&self, shift: f64, out: &mut [f64]) {
        run_pass!(&self.on, curvature(self, shift, out))
    }

    /// `out = gradient + the barrier's gradient`, and zero for a fixed variable.
    pub fn add_barrier_gradient(&self, gradient: &[f64], target: Target, out: &mut [f64]) {
        run_pass!(&self.on, add_barrier_gradient(self, gradient, target, out))
    }

    /// The longest length, up to one, that goes at most `share` of the way to a bound.
    pub fn primal_length(&self, step: &[f64], share: f64) -> f64 {
        StepLengths::to_boundary(run_pass!(&self.on, largest_falls::<false>(self, step, Target::central(0.0))), share)
            .primal
    }

    /// That, and the same for the way to a zero multiplier.
    pub fn lengths(&self, step: &[f64], target: Target, share: f64) -> StepLengths {
        StepLengths::to_boundary(run_pass!(&self.on, largest_falls::<true>(self, step, target)), share)
    }

    /// The mean product `s·z` after an affine step of these lengths.
    pub fn mean_product_after(&self, step: &[f64], lengths: StepLengths) -> f64 {
        run_pass!(&self.on, products_after(self, step, lengths)) / self.finite_bounds.max(1) as f64
    }

    /// The barrier for a `μ` of one, at these values.
    pub fn barrier(&self, values: &[f64]) -> f64 {
        run_pass!(&self.on, barrier(self, values))
    }

    /// Its slope along a step, and the step's largest entry relative to its variable.
    pub fn barrier_slope(&self, step: &[f64]) -> (f64, f64) {
        run_pass!(&self.on, barrier_slope(self, step))
    }

    /// The values `length` along a step.
    pub fn moved(&self, step: &[f64], length: f64, out: &mut [f64]) {
        vector::combination(&self.on, &mut out[..self.len], &self.at.value, step, length);
    }

    /// Moves each of these slacks in `values` to where its row's residual is zero, unless that is too near a bound.
    /// The residuals begin at the first slack's.
    pub fn reset_slacks(&self, slacks: Range<usize>, values: &mut [f64], residuals: &mut [f64]) {
        run_pass!(&self.on, reset_slacks(self, slacks, values, residuals))
    }

    /// Moves to `values`, and the multipliers along the step that led there.
    pub fn advance(&mut self, values: &[f64], step: &[f64], target: Target, length: f64) {
        run_pass!(&self.on.clone(), advance(self, values, step, target, length))
    }

    pub fn reset_multipliers(&mut self, reset: Reset) {
        run_pass!(&self.on.clone(), reset_multipliers(self, reset))
    }

    /// See `Device::run_trace`. There must be no variables yet.
    pub fn rehearse(&mut self) {
        self.conditions(&[]);
        self.signed_multipliers(&[], &mut []);
        self.primal_length(&[], 1.0);
        self.mean_product_after(&[], StepLengths::FULL);
        self.barrier(&[]);
        self.barrier_slope(&[]);
        self.reset_slacks(0..0, &mut [], &mut []);
        for size in [0.0, 1.0] {
            self.curvature(size, &mut []);
            for target in [Target::central(size), Target { mu: size, affine: Some(&[]) }] {
                self.add_barrier_gradient(&[], target, &mut []);
                self.lengths(&[], target, 1.0);
                self.advance(&[], &[], target, 1.0);
            }
        }
        for reset in [Reset::Central { mu: 1.0 }, Reset::AddCentral { mu: 1.0 }, Reset::AtLeast(1.0)] {
            self.reset_multipliers(reset);
        }
    }
}

#[inline(always)]
fn signed_multipliers<V: Vector>(on: impl Access<V>, own: &Variables, gradient: &[f64], out: &mut [f64]) {
    for i in on.chunks(0..own.len.min(out.len())) {
        let chunk = own.chunk(on, i);
        let mut signed = V::zero().if_less(on.get(&own.units, i), V::zero(), -on.get(gradient, i));
        for_side!(k in chunk, {
            let side = own.side(on, i, k);
            signed = side.sign.neg_mul_add(side.multiplier, signed);
        });
        on.set(out, i, signed);
    }
}

#[inline(always)]
fn conditions<V: Vector>(on: impl Access<V>, own: &Variables, gradient: &[f64]) -> Conditions {
    let (mut dual, mut in_units, mut products, mut multipliers) = (Peak::new(), Peak::new(), V::zero(), V::zero());
    let (mut least, mut largest) = (V::splat(f64::INFINITY), V::zero());
    for i in on.chunks(0..own.len) {
        let chunk = own.chunk(on, i);
        let (unit, mut residual) = (on.get(&own.units, i), on.get(gradient, i));
        for_side!(k in chunk, {
            let side = own.side(on, i, k);
            let product = side.if_present(side.distance * side.multiplier, V::zero());
            (least, largest) = (side.if_present(least.min(product), least), largest.max(product));
            (products, multipliers) = (products + product, side.multiplier.mul_add(unit, multipliers));
            residual = side.sign.neg_mul_add(side.multiplier, residual);
        });
        dual.see(V::zero().if_less(unit, residual, V::zero()));
        in_units.see(residual * unit);
    }
    let (count, sums) = (own.finite_bounds.max(1) as f64, [Total::Sum(products), Total::Sum(multipliers)]);
    let totals =
        [Total::Norm(dual), Total::Norm(in_units), Total::Largest(-least), Total::Largest(largest), sums[0], sums[1]];
    let [dual, dual_in_units, negated_least, largest_product, products, multipliers] = on.totals(totals);
    Conditions {
        dual,
        dual_in_units,
        least_product: -negated_least,
        mean_product: products / count,
        largest_product,
        mean_multiplier: multipliers / count,
    }
}

#[inline(always)]
fn curvature<V: Vector>(on: impl Access<V>, own: &Variables, shift: f64, out: &mut [f64]) {
    for i in on.chunks(0..own.len) {
        let chunk = own.chunk(on, i);
        let unit = on.get(&own.units, i);
        let mut sum = if shift > 0.0 { V::splat(shift) / (unit * unit) } else { V::zero() };
        for_side!(k in chunk, {
            let side = own.side(on, i, k);
            sum = sum + side.multiplier / side.distance;
        });
        on.set(out, i, V::zero().if_less(unit, sum, V::splat(f64::INFINITY)));
    }
}

#[inline(always)]
fn add_barrier_gradient<V: Vector>(
    on: impl Access<V>,
    own: &Variables,
    gradient: &[f64],
    target: Target,
    out: &mut [f64],
) {
    for i in on.chunks(0..own.len) {
        let chunk = own.chunk(on, i);
        let mut sum = on.get(gradient, i);
        if target.mu > 0.0 {
            sum = own.damping(on, i, chunk).mul_add(V::splat(target.mu), sum);
            for_side!(k in chunk, {
                let side = own.side(on, i, k);
                sum = (side.sign * side.inverse).neg_mul_add(side.target(on, target, i), sum);
            });
        }
        on.set(out, i, V::zero().if_less(on.get(&own.units, i), sum, V::zero()));
    }
}

/// The largest shares of a distance, and with `DUAL` of a multiplier, that the whole step takes away.
#[inline(always)]
fn largest_falls<V: Vector, const DUAL: bool>(
    on: impl Access<V>,
    own: &Variables,
    step: &[f64],
    target: Target,
) -> [f64; 2] {
    let (mut primal, mut dual) = (V::zero(), V::zero());
    for i in on.chunks(0..own.len) {
        let chunk = own.chunk(on, i);
        for_side!(k in chunk, {
            let side = own.side(on, i, k);
            let Pair { z, ds, dz, .. } = side.pair(on.get(step, i), side.target(on, target, i));
            primal = primal.max(-ds * side.inverse);
            if DUAL {
                dual = dual.max(side.if_present(-dz / z, V::zero()));
            }
        });
    }
    on.totals([Total::Largest(primal), Total::Largest(dual)])
}

#[inline(always)]
fn products_after<V: Vector>(on: impl Access<V>, own: &Variables, step: &[f64], lengths: StepLengths) -> f64 {
    let mut sum = V::zero();
    for i in on.chunks(0..own.len) {
        let chunk = own.chunk(on, i);
        for_side!(k in chunk, {
            let side = own.side(on, i, k);
            let (distance, multiplier) = side.pair(on.get(step, i), V::zero()).lanes_after(lengths);
            sum = sum + side.if_present(distance * multiplier, V::zero());
        });
    }
    on.totals([Total::Sum(sum)])[0]
}

#[inline(always)]
fn barrier<V: Vector>(on: impl Access<V>, own: &Variables, values: &[f64]) -> f64 {
    let (mut sum, mut product, mut factors) = (V::zero(), V::splat(1.0), 0);
    for i in on.chunks(0..own.len) {
        let chunk = own.chunk(on, i);
        let value = on.get(values, i);
        for_side!(k in chunk, {
            let side = own.side(on, i, k);
            let distance = (side.sign * (value - side.bound)).max(V::zero());
            (product, factors) = (product * side.if_present(distance, V::splat(1.0)), factors + 1);
        });
        if chunk.has_one_bound {
            sum = own.damping(on, i, chunk).mul_add(value, sum);
        }
        if factors >= FACTORS_PER_LOGARITHM {
            (sum, product, factors) = (sum - on.ln(product), V::splat(1.0), 0);
        }
    }
    on.totals([Total::Sum(sum - on.ln(product))])[0]
}

#[inline(always)]
fn barrier_slope<V: Vector>(on: impl Access<V>, own: &Variables, step: &[f64]) -> (f64, f64) {
    let (mut slope, mut largest) = (V::zero(), V::zero());
    for i in on.chunks(0..own.len) {
        let chunk = own.chunk(on, i);
        let (mut gradient, step) = (own.damping(on, i, chunk), on.get(step, i));
        for_side!(k in chunk, {
            let side = own.side(on, i, k);
            gradient = side.sign.neg_mul_add(side.inverse, gradient);
        });
        slope = gradient.mul_add(step, slope);
        let size = on.get(&own.at.value, i).abs() + on.get(&own.units, i);
        largest = largest.max(step.abs() / size.max(V::splat(f64::MIN_POSITIVE)));
    }
    on.totals([Total::Sum(slope), Total::Largest(largest)]).into()
}

#[inline(always)]
fn reset_slacks<V: Vector>(
    on: impl Access<V>,
    own: &Variables,
    slacks: Range<usize>,
    values: &mut [f64],
    residuals: &mut [f64],
) {
    let kept = V::splat(LEAST_KEPT_DISTANCE);
    let first = slacks.start / V::W;
    for i in on.chunks(slacks) {
        let (chunk, value, residual) = (own.chunk(on, i), on.get(values, i), on.get(residuals, i - first));
        let mut change = V::zero().if_less(on.get(&own.units, i), residual, V::zero());
        for_side!(k in chunk, {
            let Side { sign, bound, .. } = own.side(on, i, k);
            change = (sign * (value + residual - bound)).if_less(kept * sign * (value - bound), V::zero(), change);
        });
        on.set(values, i, value + change);
        on.set(residuals, i - first, residual - change);
    }
}

#[inline(always)]
fn reset_multipliers<V: Vector>(on: impl Access<V>, own: &mut Variables, reset: Reset) {
    for i in on.chunks(0..own.len) {
        let chunk = own.chunk(on, i);
        for_side!(k in chunk, {
            let side = own.side(on, i, k);
            let multiplier = match reset {
                Reset::Central { mu } => V::splat(mu) / side.distance.abs(),
                Reset::AddCentral { mu } => side.multiplier + V::splat(mu) / side.distance.abs(),
                Reset::AtLeast(size) => side.multiplier.max(V::splat(size) / on.get(&own.units, i)),
            };
            on.set(&mut own.at.multipliers[k], i, side.if_present(multiplier, V::zero()));
        });
    }
}

#[inline(always)]
fn advance<V: Vector>(
    on: impl Access<V>,
    own: &mut Variables,
    values: &[f64],
    step: &[f64],
    target: Target,
    length: f64,
) {
    let lengths = StepLengths { primal: 0.0, dual: length };
    for i in on.chunks(0..own.len) {
        let (chunk, step) = (own.chunk(on, i), on.get(step, i));
        let value = on.get(values, i);
        for_side!(k in chunk, {
            let side = own.side(on, i, k);
            let (_, moved) = side.pair(step, side.target(on, target, i)).lanes_after(lengths);
            let central = V::splat(target.mu) / (value - side.bound).abs();
            let kept = moved.max(central * V::splat(1.0 / CENTRALITY)).min(central * V::splat(CENTRALITY));
            on.set(&mut own.at.multipliers[k], i, kept);
        });
        on.set(&mut own.at.value, i, value);
    }
}

#[test]
fn a_slack_follows_its_row_unless_that_is_near_a_bound() {
    use crate::kernels::{Buffer, Isa, MAX_LANES, Processor};
    let (inside, fixed, open) = ([0.0, 10.0], [5.0; 2], [f64::NEG_INFINITY, f64::INFINITY]);
    let cases = [
        (inside, 3.0, 8.0),
        (inside, -3.0, 2.0),
        (inside, 4.5, 5.0),
        (inside, -6.0, 5.0),
        (fixed, 1.0, 5.0),
        (open, -99.0, -94.0),
    ];
    for isa in Isa::available() {
        let (mut variables, mut residuals) =
            (Variables::new(&Processor::cpu(isa), MAX_LANES).unwrap(), Buffer::zeros(MAX_LANES));
        let slacks = variables.extend(MAX_LANES);
        for (k, &(bounds, residual, _)) in cases.iter().enumerate() {
            variables.set(k, 5.0, bounds, 1.0, 0.01, 0.0);
            residuals[k] = residual;
        }
        let mut values = variables.at.value.clone();
        variables.reset_slacks(slacks, &mut values, &mut residuals);
        for (k, &(_, residual, expected)) in cases.iter().enumerate() {
            assert_eq!((values[k], residuals[k]), (expected, 5.0 + residual - expected), "case {k}");
        }
    }
}
