//! The multipliers of the factor's rows, with their pieces. Every change of the working set passes over them, so they lie
//! in SIMD lanes.

use crate::active_set::piece::Piece;
use crate::kernels::{Bits, Lanes, On, stay_rolled};
use crate::memory::Arena;
use crate::real::Real;
use num_traits::AsPrimitive;

/// What a *record* holds of a vector's worth of rows, a chunk each. With all in one place, one test of bounds serves.
const VALUE: usize = 0;
/// The value as of the last sweep.
const SWEPT: usize = 1;
/// The piece.
const LEAST: usize = 2;
const MOST: usize = 3;
const INTERCEPT: usize = 4;
const COMPLIANCE: usize = 5;
/// The root of the row's diagonal entry.
const ROOT: usize = 6;
/// One is spare, so that a record is found by a shift.
const FIELDS: usize = 8;

pub struct Multipliers<'m, R> {
    /// In a hole and past the factor's end, any position.
    positions: &'m mut [u32],
    /// There all is zero, up to the end of the last row's record.
    records: &'m mut [R],
}

/// The first multiplier to reach a kink along a step.
#[derive(Clone, Copy)]
pub struct Blocking<R> {
    pub length: R,
    pub slot: usize,
    pub kink: R,
}

/// What is read of one row.
#[derive(Clone, Copy)]
pub struct Entry<R> {
    pub value: R,
    pub swept: R,
    pub root: R,
}

impl<'m, R: Real> Multipliers<'m, R> {
    /// `len` is whole chunks.
    #[inline(always)]
    pub fn new(len: usize, arena: &mut Arena<'m>) -> Self {
        Self { positions: arena.zeros(len), records: arena.unset(FIELDS * len) }
    }

    #[inline(always)]
    fn records<V: Lanes<Real = R>>(&self) -> &[[V; FIELDS]] {
        V::view(self.records).as_chunks().0
    }

    #[inline(always)]
    fn records_mut<V: Lanes<Real = R>>(&mut self) -> &mut [[V; FIELDS]] {
        V::view_mut(self.records).as_chunks_mut().0
    }

    #[inline(always)]
    pub fn at<V: Lanes<Real = R>>(&self, _: On<V>, slot: usize) -> Entry<R> {
        let record = &self.records::<V>()[slot / V::W];
        let field = |field: usize| record[field].lanes()[slot % V::W];
        Entry { value: field(VALUE), swept: field(SWEPT), root: field(ROOT) }
    }

    /// For a factor with fewer positions.
    pub fn forget_positions(&mut self) {
        self.positions.fill(0);
    }

    /// Writes the row after the last.
    #[inline(always)]
    pub fn append<V: Lanes<Real = R>>(&mut self, _: On<V>, slot: usize, position: u32, piece: Piece<R>, own: Entry<R>) {
        self.positions[slot] = position;
        let record = &mut self.records_mut::<V>()[slot / V::W];
        if slot.is_multiple_of(V::W) {
            *record = [V::zero(); FIELDS];
        }
        write(record, slot % V::W, piece, own);
    }

    /// Gives a row another piece, and a value that has been swept.
    #[inline(always)]
    pub fn restart<V: Lanes<Real = R>>(&mut self, _: On<V>, slot: usize, piece: Piece<R>, value: R) {
        let record = &mut self.records_mut::<V>()[slot / V::W];
        let root = record[ROOT].lanes()[slot % V::W];
        write(record, slot % V::W, piece, Entry { value, swept: value, root });
    }

    #[inline(always)]
    pub fn clear<V: Lanes<Real = R>>(&mut self, _: On<V>, slot: usize) {
        for field in &mut self.records_mut::<V>()[slot / V::W][..=ROOT] {
            field.lanes_mut()[slot % V::W] = R::ZERO;
        }
    }

    /// Closes the holes among `len` rows.
    pub fn compact<V: Lanes<Real = R>>(&mut self, on: On<V>, kept: &[u32], len: usize) {
        for (slot, from) in kept.iter().map(|&from| from as usize).enumerate().filter(|(slot, from)| slot != from) {
            self.positions[slot] = self.positions[from];
            let records = self.records_mut::<V>();
            for field in 0..=ROOT {
                records[slot / V::W][field].lanes_mut()[slot % V::W] = records[from / V::W][field].lanes()[from % V::W];
            }
        }
        (kept.len()..len).for_each(|slot| self.clear(on, slot));
    }

    /// Of so many `chunks` of rows.
    #[inline(always)]
    pub fn note_sweep<V: Lanes<Real = R>>(&mut self, _: On<V>, chunks: usize) {
        for record in &mut self.records_mut::<V>()[..chunks] {
            stay_rolled();
            record[SWEPT] = record[VALUE];
        }
    }

    /// Writes how far the rows' `values` are from their pieces, and returns the largest distance.
    #[inline(always)]
    pub fn measure<V: Lanes<Real = R>>(&self, values: &[R], residuals: &mut [V]) -> R {
        let records = &self.records::<V>()[..residuals.len()];
        let positions = &self.positions[..residuals.len() * V::W];
        let mut largest = V::zero();
        for ((residual, record), positions) in residuals.iter_mut().zip(records).zip(positions.chunks_exact(V::W)) {
            let on_piece = record[COMPLIANCE].mul_add(record[VALUE], record[INTERCEPT]);
            *residual = V::zero().if_less(record[ROOT], V::gather(values, positions) - on_piece, V::zero());
            largest = largest.max(residual.abs());
        }
        largest.largest()
    }

    /// Sets `entries` to a response column's at the rows' positions. Returns the sum of each times its multiplier's
    /// change since the last sweep.
    #[inline(always)]
    pub fn gather<V: Lanes<Real = R>>(&self, column: &[R], entries: &mut [V]) -> R {
        let records = &self.records::<V>()[..entries.len()];
        let positions = &self.positions[..entries.len() * V::W];
        let mut sum = V::zero();
        for ((entries, record), positions) in entries.iter_mut().zip(records).zip(positions.chunks_exact(V::W)) {
            *entries = V::gather(column, positions);
            sum = entries.mul_add(record[VALUE] - record[SWEPT], sum);
        }
        sum.sum()
    }

    /// The ratio test along `direction·step`, for the lengths up to `longest`.
    #[inline(always)]
    pub fn blocking<V: Lanes<Real = R>>(&self, step: &[V], direction: R, longest: R) -> Option<Blocking<R>> {
        let zero = V::zero();
        let records = &self.records::<V>()[..step.len()];
        let mut lengths = V::splat(R::INFINITY);
        let mut slots = zero;
        let mut own_slots = V::lane_numbers();
        for (record, &step) in records.iter().zip(step) {
            stay_rolled();
            let [up, down] = [record[MOST] - record[VALUE], record[VALUE] - record[LEAST]];
            // Of the multipliers at a kink, the one with the longest step is the first to leave.
            let length = zero.if_less(step * V::splat(direction), up, down).max(V::splat(R::TINY)) / step.abs();
            slots = length.if_less(lengths, own_slots, slots);
            lengths = length.if_less(lengths, length, lengths);
            own_slots = own_slots + V::splat(R::count(V::W));
        }
        if lengths.less_bits(V::splat(longest)) == 0 {
            return None;
        }
        let length = -(-lengths).largest();
        let lane = Bits(!V::splat(length).less_bits(lengths)).next()? % V::W;
        let slot = AsPrimitive::<u32>::as_(slots.lanes()[lane]) as usize;
        let end = if direction * step[slot / V::W].lanes()[lane] > R::ZERO { MOST } else { LEAST };
        Some(Blocking { length, slot, kink: records[slot / V::W][end].lanes()[lane] })
    }

    /// How many multipliers a whole step would take past a kink.
    #[inline(always)]
    pub fn passing<V: Lanes<Real = R>>(&self, step: &[V]) -> usize {
        let mut count = 0;
        for (record, &step) in self.records::<V>().iter().zip(step) {
            stay_rolled();
            let moved = record[VALUE] + step;
            count += (moved.less_bits(record[LEAST]) | record[MOST].less_bits(moved)).count_ones() as usize;
        }
        count
    }

    /// The sum of the step's magnitudes times the roots, which bounds what cancels in a pivot.
    #[inline(always)]
    pub fn cancellation<V: Lanes<Real = R>>(&self, step: &[V]) -> R {
        let mut sum = V::zero();
        for (record, step) in self.records::<V>()[..step.len()].iter().zip(step) {
            stay_rolled();
            sum = record[ROOT].mul_add(step.abs(), sum);
        }
        sum.sum()
    }

    /// Adds `length·step`, and keeps each multiplier on its piece.
    #[inline(always)]
    pub fn advance<V: Lanes<Real = R>>(&mut self, step: &[V], length: R) {
        for (record, step) in self.records_mut::<V>()[..step.len()].iter_mut().zip(step) {
            stay_rolled();
            record[VALUE] = step.mul_add(V::splat(length), record[VALUE]).max(record[LEAST]).min(record[MOST]);
        }
    }
}

#[inline(always)]
fn write<V: Lanes>(record: &mut [V; FIELDS], lane: usize, piece: Piece<V::Real>, own: Entry<V::Real>) {
    record[VALUE].lanes_mut()[lane] = own.value;
    record[SWEPT].lanes_mut()[lane] = own.swept;
    record[LEAST].lanes_mut()[lane] = piece.least;
    record[MOST].lanes_mut()[lane] = piece.most;
    record[INTERCEPT].lanes_mut()[lane] = piece.intercept;
    record[COMPLIANCE].lanes_mut()[lane] = piece.compliance;
    record[ROOT].lanes_mut()[lane] = own.root;
}
