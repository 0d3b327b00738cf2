//! Where the telescope points through the night.

use std::path::Path;

use altomo_formats::profile::{Moment, read_pointing};
use serde::{Deserialize, Serialize};

use crate::cause::{Cause, Phrase, Result, about, option, require};
use crate::{System};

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
        let (here, there) = (self.applied(system)?, other.applied(system)?);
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

/// The zenith angle, the field rotation and the laser altitude, each as `(frame, value)` in order.
#[derive(Default)]
pub(super) struct Track([Vec<(f64, f64)>; 3]);

impl Track {
    pub fn read(system: &System, path: Option<&Path>) -> Result<Self> {
        let mut track = Self::default();
        for row in path.map(read_pointing).transpose()?.unwrap_or_default() {
            let frame = match row.when {
                Moment::Frame(frame) => frame,
                Moment::Seconds(seconds) => {
                    seconds
                        * system
                            .frame_rate()
                            .ok_or_else(|| system.fault("pointing by time needs sensor.frame_rate_hz"))?
                }
            };
            // Rotation takes the short way round, as from 359 degrees to 1.
            let unwrap = |degrees: f64| {
                track.0[1]
                    .last()
                    .map_or(degrees, |(_, last)| degrees - 360.0 * ((degrees - last) / 360.0).round())
            };
            let values = [row.zenith_angle_deg, row.field_rotation_deg.map(unwrap), row.laser_altitude_m];
            track
                .0
                .iter_mut()
                .zip(values)
                .for_each(|(column, value)| column.extend(value.map(|value| (frame, value))));
        }
        Ok(track)
    }

    /// The pointing at a frame, or the one `in_use` if that is still near enough.
    pub fn settled(&self, system: &System, frame: f64, in_use: Option<Pointing>) -> Result<Pointing> {
        let ([zenith, rotation, altitude], telescope) =
            (self.0.each_ref().map(|column| interpolated(column, frame)), &system.file.telescope);
        let now = Pointing {
            zenith_angle_deg: zenith.unwrap_or(telescope.zenith_angle_deg),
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
fn interpolated(column: &[(f64, f64)], frame: f64) -> Option<f64> {
    let next = column.partition_point(|(at, _)| *at <= frame);
    let ((start, before), (end, after)) =
        (*column.get(next.saturating_sub(1))?, *column.get(next).or(column.last())?);
    Some(if end > start { before + (after - before) * (frame - start) / (end - start) } else { before })
}
