//! Expression graphs, their derivatives, and tapes that evaluate one expression for many stages at once.
//!
//! A node's operands always come before it, so every pass is a loop and no depth can overflow the stack.

mod derive;
mod graph;
mod operation;
mod tape;

pub use derive::differentiate;
pub use graph::{Excerpt, Graph, Id, Input, Node};
pub use operation::{Binary, Unary};
pub use tape::{Inputs, Tape};
