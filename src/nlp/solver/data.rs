//! The nonlinear solver's handle: changing its data and its starting point.

use super::{InitialState, NlpSolver};
use crate::error::{Result, refuse};
use crate::nlp::Kind;
use crate::nlp::variables::VariableMap;
use crate::problem::stages::At;
use crate::problem::{Admits, Bounds, check_penalties, check_vector};
use crate::solve::{Iterate, PrimalDual};
use stageqp_core::shift::Shift;
use std::ops::Range;

/// The variables that a call applies to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Variables {
    /// Those of one stage, or of each stage alike. Where stages differ in size, each takes the leading values.
    Stages(At),
    /// The global ones.
    Globals,
}

/// The entries of some stages in a vector.
#[derive(Clone)]
struct Runs<'a> {
    stages: Range<usize>,
    /// Where each stage begins, if they differ. Otherwise the first begins at `first`, and each has `each` entries.
    starts: Option<&'a [u32]>,
    first: usize,
    /// The values that a call takes. A shorter stage gets the leading ones.
    each: usize,
}

impl<'a> Runs<'a> {
    fn of(stages: Range<usize>, at: At, first: usize, each: usize) -> Result<Self> {
        let chosen = match at {
            At::All => stages.clone(),
            At::Stage(stage) if stages.contains(&stage) => stage..stage + 1,
            At::Stage(stage) => {
                refuse!(InvalidIndex, "stage {stage} is not among the stages {} up to {}", stages.start, stages.end)
            }
        };
        Ok(Self { first: first + (chosen.start - stages.start) * each, stages: chosen, starts: None, each })
    }

    fn of_variables(map: &'a VariableMap, which: Variables) -> Result<Self> {
        let Variables::Stages(at) = which else {
            return Self::of(0..1, At::All, map.globals().start, map.size.globals);
        };
        let runs = Self::of(0..map.size.horizon + 1, at, 0, map.size.variables)?;
        Ok(Self {
            starts: Some(&map.starts),
            each: if at == At::All { runs.each } else { map.stage(runs.stages.start).len() },
            ..runs
        })
    }

    fn range(&self, stage: usize) -> Range<usize> {
        let start = |stage: usize| {
            self.starts.map_or(self.first + (stage - self.stages.start) * self.each, |starts| starts[stage] as usize)
        };
        start(stage)..start(stage + 1)
    }

    fn fill(&self, vector: &mut [f64], values: &[f64]) {
        for stage in self.stages.clone() {
            vector[self.range(stage)].iter_mut().zip(values).for_each(|(entry, &value)| *entry = value);
        }
    }

    fn set_bounds(&self, bounds: &mut Bounds, lower: Option<&[f64]>, upper: Option<&[f64]>) -> Result<()> {
        check_vector("lower", lower, self.each, Admits::Infinite)?;
        check_vector("upper", upper, self.each, Admits::Infinite)?;
        for stage in self.stages.clone() {
            bounds.check_range(format_args!("stage {stage}"), self.range(stage), lower, upper)?;
        }
        self.stages.clone().for_each(|stage| bounds.assign_range(self.range(stage), lower, upper));
        Ok(())
    }
}

impl NlpSolver {
    /// Where one stage's variables, or the globals, lie in the solution's `x`. `At::All` gives those of all stages.
    pub fn positions(&self, which: Variables) -> Result<Range<usize>> {
        let runs = Runs::of_variables(&self.description.variables, which)?;
        Ok(runs.range(runs.stages.start).start..runs.range(runs.stages.end - 1).end)
    }

    /// The values that `set_bounds` and `set_guess` take.
    pub(crate) fn values_for(&self, which: Variables) -> Result<usize> {
        Ok(Runs::of_variables(&self.description.variables, which)?.each)
    }

    /// The values of a table.
    pub(crate) fn table_values(&self, table: usize) -> Result<usize> {
        let tables = &self.program.data.tables;
        let Some(found) = tables.get(table) else {
            refuse!(InvalidIndex, "there is no table {table}; the model has {}", tables.len())
        };
        Ok(found.values())
    }

    /// Replaces a table's values, on the same grid.
    pub fn set_table(&mut self, table: usize, values: &[f64]) -> Result<()> {
        self.table_values(table)?;
        self.program.data.tables[table].set_values(values).map(|()| self.note_change())
    }

    /// The rows of a constraint term among the multipliers.
    fn rows(&self, term: usize, at: At, kinds: &[Kind]) -> Result<Runs<'static>> {
        match self.program.functions.terms.get(term) {
            Some(found) if kinds.contains(&found.kind) => {
                Runs::of(found.stages.clone(), at, found.rows.start, found.outputs)
            }
            Some(found) => {
                refuse!(InvalidValue, "term {term} is of the kind {:?}, which this call does not apply to", found.kind)
            }
            None => refuse!(InvalidIndex, "there is no term {term}; the model has {}", self.description.terms.len()),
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
        runs.fill(&mut self.program.data.parameters, values);
        self.note_change();
        Ok(())
    }

    /// Sets every stage's own parameter vector, one after the other.
    pub fn set_all_parameters(&mut self, values: &[f64]) -> Result<()> {
        check_vector("parameters", Some(values), self.program.data.parameters.len(), Admits::Finite)?;
        self.program.data.parameters.copy_from_slice(values);
        self.note_change();
        Ok(())
    }

    /// Sets bounds on variables; `None` means unchanged. Those for all stages replace an initial state too, and the
    /// result's message then says so.
    pub fn set_bounds(&mut self, which: Variables, lower: Option<&[f64]>, upper: Option<&[f64]>) -> Result<()> {
        let initial_state = match which {
            Variables::Stages(At::Stage(0)) => InitialState::Given,
            Variables::Stages(At::All) if self.would_undo_initial_state([lower, upper]) => InitialState::Undone,
            _ => self.initial_state,
        };
        let runs = Runs::of_variables(&self.description.variables, which)?;
        runs.set_bounds(&mut self.program.variables, lower, upper)?;
        self.initial_state = initial_state;
        self.note_change();
        Ok(())
    }

    /// Whether these bounds free a variable that is fixed at stage 0, and not likewise at the next.
    fn would_undo_initial_state(&self, sides: [Option<&[f64]>; 2]) -> bool {
        let (Bounds { lower, upper, .. }, map) = (&self.program.variables, &self.description.variables);
        let fixed_value = |j: usize| (lower[j] == upper[j]).then_some(lower[j]);
        let at_next = |j: usize| (map.size.horizon > 0).then(|| map.stage(1).nth(j)).flatten().and_then(fixed_value);
        let moves = |j: usize| sides.iter().flatten().any(|side| side.get(j) != Some(&lower[j]));
        self.initial_state == InitialState::Given
            && map.stage(0).any(|j| fixed_value(j).is_some() && fixed_value(j) != at_next(j) && moves(j))
    }

    /// Fixes the first variables of stage 0 at these values, by setting both their bounds.
    pub fn set_initial_state(&mut self, state: &[f64]) -> Result<()> {
        check_vector("state", Some(state), state.len().min(self.description.variables.stage(0).len()), Admits::Finite)?;
        Runs::of(0..1, At::All, 0, state.len())?.set_bounds(&mut self.program.variables, Some(state), Some(state))?;
        self.initial_state = InitialState::Given;
        self.note_change();
        Ok(())
    }

    /// Sets the limits of an inequality term's outputs; `None` means unchanged.
    pub fn set_limits(&mut self, term: usize, at: At, lower: Option<&[f64]>, upper: Option<&[f64]>) -> Result<()> {
        self.rows(term, at, &[Kind::Inequality])?
            .set_bounds(&mut self.program.rows, lower, upper)
            .map(|()| self.note_change())
    }

    /// Makes an inequality term soft: a violation `v` costs `l1·v + ½·l2·v²`. Where both are zero it is hard.
    pub fn set_penalties(&mut self, term: usize, at: At, l1: Option<&[f64]>, l2: Option<&[f64]>) -> Result<()> {
        let runs = self.rows(term, at, &[Kind::Inequality])?;
        check_penalties("l1", l1, runs.each)?;
        check_penalties("l2", l2, runs.each)?;
        self.program.has_soft_rows = true;
        self.program.rows.l1.iter_mut().for_each(|side| runs.fill(side, l1.unwrap_or_default()));
        self.program.rows.l2.iter_mut().for_each(|side| runs.fill(side, l2.unwrap_or_default()));
        self.note_change();
        Ok(())
    }

    /// Sets the guess, from which a cold solve starts. It also replaces those variables in a warm start.
    pub fn set_guess(&mut self, which: Variables, values: &[f64]) -> Result<()> {
        let runs = Runs::of_variables(&self.description.variables, which)?;
        check_vector("guess", Some(values), runs.each, Admits::Finite)?;
        runs.fill(&mut self.guess, values);
        runs.fill(self.start.point.view().x, values);
        self.prepared = None;
        self.pause = None;
        Ok(())
    }

    /// Gives each variable's typical size, for all stages alike. Zero leaves the choice to the solver, which goes by
    /// the guess.
    pub fn set_scales(&mut self, which: Variables, scales: &[f64]) -> Result<()> {
        if let Variables::Stages(At::Stage(stage)) = which {
            refuse!(InvalidIndex, "stage {stage}: scales are set for all stages at once");
        }
        let (first, len) =
            (if which == Variables::Globals { self.size().variables } else { 0 }, self.values_for(which)?);
        check_penalties("scales", Some(scales), len)?;
        self.program.scales[first..][..len].copy_from_slice(scales);
        self.pause = None;
        Ok(())
    }

    /// Starts the next solve from these values; those not given are what it would have started from.
    pub fn warm_start(&mut self, start: PrimalDual<&[f64]>) -> Result<()> {
        let given = start.checked(self.dimensions())?;
        self.settle_start();
        self.start.give(given);
        self.prepared = None;
        Ok(())
    }

    /// Makes the next solve a cold one from the guess.
    pub fn reset(&mut self) {
        self.start.forget();
        self.prepared = None;
    }

    /// Moves the last iterate one stage towards the start, and begins the next solve from it. The last stage keeps its
    /// values. Parameters and bounds stay where they are.
    pub fn shift(&mut self) {
        let Iterate { x, multipliers, z_box } = self.start.point.view();
        [x, z_box].into_iter().for_each(|vector| self.description.variables.shift(vector));
        for term in self.program.functions.terms.iter().filter(|term| term.kind.is_constraint()) {
            Shift::of_equal_stages(term.rows.clone(), term.outputs).apply(multipliers);
        }
        self.prepared = None;
        self.start.claim();
    }

    /// The last result's multipliers of a constraint term, at one stage or at all of them.
    pub fn multipliers(&self, term: usize, at: At) -> Result<&[f64]> {
        let (runs, equalities) = (self.rows(term, at, &[Kind::Equality, Kind::Inequality])?, self.solution.y.len());
        let rows = runs.first..runs.first + runs.stages.len() * runs.each;
        Ok(if rows.end <= equalities {
            &self.solution.y[rows]
        } else {
            &self.solution.z[rows.start - equalities..rows.end - equalities]
        })
    }
}
