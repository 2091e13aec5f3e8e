//! Checks and copies of dense matrices whose entries are all stored. Small solvers spend much of their time here.

use super::input::{Dense, Order};
pub use crate::kernels::unpadded::Symmetry;
use crate::kernels::unpadded::{pack_triangle, replace, symmetry, transpose_into};
use crate::kernels::{Vector, within};

/// Copies a matrix that is not empty, column by column. Returns whether any value is new.
#[inline(always)]
pub fn assign<V: Vector>(columns: &mut [f64], given: &Dense) -> bool {
    let Dense { rows, cols, order, values } = *given;
    if order == Order::RowMajor && rows > 1 {
        within!(V, rows.min(cols), transpose_into(values, cols, rows, columns))
    } else {
        within!(V, values.len(), replace(values, columns))
    }
}

/// A quick look at a square matrix. `Near` means within this share of each entry.
#[inline(always)]
pub fn compare_triangles<V: Vector>(given: &Dense, share: f64) -> Symmetry {
    within!(V, given.cols, symmetry(given.values, given.cols, share))
}

/// Copies the upper triangle column by column. Returns whether any value is new.
#[inline(always)]
pub fn assign_triangle<V: Vector>(columns: &mut [f64], given: &Dense, symmetry: Symmetry) -> bool {
    let Dense { cols, order, values, .. } = *given;
    if order == Order::ColumnMajor || matches!(symmetry, Symmetry::Diagonal | Symmetry::Exact) {
        return within!(V, cols, pack_triangle(values, cols, columns));
    }
    let mut rest = columns;
    let mut is_new = false;
    for col in 0..cols {
        let own;
        (own, rest) = rest.split_at_mut(col + 1);
        for (row, own) in own.iter_mut().enumerate() {
            is_new |= std::mem::replace(own, values[row * cols + col]) != *own;
        }
    }
    is_new
}

#[inline(always)]
pub fn has_lower_triangle(given: &Dense, symmetry: Symmetry) -> bool {
    match symmetry {
        Symmetry::Diagonal => false,
        Symmetry::Exact | Symmetry::Near => true,
        Symmetry::Unknown => {
            std::hint::cold_path();
            (0..given.cols).any(|row| (0..row).any(|col| given.at(row, col) != 0.0))
        }
    }
}
