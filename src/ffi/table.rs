//! Tables.

use super::boundary::{array, count};
use super::codes::stageqp_error;
use super::model::{add, build, decode, stageqp_expr, stageqp_model};
use super::nlp::{change, stageqp_nlp};
use crate::error::Result;
use crate::expr::Table;
use crate::{Axis, Interpolation};

/// How a table is filled in between its knots.
pub type stageqp_interpolation = i32;

/// Straight lines. At a knot the derivative is that on its right.
pub const STAGEQP_LINEAR: stageqp_interpolation = 1;
/// A cubic spline with two continuous derivatives, whose second is zero at the ends unless it is periodic.
pub const STAGEQP_CUBIC: stageqp_interpolation = 2;

/// One dimension of a table.
#[repr(C)]
pub struct stageqp_axis {
    /// At least 2, or 3 if periodic.
    pub count: i32,
    /// Strictly increasing.
    pub knots: *const f64,
    /// Not zero if the table repeats. The last knot then closes the period, and has the values of the first.
    pub periodic: i32,
}

/// Adds a table of 1 to 3 axes. There is a value for each combination of knots, the last axis running fastest. Tables
/// are numbered from 0 as they are added; *table gets the number, unless table is NULL.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn stageqp_model_add_table(
    model: *mut stageqp_model,
    interpolation: stageqp_interpolation,
    dimensions: i32,
    axes: *const stageqp_axis,
    values: *const f64,
    table: *mut i32,
) -> stageqp_error {
    let choices = [(STAGEQP_LINEAR, Interpolation::Linear), (STAGEQP_CUBIC, Interpolation::Cubic)];
    // SAFETY: the interface's contract; sizes past the limits are refused before their arrays are read.
    unsafe {
        add(model, table, |handle| {
            let (interpolation, dimensions) =
                (decode("interpolation", interpolation, &choices)?, count("dimensions", dimensions)?);
            Table::check_size((0..dimensions).map(|_| 0), 1)?;
            let given = array(format_args!("axes"), axes, dimensions)?;
            let counts = given
                .iter()
                .enumerate()
                .map(|(k, axis)| count(format_args!("axis {k}: count"), axis.count))
                .collect::<Result<Vec<_>>>()?;
            Table::check_size(counts.iter().copied(), 1)?;
            let axis = |k: usize| {
                Ok(Axis {
                    knots: array(format_args!("axis {k}: knots"), given[k].knots, counts[k])?,
                    periodic: given[k].periodic != 0,
                })
            };
            let axes = (0..dimensions).map(axis).collect::<Result<Vec<_>>>()?;
            handle.model.add_table(
                interpolation,
                &axes,
                array(format_args!("values"), values, counts.iter().product())?,
            )
        })
    }
}

/// A table's value at one argument for each of its count axes. Past the ends of a grid it goes on in a straight line.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn stageqp_expr_look_up(
    model: *mut stageqp_model,
    table: i32,
    count: i32,
    arguments: *const stageqp_expr,
) -> stageqp_expr {
    // SAFETY: the interface's contract.
    unsafe {
        build(model, |handle| {
            handle.model.look_up(self::count("table", table)?, &handle.expressions("arguments", count, arguments)?)
        })
    }
}

/// Replaces a table's values, on the same grid. It does not allocate.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn stageqp_nlp_set_table(nlp: *mut stageqp_nlp, table: i32, values: *const f64) -> stageqp_error {
    // SAFETY: the interface's contract.
    unsafe {
        change(nlp, |solver| {
            let table = count("table", table)?;
            solver.set_table(table, array(format_args!("values"), values, solver.table_values(table)?)?)
        })
    }
}
