//! Reads QPS and MPS text.

use super::SOFT_MARKER;
use super::contents::{Column, Contents, Row};
use super::fields::{self, Format, number, quoted};
use crate::error::{Error, ErrorKind, Result};
use crate::host::memory;
use crate::problem::Problem;
use std::collections::HashMap;

/// The memory to check for.
pub const MEMORY_PER_BYTE: f64 = 24.0;

/// Why a line was refused.
type Line<T = ()> = std::result::Result<T, String>;

#[derive(Clone, Copy, Default, PartialEq)]
enum Section {
    #[default]
    Start,
    Sense,
    ObjectiveName,
    Rows,
    Columns,
    Rhs,
    Ranges,
    Bounds,
    /// One triangle of `P`.
    Triangle,
    /// Both triangles.
    Full,
    End,
}

#[derive(Default)]
struct Reader<'a> {
    section: Section,
    line: usize,
    objective_name: Option<&'a str>,
    row_names: HashMap<&'a str, usize>,
    column_names: HashMap<&'a str, usize>,
    /// The vector that RHS, RANGES and BOUNDS each named first.
    sets: [Option<&'a str>; 3],
    contents: Contents,
}

/// Gives the problem, and a warning for each line that is ambiguous.
pub fn read(bytes: &[u8]) -> Result<(Problem, Vec<String>)> {
    memory::ensure(MEMORY_PER_BYTE * bytes.len() as f64, "reading the file")?;
    let text = fields::decode(bytes)?;
    // The fixed format matters only when names hold blanks; the reading that gets further explains a failure.
    let reader = Reader::parse(&text, Format::Free).or_else(|free| {
        Reader::parse(&text, Format::Fixed).map_err(|fixed| if fixed.0 > free.0 { fixed } else { free })
    });
    let reader = reader.map_err(|(line, cause)| Error::new(ErrorKind::Parse, format!("line {line}: {cause}")))?;
    reader.contents.into_problem(reader.line)
}

fn value(field: &str) -> Line<f64> {
    number(field).ok_or_else(|| format!("{} is not a number", quoted(field)))
}

fn finite(field: &str) -> Line<f64> {
    number(field).filter(|value| value.is_finite()).ok_or_else(|| format!("{} is not a finite number", quoted(field)))
}

fn find(names: &HashMap<&str, usize>, kind: &str, name: &str) -> Line<usize> {
    names.get(name).copied().ok_or_else(|| format!("there is no {kind} {}", quoted(name)))
}

/// The one or two name-and-value pairs of a line.
fn pairs<'f, 'a>(fields: &'f [&'a str]) -> Line<&'f [[&'a str; 2]]> {
    match fields.as_chunks() {
        (pairs @ ([_] | [_, _]), []) => Ok(pairs),
        _ => Err("expected one or two pairs of a name and a number".into()),
    }
}

impl<'a> Reader<'a> {
    fn parse(text: &'a str, format: Format) -> std::result::Result<Self, (usize, String)> {
        let (mut reader, mut fields) = (Self::default(), Vec::new());
        for line in fields::lines(text) {
            reader.line += 1;
            reader.take(line, format, &mut fields).map_err(|cause| (reader.line, cause))?;
        }
        if reader.section != Section::End {
            return Err((reader.line, "the file ends without ENDATA".into()));
        }
        Ok(reader)
    }

    fn take(&mut self, line: &'a str, format: Format, fields: &mut Vec<&'a str>) -> Line {
        if fields::split_extension(line, fields, |name| {
            self.row_names.contains_key(name) || self.column_names.contains_key(name)
        }) {
            return self.extension(fields);
        }
        let content = line.trim_matches(|c: char| c.is_whitespace() || c == '\x1a');
        if content.is_empty() || line.starts_with('*') || self.is_comment(content) {
            return Ok(());
        }
        if !line.starts_with(char::is_whitespace) || matches!(self.section, Section::Start | Section::End) {
            fields::split(content, Format::Free, fields);
            fields::drop_comment_after_header(fields);
            if self.header(fields)? {
                return Ok(());
            }
        }
        if !fields::split(line, format, fields) {
            return Err("the fields are not in the fixed format's columns".into());
        }
        fields::drop_comment(fields, |name| self.row_names.contains_key(name) || self.column_names.contains_key(name));
        match (self.section, &fields[..]) {
            (Section::Sense, &[sense]) => self.sense(sense),
            (Section::ObjectiveName, &[name]) => {
                self.objective_name = Some(name);
                Ok(())
            }
            (Section::Rows, &[kind, name]) => self.row(kind, name),
            (Section::Columns, &[name, ref rest @ ..]) => self.column(name, rest),
            (Section::Rhs | Section::Ranges, fields) => self.right_side(fields),
            (Section::Bounds, &[kind, ref rest @ ..]) => self.bound(kind, rest),
            (Section::Triangle | Section::Full, &[name, ref rest @ ..]) => self.curvature(name, rest),
            // Some writers append the quadratic part as a second file; anything else there is a remark.
            (Section::End, _) => Ok(()),
            (Section::Start, _) => Err(format!("expected a section such as NAME or ROWS, found {}", quoted(content))),
            _ => Err(format!("{} has the wrong number of fields for its section", quoted(content))),
        }
    }

    /// Whether a whole line is a `$` comment. A name may begin with `$` too, so where one could stand the line must name nothing.
    fn is_comment(&self, content: &str) -> bool {
        let takes_a_name_first = !matches!(self.section, Section::Start | Section::Rows | Section::Bounds);
        let names_something = || {
            let known = |name| self.row_names.contains_key(name) || self.column_names.contains_key(name);
            self.section == Section::ObjectiveName || content.split_whitespace().take(3).any(known)
        };
        content.starts_with('$') && !(takes_a_name_first && names_something())
    }

    /// Takes what follows `* STAGEQP` in a comment.
    fn extension(&mut self, fields: &[&str]) -> Line {
        match fields {
            [word, rest @ ..] if word.eq_ignore_ascii_case("SOFT") => self.penalty(rest),
            [word, rest @ ..] if word.eq_ignore_ascii_case("LOWER") => {
                pairs(rest)?.iter().try_for_each(|[name, lower]| {
                    self.contents.rows[find(&self.row_names, "row", name)?].exact_lower = Some(finite(lower)?);
                    Ok(())
                })
            }
            _ => Err("after STAGEQP, a comment must go on with SOFT or LOWER".into()),
        }
    }

    /// Starts a section, if the line is a header.
    fn header(&mut self, fields: &[&'a str]) -> Line<bool> {
        let word = fields[0].to_ascii_uppercase();
        self.section = match (word.as_str(), &fields[1..]) {
            ("NAME", _) if matches!(self.section, Section::Start | Section::Sense | Section::ObjectiveName) => {
                Section::Start
            }
            ("OBJSENSE" | "OBJSENCE", []) => Section::Sense,
            ("OBJSENSE" | "OBJSENCE", [sense]) => self.sense(sense).map(|()| Section::Sense)?,
            ("OBJNAME", name @ ([] | [_])) => {
                self.objective_name = name.first().copied();
                Section::ObjectiveName
            }
            ("ROWS", []) => Section::Rows,
            ("COLUMNS", []) => Section::Columns,
            ("RHS", []) => Section::Rhs,
            ("RANGES", []) => Section::Ranges,
            ("BOUNDS", []) => Section::Bounds,
            ("QUADOBJ" | "QUADS" | "HESSIAN" | "QSECTION", []) => Section::Triangle,
            ("QSECTION", [row]) if self.row_names.get(row).copied() == self.contents.objective => Section::Triangle,
            ("QMATRIX", []) => Section::Full,
            ("ENDATA", []) => Section::End,
            (
                "QCMATRIX" | "QSECTION" | "CSECTION" | "SOS" | "SETS" | "INDICATORS" | "LAZYCONS" | "USERCUTS"
                | "GENCONS" | "PWLOBJ",
                _,
            ) => {
                return Err(format!(
                    "section {word} is not supported: only continuous variables and linear constraints are"
                ));
            }
            (_, []) if !matches!(self.section, Section::Sense | Section::ObjectiveName | Section::End) => {
                return Err(format!("{} is not a section", quoted(fields[0])));
            }
            _ => return Ok(false),
        };
        self.contents.both_triangles |= self.section == Section::Full;
        Ok(true)
    }

    fn sense(&mut self, sense: &str) -> Line {
        self.contents.maximise = match sense.to_ascii_uppercase().as_str() {
            "MAX" | "MAXIMIZE" | "MAXIMISE" => true,
            "MIN" | "MINIMIZE" | "MINIMISE" => false,
            _ => return Err(format!("{} is neither MIN nor MAX", quoted(sense))),
        };
        Ok(())
    }

    fn row(&mut self, kind: &str, name: &'a str) -> Line {
        let &[kind @ (b'N' | b'E' | b'L' | b'G')] = kind.to_ascii_uppercase().as_bytes() else {
            return Err(format!("{} is not a row type (N, E, L or G)", quoted(kind)));
        };
        if self.row_names.insert(name, self.contents.rows.len()).is_some() {
            return Err(format!("row {} is declared twice", quoted(name)));
        }
        if kind == b'N' && self.contents.objective.is_none() && self.objective_name.is_none_or(|wanted| wanted == name)
        {
            self.contents.objective = Some(self.contents.rows.len());
        }
        self.contents.rows.push(Row { kind, rhs: None, range: None, exact_lower: None, line: self.line });
        Ok(())
    }

    fn column(&mut self, name: &'a str, rest: &[&str]) -> Line {
        if rest.first().is_some_and(|field| field.eq_ignore_ascii_case("'MARKER'")) {
            return Err("integer markers are not supported: all variables must be continuous".into());
        }
        if let (Some(wanted), None) = (self.objective_name, self.contents.objective) {
            return Err(format!("OBJNAME names {}, which is not an N row", quoted(wanted)));
        }
        let column = self.column_named(name);
        for [row, entry] in pairs(rest)? {
            self.contents.entries.push((find(&self.row_names, "row", row)?, column, finite(entry)?, self.line));
        }
        Ok(())
    }

    /// Writers leave a column that has no linear entry out of COLUMNS, so any section may bring in a new one.
    fn column_named(&mut self, name: &'a str) -> usize {
        let column = *self.column_names.entry(name).or_insert(self.contents.columns.len());
        if column == self.contents.columns.len() {
            self.contents.columns.push(Column { lower: None, upper: None, line: self.line });
            if self.section != Section::Columns {
                let remark = format_args!("column {} is not under COLUMNS; it counts as a new variable", quoted(name));
                self.contents.warnings.add(self.line, remark);
            }
        }
        column
    }

    fn check_set(&mut self, which: usize, name: &'a str) -> Line {
        match *self.sets[which].get_or_insert(name) {
            first if first == name => Ok(()),
            first => Err(format!("a second vector {} follows {}; only one is supported", quoted(name), quoted(first))),
        }
    }

    fn right_side(&mut self, fields: &[&'a str]) -> Line {
        let is_range = self.section == Section::Ranges;
        let (set, rest) = fields.split_at(fields.len() % 2);
        let pairs = pairs(rest)?;
        set.first().map_or(Ok(()), |set| self.check_set(usize::from(is_range), set))?;
        for [name, entry] in pairs {
            let row = &mut self.contents.rows[find(&self.row_names, "row", name)?];
            row.line = self.line;
            let (what, before) = match (is_range, row.kind) {
                (true, _) => ("range", row.range.replace(value(entry)?)),
                (false, b'N' | b'E') => ("right-hand side", row.rhs.replace(finite(entry)?)),
                (false, _) => ("right-hand side", row.rhs.replace(value(entry)?)),
            };
            if before.is_some() {
                let remark = format_args!("row {} has a {what} already; the last one counts", quoted(name));
                self.contents.warnings.add(self.line, remark);
            }
        }
        Ok(())
    }

    fn bound(&mut self, kind: &str, rest: &[&'a str]) -> Line {
        let kind = kind.to_ascii_uppercase();
        let has_value = match kind.as_str() {
            "UP" | "LO" | "FX" => true,
            "FR" | "MI" | "PL" => false,
            "BV" | "LI" | "UI" | "SC" | "SI" => {
                return Err(format!("bound type {kind} is not supported: all variables must be continuous"));
            }
            _ => return Err(format!("{} is not a bound type", quoted(&kind))),
        };
        let (set, name, limit) = match (has_value, rest) {
            (true, &[name, limit]) => (None, name, value(limit)?),
            (false, &[name]) => (None, name, 0.0),
            (false, &[name, unused]) if !self.column_names.contains_key(unused) && number(unused).is_some() => {
                (None, name, 0.0)
            }
            (false, &[set, name]) => (Some(set), name, 0.0),
            (_, &[set, name, limit]) => (Some(set), name, value(limit)?),
            _ => return Err(format!("a bound of type {kind} has the wrong number of fields")),
        };
        set.map_or(Ok(()), |set| self.check_set(2, set))?;
        let index = self.column_named(name);
        let column = &mut self.contents.columns[index];
        column.line = self.line;
        let (lower, upper) = match kind.as_str() {
            "UP" => (None, Some(limit)),
            "LO" => (Some(limit), None),
            "FX" => (Some(limit), Some(limit)),
            "FR" => (Some(f64::NEG_INFINITY), Some(f64::INFINITY)),
            "MI" => (Some(f64::NEG_INFINITY), None),
            _ => (None, Some(f64::INFINITY)),
        };
        if lower.and(column.lower).or(upper.and(column.upper)).is_some() {
            let remark = format_args!("column {} has this bound already; the last one counts", quoted(name));
            self.contents.warnings.add(self.line, remark);
        }
        (column.lower, column.upper) = (lower.or(column.lower), upper.or(column.upper));
        Ok(())
    }

    fn curvature(&mut self, name: &'a str, rest: &[&'a str]) -> Line {
        let first = self.column_named(name);
        for [second, entry] in pairs(rest)? {
            let second = self.column_named(second);
            self.contents.quadratic.push((first, second, finite(entry)?, self.line));
        }
        Ok(())
    }

    fn penalty(&mut self, fields: &[&str]) -> Line {
        let expected = || format!("expected {SOFT_MARKER}, ROW or COLUMN, a name and two or four penalties");
        let (kind, name, sides) = match *fields {
            [kind, name, l1, l2] => (kind, name, [(l1, l2); 2]),
            [kind, name, l1, l2, upper_l1, upper_l2] => (kind, name, [(l1, l2), (upper_l1, upper_l2)]),
            _ => return Err(expected()),
        };
        let (is_row, index) = match kind.to_ascii_uppercase().as_str() {
            "ROW" => (true, find(&self.row_names, "row", name)?),
            "COLUMN" => (false, find(&self.column_names, "column", name)?),
            _ => return Err(expected()),
        };
        let mut penalties = [(0.0, 0.0); 2];
        for (read, (l1, l2)) in penalties.iter_mut().zip(sides) {
            *read = (finite(l1)?, finite(l2)?);
            if read.0 < 0.0 || read.1 < 0.0 {
                return Err("a penalty is negative".into());
            }
        }
        self.contents.soft.push((is_row, index, penalties));
        Ok(())
    }
}
