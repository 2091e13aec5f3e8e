//! Tells a convex `P` from one with a negative eigenvalue that rounding does not explain.

use super::ldlt::{Ldlt, Pattern};
use crate::error::Result;
use crate::host::memory;
use crate::problem::Sparse;

/// Six significant digits leave each entry off by up to this share of itself. Errors of random sign then move an
/// eigenvalue by about that times the length of a row, with `P` scaled to a unit diagonal.
const SIX_DIGITS: f64 = 5e-6;
/// In a short row the errors may all line up, so it counts as this long.
const SHORTEST_ROW: f64 = 2.0;
/// So each diagonal entry gains at least this share of itself.
pub const LEAST_CONVEXITY_SLACK: f64 = SIX_DIGITS * SHORTEST_ROW;
/// Arithmetic in float, or six decimals, leave errors of about this share of the largest weight in the block.
const BLOCK_SHARE: f64 = 1e-6;
/// A diagonal entry that is itself negative is forgiven one rounding to float of that weight.
const FLOAT_ROUNDING: f64 = f32::EPSILON as f64;
/// Any entry is forgiven this share of the largest entry of `P`, or of one if that is less,
const UNIT_SHARE: f64 = 1e-12;
/// or, when `P` is large, a few roundings of that entry.
const ROUNDING_SHARE: f64 = 2e-15;

/// What the test gathers about one row of `P`.
#[derive(Clone, Copy, Default)]
struct Row {
    diagonal: f64,
    /// The sum of the other entries' magnitudes.
    others: f64,
    /// The sum of their squares, with `P` scaled to a unit diagonal.
    correlations: f64,
    /// The largest diagonal entry among the variables that it couples to.
    heaviest_neighbour: f64,
}

/// `P` counts as convex if `P + diag(shift)` is positive definite.
pub struct Convexity {
    pub shift: Vec<f64>,
    rows: Vec<Row>,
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
        memory::ensure((n * (size_of::<f64>() + size_of::<Row>())) as f64, "the test of convexity")?;
        Ok(Self { shift: vec![0.0; n], rows: vec![Row::default(); n], own_factor })
    }

    /// Sets the shift, and gives the answer if the diagonal decides it.
    pub fn by_diagonal(&mut self, p: &Sparse) -> Option<bool> {
        let largest = p.values.iter().fold(0.0, |most, value| if value.abs() > most { value.abs() } else { most });
        let floor = (UNIT_SHARE * largest.min(1.0)).max(ROUNDING_SHARE * largest).max(f64::MIN_POSITIVE);
        for col in 0..p.cols() {
            let diagonal = p.column(col).last().filter(|entry| entry.0 == col).map_or(0.0, |entry| entry.1);
            self.rows[col] = Row { diagonal, ..Row::default() };
            for (row, value) in p.column(col).filter(|&(row, value)| row != col && value != 0.0) {
                let other = self.rows[row].diagonal;
                let correlation = (value * value / (diagonal * other).abs()).min(1.0);
                for (index, neighbour) in [(row, diagonal), (col, other)] {
                    let sums = &mut self.rows[index];
                    sums.others += value.abs();
                    sums.correlations += correlation;
                    sums.heaviest_neighbour = sums.heaviest_neighbour.max(neighbour);
                }
            }
        }
        let mut dominant = true;
        for (row, shift) in self.rows.iter().zip(&mut self.shift) {
            if row.diagonal + floor + FLOAT_ROUNDING * row.heaviest_neighbour <= 0.0 {
                return Some(false);
            }
            let length = (1.0 + row.correlations).sqrt().max(SHORTEST_ROW);
            *shift = SIX_DIGITS * length * row.diagonal.abs() + BLOCK_SHARE * row.heaviest_neighbour + floor;
            dominant &= row.diagonal + *shift > row.others;
        }
        dominant.then_some(true)
    }

    pub fn by_own_factor(&mut self, p: &Sparse) -> bool {
        let Some(ldlt) = &mut self.own_factor else { return true };
        ldlt.load(p.values.iter().copied());
        self.shift.iter().enumerate().for_each(|(index, shift)| *ldlt.diagonal(index) += shift);
        ldlt.factor(None, 0.0, 0.0) && ldlt.positive_pivots() == p.cols()
    }
}
