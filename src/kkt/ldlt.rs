//! faer's sparse LDLᵀ with AMD ordering, on a matrix whose values change and whose pattern does not.

use super::dense_memory::PackingRoom;
use super::precise::{Precise, simplicial_flops};
use crate::error::{Result, refuse};
use crate::host::memory;
use crate::problem::Sparse;
use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::ldlt::factor::LdltRegularization;
use faer::sparse::linalg::cholesky::supernodal::{SupernodalLdltRef, SymbolicSupernodalCholesky};
use faer::sparse::linalg::cholesky::{
    LdltRef, SymbolicCholesky, SymbolicCholeskyRaw, SymmetricOrdering, factorize_symbolic_cholesky,
};
use faer::sparse::{SparseColMatRef, SymbolicSparseColMatRef};
use faer::{Conj, MatMut, Par, Side};

/// The cost model: cycles for a supernode, its flops in a cycle, and cycles to scatter an entry of its update.
const SUPERNODE_CYCLES: f64 = 2000.0;
const FLOPS_PER_CYCLE: f64 = 12.0;
const SCATTER_CYCLES: f64 = 2.0;
/// Cycles of an iteration's substitutions and vector passes, for each entry and each row.
const ENTRY_CYCLES: f64 = 20.0;
const ROW_CYCLES: f64 = 150.0;
/// The memory of the ordering, and the vectors of the factorisation.
const ORDERING_BYTES_PER_ENTRY: f64 = 100.0;
const ORDERING_BYTES_PER_ROW: f64 = 250.0;
const VECTORS: f64 = 6.0;

/// A symmetric pattern, as its upper triangle with the whole diagonal, and its symbolic factorisation.
pub struct Pattern {
    col_ptr: Vec<usize>,
    row_idx: Vec<usize>,
    symbolic: SymbolicCholesky<usize>,
    /// Where each entry of `P`, `A` and `G` goes.
    slots: Vec<usize>,
}

impl Pattern {
    /// The pattern of `P` bordered by the rows of `constraints`.
    pub fn new(p: &Sparse, constraints: &[&Sparse]) -> Result<Self> {
        let n = p.cols();
        let size = n + constraints.iter().map(|matrix| matrix.rows).sum::<usize>();
        let count = p.values.len() + constraints.iter().map(|matrix| matrix.values.len()).sum::<usize>();
        memory::ensure(
            ORDERING_BYTES_PER_ENTRY * count as f64 + ORDERING_BYTES_PER_ROW * size as f64,
            "ordering the sparse system",
        )?;
        let each = |entry: &mut dyn FnMut(usize, usize)| {
            p.entries().for_each(|(row, col, _)| entry(row, col));
            let mut first = n;
            for matrix in constraints {
                matrix.entries().for_each(|(row, col, _)| entry(col, first + row));
                first += matrix.rows;
            }
        };
        let mut col_ptr = vec![0; size + 1];
        each(&mut |row, col| col_ptr[col + 1] += usize::from(row != col));
        (0..size).for_each(|col| col_ptr[col + 1] += col_ptr[col] + 1);
        let (mut next, mut row_idx, mut slots) = (col_ptr.clone(), vec![0; col_ptr[size]], Vec::with_capacity(count));
        each(&mut |row, col| {
            slots.push(next[col]);
            row_idx[next[col]] = row;
            next[col] += 1;
        });
        (0..size).for_each(|col| row_idx[col_ptr[col + 1] - 1] = col);
        let pattern = SymbolicSparseColMatRef::new_checked(size, size, &col_ptr, None, &row_idx);
        let Ok(symbolic) =
            factorize_symbolic_cholesky(pattern, Side::Upper, SymmetricOrdering::Amd, Default::default())
        else {
            refuse!(OutOfMemory, "the sparse factorisation needs more memory than is available");
        };
        Ok(Self { col_ptr, row_idx, symbolic, slots })
    }

    pub fn size(&self) -> usize {
        self.col_ptr.len() - 1
    }

    fn upper(&self) -> SymbolicSparseColMatRef<'_, usize> {
        SymbolicSparseColMatRef::new_checked(self.size(), self.size(), &self.col_ptr, None, &self.row_idx)
    }

    /// Estimated processor cycles of an iteration, in the units of the block engine's estimate.
    pub fn cycles(&self) -> f64 {
        let factor = match self.symbolic.raw() {
            SymbolicCholeskyRaw::Simplicial(simplicial) => simplicial_flops(simplicial),
            SymbolicCholeskyRaw::Supernodal(supernodal) => shapes(supernodal)
                .map(|shape| {
                    let [own, under] = shape.map(|count| count as f64);
                    SUPERNODE_CYCLES
                        + own * (own * own / 3.0 + own * under + under * under) / FLOPS_PER_CYCLE
                        + SCATTER_CYCLES * under * under
                })
                .sum(),
        };
        factor + Self::sweep_cycles((self.symbolic.len_val() + self.row_idx.len()) as f64, self.size() as f64)
    }

    /// A lower bound on `cycles`, for a problem with this many entries, and variables and rows.
    pub fn least_cycles(entries: f64, size: f64) -> f64 {
        Self::sweep_cycles(2.0 * entries, size)
    }

    fn sweep_cycles(entries: f64, size: f64) -> f64 {
        ENTRY_CYCLES * entries + ROW_CYCLES * size
    }
}

/// Each supernode's own columns, and the rows under them.
fn shapes(factor: &SymbolicSupernodalCholesky<usize>) -> impl Iterator<Item = [usize; 2]> {
    (0..factor.n_supernodes())
        .map(|s| [factor.supernode_end()[s] - factor.supernode_begin()[s], factor.supernode(s).pattern().len()])
}

/// The numbers of a `Pattern` and of its factor.
pub struct Ldlt {
    pattern: Pattern,
    values: Vec<f64>,
    factor: Vec<f64>,
    scratch: MemBuffer,
    room: PackingRoom,
    precise: Option<Precise>,
    pub is_precise: bool,
}

impl Ldlt {
    pub fn new(pattern: Pattern) -> Result<Self> {
        let symbolic = &pattern.symbolic;
        let room = match symbolic.raw() {
            SymbolicCholeskyRaw::Supernodal(supernodal) => PackingRoom::new(shapes(supernodal))?,
            SymbolicCholeskyRaw::Simplicial(_) => PackingRoom::default(),
        };
        let request = symbolic
            .factorize_numeric_ldlt_scratch::<f64>(Par::Seq, Default::default())
            .or(symbolic.solve_in_place_scratch::<f64>(1, Par::Seq));
        let doubles = symbolic.len_val() as f64 + pattern.row_idx.len() as f64 + VECTORS * pattern.size() as f64;
        memory::ensure(8.0 * doubles + request.size_bytes() as f64, "the sparse factorisation")?;
        let (values, factor) = (vec![0.0; pattern.row_idx.len()], vec![0.0; symbolic.len_val()]);
        Ok(Self { values, factor, scratch: MemBuffer::new(request), room, pattern, precise: None, is_precise: false })
    }

    /// Sets the entries, given in the order that the pattern took them, and zeroes the rest of the diagonal.
    pub fn load(&mut self, entries: impl Iterator<Item = f64>) {
        self.values.fill(0.0);
        let mut slots = self.pattern.slots.iter();
        entries.for_each(|value| self.values[*slots.next().expect("a slot for each entry")] = value);
    }

    /// Goes over to double-double arithmetic, unless the problem is too large for it.
    pub fn become_precise(&mut self) -> bool {
        self.precise = self.precise.take().or_else(|| Precise::new(self.pattern.upper(), &self.pattern.symbolic).ok());
        self.is_precise = self.precise.is_some();
        self.is_precise
    }

    pub fn diagonal(&mut self, index: usize) -> &mut f64 {
        &mut self.values[self.pattern.col_ptr[index + 1] - 1]
    }

    /// A pivot under `smallest`, or of the wrong sign, becomes `replacement`.
    pub fn factor(&mut self, signs: Option<&[i8]>, smallest: f64, replacement: f64) -> bool {
        if let Some(precise) = self.precise.as_mut().filter(|_| self.is_precise) {
            return precise.factor(&self.values);
        }
        let symbolic = &self.pattern.symbolic;
        let pattern = self.pattern.upper();
        let regularisation = LdltRegularization {
            dynamic_regularization_signs: signs,
            dynamic_regularization_delta: replacement,
            dynamic_regularization_epsilon: smallest,
        };
        let (matrix, stack) = (SparseColMatRef::new(pattern, &self.values), MemStack::new(&mut self.scratch));
        self.room.lend(|| {
            symbolic
                .factorize_numeric_ldlt(
                    &mut self.factor,
                    matrix,
                    Side::Upper,
                    regularisation,
                    Par::Seq,
                    stack,
                    Default::default(),
                )
                .is_ok()
        })
    }

    pub fn positive_pivots(&self) -> usize {
        if let Some(precise) = self.precise.as_ref().filter(|_| self.is_precise) {
            return precise.positive_pivots();
        }
        match self.pattern.symbolic.raw() {
            SymbolicCholeskyRaw::Simplicial(symbolic) => {
                symbolic.col_ptr()[..self.pattern.size()].iter().filter(|&&pivot| self.factor[pivot] > 0.0).count()
            }
            SymbolicCholeskyRaw::Supernodal(symbolic) => {
                let factor = SupernodalLdltRef::new(symbolic, &self.factor);
                let positive = |s: usize| {
                    factor.supernode(s).val().diagonal().column_vector().iter().filter(|&&pivot| pivot > 0.0).count()
                };
                (0..symbolic.n_supernodes()).map(positive).sum()
            }
        }
    }

    pub fn solve(&mut self, vector: &mut [f64]) {
        if let Some(precise) = self.precise.as_mut().filter(|_| self.is_precise) {
            return precise.solve(vector);
        }
        let vector = MatMut::from_column_major_slice_mut(vector, self.pattern.size(), 1);
        let factor = LdltRef::new(&self.pattern.symbolic, &self.factor);
        factor.solve_in_place_with_conj(Conj::No, vector, Par::Seq, MemStack::new(&mut self.scratch));
    }
}
