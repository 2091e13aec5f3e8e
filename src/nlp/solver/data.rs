//! The nonlinear solver's handle: changing its data and its starting point.

use super::{NlpSolver, Start};
use crate::error::{Result, refuse};
use crate::nlp::Kind;
use crate::problem::stages::At;
use crate::problem::{Admits, check_penalties, check_vector};
use crate::qp::PrimalDual;
use std::ops::Range;

/// The variables that a call applies to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Variables {
    /// Those of one stage, or of each stage alike.
    Stages(At),
    /// The global ones.
    Globals,
}

/// Equal ranges that follow each other.
#[derive(Clone)]
struct Runs {
    all: Range<usize>,
    each: usize,
    /// The stage of the first.
    stage: usize,
}

impl Runs {
    fn of(stages: Range<usize>, at: At, first: usize, each: usize) -> Result<Self> {
        let chosen = match at {
            At::All => stages.clone(),
            At::Stage(stage) if stages.contains(&stage) => stage..stage + 1,
            At::Stage(stage) => {
                refuse!(InvalidIndex, "stage {stage} is not among the stages {} up to {}", stages.start, stages.end)
            }
        };
        let start = first + (chosen.start - stages.start) * each;
        Ok(Self { all: start..start + chosen.len() * each, each, stage: chosen.start })
    }

    fn fill(&self, vector: &mut [f64], values: &[f64]) {
        vector[self.all.clone()].iter_mut().zip(values.iter().cycle()).for_each(|(entry, &value)| *entry = value);
    }

    fn set_bounds(
        &self,
        bounds: &mut crate::problem::Bounds,
        lower: Option<&[f64]>,
        upper: Option<&[f64]>,
    ) -> Result<()> {
        check_vector("lower", lower, self.each, Admits::Infinite)?;
        check_vector("upper", upper, self.each, Admits::Infinite)?;
        let starts = self.all.clone().step_by(self.each.max(1));
        for (stage, start) in (self.stage..).zip(starts.clone()) {
            bounds.check_range(format_args!("stage {stage}"), start..start + self.each, lower, upper)?;
        }
        starts.for_each(|start| bounds.assign_range(start..start + self.each, lower, upper));
        Ok(())
    }
}

impl NlpSolver {
    fn variables(&self, which: Variables) -> Result<Runs> {
        let size = self.size();
        match which {
            Variables::Stages(at) => Runs::of(0..size.horizon + 1, at, 0, size.variables),
            Variables::Globals => Runs::of(0..1, At::All, size.first_global(), size.globals),
        }
    }

    /// The rows of a constraint term among the multipliers.
    fn rows(&self, term: usize, at: At, kinds: &[Kind]) -> Result<Runs> {
        match self.program.functions.terms.get(term) {
            Some(found) if kinds.contains(&found.kind) => {
                Runs::of(found.stages.clone(), at, found.rows.start, found.outputs)
            }
            Some(found) => {
                refuse!(InvalidValue, "term {term} is of the kind {:?}, which this call does not apply to", found.kind)
            }
            None => refuse!(InvalidIndex, "there is no term {term}; the model has {}", self.terms.len()),
        }
    }

    /// The number of a term's outputs at each stage.
    pub fn outputs(&self, term: usize) -> Result<usize> {
        Ok(self.rows(term, At::All, &[Kind::Cost, Kind::Residual, Kind::Equality, Kind::Inequality])?.each)
    }

    /// Sets the parameter vector of one stage, or the same one for all.
    pub fn set_parameters(&mut self, at: At, values: &[f64]) -> Result<()> {
        let runs = Runs::of(0..self.size().horizon + 1, at, 0, self.size().parameters)?;
        check_vector("parameters", Some(values), runs.each, Admits::Finite)?;
        runs.fill(&mut self.program.parameters, values);
        Ok(())
    }

    /// Sets every stage's own parameter vector, one after the other.
    pub fn set_all_parameters(&mut self, values: &[f64]) -> Result<()> {
        check_vector("parameters", Some(values), self.program.parameters.len(), Admits::Finite)?;
        self.program.parameters.copy_from_slice(values);
        Ok(())
    }

    /// Sets bounds on variables; `None` means unchanged.
    pub fn set_bounds(&mut self, which: Variables, lower: Option<&[f64]>, upper: Option<&[f64]>) -> Result<()> {
        self.variables(which)?.set_bounds(&mut self.program.variables, lower, upper)
    }

    /// Fixes the first variables of stage 0 at these values, by setting both their bounds.
    pub fn set_initial_state(&mut self, state: &[f64]) -> Result<()> {
        check_vector("state", Some(state), state.len().min(self.size().variables), Admits::Finite)?;
        Runs::of(0..1, At::All, 0, state.len())?.set_bounds(&mut self.program.variables, Some(state), Some(state))
    }

    /// Sets the limits of an inequality term's outputs; `None` means unchanged.
    pub fn set_limits(&mut self, term: usize, at: At, lower: Option<&[f64]>, upper: Option<&[f64]>) -> Result<()> {
        self.rows(term, at, &[Kind::Inequality])?.set_bounds(&mut self.program.rows, lower, upper)
    }

    /// Makes an inequality term soft: a violation `v` costs `l1·v + ½·l2·v²`. Where both are zero it is hard.
    pub fn set_penalties(&mut self, term: usize, at: At, l1: Option<&[f64]>, l2: Option<&[f64]>) -> Result<()> {
        let runs = self.rows(term, at, &[Kind::Inequality])?;
        check_penalties("l1", l1, runs.each)?;
        check_penalties("l2", l2, runs.each)?;
        runs.fill(&mut self.program.rows.l1, l1.unwrap_or_default());
        runs.fill(&mut self.program.rows.l2, l2.unwrap_or_default());
        Ok(())
    }

    /// Sets the guess, from which a cold solve starts. It also replaces those variables in a warm start.
    pub fn set_guess(&mut self, which: Variables, values: &[f64]) -> Result<()> {
        let runs = self.variables(which)?;
        check_vector("guess", Some(values), runs.each, Admits::Finite)?;
        runs.fill(&mut self.guess, values);
        runs.fill(&mut self.point.x, values);
        self.prepared = None;
        Ok(())
    }

    /// Starts the next solve from these values; those not given are what it would have started from.
    pub fn warm_start(&mut self, start: PrimalDual<&[f64]>) -> Result<()> {
        let equalities = self.solution.y.len();
        let given = start.checked(self.dimensions())?;
        self.settle_start();
        let (y, z) = self.point.multipliers.split_at_mut(equalities);
        for (vector, given) in [&mut self.point.x[..], y, z, &mut self.point.z_box].into_iter().zip(given) {
            given.into_iter().for_each(|given| vector.copy_from_slice(given));
        }
        (self.start, self.prepared) = (Start::Given, None);
        Ok(())
    }

    /// Makes the next solve a cold one from the guess.
    pub fn reset(&mut self) {
        (self.start, self.prepared) = (Start::Guess, None);
    }

    /// Moves the last iterate one stage towards the start, and begins the next solve from it. The last stage keeps its
    /// values. Parameters and bounds stay where they are.
    pub fn shift(&mut self) {
        let size = self.size();
        for vector in [&mut self.point.x, &mut self.point.z_box] {
            vector.copy_within(size.variables..size.first_global(), 0);
        }
        for term in
            self.program.functions.terms.iter().filter(|term| matches!(term.kind, Kind::Equality | Kind::Inequality))
        {
            self.point
                .multipliers
                .copy_within((term.rows.start + term.outputs).min(term.rows.end)..term.rows.end, term.rows.start);
        }
        self.prepared = None;
        self.claim_point();
    }

    /// The last result's multipliers of a constraint term, at one stage or at all of them.
    pub fn multipliers(&self, term: usize, at: At) -> Result<&[f64]> {
        let (rows, equalities) = (self.rows(term, at, &[Kind::Equality, Kind::Inequality])?.all, self.solution.y.len());
        Ok(if rows.end <= equalities {
            &self.solution.y[rows]
        } else {
            &self.solution.z[rows.start - equalities..rows.end - equalities]
        })
    }
}
