//! The description of a nonlinear multistage problem: its sizes and its terms.

use super::callback::{Callback, Signature};
use super::expression::Expr;
use crate::error::{Result, refuse};
use crate::expr::{Excerpt, Graph, Id, Input};
use crate::problem::{Dimensions, MAX_DIMENSION};
use std::cell::RefCell;
use std::ops::Range;
use std::sync::Arc;

/// The size of a nonlinear problem. Its variables are `z_0, .., z_N` and then the globals.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct ModelSize {
    /// `N`; with 0 there is one stage.
    pub horizon: usize,
    /// The length of each stage's `z`.
    pub variables: usize,
    /// Variables that every stage shares.
    pub globals: usize,
    /// The length of each stage's parameter vector.
    pub parameters: usize,
}

impl ModelSize {
    pub(super) fn first_global(self) -> usize {
        (self.horizon + 1) * self.variables
    }

    pub(super) fn all_variables(self) -> usize {
        self.first_global() + self.globals
    }

    /// The stage variables that a term of this part sees.
    pub(super) fn stage_inputs(self, part: Part) -> usize {
        self.variables * if part == Part::Interstage { 2 } else { 1 }
    }
}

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

/// The stages that a term applies to. The numbers are the C interface's.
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
    pub(super) fn stages(self, horizon: usize) -> Range<usize> {
        match self {
            Part::Initial => 0..1,
            Part::Stage => 1.min(horizon)..horizon,
            Part::Interstage => 0..horizon,
            Part::Terminal => horizon..horizon + 1,
            Part::Every => 0..horizon + 1,
        }
    }
}

#[derive(Clone)]
pub(super) enum Definition {
    Expressions(Excerpt),
    Callback(Arc<dyn Callback>, Signature),
}

#[derive(Clone)]
pub(super) struct Term {
    pub kind: Kind,
    pub part: Part,
    pub outputs: usize,
    pub definition: Definition,
}

/// A nonlinear multistage problem being described.
pub struct Model {
    pub(super) size: ModelSize,
    pub(crate) graph: RefCell<Graph>,
    pub(super) terms: RefCell<Vec<Term>>,
}

impl Model {
    /// A model with no terms yet.
    pub fn new(size: ModelSize) -> Result<Self> {
        let stages = size.horizon.saturating_add(1);
        if size.variables == 0 {
            refuse!(Dimension, "a stage needs a variable");
        }
        if stages.saturating_mul(size.parameters) > MAX_DIMENSION {
            refuse!(
                TooLarge,
                "{stages} stages of {} parameters are past the limit of {MAX_DIMENSION}",
                size.parameters
            );
        }
        Dimensions {
            variables: stages.saturating_mul(size.variables).saturating_add(size.globals),
            equalities: 0,
            inequalities: 0,
        }
        .check()?;
        Ok(Self { size, graph: RefCell::default(), terms: RefCell::default() })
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

    pub(super) fn excerpt(&self, name: &str, expressions: &[Expr]) -> Result<Excerpt> {
        if let Some(k) = expressions.iter().position(|expression| !std::ptr::eq(expression.model, self)) {
            refuse!(InvalidValue, "{name}[{k}] belongs to another model");
        }
        let graph = self.graph.borrow();
        graph.check()?;
        Ok(graph.excerpt(&expressions.iter().map(|expression| expression.id).collect::<Vec<_>>()))
    }

    pub(super) fn looks_ahead(&self, excerpt: &Excerpt) -> bool {
        excerpt.inputs().any(|input| matches!(input, Input::Variable(index) if index as usize >= self.size.variables))
    }

    /// Adds a term and returns its number; terms are numbered from 0 as they are added.
    pub fn add_term(&self, kind: Kind, part: Part, outputs: &[Expr]) -> Result<usize> {
        let excerpt = self.excerpt("outputs", outputs)?;
        if part != Part::Interstage && self.looks_ahead(&excerpt) {
            refuse!(InvalidValue, "only an interstage term may use the next stage's variables");
        }
        self.push(Term { kind, part, outputs: outputs.len(), definition: Definition::Expressions(excerpt) })
    }

    /// As `add_term`, for a function of the user's own.
    pub fn add_callback(
        &self,
        kind: Kind,
        part: Part,
        signature: Signature,
        callback: Arc<dyn Callback>,
    ) -> Result<usize> {
        signature.check(self.inputs(part))?;
        self.push(Term {
            kind,
            part,
            outputs: signature.outputs,
            definition: Definition::Callback(callback, signature),
        })
    }

    /// The length of a callback's variables.
    pub(crate) fn inputs(&self, part: Part) -> usize {
        self.size.stage_inputs(part) + self.size.globals
    }

    /// The size that the model was made with.
    pub fn size(&self) -> ModelSize {
        self.size
    }

    fn push(&self, term: Term) -> Result<usize> {
        if term.outputs == 0 {
            refuse!(Dimension, "a term needs an output");
        }
        let mut terms = self.terms.borrow_mut();
        let rows = |term: &Term| term.outputs.saturating_mul(term.part.stages(self.size.horizon).len().max(1));
        if terms.iter().map(rows).fold(rows(&term), usize::saturating_add) > MAX_DIMENSION {
            refuse!(TooLarge, "the terms have more than the limit of {MAX_DIMENSION} outputs over all stages");
        }
        terms.push(term);
        Ok(terms.len() - 1)
    }
}
