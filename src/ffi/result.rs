//! What a solver shows its caller.

use super::codes::{stageqp_algorithm, stageqp_backend, stageqp_status};
use crate::{Solution, Structure};
use std::ffi::c_char;

/// The outcome of the last solve, owned by the solver. Later releases only append fields.
///
/// The multipliers satisfy Px + c + A'y + G'z + z_box = 0, and are positive at an upper bound. On an infeasible
/// status the vectors hold the certificate, scaled to a largest entry of one: y, z and z_box for primal
/// infeasibility, x for dual infeasibility.
#[repr(C)]
pub struct stageqp_result {
    pub status: stageqp_status,
    /// Newton steps taken.
    pub iterations: i32,
    /// n values.
    pub x: *const f64,
    /// p values.
    pub y: *const f64,
    /// m values.
    pub z: *const f64,
    /// n values.
    pub z_box: *const f64,
    /// Includes the penalties of soft constraints.
    pub objective: f64,
    /// The largest violation of a hard constraint.
    pub primal_residual: f64,
    /// The largest entry of Px + c + A'y + G'z + z_box.
    pub dual_residual: f64,
    /// The magnitude of the primal less the dual objective.
    pub duality_gap: f64,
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
    /// The back end of the last step.
    pub backend: stageqp_backend,
    /// The method that ended the solve. An active-set finish counts as part of the interior-point method.
    pub algorithm: stageqp_algorithm,
    /// Full factorisations.
    pub factorizations: i32,
    /// The lengths of the vectors.
    pub n: i32,
    pub p: i32,
    pub m: i32,
    /// How far each soft row lies above its upper bound (positive) or below its lower one (negative); m values.
    pub h_violation: *const f64,
    /// The same for the variables' soft bounds; n values.
    pub x_violation: *const f64,
    /// The counted work, in the unit of "max_work": about a processor cycle, and the same on every run.
    pub work: f64,
    /// Why the method that the option "algorithm" names has not ended the solve. It is empty if that method has, and
    /// with "auto". The text is static, and its wording may change.
    pub algorithm_note: *const c_char,
}

impl stageqp_result {
    pub fn new(solution: &Solution) -> Self {
        Self {
            status: solution.status as i32,
            iterations: solution.iterations as i32,
            x: solution.x.as_ptr(),
            y: solution.y.as_ptr(),
            z: solution.z.as_ptr(),
            z_box: solution.z_box.as_ptr(),
            objective: solution.objective,
            primal_residual: solution.primal_residual,
            dual_residual: solution.dual_residual,
            duality_gap: solution.duality_gap,
            setup_time: solution.setup_time,
            solve_time: solution.solve_time,
            factor_time: solution.factor_time,
            substitution_time: solution.substitution_time,
            other_time: solution.other_time,
            backend: solution.backend as i32,
            algorithm: solution.algorithm as i32,
            factorizations: solution.factorizations as i32,
            n: solution.x.len() as i32,
            p: solution.y.len() as i32,
            m: solution.z.len() as i32,
            h_violation: solution.h_violation.as_ptr(),
            x_violation: solution.x_violation.as_ptr(),
            work: solution.work,
            algorithm_note: solution.algorithm_note_for_c().as_ptr(),
        }
    }
}

/// The stages that setup found, owned by the solver. Later releases only append fields.
///
/// They are the solver's blocks: small stages may be merged, and a stage may pair an input with the next state.
#[repr(C)]
pub struct stageqp_structure {
    /// The back end that setup chose.
    pub backend: stageqp_backend,
    pub stages: i32,
    /// The size of each stage, in the order of their first variables.
    pub stage_sizes: *const i32,
    /// The stage of each of the n variables, or -1 for a global one.
    pub stage_of: *const i32,
    /// Variables that more than one chain touches, or that stay coupled along a chain.
    pub globals: i32,
    /// Independent chains of stages, such as scenarios.
    pub chains: i32,
    /// Threads that the elimination plan keeps busy.
    pub threads: i32,
    /// Floating-point operations of one block factorisation.
    pub flops: f64,
    /// Those on the plan's critical path.
    pub critical_flops: f64,
}

impl stageqp_structure {
    pub fn new(structure: &Structure) -> Self {
        Self {
            backend: structure.backend as i32,
            stages: structure.stage_sizes.len() as i32,
            stage_sizes: structure.stage_sizes.as_ptr(),
            stage_of: structure.stage_of.as_ptr(),
            globals: structure.globals as i32,
            chains: structure.chains as i32,
            threads: structure.threads as i32,
            flops: structure.flops,
            critical_flops: structure.critical_flops,
        }
    }
}
