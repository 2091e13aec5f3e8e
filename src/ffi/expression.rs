//! Expressions.

use super::boundary::count;
use super::model::{build, stageqp_expr, stageqp_model, unknown_code};
use crate::error::refuse;

/// An operation on expressions.
pub type stageqp_op = i32;

/// Operations with two operands.
pub const STAGEQP_ADD: stageqp_op = 1;
pub const STAGEQP_SUB: stageqp_op = 2;
pub const STAGEQP_MUL: stageqp_op = 3;
pub const STAGEQP_DIV: stageqp_op = 4;
pub const STAGEQP_POW: stageqp_op = 5;
pub const STAGEQP_ATAN2: stageqp_op = 6;
/// Where the operands of these two are equal, the derivatives are those of the first.
pub const STAGEQP_MIN: stageqp_op = 7;
pub const STAGEQP_MAX: stageqp_op = 8;
/// Its derivatives at the origin are zero.
pub const STAGEQP_HYPOT: stageqp_op = 9;
/// A comparison is 1 or 0, and NaN if an operand is. Its derivatives are zero.
pub const STAGEQP_LESS: stageqp_op = 10;
pub const STAGEQP_LESS_EQUAL: stageqp_op = 11;
pub const STAGEQP_GREATER: stageqp_op = 12;
pub const STAGEQP_GREATER_EQUAL: stageqp_op = 13;
pub const STAGEQP_EQUAL: stageqp_op = 14;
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
/// At zero these two and their derivatives are zero.
pub const STAGEQP_ABS: stageqp_op = 114;
pub const STAGEQP_SIGN: stageqp_op = 115;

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

/// One of STAGEQP_NEG to STAGEQP_SIGN.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn stageqp_expr_unary(
    model: *mut stageqp_model,
    op: stageqp_op,
    a: stageqp_expr,
) -> stageqp_expr {
    // SAFETY: the interface's contract.
    unsafe {
        build(model, |handle| {
            let a = handle.expression(a)?;
            Ok(match op {
                STAGEQP_NEG => -a,
                STAGEQP_SQRT => a.sqrt(),
                STAGEQP_EXP => a.exp(),
                STAGEQP_LOG => a.ln(),
                STAGEQP_SIN => a.sin(),
                STAGEQP_COS => a.cos(),
                STAGEQP_TAN => a.tan(),
                STAGEQP_ASIN => a.asin(),
                STAGEQP_ACOS => a.acos(),
                STAGEQP_ATAN => a.atan(),
                STAGEQP_SINH => a.sinh(),
                STAGEQP_COSH => a.cosh(),
                STAGEQP_TANH => a.tanh(),
                STAGEQP_ABS => a.abs(),
                STAGEQP_SIGN => a.sign(),
                _ => return Err(unknown_code("op", op)),
            })
        })
    }
}

/// One of STAGEQP_ADD to STAGEQP_EQUAL.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn stageqp_expr_binary(
    model: *mut stageqp_model,
    op: stageqp_op,
    a: stageqp_expr,
    b: stageqp_expr,
) -> stageqp_expr {
    // SAFETY: the interface's contract.
    unsafe {
        build(model, |handle| {
            let (a, b) = (handle.expression(a)?, handle.expression(b)?);
            Ok(match op {
                STAGEQP_ADD => a + b,
                STAGEQP_SUB => a - b,
                STAGEQP_MUL => a * b,
                STAGEQP_DIV => a / b,
                STAGEQP_POW => a.pow(b),
                STAGEQP_ATAN2 => a.atan2(b),
                STAGEQP_MIN => a.min(b),
                STAGEQP_MAX => a.max(b),
                STAGEQP_HYPOT => a.hypot(b),
                STAGEQP_LESS => a.less(b),
                STAGEQP_LESS_EQUAL => a.less_equal(b),
                STAGEQP_GREATER => a.greater(b),
                STAGEQP_GREATER_EQUAL => a.greater_equal(b),
                STAGEQP_EQUAL => a.equal(b),
                _ => return Err(unknown_code("op", op)),
            })
        })
    }
}

/// a where the condition is not zero, and otherwise b. The branch that is not taken may be NaN: it enters neither the
/// value nor a derivative.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn stageqp_expr_select(
    model: *mut stageqp_model,
    condition: stageqp_expr,
    a: stageqp_expr,
    b: stageqp_expr,
) -> stageqp_expr {
    // SAFETY: the interface's contract.
    unsafe {
        build(model, |handle| {
            let (a, b) = (handle.expression(a)?, handle.expression(b)?);
            Ok(handle.expression(condition)?.select(a, b))
        })
    }
}

/// STAGEQP_ABS as sqrt(a^2 + width^2), or STAGEQP_SIGN as its derivative.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn stageqp_expr_smooth_unary(
    model: *mut stageqp_model,
    op: stageqp_op,
    a: stageqp_expr,
    width: stageqp_expr,
) -> stageqp_expr {
    // SAFETY: the interface's contract.
    unsafe {
        build(model, |handle| {
            let (a, width) = (handle.expression(a)?, handle.expression(width)?);
            Ok(match op {
                STAGEQP_ABS => a.smooth_abs(width),
                STAGEQP_SIGN => a.smooth_sign(width),
                _ => return Err(unknown_code("op", op)),
            })
        })
    }
}

/// STAGEQP_MIN or STAGEQP_MAX, off by at most half the width; or STAGEQP_LESS or STAGEQP_GREATER, as a weight between
/// 0 and 1.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn stageqp_expr_smooth_binary(
    model: *mut stageqp_model,
    op: stageqp_op,
    a: stageqp_expr,
    b: stageqp_expr,
    width: stageqp_expr,
) -> stageqp_expr {
    // SAFETY: the interface's contract.
    unsafe {
        build(model, |handle| {
            let (a, b, width) = (handle.expression(a)?, handle.expression(b)?, handle.expression(width)?);
            Ok(match op {
                STAGEQP_MIN => a.smooth_min(b, width),
                STAGEQP_MAX => a.smooth_max(b, width),
                STAGEQP_LESS => a.smooth_less(b, width),
                STAGEQP_GREATER => b.smooth_less(a, width),
                _ => return Err(unknown_code("op", op)),
            })
        })
    }
}
