//! What `register` finds.

use altomo_geometry::{Displacement, Point, Sensor};
use altomo_io::{Flip, Star};
use altomo_system::System;
use schemars::JsonSchema;
use serde::Serialize;

use crate::{Finding, ProfileResult};

/// A system's calibration.
#[derive(Clone, Debug, Default, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct RegisterResult {
    /// One for each star. Those that were not fitted are as stated, and have no error bars.
    pub sensors: Vec<SensorRegistration>,
    /// One for each mirror, if there was an interaction matrix.
    pub mirrors: Vec<MirrorRegistration>,
    /// The first star whose sensor stays where it is, counted from 1, if the sensors were placed.
    pub reference_star: Option<usize>,
    /// The rotation of the stars against the sensors. It is as stated unless the data show a significant difference.
    pub field_rotation_deg: f64,
    /// The error bar of `field_rotation_deg`, if that was fitted.
    pub field_rotation_deg_error: Option<f64>,
    /// In closed loop, if the data can tell: what the mirrors do, over what the interaction matrix's file says.
    pub interaction_gain: Option<f64>,
    /// The error bar of `interaction_gain`.
    pub interaction_gain_error: Option<f64>,
    /// In closed loop, if the data can tell: the frames from a recorded command to the measurement that sees it.
    pub delay_frames: Option<f64>,
    /// The error bar of `delay_frames`.
    pub delay_frames_error: Option<f64>,
    /// What was corrected and what is uncertain, with the findings of the corrected system's profile. The most severe is first.
    pub findings: Vec<Finding>,
    /// The overrides that correct the system file. There are none for what agrees with it within the error bars.
    pub mends: Vec<String>,
    /// The system file with those overrides written in.
    pub toml: String,
    /// The telemetry's profile by the corrected system.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub profile: Option<ProfileResult>,
    /// What the data cannot tell.
    pub notes: Vec<String>,
}

/// The registration of a grid on the pupil, in the keys of the system file. An error bar is `None` if nothing was fitted.
#[derive(Clone, Copy, Debug, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct Placement {
    /// The axis that is reversed, before the rotation.
    #[schemars(with = "Option<String>")]
    pub flip: Option<Flip>,
    /// The rotation.
    pub rotation_deg: f64,
    /// The error bar of `rotation_deg`.
    pub rotation_deg_error: Option<f64>,
    /// The shift.
    pub shift_m: [f64; 2],
    /// The error bar of `shift_m`.
    pub shift_m_error: Option<[f64; 2]>,
    /// The grid's size over its nominal size along its own x. A mirror's nominal size is the stated one.
    pub magnification: f64,
    /// The error bar of `magnification`.
    pub magnification_error: Option<f64>,
    /// The pitch along the grid's own y over that along its x. It is as stated unless the data show a significant difference.
    pub anamorphosis: f64,
    /// The error bar of `anamorphosis`.
    pub anamorphosis_error: Option<f64>,
}

/// One star's sensor.
#[derive(Clone, Debug, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct SensorRegistration {
    /// Its registration.
    #[serde(flatten)]
    pub place: Placement,
    /// The largest distance of a subaperture from where the system file had it, in subapertures.
    pub moved_samples: f64,
    /// Its grid as stated and as fitted.
    #[serde(skip)]
    pub points: GridPoints,
}

/// One mirror.
#[derive(Clone, Debug, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct MirrorRegistration {
    /// Its registration.
    #[serde(flatten)]
    pub place: Placement,
    /// The actuators' spacing along its own x.
    pub pitch_m: f64,
    /// Nanometres of path for a unit of command.
    pub scale: f64,
    /// The coupling, unless the shapes are measured.
    pub coupling: Option<f64>,
    /// The share of the interaction matrix's power that these keys explain. Under 0.7 they are not used.
    pub explained: f64,
    /// The largest distance of an actuator from where the system file had it, in pitches.
    pub moved_pitches: f64,
    /// Its grid as stated and as fitted.
    #[serde(skip)]
    pub points: GridPoints,
}

/// A grid's points in one order, as stated and as found.
#[derive(Clone, Debug, Default)]
pub struct GridPoints {
    /// The points as the system file states them, in metres on the pupil.
    pub stated: Vec<Point>,
    /// The points as they were fitted.
    pub found: Vec<Point>,
}

impl GridPoints {
    pub(super) fn furthest(&self) -> f64 {
        self.stated.iter().zip(&self.found).map(|(a, b)| (a[0] - b[0]).hypot(a[1] - b[1])).fold(0.0, f64::max)
    }
}

impl Placement {
    pub(super) fn of(star: &Star) -> Self {
        Self {
            flip: star.flip,
            rotation_deg: star.rotation_deg,
            shift_m: star.shift_m,
            magnification: star.magnification,
            anamorphosis: star.anamorphosis,
            rotation_deg_error: None,
            shift_m_error: None,
            magnification_error: None,
            anamorphosis_error: None,
        }
    }

    /// This registration after the displacement that a fit `found`, with its `errors`.
    pub(super) fn moved(self, found: Displacement, errors: Displacement) -> Self {
        let magnification = self.magnification * found.magnification();
        let anamorphosis = self.anamorphosis * found.anamorphosis.exp();
        let of_anamorphosis = if found.anamorphosis == 0.0 { 0.0 } else { errors.anamorphosis / 2.0 };
        Self {
            rotation_deg: self.rotation_deg + found.rotation.to_degrees(),
            rotation_deg_error: Some(errors.rotation.to_degrees()),
            shift_m: [0, 1].map(|axis| self.shift_m[axis] + found.shift[axis]),
            shift_m_error: Some(errors.shift),
            magnification,
            magnification_error: Some(magnification * errors.log_magnification.hypot(of_anamorphosis)),
            anamorphosis,
            anamorphosis_error: Some(anamorphosis * errors.anamorphosis),
            ..self
        }
    }

    /// The positions on the pupil of some cells of a `star`'s `sensor`, with this registration.
    fn points(&self, cells: &[[usize; 2]], star: &Star, sensor: &Sensor) -> Vec<Point> {
        let own = sensor.clone().magnified(self.magnification / star.magnification);
        let own =
            own.with_anamorphosis(self.anamorphosis).misaligned(self.rotation_deg.to_radians(), self.shift_m);
        cells
            .iter()
            .map(|&cell| own.to_pupil(own.centre(Flip::cell(self.flip, star.samples, cell))))
            .collect()
    }
}

impl SensorRegistration {
    /// The registration of one `star`'s sensor, against that in the `stated` system.
    pub(super) fn new(stated: &System, star: usize, place: Placement) -> Self {
        let entry = &stated.file().stars[star];
        let sensor = &stated.optics().guides[star].sensor;
        let mask = Flip::mask(entry.flip, sensor.mask());
        let [stated, found] =
            [Placement::of(entry), place].map(|own| own.points(mask.cells(), entry, sensor));
        let points = GridPoints { stated, found };
        Self { moved_samples: points.furthest() / sensor.pitch(), place, points }
    }
}

impl RegisterResult {
    /// Adds the `profile` that a corrected `system` measures, and what that says of the loop.
    pub(super) fn set_profile(&mut self, profile: ProfileResult, system: &System) {
        let applied = system.file().loop_keys.interaction_gain.unwrap_or(1.0);
        self.interaction_gain = profile.interaction_gain.map(|gain| gain * applied);
        self.interaction_gain_error = profile.interaction_gain_error.map(|error| error * applied.abs());
        self.delay_frames = profile.delay_frames;
        self.delay_frames_error = profile.delay_frames_error;
        self.findings.extend_from_slice(&profile.findings);
        self.profile = Some(profile);
    }

    /// A result with the sensors of a `stated` system where a corrected `system` has them, and nothing fitted.
    pub(super) fn unfitted(stated: &System, system: &System) -> Self {
        let sensor = |(star, entry)| SensorRegistration::new(stated, star, Placement::of(entry));
        Self {
            sensors: system.file().stars.iter().enumerate().map(sensor).collect(),
            field_rotation_deg: system.file().telescope.field_rotation_deg,
            ..Self::default()
        }
    }
}
