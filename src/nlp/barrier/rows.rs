//! The rows as equalities `r(w) = 0`, through auxiliary variables that each enter one row.
//!
//! A row with room between its limits gets a slack, so that it reads `c(x) − s = 0`; so does an equality that
//! Lifted-KKT relaxes. A soft row also gets a violation for each finite side.

use super::variables::Variables;
use crate::kernels::{Buffer, MAX_LANES};
use crate::nlp::program::Program;
use crate::problem::Side;

#[derive(Clone, Copy)]
pub struct Auxiliary {
    pub row: usize,
    pub sign: f64,
    /// It costs `l1·a + ½·l2·a²`.
    pub l1: f64,
    pub l2: f64,
}

/// How far the limits are widened.
#[derive(Clone, Copy)]
pub struct Widening {
    pub of_equalities: f64,
    /// This gives the inequalities an interior where they have none.
    pub of_inequalities: f64,
}

pub struct Rows {
    /// They follow the user's variables, from `first` on.
    pub auxiliary: Vec<Auxiliary>,
    pub first: usize,
    /// What each row has to equal once its auxiliary variables are added.
    targets: Vec<f64>,
    /// The scaled problem has each row times this.
    pub scales: Buffer,
}

impl Rows {
    pub fn new(variables: usize, rows: usize, most_auxiliary: usize) -> Self {
        let (auxiliary, scales) = (Vec::with_capacity(most_auxiliary), Buffer::zeros(rows.next_multiple_of(MAX_LANES)));
        Self { auxiliary, first: variables, targets: vec![0.0; rows], scales }
    }

    pub fn len(&self) -> usize {
        self.targets.len()
    }

    /// Each auxiliary variable with its index among all.
    pub fn each_auxiliary(&self) -> impl Iterator<Item = (usize, &Auxiliary)> {
        (self.first..).zip(&self.auxiliary)
    }

    /// Adds the auxiliary variables for rows with these values and multipliers.
    pub fn start(
        &mut self,
        variables: &mut Variables,
        program: &Program,
        [values, multipliers]: [&[f64]; 2],
        push: f64,
        widening: Widening,
    ) {
        self.auxiliary.clear();
        for (row, (&value, &multiplier)) in values.iter().zip(multipliers).enumerate() {
            let (lower, upper, unit) = (program.rows.lower[row], program.rows.upper[row], 1.0 / self.scales[row]);
            let widened = if row < program.functions.equalities {
                widening.of_equalities
            } else {
                widening.of_inequalities * f64::from(lower < upper)
            };
            self.targets[row] = if lower < upper || widened > 0.0 { 0.0 } else { lower };
            if lower < upper || widened > 0.0 {
                let start = if lower < upper { value } else { lower };
                // A soft side has an interior already, and its penalty would be due on the widening.
                let room = |side| if program.rows.is_soft_on(row, side) { 0.0 } else { widened };
                variables.push(start, [lower - room(Side::Lower), upper + room(Side::Upper)], unit, push, multiplier);
                self.auxiliary.push(Auxiliary { row, sign: -1.0, l1: 0.0, l2: 0.0 });
            }
            for (side, sign, limit) in [(Side::Lower, 1.0, lower), (Side::Upper, -1.0, upper)] {
                if limit.is_finite() && program.rows.is_soft_on(row, side) {
                    let (l1, l2) = program.rows.penalties(row, side);
                    variables.push(sign * (limit - value), [0.0, f64::INFINITY], unit, push, -l1 - sign * multiplier);
                    self.auxiliary.push(Auxiliary { row, sign, l1, l2 });
                }
            }
        }
    }

    /// `r(w)`, from the functions' values at `w`.
    pub fn residuals(&self, values: &[f64], w: &[f64], out: &mut [f64]) {
        out.iter_mut().zip(values).zip(&self.targets).for_each(|((out, value), target)| *out = value - target);
        self.each_auxiliary().for_each(|(k, auxiliary)| out[auxiliary.row] += auxiliary.sign * w[k]);
    }

    /// The cost of the auxiliary variables.
    pub fn cost(&self, w: &[f64]) -> f64 {
        self.each_auxiliary().map(|(k, auxiliary)| w[k] * (auxiliary.l1 + 0.5 * auxiliary.l2 * w[k])).sum()
    }

    /// The scaled residuals' sum of magnitudes.
    pub fn violation(&self, residuals: &[f64]) -> f64 {
        let mut sums = [0.0; MAX_LANES];
        for (residuals, scales) in
            residuals.as_chunks::<MAX_LANES>().0.iter().zip(self.scales.as_chunks::<MAX_LANES>().0)
        {
            (0..MAX_LANES).for_each(|k| sums[k] += (residuals[k] * scales[k]).abs());
        }
        sums.iter().sum()
    }
}
