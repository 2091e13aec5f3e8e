//! The solver handle.

use super::boundary::{attempt, borrow, borrow_mut, create_boxed, destroy_silently, guard, optional, record};
use super::codes::{
    STAGEQP_ERROR_INTERNAL, STAGEQP_LOWER, STAGEQP_NUMERICAL_FAILURE, STAGEQP_UNSOLVED, STAGEQP_UPPER, stageqp_error,
    stageqp_side, stageqp_status,
};
use super::data::{Source, primal_dual, stageqp_dense_data, stageqp_sparse_data};
use super::foreign;
use super::result::{stageqp_result, stageqp_structure};
use super::settings::{or_default, stageqp_settings};
use crate::error::{Result, refuse};
use crate::{Penalties, Side, Solver};
use std::ffi::CString;

/// A problem and all the memory that solving it needs. Distinct handles may be used from distinct threads.
pub struct stageqp_solver {
    pub(super) solver: Solver,
    result: stageqp_result,
    structure: stageqp_structure,
    pub(super) warnings: Option<CString>,
}

impl stageqp_solver {
    #[inline(always)]
    pub fn new(solver: Solver) -> Self {
        Self {
            result: stageqp_result::new(solver.solution()),
            structure: stageqp_structure::new(solver.structure()),
            warnings: (!solver.warnings().is_empty())
                .then(|| CString::new(solver.warnings().iter().flat_map(|line| [line, "\n"]).collect::<String>()).ok())
                .flatten(),
            solver,
        }
    }
}

/// Runs a call that changes a solver.
pub unsafe fn change(handle: *mut stageqp_solver, body: impl FnOnce(&mut Solver) -> Result<()>) -> stageqp_error {
    guard(|| {
        // SAFETY: the caller passes on the contract.
        let handle = unsafe { borrow_mut("solver", handle) }?;
        let outcome = body(&mut handle.solver);
        // A call may repeat the setup, but only a solve changes the result.
        handle.structure = stageqp_structure::new(handle.solver.structure());
        outcome
    })
}

unsafe fn setup<S: Source>(
    out: *mut *mut stageqp_solver,
    data: *const S,
    settings: *const stageqp_settings,
) -> stageqp_error {
    // SAFETY: the caller passes on the contract.
    unsafe {
        create_boxed(out, || {
            let data = borrow("data", data)?;
            let size = data.dimensions()?;
            Ok(Box::new(stageqp_solver::new(Solver::new(size, &data.view(size)?, &or_default(settings))?)))
        })
    }
}

unsafe fn update<S: Source>(handle: *mut stageqp_solver, data: *const S) -> stageqp_error {
    // SAFETY: the caller passes on the contract.
    unsafe {
        change(handle, |solver| {
            let (data, size) = (borrow("data", data)?, solver.dimensions());
            let kept = [size.variables, size.equalities, size.inequalities];
            for ((name, given), kept) in ["n", "p", "m"].into_iter().zip(data.sizes()).zip(kept) {
                if given != kept as i32 {
                    refuse!(Dimension, "{name} = {given}, but the solver was set up with {name} = {kept}");
                }
            }
            solver.update(&data.view(size)?)
        })
    }
}

/// Copies and checks a problem, finds its stages, and allocates all that solving needs. NULL settings mean the
/// defaults. *out is written only on success; free it with stageqp_free.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn stageqp_setup_sparse(
    out: *mut *mut stageqp_solver,
    data: *const stageqp_sparse_data,
    settings: *const stageqp_settings,
) -> stageqp_error {
    // SAFETY: the interface's contract.
    unsafe { setup(out, data, settings) }
}

/// As stageqp_setup_sparse. Every entry may be non-zero in a later update, so no stages are looked for. It is
/// quick enough to repeat in each step: it leaves the interior-point method's memory until a recovery or a derivative
/// first needs it, unless the option "fallback" is 0.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn stageqp_setup_dense(
    out: *mut *mut stageqp_solver,
    data: *const stageqp_dense_data,
    settings: *const stageqp_settings,
) -> stageqp_error {
    // SAFETY: the interface's contract.
    unsafe { setup(out, data, settings) }
}

/// Replaces the members of the data that are not NULL. n, p, m, col_ptr and row_idx must be as in the setup.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn stageqp_update_sparse(
    solver: *mut stageqp_solver,
    data: *const stageqp_sparse_data,
) -> stageqp_error {
    // SAFETY: the interface's contract.
    unsafe { update(solver, data) }
}

/// As stageqp_update_sparse. After a sparse setup, entries outside its pattern must be zero.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn stageqp_update_dense(
    solver: *mut stageqp_solver,
    data: *const stageqp_dense_data,
) -> stageqp_error {
    // SAFETY: the interface's contract.
    unsafe { update(solver, data) }
}

/// Makes limits soft: a violation v of a row of G, or of a variable's bound, then costs l1 v + l2 v^2 / 2. Where both
/// are zero the limit is hard, as all are at first. The arrays hold m, m, n and n values; NULL means unchanged. The
/// first call allocates.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn stageqp_set_penalties(
    solver: *mut stageqp_solver,
    h_l1: *const f64,
    h_l2: *const f64,
    x_l1: *const f64,
    x_l2: *const f64,
) -> stageqp_error {
    // SAFETY: the interface's contract, with the lengths that the header gives.
    unsafe { change(solver, |solver| solver.set_penalties(&penalties(solver, [h_l1, h_l2, x_l1, x_l2]))) }
}

/// As stageqp_set_penalties, for one side of the limits alone: STAGEQP_LOWER or STAGEQP_UPPER.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn stageqp_set_side_penalties(
    solver: *mut stageqp_solver,
    side: stageqp_side,
    h_l1: *const f64,
    h_l2: *const f64,
    x_l1: *const f64,
    x_l2: *const f64,
) -> stageqp_error {
    // SAFETY: the interface's contract, with the lengths that the header gives.
    unsafe {
        change(solver, |solver| {
            let side = match side {
                STAGEQP_LOWER => Side::Lower,
                STAGEQP_UPPER => Side::Upper,
                _ => refuse!(InvalidValue, "side = {side} is neither STAGEQP_LOWER nor STAGEQP_UPPER"),
            };
            solver.set_side_penalties(side, &penalties(solver, [h_l1, h_l2, x_l1, x_l2]))
        })
    }
}

unsafe fn penalties<'a>(solver: &Solver, [h_l1, h_l2, x_l1, x_l2]: [*const f64; 4]) -> Penalties<'a> {
    let (n, m) = (solver.dimensions().variables, solver.dimensions().inequalities);
    // SAFETY: the caller passes on the contract.
    unsafe {
        Penalties { h_l1: optional(h_l1, m), h_l2: optional(h_l2, m), x_l1: optional(x_l1, n), x_l2: optional(x_l2, n) }
    }
}

/// Starts the next solve from a guess: n, p, m and n values. A NULL vector comes from the last solution if that would
/// have been reused, and is zero otherwise. The guess is used even when the option "warm_start" is 0. A poor one
/// costs time, never accuracy.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn stageqp_warm_start(
    solver: *mut stageqp_solver,
    x: *const f64,
    y: *const f64,
    z: *const f64,
    z_box: *const f64,
) -> stageqp_error {
    // SAFETY: the interface's contract.
    unsafe { change(solver, |solver| solver.warm_start(primal_dual(solver.dimensions(), [x, y, z, z_box]))) }
}

/// Forgets the last solution and any guess, so that the next solve is a fresh solver's.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn stageqp_reset(solver: *mut stageqp_solver) -> stageqp_error {
    // SAFETY: the interface's contract.
    unsafe {
        change(solver, |solver| {
            solver.reset();
            Ok(())
        })
    }
}

/// Sets *is_convex to 1 if P is convex by the test that a solve makes, and otherwise to 0. The next solve does not
/// repeat the test.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn stageqp_is_convex(solver: *mut stageqp_solver, is_convex: *mut i32) -> stageqp_error {
    // SAFETY: the interface's contract.
    unsafe { change(solver, |solver| borrow_mut("is_convex", is_convex).map(|out| *out = solver.is_convex().into())) }
}

/// Solves the problem. A NULL solver gives STAGEQP_UNSOLVED.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn stageqp_solve(solver: *mut stageqp_solver) -> stageqp_status {
    // SAFETY: the interface's contract.
    let Ok(handle) = unsafe { borrow_mut("solver", solver) }.map_err(|error| record(&error)) else {
        return STAGEQP_UNSOLVED;
    };
    let may_call_back = handle.solver.may_call_back();
    let mut solve = || {
        let failure = attempt(|| Ok(handle.solver.solve().status)).err();
        handle.result = stageqp_result::new(handle.solver.solution());
        if failure == Some(STAGEQP_ERROR_INTERNAL) {
            handle.result.status = STAGEQP_NUMERICAL_FAILURE;
        }
        handle.result.status
    };
    if may_call_back { foreign::calling_back(solve) } else { solve() }
}

/// The result, or NULL for a NULL solver. The struct and its vectors stay at their addresses until stageqp_free;
/// each solve overwrites them.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn stageqp_get_result(solver: *const stageqp_solver) -> *const stageqp_result {
    // SAFETY: the interface's contract.
    attempt(|| unsafe { borrow("solver", solver) }).map_or(std::ptr::null(), |handle| &handle.result)
}

/// The detected structure, or NULL for a NULL solver. Its arrays are valid until a call repeats the setup.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn stageqp_get_structure(solver: *const stageqp_solver) -> *const stageqp_structure {
    // SAFETY: the interface's contract.
    attempt(|| unsafe { borrow("solver", solver) }).map_or(std::ptr::null(), |handle| &handle.structure)
}

/// Frees a solver. NULL is allowed.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn stageqp_free(solver: *mut stageqp_solver) {
    // SAFETY: the interface's contract.
    unsafe { destroy_silently(solver) }
}
