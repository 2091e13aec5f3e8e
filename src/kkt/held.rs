//! The weights behind the factor at hand, so that a later system can reuse or modify it.

use super::condensed::Condensed;
use super::{Model, Triple};
use crate::blocks::{Change, Layout};
use crate::kernels::{Buffer, Isa, vector};

/// Rounding builds up, so a factor takes this many rank-one terms before it is computed again.
const MOST_TERMS: usize = 256;

/// The model's revision and the equalities' weight.
type Key = Option<(u64, f64)>;

pub struct Held {
    /// `None` when there is no factor to reuse.
    pub key: Key,
    of_variables: Buffer,
    of_rows: Buffer,
    terms: usize,
    changes: Vec<Change>,
}

impl Held {
    pub fn new(layout: &Layout) -> Self {
        let (of_variables, of_rows) = (layout.variables.zeros(), layout.inequalities.zeros());
        Self { key: None, of_variables, of_rows, terms: 0, changes: Vec::with_capacity(MOST_TERMS) }
    }

    /// Notes a fresh factor.
    pub fn record(&mut self, key: Key, weights: &Triple) {
        (self.key, self.terms) = (key, 0);
        self.of_variables.copy_from_slice(&weights.x);
        self.of_rows.copy_from_slice(&weights.z);
    }

    /// Makes the factor match these weights for at most `limit` cycles, and returns the cycles spent.
    pub fn catch_up(
        &mut self,
        isa: Isa,
        model: &Model,
        (key, weights): (Key, &Triple),
        condensed: Option<&mut Condensed>,
        limit: f64,
    ) -> Option<f64> {
        if self.key.is_none() || self.key != key {
            return None;
        }
        if vector::identical(&self.of_variables, &weights.x) && vector::identical(&self.of_rows, &weights.z) {
            return Some(0.0);
        }
        let (condensed, mut cycles) = (condensed?, 0.0);
        self.changes.clear();
        let kinds: [fn(usize, f64) -> Change; 2] = [Change::Variable, Change::Row];
        for ((held, wanted), kind) in
            [(&self.of_variables, &weights.x), (&self.of_rows, &weights.z)].into_iter().zip(kinds)
        {
            for (position, (held, wanted)) in
                held.iter().zip(&**wanted).enumerate().filter(|(_, (held, wanted))| held != wanted)
            {
                let change = kind(position, wanted - held);
                cycles += condensed.low_rank.cycles(&model.layout, change);
                if cycles > limit || self.terms + self.changes.len() == MOST_TERMS {
                    return None;
                }
                self.changes.push(change);
            }
        }
        // With the updates first, every matrix on the way is positive definite.
        self.changes.sort_unstable_by_key(|change| change.amount() < 0.0);
        let terms = self.terms + self.changes.len();
        self.key = None;
        condensed.modify(isa, model, &self.changes).then(|| {
            self.record(key, weights);
            self.terms = terms;
            cycles
        })
    }
}
