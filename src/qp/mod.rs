//! The safe solver interface, the methods behind it, and the checks behind every verdict.

mod active_set;
mod alm;
mod certificate;
mod complementarity;
mod componentwise;
mod engine;
mod guess;
mod ipm;
mod listener;
mod measure;
mod monitor;
mod outcome;
mod pace;
mod projection;
mod recentre;
mod search;
mod sensitivity;
mod settings;
mod solution;
mod solver;
mod strategy;

pub use complementarity::{Pair, StepLengths};
pub use componentwise::ROUNDING;
pub use guess::PrimalDual;
pub use listener::{LONGEST_LINE, Listener, LogCallback, SECONDS_BETWEEN_POLLS, StopCallback};
pub use sensitivity::Parameters;
pub use settings::{Algorithm, Hessian, NlpMethod, Settings};
pub use solution::{Solution, Status};
pub use solver::Solver;
