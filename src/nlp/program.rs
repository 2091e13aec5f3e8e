//! A nonlinear program's data, its iterates, and how far from optimal one is.

use super::NlpSolution;
use super::functions::{Data, Failure, Functions, Values};
use crate::host::memory;
use crate::kernels::vector::max_or_nan;
use crate::problem::{Bounds, Side};
use crate::qp::{ROUNDING, Settings};
use crate::threads::Team;

/// What rounding the variables and evaluating a function may add to it, as a share of its largest linear term.
const POINT_ROUNDING: f64 = 8.0 * f64::EPSILON;
/// The memory to check for.
const BYTES_PER_INDEX: f64 = 160.0;

/// A guess up to this size needs no unit of its own, and a larger one is scaled down to it.
const ORDINARY_SIZE: f64 = 10.0;

/// Variables and multipliers, signed as in a QP.
#[derive(Clone)]
pub struct Iterate {
    pub x: Vec<f64>,
    /// Of the equalities and then the inequalities.
    pub multipliers: Vec<f64>,
    pub z_box: Vec<f64>,
}

impl Iterate {
    pub fn write_to(&self, NlpSolution { x, y, z, z_box, .. }: &mut NlpSolution) {
        let (of_equalities, of_inequalities) = self.multipliers.split_at(y.len());
        for (to, from) in [(x, &self.x[..]), (y, of_equalities), (z, of_inequalities), (z_box, &self.z_box)] {
            to.copy_from_slice(from);
        }
    }

    pub fn read_from(&mut self, NlpSolution { x, y, z, z_box, .. }: &NlpSolution) {
        let (of_equalities, of_inequalities) = self.multipliers.split_at_mut(y.len());
        for (to, from) in [(&mut self.x[..], x), (of_equalities, y), (of_inequalities, z), (&mut self.z_box, z_box)] {
            to.copy_from_slice(from);
        }
    }
}

pub struct Program {
    pub functions: Functions,
    pub data: Data,
    pub variables: Bounds,
    /// The equalities' zeros, and then the inequalities' limits and penalties.
    pub rows: Bounds,
    /// Whether any of them has ever been given a penalty.
    pub has_soft_rows: bool,
    /// The user's typical size of a stage's variables and then of the globals; zero where none is given.
    pub scales: Vec<f64>,
}

/// The first-order conditions at a point, in the user's units.
#[derive(Clone, Copy, Default)]
pub struct Optimality {
    pub objective: f64,
    pub primal: f64,
    pub dual: f64,
    /// The largest product of a multiplier and the distance to its limit.
    pub complementarity: f64,
    /// The worst row's violation, gradient and product, each in units of its own tolerance.
    excesses: [f64; 3],
    /// The tolerances of those rows.
    worst_tolerances: [f64; 3],
}

/// An entry of the Lagrangian's gradient without the bounds.
#[derive(Clone, Copy, Default)]
pub struct Slope {
    pub value: f64,
    /// The largest magnitude among its terms, and among those of the same entry of `Hx`.
    pub largest_term: f64,
    pub largest_curved_term: f64,
}

/// The rule of a QP, with the Jacobian and the Hessian at the point as the matrices, and in the user's units.
#[derive(Clone, Copy)]
struct Tolerances {
    epsilon: f64,
    eps_rel: f64,
}

impl Optimality {
    pub const UNKNOWN: Self = Self {
        objective: f64::NAN,
        primal: f64::NAN,
        dual: f64::NAN,
        complementarity: f64::NAN,
        excesses: [f64::NAN; 3],
        worst_tolerances: [0.0; 3],
    };

    /// A point that is known by the norms of its violation, gradient and products alone, and counts as not solved.
    pub fn unchecked(objective: f64, norms: [f64; 3], settings: &Settings, relaxation: f64) -> Self {
        let epsilon = (settings.eps_abs + settings.eps_rel).max(f64::MIN_POSITIVE);
        let (worst_tolerances, [primal, dual, complementarity]) = ([epsilon + relaxation, epsilon, epsilon], norms);
        let excesses = std::array::from_fn(|k| 2.0 + norms[k] / worst_tolerances[k]);
        Self { objective, primal, dual, complementarity, excesses, worst_tolerances }
    }

    /// The tolerances of the violation, the gradient and the product that are furthest from theirs.
    pub fn tolerances(&self) -> [f64; 3] {
        self.worst_tolerances
    }

    pub fn is_feasible(&self) -> bool {
        self.excesses[0] <= 1.0
    }

    /// The worst error in units of its tolerance.
    pub fn excess(&self) -> f64 {
        self.excesses.into_iter().fold(0.0, max_or_nan) + 0.0 * self.objective
    }

    /// `condition` is 0 for a violation, 1 for a gradient and 2 for a product.
    #[inline(always)]
    fn see(&mut self, condition: usize, error: f64, tolerance: f64) {
        let largest = match condition {
            0 => &mut self.primal,
            1 => &mut self.dual,
            _ => &mut self.complementarity,
        };
        *largest = max_or_nan(*largest, error);
        if error > self.excesses[condition] * tolerance || error.is_nan() {
            self.excesses[condition] = error / tolerance;
            self.worst_tolerances[condition] = tolerance;
        }
    }

    /// `may_be_soft` spares the look at the penalties.
    #[inline(always)]
    fn see_limit(
        &mut self,
        (bounds, may_be_soft): (&Bounds, bool),
        i: usize,
        [value, multiplier]: [f64; 2],
        [tol_p, tol_d]: [f64; 2],
        allowed: Tolerances,
    ) {
        let (lower, upper) = (bounds.lower[i], bounds.upper[i]);
        if multiplier == 0.0 && lower <= value && value <= upper {
            return;
        }
        let (violation, mut force) = (bounds.violation(i, value), multiplier.abs());
        let inside = if multiplier > 0.0 { upper - value } else { value - lower };
        let mut product = if multiplier == 0.0 { 0.0 } else { force * inside.max(0.0) };
        if !(may_be_soft && bounds.is_soft(i)) {
            self.see(0, violation.abs(), tol_p);
            product = if lower == upper { 0.0 } else { product };
        } else {
            // The multiplier may not pass the penalty's slope, and must reach it where the limit is violated.
            let (l1, l2) = bounds.penalties(i, Side::of(multiplier));
            let slope = l1 + l2 * violation.abs();
            self.see(1, force - slope, allowed.epsilon + allowed.eps_rel * slope + l2 * (tol_p - allowed.epsilon));
            product = product.max(violation.abs() * (slope - multiplier * violation.signum()));
            force = if violation == 0.0 { force } else { slope * (1.0 + violation.abs()) };
        }
        let of_slack = if multiplier == 0.0 { 0.0 } else { inside.clamp(0.0, f64::MAX) * tol_d };
        self.see(2, product, allowed.epsilon + force * (allowed.eps_rel + tol_p - allowed.epsilon) + of_slack);
    }
}

impl Program {
    /// With limits of at most zero on the inequalities, and no bounds.
    pub fn new(functions: Functions) -> crate::error::Result<Self> {
        let (size, constraints) = (functions.map.size, functions.constraints);
        let (n, parameters) = (functions.map.len(), (size.horizon + 1) * size.parameters);
        memory::ensure(BYTES_PER_INDEX * (n + constraints) as f64 + 8.0 * parameters as f64, "the nonlinear solver")?;
        // The equalities' zeros are never written, and so take no memory.
        let mut rows =
            Bounds { lower: vec![0.0; constraints], upper: vec![0.0; constraints], ..Bounds::free(constraints) };
        rows.lower[functions.equalities..].fill(f64::NEG_INFINITY);
        Ok(Self {
            functions,
            data: Data { parameters: vec![0.0; parameters], tables: Vec::new() },
            variables: Bounds::free(n),
            rows,
            has_soft_rows: false,
            scales: vec![0.0; size.variables + size.globals],
        })
    }

    pub fn blank_iterate(&self) -> Iterate {
        let (n, constraints) = (self.functions.map.len(), self.functions.constraints);
        Iterate { x: vec![0.0; n], multipliers: vec![0.0; constraints], z_box: vec![0.0; n] }
    }

    pub fn values(&mut self, team: &Team, x: &[f64], out: &mut Values) -> Result<(), Failure> {
        self.functions.values(team, self.data.at(x), |_| true, out)
    }

    pub fn differentiate(
        &mut self,
        team: &Team,
        x: &[f64],
        values: &Values,
        objective: f64,
        multipliers: &[f64],
    ) -> Result<(), Failure> {
        self.functions.differentiate(team, self.data.at(x), values, objective, multipliers)
    }

    /// The cost and the penalties of soft rows.
    pub fn objective(&self, values: &Values) -> f64 {
        values.cost + self.penalties(&values.all)
    }

    pub fn penalties(&self, rows: &[f64]) -> f64 {
        let soft = if self.has_soft_rows { self.functions.equalities..self.functions.constraints } else { 0..0 };
        soft.map(|i| self.rows.penalty(i, rows[i])).sum()
    }

    pub fn is_hard(&self, row: usize) -> bool {
        !(self.has_soft_rows && self.rows.is_soft(row))
    }

    /// The violations of the hard rows.
    pub fn violations<'a>(&'a self, rows: &'a [f64]) -> impl Iterator<Item = f64> + 'a {
        (0..self.functions.constraints).filter(|&i| self.is_hard(i)).map(|i| self.rows.violation(i, rows[i]))
    }

    pub fn largest_violation(&self, values: &Values) -> f64 {
        let (equalities, inequalities) = values.all[..self.functions.constraints].split_at(self.functions.equalities);
        let hard = (equalities.len()..).zip(inequalities).filter(|&(i, _)| self.is_hard(i));
        let larger = |most: f64, value: f64| if value.abs() > most { value.abs() } else { most };
        hard.map(|(i, &value)| self.rows.violation(i, value)).fold(equalities.iter().copied().fold(0.0, larger), larger)
    }

    /// The size of a scaled unit of each variable: the user's scale, or else what the guess `x` suggests. A variable
    /// has the same unit at every stage.
    pub fn choose_units(&self, x: &[f64], units: &mut [f64]) {
        let (map, bounds) = (&self.functions.map, &self.variables);
        let (stages, (of_stages, of_globals)) = (0..=map.size.horizon, self.scales.split_at(map.size.variables));
        let suggested = |j: usize| x[j].max(bounds.lower[j]).min(bounds.upper[j]).abs().max(ORDINARY_SIZE);
        for (index, &given) in of_stages.iter().enumerate() {
            let places = stages.clone().filter_map(|stage| map.stage(stage).nth(index));
            let size = if given > 0.0 { given } else { places.clone().map(suggested).fold(0.0, f64::max) };
            places.for_each(|j| units[j] = size / ORDINARY_SIZE);
        }
        for (j, &given) in map.globals().zip(of_globals) {
            units[j] = if given > 0.0 { given } else { suggested(j) } / ORDINARY_SIZE;
        }
        map.fill_inner(units, 1.0);
    }

    /// `largest_in_row` gives the largest term of an entry of `Jx`, and `relaxation` of each violation is forgiven.
    pub fn optimality(
        &self,
        point: &Iterate,
        values: &Values,
        (slope, largest_in_row): (impl Fn(usize) -> Slope, impl Fn(usize) -> f64),
        settings: &Settings,
        relaxation: f64,
    ) -> Optimality {
        let epsilon = (settings.eps_abs + settings.eps_rel).max(f64::MIN_POSITIVE);
        let allowed = Tolerances { epsilon, eps_rel: settings.eps_rel.max(ROUNDING) };
        let mut found =
            Optimality { objective: self.objective(values), worst_tolerances: [epsilon; 3], ..Optimality::default() };
        for (j, &x) in point.x.iter().enumerate() {
            let Slope { value, largest_term, largest_curved_term } = slope(j);
            let of_terms = allowed.eps_rel * largest_term + POINT_ROUNDING * largest_curved_term;
            found.see(1, (value + point.z_box[j]).abs(), epsilon + of_terms);
            found.see_limit(
                (&self.variables, false),
                j,
                [x, point.z_box[j]],
                [epsilon + POINT_ROUNDING * x.abs(), of_terms],
                allowed,
            );
        }
        for (i, &multiplier) in point.multipliers.iter().enumerate() {
            let tol_p = epsilon + relaxation + POINT_ROUNDING * largest_in_row(i).max(values.all[i].abs());
            if i < self.functions.equalities {
                found.see(0, values.all[i].abs(), tol_p);
            } else {
                found.see_limit(
                    (&self.rows, self.has_soft_rows),
                    i,
                    [values.all[i], multiplier],
                    [tol_p, 0.0],
                    allowed,
                );
            }
        }
        found
    }
}
