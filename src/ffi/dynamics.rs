//! Differential equations.

use super::boundary::count;
use super::codes::stageqp_error;
use super::model::{add, build, stageqp_expr, stageqp_model, unknown_code};
use crate::Integrator;
use crate::error::{Result, refuse};

/// How an ODE is integrated.
pub type stageqp_integrator = i32;

/// The classical Runge-Kutta method.
pub const STAGEQP_RK4: stageqp_integrator = 1;
/// One backward Euler step.
pub const STAGEQP_IMPLICIT_EULER: stageqp_integrator = 2;
/// Radau IIA collocation at 1 to 4 points, of order 2 points - 1. It damps stiff modes.
pub const STAGEQP_RADAU: stageqp_integrator = 3;
/// Gauss-Legendre collocation at 1 to 4 points, of order 2 points.
pub const STAGEQP_GAUSS_LEGENDRE: stageqp_integrator = 4;

fn decoded(integrator: stageqp_integrator, steps: i32) -> Result<Integrator> {
    Ok(match (integrator, count("steps", steps)?) {
        (STAGEQP_RK4, steps) => Integrator::Rk4 { steps },
        (STAGEQP_IMPLICIT_EULER, 1) => Integrator::ImplicitEuler,
        (STAGEQP_IMPLICIT_EULER, _) => refuse!(InvalidValue, "steps = {steps}, but implicit Euler takes one step"),
        (STAGEQP_RADAU, points) => Integrator::Radau { points },
        (STAGEQP_GAUSS_LEGENDRE, points) => Integrator::GaussLegendre { points },
        _ => return Err(unknown_code("integrator", integrator)),
    })
}

/// Adds the equality that takes the states, which are a stage's first count variables, to the next stage's over this
/// duration. The other variables are held. RK4 takes this many steps, and collocation this many points; implicit Euler
/// needs steps to be 1.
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
            let integrator = decoded(integrator, steps)?;
            handle.model.add_ode(integrator, &handle.expressions("rates", count, rates)?, handle.expression(duration)?)
        })
    }
}

/// The time derivative of a state, for the residuals of stageqp_model_add_dae.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn stageqp_expr_rate(model: *mut stageqp_model, index: i32) -> stageqp_expr {
    // SAFETY: the interface's contract.
    unsafe { build(model, |handle| handle.model.rate(count("index", index)?)) }
}

/// As stageqp_model_add_ode, for a DAE of index one in implicit form: the count residuals are zero at all times. A stage
/// begins with its nx states, and then has count - nx algebraic variables. It needs an implicit integrator.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn stageqp_model_add_dae(
    model: *mut stageqp_model,
    integrator: stageqp_integrator,
    points: i32,
    nx: i32,
    count: i32,
    residuals: *const stageqp_expr,
    duration: stageqp_expr,
    term: *mut i32,
) -> stageqp_error {
    // SAFETY: the interface's contract.
    unsafe {
        add(model, term, |handle| {
            let (integrator, residuals) =
                (decoded(integrator, points)?, handle.expressions("residuals", count, residuals)?);
            handle.model.add_dae(integrator, self::count("nx", nx)?, &residuals, handle.expression(duration)?)
        })
    }
}

/// Adds to the objective the integral of an expression over each interval of the term dynamics, an ODE or a DAE, to the
/// order of that term's integrator.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn stageqp_model_add_running_cost(
    model: *mut stageqp_model,
    dynamics: i32,
    integrand: stageqp_expr,
    term: *mut i32,
) -> stageqp_error {
    // SAFETY: the interface's contract.
    unsafe {
        add(model, term, |handle| {
            handle.model.add_running_cost(count("dynamics", dynamics)?, handle.expression(integrand)?)
        })
    }
}
