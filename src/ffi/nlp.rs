//! The nonlinear solver's handle.

use super::boundary::{array, array_mut, attempt, borrow, borrow_mut, count, create, destroy, guard, optional, text};
use super::codes::{
    STAGEQP_ERROR_INTERNAL, STAGEQP_NUMERICAL_FAILURE, STAGEQP_UNSOLVED, stageqp_error, stageqp_status,
};
use super::data::primal_dual;
use super::model::stageqp_model;
use super::nlp_result::{stageqp_iteration, stageqp_nlp_result};
use super::settings::{edited, or_default, stageqp_settings};
use super::solver::{log_adapter, stageqp_log_callback};
use super::stages::at;
use crate::error::Result;
use crate::{IterationCallback, NlpSolver, Settings, Variables};
use std::ffi::{c_char, c_void};

/// In place of a stage's number: the global variables.
pub const STAGEQP_GLOBALS: i32 = -2;

/// A nonlinear problem and all the memory that solving it needs.
pub struct stageqp_nlp {
    solver: NlpSolver,
    result: stageqp_nlp_result,
    /// The result's message, with a zero byte.
    message: Vec<u8>,
}

impl stageqp_nlp {
    fn publish(&mut self) {
        self.message.clear();
        self.message.extend(self.solver.solution().message.bytes().chain([0]));
        self.result = stageqp_nlp_result::new(self.solver.solution(), &self.message);
    }
}

unsafe fn change(handle: *mut stageqp_nlp, body: impl FnOnce(&mut NlpSolver) -> Result<()>) -> stageqp_error {
    // SAFETY: the caller passes on the contract.
    guard(|| body(&mut unsafe { borrow_mut("nlp", handle) }?.solver))
}

unsafe fn run(handle: *mut stageqp_nlp, body: impl FnOnce(&mut NlpSolver) -> Result<()>) -> stageqp_status {
    // SAFETY: the caller passes on the contract.
    let Ok(handle) = attempt(|| unsafe { borrow_mut("nlp", handle) }) else { return STAGEQP_UNSOLVED };
    match attempt(|| body(&mut handle.solver)) {
        Ok(()) => handle.publish(),
        Err(STAGEQP_ERROR_INTERNAL) => handle.result.status = STAGEQP_NUMERICAL_FAILURE,
        Err(_) => return STAGEQP_UNSOLVED,
    }
    handle.result.status
}

unsafe fn set(
    handle: *mut stageqp_nlp,
    name: *const c_char,
    edit: impl FnOnce(&mut Settings, &str) -> Result<()>,
) -> stageqp_error {
    // SAFETY: the caller passes on the contract.
    unsafe { change(handle, |solver| solver.update_settings(&edited(solver.settings(), name, edit)?)) }
}

/// The variables that a stage's number stands for, and how many values they take.
fn variables(solver: &NlpSolver, stage: i32) -> Result<(Variables, usize)> {
    Ok(if stage == STAGEQP_GLOBALS {
        (Variables::Globals, solver.size().globals)
    } else {
        (Variables::Stages(at(stage)?), solver.size().variables)
    })
}

/// Differentiates a model, finds its structure, and allocates. The guess and the parameters start at zero. NULL
/// settings mean the defaults. *out is written only on success; free it with stageqp_nlp_free.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn stageqp_nlp_setup(
    out: *mut *mut stageqp_nlp,
    model: *const stageqp_model,
    settings: *const stageqp_settings,
) -> stageqp_error {
    // SAFETY: the interface's contract.
    unsafe {
        create(out, || {
            let (solver, mut message) =
                (NlpSolver::new(&borrow("model", model)?.model, &or_default(settings))?, Vec::with_capacity(256));
            message.push(0);
            Ok(stageqp_nlp { result: stageqp_nlp_result::new(solver.solution(), &message), solver, message })
        })
    }
}

/// Is told of each iteration, on the thread that solves. It returns 0 to go on, and anything else to stop the solve.
pub type stageqp_iteration_callback =
    Option<unsafe extern "C" fn(iteration: *const stageqp_iteration, user_data: *mut c_void) -> i32>;

fn iteration_adapter(callback: stageqp_iteration_callback, user_data: *mut c_void) -> Option<IterationCallback> {
    let (callback, user_data) = (callback?, user_data.expose_provenance());
    // SAFETY: the caller vouched for the callback and its data.
    Some(Box::new(move |iteration| unsafe { callback(&stageqp_iteration::new(iteration), std::ptr::with_exposed_provenance_mut(user_data)) } == 0))
}

/// Sets the np parameters of one stage, or the same ones at STAGEQP_ALL_STAGES.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn stageqp_nlp_set_parameters(
    nlp: *mut stageqp_nlp,
    stage: i32,
    values: *const f64,
) -> stageqp_error {
    // SAFETY: the interface's contract.
    unsafe {
        change(nlp, |solver| {
            solver.set_parameters(at(stage)?, array(format_args!("values"), values, solver.size().parameters)?)
        })
    }
}

/// Sets every stage's own parameters: (horizon + 1) times np values.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn stageqp_nlp_set_all_parameters(nlp: *mut stageqp_nlp, values: *const f64) -> stageqp_error {
    // SAFETY: the interface's contract.
    unsafe {
        change(nlp, |solver| {
            solver.set_all_parameters(array(
                format_args!("values"),
                values,
                (solver.size().horizon + 1) * solver.size().parameters,
            )?)
        })
    }
}

/// Sets the bounds of one stage's variables, of STAGEQP_ALL_STAGES alike, or of the STAGEQP_GLOBALS. NULL means
/// unchanged.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn stageqp_nlp_set_bounds(
    nlp: *mut stageqp_nlp,
    stage: i32,
    lower: *const f64,
    upper: *const f64,
) -> stageqp_error {
    // SAFETY: the interface's contract.
    unsafe {
        change(nlp, |solver| {
            let (which, len) = variables(solver, stage)?;
            solver.set_bounds(which, optional(lower, len), optional(upper, len))
        })
    }
}

/// Fixes the first nx variables of stage 0 at these values, by setting both their bounds.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn stageqp_nlp_set_initial_state(
    nlp: *mut stageqp_nlp,
    nx: i32,
    state: *const f64,
) -> stageqp_error {
    // SAFETY: the interface's contract.
    unsafe { change(nlp, |solver| solver.set_initial_state(array(format_args!("state"), state, count("nx", nx)?)?)) }
}

/// Sets the limits of an inequality term's outputs, at one stage or at STAGEQP_ALL_STAGES. NULL means unchanged.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn stageqp_nlp_set_limits(
    nlp: *mut stageqp_nlp,
    term: i32,
    stage: i32,
    lower: *const f64,
    upper: *const f64,
) -> stageqp_error {
    // SAFETY: the interface's contract.
    unsafe {
        change(nlp, |solver| {
            let term = count("term", term)?;
            let len = solver.outputs(term)?;
            solver.set_limits(term, at(stage)?, optional(lower, len), optional(upper, len))
        })
    }
}

/// Makes an inequality term's outputs soft: a violation v costs l1 v + l2 v^2 / 2. Where both are zero the output is
/// hard. NULL means unchanged.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn stageqp_nlp_set_penalties(
    nlp: *mut stageqp_nlp,
    term: i32,
    stage: i32,
    l1: *const f64,
    l2: *const f64,
) -> stageqp_error {
    // SAFETY: the interface's contract.
    unsafe {
        change(nlp, |solver| {
            let term = count("term", term)?;
            let len = solver.outputs(term)?;
            solver.set_penalties(term, at(stage)?, optional(l1, len), optional(l2, len))
        })
    }
}

/// Sets the guess that a cold solve starts from; stage is as in stageqp_nlp_set_bounds. It also replaces those
/// variables in a warm start.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn stageqp_nlp_set_guess(nlp: *mut stageqp_nlp, stage: i32, values: *const f64) -> stageqp_error {
    // SAFETY: the interface's contract.
    unsafe {
        change(nlp, |solver| {
            let (which, len) = variables(solver, stage)?;
            solver.set_guess(which, array(format_args!("values"), values, len)?)
        })
    }
}

/// Starts the next solve from these vectors, which are laid out as the result's. One that is NULL is what the solve
/// would have started from.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn stageqp_nlp_warm_start(
    nlp: *mut stageqp_nlp,
    x: *const f64,
    y: *const f64,
    z: *const f64,
    z_box: *const f64,
) -> stageqp_error {
    // SAFETY: the interface's contract.
    unsafe { change(nlp, |solver| solver.warm_start(primal_dual(solver.dimensions(), [x, y, z, z_box]))) }
}

/// Makes the next solve a cold one from the guess.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn stageqp_nlp_reset(nlp: *mut stageqp_nlp) -> stageqp_error {
    // SAFETY: the interface's contract.
    unsafe {
        change(nlp, |solver| {
            solver.reset();
            Ok(())
        })
    }
}

/// Moves the last iterate one stage towards the start, and begins the next solve from it. The last stage keeps its
/// values. Parameters and bounds stay where they are.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn stageqp_nlp_shift(nlp: *mut stageqp_nlp) -> stageqp_error {
    // SAFETY: the interface's contract.
    unsafe {
        change(nlp, |solver| {
            solver.shift();
            Ok(())
        })
    }
}

/// Replaces all options; NULL means the defaults. A change of "nlp_method", "hessian", "threads", "kkt" or "simd"
/// repeats the setup.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn stageqp_nlp_update_settings(
    nlp: *mut stageqp_nlp,
    settings: *const stageqp_settings,
) -> stageqp_error {
    // SAFETY: the interface's contract.
    unsafe { change(nlp, |solver| solver.update_settings(&or_default(settings))) }
}

/// Changes one real option.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn stageqp_nlp_set_double(
    nlp: *mut stageqp_nlp,
    name: *const c_char,
    value: f64,
) -> stageqp_error {
    // SAFETY: the interface's contract.
    unsafe { set(nlp, name, |settings, name| settings.set_double(name, value).map(drop)) }
}

/// Changes one whole-number option.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn stageqp_nlp_set_int(nlp: *mut stageqp_nlp, name: *const c_char, value: i32) -> stageqp_error {
    // SAFETY: the interface's contract.
    unsafe { set(nlp, name, |settings, name| settings.set_int(name, value).map(drop)) }
}

/// Changes one option that takes a name.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn stageqp_nlp_set_string(
    nlp: *mut stageqp_nlp,
    name: *const c_char,
    value: *const c_char,
) -> stageqp_error {
    // SAFETY: the interface's contract.
    unsafe { set(nlp, name, |settings, name| settings.set_string(name, &text("value", value)?).map(drop)) }
}

/// As stageqp_set_log_callback.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn stageqp_nlp_set_log_callback(
    nlp: *mut stageqp_nlp,
    callback: stageqp_log_callback,
    user_data: *mut c_void,
) -> stageqp_error {
    // SAFETY: the interface's contract.
    unsafe {
        change(nlp, |solver| {
            solver.set_log_callback(log_adapter(callback, user_data));
            Ok(())
        })
    }
}

/// Has a callback told of each iteration; NULL removes it.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn stageqp_nlp_set_iteration_callback(
    nlp: *mut stageqp_nlp,
    callback: stageqp_iteration_callback,
    user_data: *mut c_void,
) -> stageqp_error {
    // SAFETY: the interface's contract.
    unsafe {
        change(nlp, |solver| {
            solver.set_iteration_callback(iteration_adapter(callback, user_data));
            Ok(())
        })
    }
}

/// Compares the callbacks' derivatives and patterns with finite differences, where the next solve would start. The
/// first entry that differs by more than the tolerance, relative to one plus its size, gives
/// STAGEQP_ERROR_WRONG_DERIVATIVE, and stageqp_last_error names its term, stage, row and column.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn stageqp_nlp_check_derivatives(nlp: *mut stageqp_nlp, tolerance: f64) -> stageqp_error {
    // SAFETY: the interface's contract.
    unsafe { change(nlp, |solver| solver.check_derivatives(tolerance)) }
}

/// Solves the problem. After a limit the next solve goes on from the last iterate, and after a failure it starts from
/// the guess again.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn stageqp_nlp_solve(nlp: *mut stageqp_nlp) -> stageqp_status {
    // SAFETY: the interface's contract.
    unsafe {
        run(nlp, |solver| {
            solver.solve();
            Ok(())
        })
    }
}

/// The first half of a real-time iteration: all the work that does not need the next measurement. If a function fails
/// or the time runs out, the call is refused with STAGEQP_ERROR_INVALID_STATE and the result has the status.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn stageqp_nlp_prepare(nlp: *mut stageqp_nlp) -> stageqp_error {
    // SAFETY: the interface's contract.
    unsafe {
        guard(|| {
            let handle = borrow_mut("nlp", nlp)?;
            let outcome = handle.solver.prepare();
            handle.publish();
            outcome
        })
    }
}

/// The second half: one full step that takes in the bounds, the limits and the values of the initial terms as they are
/// now. It gives STAGEQP_STEP_TAKEN, with the objective and residuals of the point before the step. Without a
/// successful prepare since the last solve, shift or guess, it is refused and gives STAGEQP_UNSOLVED.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn stageqp_nlp_feedback(nlp: *mut stageqp_nlp) -> stageqp_status {
    // SAFETY: the interface's contract.
    unsafe { run(nlp, |solver| solver.feedback().map(drop)) }
}

/// The result, or NULL for a NULL handle. The struct and its vectors stay at their addresses until stageqp_nlp_free.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn stageqp_nlp_get_result(nlp: *const stageqp_nlp) -> *const stageqp_nlp_result {
    // SAFETY: the interface's contract.
    attempt(|| unsafe { borrow("nlp", nlp) }).map_or(std::ptr::null(), |handle| &handle.result)
}

/// Copies the last result's multipliers of a constraint term, at one stage or at STAGEQP_ALL_STAGES in a row.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn stageqp_nlp_get_multipliers(
    nlp: *const stageqp_nlp,
    term: i32,
    stage: i32,
    values: *mut f64,
) -> stageqp_error {
    // SAFETY: the interface's contract; the array has room for them.
    guard(|| unsafe {
        let found = borrow("nlp", nlp)?.solver.multipliers(count("term", term)?, at(stage)?)?;
        array_mut("values", values, found.len())?.copy_from_slice(found);
        Ok(())
    })
}

/// Frees a handle. NULL is allowed.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn stageqp_nlp_free(nlp: *mut stageqp_nlp) {
    // SAFETY: the interface's contract.
    unsafe { destroy(nlp) }
}
