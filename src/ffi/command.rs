//! The command's entry point for `cmake/command.c` and the Python package. It is no part of the promised interface.

use super::boundary::{array, attempt, count};
use super::qps::to_path;
use crate::error::Result;
use std::ffi::c_char;

const BAD_INPUT: u8 = 2;

/// Takes the arguments of C's `main`, and returns the exit code.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn stageqp_private_command(argc: i32, argv: *const *const c_char) -> i32 {
    // SAFETY: `argv` holds `argc` strings.
    let code = attempt(|| unsafe {
        let given = array(format_args!("argv"), argv, count("argc", argc)?)?;
        let arguments = given.iter().skip(1).map(|&argument| to_path(argument)).collect::<Result<Vec<_>>>()?;
        Ok(crate::command::run(arguments.into_iter().map(Into::into)))
    });
    code.unwrap_or(BAD_INPUT).into()
}
