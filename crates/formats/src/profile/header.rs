//! Finding the row that names a table's columns, among titles and comments.

use super::heading::Heading;
use super::limits::MAX_ROWS;
use super::warnings::Warnings;
use crate::fault::Fault;
use crate::text::{DelimitedText, Record, is_number};

/// Room for hundreds of names. Longer rows are not tried as a header.
const MAX_HEADER_BYTES: usize = 8192;

/// The names of a table's columns.
pub(super) struct Header {
    pub line: usize,
    /// The line after which the values start: the header's own, or that of a row of units.
    pub last_line: usize,
    pub headings: Vec<Heading>,
    /// The row that it was read from, if any.
    row: Option<Record>,
    splits_at_blanks: bool,
}

impl Header {
    /// The likeliest header among the rows and comments that have a heading of each `needed` sort.
    pub fn find(table: &DelimitedText, needed: [fn(&Heading) -> bool; 2]) -> Option<Self> {
        let first_values =
            table.first_rows().find(|row| row.numbers() > 1).map_or(usize::MAX, |row| row.line);
        // Prose can look like a header, so a row is trusted before a comment, and then the one nearest
        // above the values.
        let rank = |row: &Record| (row.is_comment, row.line >= first_values, row.line.abs_diff(first_values));
        let mut candidates: Vec<_> = table.head.iter().enumerate().collect();
        candidates.retain(|(_, row)| !row.is_comment || row.line < first_values);
        candidates.sort_by_key(|(_, row)| rank(row));
        let mut headers = candidates.into_iter().filter_map(|(index, _)| Self::at(table, index));
        headers.find(|header| needed.iter().all(|is_needed| header.headings.iter().any(is_needed)))
    }

    /// Names for the columns of a table that has none.
    pub fn assumed(table: &DelimitedText, names: &[&str]) -> Self {
        let headings = names.iter().map(|name| Heading::new(name)).collect();
        Self { line: 1, last_line: 0, headings, row: None, splits_at_blanks: table.splits_at_blanks() }
    }

    fn at(table: &DelimitedText, index: usize) -> Option<Self> {
        let (row, below) = table.head[index..].split_first()?;
        if row.text.len() > MAX_HEADER_BYTES || row.numbers() * 2 > row.width() {
            return None;
        }
        let splits_at_blanks = table.splits_at_blanks();
        let values = below.iter().find(|row| !row.is_comment && row.cells().any(is_number));
        let mut names = names(row, values, splits_at_blanks)?;
        let units = below.first().filter(|units| is_row_of_units(units, names.len()));
        for (name, unit) in names.iter_mut().zip(units.iter().flat_map(|units| units.cells())) {
            *name = format!("{name} {unit}").trim().to_owned();
        }
        let headings = names.iter().map(|name| Heading::new(name)).collect();
        let last_line = units.unwrap_or(row).line;
        Some(Self { line: row.line, last_line, headings, row: Some(row.clone()), splits_at_blanks })
    }

    /// The columns whose headings satisfy `matches`.
    pub fn columns(&self, matches: impl Fn(&Heading) -> bool) -> Vec<usize> {
        (0..self.headings.len()).filter(|&column| matches(&self.headings[column])).collect()
    }

    /// The one column whose heading `matches`, if there is any.
    pub fn column(&self, matches: impl Fn(&Heading) -> bool) -> Result<Option<(usize, &Heading)>, Fault> {
        match self.columns(matches)[..] {
            [] => Ok(None),
            [column] => Ok(Some((column, &self.headings[column]))),
            [first, second, ..] => Err(self.fault(format!(
                "columns `{}` and `{}` give the same quantity; keep one, or rename the other",
                self.headings[first].name, self.headings[second].name
            ))),
        }
    }

    pub fn warn_of_unused(&self, used: &[usize], warnings: &mut Warnings) {
        let others = self.headings.iter().enumerate().filter(|(column, _)| !used.contains(column));
        warnings.unused(self.line, others.map(|(_, heading)| heading.name.as_str()));
    }

    /// The rows below the header, without its repeats where files have been joined.
    pub fn rows(&self, table: DelimitedText) -> impl Iterator<Item = Result<Record, Fault>> {
        let is_repeat = |row: &Record| self.row.as_ref().is_some_and(|own| own.cells().eq(row.cells()));
        let rows = table.rows_below(self.last_line).filter(move |row| !row.as_ref().is_ok_and(is_repeat));
        rows.enumerate().map(|(count, row)| match count {
            ..MAX_ROWS => row,
            _ => Err(row?.fault(format!("there are more rows than the limit of {MAX_ROWS}; split the file"))),
        })
    }

    /// Refuses a row that reaches past the named columns, since its cells may have shifted.
    pub fn require_within(&self, row: &Record) -> Result<(), Fault> {
        // With blanks for separators an empty cell leaves no trace, so a short row has shifted too.
        let is_safe = row.width() <= self.headings.len() && !self.splits_at_blanks;
        if is_safe { Ok(()) } else { row.require_width(self.headings.len()) }
    }

    pub fn fault(&self, cause: impl ToString) -> Fault {
        Fault::at(self.line, cause)
    }
}

fn names(row: &Record, values: Option<&Record>, splits_at_blanks: bool) -> Option<Vec<String>> {
    let cells: Vec<String> = row.cells().map(str::to_owned).collect();
    if !row.is_comment && !splits_at_blanks && cells.len() > 1 {
        return Some(cells);
    }
    // A comment need not use the table's separator, and blanks also separate the words of one name.
    let text =
        row.text.split_once(':').filter(|_| row.is_comment).map_or(row.text.as_str(), |(_, names)| names);
    let owned = |name: &str| Some(name.trim().to_owned()).filter(|name| !name.is_empty());
    let splits = [
        text.split([',', ';', '\t', '|']).filter_map(owned).collect(),
        text.split("  ").filter_map(owned).collect(),
        names_between_blanks(text),
        cells,
    ];
    splits.into_iter().find(|names| values.is_none_or(|values| values.fits(names.len())))
}

/// Splits `Height (m) Cn2 dh` into two names.
fn names_between_blanks(text: &str) -> Vec<String> {
    let mut names: Vec<String> = Vec::new();
    for word in text.split_whitespace() {
        let continues = |name: &str| {
            name.matches(['(', '[']).count() > name.matches([')', ']']).count()
                || word.starts_with(['(', '['])
                || (word.eq_ignore_ascii_case("dh")
                    && name.ends_with(['2', '²', char::REPLACEMENT_CHARACTER]))
        };
        match names.last_mut().filter(|name| continues(name)) {
            Some(name) => name.extend([" ", word]),
            None => names.push(word.to_owned()),
        }
    }
    names
}

fn is_row_of_units(row: &Record, columns: usize) -> bool {
    const UNITS: [&str; 7] = ["m", "km", "ft", "metres", "meters", "deg", "s"];
    let is_unit = |cell: &str| {
        UNITS.iter().any(|unit| cell.trim_matches(['(', ')', '[', ']']).eq_ignore_ascii_case(unit))
    };
    row.width() <= columns && row.numbers() == 0 && row.cells().any(is_unit)
}
