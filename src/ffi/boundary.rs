//! The rules of the boundary, written once: pointers are checked, and errors and panics become codes.

use super::codes::{STAGEQP_OK, stageqp_error};
use super::{environment, foreign};
use crate::error::{Error, ErrorKind, Result, refuse};
use crate::host::memory;
use std::cell::Cell;
use std::ffi::{CStr, c_char};
use std::panic::{AssertUnwindSafe, catch_unwind};

/// cbindgen:ignore
const MESSAGE_BYTES: usize = 512;

thread_local! {
    // A plain array needs no destructor, so the library can be unloaded while threads live.
    static LAST_ERROR: Cell<[u8; MESSAGE_BYTES]> = const { Cell::new([0; MESSAGE_BYTES]) };
}

#[cold]
pub fn record(error: &Error) -> stageqp_error {
    let (message, mut bytes) = (error.message(), [0; MESSAGE_BYTES]);
    let len = (0..MESSAGE_BYTES).rev().find(|&len| message.is_char_boundary(len)).unwrap_or(0);
    bytes[..len].copy_from_slice(&message.as_bytes()[..len]);
    LAST_ERROR.set(bytes);
    error.kind() as stageqp_error
}

/// Runs a call's body in the default floating-point environment. A refusal or a panic is recorded for `stageqp_last_error`.
#[inline]
pub fn attempt<T>(body: impl FnOnce() -> Result<T>) -> std::result::Result<T, stageqp_error> {
    let outcome = environment::in_default(|| catch_unwind(AssertUnwindSafe(body))).unwrap_or_else(|panic| {
        let cause = panic.downcast_ref::<String>().map(String::as_str).or(panic.downcast_ref::<&str>().copied());
        Err(Error::new(ErrorKind::Internal, format!("internal error in StageQP: {}", cause.unwrap_or("unknown"))))
    });
    outcome.map_err(|error| record(&error))
}

#[inline]
pub fn guard(body: impl FnOnce() -> Result<()>) -> stageqp_error {
    attempt(body).err().unwrap_or(STAGEQP_OK)
}

pub fn present<T>(name: &str, value: Option<T>) -> Result<T> {
    value.ok_or_else(|| Error::formatted(ErrorKind::Missing, format_args!("{name} is NULL")))
}

pub unsafe fn borrow<'a, T>(name: &str, pointer: *const T) -> Result<&'a T> {
    // SAFETY: by the interface's contract, a pointer that is not NULL is valid.
    present(name, unsafe { pointer.as_ref() })
}

pub unsafe fn borrow_mut<'a, T>(name: &str, pointer: *mut T) -> Result<&'a mut T> {
    // SAFETY: as in `borrow`; the contract also makes this the only use of it.
    present(name, unsafe { pointer.as_mut() })
}

pub unsafe fn optional<'a, T>(pointer: *const T, len: usize) -> Option<&'a [T]> {
    // SAFETY: by the contract, an array that is not NULL has the length that the header gives it.
    (!pointer.is_null()).then(|| unsafe { std::slice::from_raw_parts(pointer, len) })
}

/// An array that may be NULL only when it is empty.
pub unsafe fn array<'a, T>(name: std::fmt::Arguments, pointer: *const T, len: usize) -> Result<&'a [T]> {
    // SAFETY: the caller passes on the contract.
    match unsafe { optional(pointer, len) } {
        None if len > 0 => refuse!(Missing, "{name} is NULL"),
        values => Ok(values.unwrap_or_default()),
    }
}

pub unsafe fn optional_mut<'a, T>(pointer: *mut T, len: usize) -> Option<&'a mut [T]> {
    // SAFETY: as in `optional`; by the contract an output overlaps no other argument.
    (!pointer.is_null()).then(|| unsafe { std::slice::from_raw_parts_mut(pointer, len) })
}

pub unsafe fn array_mut<'a, T>(name: &str, pointer: *mut T, len: usize) -> Result<&'a mut [T]> {
    // SAFETY: the caller passes on the contract.
    present(name, unsafe { optional_mut(pointer, len) })
}

pub unsafe fn c_string<'a>(name: &str, pointer: *const c_char) -> Result<&'a CStr> {
    // SAFETY: by the contract, a string that is not NULL ends in a zero byte.
    present(name, (!pointer.is_null()).then(|| unsafe { CStr::from_ptr(pointer) }))
}

#[inline(always)]
pub unsafe fn text<'a>(name: &str, pointer: *const c_char) -> Result<std::borrow::Cow<'a, str>> {
    // SAFETY: the caller passes on the contract.
    let text = unsafe { c_string(name, pointer) }?;
    if text.to_bytes().is_ascii() {
        // SAFETY: ASCII is UTF-8.
        return Ok(unsafe { std::str::from_utf8_unchecked(text.to_bytes()) }.into());
    }
    Ok(text.to_string_lossy())
}

pub fn count(name: impl std::fmt::Display, value: i32) -> Result<usize> {
    if value < 0 {
        refuse!(Dimension, "{name} = {value} is negative");
    }
    Ok(value as usize)
}

/// Makes a handle and gives it to the caller. `*out` is written only on success.
pub unsafe fn create<T>(out: *mut *mut T, make: impl FnOnce() -> Result<T>) -> stageqp_error {
    // SAFETY: the caller passes on the contract.
    unsafe {
        create_boxed(out, || memory::ensure(size_of::<T>() as f64, "the handle").and_then(|()| make().map(Box::new)))
    }
}

/// The same where `make` checks for all its memory itself.
pub unsafe fn create_boxed<T>(out: *mut *mut T, make: impl FnOnce() -> Result<Box<T>>) -> stageqp_error {
    guard(|| {
        present("out", (!out.is_null()).then_some(()))?;
        let handle = Box::into_raw(make()?);
        // SAFETY: `out` is not NULL, so by the contract it may be written.
        unsafe { out.write(handle) };
        Ok(())
    })
}

pub unsafe fn destroy<T>(handle: *mut T) {
    if !handle.is_null() {
        // SAFETY: the caller passes on the contract.
        foreign::calling_back(|| unsafe { destroy_silently(handle) });
    }
}

/// The same for a handle that has nothing to give back to the host.
#[inline]
pub unsafe fn destroy_silently<T>(handle: *mut T) {
    if !handle.is_null() {
        // SAFETY: by the contract the handle came from `Box::into_raw`, and is not used again.
        let owned = unsafe { Box::from_raw(handle) };
        let _ = attempt(|| {
            drop(owned);
            Ok(())
        });
    }
}

/// The message of this thread's last refused call, naming the argument, index and value; empty if there was none.
/// It is valid until this thread's next refusal. Successful calls leave it as it is.
#[unsafe(no_mangle)]
pub extern "C" fn stageqp_last_error() -> *const c_char {
    LAST_ERROR.with(|bytes| bytes.as_ptr().cast())
}
