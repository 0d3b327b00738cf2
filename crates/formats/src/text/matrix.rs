//! A matrix of numbers in a text file, streamed.

use std::ops::Range;
use std::path::Path;

use super::number::truth;
use super::stamps::Stamps;
use super::{Record, Table, is_missing, is_number, parse_date};
use crate::{Clock, FileError};

/// A matrix as CSV, or parted by tabs or blanks. One pass finds its shape and a second gives its values.
pub(crate) struct NumberRows {
    table: Table,
    layout: Layout,
    rows: usize,
    /// What is left of the row being read.
    pending: std::vec::IntoIter<f64>,
}

struct Layout {
    /// The line above the first row of values.
    above: usize,
    width: usize,
    /// The columns that hold the matrix, without counters or notes beside it.
    columns: Range<usize>,
    stamps: Stamps,
}

impl NumberRows {
    /// Finds the matrix below any titles and header, and refuses ragged rows.
    pub(crate) fn open(path: &Path) -> Result<Self, FileError> {
        let mut table = Table::open(path)?;
        if !path.is_file() {
            return Err(FileError::input(
                path,
                "a text matrix is read twice, which a pipe cannot be; save it first",
            ));
        }
        let layout = find_layout(&table)?;
        let mut rows = 0;
        while let Some(row) = table.next_row_below(layout.above)? {
            table.require_width(&row, layout.width)?;
            if layout.stamps.has_clock() && row.is_summary() {
                return Err(table.fault(row.line, "this row sums up the others, and is no frame; remove it"));
            }
            rows += 1;
        }
        Ok(Self { table: Table::open(path)?, layout, rows, pending: Vec::new().into_iter() })
    }

    /// Rows, then columns.
    pub(crate) fn shape(&self) -> [usize; 2] {
        [self.rows, self.layout.columns.len()]
    }

    /// Fills `values` with the next values, row after row. Missing values are NaN.
    pub(crate) fn read(&mut self, values: &mut [f64]) -> Result<(), FileError> {
        for slot in values {
            *slot = loop {
                match self.pending.next() {
                    Some(value) => break value,
                    None => self.pending = self.next_values()?.into_iter(),
                }
            };
        }
        Ok(())
    }

    fn next_values(&mut self) -> Result<Vec<f64>, FileError> {
        let Some(row) = self.table.next_row_below(self.layout.above)? else {
            let cause =
                format!("the file ended early, though it had {} rows when opened; read it again", self.rows);
            return Err(FileError::input(self.table.path(), cause));
        };
        self.table.require_width(&row, self.layout.width)?;
        let value = |column| truth(row.cell(column)).map_or_else(|| self.table.number(&row, column), Ok);
        self.layout.columns.clone().map(value).collect()
    }
}

/// The frame numbers and times before the rows of a matrix. The rows are read only if there are any.
pub(crate) fn read_clock(path: &Path) -> Result<Clock, FileError> {
    let mut table = Table::open(path)?;
    let Layout { above, stamps, .. } = find_layout(&table)?;
    if !stamps.has_clock() {
        return Ok(Clock::default());
    }
    let mut numbers = Vec::new();
    let mut times_s = Vec::new();
    while let Some(row) = table.next_row_below(above)? {
        numbers.extend(stamps.frame.map(|column| table.number(&row, column).unwrap_or(f64::NAN)));
        times_s.extend(stamps.time.as_ref().map(|time| time.of(&table, &row).unwrap_or(f64::NAN)));
    }
    Ok(Clock::from_columns(Some(numbers), Some(times_s)))
}

fn find_layout(table: &Table) -> Result<Layout, FileError> {
    let rows: Vec<&Record> = table.head().iter().filter(|row| !row.is_comment).collect();
    let Some(mut first) =
        (0..rows.len()).find(|&index| holds_values(rows[index], rows.get(index + 1).copied()))
    else {
        let cause = "no rows of numbers were found; write one row a line, parted by commas, tabs or spaces";
        return Err(FileError::input(table.path(), cause));
    };
    if rows.get(first + 1).is_some_and(|below| numbers_the_columns(rows[first], below)) {
        first += 1;
    }
    let header = rows[..first]
        .iter()
        .rev()
        .take_while(|header| rows[first].fits(header.width()))
        .max_by_key(|header| header.width());
    let has_margin = rows.len() > first + 1 && rows[first..].iter().all(|row| row.cell(0).is_empty());
    let width = header.unwrap_or(&rows[first]).width();
    let stamps = Stamps::find(header.copied(), &rows[first..], width);

    let holds_notes = |column: &usize| {
        header.is_some()
            && rows.len() > first + 1
            && rows[first..].iter().all(|row| is_note(row.cell(*column)))
    };
    let start =
        (stamps.width.max(usize::from(has_margin))..width).find(|column| !holds_notes(column)).unwrap_or(0);
    let end = (start..width).rfind(|column| !holds_notes(column)).map_or(width, |last| last + 1);
    Ok(Layout { above: rows[first].line - 1, width, columns: start..end, stamps })
}

fn is_value(cell: &str) -> bool {
    is_number(cell) || is_missing(cell) || truth(cell).is_some()
}

/// Words with no digit, so that a column of mistyped numbers is refused and not dropped.
fn is_note(cell: &str) -> bool {
    !is_value(cell) && !cell.starts_with('#') && !cell.contains(|letter: char| letter.is_numeric())
}

/// A first row with a mistyped cell must count as values, or it would be dropped as a header unseen.
fn holds_values(row: &Record, below: Option<&Record>) -> bool {
    let filled = || row.cells().filter(|cell| !cell.is_empty());
    // A row of dashes is a rule under the header, or says that the columns have no units.
    if filled().all(|cell| cell.bytes().all(|byte| byte == b'-')) {
        return false;
    }
    let numbers = filled().filter(|cell| is_value(cell)).count();
    // A date is the row's time if values follow it, and otherwise a title.
    let values = numbers + usize::from(numbers > 0 && parse_date(row.cell(0)).is_some());
    let words = filled().count() - values;
    values > words || (values == words && below.is_none_or(|below| below.width() == row.width()))
}

/// Whether the row is the header `0,1,2,…` that pandas gives to columns without names.
fn numbers_the_columns(row: &Record, below: &Record) -> bool {
    let has_index = row.cell(0).is_empty();
    let counts_up =
        row.cells().skip(usize::from(has_index)).enumerate().all(|(index, cell)| cell == index.to_string());
    // Without an index column, only the change from integers to decimals sets it apart from values.
    let stands_apart = if has_index {
        below.cell(0) == "0"
    } else {
        row.width() > 3 && below.cells().any(|cell| cell.contains(['.', ',']))
    };
    counts_up && stands_apart
}
