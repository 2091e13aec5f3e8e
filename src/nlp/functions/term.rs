//! One term, ready to be evaluated at all its stages.

use super::external::External;
use super::{Arguments, Pattern};
use crate::error::Result;
use crate::expr::{Graph, Input, Inputs, Tape, differentiate};
use crate::host::memory;
use crate::kernels::{Buffer, Isa};
use crate::nlp::model::{Definition, Term};
use crate::nlp::variables::VariableMap;
use crate::nlp::{Kind, Part};
use crate::threads::{Partition, Team};
use std::ops::Range;

/// A thread takes at least this many stages.
const LEAST_SHARE: usize = 32;
/// The memory to check for.
const BYTES_PER_ENTRY: f64 = 64.0;

pub enum Source {
    Tapes { values: Tape, derivatives: Tape },
    External(Box<External>),
}

pub struct Compiled {
    pub kind: Kind,
    pub part: Part,
    pub stages: Range<usize>,
    pub outputs: usize,
    /// Where its outputs lie among all values, stage after stage.
    pub rows: Range<usize>,
    /// As in `Term`.
    widths: [usize; 2],
    inner: Range<usize>,
    pub source: Source,
    pub jacobian: Pattern,
    /// The upper triangle; empty when the term's curvature is not used.
    pub hessian: Pattern,
    /// For each stage, the Jacobian's entries and then the Hessian's.
    pub derivatives: Vec<f64>,
    /// How the stages, the values and the derivatives divide among threads.
    shares: [Partition; 3],
}

/// The tapes' registers, for each thread.
pub struct Registers {
    buffer: Buffer,
    parts: Partition,
}

impl Registers {
    pub fn new(isa: Isa, terms: &[Compiled], threads: usize) -> Result<Self> {
        let needed = |term: &Compiled| match &term.source {
            Source::Tapes { values, derivatives } => values.scratch(isa).max(derivatives.scratch(isa)),
            Source::External(_) => 0,
        };
        let each = terms.iter().map(needed).max().unwrap_or(0).next_multiple_of(16);
        memory::ensure(8.0 * (each * threads) as f64, "evaluating the model")?;
        Ok(Self {
            buffer: Buffer::zeros(each * threads),
            parts: Partition::from_ends((1..=threads).map(|thread| thread * each)),
        })
    }
}

/// The column of a term's derivatives that belongs to an input, if that is a variable.
pub fn column_of(term: &Term, globals: usize, input: Input) -> Option<u32> {
    let first_global = term.widths.iter().sum::<usize>() as u32;
    match input {
        Input::Variable(index) => Some(index),
        Input::Global(index) => Some(first_global + index),
        Input::Inner(index) => Some(first_global + globals as u32 + index),
        _ => None,
    }
}

impl Compiled {
    pub fn new(term: &Term, globals: usize, first_row: usize, with_hessian: bool, threads: usize) -> Result<Self> {
        let (stages, stage_inputs) = (term.stages.clone(), term.widths.iter().sum::<usize>());
        let (source, jacobian, hessian) = match &term.definition {
            Definition::Expressions(excerpt) => {
                let mut graph = Graph::default();
                let outputs = graph.insert(excerpt, |_| None);
                let found = differentiate(&mut graph, &outputs, |input| column_of(term, globals, input), with_hessian)?;
                let entries: Vec<_> = found.jacobian.iter().chain(&found.hessian).map(|entry| entry.2).collect();
                let [jacobian, hessian] = [found.jacobian, found.hessian]
                    .map(|entries| entries.iter().map(|entry| (entry.0, entry.1)).collect());
                (
                    Source::Tapes { values: Tape::new(&graph, &outputs), derivatives: Tape::new(&graph, &entries) },
                    jacobian,
                    hessian,
                )
            }
            Definition::Callback(callback, signature) => {
                let inputs = (stage_inputs + globals) as f64;
                let dense = |pattern: &Option<Vec<_>>, rows: f64| {
                    pattern.as_ref().map_or(rows * inputs, |pattern| pattern.len() as f64)
                };
                memory::ensure(
                    BYTES_PER_ENTRY
                        * (dense(&signature.jacobian_pattern, term.outputs as f64)
                            + dense(&signature.hessian_pattern, inputs)),
                    "a callback's patterns",
                )?;
                let external = External::new(callback.clone(), signature, stage_inputs, globals);
                let (jacobian, hessian) = (
                    external.jacobian_pattern(),
                    if with_hessian { external.hessian_pattern() } else { Pattern::new() },
                );
                (Source::External(Box::new(external)), jacobian, hessian)
            }
        };
        let entries = jacobian.len() + hessian.len();
        memory::ensure(8.0 * entries as f64 * stages.len() as f64, "the derivatives")?;
        let threads = threads.min(stages.len() / LEAST_SHARE).max(1);
        let by_stage = Partition::from_ends((1..=threads).map(|thread| thread * stages.len() / threads));
        Ok(Self {
            kind: term.kind,
            part: term.part,
            outputs: term.outputs,
            rows: first_row..first_row + term.outputs * stages.len(),
            derivatives: vec![0.0; entries * stages.len()],
            shares: [by_stage.clone(), by_stage.scaled(term.outputs), by_stage.scaled(entries)],
            widths: term.widths,
            inner: term.inner.clone(),
            stages,
            source,
            jacobian,
            hessian,
        })
    }

    /// The problem's variable behind one of the term's columns.
    pub fn variable(&self, map: &VariableMap, stage: usize, column: u32) -> usize {
        let ([own, next], globals, column) = (self.widths, map.globals(), column as usize);
        if column < own {
            map.stage(stage).start + column
        } else if column < own + next {
            map.stage(stage).end + column - own
        } else if column < own + next + globals.len() {
            globals.start + column - own - next
        } else {
            self.inner.start + (stage - self.stages.start) * self.inner.len() + column - own - next - globals.len()
        }
    }

    /// The inputs, with the term's first stage as row 0. `weights` is over all values.
    pub fn inputs<'a>(
        &self,
        map: &'a VariableMap,
        Arguments { x, parameters, tables }: Arguments<'a>,
        weights: &'a [f64],
    ) -> Inputs<'a> {
        Inputs {
            variables: x,
            starts: &map.starts[self.stages.start..],
            first_of_next: self.widths[0],
            globals: &x[map.globals()],
            inner: (&x[self.inner.start..], self.inner.len()),
            parameters: (&parameters[self.stages.start * map.size.parameters..], map.size.parameters),
            weights: (&weights[self.rows.clone()], self.outputs),
            tables,
        }
    }

    /// `gradient += factor·J'·weights`, with the Jacobian that was last evaluated and a weight for each of `rows`.
    pub fn add_pull(&self, map: &VariableMap, weights: &[f64], factor: f64, gradient: &mut [f64]) {
        let each = self.jacobian.len() + self.hessian.len();
        for (row, stage) in self.stages.clone().enumerate() {
            for (&(output, column), slope) in self.jacobian.iter().zip(&self.derivatives[row * each..]) {
                gradient[self.variable(map, stage, column)] +=
                    factor * slope * weights[row * self.outputs + output as usize];
            }
        }
    }

    /// Evaluates the outputs into `values`, or without them the derivatives. An error is the first stage that failed.
    pub fn evaluate(
        &mut self,
        team: &Team,
        registers: &mut Registers,
        inputs: Inputs,
        values: Option<&mut [f64]>,
    ) -> std::result::Result<(), usize> {
        let (of_values, isa, by_stage) = (values.is_some(), team.isa, &self.shares[0]);
        let out = values.unwrap_or(&mut self.derivatives);
        if out.is_empty() {
            return Ok(());
        }
        let each = out.len() / self.stages.len();
        match &mut self.source {
            Source::Tapes { values, derivatives } => {
                let (tape, shares) =
                    if of_values { (&*values, &self.shares[1]) } else { (&*derivatives, &self.shares[2]) };
                team.run(
                    by_stage.parts(),
                    (registers.parts.cut(&mut registers.buffer), shares.cut(out)),
                    |part, (scratch, out)| {
                        tape.run(isa, inputs, by_stage.range(part), scratch, out);
                    },
                );
            }
            Source::External(external) => {
                for ((row, stage), out) in self.stages.clone().enumerate().zip(out.chunks_exact_mut(each)) {
                    let fine = if of_values {
                        external.value(inputs, row, stage, out)
                    } else {
                        external.derivatives(inputs, row, stage, out)
                    };
                    fine.then_some(()).ok_or(stage)?;
                }
            }
        }
        if out.iter().fold(true, |all, value| all & value.is_finite()) {
            return Ok(());
        }
        Err(self.stages.start + out.iter().take_while(|value| value.is_finite()).count() / each)
    }
}
