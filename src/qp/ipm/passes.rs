//! The vector passes over the slacks and multipliers of two-sided limits.
//!
//! Each finite side reads `sign·(v − limit) − ξ + s = 0` with slack `s ≥ 0` and multiplier `z ≥ 0`. On a soft side
//! the violation `ξ ≥ 0` has the multiplier `ν`, and `l1 + l2·ξ = z + ν`. All of them are eliminated, which leaves
//! a weight and an offset for the Newton system. An absent side has `z = 0`; so has a fixed entry, which is
//! weighted as an equality instead.
//!
//! On long horizons these passes wait for memory, so the steps of the pairs are computed anew and never stored.

use super::ratio_test::{Corrector, RatioTest, RatioTestLanes};
use crate::kernels::vector::Norm;
use crate::kernels::{On, Vector};
use crate::kkt::Limits;
use crate::qp::complementarity::{Pair, StepLengths};
use stageqp_core::limit::Limit;
use std::ops::Range;

/// A side's `[s, z, gap, q]`: `gap` is `sign·(v − limit) − ξ`, and `q = 1/(s + compliance·z)`, where `compliance` is the
/// regularisation of `z`.
type Side<V> = [V; 4];
/// A soft side's `[ξ, ν, imbalance, p]`, with `p = 1/(ν + l2·ξ)`.
type Slack<V> = [V; 4];
pub const VECTORS_PER_CHUNK: usize = 8;

/// What `s·z` is aimed at on each side. Then each soft side's *drift*: the step of `ξ` if `z` stays put, in which
/// the aim of `ξ·ν` is folded.
pub const fn targets_per_chunk(soft: bool) -> usize {
    if soft { 4 } else { 2 }
}

#[inline(always)]
pub fn records<V: Vector>(state: &mut [f64]) -> &mut [[[V; 4]; 2]] {
    V::view_mut(state).as_chunks_mut().0.as_chunks_mut().0
}

/// `value` for the upper side, its negative for the lower.
#[inline(always)]
pub fn signed<V: Vector>(side: usize, value: V) -> V {
    if side == 0 { -value } else { value }
}

/// What the passes read about the limits.
#[derive(Clone, Copy)]
pub struct Context<'a> {
    pub limits: &'a Limits,
    /// `x` or `Gx`.
    pub values: &'a [f64],
    pub units: &'a [f64],
    /// The regularisation of a multiplier, for a unit of one.
    pub compliance: f64,
}

/// How the slacks and multipliers start.
#[derive(Clone, Copy)]
pub struct Centre {
    /// The least slack, in units.
    pub distance: f64,
    /// The product of each pair.
    pub mu: f64,
    /// A multiplier that is larger already stays, and its slack gives way.
    pub keep: bool,
    /// The point is an iterate at about this `μ`, whose pairs are to be found again.
    pub is_iterate: bool,
    /// A soft side whose L1 penalty is well above its multiplier is expected to hold, and starts as a hard one would.
    pub expects_soft_limits_to_hold: bool,
}

/// One part's share of a barrier.
pub struct Share<'a> {
    pub range: Range<usize>,
    pub sides: &'a mut [f64],
    pub slacks: &'a mut [f64],
    pub targets: &'a mut [f64],
}

#[inline(always)]
pub fn gaps<V: Vector>(limit: Limit<V>, value: V) -> [V; 2] {
    [limit.lower - value, value - limit.upper]
}

#[inline(always)]
pub fn start<V: Vector, const SOFT: bool>(_: On<V>, share: Share, context: Context, centre: Centre, out: &mut [f64]) {
    let (zero, one, mu) = (V::zero(), V::splat(1.0), V::splat(centre.mu));
    let (values, units) = (V::view(&context.values[share.range.clone()]), V::view(&context.units[share.range.clone()]));
    let (chunks, slacks, out) = (context.limits.chunks(share.range), records::<V>(share.slacks), V::view_mut(out));
    for (i, sides) in records::<V>(share.sides).iter_mut().enumerate() {
        let (limit, mut net) = (chunks.at(i), zero);
        let least = units[i] * V::splat(centre.distance);
        for (side, gap) in gaps(limit, values[i]).into_iter().enumerate() {
            let present = limit.if_fixed(zero, gap.abs().if_less(V::splat(f64::INFINITY), one, zero));
            let pressing = if centre.keep { signed(side, out[i]) } else { zero };
            let kept = zero.if_less(pressing, pressing, zero);
            let s = zero.if_less(present, (-gap).max(least.min(mu / kept)), one);
            let z = present * (mu / s).max(kept);
            if SOFT {
                let penalty = limit.penalties[side];
                let soft = penalty.if_soft(present, zero);
                // Without an L1 term the violation needs no sign constraint, and follows its multiplier.
                let violation = zero.if_less(penalty.l1, (mu / penalty.l1).min(least).max(gap), z / penalty.l2);

                let violation = if centre.expects_soft_limits_to_hold {
                    (z + z).if_less(penalty.l1, mu / (penalty.l1 - z), violation)
                } else {
                    violation
                };
                let violation = zero.if_less(soft, violation, zero);
                let nu = zero.if_less(soft * penalty.l1, mu / violation, zero);
                slacks[i][side] = [violation, nu, zero, zero];
            }
            sides[side] = [s, z, zero, zero];
            net = net + signed(side, z);
        }
        out[i] = limit.if_fixed(out[i], net);
    }
}

/// One division serves both sides.
#[inline(always)]
fn reciprocals<V: Vector>([first, second]: [V; 2]) -> [V; 2] {
    let both = V::splat(1.0) / (first * second);
    [both * second, both * first]
}

#[inline(always)]
fn regularisation<V: Vector>(unit: V, compliance: f64) -> V {
    unit * unit * V::splat(compliance)
}

#[inline(always)]
pub fn linearise<V: Vector, const SOFT: bool>(
    _: On<V>,
    share: Share,
    context: Context,
    weights: &mut [f64],
    rhs: &mut [f64],
) {
    let (zero, one) = (V::zero(), V::splat(1.0));
    let (values, units) = (V::view(&context.values[share.range.clone()]), V::view(&context.units[share.range.clone()]));
    let targets: &mut [[V; 2]] = V::view_mut(share.targets).as_chunks_mut().0;
    let (chunks, slacks) = (context.limits.chunks::<V>(share.range), records::<V>(share.slacks));
    let (weights, rhs) = (V::view_mut(weights), V::view_mut(rhs));
    for (i, sides) in records::<V>(share.sides).iter_mut().enumerate() {
        let (limit, regularisation) = (chunks.at(i), regularisation(units[i], context.compliance));
        let (mut weight, mut offset) = (weights[i], rhs[i]);
        let (mut denominators, mut residuals) = ([one; 2], [zero; 2]);
        let (mut inverses, mut drifts) = ([zero; 2], [zero; 2]);
        if SOFT {
            let [lower, upper] = &slacks[i];
            inverses = reciprocals([
                zero.if_less(lower[0], limit.penalties[0].l2.mul_add(lower[0], lower[1]), one),
                zero.if_less(upper[0], limit.penalties[1].l2.mul_add(upper[0], upper[1]), one),
            ]);
        }
        for (side, distance) in gaps(limit, values[i]).into_iter().enumerate() {
            let ([s, z, gap, _], mut compliance) = (&mut sides[side], regularisation);
            *gap = zero.if_less(*z, distance, zero);
            residuals[side] = *gap;
            if SOFT {
                let [violation, nu, imbalance, p] = &mut slacks[i][side];
                *imbalance = limit.penalties[side].l2.mul_add(*violation, limit.penalties[side].l1) - *z - *nu;
                *p = zero.if_less(*violation, inverses[side], zero);
                *gap = *gap - *violation;
                compliance = *violation * *p + compliance;
                drifts[side] = -(*violation * *p * (*nu + *imbalance));
                residuals[side] = *gap - drifts[side];
            }
            denominators[side] = compliance.mul_add(*z, *s);
        }
        if SOFT {
            (targets[2 * i], targets[2 * i + 1]) = ([zero; 2], drifts);
        } else {
            targets[i] = [zero; 2];
        }
        let inverses = reciprocals(denominators);
        for side in 0..2 {
            let [_, z, _, q] = &mut sides[side];
            *q = zero.if_less(*z, inverses[side], zero);
            weight = q.mul_add(*z, weight);
            offset = signed(side, *q * *z).mul_add(residuals[side], offset);
        }
        if context.limits.fixed > 0 {
            let stiffness = limit.if_fixed(one / regularisation, zero);
            weight = weight + stiffness;
            offset = stiffness.mul_add(limit.if_fixed(values[i] - limit.lower, zero), offset);
        }
        (weights[i], rhs[i]) = (weight, offset);
    }
}

/// The pairs of one part, for the step `change` of its values.
struct Stepping<'a, V, const SOFT: bool> {
    sides: &'a mut [[Side<V>; 2]],
    slacks: &'a mut [[Slack<V>; 2]],
    targets: &'a mut [[V; 2]],
    change: &'a [V],
    units: &'a [V],
    l2: [&'a [V]; 2],
    compliance: f64,
}

impl<'a, V: Vector, const SOFT: bool> Stepping<'a, V, SOFT> {
    const TARGET_ROWS: usize = targets_per_chunk(SOFT) / 2;

    #[inline(always)]
    fn new(share: Share<'a>, context: Context<'a>, change: &'a [f64]) -> Self {
        let (first, len) = (share.range.start, share.range.len() / V::W);
        Self {
            sides: &mut records(share.sides)[..len],
            slacks: &mut records(share.slacks)[..if SOFT { len } else { 0 }],
            targets: &mut V::view_mut(share.targets).as_chunks_mut().0[..len * Self::TARGET_ROWS],
            change: &V::view(&change[first..])[..len],
            units: &V::view(&context.units[first..])[..len],
            l2: [&V::view(&context.limits.l2[0][first..])[..len], &V::view(&context.limits.l2[1][first..])[..len]],
            compliance: context.compliance,
        }
    }

    /// The pair of `s` and `z`, and on a soft side that of `ξ` and `ν`.
    #[inline(always)]
    fn pairs(&self, i: usize, side: usize) -> (Pair<V>, Option<Pair<V>>) {
        let ([s, z, gap, q], target) = (self.sides[i][side], self.targets[i * Self::TARGET_ROWS][side]);
        let (mut moved, mut compliance) =
            (signed(side, self.change[i]) + gap, regularisation(self.units[i], self.compliance));
        if SOFT {
            let [violation, .., p] = self.slacks[i][side];
            (moved, compliance) = (moved - self.targets[2 * i + 1][side], violation * p + compliance);
        }
        let dz = q * z.mul_add(moved, target);
        let pair = Pair { s, z, ds: q * s.neg_mul_add(moved + s, compliance * s.neg_mul_add(z, target)), dz };
        if !SOFT {
            return (pair, None);
        }
        let [violation, nu, imbalance, p] = self.slacks[i][side];
        let d_violation = (violation * p).mul_add(dz, self.targets[2 * i + 1][side]);
        let d_nu = V::zero().if_less(nu, self.l2[side][i].mul_add(d_violation, imbalance - dz), V::zero());
        (pair, Some(Pair { s: violation, z: nu, ds: d_violation, dz: d_nu }))
    }
}

#[inline(always)]
pub fn ratio_test<V: Vector, const SOFT: bool>(_: On<V>, share: Share, context: Context, change: &[f64]) -> RatioTest {
    let (stepping, mut ratios) = (Stepping::<V, SOFT>::new(share, context, change), RatioTestLanes::new());
    for i in 0..stepping.sides.len() {
        for side in 0..2 {
            let (pair, soft) = stepping.pairs(i, side);
            ratios.see::<false>(pair);
            if let Some(soft) = soft {
                ratios.see::<true>(soft);
            }
        }
    }
    ratios.total()
}

#[inline(always)]
pub fn retarget<V: Vector, const SOFT: bool>(
    _: On<V>,
    share: Share,
    context: Context,
    change: &[f64],
    corrector: Corrector,
    rhs: &mut [f64],
) {
    let stepping = Stepping::<V, SOFT>::new(share, context, change);
    for (i, rhs) in V::view_mut(rhs)[..stepping.sides.len()].iter_mut().enumerate() {
        for side in 0..2 {
            let (pair, soft) = stepping.pairs(i, side);
            let mut shift = corrector.change(pair);
            let target = &mut stepping.targets[i * Stepping::<V, SOFT>::TARGET_ROWS][side];
            *target = *target + shift;
            if let Some(soft) = soft {
                let ([.., p], drift) = (stepping.slacks[i][side], &mut stepping.targets[2 * i + 1][side]);
                let further = p * corrector.change(soft);
                *drift = *drift + further;
                shift = pair.z.neg_mul_add(further, shift);
            }
            let [.., q] = stepping.sides[i][side];
            *rhs = signed(side, q).mul_add(shift, *rhs);
        }
    }
}

#[inline(always)]
pub fn advance<V: Vector, const SOFT: bool>(
    _: On<V>,
    share: Share,
    context: Context,
    change: &[f64],
    step: StepLengths,
    out: &mut [f64],
) -> Norm {
    let (values, chunks) = (V::view(&context.values[share.range.clone()]), context.limits.chunks(share.range.clone()));
    let (stepping, mut proximal_residual) = (Stepping::<V, SOFT>::new(share, context, change), V::zero());
    for (i, out) in V::view_mut(out)[..stepping.sides.len()].iter_mut().enumerate() {
        for side in 0..2 {
            let (pair, soft) = stepping.pairs(i, side);
            (stepping.sides[i][side][0], stepping.sides[i][side][1]) = pair.lanes_after(step);
            if let Some(soft) = soft {
                (stepping.slacks[i][side][0], stepping.slacks[i][side][1]) = soft.lanes_after(step);
            }
        }
        let regularisation = regularisation(stepping.units[i], context.compliance);
        let mut net = stepping.sides[i][1][1] - stepping.sides[i][0][1];
        if context.limits.fixed > 0 {
            let limit = chunks.at(i);
            let d_multiplier = (values[i] - limit.lower + stepping.change[i]) / regularisation;
            net = limit.if_fixed(d_multiplier.mul_add(V::splat(step.dual), *out), net);
        }
        proximal_residual = proximal_residual.max(((net - *out) * regularisation).abs());
        *out = net;
    }
    Norm(proximal_residual.largest())
}

/// After a step, `q` is still the reciprocal of about the old slack.
#[inline(always)]
pub fn keep_active<V: Vector>(_: On<V>, share: Share, limits: &Limits, most_left: f64, out: &mut [f64]) {
    let chunks = limits.chunks(share.range);
    for (i, (sides, out)) in records::<V>(share.sides).iter().zip(V::view_mut(out)).enumerate() {
        let mut net = V::zero();
        for (side, &[s, z, _, q]) in sides.iter().enumerate() {
            net = net + (s * q).if_less(V::splat(most_left), signed(side, z), V::zero());
        }
        *out = chunks.at(i).if_fixed(*out, net);
    }
}
