//! Terms that C code from CasADi's generator evaluates.

use super::boundary::{array, present};
use super::codes::stageqp_error;
use super::foreign;
use super::model::{add, kind_and_part, stageqp_kind, stageqp_model, stageqp_part};
use crate::error::{Result, refuse};
use crate::host::memory;
use crate::problem::check_entries;
use crate::{Callback, Evaluation, Signature};
use std::ffi::{c_int, c_longlong};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};

/// The entry points that CasADi generates for one function, with its default types. STAGEQP_CASADI(name) fills it.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct stageqp_casadi_function {
    pub eval: Option<
        unsafe extern "C-unwind" fn(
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
    pub checkout: Option<unsafe extern "C-unwind" fn() -> c_int>,
    pub release: Option<unsafe extern "C-unwind" fn(mem: c_int)>,
}

/// The same with the function's reference count, which it needs if it holds state, as one that calls a casadi.external
/// may. STAGEQP_CASADI_COUNTED(name) fills it.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct stageqp_casadi_counted {
    pub function: stageqp_casadi_function,
    /// Called when a term is added, before any other entry point.
    pub incref: Option<unsafe extern "C-unwind" fn()>,
    /// Called once the model and all its solvers are freed.
    pub decref: Option<unsafe extern "C-unwind" fn()>,
}

/// A lock for each generated function in use, by the address of its `eval`. CasADi keeps a function's memory in
/// static variables, so all terms that use it take turns, whichever model they belong to.
/// cbindgen:ignore
static FUNCTION_LOCKS: Mutex<Vec<(usize, Weak<Mutex<()>>)>> = Mutex::new(Vec::new());

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// One counted reference to a generated function.
struct Reference {
    function: stageqp_casadi_function,
    decref: Option<unsafe extern "C-unwind" fn()>,
    turn: Arc<Mutex<()>>,
}

impl Reference {
    unsafe fn new(name: &str, given: &stageqp_casadi_counted) -> Result<Self> {
        let address = present("eval", given.function.eval)? as usize;
        // Functions may share an external one, so the list's lock covers every change of a count.
        let mut locks = lock(&FUNCTION_LOCKS);
        locks.retain(|(_, turn)| turn.strong_count() > 0);
        let known = locks.iter().filter(|entry| entry.0 == address).find_map(|entry| entry.1.upgrade());
        let turn = known.unwrap_or_else(|| {
            let turn = Arc::default();
            locks.push((address, Arc::downgrade(&turn)));
            turn
        });
        if let Some(incref) = given.incref {
            let _turn = lock(&turn);
            // SAFETY: the caller vouched for the entry points.
            if foreign::call(|| unsafe { incref() }).is_none() {
                refuse!(InvalidState, "incref of the CasADi function for the {name} threw an exception");
            }
        }
        Ok(Self { function: given.function, decref: given.decref, turn })
    }
}

impl Drop for Reference {
    fn drop(&mut self) {
        let (_counts, _turn) = (lock(&FUNCTION_LOCKS), lock(&self.turn));
        // SAFETY: the caller of `new` vouched for the entry points, and this undoes its `incref`.
        self.decref.map(|decref| foreign::clean_up(|| unsafe { decref() }));
    }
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
        let count = if dense == 1 { rows * cols } else { *raw.add(2 + cols) as usize };
        memory::ensure((size_of::<(usize, usize)>() * count) as f64, "a CasADi function's pattern")?;
        let mut entries = Vec::with_capacity(count);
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
    reference: Reference,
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
    unsafe fn new(name: &str, given: &stageqp_casadi_counted, inputs: &[usize]) -> Result<Self> {
        let function = &given.function;
        let (sparsity_in, sparsity_out) =
            (present("sparsity_in", function.sparsity_in)?, present("sparsity_out", function.sparsity_out)?);
        let mut sizes = [0; 4];
        // SAFETY: the caller vouched for the entry points; they give NULL for an input or output that is not there.
        unsafe {
            memory::ensure(size_of::<Self>() as f64, "a CasADi function")?;
            let reference = Reference::new(name, given)?;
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
            Ok(Self { reference, output, arguments, results, integers: vec![0; integers], reals: vec![0.0; reals] })
        }
    }

    fn call(&mut self, inputs: &[&[f64]], out: &mut [f64]) -> bool {
        self.arguments.iter_mut().zip(inputs).for_each(|(argument, input)| *argument = input.as_ptr());
        self.results.fill(std::ptr::null_mut());
        self.results[0] = out[..self.output.entries.len()].as_mut_ptr();
        let stageqp_casadi_function { eval: Some(eval), checkout, release, .. } = self.reference.function else {
            return false;
        };
        let (arguments, results) = (self.arguments.as_mut_ptr(), self.results.as_mut_ptr());
        let (integers, reals, _turn) =
            (self.integers.as_mut_ptr(), self.reals.as_mut_ptr(), lock(&self.reference.turn));
        let (mut memory, mut fine) = (-1, false);
        // SAFETY: the inputs were checked against the function's, and the other arrays have the sizes it asked for.
        unsafe {
            foreign::call(|| {
                memory = checkout.map_or(0, |checkout| checkout());
                fine = memory >= 0 && eval(arguments, results, integers, reals, memory) == 0;
            });
            release.filter(|_| memory >= 0).map(|release| foreign::clean_up(|| release(memory)));
        }
        fine
    }
}

/// The value, the Jacobian and the Hessian. Solvers that share a model take turns.
struct Adapter(Mutex<[Option<Generated>; 3]>);

impl Adapter {
    fn with(&self, which: usize, body: impl FnOnce(&mut Generated) -> bool) -> bool {
        lock(&self.0)[which].as_mut().is_some_and(body)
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
        let uncounted = |function: *const stageqp_casadi_function| {
            function.as_ref().map(|&function| stageqp_casadi_counted { function, incref: None, decref: None })
        };
        add_generated(model, kind, part, [value, jacobian, hessian].map(uncounted), term)
    }
}

/// As stageqp_model_add_casadi, and also right for functions that hold state.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn stageqp_model_add_casadi_counted(
    model: *mut stageqp_model,
    kind: stageqp_kind,
    part: stageqp_part,
    value: *const stageqp_casadi_counted,
    jacobian: *const stageqp_casadi_counted,
    hessian: *const stageqp_casadi_counted,
    term: *mut i32,
) -> stageqp_error {
    // SAFETY: the interface's contract.
    unsafe { add_generated(model, kind, part, [value, jacobian, hessian].map(|given| given.as_ref().copied()), term) }
}

unsafe fn add_generated(
    model: *mut stageqp_model,
    kind: stageqp_kind,
    part: stageqp_part,
    [value, jacobian, hessian]: [Option<stageqp_casadi_counted>; 3],
    term: *mut i32,
) -> stageqp_error {
    // SAFETY: the caller passes on the contract.
    foreign::calling_back(|| unsafe {
        add(model, term, |handle| {
            let (kind, part) = kind_and_part(kind, part)?;
            let (inputs, parameters) = (handle.model.inputs(part), handle.model.size().parameters);
            let value = Generated::new("value", &present("value", value)?, &[inputs, parameters])?;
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
            let entries = [&jacobian, &hessian].into_iter().flatten().map(|function| function.output.entries.len());
            memory::ensure(
                (size_of::<(usize, usize)>() * entries.sum::<usize>()) as f64,
                "a CasADi function's pattern",
            )?;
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
    })
}
