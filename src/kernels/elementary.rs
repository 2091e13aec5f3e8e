//! The exponential, logarithm, sine and cosine in every lane at once, to about one unit in the last place. The C
//! library takes one stage at a time.
//!
//! Each reduces its argument (Cody and Waite 1980) and sums a Taylor series. Lanes that the reduction does not cover,
//! those that are not finite among them, go to the mathematical library.

use super::Vector;
use super::lanes::ROUNDER;
use stageqp_core::for_lane;
use std::f64::consts::{FRAC_1_SQRT_2, FRAC_2_PI, LOG2_E};

const MANTISSA_BITS: u32 = 52;
const EXPONENT_BIAS: u64 = 1023;
/// Constants in parts, all but the last so short that their multiples are exact.
const LN_2: [f64; 2] = [0.693_147_180_369_123_8, 1.908_214_929_270_587_7e-10];
const HALF_PI: [f64; 3] = [1.570_796_326_734_125_6, 6.077_100_506_303_966e-11, 2.022_266_248_795_950_6e-21];
const LARGEST_EXPONENT: f64 = 700.0;
const LARGEST_ANGLE: f64 = 1e5;

/// `1/k!` for `k = first, first + stride, …`
const fn inverse_factorials<const N: usize>(first: usize, stride: usize) -> [f64; N] {
    let (mut terms, mut factorial, mut k) = ([0.0; N], 1.0, 1);
    while k <= first + (N - 1) * stride {
        factorial *= k as f64;
        if k >= first && (k - first).is_multiple_of(stride) {
            terms[(k - first) / stride] = 1.0 / factorial;
        }
        k += 1;
    }
    terms
}

#[inline(always)]
fn polynomial<V: Vector, const N: usize>(x: V, coefficients: [f64; N]) -> V {
    let mut sum = V::splat(coefficients[N - 1]);
    for k in (0..N - 1).rev() {
        sum = sum.mul_add(x, V::splat(coefficients[k]));
    }
    sum
}

#[inline(always)]
fn with_bits<V: Vector>(mut x: V, change: impl Fn(u64) -> u64) -> V {
    for_lane!(c in V, { x.lanes_mut()[c] = f64::from_bits(change(x.lanes()[c].to_bits())) });
    x
}

/// Replaces the lanes of `result` where `is_covered` is zero.
#[inline(always)]
fn patched<V: Vector>(mut result: V, x: V, is_covered: V, function: fn(f64) -> f64) -> V {
    if !is_covered.lanes().iter().fold(true, |all, &covered| all & (covered != 0.0)) {
        for c in (0..V::W).filter(|&c| is_covered.lanes()[c] == 0.0) {
            result.lanes_mut()[c] = function(x.lanes()[c]);
        }
    }
    result
}

#[inline(always)]
fn is_less<V: Vector>(x: V, limit: f64) -> V {
    x.if_less(V::splat(limit), V::splat(1.0), V::zero())
}

#[inline(always)]
pub fn exp<V: Vector>(x: V) -> V {
    let rounded = x.mul_add(V::splat(LOG2_E), V::splat(ROUNDER));
    let doublings = rounded - V::splat(ROUNDER);
    let rest = doublings.neg_mul_add(V::splat(LN_2[1]), doublings.neg_mul_add(V::splat(LN_2[0]), x));
    let series = polynomial(rest, const { inverse_factorials::<13>(1, 1) }).mul_add(rest, V::splat(1.0));
    let power = with_bits(rounded, |bits| bits.wrapping_add(EXPONENT_BIAS) << MANTISSA_BITS);
    patched(series * power, x, is_less(x.abs(), LARGEST_EXPONENT), f64::exp)
}

/// With `x = 2ᵉ(1 + f)` and `s = f/(2 + f)`, it sums `ln(1 + f) = 2·artanh(s)`.
#[inline(always)]
pub fn ln<V: Vector>(x: V) -> V {
    const TERMS: [f64; 10] = {
        let (mut terms, mut k) = ([0.0; 10], 0);
        while k < terms.len() {
            terms[k] = 2.0 / (2 * k + 3) as f64;
            k += 1;
        }
        terms
    };
    let least = FRAC_1_SQRT_2.to_bits();
    let moved = with_bits(x, |bits| bits.wrapping_add(1f64.to_bits() - least));
    let biased = with_bits(moved, |bits| bits >> MANTISSA_BITS | ROUNDER.to_bits());
    let exponent = biased - V::splat(ROUNDER + EXPONENT_BIAS as f64);
    let f = with_bits(moved, |bits| (bits & ((1 << MANTISSA_BITS) - 1)) + least) - V::splat(1.0);
    let s = f / (f + V::splat(2.0));
    let correction = s.neg_mul_add(f - polynomial(s * s, TERMS) * (s * s), exponent * V::splat(LN_2[1]));
    let is_covered = is_less(x, f64::MAX) * is_less(-x, -f64::MIN_POSITIVE);
    patched(exponent.mul_add(V::splat(LN_2[0]), f + correction), x, is_covered, f64::ln)
}

/// The sine and the cosine, which share the reduction and both series.
#[inline(always)]
pub fn sin_cos<V: Vector>(x: V) -> [V; 2] {
    let rounded = x.mul_add(V::splat(FRAC_2_PI), V::splat(ROUNDER));
    let (quarters, mut rest) = (rounded - V::splat(ROUNDER), x);
    for part in HALF_PI {
        rest = quarters.neg_mul_add(V::splat(part), rest);
    }
    let square = -(rest * rest);
    let sine = (rest * square).mul_add(polynomial(square, const { inverse_factorials::<8>(3, 2) }), rest);
    let cosine = square.mul_add(polynomial(square, const { inverse_factorials::<8>(2, 2) }), V::splat(1.0));
    let is_covered = is_less(x.abs(), LARGEST_ANGLE);
    [
        patched(turned::<V, 0>(rounded, sine, cosine), x, is_covered, f64::sin),
        patched(turned::<V, 1>(rounded, sine, cosine), x, is_covered, f64::cos),
    ]
}

/// The sine of an angle, after it has turned by the quarters in the lowest bits of `rounded` and `QUARTERS` more.
#[inline(always)]
fn turned<V: Vector, const QUARTERS: u64>(rounded: V, sine: V, cosine: V) -> V {
    let sign_by = |bit: u32| move |bits: u64| (bits.wrapping_add(QUARTERS) >> bit) << 63 | 1f64.to_bits();
    with_bits(rounded, sign_by(0)).if_less(V::zero(), cosine, sine) * with_bits(rounded, sign_by(1))
}

/// Exact for magnitudes under 2⁵¹.
#[inline(always)]
pub fn floor<V: Vector>(x: V) -> V {
    let nearest = (x + V::splat(ROUNDER)) - V::splat(ROUNDER);
    x.if_less(nearest, nearest - V::splat(1.0), nearest)
}

/// `√(a² + b²)` without overflow. It is NaN unless both are finite.
#[inline(always)]
pub fn hypot<V: Vector>(a: V, b: V) -> V {
    let (longer, shorter) = (a.abs().max(b.abs()), a.abs().min(b.abs()));
    let ratio = V::zero().if_less(longer, shorter / longer, V::zero());
    longer.mul_add(ratio.mul_add(ratio, V::splat(1.0)).sqrt(), a.mul_add(V::zero(), b * V::zero()))
}

#[test]
fn they_agree_with_the_mathematical_library() {
    use super::{Isa, On, dispatch};
    #[inline(always)]
    fn all<V: Vector>(_: On<V>, x: f64) -> [f64; 4] {
        let x = V::splat(1.0).with_lane(1, V::splat(x));
        [exp(x).lanes()[1], ln(x).lanes()[1], sin_cos(x)[0].lanes()[1], sin_cos(x)[1].lanes()[1]]
    }
    let spread = (0..40_000).map(|k| f64::from(k).sin() * 10f64.powf(f64::from(k % 1201) / 100.0 - 6.0));
    let turns = (1..200).map(|k| f64::from(k) * std::f64::consts::FRAC_PI_2);
    let special = [0.0, 1.0, 1.0 + 1e-15, 1e-310, 1e300, 709.0, -740.0, f64::INFINITY, f64::NEG_INFINITY, f64::NAN];
    for x in spread.chain(turns).chain(special) {
        for isa in Isa::available() {
            for (ours, exact) in dispatch!(isa, all(x)).into_iter().zip([x.exp(), x.ln(), x.sin(), x.cos()]) {
                let is_near = (ours - exact).abs() <= 2.0 * f64::EPSILON * exact.abs();
                assert!(is_near || ours == exact || (ours.is_nan() && exact.is_nan()), "{x}: {ours} for {exact}");
            }
        }
    }
}
