//! The Newton system that the QP methods solve, and its back ends, which the barrier method shares:
//!
//! ```text
//! (P + D)·dx + A'·dy + G'·(W·dv + r_z) = -r_x
//!       A·dx − dy/V                    = -r_y
//!       G·dx − dv                      = 0
//! ```
//!
//! The diagonal weights `D`, `V` and `W`, the right-hand side and the step are each a `KktVector`.

mod analysis;
mod condensed;
mod convexity;
mod dense_memory;
mod factored;
mod general;
mod ldlt;
mod limits;
mod model;
mod precise;
pub mod scaling;
mod setup;
mod system;
mod vectors;

use crate::threads::Team;
pub use analysis::{Analysis, Backend, Structure};
pub use convexity::LEAST_CONVEXITY_SLACK;
pub use general::{Curvature, General};
pub use limits::Limits;
pub use model::Model;
pub use setup::Setup;
pub use system::{Accuracy, Equalities, Inputs, LONGEST_STEP, MEASURE_SHARE, Statistics, System};
pub use vectors::{KktVector, Products};

/// A way to factor and solve the system.
trait Factorisation {
    /// Factors, and then does as `solve`. Returns false when the weights leave the system numerically singular.
    fn factor_and_solve(
        &mut self,
        team: &Team,
        model: &Model,
        weights: &KktVector,
        rhs: &KktVector,
        step: &mut KktVector,
    ) -> bool;

    /// Finds `step.x` and `step.z`; `step.y` may wait for `complete`.
    fn solve(
        &mut self,
        team: &Team,
        model: &Model,
        weights: &KktVector,
        rhs: &KktVector,
        equalities: Equalities,
        step: &mut KktVector,
    );

    /// Finds `step.y` for the rest of a step.
    fn complete(&self, team: &Team, model: &Model, weights: &KktVector, rhs: &KktVector, step: &mut KktVector);
}
