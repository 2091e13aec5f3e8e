//! Recognises optimal control in a problem that was not described as such.

use super::Problem;
use super::layout::Layout;
use super::recast::Recast;
use super::rows::Rows;
use super::state_space::StateSpace;
use crate::host::memory;

/// The memory to check for.
const BYTES_PER_ENTRY: f64 = 8.0;
const BYTES_PER_INDEX: f64 = 72.0;

pub enum Recognised {
    /// The equalities are the initial state and the dynamics, in order, so the stages can be read off the data.
    AsGiven(StateSpace),
    /// They have to be picked from among the rows, or there are slack variables.
    Translated(Box<Recast>),
}

/// `None` also if there is no memory to look.
pub fn recognise(problem: &Problem, may_translate: bool) -> Option<Recognised> {
    let bytes = BYTES_PER_ENTRY * problem.entries() as f64 + BYTES_PER_INDEX * problem.indices() as f64;
    memory::ensure(bytes, "finding the states").ok()?;
    let rows = Rows::new(problem);
    let (layout, pivots) = Layout::find(problem, &rows)?;
    match StateSpace::of_layout(problem, &layout) {
        Some(roles) => Some(Recognised::AsGiven(roles)),
        None if may_translate && layout.horizon > 1 => {
            Recast::new(problem, &rows, &layout, pivots).map(Recognised::Translated)
        }
        None => None,
    }
}
