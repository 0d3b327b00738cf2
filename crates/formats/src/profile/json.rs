//! A profile or layer model as JSON, such as altomo's own results.

use serde::Deserialize;

use super::ProfileFile;
use super::layers::{Layer, Scale, assemble, check_count, check_positive};
use super::limits::MAX_DOCUMENT_BYTES;
use super::verdict::Verdicts;
use crate::FileError;
use crate::text::{Table, excerpt};

/// The keys that are read. Others are ignored, and `null` means absent.
#[derive(Deserialize)]
struct Document {
    heights_m: Option<Vec<f64>>,
    fractions: Option<Vec<f64>>,
    r0_m: Option<f64>,
    seeing_arcsec: Option<f64>,
    outer_scale_m: Option<f64>,
    noise: Option<Noise>,
    gains: Option<Vec<Option<f64>>>,
    excluded_stars: Option<Vec<usize>>,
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

pub(super) fn recognises(table: &Table) -> bool {
    let first = table.head().iter().find(|row| !row.is_comment);
    first.is_some_and(|row| row.text.trim_start().starts_with('{'))
}

pub(super) fn read(table: Table) -> Result<ProfileFile, FileError> {
    let path = table.path().to_owned();
    let fault = |cause: String| FileError::input(&path, cause);
    let document: Document = serde_json::from_str(&table.into_text(MAX_DOCUMENT_BYTES)?)
        .map_err(|error| FileError::at_line(&path, error.line(), explain(&error)))?;
    let layers = layers(&document).map_err(fault)?;
    let mut profile = assemble(&path, layers, Scale::Fractions)?;
    let seeing_arcsec = document.seeing_arcsec.filter(|_| document.r0_m.is_none());
    let mut verdicts = Verdicts::default();
    verdicts.add(&document.verdict.unwrap_or_default());
    profile.warnings.extend(verdicts.warnings(&path));
    Ok(ProfileFile {
        r0_m: check_positive("r0_m", document.r0_m).map_err(fault)?,
        seeing_arcsec: check_positive("seeing_arcsec", seeing_arcsec).map_err(fault)?,
        outer_scale_m: check_positive("outer_scale_m", document.outer_scale_m).map_err(fault)?,
        regularisation: check_regularisation(document.regularisation).map_err(fault)?,
        noise: document.noise.map(noise_levels).transpose().map_err(fault)?,
        gains: document.gains.map(|gains| gains.iter().map(|gain| gain.unwrap_or(1.0)).collect()),
        excluded_stars: check_stars(document.excluded_stars.unwrap_or_default()).map_err(fault)?,
        ..profile
    })
}

fn explain(error: &serde_json::Error) -> String {
    let full = error.to_string();
    let cause =
        full.rsplit_once(" at line ").map_or(full.as_str(), |(cause, _)| cause).replace("f64", "a number");
    let cause = if cause.len() > 200 { excerpt(&cause) } else { cause };
    let mend = match error.classify() {
        serde_json::error::Category::Eof => "the JSON is cut short, so write it again",
        serde_json::error::Category::Data => "correct the value",
        _ => "correct the JSON, which allows no comments, trailing commas or NaN",
    };
    format!("column {}: {cause}; {mend}", error.column())
}

fn layers(document: &Document) -> Result<Vec<Layer>, String> {
    let (Some(heights_m), Some(fractions)) = (&document.heights_m, &document.fractions) else {
        let missing = if document.heights_m.is_none() { "heights_m" } else { "fractions" };
        return Err(format!(
            "there is no `{missing}` at the top level; give the lists `heights_m` and `fractions`, \
             as the JSON of `solve`, `profile` and `reduce` does"
        ));
    };
    if heights_m.len() != fractions.len() {
        let heights = heights_m.len();
        let fractions = fractions.len();
        return Err(format!(
            "`heights_m` has {heights} values and `fractions` {fractions}; give one fraction a height"
        ));
    }
    check_count(heights_m.len())?;
    let layer = |(&height_m, &strength)| Layer { height_m, strength, ..Layer::default() };
    Ok(heights_m.iter().zip(fractions).map(layer).collect())
}

fn check_regularisation(factor: Option<f64>) -> Result<Option<f64>, String> {
    match factor {
        Some(factor) if factor < 0.0 => {
            Err(format!("`regularisation` is {factor}, but cannot be negative; correct it"))
        }
        _ => Ok(factor),
    }
}

fn check_stars(stars: Vec<usize>) -> Result<Vec<usize>, String> {
    if stars.contains(&0) {
        return Err("`excluded_stars` has 0; count the stars from 1".to_owned());
    }
    Ok(stars)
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
