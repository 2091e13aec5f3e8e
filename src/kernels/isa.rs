//! Run-time choice of the instruction set.

use super::lanes::{Native, Pair};
use std::marker::PhantomData;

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

    pub fn best() -> Isa {
        Self::available().last().unwrap_or(Isa::Scalar(pulp::Scalar))
    }

    /// The fastest instruction set with fewer lanes, if there is one.
    pub fn narrower(self) -> Option<Isa> {
        Self::available().filter(|other| other.width() < self.width()).last()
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

/// Proof that the vector type `V` runs on this processor; a kernel's first argument.
#[derive(Clone, Copy)]
pub struct On<V>(PhantomData<V>);

impl On<()> {
    pub fn native<S: pulp::Simd>(_: S) -> On<Native<S>> {
        On(PhantomData)
    }
}

impl<V> On<V> {
    pub fn doubled(self) -> On<Pair<V>> {
        On(PhantomData)
    }
}

/// The SIMD instruction set with four lanes, for kernels that are compiled for it alone.
#[derive(Clone, Copy)]
pub struct FourLanes(FourLaneToken);

#[cfg(target_arch = "x86_64")]
type FourLaneToken = pulp::x86::V3;
#[cfg(target_arch = "x86_64")]
type FourLaneVector = Native<FourLaneToken>;
#[cfg(target_arch = "aarch64")]
type FourLaneToken = pulp::aarch64::Neon;
#[cfg(target_arch = "aarch64")]
type FourLaneVector = Pair<Native<FourLaneToken>>;
#[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
type FourLaneToken = std::convert::Infallible;
#[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
type FourLaneVector = Pair<Pair<Native<pulp::Scalar>>>;

impl FourLanes {
    pub const LANES: usize = 4;

    pub fn of(isa: Isa) -> Option<Self> {
        match isa {
            #[cfg(target_arch = "x86_64")]
            Isa::Avx2(simd) => Some(Self(simd)),
            #[cfg(target_arch = "aarch64")]
            Isa::Neon(simd) => Some(Self(simd)),
            _ => None,
        }
    }

    /// As `dispatch`, whose rule about inlining holds for `kernel` too.
    #[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
    #[inline(always)]
    pub fn run<R>(self, kernel: impl FnOnce(On<FourLaneVector>) -> R) -> R {
        self.0.vectorize(once(
            #[inline(always)]
            || kernel(On(PhantomData)),
        ))
    }

    #[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
    pub fn run<R>(self, _: impl FnOnce(On<FourLaneVector>) -> R) -> R {
        match self.0 {}
    }
}

/// Makes a closure `FnOnce` alone. Any other is called through a shim that the compiler does not inline if the kernel is
/// large, which leaves the kernel outside its instruction set and many times slower.
#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
#[inline(always)]
pub fn once<R, F: FnOnce() -> R>(closure: F) -> F {
    closure
}

/// `dispatch!(isa, kernel(a, b))` runs `kernel(on, a, b)` compiled for `isa`; the kernel may be a method, as in
/// `self.kernel(a, b)`. It, and all that it calls on vectors, must be `#[inline(always)]`.
macro_rules! dispatch {
    ($isa:expr, $($kernel:ident).+ $(::<$($generic:tt),*>)? ($($argument:expr),* $(,)?)) => {
        match $isa {
            $crate::kernels::Isa::Scalar(simd) => {
                let on = $crate::kernels::On::native(simd).doubled().doubled();
                $crate::kernels::vector::outlined(|| $($kernel).+ $(::<_, $($generic),*>)? (on, $($argument),*))
            }
            #[cfg(target_arch = "x86_64")]
            $crate::kernels::Isa::Avx2(simd) => simd.vectorize($crate::kernels::once(
                #[inline(always)]
                || $($kernel).+ $(::<_, $($generic),*>)? ($crate::kernels::On::native(simd), $($argument),*),
            )),
            #[cfg(target_arch = "x86_64")]
            $crate::kernels::Isa::Avx512(simd) => simd.vectorize($crate::kernels::once(
                #[inline(always)]
                || $($kernel).+ $(::<_, $($generic),*>)? ($crate::kernels::On::native(simd), $($argument),*),
            )),
            #[cfg(target_arch = "aarch64")]
            $crate::kernels::Isa::Neon(simd) => simd.vectorize($crate::kernels::once(
                #[inline(always)]
                || $($kernel).+ $(::<_, $($generic),*>)? ($crate::kernels::On::native(simd).doubled(), $($argument),*),
            )),
        }
    };
}
pub(crate) use dispatch;
