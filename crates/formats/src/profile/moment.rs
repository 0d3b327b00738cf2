//! When each row of a pointing log holds.

use super::header::Header;
use super::heading::Heading;
use crate::FileError;
use crate::text::{Record, Table, excerpt, parse_date};

const TIME: &[&str] =
    &["time", "t", "seconds", "date", "datetime", "timestamp", "epoch", "unix", "ut", "utc", "mjd"];
const MJD_OF_1970: f64 = 40_587.0;
const SECONDS_A_DAY: f64 = 86_400.0;

/// A point in a recording.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Moment {
    /// A frame, counted from 0.
    Frame(f64),
    /// Seconds, as the file counts them: from the first frame or from 1970. Dates count from 1970.
    Seconds(f64),
}

/// The columns that give the moment.
pub(super) enum MomentColumns {
    Frame(usize),
    Seconds(usize),
    ModifiedJulianDate(usize),
    /// The time of day may have a column of its own, after the date's.
    Date(Vec<usize>),
}

/// Whether the heading is that of a frame or a time.
pub(super) fn is_moment(heading: &Heading) -> bool {
    is_frame(heading) || heading.has(TIME)
}

fn is_frame(heading: &Heading) -> bool {
    heading.has(&["frame"]) && !heading.has(&["end", "last", "rate"])
}

fn is_seconds(heading: &Heading) -> bool {
    heading.has(TIME) && heading.has(&["s", "sec", "seconds"])
}

impl MomentColumns {
    /// The most direct of the header's ways to give the moment.
    pub fn find(table: &Table, header: &Header) -> Result<Self, FileError> {
        if let Some(column) = header.column(table, is_frame)? {
            return Ok(Self::Frame(column));
        }
        if let Some(column) = header.column(table, is_seconds)? {
            return Ok(Self::Seconds(column));
        }
        if let Some(column) = header.column(table, |heading| heading.has(&["mjd"]))? {
            return Ok(Self::ModifiedJulianDate(column));
        }
        Ok(Self::Date(
            (0..header.headings.len()).filter(|&column| header.headings[column].has(TIME)).collect(),
        ))
    }

    pub fn used(&self) -> &[usize] {
        match self {
            Self::Frame(column) | Self::Seconds(column) | Self::ModifiedJulianDate(column) => {
                std::slice::from_ref(column)
            }
            Self::Date(columns) => columns,
        }
    }

    /// The row's frame, or its time in seconds.
    pub fn value(&self, table: &Table, row: &Record) -> Result<f64, FileError> {
        match self {
            Self::Frame(column) | Self::Seconds(column) => table.number(row, *column),
            Self::ModifiedJulianDate(column) => {
                Ok((table.number(row, *column)? - MJD_OF_1970) * SECONDS_A_DAY)
            }
            Self::Date(columns) => date(row, columns).map_err(|cause| table.fault(row.line, cause)),
        }
    }

    pub fn moment(&self, value: f64) -> Moment {
        match self {
            Self::Frame(_) => Moment::Frame(value),
            _ => Moment::Seconds(value),
        }
    }
}

fn date(row: &Record, columns: &[usize]) -> Result<f64, String> {
    let cells: Vec<&str> = columns.iter().map(|&column| row.cell(column)).collect();
    let text = cells.join(" ");
    parse_date(&text).ok_or_else(|| {
        format!(
            "`{}` is not a date such as 2024-03-04T21:00:00; write it so, or give seconds in a column `time_s`",
            excerpt(&text)
        )
    })
}
