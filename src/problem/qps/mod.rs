//! QPS and MPS files.

mod contents;
mod fields;
mod read;
mod warnings;
mod write;

pub use read::{MEMORY_PER_BYTE, read};
pub use write::write;

/// Starts a comment line that carries a soft constraint's penalties, which the format has no place for.
const SOFT_MARKER: &str = "* STAGEQP SOFT";
/// Starts a comment line with a row's exact lower limit, where `rhs - range` would round to another number.
const LOWER_MARKER: &str = "* STAGEQP LOWER";
