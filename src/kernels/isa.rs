//! Run-time choice of the instruction set.

use super::lanes::{Native, Pair, Vector};
use stageqp_core::kernels::On;

/// An instruction set that this processor has.
#[derive(Clone, Copy, Debug)]
pub enum Isa {
    Scalar(pulp::Scalar),
    #[cfg(target_arch = "x86_64")]
    Avx2(pulp::x86::V3),
    #[cfg(target_arch = "x86_64")]
    Avx512(pulp::x86::V4),
    #[cfg(target_arch = "aarch64")]
    Neon(pulp::aarch64::Neon),
}

impl Isa {
    #[inline(always)]
    fn candidates() -> impl Iterator<Item = Option<Isa>> {
        [
            Some(Isa::Scalar(pulp::Scalar)),
            #[cfg(target_arch = "x86_64")]
            pulp::x86::V3::try_new().map(Isa::Avx2),
            #[cfg(target_arch = "x86_64")]
            pulp::x86::V4::try_new().map(Isa::Avx512),
            #[cfg(target_arch = "aarch64")]
            pulp::aarch64::Neon::try_new().map(Isa::Neon),
        ]
        .into_iter()
    }

    /// The instruction sets of this processor, slowest first.
    pub fn available() -> impl Iterator<Item = Isa> {
        Self::candidates().flatten()
    }

    /// The fastest one whose width is wanted. Each update asks, and the compiler would not inline a chain of adapters.
    #[inline(always)]
    pub fn fastest(is_wanted: impl Fn(usize) -> bool) -> Option<Isa> {
        let mut fastest = None;
        for isa in Self::candidates() {
            fastest = isa.filter(|isa| is_wanted(isa.width())).or(fastest);
        }
        fastest
    }

    #[inline]
    pub fn best() -> Isa {
        Self::fastest(|_| true).unwrap_or(Isa::Scalar(pulp::Scalar))
    }

    /// The fastest instruction set with fewer lanes, if there is one.
    pub fn narrower(self) -> Option<Isa> {
        Self::fastest(|width| width < self.width())
    }

    /// The fastest one whose chunk fits in each of these lengths, but for those that are too short for any.
    #[inline(always)]
    pub fn within<const N: usize>(lens: [usize; N]) -> Isa {
        let plain = Isa::Scalar(pulp::Scalar);
        Self::fastest(|width| !lens.iter().any(|len| (plain.width()..width).contains(len))).unwrap_or(plain)
    }

    pub fn name(self) -> &'static str {
        match self {
            Isa::Scalar(_) => "scalar",
            #[cfg(target_arch = "x86_64")]
            Isa::Avx2(_) => "avx2",
            #[cfg(target_arch = "x86_64")]
            Isa::Avx512(_) => "avx512",
            #[cfg(target_arch = "aarch64")]
            Isa::Neon(_) => "neon",
        }
    }

    /// Doubles in a chunk.
    pub fn width(self) -> usize {
        match self {
            #[cfg(target_arch = "x86_64")]
            Isa::Avx512(_) => 8,
            _ => 4,
        }
    }
}

/// The vector type of an instruction set whose token shows that this processor has it.
pub fn native<S: pulp::Simd>(_: S) -> On<Native<S>> {
    On::NEW
}

pub fn doubled<V: Vector>(_: On<V>) -> On<Pair<V>> {
    On::NEW
}

/// `with_lanes!(isa, on => body)` evaluates `body` with the vector type of `isa` in `on`.
macro_rules! with_lanes {
    ($isa:expr, $on:ident => $body:expr) => {
        match $isa {
            $crate::kernels::Isa::Scalar(simd) => {
                let $on = $crate::kernels::doubled($crate::kernels::doubled($crate::kernels::native(simd)));
                $body
            }
            #[cfg(target_arch = "x86_64")]
            $crate::kernels::Isa::Avx2(simd) => {
                let $on = $crate::kernels::native(simd);
                $body
            }
            #[cfg(target_arch = "x86_64")]
            $crate::kernels::Isa::Avx512(simd) => {
                let $on = $crate::kernels::native(simd);
                $body
            }
            #[cfg(target_arch = "aarch64")]
            $crate::kernels::Isa::Neon(simd) => {
                let $on = $crate::kernels::doubled($crate::kernels::native(simd));
                $body
            }
        }
    };
}
pub(crate) use with_lanes;

/// `dispatch!(isa, kernel(a, b))` is the core's `vectorize!`, for an instruction set that is chosen at run time.
macro_rules! dispatch {
    ($isa:expr, $($call:tt)*) => {
        $crate::kernels::with_lanes!($isa, on => stageqp_core::vectorize!(on, $($call)*))
    };
}
pub(crate) use dispatch;

/// `within!(V, len, kernel(a, b))` runs the kernel in place if a chunk fits in `len`, and else on single lanes.
macro_rules! within {
    ($v:ident, $len:expr, $kernel:ident($($argument:expr),*)) => {
        if $len >= $v::W {
            $kernel($crate::kernels::On::<$v>::NEW, $($argument),*)
        } else {
            stageqp_core::vectorize!($crate::kernels::On::<stageqp_core::kernels::Scalar<f64>>::NEW, $kernel($($argument),*))
        }
    };
}
pub(crate) use within;
