//! The functions' derivatives as the matrices of the subproblem, and the optimality that they show.

use crate::error::Result;
use crate::nlp::functions::{Assembly, Functions, Values};
use crate::nlp::program::{Iterate, Optimality, Program, Slope};
use crate::problem::Problem;
use crate::qp::Settings;
use std::time::Instant;

pub struct Linearised {
    assembly: Assembly,
    slopes: Vec<Slope>,
    /// The largest term of each entry of `Jx`.
    largest_in_rows: Vec<f64>,
}

impl Linearised {
    /// Also returns the subproblem, with its pattern and zero values.
    pub fn new(functions: &Functions) -> Result<(Self, Problem)> {
        let problem = functions.blank_problem()?;
        let (slopes, largest_in_rows) = (vec![Slope::default(); functions.map.len()], vec![0.0; functions.constraints]);
        Ok((Self { assembly: Assembly::new(functions, &problem), slopes, largest_in_rows }, problem))
    }

    /// Gives the subproblem the derivatives that the functions have just found.
    pub fn fill(&self, functions: &mut Functions, problem: &mut Problem) {
        let started = Instant::now();
        self.assembly.fill(functions, problem);
        functions.time += started.elapsed();
    }

    /// `linear` holds the derivatives at the point.
    pub fn optimality(
        &mut self,
        program: &Program,
        linear: &Problem,
        point: &Iterate,
        values: &Values,
        settings: &Settings,
    ) -> Optimality {
        let Self { slopes, largest_in_rows, .. } = self;
        let larger =
            |largest: &mut f64, term: f64| *largest = if term.abs() > *largest { term.abs() } else { *largest };
        largest_in_rows.fill(0.0);
        for (j, &x) in point.x.iter().enumerate() {
            let mut slope = Slope { value: linear.c[j], largest_term: linear.c[j].abs(), largest_curved_term: 0.0 };
            for (i, curvature) in linear.p.column(j) {
                larger(&mut slopes[i].largest_curved_term, curvature * x);
                larger(&mut slope.largest_curved_term, curvature * point.x[i]);
            }
            for (matrix, first) in [(&linear.a, 0), (&linear.g, linear.b.len())] {
                for (i, entry) in matrix.column(j) {
                    slope.value += entry * point.multipliers[first + i];
                    larger(&mut slope.largest_term, entry * point.multipliers[first + i]);
                    larger(&mut largest_in_rows[first + i], entry * x);
                }
            }
            slopes[j] = slope;
        }
        program.optimality(point, values, (|j| slopes[j], |i| largest_in_rows[i]), settings, 0.0)
    }
}

/// Entry `j` of `A'y + G'z`.
pub fn transposed_product(linear: &Problem, multipliers: &[f64], j: usize) -> f64 {
    let (y, z) = multipliers.split_at(linear.b.len());
    linear.a.column(j).map(|(row, value)| value * y[row]).sum::<f64>()
        + linear.g.column(j).map(|(row, value)| value * z[row]).sum::<f64>()
}
