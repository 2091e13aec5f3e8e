//! Stage-wise input and output.

use super::boundary::{array, array_mut, borrow, borrow_mut, count, create, destroy, guard, optional, text};
use super::codes::{stageqp_error, stageqp_order};
use super::data::order;
use super::settings::{or_default, stageqp_settings};
use super::solver::{change, stageqp_solver};
use crate::error::{Result, refuse};
use crate::host::memory;
use crate::{At, Dimensions, MAX_DIMENSION, OcpSize, Solver, Stages};
use std::ffi::c_char;

/// In place of a stage's number: every stage that has the block, except for terminal constraints.
pub const STAGEQP_ALL_STAGES: i32 = -1;

/// A problem being described stage by stage, as named dense blocks; docs/stages.md lists them. Blocks that are never
/// set are zero, and bounds infinite. Solvers copy it, so it may be freed after the setup.
pub struct stageqp_stages(Stages);

pub fn at(stage: i32) -> Result<At> {
    match stage {
        STAGEQP_ALL_STAGES => Ok(At::All),
        0.. => Ok(At::Stage(stage as usize)),
        _ => refuse!(InvalidIndex, "stage = {stage} is neither a stage nor STAGEQP_ALL_STAGES"),
    }
}

/// Begins an optimal-control problem with stages 0 to horizon:
///
///   x[k+1] = A x[k] + B u[k] + offset,   x[0] = x0,   h_l <= C x[k] + D u[k] <= h_u,
///
/// with nx states, nu inputs and m mixed constraints at each stage; the last has no input and m_terminal constraints.
/// All its matrices are given in this order. Free *out with stageqp_stages_free.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn stageqp_stages_new_ocp(
    out: *mut *mut stageqp_stages,
    horizon: i32,
    nx: i32,
    nu: i32,
    m: i32,
    m_terminal: i32,
    order: stageqp_order,
) -> stageqp_error {
    // SAFETY: the interface's contract.
    unsafe {
        create(out, || {
            let size = OcpSize {
                horizon: count("horizon", horizon)?,
                states: count("nx", nx)?,
                inputs: count("nu", nu)?,
                constraints: count("m", m)?,
                terminal_constraints: count("m_terminal", m_terminal)?,
            };
            Stages::ocp(size, self::order(order)?).map(stageqp_stages)
        })
    }
}

/// Begins a problem in the general form. Stage i has n[i] variables x[i], p[i] equalities and m[i] inequalities,
///
///   A x[i] + B x[i+1] + E g = b,   h_l <= C x[i] + D x[i+1] + F g <= h_u,
///
/// where g holds the global variables. p and m may be NULL for none. Free *out with stageqp_stages_free.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn stageqp_stages_new_general(
    out: *mut *mut stageqp_stages,
    stages: i32,
    n: *const i32,
    p: *const i32,
    m: *const i32,
    globals: i32,
    order: stageqp_order,
) -> stageqp_error {
    // SAFETY: the interface's contract; the three arrays have one value for each stage.
    unsafe {
        create(out, || {
            let stages = count("stages", stages)?;
            if stages > MAX_DIMENSION {
                refuse!(TooLarge, "stages = {stages} is past the limit of {MAX_DIMENSION}");
            }
            memory::ensure((size_of::<Dimensions>() * stages) as f64, "listing the stages")?;
            let (n, p, m) = (array(format_args!("n"), n, stages)?, optional(p, stages), optional(m, stages));
            let mut sizes = Vec::with_capacity(stages);
            for i in 0..stages {
                let of =
                    |name, sizes: Option<&[i32]>| count(format_args!("{name}[{i}]"), sizes.map_or(0, |sizes| sizes[i]));
                sizes.push(Dimensions {
                    variables: of("n", Some(n))?,
                    equalities: of("p", p)?,
                    inequalities: of("m", m)?,
                });
            }
            Stages::general(&sizes, count("globals", globals)?, self::order(order)?).map(stageqp_stages)
        })
    }
}

unsafe fn block<'a>(name: &str, (rows, cols): (usize, usize), values: *const f64) -> Result<&'a [f64]> {
    // SAFETY: by the contract the array holds the whole block.
    unsafe { array(format_args!("values, for block {name},"), values, rows * cols) }
}

unsafe fn put_shape(shape: (usize, usize), rows: *mut i32, cols: *mut i32) -> Result<()> {
    // SAFETY: the caller passes on the contract.
    let (rows, cols) = unsafe { (borrow_mut("rows", rows)?, borrow_mut("cols", cols)?) };
    (*rows, *cols) = (shape.0 as i32, shape.1 as i32);
    Ok(())
}

/// Sets the block of this name at one stage, or at STAGEQP_ALL_STAGES.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn stageqp_stages_set_block(
    stages: *mut stageqp_stages,
    name: *const c_char,
    stage: i32,
    values: *const f64,
) -> stageqp_error {
    // SAFETY: the interface's contract.
    guard(|| unsafe {
        let (stages, name, at) = (&mut borrow_mut("stages", stages)?.0, text("name", name)?, at(stage)?);
        stages.set_block(&name, at, block(&name, stages.block_shape(&name, at)?, values)?).map(drop)
    })
}

/// The size of a block; a vector has one column.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn stageqp_stages_block_shape(
    stages: *const stageqp_stages,
    name: *const c_char,
    stage: i32,
    rows: *mut i32,
    cols: *mut i32,
) -> stageqp_error {
    // SAFETY: the interface's contract.
    guard(|| unsafe {
        put_shape(borrow("stages", stages)?.0.block_shape(&text("name", name)?, at(stage)?)?, rows, cols)
    })
}

/// Frees a description. NULL is allowed.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn stageqp_stages_free(stages: *mut stageqp_stages) {
    // SAFETY: the interface's contract.
    unsafe { destroy(stages) }
}

/// Sets up a problem that was described stage by stage. Otherwise as stageqp_setup_sparse.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn stageqp_setup_stages(
    out: *mut *mut stageqp_solver,
    stages: *const stageqp_stages,
    settings: *const stageqp_settings,
) -> stageqp_error {
    // SAFETY: the interface's contract.
    unsafe {
        create(out, || {
            Solver::from_stages(&borrow("stages", stages)?.0, &or_default(settings)).map(stageqp_solver::new)
        })
    }
}

/// Changes a block of a stage-wise problem, such as "x0". A matrix that was zero or diagonal in the setup and no
/// longer is makes the solver repeat the setup, which allocates.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn stageqp_set_block(
    solver: *mut stageqp_solver,
    name: *const c_char,
    stage: i32,
    values: *const f64,
) -> stageqp_error {
    // SAFETY: the interface's contract.
    unsafe {
        change(solver, |solver| {
            let (name, at) = (text("name", name)?, at(stage)?);
            let selection = solver.select(&name, at)?;
            solver.set_selected(selection, at, block(&name, selection.shape, values)?)
        })
    }
}

/// Copies one stage's part of the last result, such as "x" or "u".
#[unsafe(no_mangle)]
pub unsafe extern "C" fn stageqp_get_block(
    solver: *const stageqp_solver,
    name: *const c_char,
    stage: i32,
    values: *mut f64,
) -> stageqp_error {
    // SAFETY: the interface's contract; the array has room for the block.
    guard(|| unsafe {
        let found = borrow("solver", solver)?.solver.block(&text("name", name)?, count("stage", stage)?)?;
        array_mut("values", values, found.len())?.copy_from_slice(found);
        Ok(())
    })
}

/// As stageqp_stages_block_shape, for a solver.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn stageqp_block_shape(
    solver: *const stageqp_solver,
    name: *const c_char,
    stage: i32,
    rows: *mut i32,
    cols: *mut i32,
) -> stageqp_error {
    // SAFETY: the interface's contract.
    guard(|| unsafe {
        put_shape(borrow("solver", solver)?.solver.block_shape(&text("name", name)?, at(stage)?)?, rows, cols)
    })
}

/// Moves the last solution, or the guess, one stage towards the start, and begins the next solve from it. The end of
/// the horizon keeps its values. Without either, this does nothing.
///
/// A problem that was not set up stage by stage must have at least four equal stages, with its variables and rows in
/// their order; for any other there is stageqp_shift_by.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn stageqp_shift(solver: *mut stageqp_solver) -> stageqp_error {
    // SAFETY: the interface's contract.
    unsafe { change(solver, Solver::shift) }
}

/// As stageqp_shift, for stages of n variables, p equalities and m inequalities.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn stageqp_shift_by(solver: *mut stageqp_solver, n: i32, p: i32, m: i32) -> stageqp_error {
    // SAFETY: the interface's contract.
    unsafe {
        change(solver, |solver| {
            solver.shift_by(Dimensions {
                variables: count("n", n)?,
                equalities: count("p", p)?,
                inequalities: count("m", m)?,
            })
        })
    }
}
