//! The options and callbacks of a live QP solver.

use super::boundary::text;
use super::codes::stageqp_error;
use super::foreign;
use super::settings::{edited, or_default, stageqp_settings};
use super::solver::{change, stageqp_solver};
use crate::error::Result;
use crate::solve::LONGEST_LINE;
use crate::{LogCallback, Settings, StopCallback};
use std::ffi::{c_char, c_void};

/// Replaces all of a solver's options; NULL means the defaults. A change of "threads", "kkt" or "simd" repeats the
/// setup.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn stageqp_update_settings(
    solver: *mut stageqp_solver,
    settings: *const stageqp_settings,
) -> stageqp_error {
    // SAFETY: the interface's contract.
    unsafe { change(solver, |solver| solver.update_settings(&or_default(settings))) }
}

unsafe fn set(
    handle: *mut stageqp_solver,
    name: *const c_char,
    edit: impl FnOnce(&mut Settings, &str) -> Result<()>,
) -> stageqp_error {
    // SAFETY: the caller passes on the contract.
    unsafe { change(handle, |solver| solver.update_settings(&edited(solver.settings(), name, edit)?)) }
}

/// Changes one real option of a solver.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn stageqp_set_double(
    solver: *mut stageqp_solver,
    name: *const c_char,
    value: f64,
) -> stageqp_error {
    // SAFETY: the interface's contract.
    unsafe { set(solver, name, |settings, name| settings.set_double(name, value).map(drop)) }
}

/// Changes one whole-number option of a solver.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn stageqp_set_int(
    solver: *mut stageqp_solver,
    name: *const c_char,
    value: i32,
) -> stageqp_error {
    // SAFETY: the interface's contract.
    unsafe { set(solver, name, |settings, name| settings.set_int(name, value).map(drop)) }
}

/// Changes one option of a solver that takes a name.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn stageqp_set_string(
    solver: *mut stageqp_solver,
    name: *const c_char,
    value: *const c_char,
) -> stageqp_error {
    // SAFETY: the interface's contract.
    unsafe { set(solver, name, |settings, name| settings.set_string(name, &text("value", value)?).map(drop)) }
}

/// Receives one line of the log, without its line end, on the thread that solves. It must not call the solver.
/// A C++ exception that it throws is dropped, and the solve goes on.
pub type stageqp_log_callback = Option<unsafe extern "C-unwind" fn(line: *const c_char, user_data: *mut c_void)>;

/// Wraps a C log callback.
pub fn log_adapter(callback: stageqp_log_callback, user_data: *mut c_void) -> Option<LogCallback> {
    let (callback, user_data, mut bytes) = (callback?, user_data.expose_provenance(), Vec::with_capacity(LONGEST_LINE));
    Some(Box::new(move |line| {
        bytes.clear();
        bytes.extend(line.bytes().chain([0]));
        // SAFETY: the line ends in a zero byte, and the caller vouched for the callback and its data.
        foreign::call(|| unsafe { callback(bytes.as_ptr().cast(), std::ptr::with_exposed_provenance_mut(user_data)) });
    }))
}

/// Sends the log that the option "verbose" turns on to a callback; with NULL, to standard output again.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn stageqp_set_log_callback(
    solver: *mut stageqp_solver,
    callback: stageqp_log_callback,
    user_data: *mut c_void,
) -> stageqp_error {
    // SAFETY: the interface's contract.
    unsafe {
        change(solver, |solver| {
            solver.set_log_callback(log_adapter(callback, user_data));
            Ok(())
        })
    }
}

/// Is asked about every 10 ms of a solve, on the thread that solves; a shorter solve never calls it. It returns 0 to
/// go on, and anything else to end the solve as STAGEQP_STOPPED. So does a C++ exception, which is dropped.
pub type stageqp_stop_callback = Option<unsafe extern "C-unwind" fn(user_data: *mut c_void) -> i32>;

pub fn stop_adapter(callback: stageqp_stop_callback, user_data: *mut c_void) -> Option<StopCallback> {
    let (callback, user_data) = (callback?, user_data.expose_provenance());
    Some(Box::new(move || {
        // SAFETY: the caller vouched for the callback and its data.
        foreign::call(|| unsafe { callback(std::ptr::with_exposed_provenance_mut(user_data)) }) != Some(0)
    }))
}

/// Lets a callback stop long solves; NULL removes it.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn stageqp_set_stop_callback(
    solver: *mut stageqp_solver,
    callback: stageqp_stop_callback,
    user_data: *mut c_void,
) -> stageqp_error {
    // SAFETY: the interface's contract.
    unsafe {
        change(solver, |solver| {
            solver.set_stop_callback(stop_adapter(callback, user_data));
            Ok(())
        })
    }
}
