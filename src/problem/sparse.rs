//! The owned sparse matrix.

use super::full_pattern::full_pattern;
use crate::kernels::zeros;
use std::borrow::Cow;
use std::ops::Range;

/// Compressed sparse columns with sorted, distinct rows.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Sparse {
    pub rows: usize,
    pub col_ptr: Cow<'static, [u32]>,
    pub row_idx: Cow<'static, [u32]>,
    pub values: Vec<f64>,
}

impl Sparse {
    #[inline]
    pub fn zero(rows: usize, cols: usize) -> Self {
        Self { rows, ..Self::full(0, cols, false) }
    }

    /// A zero matrix with all its entries, or with all those of the upper triangle.
    #[inline]
    pub fn full(rows: usize, cols: usize, is_triangle: bool) -> Self {
        let [col_ptr, row_idx] = full_pattern(rows, cols, is_triangle);
        Self { rows, values: zeros(row_idx.len()), col_ptr, row_idx }
    }

    #[inline]
    pub fn is_full(&self) -> bool {
        self.rows.checked_mul(self.cols()) == Some(self.values.len())
    }

    /// The same for an upper triangle.
    #[inline]
    pub fn is_full_triangle(&self) -> bool {
        self.rows.checked_mul(self.rows + 1) == Some(2 * self.values.len())
    }

    /// Repeated entries are summed.
    pub fn from_entries(rows: usize, cols: usize, entries: &[(usize, usize, f64)]) -> Self {
        let mut matrix =
            Self::with_pattern(rows, cols, |entry| entries.iter().for_each(|&(row, col, _)| entry(row, col)));
        entries.iter().for_each(|&(row, col, value)| matrix.add(row, col, value));
        matrix
    }

    /// The diagonal entry of an upper triangle that has them all.
    pub fn diagonal_mut(&mut self, col: usize) -> &mut f64 {
        &mut self.values[self.col_ptr[col + 1] as usize - 1]
    }

    /// `out += self·x`
    pub fn add_product(&self, x: &[f64], out: &mut [f64]) {
        x.iter().enumerate().for_each(|(col, x)| self.column(col).for_each(|(row, value)| out[row] += value * x));
    }

    /// `out += self·x` and `transposed += self'·y`, in one pass.
    pub fn add_both_products(&self, x: &[f64], out: &mut [f64], y: &[f64], transposed: &mut [f64]) {
        if self.values.is_empty() {
            return;
        }
        let (y, mut entries) = (&y[..out.len()], self.row_idx.iter().zip(&self.values));
        for ((span, x), total) in self.col_ptr.windows(2).zip(x).zip(transposed) {
            let mut sum = 0.0;
            for (&row, value) in entries.by_ref().take((span[1] - span[0]) as usize) {
                out[row as usize] += value * x;
                sum += value * y[row as usize];
            }
            *total += sum;
        }
    }

    /// Adds to an entry of the pattern.
    pub fn add(&mut self, row: usize, col: usize, value: f64) {
        let slot = self.find(row, col).expect("the pattern has the entry");
        self.values[slot] += value;
    }

    pub fn cols(&self) -> usize {
        self.col_ptr.len() - 1
    }

    #[inline(always)]
    pub fn span(&self, col: usize) -> Range<usize> {
        self.col_ptr[col] as usize..self.col_ptr[col + 1] as usize
    }

    #[inline(always)]
    pub fn rows_of(&self, col: usize) -> &[u32] {
        &self.row_idx[self.span(col)]
    }

    pub fn column(&self, col: usize) -> impl Iterator<Item = (usize, f64)> {
        self.rows_of(col).iter().zip(&self.values[self.span(col)]).map(|(&row, &value)| (row as usize, value))
    }

    /// Every entry as row, column and value, in storage order.
    pub fn entries(&self) -> impl Iterator<Item = (usize, usize, f64)> {
        (0..self.cols()).flat_map(|col| self.column(col).map(move |(row, value)| (row, col, value)))
    }

    /// Where an entry is stored.
    pub fn find(&self, row: usize, col: usize) -> Option<usize> {
        self.rows_of(col).binary_search(&(row as u32)).ok().map(|k| self.col_ptr[col] as usize + k)
    }

    /// A zero matrix with the given entries, which may repeat. `each` is called twice and visits them all.
    pub fn with_pattern(rows: usize, cols: usize, each: impl Fn(&mut dyn FnMut(usize, usize))) -> Self {
        let mut ends = vec![0u32; cols + 1];
        each(&mut |_, col| ends[col + 1] += 1);
        for col in 0..cols {
            ends[col + 1] += ends[col];
        }
        let mut unsorted = vec![0; ends[cols] as usize];
        each(&mut |row, col| {
            unsorted[ends[col] as usize] = row as u32;
            ends[col] += 1;
        });
        let (mut col_ptr, mut row_idx, mut start) = (vec![0], Vec::with_capacity(unsorted.len()), 0);
        for &end in &ends[..cols] {
            let column = &mut unsorted[start..end as usize];
            column.sort_unstable();
            row_idx.extend(column.chunk_by(|a, b| a == b).map(|equal| equal[0]));
            col_ptr.push(row_idx.len() as u32);
            start = end as usize;
        }
        row_idx.shrink_to_fit();
        Self { rows, values: vec![0.0; row_idx.len()], col_ptr: col_ptr.into(), row_idx: row_idx.into() }
    }
}
