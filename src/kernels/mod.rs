//! SIMD dense and vector kernels.
//!
//! A *chunk* is one vector of `W` doubles and a *tile* is `W` chunks; `W` is 8 with AVX-512 and 4 otherwise.
#![allow(unsafe_code)]

/// Repeats the body for each lane of `$v`, with the index as a constant so that tiles stay in registers.
macro_rules! for_lane {
    ($c:ident in $v:ident, $body:block) => {
        for_lane!(@each $c, $v, $body, 0 1 2 3 4 5 6 7)
    };
    (@each $c:ident, $v:ident, $body:block, $($n:literal)*) => {{
        $(if $n < $v::W {
            let $c: usize = $n;
            $body
        })*
    }};
}

mod buffer;
pub mod elementary;
pub mod front;
pub mod gram;
mod isa;
mod lanes;
pub mod modify;
pub mod pairs;
pub mod panel;
pub mod product;
pub mod stencil;
pub mod substitute;
pub mod sums;
#[cfg(test)]
mod tests;
pub mod updatable;
pub mod vector;

pub use buffer::{Buffer, empty_list, reserved_list};
pub(crate) use isa::dispatch;
#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
pub use isa::once;
pub use isa::{FourLanes, Isa, On};
pub use lanes::{MAX_LANES, Vector};
