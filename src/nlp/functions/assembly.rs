//! Puts the terms' derivatives into the matrices of a quadratic program.

use super::term::Compiled;
use crate::error::Result;
use crate::host::memory;
use crate::nlp::Kind;
use crate::nlp::variables::VariableMap;
use crate::problem::{Problem, Sparse, check_entries};

/// The memory to check for.
const BYTES_PER_PRODUCT: f64 = 16.0;
const BYTES_PER_ENTRY: f64 = 28.0;
const BYTES_PER_INDEX: f64 = 96.0;

/// Where one term's numbers go.
#[derive(Default)]
struct Slots {
    /// For a residual: the pairs of Jacobian entries in one row, which make up `J'J`.
    pairs: Vec<(u32, u32)>,
    /// For each stage, the places in `A` or `G`.
    of_jacobian: Vec<u32>,
    /// For each stage, the places in `P` of the Hessian's entries and then of the pairs.
    of_hessian: Vec<u32>,
}

pub struct Assembly {
    terms: Vec<Slots>,
    /// Variables that no term uses, such as the last stage's inputs. They get a curvature of one, so they stay put.
    pub unused: Vec<u32>,
}

fn row_pairs(term: &Compiled) -> Result<Vec<(u32, u32)>> {
    let mut by_row: Vec<u32> = (0..term.jacobian.len() as u32).filter(|_| term.kind == Kind::Residual).collect();
    by_row.sort_by_key(|&k| term.jacobian[k as usize]);
    let rows = || by_row.chunk_by(|&a, &b| term.jacobian[a as usize].0 == term.jacobian[b as usize].0);
    let count = check_entries("the Gauss-Newton Hessian", rows().map(|row| row.len() * (row.len() + 1) / 2).sum())?;
    memory::ensure(BYTES_PER_PRODUCT * count as f64, "the Gauss-Newton Hessian")?;
    Ok(rows().flat_map(|row| (0..row.len()).flat_map(move |a| row[a..].iter().map(move |&b| (row[a], b)))).collect())
}

impl Assembly {
    /// Also returns the program, with its pattern and zero values.
    pub fn new(
        terms: &[Compiled],
        map: &VariableMap,
        equalities: usize,
        inequalities: usize,
    ) -> Result<(Self, Problem)> {
        let n = map.len();
        let mut slots = terms
            .iter()
            .map(|term| Ok(Slots { pairs: row_pairs(term)?, ..Slots::default() }))
            .collect::<Result<Vec<_>>>()?;
        let entries = terms
            .iter()
            .zip(&slots)
            .map(|(term, slots)| term.derivatives.len() + slots.pairs.len() * term.stages.len());
        let entries = check_entries("the model's derivatives", entries.sum::<usize>() + n)?;
        memory::ensure(
            BYTES_PER_ENTRY * entries as f64 + BYTES_PER_INDEX * (n + equalities + inequalities) as f64,
            "the subproblem",
        )?;

        let each_of_jacobian = |term: &Compiled, entry: &mut dyn FnMut(usize, usize)| {
            let first = term.rows.start - if term.kind == Kind::Inequality { equalities } else { 0 };
            for (k, stage) in term.stages.clone().enumerate() {
                term.jacobian.iter().for_each(|&(row, col)| {
                    entry(first + k * term.outputs + row as usize, term.variable(map, stage, col))
                });
            }
        };
        let each_of_hessian = |term: &Compiled, pairs: &[(u32, u32)], entry: &mut dyn FnMut(usize, usize)| {
            for stage in term.stages.clone() {
                let columns = pairs.iter().map(|&(a, b)| (term.jacobian[a as usize].1, term.jacobian[b as usize].1));
                term.hessian
                    .iter()
                    .copied()
                    .chain(columns)
                    .for_each(|(i, j)| entry(term.variable(map, stage, i), term.variable(map, stage, j)));
            }
        };
        let constraints = |kind: Kind, rows: usize| {
            Sparse::with_pattern(rows, n, |entry| {
                terms.iter().filter(|term| term.kind == kind).for_each(|term| each_of_jacobian(term, entry))
            })
        };
        let (a, g) = (constraints(Kind::Equality, equalities), constraints(Kind::Inequality, inequalities));
        let p = Sparse::with_pattern(n, n, |entry| {
            (0..n).for_each(|j| entry(j, j));
            terms.iter().zip(&slots).for_each(|(term, slots)| each_of_hessian(term, &slots.pairs, entry));
        });

        let (mut used, place) =
            (vec![false; n], |matrix: &Sparse, row, col| matrix.find(row, col).expect("the pattern has it") as u32);
        for (term, Slots { pairs, of_jacobian, of_hessian }) in terms.iter().zip(&mut slots) {
            of_hessian.reserve_exact((term.hessian.len() + pairs.len()) * term.stages.len());
            each_of_hessian(term, pairs, &mut |i, j| of_hessian.push(place(&p, i, j)));
            of_jacobian.reserve_exact(term.jacobian.len() * term.stages.len());
            each_of_jacobian(term, &mut |row, col| {
                used[col] = true;
                of_jacobian.push(match term.kind {
                    Kind::Equality => place(&a, row, col),
                    Kind::Inequality => place(&g, row, col),
                    Kind::Cost | Kind::Residual => col as u32,
                });
            });
        }
        let unused = (0..n as u32).filter(|&j| !used[j as usize]).collect();
        Ok((Self { terms: slots, unused }, Problem::from_matrices(p, a, g)))
    }

    /// Sets `P`, `c`, `A` and `G`. `weights` is over all values; `objective` weighs the costs' curvature.
    pub fn fill(&self, terms: &[Compiled], weights: &[f64], objective: f64, problem: &mut Problem) {
        let Problem { p, a, g, c, changes, .. } = problem;
        (changes.p, changes.a, changes.g, changes.c) = (true, true, true, true);
        p.values.fill(0.0);
        c.fill(0.0);
        for &j in &self.unused {
            *p.diagonal_mut(j as usize) = 1.0;
        }
        for (term, slots) in terms.iter().zip(&self.terms).filter(|(term, _)| !term.derivatives.is_empty()) {
            let (entries, curvatures) = (term.jacobian.len(), term.hessian.len() + slots.pairs.len());
            for (k, derivatives) in term.derivatives.chunks_exact(entries + term.hessian.len()).enumerate() {
                let ((jacobian, hessian), places) =
                    (derivatives.split_at(entries), &slots.of_jacobian[k * entries..][..entries]);
                if let Kind::Equality | Kind::Inequality = term.kind {
                    let values = if term.kind == Kind::Equality { &mut a.values } else { &mut g.values };
                    places.iter().zip(jacobian).for_each(|(&place, &value)| values[place as usize] = value);
                } else {
                    let weights = &weights[term.rows.start + k * term.outputs..];
                    for ((&place, value), entry) in places.iter().zip(jacobian).zip(&term.jacobian) {
                        c[place as usize] += weights[entry.0 as usize] * value;
                    }
                }
                let products =
                    slots.pairs.iter().map(|&(i, j)| objective * jacobian[i as usize] * jacobian[j as usize]);
                for (&place, value) in
                    slots.of_hessian[k * curvatures..].iter().zip(hessian.iter().copied().chain(products))
                {
                    p.values[place as usize] += value;
                }
            }
        }
    }
}
