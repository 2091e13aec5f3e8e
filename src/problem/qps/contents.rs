//! What a QPS file says, and the problem that follows from it.

use super::warnings::Warnings;
use crate::error::{Result, refuse};
use crate::problem::bounds::{admits_a_value, widened};
use crate::problem::stored::is_mirror_image;
use crate::problem::{Csc, Data, Dimensions, Matrix, Problem, Side};

/// `l1` and `l2` of the lower and the upper side.
pub type SidePenalties = [(f64, f64); 2];

pub struct Row {
    /// `N`, `E`, `L` or `G`.
    pub kind: u8,
    pub rhs: Option<f64>,
    pub range: Option<f64>,
    /// The lower limit itself, where no range gives it to the last bit.
    pub exact_lower: Option<f64>,
    /// The line that last changed its limits.
    pub line: usize,
}

pub struct Column {
    pub lower: Option<f64>,
    pub upper: Option<f64>,
    pub line: usize,
}

#[derive(Default)]
pub struct Contents {
    pub maximise: bool,
    pub objective: Option<usize>,
    pub rows: Vec<Row>,
    pub columns: Vec<Column>,
    /// Row, column, value and line, as written; and the same for the quadratic part.
    pub entries: Vec<(usize, usize, f64, usize)>,
    pub quadratic: Vec<(usize, usize, f64, usize)>,
    pub both_triangles: bool,
    /// Whether it is a row, its index, and the penalties of each side.
    pub soft: Vec<(bool, usize, SidePenalties)>,
    pub warnings: Warnings,
}

impl Contents {
    /// The upper triangle of `P`. Mirrored entries must agree, and QMATRIX must have both.
    fn hessian(&mut self, sign: f64) -> Result<Vec<(usize, usize, f64)>> {
        let place = |&(i, j, ..): &(usize, usize, f64, usize)| (i.min(j), i.max(j));
        self.quadratic.sort_by_key(place);
        let mut diagonal = vec![0.0; self.columns.len()];
        self.quadratic.iter().filter(|entry| entry.0 == entry.1).for_each(|entry| diagonal[entry.0] += entry.2);
        let mut upper = Vec::new();
        for same in self.quadratic.chunk_by(|a, b| place(a) == place(b)) {
            let side = |above: bool| {
                same.iter().filter(|entry| (entry.0 <= entry.1) == above).map(|entry| entry.2).reduce(|a, b| a + b)
            };
            let ((i, j), line) = (place(&same[0]), same[same.len() - 1].3);
            let (above, below) = (side(true), side(false));
            let (first, second) = (above.unwrap_or(0.0), below.unwrap_or(0.0));
            if i != j
                && (self.both_triangles || above.and(below).is_some())
                && !is_mirror_image(first, second, || [diagonal[i], diagonal[j]])
            {
                refuse!(
                    Parse,
                    "line {line}: this quadratic entry and its mirror image differ ({first:?} and {second:?})"
                );
            }
            if i != j && !self.both_triangles && above.and(below).is_some() {
                let remark = format_args!("this quadratic entry stands in both triangles; it counts once");
                self.warnings.add(line, remark);
            }
            if same.len() > usize::from(above.is_some()) + usize::from(below.is_some()) {
                self.warnings.add(line, format_args!("this quadratic entry is given again; the values are summed"));
            }
            upper.push((i, j, sign * above.unwrap_or(second)));
        }
        Ok(upper)
    }

    /// `last_line` is named when the fault lies in no line of its own.
    pub fn into_problem(mut self, last_line: usize) -> Result<(Problem, Vec<String>)> {
        let (n, sign) = (self.columns.len(), if self.maximise { -1.0 } else { 1.0 });
        if n == 0 {
            refuse!(Parse, "line {last_line}: the file has no columns");
        }
        let checked = |(lower, upper): (f64, f64), line: usize| {
            if !admits_a_value(lower, upper) {
                refuse!(CrossedBounds, "line {line}: the bounds {lower:?} and {upper:?} leave no value between them");
            }
            Ok((lower, upper))
        };
        let (mut b, mut limits, mut index) = (Vec::new(), Vec::new(), vec![0; self.rows.len()]);
        let is_equality = |row: &Row| row.kind == b'E' && row.range.is_none();
        for (k, row) in self.rows.iter().enumerate().filter(|&(k, _)| Some(k) != self.objective) {
            if is_equality(row) {
                index[k] = b.len();
                b.push(row.rhs.unwrap_or(0.0));
            } else {
                index[k] = limits.len();
                limits.push(checked(row.limits(), row.line)?);
            }
        }
        let (mut c, mut a, mut g) = (vec![0.0; n], Vec::new(), Vec::new());
        self.entries.sort_by_key(|&(row, column, ..)| (column, row));
        for pair in self.entries.windows(2).filter(|pair| (pair[0].0, pair[0].1) == (pair[1].0, pair[1].1)) {
            let remark = format_args!("this entry was given in line {} already; the values are summed", pair[0].3);
            self.warnings.add(pair[1].3, remark);
        }
        for &(row, column, value, _) in &self.entries {
            if Some(row) == self.objective {
                c[column] += sign * value;
            } else {
                if is_equality(&self.rows[row]) { &mut a } else { &mut g }.push((index[row], column, value));
            }
        }
        let (h_l, h_u): (Vec<f64>, Vec<f64>) = limits.into_iter().unzip();
        for column in self.columns.iter().filter(|column| column.loses_its_lower_bound()) {
            let remark = format_args!("a negative upper bound with no lower one removes the lower bound of zero");
            self.warnings.add(column.line, remark);
        }
        let boxes = self.columns.iter().map(|column| checked(column.limits(), column.line));
        let (x_l, x_u): (Vec<f64>, Vec<f64>) = boxes.collect::<Result<_>>()?;
        let size = Dimensions { variables: n, equalities: b.len(), inequalities: h_l.len() };
        let rows_are_equalities: Vec<bool> = self.rows.iter().map(is_equality).collect();
        let [p, a, g] = [self.hessian(sign)?, a, g].map(|entries| Columns::new(entries, n));
        let data = Data {
            p: Some(p.view(n)),
            c: Some(&c),
            a: Some(a.view(b.len())),
            b: Some(&b),
            g: Some(g.view(h_l.len())),
            h_l: Some(&h_l),
            h_u: Some(&h_u),
            x_l: Some(&x_l),
            x_u: Some(&x_u),
        };
        let mut problem = Problem::new(size, &data)?;
        problem.maximise = self.maximise;
        problem.constants.extend(self.objective.map(|row| -sign * self.rows[row].rhs.unwrap_or(0.0)));
        for &(is_row, k, penalties) in &self.soft {
            problem.make_room_for_penalties()?;
            if is_row && (rows_are_equalities[k] || Some(k) == self.objective) {
                refuse!(Parse, "line {}: only an inequality row can be soft", self.rows[k].line);
            }
            let (bounds, k) = if is_row { (&mut problem.rows, index[k]) } else { (&mut problem.variables, k) };
            Side::BOTH.into_iter().for_each(|side| bounds.set_penalties(k, side, penalties[side as usize]));
        }
        Ok((problem, self.warnings.into_lines()))
    }
}

impl Row {
    fn limits(&self) -> (f64, f64) {
        let rhs = self.rhs.unwrap_or(0.0);
        let range = self.range.map_or(f64::INFINITY, |range| widened(range.abs()));
        let below = if range.is_finite() { rhs - range } else { -range };
        let above = if range.is_finite() { rhs + range } else { range };
        match self.kind {
            b'N' => (f64::NEG_INFINITY, f64::INFINITY),
            b'L' => (self.exact_lower.unwrap_or(below), rhs),
            b'E' if self.range < Some(0.0) => (below, rhs),
            _ => (rhs, above),
        }
    }
}

impl Column {
    /// That is the format's older convention. HiGHS and SCIP keep the zero, and call the problem infeasible.
    fn loses_its_lower_bound(&self) -> bool {
        self.lower.is_none() && self.upper.is_some_and(|upper| upper < 0.0)
    }

    fn limits(&self) -> (f64, f64) {
        let default_lower = if self.loses_its_lower_bound() { f64::NEG_INFINITY } else { 0.0 };
        (self.lower.unwrap_or(default_lower), self.upper.unwrap_or(f64::INFINITY))
    }
}

/// A matrix in the form that a user would pass.
struct Columns {
    col_ptr: Vec<i32>,
    row_idx: Vec<i32>,
    values: Vec<f64>,
}

impl Columns {
    fn new(mut entries: Vec<(usize, usize, f64)>, cols: usize) -> Self {
        entries.sort_by_key(|&(row, col, _)| (col, row));
        let col_ptr = (0..=cols).map(|col| entries.partition_point(|entry| entry.1 < col) as i32).collect();
        let (row_idx, values) = entries.into_iter().map(|(row, _, value)| (row as i32, value)).unzip();
        Self { col_ptr, row_idx, values }
    }

    fn view(&self, rows: usize) -> Matrix<'_> {
        let Self { col_ptr, row_idx, values } = self;
        Matrix::Sparse(Csc { rows, cols: col_ptr.len() - 1, col_ptr, row_idx, values })
    }
}
