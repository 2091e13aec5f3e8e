//! Finds the horizon, the sizes and the order of the variables, by trying those that add up to their number.

use super::rows::{self, Rows};
use super::{Dimensions, Problem};

/// Larger stages are not looked for: the active-set method would not take them.
const LARGEST_STAGE: usize = 500;

#[derive(Clone, Copy)]
enum Sequence {
    StatesFirst,
    ByStage,
    InputsFirst,
}

/// A variable's *place* is its number when all are listed stage by stage. Slack variables follow them, and have none.
pub struct Layout {
    pub horizon: usize,
    pub states: usize,
    pub inputs: usize,
    sequence: Sequence,
}

/// Each horizon with its states and inputs that make this many variables, the longest first.
fn sizes_of(variables: usize, most_dynamics: usize) -> impl Iterator<Item = (usize, usize, usize)> {
    let horizons = (2.max(variables / (2 * LARGEST_STAGE))..=most_dynamics.min(variables / 2)).rev();
    horizons.flat_map(move |horizon| {
        let states = (variables % horizon..=most_dynamics / horizon).step_by(horizon);
        let states = states.take_while(move |states| states * (horizon + 1) < variables).filter(|&states| states > 0);
        states.map(move |states| (horizon, states, (variables - states) / horizon - states))
    })
}

/// Those with an equality for every state, and no other. They come first, as they may need no translation.
fn sizes_as_given(user: &Problem) -> impl Iterator<Item = (usize, usize, usize)> {
    let Dimensions { variables, equalities, .. } = user.size;
    let states = (1..=(equalities / 2).min(2 * LARGEST_STAGE)).rev().filter(move |states| equalities % states == 0);
    states.filter_map(move |states| {
        let horizon = equalities / states - 1;
        let all_inputs = variables.checked_sub(equalities).filter(|&all| all > 0 && all % horizon == 0)?;
        Some((horizon, states, all_inputs / horizon))
    })
}

impl Layout {
    /// With the row that defines each state after the first stage's, and that state's entry in it.
    pub fn find(user: &Problem, rows: &Rows) -> Option<(Self, Vec<(u32, u32)>)> {
        let coupling = || (0..rows.len()).filter(|&row| rows.entries(row).len() > 1);
        let is_equality = |&row: &usize| matches!(rows::limits_of(user, row as u32), (lower, upper) if lower == upper);
        let last_column = coupling().filter(is_equality).filter_map(|row| rows.entries(row).last()).max();
        let all = user.size.variables;
        let most_dynamics = coupling().count();
        let without_slacks = last_column.map(|entry| entry.0 as usize + 1).filter(|&count| count < all);
        let others = without_slacks.into_iter().chain([all]).flat_map(|count| sizes_of(count, most_dynamics));
        let mut layouts = sizes_as_given(user).chain(others).flat_map(|(horizon, states, inputs)| {
            [Sequence::StatesFirst, Sequence::ByStage, Sequence::InputsFirst].map(|sequence| Self {
                horizon,
                states,
                inputs,
                sequence,
            })
        });
        layouts.find_map(|layout| layout.pivots(user, rows).map(|pivots| (layout, pivots)))
    }

    fn pivots(&self, user: &Problem, rows: &Rows) -> Option<Vec<(u32, u32)>> {
        // A row of one entry is a bound, unless the equalities are the states' own. Then nothing moves that state.
        let state_equalities = if self.has_sizes_of(user) { user.size.equalities } else { 0 };
        let pivot = |stage: usize, index: usize| {
            let own = self.column(stage * self.stride() + index);
            let is_before = |col: usize| self.place(col).is_some_and(|place| self.stage(place) + 1 == stage);
            rows::column(user, own).find(|&(row, entry)| {
                let entries = rows.entries(row as usize);
                (entries.len() > 1 || (row as usize) < state_equalities)
                    && rows::value_of(user, entry).abs() == 1.0
                    && entries.iter().all(|&(col, _)| col as usize == own || is_before(col as usize))
            })
        };
        // A wrong layout is furthest off at the end.
        pivot(self.horizon, 0)?;
        let states = (1..=self.horizon).flat_map(|stage| (0..self.states).map(move |index| (stage, index)));
        states.map(|(stage, index)| pivot(stage, index)).collect()
    }

    /// Whether the problem has no other variables, and as many equalities as states.
    pub fn has_sizes_of(&self, user: &Problem) -> bool {
        self.variables() == user.size.variables && (self.horizon + 1) * self.states == user.size.equalities
    }

    fn stride(&self) -> usize {
        self.states + self.inputs
    }

    pub fn variables(&self) -> usize {
        self.horizon * self.stride() + self.states
    }

    pub fn stage(&self, place: usize) -> usize {
        place / self.stride()
    }

    /// The columns of the first state and the first input, where they stand apart.
    fn firsts(&self) -> Option<(usize, usize)> {
        match self.sequence {
            Sequence::StatesFirst => Some((0, (self.horizon + 1) * self.states)),
            Sequence::InputsFirst => Some((self.horizon * self.inputs, 0)),
            Sequence::ByStage => None,
        }
    }

    pub fn column(&self, place: usize) -> usize {
        let Some((first_state, first_input)) = self.firsts() else { return place };
        let (stage, index) = (place / self.stride(), place % self.stride());
        match index.checked_sub(self.states) {
            None => first_state + stage * self.states + index,
            Some(input) => first_input + stage * self.inputs + input,
        }
    }

    pub fn place(&self, column: usize) -> Option<usize> {
        let Some((first_state, first_input)) = self.firsts().filter(|_| column < self.variables()) else {
            return (column < self.variables()).then_some(column);
        };
        Some(match column.checked_sub(first_state).filter(|&k| k < (self.horizon + 1) * self.states) {
            Some(k) => k / self.states * self.stride() + k % self.states,
            None => {
                let k = column - first_input;
                k / self.inputs * self.stride() + self.states + k % self.inputs
            }
        })
    }
}
