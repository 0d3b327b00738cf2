//! A system's mirrors, as its file describes them or as its interaction matrix shows them.

use std::path::Path;

use altomo_control::{CalibrationError, Device, Mirrors, Registration};
use altomo_formats::array::Locator;
use altomo_geometry::Influence;
use altomo_numerics::{Context, Matrix, dense};
use altomo_report::significant;
use altomo_telemetry::read_interaction;
use schemars::JsonSchema;
use serde::Serialize;

use crate::error::{Error, Result};
use crate::units::NANOMETRE;
use crate::{System, Warnings};

/// The rms difference, as a share of the measured matrix, up to which it agrees with the mirror as described.
const MAX_DISAGREEMENT: f64 = 0.1;
/// The limit for a mirror of which only the grid is given, so that only its registration can be wrong.
const MAX_SHAPE_DISAGREEMENT: f64 = 0.5;
/// The share of a matrix's power that may be noise without a warning.
const MAX_UNEXPLAINED: f64 = 0.02;

/// The keys of a `[[mirror]]`, as fitted to a measured interaction matrix.
#[derive(Clone, Debug, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct FittedMirror {
    /// The rms difference between the matrix and the mirror as described, over the matrix's rms.
    pub disagreement: f64,
    /// The share of the matrix's power that these keys explain. Under 0.7 they are not used.
    pub explained: f64,
    /// Whether x is reversed, after any `flip` of the file.
    pub is_flipped: bool,
    /// The rotation.
    pub rotation_deg: f64,
    /// The shift on the pupil.
    pub shift_m: [f64; 2],
    /// The actuator pitch along the mirror's own x axis.
    pub pitch_m: f64,
    /// The pitch along y over that along x. It is the file's, unless the matrix shows a significant difference.
    pub anamorphosis: f64,
    /// Nanometres of path for a unit of command.
    pub scale: f64,
    /// The coupling between neighbouring actuators, unless the influence functions are measured.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub coupling: Option<f64>,
}

impl FittedMirror {
    /// The keys of a fitted mirror.
    pub fn new(Registration { disagreement, explained, is_flipped, mirror, .. }: &Registration) -> Self {
        Self {
            disagreement: *disagreement,
            explained: *explained,
            is_flipped: *is_flipped,
            rotation_deg: mirror.rotation.to_degrees(),
            shift_m: mirror.shift,
            pitch_m: mirror.pitch,
            anamorphosis: mirror.anamorphosis(),
            scale: mirror.stroke / NANOMETRE,
            coupling: if let Influence::Gaussian(coupling) = mirror.influence {
                Some(coupling)
            } else {
                None
            },
        }
    }
}

impl System {
    /// The deformable mirrors, if there are any. A measured matrix with no `[[mirror]]` stands for one at the ground.
    pub fn mirrors(&self, warnings: &mut Warnings, context: Context) -> Result<Option<Mirrors>> {
        let devices = self.devices()?;
        let Some(path) = self.file.control.as_ref().and_then(|control| control.interaction.as_ref()) else {
            return Ok((!devices.is_empty()).then(|| Mirrors::described(devices)));
        };
        let mirrors = self.measured_mirrors(devices, path, true, context)?;
        for mirror in 0..mirrors.devices().len() {
            let found = mirrors.registration(mirror).zip(self.file.mirrors.get(mirror));
            let differs =
                found.and_then(|(found, entry)| disagreement(mirror + 1, found, entry.is_described()));
            let is_noisy = noisy_matrix_warning(mirror + 1, mirrors.unexplained(mirror));
            warnings.extend(
                differs.into_iter().chain(is_noisy).map(|words| format!("{}: {words}", path.display())),
            );
        }
        Ok(Some(mirrors))
    }

    /// Reads an interaction matrix into metres and radians. One that the system file names is scaled by its `interaction_gain`.
    pub fn interaction_matrix(&self, path: &Path, context: Context) -> Result<Matrix> {
        let mut matrix = read_interaction(&Locator::parse(path), &self.instrument(), context)?;
        let of_control = self.file.control.iter().map(|own| (&own.interaction, own.interaction_gain));
        let of_loop = (&self.file.loop_keys.interaction, self.file.loop_keys.interaction_gain);
        let absolute = |path: &Path| std::path::absolute(path).ok();
        let named =
            of_control.chain([of_loop]).find(|(own, _)| own.as_deref().and_then(absolute) == absolute(path));
        let gain = named.and_then(|(_, gain)| gain);
        gain.inspect(|&gain| dense::scale(matrix.as_mut(), gain));
        Ok(matrix)
    }

    /// The mirrors that the interaction matrix in a file shows. If it `trusts` their description, the matrix must agree with that.
    pub fn measured_mirrors(
        &self,
        devices: Vec<Device>,
        path: &Path,
        trusts: bool,
        context: Context,
    ) -> Result<Mirrors> {
        let interaction = self.interaction_matrix(path, context)?;
        let trusted = self.file.mirrors.iter().map(|mirror| trusts && mirror.is_described());
        let mut devices: Vec<(Device, bool)> = devices.into_iter().zip(trusted).collect();
        if devices.is_empty() {
            devices.push((Device::of_any_layout(interaction.ncols().max(1)), false));
        }
        Mirrors::measured(&self.optics, devices, interaction, context).map_err(|error| match error {
            CalibrationError::Failure(failure) => Error::from(failure).at(path.display()),
            error => Error::Calibration { error, place: path.display().to_string() },
        })
    }
}

/// A warning, if the sensors disagree about too large a `share` of the power in one mirror's columns.
pub fn noisy_matrix_warning(number: usize, share: f64) -> Option<String> {
    (share > MAX_UNEXPLAINED).then(|| format!(
        "the sensors disagree about {:.0}% of the power in mirror {number}'s columns, so the real loop will do worse than any figure here; measure them with less noise, check the sensors' rotations and shifts, and give each mirror above the ground a [[mirror]]",
        100.0 * share
    ))
}

fn disagreement(number: usize, found: &Registration, is_described: bool) -> Option<String> {
    let FittedMirror { rotation_deg, shift_m: [x, y], pitch_m, anamorphosis, scale, coupling, .. } =
        FittedMirror::new(found);
    let advice = if found.is_used() {
        let flip = if found.is_flipped { "x reversed, " } else { "" };
        let sign = if scale < 0.0 { " (mind its sign)" } else { "" };
        let coupling = coupling.map(|coupling| format!(", coupling {coupling:.2}")).unwrap_or_default();
        let anamorphosis =
            if anamorphosis == 1.0 { String::new() } else { format!(", anamorphosis {anamorphosis:.3}") };
        let scale = significant(scale, 3);
        format!(
            "it fits {flip}rotation_deg {rotation_deg:.1}, shift_m [{x:.3}, {y:.3}], pitch_m {pitch_m:.3}{anamorphosis}, scale {scale}{sign}{coupling}, which `altomo register` writes into the file"
        )
    } else {
        "no rotation or shift of that mirror fits it, so if the actuators are on that grid, check the order of the columns".into()
    };
    // If `scale` was left at its default and the commands are clearly in other units, compare only the shapes.
    let (share, limit) = match is_described || (0.2..5.0).contains(&scale.abs()) {
        true => (found.disagreement, MAX_DISAGREEMENT),
        false => (found.disagreement_in_shape, MAX_SHAPE_DISAGREEMENT),
    };
    (share > limit).then(|| {
        let percent = 100.0 * share;
        format!("the measured interaction matrix disagrees with mirror {number} as described by {percent:.0}%, and is used in its place; {advice}")
    })
}
