//! Remarks on lines that other solvers read differently.

use std::fmt::Arguments;

/// A file with a fault in every line gets this many, and then a count of the rest.
const MOST_WARNINGS: usize = 100;

#[derive(Default)]
pub struct Warnings {
    kept: Vec<(usize, String)>,
    dropped: usize,
}

impl Warnings {
    pub fn add(&mut self, line: usize, remark: Arguments) {
        if self.kept.len() < MOST_WARNINGS {
            self.kept.push((line, format!("line {line}: {remark}")));
        } else {
            self.dropped += 1;
        }
    }

    /// In the file's order.
    pub fn into_lines(mut self) -> Vec<String> {
        self.kept.sort_by_key(|warning| warning.0);
        let rest = (self.dropped > 0).then(|| format!("and {} more warnings", self.dropped));
        self.kept.into_iter().map(|warning| warning.1).chain(rest).collect()
    }
}
