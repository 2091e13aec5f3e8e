//! The pattern of a matrix that has all its entries. Those of small ones are constants, since to allocate and write them
//! would be a twentieth of a small solver's life.

use crate::kernels::zeros;
use std::borrow::Cow;

/// The most rows and columns of a constant pattern. That of fewer columns is its beginning.
const FEW: usize = 16;

struct Pattern {
    col_ptr: [u32; FEW + 1],
    row_idx: [u32; FEW * FEW],
}

impl Pattern {
    const fn new(rows: usize, is_triangle: bool) -> Self {
        let mut own = Self { col_ptr: [0; _], row_idx: [0; _] };
        write(rows, is_triangle, &mut own.col_ptr, &mut own.row_idx);
        own
    }
}

static TRIANGLE: Pattern = Pattern::new(FEW, true);
/// By their rows.
static RECTANGLES: [Pattern; FEW + 1] = {
    let mut all = [const { Pattern::new(0, false) }; _];
    let mut rows = 1;
    while rows <= FEW {
        all[rows] = Pattern::new(rows, false);
        rows += 1;
    }
    all
};

/// `col_ptr` begins with a zero.
const fn write(rows: usize, is_triangle: bool, col_ptr: &mut [u32], mut row_idx: &mut [u32]) {
    let mut col = 1;
    while col < col_ptr.len() {
        let column;
        (column, row_idx) = row_idx.split_at_mut(if is_triangle { col } else { rows });
        let mut row = 0;
        while row < column.len() {
            column[row] = row as u32;
            row += 1;
        }
        col_ptr[col] = col_ptr[col - 1] + row as u32;
        col += 1;
    }
}

/// The columns' starts and the entries' rows; with `is_triangle`, of the upper triangle.
#[inline(always)]
pub fn full_pattern(rows: usize, cols: usize, is_triangle: bool) -> [Cow<'static, [u32]>; 2] {
    let entries = if is_triangle { cols * (cols + 1) / 2 } else { rows * cols };
    if rows.max(cols) <= FEW {
        let own = if is_triangle { &TRIANGLE } else { &RECTANGLES[rows] };
        return [own.col_ptr[..=cols].into(), own.row_idx[..entries].into()];
    }
    let (mut col_ptr, mut row_idx) = (zeros(cols + 1), zeros(entries));
    write(rows, is_triangle, &mut col_ptr, &mut row_idx);
    [col_ptr.into(), row_idx.into()]
}

#[cfg(test)]
mod tests {
    use super::FEW;
    use crate::problem::Sparse;

    #[test]
    fn constant_and_written_patterns_have_every_entry() {
        for (rows, cols) in (0..FEW + 3).flat_map(|rows| (0..FEW + 3).map(move |cols| (rows, cols))) {
            for is_triangle in [false, rows == cols] {
                let all = (0..rows).flat_map(|row| (0..cols).map(move |col| (row, col, 0.0)));
                let entries: Vec<_> = all.filter(|&(row, col, _)| !is_triangle || row <= col).collect();
                assert_eq!(Sparse::full(rows, cols, is_triangle), Sparse::from_entries(rows, cols, &entries));
            }
        }
    }
}
