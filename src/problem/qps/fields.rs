//! From bytes to lines, and from a line to its fields.

use crate::error::{Result, refuse};
use std::borrow::Cow;

/// The columns of the fixed format's six fields.
const FIXED_FIELDS: [(usize, usize); 6] = [(1, 3), (4, 12), (14, 22), (24, 36), (39, 47), (49, 61)];

#[derive(Clone, Copy, PartialEq)]
pub enum Format {
    /// Fields are separated by blanks.
    Free,
    /// Fields stand in set columns, so names may hold blanks.
    Fixed,
}

/// Decodes by the byte-order mark. Without one, bytes that are not UTF-8 are taken one for a character: they can
/// only be in names and comments, where the code page does not matter.
pub fn decode(bytes: &[u8]) -> Result<Cow<'_, str>> {
    let utf16 = |rest: &[u8], unit: fn([u8; 2]) -> u16| {
        Cow::Owned(String::from_utf16_lossy(&rest.as_chunks().0.iter().map(|&pair| unit(pair)).collect::<Vec<_>>()))
    };
    Ok(match bytes {
        [0x1f, 0x8b, ..] => refuse!(Parse, "line 1: the file is gzip-compressed; unpack it first"),
        [0xff, 0xfe, rest @ ..] => utf16(rest, u16::from_le_bytes),
        [0xfe, 0xff, rest @ ..] => utf16(rest, u16::from_be_bytes),
        [0xef, 0xbb, 0xbf, rest @ ..] | rest => match std::str::from_utf8(rest) {
            Ok(text) => Cow::Borrowed(text),
            Err(_) => Cow::Owned(rest.iter().map(|&byte| char::from(byte)).collect()),
        },
    })
}

/// Lines, whether they end in LF, CRLF or CR.
pub fn lines(text: &str) -> impl Iterator<Item = &str> {
    text.split('\n').flat_map(|line| line.trim_end_matches('\r').split('\r'))
}

/// If a line is one of the comments that carry data, splits what follows its `* STAGEQP`.
///
/// Editors and word processors change blanks and case, and skipping such a line would silently change the problem. So
/// any spacing or case counts, and only prose that merely begins with the name is left as a comment.
pub fn split_extension<'a>(line: &'a str, fields: &mut Vec<&'a str>, is_name: impl Fn(&str) -> bool) -> bool {
    let is_blank = |c: char| c.is_whitespace() || matches!(c, '\u{200b}'..='\u{200d}' | '\u{2060}' | '\u{feff}');
    let Some(comment) = line.trim_start_matches(is_blank).strip_prefix('*') else { return false };
    let mut words = comment.trim_start_matches('*').split(is_blank).filter(|word| !word.is_empty());
    let letters = |word: &str| word.chars().filter(char::is_ascii_alphabetic).collect::<String>().to_ascii_uppercase();
    let Some(first) = words.next().map(letters).filter(|first| first.starts_with("STAGEQP")) else { return false };
    fields.clear();
    fields.extend(words);
    let keyword = first["STAGEQP".len()..].to_owned() + &fields.first().map_or(String::new(), |word| letters(word));
    let names_a_number = fields.windows(2).skip(1).any(|pair| is_name(pair[0]) && number(pair[1]).is_some());
    let is_ours = keyword.starts_with("SOFT") || keyword.starts_with("LOWER") || names_a_number;
    drop_comment(fields, is_name);
    is_ours
}

/// Cuts off a comment that begins with `$` and no blank, in the third field or later. Names may begin with `$` too.
pub fn drop_comment(fields: &mut Vec<&str>, is_name: impl Fn(&str) -> bool) {
    if let Some(start) = fields.iter().skip(2).position(|field| field.starts_with('$') && !is_name(field)) {
        fields.truncate(start + 2);
    }
}

/// The same after a section's keyword, unless that takes a name.
pub fn drop_comment_after_header(fields: &mut Vec<&str>) {
    let takes_a_name = ["OBJNAME", "QSECTION"].iter().any(|keyword| fields[0].eq_ignore_ascii_case(keyword));
    let first = 1 + usize::from(takes_a_name);
    if let Some(start) = fields.iter().skip(first).position(|field| field.starts_with('$')) {
        fields.truncate(start + first);
    }
}

/// Splits a data line, leaving out blank fields and a trailing `$` comment. Returns false if it does not fit the
/// format.
pub fn split<'a>(line: &'a str, format: Format, fields: &mut Vec<&'a str>) -> bool {
    fields.clear();
    let mut fits = true;
    match format {
        Format::Free => fields.extend(line.split_whitespace()),
        Format::Fixed => {
            let part = |from: usize, to: usize| line.get(from.min(line.len())..to.min(line.len())).map(str::trim);
            let mut end = 0;
            for (from, to) in FIXED_FIELDS {
                fits &= part(end, from) == Some("") && part(from, to).is_some();
                fields.extend(part(from, to).filter(|field| !field.is_empty()));
                end = to;
            }
            // Columns past 72 hold card numbers.
            fits &= part(end, 72) == Some("");
        }
    }
    if let Some(comment) = fields.iter().skip(2).position(|&field| field == "$" || field.starts_with("$ ")) {
        fields.truncate(comment + 2);
        return true;
    }
    fits
}

/// A number, with Fortran's `D` exponent allowed and NaN not.
pub fn number(field: &str) -> Option<f64> {
    let value: f64 = field.parse().or_else(|_| field.replace(['d', 'D'], "e").parse()).ok()?;
    (!value.is_nan()).then_some(value)
}

/// A field as it may appear in a message: short, quoted, and with control characters escaped.
pub fn quoted(field: &str) -> String {
    format!("{:?}", field.chars().take(40).collect::<String>())
}
