//! The description of a nonlinear multistage problem: its sizes and its terms.

use super::callback::{Callback, Signature};
use super::expression::Expr;
use super::variables::{ModelSize, VariableMap};
use crate::error::{Result, refuse};
use crate::expr::{Axis, Excerpt, Graph, Id, Input, Interpolation, Table};
use crate::host::memory;
use crate::problem::MAX_DIMENSION;
use std::cell::{Cell, RefCell};
use std::ops::Range;
use std::sync::Arc;

/// What a term's outputs mean. The numbers are the C interface's.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Kind {
    /// They are added to the objective.
    Cost = 1,
    /// Half their squares are added to the objective.
    Residual = 2,
    /// They must be zero.
    Equality = 3,
    /// They must lie within limits, at first at most zero.
    Inequality = 4,
}

impl Kind {
    pub(super) fn is_constraint(self) -> bool {
        matches!(self, Kind::Equality | Kind::Inequality)
    }
}

/// The stages that a term applies to; within a phase, its first and last stage stand for 0 and `N`. The numbers are the C interface's.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Part {
    /// Stage 0.
    Initial = 1,
    /// Stages 1 to `N - 1`.
    Stage = 2,
    /// Stages 0 to `N - 1`, each with the variables of the next; the parameters are the earlier stage's.
    Interstage = 3,
    /// Stage `N`.
    Terminal = 4,
    /// Stages 0 to `N`.
    Every = 5,
}

impl Part {
    fn stages(self, (first, last): (usize, usize)) -> Range<usize> {
        match self {
            Part::Initial => first..first + 1,
            Part::Stage => (first + 1).min(last)..last,
            Part::Interstage => first..last,
            Part::Terminal => last..last + 1,
            Part::Every => first..last + 1,
        }
    }
}

#[derive(Clone)]
pub(super) enum Definition {
    Expressions(Excerpt),
    Callback(Arc<dyn Callback>, Signature),
}

/// A time within the interval at which the integrator evaluates: its weight in an integral, and the values there of
/// the stage's leading variables.
#[derive(Clone)]
pub struct Sample {
    pub weight: Id,
    pub values: Vec<Id>,
}

#[derive(Clone)]
pub(super) struct Term {
    pub kind: Kind,
    pub part: Part,
    pub stages: Range<usize>,
    pub outputs: usize,
    pub definition: Definition,
    /// How many of its columns are the stage's variables, and the next stage's. The globals and `inner` follow.
    pub widths: [usize; 2],
    /// The inner variables of its first stage.
    pub inner: Range<usize>,
    /// Where its integrator evaluates, if it has one.
    pub samples: Vec<Sample>,
}

impl Term {
    /// What a copy takes.
    pub fn bytes(&self) -> usize {
        let of_definition = match &self.definition {
            Definition::Expressions(excerpt) => excerpt.bytes(),
            Definition::Callback(_, signature) => {
                let patterns = [&signature.jacobian_pattern, &signature.hessian_pattern];
                patterns.into_iter().flatten().map(|pattern| size_of_val(&pattern[..])).sum()
            }
        };
        let of_sample = |sample: &Sample| 2 * size_of::<Sample>() + size_of_val(&sample.values[..]);
        2 * size_of::<Self>() + of_definition + self.samples.iter().map(of_sample).sum::<usize>()
    }
}

/// All that a solver takes over from a model, besides its tables.
#[derive(Clone)]
pub(super) struct Description {
    pub variables: VariableMap,
    pub terms: Vec<Term>,
}

/// A nonlinear multistage problem being described.
pub struct Model {
    size: ModelSize,
    pub(crate) graph: RefCell<Graph>,
    pub(super) description: RefCell<Description>,
    pub(super) tables: RefCell<Vec<Table>>,
    /// The first and the last stage that the parts refer to.
    phase: Cell<(usize, usize)>,
    /// Of all terms over all their stages.
    outputs: Cell<usize>,
}

impl Model {
    /// What a solver takes over.
    pub(super) fn copy(&self) -> Result<(Description, Vec<Table>)> {
        let (description, tables) = (self.description.borrow(), self.tables.borrow());
        let of_terms = description.terms.iter().map(Term::bytes).sum::<usize>();
        let bytes = description.variables.bytes() + of_terms + tables.iter().map(Table::bytes).sum::<usize>();
        memory::ensure(bytes as f64, "copying the model")?;
        Ok((description.clone(), tables.clone()))
    }

    /// A model with no terms yet.
    pub fn new(size: ModelSize) -> Result<Self> {
        VariableMap::new(size, size.horizon.saturating_add(1).saturating_mul(size.variables), |_| size.variables)
            .map(Self::with_variables)
    }

    /// As `new`, with its own number of variables at each stage.
    pub fn with_stage_sizes(variables: &[usize], globals: usize, parameters: usize) -> Result<Self> {
        let Some(&longest) = variables.iter().max() else { refuse!(Dimension, "a model needs a stage") };
        let size = ModelSize { horizon: variables.len() - 1, variables: longest, globals, parameters };
        VariableMap::new(size, variables.iter().copied().fold(0, usize::saturating_add), |stage| variables[stage])
            .map(Self::with_variables)
    }

    fn with_variables(variables: VariableMap) -> Self {
        let (size, description) = (variables.size, RefCell::new(Description { variables, terms: Vec::new() }));
        Self {
            size,
            graph: RefCell::default(),
            description,
            tables: RefCell::default(),
            phase: Cell::new((0, size.horizon)),
            outputs: Cell::new(0),
        }
    }

    /// Confines the terms that are added from now on to the stages `first` to `last`, which take the places of 0 and
    /// `N` in each `Part`. An interstage term then joins each of these stages but the last to the next.
    pub fn set_phase(&self, first: usize, last: usize) -> Result<()> {
        if first > last || last > self.size.horizon {
            refuse!(
                InvalidIndex,
                "a phase from stage {first} to {last} does not run forwards within 0 to {}",
                self.size.horizon
            );
        }
        self.phase.set((first, last));
        Ok(())
    }

    /// Adds a table of one to three axes, and returns its number. In `values` the last axis runs fastest.
    pub fn add_table(&self, interpolation: Interpolation, axes: &[Axis], values: &[f64]) -> Result<usize> {
        let mut tables = self.tables.borrow_mut();
        if tables.len() > usize::from(u16::MAX) {
            refuse!(TooLarge, "the model has the limit of {} tables", tables.len());
        }
        memory::reserve_one(&mut tables, "the list of tables")?;
        tables.push(Table::new(interpolation, axes, values)?);
        Ok(tables.len() - 1)
    }

    /// A table's value at one argument for each axis. Past the ends of a grid it goes on in a straight line.
    pub fn look_up(&self, table: usize, arguments: &[Expr]) -> Result<Expr<'_>> {
        let tables = self.tables.borrow();
        let Some(found) = tables.get(table) else {
            refuse!(InvalidIndex, "there is no table {table}; the model has {}", tables.len())
        };
        if arguments.len() != found.grids.len() {
            refuse!(
                Dimension,
                "table {table} has {} axes, but there are {} arguments",
                found.grids.len(),
                arguments.len()
            );
        }
        let ids = self.ids("arguments", arguments)?;
        Ok(self.build(|graph| found.look_up(graph, table as u16, &ids)))
    }

    pub(crate) fn build(&self, make: impl FnOnce(&mut Graph) -> Id) -> Expr<'_> {
        Expr { model: self, id: make(&mut self.graph.borrow_mut()) }
    }

    fn input(&self, name: &str, index: usize, count: usize, input: impl Fn(u32) -> Input) -> Result<Expr<'_>> {
        if index >= count {
            refuse!(InvalidIndex, "there is no {name} {index}; the model has {count}");
        }
        Ok(self.build(|graph| graph.input(input(index as u32))))
    }

    /// An entry of the stage's `z`.
    pub fn variable(&self, index: usize) -> Result<Expr<'_>> {
        self.input("stage variable", index, self.size.variables, Input::Variable)
    }

    /// An entry of the next stage's `z`, for interstage terms.
    pub fn next(&self, index: usize) -> Result<Expr<'_>> {
        self.input("stage variable", index, self.size.variables, |index| {
            Input::Variable(index + self.size.variables as u32)
        })
    }

    /// A global variable.
    pub fn global(&self, index: usize) -> Result<Expr<'_>> {
        self.input("global variable", index, self.size.globals, Input::Global)
    }

    /// An entry of the stage's parameter vector.
    pub fn parameter(&self, index: usize) -> Result<Expr<'_>> {
        self.input("parameter", index, self.size.parameters, Input::Parameter)
    }

    /// A number.
    pub fn constant(&self, value: f64) -> Expr<'_> {
        self.build(|graph| graph.constant(value))
    }

    fn ids(&self, name: &str, expressions: &[Expr]) -> Result<Vec<Id>> {
        if let Some(k) = expressions.iter().position(|expression| !std::ptr::eq(expression.model, self)) {
            refuse!(InvalidValue, "{name}[{k}] belongs to another model");
        }
        memory::ensure((size_of::<Id>() * expressions.len()) as f64, "a term")?;
        Ok(expressions.iter().map(|expression| expression.id).collect())
    }

    pub(super) fn excerpt(&self, name: &str, expressions: &[Expr]) -> Result<Excerpt> {
        let (ids, graph) = (self.ids(name, expressions)?, self.graph.borrow());
        graph.excerpt(&ids)
    }

    pub(super) fn looks_ahead(&self, excerpt: &Excerpt) -> bool {
        excerpt.inputs().any(|input| matches!(input, Input::Variable(index) if index as usize >= self.size.variables))
    }

    /// Adds a term and returns its number; terms are numbered from 0 as they are added.
    pub fn add_term(&self, kind: Kind, part: Part, outputs: &[Expr]) -> Result<usize> {
        self.push(self.term_of_expressions(kind, part, outputs)?)
    }

    pub(super) fn term_of_expressions(&self, kind: Kind, part: Part, outputs: &[Expr]) -> Result<Term> {
        let excerpt = self.excerpt("outputs", outputs)?;
        if part != Part::Interstage && self.looks_ahead(&excerpt) {
            refuse!(InvalidValue, "only an interstage term may use the next stage's variables");
        }
        let widths = [true, part == Part::Interstage].map(|is_seen| usize::from(is_seen) * self.size.variables);
        Ok(self.term(kind, part, outputs.len(), Definition::Expressions(excerpt), widths))
    }

    fn term(&self, kind: Kind, part: Part, outputs: usize, definition: Definition, widths: [usize; 2]) -> Term {
        Term {
            kind,
            part,
            stages: part.stages(self.phase.get()),
            outputs,
            definition,
            widths,
            inner: 0..0,
            samples: Vec::new(),
        }
    }

    /// As `add_term`, for a function of the user's own. Its stages must be equal in size, and so must their next ones.
    pub fn add_callback(
        &self,
        kind: Kind,
        part: Part,
        signature: Signature,
        callback: Arc<dyn Callback>,
    ) -> Result<usize> {
        signature.check(self.inputs(part))?;
        let (mut stages, widths) = (part.stages(self.phase.get()), self.callback_widths(part));
        if let Some(stage) = stages.find(|&stage| self.widths_at(part, stage) != widths) {
            refuse!(
                Dimension,
                "a callback takes variables of one length, but has another at stage {stage}; set a phase"
            );
        }
        self.push(self.term(kind, part, signature.outputs, Definition::Callback(callback, signature), widths))
    }

    fn widths_at(&self, part: Part, stage: usize) -> [usize; 2] {
        let length = |stage: usize| self.description.borrow().variables.stage(stage.min(self.size.horizon)).len();
        [length(stage), if part == Part::Interstage { length(stage + 1) } else { 0 }]
    }

    fn callback_widths(&self, part: Part) -> [usize; 2] {
        self.widths_at(part, part.stages(self.phase.get()).start)
    }

    /// The length of a callback's variables.
    pub(crate) fn inputs(&self, part: Part) -> usize {
        self.callback_widths(part).iter().sum::<usize>() + self.size.globals
    }

    /// The size that the model was made with.
    pub fn size(&self) -> ModelSize {
        self.size
    }

    /// Refuses an input that the term cannot have at each of its stages.
    fn check_inputs(&self, term: &Term) -> Result<()> {
        let Definition::Expressions(excerpt) = &term.definition else { return Ok(()) };
        let mut needed = [0; 2];
        for input in excerpt.inputs() {
            match input {
                Input::Variable(index) => {
                    let (ahead, index) = (index as usize / self.size.variables, index as usize % self.size.variables);
                    needed[ahead] = needed[ahead].max(index + 1);
                }
                Input::Rate(_) => refuse!(InvalidValue, "only the residuals of a DAE may use a rate"),
                Input::Inner(index) if index as usize >= term.inner.len() => {
                    refuse!(InvalidValue, "an output is not an expression that this model has given out")
                }
                _ => {}
            }
        }
        let map = &self.description.borrow().variables;
        for (ahead, needed) in needed.into_iter().enumerate().filter(|&(_, needed)| needed > 0) {
            if let Some(stage) =
                term.stages.clone().map(|stage| stage + ahead).find(|&stage| map.stage(stage).len() < needed)
            {
                refuse!(
                    InvalidIndex,
                    "the term uses variable {} of stage {stage}, which has {}",
                    needed - 1,
                    map.stage(stage).len()
                );
            }
        }
        Ok(())
    }

    pub(super) fn push(&self, term: Term) -> Result<usize> {
        if term.outputs == 0 {
            refuse!(Dimension, "a term needs an output");
        }
        self.check_inputs(&term)?;
        let outputs = self.outputs.get().saturating_add(term.outputs.saturating_mul(term.stages.len().max(1)));
        if outputs > MAX_DIMENSION {
            refuse!(TooLarge, "the terms have more than the limit of {MAX_DIMENSION} outputs over all stages");
        }
        let terms = &mut self.description.borrow_mut().terms;
        memory::reserve_one(terms, "the list of terms")?;
        terms.push(term);
        self.outputs.set(outputs);
        Ok(terms.len() - 1)
    }
}
