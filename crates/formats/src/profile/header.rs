//! Finding the row that names a table's columns, among titles and comments.

use super::heading::Heading;
use super::unused;
use crate::FileError;
use crate::text::{Record, Table, is_number};

/// Room for hundreds of names. Longer rows are not tried as a header.
const MAX_HEADER_BYTES: usize = 8192;

/// The names of a table's columns.
pub(super) struct Header {
    pub line: usize,
    /// The line after which the values start: the header's own, or that of a row of units.
    pub last_line: usize,
    pub headings: Vec<Heading>,
}

impl Header {
    /// The likeliest header among the rows and comments whose headings `suit`.
    pub fn find(table: &Table, suit: impl Fn(&[Heading]) -> bool) -> Option<Self> {
        let head = table.head();
        let candidates = (0..head.len()).filter_map(|index| {
            let header = Self::at(table, index).filter(|header| suit(&header.headings))?;
            Some((head[index].is_comment, header))
        });
        let (comments, rows): (Vec<_>, Vec<_>) = candidates.partition(|(is_comment, _)| *is_comment);
        let first_values = head.iter().find(|row| !row.is_comment && row.numbers() > 1);
        let above_values = |header: &Header| first_values.is_none_or(|row| header.line < row.line);
        // Prose can look like a header, so the candidate nearest above the values is trusted most.
        let (above, below): (Vec<_>, Vec<_>) =
            rows.into_iter().map(|(_, header)| header).partition(above_values);
        let commented = comments.into_iter().map(|(_, header)| header).rfind(above_values);
        above.into_iter().next_back().or(below.into_iter().next()).or(commented)
    }

    fn at(table: &Table, index: usize) -> Option<Self> {
        let (row, below) = table.head()[index..].split_first()?;
        if row.text.len() > MAX_HEADER_BYTES || row.numbers() * 2 > row.width() {
            return None;
        }
        let values = below.iter().find(|row| !row.is_comment && row.cells().any(is_number));
        let mut names = names(table, row, values)?;
        let units = below.first().filter(|units| is_row_of_units(units, names.len()));
        for (name, unit) in names.iter_mut().zip(units.iter().flat_map(|units| units.cells())) {
            *name = format!("{name} {unit}").trim().to_owned();
        }
        let headings = names.iter().map(|name| Heading::new(name)).collect();
        Some(Self { line: row.line, last_line: units.unwrap_or(row).line, headings })
    }

    /// The one column whose heading `matches`, if there is any.
    pub fn column(
        &self,
        table: &Table,
        matches: impl Fn(&Heading) -> bool,
    ) -> Result<Option<usize>, FileError> {
        let mut found = self.headings.iter().enumerate().filter(|(_, heading)| matches(heading));
        match (found.next(), found.next()) {
            (Some((_, first)), Some((_, second))) => {
                let cause = format!(
                    "columns `{}` and `{}` give the same quantity; keep one, or rename the other",
                    first.name, second.name
                );
                Err(table.fault(self.line, cause))
            }
            (first, _) => Ok(first.map(|(column, _)| column)),
        }
    }

    /// A warning that names every column but those `used`, if there is one.
    pub fn unused(&self, table: &Table, used: &[usize]) -> Option<String> {
        let others = self.headings.iter().enumerate().filter(|(column, _)| !used.contains(column));
        unused(table.path(), Some(self.line), others.map(|(_, heading)| heading.name.as_str()))
    }

    /// Whether the row says the header again, as where files have been joined.
    pub fn is_repeated_by(&self, table: &Table, row: &Record) -> bool {
        let header = table.head().iter().find(|header| header.line >= self.line);
        header.is_some_and(|header| header.line <= self.last_line && header.cells().eq(row.cells()))
    }

    /// Refuses a row that reaches past the named columns, since its cells may have shifted.
    pub fn require_within(&self, table: &Table, row: &Record) -> Result<(), FileError> {
        // With blanks for separators an empty cell leaves no trace, so a short row has shifted too.
        let is_safe = row.width() <= self.headings.len() && !table.splits_at_blanks();
        if is_safe { Ok(()) } else { table.require_width(row, self.headings.len()) }
    }
}

fn names(table: &Table, row: &Record, values: Option<&Record>) -> Option<Vec<String>> {
    let cells: Vec<String> = row.cells().map(str::to_owned).collect();
    if !row.is_comment && !table.splits_at_blanks() && cells.len() > 1 {
        return Some(cells);
    }
    // A comment need not use the table's separator, and blanks also part the words of one name.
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

/// Parts `Height (m) Cn2 dh` into two names.
fn names_between_blanks(text: &str) -> Vec<String> {
    let mut names: Vec<String> = Vec::new();
    for word in text.split_whitespace() {
        let continues = |name: &str| {
            name.matches(['(', '[']).count() > name.matches([')', ']']).count()
                || word.starts_with(['(', '['])
                || (word.eq_ignore_ascii_case("dh") && name.ends_with(['2', '²']))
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
