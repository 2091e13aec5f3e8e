//! The safe interface of the QP solver, and the methods behind it.

mod active_set;
mod alm;
mod attempts;
mod certificate;
mod complementarity;
mod dense;
mod engine;
mod evaluation;
mod ipm;
mod obstacle;
mod outcome;
mod projection;
mod recentre;
mod referee;
mod rescale;
mod row_check;
mod search;
mod sensitivity;
mod solution;
mod solver;
mod strategy;

pub use complementarity::{Pair, StepLengths};
use obstacle::Obstacle;
pub use sensitivity::Parameters;
pub use solution::Solution;
pub use solver::Solver;
