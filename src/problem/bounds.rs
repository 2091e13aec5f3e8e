//! Two-sided limits, hard or soft.

use super::input::{Admits, check_vector};
use crate::error::{Result, refuse};
use crate::kernels::unpadded::{chunk_at, set_chunk, starts};
use crate::kernels::{Access, Isa, On, Vector, dispatch, within};
use stageqp_core::limit::{Limit, Penalty};
use std::fmt::Display;
use std::ops::Range;

/// A bound of this magnitude or more is infinite.
pub const INFINITE_BOUND: f64 = 1e20;

/// Two-sided limits; absent sides are infinite.
#[derive(Clone, Debug, PartialEq)]
pub struct Bounds {
    pub lower: Vec<f64>,
    pub upper: Vec<f64>,
    /// A violation `v` costs `l1·v + ½·l2·v²`; where both are zero that side is hard. Indexed by `Side`. They are empty
    /// in limits that have always been `hard`.
    pub l1: [Vec<f64>; 2],
    pub l2: [Vec<f64>; 2],
}

/// One side of a two-sided limit.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Side {
    /// The lower limit.
    Lower = 0,
    /// The upper limit.
    Upper = 1,
}

impl Side {
    pub(crate) const BOTH: [Side; 2] = [Side::Lower, Side::Upper];

    /// The side that a multiplier of this sign presses on, or that a violation of this sign has passed.
    pub(crate) fn of(signed: f64) -> Self {
        if signed > 0.0 { Side::Upper } else { Side::Lower }
    }
}

pub fn widened(bound: f64) -> f64 {
    if bound.abs() >= INFINITE_BOUND { f64::INFINITY.copysign(bound) } else { bound }
}

/// Whether some finite value lies between the bounds.
pub fn admits_a_value(lower: f64, upper: f64) -> bool {
    (lower <= upper) & (lower < INFINITE_BOUND) & (upper > -INFINITE_BOUND)
}

/// The same for all of some bounds.
#[inline(always)]
fn admit_values<V: Vector>(_: On<V>, lower: &[f64], upper: &[f64]) -> bool {
    let upper = &upper[..lower.len()];
    let infinite = V::splat(INFINITE_BOUND);
    let mut admitted = V::ALL_BITS;
    for at in starts::<V>(lower.len()) {
        let [lower, upper] = [chunk_at::<V>(lower, at), chunk_at(upper, at)];
        admitted &= !upper.less_bits(lower) & lower.less_bits(infinite) & (-infinite).less_bits(upper);
    }
    admitted == V::ALL_BITS
}

/// Copies the sides that are given, `widened`. The bounds admit values.
#[inline(always)]
fn widen_into<V: Vector>(_: On<V>, [lower, upper]: [Option<&[f64]>; 2], own: &mut Bounds) {
    let [finite, infinite] = [V::splat(INFINITE_BOUND), V::splat(f64::INFINITY)];
    for (given, own) in [(lower, &mut own.lower), (upper, &mut own.upper)] {
        let Some(given) = given else { continue };
        let own = &mut own[..given.len()];
        for at in starts::<V>(given.len()) {
            let bound = chunk_at::<V>(given, at);
            set_chunk(own, at, bound.abs().if_less(finite, bound, bound * infinite));
        }
    }
}

pub fn check_penalties(name: impl Display + Copy, values: Option<&[f64]>, len: usize) -> Result<()> {
    check_vector(name, values, len, Admits::Finite)?;
    match values.unwrap_or_default().iter().enumerate().find(|&(_, &value)| value < 0.0) {
        Some((i, value)) => refuse!(InvalidValue, "{name}[{i}] = {value:?} is negative"),
        None => Ok(()),
    }
}

/// A vector's worth of limits from `at` on, with the penalties of `soft`.
#[inline(always)]
pub fn load_limits<V: Vector>(
    on: impl Access<V>,
    [lower, upper]: [&[f64]; 2],
    soft: Option<&Bounds>,
    at: usize,
) -> Limit<V> {
    let mut limit = Limit::hard(on.load_or(lower, at, f64::NEG_INFINITY), on.load_or(upper, at, f64::INFINITY));
    if let Some(Bounds { l1, l2, .. }) = soft {
        for side in 0..2 {
            limit.penalties[side] = Penalty { l1: on.load(&l1[side], at), l2: on.load(&l2[side], at) };
        }
    }
    limit
}

impl Bounds {
    /// How far a value lies above its upper bound (positive) or below its lower one (negative).
    pub fn violation(&self, index: usize, value: f64) -> f64 {
        value - value.max(self.lower[index]).min(self.upper[index])
    }

    pub fn limit(&self, index: usize, side: Side) -> f64 {
        if side == Side::Upper { self.upper[index] } else { self.lower[index] }
    }

    pub fn penalties(&self, index: usize, side: Side) -> (f64, f64) {
        let at = |penalties: &[Vec<f64>; 2]| penalties[side as usize].get(index).copied().unwrap_or_default();
        (at(&self.l1), at(&self.l2))
    }

    pub fn set_penalties(&mut self, index: usize, side: Side, penalties: (f64, f64)) {
        (self.l1[side as usize][index], self.l2[side as usize][index]) = penalties;
    }

    /// The limits that may not be passed; a soft side is infinite.
    pub fn hard_limits(&self, index: usize) -> (f64, f64) {
        (
            if self.is_soft_on(index, Side::Lower) { f64::NEG_INFINITY } else { self.lower[index] },
            if self.is_soft_on(index, Side::Upper) { f64::INFINITY } else { self.upper[index] },
        )
    }

    /// Turns values into the violations of the soft limits.
    pub fn to_violations(&self, values: &mut [f64]) {
        for (i, value) in values.iter_mut().enumerate() {
            let violation = self.violation(i, *value);
            *value = if violation != 0.0 && self.is_soft_on(i, Side::of(violation)) { violation } else { 0.0 };
        }
    }

    pub fn clamp(&self, values: &mut [f64]) {
        values
            .iter_mut()
            .zip(&self.lower)
            .zip(&self.upper)
            .for_each(|((value, &lower), &upper)| *value = value.max(lower).min(upper));
    }

    /// Zeroes those that press on a side with no limit.
    pub fn drop_stray_multipliers(&self, multipliers: &mut [f64]) {
        for ((multiplier, &lower), &upper) in multipliers.iter_mut().zip(&self.lower).zip(&self.upper) {
            let pressed = if *multiplier > 0.0 { upper } else { lower };
            *multiplier = if pressed.is_finite() { *multiplier } else { 0.0 };
        }
    }

    /// The first entry of `range` whose bounds would cross, with those bounds. A side that is not given stays.
    #[inline(always)]
    pub fn crossing(
        &self,
        range: Range<usize>,
        lower: Option<&[f64]>,
        upper: Option<&[f64]>,
    ) -> Option<(usize, f64, f64)> {
        let (lower, upper) = (lower.unwrap_or(&self.lower[range.clone()]), upper.unwrap_or(&self.upper[range]));
        /// Fewer are not worth the choice of an instruction set.
        const MANY: usize = 7;
        #[inline(never)]
        fn of_many(lower: &[f64], upper: &[f64]) -> bool {
            dispatch!(Isa::within([lower.len()]), admit_values(lower, upper))
        }
        if lower.len() >= MANY && of_many(lower, upper) {
            return None;
        }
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

    /// The limits must leave a value between them.
    #[inline(always)]
    pub fn assign_range(&mut self, range: Range<usize>, lower: Option<&[f64]>, upper: Option<&[f64]>) {
        for (own, &given) in self.lower[range.clone()].iter_mut().zip(lower.unwrap_or_default()) {
            *own = if given > -INFINITE_BOUND { given } else { f64::NEG_INFINITY };
        }
        for (own, &given) in self.upper[range].iter_mut().zip(upper.unwrap_or_default()) {
            *own = if given < INFINITE_BOUND { given } else { f64::INFINITY };
        }
    }

    /// Takes a few limits. Returns false, and changes nothing, if any would cross or is NaN.
    #[inline(always)]
    pub fn assign_unless_crossed(&mut self, range: Range<usize>, lower: Option<&[f64]>, upper: Option<&[f64]>) -> bool {
        let is_admissible = self.crossing(range.clone(), lower, upper).is_none();
        if is_admissible {
            self.assign_range(range, lower, upper);
        }
        is_admissible
    }

    pub fn free(len: usize) -> Self {
        let [l1, l2] = [(); 2].map(|()| Side::BOTH.map(|_| vec![0.0; len]));
        Self { l1, l2, ..Self::hard(len) }
    }

    /// Free limits with no room for penalties, until `grow`.
    #[inline]
    pub fn hard(len: usize) -> Self {
        Self {
            lower: vec![f64::NEG_INFINITY; len],
            upper: vec![f64::INFINITY; len],
            l1: Default::default(),
            l2: Default::default(),
        }
    }

    /// Adds free entries at the end.
    pub fn grow(&mut self, len: usize) {
        self.lower.resize(len, f64::NEG_INFINITY);
        self.upper.resize(len, f64::INFINITY);
        self.l1.iter_mut().chain(&mut self.l2).for_each(|penalties| penalties.resize(len, 0.0));
    }

    pub fn is_soft_on(&self, index: usize, side: Side) -> bool {
        self.penalties(index, side) != (0.0, 0.0)
    }

    pub fn has_penalties(&self) -> bool {
        let is_used =
            |penalties: &Vec<f64>| penalties.iter().fold(0, |bits, penalty| bits | penalty.to_bits()) << 1 != 0;
        self.l1.iter().chain(&self.l2).any(is_used)
    }

    /// A multiplier's magnitude if it is the slope of a penalty, and so of the cost; else zero.
    pub fn soft_force(&self, index: usize, multiplier: f64) -> f64 {
        if self.is_soft_on(index, Side::of(multiplier)) { multiplier.abs() } else { 0.0 }
    }

    /// The limits, and if asked for the penalties.
    pub fn vectors(&self, with_penalties: bool) -> impl Iterator<Item = &[f64]> {
        let penalties = self.l1.iter().chain(&self.l2).filter(move |_| with_penalties);
        [&self.lower, &self.upper].into_iter().chain(penalties).map(Vec::as_slice)
    }

    /// Whether either side is soft.
    pub fn is_soft(&self, index: usize) -> bool {
        self.is_soft_on(index, Side::Lower) || self.is_soft_on(index, Side::Upper)
    }

    #[inline(always)]
    pub(super) fn check<V: Vector>(&self, names: &[&str; 2], [lower, upper]: [Option<&[f64]>; 2]) -> Result<()> {
        if lower.is_none() && upper.is_none() {
            return Ok(());
        }
        // Limits that leave a value between them hold no NaN, so good ones need one pass.
        let (len, new) = (self.lower.len(), [lower.unwrap_or(&self.lower), upper.unwrap_or(&self.upper)]);
        if new.map(<[f64]>::len) == [len; 2] && (len == 0 || within!(V, len, admit_values(new[0], new[1]))) {
            return Ok(());
        }
        self.name_fault(*names, lower, upper)
    }

    #[cold]
    fn name_fault(&self, names: [&str; 2], lower: Option<&[f64]>, upper: Option<&[f64]>) -> Result<()> {
        check_vector(names[0], lower, self.lower.len(), Admits::Infinite)?;
        check_vector(names[1], upper, self.upper.len(), Admits::Infinite)?;
        match (self.crossing(0..self.lower.len(), lower, upper), names) {
            (Some((i, lower, upper)), [l, u]) => {
                refuse!(CrossedBounds, "{l}[{i}] = {lower:?} and {u}[{i}] = {upper:?} leave no value between them")
            }
            _ => Ok(()),
        }
    }

    #[inline(always)]
    pub(super) fn assign<V: Vector>(&mut self, [lower, upper]: [Option<&[f64]>; 2]) -> bool {
        let is_given = lower.is_some() || upper.is_some();
        if is_given && !self.lower.is_empty() {
            within!(V, self.lower.len(), widen_into([lower, upper], self));
        }
        is_given
    }
}
