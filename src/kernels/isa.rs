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
    /// The instruction sets of this processor, slowest first.
    #[inline]
    pub fn available() -> impl Iterator<Item = Isa> {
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
        .flatten()
    }

    #[inline]
    pub fn best() -> Isa {
        Self::available().last().unwrap_or(Isa::Scalar(pulp::Scalar))
    }

    /// The fastest instruction set with fewer lanes, if there is one.
    pub fn narrower(self) -> Option<Isa> {
        Self::available().filter(|other| other.width() < self.width()).last()
    }

    /// The fastest one whose chunk is no longer than this.
    #[inline(always)]
    pub fn within(len: usize) -> Option<Isa> {
        Self::available().filter(|isa| isa.width() <= len).last()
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

/// `dispatch_within!(len, kernel(a, b))` is `dispatch!` with chunks of at most `len` lanes, or else of one.
macro_rules! dispatch_within {
    ($len:expr, $($call:tt)*) => {
        match $crate::kernels::Isa::within($len) {
            Some(isa) => $crate::kernels::dispatch!(isa, $($call)*),
            None => stageqp_core::vectorize!($crate::kernels::On::<stageqp_core::kernels::Scalar<f64>>::NEW, $($call)*),
        }
    };
}
pub(crate) use dispatch_within;
