//! A solver for multistage optimisation: model predictive control, scenario trees and trajectories.
//!
//! [`Solver`] solves convex quadratic programs, given as matrices ([`Data`]) or stage by stage ([`Stages`]).
//! [`NlpSolver`] solves nonlinear ones, described by a [`Model`]. Both are set up once, and then changed and solved
//! without allocating. The manual is in the `docs` folder; C and C++ programs use the headers in `include`.
//!
//! ```
#![doc = include_str!("../examples/mpc.rs")]
//! ```

// The C functions would have the unit tests compile the whole library again, which none of them needs.
#![cfg_attr(test, allow(dead_code, unused_imports))]

mod blocks;
#[cfg(feature = "cli")]
#[doc(hidden)]
pub mod command;
mod device;
mod error;
mod expr;
#[cfg(not(test))]
mod ffi;
mod host;
mod kernels;
mod kkt;
mod nlp;
mod problem;
mod qp;
mod solve;
mod threads;

pub use device::{DeviceInfo, devices};
pub use error::{Error, ErrorKind};
pub use expr::{Axis, Interpolation};
pub use kkt::{Backend, Structure};
pub use nlp::{
    Callback, Evaluation, Expr, Integrator, Iteration, IterationCallback, Kind, Model, ModelSize, NlpSolution,
    NlpSolver, Part, Signature, Variables,
};
pub use problem::stages::{At, OcpSize, Stages};
pub use problem::{Csc, Data, Dense, Dimensions, MAX_DIMENSION, MAX_ENTRIES, Matrix, Order, Penalties, Side};
pub use qp::{Parameters, Solution, Solver};
pub use solve::{Algorithm, LogCallback, PrimalDual, Settings, Status, StopCallback};

#[cfg(doctest)]
#[doc = include_str!("../docs/nonlinear-mpc.md")]
struct ManualSamples;
