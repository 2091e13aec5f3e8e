//! The caller's problem data, and its safe views.

use super::boundary::{array, count, optional};
use super::codes::{STAGEQP_COLUMN_MAJOR, STAGEQP_ROW_MAJOR, stageqp_order};
use crate::error::{Result, refuse};
use crate::problem::check_entries;
use crate::{Csc, Data, Dense, Dimensions, Matrix, Order, PrimalDual};

/// A matrix in compressed sparse columns. Entries may come in any order; repeated ones are summed.
#[repr(C)]
pub struct stageqp_csc {
    pub rows: i32,
    pub cols: i32,
    /// cols + 1 offsets, from 0 to the number of entries.
    pub col_ptr: *const i32,
    /// The row of each entry, from 0.
    pub row_idx: *const i32,
    pub values: *const f64,
}

/// The data of
///
///   min 1/2 x'Px + c'x   subject to   Ax = b,   h_l <= Gx <= h_u,   x_l <= x <= x_u.
///
/// A NULL member is absent in a setup (A, b and G are needed when they have rows) and unchanged in an update.
/// Input is copied. A bound of magnitude 1e20 or more is infinite.
#[repr(C)]
pub struct stageqp_sparse_data {
    /// The number of variables.
    pub n: i32,
    /// The rows of A.
    pub p: i32,
    /// The rows of G.
    pub m: i32,
    /// The upper triangle, or both triangles; the same in setup and update.
    pub P: *const stageqp_csc,
    pub c: *const f64,
    pub A: *const stageqp_csc,
    pub b: *const f64,
    pub G: *const stageqp_csc,
    pub h_l: *const f64,
    pub h_u: *const f64,
    pub x_l: *const f64,
    pub x_u: *const f64,
}

/// As stageqp_sparse_data, with dense matrices: P is n by n, A is p by n and G is m by n.
#[repr(C)]
pub struct stageqp_dense_data {
    pub n: i32,
    pub p: i32,
    pub m: i32,
    /// STAGEQP_ROW_MAJOR (zero) or STAGEQP_COLUMN_MAJOR, for all three matrices.
    pub order: stageqp_order,
    /// Symmetric, or zero under the diagonal.
    pub P: *const f64,
    pub c: *const f64,
    pub A: *const f64,
    pub b: *const f64,
    pub G: *const f64,
    pub h_l: *const f64,
    pub h_u: *const f64,
    pub x_l: *const f64,
    pub x_u: *const f64,
}

/// Either form of the data.
pub trait Source {
    fn sizes(&self) -> [i32; 3];

    /// Borrows the arrays, whose lengths `size` gives.
    unsafe fn view(&self, size: Dimensions) -> Result<Data<'_>>;

    #[inline(always)]
    fn dimensions(&self) -> Result<Dimensions> {
        let [n, p, m] = self.sizes();
        let size = Dimensions { variables: count("n", n)?, equalities: count("p", p)?, inequalities: count("m", m)? };
        size.check().map(|()| size)
    }
}

pub fn order(code: stageqp_order) -> Result<Order> {
    match code {
        STAGEQP_ROW_MAJOR => Ok(Order::RowMajor),
        STAGEQP_COLUMN_MAJOR => Ok(Order::ColumnMajor),
        _ => refuse!(InvalidValue, "order = {code} is neither STAGEQP_ROW_MAJOR nor STAGEQP_COLUMN_MAJOR"),
    }
}

/// Takes `c`, `b`, `h_l`, `h_u`, `x_l` and `x_u`.
unsafe fn with_vectors<'a>(size: Dimensions, [p, a, g]: [Option<Matrix<'a>>; 3], vectors: [*const f64; 6]) -> Data<'a> {
    let Dimensions { variables: n, equalities, inequalities: m } = size;
    let lengths = [n, equalities, m, m, n, n];
    // SAFETY: these are the lengths that the header gives the vectors.
    let [c, b, h_l, h_u, x_l, x_u] = std::array::from_fn(|k| unsafe { optional(vectors[k], lengths[k]) });
    Data { p, c, a, b, g, h_l, h_u, x_l, x_u }
}

unsafe fn sparse<'a>(name: &str, matrix: *const stageqp_csc, rows: usize, cols: usize) -> Result<Option<Matrix<'a>>> {
    // SAFETY: the contract covers the struct and its arrays. Each length is checked before it is used.
    unsafe {
        let Some(matrix) = matrix.as_ref() else { return Ok(None) };
        if rows == 0 && matrix.rows == 0 && (matrix.cols == 0 || matrix.col_ptr.is_null()) {
            return Ok(None);
        }
        if (matrix.rows, matrix.cols) != (rows as i32, cols as i32) {
            refuse!(Dimension, "{name} is {} x {}, but the problem needs {rows} x {cols}", matrix.rows, matrix.cols);
        }
        let col_ptr = array(format_args!("{name}.col_ptr"), matrix.col_ptr, cols + 1)?;
        let entries = Csc::count_entries(name, col_ptr)?;
        let row_idx = array(format_args!("{name}.row_idx"), matrix.row_idx, entries)?;
        let values = array(format_args!("{name}.values"), matrix.values, entries)?;
        Ok(Some(Matrix::Sparse(Csc { rows, cols, col_ptr, row_idx, values })))
    }
}

impl Source for stageqp_sparse_data {
    fn sizes(&self) -> [i32; 3] {
        [self.n, self.p, self.m]
    }

    unsafe fn view(&self, size: Dimensions) -> Result<Data<'_>> {
        let Dimensions { variables: n, equalities: p, inequalities: m } = size;
        // SAFETY: the caller passes on the contract.
        unsafe {
            let matrices = [sparse("P", self.P, n, n)?, sparse("A", self.A, p, n)?, sparse("G", self.G, m, n)?];
            Ok(with_vectors(size, matrices, [self.c, self.b, self.h_l, self.h_u, self.x_l, self.x_u]))
        }
    }
}

impl Source for stageqp_dense_data {
    fn sizes(&self) -> [i32; 3] {
        [self.n, self.p, self.m]
    }

    #[inline(always)]
    unsafe fn view(&self, size: Dimensions) -> Result<Data<'_>> {
        let (order, cols) = (order(self.order)?, size.variables);
        let dense = |name, values: *const f64, rows: usize| -> Result<_> {
            let len = if values.is_null() { 0 } else { check_entries(name, rows.saturating_mul(cols))? };
            // SAFETY: by the contract the array holds rows times columns values.
            Ok(unsafe { optional(values, len) }.map(|values| Matrix::Dense(Dense { rows, cols, order, values })))
        };
        let matrices =
            [dense("P", self.P, cols)?, dense("A", self.A, size.equalities)?, dense("G", self.G, size.inequalities)?];
        // SAFETY: the caller passes on the contract.
        Ok(unsafe { with_vectors(size, matrices, [self.c, self.b, self.h_l, self.h_u, self.x_l, self.x_u]) })
    }
}

/// Takes `x`, `y`, `z` and `z_box`.
pub unsafe fn primal_dual<'a>(size: Dimensions, vectors: [*const f64; 4]) -> PrimalDual<&'a [f64]> {
    // SAFETY: these are the lengths that the header gives the vectors.
    let [x, y, z, z_box] = std::array::from_fn(|k| unsafe { optional(vectors[k], size.solution_lengths()[k]) });
    PrimalDual { x, y, z, z_box }
}
