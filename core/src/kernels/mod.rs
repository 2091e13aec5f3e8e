//! The dense and vector kernels that the method and its factors need.
//!
//! A *chunk* is one vector of `W` lanes, and a *tile* is `W` chunks. Each kernel is written once, over [`Lanes`]: faer's
//! dense kernels are slower at the sizes of a stage, and allocate.
#![allow(unsafe_code)]

mod lanes;
mod norm;
pub mod panel;
mod scalar;
pub mod strided;
pub mod strips;
pub mod updatable;

pub use lanes::{Bits, Lanes, MAX_LANES, On, Tile, less_bits_by_lane, load_by_lane, unzip_by_lane};
pub use norm::{Norm, Peak, norm};
pub use scalar::{Scalar, outlined};

/// Tiles in a triangle of `panels` chunks.
pub const fn triangle(panels: usize) -> usize {
    panels * (panels + 1) / 2
}

/// The chunks that hold so many reals. `lanes` is a power of two, which spares a division.
#[inline(always)]
pub const fn chunks_for(len: usize, lanes: usize) -> usize {
    (len + lanes - 1) >> lanes.trailing_zeros()
}

/// The reals of those chunks.
#[inline(always)]
pub const fn padded(len: usize, lanes: usize) -> usize {
    (len + lanes - 1) & !(lanes - 1)
}

/// Keeps the loop that it stands in as it is written. The compiler would unroll it, or make it a call of `memset` or
/// `memcpy`, and for the few turns of a small problem that takes longer than the loop.
#[inline(always)]
pub fn stay_rolled() {
    #[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
    // SAFETY: it holds no instruction.
    unsafe {
        core::arch::asm!("", options(nomem, nostack, preserves_flags));
    }
}

/// Asks for the cache line at `address`, which need not be valid.
#[inline(always)]
pub fn prefetch<T>(address: *const T) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch never faults, and SSE is part of x86-64.
    unsafe {
        core::arch::x86_64::_mm_prefetch::<{ core::arch::x86_64::_MM_HINT_T0 }>(address.cast());
    }
    let _ = address;
}

/// The same for so many items.
#[inline(always)]
pub fn prefetch_all<T>(first: *const T, count: usize) {
    const CACHE_LINE: usize = 64;
    let mut line = first.cast::<u8>();
    while line < first.wrapping_add(count).cast() {
        stay_rolled();
        prefetch(line);
        line = line.wrapping_add(CACHE_LINE);
    }
}

#[inline(always)]
pub fn fill<V: Lanes>(chunks: &mut [V], value: V) {
    for chunk in chunks {
        stay_rolled();
        *chunk = value;
    }
}

/// As far as both reach.
#[inline(always)]
pub fn copy<V: Lanes>(from: &[V], to: &mut [V]) {
    for (to, &from) in to.iter_mut().zip(from) {
        stay_rolled();
        *to = from;
    }
}

/// Repeats the body for each lane of `$v`, with the index as a constant so that tiles stay in registers.
#[macro_export]
macro_rules! for_lane {
    ($c:ident in $v:ident, $body:block) => {
        $crate::for_lane!(@each $c, $v, $body, 0 1 2 3 4 5 6 7)
    };
    (@each $c:ident, $v:ident, $body:block, $($n:literal)*) => {{
        $(if $n < $v::W {
            let $c: usize = $n;
            $body
        })*
    }};
}

/// `vectorize!(on, kernel(a, b))` runs `kernel(on, a, b)` compiled for that instruction set; the kernel may be a method,
/// as in `self.kernel(a, b)`. It, and all that it calls on vectors, must be `#[inline(always)]`.
#[macro_export]
macro_rules! vectorize {
    ($on:expr, $($kernel:ident).+ $(::<$($generic:tt),*>)? ($($argument:expr),* $(,)?)) => {
        $on.run(
            #[inline(always)]
            |on| $($kernel).+ $(::<_, $($generic),*>)? (on, $($argument),*),
        )
    };
}
