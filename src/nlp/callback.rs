//! Functions that the user evaluates.

use crate::error::{Result, refuse};
use crate::host::memory;
use crate::problem::check_entries;

/// Where a function is evaluated.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Evaluation<'a> {
    /// The stage; for an interstage term, the earlier one.
    pub stage: usize,
    /// The stage's variables, then for an interstage term the next stage's, then the globals.
    pub variables: &'a [f64],
    /// The stage's parameters.
    pub parameters: &'a [f64],
}

/// What a callback provides. Derivatives that it does not provide come from finite differences.
#[derive(Clone, Debug, Default)]
pub struct Signature {
    /// The length of its value.
    pub outputs: usize,
    /// Whether `Callback::jacobian` works.
    pub has_jacobian: bool,
    /// Whether `Callback::hessian` works.
    pub has_hessian: bool,
    /// The output and the variable of each Jacobian entry, in the order they are written. `None` means all of them,
    /// column by column.
    pub jacobian_pattern: Option<Vec<(usize, usize)>>,
    /// The same for the Hessian. Entries under the diagonal are ignored, so the upper triangle must be there.
    pub hessian_pattern: Option<Vec<(usize, usize)>>,
}

impl Signature {
    pub(super) fn check(&self, inputs: usize) -> Result<()> {
        for (name, pattern, rows) in
            [("the Jacobian", &self.jacobian_pattern, self.outputs), ("the Hessian", &self.hessian_pattern, inputs)]
        {
            let Some(pattern) = pattern else {
                check_entries(name, rows.saturating_mul(inputs))?;
                continue;
            };
            if let Some(k) = pattern.iter().position(|&(row, col)| row >= rows || col >= inputs) {
                refuse!(
                    InvalidIndex,
                    "entry {k} of {name}'s pattern is {:?}, outside its {rows} x {inputs}",
                    pattern[k]
                );
            }
            memory::ensure(size_of_val(&pattern[..]) as f64, "a callback's patterns")?;
            let mut sorted = pattern.clone();
            sorted.sort_unstable();
            if let Some(pair) = sorted.windows(2).find(|pair| pair[0] == pair[1]) {
                refuse!(InvalidIndex, "{name}'s pattern has the entry {:?} twice", pair[0]);
            }
        }
        let mut hessian = self.hessian_pattern.clone().unwrap_or_default();
        hessian.sort_unstable();
        match hessian.iter().find(|&&(row, col)| row > col && hessian.binary_search(&(col, row)).is_err()) {
            Some(entry) => refuse!(
                NotSymmetric,
                "the Hessian's pattern has {entry:?} without its mirror image; give the upper triangle or both"
            ),
            None => Ok(()),
        }
    }
}

/// A function of one stage. Each method returns false if it cannot evaluate there; the solver then shortens its step,
/// as it does for a value that is not finite. All calls come from the thread that solves.
pub trait Callback: Send + Sync {
    /// Writes the outputs.
    fn value(&self, at: Evaluation, out: &mut [f64]) -> bool;

    /// Writes the entries of the Jacobian's pattern.
    fn jacobian(&self, _at: Evaluation, _out: &mut [f64]) -> bool {
        false
    }

    /// Writes the entries of the Hessian of the sum of the outputs, each times its weight.
    fn hessian(&self, _at: Evaluation, _weights: &[f64], _out: &mut [f64]) -> bool {
        false
    }
}
