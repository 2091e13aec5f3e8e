//! Finds the slacks and multipliers of an interior-point iterate again, from its values, its net multipliers and `μ`.
//!
//! A controller shifts its plan and changes its data between two solves, so the pairs themselves cannot be kept. An
//! ordinary warm start would lift each multiplier to `μ/s`. On an LP the dual residual that this leaves blocks the next
//! step, so here the slacks are those of the central path at the present values, and the multipliers then give way
//! until their difference is the net one.

use super::passes::{Centre, Context, Share, gaps, records, signed};
use crate::kernels::{On, Vector};

/// A product may end this far under `μ`.
const LEAST_PRODUCT_SHARE: f64 = 1e-2;

/// The violation `ξ` at which `s·z = ξ·ν = μ`, with `ξ − s = gap` and `z + ν = price`.
#[inline(always)]
fn central_violation<V: Vector>(gap: V, price: V, mu: V) -> V {
    let (half, width) = (V::splat(0.5) * gap, mu / price);
    let root = half.mul_add(half, width * width).sqrt();
    width + gap.max(V::zero()) + width * width / (root + half.abs())
}

#[inline(always)]
pub fn revive<V: Vector, const SOFT: bool>(_: On<V>, share: Share, context: Context, centre: Centre, out: &mut [f64]) {
    let (zero, one, mu, least_share) = (V::zero(), V::splat(1.0), V::splat(centre.mu), V::splat(LEAST_PRODUCT_SHARE));
    let [values, units] = V::views([&context.values[share.range.clone()], &context.units[share.range.clone()]]);
    let (chunks, slacks, out) = (context.limits.chunks(share.range), records::<V>(share.slacks), V::view_mut(out));
    for (i, sides) in records::<V>(share.sides).iter_mut().enumerate() {
        let (limit, least) = (chunks.at(i), units[i] * V::splat(centre.distance));
        let (gaps, mut violations) = (gaps(limit, values[i]), [zero; 2]);
        let (mut miss, mut weight) = (out[i], V::splat(f64::MIN_POSITIVE));
        for side in 0..2 {
            let (gap, penalty, pressing) = (gaps[side], limit.penalties[side], signed(side, out[i]).max(zero).abs());
            let present = limit.if_fixed(zero, gap.abs().if_less(V::splat(f64::INFINITY), one, zero));
            let mut s = (-gap).max(least.min(mu / pressing));
            if SOFT {
                let central = central_violation(gap, penalty.l2.mul_add(gap.max(zero), penalty.l1), mu);
                violations[side] = zero.if_less(present * penalty.l1, central, zero);
                s = zero.if_less(
                    violations[side],
                    (central - gap).max(mu / penalty.l2.mul_add(central, penalty.l1)),
                    s,
                );
            }
            let s = zero.if_less(present, s, one);
            let z = present * mu / s;
            sides[side] = [s, z, zero, zero];
            miss = miss - signed(side, z);
            weight = weight + z / s;
        }
        let mut net = zero;
        for side in 0..2 {
            let ([s, z, ..], penalty) = (&mut sides[side], limit.penalties[side]);
            *z = signed(side, miss).mul_add(*z / *s / weight, *z).max(least_share * *z);
            if SOFT {
                let (has_kink, price) = (violations[side], penalty.l2.mul_add(violations[side], penalty.l1));
                let nu = zero.if_less(has_kink, (price - *z).max(least_share * mu / violations[side]), zero);
                // Without an L1 term the violation needs no sign constraint, and follows its multiplier.
                let violation =
                    zero.if_less(has_kink, violations[side], zero.if_less(penalty.l2, *z / penalty.l2, zero));
                slacks[i][side] = [violation, nu, zero, zero];
            }
            net = net + signed(side, *z);
        }
        out[i] = limit.if_fixed(out[i], net);
    }
}
