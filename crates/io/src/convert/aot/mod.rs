//! The instrument that an AOT telemetry file describes.
//!
//! A value comes from the file, or else from a preset. Failing both, a harmless one is assumed, and
//! one on which every result depends is left to be filled in.

mod control;
mod mirrors;
mod origin;
mod preset;
mod sensors;

use std::path::Path;

use altomo_formats::FileError;
use altomo_formats::aot::{AotFile, Atmosphere, Correction, Telescope};

use self::origin::{Origin, Sourced};
use self::preset::MatchedPreset;
use super::draft::Draft;
use super::quantities::outer_scale;
use crate::resolve::limits;
use crate::{Preset, Result};

const ASSUMED_R0_M: f64 = 0.15;
const ASSUMED_HEIGHTS_M: [f64; 4] = [0.0, 2000.0, 5000.0, 10000.0];
const ASSUMED_FRACTIONS: [f64; 4] = [0.6, 0.15, 0.1, 0.15];

/// Lets the rest of a draft be checked while its diameter is unknown.
const STAND_IN_DIAMETER_M: f64 = 8.0;

/// Converts the file at `path`, with the chosen preset or else that of the file's own name.
pub(super) fn convert(path: &Path, chosen: Option<&Preset>) -> Result<Draft> {
    let file = AotFile::open(path)?;
    let description = file.description();
    let mut draft = Draft::new(path, "AOT");
    description.notes.iter().for_each(|note| draft.note(note));
    let chosen = chosen.map(|preset| MatchedPreset::fit(preset, description)).transpose();
    let chosen = chosen.map_err(|cause| FileError::input(path, cause))?;
    let preset = chosen.or_else(|| MatchedPreset::named_in(description, &mut draft));
    let preset = preset.as_ref();
    let obscuration = telescope(&description.telescope, preset, &mut draft);
    atmosphere(&description.atmosphere.clone().unwrap_or_default(), &mut draft);
    science(preset, &mut draft);
    delay(&file.corrections(), &mut draft);
    let has_rate = sensors::write(&file, obscuration, preset, &mut draft);
    let has_mirror = mirrors::write(&description.mirrors, preset, &mut draft);
    control::write(&file.corrections(), has_rate && has_mirror, &mut draft);
    Ok(draft)
}

/// Returns the obscuration that it wrote.
fn telescope(telescope: &Telescope, preset: Option<&MatchedPreset>, draft: &mut Draft) -> f64 {
    draft.table("[telescope]");
    let diameter_m = Sourced::stated(telescope.diameter_m)
        .or_else(|| preset.map(|preset| preset.supply(preset.system.telescope.diameter_m)));
    match diameter_m {
        Some(diameter_m) => diameter_m.write("diameter_m", draft),
        None => draft.blank("diameter_m", STAND_IN_DIAMETER_M, "the pupil's diameter"),
    }
    let obscuration = Sourced::stated(telescope.obscuration)
        .or_else(|| preset.map(|preset| preset.supply(preset.system.telescope.obscuration)))
        .unwrap_or(Sourced::assumed(0.0));
    obscuration.write("obscuration", draft);
    // A preset's pointing, like its atmosphere, is that of some other night.
    Sourced::stated(telescope.zenith_angle_deg)
        .unwrap_or(Sourced::assumed(0.0))
        .write("zenith_angle_deg", draft);
    obscuration.value
}

fn atmosphere(atmosphere: &Atmosphere, draft: &mut Draft) {
    draft.table("[atmosphere]");
    match (atmosphere.r0_m, atmosphere.seeing_arcsec) {
        (Some(r0_m), _) => draft.number("r0_m", r0_m, ""),
        (None, Some(seeing)) => draft.number("seeing_arcsec", seeing, ""),
        (None, None) => Sourced::assumed(ASSUMED_R0_M).write("r0_m", draft),
    }
    match atmosphere.outer_scale_m {
        Some(outer_scale_m) => outer_scale(draft, outer_scale_m, ""),
        None => draft.comment("The file gives no outer scale, so the default of 25 m applies."),
    }
    if atmosphere.heights_m.is_empty() {
        draft.comment("These layers are a first guess; `altomo profile` measures them.");
        for (key, values) in [("heights_m", ASSUMED_HEIGHTS_M), ("fractions", ASSUMED_FRACTIONS)] {
            let source = Origin::Assumed.credit(key, draft);
            draft.numbers(key, &values, &source);
        }
    } else {
        draft.numbers("heights_m", &atmosphere.heights_m, "");
        draft.numbers("fractions", &atmosphere.fractions, "");
        winds(atmosphere, draft);
    }
}

fn winds(atmosphere: &Atmosphere, draft: &mut Draft) {
    let speeds = &atmosphere.wind_speeds_m_s;
    if let Some(cause) = speeds.iter().find_map(|&speed| limits::WIND_SPEED.check(speed).err()) {
        return draft.note(format!("The winds are left out, since a speed is {cause}."));
    }
    let lists = [("wind_speeds_m_s", speeds), ("wind_directions_deg", &atmosphere.wind_directions_deg)];
    for (key, values) in lists.into_iter().filter(|(_, values)| !values.is_empty()) {
        draft.numbers(key, values, "");
    }
}

fn science(preset: Option<&MatchedPreset>, draft: &mut Draft) {
    draft.table("[science]");
    draft.comment("The field is the default, on axis.");
    match preset {
        Some(preset) => preset.supply(preset.system.science.wavelength_nm).write("wavelength_nm", draft),
        None => draft.comment("So is the wavelength, 1650 nm."),
    }
}

/// Asks for the delay if the data cannot be opened without it.
fn delay(corrections: &[Correction<'_>], draft: &mut Draft) {
    let is_removed =
        |correction: &&Correction<'_>| correction.has_interaction() || !correction.moves_only_tilt_or_focus();
    if corrections.iter().filter(is_removed).any(|correction| correction.delay_frames().is_none()) {
        draft.table("[loop]");
        draft.blank("delay_frames", 0.0, "frames from a command to the measurement that sees it");
    }
}
