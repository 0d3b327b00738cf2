//! A log of where the telescope pointed, and how high the laser stars were.

use std::path::Path;

use super::header::Header;
use super::heading::Heading;
use super::layers::brief;
use super::limits::MAX_ROWS;
use super::open_table;
use crate::FileError;
use crate::text::{Record, Table};

/// Laser stars lie between Rayleigh beacons and the sodium layer. Beyond these, the unit is wrong.
const LASER_ALTITUDES_M: std::ops::RangeInclusive<f64> = 1_000.0..=1_000_000.0;

const EXPECTED_HEADER: &str = "the header must have `frame` or `time_s`, and one or more of \
     `zenith_angle_deg`, `field_rotation_deg` and `laser_altitude_m`";

/// A point in a recording.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Moment {
    /// A frame, counted from 0.
    Frame(f64),
    /// Seconds from the first frame.
    Seconds(f64),
}

/// The geometry at one moment. What the file leaves out is `None`.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Pointing {
    /// When this row holds.
    pub when: Moment,
    /// Degrees from the zenith: at least 0 and below 90.
    pub zenith_angle_deg: Option<f64>,
    /// The rotation of the field, in degrees.
    pub field_rotation_deg: Option<f64>,
    /// The vertical height of the laser stars above the site, in metres.
    pub laser_altitude_m: Option<f64>,
}

/// Reads a pointing file: a table with `frame` or `time_s`, and any of `zenith_angle_deg`,
/// `field_rotation_deg` and `laser_altitude_m`.
///
/// # Errors
///
/// If a column has no unit, a value is out of range, or the rows are not in increasing order.
pub fn read_pointing(path: &Path) -> Result<Vec<Pointing>, FileError> {
    let mut table = open_table(path)?;
    let suits = |headings: &[Heading]| {
        headings.iter().any(|heading| is_frame(heading) || is_time(heading))
            && headings
                .iter()
                .any(|heading| is_zenith(heading) || is_rotation(heading) || is_altitude(heading))
    };
    let header = Header::find(&table, suits).ok_or_else(|| FileError::input(path, EXPECTED_HEADER))?;
    let columns = Columns::new(&table, &header)?;
    let (mut pointings, mut previous) = (Vec::new(), None);
    while let Some(row) = table.next_row_below(header.last_line)? {
        if header.is_repeated_by(&table, &row) {
            continue;
        }
        if pointings.len() >= MAX_ROWS {
            return Err(table.fault(
                row.line,
                format!("there are more rows than the limit of {MAX_ROWS}; thin them out"),
            ));
        }
        header.require_within(&table, &row)?;
        let moment = table.number(&row, columns.moment)?;
        check_moment(moment, previous.replace(moment)).map_err(|cause| table.fault(row.line, cause))?;
        let pointing = columns.pointing(&table, &row, moment)?;
        check_values(&pointing).map_err(|cause| table.fault(row.line, cause))?;
        pointings.push(pointing);
    }
    if pointings.is_empty() {
        return Err(table.fault(header.line, "there are no rows below the header; give one for each moment"));
    }
    Ok(pointings)
}

fn is_frame(heading: &Heading) -> bool {
    heading.has(&["frame"]) && !heading.has(&["end", "last", "rate"])
}

fn is_time(heading: &Heading) -> bool {
    heading.has(&["time", "t", "seconds"])
}

fn is_zenith(heading: &Heading) -> bool {
    heading.has(&["zenith"]) && !heading.is_derived()
}

fn is_rotation(heading: &Heading) -> bool {
    heading.has(&["rotation"]) && !heading.is_derived()
}

/// An altitude in degrees is the telescope's, not the laser's.
fn is_altitude(heading: &Heading) -> bool {
    heading.has(&["altitude", "alt", "height"])
        && !heading.is_derived()
        && heading.degrees_per_unit().is_none()
}

/// Each optional column comes with the factor that turns it into degrees or metres.
struct Columns {
    moment: usize,
    counts_frames: bool,
    zenith_angle: Option<(usize, f64)>,
    field_rotation: Option<(usize, f64)>,
    laser_altitude: Option<(usize, f64)>,
}

impl Columns {
    fn new(table: &Table, header: &Header) -> Result<Self, FileError> {
        let with_unit = |matches: fn(&Heading) -> bool, unit: fn(&Heading) -> Option<f64>, name: &str| {
            let Some(column) = header.column(table, matches)? else { return Ok(None) };
            let heading = &header.headings[column];
            let cause =
                format!("the unit of `{}` is missing or not understood; give it as `{name}`", heading.name);
            unit(heading).map(|factor| Some((column, factor))).ok_or_else(|| table.fault(header.line, cause))
        };
        let seconds = |heading: &Heading| heading.has(&["s", "sec", "seconds"]).then_some(1.0);
        let metres = |heading: &Heading| heading.metres_per_unit().ok().flatten();
        let frame = header.column(table, is_frame)?;
        let moment = match frame {
            Some(column) => column,
            None => {
                with_unit(is_time, seconds, "time_s")?
                    .ok_or_else(|| table.fault(header.line, EXPECTED_HEADER))?
                    .0
            }
        };
        Ok(Self {
            moment,
            counts_frames: frame.is_some(),
            zenith_angle: with_unit(is_zenith, Heading::degrees_per_unit, "zenith_angle_deg")?,
            field_rotation: with_unit(is_rotation, Heading::degrees_per_unit, "field_rotation_deg")?,
            laser_altitude: with_unit(is_altitude, metres, "laser_altitude_m")?,
        })
    }

    fn pointing(&self, table: &Table, row: &Record, moment: f64) -> Result<Pointing, FileError> {
        let value = |column: Option<(usize, f64)>| {
            let Some((column, factor)) = column else { return Ok(None) };
            table.number(row, column).map(|value| (!value.is_nan()).then_some(value * factor))
        };
        Ok(Pointing {
            when: if self.counts_frames { Moment::Frame(moment) } else { Moment::Seconds(moment) },
            zenith_angle_deg: value(self.zenith_angle)?,
            field_rotation_deg: value(self.field_rotation)?,
            laser_altitude_m: value(self.laser_altitude)?,
        })
    }
}

fn check_moment(moment: f64, previous: Option<f64>) -> Result<(), String> {
    if !(moment.is_finite() && moment >= 0.0) {
        return Err("the frame or time is missing or negative; count it from the first frame".to_owned());
    }
    match previous.filter(|&previous| moment <= previous) {
        Some(previous) => {
            Err(format!("{moment} does not come after {previous}; put the rows in increasing order"))
        }
        None => Ok(()),
    }
}

fn check_values(pointing: &Pointing) -> Result<(), String> {
    if let Some(angle) = pointing.zenith_angle_deg.filter(|angle| !(0.0..90.0).contains(angle)) {
        return Err(format!(
            "the zenith angle is {} degrees; it must be at least 0 and below 90",
            brief(angle)
        ));
    }
    if let Some(angle) = pointing.field_rotation_deg.filter(|angle| !angle.is_finite()) {
        return Err(format!("the field rotation is {angle}; give an angle in degrees"));
    }
    match pointing.laser_altitude_m.filter(|altitude| !LASER_ALTITUDES_M.contains(altitude)) {
        Some(altitude) => Err(format!(
            "the laser altitude is {} m, outside 1 to 1000 km; check whether the column is \
             `laser_altitude_m` or `laser_altitude_km`",
            brief(altitude)
        )),
        None => Ok(()),
    }
}
