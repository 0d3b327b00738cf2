//! A matrix of numbers in a text file, streamed.

use std::io;
use std::ops::Range;
use std::path::{Path, PathBuf};

use super::lines::Lines;
use super::number::{is_missing, is_number, parse_bool};
use super::record::Record;
use super::stamps::{ClockColumns, headings};
use super::table::DelimitedText;
use super::time::parse_date;
use crate::array::Values;
use crate::fault::Fault;
use crate::{Clock, FileError, Result};

type Rows = Box<dyn Iterator<Item = Result<Record, Fault>> + Send>;

/// A matrix as CSV, or separated by tabs or blanks. One pass finds its shape and a second gives its values.
pub(crate) struct NumberRows {
    path: PathBuf,
    rows: Rows,
    layout: MatrixLayout,
    /// Rows, then columns.
    pub shape: [usize; 2],
    /// The values of the last row that was read, and how many rows that makes.
    row: Vec<f64>,
    rows_read: usize,
}

struct MatrixLayout {
    /// The line above the first row of values.
    above: usize,
    width: usize,
    /// The columns that hold the matrix, without counters or notes beside it.
    columns: Range<usize>,
    stamps: ClockColumns,
}

impl NumberRows {
    /// Finds the matrix below any titles and header, and refuses ragged rows.
    pub(crate) fn open(path: &Path) -> Result<Self> {
        let (layout, rows) = open_rows(path)?;
        if !path.is_file() {
            let cause = "a text matrix is read twice, which a pipe cannot be; save it first";
            return Err(FileError::input(path, cause));
        }
        let in_file = |fault: Fault| fault.in_file(path);
        let mut count = 0;
        for row in rows {
            let row = row.map_err(in_file)?;
            row.require_width(layout.width).map_err(in_file)?;
            if layout.stamps.has_clock() && row.is_summary() {
                return Err(in_file(row.fault("this row sums up the others, and is no frame; remove it")));
            }
            count += 1;
        }
        let shape = [count, layout.columns.len()];
        let (_, rows) = open_rows(path)?;
        Ok(Self { path: path.to_owned(), rows, layout, shape, row: Vec::new(), rows_read: 0 })
    }

    fn next_values(&mut self) -> Result<Vec<f64>, Fault> {
        let [count, _] = self.shape;
        let ended = || format!("the file ended early, though it had {count} rows when opened; read it again");
        let row = self.rows.next().ok_or_else(ended)??;
        row.require_width(self.layout.width)?;
        let value = |column| parse_bool(row.cell(column)).map_or_else(|| row.number(column), Ok);
        self.layout.columns.clone().map(value).collect()
    }
}

impl Values for NumberRows {
    fn read_at(&mut self, index: usize, out: &mut [f64]) -> io::Result<()> {
        let [_, width] = self.shape;
        for (slot, index) in out.iter_mut().zip(index..) {
            while index >= self.rows_read * width {
                self.row = self.next_values().map_err(|fault| io::Error::other(fault.in_file(&self.path)))?;
                self.rows_read += 1;
            }
            *slot = self.row[index % width];
        }
        Ok(())
    }
}

/// The frame numbers and times before the rows of a matrix. The rows are read only if there are any.
pub(crate) fn read_clock(path: &Path) -> Result<Clock> {
    let (MatrixLayout { stamps, .. }, rows) = open_rows(path)?;
    let mut numbers = Vec::new();
    let mut times_s = Vec::new();
    let mut first_fault = None;
    for row in rows.take_while(|_| stamps.has_clock()) {
        let row = row.map_err(|fault| fault.in_file(path))?;
        numbers.extend(stamps.frame.as_ref().map(|column| column.read(&row).unwrap_or(f64::NAN)));
        if let Some(time) = stamps.time.as_ref().map(|columns| columns.read(&row)) {
            times_s.push(*time.as_ref().unwrap_or(&f64::NAN));
            first_fault = first_fault.or(time.err());
        }
    }
    if let Some(fault) = first_fault.filter(|_| times_s.iter().all(|time| time.is_nan())) {
        return Err(fault.in_file(path));
    }
    // One garbled time does not cost the clock.
    for row in 1..times_s.len().saturating_sub(1) {
        if times_s[row].is_nan() {
            times_s[row] = times_s[row - 1].midpoint(times_s[row + 1]);
        }
    }
    Ok(Clock::from_columns(Some(numbers), Some(times_s)))
}

/// The clock in a table that may hold nothing else, if headings or dates say what its columns are.
pub(crate) fn read_clock_table(path: &Path) -> Result<Option<Clock>> {
    let in_file = |fault: Fault| fault.in_file(path);
    let table = DelimitedText::new(Lines::open(path, u64::MAX)?).map_err(in_file)?;
    let rows: Vec<&Record> = table.first_rows().collect();
    let is_stamped = |row: &&Record| is_number(row.cell(0)) || parse_date(row.cell(0)).is_some();
    // A date in a form that is not read should be named as the fault.
    let has_digit_first = |row: &&Record| row.cell(0).starts_with(|letter: char| letter.is_ascii_digit());
    let first = rows.iter().position(is_stamped).or_else(|| rows.iter().position(has_digit_first));
    let Some(first) = first else { return Ok(None) };
    // NumPy writes a header as a comment.
    let header = rows[..first].last().copied().or(table.head.iter().rfind(|row| row.line < rows[first].line));
    let header = header.map(|row| headings(row, table.splits_at_blanks())).unwrap_or_default();
    let width = rows[first..].iter().take(2).map(|row| row.width()).fold(1, usize::max);
    let stamps = ClockColumns::find(&header, &rows[first..], width);
    if !stamps.has_clock() {
        return Ok(None);
    }
    let above = rows[first].line - 1;
    let mut columns = [&stamps.frame, &stamps.time].map(|column| column.as_ref().map(|_| Vec::new()));
    for row in table.rows_below(above) {
        let row = row.map_err(in_file)?;
        row.require_width(width).map_err(in_file)?;
        for (values, stamp) in columns.iter_mut().flatten().zip(stamps.frame.iter().chain(&stamps.time)) {
            values.push(stamp.read(&row).map_err(in_file)?);
        }
    }
    let [numbers, times_s] = columns;
    Clock::checked(numbers, times_s).map(Some).map_err(|cause| FileError::input(path, cause))
}

fn open_rows(path: &Path) -> Result<(MatrixLayout, Rows)> {
    let table = DelimitedText::new(Lines::open(path, u64::MAX)?).map_err(|fault| fault.in_file(path))?;
    let layout = find_layout(&table).ok_or_else(|| {
        let cause =
            "no rows of numbers were found; write one row a line, separated by commas, tabs or spaces";
        FileError::input(path, cause)
    })?;
    let rows = Box::new(table.rows_below(layout.above));
    Ok((layout, rows))
}

fn find_layout(table: &DelimitedText) -> Option<MatrixLayout> {
    let rows: Vec<&Record> = table.first_rows().collect();
    let mut first = (0..rows.len()).find(|&index| holds_values(rows[index], rows.get(index + 1).copied()))?;
    if rows.get(first + 1).is_some_and(|below| numbers_the_columns(rows[first], below)) {
        first += 1;
    }
    let header = (rows[..first].iter().rev())
        .map(|row| headings(row, table.splits_at_blanks()))
        .take_while(|header| rows[first].fits(header.len()))
        .max_by_key(Vec::len);
    let has_margin = rows.len() > first + 1 && rows[first..].iter().all(|row| row.cell(0).is_empty());
    let width = header.as_ref().map_or(rows[first].width(), Vec::len);
    let stamps =
        ClockColumns::find(header.as_deref().unwrap_or_default(), &rows[first..], width.saturating_sub(1));

    let holds_notes = |column: &usize| {
        header.is_some()
            && rows.len() > first + 1
            && rows[first..].iter().all(|row| is_note(row.cell(*column)))
    };
    let start =
        (stamps.width.max(usize::from(has_margin))..width).find(|column| !holds_notes(column)).unwrap_or(0);
    let end = (start..width).rfind(|column| !holds_notes(column)).map_or(width, |last| last + 1);
    Some(MatrixLayout { above: rows[first].line - 1, width, columns: start..end, stamps })
}

fn is_value(cell: &str) -> bool {
    is_number(cell) || is_missing(cell) || parse_bool(cell).is_some()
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
