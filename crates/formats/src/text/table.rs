//! A stream of rows, whose separator and decimal mark are learnt from its start.

use super::lines::{HEAD_BYTES, Lines, without_comment};
use super::number::DecimalMarks;
use super::record::Record;
use super::separator::Splitter;
use crate::fault::Fault;

/// The cells of one line that are looked at for their decimal mark.
const OBSERVED_CELLS: usize = 256;

/// The most lines that one quoted cell may run over.
const MAX_QUOTED_LINES: usize = 20;

/// A table in a text file, read row by row.
pub(crate) struct DelimitedText {
    /// The first rows and comments, by which a reader tells the layout.
    pub head: Vec<Record>,
    lines: Lines,
    splitter: Splitter,
    marks: DecimalMarks,
}

impl DelimitedText {
    pub fn new(lines: Lines) -> Result<Self, Fault> {
        let splitter = Splitter::for_lines(lines.first_statements());
        let mut table = Self { head: Vec::new(), lines, splitter, marks: DecimalMarks::default() };
        while !table.lines.head.is_empty() {
            let record = table.next_record()?;
            table.head.extend(record);
        }
        for row in table.head.iter().filter(|row| !row.is_comment) {
            row.cells().take(OBSERVED_CELLS).for_each(|cell| table.marks.observe(cell));
        }
        table.head.iter_mut().for_each(|row| row.marks = table.marks);
        Ok(table)
    }

    /// The head without its comments.
    pub fn first_rows(&self) -> impl Iterator<Item = &Record> {
        self.head.iter().filter(|row| !row.is_comment)
    }

    /// Whether cells are separated by blanks, so that a name of two words falls in two.
    pub fn splits_at_blanks(&self) -> bool {
        self.splitter.splits_at_blanks()
    }

    /// The rows that lie below `line` and are neither blank nor comments.
    pub fn rows_below(mut self, line: usize) -> impl Iterator<Item = Result<Record, Fault>> {
        let head = std::mem::take(&mut self.head).into_iter().map(Ok);
        let rest = std::iter::from_fn(move || self.next_record().transpose());
        head.chain(rest).filter(move |row| !row.as_ref().is_ok_and(|row| row.is_comment || row.line <= line))
    }

    /// The next line that is not blank, joined with those that a quoted cell runs over.
    fn next_record(&mut self) -> Result<Option<Record>, Fault> {
        let Some(mut line) = self.lines.next_line()? else { return Ok(None) };
        let mut joined = 1;
        loop {
            let (text, is_comment) = without_comment(&line.text);
            let (cells, is_quote_open) = self.splitter.split(text);
            if is_quote_open && !is_comment {
                let more =
                    self.lines.next_line()?.filter(|_| joined < MAX_QUOTED_LINES && text.len() < HEAD_BYTES);
                let unclosed =
                    || Fault::at(line.number, "a quote is opened and never closed; close or remove it");
                line.text.extend([" ", &more.ok_or_else(unclosed)?.text]);
                joined += 1;
            } else if cells.iter().any(|cell| !cell.is_empty()) {
                let text = text.to_owned();
                return Ok(Some(Record { line: line.number, is_comment, text, cells, marks: self.marks }));
            } else {
                let Some(next) = self.lines.next_line()? else { return Ok(None) };
                line = next;
            }
        }
    }
}
