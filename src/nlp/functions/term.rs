//! One term, ready to be evaluated at all its stages.

use super::external::External;
use super::pairs::find_pairs;
use super::{Arguments, Pattern};
use crate::error::Result;
use crate::expr::{Graph, Input, Inputs, Tape, TapeKernel, differentiate, tape_that_keeps};
use crate::host::memory;
use crate::kernels::Buffer;
use crate::kernels::pairs::{DevicePairs, Pairs};
use crate::kernels::stencil::GROUP;
use crate::nlp::model::{Definition, Term};
use crate::nlp::variables::VariableMap;
use crate::nlp::{Kind, Part};
use crate::problem::check_entries;
use crate::threads::Partition;
use std::ops::Range;

/// A thread takes at least this many stages.
const LEAST_SHARE: usize = 32;
/// The memory to check for.
const BYTES_PER_ENTRY: f64 = 64.0;
const BYTES_PER_PLACE: f64 = 12.0;
/// What a solver takes at the least for each entry at each stage. Asking for it before the tapes are compiled saves a
/// later refusal seconds.
const LEAST_SOLVER_BYTES_PER_ENTRY: f64 = 36.0;

/// The Hessians that the functions can give. Gauss and Newton's has the second derivatives of scalar costs alone.
#[derive(Clone, Copy, PartialEq)]
pub enum Hessians {
    Exact,
    GaussNewton,
    Both,
}

pub enum Source {
    /// With both Hessians there is also a tape of the Jacobian alone.
    Tapes {
        values: Tape,
        derivatives: Tape,
        jacobian: Option<Box<Tape>>,
    },
    External(Box<External>),
}

impl Source {
    /// The results that the values' tape hands on at each stage, beside these outputs.
    fn kept(&self, outputs: usize) -> usize {
        if let Source::Tapes { values, .. } = self { values.outputs - outputs } else { 0 }
    }
}

/// What a term has on a device.
pub struct Kernels {
    /// Of the values and of the derivatives. A callback has none: the host calls it, and uploads what it gives.
    pub tapes: Option<[TapeKernel; 2]>,
    pub gauss_newton: DevicePairs,
}

pub struct Compiled {
    pub kind: Kind,
    pub part: Part,
    pub stages: Range<usize>,
    pub outputs: usize,
    /// Where its outputs lie among all values, stage after stage.
    pub rows: Range<usize>,
    /// As in `Term`.
    pub(super) widths: [usize; 2],
    inner: Range<usize>,
    pub source: Source,
    pub jacobian: Pattern,
    /// The upper triangle: the second derivatives, if they are used, and then for a residual the entries of `J'J`.
    pub hessian: Pattern,
    /// The sums that make up that `J'J`.
    pub(super) gauss_newton: Pairs,
    /// Whether the second derivatives are left out for now, and so are zero.
    pub(super) is_first_order: bool,
    /// The Jacobian's entries and then the Hessian's, in the groups of `kernels::stencil`.
    pub derivatives: Buffer,
    /// Where the results that its tapes hand on lie among those of all terms.
    pub kept: Range<usize>,
    /// How the stages, the values, the derivatives and those results divide among threads.
    pub(super) shares: [Partition; 4],
    pub(super) kernels: Option<Box<Kernels>>,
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
    pub fn new(
        term: &Term,
        globals: usize,
        [first_row, first_kept]: [usize; 2],
        hessians: Hessians,
        threads: usize,
    ) -> Result<Self> {
        let hessians = if term.kind == Kind::Cost { Hessians::Exact } else { hessians };
        let with_hessian = hessians != Hessians::GaussNewton;
        let (stages, stage_inputs) = (term.stages.clone(), term.widths.iter().sum::<usize>());
        let (source, jacobian, mut hessian): (_, Pattern, Pattern) = match &term.definition {
            Definition::Expressions(excerpt) => {
                let mut graph = Graph::default();
                let outputs = graph.insert(excerpt, |_| None)?;
                let admit = |count: usize| {
                    check_entries("a part of the model's derivatives", count.saturating_mul(stages.len())).map(drop)
                };
                let column = |input| column_of(term, globals, input);
                let found = differentiate(&mut graph, &outputs, column, with_hessian, admit)?;
                let count = found.entries();
                check_entries("the matrix of the model's derivatives", count * stages.len())?;
                let of_solver = LEAST_SOLVER_BYTES_PER_ENTRY * (count * stages.len()) as f64;
                memory::ensure(BYTES_PER_PLACE * count as f64 + of_solver, "the derivatives")?;
                let entries: Vec<_> = found.jacobian.iter().chain(&found.hessian).map(|entry| entry.2).collect();
                let [jacobian, hessian]: [Pattern; 2] = [found.jacobian, found.hessian]
                    .map(|entries| entries.iter().map(|entry| (entry.0, entry.1)).collect());
                let values = tape_that_keeps(&mut graph, &outputs, &entries)?;
                let of_jacobian = (hessians == Hessians::Both && !hessian.is_empty())
                    .then(|| Tape::new(&graph, &entries[..jacobian.len()]).map(Box::new))
                    .transpose()?;
                let derivatives = Tape::new(&graph, &entries)?;
                (Source::Tapes { values, derivatives, jacobian: of_jacobian }, jacobian, hessian)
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
        let (products, gauss_newton) =
            if term.kind == Kind::Residual { find_pairs(&jacobian, &[], 0)? } else { Default::default() };
        memory::ensure(BYTES_PER_PLACE * (hessian.len() + products.len()) as f64, "the pattern of a term")?;
        hessian.reserve_exact(products.len());
        hessian.extend(products);
        let (entries, groups) = (jacobian.len() + hessian.len(), stages.len().div_ceil(GROUP));
        let kept = source.kept(term.outputs);
        memory::ensure(8.0 * entries as f64 * (GROUP * groups) as f64, "the derivatives")?;
        let threads = threads.min(stages.len() / LEAST_SHARE).max(1);
        let group_ends = (1..=threads).map(|thread| thread * groups / threads * GROUP);
        let by_stage = Partition::from_ends(group_ends.clone().map(|end| end.min(stages.len())));
        let by_group = Partition::from_ends(group_ends);
        Ok(Self {
            kept: first_kept..first_kept + kept * GROUP * groups,
            kind: term.kind,
            part: term.part,
            outputs: term.outputs,
            rows: first_row..first_row + term.outputs * stages.len(),
            derivatives: Buffer::zeros(entries * GROUP * groups),
            shares: [by_stage.clone(), by_stage.scaled(term.outputs), by_group.scaled(entries), by_group.scaled(kept)],
            gauss_newton,
            is_first_order: false,
            kernels: None,
            widths: term.widths,
            inner: term.inner.clone(),
            stages,
            source,
            jacobian,
            hessian,
        })
    }

    /// Those of the Jacobian and the Hessian at one stage.
    pub fn entries(&self) -> usize {
        self.jacobian.len() + self.hessian.len()
    }

    /// Those that have an entry, ascending.
    pub fn columns(&self) -> Vec<u32> {
        let of_hessian = self.hessian.iter().flat_map(|&(i, j)| [i, j]);
        let mut columns: Vec<u32> = self.jacobian.iter().map(|entry| entry.1).chain(of_hessian).collect();
        columns.sort_unstable();
        columns.dedup();
        columns
    }

    /// Whether the Hessian is more than `J'J`.
    pub fn has_second_derivatives(&self) -> bool {
        self.hessian.len() > self.gauss_newton.len() && !self.is_first_order
    }

    /// Whether the Hessian can be other than zero.
    pub fn is_curved(&self) -> bool {
        self.has_second_derivatives() || self.kind == Kind::Residual
    }

    /// Leaves out the second derivatives from now on, or takes them in again.
    pub fn set_first_order(&mut self, is_first_order: bool) {
        if is_first_order && self.has_second_derivatives() {
            let (entries, products) = (self.entries(), self.gauss_newton.len());
            for group in self.derivatives.chunks_exact_mut(GROUP * entries) {
                group[GROUP * self.jacobian.len()..GROUP * (entries - products)].fill(0.0);
            }
        }
        self.is_first_order = is_first_order;
    }

    pub fn group(&self, group: usize) -> &[f64] {
        &self.derivatives[group * GROUP * self.entries()..][..GROUP * self.entries()]
    }

    /// The entries from `first` on, at the stage that is `row` after the term's first.
    #[inline]
    pub fn derivatives_at(&self, row: usize, first: usize) -> impl Iterator<Item = f64> {
        self.group(row / GROUP).as_chunks::<GROUP>().0[first..].iter().map(move |lanes| lanes[row % GROUP])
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

    /// One if a column is a variable of the next stage, zero if it is of the term's own, and `None` for a global.
    pub fn stages_ahead(&self, column: u32, globals: usize) -> Option<usize> {
        let ([own, next], column) = (self.widths, column as usize);
        (!(own + next..own + next + globals).contains(&column)).then_some((own..own + next).contains(&column).into())
    }

    /// The pairs of its columns that meet in `H + J'WJ`, and their sums.
    pub fn condensed_pairs(&self) -> Result<(Pattern, Pairs)> {
        find_pairs(if self.kind.is_constraint() { &self.jacobian } else { &[] }, &self.hessian, self.jacobian.len())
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
            kept: (&[], self.source.kept(self.outputs)),
        }
    }

    /// `gradient += factor·J'·weights`, with the Jacobian that was last evaluated and a weight for each of `rows`.
    pub fn add_pull(&self, map: &VariableMap, weights: &[f64], factor: f64, gradient: &mut [f64]) {
        for (row, stage) in self.stages.clone().enumerate() {
            for (&(output, column), slope) in self.jacobian.iter().zip(self.derivatives_at(row, 0)) {
                gradient[self.variable(map, stage, column)] +=
                    factor * slope * weights[row * self.outputs + output as usize];
            }
        }
    }
}
