//! The safe solver interface, the methods behind it, and the checks behind every verdict.

mod alm;
mod certificate;
mod engine;
mod guess;
mod ipm;
mod measure;
mod monitor;
mod purify;

mod search;
mod sensitivity;
mod settings;
mod solution;
mod solver;
mod strategy;

pub use engine::Engine;
pub use guess::PrimalDual;
pub use monitor::{Log, LogCallback};
pub use sensitivity::Parameters;
pub use settings::{Algorithm, Hessian, NlpMethod, Settings};
pub use solution::{Solution, Status};
pub use solver::{Solver, Subproblem};
