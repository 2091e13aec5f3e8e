//! The barrier problem's variables `w`, with their bounds and the bounds' multipliers.

mod passes;
mod sides;

use crate::error::Result;
use crate::kernels::{Buffer, Processor};
pub use passes::{Conditions, Reset};
pub use sides::Target;
use std::ops::Range;

/// What a step changes.
pub struct Position {
    pub value: Buffer,
    /// Of the lower and the upper bounds; zero where there is none.
    multipliers: [Buffer; 2],
}

impl Position {
    fn new(on: &Processor, value: Buffer) -> Result<Self> {
        let multipliers = [(); 2].map(|()| Buffer::reserved(value.len()));
        on.mirror([&*value, &multipliers[0], &multipliers[1]]).map(|()| Self { value, multipliers })
    }

    pub fn reserved(on: &Processor, capacity: usize) -> Result<Self> {
        Self::new(on, Buffer::reserved(capacity))
    }

    fn copy_from(&mut self, on: &Processor, other: &Self, chunks: &[Chunk]) {
        on.copy(&mut self.value, &other.value);
        for (k, (to, from)) in self.multipliers.iter_mut().zip(&other.multipliers).enumerate() {
            let bounded = bounded(on, chunks, k);
            on.copy(&mut to[bounded.clone()], &from[bounded]);
        }
    }
}

/// The variables from the first chunk that has a bound on this side to the last.
fn bounded(on: &Processor, chunks: &[Chunk], side: usize) -> Range<usize> {
    let end = chunks.iter().rposition(|chunk| chunk.has_bound[side]).map_or(0, |last| last + 1);
    let first = chunks[..end].iter().position(|chunk| chunk.has_bound[side]).unwrap_or(0);
    first * on.isa.width()..end * on.isa.width()
}

/// On the host, bounds and their multipliers mean something only on the sides where a chunk has a bound.
pub struct Variables {
    on: Processor,
    /// Whole chunks.
    len: usize,
    pub at: Position,
    /// Infinite for a fixed variable, which has no barrier.
    bounds: [Buffer; 2],
    /// The size of a scaled unit of each; zero for one that is fixed.
    pub units: Buffer,
    pub finite_bounds: usize,
    chunks: Vec<Chunk>,
}

/// What any variable of a chunk has. A variable's series is mostly bounded alike, so a pass skips long runs.
#[derive(Clone, Copy, Default)]
struct Chunk {
    has_bound: [bool; 2],
    has_one_bound: bool,
}

impl Variables {
    pub fn new(on: &Processor, capacity: usize) -> Result<Self> {
        let (bounds, units) = ([(); 2].map(|()| Buffer::reserved(capacity)), Buffer::zeros(capacity));
        on.mirror([&*bounds[0], &bounds[1], &units])?;
        Ok(Self {
            on: on.clone(),
            len: 0,
            at: Position::new(on, Buffer::zeros(capacity))?,
            bounds,
            units,
            finite_bounds: 0,
            chunks: vec![Chunk::default(); capacity / on.isa.width()],
        })
    }

    pub fn save(&self, to: &mut Position) {
        to.copy_from(&self.on, &self.at, &self.chunks);
    }

    pub fn return_to(&mut self, saved: &Position) {
        self.at.copy_from(&self.on, saved, &self.chunks);
    }

    pub fn len(&self) -> usize {
        self.len
    }

    pub fn clear(&mut self) {
        (self.len, self.finite_bounds) = (0, 0);
        [&mut self.at.value, &mut self.units].into_iter().for_each(|vector| vector.fill(0.0));
        self.chunks.fill(Chunk::default());
    }

    /// Adds this many variables, which are fixed at zero until they are set.
    pub fn extend(&mut self, count: usize) -> Range<usize> {
        self.len += count;
        self.len - count..self.len
    }

    /// Sets a variable, moved inside its bounds by the share `push` of their size, with a multiplier that is signed as
    /// in a QP. Returns its value.
    pub fn set(
        &mut self,
        k: usize,
        value: f64,
        [lower, upper]: [f64; 2],
        unit: f64,
        push: f64,
        multiplier: f64,
    ) -> f64 {
        let margin = |bound: f64| if bound.is_finite() { push * bound.abs().max(unit).min(upper - lower) } else { 0.0 };
        let value = value.max(lower + margin(lower)).min(upper - margin(upper));
        self.at.value[k] = value;
        // Bounds with no number between them fix the variable too.
        if lower < value && value < upper {
            let (width, index) = (self.on.isa.width(), k >> self.on.isa.width().ilog2());
            let chunk = &mut self.chunks[index];
            (self.units[k], chunk.has_one_bound) =
                (unit, chunk.has_one_bound | (lower.is_finite() != upper.is_finite()));
            for (side, bound, sign) in [(0, lower, -1.0), (1, upper, 1.0)].into_iter().filter(|side| side.1.is_finite())
            {
                let (bounds, multipliers) = (&mut self.bounds[side], &mut self.at.multipliers[side]);
                if !std::mem::replace(&mut chunk.has_bound[side], true) {
                    bounds[index * width..][..width].fill(sign * f64::INFINITY);
                    multipliers[index * width..][..width].fill(0.0);
                }
                (bounds[k], multipliers[k]) = (bound, (sign * multiplier).max(0.0));
                self.finite_bounds += 1;
            }
        }
        value
    }

    /// Gives a device the variables from `first` on, as they have been set on the host.
    pub fn upload(&mut self, first: usize) {
        let (on, width) = (&self.on, self.on.isa.width());
        if on.device().is_none() {
            return;
        }
        [&self.at.value, &self.units].into_iter().for_each(|vector| on.upload(&vector[first..]));
        let chunks = &self.chunks[first / width..];
        for (side, infinity) in [(0, f64::NEG_INFINITY), (1, f64::INFINITY)] {
            let bounded = bounded(on, chunks, side);
            for (vector, absent) in [(&mut self.bounds[side], infinity), (&mut self.at.multipliers[side], 0.0)] {
                on.fill(&mut vector[first..], absent);
                let given = &mut vector[first..][bounded.clone()];
                let own = given.chunks_mut(width).zip(&chunks[bounded.start / width..]);
                own.filter(|(_, chunk)| !chunk.has_bound[side]).for_each(|(values, _)| values.fill(absent));
                on.upload(given);
            }
        }
    }
}
