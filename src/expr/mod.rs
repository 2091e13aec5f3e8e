//! Expression graphs, their derivatives, and tapes that evaluate one expression for many stages at once.
//!
//! A node's operands always come before it, so every pass is a loop and no depth can overflow the stack.

mod derive;
mod evaluate;
mod fusion;
mod gradient;
mod graph;
mod index;
mod junction;
mod kept;
mod node;
mod operation;
mod schedule;
mod table;
mod tape;

pub use derive::differentiate;
pub use evaluate::{Inputs, Outputs};
pub use graph::{Excerpt, Graph};
pub use kept::tape_that_keeps;
pub use node::{Id, Input, Node};
pub use operation::{Binary, Unary};
pub use table::{Axis, Interpolation, Table};
pub use tape::Tape;
