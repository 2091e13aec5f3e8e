//! The vector types of this machine, over pulp.

use pulp::Simd;
use stageqp_core::for_lane;
use stageqp_core::kernels::{Lanes, MAX_LANES, outlined};
use std::ops::{Add, Div, Mul, Neg, Sub};
#[cfg(target_arch = "x86_64")]
use std::{arch::x86_64::*, mem::transmute_copy as cast};

/// Adding this rounds to a whole number, which the sum then holds in its lowest bits.
pub const ROUNDER: f64 = 1.5 * (1u64 << 52) as f64;

/// Lanes of doubles, with what the kernels outside the core need besides.
pub trait Vector: Lanes<Real = f64> {
    /// The values from `at` on, which need no alignment. Lanes past their end are zero.
    #[inline(always)]
    fn load(values: &[f64], at: usize) -> Self {
        Self::load_or(values, at, 0.0)
    }

    #[inline(always)]
    fn load_or(values: &[f64], at: usize, padding: f64) -> Self {
        let Some(whole) = values.get(at..at + Self::W) else {
            let rest = &values[at..];
            let count = Self::splat(rest.len() as u32 as f64);
            return Self::lane_numbers().if_less(count, Self::load_first(rest), Self::splat(padding));
        };
        let mut loaded = Self::zero();
        loaded.lanes_mut().copy_from_slice(whole);
        loaded
    }

    /// As `gather`, with zeros if there are fewer places.
    #[inline(always)]
    fn gather_some(values: &[f64], places: &[u32]) -> Self {
        #[cold]
        fn gather_rest(values: &[f64], places: &[u32]) -> [f64; MAX_LANES] {
            std::array::from_fn(|lane| places.get(lane).map_or(0.0, |&place| values[place as usize]))
        }
        if places.len() >= Self::W { Self::gather(values, places) } else { Self::load(&gather_rest(values, places), 0) }
    }

    /// For each lane, the four values from its place on; a lane that is NaN gets any four. Whole records are loaded and
    /// then shuffled, which is several times quicker than the processors' gather instructions.
    #[inline(always)]
    fn gather_four(values: &[f64], places: Self) -> [Self; 4] {
        let (places, last, mut rows) = (places + Self::splat(ROUNDER), values.len() - 4, [Self::zero(); 4]);
        assert!(last < values.len());
        for_lane!(c in Self, {
            let place = (places.lanes()[c].to_bits() as u32 as usize).min(last);
            Self::flat(&mut rows)[4 * c..][..4].copy_from_slice(&values[place..place + 4]);
        });
        let ((even, odd), (later_even, later_odd)) = (rows[0].unzip(rows[1]), rows[2].unzip(rows[3]));
        let ((first, third), (second, fourth)) = (even.unzip(later_even), odd.unzip(later_odd));
        [first, second, third, fourth]
    }

    /// Zeroes the lanes up to and including `lane`.
    #[inline(always)]
    fn after(self, lane: usize) -> Self {
        Self::splat(lane as f64).if_less(Self::lane_numbers(), self, Self::zero())
    }

    /// Zeroes the lanes from `lane` on.
    #[inline(always)]
    fn before(self, lane: usize) -> Self {
        Self::lane_numbers().if_less(Self::splat(lane as f64), self, Self::zero())
    }
}

impl<V: Lanes<Real = f64>> Vector for V {}

/// One register of the instruction set `S`.
#[derive(Clone, Copy)]
#[repr(transparent)]
pub struct Native<S: Simd>(S::f64s);

impl<S: Simd> Native<S> {
    #[inline(always)]
    fn simd() -> S {
        const { assert!(size_of::<S>() == 0) };
        // SAFETY: `S` is a token without data. Outside this directory `Native<S>` can be named only through an
        // `On` value, which is made from a real token, so the processor has the instructions.
        unsafe { std::mem::zeroed() }
    }
}

/// Two narrow vectors acting as one, so that every instruction set has at least four lanes.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct Pair<V>(V, V);

macro_rules! operators {
    ($($name:ident $method:ident $simd:ident),*) => {$(
        impl<S: Simd> $name for Native<S> {
            type Output = Self;
            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                Self(Self::simd().$simd(self.0, other.0))
            }
        }
        impl<V: Vector> $name for Pair<V> {
            type Output = Self;
            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                Self(self.0.$method(other.0), self.1.$method(other.1))
            }
        }
    )*};
}
operators!(Add add add_f64s, Sub sub sub_f64s, Mul mul mul_f64s, Div div div_f64s);

impl<S: Simd> Neg for Native<S> {
    type Output = Self;
    #[inline(always)]
    fn neg(self) -> Self {
        Self(Self::simd().neg_f64s(self.0))
    }
}

impl<V: Vector> Neg for Pair<V> {
    type Output = Self;
    #[inline(always)]
    fn neg(self) -> Self {
        Self(-self.0, -self.1)
    }
}

macro_rules! native_methods {
    ($($method:ident($($argument:ident),*) $simd:ident),*) => {$(
        #[inline(always)]
        fn $method(self, $($argument: Self),*) -> Self {
            Self(Self::simd().$simd(self.0, $($argument.0),*))
        }
    )*};
}

// SAFETY: pulp's `f64s` is `F64_LANES` doubles in one register of at most 64 bytes.
unsafe impl<S: Simd> Lanes for Native<S> {
    type Real = f64;
    const W: usize = S::F64_LANES;
    const IS_SIMD: bool = Self::W > 1;

    #[inline(always)]
    fn enter<T>(kernel: impl FnOnce() -> T) -> T {
        if Self::IS_SIMD { Self::simd().vectorize(kernel) } else { outlined(kernel) }
    }

    native_methods!(mul_add(b, c) mul_add_e_f64s, neg_mul_add(b, c) negate_mul_add_e_f64s);
    native_methods!(max(other) max_f64s, min(other) min_f64s, sqrt() sqrt_f64s);

    /// pulp's own is not always inlined, and then runs outside its instruction set.
    #[inline(always)]
    fn abs(self) -> Self {
        Self(Self::simd().and_f64s(self.0, Self::splat(f64::from_bits(u64::MAX >> 1)).0))
    }

    #[inline(always)]
    fn splat(value: f64) -> Self {
        Self(Self::simd().splat_f64s(value))
    }

    #[inline(always)]
    fn if_less(self, other: Self, then: Self, otherwise: Self) -> Self {
        let simd = Self::simd();
        Self(simd.select_f64s(simd.less_than_f64s(self.0, other.0), then.0, otherwise.0))
    }

    #[cfg(target_arch = "x86_64")]
    #[inline(always)]
    fn less_bits(self, other: Self) -> u32 {
        // SAFETY: eight lanes mean AVX-512 and four mean AVX2, so the instructions exist and the sizes match.
        unsafe {
            match Self::W {
                8 => _mm512_cmplt_pd_mask(cast(&self), cast(&other)).into(),
                4 => _mm256_movemask_pd(_mm256_cmp_pd::<_CMP_LT_OQ>(cast(&self), cast(&other))) as u32,
                _ => stageqp_core::kernels::less_bits_by_lane(self, other),
            }
        }
    }

    #[cfg(target_arch = "x86_64")]
    #[inline(always)]
    fn load_first(values: &[f64]) -> Self {
        let count = values.len().min(Self::W);
        // SAFETY: as in `less_bits`. The masks leave out all lanes past the values, and those are not read.
        unsafe {
            match Self::W {
                8 => cast(&_mm512_maskz_loadu_pd(((1u32 << count) - 1) as u8, values.as_ptr())),
                4 => {
                    let mask = _mm256_cmpgt_epi64(_mm256_set1_epi64x(count as i64), _mm256_setr_epi64x(0, 1, 2, 3));
                    cast(&_mm256_maskload_pd(values.as_ptr(), mask))
                }
                _ => stageqp_core::kernels::load_by_lane(values),
            }
        }
    }

    /// pulp has no shuffle with a stated lane order, and the compiler does not find these from the lane loop.
    #[cfg(target_arch = "x86_64")]
    #[inline(always)]
    fn unzip(self, other: Self) -> (Self, Self) {
        // SAFETY: as in `less_bits`.
        unsafe {
            match Self::W {
                8 => {
                    let (a, b) = (cast(&self), cast(&other));
                    let even = _mm512_permutex2var_pd(a, _mm512_setr_epi64(0, 2, 4, 6, 8, 10, 12, 14), b);
                    let odd = _mm512_permutex2var_pd(a, _mm512_setr_epi64(1, 3, 5, 7, 9, 11, 13, 15), b);
                    (cast(&even), cast(&odd))
                }
                4 => {
                    let (a, b) = (cast(&self), cast(&other));
                    let (low, high) = (_mm256_permute2f128_pd::<0x20>(a, b), _mm256_permute2f128_pd::<0x31>(a, b));
                    (cast(&_mm256_unpacklo_pd(low, high)), cast(&_mm256_unpackhi_pd(low, high)))
                }
                _ => stageqp_core::kernels::unzip_by_lane(self, other),
            }
        }
    }
}

macro_rules! pair_methods {
    ($($method:ident($($argument:ident),*)),*) => {$(
        #[inline(always)]
        fn $method(self, $($argument: Self),*) -> Self {
            Self(self.0.$method($($argument.0),*), self.1.$method($($argument.1),*))
        }
    )*};
}

// SAFETY: `repr(C)` puts the two halves side by side, and equal types need no padding.
unsafe impl<V: Vector> Lanes for Pair<V> {
    type Real = f64;
    const W: usize = 2 * V::W;
    const IS_SIMD: bool = V::IS_SIMD;

    #[inline(always)]
    fn enter<T>(kernel: impl FnOnce() -> T) -> T {
        V::enter(kernel)
    }

    pair_methods!(mul_add(b, c), neg_mul_add(b, c), max(other), min(other), abs(), sqrt(), if_less(other, a, b));

    #[inline(always)]
    fn splat(value: f64) -> Self {
        Self(V::splat(value), V::splat(value))
    }
}
