//! Sensitivities of a nonlinear solution.

use super::boundary::{array, array_mut, count, optional};
use super::codes::stageqp_error;
use super::nlp::{change, stageqp_nlp};

/// Writes to x, which is laid out as the result's, how the solution moves to first order when the parameters of all
/// stages move by parameters, and the first nx variables of stage 0, which must be fixed, by initial_state. parameters
/// may be NULL, and nx zero. It needs a solve that ended as solved, or a feedback step, and no change to the problem
/// since. The first call of this or stageqp_nlp_feedback_gain allocates.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn stageqp_nlp_forward_derivative(
    nlp: *mut stageqp_nlp,
    parameters: *const f64,
    nx: i32,
    initial_state: *const f64,
    x: *mut f64,
) -> stageqp_error {
    // SAFETY: the interface's contract, with the lengths that the header gives.
    unsafe {
        change(nlp, |solver| {
            let (size, states) = (solver.size(), solver.gain_shape(count("nx", nx)?)?.1);
            let (parameters, state) = (
                optional(parameters, (size.horizon + 1) * size.parameters),
                array(format_args!("initial_state"), initial_state, states)?,
            );
            solver.forward_derivative(parameters, Some(state), array_mut("x", x, solver.dimensions().variables)?)
        })
    }
}

/// The derivative of stage 0's other variables, its inputs among them, by its first nx, which are the initial state.
/// The gain has a row of nx entries for each of the others, and is written row by row.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn stageqp_nlp_feedback_gain(nlp: *mut stageqp_nlp, nx: i32, gain: *mut f64) -> stageqp_error {
    // SAFETY: the interface's contract; the array has room for the matrix.
    unsafe {
        change(nlp, |solver| {
            let (rows, states) = solver.gain_shape(count("nx", nx)?)?;
            solver.feedback_gain(states, array_mut("gain", gain, rows * states)?)
        })
    }
}
