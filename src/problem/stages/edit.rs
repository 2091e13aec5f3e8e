//! Checks a block and writes it into the problem, without allocating.

use super::map::{Patch, Selection, StageMap, Target};
use super::names::{Block, Field, Part, Which};
use crate::error::{Result, refuse};
use crate::problem::bounds::check_penalties;
use crate::problem::stored::{Stored, is_mirror_image};
use crate::problem::{Admits, Dense, Order, Problem, Side, Sparse, are_finite, check_vector};
use std::convert::Infallible;
use std::ops::Range;

/// The memory to check for.
const BYTES_PER_INDEX: f64 = 200.0;

/// The entries that a block has places for.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub enum Fill {
    Zero,
    Diagonal,
    Full,
}

impl Fill {
    pub fn of(block: Dense) -> Self {
        let on_diagonal = (0..block.rows.min(block.cols)).filter(|&k| block.at(k, k) != 0.0).count();
        match block.values.iter().filter(|&&value| value != 0.0).count() {
            0 => Fill::Zero,
            all if all == on_diagonal => Fill::Diagonal,
            _ => Fill::Full,
        }
    }

    pub fn entries(self, patch: &Patch) -> usize {
        match self {
            Fill::Zero => 0,
            Fill::Diagonal => patch.rows.len().min(patch.cols.len()),
            Fill::Full if patch.is_symmetric() => patch.rows.len() * (patch.rows.len() + 1) / 2,
            Fill::Full => patch.rows.len() * patch.cols.len(),
        }
    }

    pub fn each_entry(self, patch: &Patch, entry: &mut dyn FnMut(usize, usize)) {
        match self {
            Fill::Zero => {}
            Fill::Diagonal => patch.rows.clone().zip(patch.cols.clone()).for_each(|(row, col)| entry(row, col)),
            Fill::Full => {
                for col in patch.cols.clone() {
                    patch
                        .rows
                        .clone()
                        .filter(|&row| !patch.is_symmetric() || row <= col)
                        .for_each(|row| entry(row, col));
                }
            }
        }
    }
}

impl Problem {
    pub fn matrix(&self, which: Which) -> &Stored {
        match which {
            Which::P => &self.p,
            Which::A => &self.a,
            Which::G => &self.g,
        }
    }

    pub fn matrix_mut(&mut self, which: Which) -> &mut Stored {
        match which {
            Which::P => &mut self.p,
            Which::A => &mut self.a,
            Which::G => &mut self.g,
        }
    }
}

/// The stored entries of one column that lie in the patch.
#[inline(always)]
fn span(matrix: &Sparse, patch: &Patch, col: usize) -> Range<usize> {
    span_within(matrix.rows_of(col), matrix.span(col).start, patch)
}

/// The same for a column that has these `rows`, from the entry `start` on.
#[inline(always)]
fn span_within(rows: &[u32], start: usize, patch: &Patch) -> Range<usize> {
    // The dynamics and the rows of the optimal-control form fill the end of their columns.
    if let Some(first) = rows.len().checked_sub(patch.rows.len())
        && (rows[first] as usize, rows[rows.len() - 1] as usize + 1) == (patch.rows.start, patch.rows.end)
    {
        return start + first..start + rows.len();
    }
    let before = |end: usize| start + rows.partition_point(|&row| (row as usize) < end);
    before(patch.rows.start)..before(patch.rows.end)
}

/// A patch is zero, diagonal or full, and its last column tells which.
#[inline(always)]
fn is_full(problem: &Problem, patch: &Patch) -> bool {
    span(problem.matrix(patch.matrix), patch, patch.cols.end - 1).len() == patch.rows.len()
}

/// A problem's stages, and the terms that its linear cost is made of.
#[derive(Clone)]
pub struct Staged {
    pub map: StageMap,
    /// In the optimal-control form, `c = linear − P·reference`.
    linear: Vec<f64>,
    reference: Vec<f64>,
    has_references: bool,
}

impl Staged {
    pub fn new(map: StageMap) -> Self {
        let zeros = vec![0.0; if map.ocp.is_some() { map.size().variables } else { 0 }];
        Self { map, linear: zeros.clone(), reference: zeros, has_references: false }
    }

    /// Makes the changes of input variables, which the equalities `u_k − u_k−1 − du_k = 0` define.
    pub fn add_changes_of_input(&mut self, problem: &mut Problem) -> Result<()> {
        let before = problem.size;
        self.map.has_changes_of_input = true;
        let (size, inputs) = (self.map.size(), self.map.range(Part::Input, 0).len());
        size.check()?;
        crate::host::memory::ensure(
            BYTES_PER_INDEX * (size.variables + size.equalities) as f64,
            "adding the changes of input",
        )?;
        let mut entries: Vec<_> = problem.a.entries().collect();
        for stage in 0..self.map.stages() - 1 {
            for (input, change) in self.map.range(Part::Input, stage).zip(self.map.range(Part::ChangeOfInput, stage)) {
                let row = before.equalities + change - before.variables;
                entries.extend([(row, input, 1.0), (row, change, -1.0)]);
                entries.extend((row + inputs < size.equalities).then_some((row + inputs, input, -1.0)));
            }
        }
        let (n, m) = (size.variables, size.inequalities);
        problem.p.replace(Sparse::zero(n, n));
        problem.a.replace(Sparse::from_entries(size.equalities, n, &entries));
        problem.g.replace(Sparse::zero(m, n));
        [&mut problem.c, &mut self.linear, &mut self.reference].into_iter().for_each(|vector| vector.resize(n, 0.0));
        problem.b.resize(size.equalities, 0.0);
        problem.variables.grow(n);
        problem.size = size;
        Ok(())
    }

    /// Writes what a control loop sets hundreds of times a step: one stage's vector, limits, dynamics or rows. Returns
    /// false, and changes nothing, for any other block and for values that `check` and `fits` have to look into.
    #[inline(always)]
    pub fn write_plain(&mut self, problem: &mut Problem, selection: Selection, values: &[f64]) -> bool {
        if !selection.is_one_stage() || values.len() != selection.shape.0 * selection.shape.1 {
            return false;
        }
        let Selection { corner: (top, left), shape: (height, width), .. } = selection;
        match selection.block {
            Block::Limit(part, field @ (Field::Lower | Field::Upper | Field::Both)) => {
                let bounds = if part == Part::Rows { &mut problem.rows } else { &mut problem.variables };
                let is_assigned = match sides(field, values) {
                    (Some(lower), Some(upper)) => {
                        bounds.assign_unless_crossed(top..top + height / 2, Some(lower), Some(upper))
                    }
                    (lower, upper) => bounds.assign_unless_crossed(top..top + height, lower, upper),
                };
                problem.changes.bounds |= is_assigned;
                return is_assigned;
            }
            Block::RightSide(_) if are_finite(values) => {
                write_right_side(problem, selection.block, top..top + height, values);
            }
            Block::Cost(_) if !self.has_references && are_finite(values) => {
                write_cost(problem, &mut self.linear, top..top + height, values);
                problem.changes.c = true;
            }
            Block::Matrix(matrix @ (Which::A | Which::G), _, _, sign) if are_finite(values) => {
                let patch =
                    Patch { matrix, rows: top..top + height, cols: left..left + width, transposed: false, sign };
                if !is_full(problem, &patch) {
                    return false;
                }
                if !write_sparse_dynamics(problem, &selection, self.map.order, values) {
                    write_patch::<true>(problem, &patch, self.map.order, values);
                }
            }
            _ => return false,
        }
        true
    }

    /// Checks a block. For a matrix it returns the places that the values need.
    pub fn check(&self, problem: &Problem, selection: Selection, values: &[f64]) -> Result<Option<Fill>> {
        let Selection { name, first: stage, shape: (rows, cols), .. } = selection;
        let is_bound = matches!(selection.block, Block::Limit(_, Field::Lower | Field::Upper | Field::Both));
        let label = format_args!("stage {stage}, block {name}");
        check_vector(label, Some(values), rows * cols, if is_bound { Admits::Infinite } else { Admits::Finite })?;
        match selection.block {
            Block::Output(..) => refuse!(InvalidValue, "{label}: it is a result, and cannot be set"),
            Block::Limit(_, Field::L1(_) | Field::L2(_)) => check_penalties(label, Some(values), values.len())?,
            Block::Limit(..) => self.map.each_target(
                &selection,
                #[inline(always)]
                |stage, target| check_limits(problem, name, stage, target, values),
            )?,
            Block::Matrix(which, row_part, col_part, _) => {
                let block = Dense { rows, cols, order: self.map.order, values };
                let pairs = || (0..cols).flat_map(|j| (0..j).map(move |i| (i, j)));
                let differs = |&(i, j): &(usize, usize)| {
                    !is_mirror_image(block.at(i, j), block.at(j, i), || [i, j].map(|k| block.at(k, k)))
                };
                if (which, row_part) == (Which::P, col_part)
                    && pairs().any(|(i, j)| block.at(j, i) != 0.0)
                    && let Some((i, j)) = pairs().find(differs)
                {
                    refuse!(
                        NotSymmetric,
                        "{label}: entries ({i}, {j}) = {:?} and ({j}, {i}) = {:?} differ",
                        block.at(i, j),
                        block.at(j, i)
                    );
                }
                return Ok(Some(Fill::of(block)));
            }
            _ => {}
        }
        Ok(None)
    }

    /// Whether the problem has places for a block of this fill at each stage.
    pub fn fits(&self, problem: &Problem, selection: Selection, fill: Fill) -> bool {
        let places = |patch: &Patch| -> usize {
            if is_full(problem, patch) {
                return Fill::Full.entries(patch);
            }
            patch.cols.clone().map(|col| span(problem.matrix(patch.matrix), patch, col).len()).sum()
        };
        let check = |_, target| match target {
            Target::Matrix(patch) if places(&patch) < fill.entries(&patch) => Err(()),
            _ => Ok(()),
        };
        self.map.each_target(&selection, check).is_ok()
    }

    /// Writes a block that has been checked and that fits.
    pub fn write(&mut self, problem: &mut Problem, selection: Selection, values: &[f64]) {
        let Self { map, linear, reference, has_references } = self;
        if write_sparse_dynamics(problem, &selection, map.order, values) {
            return;
        }
        *has_references |= matches!(selection.block, Block::Reference(_));
        let of_cost = matches!(selection.block, Block::Cost(_) | Block::Reference(_) | Block::Matrix(Which::P, ..));
        let Ok(()) = map.each_target::<Infallible>(
            &selection,
            #[inline(always)]
            |stage, target| {
                match target {
                    Target::Matrix(patch) => write_patch::<false>(problem, &patch, map.order, values),
                    Target::Cost(range) => write_cost(problem, linear, range, values),
                    Target::Reference(range) => reference[range].copy_from_slice(values),
                    Target::RightSide(range) => write_right_side(problem, selection.block, range, values),
                    Target::Limit { of_rows, field, range } => {
                        let bounds = if of_rows { &mut problem.rows } else { &mut problem.variables };
                        if let Field::L1(only) | Field::L2(only) = field {
                            let penalties = if matches!(field, Field::L1(_)) { &mut bounds.l1 } else { &mut bounds.l2 };
                            for side in Side::BOTH.into_iter().filter(|&side| only.is_none_or(|only| only == side)) {
                                penalties[side as usize][range.clone()].copy_from_slice(values);
                            }
                        }
                        let (lower, upper) = sides(field, values);
                        bounds.assign_range(range, lower, upper);
                        problem.changes.bounds = true;
                    }
                    Target::Output(..) => {}
                }
                if of_cost && *has_references {
                    expand_cost(problem, map, stage, linear, reference);
                }
                Ok(())
            },
        );
        problem.changes.c |= of_cost;
    }

    /// The cost of the optimal-control form at `x`, summed about the references.
    pub fn tracking_cost(&self, problem: &Problem, x: &[f64]) -> Option<f64> {
        self.map.ocp?;
        let error = |j: usize| x[j] - self.reference[j];
        let share = |(row, col, value)| value * error(row) * error(col) * if row == col { 0.5 } else { 1.0 };
        let linear: f64 = self.linear.iter().zip(x).map(|(slope, x)| slope * x).sum();
        Some(problem.p.entries().map(share).sum::<f64>() + linear)
    }

    /// Follows an update of the whole problem: a new `c` replaces the references, and a new `P` weighs them anew.
    pub fn follow_update(&mut self, problem: &mut Problem, new_c: bool, new_p: bool) {
        if self.map.ocp.is_none() || !(new_c || new_p) {
            return;
        }
        if new_c {
            self.linear.copy_from_slice(&problem.c);
            self.reference.fill(0.0);
        }
        for stage in (0..self.map.stages()).filter(|_| self.has_references) {
            expand_cost(problem, &self.map, stage, &self.linear, &self.reference);
        }
        problem.changes.c = true;
    }
}

#[inline(always)]
fn sides(field: Field, values: &[f64]) -> (Option<&[f64]>, Option<&[f64]>) {
    let (first, second) = values.split_at(values.len() / 2);
    match field {
        Field::Lower => (Some(values), None),
        Field::Upper => (None, Some(values)),
        Field::Both => (Some(first), Some(second)),
        Field::L1(_) | Field::L2(_) => (None, None),
    }
}

#[inline(always)]
fn check_limits(problem: &Problem, name: &str, stage: usize, target: Target, values: &[f64]) -> Result<()> {
    let Target::Limit { of_rows, field, range } = target else { return Ok(()) };
    let (bounds, (lower, upper)) = (if of_rows { &problem.rows } else { &problem.variables }, sides(field, values));
    bounds.check_range(format_args!("stage {stage}, block {name}"), range, lower, upper)
}

#[inline(always)]
fn write_right_side(problem: &mut Problem, block: Block, range: Range<usize>, values: &[f64]) {
    problem.b[range].copy_from_slice(values);
    problem.changes.b = true;
    problem.changes.offsets |= !matches!(block, Block::RightSide(Part::FirstEqualities | Part::PreviousInput));
}

fn write_cost(problem: &mut Problem, linear: &mut [f64], range: Range<usize>, values: &[f64]) {
    linear.get_mut(range.clone()).into_iter().for_each(|linear| linear.copy_from_slice(values));
    problem.c[range].copy_from_slice(values);
}

/// Returns false, and writes nothing, unless the block is the `A` of a sparse plant.
#[inline(always)]
fn write_sparse_dynamics(problem: &mut Problem, selection: &Selection, order: Order, values: &[f64]) -> bool {
    let Block::Matrix(Which::A, _, Part::State, sign) = selection.block else { return false };
    let (rows, cols) = selection.shape;
    let written = problem.a.write_dynamics(Dense { rows, cols, order, values }, sign, selection.first..selection.end);
    problem.changes.a |= written == Some(true);
    written.is_some()
}

/// With `IS_FULL` the patch is known to have a place for each entry.
fn write_patch<const IS_FULL: bool>(problem: &mut Problem, patch: &Patch, order: Order, block: &[f64]) {
    /// Out of line, it leaves the registers to the usual case.
    #[inline(never)]
    fn search(rows: &[u32], start: usize, patch: &Patch) -> (Range<usize>, usize) {
        let span = span_within(rows, start, patch);
        let top = rows[span.start - start..span.end - start].first().map_or(0, |&top| top as usize - patch.rows.start);
        (span, top)
    }
    let Sparse { col_ptr, row_idx, values, .. } = problem.matrix_mut(patch.matrix).other_blocks_mut();
    let (row_idx, values) = (&row_idx[..], &mut values[..row_idx.len()]);
    let (height, sign, mut changed_bits) = (patch.rows.len(), patch.sign, 0);
    let by_rows = (order == Order::RowMajor) != patch.transposed;
    let (down, across) = if by_rows { (patch.cols.len(), 1) } else { (1, height) };
    for (j, ends) in col_ptr[patch.cols.start..=patch.cols.end].windows(2).enumerate() {
        // The places of a column follow each other, whatever the fill.
        let (start, end) = (ends[0] as usize, ends[1] as usize);
        let (span, top) = if IS_FULL && row_idx[end - height] as usize == patch.rows.start {
            (end - height..end, 0)
        } else {
            search(&row_idx[start..end], start, patch)
        };
        let mut index = top * down + j * across;
        for stored in &mut values[span] {
            let value = sign * block[index];
            changed_bits |= std::mem::replace(stored, value).to_bits() ^ value.to_bits();
            index += down;
        }
    }
    let changes = &mut problem.changes;
    *match patch.matrix {
        Which::P => &mut changes.p,
        Which::A => &mut changes.a,
        Which::G => &mut changes.g,
    } |= changed_bits != 0;
}

/// Multiplies out one stage's `½(v − reference)'P(v − reference) + linear'v`.
fn expand_cost(problem: &mut Problem, map: &StageMap, stage: usize, linear: &[f64], reference: &[f64]) {
    let ([own, ..], mut constant) = (map.ranges(stage), 0.0);
    problem.c[own.clone()].copy_from_slice(&linear[own.clone()]);
    for col in own {
        for (row, value) in problem.p.column(col) {
            problem.c[row] -= value * reference[col];
            if row != col {
                problem.c[col] -= value * reference[row];
            }
            constant += value * reference[row] * reference[col] * if row == col { 0.5 } else { 1.0 };
        }
    }
    problem.constants[stage] = constant;
}
