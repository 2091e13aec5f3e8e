//! Tells a convex `P` from one with a negative eigenvalue that rounding does not explain.

use super::ldlt::{Ldlt, Pattern};
use crate::error::Result;
use crate::problem::Sparse;

/// Each diagonal entry is forgiven this share of itself,
const OWN_SHARE: f64 = 1e-10;
/// and this share of the largest entry of `P`, or of one if that is less,
const UNIT_SHARE: f64 = 1e-12;
/// or, when `P` is large, a few roundings of that entry.
const ROUNDING_SHARE: f64 = 2e-15;

/// `P` counts as convex if `P + diag(shift)` is positive definite.
pub struct Convexity {
    pub shift: Vec<f64>,
    slack: Vec<f64>,
    /// For the general back end; the others factor `P` with the block engine.
    own_factor: Option<Ldlt>,
}

impl Convexity {
    pub fn new(p: &Sparse, needs_own_factor: bool) -> Result<Self> {
        let n = p.cols();
        let mut own_factor = None;
        if needs_own_factor && p.entries().any(|(row, col, _)| row != col) {
            own_factor = Some(Ldlt::new(Pattern::new(p, &[])?)?);
        }
        Ok(Self { shift: vec![0.0; n], slack: vec![0.0; n], own_factor })
    }

    /// Sets the shift, and gives the answer if the diagonal decides it.
    pub fn by_diagonal(&mut self, p: &Sparse) -> Option<bool> {
        let largest = p.values.iter().fold(0.0, |most, value| if value.abs() > most { value.abs() } else { most });
        let floor = (UNIT_SHARE * largest.min(1.0)).max(ROUNDING_SHARE * largest).max(f64::MIN_POSITIVE);
        self.slack.fill(0.0);
        for col in 0..p.cols() {
            let (mut diagonal, mut others) = (0.0, 0.0);
            for (row, value) in p.column(col) {
                if row == col {
                    diagonal = value;
                } else {
                    others += value.abs();
                    self.slack[row] -= value.abs();
                }
            }
            self.shift[col] = OWN_SHARE * diagonal.abs() + floor;
            if diagonal + self.shift[col] <= 0.0 {
                return Some(false);
            }
            self.slack[col] = diagonal + self.shift[col] - others;
        }
        self.slack.iter().all(|&slack| slack > 0.0).then_some(true)
    }

    pub fn by_own_factor(&mut self, p: &Sparse) -> bool {
        let Some(ldlt) = &mut self.own_factor else { return true };
        ldlt.load(p.values.iter().copied());
        self.shift.iter().enumerate().for_each(|(index, shift)| *ldlt.diagonal(index) += shift);
        ldlt.factor(None, 0.0, 0.0) && ldlt.positive_pivots() == p.cols()
    }
}
