//! A solver for multistage quadratic programs.

mod blocks;
mod error;
mod expr;
mod ffi;
mod kernels;
mod kkt;

mod memory;
mod nlp;
mod problem;
mod qp;

pub use error::{Error, ErrorKind};
pub use kkt::{Backend, Structure};
pub use nlp::{
    Callback, Evaluation, Expr, Integrator, Iteration, IterationCallback, Kind, Model, ModelSize, NlpSolution,
    NlpSolver, Part, Signature, Variables,
};
pub use problem::stages::{At, OcpSize, Stages};
pub use problem::{Csc, Data, Dense, Dimensions, MAX_DIMENSION, MAX_ENTRIES, Matrix, Order, Penalties};
pub use qp::{Algorithm, LogCallback, Parameters, PrimalDual, Settings, Solution, Solver, Status};
