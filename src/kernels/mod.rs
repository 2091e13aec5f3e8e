//! SIMD kernels of the block factorisation, the tapes and the passes over vectors, on the core's `Lanes`.
//!
//! A *chunk* is one vector of `W` doubles and a *tile* is `W` chunks; `W` is 8 with AVX-512 and 4 otherwise.
#![allow(unsafe_code)]

mod buffer;
pub mod elementary;
pub mod front;
pub mod gram;
mod isa;
mod lanes;
pub mod modify;
pub mod pairs;
mod pass;
mod processor;
pub mod product;
pub mod stencil;
pub mod substitute;
pub mod sums;
#[cfg(test)]
mod tests;
pub mod unpadded;
pub mod vector;

pub use buffer::{Buffer, empty_list, reserved_list, zeros};
pub use isa::{Isa, doubled, native};
pub(crate) use isa::{dispatch, with_lanes, within};
pub use lanes::Vector;
pub(crate) use pass::run_pass;
pub use pass::{Access, Total, traced};
pub use processor::{AsProcessor, Processor};
pub use stageqp_core::kernels::{MAX_LANES, On, Tile};
