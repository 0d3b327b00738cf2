//! One row of a table, split into cells.

use csv::StringRecord;

use super::number::{DecimalMarks, is_number};
use crate::fault::Fault;

/// One row or comment that is not blank.
#[derive(Clone)]
pub(crate) struct Record {
    /// Counted from 1.
    pub line: usize,
    pub is_comment: bool,
    /// As written, less any comment mark.
    pub text: String,
    pub(super) cells: StringRecord,
    /// The decimal marks that the file uses.
    pub(super) marks: DecimalMarks,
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
        self.cells().filter(|cell| is_number(cell)).count()
    }

    /// The value of a cell: NaN if it is empty or says that it is missing.
    pub fn number(&self, column: usize) -> Result<f64, Fault> {
        self.marks
            .parse(self.cell(column))
            .map_err(|cause| self.fault(format!("column {}: {cause}", column + 1)))
    }

    /// The values of several cells.
    pub fn values(&self, columns: impl IntoIterator<Item = usize>) -> Result<Vec<f64>, Fault> {
        columns.into_iter().map(|column| self.number(column)).collect()
    }

    /// Several cells as one text, such as a date and its time of day.
    pub fn joined(&self, columns: &[usize]) -> String {
        columns.iter().map(|&column| self.cell(column)).collect::<Vec<_>>().join(" ")
    }

    /// Refuses a row that does not have `width` cells.
    pub fn require_width(&self, width: usize) -> Result<(), Fault> {
        let advice = match self.width() {
            _ if self.fits(width) => return Ok(()),
            found if found > width => "remove the extra cells, or commas within numbers",
            _ => "complete or remove the row",
        };
        Err(self.fault(format!("the table has {width} columns, but this row has {}; {advice}", self.width())))
    }

    pub fn fault(&self, cause: impl ToString) -> Fault {
        Fault::at(self.line, cause)
    }
}
