//! Where the telescope points through the night.

use std::ops::Range;
use std::path::Path;

use altomo_formats::profile::{Moment, read_pointing_table};
use altomo_telemetry::Record;
use serde::{Deserialize, Serialize};

use crate::System;
use crate::cause::Result;
use crate::data::zenith_angle_deg;

/// No night lasts so many seconds, so a larger time is a date.
const LEAST_DATE: f64 = 1e6;
/// The geometry is kept until a ray at this height has moved by this share of a sample.
const HEIGHT: f64 = 15_000.0;
const MOST_SHIFT: f64 = 0.1;
/// It is kept no longer than the airmass stays within this share, on which r0 depends.
const MOST_AIRMASS_CHANGE: f64 = 0.01;

/// The parts of a system that change through a night.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Pointing {
    zenith_angle_deg: f64,
    field_rotation_deg: f64,
    /// `None` leaves each laser star's own.
    laser_altitude_m: Option<f64>,
}

impl Pointing {
    pub fn applied(self, system: &System) -> Result<System> {
        system.changed(|file| {
            (file.telescope.zenith_angle_deg, file.telescope.field_rotation_deg) =
                (self.zenith_angle_deg, self.field_rotation_deg);
            file.stars.iter_mut().for_each(|star| {
                star.altitude_m = star.altitude_m.map(|own| self.laser_altitude_m.unwrap_or(own))
            });
        })
    }

    fn is_near(self, other: Self, system: &System) -> Result<bool> {
        let here = self.applied(system)?;
        let there = other.applied(system)?;
        let radius = system.file.telescope.diameter_m / 2.0;
        let shift = |(here, there): (&altomo_geometry::Probe, &altomo_geometry::Probe)| {
            let [x, y] = [0, 1].map(|axis| here.source.direction[axis] - there.source.direction[axis]);
            HEIGHT
                * (x.hypot(y) + radius * (here.source.altitude.recip() - there.source.altitude.recip()).abs())
        };
        let pairs = here
            .optics
            .guides
            .iter()
            .zip(&there.optics.guides)
            .chain(here.optics.targets.iter().zip(&there.optics.targets));
        Ok(pairs.map(shift).all(|shift| shift <= MOST_SHIFT * system.optics.finest().pitch())
            && (here.airmass() / there.airmass() - 1.0).abs() <= MOST_AIRMASS_CHANGE)
    }
}

/// A pointing file.
#[derive(Default)]
pub(super) struct Track {
    name: String,
    /// The zenith angle, the field rotation and the laser altitude, each as `(moment, value)` in order.
    columns: [Vec<(f64, f64)>; 3],
    /// The first moment and the last, unless there is no row.
    span: Option<[f64; 2]>,
    /// Whether moments are seconds, and not frames.
    is_timed: bool,
    warnings: Vec<String>,
}

impl Track {
    pub fn read(path: Option<&Path>) -> Result<Self> {
        let Some(path) = path else { return Ok(Self::default()) };
        let table = read_pointing_table(path)?;
        let mut track =
            Self { name: path.display().to_string(), warnings: table.warnings, ..Self::default() };
        for row in table.rows {
            let (Moment::Frame(moment) | Moment::Seconds(moment)) = row.when;
            track.is_timed = matches!(row.when, Moment::Seconds(_));
            track.span = Some([track.span.map_or(moment, |[first, _]| first), moment]);
            // Rotation takes the short way round, as from 359 degrees to 1.
            let last = track.columns[1].last().map(|&(_, last)| last);
            let unwrap = |degrees: f64| {
                last.map_or(degrees, |last| degrees - 360.0 * ((degrees - last) / 360.0).round())
            };
            let values = [row.zenith_angle_deg, row.field_rotation_deg.map(unwrap), row.laser_altitude_m];
            for (column, value) in track.columns.iter_mut().zip(values) {
                column.extend(value.map(|value| (moment, value)));
            }
        }
        Ok(track)
    }

    /// The date of the first row, if its times are dates.
    fn first_date(&self) -> Option<f64> {
        self.span.map(|[first, _]| first).filter(|&first| self.is_timed && first > LEAST_DATE)
    }

    /// When a frame was taken, in the file's own terms.
    fn moment(&self, system: &System, record: &Record, frame: usize) -> Result<f64> {
        if !self.is_timed {
            return Ok(frame as f64);
        }
        let time = record.time(frame);
        if let Some(date) = time.filter(|&time| time > LEAST_DATE && self.first_date().is_some()) {
            return Ok(date);
        }
        let by_clock = time.zip(record.time(0)).map(|(time, start)| time - start);
        let elapsed = by_clock.or_else(|| Some(frame as f64 / system.frame_rate()?));
        let elapsed = elapsed.ok_or_else(|| system.fault("pointing by time needs sensor.frame_rate_hz"))?;
        Ok(self.first_date().unwrap_or(0.0) + elapsed)
    }

    /// What was ignored in the file, and whether its times suit the record's.
    pub fn warnings(&self, system: &System, record: &Record) -> Vec<String> {
        let mut warnings = self.warnings.clone();
        let Some(([first, last], end)) = self.span.zip(record.frames().last()) else { return warnings };
        if self.first_date().is_some() && record.time(0).is_none_or(|time| time <= LEAST_DATE) {
            warnings.push(format!(
                "{}: its times are dates, and the data have none; its first row is taken for the first frame",
                self.name
            ));
        }
        let [Ok(start), Ok(end)] = [0, end].map(|frame| self.moment(system, record, frame)) else {
            return warnings;
        };
        if first < last && (first > end || last < start) {
            warnings.push(format!(
                "{}: its rows, from {first} to {last}, cover no frame; the data run from {start} to {end}, and take the nearest row",
                self.name
            ));
        }
        warnings
    }

    /// The pointing in the middle of some frames, or the one `in_use` if that is still near enough.
    pub fn settled(
        &self,
        system: &System,
        record: &Record,
        frames: &Range<usize>,
        in_use: Option<Pointing>,
    ) -> Result<Pointing> {
        let moment = self.moment(system, record, frames.start.midpoint(frames.end))?;
        let [zenith, rotation, altitude] = self.columns.each_ref().map(|column| interpolated(column, moment));
        let telescope = &system.file.telescope;
        let now = Pointing {
            zenith_angle_deg: zenith
                .or_else(|| zenith_angle_deg(system, record, frames))
                .unwrap_or(telescope.zenith_angle_deg),
            field_rotation_deg: rotation.unwrap_or(telescope.field_rotation_deg),
            laser_altitude_m: altitude,
        };
        Ok(match in_use {
            Some(in_use) if in_use.is_near(now, system)? => in_use,
            _ => now,
        })
    }
}

/// Linear between the rows, and constant beyond them.
fn interpolated(column: &[(f64, f64)], moment: f64) -> Option<f64> {
    let next = column.partition_point(|(at, _)| *at <= moment);
    let (start, before) = *column.get(next.saturating_sub(1))?;
    let (end, after) = *column.get(next).or(column.last())?;
    Some(if end > start { before + (after - before) * (moment - start) / (end - start) } else { before })
}
