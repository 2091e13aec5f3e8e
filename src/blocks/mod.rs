//! Structure detection, the elimination plan, and the block Cholesky engine that executes it.
//!
//! `graph` → `order` → `etree` → `detect` find a tree of blocks; `plan` arranges it for some number of threads;
//! `layout` gives every variable and row its place in memory; `tiled`, `base` and `cholesky` hold numbers in that layout.
//! `reduction` is the factor of a horizon on a device.

mod assembly;
mod base;
mod cholesky;
mod cost;
mod detect;
mod etree;
mod graph;
mod layout;
mod lists;
mod low_rank;
mod order;
mod plan;
mod reduction;
mod slots;
mod tiled;
mod tree;

pub use base::{Base, RowWeights};
pub use cholesky::{Cholesky, Fronts, Site};
pub use cost::{cycles, flops};
pub use detect::detect;
pub use graph::Graph;
pub use layout::{Layout, Space};
pub use low_rank::{Change, LowRank, Modified, UpdateLimit};
pub use plan::Plan;
pub use reduction::{Leaves, Reduction};
pub use tiled::Matrices;
pub use tree::Tree;

/// No parent, no position, not yet seen.
const NONE: u32 = u32::MAX;

#[cfg(test)]
mod tests;
