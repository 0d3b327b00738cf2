//! The columns before a matrix that count or date its rows.

use super::record::Record;
use super::time::TimeColumns;

/// Headings of row numbers that say nothing of time, such as those that pandas adds.
const INDEX_HEADINGS: [&str; 3] = ["", "#", "index"];
const FRAME: &[&str] = &["frame", "frames", "framecounter", "framenumber", "counter"];
const OF_FRAME: &[&str] = &["number", "numbers", "count", "no", "nr", "num", "id", "index"];
const TIME: &[&str] = &["t", "time", "times", "timestamp", "timestamps", "seconds"];
const OF_TIME: &[&str] = &["stamp", "elapsed", "unix", "epoch", "utc", "in", "s", "sec", "secs"];
/// The units of time, each with how many make a second. A heading without one is in seconds.
const UNITS: [(&[&str], f64); 4] = [
    (&[], 1.0),
    (&["ms", "msec", "milliseconds"], 1e3),
    (&["us", "µs", "μs", "usec", "microseconds"], 1e6),
    (&["ns", "nsec", "nanoseconds"], 1e9),
];
/// A date spans at most this many cells, as `4 Mar 2024 21:00:00` does when blanks separate them.
const MAX_DATE_CELLS: usize = 4;

/// The leading columns of frame numbers, times or row numbers, which are no part of the matrix.
#[derive(Default)]
pub(super) struct ClockColumns {
    /// The number of these columns.
    pub width: usize,
    pub frame: Option<TimeColumns>,
    pub time: Option<TimeColumns>,
}

impl ClockColumns {
    /// Finds the columns among the first `max_width` columns, by any `headings` and by a table's first `rows`.
    pub fn find(headings: &[String], rows: &[&Record], max_width: usize) -> Self {
        let mut stamps = Self::default();
        while stamps.width < max_width {
            let column = stamps.width;
            let heading = headings.get(column).map(|heading| heading.to_lowercase());
            let words: Vec<&str> = (heading.iter())
                .flat_map(|heading| heading.split(|letter: char| !letter.is_alphanumeric()))
                .filter(|word| !word.is_empty())
                .collect();
            let ends = (column + 1..=max_width.min(column + MAX_DATE_CELLS)).rev();
            let mut dates = ends.map(|end| TimeColumns::Date((column..end).collect()));
            // Most rows decide, so that one garbled date does not cost the data.
            let fits =
                |date: &TimeColumns| 2 * rows.iter().flat_map(|row| date.read(row)).count() > rows.len();
            if let Some(date) = dates.find(fits) {
                stamps.width += date.columns().len();
                stamps.time = Some(date);
                continue;
            } else if is_named(&words, FRAME, &[OF_FRAME]) {
                stamps.frame = Some(TimeColumns::Count(column, 1.0));
            } else if let Some(time) = time_column(&words, column) {
                stamps.time.get_or_insert(time);
            } else if column > 0 || !heading.as_deref().is_some_and(|own| INDEX_HEADINGS.contains(&own)) {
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

/// A header's names. Where blanks separate the cells, a unit in brackets belongs to the name before it.
pub(super) fn headings(header: &Record, splits_at_blanks: bool) -> Vec<String> {
    let mut names: Vec<String> = Vec::new();
    for cell in header.cells() {
        match names.last_mut().filter(|_| splits_at_blanks && cell.starts_with(['(', '['])) {
            Some(name) => name.push_str(cell),
            None => names.push(cell.to_owned()),
        }
    }
    names
}

/// Whether a heading has one of some `names`, and besides them only words of the `others`.
fn is_named(words: &[&str], names: &[&str], others: &[&[&str]]) -> bool {
    words.iter().any(|word| names.contains(word))
        && words.iter().all(|word| names.contains(word) || others.iter().any(|list| list.contains(word)))
}

fn time_column(words: &[&str], column: usize) -> Option<TimeColumns> {
    if is_named(words, &["mjd"], &[TIME, &["utc"]]) {
        return Some(TimeColumns::ModifiedJulianDate(column));
    }
    let (_, per_second) = UNITS.into_iter().find(|(unit, _)| is_named(words, TIME, &[OF_TIME, unit]))?;
    Some(TimeColumns::Count(column, per_second))
}
