//! Where the telescope pointed: by the system file, the data files or a pointing log.

use std::ops::Range;

use altomo_geometry::Probe;
use altomo_io::Telescope;
use altomo_telemetry::{PointingLog, Record};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::error::Result;
use crate::recorded::set_frame_rate;
use crate::{System, Warnings};

/// A file's pointing is mentioned if it differs from the system's by more.
const NOTABLE_DEG: f64 = 0.5;
/// The geometry is kept until a ray at this height has moved by `MAX_SHIFT` subapertures.
const HEIGHT: f64 = 15_000.0;
const MAX_SHIFT: f64 = 0.1;
/// The geometry is also renewed when the airmass, on which r0 depends, changes by this share.
const MAX_AIRMASS_CHANGE: f64 = 0.01;

/// The parts of a system that change through a night.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Pointing {
    /// The telescope's angle from the zenith.
    zenith_angle_deg: f64,
    /// The rotation of the asterism relative to the sensors.
    field_rotation_deg: f64,
    /// The altitude of all laser stars. With `None` each keeps its own.
    laser_altitude_m: Option<f64>,
    /// The frame rate of the data, if it is not the one with which the night began.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    frame_rate_hz: Option<f64>,
}

impl Pointing {
    /// The pointing in the middle of some frames, or the one `in_use` if that is still near enough.
    pub fn during(
        frames: &Range<usize>,
        system: &System,
        record: &Record,
        log: &PointingLog,
        in_use: Option<Self>,
    ) -> Result<Self> {
        let logged = log.at(record, frames.start.midpoint(frames.end));
        let [zenith, rotation, laser_altitude_m] =
            logged.ok_or_else(|| system.fault("pointing by time needs sensor.frame_rate_hz"))?;
        let telescope = &system.file.telescope;
        let zenith = zenith.or_else(|| recorded_zenith_angle_deg(system, record, frames));
        let now = Self {
            zenith_angle_deg: zenith.unwrap_or(telescope.zenith_angle_deg),
            field_rotation_deg: rotation.unwrap_or(telescope.field_rotation_deg),
            laser_altitude_m,
            frame_rate_hz: record
                .frame_rate(frames.start)
                .filter(|&rate| Some(rate) != system.file.frame_rate_hz()),
        };
        Ok(match in_use {
            Some(in_use) if in_use.is_near(now, system)? => in_use,
            _ => now,
        })
    }

    /// The system with this pointing.
    pub fn applied(self, system: &System) -> Result<System> {
        system.changed(|file| {
            file.telescope.zenith_angle_deg = self.zenith_angle_deg;
            file.telescope.field_rotation_deg = self.field_rotation_deg;
            self.frame_rate_hz.into_iter().for_each(|rate| set_frame_rate(file, rate));
            for altitude in file.stars.iter_mut().filter_map(|star| star.altitude_m.as_mut()) {
                *altitude = self.laser_altitude_m.unwrap_or(*altitude);
            }
        })
    }

    fn is_near(self, other: Self, system: &System) -> Result<bool> {
        let here = self.applied(system)?;
        let there = other.applied(system)?;
        let radius = system.file.telescope.diameter_m / 2.0;
        let shift = |(here, there): (&Probe, &Probe)| {
            let [x, y] = [0, 1].map(|axis| here.source.direction[axis] - there.source.direction[axis]);
            HEIGHT
                * (x.hypot(y) + radius * (here.source.altitude.recip() - there.source.altitude.recip()).abs())
        };
        let guides = here.optics.guides.iter().zip(&there.optics.guides);
        let pairs = guides.chain(here.optics.targets.iter().zip(&there.optics.targets));
        Ok(self.frame_rate_hz == other.frame_rate_hz
            && pairs.map(shift).all(|shift| shift <= MAX_SHIFT * system.optics.finest().pitch())
            && (here.airmass() / there.airmass() - 1.0).abs() <= MAX_AIRMASS_CHANGE)
    }
}

/// The mean zenith angle that the files give for some frames, unless the user has stated one.
fn recorded_zenith_angle_deg(system: &System, record: &Record, frames: &Range<usize>) -> Option<f64> {
    let angles = record.zenith_angles_deg(frames);
    let mean: f64 = angles.iter().map(|(angle, share)| angle * share).sum();
    (!angles.is_empty() && !system.extras.is_pointed && mean <= Telescope::MAX_ZENITH_ANGLE_DEG)
        .then_some(mean)
}

impl System {
    /// The system with the pointing, the scales and the frame rate that the files of some frames state.
    pub fn as_recorded(
        &self,
        record: &Record,
        frames: &Range<usize>,
        warnings: &mut Warnings,
    ) -> Result<Self> {
        let system = self.in_units_of(record, frames.start, warnings)?;
        let Some(angle) = recorded_zenith_angle_deg(&system, record, frames) else { return Ok(system) };
        let stated = system.file.telescope.zenith_angle_deg;
        if (angle - stated).abs() > NOTABLE_DEG {
            warnings.push(format!(
                "{}: its zenith angle of {angle:.1} degrees is used in place of the system file's {stated}; \
                 set `telescope.zenith_angle_deg` as an override to insist on another",
                record.name(frames.start)
            ));
        }
        system.changed(|file| file.telescope.zenith_angle_deg = angle)
    }
}
