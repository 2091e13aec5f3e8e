//! Where the entries of one of the problem's matrices go, stage by stage.

use crate::kernels::vector;
use crate::problem::{Role, Sparse};
use stageqp_core::riccati::{Matrix, Places};
use std::ops::Range;

pub struct Entries {
    pub matrix: Matrix,
    /// The two places of each entry, and what it is multiplied by unless that is empty.
    slots: Vec<[u32; 2]>,
    signs: Vec<f64>,
    /// The runs of entries in each stage's columns, and the first run of each stage.
    runs: Vec<Range<usize>>,
    firsts: Vec<u32>,
    /// Whether a stage has its entries in the same places as the one before.
    is_alike: Vec<bool>,
}

impl Entries {
    /// `row_of` gives an entry's row in the panel, if it has one. The others go to the place after the core's numbers.
    pub fn new(
        places: &Places,
        (matrix, given): (Matrix, &Sparse),
        columns: &[Role],
        row_of: &dyn Fn(usize, usize) -> Option<u32>,
        signs: Vec<f64>,
    ) -> Self {
        let slots = given.entries().map(|(row, col, _)| {
            let Role { stage, index } = columns[col];
            let slots = |row: u32| places.slots(matrix, stage as usize, row as usize, index as usize);
            row_of(row, col).map_or([places.numbers(); 2], slots).map(|slot| slot as u32)
        });
        let mut first = 0;
        let runs = columns.chunk_by(|one, next| one.stage == next.stage).map(|run| {
            first += run.len();
            (run[0].stage, given.col_ptr[first - run.len()] as usize..given.col_ptr[first] as usize)
        });
        let mut runs: Vec<_> = runs.collect();
        runs.sort_unstable_by_key(|(stage, run)| (*stage, run.start));
        let stages = places.grid.stages();
        let firsts = (0..=stages).map(|stage| runs.partition_point(|run| (run.0 as usize) < stage) as u32).collect();
        let runs = runs.into_iter().map(|run| run.1).collect();
        let mut own = Self { matrix, slots: slots.collect(), signs, runs, firsts, is_alike: Vec::new() };
        // The last stage has no inputs, whatever its entries are.
        own.is_alike =
            (0..stages).map(|stage| (1..stages - 1).contains(&stage) && own.has_same_places(places, stage)).collect();
        own
    }

    #[inline(always)]
    fn runs(&self, stage: usize) -> impl ExactSizeIterator<Item = Range<usize>> {
        self.runs[self.firsts[stage] as usize..self.firsts[stage + 1] as usize].iter().cloned()
    }

    fn has_same_places(&self, places: &Places, stage: usize) -> bool {
        let size = places.range(self.matrix, stage).len();
        let is_moved = |own: usize, before: usize| {
            let [slot, earlier] = [own, before].map(|entry| self.slots[entry][0] as usize);
            (slot == earlier + size || [slot, earlier] == [places.numbers(); 2])
                && self.signs.get(own) == self.signs.get(before)
        };
        let mut pairs = self.runs(stage).zip(self.runs(stage - 1));
        self.runs(stage).len() == self.runs(stage - 1).len()
            && pairs.all(|(own, before)| own.len() == before.len() && own.zip(before).all(|(a, b)| is_moved(a, b)))
    }

    /// Whether a stage's matrix is that of the stage before.
    #[inline]
    pub fn is_as_before(&self, stage: usize, values: &[f64]) -> bool {
        self.is_alike[stage]
            && self
                .runs(stage)
                .zip(self.runs(stage - 1))
                .all(|(own, before)| vector::identical(&values[own], &values[before]))
    }

    #[inline]
    pub fn write(&self, stage: usize, values: &[f64], numbers: &mut [f64]) {
        let mut write = |&[own, mirrored]: &[u32; 2], value: f64| {
            numbers[own as usize] = value;
            numbers[mirrored as usize] = value;
        };
        for run in self.runs(stage) {
            let entries = self.slots[run.clone()].iter().zip(&values[run.clone()]);
            match self.signs.get(run) {
                Some(signs) => entries.zip(signs).for_each(|((slots, value), sign)| write(slots, value * sign)),
                None => entries.for_each(|(slots, &value)| write(slots, value)),
            }
        }
    }
}
