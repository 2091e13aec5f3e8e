//! Sensitivities.

use super::boundary::{array_mut, borrow, optional, optional_mut};
use super::codes::stageqp_error;
use super::data::primal_dual;
use super::solver::{change, stageqp_solver};
use crate::{Dimensions, Parameters, PrimalDual};

/// A change of the data, with the lengths of stageqp_sparse_data. NULL means zero.
#[repr(C)]
pub struct stageqp_perturbation {
    pub c: *const f64,
    pub b: *const f64,
    pub h_l: *const f64,
    pub h_u: *const f64,
    pub x_l: *const f64,
    pub x_u: *const f64,
}

/// Where to put a gradient with respect to the data. NULL means not wanted. The arrays must not overlap.
#[repr(C)]
pub struct stageqp_gradient {
    pub c: *mut f64,
    pub b: *mut f64,
    pub h_l: *mut f64,
    pub h_u: *mut f64,
    pub x_l: *mut f64,
    pub x_u: *mut f64,
}

fn parameters<P: Copy, T>(size: Dimensions, pointers: [P; 6], view: impl Fn(P, usize) -> Option<T>) -> Parameters<T> {
    let [c, b, h_l, h_u, x_l, x_u] = std::array::from_fn(|k| view(pointers[k], size.parameter_lengths()[k].1));
    Parameters { c, b, h_l, h_u, x_l, x_u }
}

/// How the solution moves when the data moves, to first order. Outputs that are NULL are not wanted. Like all
/// derivatives, it needs a solve that ended as solved, and no change to the problem since.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn stageqp_forward_derivative(
    solver: *mut stageqp_solver,
    perturbation: *const stageqp_perturbation,
    x: *mut f64,
    y: *mut f64,
    z: *mut f64,
    z_box: *mut f64,
) -> stageqp_error {
    // SAFETY: the interface's contract, with the lengths that the header gives.
    unsafe {
        change(solver, |solver| {
            let (&stageqp_perturbation { c, b, h_l, h_u, x_l, x_u }, size) =
                (borrow("perturbation", perturbation)?, solver.dimensions());
            let [x, y, z, z_box] =
                std::array::from_fn(|k| optional_mut([x, y, z, z_box][k], size.solution_lengths()[k]));
            let perturbation = parameters(size, [c, b, h_l, h_u, x_l, x_u], |values, len| optional(values, len));
            solver.forward_derivative(perturbation, PrimalDual { x, y, z, z_box })
        })
    }
}

/// The gradient, with respect to the data, of a function whose gradient with respect to the solution is x, y, z and
/// z_box (NULL means zero). Where two bounds are equal, the one that the multiplier presses on gets the derivative.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn stageqp_adjoint_derivative(
    solver: *mut stageqp_solver,
    x: *const f64,
    y: *const f64,
    z: *const f64,
    z_box: *const f64,
    gradient: *const stageqp_gradient,
) -> stageqp_error {
    // SAFETY: the interface's contract, with the lengths that the header gives.
    unsafe {
        change(solver, |solver| {
            let (&stageqp_gradient { c, b, h_l, h_u, x_l, x_u }, size) =
                (borrow("gradient", gradient)?, solver.dimensions());
            let gradient = parameters(size, [c, b, h_l, h_u, x_l, x_u], |values, len| optional_mut(values, len));
            solver.adjoint_derivative(primal_dual(size, [x, y, z, z_box]), gradient)
        })
    }
}

/// The derivative of the first input with respect to the initial state of an optimal-control problem: nu by nx, in
/// the problem's order.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn stageqp_feedback_gain(solver: *mut stageqp_solver, gain: *mut f64) -> stageqp_error {
    // SAFETY: the interface's contract; the array has room for the matrix.
    unsafe {
        change(solver, |solver| {
            let (inputs, states) = solver.gain_shape()?;
            solver.feedback_gain(array_mut("gain", gain, inputs * states)?)
        })
    }
}
