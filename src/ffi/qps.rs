//! QPS files by path.

use super::boundary::{attempt, borrow, c_string, create, guard};
use super::codes::stageqp_error;
use super::settings::{or_default, stageqp_settings};
use super::solver::stageqp_solver;
use crate::Solver;
use crate::error::{Error, ErrorKind, Result};
use crate::host::memory;
use std::ffi::c_char;
use std::fs::File;
use std::io::{BufWriter, Read};
use std::path::PathBuf;

unsafe fn to_path(path: *const c_char) -> Result<PathBuf> {
    // SAFETY: the caller passes on the contract.
    let path = unsafe { c_string("path", path) }?;
    #[cfg(unix)]
    return Ok(<std::ffi::OsStr as std::os::unix::ffi::OsStrExt>::from_bytes(path.to_bytes()).into());
    #[cfg(not(unix))]
    return Ok(path.to_string_lossy().into_owned().into());
}

/// Sets up the problem in a QPS or MPS file (see docs/qps.md). Otherwise as stageqp_setup_sparse.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn stageqp_setup_qps(
    out: *mut *mut stageqp_solver,
    path: *const c_char,
    settings: *const stageqp_settings,
) -> stageqp_error {
    // SAFETY: the interface's contract.
    unsafe {
        create(out, || {
            let path = to_path(path)?;
            let failed = |cause| Error::new(ErrorKind::Io, format!("cannot read path {path:?}: {cause}"));
            let (mut file, mut text) = (File::open(&path).map_err(failed)?, Vec::new());
            // A pipe or a device has no length, so memory is checked as the text grows.
            while file.by_ref().take(1 << 24).read_to_end(&mut text).map_err(failed)? == 1 << 24 {
                memory::ensure(24.0 * text.len() as f64, "reading the file")?;
            }
            Solver::from_qps(&text, &or_default(settings)).map(stageqp_solver::new)
        })
    }
}

/// The lines of the solver's QPS file that other solvers may read differently, each with its number and how it was
/// read, one to a line. It is empty if there are none, NULL for a NULL solver, and valid until stageqp_free.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn stageqp_get_warnings(solver: *const stageqp_solver) -> *const c_char {
    // SAFETY: the interface's contract.
    attempt(|| unsafe { borrow("solver", solver) }).map_or(std::ptr::null(), |handle| handle.warnings.as_ptr())
}

/// Writes the problem as it now stands to a QPS file, from which stageqp_setup_qps gets the same numbers back.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn stageqp_write_qps(solver: *const stageqp_solver, path: *const c_char) -> stageqp_error {
    guard(|| {
        // SAFETY: the interface's contract.
        let (handle, path) = unsafe { (borrow("solver", solver)?, to_path(path)?) };
        let file = File::create(&path)
            .map_err(|cause| Error::new(ErrorKind::Io, format!("cannot write path {path:?}: {cause}")))?;
        handle.solver.write_qps(&mut BufWriter::new(file))
    })
}
