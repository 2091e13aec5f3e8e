//! Sorts the user's rows, by their pattern alone, into bounds, rows of a stage, and rows with a slack.
//!
//! Each limit of the user's is the *source* of one *slot*'s limits. The slots are the translation's variables, its
//! rows, and then the slacks.

use crate::problem::Problem;
use crate::problem::layout::Layout;
use crate::problem::rows::{NO_ENTRY, Rows, limits_of, value_of};
use crate::problem::stages::OcpSize;
use std::ops::Range;

/// A coefficient further from one would ask more of the translation than its rounding allows.
const MOST_SCALE: f64 = 100.0;
/// Every stage gets as many rows as the fullest. That may make this many in all, which is about what the active-set
/// method can hold, or this many times the problem's own size.
const AFFORDABLE_ROWS: usize = 200_000;
const MOST_PADDING: usize = 8;

/// One of the user's limits, whose value times `scale` is that of its slot.
#[derive(Clone, Copy)]
pub struct Source {
    pub limit: u32,
    pub slot: u32,
    /// The row's one coefficient, if it has no other besides a slack's.
    pub coefficient: u32,
    pub scale: f64,
}

impl Source {
    #[inline(always)]
    pub fn limits(&self, user: &Problem) -> [f64; 2] {
        let (lower, upper) = limits_of(user, self.limit);
        if self.scale > 0.0 { [lower, upper] } else { [upper, lower] }.map(|limit| self.scale * limit)
    }
}

/// A row `v + τ·s` that holds the slack `s`.
#[derive(Clone, Copy)]
pub struct Link {
    pub source: u32,
    /// The slack's entry in the row.
    pub entry: u32,
    /// `1/τ`
    pub slack_per_violation: f64,
}

#[derive(Default)]
pub struct SlackRows {
    pub links: Vec<Link>,
    /// The entries of two linked rows of several variables, which must be equal up to one sign.
    pub twins: Vec<(u32, u32)>,
}

pub struct Sources {
    /// The hard ones on later variables and on rows, those on the initial state, and those with a slack.
    pub all: Vec<Source>,
    pub initial: Range<usize>,
    pub slacks: Vec<SlackRows>,
    pub empty_rows: Vec<u32>,
    pub first_row_slot: usize,
    pub first_slack_slot: usize,
    pub largest_coefficient: f64,
}

type Entries = Vec<(usize, usize, f64)>;

impl Sources {
    /// With the size of the translation, and its rows' entries, whose values are the numbers of the user's.
    pub fn new(
        user: &Problem,
        rows: &Rows,
        layout: &Layout,
        dynamics: impl Iterator<Item = u32>,
    ) -> Option<(Self, OcpSize, Entries)> {
        let (n, mut is_dynamics) = (layout.variables(), vec![false; rows.len()]);
        dynamics.for_each(|row| is_dynamics[row as usize] = true);
        let mut slacks: Vec<_> = (n..user.size.variables).map(|_| SlackRows::default()).collect();
        // Until the rows are counted, their slots follow the slacks', in the order in which they are met.
        let slot_of = |col: usize| layout.place(col).unwrap_or(col) as u32;
        let source = |limit: usize, slot, coefficient| Source { limit: limit as u32, slot, coefficient, scale: 1.0 };
        let mut hard: Vec<_> =
            (0..user.size.variables).map(|col| source(rows.len() + col, slot_of(col), NO_ENTRY)).collect();
        let (mut soft, mut general, mut empty_rows) = (Vec::<Source>::new(), Vec::<&[(u32, u32)]>::new(), Vec::new());
        for row in (0..rows.len()).filter(|&row| !is_dynamics[row]) {
            let all = rows.entries(row);
            let (own, slack) = match all.split_at(all.partition_point(|entry| (entry.0 as usize) < n)) {
                (_, []) | ([], [_]) => (all, None),
                (own, &[(col, entry)]) => (own, Some((&mut slacks[col as usize - n], entry))),
                _ => return None,
            };
            let twin = slack.as_ref().and_then(|(slack, _)| slack.links.first()).map(|link| soft[link.source as usize]);
            let found = match (own, twin) {
                ([], _) => {
                    empty_rows.push(row as u32);
                    continue;
                }
                (&[(col, entry)], _) => source(row, slot_of(col as usize), entry),
                (_, Some(twin)) => source(row, twin.slot, NO_ENTRY),
                _ => {
                    general.push(own);
                    source(row, (user.size.variables + general.len() - 1) as u32, NO_ENTRY)
                }
            };
            let Some((slack, entry)) = slack else {
                hard.push(found);
                continue;
            };
            if twin.is_some_and(|twin| twin.slot != found.slot) || slack.links.len() == 2 {
                return None;
            }
            if twin.is_some() && own.len() > 1 {
                let first = general[(found.slot as usize).checked_sub(user.size.variables)?];
                first.iter().map(|entry| entry.0).eq(own.iter().map(|entry| entry.0)).then_some(())?;
                slack.twins = first.iter().zip(own).map(|(first, second)| (first.1, second.1)).collect();
            }
            slack.links.push(Link { source: soft.len() as u32, entry, slack_per_violation: 1.0 });
            soft.push(found);
        }

        let (size, numbers, entries) = number_rows(layout, &general)?;
        let first_slack = n + size.horizon * size.constraints + size.terminal_constraints;
        let (initial, later): (Vec<_>, Vec<_>) = hard.iter().partition(|source| (source.slot as usize) < size.states);
        let (initial, mut sources) = (later.len()..hard.len(), [later, initial, soft].concat());
        for source in sources.iter_mut().filter(|source| source.slot as usize >= n) {
            let (slot, row) = (source.slot as usize, (source.slot as usize).checked_sub(user.size.variables));
            source.slot = row.map_or(first_slack + slot - n, |row| n + numbers[row]) as u32;
        }
        slacks.iter_mut().flat_map(|slack| &mut slack.links).for_each(|link| link.source += initial.end as u32);
        Some((
            Self {
                all: sources,
                initial,
                slacks,
                empty_rows,
                first_row_slot: n,
                first_slack_slot: first_slack,
                largest_coefficient: 1.0,
            },
            size,
            entries,
        ))
    }

    pub fn slots(&self) -> usize {
        self.first_slack_slot + self.slacks.len()
    }

    /// Takes the scales and the leverages from the matrices, and says whether any is new. `None` if they do not serve.
    pub fn load_coefficients(&mut self, user: &Problem) -> Option<bool> {
        let (mut is_new, mut are_moderate) = (false, true);
        let mut keep = |kept: &mut f64, value: f64| {
            is_new |= std::mem::replace(kept, value) != value;
            are_moderate &= (1.0 / MOST_SCALE..=MOST_SCALE).contains(&value.abs());
        };
        self.largest_coefficient = 1.0;
        for source in self.all.iter_mut().filter(|source| source.coefficient != NO_ENTRY) {
            let coefficient = value_of(user, source.coefficient);
            keep(&mut source.scale, 1.0 / coefficient);
            self.largest_coefficient = self.largest_coefficient.max(coefficient.abs());
        }
        for SlackRows { links, twins } in &mut self.slacks {
            let agree =
                |sign: &f64| twins.iter().all(|&(one, other)| value_of(user, one) == sign * value_of(user, other));
            if !twins.is_empty() {
                keep(&mut self.all[links[1].source as usize].scale, [1.0, -1.0].into_iter().find(agree)?);
            }
            for link in links {
                keep(
                    &mut link.slack_per_violation,
                    1.0 / (value_of(user, link.entry) * self.all[link.source as usize].scale),
                );
            }
        }
        are_moderate.then_some(is_new)
    }
}

/// Gives each row of several variables a number in its stage. `None` if one spans stages, or they are too uneven.
fn number_rows(layout: &Layout, general: &[&[(u32, u32)]]) -> Option<(OcpSize, Vec<usize>, Entries)> {
    let (mut counts, mut places) = (vec![0; layout.horizon + 1], Vec::new());
    for row in general {
        let stage_of = |entry: &(u32, u32)| layout.place(entry.0 as usize).map(|place| layout.stage(place));
        let stage = stage_of(&row[0]).filter(|&stage| row.iter().all(|entry| stage_of(entry) == Some(stage)))?;
        places.push((stage, counts[stage]));
        counts[stage] += 1;
    }
    let (terminal_constraints, constraints) = (counts.pop()?, counts.into_iter().max()?);
    if layout.horizon * constraints > AFFORDABLE_ROWS.max(MOST_PADDING * (general.len() + layout.variables())) {
        return None;
    }
    let numbers: Vec<usize> = places.into_iter().map(|(stage, index)| stage * constraints + index).collect();
    let mut entries = Vec::new();
    for (row, &number) in general.iter().zip(&numbers) {
        for &(col, entry) in *row {
            entries.push((number, layout.place(col as usize)?, f64::from(entry)));
        }
    }
    let &Layout { horizon, states, inputs, .. } = layout;
    Some((OcpSize { horizon, states, inputs, constraints, terminal_constraints }, numbers, entries))
}
