//! The data of a live nonlinear solver: parameters, bounds, limits, the guess and the scales.

use super::boundary::{array, count, optional};
use super::codes::stageqp_error;
use super::nlp::{change, stageqp_nlp};
use super::stages::at;
use crate::error::Result;
use crate::{NlpSolver, Variables};

/// In place of a stage's number: the global variables.
pub const STAGEQP_GLOBALS: i32 = -2;

/// The variables that a stage's number stands for, and how many values they take.
fn variables(solver: &NlpSolver, stage: i32) -> Result<(Variables, usize)> {
    let which = if stage == STAGEQP_GLOBALS { Variables::Globals } else { Variables::Stages(at(stage)?) };
    Ok((which, solver.values_for(which)?))
}

/// Sets the np parameters of one stage, or the same ones at STAGEQP_ALL_STAGES.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn stageqp_nlp_set_parameters(
    nlp: *mut stageqp_nlp,
    stage: i32,
    values: *const f64,
) -> stageqp_error {
    // SAFETY: the interface's contract.
    unsafe {
        change(nlp, |solver| {
            solver.set_parameters(at(stage)?, array(format_args!("values"), values, solver.size().parameters)?)
        })
    }
}

/// Sets every stage's own parameters: (horizon + 1) times np values.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn stageqp_nlp_set_all_parameters(nlp: *mut stageqp_nlp, values: *const f64) -> stageqp_error {
    // SAFETY: the interface's contract.
    unsafe {
        change(nlp, |solver| {
            solver.set_all_parameters(array(
                format_args!("values"),
                values,
                (solver.size().horizon + 1) * solver.size().parameters,
            )?)
        })
    }
}

/// Sets the bounds of one stage's variables, of STAGEQP_ALL_STAGES alike, or of the STAGEQP_GLOBALS. NULL means
/// unchanged. Where stages differ in size, STAGEQP_ALL_STAGES takes values for the longest, and each gets the leading ones.
/// Bounds for all stages replace an initial state too, and the result's message then says so until it is set again.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn stageqp_nlp_set_bounds(
    nlp: *mut stageqp_nlp,
    stage: i32,
    lower: *const f64,
    upper: *const f64,
) -> stageqp_error {
    // SAFETY: the interface's contract.
    unsafe {
        change(nlp, |solver| {
            let (which, len) = variables(solver, stage)?;
            solver.set_bounds(which, optional(lower, len), optional(upper, len))
        })
    }
}

/// Fixes the first nx variables of stage 0 at these values, by setting both their bounds.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn stageqp_nlp_set_initial_state(
    nlp: *mut stageqp_nlp,
    nx: i32,
    state: *const f64,
) -> stageqp_error {
    // SAFETY: the interface's contract.
    unsafe { change(nlp, |solver| solver.set_initial_state(array(format_args!("state"), state, count("nx", nx)?)?)) }
}

/// Sets the limits of an inequality term's outputs, at one stage or at STAGEQP_ALL_STAGES. NULL means unchanged.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn stageqp_nlp_set_limits(
    nlp: *mut stageqp_nlp,
    term: i32,
    stage: i32,
    lower: *const f64,
    upper: *const f64,
) -> stageqp_error {
    // SAFETY: the interface's contract.
    unsafe {
        change(nlp, |solver| {
            let term = count("term", term)?;
            let len = solver.outputs(term)?;
            solver.set_limits(term, at(stage)?, optional(lower, len), optional(upper, len))
        })
    }
}

/// Makes an inequality term's outputs soft: a violation v costs l1 v + l2 v^2 / 2. Where both are zero the output is
/// hard. NULL means unchanged.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn stageqp_nlp_set_penalties(
    nlp: *mut stageqp_nlp,
    term: i32,
    stage: i32,
    l1: *const f64,
    l2: *const f64,
) -> stageqp_error {
    // SAFETY: the interface's contract.
    unsafe {
        change(nlp, |solver| {
            let term = count("term", term)?;
            let len = solver.outputs(term)?;
            solver.set_penalties(term, at(stage)?, optional(l1, len), optional(l2, len))
        })
    }
}

/// Sets the guess that a cold solve starts from; stage is as in stageqp_nlp_set_bounds. It also replaces those
/// variables in a warm start.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn stageqp_nlp_set_guess(nlp: *mut stageqp_nlp, stage: i32, values: *const f64) -> stageqp_error {
    // SAFETY: the interface's contract.
    unsafe {
        change(nlp, |solver| {
            let (which, len) = variables(solver, stage)?;
            solver.set_guess(which, array(format_args!("values"), values, len)?)
        })
    }
}

/// Gives each variable's typical size; stage is STAGEQP_ALL_STAGES or STAGEQP_GLOBALS. A zero leaves the choice to the
/// solver, which goes by the guess. The tolerances stay in your units.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn stageqp_nlp_set_scales(
    nlp: *mut stageqp_nlp,
    stage: i32,
    scales: *const f64,
) -> stageqp_error {
    // SAFETY: the interface's contract.
    unsafe {
        change(nlp, |solver| {
            let (which, len) = variables(solver, stage)?;
            solver.set_scales(which, array(format_args!("scales"), scales, len)?)
        })
    }
}
