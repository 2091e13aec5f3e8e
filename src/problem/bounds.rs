//! Two-sided limits, hard or soft.

use super::input::{Admits, check_vector};
use crate::error::{Result, refuse};
use std::fmt::Display;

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
    /// Turns values into the violations of the soft limits.
    pub fn to_violations(&self, values: &mut [f64]) {
        for (i, value) in values.iter_mut().enumerate() {
            *value = if self.is_soft(i) { *value - value.max(self.lower[i]).min(self.upper[i]) } else { 0.0 };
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
        let (lower, upper) = (lower.unwrap_or(&self.lower), upper.unwrap_or(&self.upper));
        if let Some(i) = lower.iter().zip(upper).position(|(&l, &u)| !admits_a_value(l, u)) {
            let [l, u] = names;
            refuse!(
                CrossedBounds,
                "{l}[{i}] = {:?} and {u}[{i}] = {:?} leave no value between them",
                lower[i],
                upper[i]
            );
        }
        Ok(())
    }

    pub(super) fn assign(&mut self, lower: Option<&[f64]>, upper: Option<&[f64]>) -> bool {
        for (side, given) in [(&mut self.lower, lower), (&mut self.upper, upper)] {
            side.iter_mut().zip(given.unwrap_or_default()).for_each(|(bound, &given)| *bound = widened(given));
        }
        lower.is_some() || upper.is_some()
    }
}
