//! A solver for multistage quadratic programs.

mod blocks;
mod error;
mod ffi;
mod kernels;
mod kkt;

mod memory;
mod problem;
mod qp;

pub use error::{Error, ErrorKind};
pub use kkt::{Backend, Structure};
pub use problem::stages::{At, OcpSize, Stages};
pub use problem::{Csc, Data, Dense, Dimensions, MAX_DIMENSION, MAX_ENTRIES, Matrix, Order, Penalties};
pub use qp::{Algorithm, Parameters, PrimalDual, Settings, Solution, Solver, Status};
