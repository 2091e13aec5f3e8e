//! The multipliers of the factor's rows. Every change of the working set passes over them, so they lie in SIMD lanes.

use crate::active_set::piece::Piece;
use crate::kernels::Lanes;
use crate::memory::Arena;
use crate::real::Real;
use num_traits::AsPrimitive;

/// All is zero in a hole, and past the factor's end.
pub struct Multipliers<'m, R> {
    pub positions: &'m mut [u32],
    pub values: &'m mut [R],
    /// The values as of the last sweep.
    swept: &'m mut [R],
    /// The ends of each one's piece.
    least: &'m mut [R],
    most: &'m mut [R],
    /// The root of each row's diagonal entry.
    pub roots: &'m mut [R],
}

/// The first multiplier to reach a kink along a step.
#[derive(Clone, Copy)]
pub struct Blocking<R> {
    pub length: R,
    pub slot: usize,
    pub kink: R,
}

impl<'m, R: Real> Multipliers<'m, R> {
    #[inline(always)]
    pub fn new(len: usize, arena: &mut Arena<'m>) -> Self {
        let [values, swept, least, most, roots] = arena.several_zeros(len);
        Self { positions: arena.zeros(len), values, swept, least, most, roots }
    }

    #[inline(always)]
    pub fn set(&mut self, slot: usize, piece: Piece<R>, value: R, swept: R) {
        self.values[slot] = value;
        self.swept[slot] = swept;
        self.least[slot] = piece.least;
        self.most[slot] = piece.most;
    }

    #[inline(always)]
    pub fn clear(&mut self, slots: core::ops::Range<usize>) {
        for slot in slots {
            self.set(slot, Piece::default(), R::ZERO, R::ZERO);
            self.positions[slot] = 0;
            self.roots[slot] = R::ZERO;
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
    pub fn gather<V: Lanes<Real = R>>(&self, column: &[R], entries: &mut [V]) -> R {
        let (values, swept) = (&V::view(self.values)[..entries.len()], &V::view(self.swept)[..entries.len()]);
        let mut sum = V::zero();
        for (c, positions) in (0..entries.len()).zip(self.positions.chunks_exact(V::W)) {
            entries[c] = V::gather(column, positions);
            sum = entries[c].mul_add(values[c] - swept[c], sum);
        }
        sum.sum()
    }

    /// The ratio test along `direction·step`, for the lengths up to `longest`.
    #[inline(always)]
    pub fn blocking<V: Lanes<Real = R>>(&self, step: &[V], direction: R, longest: R) -> Option<Blocking<R>> {
        let zero = V::zero();
        let values = &V::view(self.values)[..step.len()];
        let (least, most) = (&V::view(self.least)[..step.len()], &V::view(self.most)[..step.len()]);
        let mut lengths = V::splat(R::INFINITY);
        let mut slots = zero;
        let mut own_slots = V::lane_numbers();
        for c in 0..step.len() {
            let room = zero.if_less(step[c] * V::splat(direction), most[c] - values[c], values[c] - least[c]);
            // Of the multipliers at a kink, the one with the longest step is the first to leave.
            let length = room.max(V::splat(R::TINY)) / step[c].abs();
            slots = length.if_less(lengths, own_slots, slots);
            lengths = length.if_less(lengths, length, lengths);
            own_slots = own_slots + V::splat(R::count(V::W));
        }
        if !lengths.if_less(V::splat(longest), V::of(1.0), zero).any() {
            return None;
        }
        let mut lane = 0;
        for other in 1..V::W {
            lane = if lengths.lanes()[other] < lengths.lanes()[lane] { other } else { lane };
        }
        let slot = AsPrimitive::<u32>::as_(slots.lanes()[lane]) as usize;
        let kink = if direction * V::entries(step)[slot] > R::ZERO { self.most[slot] } else { self.least[slot] };
        Some(Blocking { length: lengths.lanes()[lane], slot, kink })
    }

    /// The sum of the step's magnitudes times the roots, which bounds what cancels in a pivot.
    #[inline(always)]
    pub fn cancellation<V: Lanes<Real = R>>(&self, step: &[V]) -> R {
        let mut sum = V::zero();
        for (root, step) in V::view(self.roots).iter().zip(step) {
            sum = root.mul_add(step.abs(), sum);
        }
        sum.sum()
    }

    /// Adds `length·step`, and keeps each multiplier on its piece.
    #[inline(always)]
    pub fn advance<V: Lanes<Real = R>>(&mut self, step: &[V], length: R) {
        let values = &mut V::view_mut(self.values)[..step.len()];
        let (least, most) = (&V::view(self.least)[..step.len()], &V::view(self.most)[..step.len()]);
        for c in 0..step.len() {
            values[c] = step[c].mul_add(V::splat(length), values[c]).max(least[c]).min(most[c]);
        }
    }
}
