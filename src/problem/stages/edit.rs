//! Checks a block and writes it into the problem, without allocating.

use super::map::{At, Field, Patch, StageMap, Target, Which};
use crate::error::{Result, refuse};
use crate::problem::bounds::check_penalties;
use crate::problem::stored::{Stored, is_mirror_image};
use crate::problem::{Admits, Dense, Problem, check_vector};

/// The entries that a block has places for.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub enum Fill {
    Zero,
    Diagonal,
    Full,
}

impl Fill {
    pub fn of(block: Dense) -> Self {
        let mut fill = Fill::Zero;
        for (row, col) in (0..block.rows).flat_map(|row| (0..block.cols).map(move |col| (row, col))) {
            match (block.at(row, col) != 0.0, row == col) {
                (true, true) => fill = Fill::Diagonal,
                (true, false) => return Fill::Full,
                _ => {}
            }
        }
        fill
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
fn span(matrix: &Stored, patch: &Patch, col: usize) -> std::ops::Range<usize> {
    let (rows, start) = (matrix.rows_of(col), matrix.span(col).start);
    let before = |end: usize| start + rows.partition_point(|&row| (row as usize) < end);
    before(patch.rows.start)..before(patch.rows.end)
}

/// A problem's stages, and the terms that its linear cost is made of.
#[derive(Clone)]
pub struct Staged {
    pub map: StageMap,
    /// In the optimal-control form, `c = linear − P·reference`.
    linear: Vec<f64>,
    reference: Vec<f64>,
}

impl Staged {
    pub fn new(map: StageMap) -> Self {
        let zeros = vec![0.0; if map.ocp.is_some() { map.size().variables } else { 0 }];
        Self { map, linear: zeros.clone(), reference: zeros }
    }

    pub fn view<'a>(&self, target: &Target, values: &'a [f64]) -> Dense<'a> {
        Dense { rows: target.shape().0, cols: target.shape().1, order: self.map.order, values }
    }

    /// Checks a block. For a matrix it returns the places that the values need.
    pub fn check(&self, problem: &Problem, name: &str, at: At, values: &[f64]) -> Result<Option<Fill>> {
        let (stage, target) = self.map.first_target(name, at)?;
        let block = self.view(&target, values);
        let is_bound = matches!(target, Target::Limit { field: Field::Lower | Field::Upper | Field::Both, .. });
        let label = format_args!("stage {stage}, block {name}");
        check_vector(
            label,
            Some(values),
            block.rows * block.cols,
            if is_bound { Admits::Infinite } else { Admits::Finite },
        )?;
        match target {
            Target::Output(..) => refuse!(InvalidValue, "{label}: it is a result, and cannot be set"),
            Target::Limit { field: Field::L1 | Field::L2, .. } => check_penalties(label, Some(values), values.len())?,
            Target::Limit { .. } => self
                .map
                .targets(name, at)?
                .try_for_each(|(stage, target)| check_limits(problem, name, stage, target, values))?,
            Target::Matrix(patch) => {
                let pairs = || (0..block.cols).flat_map(|j| (0..j).map(move |i| (i, j)));
                let differs = |&(i, j): &(usize, usize)| {
                    !is_mirror_image(block.at(i, j), block.at(j, i), || [i, j].map(|k| block.at(k, k)))
                };
                if patch.is_symmetric()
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
    pub fn fits(&self, problem: &Problem, name: &str, at: At, fill: Fill) -> Result<bool> {
        Ok(self.map.targets(name, at)?.all(|(_, target)| match target {
            Target::Matrix(patch) => {
                patch.cols.clone().map(|col| span(problem.matrix(patch.matrix), &patch, col).len()).sum::<usize>()
                    >= fill.entries(&patch)
            }
            _ => true,
        }))
    }

    /// Writes a block that has been checked and that fits.
    pub fn write(&mut self, problem: &mut Problem, name: &str, at: At, values: &[f64]) -> Result<()> {
        let Self { map, linear, reference } = self;
        for (stage, target) in map.targets(name, at)? {
            let block = Dense { rows: target.shape().0, cols: target.shape().1, order: map.order, values };
            let of_cost = matches!(
                target,
                Target::Cost(_) | Target::Reference(_) | Target::Matrix(Patch { matrix: Which::P, .. })
            );
            match target {
                Target::Matrix(patch) => write_patch(problem, &patch, block),
                Target::Cost(range) if map.ocp.is_some() => linear[range].copy_from_slice(values),
                Target::Cost(range) => problem.c[range].copy_from_slice(values),
                Target::Reference(range) => reference[range].copy_from_slice(values),
                Target::RightSide(range) => {
                    problem.b[range].copy_from_slice(values);
                    problem.changes.b = true;
                }
                Target::Limit { of_rows, field, range } => {
                    let bounds = if of_rows { &mut problem.rows } else { &mut problem.variables };
                    let (lower, upper) = sides(field, values);
                    bounds.assign_range(range.clone(), lower, upper);
                    match field {
                        Field::L1 => bounds.l1[range].copy_from_slice(values),
                        Field::L2 => bounds.l2[range].copy_from_slice(values),
                        _ => {}
                    }
                    problem.changes.bounds = true;
                }
                Target::Output(..) => {}
            }
            problem.changes.c |= of_cost;
            if of_cost && map.ocp.is_some() {
                expand_cost(problem, map, stage, linear, reference);
            }
        }
        Ok(())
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
        (0..self.map.stages()).for_each(|stage| expand_cost(problem, &self.map, stage, &self.linear, &self.reference));
        problem.changes.c = true;
    }
}

fn sides(field: Field, values: &[f64]) -> (Option<&[f64]>, Option<&[f64]>) {
    let (first, second) = values.split_at(values.len() / 2);
    match field {
        Field::Lower => (Some(values), None),
        Field::Upper => (None, Some(values)),
        Field::Both => (Some(first), Some(second)),
        Field::L1 | Field::L2 => (None, None),
    }
}

fn check_limits(problem: &Problem, name: &str, stage: usize, target: Target, values: &[f64]) -> Result<()> {
    let Target::Limit { of_rows, field, range } = target else { return Ok(()) };
    let (bounds, (lower, upper)) = (if of_rows { &problem.rows } else { &problem.variables }, sides(field, values));
    bounds.check_range(format_args!("stage {stage}, block {name}"), range, lower, upper)
}

fn write_patch(problem: &mut Problem, patch: &Patch, block: Dense) {
    let (matrix, mut changed) = (problem.matrix_mut(patch.matrix), false);
    for (j, col) in patch.cols.clone().enumerate() {
        for k in span(matrix, patch, col) {
            let i = matrix.row_idx[k] as usize - patch.rows.start;
            let value = patch.sign * if patch.transposed { block.at(j, i) } else { block.at(i, j) };
            changed |= std::mem::replace(&mut matrix.values[k], value) != value;
        }
    }
    let changes = &mut problem.changes;
    *match patch.matrix {
        Which::P => &mut changes.p,
        Which::A => &mut changes.a,
        Which::G => &mut changes.g,
    } |= changed;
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
