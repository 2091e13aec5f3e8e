//! A matrix in tidy form, with what it takes to accept new values in the user's own form.

use super::full::{self, Symmetry};
use super::input::{Admits, Csc, Dense, Matrix, check_vector};
use super::occupied::Occupied;
use super::sparse::Sparse;
use crate::error::{Result, refuse};
use crate::kernels::unpadded::are_finite;
use crate::kernels::{Vector, within};
use std::ops::{Deref, DerefMut, Range};

/// Mirrored entries of `P` may differ by this share of their row's and column's scale: what a product such as `B'WB`
/// gathers in float.
const ASYMMETRY: f64 = 1e-5;

pub fn is_mirror_image(upper: f64, lower: f64, diagonals: impl Fn() -> [f64; 2]) -> bool {
    let scale = || diagonals().iter().map(|entry| entry.abs().sqrt()).product::<f64>().max(upper.abs());
    upper == lower || (upper - lower).abs() <= ASYMMETRY * scale()
}

/// The user's pattern, kept when it is unsorted, repeats entries, or has both triangles of `P`.
#[derive(Clone)]
struct Untidy {
    col_ptr: Vec<i32>,
    row_idx: Vec<i32>,
    /// Where each entry is summed in `staged`.
    slots: Vec<u32>,
    /// Values that passed `check`: the tidy entries, then for `P` their mirror images.
    staged: Vec<f64>,
}

#[derive(Clone)]
pub struct Stored {
    name: &'static str,
    tidy: Sparse,
    symmetric: bool,
    /// Whether `P` has come with values under its diagonal.
    both_triangles: bool,
    /// That of the dense `P` that has last passed `check`.
    symmetry: Symmetry,
    untidy: Option<Box<Untidy>>,
    occupied: Option<Box<Occupied>>,
}

impl Deref for Stored {
    type Target = Sparse;

    fn deref(&self) -> &Sparse {
        &self.tidy
    }
}

impl DerefMut for Stored {
    fn deref_mut(&mut self) -> &mut Sparse {
        self.forget_occupied();
        &mut self.tidy
    }
}

fn column<'a>(csc: &Csc<'a>, col: usize) -> &'a [i32] {
    &csc.row_idx[csc.col_ptr[col] as usize..csc.col_ptr[col + 1] as usize]
}

impl Stored {
    pub fn new(name: &'static str, tidy: Sparse, symmetric: bool) -> Self {
        Self { name, tidy, symmetric, both_triangles: false, symmetry: Symmetry::Unknown, untidy: None, occupied: None }
    }

    /// Swaps a matrix that came in tidy form for another.
    pub fn replace(&mut self, tidy: Sparse) -> Sparse {
        self.forget_occupied();
        std::mem::replace(&mut self.tidy, tidy)
    }

    /// For writing any block that `write_dynamics` does not take.
    pub fn other_blocks_mut(&mut self) -> &mut Sparse {
        &mut self.tidy
    }

    /// From now on keeps track of the [occupied](Occupied) entries of the dynamics, which are still zero.
    pub fn watch_dynamics(&mut self, states: usize, first_columns: impl Iterator<Item = usize>) {
        self.occupied = Occupied::new(&self.tidy, states, first_columns);
    }

    #[inline(always)]
    fn forget_occupied(&mut self) {
        if let Some(occupied) = &mut self.occupied {
            occupied.is_known = false;
        }
    }

    /// Writes the multiple of a finite `A` to these stages, if it is sparse. Returns whether any entry differs then.
    #[inline(always)]
    pub fn write_dynamics(&mut self, block: Dense, sign: f64, stages: Range<usize>) -> Option<bool> {
        let occupied = self.occupied.as_mut().filter(|occupied| occupied.is_known)?;
        occupied.admit(block).then(|| occupied.write(block.values, sign, stages, &mut self.tidy.values))
    }

    /// Of a run of entries, the offsets of some, and the one from which on all count. The others never change.
    #[inline(always)]
    pub fn occupied_among(&self, entries: &Range<usize>) -> (&[u32], usize) {
        let known = self.occupied.as_ref().filter(|occupied| occupied.is_known);
        known.and_then(|occupied| occupied.among(entries)).unwrap_or_default()
    }

    /// A zero matrix with the pattern of `given`, whose size has been checked.
    #[inline(always)]
    pub fn with_pattern(
        name: &'static str,
        rows: usize,
        cols: usize,
        symmetric: bool,
        given: Option<Matrix>,
    ) -> Result<Self> {
        let csc = match given {
            None => return Ok(Self::new(name, Sparse::zero(rows, cols), symmetric)),
            Some(Matrix::Dense(_)) => return Ok(Self::new(name, Sparse::full(rows, cols, symmetric), symmetric)),
            Some(Matrix::Sparse(csc)) => csc,
        };
        let mut stored = Self::new(name, Sparse::default(), symmetric);
        stored.adopt(&csc).map(|()| stored)
    }

    #[inline(never)]
    fn adopt(&mut self, csc: &Csc) -> Result<()> {
        let in_range = |row: &i32| (*row as u32) < csc.rows as u32;
        if !csc.row_idx.iter().fold(true, |all, row| all & in_range(row)) {
            let k = csc.row_idx.iter().take_while(|row| in_range(row)).count();
            let (name, row) = (self.name, csc.row_idx[k]);
            refuse!(InvalidIndex, "{name}.row_idx[{k}] = {row} is outside the {} rows", csc.rows);
        }
        let symmetric = self.symmetric;
        let is_tidy = (0..csc.cols).all(|col| {
            let rows = column(csc, col);
            rows.windows(2).fold(true, |all, pair| all & (pair[0] < pair[1]))
                && !(symmetric && rows.last().is_some_and(|&row| row as usize > col))
        });
        if is_tidy {
            let unsigned = |indices: &[i32]| indices.iter().map(|&index| index as u32).collect();
            let values = vec![0.0; csc.values.len()];
            self.tidy =
                Sparse { rows: csc.rows, col_ptr: unsigned(csc.col_ptr), row_idx: unsigned(csc.row_idx), values };
            return Ok(());
        }
        let entries = || (0..csc.cols).flat_map(|col| column(csc, col).iter().map(move |&row| (row as usize, col)));
        let upper = |(row, col): (usize, usize)| if symmetric && row > col { (col, row) } else { (row, col) };
        self.tidy = Sparse::with_pattern(csc.rows, csc.cols, |entry| {
            entries().map(upper).for_each(|(row, col)| entry(row, col));
        });
        let slot = |entry| {
            let (row, col) = upper(entry);
            let mirrored = if entry == (row, col) { 0 } else { self.values.len() };
            (self.find(row, col).expect("the pattern has every entry") + mirrored) as u32
        };
        let slots = entries().map(slot).collect();
        let staged = vec![0.0; self.values.len() * (1 + usize::from(symmetric))];
        self.untidy =
            Some(Box::new(Untidy { col_ptr: csc.col_ptr.to_vec(), row_idx: csc.row_idx.to_vec(), slots, staged }));
        Ok(())
    }

    /// Checks any new values, and readies them for `assign`.
    #[inline(always)]
    pub fn check<V: Vector>(&mut self, given: &Option<Matrix>) -> Result<()> {
        let Some(given) = given else { return Ok(()) };
        given.check_size(self.name, self.rows, self.cols())?;
        match given {
            Matrix::Sparse(csc) => self.check_sparse(csc),
            Matrix::Dense(dense) if dense.values.is_empty() => Ok(()),
            Matrix::Dense(dense) => self.check_dense::<V>(dense),
        }
    }

    #[inline(never)]
    fn check_sparse(&mut self, csc: &Csc) -> Result<()> {
        let name = self.name;
        match &self.untidy {
            Some(untidy) => check_pattern(name, csc, &untidy.col_ptr, &untidy.row_idx, |index| index)?,
            None => check_pattern(name, csc, &self.col_ptr, &self.row_idx, |index| index as i32)?,
        }
        check_vector(format_args!("{name}.values"), Some(csc.values), csc.values.len(), Admits::Finite)?;
        let Some(Untidy { slots, staged, .. }) = self.untidy.as_deref_mut() else { return Ok(()) };
        staged.fill(0.0);
        for (k, (&slot, value)) in slots.iter().zip(csc.values).enumerate() {
            staged[slot as usize] += value;
            if !staged[slot as usize].is_finite() {
                refuse!(InvalidValue, "{name}.values[{k}] makes a sum of repeated entries overflow");
            }
        }
        if let Some(untidy) = self.untidy.as_ref().filter(|_| self.symmetric) {
            let (upper, lower) = untidy.staged.split_at(self.values.len());
            let diagonal = |i| self.find(i, i).map_or(0.0, |k| upper[k]);
            self.check_symmetry(
                || self.entries().enumerate().map(|(k, (i, j, _))| (i, j, upper[k], lower[k])),
                diagonal,
            )?;
        }
        Ok(())
    }

    #[inline(always)]
    fn has_all_entries(&self) -> bool {
        if self.symmetric { self.is_full_triangle() } else { self.is_full() }
    }

    #[inline(always)]
    fn check_dense<V: Vector>(&mut self, dense: &Dense) -> Result<()> {
        self.symmetry =
            if self.symmetric { full::compare_triangles::<V>(dense, ASYMMETRY / 2.0) } else { Symmetry::Unknown };
        let is_unknown = self.symmetry == Symmetry::Unknown;
        if !self.has_all_entries() || (is_unknown && !within!(V, dense.values.len(), are_finite(dense.values))) {
            self.check_each_entry(dense)?;
        }
        if self.symmetric && is_unknown {
            let pairs = || (0..dense.cols).flat_map(|j| (0..j).map(move |i| (i, j, dense.at(i, j), dense.at(j, i))));
            self.check_symmetry(pairs, |i| dense.at(i, i))?;
        }
        Ok(())
    }

    #[cold]
    fn check_each_entry(&self, dense: &Dense) -> Result<()> {
        let name = self.name;
        for col in 0..dense.cols {
            let mut stored = self.rows_of(col).iter().peekable();
            for row in 0..dense.rows {
                let value = dense.at(row, col);
                if !value.is_finite() {
                    refuse!(InvalidValue, "{name}({row}, {col}) is {value}");
                }
                let has_place =
                    stored.next_if(|&&next| next as usize == row).is_some() || (self.symmetric && row > col);
                if !has_place && value != 0.0 {
                    refuse!(PatternChanged, "{name}({row}, {col}) = {value:?} lies outside the setup's pattern");
                }
            }
        }
        Ok(())
    }

    /// Takes row, column, the value above the diagonal and its mirror image.
    #[inline(never)]
    fn check_symmetry<I>(&self, pairs: impl Fn() -> I, diagonal: impl Fn(usize) -> f64) -> Result<()>
    where
        I: Iterator<Item = (usize, usize, f64, f64)>,
    {
        let pairs = || pairs().filter(|&(i, j, ..)| i != j);
        if !self.both_triangles && pairs().all(|(.., lower)| lower == 0.0) {
            return Ok(());
        }
        let differs = |&(i, j, upper, lower): &(usize, usize, f64, f64)| {
            !is_mirror_image(upper, lower, || [diagonal(i), diagonal(j)])
        };
        let Some((i, j, upper, lower)) = pairs().find(differs) else { return Ok(()) };
        let fault = if pairs().all(|(.., upper, _)| upper == 0.0) {
            "holds only its lower triangle"
        } else {
            "is not symmetric"
        };
        refuse!(
            NotSymmetric,
            "P {fault}: P({i}, {j}) = {upper:?} but P({j}, {i}) = {lower:?}; \
             give the upper triangle or both triangles, the same in setup and update"
        )
    }

    /// Takes values that `check` has just accepted, and says whether any differs from before.
    #[inline(always)]
    pub fn assign<V: Vector>(&mut self, given: &Option<Matrix>) -> bool {
        match given {
            Some(Matrix::Sparse(csc)) => self.assign_sparse(csc),
            Some(Matrix::Dense(dense)) => !dense.values.is_empty() && self.assign_dense::<V>(dense),
            None => false,
        }
    }

    #[inline(always)]
    fn assign_dense<V: Vector>(&mut self, dense: &Dense) -> bool {
        if !self.has_all_entries() {
            self.assign_within_pattern(dense)
        } else if self.symmetric {
            self.both_triangles = self.both_triangles || full::has_lower_triangle(dense, self.symmetry);
            full::assign_triangle::<V>(&mut self.tidy.values, dense, self.symmetry)
        } else {
            full::assign::<V>(&mut self.tidy.values, dense)
        }
    }

    #[inline(never)]
    fn assign_sparse(&mut self, csc: &Csc) -> bool {
        self.forget_occupied();
        let values = &mut self.tidy.values;
        let (new, mirrored) =
            self.untidy.as_ref().map_or((csc.values, &[][..]), |untidy| untidy.staged.split_at(values.len()));
        let changed = values != new;
        values.copy_from_slice(new);
        self.both_triangles |= mirrored.iter().any(|&value| value != 0.0);
        changed
    }

    #[inline(never)]
    fn assign_within_pattern(&mut self, dense: &Dense) -> bool {
        self.forget_occupied();
        let Sparse { col_ptr, row_idx, values, .. } = &mut self.tidy;
        let mut changed = false;
        for col in 0..dense.cols {
            for k in col_ptr[col] as usize..col_ptr[col + 1] as usize {
                let row = row_idx[k] as usize;
                changed |= std::mem::replace(&mut values[k], dense.at(row, col)) != values[k];
                self.both_triangles |= self.symmetric && row != col && dense.at(col, row) != 0.0;
            }
        }
        changed
    }
}

fn check_pattern<T: Copy>(
    name: &str,
    csc: &Csc,
    col_ptr: &[T],
    row_idx: &[T],
    signed: impl Fn(T) -> i32,
) -> Result<()> {
    for (field, given, kept) in [("col_ptr", csc.col_ptr, col_ptr), ("row_idx", csc.row_idx, row_idx)] {
        let same = || given.iter().zip(kept).map(|(&given, &kept)| given == signed(kept));
        if !same().fold(true, |all, same| all & same) {
            let k = same().take_while(|&same| same).count();
            refuse!(
                PatternChanged,
                "{name}.{field}[{k}] = {}, but was {} in the setup; the sparsity pattern cannot change",
                given[k],
                signed(kept[k])
            );
        }
    }
    Ok(())
}
