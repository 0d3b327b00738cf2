//! The time of a row.

use jiff::fmt::strtime::BrokenDownTime;
use jiff::fmt::temporal::Pieces;
use jiff::tz::Offset;

use super::number::is_number;
use super::record::Record;
use crate::fault::Fault;
use crate::quote::excerpt;

const MJD_OF_1970: f64 = 40_587.0;
const SECONDS_A_DAY: f64 = 86_400.0;
/// The ways to write a day that make clear which number is the month, which `03/04/2024` does not.
const DAY_FORMS: [&str; 11] = [
    "%Y-%m-%d",
    "%Y/%m/%d",
    "%Y.%m.%d",
    "%d.%m.%Y",
    "%d %b %Y",
    "%d %B %Y",
    "%d-%b-%Y",
    "%b %d, %Y",
    "%B %d, %Y",
    "%b %d %Y",
    "%B %d %Y",
];
/// An earlier year is a day or a month in the year's place.
const FIRST_YEAR: i16 = 1900;

/// Where a row's time is.
pub(crate) enum TimeColumns {
    /// A column, and how many of its units make a second or a frame.
    Count(usize, f64),
    ModifiedJulianDate(usize),
    /// The time of day may have a column of its own, after the date's.
    Date(Vec<usize>),
}

impl TimeColumns {
    pub fn columns(&self) -> &[usize] {
        match self {
            Self::Count(column, _) | Self::ModifiedJulianDate(column) => std::slice::from_ref(column),
            Self::Date(columns) => columns,
        }
    }

    /// The row's count, or its date in seconds since 1970.
    pub fn read(&self, row: &Record) -> Result<f64, Fault> {
        match self {
            Self::Count(column, per_second) => Ok(row.number(*column)? / per_second),
            Self::ModifiedJulianDate(column) => Ok((row.number(*column)? - MJD_OF_1970) * SECONDS_A_DAY),
            Self::Date(columns) => {
                let text = row.joined(columns);
                // A value such as 12 beside a date must not pass for its hour.
                let has_time_of_day =
                    columns.iter().skip(1).last().is_none_or(|&column| row.cell(column).contains(':'));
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

/// Seconds since 1970 of a date such as `2024-03-04 21:00:00.5` or `4 Mar 2024`. Without an offset it is UTC.
pub(super) fn parse_date(text: &str) -> Option<f64> {
    // The standard would take the number 20240304 for a date.
    if is_number(text) {
        return None;
    }
    instant(text).or_else(|| instant(&standard_form(text)?))
}

/// The date as ISO 8601 has it.
fn standard_form(text: &str) -> Option<String> {
    let (day, rest) = DAY_FORMS.into_iter().find_map(|form| {
        let (parts, length) = BrokenDownTime::parse_prefix(form, text).ok()?;
        Some((parts.to_date().ok().filter(|day| day.year() >= FIRST_YEAR)?, text.get(length..)?))
    })?;
    let time = rest.trim_start_matches([',', ' ', 'T']).trim_end_matches("UTC").trim_end();
    Some(match time.find(':') {
        None if rest.is_empty() => day.to_string(),
        Some(1) => format!("{day}T0{time}"),
        Some(2) => format!("{day}T{time}"),
        _ => return None,
    })
}

fn instant(text: &str) -> Option<f64> {
    let pieces = Pieces::parse(text).ok()?;
    let local = pieces.date().to_datetime(pieces.time().unwrap_or_default());
    let instant = pieces.to_numeric_offset().unwrap_or(Offset::UTC).to_timestamp(local).ok()?;
    Some(instant.as_duration().as_secs_f64())
}
