//! The nonlinear solver's handle.

use super::boundary::{array_mut, attempt, borrow, borrow_mut, count, create, destroy, guard};
use super::codes::{
    STAGEQP_ERROR_INTERNAL, STAGEQP_NUMERICAL_FAILURE, STAGEQP_UNSOLVED, stageqp_error, stageqp_status,
};
use super::data::primal_dual;
use super::foreign;
use super::model::stageqp_model;
use super::nlp_result::stageqp_nlp_result;
use super::settings::{or_default, stageqp_settings};
use super::stages::at;
use crate::NlpSolver;
use crate::error::Result;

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

pub unsafe fn change(handle: *mut stageqp_nlp, body: impl FnOnce(&mut NlpSolver) -> Result<()>) -> stageqp_error {
    // SAFETY: the caller passes on the contract.
    foreign::calling_back(|| guard(|| body(&mut unsafe { borrow_mut("nlp", handle) }?.solver)))
}

unsafe fn run(handle: *mut stageqp_nlp, body: impl FnOnce(&mut NlpSolver) -> Result<()>) -> stageqp_status {
    // SAFETY: the caller passes on the contract.
    let Ok(handle) = attempt(|| unsafe { borrow_mut("nlp", handle) }) else { return STAGEQP_UNSOLVED };
    foreign::calling_back(|| {
        match attempt(|| body(&mut handle.solver)) {
            Ok(()) => handle.publish(),
            Err(STAGEQP_ERROR_INTERNAL) => handle.result.status = STAGEQP_NUMERICAL_FAILURE,
            Err(_) => return STAGEQP_UNSOLVED,
        }
        handle.result.status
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
            let solver = NlpSolver::new(&borrow("model", model)?.model, &or_default(settings))?;
            let mut message = Vec::with_capacity(solver.solution().message.capacity() + 1);
            message.push(0);
            Ok(stageqp_nlp { result: stageqp_nlp_result::new(solver.solution(), &message), solver, message })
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
    foreign::calling_back(|| unsafe {
        guard(|| {
            let handle = borrow_mut("nlp", nlp)?;
            let outcome = handle.solver.prepare();
            handle.publish();
            outcome
        })
    })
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
