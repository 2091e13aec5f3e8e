//! The general sparse back end: faer's LDLᵀ, in AMD order, of the scaled quasi-definite matrix
//! `[P + D, A', G'; A, -1/V, 0; G, 0, -1/W]`.

use super::ldlt::{Ldlt, Pattern};
use super::{Equalities, Factorisation, KktVector, Model};
use crate::error::Result;
use crate::problem::Problem;
use crate::threads::Team;

/// A row without weight has this scaled compliance rather than an infinite one.
const FREE_ROW: f64 = 1e40;

/// A pivot that rounding has made this small, or of the wrong sign, belongs to a dependent row. A huge pivot in its
/// place drops the row from the step, where a small one would blow the rounding up.
const SMALLEST_PIVOT: f64 = 1e-16;
const DROPPED_PIVOT: f64 = 1e10;

/// What may be assumed of `P`.
#[derive(Clone, Copy, PartialEq)]
pub enum Curvature {
    /// It is checked to be positive semidefinite.
    Convex,
    /// Nothing. A factorisation then fails unless the condensed matrix is positive definite.
    Indefinite,
}

pub struct General {
    pub ldlt: Ldlt,
    curvature: Curvature,
    revision: Option<u64>,
    signs: Vec<i8>,
    /// The matrix is multiplied by these on both sides.
    factors: Vec<f64>,
    hessian_diagonal: Vec<f64>,
    /// `1/V` and `1/W`, scaled.
    compliance: Vec<f64>,
    /// What each call takes and gives: the variables and then the rows, in the user's order.
    pub vector: Vec<f64>,
}

impl General {
    pub fn new(problem: &Problem, pattern: Pattern, curvature: Curvature) -> Result<Self> {
        let (n, size) = (problem.size.variables, pattern.size());
        Ok(Self {
            ldlt: Ldlt::new(pattern)?,
            curvature,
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
        gather(model, &model.scaling.unit_weights, &mut self.vector);
        self.load_scaled(problem);
    }

    /// Takes the matrices' values; `vector` has the weights that are one in the scaled problem.
    pub fn load_scaled(&mut self, problem: &Problem) {
        let (n, p) = (problem.size.variables, problem.size.equalities);
        self.factors.iter_mut().zip(&self.vector).for_each(|(factor, weight)| *factor = weight.sqrt());
        self.factors[..n].iter_mut().for_each(|factor| *factor = factor.recip());
        let factors = &self.factors;
        let scaled = [(&problem.p, 0), (&problem.a, n), (&problem.g, n + p)].into_iter().flat_map(|(matrix, first)| {
            matrix.entries().map(move |(row, col, value)| value * factors[first + row] * factors[col])
        });
        self.ldlt.load(scaled);
        (0..n).for_each(|index| self.hessian_diagonal[index] = *self.ldlt.diagonal(index));
    }

    /// Factors with the weights in `vector`. Returns false when the system is singular, or has the wrong inertia.
    pub fn factor_weights(&mut self) -> bool {
        for (index, (&weight, &factor)) in self.vector.iter().zip(&self.factors).enumerate() {
            *self.ldlt.diagonal(index) = match self.hessian_diagonal.get(index) {
                Some(curvature) => curvature + weight * factor * factor,
                None => {
                    self.compliance[index] = (factor * factor / weight).min(FREE_ROW);
                    -self.compliance[index]
                }
            };
        }
        match self.curvature {
            Curvature::Convex => self.ldlt.factor(Some(&self.signs), SMALLEST_PIVOT, DROPPED_PIVOT),
            // By Sylvester's law, this many positive pivots mean that the condensed matrix is positive definite.
            Curvature::Indefinite => {
                self.ldlt.factor(None, 0.0, 0.0) && self.ldlt.positive_pivots() == self.hessian_diagonal.len()
            }
        }
    }

    /// Replaces `vector` by the solution for its negative.
    pub fn solve_negated(&mut self) {
        self.vector.iter_mut().zip(&self.factors).for_each(|(value, factor)| *value *= -factor);
        self.solve_scaled();
    }

    fn solve_scaled(&mut self) {
        self.ldlt.solve(&mut self.vector);
        self.vector.iter_mut().zip(&self.factors).for_each(|(value, factor)| *value *= factor);
    }
}

/// Copies a triple into one vector in the user's order.
fn gather(model: &Model, triple: &KktVector, mut out: &mut [f64]) {
    for (space, values) in model.layout.spaces().into_iter().zip(triple.each()) {
        space.gather(values, out.split_off_mut(..space.position.len()).expect("the vector spans all three"));
    }
}

impl Factorisation for General {
    fn factor_and_solve(
        &mut self,
        team: &Team,
        model: &Model,
        weights: &KktVector,
        rhs: &KktVector,
        step: &mut KktVector,
    ) -> bool {
        gather(model, weights, &mut self.vector);
        let factored = self.factor_weights();
        if factored {
            self.solve(team, model, weights, rhs, Equalities::New, step);
        }
        factored
    }

    fn solve(&mut self, _: &Team, model: &Model, _: &KktVector, rhs: &KktVector, _: Equalities, step: &mut KktVector) {
        let [variables, equalities, inequalities] = model.layout.spaces();
        let (n, first_row) = (variables.position.len(), variables.position.len() + equalities.position.len());
        gather(model, rhs, &mut self.vector);
        for (index, (value, &factor)) in self.vector.iter_mut().zip(&self.factors).enumerate() {
            *value *= if index < first_row { -factor } else { -self.compliance[index] / factor };
        }
        self.solve_scaled();
        variables.scatter(&self.vector[..n], &mut step.x);
        equalities.scatter(&self.vector[n..first_row], &mut step.y);
        // The system gives each row's multiplier step, `W·dv + r_z`.
        for (index, &position) in (first_row..).zip(&inequalities.position) {
            let compliance = self.compliance[index] / (self.factors[index] * self.factors[index]);
            step.z[position as usize] = (self.vector[index] - rhs.z[position as usize]) * compliance;
        }
    }

    fn complete(&self, _: &Team, _: &Model, _: &KktVector, _: &KktVector, _: &mut KktVector) {}
}
