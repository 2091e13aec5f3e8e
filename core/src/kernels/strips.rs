//! Products with a sparse matrix, which cost a multiply-add for each *strip*: a chunk's worth of entries that lie on one
//! diagonal or in one column.
//!
//! Delay lines and bands take a few *layers*, in which every chunk of rows has one diagonal strip. What is left is kept
//! as those chunks of the columns that are not zero, in *groups* that add to one chunk of rows.

use super::panel::Panel;
use super::{Bits, Lanes, stay_rolled};
use crate::real::Real;

/// A layer is laid only if it spares this many column strips for each of its own.
const LEAST_GAIN_OF_A_LAYER: f64 = 1.2;
/// The column strips of a group.
const GROUP: usize = 3;
/// Estimated cycles of a strip, and of a group besides its strips.
const STRIP_CYCLES: f64 = 1.7;
const GROUP_CYCLES: f64 = 3.0;

/// A matrix whose indices have been checked, so that any number of products need not.
#[derive(Clone, Copy)]
pub struct Strips<'a, V> {
    /// The chunks of a product, and of the vector.
    height: usize,
    width: usize,
    /// Where each diagonal strip begins in the vector, layer by layer, and its entries.
    firsts: &'a [u32],
    diagonals: &'a [V],
    /// Each group's chunk of rows and its columns, and its entries.
    groups: &'a [[u32; GROUP + 1]],
    columns: &'a [[V; GROUP]],
}

impl<'a, V: Lanes> Strips<'a, V> {
    pub const EMPTY: Self = Self { height: 0, width: 0, firsts: &[], diagonals: &[], groups: &[], columns: &[] };

    /// The matrix that a `Cutter` has written at the start of both slices. The codes begin with the numbers of diagonal
    /// strips and of groups.
    pub fn new(codes: &'a [u32], chunks: &'a [V], height: usize, width: usize) -> Self {
        let [diagonals, groups] = [codes[0] as usize, codes[1] as usize];
        let (firsts, codes) = codes[2..].split_at(diagonals);
        let (diagonals, chunks) = chunks.split_at(diagonals);
        let columns = &chunks.as_chunks().0[..groups];
        let groups = &codes.as_chunks().0[..groups];
        let is_inside = |[row, columns @ ..]: &[u32; GROUP + 1]| {
            (*row as usize) < height && columns.iter().all(|&column| (column as usize) < width * V::W)
        };
        assert!(firsts.len() >= height && firsts.len().is_multiple_of(height) && groups.iter().all(is_inside));
        assert!(firsts.iter().all(|&first| first as usize / V::W < width && first as usize + V::W <= width * V::W));
        Self { height, width, firsts, diagonals, groups, columns }
    }

    /// `out[c] = start(c, out[c]) + (self·x)[c]`
    #[inline(always)]
    pub fn add_product(&self, out: &mut [V], x: &[V], start: impl Fn(usize, V) -> V) {
        self.add_products(
            [out],
            [x],
            #[inline(always)]
            |_, c, own| start(c, own),
        );
    }

    /// The same for several vectors, which share the reading of the strips. `start` is told which it is.
    #[inline(always)]
    pub fn add_products<const N: usize>(&self, out: [&mut [V]; N], x: [&[V]; N], start: impl Fn(usize, usize, V) -> V) {
        let height = out[0].len();
        assert!(height == self.height && height > 0);
        let mut from = [core::ptr::null(); N];
        let mut to = [core::ptr::null_mut(); N];
        for n in 0..N {
            assert!(out[n].len() == height && x[n].len() >= self.width);
            from[n] = V::entries(x[n]).as_ptr();
            to[n] = out[n].as_mut_ptr();
        }
        // SAFETY: `new` has checked that there are whole layers with entries for all strips, and that every strip and
        // group lies within vectors of these lengths. Any reals are a valid vector.
        unsafe {
            let along = |n: usize, first: u32| from[n].add(first as usize).cast::<V>();
            for c in 0..height {
                stay_rolled();
                let (entries, first) = (*self.diagonals.get_unchecked(c), *self.firsts.get_unchecked(c));
                for n in 0..N {
                    *to[n].add(c) = entries.mul_add(along(n, first).read_unaligned(), start(n, c, *to[n].add(c)));
                }
            }
            let mut strip = height;
            while strip < self.firsts.len() {
                for c in 0..height {
                    stay_rolled();
                    let (entries, first) = (*self.diagonals.get_unchecked(strip), *self.firsts.get_unchecked(strip));
                    for n in 0..N {
                        *to[n].add(c) = entries.mul_add(along(n, first).read_unaligned(), *to[n].add(c));
                    }
                    strip += 1;
                }
            }
            let mut own = 0;
            let mut totals = [V::zero(); N];
            for n in 0..N {
                totals[n] = *to[n];
            }
            for (&[row, ref columns @ ..], entries) in self.groups.iter().zip(self.columns) {
                // Groups of one chunk follow each other, and then need not wait for memory.
                if own != row {
                    stay_rolled();
                    for n in 0..N {
                        *to[n].add(own as usize) = totals[n];
                        totals[n] = *to[n].add(row as usize);
                    }
                    own = row;
                }
                for n in 0..N {
                    let mut sum = V::of(-0.0);
                    for k in 0..GROUP {
                        sum = entries[k].mul_add(V::splat(*from[n].add(columns[k] as usize)), sum);
                    }
                    totals[n] = totals[n] + sum;
                }
            }
            for n in 0..N {
                *to[n].add(own as usize) = totals[n];
            }
        }
    }
}

/// The room that matrices are cut into strips in, one after the other.
pub struct Cutter<'a, V> {
    pub codes: &'a mut [u32],
    pub chunks: &'a mut [V],
    /// How much of each is taken.
    pub used: [usize; 2],
}

impl<R: Real, V: Lanes<Real = R>> Cutter<'_, V> {
    /// Returns the estimated cycles of a product, unless the room is full. `scratch` has room for the matrix, and for one
    /// more of its rows in whole chunks. `like` is where the codes of a matrix of the same size begin, whose layers then
    /// spare the search for them.
    #[inline(always)]
    pub fn cut(&mut self, matrix: Panel<V>, columns: usize, like: Option<usize>, scratch: &mut [R]) -> Option<f64> {
        let height = matrix.stride;
        let (gains, rest) = scratch.split_at_mut(columns.next_multiple_of(V::W));
        let rest = &mut V::view_mut(rest)[..height * columns];
        rest.copy_from_slice(&matrix.chunks[..height * columns]);
        let [head, first_chunk] = self.used;
        self.push_codes([0, 0])?;
        if let Some(other) = like {
            for strip in 0..self.codes[other] as usize {
                self.take_diagonal(self.codes[other + 2 + strip] as usize, &mut rest[strip % height..], height)?;
            }
        } else {
            while self.add_layer(rest, height, gains, self.used[1] == first_chunk)? {}
        }
        let diagonals = self.used[1] - first_chunk;
        for c in 0..height {
            self.add_groups(rest, height, c)?;
        }
        let groups = ((self.used[1] - first_chunk - diagonals) / GROUP) as u32;
        self.codes[head..head + 2].copy_from_slice(&[diagonals as u32, groups]);
        Some(STRIP_CYCLES * (self.used[1] - first_chunk) as f64 + GROUP_CYCLES * f64::from(groups))
    }

    #[inline(always)]
    fn push_codes<const N: usize>(&mut self, codes: [u32; N]) -> Option<()> {
        self.codes.get_mut(self.used[0]..self.used[0] + N)?.copy_from_slice(&codes);
        self.used[0] += N;
        Some(())
    }

    #[inline(always)]
    fn push_strip(&mut self, code: usize, entries: V) -> Option<()> {
        *self.chunks.get_mut(self.used[1])? = entries;
        self.used[1] += 1;
        self.push_codes([code as u32])
    }

    /// Moves each chunk's best diagonal out of `rest`, if that pays. The first layer is always there, since it starts
    /// the sums.
    #[inline(always)]
    fn add_layer(&mut self, rest: &mut [V], height: usize, gains: &mut [R], is_first: bool) -> Option<bool> {
        let head = self.used[0];
        let mut gain = R::ZERO;
        for c in 0..height {
            let first = best_diagonal(&rest[c..], height, gains);
            gain += gains[first];
            self.push_codes([first as u32])?;
        }
        self.used[0] = head;
        if !is_first && gain < R::of(LEAST_GAIN_OF_A_LAYER) * R::count(height) {
            return Some(false);
        }
        for c in 0..height {
            self.take_diagonal(self.codes[head + c] as usize, &mut rest[c..], height)?;
        }
        Some(true)
    }

    /// Moves the diagonal that begins in the column `first` out of a chunk of rows.
    #[inline(always)]
    fn take_diagonal(&mut self, first: usize, chunks: &mut [V], height: usize) -> Option<()> {
        let mut entries = V::zero();
        let crossed = chunks.iter_mut().skip(first * height).step_by(height);
        for ((lane, entry), chunk) in entries.lanes_mut().iter_mut().enumerate().zip(crossed) {
            *entry = core::mem::take(&mut chunk.lanes_mut()[lane]);
        }
        self.push_strip(first, entries)
    }

    /// Takes what is left of a chunk of rows.
    #[inline(always)]
    fn add_groups(&mut self, rest: &[V], height: usize, c: usize) -> Option<()> {
        let mut count: usize = 0;
        for (column, &entries) in rest[c..].iter().step_by(height).enumerate() {
            if V::zero().less_bits(entries.abs()) != 0 {
                if count.is_multiple_of(GROUP) {
                    self.push_codes([c as u32])?;
                }
                self.push_strip(column, entries)?;
                count += 1;
            }
        }
        for _ in count..count.next_multiple_of(GROUP) {
            self.push_strip(0, V::zero())?;
        }
        Some(())
    }
}

/// The column at which that diagonal begins which spares a chunk of rows the most column strips. `gains` gets the
/// number for each, where an entry spares its share of its column's.
#[inline(always)]
fn best_diagonal<R: Real, V: Lanes<Real = R>>(chunks: &[V], height: usize, gains: &mut [R]) -> usize {
    let last = gains.len() - V::W;
    let mut best = 0;
    gains.fill(R::ZERO);
    for (column, chunk) in chunks.iter().step_by(height).enumerate() {
        let lanes = V::zero().less_bits(chunk.abs());
        for first in Bits(lanes).filter_map(|lane| column.checked_sub(lane)).filter(|&first| first <= last) {
            gains[first] += R::count(lanes.count_ones() as usize).recip();
            best = if gains[first] > gains[best] { first } else { best };
        }
    }
    best
}
