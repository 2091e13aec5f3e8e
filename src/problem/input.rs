//! Borrowed views of the user's data.

use crate::error::{Result, refuse};
use crate::kernels::unpadded::are_finite as are_finite_in_lanes;
use crate::kernels::{Isa, dispatch};
use std::fmt::Display;

/// The most variables, equalities or inequalities that a problem may have.
pub const MAX_DIMENSION: usize = 50_000_000;
/// The most entries that one matrix may have.
pub const MAX_ENTRIES: usize = 250_000_000;

/// The size of a problem.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Dimensions {
    /// The length of `x`; `n` in C.
    pub variables: usize,
    /// The rows of `A`; `p` in C.
    pub equalities: usize,
    /// The rows of `G`; `m` in C.
    pub inequalities: usize,
}

impl Dimensions {
    /// The lengths of `x`, `y`, `z` and `z_box`.
    pub(crate) fn solution_lengths(self) -> [usize; 4] {
        [self.variables, self.equalities, self.inequalities, self.variables]
    }
    /// The names and lengths of the data's vectors.
    pub(crate) fn parameter_lengths(self) -> [(&'static str, usize); 6] {
        let Self { variables: n, equalities: p, inequalities: m } = self;
        [("c", n), ("b", p), ("h_l", m), ("h_u", m), ("x_l", n), ("x_u", n)]
    }

    #[inline]
    pub(crate) fn check(self) -> Result<()> {
        if self.variables == 0 {
            refuse!(Dimension, "n is 0, but a problem needs a variable");
        }
        for (name, size) in [("n", self.variables), ("p", self.equalities), ("m", self.inequalities)] {
            if size > MAX_DIMENSION {
                refuse!(TooLarge, "{name} = {size} is past the limit of {MAX_DIMENSION}");
            }
        }
        Ok(())
    }
}

/// A matrix in compressed sparse columns. Entries may come in any order; repeated ones are summed.
#[derive(Clone, Copy, Debug)]
pub struct Csc<'a> {
    /// The number of rows.
    pub rows: usize,
    /// The number of columns.
    pub cols: usize,
    /// `cols + 1` offsets, from 0 to the number of entries.
    pub col_ptr: &'a [i32],
    /// The row of each entry.
    pub row_idx: &'a [i32],
    /// The value of each entry.
    pub values: &'a [f64],
}

/// How a dense matrix lies in memory.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Order {
    /// Row after row, as C arrays do.
    #[default]
    RowMajor,
    /// Column after column, as Eigen does by default.
    ColumnMajor,
}

impl Order {
    pub(crate) fn index(self, (rows, cols): (usize, usize), row: usize, col: usize) -> usize {
        match self {
            Order::RowMajor => row * cols + col,
            Order::ColumnMajor => col * rows + row,
        }
    }
}

/// A dense matrix with no gaps between its rows or columns.
#[derive(Clone, Copy, Debug)]
pub struct Dense<'a> {
    /// The number of rows.
    pub rows: usize,
    /// The number of columns.
    pub cols: usize,
    /// How `values` is laid out.
    pub order: Order,
    /// `rows * cols` values.
    pub values: &'a [f64],
}

impl Dense<'_> {
    pub(crate) fn at(&self, row: usize, col: usize) -> f64 {
        self.values[self.order.index((self.rows, self.cols), row, col)]
    }
}

/// A matrix of the problem.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Matrix<'a> {
    /// Only the stored entries may ever be non-zero.
    Sparse(Csc<'a>),
    /// Every entry may be non-zero.
    Dense(Dense<'a>),
}

impl Matrix<'_> {
    /// Checks everything but indices and values, and returns the number of entries.
    #[inline(always)]
    pub(crate) fn check_size(&self, name: &str, rows: usize, cols: usize) -> Result<usize> {
        let (shape, values) = match self {
            Matrix::Sparse(csc) => ((csc.rows, csc.cols), csc.values),
            Matrix::Dense(dense) => ((dense.rows, dense.cols), dense.values),
        };
        if shape != (rows, cols) {
            refuse!(Dimension, "{name} is {} x {}, but the problem needs {rows} x {cols}", shape.0, shape.1);
        }
        let entries = match self {
            Matrix::Sparse(csc) => {
                if csc.col_ptr.len() != cols + 1 {
                    refuse!(Dimension, "{name}.col_ptr has {} values, but needs {}", csc.col_ptr.len(), cols + 1);
                }
                let entries = Csc::count_entries(name, csc.col_ptr)?;
                if csc.row_idx.len() != entries {
                    refuse!(Dimension, "{name}.row_idx has {} values, but needs {entries}", csc.row_idx.len());
                }
                entries
            }
            Matrix::Dense(_) => check_entries(name, rows.saturating_mul(cols))?,
        };
        if values.len() != entries {
            refuse!(Dimension, "{name} has {} values, but needs {entries}", values.len());
        }
        Ok(entries)
    }
}

#[inline]
pub fn check_entries(name: &str, entries: usize) -> Result<usize> {
    if entries > MAX_ENTRIES {
        refuse!(TooLarge, "{name} has {entries} entries, past the limit of {MAX_ENTRIES}");
    }
    Ok(entries)
}

impl Csc<'_> {
    /// Checks non-empty column offsets, and returns the last.
    pub(crate) fn count_entries(name: &str, col_ptr: &[i32]) -> Result<usize> {
        if col_ptr[0] != 0 {
            refuse!(InvalidIndex, "{name}.col_ptr[0] = {}, but must be 0", col_ptr[0]);
        }
        if let Some(j) = col_ptr.windows(2).position(|pair| pair[1] < pair[0]) {
            refuse!(InvalidIndex, "{name}.col_ptr[{}] = {} is below the offset before it", j + 1, col_ptr[j + 1]);
        }
        check_entries(name, col_ptr[col_ptr.len() - 1] as usize)
    }
}

/// The data of `min ½x'Px + c'x` subject to `Ax = b`, `h_l ≤ Gx ≤ h_u` and `x_l ≤ x ≤ x_u`.
///
/// `None` means absent in a setup and unchanged in an update. A bound of magnitude 1e20 or more is infinite.
#[derive(Clone, Copy, Debug, Default)]
pub struct Data<'a> {
    /// The upper triangle of `P`, or both triangles.
    pub p: Option<Matrix<'a>>,
    /// The linear cost.
    pub c: Option<&'a [f64]>,
    /// The equality matrix.
    pub a: Option<Matrix<'a>>,
    /// The equalities' right-hand side.
    pub b: Option<&'a [f64]>,
    /// The inequality matrix.
    pub g: Option<Matrix<'a>>,
    /// Lower bounds on `Gx`.
    pub h_l: Option<&'a [f64]>,
    /// Upper bounds on `Gx`.
    pub h_u: Option<&'a [f64]>,
    /// Lower bounds on `x`.
    pub x_l: Option<&'a [f64]>,
    /// Upper bounds on `x`.
    pub x_u: Option<&'a [f64]>,
}

/// Penalties that make limits soft: a violation `v` costs `l1·v + ½·l2·v²`. Where both are zero the limit is hard.
/// `None` means unchanged.
#[derive(Clone, Copy, Debug, Default)]
pub struct Penalties<'a> {
    /// The linear penalty of each row of `G`.
    pub h_l1: Option<&'a [f64]>,
    /// The quadratic penalty of each row of `G`.
    pub h_l2: Option<&'a [f64]>,
    /// The linear penalty of each variable's bounds.
    pub x_l1: Option<&'a [f64]>,
    /// The quadratic penalty of each variable's bounds.
    pub x_l2: Option<&'a [f64]>,
}

/// The values that a vector may hold.
#[derive(Clone, Copy, PartialEq)]
pub enum Admits {
    Finite,
    Infinite,
}

#[inline(always)]
pub fn are_finite(values: &[f64]) -> bool {
    /// Fewer are not worth the choice of an instruction set.
    const MANY: usize = 48;
    #[inline(never)]
    fn of_many(values: &[f64]) -> bool {
        dispatch!(Isa::best(), are_finite_in_lanes(values))
    }
    if values.len() >= MANY {
        return of_many(values);
    }
    // Only the largest exponent carries into the sign when it is raised by one. Unlike a sum, the bits' union is vectorised.
    let raised = |value: &f64| value.abs().to_bits() + f64::MIN_POSITIVE.to_bits();
    values.iter().fold(0, |bits, value| bits | raised(value)) as i64 >= 0
}

#[inline]
pub fn check_vector(name: impl Display, values: Option<&[f64]>, len: usize, admits: Admits) -> Result<()> {
    let Some(values) = values else { return Ok(()) };
    if values.len() != len {
        refuse!(Dimension, "{name} has {} values, but needs {len}", values.len());
    }
    // A fold has no early exit, so it is vectorised; the search runs only for a refusal.
    let is_allowed = |values: &[f64]| match admits {
        Admits::Finite => are_finite(values),
        Admits::Infinite => !values.iter().fold(false, |any, value| any | value.is_nan()),
    };
    if !is_allowed(values) {
        let i = values.chunks(1).take_while(|value| is_allowed(value)).count();
        refuse!(InvalidValue, "{name}[{i}] is {}", values[i]);
    }
    Ok(())
}
