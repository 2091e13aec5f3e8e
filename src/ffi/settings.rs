//! The settings handle.

use super::boundary::{borrow_mut, create, destroy, guard, text};
use super::codes::stageqp_error;
use crate::Settings;
use crate::error::Result;
use std::ffi::c_char;

/// A set of options, listed in docs/options.md. Solvers copy it, so it may be freed after the setup.
pub struct stageqp_settings(Settings);

/// NULL means the defaults.
pub unsafe fn or_default(settings: *const stageqp_settings) -> Settings {
    // SAFETY: the caller passes on the contract.
    unsafe { settings.as_ref() }.map(|settings| settings.0.clone()).unwrap_or_default()
}

/// A copy of a solver's settings with one option changed.
pub unsafe fn edited(
    settings: &Settings,
    name: *const c_char,
    edit: impl FnOnce(&mut Settings, &str) -> Result<()>,
) -> Result<Settings> {
    let mut settings = settings.clone();
    // SAFETY: the caller passes on the contract.
    edit(&mut settings, &unsafe { text("name", name) }?)?;
    Ok(settings)
}

/// New settings that hold the defaults, or NULL if there is no memory.
#[unsafe(no_mangle)]
pub extern "C" fn stageqp_settings_new() -> *mut stageqp_settings {
    let mut handle = std::ptr::null_mut();
    // SAFETY: `handle` may be written.
    unsafe { create(&mut handle, || Ok(stageqp_settings(Settings::default()))) };
    handle
}

unsafe fn set(
    settings: *mut stageqp_settings,
    name: *const c_char,
    change: impl FnOnce(&mut Settings, &str) -> Result<()>,
) -> stageqp_error {
    // SAFETY: the caller passes on the contract.
    guard(|| unsafe { change(&mut borrow_mut("settings", settings)?.0, &text("name", name)?) })
}

/// Sets an option that takes a real number, such as "eps_abs".
#[unsafe(no_mangle)]
pub unsafe extern "C" fn stageqp_settings_set_double(
    settings: *mut stageqp_settings,
    name: *const c_char,
    value: f64,
) -> stageqp_error {
    // SAFETY: the interface's contract.
    unsafe { set(settings, name, |settings, name| settings.set_double(name, value).map(drop)) }
}

/// Sets an option that takes a whole number, such as "max_iter".
#[unsafe(no_mangle)]
pub unsafe extern "C" fn stageqp_settings_set_int(
    settings: *mut stageqp_settings,
    name: *const c_char,
    value: i32,
) -> stageqp_error {
    // SAFETY: the interface's contract.
    unsafe { set(settings, name, |settings, name| settings.set_int(name, value).map(drop)) }
}

/// Sets an option that takes a name, such as "kkt".
#[unsafe(no_mangle)]
pub unsafe extern "C" fn stageqp_settings_set_string(
    settings: *mut stageqp_settings,
    name: *const c_char,
    value: *const c_char,
) -> stageqp_error {
    // SAFETY: the interface's contract.
    unsafe { set(settings, name, |settings, name| settings.set_string(name, &text("value", value)?).map(drop)) }
}

/// Frees settings. NULL is allowed.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn stageqp_settings_free(settings: *mut stageqp_settings) {
    // SAFETY: the interface's contract.
    unsafe { destroy(settings) }
}
