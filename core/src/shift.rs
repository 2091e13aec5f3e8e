//! The shift: a period later, the best guess for each stage is what the stage after it was.

use core::ops::Range;

/// Entries of consecutive stages that move together. Those that nothing lands on keep their values.
#[derive(Clone, Debug)]
pub struct Shift {
    from: Range<usize>,
    to: usize,
}

impl Shift {
    /// For `entries` in stages of one length.
    pub fn of_equal_stages(entries: Range<usize>, stage_len: usize) -> Self {
        Self { from: (entries.start + stage_len).min(entries.end)..entries.end, to: entries.start }
    }

    /// For `stages` that begin at `start(stage)`, each of which moves if the one before is as long. With `has_stub`
    /// the last also moves if it is shorter: it is then the first part of a whole one, a state without an input.
    pub fn of_stages(stages: usize, has_stub: bool, start: impl Fn(usize) -> usize) -> impl Iterator<Item = Self> {
        let mut next = 1;
        core::iter::from_fn(move || {
            let length = |stage: usize| start(stage + 1) - start(stage);
            let is_stub = |stage: usize| has_stub && stage + 1 == stages && length(stage) < length(stage - 1);
            let moves = |&stage: &usize| length(stage) == length(stage - 1) || is_stub(stage);
            let first = (next..stages).find(moves)?;
            next = (first..stages).find(|stage| !moves(stage)).unwrap_or(stages);
            Some(Self { from: start(first)..start(next), to: start(first - 1) })
        })
    }

    pub fn apply<T: Copy>(&self, vector: &mut [T]) {
        vector.copy_within(self.from.clone(), self.to);
    }
}
