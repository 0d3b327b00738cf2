//! A profile or layer model as JSON, such as altomo's own results.

use serde::Deserialize;

use super::contents::ProfileFile;
use super::layers::{Layer, StrengthUnit, assemble, check_positive};
use super::warnings::Warnings;
use crate::fault::Fault;
use crate::quote::excerpt;

/// The keys that are read. Others are ignored, and `null` means absent.
#[derive(Deserialize)]
struct Keys {
    heights_m: Option<Vec<f64>>,
    fractions: Option<Vec<f64>>,
    wind_speeds_m_s: Option<Vec<f64>>,
    wind_directions_deg: Option<Vec<f64>>,
    wind_spreads_m_s: Option<Vec<f64>>,
    decay_rates_per_s: Option<Vec<f64>>,
    r0_m: Option<f64>,
    r0_error_m: Option<f64>,
    isoplanatic_angle_arcsec: Option<f64>,
    isoplanatic_angle_error_arcsec: Option<f64>,
    seeing_arcsec: Option<f64>,
    outer_scale_m: Option<f64>,
    noise: Option<Noise>,
    gains: Option<Vec<Option<f64>>>,
    excluded_stars: Option<Vec<usize>>,
    dead_values: Option<Vec<[usize; 2]>>,
    frame_values: Option<usize>,
    dead_subapertures: Option<usize>,
    data_scales: Option<Vec<f64>>,
    verdict: Option<String>,
    #[serde(alias = "regularization")]
    regularisation: Option<f64>,
}

#[derive(Deserialize)]
#[serde(untagged, expecting = "`noise` must be a number, or a list with a number for each sensor")]
enum Noise {
    Common(f64),
    BySensor(Vec<f64>),
}

pub(super) fn read(text: &str, warnings: &mut Warnings) -> Result<ProfileFile, Fault> {
    let keys: Keys = serde_json::from_str(text).map_err(|error| Fault::at(error.line(), explain(&error)))?;
    let mut profile = assemble(layers(&keys)?, StrengthUnit::Fractions, warnings)?;
    profile.apply_verdict(&keys.verdict.unwrap_or_default(), warnings)?;
    if let Some(factor) = keys.regularisation.filter(|&factor| factor < 0.0) {
        return Err(format!("`regularisation` is {factor}, but cannot be negative; correct it").into());
    }
    let dead_values = keys.dead_values.unwrap_or_default();
    let count = keys.dead_subapertures.filter(|_| dead_values.is_empty()).unwrap_or(0);
    if count > 0 {
        let remark = format!(
            "it counts {count} dead subapertures but does not say which, so no error here allows for them"
        );
        warnings.add(None, remark);
    }
    let profile = ProfileFile {
        r0_m: check_positive("r0_m", keys.r0_m)?,
        seeing_arcsec: check_positive("seeing_arcsec", keys.seeing_arcsec.filter(|_| keys.r0_m.is_none()))?,
        outer_scale_m: check_positive("outer_scale_m", keys.outer_scale_m)?,
        regularisation: keys.regularisation,
        noise: keys.noise.map(noise_levels).transpose()?,
        gains: keys.gains.map(|gains| gains.iter().map(|gain| gain.unwrap_or(1.0)).collect()),
        excluded_stars: keys.excluded_stars.unwrap_or_default(),
        dead_values,
        unplaced_dead_subapertures: count,
        data_scales: keys.data_scales,
        relative_errors: [
            (keys.r0_error_m, keys.r0_m),
            (keys.isoplanatic_angle_error_arcsec, keys.isoplanatic_angle_arcsec),
        ]
        .map(|(error, value)| Some((error? / value?).abs()).filter(|ratio| ratio.is_finite())),
        frame_values: keys.frame_values,
        has_incidental_winds: profile.wind_speeds_m_s.is_some(),
        ..profile
    };
    profile.check_sensors()?;
    Ok(profile)
}

fn explain(error: &serde_json::Error) -> String {
    let full = error.to_string();
    let cause =
        full.rsplit_once(" at line ").map_or(full.as_str(), |(cause, _)| cause).replace("f64", "a number");
    let cause = if cause.len() > 200 { excerpt(&cause) } else { cause };
    let advice = match error.classify() {
        serde_json::error::Category::Eof => "the JSON is cut short, so write it again",
        serde_json::error::Category::Data => "correct the value",
        _ => "correct the JSON, which allows no comments, trailing commas or NaN",
    };
    format!("column {}: {cause}; {advice}", error.column())
}

fn layers(keys: &Keys) -> Result<Vec<Layer>, String> {
    let (Some(heights_m), Some(fractions)) = (&keys.heights_m, &keys.fractions) else {
        let missing = if keys.heights_m.is_none() { "heights_m" } else { "fractions" };
        return Err(format!(
            "there is no `{missing}` at the top level; give the lists `heights_m` and `fractions`, \
             as the JSON of `solve`, `profile` and `reduce` does"
        ));
    };
    let count = heights_m.len();
    let lists = [
        ("fractions", &keys.fractions),
        ("wind_speeds_m_s", &keys.wind_speeds_m_s),
        ("wind_directions_deg", &keys.wind_directions_deg),
        ("wind_spreads_m_s", &keys.wind_spreads_m_s),
        ("decay_rates_per_s", &keys.decay_rates_per_s),
    ];
    for (name, list) in lists {
        if let Some(found) = list.as_ref().map(Vec::len).filter(|&found| found != count) {
            return Err(format!(
                "`heights_m` has {count} values and `{name}` {found}; give one for each height"
            ));
        }
    }
    let [_, motion @ ..] = lists.map(|(_, list)| list.as_deref());
    Ok(Layer::from_lists(heights_m, fractions, motion))
}

fn noise_levels(noise: Noise) -> Result<Vec<f64>, String> {
    let levels = match noise {
        Noise::Common(level) => vec![level],
        Noise::BySensor(levels) => levels,
    };
    if levels.is_empty() || levels.iter().any(|&level| level < 0.0) {
        return Err("`noise` is empty or negative; give a standard deviation for each sensor, or remove it"
            .to_owned());
    }
    Ok(levels)
}
