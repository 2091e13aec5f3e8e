//! Writes free-format QPS with every number exact, so that reading it gives the same problem.

use super::{LOWER_MARKER, SOFT_MARKER};
use crate::problem::{Bounds, Problem, Side};
use std::io::{Result, Write};

/// How a row with these limits is written: type, right-hand side and range.
fn row_form(lower: f64, upper: f64) -> (char, f64, Option<f64>) {
    match (lower.is_finite(), upper.is_finite()) {
        (false, false) => ('N', 0.0, None),
        (true, false) => ('G', lower, None),
        (false, true) => ('L', upper, None),
        (true, true) if lower + (upper - lower) == upper && upper - lower < 1e20 => ('G', lower, Some(upper - lower)),
        (true, true) => ('L', upper, Some(upper - lower)),
    }
}

pub fn write(problem: &Problem, out: &mut dyn Write) -> Result<()> {
    let Problem { rows, variables, .. } = problem;
    let sign = if problem.maximise { -1.0 } else { 1.0 };
    let forms = || rows.lower.iter().zip(&rows.upper).map(|(&lower, &upper)| row_form(lower, upper)).enumerate();
    writeln!(out, "NAME stageqp{}\nROWS\n N obj", if problem.maximise { "\nOBJSENSE\n MAX" } else { "" })?;
    (0..problem.b.len()).try_for_each(|i| writeln!(out, " E e{i}"))?;
    forms().try_for_each(|(i, (kind, ..))| writeln!(out, " {kind} g{i}"))?;
    writeln!(out, "COLUMNS")?;
    for (j, c) in problem.c.iter().enumerate() {
        writeln!(out, " x{j} obj {:?}", sign * c)?;
        problem.a.column(j).try_for_each(|(i, value)| writeln!(out, " x{j} e{i} {value:?}"))?;
        problem.g.column(j).try_for_each(|(i, value)| writeln!(out, " x{j} g{i} {value:?}"))?;
    }
    writeln!(out, "RHS")?;
    if problem.constant() != 0.0 {
        writeln!(out, " rhs obj {:?}", -sign * problem.constant())?;
    }
    problem.b.iter().enumerate().try_for_each(|(i, b)| writeln!(out, " rhs e{i} {b:?}"))?;
    forms().filter(|(_, form)| form.0 != 'N').try_for_each(|(i, (_, rhs, _))| writeln!(out, " rhs g{i} {rhs:?}"))?;
    writeln!(out, "RANGES")?;
    for (i, (kind, rhs, range)) in forms() {
        let Some(range) = range else { continue };
        writeln!(out, " range g{i} {range:?}")?;
        if kind == 'L' && (rhs - range != rows.lower[i] || range >= 1e20) {
            writeln!(out, "{LOWER_MARKER} g{i} {:?}", rows.lower[i])?;
        }
    }
    writeln!(out, "BOUNDS")?;
    for (j, (lower, upper)) in variables.lower.iter().zip(&variables.upper).enumerate() {
        match (lower.is_finite(), upper.is_finite()) {
            (false, false) => writeln!(out, " FR bound x{j}"),
            (true, false) => writeln!(out, " LO bound x{j} {lower:?}"),
            (false, true) => writeln!(out, " MI bound x{j}\n UP bound x{j} {upper:?}"),
            (true, true) if lower == upper => writeln!(out, " FX bound x{j} {lower:?}"),
            (true, true) => writeln!(out, " LO bound x{j} {lower:?}\n UP bound x{j} {upper:?}"),
        }?;
    }
    if !problem.p.values.is_empty() {
        writeln!(out, "QUADOBJ")?;
        problem.p.entries().try_for_each(|(i, j, value)| writeln!(out, " x{i} x{j} {:?}", sign * value))?;
    }
    write_penalties(out, "ROW g", rows)?;
    write_penalties(out, "COLUMN x", variables)?;
    writeln!(out, "ENDATA")
}

fn write_penalties(out: &mut dyn Write, prefix: &str, bounds: &Bounds) -> Result<()> {
    for i in (0..bounds.lower.len()).filter(|&i| bounds.is_soft(i)) {
        let [lower, upper] = Side::BOTH.map(|side| bounds.penalties(i, side));
        write!(out, "{SOFT_MARKER} {prefix}{i} {:?} {:?}", lower.0, lower.1)?;
        if upper != lower {
            write!(out, " {:?} {:?}", upper.0, upper.1)?;
        }
        writeln!(out)?;
    }
    Ok(())
}
