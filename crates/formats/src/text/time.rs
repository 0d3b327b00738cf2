//! The time of a row.

use jiff::fmt::temporal::Pieces;
use jiff::tz::Offset;

use super::number::is_number;
use super::record::Record;
use crate::fault::{Fault, excerpt};

const MJD_OF_1970: f64 = 40_587.0;
const SECONDS_A_DAY: f64 = 86_400.0;

/// Where a row's time is.
pub(crate) enum TimeColumns {
    /// Seconds or frames, taken as they stand.
    Count(usize),
    ModifiedJulianDate(usize),
    /// The time of day may have a column of its own, after the date's.
    Date(Vec<usize>),
}

impl TimeColumns {
    pub fn columns(&self) -> &[usize] {
        match self {
            Self::Count(column) | Self::ModifiedJulianDate(column) => std::slice::from_ref(column),
            Self::Date(columns) => columns,
        }
    }

    /// The row's count, or its date in seconds since 1970.
    pub fn read(&self, row: &Record) -> Result<f64, Fault> {
        match self {
            Self::Count(column) => row.number(*column),
            Self::ModifiedJulianDate(column) => Ok((row.number(*column)? - MJD_OF_1970) * SECONDS_A_DAY),
            Self::Date(columns) => {
                let text = row.joined(columns);
                // A value such as 12 beside a date must not pass for its hour.
                let has_time_of_day = columns.iter().skip(1).all(|&column| row.cell(column).contains(':'));
                parse_date(&text).filter(|_| has_time_of_day).ok_or_else(|| {
                    row.fault(format!(
                        "`{}` is not a date such as 2024-03-04T21:00:00; write it so, or give seconds in a \
                         column `time_s`",
                        excerpt(&text)
                    ))
                })
            }
        }
    }
}

/// Seconds since 1970 of an ISO 8601 date such as `2024-03-04 21:00:00.5`. Without an offset it is UTC.
pub(super) fn parse_date(text: &str) -> Option<f64> {
    // The standard would take the number 20240304 for a date.
    if is_number(text) {
        return None;
    }
    let pieces = Pieces::parse(text).ok()?;
    let local = pieces.date().to_datetime(pieces.time().unwrap_or_default());
    let instant = pieces.to_numeric_offset().unwrap_or(Offset::UTC).to_timestamp(local).ok()?;
    Some(instant.as_duration().as_secs_f64())
}
