//! Puts the terms' derivatives into the matrices of a quadratic program.

use super::Functions;
use super::term::Compiled;
use crate::error::Result;
use crate::host::memory;
use crate::nlp::Kind;
use crate::problem::{Problem, Sparse, check_entries};

/// The memory to check for.
const BYTES_PER_ENTRY: f64 = 28.0;
const BYTES_PER_INDEX: f64 = 96.0;

/// Where one term's numbers go, stage by stage.
struct Slots {
    /// In `A` or `G`, or for a cost in `c`.
    of_jacobian: Vec<u32>,
    /// In `P`.
    of_hessian: Vec<u32>,
}

pub struct Assembly {
    terms: Vec<Slots>,
}

impl Functions {
    /// Visits the row and the variable of each entry of a term's Jacobian. Rows count within their kind.
    fn each_of_jacobian(&self, term: &Compiled, mut entry: impl FnMut(usize, usize)) {
        let first = term.rows.start - if term.kind == Kind::Inequality { self.equalities } else { 0 };
        for (k, stage) in term.stages.clone().enumerate() {
            for &(row, col) in &term.jacobian {
                entry(first + k * term.outputs + row as usize, term.variable(&self.map, stage, col));
            }
        }
    }

    fn each_of_hessian(&self, term: &Compiled, mut entry: impl FnMut(usize, usize)) {
        for stage in term.stages.clone() {
            for &(i, j) in &term.hessian {
                entry(term.variable(&self.map, stage, i), term.variable(&self.map, stage, j));
            }
        }
    }

    /// Those of the derivatives of all terms at all stages.
    pub fn entries(&self) -> usize {
        self.terms.iter().map(|term| term.entries() * term.stages.len()).sum()
    }

    /// A quadratic program with the pattern of the derivatives, and zero values.
    pub fn blank_problem(&self) -> Result<Problem> {
        let n = self.map.len();
        let entries = check_entries("the model's derivatives", self.entries() + n)?;
        memory::ensure(
            BYTES_PER_ENTRY * entries as f64 + BYTES_PER_INDEX * (n + self.constraints) as f64,
            "the pattern of the derivatives",
        )?;
        let constraints = |kind: Kind, rows: usize| {
            Sparse::with_pattern(rows, n, |entry| {
                let terms = self.terms.iter().filter(|term| term.kind == kind);
                terms.for_each(|term| self.each_of_jacobian(term, &mut *entry))
            })
        };
        let p = Sparse::with_pattern(n, n, |entry| {
            (0..n).for_each(|j| entry(j, j));
            self.terms.iter().for_each(|term| self.each_of_hessian(term, &mut *entry));
        });
        let inequalities = self.constraints - self.equalities;
        Ok(Problem::from_matrices(
            p,
            constraints(Kind::Equality, self.equalities),
            constraints(Kind::Inequality, inequalities),
        ))
    }
}

impl Assembly {
    /// `problem` is the functions' `blank_problem`.
    pub fn new(functions: &Functions, problem: &Problem) -> Self {
        let place = |matrix: &Sparse, row, col| matrix.find(row, col).expect("the pattern has it") as u32;
        let slots = |term: &Compiled| {
            let [mut of_jacobian, mut of_hessian] =
                [&term.jacobian, &term.hessian].map(|pattern| Vec::with_capacity(pattern.len() * term.stages.len()));
            functions.each_of_hessian(term, |i, j| of_hessian.push(place(&problem.p, i, j)));
            functions.each_of_jacobian(term, |row, col| {
                of_jacobian.push(match term.kind {
                    Kind::Equality => place(&problem.a, row, col),
                    Kind::Inequality => place(&problem.g, row, col),
                    Kind::Cost | Kind::Residual => col as u32,
                });
            });
            Slots { of_jacobian, of_hessian }
        };
        Self { terms: functions.terms.iter().map(slots).collect() }
    }

    /// Sets `P`, `c`, `A` and `G` to what `differentiate` has just found.
    pub fn fill(&self, functions: &Functions, problem: &mut Problem) {
        let Problem { p, a, g, c, changes, .. } = problem;
        (changes.p, changes.a, changes.g, changes.c) = (true, true, true, true);
        p.values.fill(0.0);
        c.fill(0.0);
        // A curvature of one keeps an unused variable where it is.
        functions.unused_variables().for_each(|j| *p.diagonal_mut(j) = 1.0);
        for (term, slots) in functions.terms.iter().zip(&self.terms).filter(|(term, _)| term.entries() > 0) {
            let (slopes, curvatures) = (term.jacobian.len(), term.hessian.len());
            for k in 0..term.stages.len() {
                let jacobian = slots.of_jacobian[k * slopes..][..slopes].iter().zip(term.derivatives_at(k, 0));
                if term.kind.is_constraint() {
                    let values = if term.kind == Kind::Equality { &mut a.values } else { &mut g.values };
                    jacobian.for_each(|(&place, value)| values[place as usize] = value);
                } else {
                    let weights = &functions.weights[term.rows.start + k * term.outputs..];
                    for ((&place, value), entry) in jacobian.zip(&term.jacobian) {
                        c[place as usize] += weights[entry.0 as usize] * value;
                    }
                }
                let places = &slots.of_hessian[k * curvatures..][..curvatures];
                for (&place, value) in places.iter().zip(term.derivatives_at(k, slopes)) {
                    p.values[place as usize] += value;
                }
            }
        }
    }
}
