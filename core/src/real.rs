//! The real type, from whose precision every tolerance derives.

use bytemuck::Pod;
use core::fmt::Debug;
use core::iter::Sum;
use num_traits::{AsPrimitive, Float, NumAssign};

pub trait Real: Float + NumAssign + Sum + AsPrimitive<f32> + AsPrimitive<u32> + Pod + Default + Debug {
    const ZERO: Self;
    const ONE: Self;
    const INFINITY: Self;
    const EPSILON: Self;
    /// A sum may miss by this share of its largest term: the rounding of a few dozen operations.
    const ROUNDING: Self;
    /// Far under any datum, and yet safe to divide by one.
    const TINY: Self;
    const FRACTION_BITS: u32;

    /// For constants, which the compiler converts.
    fn of(value: f64) -> Self;
    fn count(count: usize) -> Self;
    fn bits(self) -> u64;

    /// What is left of one by a cancellation that loses this share of the digits.
    #[inline(always)]
    fn losing(share: f64) -> Self {
        Self::of(1.0 / (1u64 << (share * f64::from(Self::FRACTION_BITS)) as u32) as f64)
    }
}

/// About 45, which makes `ROUNDING` 1e-14 in double precision.
const ROUNDINGS_OF_A_SUM: f64 = 1e-14 / f64::EPSILON;

macro_rules! real {
    ($type:ident, $tiny:literal) => {
        impl Real for $type {
            const ZERO: Self = 0.0;
            const ONE: Self = 1.0;
            const INFINITY: Self = $type::INFINITY;
            const EPSILON: Self = $type::EPSILON;
            const ROUNDING: Self = ROUNDINGS_OF_A_SUM as $type * $type::EPSILON;
            const TINY: Self = $tiny;
            const FRACTION_BITS: u32 = $type::MANTISSA_DIGITS - 1;

            #[inline(always)]
            fn of(value: f64) -> Self {
                value as Self
            }

            #[inline(always)]
            fn count(count: usize) -> Self {
                // No count is negative as a signed number, which converts in one instruction.
                count as isize as Self
            }

            #[inline(always)]
            fn bits(self) -> u64 {
                self.to_bits().into()
            }
        }
    };
}
real!(f32, 1e-25);
real!(f64, 1e-200);

/// The larger of two values, or NaN if either is.
#[inline(always)]
pub fn max_or_nan<R: Real>(a: R, b: R) -> R {
    if a > b || a.is_nan() { a } else { b }
}

/// Whether two vectors have the same bits.
pub fn identical<R: Real>(a: &[R], b: &[R]) -> bool {
    bytemuck::cast_slice::<R, u8>(a) == bytemuck::cast_slice::<R, u8>(b)
}
