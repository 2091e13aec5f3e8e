//! The roles that the variables and rows of a problem play in
//!
//! ```text
//! x_0 = given,    x_k+1 = A_k x_k + B_k u_k + offset_k,    costs and limits on one stage's (x_k, u_k) at a time.
//! ```

use super::Problem;
use super::layout::Layout;
use super::stages::OcpSize;

/// A stage's states come first, then its inputs, and then its rows.
#[derive(Clone, Copy, PartialEq)]
pub struct Role {
    pub stage: u32,
    pub index: u32,
}

/// Where the changes of input are variables, the previous input joins the state, and each change is one of its stage's
/// first rows: the input less the previous one.
#[derive(Clone)]
pub struct StateSpace {
    pub horizon: usize,
    pub states: usize,
    pub inputs: usize,
    /// The most rows of a stage.
    pub rows: usize,
    pub variables: Vec<Role>,
    /// The state that each equality defines, and the coefficient, 1 or −1, that it has there.
    pub equalities: Vec<Role>,
    pub signs: Vec<f64>,
    pub inequalities: Vec<Role>,
    /// The variables from this one on are changes of input.
    pub first_change: usize,
}

fn role(stage: usize, index: usize) -> Role {
    Role { stage: stage as u32, index: index as u32 }
}

/// `len` roles from `first` on, for each of the first `stages`.
fn roles(stages: usize, first: usize, len: usize) -> impl Iterator<Item = Role> {
    (0..stages).flat_map(move |stage| (first..first + len).map(move |index| role(stage, index)))
}

/// Each stage's states and then its inputs, which begin at the index `first_input`.
fn interleaved(horizon: usize, states: usize, first_input: usize, inputs: usize) -> impl Iterator<Item = Role> {
    (0..=horizon).flat_map(move |stage| {
        let inputs = first_input..first_input + if stage < horizon { inputs } else { 0 };
        (0..states).chain(inputs).map(move |index| role(stage, index))
    })
}

impl StateSpace {
    /// The roles in the optimal-control form, if its stages can be given them.
    pub fn of_ocp(problem: &Problem, size: OcpSize, has_changes: bool) -> Option<Self> {
        let OcpSize { horizon, states: nx, inputs, .. } = size;
        let changes = if has_changes { inputs } else { 0 };
        let states = nx + changes;
        let variables = interleaved(horizon, nx, states, inputs).chain(roles(horizon, states + inputs, changes));
        let equalities = roles(horizon + 1, 0, nx).chain(roles(horizon, nx, changes));
        let first_row = states + inputs + changes;
        let terminal = (0..size.terminal_constraints).map(|i| role(horizon, first_row + i));
        let found = Self {
            horizon,
            states,
            inputs,
            rows: changes + size.constraints.max(size.terminal_constraints),
            variables: variables.collect(),
            equalities: equalities.collect(),
            signs: vec![1.0; problem.size.equalities],
            inequalities: roles(horizon, first_row, size.constraints).chain(terminal).collect(),
            first_change: problem.size.variables - horizon * changes,
        };
        (inputs > 0).then_some(found)
    }

    /// The roles in a recognised layout, if the equalities give the initial state and then the dynamics, in order.
    pub(super) fn of_layout(problem: &Problem, layout: &Layout) -> Option<Self> {
        let &Layout { horizon, states, inputs, .. } = layout;
        let (n, p) = (problem.size.variables, problem.size.equalities);
        if !layout.has_sizes_of(problem) {
            return None;
        }
        let mut variables = vec![role(0, 0); n];
        for (place, role) in interleaved(horizon, states, states, inputs).enumerate() {
            variables[layout.column(place)] = role;
        }
        let equalities = roles(horizon + 1, 0, states).collect();
        let (signs, inequalities) = (vec![0.0; p], Vec::new());
        Self { horizon, states, inputs, rows: 0, variables, equalities, signs, inequalities, first_change: n }
            .matched(problem)
    }

    /// Checks the matrices against the roles of the variables and equalities, and finds the signs and the rows' roles.
    fn matched(mut self, problem: &Problem) -> Option<Self> {
        for (row, col, value) in problem.a.entries() {
            if self.variables[col] == self.equalities[row] {
                self.signs[row] = value;
            } else if self.variables[col].stage + 1 != self.equalities[row].stage {
                return None;
            }
        }
        let stage = |col: usize| self.variables[col].stage;
        let mut stage_of_row = vec![None; problem.size.inequalities];
        let is_staged = self.signs.iter().all(|sign| sign.abs() == 1.0)
            && problem.p.entries().all(|(row, col, _)| stage(row) == stage(col))
            && problem.g.entries().all(|(row, col, _)| *stage_of_row[row].get_or_insert(stage(col)) == stage(col));
        let mut counts = vec![0; self.horizon + 1];
        for stage in stage_of_row.into_iter().map(|stage| stage.unwrap_or(0) as usize) {
            self.inequalities.push(role(stage, self.states + self.inputs + counts[stage]));
            counts[stage] += 1;
        }
        self.rows = counts.into_iter().max()?;
        is_staged.then_some(self)
    }
}
