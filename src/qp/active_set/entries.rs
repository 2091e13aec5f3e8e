//! Where the entries of one of the problem's matrices go, stage by stage.

use crate::kernels::vector;
use crate::problem::{Role, Sparse, Stored};
use stageqp_core::riccati::{Matrix, Places};
use std::ops::Range;

pub struct Entries {
    pub matrix: Matrix,
    /// Runs that are alike share theirs, which then stay in the cache.
    targets: Vec<Target>,
    /// The runs of each stage, and the first run of each stage.
    runs: Vec<Run>,
    firsts: Vec<u32>,
    /// Whether a stage has its entries in the same places as the one before.
    is_alike: Vec<bool>,
}

#[derive(Clone, Copy, PartialEq)]
struct Target {
    /// An entry's two places, from the start of its stage's matrix. One that has none is past all numbers.
    slots: [u32; 2],
    sign: f64,
}

/// Entries that follow each other in one stage's columns.
struct Run {
    entries: Range<usize>,
    first_target: usize,
}

impl Entries {
    /// `row_of` gives an entry's row in the panel, if it has one. The others go to the place after the core's numbers.
    pub fn new(
        places: &Places,
        (matrix, given): (Matrix, &Sparse),
        columns: &[Role],
        row_of: &dyn Fn(usize, usize) -> Option<u32>,
        sign_of_row: &dyn Fn(usize) -> f64,
    ) -> Self {
        let stages = places.grid.stages();
        let spans = spans_by_stage(columns);
        let firsts: Vec<_> =
            (0..=stages).map(|stage| spans.partition_point(|span| (span.0 as usize) < stage) as u32).collect();
        let origin = places.range(matrix, 0).start;
        let target = |row: usize, col: usize| {
            let slots = |row: u32| places.slots(matrix, 0, row as usize, columns[col].index as usize);
            let slots = row_of(row, col).map_or([u32::MAX; 2], |row| slots(row).map(|slot| (slot - origin) as u32));
            Target { slots, sign: sign_of_row(row) }
        };
        let mut targets = Vec::with_capacity(given.values.len());
        let mut runs: Vec<Run> = Vec::with_capacity(spans.len());
        let mut is_alike = Vec::with_capacity(stages);
        for stage in 0..stages {
            let before = firsts[stage.saturating_sub(1)] as usize..firsts[stage] as usize;
            let own = &spans[before.end..firsts[stage + 1] as usize];
            let mut shared = 0;
            for (k, (_, cols)) in own.iter().enumerate() {
                let mut first_target = targets.len();
                for col in cols.clone() {
                    targets.extend(given.rows_of(col).iter().map(|&row| target(row as usize, col)));
                }
                let is_same = |run: &&Run| targets[run.first_target..][..run.entries.len()] == targets[first_target..];
                if let Some(earlier) = runs[before.clone()].get(k).filter(is_same) {
                    targets.truncate(first_target);
                    first_target = earlier.first_target;
                    shared += 1;
                }
                let entries = given.col_ptr[cols.start] as usize..given.col_ptr[cols.end] as usize;
                runs.push(Run { entries, first_target });
            }
            // The last stage has no inputs, whatever its entries are.
            is_alike.push((1..stages - 1).contains(&stage) && [before.len(), own.len()] == [shared; 2]);
        }
        targets.shrink_to_fit();
        Self { matrix, targets, runs, firsts, is_alike }
    }

    #[inline(always)]
    fn runs(&self, stage: usize) -> &[Run] {
        &self.runs[self.firsts[stage] as usize..self.firsts[stage + 1] as usize]
    }

    /// Whether a stage's matrix is that of the stage before.
    #[inline]
    pub fn is_as_before(&self, stage: usize, given: &Stored) -> bool {
        let are_same = |(own, before): (&Run, &Run)| {
            let [values, earlier] = [own, before].map(|run| &given.values[run.entries.clone()]);
            let (occupied, rest) = given.occupied_among(&own.entries);
            occupied.iter().all(|&at| values[at as usize].to_bits() == earlier[at as usize].to_bits())
                && vector::identical(&values[rest..], &earlier[rest..])
        };
        self.is_alike[stage] && self.runs(stage).iter().zip(self.runs(stage - 1)).all(are_same)
    }

    #[inline]
    pub fn write(&self, places: &Places, stage: usize, given: &Stored, numbers: &mut [f64]) {
        let numbers = &mut numbers[places.range(self.matrix, stage).start..];
        let Some(last) = numbers.len().checked_sub(1) else { return };
        let mut write = |&Target { slots, sign }: &Target, value: f64| {
            // A zero has no sign, as in the places that are never written.
            slots.into_iter().for_each(|slot| numbers[last.min(slot as usize)] = value * sign + 0.0);
        };
        for Run { entries, first_target } in self.runs(stage) {
            let (targets, values) = (&self.targets[*first_target..], &given.values[entries.clone()]);
            let (occupied, rest) = given.occupied_among(entries);
            occupied.iter().for_each(|&at| write(&targets[at as usize], values[at as usize]));
            targets[rest..].iter().zip(&values[rest..]).for_each(|(target, &value)| write(target, value));
        }
    }
}

/// The neighbouring columns of one stage, with that stage, in its order.
fn spans_by_stage(columns: &[Role]) -> Vec<(u32, Range<usize>)> {
    let mut end = 0;
    let spans = columns.chunk_by(|one, next| one.stage == next.stage).map(|span| {
        end += span.len();
        (span[0].stage, end - span.len()..end)
    });
    let mut spans: Vec<_> = spans.collect();
    spans.sort_unstable_by_key(|(stage, span)| (*stage, span.start));
    spans
}
