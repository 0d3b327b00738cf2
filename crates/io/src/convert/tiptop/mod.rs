//! TIPTOP's parameter file. Meanings and defaults are those of P3, the library that reads it.

mod file;
mod noise;
mod sensors;

use std::path::Path;

use self::file::{File, Section};
use self::sensors::Conditions;
use super::draft::Draft;
use super::quantities::{REFERENCE_WAVELENGTH_M, outer_scale, reference_r0};
use crate::Result;
use crate::suggest::shown;

/// Seeing in arcseconds times r0 in metres, at 500 nm.
const SEEING_TIMES_R0: f64 = 0.1011;

const DEFAULT_COUPLING: f64 = 0.2;
const DEFAULT_GAIN: f64 = 0.5;
const DEFAULT_DELAY: f64 = 2.0;
/// A mirror that spans less than this share of the pupil was not meant to: TIPTOP reads only its pitch.
const LEAST_SPAN: f64 = 0.9;

pub(super) fn convert(text: &str, path: &Path) -> Result<Draft> {
    let file = File::parse(text, path)?;
    let mut draft = Draft::new(path, "TIPTOP");
    let (diameter_m, zenith_angle_deg) = telescope(&file.section("telescope"), &mut draft)?;
    let seeing_arcsec = strength(&file.section("atmosphere"), &mut draft)?;
    layers(&file.section("atmosphere"), &mut draft)?;
    let science_wavelength_m = wavelength(&file.section("sources_science"), &mut draft)?;
    field(&file, &mut draft)?;
    extra_errors(&file.section("telescope"), &mut draft)?;
    mirrors(&file, diameter_m, &mut draft)?;
    let slant_seeing_arcsec = seeing_arcsec / zenith_angle_deg.to_radians().cos().powf(0.6);
    sensors::write(&file, &Conditions { diameter_m, slant_seeing_arcsec, science_wavelength_m }, &mut draft)?;
    control(&file, &mut draft)?;
    draft.note("The science camera is left out.");
    Ok(draft)
}

/// Returns the diameter and the zenith angle.
fn telescope(section: &Section<'_>, draft: &mut Draft) -> Result<(f64, f64)> {
    let diameter_m =
        section.number("TelescopeDiameter")?.ok_or_else(|| section.missing("TelescopeDiameter"))?;
    let zenith_angle_deg = section.number("ZenithAngle")?.unwrap_or(0.0);
    draft.table("[telescope]");
    draft.number("diameter_m", diameter_m, "TelescopeDiameter");
    draft.number("obscuration", section.number("ObscurationRatio")?.unwrap_or(0.0), "ObscurationRatio");
    draft.number("zenith_angle_deg", zenith_angle_deg, "ZenithAngle");
    for key in ["PathPupil", "PathStaticOn", "PathApodizer", "PathStatModes"] {
        if section.text(key)?.is_some() {
            draft.note(format!("The file named by `{key}` is left out: the pupil is a plain ring."));
        }
    }
    Ok((diameter_m, zenith_angle_deg))
}

/// Returns the seeing at 500 nm and zenith.
fn strength(section: &Section<'_>, draft: &mut Draft) -> Result<f64> {
    let wavelength_m = section.number("Wavelength")?.unwrap_or(REFERENCE_WAVELENGTH_M);
    draft.table("[atmosphere]");
    if let Some(seeing) = section.number("Seeing")? {
        let seeing = seeing * (wavelength_m / REFERENCE_WAVELENGTH_M).powf(0.2);
        draft.number("seeing_arcsec", seeing, "Seeing, carried from `Wavelength` to 500 nm");
        draft.note("Seeing is 0.98 wavelength / r0 here, where TIPTOP has 0.976, so r0 is 0.4% larger.");
        return Ok(seeing);
    }
    let r0_m =
        reference_r0(section.number("r0_value")?.ok_or_else(|| section.missing("Seeing"))?, wavelength_m);
    draft.number("r0_m", r0_m, "r0_value, carried from `Wavelength` to 500 nm");
    Ok(SEEING_TIMES_R0 / r0_m)
}

fn layers(section: &Section<'_>, draft: &mut Draft) -> Result<()> {
    outer_scale(draft, section.number("L0")?.unwrap_or(25.0), "L0");
    let heights = section.numbers("Cn2Heights")?.unwrap_or_else(|| {
        draft.note("The file has no `Cn2Heights`, so all turbulence is at the ground.");
        vec![0.0]
    });
    draft.numbers("heights_m", &heights, "Cn2Heights");
    draft.numbers("fractions", &section.numbers("Cn2Weights")?.unwrap_or(vec![1.0]), "Cn2Weights");
    for (key, source) in [("wind_speeds_m_s", "WindSpeed"), ("wind_directions_deg", "WindDirection")] {
        if let Some(values) = section.each(source, heights.len(), "layers")? {
            draft.numbers(key, &values, source);
        }
    }
    Ok(())
}

/// Starts `[science]`, and returns its wavelength in metres.
fn wavelength(section: &Section<'_>, draft: &mut Draft) -> Result<f64> {
    let wavelengths = section.numbers("Wavelength")?.ok_or_else(|| section.missing("Wavelength"))?;
    if wavelengths.len() > 1 {
        draft.note("Only the shortest science wavelength is kept.");
    }
    let shortest_m = wavelengths.into_iter().fold(f64::INFINITY, f64::min);
    draft.table("[science]");
    draft.number("wavelength_nm", shortest_m * 1e9, "Wavelength of sources_science, in metres there");
    Ok(shortest_m)
}

/// TIPTOP reports on one field, and optimises its mirrors over another.
fn field(file: &File<'_>, draft: &mut Draft) -> Result<()> {
    let mirrors = file.section("DM");
    let reported = file.section("sources_science").directions("Zenith", "Azimuth")?;
    draft.pairs("directions_arcsec", &reported.unwrap_or(vec![[0.0; 2]]), "sources_science");
    if !mirrors.exists() {
        return Ok(());
    }
    let Some(optimised) = mirrors.directions("OptimizationZenith", "OptimizationAzimuth")? else {
        draft.note("[DM] has no `OptimizationZenith`, so it optimises for the axis, as TIPTOP does.");
        draft.pairs("fit_directions_arcsec", &[[0.0; 2]], "TIPTOP's default");
        return Ok(());
    };
    draft.pairs("fit_directions_arcsec", &optimised, "OptimizationZenith and OptimizationAzimuth");
    if let Some(weights) = mirrors.each("OptimizationWeight", optimised.len(), "directions")? {
        draft.numbers("fit_weights", &weights, "OptimizationWeight");
    }
    Ok(())
}

/// Ends `[science]`.
fn extra_errors(telescope: &Section<'_>, draft: &mut Draft) -> Result<()> {
    if let Some(rms_nm) = telescope.number("extraErrorNm")?.filter(|&rms_nm| rms_nm > 0.0) {
        draft.number("extra_error_nm", rms_nm, "extraErrorNm");
        let exponent = telescope.number("extraErrorExp")?;
        exponent.inspect(|&exponent| draft.number("extra_error_exponent", exponent, "extraErrorExp"));
    }
    if let Some(widths) = telescope.numbers("jitter_FWHM")? {
        // Two widths are those of an ellipse, and an angle follows them.
        let widths = &widths[..widths.len().min(2)];
        let mean_square = widths.iter().map(|width| width * width).sum::<f64>() / widths.len() as f64;
        draft.number("jitter_mas", mean_square.sqrt(), "jitter_FWHM");
    }
    if telescope.text("windPsdFile")?.is_some() {
        draft.note("The wind shake of `windPsdFile` is left out.");
    }
    for key in ["extraErrorLoNm", "extraErrorMin", "extraErrorMax", "zCoefStaticOn"] {
        if telescope.numbers(key)?.is_some_and(|values| values.iter().any(|&value| value != 0.0)) {
            draft.note(format!("`{key}` is left out."));
        }
    }
    Ok(())
}

/// The high-order loop, if there is one.
fn control(file: &File<'_>, draft: &mut Draft) -> Result<()> {
    let computer = file.section("RTC");
    if !file.section("DM").exists() || computer.number("SensorFrameRate_HO")?.is_none() {
        draft.note("With no [DM] or no `SensorFrameRate_HO` there is no loop, so a budget has no lag.");
        return Ok(());
    }
    let gain = match computer.number("LoopGain_HO") {
        Ok(gain) if gain != Some(0.0) => gain.unwrap_or(DEFAULT_GAIN),
        Err(error) if computer.text("LoopGain_HO")?.is_none_or(|word| !word.starts_with("optimi")) => {
            return Err(error);
        }
        _ => {
            draft.note(format!(
                "`LoopGain_HO` names no gain, so it is {DEFAULT_GAIN}; `altomo reconstructor` gives the best."
            ));
            DEFAULT_GAIN
        }
    };
    draft.table("[control]");
    draft.number("gain", gain, "LoopGain_HO, or TIPTOP's default");
    let delay = computer.number("LoopDelaySteps_HO")?.unwrap_or(DEFAULT_DELAY);
    draft.number("delay_frames", delay, "LoopDelaySteps_HO, or TIPTOP's default");
    if file.section("sensor_LO").exists() {
        draft.note(
            "There is one loop here, so the low-order stars have the high-order gain, delay and frame rate.",
        );
    }
    Ok(())
}

fn mirrors(file: &File<'_>, diameter_m: f64, draft: &mut Draft) -> Result<()> {
    let section = file.section("DM");
    if !section.exists() {
        return Ok(());
    }
    let pitches = section.numbers("DmPitchs")?.ok_or_else(|| section.missing("DmPitchs"))?;
    let each = |key| section.each(key, pitches.len(), "mirrors");
    let heights = each("DmHeights")?;
    let actuators = each("NumberActuators")?;
    let couplings = each("InfCoupling")?;
    if heights.is_none() && pitches.len() > 1 {
        return Err(section.missing("DmHeights"));
    }
    if section.text("InfModel")?.is_some_and(|model| !model.eq_ignore_ascii_case("gaussian")) {
        draft.note("The influence functions of `InfModel` became Gaussians of the same coupling.");
    }
    let field_rad = (file.section("telescope").number("TechnicalFoV")?.unwrap_or(0.0) / 3600.0).to_radians();
    for (index, &pitch_m) in pitches.iter().enumerate() {
        let pick = |values: &Option<Vec<f64>>| values.as_ref().map(|values| values[index]);
        let range_m = pick(&heights).unwrap_or(0.0);
        if range_m < 0.0 {
            draft.note(format!("The mirror conjugate to {} m is put at the ground.", shown(range_m)));
        }
        draft.table("[[mirror]]");
        draft.number("range_m", range_m.max(0.0), "DmHeights");
        let spanning = ((diameter_m + field_rad * range_m) / pitch_m).round();
        match pick(&actuators) {
            Some(count) if count * pitch_m < LEAST_SPAN * diameter_m && count >= 2.0 => {
                draft.note(format!(
                    "{count} actuators at their pitch do not span the pupil. TIPTOP reads only the pitch, so there are more here."
                ));
                draft.number("actuators", (diameter_m / pitch_m).ceil() + 1.0, "DmPitchs, across the pupil");
            }
            Some(count) => draft.number("actuators", count, "NumberActuators"),
            None => draft.number("actuators", spanning, "DmPitchs, across TechnicalFoV"),
        }
        draft.number("pitch_m", pitch_m, "DmPitchs");
        coupling(pick(&couplings), draft);
    }
    Ok(())
}

fn coupling(stated: Option<f64>, draft: &mut Draft) {
    if stated == Some(0.0) {
        draft.note(format!(
            "An `InfCoupling` of 0 became TIPTOP's default, {DEFAULT_COUPLING}: a Gaussian with no coupling \
             has no width, and would correct nothing between the actuators."
        ));
    }
    let coupling = stated.filter(|&coupling| coupling != 0.0).unwrap_or(DEFAULT_COUPLING);
    draft.number("coupling", coupling, "InfCoupling, or TIPTOP's default");
}
