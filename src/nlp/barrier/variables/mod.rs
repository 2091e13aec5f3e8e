//! The barrier problem's variables `w`, with their bounds and the bounds' multipliers.

mod passes;

use crate::kernels::{Buffer, Isa};
pub use passes::{Conditions, Target};
use std::ops::Range;

/// What a step changes.
pub struct Position {
    pub value: Buffer,
    /// Of the lower and the upper bounds; zero where there is none.
    multipliers: [Buffer; 2],
}

impl Position {
    pub fn reserved(capacity: usize) -> Self {
        Self { value: Buffer::reserved(capacity), multipliers: [(); 2].map(|()| Buffer::reserved(capacity)) }
    }

    fn copy_from(&mut self, other: &Self, chunks: &[Chunk], width: usize) {
        self.value.copy_from_slice(&other.value);
        for (k, (to, from)) in self.multipliers.iter_mut().zip(&other.multipliers).enumerate() {
            let bounded =
                to.chunks_mut(width).zip(from.chunks(width)).zip(chunks).filter(|(_, chunk)| chunk.has_bound[k]);
            bounded.for_each(|((to, from), _)| to.copy_from_slice(from));
        }
    }
}

/// Bounds and their multipliers are kept only for the sides on which a chunk has a bound; the rest is never touched.
pub struct Variables {
    isa: Isa,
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
    pub fn new(isa: Isa, capacity: usize) -> Self {
        Self {
            isa,
            len: 0,
            at: Position { value: Buffer::zeros(capacity), ..Position::reserved(capacity) },
            bounds: [(); 2].map(|()| Buffer::reserved(capacity)),
            units: Buffer::zeros(capacity),
            finite_bounds: 0,
            chunks: vec![Chunk::default(); capacity / isa.width()],
        }
    }

    pub fn save(&self, to: &mut Position) {
        to.copy_from(&self.at, &self.chunks, self.isa.width());
    }

    pub fn return_to(&mut self, saved: &Position) {
        self.at.copy_from(saved, &self.chunks, self.isa.width());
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
            let (width, index) = (self.isa.width(), k >> self.isa.width().ilog2());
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

    /// Sets each bound's multiplier by a rule that is given its present one, its distance, and the variable's unit.
    pub fn set_multipliers(&mut self, rule: impl Fn(f64, f64, f64) -> f64) {
        let width = self.isa.width();
        for (side, (multipliers, bounds)) in self.at.multipliers.iter_mut().zip(&self.bounds).enumerate() {
            for (index, _) in self.chunks.iter().enumerate().filter(|(_, chunk)| chunk.has_bound[side]) {
                for k in (index * width..(index + 1) * width).filter(|&k| bounds[k].is_finite()) {
                    multipliers[k] = rule(multipliers[k], (self.at.value[k] - bounds[k]).abs(), self.units[k]);
                }
            }
        }
    }
}
