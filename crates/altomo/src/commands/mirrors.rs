//! A system's mirrors, as its file describes them or as its interaction matrix shows them.

use std::path::Path;

use altomo_control::{CalibrationError, Device, Mirrors, Registration};
use altomo_formats::array::Locator;
use altomo_geometry::{Influence, Point};
use altomo_numerics::{Context, Matrix, dense};
use altomo_report::significant;
use altomo_telemetry::read_interaction;

use serde::Serialize;

use crate::System;
use crate::error::{Error, Result};
use crate::system::NANOMETRE;
use crate::workspace::Workspace;

/// The rms difference, as a share of the measured matrix, up to which it agrees with the mirror as described.
const MAX_DISAGREEMENT: f64 = 0.1;
/// The same for a mirror of which only the grid is given, so that only its place can be wrong.
const MAX_DISAGREEMENT_IN_PLACE: f64 = 0.5;
/// The share of a matrix's power that may be noise without a word.
const MAX_UNEXPLAINED: f64 = 0.02;
/// A mode counts as seen if it moves the sensors by this share of what the best seen does.
const MIN_SEEN: f64 = 0.01;

/// One mirror in a loop.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct MirrorSummary {
    /// Its actuators, or its modes.
    pub commands: usize,
    /// The rms of all its commands.
    pub stroke_rms: f64,
    /// The rms of its busiest command.
    pub most_stroke_rms: f64,
    /// The singular values of its interaction matrix that are over a hundredth of the largest.
    pub seen_modes: usize,
    /// The mirror that fits a measured matrix best, if the file describes one.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub fitted: Option<FittedMirror>,
    #[serde(skip)]
    pub(crate) command_rms: Vec<f64>,
    #[serde(skip)]
    pub(crate) singular_values: Vec<f64>,
    #[serde(skip)]
    pub(crate) positions: Option<Vec<Point>>,
}

/// The keys of a `[[mirror]]`, as a measured interaction matrix shows them.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct FittedMirror {
    /// The rms difference between the matrix and the mirror as described, over the matrix's rms.
    pub disagreement: f64,
    /// The share of the matrix's power that these keys explain. Under 0.7 they are not used.
    pub explained: f64,
    /// Whether x is reversed, after any `flip` of the file.
    pub is_flipped: bool,
    /// The turn.
    pub rotation_deg: f64,
    /// The shift.
    pub shift_m: [f64; 2],
    /// The pitch along its own x.
    pub pitch_m: f64,
    /// The pitch along its own y over that. It is the file's, unless another is evident.
    pub anamorphosis: f64,
    /// Nanometres of path for a unit of command.
    pub scale: f64,
    /// The coupling, unless the shapes are measured.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub coupling: Option<f64>,
}

impl FittedMirror {
    fn new(Registration { disagreement, explained, is_flipped, mirror, .. }: &Registration) -> Self {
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

impl MirrorSummary {
    /// Each of the system's mirrors, given the rms of every command.
    pub(super) fn of_each(
        system: &System,
        mirrors: &Mirrors,
        command_rms: &[f64],
        context: Context,
    ) -> Result<Vec<Self>> {
        let interaction = mirrors.interaction(&system.optics, [0.0; 2], context)?;
        let singular_values = mirrors.singular_values(&system.optics, interaction.as_ref())?;
        let summary = |(mirror, (commands, singular_values)): (usize, (std::ops::Range<usize>, Vec<f64>))| {
            let own = &command_rms[commands];
            Self {
                commands: own.len(),
                stroke_rms: (own.iter().map(|rms| rms * rms).sum::<f64>() / own.len() as f64).sqrt(),
                most_stroke_rms: own.iter().copied().fold(0.0, f64::max),
                seen_modes: singular_values.iter().filter(|&&value| value > MIN_SEEN).count(),
                fitted: mirrors.registration(mirror).map(FittedMirror::new),
                command_rms: own.to_vec(),
                positions: mirrors.devices()[mirror].positions(),
                singular_values,
            }
        };
        Ok(mirrors.ranges().into_iter().zip(singular_values).enumerate().map(summary).collect())
    }
}

/// The system's mirrors, if it has any. A measured matrix with no `[[mirror]]` is of one at the ground.
pub(super) fn mirrors(system: &System, workspace: &mut Workspace) -> Result<Option<Mirrors>> {
    let (mirrors, warnings) = mirrors_with_warnings(system, workspace.context)?;
    warnings.into_iter().for_each(|warning| workspace.warn(warning));
    Ok(mirrors)
}

pub(super) fn mirrors_with_warnings(
    system: &System,
    context: Context,
) -> Result<(Option<Mirrors>, Vec<String>)> {
    let devices = system.devices()?;
    let Some(path) = system.file.control.as_ref().and_then(|control| control.interaction.as_ref()) else {
        return Ok(((!devices.is_empty()).then(|| Mirrors::described(devices)), vec![]));
    };
    let mirrors = measured(system, devices, path, true, context)?;
    let mut warnings = vec![];
    for mirror in 0..mirrors.devices().len() {
        let found = mirrors.registration(mirror).zip(system.file.mirrors.get(mirror));
        warnings
            .extend(found.and_then(|(found, entry)| disagreement(mirror + 1, found, entry.is_described())));
        warnings.extend(noise(mirror + 1, mirrors.unexplained(mirror)));
    }
    Ok((Some(mirrors), warnings.iter().map(|words| format!("{}: {words}", path.display())).collect()))
}

/// The matrix in a file, from commands to the system's values. One that the system names has its `interaction_gain`.
pub(super) fn interaction_matrix(system: &System, path: &Path, context: Context) -> Result<Matrix> {
    let mut matrix = read_interaction(&Locator::parse(path), &system.instrument(), context)?;
    let of_control = system.file.control.iter().map(|own| (&own.interaction, own.interaction_gain));
    let of_loop = (&system.file.loop_keys.interaction, system.file.loop_keys.interaction_gain);
    let whole = |path: &Path| std::path::absolute(path).ok();
    let named = of_control.chain([of_loop]).find(|(own, _)| own.as_deref().and_then(whole) == whole(path));
    let gain = named.and_then(|(_, gain)| gain);
    gain.inspect(|&gain| dense::scale(matrix.as_mut(), gain));
    Ok(matrix)
}

/// The mirrors that the matrix in a file shows. If it `trusts` those that are described, it must agree with them.
pub(super) fn measured(
    system: &System,
    devices: Vec<Device>,
    path: &Path,
    trusts: bool,
    context: Context,
) -> Result<Mirrors> {
    let interaction = interaction_matrix(system, path, context)?;
    let trusted = system.file.mirrors.iter().map(|mirror| trusts && mirror.is_described());
    let mut devices: Vec<(Device, bool)> = devices.into_iter().zip(trusted).collect();
    if devices.is_empty() {
        devices.push((Device::of_any_layout(interaction.ncols().max(1)), false));
    }
    Mirrors::measured(&system.optics, devices, interaction, context).map_err(|flaw| match flaw {
        CalibrationError::Failure(failure) => Error::from(failure).at(path.display()),
        flaw => Error::Calibration { flaw, place: path.display().to_string() },
    })
}

pub(super) fn noise(number: usize, share: f64) -> Option<String> {
    (share > MAX_UNEXPLAINED).then(|| format!(
        "the stars disagree about {:.0}% of the power in mirror {number}'s columns, so the real loop will do worse than any figure here; measure them with less noise, check the sensors' turns and shifts, and give each mirror above the ground a [[mirror]]",
        100.0 * share
    ))
}

fn disagreement(number: usize, found: &Registration, is_described: bool) -> Option<String> {
    let FittedMirror { rotation_deg, shift_m: [x, y], pitch_m, anamorphosis, scale, coupling, .. } =
        FittedMirror::new(found);
    let mend = if found.is_used() {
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
        "no turn or shift of that mirror fits it, so if the actuators are on that grid, check the order of the columns".into()
    };
    // The default of a nanometre for each unit is plainly no statement about a mirror in other units.
    let (share, most) = match is_described || (0.2..5.0).contains(&scale.abs()) {
        true => (found.disagreement, MAX_DISAGREEMENT),
        false => (found.disagreement_in_shape, MAX_DISAGREEMENT_IN_PLACE),
    };
    (share > most).then(|| {
        let percent = 100.0 * share;
        format!("the measured interaction matrix disagrees with mirror {number} as described by {percent:.0}%, and is used in its place; {mend}")
    })
}
