//! The columns before a matrix that count or date its rows.

use super::record::Record;
use super::time::TimeColumns;

/// Headings of row numbers that say nothing of time, such as those that pandas adds.
const INDEX_HEADINGS: [&str; 3] = ["", "#", "index"];
const FRAME_HEADINGS: [&str; 4] = ["frame", "frame_number", "frame_counter", "framecounter"];
const SECONDS_HEADINGS: [&str; 4] = ["time", "time_s", "timestamp", "seconds"];

/// Leading columns that are no part of the matrix.
#[derive(Default)]
pub(super) struct Stamps {
    /// How many there are.
    pub width: usize,
    pub frame: Option<TimeColumns>,
    pub time: Option<TimeColumns>,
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
            let spans = [column + 2, column + 1].into_iter().filter(|&end| end < width);
            let mut dates = spans.map(|end| TimeColumns::Date((column..end).collect()));
            // Most rows decide, so that one garbled date does not cost the data.
            let fits =
                |date: &TimeColumns| 2 * rows.iter().flat_map(|row| date.read(row)).count() > rows.len();
            if let Some(date) = dates.find(fits) {
                stamps.width += date.columns().len();
                stamps.time = Some(date);
                continue;
            } else if is_headed(&FRAME_HEADINGS) {
                stamps.frame = Some(TimeColumns::Count(column));
            } else if is_headed(&SECONDS_HEADINGS) {
                stamps.time.get_or_insert(TimeColumns::Count(column));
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
