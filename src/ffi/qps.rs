//! QPS files by path.

use super::boundary::{attempt, borrow, c_string, create, guard};
use super::codes::stageqp_error;
use super::settings::{or_default, stageqp_settings};
use super::solver::stageqp_solver;
use crate::Solver;
use crate::error::{Error, ErrorKind, Result};
use crate::host::{self, memory};
use crate::problem::qps;
use std::ffi::c_char;
use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

/// The first share of a file that is read, in bytes.
/// cbindgen:ignore
const FIRST_SHARE: usize = 1 << 14;

pub unsafe fn to_path(path: *const c_char) -> Result<PathBuf> {
    // SAFETY: the caller passes on the contract.
    let path = unsafe { c_string("path", path) }?;
    memory::ensure(path.count_bytes() as f64, "opening a file")?;
    #[cfg(unix)]
    return Ok(<std::ffi::OsStr as std::os::unix::ffi::OsStrExt>::from_bytes(path.to_bytes()).into());
    #[cfg(not(unix))]
    return Ok(path.to_string_lossy().into_owned().into());
}

/// A pipe or a device has no length, so memory is checked as the text grows.
fn read(path: &Path) -> Result<Vec<u8>> {
    let failed = |cause| Error::new(ErrorKind::Io, format!("cannot read path {path:?}: {cause}"));
    let mut file = File::open(path).map_err(failed)?;
    let mut text = Vec::new();
    loop {
        let share = text.len().max(FIRST_SHARE);
        memory::ensure(qps::MEMORY_PER_BYTE * share as f64, "reading the file")?;
        text.reserve_exact(share);
        if file.by_ref().take(share as u64).read_to_end(&mut text).map_err(failed)? < share {
            return Ok(text);
        }
    }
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
            let (path, settings) = (to_path(path)?, or_default(settings));
            host::uncancellable(|| Solver::from_qps(&read(&path)?, &settings)).map(stageqp_solver::new)
        })
    }
}

/// The lines of the solver's QPS file that other solvers may read differently, each with its number and how it was
/// read, one to a line. It is empty if there are none, NULL for a NULL solver, and valid until stageqp_free.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn stageqp_get_warnings(solver: *const stageqp_solver) -> *const c_char {
    // SAFETY: the interface's contract.
    attempt(|| unsafe { borrow("solver", solver) })
        .map_or(std::ptr::null(), |handle| handle.warnings.as_deref().unwrap_or(c"").as_ptr())
}

/// Writes the problem as it now stands to a QPS file, from which stageqp_setup_qps gets the same numbers back.
/// After a failure an earlier file is as it was.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn stageqp_write_qps(solver: *const stageqp_solver, path: *const c_char) -> stageqp_error {
    guard(|| {
        // SAFETY: the interface's contract.
        let (handle, path) = unsafe { (borrow("solver", solver)?, to_path(path)?) };
        host::uncancellable(|| host::file::write(&path, &|out| qps::write(handle.solver.problem(), out)))
            .map_err(|cause| Error::new(ErrorKind::Io, format!("cannot write path {path:?}: {cause}")))
    })
}
