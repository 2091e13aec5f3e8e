//! A nonlinear program's data, and its iterates.

use super::functions::{Data, Failure, Functions, Values};
use crate::error;
use crate::host::memory;
use crate::kernels::vector;
use crate::kernels::{Access, Processor, Total, Vector, run_pass};
use crate::problem::{Bounds, Side, load_limits};
use crate::solve::OwnedIterate;
use crate::threads::Team;
use std::ops::Range;

/// The memory to check for.
const BYTES_PER_INDEX: f64 = 160.0;

/// A guess up to this size needs no unit of its own, and a larger one is scaled down to it.
const ORDINARY_SIZE: f64 = 10.0;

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

/// The sum of these rows' penalties, and the largest violation of those that have none.
#[inline(always)]
fn weigh_rows<V: Vector>(
    on: impl Access<V>,
    limits: &Bounds,
    may_be_soft: bool,
    values: &[f64],
    rows: Range<usize>,
) -> [f64; 2] {
    let (mut penalties, mut largest) = (V::zero(), V::zero());
    for at in on.steps(rows.clone()) {
        let limit = load_limits(on, [&limits.lower, &limits.upper], may_be_soft.then_some(limits), at);
        let value = on.load(&values[..rows.end], at);
        let violation = value - limit.clamp(value);
        let ([lower, upper], passed, size) = (limit.penalties, limit.towards(violation), violation.abs());
        penalties = size.mul_add((V::splat(0.5) * passed.l2).mul_add(size, passed.l1), penalties);
        largest = largest.max(lower.if_soft(V::zero(), upper.if_soft(V::zero(), size)));
    }
    on.totals([Total::Sum(penalties), Total::Largest(largest)])
}

impl Program {
    /// With limits of at most zero on the inequalities, and no bounds.
    pub fn new(functions: Functions) -> error::Result<Self> {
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

    pub fn iterate_bytes(&self) -> f64 {
        (size_of::<f64>() * (2 * self.functions.map.len() + self.functions.constraints)) as f64
    }

    pub fn blank_iterate(&self) -> OwnedIterate {
        OwnedIterate::zeros(self.functions.map.len(), self.functions.constraints)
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
        if self.has_soft_rows { self.weigh_inequalities(rows)[0] } else { 0.0 }
    }

    fn weigh_inequalities(&self, values: &[f64]) -> [f64; 2] {
        let Functions { on, equalities, constraints, .. } = &self.functions;
        run_pass!(on, weigh_rows(&self.rows, self.has_soft_rows, values, *equalities..*constraints))
    }

    pub fn is_hard(&self, row: usize) -> bool {
        !(self.has_soft_rows && self.rows.is_soft(row))
    }

    /// The violations of the hard rows.
    pub fn violations<'a>(&'a self, rows: &'a [f64]) -> impl Iterator<Item = f64> + 'a {
        (0..self.functions.constraints).filter(|&i| self.is_hard(i)).map(|i| self.rows.violation(i, rows[i]))
    }

    pub fn largest_violation(&self, values: &Values) -> f64 {
        let of_equalities = vector::unaligned_norm(&self.functions.on, &values.all[..self.functions.equalities]).0;
        of_equalities.max(self.weigh_inequalities(&values.all)[1])
    }

    /// Gives the user's data their mirrors on a processor's device.
    pub fn mirror(&self, on: &Processor) -> error::Result<()> {
        for may_be_soft in [false, true] {
            run_pass!(on, weigh_rows(&Bounds::free(0), may_be_soft, &[], 0..0));
        }
        on.mirror(self.variables.vectors(false).chain(self.rows.vectors(true)).chain([&self.data.parameters[..]]))
    }

    pub fn upload(&mut self) {
        let Some(device) = self.functions.on.device() else { return };
        self.variables.vectors(false).for_each(|vector| device.upload(vector));
        self.rows.vectors(self.has_soft_rows).for_each(|vector| device.upload(&vector[self.functions.equalities..]));
        self.functions.upload(&self.data);
    }

    /// How far a variable has moved, if that is towards a side where it has no bound.
    pub fn open_move(&self, j: usize, from: f64, to: f64) -> f64 {
        if self.variables.limit(j, Side::of(to - from)).is_infinite() { (to - from).abs() } else { 0.0 }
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
}
