//! Terms that C code from CasADi's generator evaluates.

use super::boundary::{array, borrow, present};
use super::codes::stageqp_error;
use super::model::{add, kind_and_part, stageqp_kind, stageqp_model, stageqp_part};
use crate::error::{Result, refuse};
use crate::problem::check_entries;
use crate::{Callback, Evaluation, Signature, memory};
use std::ffi::{c_int, c_longlong};
use std::sync::{Arc, Mutex, PoisonError};

/// The entry points that CasADi generates for one function, with its default types. STAGEQP_CASADI(name) fills it.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct stageqp_casadi_function {
    pub eval: Option<
        unsafe extern "C" fn(
            arg: *mut *const f64,
            res: *mut *mut f64,
            iw: *mut c_longlong,
            w: *mut f64,
            mem: c_int,
        ) -> c_int,
    >,
    pub work: Option<
        unsafe extern "C" fn(
            arg: *mut c_longlong,
            res: *mut c_longlong,
            iw: *mut c_longlong,
            w: *mut c_longlong,
        ) -> c_int,
    >,
    pub sparsity_in: Option<unsafe extern "C" fn(i: c_longlong) -> *const c_longlong>,
    pub sparsity_out: Option<unsafe extern "C" fn(i: c_longlong) -> *const c_longlong>,
    pub checkout: Option<unsafe extern "C" fn() -> c_int>,
    pub release: Option<unsafe extern "C" fn(mem: c_int)>,
}

struct Sparsity {
    shape: (usize, usize),
    entries: Vec<(usize, usize)>,
}

/// Reads CasADi's form: rows, columns, the column offsets and the row indices, or rows, columns and 1 when dense.
unsafe fn sparsity(name: &str, raw: *const c_longlong) -> Result<Option<Sparsity>> {
    if raw.is_null() {
        return Ok(None);
    }
    // SAFETY: generated patterns have the lengths that their own leading numbers give.
    unsafe {
        let &[rows, cols, dense] = array(format_args!("{name}"), raw, 3)? else { unreachable!("three were asked for") };
        let (rows, cols) = (rows as usize, cols as usize);
        check_entries(name, if dense == 1 { rows.saturating_mul(cols) } else { cols })?;
        let mut entries = Vec::new();
        for col in 0..cols {
            if dense == 1 {
                entries.extend((0..rows).map(|row| (row, col)));
            } else {
                entries.extend(
                    (*raw.add(2 + col)..*raw.add(3 + col)).map(|k| (*raw.add(3 + cols + k as usize) as usize, col)),
                );
            }
        }
        Ok(Some(Sparsity { shape: (rows, cols), entries }))
    }
}

/// One function and its work arrays.
struct Generated {
    function: stageqp_casadi_function,
    output: Sparsity,
    arguments: Vec<*const f64>,
    results: Vec<*mut f64>,
    integers: Vec<c_longlong>,
    reals: Vec<f64>,
}

// SAFETY: the pointers are scratch that each call sets anew.
unsafe impl Send for Generated {}

impl Generated {
    /// The function must take dense vectors of these lengths.
    unsafe fn new(name: &str, function: &stageqp_casadi_function, inputs: &[usize]) -> Result<Self> {
        let (sparsity_in, sparsity_out) =
            (present("sparsity_in", function.sparsity_in)?, present("sparsity_out", function.sparsity_out)?);
        present("eval", function.eval)?;
        let mut sizes = [0; 4];
        // SAFETY: the caller vouched for the entry points; they give NULL for an input or output that is not there.
        unsafe {
            for i in 0..=inputs.len() {
                let found = sparsity(name, sparsity_in(i as c_longlong))?
                    .map(|input| (input.shape.0 * input.shape.1, input.entries.len()));
                if found != inputs.get(i).map(|&len| (len, len)) {
                    refuse!(
                        Dimension,
                        "input {i} of the CasADi function for the {name} does not fit; it must take dense vectors of the lengths {inputs:?}"
                    );
                }
            }
            let Some(output) = sparsity(name, sparsity_out(0))? else {
                refuse!(Dimension, "the CasADi function for the {name} has no output")
            };
            let [arguments, results, integers, reals] = &mut sizes;
            present("work", function.work)?(arguments, results, integers, reals);
            let [arguments, results, integers, reals] = sizes.map(|size| size.max(3) as usize);
            memory::ensure(
                8.0 * sizes.iter().map(|&size| size as f64).sum::<f64>(),
                "a CasADi function's work arrays",
            )?;
            let (arguments, results) = (vec![std::ptr::null(); arguments], vec![std::ptr::null_mut(); results]);
            Ok(Self {
                function: *function,
                output,
                arguments,
                results,
                integers: vec![0; integers],
                reals: vec![0.0; reals],
            })
        }
    }

    fn call(&mut self, inputs: &[&[f64]], out: &mut [f64]) -> bool {
        self.arguments.iter_mut().zip(inputs).for_each(|(argument, input)| *argument = input.as_ptr());
        self.results.fill(std::ptr::null_mut());
        self.results[0] = out[..self.output.entries.len()].as_mut_ptr();
        let stageqp_casadi_function { eval, checkout, release, .. } = self.function;
        // SAFETY: the inputs were checked against the function's, and the other arrays have the sizes it asked for.
        unsafe {
            let memory = checkout.map_or(0, |checkout| checkout());
            let fine = eval.is_some_and(|eval| {
                eval(
                    self.arguments.as_mut_ptr(),
                    self.results.as_mut_ptr(),
                    self.integers.as_mut_ptr(),
                    self.reals.as_mut_ptr(),
                    memory,
                ) == 0
            });
            release.into_iter().for_each(|release| release(memory));
            fine
        }
    }
}

/// The value, the Jacobian and the Hessian. Solvers that share a model take turns.
struct Adapter(Mutex<[Option<Generated>; 3]>);

impl Adapter {
    fn with(&self, which: usize, body: impl FnOnce(&mut Generated) -> bool) -> bool {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)[which].as_mut().is_some_and(body)
    }
}

impl Callback for Adapter {
    fn value(&self, at: Evaluation, out: &mut [f64]) -> bool {
        self.with(0, |function| {
            let fine = function.call(&[at.variables, at.parameters], out);
            // A value with structural zeros comes packed.
            out[function.output.entries.len()..].fill(0.0);
            function.output.entries.iter().enumerate().rev().for_each(|(k, &(row, _))| out.swap(k, row));
            fine
        })
    }

    fn jacobian(&self, at: Evaluation, out: &mut [f64]) -> bool {
        self.with(1, |function| function.call(&[at.variables, at.parameters], out))
    }

    fn hessian(&self, at: Evaluation, weights: &[f64], out: &mut [f64]) -> bool {
        self.with(2, |function| function.call(&[at.variables, at.parameters, weights], out))
    }
}

/// As stageqp_model_add_callbacks, for generated functions: value(v, p) gives a column, jacobian(v, p) its Jacobian,
/// and hessian(v, p, weights) the Hessian of the weighted sum. The last two may be NULL. Their sparsity is used.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn stageqp_model_add_casadi(
    model: *mut stageqp_model,
    kind: stageqp_kind,
    part: stageqp_part,
    value: *const stageqp_casadi_function,
    jacobian: *const stageqp_casadi_function,
    hessian: *const stageqp_casadi_function,
    term: *mut i32,
) -> stageqp_error {
    // SAFETY: the interface's contract.
    unsafe {
        add(model, term, |handle| {
            let (kind, part) = kind_and_part(kind, part)?;
            let (inputs, parameters) = (handle.model.inputs(part), handle.model.size().parameters);
            let value = Generated::new("value", borrow("value", value)?, &[inputs, parameters])?;
            let outputs = value.output.shape.0;
            let jacobian = jacobian
                .as_ref()
                .map(|function| Generated::new("Jacobian", function, &[inputs, parameters]))
                .transpose()?;
            let hessian = hessian
                .as_ref()
                .map(|function| Generated::new("Hessian", function, &[inputs, parameters, outputs]))
                .transpose()?;
            for (name, function, wanted) in [
                ("value", Some(&value), (outputs, 1)),
                ("Jacobian", jacobian.as_ref(), (outputs, inputs)),
                ("Hessian", hessian.as_ref(), (inputs, inputs)),
            ] {
                if let Some((rows, cols)) =
                    function.map(|function| function.output.shape).filter(|&shape| shape != wanted)
                {
                    refuse!(
                        Dimension,
                        "the CasADi function for the {name} gives {rows} x {cols}, but the term needs {} x {}",
                        wanted.0,
                        wanted.1
                    );
                }
            }
            let pattern =
                |function: &Option<Generated>| function.as_ref().map(|function| function.output.entries.clone());
            let signature = Signature {
                outputs,
                has_jacobian: jacobian.is_some(),
                has_hessian: hessian.is_some(),
                jacobian_pattern: pattern(&jacobian),
                hessian_pattern: pattern(&hessian),
            };
            handle.model.add_callback(
                kind,
                part,
                signature,
                Arc::new(Adapter(Mutex::new([Some(value), jacobian, hessian]))),
            )
        })
    }
}
