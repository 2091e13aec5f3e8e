//! The options and callbacks of a live nonlinear solver.

use super::boundary::text;
use super::codes::stageqp_error;
use super::foreign;
use super::nlp::{change, stageqp_nlp};
use super::nlp_result::stageqp_iteration;
use super::options::{log_adapter, stageqp_log_callback, stageqp_stop_callback, stop_adapter};
use super::settings::{edited, or_default, stageqp_settings};
use crate::error::Result;
use crate::{IterationCallback, Settings};
use std::ffi::{c_char, c_void};

unsafe fn set(
    handle: *mut stageqp_nlp,
    name: *const c_char,
    edit: impl FnOnce(&mut Settings, &str) -> Result<()>,
) -> stageqp_error {
    // SAFETY: the caller passes on the contract.
    unsafe { change(handle, |solver| solver.update_settings(&edited(solver.settings(), name, edit)?)) }
}

/// Replaces all options; NULL means the defaults. A change of "nlp_method", "hessian", "threads", "kkt", "simd" or
/// "device" repeats the setup, as does the first "relaxation".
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

/// As stageqp_set_stop_callback.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn stageqp_nlp_set_stop_callback(
    nlp: *mut stageqp_nlp,
    callback: stageqp_stop_callback,
    user_data: *mut c_void,
) -> stageqp_error {
    // SAFETY: the interface's contract.
    unsafe {
        change(nlp, |solver| {
            solver.set_stop_callback(stop_adapter(callback, user_data));
            Ok(())
        })
    }
}

/// Is told of each iteration, on the thread that solves. It returns 0 to go on, and anything else to stop the solve.
/// A C++ exception that it throws is dropped, and stops the solve too.
pub type stageqp_iteration_callback =
    Option<unsafe extern "C-unwind" fn(iteration: *const stageqp_iteration, user_data: *mut c_void) -> i32>;

fn iteration_adapter(callback: stageqp_iteration_callback, user_data: *mut c_void) -> Option<IterationCallback> {
    let (callback, user_data) = (callback?, user_data.expose_provenance());
    Some(Box::new(move |iteration| {
        let (iteration, user_data) =
            (stageqp_iteration::new(iteration), std::ptr::with_exposed_provenance_mut(user_data));
        // SAFETY: the caller vouched for the callback and its data.
        foreign::call(|| unsafe { callback(&iteration, user_data) }) == Some(0)
    }))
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
