//! Nonlinear multistage problems: models, SQP, real-time iteration, and the condensed-space barrier method.

mod barrier;
mod callback;
mod collocation;
mod dynamics;
mod expression;
mod filter;
mod functions;
mod model;
mod program;
mod progress;
mod run_off;
mod saddle;
mod sensitivity;
mod solution;
mod solver;
mod sqp;
mod subproblem;
mod switches;
mod system;
mod variables;
mod workspace;

pub use callback::{Callback, Evaluation, Signature};
pub use dynamics::Integrator;
pub use expression::Expr;
pub use model::{Kind, Model, Part};
pub use progress::IterationCallback;
pub use solution::{Iteration, NlpSolution};
pub use solver::{NlpSolver, Variables};
pub use variables::ModelSize;
