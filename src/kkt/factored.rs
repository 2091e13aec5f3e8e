//! The weights behind the factor at hand, so that a later system can reuse or modify it.

use super::condensed::Condensed;
use super::{KktVector, Model};
use crate::blocks::{Change, Layout, Modified, UpdateLimit};
use crate::kernels::{Buffer, empty_list, vector};
use crate::threads::{Merge, Team};
use std::ops::Range;

/// Rounding builds up, so a factor takes this many rank-one terms before it is computed again.
const MOST_TERMS: usize = 256;
/// Weights are compared this many at a time.
const STRIDE: usize = 128;

const NOT_UPDATED: Modified = Modified { done: false, cycles: 0.0 };

/// The model's revision and the equalities' weight.
type Key = Option<(u64, f64)>;

/// A range of positions that holds every changed weight, if there are any.
#[derive(Clone, Copy)]
struct Span(Option<(usize, usize)>);

impl Span {
    fn new(present: &[f64], wanted: &[f64], within: Range<usize>) -> Self {
        let pairs = present[within.clone()].chunks(STRIDE).zip(wanted[within.clone()].chunks(STRIDE));
        let mut changed = pairs.enumerate().filter(|(_, (present, wanted))| !vector::identical(present, wanted));
        let start = |stride: usize| (within.start + stride * STRIDE).min(within.end);
        Self(
            changed
                .next()
                .map(|(first, _)| (start(first), start(changed.next_back().map_or(first, |(last, _)| last) + 1))),
        )
    }

    fn positions(self) -> Range<usize> {
        self.0.map_or(0..0, |(start, end)| start..end)
    }
}

impl Merge for Span {
    fn merge(self, later: Self) -> Self {
        Self(self.0.zip(later.0).map(|((start, _), (_, end))| (start, end)).or(self.0).or(later.0))
    }
}

pub struct FactoredWeights {
    /// `None` when there is no factor to reuse.
    pub key: Key,
    of_variables: Buffer,
    of_rows: Buffer,
    terms: usize,
    changes: Vec<Change>,
}

impl FactoredWeights {
    pub fn new(layout: &Layout) -> Self {
        let (of_variables, of_rows) = (layout.variables.zeros(), layout.inequalities.zeros());
        Self { key: None, of_variables, of_rows, terms: 0, changes: empty_list(MOST_TERMS) }
    }

    /// Notes a fresh factor.
    pub fn record(&mut self, team: &Team, layout: &Layout, key: Key, weights: &KktVector) {
        (self.key, self.terms) = (key, 0);
        let (variables, rows) = (&layout.variables.parts, &layout.inequalities.parts);
        let shares = (variables.cut(&mut self.of_variables), rows.cut(&mut self.of_rows));
        team.run(variables.parts(), shares, |part, (of_variables, of_rows)| {
            of_variables.copy_from_slice(&weights.x[variables.range(part)]);
            of_rows.copy_from_slice(&weights.z[rows.range(part)]);
        });
    }

    /// Makes the factor match these weights, if that looks like staying within `limit`.
    pub fn catch_up(
        &mut self,
        team: &Team,
        model: &Model,
        (key, weights): (Key, &KktVector),
        condensed: Option<&mut Condensed>,
        limit: UpdateLimit,
    ) -> Modified {
        if self.key.is_none() || self.key != key {
            return NOT_UPDATED;
        }
        let layout = &model.layout;
        let (variables, rows) = team.run(model.parts(), (), |part, ()| {
            (
                Span::new(&self.of_variables, &weights.x, layout.variables.parts.range(part)),
                Span::new(&self.of_rows, &weights.z, layout.inequalities.parts.range(part)),
            )
        });
        let (variables, rows) = (variables.positions(), rows.positions());
        if variables.is_empty() && rows.is_empty() {
            return Modified { done: true, cycles: 0.0 };
        }
        let Some(condensed) = condensed else { return NOT_UPDATED };
        let mut expected = 0.0;
        self.changes.clear();
        let kinds: [fn(usize, f64) -> Change; 2] = [Change::Variable, Change::Row];
        let sets = [(&self.of_variables, &weights.x, &variables), (&self.of_rows, &weights.z, &rows)];
        for ((present, wanted, span), kind) in sets.into_iter().zip(kinds) {
            let pairs = present[span.clone()].iter().zip(&wanted[span.clone()]);
            for (position, (present, wanted)) in
                span.clone().zip(pairs).filter(|(_, (present, wanted))| present != wanted)
            {
                let change = kind(position, wanted - present);
                expected += condensed.low_rank.cycles(layout, change);
                if expected > limit.expected || self.terms + self.changes.len() == MOST_TERMS {
                    return NOT_UPDATED;
                }
                self.changes.push(change);
            }
        }
        // With the updates first, every matrix on the way is positive definite.
        self.changes.sort_unstable_by_key(|change| change.amount() < 0.0);
        self.key = None;
        let modified = condensed.modify(team, model, &self.changes, limit);
        if modified.done {
            (self.key, self.terms) = (key, self.terms + self.changes.len());
            self.of_variables[variables.clone()].copy_from_slice(&weights.x[variables]);
            self.of_rows[rows.clone()].copy_from_slice(&weights.z[rows]);
        }
        modified
    }
}
