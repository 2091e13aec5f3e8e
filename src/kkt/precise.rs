//! The sparse LDLᵀ in double-double arithmetic.
//!
//! Without pivoting, a quasi-definite factorisation loses about as many digits as `1/(ρδ)` has. Degenerate problems
//! need both to be tiny, and 32 digits leave enough. It is some twenty times slower, so it is a last resort.

use crate::error::{Result, refuse};
use crate::host::memory;
use faer::dyn_stack::{MemBuffer, MemStack};
use faer::sparse::linalg::SupernodalThreshold;
use faer::sparse::linalg::cholesky::simplicial::{
    SimplicialLdltRef, SymbolicSimplicialCholesky, factorize_simplicial_numeric_ldlt,
    factorize_simplicial_numeric_ldlt_scratch,
};
use faer::sparse::linalg::cholesky::{
    CholeskySymbolicParams, SymbolicCholesky, SymbolicCholeskyRaw, SymmetricOrdering, factorize_symbolic_cholesky,
};
use faer::sparse::{SparseColMatRef, SymbolicSparseColMatRef};
use faer::{Conj, MatMut, Par, Side, fx128};

/// Past this many operations a factorisation would take seconds.
const MOST_FLOPS: f64 = 3e8;
/// The memory to check for.
const BYTES_PER_ENTRY: f64 = 64.0;
const BYTES_PER_FACTOR_ENTRY: f64 = 24.0;
const BYTES_PER_ROW: f64 = 200.0;

pub struct Precise {
    /// The matrix in elimination order; `sources` says which of the original's entries each is.
    col_ptr: Vec<usize>,
    row_idx: Vec<usize>,
    sources: Vec<usize>,
    position: Vec<usize>,
    symbolic: SymbolicCholesky<usize>,
    values: Vec<fx128>,
    factor: Vec<fx128>,
    vector: Vec<fx128>,
    scratch: MemBuffer,
}

fn simplicial(symbolic: &SymbolicCholesky<usize>) -> &SymbolicSimplicialCholesky<usize> {
    let SymbolicCholeskyRaw::Simplicial(simplicial) = symbolic.raw() else { unreachable!("no other kind was allowed") };
    simplicial
}

pub fn simplicial_flops(symbolic: &SymbolicSimplicialCholesky<usize>) -> f64 {
    symbolic.col_ptr().windows(2).map(|span| ((span[1] - span[0]) as f64).powi(2)).sum()
}

impl Precise {
    /// Takes the upper triangle's pattern and its ordinary analysis, whose order it keeps.
    pub fn new(upper: SymbolicSparseColMatRef<usize>, ordinary: &SymbolicCholesky<usize>) -> Result<Self> {
        let (size, entries) = (upper.ncols(), upper.row_idx().len());
        memory::ensure(
            BYTES_PER_ENTRY * entries as f64
                + BYTES_PER_FACTOR_ENTRY * ordinary.len_val() as f64
                + BYTES_PER_ROW * size as f64,
            "the precise factorisation",
        )?;
        let position = ordinary.perm().map_or_else(|| (0..size).collect(), |order| order.arrays().1.to_vec());
        let mut moved = Vec::with_capacity(entries);
        for col in 0..size {
            for source in upper.col_range(col) {
                let (i, j) = (position[upper.row_idx()[source]], position[col]);
                moved.push((i.max(j), i.min(j), source));
            }
        }
        moved.sort_unstable();
        let col_ptr: Vec<usize> = (0..=size).map(|col| moved.partition_point(|entry| entry.0 < col)).collect();
        let (row_idx, sources): (Vec<usize>, Vec<usize>) =
            moved.into_iter().map(|(_, row, source)| (row, source)).unzip();
        let pattern = SymbolicSparseColMatRef::new_checked(size, size, &col_ptr, None, &row_idx);
        let parameters = CholeskySymbolicParams {
            supernodal_flop_ratio_threshold: SupernodalThreshold::FORCE_SIMPLICIAL,
            ..Default::default()
        };
        let analysis = factorize_symbolic_cholesky(pattern, Side::Upper, SymmetricOrdering::Identity, parameters);
        let Some(symbolic) = analysis.ok().filter(|symbolic| simplicial_flops(simplicial(symbolic)) <= MOST_FLOPS)
        else {
            refuse!(TooLarge, "the problem is too large for the precise factorisation");
        };
        let [values, factor, vector] = [entries, symbolic.len_val(), size].map(|len| vec![fx128::from(0.0); len]);
        let scratch = MemBuffer::new(factorize_simplicial_numeric_ldlt_scratch::<usize, fx128>(size));
        Ok(Self { col_ptr, row_idx, sources, position, symbolic, values, factor, vector, scratch })
    }

    pub fn factor(&mut self, values: &[f64]) -> bool {
        self.values.iter_mut().zip(&self.sources).for_each(|(value, &source)| *value = values[source].into());
        let size = self.position.len();
        let matrix = SparseColMatRef::new(
            SymbolicSparseColMatRef::new_checked(size, size, &self.col_ptr, None, &self.row_idx),
            &self.values,
        );
        let stack = MemStack::new(&mut self.scratch);
        factorize_simplicial_numeric_ldlt(
            &mut self.factor,
            matrix,
            Default::default(),
            simplicial(&self.symbolic),
            stack,
        )
        .is_ok()
    }

    pub fn positive_pivots(&self) -> usize {
        simplicial(&self.symbolic).col_ptr()[..self.position.len()]
            .iter()
            .filter(|&&pivot| self.factor[pivot].0 > 0.0)
            .count()
    }

    pub fn solve(&mut self, vector: &mut [f64]) {
        vector.iter().zip(&self.position).for_each(|(&value, &position)| self.vector[position] = value.into());
        let wide = MatMut::from_column_major_slice_mut(&mut self.vector, vector.len(), 1);
        let factor = SimplicialLdltRef::new(simplicial(&self.symbolic), &self.factor);
        factor.solve_in_place_with_conj(Conj::No, wide, Par::Seq, MemStack::new(&mut self.scratch));
        vector.iter_mut().zip(&self.position).for_each(|(value, &position)| *value = self.vector[position].0);
    }
}
