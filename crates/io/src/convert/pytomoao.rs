//! pyTomoAO's configuration file. The conventions are those of its version 2.0.

use std::path::Path;

use altomo_formats::FileError;
use altomo_turbulence::strength::REFERENCE_WAVELENGTH;
use serde::Deserialize;

use super::draft::Draft;
use super::quantities::{ASSUMED_NOISE_ARCSEC, offset, outer_scale, reference_r0};
use crate::resolve::limits::{MAX_DIRECTIONS, MAX_STARS};
use crate::suggest::excerpt;
use crate::{Mask, Result};

#[derive(Deserialize)]
struct Configuration {
    lgs_wfs_parameters: WfsParameters,
    lgs_asterism: Asterism,
    atmosphere_parameters: Atmosphere,
    dm_parameters: Option<DmParameters>,
    tomography_parameters: Option<FitParameters>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct WfsParameters {
    #[serde(rename = "D")]
    diameter: f64,
    n_lenslet: f64,
    #[serde(rename = "validLLMap")]
    valid_map: Vec<Vec<f64>>,
    wfs_lenslets_rotation: Option<Vec<f64>>,
    wfs_lenslets_offset: Option<[Vec<f64>; 2]>,
}

#[derive(Deserialize)]
struct Asterism {
    #[serde(rename = "radiusAst")]
    radius: f64,
    #[serde(rename = "baseLGSHeight")]
    height: f64,
    #[serde(rename = "nLGS")]
    count: usize,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Atmosphere {
    n_layer: Option<usize>,
    zenith_angle_in_deg: f64,
    altitude: Vec<f64>,
    #[serde(rename = "L0")]
    outer_scale: f64,
    r0: f64,
    #[serde(rename = "fractionnalR0")]
    fractions: Vec<f64>,
    wavelength: Option<f64>,
    wind_direction: Option<Vec<f64>>,
    wind_speed: Option<Vec<f64>>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct DmParameters {
    dm_heights: Vec<f64>,
    dm_pitch: Vec<f64>,
    dm_cross_coupling: f64,
    n_actuators: Vec<f64>,
    valid_actuators: Option<Vec<Vec<f64>>>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct FitParameters {
    fov_optimization: f64,
    n_fit_src: usize,
}

pub(super) fn convert(text: &str, path: &Path) -> Result<Draft> {
    let configuration = serde_saphyr::from_str(text).map_err(|error| unreadable(text, path, &error))?;
    let mut draft = Draft::new(path, "pyTomoAO");
    write(&configuration, &mut draft).map_err(|cause| FileError::input(path, cause))?;
    Ok(draft)
}

fn unreadable(text: &str, path: &Path, error: &serde_saphyr::Error) -> FileError {
    let cause = error.without_snippet().to_string();
    let cause = cause.rsplit_once(" at line ").map_or(cause.as_str(), |(cause, _)| cause);
    let cause = cause
        .replace("invalid u64", "expected a whole number")
        .replace("invalid floating point", "expected a number");
    let number = error.location().map_or(0, |location| location.line() as usize);
    // The parser names no key, so the line itself is shown.
    let line = number.checked_sub(1).and_then(|index| text.lines().nth(index));
    let near = line.map(|line| format!(" near `{}`", excerpt(line.trim()))).unwrap_or_default();
    FileError::at_line(path, line.and(Some(number)), format!("not a valid pyTomoAO file{near}: {cause}"))
}

fn write(configuration: &Configuration, draft: &mut Draft) -> Result<(), String> {
    let sensors = &configuration.lgs_wfs_parameters;
    let parameters = &configuration.atmosphere_parameters;
    draft.table("[telescope]");
    draft.number("diameter_m", sensors.diameter, "D");
    draft.number("zenith_angle_deg", parameters.zenith_angle_in_deg, "zenithAngleInDeg");
    draft.note(
        "pyTomoAO has no obscuration: a central hole is only in the sensors' mask, not in the science pupil.",
    );
    atmosphere(parameters, draft)?;
    sensor(sensors, draft)?;
    science(configuration.tomography_parameters.as_ref(), draft)?;
    if let Some(parameters) = &configuration.dm_parameters {
        mirrors(parameters, draft)?;
    }
    stars(&configuration.lgs_asterism, sensors, draft)
}

fn atmosphere(atmosphere: &Atmosphere, draft: &mut Draft) -> Result<(), String> {
    if let Some(stated) = atmosphere.n_layer.filter(|&stated| stated != atmosphere.altitude.len()) {
        let found = atmosphere.altitude.len();
        return Err(format!("`nLayer` is {stated}, but `altitude` has {found} values; make them agree"));
    }
    let r0_m = reference_r0(atmosphere.r0, atmosphere.wavelength.unwrap_or(REFERENCE_WAVELENGTH));
    let heights_m: Vec<f64> = atmosphere.altitude.iter().map(|kilometres| kilometres * 1e3).collect();
    draft.table("[atmosphere]");
    draft.number("r0_m", r0_m, "r0, carried from `wavelength` to 500 nm");
    outer_scale(draft, atmosphere.outer_scale, "L0");
    draft.numbers("heights_m", &heights_m, "altitude, in kilometres there");
    draft.numbers("fractions", &atmosphere.fractions, "fractionnalR0");
    if let Some(speeds) = &atmosphere.wind_speed {
        draft.numbers("wind_speeds_m_s", speeds, "windSpeed");
    }
    if let Some(directions) = &atmosphere.wind_direction {
        draft.numbers("wind_directions_deg", directions, "windDirection");
    }
    Ok(())
}

fn sensor(sensors: &WfsParameters, draft: &mut Draft) -> Result<(), String> {
    draft.table("[sensor]");
    draft.word("kind", "slopes", "");
    draft.number("samples", sensors.n_lenslet, "nLenslet");
    draft.number("noise_arcsec", ASSUMED_NOISE_ARCSEC, "assumed");
    draft.mask(&mask(&sensors.valid_map, "validLLMap")?, "validLLMap");
    draft.note(format!(
        "The noise of {ASSUMED_NOISE_ARCSEC} arcsec is assumed: set `sensor.noise_arcsec`. `iNoiseVar` is no \
         physical noise, and pyTomoAO itself does not use it."
    ));
    draft.note(
        "Slopes are taken to be in arcseconds, with valid subapertures row by row. pyTomoAO lists them column by \
         column, in its own unit: reorder such data, and set `sensor.scale`.",
    );
    draft.note(
        "Laser stars are blind to tilt here, but not in pyTomoAO. To match it, set `sensor.blind` and \
         `science.remove` to \"piston\".",
    );
    draft.note("`nPx`, `fieldStopSize` and `LGSwavelength` are left out. The file gives no frame rate.");
    Ok(())
}

fn science(field: Option<&FitParameters>, draft: &mut Draft) -> Result<(), String> {
    draft.note("The file gives no science wavelength, so the default of 1650 nm applies.");
    let Some(&FitParameters { fov_optimization: width, n_fit_src: across }) = field else { return Ok(()) };
    if !(1..=MAX_DIRECTIONS.isqrt()).contains(&across) {
        return Err(format!("`nFitSrc` is {across}; give from 1 to {}", MAX_DIRECTIONS.isqrt()));
    }
    let last = (across - 1) as f64;
    let position = |index: usize| width * (index as f64 - last / 2.0) / last.max(1.0);
    let directions: Vec<[f64; 2]> =
        (0..across * across).map(|index| [position(index % across), position(index / across)]).collect();
    draft.table("[science]");
    draft.pairs("directions_arcsec", &directions, "nFitSrc across a square of side fovOptimization");
    Ok(())
}

fn mirrors(mirrors: &DmParameters, draft: &mut Draft) -> Result<(), String> {
    let count = mirrors.dm_heights.len();
    if mirrors.dm_pitch.len() != count || mirrors.n_actuators.len() != count {
        return Err(
            "`dmHeights`, `dmPitch` and `nActuators` differ in length; give one of each a mirror".to_owned()
        );
    }
    let mut mask = mirrors.valid_actuators.as_deref().map(|rows| mask(rows, "validActuators")).transpose()?;
    for index in 0..count {
        draft.table("[[mirror]]");
        draft.number("range_m", mirrors.dm_heights[index], "dmHeights");
        draft.number("actuators", mirrors.n_actuators[index], "nActuators");
        draft.number("pitch_m", mirrors.dm_pitch[index], "dmPitch");
        draft.number("coupling", mirrors.dm_cross_coupling, "dmCrossCoupling");
        if let Some(mask) = mask.take_if(|mask| mask.across as f64 == mirrors.n_actuators[index]) {
            draft.mask(&mask, "validActuators");
        }
    }
    if let Some(Mask { across, .. }) = mask {
        return Err(format!(
            "`validActuators` is {across} x {across}, which no `nActuators` is; make them agree"
        ));
    }
    if count > 1 {
        draft.note("The one map of `validActuators` went to the first mirror of its size.");
    }
    Ok(())
}

fn stars(asterism: &Asterism, sensors: &WfsParameters, draft: &mut Draft) -> Result<(), String> {
    let count = asterism.count;
    if !(1..=MAX_STARS).contains(&count) {
        return Err(format!("`nLGS` is {count}; give from 1 to {MAX_STARS}"));
    }
    let rotations = per_star(sensors.wfs_lenslets_rotation.as_ref(), count, "wfsLensletsRotation")?;
    let offsets = |axis: usize| {
        per_star(sensors.wfs_lenslets_offset.as_ref().map(|rows| &rows[axis]), count, "wfsLensletsOffset")
    };
    let offsets = [offsets(0)?, offsets(1)?];
    // pyTomoAO subtracts its offsets, in units of the pupil padded by two lenslets on each side.
    let offset_unit_m = -sensors.diameter * (sensors.n_lenslet + 4.0) / sensors.n_lenslet;
    for index in 0..count {
        draft.star(offset(asterism.radius, 360.0 * index as f64 / count as f64), "radiusAst");
        draft.number("altitude_m", asterism.height, "baseLGSHeight");
        let rotation_deg = rotations[index].to_degrees();
        if rotation_deg != 0.0 {
            draft.number("rotation_deg", rotation_deg, "wfsLensletsRotation, in radians there");
        }
        let shift_m = offsets.each_ref().map(|axis| axis[index] * offset_unit_m);
        if shift_m != [0.0; 2] {
            draft.numbers("shift_m", &shift_m, "wfsLensletsOffset, times -D (nLenslet + 4) / nLenslet");
        }
    }
    Ok(())
}

fn per_star(values: Option<&Vec<f64>>, count: usize, key: &str) -> Result<Vec<f64>, String> {
    match values {
        None => Ok(vec![0.0; count]),
        Some(values) if values.len() == count => Ok(values.clone()),
        Some(values) => {
            Err(format!("`{key}` has {} values, but `nLGS` is {count}; give one a star", values.len()))
        }
    }
}

fn mask(rows: &[Vec<f64>], key: &str) -> Result<Mask, String> {
    Mask::from_rows(rows).map_err(|cause| format!("`{key}` {cause}"))
}
