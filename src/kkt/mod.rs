//! The Newton system that every method solves, and its back ends:
//!
//! ```text
//! (P + D)·dx + A'·dy + G'·(W·dv + r_z) = -r_x
//!       A·dx − dy/V                    = -r_y
//!       G·dx − dv                      = 0
//! ```
//!
//! The diagonal weights `D`, `V` and `W`, the right-hand side and the step are each a `Triple`.

mod analysis;
mod condensed;
mod convexity;
mod general;
mod held;
mod ldlt;
mod limits;
mod model;
mod precise;
mod scaling;
mod system;

pub use analysis::{Analysis, Backend, Structure};
pub use limits::{Limit, Limits};
pub use model::{Model, Products, Triple};
pub use system::{Accuracy, Curvature, Equalities, System};

use crate::kernels::Team;

/// A way to factor and solve the system.
trait Factorisation {
    /// Factors, and then does as `solve`. Returns false when the weights leave the system numerically singular.
    fn factor_and_solve(
        &mut self,
        team: &Team,
        model: &Model,
        weights: &Triple,
        rhs: &Triple,
        step: &mut Triple,
    ) -> bool;

    /// Finds `step.x` and `step.z`; `step.y` may wait for `complete`.
    fn solve(
        &mut self,
        team: &Team,
        model: &Model,
        weights: &Triple,
        rhs: &Triple,
        equalities: Equalities,
        step: &mut Triple,
    );

    /// Finds `step.y` for the rest of a step.
    fn complete(&self, team: &Team, model: &Model, weights: &Triple, rhs: &Triple, step: &mut Triple);
}
