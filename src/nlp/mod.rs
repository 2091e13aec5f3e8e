//! Nonlinear multistage problems: models, SQP, real-time iteration, and the condensed-space barrier method.

mod barrier;
mod callback;
mod expression;
mod filter;
mod functions;
mod model;
mod ode;
mod program;
mod progress;
mod solution;
mod solver;
mod sqp;

pub use callback::{Callback, Evaluation, Signature};
pub use expression::Expr;
pub use model::{Kind, Model, ModelSize, Part};
pub use ode::Integrator;
pub use progress::IterationCallback;
pub use solution::{Iteration, NlpSolution};
pub use solver::{NlpSolver, Variables};
