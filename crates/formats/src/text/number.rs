//! Numbers as programs and spreadsheets spell them.

use crate::quote::excerpt;

/// What programs write for a value that they do not have.
const MISSING: [&str; 10] = ["", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "-", "--"];

/// Marks that group thousands and are never a decimal mark.
const GROUP_MARKS: [char; 6] = [' ', '\u{A0}', '\u{2009}', '\u{202F}', '\'', '’'];

/// Whether the cell stands for a missing value.
pub(crate) fn is_missing(cell: &str) -> bool {
    MISSING.iter().any(|word| cell.eq_ignore_ascii_case(word))
}

/// Whether the cell is a number with either decimal mark.
pub(crate) fn is_number(cell: &str) -> bool {
    // One with a sign that was not decoded counts too, so that it is refused and not dropped as a word.
    let cell = cell.replace(char::REPLACEMENT_CHARACTER, "");
    parse_with_mark(&cell, '.').or_else(|| parse_with_mark(&cell, ',')).is_some()
}

/// 1 for `true` and 0 for `false`, as masks are often saved.
pub(super) fn parse_bool(cell: &str) -> Option<f64> {
    [("false", 0.0), ("true", 1.0)]
        .into_iter()
        .find_map(|(word, value)| cell.eq_ignore_ascii_case(word).then_some(value))
}

/// A number with a decimal point and perhaps a Fortran exponent (`1.0D-13`) or a typeset minus.
pub(crate) fn parse_plain(cell: &str) -> Option<f64> {
    cell.parse().ok().or_else(|| cell.replace(['d', 'D'], "e").replace(['−', '–'], "-").parse().ok())
}

fn parse_with_mark(cell: &str, decimal_mark: char) -> Option<f64> {
    if let Some(percentage) = cell.strip_suffix('%') {
        return parse_grouped(percentage.trim_end(), decimal_mark).map(|value| value / 100.0);
    }
    parse_grouped(cell, decimal_mark)
}

fn parse_grouped(cell: &str, decimal_mark: char) -> Option<f64> {
    let other_mark = if decimal_mark == '.' { ',' } else { '.' };
    let is_group_mark = |mark: char| mark == other_mark || GROUP_MARKS.contains(&mark);
    let (whole, decimals) = cell.split_once(decimal_mark).unwrap_or((cell, ""));
    if !whole.contains(is_group_mark) {
        return if decimal_mark == '.' { parse_plain(cell) } else { parse_plain(&cell.replace(',', ".")) };
    }
    let digits = |group: &str| group.bytes().all(|byte| byte.is_ascii_digit());
    let mut groups = whole.trim_start_matches(['-', '+', '−']).split(is_group_mark);
    let leads = groups
        .next()
        .is_some_and(|lead| matches!(lead.len(), 1..=3) && digits(lead) && !lead.starts_with('0'));
    let grouped = leads && digits(decimals) && groups.all(|group| group.len() == 3 && digits(group));
    grouped.then(|| parse_plain(&format!("{}.{decimals}", whole.replace(is_group_mark, ""))))?
}

/// The decimal marks that a file has shown, which settle whether `1,500` is 1.5 or 1500.
#[derive(Clone, Copy, Default)]
pub(super) struct DecimalMarks {
    point: bool,
    comma: bool,
}

impl DecimalMarks {
    /// Learns from a cell that can be read in only one way.
    pub fn observe(&mut self, cell: &str) {
        if cell.contains(['.', ',']) {
            match (parse_with_mark(cell, '.'), parse_with_mark(cell, ',')) {
                (Some(_), None) => self.point = true,
                (None, Some(_)) => self.comma = true,
                _ => {}
            }
        }
    }

    /// The cell's value, NaN if it is missing, or why it is no number.
    pub fn parse(self, cell: &str) -> Result<f64, String> {
        if !self.comma
            && let Ok(value) = cell.parse()
        {
            return Ok(value);
        }
        if is_missing(cell) {
            return Ok(f64::NAN);
        }
        let cause = match (parse_with_mark(cell, '.'), parse_with_mark(cell, ',')) {
            (Some(with_point), Some(with_comma)) if with_point != with_comma => {
                match (self.point, self.comma) {
                    (true, false) => return Ok(with_point),
                    (false, true) => return Ok(with_comma),
                    _ => &format!(
                        "could be {with_point} or {with_comma}; \
                     write the file with decimal points and no thousands separators"
                    ),
                }
            }
            (Some(value), _) | (None, Some(value)) => return Ok(value),
            _ if cell.contains(char::REPLACEMENT_CHARACTER) => {
                "has a sign that is not UTF-8; save the file as UTF-8"
            }
            (None, None) => "is not a number; write the value alone, as in 1500 or 2.5e-13",
        };
        Err(format!("`{}` {cause}", excerpt(cell)))
    }
}
