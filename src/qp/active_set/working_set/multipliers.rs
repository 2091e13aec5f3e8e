//! The multipliers of the factor's rows. Every change of the working set passes over them, so they lie in SIMD lanes.

use crate::kernels::{Buffer, Isa, On, Vector, dispatch};
use crate::qp::active_set::piece::Piece;
use crate::qp::active_set::tuning::LEAST_ROOM;

/// All is zero in a hole, and past the factor's end.
pub struct Multipliers {
    isa: Isa,
    pub positions: Vec<u32>,
    pub values: Buffer,
    /// The values as of the last sweep.
    swept: Buffer,
    /// The ends of each one's piece.
    least: Buffer,
    most: Buffer,
    /// The root of each row's diagonal entry.
    pub roots: Buffer,
}

/// How far the multipliers can go along a step.
pub struct Ratio {
    /// The length at which the first of them reaches a kink, and its row.
    pub length: f64,
    pub slot: usize,
    /// The sum of the step's magnitudes times the roots, which bounds what cancels in a pivot.
    pub roots: f64,
}

impl Multipliers {
    pub fn new(isa: Isa, blank: &Buffer) -> Self {
        let [values, swept, least, most, roots] = [(); 5].map(|()| blank.clone());
        Self { isa, positions: vec![0; blank.len()], values, swept, least, most, roots }
    }

    #[inline(always)]
    pub fn set(&mut self, slot: usize, piece: Piece, value: f64, swept: f64) {
        (self.values[slot], self.swept[slot], self.least[slot], self.most[slot]) =
            (value, swept, piece.least, piece.most);
    }

    pub fn clear(&mut self, slots: std::ops::Range<usize>) {
        for slot in slots {
            self.set(slot, Piece::default(), 0.0, 0.0);
            (self.positions[slot], self.roots[slot]) = (0, 0.0);
        }
    }

    /// Closes the holes among `len` rows.
    pub fn compact(&mut self, kept: &[u32], len: usize) {
        for (slot, &from) in kept.iter().enumerate() {
            self.positions[slot] = self.positions[from as usize];
        }
        for vector in [&mut self.values, &mut self.swept, &mut self.least, &mut self.most, &mut self.roots] {
            let vector = &mut vector[..len];
            kept.iter().enumerate().for_each(|(slot, &from)| vector[slot] = vector[from as usize]);
        }
        self.clear(kept.len()..len);
    }

    pub fn note_sweep(&mut self, len: usize) {
        self.swept[..len].copy_from_slice(&self.values[..len]);
    }

    /// Sets `entries` to a response column's at the rows' positions. Returns the sum of each times its multiplier's
    /// change since the last sweep. Here and below, a vector is whole chunks.
    #[inline(always)]
    pub fn gather(&self, column: &[f64], entries: &mut [f64]) -> f64 {
        dispatch!(self.isa, gather(self, column, entries))
    }

    /// The ratio test along `direction·step`.
    pub fn ratio(&self, step: &[f64], direction: f64) -> Ratio {
        dispatch!(self.isa, ratio(self, step, direction))
    }

    /// Adds `length·step`, and keeps each multiplier on its piece.
    pub fn advance(&mut self, step: &[f64], length: f64) {
        dispatch!(self.isa, advance(self, step, length))
    }
}

#[inline(always)]
fn gather<V: Vector>(_: On<V>, own: &Multipliers, column: &[f64], entries: &mut [f64]) -> f64 {
    let (entries, mut sum) = (V::view_mut(entries), V::zero());
    let (values, swept) = (&V::view(&own.values)[..entries.len()], &V::view(&own.swept)[..entries.len()]);
    for (c, positions) in (0..entries.len()).zip(own.positions.chunks_exact(V::W)) {
        entries[c] = V::gather(column, positions);
        sum = entries[c].mul_add(values[c] - swept[c], sum);
    }
    sum.sum()
}

#[inline(always)]
fn ratio<V: Vector>(_: On<V>, own: &Multipliers, step: &[f64], direction: f64) -> Ratio {
    let (step, zero) = (V::view(step), V::zero());
    let (values, roots) = (&V::view(&own.values)[..step.len()], &V::view(&own.roots)[..step.len()]);
    let (least, most) = (&V::view(&own.least)[..step.len()], &V::view(&own.most)[..step.len()]);
    let (mut lengths, mut slots, mut own_slots, mut sum) = (V::splat(f64::INFINITY), zero, V::lane_numbers(), zero);
    for c in 0..step.len() {
        let room = zero.if_less(step[c] * V::splat(direction), most[c] - values[c], values[c] - least[c]);
        let length = room.max(V::splat(LEAST_ROOM)) / step[c].abs();
        (slots, lengths) = (length.if_less(lengths, own_slots, slots), length.if_less(lengths, length, lengths));
        (own_slots, sum) = (own_slots + V::splat(V::W as f64), roots[c].mul_add(step[c].abs(), sum));
    }
    let mut lane = 0;
    for other in 1..V::W {
        lane = if lengths.lanes()[other] < lengths.lanes()[lane] { other } else { lane };
    }
    Ratio { length: lengths.lanes()[lane], slot: slots.lanes()[lane] as u32 as usize, roots: sum.sum() }
}

#[inline(always)]
fn advance<V: Vector>(_: On<V>, own: &mut Multipliers, step: &[f64], length: f64) {
    let step = V::view(step);
    let values = &mut V::view_mut(&mut own.values)[..step.len()];
    let (least, most) = (&V::view(&own.least)[..step.len()], &V::view(&own.most)[..step.len()]);
    for c in 0..step.len() {
        values[c] = step[c].mul_add(V::splat(length), values[c]).max(least[c]).min(most[c]);
    }
}
