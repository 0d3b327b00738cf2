//! A log of where the telescope pointed, matched to a record's frames.

use std::path::Path;

use altomo_formats::profile::{Moment, PointingTable, read_growing_pointing_table, read_pointing_table};

use crate::{Record, Result};

/// No night lasts so many seconds, so a larger time is a date.
const MIN_DATE: f64 = 1e6;

/// A pointing file. The default has no row.
#[derive(Default)]
pub struct PointingLog {
    name: String,
    /// The zenith angle, the field rotation and the laser altitude, each as `(moment, value)` in order.
    columns: [Vec<(f64, f64)>; 3],
    /// The first moment and the last, unless there is no row.
    span: Option<[f64; 2]>,
    /// Whether moments are seconds, and not frames.
    is_timed: bool,
    warnings: Vec<String>,
}

impl PointingLog {
    /// Reads a pointing file.
    pub fn read(path: &Path) -> Result<Self> {
        Ok(Self::of(path, read_pointing_table(path)?))
    }

    /// Reads the complete lines of a pointing file that is still being written.
    pub fn read_growing(path: &Path) -> Result<Self> {
        Ok(Self::of(path, read_growing_pointing_table(path)?))
    }

    fn of(path: &Path, table: PointingTable) -> Self {
        let mut log = Self { name: path.display().to_string(), warnings: table.warnings, ..Self::default() };
        for row in table.rows {
            let (Moment::Frame(moment) | Moment::Seconds(moment)) = row.when;
            log.is_timed = matches!(row.when, Moment::Seconds(_));
            log.span = Some([log.span.map_or(moment, |[first, _]| first), moment]);
            // Rotation takes the short way round, as from 359 degrees to 1.
            let last = log.columns[1].last().map(|&(_, last)| last);
            let unwrap = |degrees: f64| {
                last.map_or(degrees, |last| degrees - 360.0 * ((degrees - last) / 360.0).round())
            };
            let values = [row.zenith_angle_deg, row.field_rotation_deg.map(unwrap), row.laser_altitude_m];
            for (column, value) in log.columns.iter_mut().zip(values) {
                column.extend(value.map(|value| (moment, value)));
            }
        }
        log
    }

    /// The date of the first row, if its times are dates.
    fn first_date(&self) -> Option<f64> {
        self.span.map(|[first, _]| first).filter(|&first| self.is_timed && first > MIN_DATE)
    }

    /// When a frame was taken, in the file's own terms.
    fn moment(&self, record: &Record, frame: usize) -> Option<f64> {
        if !self.is_timed {
            return Some(frame as f64);
        }
        let date = record.time(frame).filter(|&time| time > MIN_DATE && self.first_date().is_some());
        date.or_else(|| Some(self.first_date().unwrap_or(0.0) + record.elapsed(frame)?))
    }

    /// Warnings about what was ignored in the file, and about times that do not match the record's.
    pub fn warnings(&self, record: &Record) -> Vec<String> {
        let mut warnings = self.warnings.clone();
        let Some(([first, last], end)) = self.span.zip(record.frames().last()) else { return warnings };
        if self.first_date().is_some() && record.time(0).is_none_or(|time| time <= MIN_DATE) {
            warnings.push(format!(
                "{}: its times are dates, and the data have none; its first row is taken for the first frame",
                self.name
            ));
        }
        let [Some(start), Some(end)] = [0, end].map(|frame| self.moment(record, frame)) else {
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

    /// The zenith angle and field rotation in degrees and the laser altitude in metres at a frame, if they are logged.
    ///
    /// `None` if the log goes by time, and the record has neither times nor a frame rate.
    pub fn at(&self, record: &Record, frame: usize) -> Option<[Option<f64>; 3]> {
        let moment = self.moment(record, frame)?;
        Some(self.columns.each_ref().map(|column| interpolated(column, moment)))
    }
}

/// Linear between the rows, and constant beyond them.
fn interpolated(column: &[(f64, f64)], moment: f64) -> Option<f64> {
    let next = column.partition_point(|(at, _)| *at <= moment);
    let (start, before) = *column.get(next.saturating_sub(1))?;
    let (end, after) = *column.get(next).or(column.last())?;
    Some(if end > start { before + (after - before) * (moment - start) / (end - start) } else { before })
}
