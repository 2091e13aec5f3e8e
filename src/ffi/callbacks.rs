//! Terms that the caller's own C functions evaluate.

use super::boundary::{array, borrow, count, present};
use super::codes::stageqp_error;
use super::data::stageqp_csc;
use super::foreign;
use super::model::{add, kind_and_part, stageqp_kind, stageqp_model, stageqp_part};
use crate::error::{Result, refuse};
use crate::host::memory;
use crate::{Callback, Csc, Evaluation, Signature};
use std::ffi::c_void;
use std::sync::Arc;

/// A function of one stage. v holds the stage's variables, then for an interstage term the next stage's, then the
/// globals; p holds the stage's parameters.
///
/// Each function returns 0, or anything else if it cannot evaluate there; the solver then shortens its step, as it
/// does for a value that is not finite or a C++ exception. All calls come from the thread that solves, and must not
/// call the solver.
#[repr(C)]
pub struct stageqp_callbacks {
    /// The length of the value.
    pub outputs: i32,
    pub value: Option<
        unsafe extern "C-unwind" fn(
            stage: i32,
            v: *const f64,
            p: *const f64,
            out: *mut f64,
            user_data: *mut c_void,
        ) -> i32,
    >,
    /// Writes the entries of the Jacobian's pattern. NULL means finite differences.
    pub jacobian: Option<
        unsafe extern "C-unwind" fn(
            stage: i32,
            v: *const f64,
            p: *const f64,
            out: *mut f64,
            user_data: *mut c_void,
        ) -> i32,
    >,
    /// The same for the Hessian of the sum of the outputs, each times its weight. Only the upper triangle is read.
    pub hessian: Option<
        unsafe extern "C-unwind" fn(
            stage: i32,
            v: *const f64,
            p: *const f64,
            weights: *const f64,
            out: *mut f64,
            user_data: *mut c_void,
        ) -> i32,
    >,
    /// Their values are not read. NULL means every entry, column by column.
    pub jacobian_pattern: *const stageqp_csc,
    pub hessian_pattern: *const stageqp_csc,
    /// It must outlive the solvers that are set up from the model.
    pub user_data: *mut c_void,
}

/// A copy whose patterns are never read again.
struct Foreign(stageqp_callbacks);

// SAFETY: the header tells the caller which thread calls the functions; their data is the caller's concern.
unsafe impl Send for Foreign {}
// SAFETY: as for `Send`.
unsafe impl Sync for Foreign {}

impl Callback for Foreign {
    fn value(&self, at: Evaluation, out: &mut [f64]) -> bool {
        let (Some(value), (stage, v, p)) = (self.0.value, arguments(at)) else { return false };
        // SAFETY: the arrays have the lengths that the header promises, and the caller vouched for the function.
        foreign::call(|| unsafe { value(stage, v, p, out.as_mut_ptr(), self.0.user_data) }) == Some(0)
    }

    fn jacobian(&self, at: Evaluation, out: &mut [f64]) -> bool {
        let (Some(jacobian), (stage, v, p)) = (self.0.jacobian, arguments(at)) else { return false };
        // SAFETY: as in `value`.
        foreign::call(|| unsafe { jacobian(stage, v, p, out.as_mut_ptr(), self.0.user_data) }) == Some(0)
    }

    fn hessian(&self, at: Evaluation, weights: &[f64], out: &mut [f64]) -> bool {
        let (Some(hessian), (stage, v, p)) = (self.0.hessian, arguments(at)) else { return false };
        // SAFETY: as in `value`.
        foreign::call(|| unsafe { hessian(stage, v, p, weights.as_ptr(), out.as_mut_ptr(), self.0.user_data) })
            == Some(0)
    }
}

fn arguments(at: Evaluation) -> (i32, *const f64, *const f64) {
    (at.stage as i32, at.variables.as_ptr(), at.parameters.as_ptr())
}

unsafe fn pattern(
    name: &str,
    csc: *const stageqp_csc,
    rows: usize,
    cols: usize,
) -> Result<Option<Vec<(usize, usize)>>> {
    // SAFETY: the contract covers the struct and its arrays. Each length is checked before it is used.
    unsafe {
        let Some(csc) = csc.as_ref() else { return Ok(None) };
        if (csc.rows, csc.cols) != (rows as i32, cols as i32) {
            refuse!(Dimension, "{name} is {} x {}, but the term needs {rows} x {cols}", csc.rows, csc.cols);
        }
        let col_ptr = array(format_args!("{name}.col_ptr"), csc.col_ptr, cols + 1)?;
        let row_idx = array(format_args!("{name}.row_idx"), csc.row_idx, Csc::count_entries(name, col_ptr)?)?;
        let column = |col: usize| {
            row_idx[col_ptr[col] as usize..col_ptr[col + 1] as usize].iter().map(move |&row| (row as u32 as usize, col))
        };
        memory::ensure((size_of::<(usize, usize)>() * row_idx.len()) as f64, name)?;
        let mut entries = Vec::with_capacity(row_idx.len());
        entries.extend((0..cols).flat_map(column));
        Ok(Some(entries))
    }
}

/// As stageqp_model_add_term, for functions of the caller's own. The struct and its patterns are copied.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn stageqp_model_add_callbacks(
    model: *mut stageqp_model,
    kind: stageqp_kind,
    part: stageqp_part,
    callbacks: *const stageqp_callbacks,
    term: *mut i32,
) -> stageqp_error {
    // SAFETY: the interface's contract.
    unsafe {
        add(model, term, |handle| {
            let ((kind, part), given) = (kind_and_part(kind, part)?, borrow("callbacks", callbacks)?);
            let (outputs, inputs) = (count("outputs", given.outputs)?, handle.model.inputs(part));
            present("callbacks.value", given.value)?;
            let signature = Signature {
                outputs,
                has_jacobian: given.jacobian.is_some(),
                has_hessian: given.hessian.is_some(),
                jacobian_pattern: pattern("jacobian_pattern", given.jacobian_pattern, outputs, inputs)?,
                hessian_pattern: pattern("hessian_pattern", given.hessian_pattern, inputs, inputs)?,
            };
            memory::ensure(size_of::<Foreign>() as f64, "a term")?;
            handle.model.add_callback(kind, part, signature, Arc::new(Foreign(stageqp_callbacks { ..*given })))
        })
    }
}
