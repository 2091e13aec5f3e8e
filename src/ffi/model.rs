//! Nonlinear models and their terms.

use super::boundary::{array, attempt, borrow_mut, count, create, destroy, guard};
use super::codes::stageqp_error;
use crate::error::{Error, ErrorKind, Result, refuse};
use crate::host::memory;
use crate::{Expr, Kind, Model, ModelSize, Part};

/// A nonlinear multistage problem being described; see docs/nonlinear.md. Solvers copy it, so it may be freed after
/// the setup.
pub struct stageqp_model {
    pub(super) model: Model,
    /// The first refused expression's cause.
    refusal: Option<Error>,
}

/// A scalar expression, which its model owns. A refused call gives STAGEQP_NO_EXPR, and so does any operation on that,
/// so it is enough to check the call that adds the term.
pub type stageqp_expr = i32;
pub const STAGEQP_NO_EXPR: stageqp_expr = -1;

/// What a term's outputs mean.
pub type stageqp_kind = i32;
/// The outputs are added to the objective.
pub const STAGEQP_COST: stageqp_kind = 1;
/// Half their squares are added to the objective.
pub const STAGEQP_RESIDUAL: stageqp_kind = 2;
/// They must be zero.
pub const STAGEQP_EQUALITY: stageqp_kind = 3;
/// They must lie within limits: at most zero, until stageqp_nlp_set_limits says otherwise.
pub const STAGEQP_INEQUALITY: stageqp_kind = 4;

/// The stages that a term applies to.
pub type stageqp_part = i32;
/// Stage 0.
pub const STAGEQP_INITIAL: stageqp_part = 1;
/// Stages 1 to N - 1.
pub const STAGEQP_STAGE: stageqp_part = 2;
/// Stages 0 to N - 1, each with the variables of the next; the parameters are the earlier stage's.
pub const STAGEQP_INTERSTAGE: stageqp_part = 3;
/// Stage N.
pub const STAGEQP_TERMINAL: stageqp_part = 4;
/// Stages 0 to N.
pub const STAGEQP_EVERY: stageqp_part = 5;

pub fn unknown_code(name: &str, code: i32) -> Error {
    Error::formatted(
        ErrorKind::InvalidValue,
        format_args!("{name} = {code} is not one of the codes that this call takes"),
    )
}

/// The choice with this code.
pub fn decode<T: Copy>(name: &str, code: i32, choices: &[(i32, T)]) -> Result<T> {
    choices.iter().find(|choice| choice.0 == code).map(|choice| choice.1).ok_or_else(|| unknown_code(name, code))
}

pub fn kind_and_part(kind: stageqp_kind, part: stageqp_part) -> Result<(Kind, Part)> {
    let kinds = [
        (STAGEQP_COST, Kind::Cost),
        (STAGEQP_RESIDUAL, Kind::Residual),
        (STAGEQP_EQUALITY, Kind::Equality),
        (STAGEQP_INEQUALITY, Kind::Inequality),
    ];
    let parts = [
        (STAGEQP_INITIAL, Part::Initial),
        (STAGEQP_STAGE, Part::Stage),
        (STAGEQP_INTERSTAGE, Part::Interstage),
        (STAGEQP_TERMINAL, Part::Terminal),
        (STAGEQP_EVERY, Part::Every),
    ];
    Ok((decode("kind", kind, &kinds)?, decode("part", part, &parts)?))
}

impl stageqp_model {
    pub(super) fn expression(&self, id: stageqp_expr) -> Result<Expr<'_>> {
        match &self.refusal {
            Some(refusal) if id == STAGEQP_NO_EXPR => Err(refusal.repeated()),
            _ if id < 0 || id as usize >= self.model.graph.borrow().len() => {
                refuse!(InvalidIndex, "{id} is not an expression of this model")
            }
            _ => Ok(self.model.build(|_| id as u32)),
        }
    }

    pub(super) unsafe fn expressions(&self, name: &str, len: i32, ids: *const stageqp_expr) -> Result<Vec<Expr<'_>>> {
        // SAFETY: by the contract the array has this length.
        let ids = unsafe { array(format_args!("{name}"), ids, count("count", len)?) }?;
        memory::ensure((size_of::<Expr>() * ids.len()) as f64, "a list of expressions")?;
        let mut expressions = Vec::with_capacity(ids.len());
        for &id in ids {
            expressions.push(self.expression(id)?);
        }
        Ok(expressions)
    }
}

pub unsafe fn build(handle: *mut stageqp_model, make: impl FnOnce(&stageqp_model) -> Result<Expr<'_>>) -> stageqp_expr {
    let built = attempt(|| {
        // SAFETY: the caller passes on the contract.
        let handle = unsafe { borrow_mut("model", handle) }?;
        let id = make(handle)
            .and_then(|expression| handle.model.graph.borrow().check().map(|()| expression.id as stageqp_expr));
        id.inspect_err(|refusal| _ = handle.refusal.get_or_insert_with(|| refusal.repeated()))
    });
    built.unwrap_or(STAGEQP_NO_EXPR)
}

/// Runs a call that adds a term, and gives the caller its number if `term` is not NULL.
pub unsafe fn add(
    handle: *mut stageqp_model,
    term: *mut i32,
    body: impl FnOnce(&stageqp_model) -> Result<usize>,
) -> stageqp_error {
    // SAFETY: the caller passes on the contract.
    guard(|| unsafe {
        let number = body(borrow_mut("model", handle)?)?;
        term.as_mut().into_iter().for_each(|term| *term = number as i32);
        Ok(())
    })
}

/// Begins a model with stages 0 to horizon of nz variables and np parameters each, and ng global variables. Free *out
/// with stageqp_model_free.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn stageqp_model_new(
    out: *mut *mut stageqp_model,
    horizon: i32,
    nz: i32,
    ng: i32,
    np: i32,
) -> stageqp_error {
    // SAFETY: the interface's contract.
    unsafe {
        create(out, || {
            let size = ModelSize {
                horizon: count("horizon", horizon)?,
                variables: count("nz", nz)?,
                globals: count("ng", ng)?,
                parameters: count("np", np)?,
            };
            Ok(stageqp_model { model: Model::new(size)?, refusal: None })
        })
    }
}

/// As stageqp_model_new, where stage k has nz[k] variables; nz has horizon + 1 entries.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn stageqp_model_new_with_stage_sizes(
    out: *mut *mut stageqp_model,
    horizon: i32,
    nz: *const i32,
    ng: i32,
    np: i32,
) -> stageqp_error {
    // SAFETY: the interface's contract.
    unsafe {
        create(out, || {
            let (stages, globals, parameters) = (count("horizon", horizon)? + 1, count("ng", ng)?, count("np", np)?);
            // The limits on size are checked before the array is read.
            Model::new(ModelSize { horizon: stages - 1, variables: 1, globals, parameters })?;
            memory::ensure((size_of::<usize>() * stages) as f64, "listing the stages")?;
            let mut sizes = Vec::with_capacity(stages);
            for (stage, &size) in array(format_args!("nz"), nz, stages)?.iter().enumerate() {
                sizes.push(count(format_args!("nz[{stage}]"), size)?);
            }
            Ok(stageqp_model { model: Model::with_stage_sizes(&sizes, globals, parameters)?, refusal: None })
        })
    }
}

/// Confines the terms that are added from now on to the stages first to last, which take the places of 0 and N in each
/// stageqp_part. An interstage term then joins each of these stages but the last to the next.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn stageqp_model_set_phase(model: *mut stageqp_model, first: i32, last: i32) -> stageqp_error {
    // SAFETY: the interface's contract.
    guard(|| unsafe { borrow_mut("model", model) }?.model.set_phase(count("first", first)?, count("last", last)?))
}

/// Frees a model and its expressions. NULL is allowed.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn stageqp_model_free(model: *mut stageqp_model) {
    // SAFETY: the interface's contract.
    unsafe { destroy(model) }
}

/// Adds a term with count outputs. Terms are numbered from 0 as they are added; *term gets the number, unless term is
/// NULL.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn stageqp_model_add_term(
    model: *mut stageqp_model,
    kind: stageqp_kind,
    part: stageqp_part,
    count: i32,
    outputs: *const stageqp_expr,
    term: *mut i32,
) -> stageqp_error {
    // SAFETY: the interface's contract.
    unsafe {
        add(model, term, |handle| {
            let (kind, part) = kind_and_part(kind, part)?;
            handle.model.add_term(kind, part, &handle.expressions("outputs", count, outputs)?)
        })
    }
}
