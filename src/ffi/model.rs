//! Nonlinear models and their expressions.

use super::boundary::{array, attempt, borrow_mut, count, create, destroy, guard};
use super::codes::stageqp_error;
use crate::error::{Error, Result, refuse};
use crate::expr::{Binary, Unary};
use crate::{Expr, Integrator, Kind, Model, ModelSize, Part};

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
/// An operation on expressions.
pub type stageqp_op = i32;
/// What a term's outputs mean.
pub type stageqp_kind = i32;
/// The stages that a term applies to.
pub type stageqp_part = i32;
/// How an ODE is integrated.
pub type stageqp_integrator = i32;

pub const STAGEQP_NO_EXPR: stageqp_expr = -1;

/// Operations with two operands.
pub const STAGEQP_ADD: stageqp_op = 1;
pub const STAGEQP_SUB: stageqp_op = 2;
pub const STAGEQP_MUL: stageqp_op = 3;
pub const STAGEQP_DIV: stageqp_op = 4;
pub const STAGEQP_POW: stageqp_op = 5;
pub const STAGEQP_ATAN2: stageqp_op = 6;
/// Operations with one operand.
pub const STAGEQP_NEG: stageqp_op = 101;
pub const STAGEQP_SQRT: stageqp_op = 102;
pub const STAGEQP_EXP: stageqp_op = 103;
pub const STAGEQP_LOG: stageqp_op = 104;
pub const STAGEQP_SIN: stageqp_op = 105;
pub const STAGEQP_COS: stageqp_op = 106;
pub const STAGEQP_TAN: stageqp_op = 107;
pub const STAGEQP_ASIN: stageqp_op = 108;
pub const STAGEQP_ACOS: stageqp_op = 109;
pub const STAGEQP_ATAN: stageqp_op = 110;
pub const STAGEQP_SINH: stageqp_op = 111;
pub const STAGEQP_COSH: stageqp_op = 112;
pub const STAGEQP_TANH: stageqp_op = 113;

/// The outputs are added to the objective.
pub const STAGEQP_COST: stageqp_kind = 1;
/// Half their squares are added to the objective.
pub const STAGEQP_RESIDUAL: stageqp_kind = 2;
/// They must be zero.
pub const STAGEQP_EQUALITY: stageqp_kind = 3;
/// They must lie within limits: at most zero, until stageqp_nlp_set_limits says otherwise.
pub const STAGEQP_INEQUALITY: stageqp_kind = 4;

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

/// The classical Runge-Kutta method.
pub const STAGEQP_RK4: stageqp_integrator = 1;
/// One backward Euler step.
pub const STAGEQP_IMPLICIT_EULER: stageqp_integrator = 2;

/// The choice with this code.
fn decode<T: Copy>(name: &str, code: i32, choices: &[(i32, T)]) -> Result<T> {
    match choices.iter().find(|choice| choice.0 == code) {
        Some(choice) => Ok(choice.1),
        None => refuse!(InvalidValue, "{name} = {code} is not one of the codes that this call takes"),
    }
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
    fn expression(&self, id: stageqp_expr) -> Result<Expr<'_>> {
        match &self.refusal {
            Some(refusal) if id == STAGEQP_NO_EXPR => Err(refusal.clone()),
            _ if id < 0 || id as usize >= self.model.graph.borrow().len() => {
                refuse!(InvalidIndex, "{id} is not an expression of this model")
            }
            _ => Ok(self.model.build(|_| id as u32)),
        }
    }

    unsafe fn expressions(&self, name: &str, len: i32, ids: *const stageqp_expr) -> Result<Vec<Expr<'_>>> {
        // SAFETY: by the contract the array has this length.
        unsafe { array(format_args!("{name}"), ids, count("count", len)?) }?
            .iter()
            .map(|&id| self.expression(id))
            .collect()
    }
}

unsafe fn build(handle: *mut stageqp_model, make: impl FnOnce(&stageqp_model) -> Result<Expr<'_>>) -> stageqp_expr {
    let built = attempt(|| {
        // SAFETY: the caller passes on the contract.
        let handle = unsafe { borrow_mut("model", handle) }?;
        let id = make(handle).map(|expression| expression.id as stageqp_expr);
        id.inspect_err(|refusal| _ = handle.refusal.get_or_insert_with(|| refusal.clone()))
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

/// Frees a model and its expressions. NULL is allowed.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn stageqp_model_free(model: *mut stageqp_model) {
    // SAFETY: the interface's contract.
    unsafe { destroy(model) }
}

/// A number.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn stageqp_expr_constant(model: *mut stageqp_model, value: f64) -> stageqp_expr {
    // SAFETY: the interface's contract.
    unsafe {
        build(model, |handle| {
            if value.is_finite() {
                Ok(handle.model.constant(value))
            } else {
                refuse!(InvalidValue, "a constant is {value}")
            }
        })
    }
}

/// An entry of the stage's variables.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn stageqp_expr_variable(model: *mut stageqp_model, index: i32) -> stageqp_expr {
    // SAFETY: the interface's contract.
    unsafe { build(model, |handle| handle.model.variable(count("index", index)?)) }
}

/// An entry of the next stage's variables, for interstage terms.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn stageqp_expr_next(model: *mut stageqp_model, index: i32) -> stageqp_expr {
    // SAFETY: the interface's contract.
    unsafe { build(model, |handle| handle.model.next(count("index", index)?)) }
}

/// A global variable.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn stageqp_expr_global(model: *mut stageqp_model, index: i32) -> stageqp_expr {
    // SAFETY: the interface's contract.
    unsafe { build(model, |handle| handle.model.global(count("index", index)?)) }
}

/// An entry of the stage's parameters.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn stageqp_expr_parameter(model: *mut stageqp_model, index: i32) -> stageqp_expr {
    // SAFETY: the interface's contract.
    unsafe { build(model, |handle| handle.model.parameter(count("index", index)?)) }
}

/// One of STAGEQP_NEG to STAGEQP_TANH.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn stageqp_expr_unary(
    model: *mut stageqp_model,
    op: stageqp_op,
    a: stageqp_expr,
) -> stageqp_expr {
    let operations = [
        (STAGEQP_NEG, Unary::Neg),
        (STAGEQP_SQRT, Unary::Sqrt),
        (STAGEQP_EXP, Unary::Exp),
        (STAGEQP_LOG, Unary::Log),
        (STAGEQP_SIN, Unary::Sin),
        (STAGEQP_COS, Unary::Cos),
        (STAGEQP_TAN, Unary::Tan),
        (STAGEQP_ASIN, Unary::Asin),
        (STAGEQP_ACOS, Unary::Acos),
        (STAGEQP_ATAN, Unary::Atan),
        (STAGEQP_SINH, Unary::Sinh),
        (STAGEQP_COSH, Unary::Cosh),
        (STAGEQP_TANH, Unary::Tanh),
    ];
    // SAFETY: the interface's contract.
    unsafe { build(model, |handle| Ok(handle.expression(a)?.unary(decode("op", op, &operations)?))) }
}

/// One of STAGEQP_ADD to STAGEQP_ATAN2.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn stageqp_expr_binary(
    model: *mut stageqp_model,
    op: stageqp_op,
    a: stageqp_expr,
    b: stageqp_expr,
) -> stageqp_expr {
    let operations = [
        (STAGEQP_ADD, Binary::Add),
        (STAGEQP_SUB, Binary::Sub),
        (STAGEQP_MUL, Binary::Mul),
        (STAGEQP_DIV, Binary::Div),
        (STAGEQP_POW, Binary::Pow),
        (STAGEQP_ATAN2, Binary::Atan2),
    ];
    // SAFETY: the interface's contract.
    unsafe {
        build(model, |handle| Ok(handle.expression(a)?.binary(decode("op", op, &operations)?, handle.expression(b)?)))
    }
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

/// Adds the equality that takes the states, which are a stage's first count variables, to the next stage's over this
/// duration. The other variables are held. RK4 takes this many steps; implicit Euler needs steps to be 1.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn stageqp_model_add_ode(
    model: *mut stageqp_model,
    integrator: stageqp_integrator,
    steps: i32,
    count: i32,
    rates: *const stageqp_expr,
    duration: stageqp_expr,
    term: *mut i32,
) -> stageqp_error {
    // SAFETY: the interface's contract.
    unsafe {
        add(model, term, |handle| {
            let integrator = match (integrator, steps) {
                (STAGEQP_RK4, _) => Integrator::Rk4 { steps: self::count("steps", steps)? },
                (STAGEQP_IMPLICIT_EULER, 1) => Integrator::ImplicitEuler,
                (STAGEQP_IMPLICIT_EULER, _) => {
                    refuse!(InvalidValue, "steps = {steps}, but implicit Euler takes one step")
                }
                _ => refuse!(InvalidValue, "integrator = {integrator} is not one of the codes that this call takes"),
            };
            handle.model.add_ode(integrator, &handle.expressions("rates", count, rates)?, handle.expression(duration)?)
        })
    }
}
