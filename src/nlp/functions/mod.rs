//! Evaluates all the terms of a model.
//!
//! Their outputs lie in one vector: the equalities, the inequalities, and then costs and residuals. Within each, the
//! terms follow each other, each stage by stage.

mod assembly;
mod device;
mod evaluation;
mod external;
mod pairs;
mod parameters;
mod term;
#[cfg(test)]
pub mod tests;

use super::model::Description;
use super::variables::VariableMap;
use super::{Kind, Part};
use crate::error::{Result, refuse};
use crate::expr::Table;
use crate::host::memory;
use crate::kernels::vector::{self, Summand};
use crate::kernels::{Buffer, Processor};
use crate::threads::Team;
pub use assembly::Assembly;
use evaluation::Registers;
pub use parameters::ParameterDerivatives;
use std::fmt;
use std::time::{Duration, Instant};
use term::Source;
pub use term::{Compiled, Hessians};

/// The memory to check for, to find the unused variables.
const BYTES_PER_VARIABLE: usize = 13;
const BYTES_PER_ENTRY: usize = 24;

/// What a solver takes at the least for each variable and row. Asking for it first saves a later refusal seconds.
const LEAST_SOLVER_BYTES_PER_INDEX: usize = 300;

/// Rows and columns.
type Pattern = Vec<(u32, u32)>;

/// A function that could not be evaluated, or was not finite.
#[derive(Clone, Copy, Debug)]
pub struct Failure {
    pub term: usize,
    pub stage: usize,
    kind: Kind,
    part: Part,
    of_derivatives: bool,
}

impl Failure {
    fn new(term: usize, compiled: &Compiled, stage: usize, of_derivatives: bool) -> Self {
        Self { term, stage, kind: compiled.kind, part: compiled.part, of_derivatives }
    }
}

impl fmt::Display for Failure {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { term, stage, kind, part, .. } = self;
        let what = if self.of_derivatives { "a derivative" } else { "the value" };
        write!(out, "{what} of term {term} ({part:?} {kind:?}) failed or is not finite at stage {stage}")
    }
}

/// What the functions are evaluated at.
#[derive(Clone, Copy)]
pub struct Arguments<'a> {
    pub x: &'a [f64],
    pub parameters: &'a [f64],
    pub tables: &'a [Table],
}

/// What the functions depend on besides the variables.
pub struct Data {
    pub parameters: Vec<f64>,
    pub tables: Vec<Table>,
}

impl Data {
    pub fn at<'a>(&'a self, x: &'a [f64]) -> Arguments<'a> {
        Arguments { x, parameters: &self.parameters, tables: &self.tables }
    }
}

/// The outputs of all terms at a point.
#[derive(Clone)]
pub struct Values {
    pub all: Vec<f64>,
    /// The sines, table look-ups and the like, which the derivatives at this point need again.
    kept: Buffer,
    /// Without the penalties of soft inequalities.
    pub cost: f64,
}

pub struct Functions {
    pub on: Processor,
    pub map: VariableMap,
    pub terms: Vec<Compiled>,
    pub equalities: usize,
    /// Equalities and inequalities.
    pub constraints: usize,
    /// Variables that no term uses, such as the last stage's inputs.
    unused: Vec<u32>,
    registers: Registers,
    /// Of all outputs, when they were last differentiated.
    pub weights: Vec<f64>,
    pub time: Duration,
}

fn find_unused(terms: &[Compiled], map: &VariableMap) -> Vec<u32> {
    let mut is_used = vec![false; map.len()];
    for term in terms {
        let columns = term.columns();
        for stage in term.stages.clone() {
            columns.iter().for_each(|&column| is_used[term.variable(map, stage, column)] = true);
        }
    }
    (0..map.len() as u32).filter(|&j| !is_used[j as usize]).collect()
}

impl Functions {
    /// With both Hessians, the exact one is chosen.
    pub fn new(
        Description { variables: map, terms }: &Description,
        hessians: Hessians,
        on: Processor,
        threads: usize,
    ) -> Result<Self> {
        let rows_of = |kind: Kind| -> usize {
            terms.iter().filter(|term| term.kind == kind).map(|term| term.outputs * term.stages.len()).sum()
        };
        let mut rows = 0;
        let mut next_rows = [Kind::Equality, Kind::Inequality, Kind::Cost, Kind::Residual].map(|kind| {
            (kind, {
                let first = rows;
                rows += rows_of(kind);
                first
            })
        });
        let [_, (_, equalities), (_, constraints), _] = next_rows;
        let of_solver = LEAST_SOLVER_BYTES_PER_INDEX * (map.len() + constraints);
        memory::ensure((size_of::<Compiled>() * terms.len() + of_solver) as f64, "the nonlinear solver")?;
        let mut compiled: Vec<Compiled> = Vec::with_capacity(terms.len());
        for term in terms {
            let (_, next_row) = next_rows.iter_mut().find(|next| next.0 == term.kind).expect("each kind has its rows");
            let first_kept = compiled.last().map_or(0, |last| last.kept.end);
            compiled.push(Compiled::new(term, map.size.globals, [*next_row, first_kept], hessians, threads)?);
            *next_row += term.outputs * term.stages.len();
        }
        let registers = Registers::new(on.isa, &compiled, threads)?;
        let most_entries = compiled.iter().map(Compiled::entries).max().unwrap_or(0);
        let bytes = 8 * rows + map.bytes() + BYTES_PER_VARIABLE * map.len() + BYTES_PER_ENTRY * most_entries;
        memory::ensure(bytes as f64, "the functions")?;
        Ok(Self {
            unused: find_unused(&compiled, map),
            registers,
            on,
            weights: vec![0.0; rows],
            terms: compiled,
            time: Duration::ZERO,
            map: map.clone(),
            equalities,
            constraints,
        })
    }

    /// Chooses among the Hessians that were compiled.
    pub fn choose_hessian(&mut self, is_exact: bool) {
        self.terms.iter_mut().filter(|term| term.kind != Kind::Cost).for_each(|term| term.set_first_order(!is_exact));
    }

    /// Whether the Hessian may have negative eigenvalues.
    pub fn may_be_indefinite(&self) -> bool {
        self.terms.iter().any(Compiled::has_second_derivatives)
    }

    /// In ascending order.
    pub fn unused_variables(&self) -> impl Iterator<Item = usize> {
        self.unused.iter().map(|&j| j as usize)
    }

    pub fn values_bytes(&self) -> f64 {
        (size_of::<f64>() * (self.weights.len() + self.terms.last().map_or(0, |term| term.kept.end))) as f64
    }

    pub fn blank_values(&self) -> Values {
        let kept = Buffer::zeros(self.terms.last().map_or(0, |term| term.kept.end));
        Values { all: vec![0.0; self.weights.len()], kept, cost: 0.0 }
    }

    /// Evaluates the terms of the parts that `wanted` accepts, and totals the cost.
    pub fn values(
        &mut self,
        team: &Team,
        at: Arguments,
        wanted: fn(Part) -> bool,
        out: &mut Values,
    ) -> std::result::Result<(), Failure> {
        self.on.wait();
        let started = Instant::now();
        let outcome =
            self.terms.iter_mut().enumerate().filter(|(_, term)| wanted(term.part)).try_for_each(|(index, term)| {
                let (inputs, values) = (term.inputs(&self.map, at, &self.weights), &mut out.all[term.rows.clone()]);
                term.evaluate((&self.on, team), &mut self.registers, inputs, values, &mut out.kept[term.kept.clone()])
                    .map_err(|stage| Failure::new(index, term, stage, false))
            });
        let cost = |term: &Compiled| match term.kind {
            Kind::Cost => vector::unaligned_sum(&self.on, &out.all[term.rows.clone()], Summand::Value),
            Kind::Residual => vector::unaligned_sum(&self.on, &out.all[term.rows.clone()], Summand::HalfSquare),
            Kind::Equality | Kind::Inequality => 0.0,
        };
        out.cost = self.terms.iter().map(cost).sum();
        self.time += started.elapsed();
        outcome
    }

    /// Differentiates `objective·cost + multipliers'·constraints` at the point of `values`.
    pub fn differentiate(
        &mut self,
        team: &Team,
        at: Arguments,
        values: &Values,
        objective: f64,
        multipliers: &[f64],
    ) -> std::result::Result<(), Failure> {
        self.on.wait();
        let started = Instant::now();
        self.on.copy(&mut self.weights[..self.constraints], multipliers);
        let outcome = self.terms.iter_mut().enumerate().try_for_each(|(index, term)| {
            let weights = &mut self.weights[term.rows.clone()];
            match term.kind {
                Kind::Cost => self.on.fill(weights, objective),
                Kind::Residual => {
                    vector::unaligned_scaled(&self.on, weights, &values.all[term.rows.clone()], objective)
                }
                Kind::Equality | Kind::Inequality => {}
            }
            if let Source::External(_) = term.source {
                self.on.download(weights);
            }
            let mut inputs = term.inputs(&self.map, at, &self.weights);
            inputs.kept.0 = &values.kept[term.kept.clone()];
            term.differentiate((&self.on, team), &mut self.registers, inputs, objective)
                .map_err(|stage| Failure::new(index, term, stage, true))
        });
        self.time += started.elapsed();
        outcome
    }

    /// Compares each callback's derivatives and patterns with finite differences.
    pub fn check(&mut self, at: Arguments, tolerance: f64) -> Result<()> {
        for (index, term) in self.terms.iter_mut().enumerate() {
            let (inputs, label) = (term.inputs(&self.map, at, &self.weights), Failure::new(index, term, 0, true));
            let Source::External(external) = &mut term.source else { continue };
            for (row, stage) in term.stages.clone().enumerate() {
                match external.check(inputs, row, stage, tolerance) {
                    None => refuse!(InvalidValue, "{}", Failure { stage, ..label }),
                    Some(Some(found)) => refuse!(
                        WrongDerivative,
                        "term {index}, stage {stage}: entry {:?} of the {} is {:e}, but finite differences give {:e}",
                        found.entry,
                        found.of,
                        found.given,
                        found.estimated
                    ),
                    Some(None) => {}
                }
            }
        }
        Ok(())
    }
}
