//! Checks and copies of dense matrices whose entries are all stored. Small solvers spend much of their time here.

use super::input::{Dense, Order};
pub use crate::kernels::transpose::Symmetry;
use crate::kernels::transpose::{symmetry, transpose_into};
use crate::kernels::{Isa, dispatch};

/// The widest instruction set whose chunk is no longer than this.
#[inline(always)]
fn fitting(len: usize) -> Option<Isa> {
    Isa::available().filter(|isa| isa.width() <= len).last()
}

/// Returns whether any value is new.
#[inline(always)]
fn replace(own: &mut [f64], values: impl Iterator<Item = f64>) -> bool {
    own.iter_mut().zip(values).fold(0, |bits, (own, value)| bits | (std::mem::replace(own, value) - value).to_bits())
        << 1
        != 0
}

/// Copies column by column. Returns whether any value is new.
#[inline(always)]
pub fn assign(columns: &mut [f64], given: &Dense) -> bool {
    let Dense { rows, cols, order, values } = *given;
    if order == Order::ColumnMajor || rows <= 1 {
        return replace(columns, values.iter().copied());
    }
    if let Some(isa) = fitting(rows.min(cols)) {
        return dispatch!(isa, transpose_into(values, cols, rows, columns));
    }
    let columns = columns.chunks_exact_mut(rows).enumerate();
    columns.fold(false, |any, (col, own)| any | replace(own, (0..rows).map(|row| values[row * cols + col])))
}

/// A quick look at a square matrix. `Near` means within this share of each entry.
#[inline(always)]
pub fn compare_triangles(given: &Dense, share: f64) -> Symmetry {
    fitting(given.cols).map_or(Symmetry::Unknown, |isa| dispatch!(isa, symmetry(given.values, given.cols, share)))
}

/// Copies the upper triangle column by column. Returns whether any value is new.
#[inline(always)]
pub fn assign_triangle(mut columns: &mut [f64], given: &Dense, symmetry: Symmetry) -> bool {
    let Dense { cols, order, values, .. } = *given;
    let is_by_columns = order == Order::ColumnMajor || matches!(symmetry, Symmetry::Diagonal | Symmetry::Exact);
    let mut changed = false;
    for col in 0..cols {
        let own;
        (own, columns) = columns.split_at_mut(col + 1);
        if is_by_columns {
            let given = &values[col * cols..][..=col];
            changed = changed || own != given;
            own.copy_from_slice(given);
        } else {
            changed |= replace(own, (0..col + 1).map(|row| values[row * cols + col]));
        }
    }
    changed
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
