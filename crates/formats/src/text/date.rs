//! Dates and times of day.

use jiff::fmt::temporal::Pieces;
use jiff::tz::Offset;

use super::is_number;

/// Seconds since 1970 of an ISO 8601 date such as `2024-03-04 21:00:00.5`. Without an offset it is UTC.
pub(crate) fn parse_date(text: &str) -> Option<f64> {
    // The standard would take the number 20240304 for a date.
    if is_number(text) {
        return None;
    }
    let pieces = Pieces::parse(text).ok()?;
    let local = pieces.date().to_datetime(pieces.time().unwrap_or_default());
    let instant = pieces.to_numeric_offset().unwrap_or(Offset::UTC).to_timestamp(local).ok()?;
    Some(instant.as_duration().as_secs_f64())
}
