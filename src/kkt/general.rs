//! The general sparse back end: faer's LDLᵀ, in AMD order, of the scaled quasi-definite matrix
//! `[P + D, A', G'; A, -1/V, 0; G, 0, -1/W]`.

use super::{Equalities, Factorisation, Model, Triple};
use crate::error::{Result, refuse};
use crate::kernels::Team;

use crate::memory;
use crate::problem::{Problem, Sparse};
use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::ldlt::factor::LdltRegularization;
use faer::sparse::linalg::cholesky::{
    LdltRef, SymbolicCholesky, SymbolicCholeskyRaw, SymmetricOrdering, factorize_symbolic_cholesky,
};
use faer::sparse::{SparseColMatRef, SymbolicSparseColMatRef};
use faer::{Conj, MatMut, Par, Side};

/// A row without weight has this scaled compliance rather than an infinite one.
const FREE_ROW: f64 = 1e40;

/// A pivot that rounding has made this small, or of the wrong sign, belongs to a dependent row. A huge pivot in its
/// place drops the row from the step, where a small one would blow the rounding up.
const SMALLEST_PIVOT: f64 = 1e-16;
const DROPPED_PIVOT: f64 = 1e10;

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
        memory::ensure(100.0 * count as f64 + 250.0 * size as f64, "ordering the sparse system")?;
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

    fn size(&self) -> usize {
        self.col_ptr.len() - 1
    }

    /// Estimated processor cycles of an iteration, in the units of the block engine's estimate.
    pub fn cycles(&self) -> f64 {
        let factor = match self.symbolic.raw() {
            SymbolicCholeskyRaw::Simplicial(simplicial) => {
                simplicial.col_ptr().windows(2).map(|span| ((span[1] - span[0]) as f64).powi(2)).sum::<f64>()
            }
            SymbolicCholeskyRaw::Supernodal(supernodal) => (0..supernodal.n_supernodes())
                .map(|s| {
                    let own = (supernodal.supernode_end()[s] - supernodal.supernode_begin()[s]) as f64;
                    let under = supernodal.supernode(s).pattern().len() as f64;
                    2000.0 + own * (own * own / 3.0 + own * under + under * under) / 12.0 + 2.0 * under * under
                })
                .sum(),
        };
        factor + 20.0 * (self.symbolic.len_val() + self.row_idx.len()) as f64 + 150.0 * self.size() as f64
    }
}

/// The numbers of a `Pattern` and of its factor.
pub struct Ldlt {
    pattern: Pattern,
    values: Vec<f64>,
    factor: Vec<f64>,
    scratch: MemBuffer,
}

impl Ldlt {
    pub fn new(pattern: Pattern) -> Result<Self> {
        let symbolic = &pattern.symbolic;
        let request = symbolic
            .factorize_numeric_ldlt_scratch::<f64>(Par::Seq, Default::default())
            .or(symbolic.solve_in_place_scratch::<f64>(1, Par::Seq));
        let doubles = symbolic.len_val() as f64 + pattern.row_idx.len() as f64 + 6.0 * pattern.size() as f64;
        memory::ensure(8.0 * doubles + request.size_bytes() as f64, "the sparse factorisation")?;
        let (values, factor) = (vec![0.0; pattern.row_idx.len()], vec![0.0; symbolic.len_val()]);
        Ok(Self { values, factor, scratch: MemBuffer::new(request), pattern })
    }

    /// Sets the entries, given in the order that the pattern took them, and zeroes the rest of the diagonal.
    pub fn load(&mut self, entries: impl Iterator<Item = f64>) {
        self.values.fill(0.0);
        let mut slots = self.pattern.slots.iter();
        entries.for_each(|value| self.values[*slots.next().expect("a slot for each entry")] = value);
    }

    pub fn diagonal(&mut self, index: usize) -> &mut f64 {
        &mut self.values[self.pattern.col_ptr[index + 1] - 1]
    }

    /// A pivot under `smallest`, or of the wrong sign, becomes `replacement`.
    pub fn factor(&mut self, signs: &[i8], smallest: f64, replacement: f64) -> bool {
        let Pattern { col_ptr, row_idx, symbolic, .. } = &self.pattern;
        let pattern = SymbolicSparseColMatRef::new_checked(signs.len(), signs.len(), col_ptr, None, row_idx);
        let regularisation = LdltRegularization {
            dynamic_regularization_signs: Some(signs),
            dynamic_regularization_delta: replacement,
            dynamic_regularization_epsilon: smallest,
        };
        let (matrix, stack) = (SparseColMatRef::new(pattern, &self.values), MemStack::new(&mut self.scratch));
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
    }

    fn solve(&mut self, vector: &mut [f64]) {
        let vector = MatMut::from_column_major_slice_mut(vector, self.pattern.size(), 1);
        let factor = LdltRef::new(&self.pattern.symbolic, &self.factor);
        factor.solve_in_place_with_conj(Conj::No, vector, Par::Seq, MemStack::new(&mut self.scratch));
    }
}

pub struct General {
    ldlt: Ldlt,
    revision: Option<u64>,
    signs: Vec<i8>,
    /// The matrix is multiplied by these on both sides.
    factors: Vec<f64>,
    hessian_diagonal: Vec<f64>,
    /// `1/V` and `1/W`, scaled.
    compliance: Vec<f64>,
    vector: Vec<f64>,
}

impl General {
    pub fn new(problem: &Problem, pattern: Pattern) -> Result<Self> {
        let (n, size) = (problem.size.variables, pattern.size());
        Ok(Self {
            ldlt: Ldlt::new(pattern)?,
            revision: None,
            signs: (0..size).map(|index| if index < n { 1 } else { -1 }).collect(),
            factors: vec![0.0; size],
            hessian_diagonal: vec![0.0; n],
            compliance: vec![0.0; size],
            vector: vec![0.0; size],
        })
    }

    /// Takes the matrices' values, if they or the scaling changed.
    pub fn load(&mut self, problem: &Problem, model: &Model) {
        if self.revision.replace(model.revision) == Some(model.revision) {
            return;
        }
        let (n, p) = (problem.size.variables, problem.size.equalities);
        gather(model, &model.scaling.unit_weights, &mut self.factors);
        self.factors.iter_mut().for_each(|factor| *factor = factor.sqrt());
        self.factors[..n].iter_mut().for_each(|factor| *factor = factor.recip());
        let factors = &self.factors;
        let scaled = [(&problem.p, 0), (&problem.a, n), (&problem.g, n + p)].into_iter().flat_map(|(matrix, first)| {
            matrix.entries().map(move |(row, col, value)| value * factors[first + row] * factors[col])
        });
        self.ldlt.load(scaled);
        (0..n).for_each(|index| self.hessian_diagonal[index] = *self.ldlt.diagonal(index));
    }
}

/// Copies a triple into one vector in the user's order.
fn gather(model: &Model, triple: &Triple, mut out: &mut [f64]) {
    for (space, values) in model.layout.spaces().into_iter().zip(triple.each()) {
        space.gather(values, out.split_off_mut(..space.position.len()).expect("the vector spans all three"));
    }
}

impl Factorisation for General {
    fn factor_and_solve(
        &mut self,
        team: &Team,
        model: &Model,
        weights: &Triple,
        rhs: &Triple,
        step: &mut Triple,
    ) -> bool {
        gather(model, weights, &mut self.vector);
        for (index, (&weight, &factor)) in self.vector.iter().zip(&self.factors).enumerate() {
            *self.ldlt.diagonal(index) = match self.hessian_diagonal.get(index) {
                Some(curvature) => curvature + weight * factor * factor,
                None => {
                    self.compliance[index] = (factor * factor / weight).min(FREE_ROW);
                    -self.compliance[index]
                }
            };
        }
        let factored = self.ldlt.factor(&self.signs, SMALLEST_PIVOT, DROPPED_PIVOT);
        if factored {
            self.solve(team, model, weights, rhs, Equalities::New, step);
        }
        factored
    }

    fn solve(&mut self, _: &Team, model: &Model, _: &Triple, rhs: &Triple, _: Equalities, step: &mut Triple) {
        let [variables, equalities, inequalities] = model.layout.spaces();
        let (n, first_row) = (variables.position.len(), variables.position.len() + equalities.position.len());
        gather(model, rhs, &mut self.vector);
        for (index, (value, &factor)) in self.vector.iter_mut().zip(&self.factors).enumerate() {
            *value *= if index < first_row { -factor } else { -self.compliance[index] / factor };
        }
        self.ldlt.solve(&mut self.vector);
        self.vector.iter_mut().zip(&self.factors).for_each(|(value, factor)| *value *= factor);
        variables.scatter(&self.vector[..n], &mut step.x);
        equalities.scatter(&self.vector[n..first_row], &mut step.y);
        // The system gives each row's multiplier step, `W·dv + r_z`.
        for (index, &position) in (first_row..).zip(&inequalities.position) {
            let give = self.compliance[index] / (self.factors[index] * self.factors[index]);
            step.z[position as usize] = (self.vector[index] - rhs.z[position as usize]) * give;
        }
    }

    fn complete(&self, _: &Team, _: &Model, _: &Triple, _: &Triple, _: &mut Triple) {}
}
