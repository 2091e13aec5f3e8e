//! A nonlinear program's data, its iterates, and how far from optimal one is.

use super::functions::{Failure, Functions, Values};
use crate::kernels::Team;
use crate::kernels::vector::max_or_nan;
use crate::problem::{Bounds, Problem};
use crate::qp::Settings;

/// Variables and multipliers, signed as in a QP.
#[derive(Clone)]
pub struct Iterate {
    pub x: Vec<f64>,
    /// Of the equalities and then the inequalities.
    pub multipliers: Vec<f64>,
    pub z_box: Vec<f64>,
}

impl Iterate {
    pub fn copy_from(&mut self, other: &Self) {
        self.x.copy_from_slice(&other.x);
        self.multipliers.copy_from_slice(&other.multipliers);
        self.z_box.copy_from_slice(&other.z_box);
    }
}

pub struct Program {
    pub functions: Functions,
    pub parameters: Vec<f64>,
    pub variables: Bounds,
    /// The equalities' zeros, and then the inequalities' limits and penalties.
    pub rows: Bounds,
}

/// The first-order conditions at a point, in the user's units.
#[derive(Clone, Copy, Default)]
pub struct Optimality {
    pub objective: f64,
    pub primal: f64,
    pub dual: f64,
    /// The largest product of a multiplier and the distance to its limit.
    pub complementarity: f64,
    primal_scale: f64,
    dual_scale: f64,
}

impl Optimality {
    pub const UNKNOWN: Self = Self {
        objective: f64::NAN,
        primal: f64::NAN,
        dual: f64::NAN,
        complementarity: f64::NAN,
        primal_scale: 0.0,
        dual_scale: 0.0,
    };

    /// The primal and the dual tolerance; the second serves complementarity too.
    pub fn tolerances(&self, settings: &Settings) -> [f64; 2] {
        [self.primal_scale, self.dual_scale]
            .map(|scale| (settings.eps_abs + settings.eps_rel * scale).max(f64::MIN_POSITIVE))
    }

    /// The worst error in units of its tolerance, where `relaxation` of the violation is forgiven.
    pub fn excess(&self, settings: &Settings, relaxation: f64) -> f64 {
        let [primal, dual] = self.tolerances(settings);
        max_or_nan(self.primal / (primal + relaxation), max_or_nan(self.dual, self.complementarity) / dual)
            + 0.0 * self.objective
    }

    fn see_limit(&mut self, bounds: &Bounds, i: usize, value: f64, multiplier: f64) {
        let (lower, upper, l1, l2) = (bounds.lower[i], bounds.upper[i], bounds.l1[i], bounds.l2[i]);
        let violation = bounds.violation(i, value);
        let inside = if multiplier > 0.0 { upper - value } else { value - lower };
        let mut product = if multiplier == 0.0 { 0.0 } else { multiplier.abs() * inside.max(0.0) };
        if !bounds.is_soft(i) {
            self.primal = max_or_nan(self.primal, violation.abs());
            product = if lower == upper { 0.0 } else { product };
        } else {
            // The multiplier may not pass the penalty's slope, and must reach it where the limit is violated.
            let slope = l1 + l2 * violation.abs();
            self.dual = max_or_nan(self.dual, multiplier.abs() - slope);
            product = product.max(violation.abs() * (slope - multiplier * violation.signum()));
        }
        self.complementarity = max_or_nan(self.complementarity, product);
    }
}

impl Program {
    pub fn values(&mut self, team: &Team, x: &[f64], out: &mut Values) -> Result<(), Failure> {
        self.functions.values(team, [x, &self.parameters], |_| true, out)
    }

    pub fn differentiate(
        &mut self,
        team: &Team,
        x: &[f64],
        values: &Values,
        objective: f64,
        multipliers: &[f64],
    ) -> Result<(), Failure> {
        self.functions.differentiate(team, [x, &self.parameters], values, objective, multipliers)
    }

    /// The cost and the penalties of soft rows.
    pub fn objective(&self, values: &Values) -> f64 {
        values.cost + self.penalties(&values.all)
    }

    pub fn penalties(&self, rows: &[f64]) -> f64 {
        (self.functions.equalities..self.functions.constraints).map(|i| self.rows.penalty(i, rows[i])).sum()
    }

    /// The violations of the hard rows.
    pub fn violations<'a>(&'a self, rows: &'a [f64]) -> impl Iterator<Item = f64> + 'a {
        (0..self.functions.constraints).filter(|&i| !self.rows.is_soft(i)).map(|i| self.rows.violation(i, rows[i]))
    }

    /// `linear` holds the derivatives at the point.
    pub fn optimality(&self, linear: &Problem, point: &Iterate, values: &Values) -> Optimality {
        let mut found = Optimality { objective: self.objective(values), ..Optimality::default() };
        for (j, &x) in point.x.iter().enumerate() {
            let pull = pull(linear, &point.multipliers, j);
            found.dual = max_or_nan(found.dual, (linear.c[j] + pull + point.z_box[j]).abs());
            found.dual_scale = found.dual_scale.max(linear.c[j].abs()).max(pull.abs());
            found.primal_scale = found.primal_scale.max(x.abs());
            found.see_limit(&self.variables, j, x, point.z_box[j]);
        }
        point
            .multipliers
            .iter()
            .enumerate()
            .for_each(|(i, &multiplier)| found.see_limit(&self.rows, i, values.all[i], multiplier));
        found
    }
}

/// Entry `j` of `A'y + G'z`.
pub fn pull(linear: &Problem, multipliers: &[f64], j: usize) -> f64 {
    let (y, z) = multipliers.split_at(linear.b.len());
    linear.a.column(j).map(|(row, value)| value * y[row]).sum::<f64>()
        + linear.g.column(j).map(|(row, value)| value * z[row]).sum::<f64>()
}
