//! What a solve returns.

use super::Obstacle;
use crate::kernels::zeros;
use crate::kkt::Backend;
use crate::problem::Dimensions;
use crate::solve::{Algorithm, Status};
use std::ffi::CStr;

/// The outcome of the last solve. The multipliers satisfy `Px + c + A'y + G'z + z_box = 0`.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Solution {
    /// How the solve ended.
    pub status: Status,
    /// Newton steps taken.
    pub iterations: usize,
    /// The variables.
    pub x: Vec<f64>,
    /// The multipliers of `Ax = b`.
    pub y: Vec<f64>,
    /// The multipliers of the rows of `G`; positive at an upper bound.
    pub z: Vec<f64>,
    /// The multipliers of the variables' bounds; positive at an upper bound.
    pub z_box: Vec<f64>,
    /// How far each soft row lies above its upper bound (positive) or below its lower one (negative).
    pub h_violation: Vec<f64>,
    /// The same for the variables' soft bounds.
    pub x_violation: Vec<f64>,
    /// The objective, with the penalties of soft constraints.
    pub objective: f64,
    /// The largest violation of a hard constraint.
    pub primal_residual: f64,
    /// The largest entry of `Px + c + A'y + G'z + z_box`.
    pub dual_residual: f64,
    /// The magnitude of the primal less the dual objective.
    pub duality_gap: f64,
    /// The back end of the last step.
    pub backend: Backend,
    /// The method that ended the solve. An active-set finish counts as part of the interior-point method.
    pub algorithm: Algorithm,
    /// Full factorisations.
    pub factorizations: usize,
    /// Seconds that the setup took.
    pub setup_time: f64,
    /// Seconds that the solve took: the sum of the next three.
    pub solve_time: f64,
    /// Seconds spent assembling, factoring and updating factors, with the first solve that is fused into each. A
    /// dense factor of under about a microsecond is not timed, and gets its share of the solve by the counted work.
    pub factor_time: f64,
    /// Seconds spent on further solves with the factors.
    pub substitution_time: f64,
    /// Seconds spent on residuals, vector passes and checks.
    pub other_time: f64,
    /// The counted work, in the unit of `max_work`: about a processor cycle, and the same on every run.
    pub work: f64,
    pub(super) obstacle: Option<Obstacle>,
}

impl Solution {
    /// Why the method that the option `algorithm` names has not ended the solve. It is empty if that method has, and with
    /// `auto`. The wording may change.
    pub fn algorithm_note(&self) -> &'static str {
        self.algorithm_note_for_c().to_str().unwrap_or_default()
    }

    pub(crate) fn algorithm_note_for_c(&self) -> &'static CStr {
        self.obstacle.map_or(c"", Obstacle::describe)
    }

    pub(super) fn point(&self) -> [&[f64]; 4] {
        [&self.x, &self.y, &self.z, &self.z_box]
    }

    pub(super) fn point_mut(&mut self) -> [&mut [f64]; 4] {
        [&mut self.x, &mut self.y, &mut self.z, &mut self.z_box]
    }

    /// Those that the methods of a solve add to.
    pub(super) fn clear_costs(&mut self) {
        self.obstacle = None;
        self.factorizations = 0;
        self.factor_time = 0.0;
        self.substitution_time = 0.0;
    }

    #[inline]
    pub(super) fn unsolved(size: Dimensions, backend: Backend) -> Self {
        Self {
            status: Status::Unsolved,
            iterations: 0,
            x: zeros(size.variables),
            y: zeros(size.equalities),
            z: zeros(size.inequalities),
            z_box: zeros(size.variables),
            h_violation: zeros(size.inequalities),
            x_violation: zeros(size.variables),
            objective: f64::NAN,
            primal_residual: f64::NAN,
            dual_residual: f64::NAN,
            duality_gap: f64::NAN,
            backend,
            algorithm: Algorithm::Ipm,
            factorizations: 0,
            setup_time: 0.0,
            solve_time: 0.0,
            factor_time: 0.0,
            substitution_time: 0.0,
            other_time: 0.0,
            work: 0.0,
            obstacle: None,
        }
    }
}
