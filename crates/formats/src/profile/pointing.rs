//! A log of where the telescope pointed, and how high the laser stars were.

use std::path::Path;

use super::header::Header;
use super::heading::Heading;
use super::layers::brief;
use super::limits::MAX_ROWS;
use super::moment::{Moment, MomentColumns, is_moment};
use super::open_table;
use crate::FileError;
use crate::text::{Record, Table};

/// Laser stars lie between Rayleigh beacons and the sodium layer. Beyond these, the unit is wrong.
const LASER_ALTITUDES_M: std::ops::RangeInclusive<f64> = 1_000.0..=1_000_000.0;

const EXPECTED_HEADER: &str = "the header must have `frame` or `time_s`, and one or more of \
     `zenith_angle_deg`, `elevation_deg`, `airmass`, `field_rotation_deg` and `laser_altitude_m`";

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

/// A pointing file.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct PointingTable {
    /// The rows, in increasing order.
    pub rows: Vec<Pointing>,
    /// What was passed over. Each names the file.
    pub warnings: Vec<String>,
}

/// The rows of [`read_pointing_table`], without its warnings.
///
/// # Errors
///
/// If a column has no unit, a value is out of range, or the rows are not in increasing order.
pub fn read_pointing(path: &Path) -> Result<Vec<Pointing>, FileError> {
    read_pointing_table(path).map(|table| table.rows)
}

/// Reads a pointing file: a table with `frame`, `time_s` or dates, and any of `zenith_angle_deg`
/// (or `elevation_deg`, or `airmass`), `field_rotation_deg` and `laser_altitude_m`.
///
/// # Errors
///
/// If a column has no unit, a value is out of range, or the rows are not in increasing order.
pub fn read_pointing_table(path: &Path) -> Result<PointingTable, FileError> {
    let mut table = open_table(path)?;
    let suits = |headings: &[Heading]| headings.iter().any(is_moment) && headings.iter().any(is_geometry);
    let header = Header::find(&table, suits).ok_or_else(|| FileError::input(path, EXPECTED_HEADER))?;
    let columns = Columns::new(&table, &header)?;
    let mut pointings = Vec::new();
    let mut previous = None;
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
        let moment = columns.moment.value(&table, &row)?;
        check_moment(moment, previous.replace(moment)).map_err(|cause| table.fault(row.line, cause))?;
        let pointing = columns.pointing(&table, &row, moment)?;
        check_values(&pointing).map_err(|cause| table.fault(row.line, cause))?;
        pointings.push(pointing);
    }
    if pointings.is_empty() {
        return Err(table.fault(header.line, "there are no rows below the header; give one for each moment"));
    }
    Ok(PointingTable { rows: pointings, warnings: Vec::from_iter(header.unused(&table, &columns.used())) })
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

/// The ways to give the zenith angle.
#[derive(Clone, Copy)]
enum Slant {
    ZenithAngle,
    Elevation,
    Airmass,
}

impl Slant {
    fn zenith_angle_deg(self, value: f64) -> Result<f64, String> {
        match self {
            Self::ZenithAngle => Ok(value),
            Self::Elevation if value > 0.0 && value <= 90.0 => Ok(90.0 - value),
            Self::Elevation => {
                Err(format!("the elevation is {} degrees; it must be above 0 and at most 90", brief(value)))
            }
            Self::Airmass if value >= 1.0 => Ok(value.recip().acos().to_degrees()),
            Self::Airmass => Err(format!("the airmass is {}; it must be at least 1", brief(value))),
        }
    }
}

/// A column's index, and the factor that turns its values into degrees or metres.
type Column = (usize, f64);

struct Columns {
    moment: MomentColumns,
    slant: Option<(Column, Slant)>,
    field_rotation: Option<Column>,
    laser_altitude: Option<Column>,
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
        let degrees = Heading::degrees_per_unit;
        let metres = |heading: &Heading| heading.metres_per_unit().ok().flatten();
        let slant = if let Some(column) = with_unit(is_zenith, degrees, "zenith_angle_deg")? {
            Some((column, Slant::ZenithAngle))
        } else if let Some(column) = with_unit(is_elevation, degrees, "elevation_deg")? {
            Some((column, Slant::Elevation))
        } else {
            header.column(table, is_airmass)?.map(|index| ((index, 1.0), Slant::Airmass))
        };
        Ok(Self {
            moment: MomentColumns::find(table, header)?,
            slant,
            field_rotation: with_unit(is_rotation, degrees, "field_rotation_deg")?,
            laser_altitude: with_unit(is_altitude, metres, "laser_altitude_m")?,
        })
    }

    fn used(&self) -> Vec<usize> {
        let geometry = [self.slant.map(|(column, _)| column), self.field_rotation, self.laser_altitude];
        geometry.iter().flatten().map(|(index, _)| index).chain(self.moment.used()).copied().collect()
    }

    fn pointing(&self, table: &Table, row: &Record, moment: f64) -> Result<Pointing, FileError> {
        let value = |column: Option<Column>| {
            let Some((column, factor)) = column else { return Ok(None) };
            table.number(row, column).map(|value| (!value.is_nan()).then_some(value * factor))
        };
        let (column, slant) = self.slant.unzip();
        let zenith_angle_deg = value(column)?.zip(slant).map(|(value, slant)| slant.zenith_angle_deg(value));
        Ok(Pointing {
            when: self.moment.moment(moment),
            zenith_angle_deg: zenith_angle_deg.transpose().map_err(|cause| table.fault(row.line, cause))?,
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
