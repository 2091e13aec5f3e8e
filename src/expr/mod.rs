//! Expression graphs, their derivatives, and tapes that evaluate one expression for many stages at once.
//!
//! A node's operands always come before it, so every pass is a loop and no depth can overflow the stack.

mod census;
mod derive;
mod evaluate;
mod excerpt;
mod fusion;
mod gradient;
mod graph;
mod index;
mod junction;
mod kept;
mod kernel;
mod node;
mod operation;
mod rehearsal;
mod schedule;
mod selection;
mod simplify;
mod slope;
mod table;
mod tape;

pub use evaluate::{Inputs, Outputs};
pub use excerpt::Excerpt;
pub use graph::Graph;
pub use kept::tape_that_keeps;
pub use kernel::{Frame, TapeKernel};
pub use node::{Id, Input, Node};
pub use operation::{Binary, Unary};
pub use rehearsal::differentiate;
pub use table::{Axis, Interpolation, Table};
pub use tape::Tape;
