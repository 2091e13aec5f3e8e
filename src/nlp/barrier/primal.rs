//! The barrier problem's variables: the user's, and then auxiliary ones that each enter one row.
//!
//! A row with room between its limits gets a slack, so that it reads `c(x) − s = 0`. Lifted-KKT gives the equalities
//! room too. A soft row also gets a violation for each finite side.

use crate::nlp::program::{Iterate, Program};

/// How far the multipliers may stray from the central path.
const CENTRALITY: f64 = 1e10;

#[derive(Clone, Copy)]
pub struct Auxiliary {
    pub row: usize,
    pub sign: f64,
    /// It costs `l1·a + ½·l2·a²`.
    pub l1: f64,
    pub l2: f64,
}

/// One variable with its bounds and their multipliers; an absent bound has none.
#[derive(Clone, Copy)]
pub struct Bounded {
    pub value: f64,
    pub lower: f64,
    pub upper: f64,
    pub z_lower: f64,
    pub z_upper: f64,
}

impl Bounded {
    /// Pushed `push` of its scale inside the bounds, as Ipopt does.
    fn inside(value: f64, lower: f64, upper: f64, push: f64) -> Self {
        let margin = |bound: f64| if bound.is_finite() { push * bound.abs().max(1.0).min(upper - lower) } else { 0.0 };
        Self {
            value: value.max(lower + margin(lower)).min(upper - margin(upper)),
            lower,
            upper,
            z_lower: 0.0,
            z_upper: 0.0,
        }
    }

    pub fn is_fixed(&self) -> bool {
        self.lower == self.upper
    }

    /// The distances to the bounds; infinite where there is no barrier.
    pub fn room_at(&self, value: f64) -> [f64; 2] {
        if self.is_fixed() { [f64::INFINITY; 2] } else { [value - self.lower, self.upper - value] }
    }

    pub fn room(&self) -> [f64; 2] {
        self.room_at(self.value)
    }

    /// The barrier's gradient for a `mu` of one, and its curvature by the multipliers.
    pub fn barrier(&self) -> (f64, f64) {
        if self.z_lower + self.z_upper == 0.0 {
            return (0.0, 0.0);
        }
        let [below, above] = self.room().map(f64::recip);
        (above - below, self.z_lower * below + self.z_upper * above)
    }

    /// The multipliers' steps that go with a step of the value.
    pub fn multiplier_steps(&self, step: f64, mu: f64) -> [f64; 2] {
        let [below, above] = self.room().map(f64::recip);
        [(mu - self.z_lower * step) * below - self.z_lower, (mu + self.z_upper * step) * above - self.z_upper]
    }

    /// Sets the multipliers by a rule that is given a bound's distance and its present multiplier.
    pub fn set_multipliers(&mut self, rule: impl Fn(f64, f64) -> f64) {
        let [below, above] = self.room();
        self.z_lower = if below.is_finite() { rule(below, self.z_lower) } else { 0.0 };
        self.z_upper = if above.is_finite() { rule(above, self.z_upper) } else { 0.0 };
    }
}

pub struct Primal {
    pub all: Vec<Bounded>,
    pub auxiliary: Vec<Auxiliary>,
    /// The leading auxiliary variables that are slacks of relaxed equalities.
    pub lifted: usize,
    /// What each row has to equal once its auxiliary variables are added.
    pub targets: Vec<f64>,
}

impl Primal {
    pub fn new(variables: usize, rows: usize, slacks: usize) -> Self {
        Self {
            all: Vec::with_capacity(variables + slacks),
            auxiliary: Vec::with_capacity(slacks),
            lifted: 0,
            targets: vec![0.0; rows],
        }
    }

    pub fn variables(&self) -> usize {
        self.all.len() - self.auxiliary.len()
    }

    /// How many bounds have a barrier, or one if none has.
    pub fn finite_bounds(&self) -> f64 {
        self.all.iter().flat_map(Bounded::room).filter(|room| room.is_finite()).count().max(1) as f64
    }

    /// Moves `point.x` inside its bounds.
    pub fn start_variables(&mut self, program: &Program, point: &mut Iterate, push: f64) {
        self.all.clear();
        self.auxiliary.clear();
        for (j, x) in point.x.iter_mut().enumerate() {
            let variable = Bounded::inside(*x, program.variables.lower[j], program.variables.upper[j], push);
            self.all.push(Bounded { z_lower: -point.z_box[j], z_upper: point.z_box[j], ..variable });
            *x = variable.value;
        }
    }

    /// Adds the auxiliary variables. The inequalities' limits widen by `leeway`, so that they have an interior.
    pub fn start_rows(
        &mut self,
        program: &Program,
        point: &Iterate,
        values: &[f64],
        push: f64,
        [relaxation, leeway]: [f64; 2],
    ) {
        let (rows, equalities) = (&program.rows, program.functions.equalities);
        self.lifted = if relaxation > 0.0 { equalities } else { 0 };
        for (row, &multiplier) in point.multipliers.iter().enumerate() {
            let (lower, upper) = (rows.lower[row], rows.upper[row]);
            let mut add = |variable: Bounded, sign: f64, (l1, l2): (f64, f64), pressure: f64| {
                self.all.push(Bounded { z_lower: -pressure, z_upper: pressure, ..variable });
                self.auxiliary.push(Auxiliary { row, sign, l1, l2 });
            };
            self.targets[row] = if lower == upper { lower } else { 0.0 };
            if row < self.lifted {
                add(Bounded::inside(0.0, -relaxation, relaxation, 0.0), -1.0, (0.0, 0.0), multiplier);
            } else if lower < upper {
                add(Bounded::inside(values[row], lower - leeway, upper + leeway, push), -1.0, (0.0, 0.0), multiplier);
            }
            for (sign, bound) in
                [(1.0, lower), (-1.0, upper)].into_iter().filter(|(_, bound)| rows.is_soft(row) && bound.is_finite())
            {
                let violation = Bounded::inside(sign * (bound - values[row]), 0.0, f64::INFINITY, push);
                add(violation, sign, (rows.l1[row], rows.l2[row]), -rows.l1[row] - sign * multiplier);
            }
        }
    }

    /// The rows' residuals, `length` along a step of all variables.
    pub fn residuals(&self, values: &[f64], (step, length): (&[f64], f64), out: &mut [f64]) {
        out.iter_mut().zip(values).zip(&self.targets).for_each(|((out, value), target)| *out = value - target);
        for (k, auxiliary) in (self.variables()..).zip(&self.auxiliary) {
            out[auxiliary.row] += auxiliary.sign * (self.all[k].value + length * step[k]);
        }
    }

    /// The auxiliary variables' cost and the sum of the logarithms of all distances, `length` along a step.
    pub fn cost_and_logarithms(&self, (step, length): (&[f64], f64)) -> (f64, f64) {
        let at = |k: usize| self.all[k].value + length * step[k];
        let cost = (self.variables()..)
            .zip(&self.auxiliary)
            .map(|(k, auxiliary)| at(k) * (auxiliary.l1 + 0.5 * auxiliary.l2 * at(k)))
            .sum();
        // One logarithm serves a run of distances whose product stays well in range.
        let (mut sum, mut product) = (0.0, 1.0f64);
        for room in self
            .all
            .iter()
            .enumerate()
            .flat_map(|(k, variable)| variable.room_at(at(k)))
            .filter(|&room| room < f64::INFINITY)
        {
            product *= room.max(0.0);
            if !(1e-100..1e100).contains(&product) {
                sum += std::mem::replace(&mut product, 1.0).ln();
            }
        }
        (cost, sum + product.ln())
    }

    /// The longest step, up to one, that keeps `1 − share` of each distance.
    pub fn longest_step(&self, step: &[f64], share: f64) -> f64 {
        self.all.iter().zip(step).fold(1.0, |length, (variable, &step)| {
            let room = share * variable.room()[usize::from(step > 0.0)];
            if length * step.abs() > room { room / step.abs() } else { length }
        })
    }

    /// Takes `length` of the step, and as much of the multipliers' steps as keeps them positive.
    pub fn advance(&mut self, step: &[f64], length: f64, mu: f64, share: f64) {
        let mut dual_length = 1.0;
        for (variable, &step) in
            self.all.iter().zip(step).filter(|(variable, _)| variable.z_lower + variable.z_upper > 0.0)
        {
            for (z, change) in [variable.z_lower, variable.z_upper].into_iter().zip(variable.multiplier_steps(step, mu))
            {
                dual_length = if -dual_length * change > share * z { -share * z / change } else { dual_length };
            }
        }
        for (variable, &step) in self.all.iter_mut().zip(step) {
            if variable.z_lower + variable.z_upper == 0.0 {
                variable.value += length * step;
                continue;
            }
            let [lower, upper] = variable.multiplier_steps(step, mu);
            variable.value += length * step;
            variable.z_lower += dual_length * lower;
            variable.z_upper += dual_length * upper;
            variable.set_multipliers(|room, z| z.clamp(mu / (CENTRALITY * room), CENTRALITY * mu / room));
        }
    }
}
