//! Codes and their names.

use crate::Status;
use std::ffi::{CStr, c_char};

/// STAGEQP_OK, or why a call was refused. A refused call changes nothing.
pub type stageqp_error = i32;
/// The call succeeded.
pub const STAGEQP_OK: stageqp_error = 0;
/// A required pointer is NULL.
pub const STAGEQP_ERROR_MISSING: stageqp_error = 1;
/// A size is negative or does not match another.
pub const STAGEQP_ERROR_DIMENSION: stageqp_error = 2;
/// A value is NaN, or infinite where it must be finite, or otherwise out of range.
pub const STAGEQP_ERROR_INVALID_VALUE: stageqp_error = 3;
/// An index is out of range.
pub const STAGEQP_ERROR_INVALID_INDEX: stageqp_error = 4;
/// P is neither an upper triangle nor symmetric.
pub const STAGEQP_ERROR_NOT_SYMMETRIC: stageqp_error = 5;
/// A lower bound lies above its upper bound.
pub const STAGEQP_ERROR_CROSSED_BOUNDS: stageqp_error = 6;
/// An update's sparsity pattern differs from the setup's.
pub const STAGEQP_ERROR_PATTERN_CHANGED: stageqp_error = 7;
/// No option has this name.
pub const STAGEQP_ERROR_UNKNOWN_OPTION: stageqp_error = 8;
/// The option does not take this value.
pub const STAGEQP_ERROR_INVALID_OPTION: stageqp_error = 9;
/// A size is past STAGEQP_MAX_DIMENSION, STAGEQP_MAX_ENTRIES or a limit of a device.
pub const STAGEQP_ERROR_TOO_LARGE: stageqp_error = 10;
/// The memory or threads needed are not available.
pub const STAGEQP_ERROR_OUT_OF_MEMORY: stageqp_error = 11;
/// A file could not be read or written.
pub const STAGEQP_ERROR_IO: stageqp_error = 12;
/// A file is malformed; the message gives the line.
pub const STAGEQP_ERROR_PARSE: stageqp_error = 13;
/// The handle is not in a state that allows this call.
pub const STAGEQP_ERROR_INVALID_STATE: stageqp_error = 14;
/// A fault inside StageQP. Free the handle, and please report the message.
pub const STAGEQP_ERROR_INTERNAL: stageqp_error = 15;
/// A callback's derivative differs from finite differences.
pub const STAGEQP_ERROR_WRONG_DERIVATIVE: stageqp_error = 16;
/// The device is not there, lacks double precision, cannot compile a kernel, or has failed.
pub const STAGEQP_ERROR_DEVICE: stageqp_error = 17;

/// How a solve ended.
pub type stageqp_status = i32;
/// No solve has run, or the call was refused.
pub const STAGEQP_UNSOLVED: stageqp_status = 0;
/// The residuals and the duality gap, on the caller's own data, are within tolerance.
pub const STAGEQP_SOLVED: stageqp_status = 1;
/// No point satisfies the constraints; y, z and z_box prove it.
pub const STAGEQP_PRIMAL_INFEASIBLE: stageqp_status = 2;
/// The objective falls without end along the direction x.
pub const STAGEQP_DUAL_INFEASIBLE: stageqp_status = 3;
/// max_iter was reached; the result is the best iterate.
pub const STAGEQP_ITERATION_LIMIT: stageqp_status = 4;
/// time_limit was reached; the result is the best iterate.
pub const STAGEQP_TIME_LIMIT: stageqp_status = 5;
/// No method made further progress; the result is the best iterate, and in the optimal-control form a plan.
pub const STAGEQP_NUMERICAL_FAILURE: stageqp_status = 6;
/// P has a negative eigenvalue.
pub const STAGEQP_NONCONVEX: stageqp_status = 7;
/// A nonlinear function failed, or was not finite, where the solver could not avoid it; the result names it.
pub const STAGEQP_EVALUATION_FAILED: stageqp_status = 8;
/// The violation of the nonlinear constraints is at a local minimum, and not zero.
pub const STAGEQP_LOCALLY_INFEASIBLE: stageqp_status = 9;
/// A callback asked to stop; the result is the best iterate.
pub const STAGEQP_STOPPED: stageqp_status = 10;
/// A real-time iteration has made its step; optimality was not checked.
pub const STAGEQP_STEP_TAKEN: stageqp_status = 11;
/// The next step would have passed "max_work"; the result is as after STAGEQP_ITERATION_LIMIT.
pub const STAGEQP_WORK_LIMIT: stageqp_status = 12;

/// A way to solve the Newton systems.
pub type stageqp_backend = i32;
/// Block Cholesky along the detected stages.
pub const STAGEQP_BACKEND_MULTISTAGE: stageqp_backend = 1;
/// General sparse LDL' of the quasi-definite system.
pub const STAGEQP_BACKEND_SPARSE: stageqp_backend = 2;
/// Cholesky of one dense block.
pub const STAGEQP_BACKEND_DENSE: stageqp_backend = 3;

/// A solution method.
pub type stageqp_algorithm = i32;
/// The proximal interior-point method.
pub const STAGEQP_ALGORITHM_IPM: stageqp_algorithm = 1;
/// The proximal augmented Lagrangian method.
pub const STAGEQP_ALGORITHM_ALM: stageqp_algorithm = 2;
/// The dual active-set method: for optimal control on the multistage back end, and for other problems on the dense one.
pub const STAGEQP_ALGORITHM_ACTIVE_SET: stageqp_algorithm = 3;

/// One side of a two-sided limit.
pub type stageqp_side = i32;
/// The lower limits.
pub const STAGEQP_LOWER: stageqp_side = 1;
/// The upper limits.
pub const STAGEQP_UPPER: stageqp_side = 2;

/// How dense matrices lie in memory.
pub type stageqp_order = i32;
/// Row after row, as C arrays are.
pub const STAGEQP_ROW_MAJOR: stageqp_order = 0;
/// Column after column, as Eigen and Fortran store them.
pub const STAGEQP_COLUMN_MAJOR: stageqp_order = 1;

/// The most variables, equalities or inequalities that a problem may have.
pub const STAGEQP_MAX_DIMENSION: i32 = 50_000_000;
/// The most entries that one matrix may have.
pub const STAGEQP_MAX_ENTRIES: i32 = 250_000_000;
const _: () = assert!(STAGEQP_MAX_DIMENSION as usize == crate::MAX_DIMENSION);
const _: () = assert!(STAGEQP_MAX_ENTRIES as usize == crate::MAX_ENTRIES);

/// The library's version, such as "1.2.3". Like all names, it is a static string.
#[unsafe(no_mangle)]
pub extern "C" fn stageqp_version() -> *const c_char {
    concat!(env!("CARGO_PKG_VERSION"), "\0").as_ptr().cast()
}

/// A short description of an error code; stageqp_last_error has the details.
#[unsafe(no_mangle)]
pub extern "C" fn stageqp_error_string(error: stageqp_error) -> *const c_char {
    let text: &CStr = match error {
        STAGEQP_OK => c"ok",
        STAGEQP_ERROR_MISSING => c"a required argument is NULL",
        STAGEQP_ERROR_DIMENSION => c"wrong dimension",
        STAGEQP_ERROR_INVALID_VALUE => c"invalid value",
        STAGEQP_ERROR_INVALID_INDEX => c"index out of range",
        STAGEQP_ERROR_NOT_SYMMETRIC => c"matrix is not symmetric",
        STAGEQP_ERROR_CROSSED_BOUNDS => c"crossed bounds",
        STAGEQP_ERROR_PATTERN_CHANGED => c"sparsity pattern changed",
        STAGEQP_ERROR_UNKNOWN_OPTION => c"unknown option",
        STAGEQP_ERROR_INVALID_OPTION => c"invalid option value",
        STAGEQP_ERROR_TOO_LARGE => c"problem too large",
        STAGEQP_ERROR_OUT_OF_MEMORY => c"out of memory",
        STAGEQP_ERROR_IO => c"file error",
        STAGEQP_ERROR_PARSE => c"malformed file",
        STAGEQP_ERROR_INVALID_STATE => c"call not allowed in this state",
        STAGEQP_ERROR_INTERNAL => c"internal error",
        STAGEQP_ERROR_WRONG_DERIVATIVE => c"wrong derivative",
        STAGEQP_ERROR_DEVICE => c"device error",
        _ => c"unknown",
    };
    text.as_ptr()
}

/// The name of a status, such as "primal_infeasible".
#[unsafe(no_mangle)]
pub extern "C" fn stageqp_status_string(status: stageqp_status) -> *const c_char {
    let status = match status {
        STAGEQP_UNSOLVED => Status::Unsolved,
        STAGEQP_SOLVED => Status::Solved,
        STAGEQP_PRIMAL_INFEASIBLE => Status::PrimalInfeasible,
        STAGEQP_DUAL_INFEASIBLE => Status::DualInfeasible,
        STAGEQP_ITERATION_LIMIT => Status::IterationLimit,
        STAGEQP_TIME_LIMIT => Status::TimeLimit,
        STAGEQP_NUMERICAL_FAILURE => Status::NumericalFailure,
        STAGEQP_NONCONVEX => Status::NonConvex,
        STAGEQP_EVALUATION_FAILED => Status::EvaluationFailed,
        STAGEQP_LOCALLY_INFEASIBLE => Status::LocallyInfeasible,
        STAGEQP_STOPPED => Status::Stopped,
        STAGEQP_STEP_TAKEN => Status::StepTaken,
        STAGEQP_WORK_LIMIT => Status::WorkLimit,
        _ => return c"unknown".as_ptr(),
    };
    status.c_name().as_ptr()
}

/// The name of a back end, as the option "kkt" spells it.
#[unsafe(no_mangle)]
pub extern "C" fn stageqp_backend_string(backend: stageqp_backend) -> *const c_char {
    let text: &CStr = match backend {
        STAGEQP_BACKEND_MULTISTAGE => c"multistage",
        STAGEQP_BACKEND_SPARSE => c"sparse",
        STAGEQP_BACKEND_DENSE => c"dense",
        _ => c"unknown",
    };
    text.as_ptr()
}

/// The name of a method, as the option "algorithm" spells it.
#[unsafe(no_mangle)]
pub extern "C" fn stageqp_algorithm_string(algorithm: stageqp_algorithm) -> *const c_char {
    let text: &CStr = match algorithm {
        STAGEQP_ALGORITHM_IPM => c"ipm",
        STAGEQP_ALGORITHM_ALM => c"alm",
        STAGEQP_ALGORITHM_ACTIVE_SET => c"active_set",
        _ => c"unknown",
    };
    text.as_ptr()
}
