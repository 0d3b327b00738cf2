//! A stream of rows, whose separator and decimal mark are learnt from its start.

use std::collections::VecDeque;
use std::path::{Path, PathBuf};

use csv::StringRecord;

use super::lines::{Line, Lines};
use super::number::DecimalMarks;
use super::separator::{Splitter, leaves_quote_open};
use crate::FileError;

/// How many lines, and how many bytes of them, are looked at before the first row is given out.
const HEAD_LINES: usize = 500;
const HEAD_BYTES: usize = 1 << 20;

/// The cells of one line that are looked at for their decimal mark.
const OBSERVED_CELLS: usize = 256;

/// The most lines that one quoted cell may run over.
const MAX_QUOTED_LINES: usize = 20;

/// One row or comment that is not blank.
#[derive(Clone)]
pub(crate) struct Record {
    /// Counted from 1.
    pub line: usize,
    pub is_comment: bool,
    /// As written, less any comment mark.
    pub text: String,
    cells: StringRecord,
}

impl Record {
    /// The trimmed cell, empty if the row ends before it.
    pub fn cell(&self, column: usize) -> &str {
        self.cells.get(column).unwrap_or("")
    }

    /// The cells up to the last that is not empty.
    pub fn cells(&self) -> impl Iterator<Item = &str> {
        self.cells.iter().take(self.width())
    }

    /// The number of cells up to the last that is not empty.
    pub fn width(&self) -> usize {
        self.cells.len() - self.cells.iter().rev().take_while(|cell| cell.is_empty()).count()
    }

    /// Whether the row has `width` cells, not counting empty ones beyond them.
    pub fn fits(&self, width: usize) -> bool {
        (self.width()..=self.cells.len()).contains(&width)
    }

    /// Whether the row sums up those above it, as the last row of a spreadsheet often does.
    pub fn is_summary(&self) -> bool {
        const LABELS: [&str; 7] = ["total", "totals", "grand total", "subtotal", "sum", "mean", "average"];
        let label = self.cells.iter().find(|cell| !cell.is_empty()).unwrap_or("").trim_end_matches(':');
        LABELS.iter().any(|known| label.eq_ignore_ascii_case(known))
    }

    /// How many cells are numbers.
    pub fn numbers(&self) -> usize {
        self.cells().filter(|cell| super::is_number(cell)).count()
    }
}

/// A delimited text file, read row by row.
pub(crate) struct Table {
    path: PathBuf,
    head: Vec<Record>,
    unread: VecDeque<Line>,
    lines: Lines,
    splitter: Splitter,
    marks: DecimalMarks,
}

impl Table {
    pub fn open(path: &Path) -> Result<Self, FileError> {
        let mut lines = Lines::open(path)?;
        let mut unread = VecDeque::new();
        let mut bytes = 0;
        while unread.len() < HEAD_LINES && (bytes < HEAD_BYTES || unread.len() < 3) {
            let Some(line) = lines.next_line()? else { break };
            bytes += line.text.len();
            unread.push_back(line);
        }
        let parts = unread.iter().map(|line| without_comment(&line.text));
        let rows: Vec<_> = parts.filter_map(|(text, is_comment)| (!is_comment).then_some(text)).collect();
        let mut splitter = Splitter::for_lines(&rows);
        let head = split_head(path, &unread, &mut splitter);
        let mut marks = DecimalMarks::default();
        for row in head.iter().filter(|row| !row.is_comment) {
            row.cells().take(OBSERVED_CELLS).for_each(|cell| marks.observe(cell));
        }
        Ok(Self { path: path.to_owned(), head, unread, lines, splitter, marks })
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    /// The first rows and comments, by which a reader tells the layout. Looking does not use them up.
    pub fn head(&self) -> &[Record] {
        &self.head
    }

    /// Whether cells are parted by blanks, so that a name of two words falls in two.
    pub fn splits_at_blanks(&self) -> bool {
        self.splitter.splits_at_blanks()
    }

    /// The next row that lies below `line` and is neither blank nor a comment.
    pub fn next_row_below(&mut self, line: usize) -> Result<Option<Record>, FileError> {
        let mut next_line =
            || self.unread.pop_front().map_or_else(|| self.lines.next_line(), |line| Ok(Some(line)));
        while let Some(next) = whole_row(&self.path, &mut next_line)? {
            if let Some(row) =
                record(&next, &mut self.splitter).filter(|row| row.line > line && !row.is_comment)
            {
                return Ok(Some(row));
            }
        }
        Ok(None)
    }

    /// The whole of a file that turns out not to be a table, with `\n` for line ends.
    pub fn into_text(mut self, limit_bytes: usize) -> Result<String, FileError> {
        let mut text: String = self.unread.drain(..).map(|line| line.text + "\n").collect();
        while text.len() <= limit_bytes {
            let Some(line) = self.lines.next_line()? else { return Ok(text) };
            text.extend([&line.text, "\n"]);
        }
        let cause = format!("the file is over the limit of {} MiB; keep only the profile", limit_bytes >> 20);
        Err(FileError::input(&self.path, cause))
    }

    /// The value of a cell: NaN if it is empty or says that it is missing.
    pub fn number(&self, row: &Record, column: usize) -> Result<f64, FileError> {
        self.marks
            .parse(row.cell(column))
            .map_err(|cause| self.fault(row.line, format!("column {}: {cause}", column + 1)))
    }

    /// Refuses a row that does not have `width` cells.
    pub fn require_width(&self, row: &Record, width: usize) -> Result<(), FileError> {
        if row.fits(width) {
            return Ok(());
        }
        let mend = if row.width() > width {
            "remove the extra cells, or commas within numbers"
        } else {
            "complete or remove the row"
        };
        Err(self.fault(
            row.line,
            format!("the table has {width} columns, but this row has {}; {mend}", row.width()),
        ))
    }

    pub fn fault(&self, line: usize, cause: impl ToString) -> FileError {
        FileError::at_line(&self.path, line, cause)
    }
}

fn split_head(path: &Path, lines: &VecDeque<Line>, splitter: &mut Splitter) -> Vec<Record> {
    let mut head = Vec::new();
    let mut rest = lines.iter();
    while let Some(first) = rest.clone().next() {
        // An open quote is a fault only in a table, and this file may yet turn out to be JSON.
        let joined = whole_row(path, || Ok(rest.next().cloned())).ok().flatten();
        head.extend(record(joined.as_ref().unwrap_or(first), splitter));
    }
    head
}

/// The next line, joined with those that a quoted cell runs over.
fn whole_row(
    path: &Path,
    mut next_line: impl FnMut() -> Result<Option<Line>, FileError>,
) -> Result<Option<Line>, FileError> {
    let Some(mut row) = next_line()? else { return Ok(None) };
    for _ in 0..MAX_QUOTED_LINES {
        if !leaves_quote_open(&row.text) || without_comment(&row.text).1 {
            return Ok(Some(row));
        }
        let Some(more) = next_line()?.filter(|_| row.text.len() < HEAD_BYTES) else { break };
        row.text.extend([" ", &more.text]);
    }
    Err(FileError::at_line(path, row.number, "a quote is opened and never closed; close or remove it"))
}

fn record(line: &Line, splitter: &mut Splitter) -> Option<Record> {
    let (text, is_comment) = without_comment(&line.text);
    let record = Record { line: line.number, is_comment, text: text.to_owned(), cells: splitter.split(text) };
    (record.width() > 0).then_some(record)
}

/// The line less its comment mark or trailing comment, and whether all of it is a comment.
fn without_comment(line: &str) -> (&str, bool) {
    let start = line.trim_start();
    // A spreadsheet's `#N/A` and `#DIV/0!` are cells, and a lone `#` heads a column of row numbers.
    let is_cell = ["#N/A", "#DIV/0!", "#VALUE!", "#REF!", "#NUM!", "#NAME?", "#,", "#;"]
        .iter()
        .any(|cell| start.starts_with(cell));
    if !is_cell && (start.starts_with(['#', '%', '!']) || start.starts_with("//") || start.starts_with("```"))
    {
        return (start.trim_start_matches(['#', '%', '!', '/']).trim_start(), true);
    }
    // Only after a number, since `layer #` is a name.
    let code = line
        .split_once(" #")
        .map(|(code, _)| code)
        .filter(|code| !code.contains('"') && code.trim_end().ends_with(|last: char| last.is_ascii_digit()));
    (code.unwrap_or(line), false)
}
