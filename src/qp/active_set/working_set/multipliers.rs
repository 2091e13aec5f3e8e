//! The multipliers of the factor's rows. Every change of the working set passes over them, so they lie in SIMD lanes.

use crate::kernels::{Buffer, Vector};
use crate::qp::active_set::piece::Piece;
use crate::qp::active_set::tuning::LEAST_ROOM;

/// All is zero in a hole, and past the factor's end.
pub struct Multipliers {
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

/// The first multiplier to reach a kink along a step.
#[derive(Clone, Copy)]
pub struct Blocking {
    pub length: f64,
    pub slot: usize,
    pub kink: f64,
}

impl Multipliers {
    pub fn new(blank: &Buffer) -> Self {
        let [values, swept, least, most, roots] = [(); 5].map(|()| blank.clone());
        Self { positions: vec![0; blank.len()], values, swept, least, most, roots }
    }

    #[inline(always)]
    pub fn set(&mut self, slot: usize, piece: Piece, value: f64, swept: f64) {
        (self.values[slot], self.swept[slot], self.least[slot], self.most[slot]) =
            (value, swept, piece.least, piece.most);
    }

    #[inline(always)]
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
    /// change since the last sweep.
    #[inline(always)]
    pub fn gather<V: Vector>(&self, column: &[f64], entries: &mut [V]) -> f64 {
        let (values, swept) = (&V::view(&self.values)[..entries.len()], &V::view(&self.swept)[..entries.len()]);
        let mut sum = V::zero();
        for (c, positions) in (0..entries.len()).zip(self.positions.chunks_exact(V::W)) {
            entries[c] = V::gather(column, positions);
            sum = entries[c].mul_add(values[c] - swept[c], sum);
        }
        sum.sum()
    }

    /// The ratio test along `direction·step`, for the lengths up to `longest`.
    #[inline(always)]
    pub fn blocking<V: Vector>(&self, step: &[V], direction: f64, longest: f64) -> Option<Blocking> {
        let (values, zero) = (&V::view(&self.values)[..step.len()], V::zero());
        let (least, most) = (&V::view(&self.least)[..step.len()], &V::view(&self.most)[..step.len()]);
        let (mut lengths, mut slots, mut own_slots) = (V::splat(f64::INFINITY), zero, V::lane_numbers());
        for c in 0..step.len() {
            let room = zero.if_less(step[c] * V::splat(direction), most[c] - values[c], values[c] - least[c]);
            let length = room.max(V::splat(LEAST_ROOM)) / step[c].abs();
            (slots, lengths) = (length.if_less(lengths, own_slots, slots), length.if_less(lengths, length, lengths));
            own_slots = own_slots + V::splat(V::W as f64);
        }
        if !lengths.if_less(V::splat(longest), V::splat(1.0), zero).any() {
            return None;
        }
        let mut lane = 0;
        for other in 1..V::W {
            lane = if lengths.lanes()[other] < lengths.lanes()[lane] { other } else { lane };
        }
        let slot = slots.lanes()[lane] as u32 as usize;
        let kink = if direction * V::entries(step)[slot] > 0.0 { self.most[slot] } else { self.least[slot] };
        Some(Blocking { length: lengths.lanes()[lane], slot, kink })
    }

    /// The sum of the step's magnitudes times the roots, which bounds what cancels in a pivot.
    #[inline(always)]
    pub fn cancellation<V: Vector>(&self, step: &[V]) -> f64 {
        let mut sum = V::zero();
        for (root, step) in V::view(&self.roots).iter().zip(step) {
            sum = root.mul_add(step.abs(), sum);
        }
        sum.sum()
    }

    /// Adds `length·step`, and keeps each multiplier on its piece.
    #[inline(always)]
    pub fn advance<V: Vector>(&mut self, step: &[V], length: f64) {
        let values = &mut V::view_mut(&mut self.values)[..step.len()];
        let (least, most) = (&V::view(&self.least)[..step.len()], &V::view(&self.most)[..step.len()]);
        for c in 0..step.len() {
            values[c] = step[c].mul_add(V::splat(length), values[c]).max(least[c]).min(most[c]);
        }
    }
}
