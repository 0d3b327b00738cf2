//! The columns before a matrix that count or date its rows.

use std::ops::Range;

use super::{Record, Table, parse_date};

/// Headings of row numbers that say nothing of time, such as those that pandas adds.
const INDEX_HEADINGS: [&str; 3] = ["", "#", "index"];
const FRAME_HEADINGS: [&str; 4] = ["frame", "frame_number", "frame_counter", "framecounter"];
const SECONDS_HEADINGS: [&str; 4] = ["time", "time_s", "timestamp", "seconds"];

/// Leading columns that are no part of the matrix.
#[derive(Default)]
pub(super) struct Stamps {
    /// How many there are.
    pub width: usize,
    pub frame: Option<usize>,
    pub time: Option<Time>,
}

/// Where a row's time is.
pub(super) enum Time {
    Seconds(usize),
    /// The time of day may have a column of its own, as when blanks part the cells.
    Date(Range<usize>),
}

impl Stamps {
    /// Finds them by the header, if there is one, and by the first `rows` of a table of `width` columns.
    pub fn find(header: Option<&Record>, rows: &[&Record], width: usize) -> Self {
        let mut stamps = Self::default();
        while stamps.width + 1 < width {
            let column = stamps.width;
            let is_headed = |headings: &[&str]| {
                let heading = header.map(|header| header.cell(column).to_lowercase());
                heading.is_some_and(|heading| headings.contains(&heading.as_str()))
            };
            let mut spans = [column..column + 2, column..column + 1].into_iter();
            if let Some(span) = spans.find(|span| span.end < width && holds_dates(rows, span)) {
                stamps.width = span.end;
                stamps.time = Some(Time::Date(span));
                continue;
            } else if is_headed(&FRAME_HEADINGS) {
                stamps.frame = Some(column);
            } else if is_headed(&SECONDS_HEADINGS) {
                stamps.time.get_or_insert(Time::Seconds(column));
            } else if column > 0 || !is_headed(&INDEX_HEADINGS) {
                break;
            }
            stamps.width += 1;
        }
        stamps
    }

    pub fn has_clock(&self) -> bool {
        self.frame.is_some() || self.time.is_some()
    }
}

impl Time {
    /// The row's time in seconds, if it can be read.
    pub fn of(&self, table: &Table, row: &Record) -> Option<f64> {
        match self {
            Self::Seconds(column) => table.number(row, *column).ok(),
            Self::Date(span) => date(row, span),
        }
    }
}

/// Most rows decide, so that one garbled date does not cost the data.
fn holds_dates(rows: &[&Record], span: &Range<usize>) -> bool {
    2 * rows.iter().filter_map(|row| date(row, span)).count() > rows.len()
}

fn date(row: &Record, span: &Range<usize>) -> Option<f64> {
    let cells: Vec<&str> = span.clone().map(|column| row.cell(column)).collect();
    // A value such as 12 beside a date must not pass for its hour.
    let is_time_of_day = |cell: &&str| cell.contains(':');
    cells[1..].iter().all(is_time_of_day).then(|| parse_date(&cells.join(" ")))?
}
