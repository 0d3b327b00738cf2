//! TIPTOP's parameter file. Meanings and defaults are those of P3, the library that reads it.

mod control;
mod file;
mod mirrors;
mod noise;
mod sensors;

use std::path::Path;

use altomo_turbulence::strength::REFERENCE_WAVELENGTH;

use self::file::{File, Section};
use self::sensors::Conditions;
use super::draft::Draft;
use super::quantities::{mean_of_moment, outer_scale, reference_r0};
use crate::Result;
use crate::suggest::shown;

/// Seeing in arcseconds times r0 in metres, at 500 nm.
const SEEING_TIMES_R0: f64 = 0.1011;

/// TIPTOP's own defaults.
const DEFAULT_OUTER_SCALE_M: f64 = 25.0;
const DEFAULT_WIND_M_S: f64 = 10.0;

pub(super) fn convert(text: &str, path: &Path) -> Result<Draft> {
    let file = File::parse(text, path)?;
    let mut draft = Draft::new(path, "TIPTOP");
    let (diameter_m, zenith_angle_deg) = telescope(&file.section("telescope"), &mut draft)?;
    let seeing_arcsec = strength(&file.section("atmosphere"), &mut draft)?;
    let layers = layers(&file.section("atmosphere"), &mut draft)?;
    let science_wavelength_m = wavelength(&file.section("sources_science"), &mut draft)?;
    let field_arcsec = field(&file, &mut draft)?;
    extra_errors(&file.section("telescope"), &mut draft)?;
    mirrors::write(&file, diameter_m, field_arcsec, &mut draft)?;
    let slant_seeing_arcsec = seeing_arcsec / zenith_angle_deg.to_radians().cos().powf(0.6);
    sensors::write(&file, &Conditions { diameter_m, slant_seeing_arcsec, science_wavelength_m }, &mut draft)?;
    control::write(&file, &layers, &mut draft)?;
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
    let wavelength_m = section.number("Wavelength")?.unwrap_or(REFERENCE_WAVELENGTH);
    draft.table("[atmosphere]");
    if let Some(seeing) = section.number("Seeing")? {
        let seeing = seeing * (wavelength_m / REFERENCE_WAVELENGTH).powf(0.2);
        draft.number("seeing_arcsec", seeing, "Seeing, carried from `Wavelength` to 500 nm");
        draft.note("Seeing is 0.98 wavelength / r0 here, where TIPTOP has 0.976, so r0 is 0.4% larger.");
        return Ok(seeing);
    }
    let r0_m =
        reference_r0(section.number("r0_value")?.ok_or_else(|| section.missing("Seeing"))?, wavelength_m);
    draft.number("r0_m", r0_m, "r0_value, carried from `Wavelength` to 500 nm");
    Ok(SEEING_TIMES_R0 / r0_m)
}

/// Returns each layer's height and weight, as the file lists them.
fn layers(section: &Section<'_>, draft: &mut Draft) -> Result<Vec<[f64; 2]>> {
    let heights = section.numbers("Cn2Heights")?.unwrap_or_else(|| {
        draft.note("The file has no `Cn2Heights`, so all turbulence is at the ground.");
        vec![0.0]
    });
    let weights = section.numbers("Cn2Weights")?.unwrap_or(vec![1.0]);
    match section.each("L0", heights.len(), "layers")? {
        Some(scales) if scales.iter().any(|&scale| scale != scales[0]) => {
            let mean = mean_of_moment(scales.into_iter().zip(weights.iter().copied()).map(Into::into));
            draft.note(format!("The layers' outer scales became one, {} m, as in TIPTOP.", shown(mean)));
            outer_scale(draft, mean, "L0, averaged over the layers");
        }
        scales => outer_scale(draft, scales.map_or(DEFAULT_OUTER_SCALE_M, |scales| scales[0]), "L0"),
    }
    let mut distinct: Vec<f64> = vec![];
    for &height in &heights {
        let mut raised = (0..=heights.len()).map(|step| height + step as f64 / 1000.0);
        distinct.push(raised.find(|own| !distinct.contains(own)).unwrap_or(height));
    }
    if distinct != heights {
        draft.note("Layers at one height are put a millimetre apart, so that each keeps its wind.");
    }
    draft.numbers("heights_m", &distinct, "Cn2Heights");
    draft.numbers("fractions", &weights, "Cn2Weights");
    let winds =
        [("wind_speeds_m_s", "WindSpeed", DEFAULT_WIND_M_S), ("wind_directions_deg", "WindDirection", 0.0)];
    for (key, source, default) in winds {
        match section.each(source, heights.len(), "layers")? {
            Some(values) => draft.numbers(key, &values, source),
            None => draft.number(key, default, "TIPTOP's default"),
        }
    }
    Ok(distinct.into_iter().zip(weights).map(Into::into).collect())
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

/// TIPTOP reports on one field, and optimises its mirrors over another. Returns the radius of the latter.
fn field(file: &File<'_>, draft: &mut Draft) -> Result<f64> {
    let mirrors = file.section("DM");
    let reported = file.section("sources_science").directions("Zenith", "Azimuth")?;
    draft.pairs("directions_arcsec", &reported.unwrap_or(vec![[0.0; 2]]), "sources_science");
    if !mirrors.exists() {
        return Ok(0.0);
    }
    let Some(optimised) = mirrors.directions("OptimizationZenith", "OptimizationAzimuth")? else {
        draft.note("[DM] has no `OptimizationZenith`, so it optimises for the axis, as TIPTOP does.");
        draft.pairs("fit_directions_arcsec", &[[0.0; 2]], "TIPTOP's default");
        return Ok(0.0);
    };
    draft.pairs("fit_directions_arcsec", &optimised, "OptimizationZenith and OptimizationAzimuth");
    if let Some(weights) = mirrors.each("OptimizationWeight", optimised.len(), "directions")? {
        draft.numbers("fit_weights", &weights, "OptimizationWeight");
    }
    Ok(optimised.iter().map(|[x, y]| x.hypot(*y)).fold(0.0, f64::max))
}

/// Ends `[science]`.
fn extra_errors(telescope: &Section<'_>, draft: &mut Draft) -> Result<()> {
    if let Some(rms_nm) = telescope.number("extraErrorNm")?.filter(|&rms_nm| rms_nm > 0.0) {
        draft.number("extra_error_nm", rms_nm, "extraErrorNm");
        let exponent = telescope.number("extraErrorExp")?;
        exponent.inspect(|&exponent| draft.number("extra_error_exponent", exponent, "extraErrorExp"));
    }
    if let Some(widths) = telescope.numbers("jitter_FWHM")? {
        draft.number("jitter_mas", widths[0], "jitter_FWHM");
        // Two widths are those of an ellipse. An angle follows them, in radians from y towards x.
        if let Some(&minor) = widths.get(1).filter(|&&minor| minor != widths[0]) {
            draft.number("jitter_minor_mas", minor, "jitter_FWHM");
            draft.number("jitter_angle_deg", -widths.get(2).unwrap_or(&0.0).to_degrees(), "jitter_FWHM");
        }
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
