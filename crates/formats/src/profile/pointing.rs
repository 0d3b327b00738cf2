//! A log of where the telescope pointed, and how high the laser stars were.

use std::path::Path;
use std::sync::{Arc, OnceLock};

use super::header::Header;
use super::heading::Heading;
use super::limits::MAX_FILE_BYTES;
use super::warnings::Warnings;
use crate::fault::Fault;
use crate::quote::brief;
use crate::text::{DelimitedText, Lines, Record, TimeColumns};
use crate::{FileError, Result};

const TIME: &[&str] =
    &["time", "t", "seconds", "date", "datetime", "timestamp", "epoch", "unix", "ut", "utc", "mjd"];

/// Laser stars lie between Rayleigh beacons and the sodium layer. Beyond these, the unit is wrong.
const LASER_ALTITUDES_M: std::ops::RangeInclusive<f64> = 1_000.0..=1_000_000.0;

const EXPECTED_HEADER: &str = "the header must have `frame` or `time_s`, and one or more of \
     `zenith_angle_deg`, `elevation_deg`, `airmass`, `field_rotation_deg` and `laser_altitude_m`";

/// A point in a recording.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Moment {
    /// A frame, counted from 0.
    Frame(f64),
    /// Seconds, as the file counts them: from the first frame or from 1970. Dates count from 1970.
    Seconds(f64),
}

/// The geometry at one moment. What the file leaves out is `None`.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Pointing {
    /// The frame or the time of this row.
    pub when: Moment,
    /// Degrees from the zenith: at least 0 and below 90.
    pub zenith_angle_deg: Option<f64>,
    /// The rotation of the field, in degrees.
    pub field_rotation_deg: Option<f64>,
    /// The vertical height of the laser stars above the site, in metres.
    pub laser_altitude_m: Option<f64>,
}

/// A pointing file.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct PointingTable {
    /// The rows, in increasing order.
    pub rows: Vec<Pointing>,
    /// Warnings of what was skipped. Each names the file.
    pub warnings: Vec<String>,
}

/// Reads a pointing file: a table with `frame`, `time_s` or dates, and any of `zenith_angle_deg`
/// (or `elevation_deg`, or `airmass`), `field_rotation_deg` and `laser_altitude_m`.
///
/// # Errors
///
/// If a column has no unit, a value is out of range, or the rows are not in increasing order.
pub fn read_pointing_table(path: &Path) -> Result<PointingTable> {
    read_table(Lines::open(path, MAX_FILE_BYTES)?, path)
}

/// Reads a pointing file that is still being written. A last line with no end is left out, with a warning.
///
/// # Errors
///
/// As [`read_pointing_table`].
pub fn read_growing_pointing_table(path: &Path) -> Result<PointingTable> {
    const WAITS: &str = "the line has no end yet, so it may be half written, and is not used until it has";
    let unfinished = Arc::new(OnceLock::new());
    let table = read_table(Lines::open_growing(path, MAX_FILE_BYTES, Some(unfinished.clone()))?, path);
    let Some(&line) = unfinished.get() else { return table };
    // Without that line there may be no row.
    if table.is_err() && read_pointing_table(path).is_ok() {
        return Err(FileError::at_line(path, line, format!("{WAITS}; end it")));
    }
    let mut table = table?;
    table.warnings.push(FileError::at_line(path, line, WAITS).to_string());
    Ok(table)
}

fn read_table(lines: Lines, path: &Path) -> Result<PointingTable> {
    let mut warnings = Warnings::default();
    let rows = read_rows(lines, &mut warnings).map_err(|fault| fault.in_file(path))?;
    Ok(PointingTable { rows, warnings: warnings.in_file(path) })
}

fn read_rows(lines: Lines, warnings: &mut Warnings) -> Result<Vec<Pointing>, Fault> {
    let table = DelimitedText::new(lines)?;
    let header = Header::find(&table, [|heading| is_frame(heading) || heading.has(TIME), is_geometry]);
    let header = header.ok_or(EXPECTED_HEADER.to_owned())?;
    let columns = Columns::new(&header)?;
    let geometry = [columns.slant, columns.field_rotation, columns.laser_altitude];
    let used = geometry.iter().flatten().map(|(index, _)| index).chain(columns.time.columns());
    header.warn_of_unused(&used.copied().collect::<Vec<_>>(), warnings);
    let mut pointings = Vec::new();
    let mut previous = None;
    for row in header.rows(table) {
        let row = row?;
        header.require_within(&row)?;
        let moment = columns.time.read(&row)?;
        check_moment(moment, previous.replace(moment)).map_err(|cause| row.fault(cause))?;
        let pointing = columns.pointing(&row, moment)?;
        check_values(&pointing).map_err(|cause| row.fault(cause))?;
        pointings.push(pointing);
    }
    if pointings.is_empty() {
        return Err(header.fault("there are no rows below the header; give one for each moment"));
    }
    Ok(pointings)
}

fn is_frame(heading: &Heading) -> bool {
    heading.has(&["frame"]) && !heading.has(&["end", "last", "rate"])
}

fn is_geometry(heading: &Heading) -> bool {
    [is_zenith, is_elevation, is_airmass, is_rotation, is_altitude].iter().any(|matches| matches(heading))
}

/// An elevation in metres is the site's.
fn is_elevation(heading: &Heading) -> bool {
    let is_angle = heading.degrees_per_unit().is_some();
    let is_length = matches!(heading.metres_per_unit(), Ok(Some(_)));
    let is_named =
        heading.has(&["elevation", "elev", "el"]) || (heading.has(&["altitude", "alt"]) && is_angle);
    is_named && !is_length && !heading.is_derived()
}

fn is_airmass(heading: &Heading) -> bool {
    (heading.has(&["airmass"]) || (heading.has(&["air"]) && heading.has(&["mass"]))) && !heading.is_derived()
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

fn zenith_from_elevation(elevation_deg: f64) -> Result<f64, String> {
    if elevation_deg > 0.0 && elevation_deg <= 90.0 {
        return Ok(90.0 - elevation_deg);
    }
    Err(format!("the elevation is {} degrees; it must be above 0 and at most 90", brief(elevation_deg)))
}

fn zenith_from_airmass(airmass: f64) -> Result<f64, String> {
    if airmass >= 1.0 {
        return Ok(airmass.recip().acos().to_degrees());
    }
    Err(format!("the airmass is {}; it must be at least 1", brief(airmass)))
}

/// A column's index, and the factor that turns its values into degrees or metres.
type Column = (usize, f64);

/// Turns a value of the slant column into degrees from the zenith.
type ToZenith = fn(f64) -> Result<f64, String>;

struct Columns {
    time: TimeColumns,
    counts_frames: bool,
    /// The zenith angle, the elevation or the airmass.
    slant: Option<Column>,
    to_zenith: ToZenith,
    field_rotation: Option<Column>,
    laser_altitude: Option<Column>,
}

impl Columns {
    /// Of several ways to give a quantity, takes the most direct.
    fn new(header: &Header) -> Result<Self, Fault> {
        let with_unit = |matches: fn(&Heading) -> bool, unit: fn(&Heading) -> Option<f64>, name: &str| {
            let Some((column, heading)) = header.column(matches)? else { return Ok(None) };
            let cause =
                format!("the unit of `{}` is missing or not understood; give it as `{name}`", heading.name);
            unit(heading).map(|factor| Some((column, factor))).ok_or_else(|| header.fault(cause))
        };
        let degrees = Heading::degrees_per_unit;
        let metres = |heading: &Heading| heading.metres_per_unit().ok().flatten();
        let (slant, to_zenith): (_, ToZenith) =
            if let Some(column) = with_unit(is_zenith, degrees, "zenith_angle_deg")? {
                (Some(column), Ok)
            } else if let Some(column) = with_unit(is_elevation, degrees, "elevation_deg")? {
                (Some(column), zenith_from_elevation)
            } else {
                (header.column(is_airmass)?.map(|(index, _)| (index, 1.0)), zenith_from_airmass)
            };
        let counts_frames = header.headings.iter().any(is_frame);
        let is_seconds = |heading: &Heading| heading.has(TIME) && heading.has(&["s", "sec", "seconds"]);
        let time =
            if let Some((column, _)) = header.column(if counts_frames { is_frame } else { is_seconds })? {
                TimeColumns::Count(column, 1.0)
            } else if let Some((column, _)) = header.column(|heading| heading.has(&["mjd"]))? {
                TimeColumns::ModifiedJulianDate(column)
            } else {
                TimeColumns::Date(header.columns(|heading| heading.has(TIME)))
            };
        let field_rotation = with_unit(is_rotation, degrees, "field_rotation_deg")?;
        let laser_altitude = with_unit(is_altitude, metres, "laser_altitude_m")?;
        Ok(Self { time, counts_frames, slant, to_zenith, field_rotation, laser_altitude })
    }

    fn pointing(&self, row: &Record, moment: f64) -> Result<Pointing, Fault> {
        let value = |column: Option<Column>| {
            let Some((column, factor)) = column else { return Ok(None) };
            row.number(column).map(|value| (!value.is_nan()).then_some(value * factor))
        };
        let zenith_angle_deg = value(self.slant)?.map(self.to_zenith).transpose();
        Ok(Pointing {
            when: if self.counts_frames { Moment::Frame(moment) } else { Moment::Seconds(moment) },
            zenith_angle_deg: zenith_angle_deg.map_err(|cause| row.fault(cause))?,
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
    if let Some(angle) = pointing.zenith_angle_deg.filter(|angle| !(0.0..90.0).contains(angle)).map(brief) {
        return Err(format!("the zenith angle is {angle} degrees; it must be at least 0 and below 90"));
    }
    if let Some(angle) = pointing.field_rotation_deg.filter(|angle| !angle.is_finite()) {
        return Err(format!("the field rotation is {angle}; give an angle in degrees"));
    }
    match pointing.laser_altitude_m.filter(|altitude| !LASER_ALTITUDES_M.contains(altitude)).map(brief) {
        Some(altitude) => Err(format!(
            "the laser altitude is {altitude} m, outside 1 to 1000 km; check whether the column is \
             `laser_altitude_m` or `laser_altitude_km`"
        )),
        None => Ok(()),
    }
}
