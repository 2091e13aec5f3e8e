//! The threads of one solver, and how a pass over vectors is divided among them.
#![allow(unsafe_code)]

mod helpers;
mod team;

pub use team::{MAX_THREADS, Merge, Partition, Shares, Team};
