//! Two-sided limits, hard or soft.

use super::input::{Admits, check_vector};
use crate::error::{Result, refuse};
use std::fmt::Display;
use std::ops::Range;

/// A bound of this magnitude or more is infinite.
pub const INFINITE_BOUND: f64 = 1e20;

/// Two-sided limits; absent sides are infinite.
#[derive(Clone, Debug, PartialEq)]
pub struct Bounds {
    pub lower: Vec<f64>,
    pub upper: Vec<f64>,
    /// A violation `v` costs `l1·v + ½·l2·v²`; where both are zero the limit is hard.
    pub l1: Vec<f64>,
    pub l2: Vec<f64>,
}

pub fn widened(bound: f64) -> f64 {
    if bound.abs() >= INFINITE_BOUND { f64::INFINITY.copysign(bound) } else { bound }
}

/// Whether some finite value lies between the bounds.
pub fn admits_a_value(lower: f64, upper: f64) -> bool {
    widened(lower) <= widened(upper) && lower < INFINITE_BOUND && upper > -INFINITE_BOUND
}

pub fn check_penalties(name: impl Display + Copy, values: Option<&[f64]>, len: usize) -> Result<()> {
    check_vector(name, values, len, Admits::Finite)?;
    match values.unwrap_or_default().iter().enumerate().find(|&(_, &value)| value < 0.0) {
        Some((i, value)) => refuse!(InvalidValue, "{name}[{i}] = {value:?} is negative"),
        None => Ok(()),
    }
}

impl Bounds {
    /// How far a value lies above its upper bound (positive) or below its lower one (negative).
    pub fn violation(&self, index: usize, value: f64) -> f64 {
        value - value.max(self.lower[index]).min(self.upper[index])
    }

    pub fn penalty(&self, index: usize, value: f64) -> f64 {
        let violation = self.violation(index, value).abs();
        violation * (self.l1[index] + 0.5 * self.l2[index] * violation)
    }

    /// Turns values into the violations of the soft limits.
    pub fn to_violations(&self, values: &mut [f64]) {
        values
            .iter_mut()
            .enumerate()
            .for_each(|(i, value)| *value = if self.is_soft(i) { self.violation(i, *value) } else { 0.0 });
    }

    pub fn clamp(&self, values: &mut [f64]) {
        values
            .iter_mut()
            .zip(&self.lower)
            .zip(&self.upper)
            .for_each(|((value, &lower), &upper)| *value = value.max(lower).min(upper));
    }

    /// The first entry of `range` whose bounds would cross, with those bounds. A side that is not given stays.
    fn crossing(&self, range: Range<usize>, lower: Option<&[f64]>, upper: Option<&[f64]>) -> Option<(usize, f64, f64)> {
        let (lower, upper) = (lower.unwrap_or(&self.lower[range.clone()]), upper.unwrap_or(&self.upper[range]));
        lower
            .iter()
            .zip(upper)
            .position(|(&lower, &upper)| !admits_a_value(lower, upper))
            .map(|i| (i, lower[i], upper[i]))
    }

    pub fn check_range(
        &self,
        label: impl Display,
        range: Range<usize>,
        lower: Option<&[f64]>,
        upper: Option<&[f64]>,
    ) -> Result<()> {
        match self.crossing(range, lower, upper) {
            Some((i, lower, upper)) => refuse!(
                CrossedBounds,
                "{label}: the bounds {lower:?} and {upper:?} of entry {i} leave no value between them"
            ),
            None => Ok(()),
        }
    }

    pub fn assign_range(&mut self, range: Range<usize>, lower: Option<&[f64]>, upper: Option<&[f64]>) {
        for (side, given) in [(&mut self.lower, lower), (&mut self.upper, upper)] {
            side[range.clone()]
                .iter_mut()
                .zip(given.unwrap_or_default())
                .for_each(|(bound, &given)| *bound = widened(given));
        }
    }

    pub fn free(len: usize) -> Self {
        Self {
            lower: vec![f64::NEG_INFINITY; len],
            upper: vec![f64::INFINITY; len],
            l1: vec![0.0; len],
            l2: vec![0.0; len],
        }
    }

    pub fn is_soft(&self, index: usize) -> bool {
        self.l1[index] > 0.0 || self.l2[index] > 0.0
    }

    pub(super) fn check(&self, names: [&str; 2], lower: Option<&[f64]>, upper: Option<&[f64]>) -> Result<()> {
        if lower.is_none() && upper.is_none() {
            return Ok(());
        }
        check_vector(names[0], lower, self.lower.len(), Admits::Infinite)?;
        check_vector(names[1], upper, self.upper.len(), Admits::Infinite)?;
        match (self.crossing(0..self.lower.len(), lower, upper), names) {
            (Some((i, lower, upper)), [l, u]) => {
                refuse!(CrossedBounds, "{l}[{i}] = {lower:?} and {u}[{i}] = {upper:?} leave no value between them")
            }
            _ => Ok(()),
        }
    }

    pub(super) fn assign(&mut self, lower: Option<&[f64]>, upper: Option<&[f64]>) -> bool {
        self.assign_range(0..self.lower.len(), lower, upper);
        lower.is_some() || upper.is_some()
    }
}
