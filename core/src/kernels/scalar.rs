//! The instruction set of a processor without vectors. With one lane, nothing is padded.

use super::Lanes;
use crate::real::Real;
use core::ops::{Add, Div, Mul, Neg, Sub};

#[derive(Clone, Copy)]
#[repr(transparent)]
pub struct Scalar<R>(pub R);

/// Keeps a scalar kernel out of its caller, as the instruction-set boundary does for the others.
#[inline(never)]
pub fn outlined<T>(kernel: impl FnOnce() -> T) -> T {
    kernel()
}

macro_rules! operators {
    ($($name:ident $method:ident),*) => {$(
        impl<R: Real> $name for Scalar<R> {
            type Output = Self;
            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                Self(self.0.$method(other.0))
            }
        }
    )*};
}
operators!(Add add, Sub sub, Mul mul, Div div);

impl<R: Real> Neg for Scalar<R> {
    type Output = Self;
    #[inline(always)]
    fn neg(self) -> Self {
        Self(-self.0)
    }
}

// SAFETY: it is transparent, so it has the layout of `[R; 1]`.
unsafe impl<R: Real> Lanes for Scalar<R> {
    type Real = R;
    const W: usize = 1;
    const IS_SIMD: bool = false;

    #[inline(always)]
    fn enter<T>(kernel: impl FnOnce() -> T) -> T {
        outlined(kernel)
    }

    #[inline(always)]
    fn splat(value: R) -> Self {
        Self(value)
    }

    /// Not fused: without the instruction, that would be a slow call.
    #[inline(always)]
    fn mul_add(self, b: Self, c: Self) -> Self {
        self * b + c
    }

    #[inline(always)]
    fn neg_mul_add(self, b: Self, c: Self) -> Self {
        c - self * b
    }

    #[inline(always)]
    fn max(self, other: Self) -> Self {
        other.if_less(self, self, other)
    }

    #[inline(always)]
    fn min(self, other: Self) -> Self {
        self.if_less(other, self, other)
    }

    #[inline(always)]
    fn abs(self) -> Self {
        Self(self.0.abs())
    }

    #[inline(always)]
    fn sqrt(self) -> Self {
        Self(self.0.sqrt())
    }

    #[inline(always)]
    fn if_less(self, other: Self, then: Self, otherwise: Self) -> Self {
        if self.0 < other.0 { then } else { otherwise }
    }
}
