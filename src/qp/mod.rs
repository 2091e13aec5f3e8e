//! The safe solver interface, the methods behind it, and the checks behind every verdict.

mod certificate;
mod engine;
mod ipm;
mod measure;
mod monitor;
mod purify;
mod recovery;
mod search;
mod settings;
mod solution;
mod solver;

pub use settings::{Algorithm, Settings};
pub use solution::{Solution, Status};
pub use solver::Solver;
