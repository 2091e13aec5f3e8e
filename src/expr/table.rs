//! Tables on uneven grids, as tensor products of piecewise polynomials (de Boor 2001, chapters IV and XVII).
//!
//! An axis with `n` knots has `n + 1` *cells*: one below the grid, one between each two knots, and one above. On each
//! the table is a polynomial in the *offset* from the cell's left knot; on the outer two it goes on in a straight line.

use super::{Binary, Graph, Id, Unary};
use crate::error::{Result, refuse};
use crate::host::memory;
use crate::kernels::{Vector, elementary};
use crate::problem::{Admits, MAX_DIMENSION, check_vector};

const MOST_AXES: usize = 3;
/// A knot is found through buckets of equal width: enough to part the closest two, but at most this many a knot, or
/// the second number if that is more. Knots that share a bucket are searched lane by lane.
const MOST_BUCKETS_PER_KNOT: f64 = 4.0;
const AFFORDABLE_BUCKETS: f64 = 2048.0;
/// `gather_four` reads this far past a straight line's two coefficients.
const PADDING: usize = 2;
/// The two ends of a periodic axis may differ by this share of the largest value.
const CLOSING_ROUNDING: f64 = 1e-9;
/// The memory to check for.
const BYTES_PER_KNOT: f64 = 100.0;
const BYTES_PER_COEFFICIENT: f64 = 40.0;

/// How a table is filled in between its knots. The numbers are the C interface's.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Interpolation {
    /// Straight lines. At a knot the derivative is that on its right.
    Linear = 1,
    /// A cubic spline with two continuous derivatives, whose second is zero at the ends unless it is periodic.
    Cubic = 2,
}

/// One dimension of a table.
#[derive(Clone, Copy, Debug)]
pub struct Axis<'a> {
    /// At least two, or three if periodic, strictly increasing.
    pub knots: &'a [f64],
    /// Whether the table repeats. The last knot then closes the period, and has the values of the first.
    pub periodic: bool,
}

#[derive(Clone)]
pub struct Grid {
    knots: Vec<f64>,
    is_periodic: bool,
    /// For each, the last knot before its end, that knot's number, and the knot before it.
    buckets: Vec<[f64; 4]>,
    buckets_per_unit: f64,
    /// Whether no bucket holds two knots.
    is_parted: bool,
}

impl Grid {
    fn new(index: usize, Axis { knots, periodic }: Axis) -> Result<Self> {
        check_vector(format_args!("axis {index}: knots"), Some(knots), knots.len(), Admits::Finite)?;
        let least = if periodic { 3 } else { 2 };
        if knots.len() < least {
            refuse!(Dimension, "axis {index} has {} knots, but needs at least {least}", knots.len());
        }
        if let Some(k) = (1..knots.len()).find(|&k| knots[k] <= knots[k - 1]) {
            let fault = if knots[k] == knots[k - 1] {
                "repeats the knot before"
            } else {
                "is under the knot before, so the grid is not sorted"
            };
            refuse!(InvalidValue, "axis {index}: knots[{k}] = {:?} {fault}", knots[k]);
        }
        let (span, closest) = (
            knots[knots.len() - 1] - knots[0],
            knots.windows(2).map(|pair| pair[1] - pair[0]).fold(f64::INFINITY, f64::min),
        );
        if !(span.is_finite() && closest.is_normal()) {
            refuse!(InvalidValue, "axis {index}: the knots lie too far apart, or too close, for double precision");
        }
        let count =
            (2.0 * span / closest).min(AFFORDABLE_BUCKETS.max(MOST_BUCKETS_PER_KNOT * knots.len() as f64)).floor();
        memory::ensure(BYTES_PER_KNOT * count, "a table")?;
        let (mut buckets, buckets_per_unit, mut is_parted) = (Vec::new(), count / span, true);
        for (k, &knot) in knots.iter().enumerate() {
            let own = ((knot - knots[0]) * buckets_per_unit).min(count) as usize;
            is_parted &= own >= buckets.len();
            buckets.resize(own, buckets.last().copied().unwrap_or_default());
            buckets.push([knot, k as f64, knots[k.saturating_sub(1)], 0.0]);
        }
        Ok(Self { knots: knots.to_vec(), is_periodic: periodic, buckets, buckets_per_unit, is_parted })
    }

    fn cells(&self) -> usize {
        self.knots.len() + 1
    }

    /// The cell of `x`, which is the number of knots up to it, and its offset there.
    #[inline(always)]
    pub fn locate<V: Vector>(&self, x: V) -> [V; 2] {
        let place = (x - V::splat(self.knots[0])) * V::splat(self.buckets_per_unit);
        let bucket = elementary::floor(place.max(V::zero()).min(V::splat((self.buckets.len() - 1) as f64)));
        let [knot, number, before, _] = V::gather_four(self.buckets.as_flattened(), bucket * V::splat(4.0));
        let (mut cell, mut offset) =
            (x.if_less(knot, number, number + V::splat(1.0)), x - x.if_less(knot, before, knot));
        if !self.is_parted {
            for lane in 0..V::W {
                if offset.lanes()[lane] < 0.0 {
                    let (x, knots) = (x.lanes()[lane], &self.knots[..cell.lanes()[lane] as usize]);
                    let passed = knots.partition_point(|&knot| knot <= x);
                    (cell.lanes_mut()[lane], offset.lanes_mut()[lane]) =
                        (passed as f64, x - self.knots[passed.saturating_sub(1)]);
                }
            }
        }
        [cell, offset]
    }

    /// Solves for the spline's second derivatives inside the grid, given the one at both ends.
    fn bend(&self, slope: impl Fn(usize) -> f64, at_ends: f64, out: &mut [f64], ratios: &mut [f64]) {
        let (last, width) = (self.knots.len() - 1, |i: usize| self.knots[i + 1] - self.knots[i]);
        (out[0], out[last], ratios[0]) = (at_ends, at_ends, 0.0);
        for i in 1..last {
            let pivot = 2.0 * (width(i - 1) + width(i)) - width(i - 1) * ratios[i - 1];
            (ratios[i], out[i]) =
                (width(i) / pivot, (6.0 * (slope(i) - slope(i - 1)) - width(i - 1) * out[i - 1]) / pivot);
        }
        (1..last).rev().for_each(|i| out[i] -= ratios[i] * out[i + 1]);
    }

    /// Takes the values at the knots from the start of `scratch`, and gives `write` each cell's coefficients.
    fn interpolate(&self, is_cubic: bool, scratch: &mut [f64], mut write: impl FnMut(usize, [f64; 4])) {
        let (n, width) = (self.knots.len(), |i: usize| self.knots[i + 1] - self.knots[i]);
        let (values, rest) = scratch.split_at_mut(n);
        let (bends, rest) = rest.split_at_mut(n);
        let ((of_ends, ratios), slope) = (rest.split_at_mut(n), |i: usize| (values[i + 1] - values[i]) / width(i));
        bends.fill(0.0);
        if is_cubic {
            self.bend(slope, 0.0, bends, ratios);
        }
        if is_cubic && self.is_periodic {
            // The common second derivative at the ends is the one that joins their slopes.
            self.bend(|_| 0.0, 1.0, of_ends, ratios);
            let beside_ends = |bends: &[f64]| width(0) * bends[1] + width(n - 2) * bends[n - 2];
            let at_ends = (6.0 * (slope(0) - slope(n - 2)) - beside_ends(bends))
                / (2.0 * (width(0) + width(n - 2)) + beside_ends(of_ends));
            bends.iter_mut().zip(&*of_ends).for_each(|(bend, share)| *bend += at_ends * share);
        }
        let first_slope = |i: usize| slope(i) - width(i) * (2.0 * bends[i] + bends[i + 1]) / 6.0;
        write(0, [values[0], first_slope(0), 0.0, 0.0]);
        for i in 0..n - 1 {
            write(i + 1, [values[i], first_slope(i), 0.5 * bends[i], (bends[i + 1] - bends[i]) / (6.0 * width(i))]);
        }
        write(n, [values[n - 1], slope(n - 2) + width(n - 2) * (bends[n - 2] + 2.0 * bends[n - 1]) / 6.0, 0.0, 0.0]);
    }
}

#[derive(Clone)]
pub struct Table {
    pub grids: Vec<Grid>,
    /// The coefficients of a polynomial along one axis.
    terms: usize,
    /// The coefficients of one cell.
    cell_size: usize,
    /// By the cells of all axes, and then by their powers; the last axis runs fastest in both.
    coefficients: Vec<f64>,
    scratch: Vec<f64>,
}

impl Table {
    pub fn new(interpolation: Interpolation, axes: &[Axis], values: &[f64]) -> Result<Self> {
        let terms = if interpolation == Interpolation::Cubic { 4 } else { 2 };
        let len = Self::check_size(axes.iter().map(|axis| axis.knots.len()), terms)?;
        let grids = axes.iter().enumerate().map(|(index, &axis)| Grid::new(index, axis)).collect::<Result<Vec<_>>>()?;
        let longest = grids.iter().map(Grid::cells).max().unwrap_or(0);
        memory::ensure(8.0 * (len + 4 * longest) as f64, "a table")?;
        let mut table = Self {
            cell_size: terms.pow(grids.len() as u32),
            grids,
            terms,
            coefficients: vec![0.0; len + PADDING],
            scratch: vec![0.0; 4 * longest],
        };
        table.set_values(values).map(|()| table)
    }

    /// Returns the number of coefficients.
    pub fn check_size(knots: impl ExactSizeIterator<Item = usize>, terms: usize) -> Result<usize> {
        if !(1..=MOST_AXES).contains(&knots.len()) {
            refuse!(Dimension, "a table has {} axes, but may have from 1 to {MOST_AXES}", knots.len());
        }
        let len = knots.map(|knots| (knots + 1).saturating_mul(terms)).fold(1, usize::saturating_mul);
        if len > MAX_DIMENSION {
            refuse!(TooLarge, "the table has more than the limit of {MAX_DIMENSION} coefficients");
        }
        memory::ensure(BYTES_PER_COEFFICIENT * len as f64, "a table").map(|()| len)
    }

    /// What a copy takes.
    pub fn bytes(&self) -> usize {
        let of_grid = |grid: &Grid| size_of::<Grid>() + size_of_val(&grid.knots[..]) + size_of_val(&grid.buckets[..]);
        let of_values = size_of_val(&self.coefficients[..]) + size_of_val(&self.scratch[..]);
        size_of::<Self>() + of_values + self.grids.iter().map(of_grid).sum::<usize>()
    }

    pub fn values(&self) -> usize {
        self.grids.iter().map(|grid| grid.knots.len()).product()
    }

    pub fn knots(&self, axis: usize) -> usize {
        self.grids[axis].knots.len()
    }

    /// The coefficients of a polynomial along one axis, and those of a cell.
    pub fn cell_shape(&self) -> (usize, usize) {
        (self.terms, self.cell_size)
    }

    /// Each axis's knots, and then the coefficients.
    fn parts(&self) -> impl Iterator<Item = &[f64]> {
        self.grids.iter().map(|grid| &grid.knots[..]).chain([&self.coefficients[..]])
    }

    /// Where `pack` puts one of those parts of a table.
    pub fn packed_start(tables: &[Table], table: usize, part: usize) -> usize {
        let own = tables.get(table).into_iter().flat_map(|own| own.parts().take(part));
        tables[..table].iter().flat_map(Table::parts).chain(own).map(<[f64]>::len).sum()
    }

    /// Copies all tables into one array, for a device.
    pub fn pack(tables: &[Table], out: &mut [f64]) {
        out.iter_mut().zip(tables.iter().flat_map(Table::parts).flatten()).for_each(|(out, &value)| *out = value);
    }

    /// The product of some size of the axes after this one.
    fn stride(&self, axis: usize, size: impl Fn(&Grid) -> usize) -> usize {
        self.grids[axis + 1..].iter().map(size).product()
    }

    fn check_values(&self, values: &[f64]) -> Result<()> {
        check_vector("the table's values", Some(values), self.values(), Admits::Finite)?;
        let allowed = CLOSING_ROUNDING * values.iter().fold(0.0, |most, value| value.abs().max(most));
        for (axis, grid) in self.grids.iter().enumerate().filter(|(_, grid)| grid.is_periodic) {
            let (stride, n) = (self.stride(axis, |grid| grid.knots.len()), grid.knots.len());
            let mut ends =
                (0..values.len()).filter(|k| (k / stride).is_multiple_of(n)).map(|k| (k, k + (n - 1) * stride));
            if let Some((first, last)) = ends.find(|&(first, last)| (values[first] - values[last]).abs() > allowed) {
                let (at_first, at_last) = (values[first], values[last]);
                refuse!(
                    InvalidValue,
                    "axis {axis} is periodic, but values[{first}] = {at_first:?} and values[{last}] = {at_last:?} differ"
                );
            }
        }
        Ok(())
    }

    /// Takes the values at the knots, the last axis running fastest. It does not allocate.
    pub fn set_values(&mut self, values: &[f64]) -> Result<()> {
        self.check_values(values)?;
        self.coefficients.fill(0.0);
        for (k, &value) in values.iter().enumerate() {
            let cell_along = |(axis, grid): (usize, &Grid)| {
                (k / self.stride(axis, |grid| grid.knots.len()) % grid.knots.len() + 1) * self.stride(axis, Grid::cells)
            };
            let place = self.grids.iter().enumerate().map(cell_along).sum::<usize>() * self.cell_size;
            self.coefficients[place] = value;
        }
        // Each axis in turn makes polynomials of the constant terms along it.
        for axis in 0..self.grids.len() {
            let (next_cell, next_power) =
                (self.stride(axis, Grid::cells) * self.cell_size, self.stride(axis, |_| self.terms));
            let (grid, terms, all) = (&self.grids[axis], self.terms, &mut self.coefficients);
            let begins_line =
                |k: &usize| (k / next_cell).is_multiple_of(grid.cells()) && (k / next_power).is_multiple_of(terms);
            for start in (0..all.len() - PADDING).filter(begins_line) {
                (1..grid.cells()).for_each(|cell| self.scratch[cell - 1] = all[start + cell * next_cell]);
                grid.interpolate(terms == 4, &mut self.scratch, |cell, polynomial| {
                    (0..terms).for_each(|power| all[start + cell * next_cell + power * next_power] = polynomial[power]);
                });
            }
        }
        Ok(())
    }

    /// The value and two derivatives, at an offset, of the polynomial that begins at a cell's coefficient `first`.
    #[inline(always)]
    pub fn piece<V: Vector>(&self, cell: V, first: u8, offset: V) -> [V; 3] {
        let places = cell.mul_add(V::splat(self.cell_size as f64), V::splat(first.into()));
        let [a, b, c, d] = V::gather_four(&self.coefficients, places);
        if self.terms == 2 {
            return [b.mul_add(offset, a), b, V::zero()];
        }
        // Horner's scheme, repeated on its own partial sums.
        let second = d.mul_add(offset, c);
        let (third, second_again) = (second.mul_add(offset, b), d.mul_add(offset, second));
        let half_bend = d.mul_add(offset, second_again);
        [third.mul_add(offset, a), second_again.mul_add(offset, third), half_bend + half_bend]
    }

    /// The expression of this table, whose number is `table`, at one argument for each axis.
    pub fn look_up(&self, graph: &mut Graph, table: u16, arguments: &[Id]) -> Id {
        let (mut cell, mut offsets) = (graph.constant(0.0), Vec::new());
        for ((axis, grid), &argument) in (0..).zip(&self.grids).zip(arguments) {
            let x = if grid.is_periodic { wrapped(graph, argument, &grid.knots) } else { argument };
            let (own, cells) = (graph.unary(Unary::Cell { table, axis }, x), graph.constant(grid.cells() as f64));
            offsets.push(graph.unary(Unary::Offset { table, axis }, x));
            let before = graph.mul(cell, cells);
            cell = graph.add(before, own);
        }
        let (last, terms) = (offsets.pop().expect("a table has an axis"), self.terms as u8);
        let piece = |first: u8| graph.binary(Binary::Piece { table, first, terms, derivative: 0 }, last, cell);
        let mut values: Vec<Id> = (0..self.cell_size as u8).step_by(self.terms).map(piece).collect();
        for offset in offsets.into_iter().rev() {
            let mut by_horner = |sum: Id, coefficient: Id| {
                let product = graph.mul(sum, offset);
                graph.add(product, coefficient)
            };
            values = values
                .chunks(self.terms)
                .filter_map(|powers| powers.iter().copied().rev().reduce(&mut by_horner))
                .collect();
        }
        values[0]
    }
}

/// `x` less the whole periods that lie between it and the grid.
fn wrapped(graph: &mut Graph, x: Id, knots: &[f64]) -> Id {
    let period = knots[knots.len() - 1] - knots[0];
    let [first, frequency, period] = [knots[0], 1.0 / period, period].map(|value| graph.constant(value));
    let distance = graph.binary(Binary::Sub, x, first);
    let turns = graph.mul(distance, frequency);
    let whole_turns = graph.unary(Unary::Floor, turns);
    let skipped = graph.mul(whole_turns, period);
    graph.binary(Binary::Sub, x, skipped)
}
