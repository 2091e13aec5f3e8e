//! Checks and copies of dense matrices whose entries are all stored. Small solvers spend much of their time here.

use super::input::{Dense, Order};

/// Rows that are transposed together, so that each store fills a part of a cache line.
const ROWS_AT_ONCE: usize = 4;

/// Stores a value, and returns the bits in which it differs from the last one.
#[inline(always)]
fn replace(own: &mut f64, value: f64) -> u64 {
    std::mem::replace(own, value).to_bits() ^ value.to_bits()
}

/// Copies column by column. Returns whether any value is new.
pub fn assign(columns: &mut [f64], given: &Dense) -> bool {
    let Dense { rows, cols, order, values } = *given;
    let mut changed = 0;
    if order == Order::ColumnMajor {
        columns.iter_mut().zip(values).for_each(|(own, &value)| changed |= replace(own, value));
        return changed != 0;
    }
    let whole = rows - rows % ROWS_AT_ONCE;
    for top in (0..whole).step_by(ROWS_AT_ONCE) {
        let given: [&[f64]; ROWS_AT_ONCE] = std::array::from_fn(|k| &values[(top + k) * cols..][..cols]);
        for col in 0..cols {
            let own = &mut columns[col * rows + top..][..ROWS_AT_ONCE];
            (0..ROWS_AT_ONCE).for_each(|k| changed |= replace(&mut own[k], given[k][col]));
        }
    }
    for row in whole..rows {
        for (col, &value) in values[row * cols..][..cols].iter().enumerate() {
            changed |= replace(&mut columns[col * rows + row], value);
        }
    }
    changed != 0
}

/// A quick test that each entry of a square matrix is within this share of its mirror image.
pub fn is_nearly_symmetric(given: &Dense, share: f64) -> bool {
    let Dense { cols, values, .. } = *given;
    (1..cols).all(|line| {
        let own = values[line * cols..][..line].iter().enumerate();
        own.fold(true, |all, (k, value)| all & ((value - values[k * cols + line]).abs() <= share * value.abs()))
    })
}

/// Copies the upper triangle column by column. Returns whether any value is new.
pub fn assign_triangle(mut columns: &mut [f64], given: &Dense) -> bool {
    let Dense { cols, order, values, .. } = *given;
    let [down, across] = if order == Order::RowMajor { [cols, 1] } else { [1, cols] };
    let mut changed = 0;
    for col in 0..cols {
        let own;
        (own, columns) = columns.split_at_mut(col + 1);
        for (row, own) in own.iter_mut().enumerate() {
            changed |= replace(own, values[row * down + col * across]);
        }
    }
    changed != 0
}

pub fn has_lower_triangle(given: &Dense) -> bool {
    let Dense { cols, order, values, .. } = *given;
    values.chunks_exact(cols).enumerate().any(|(k, line)| {
        let lower = if order == Order::RowMajor { &line[..k] } else { &line[k + 1..] };
        lower.iter().any(|&value| value != 0.0)
    })
}
