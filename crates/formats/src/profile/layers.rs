//! The checks and the tidying that every profile goes through, whatever its format.

use super::contents::ProfileFile;
use super::limits::{MAX_HEIGHT_M, MAX_LAYERS};
use super::warnings::Warnings;
use crate::fault::{Fault, brief};

/// How far from 1 rounding can take the sum of published fractions.
const SUM_TOLERANCE: f64 = 0.02;

/// Heights above this number cannot be kilometres.
const MAX_HEIGHT_KM: f64 = MAX_HEIGHT_M / 1000.0;

/// No profile in kilometres reaches higher than this number, and hardly any in metres stays below it.
const TOP_OF_TURBULENCE_KM: f64 = 40.0;

/// A speed in m/s, or a rate in 1/s, that is beyond even the nines that monitors write for a gap.
const MAX_MOTION: f64 = 1e9;

/// One layer as its file gives it.
#[derive(Clone, Copy, Default)]
pub(super) struct Layer {
    pub line: Option<usize>,
    pub height_m: f64,
    pub strength: f64,
    pub wind_speed_m_s: Option<f64>,
    pub wind_direction_deg: Option<f64>,
    pub wind_spread_m_s: Option<f64>,
    pub decay_rate_per_s: Option<f64>,
}

impl Layer {
    /// The layers of a file that has a list for each quantity. The lists are equally long.
    pub fn from_lists(heights_m: &[f64], strengths: &[f64]) -> Vec<Self> {
        assert_eq!(heights_m.len(), strengths.len());
        let layer = |(&height_m, &strength)| Self { height_m, strength, ..Self::default() };
        heights_m.iter().zip(strengths).map(layer).collect()
    }
}

/// What the strengths of a profile are.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Scale {
    /// Fractions, which should sum to 1.
    Fractions,
    /// Percentages, which should sum to 100.
    Percent,
    /// Cn² dh in m^(1/3).
    Absolute,
}

impl Scale {
    /// Whether strengths on this scale may sum to `total` without remark.
    pub fn expects(self, total: f64) -> bool {
        let near = |sum: f64| (total / sum - 1.0).abs() <= SUM_TOLERANCE;
        // Cells written as `25%` are already fractions.
        self == Self::Absolute || near(1.0) || (self == Self::Percent && near(100.0))
    }
}

/// Checks, sorts, merges and normalises layers.
pub(super) fn assemble(
    mut layers: Vec<Layer>,
    scale: Scale,
    warnings: &mut Warnings,
) -> Result<ProfileFile, Fault> {
    check_count(layers.len())?;
    for (index, layer) in layers.iter().enumerate() {
        check_layer(layer).map_err(|cause| match layer.line {
            Some(line) => Fault::at(line, cause),
            None => format!("layer {}: {cause}", index + 1).into(),
        })?;
    }
    let listed = layers.len();
    layers.sort_by(|lower, upper| lower.height_m.total_cmp(&upper.height_m));
    let layers: Vec<Layer> = layers.chunk_by(|one, next| one.height_m == next.height_m).map(merge).collect();
    let total: f64 = layers.iter().map(|layer| layer.strength).sum();
    if !total.is_normal() {
        return Err(format!("the strengths sum to {total}; give at least one layer a strength").into());
    }
    if layers.len() < listed {
        warnings.add(None, format!("layers at equal heights were merged: {listed} became {}", layers.len()));
    }
    if !scale.expects(total) {
        warnings.add(None, format!("the weights sum to {}, so they were normalised to 1", brief(total)));
    }
    let heights_m: Vec<f64> = layers.iter().map(|layer| layer.height_m.abs()).collect();
    doubt_metres(&heights_m, None, warnings);
    Ok(ProfileFile {
        fractions: layers.iter().map(|layer| layer.strength / total).collect(),
        cn2dh_total: (scale == Scale::Absolute).then_some(total),
        wind_speeds_m_s: for_all(&layers, "wind speed", |layer| layer.wind_speed_m_s, warnings),
        wind_directions_deg: for_all(&layers, "wind direction", |layer| layer.wind_direction_deg, warnings),
        wind_spreads_m_s: for_all(&layers, "wind spread", |layer| layer.wind_spread_m_s, warnings),
        decay_rates_per_s: for_all(&layers, "decay rate", |layer| layer.decay_rate_per_s, warnings),
        heights_m,
        ..ProfileFile::default()
    })
}

/// A value of each layer, if all have one.
fn for_all(
    layers: &[Layer],
    name: &str,
    value: fn(&Layer) -> Option<f64>,
    warnings: &mut Warnings,
) -> Option<Vec<f64>> {
    let lacking = layers.iter().find(|layer| value(layer).is_none());
    if let Some(layer) = lacking.filter(|_| layers.iter().any(|layer| value(layer).is_some())) {
        warnings.add(layer.line, format!("the {name} is missing, so that of every layer was left out"));
    }
    layers.iter().map(value).collect()
}

/// Strengths add. Winds do not, so the strongest layer's is kept.
fn merge(layers: &[Layer]) -> Layer {
    let strongest = layers.iter().max_by(|one, other| one.strength.total_cmp(&other.strength));
    Layer {
        strength: layers.iter().map(|layer| layer.strength).sum(),
        ..strongest.copied().unwrap_or_default()
    }
}

pub(super) fn check_count(layers: usize) -> Result<(), String> {
    match layers {
        0 => Err("there are no layers; give a height and a strength for each".to_owned()),
        1..=MAX_LAYERS => Ok(()),
        _ => Err(format!("there are more layers than the limit of {MAX_LAYERS}; bin the profile")),
    }
}

fn check_layer(layer: &Layer) -> Result<(), String> {
    check_height(layer.height_m)?;
    check_strength(layer.strength)?;
    let sizes = [
        ("wind speed", "speed", layer.wind_speed_m_s),
        ("wind spread", "spread", layer.wind_spread_m_s),
        ("decay rate", "rate", layer.decay_rate_per_s),
    ];
    for (name, noun, size) in sizes {
        if let Some(size) = size.filter(|size| !(size.is_finite() && *size >= 0.0)) {
            return Err(format!("the {name} is {}; give a {noun} of zero or more", brief(size)));
        }
        if let Some(size) = size.filter(|size| *size > MAX_MOTION) {
            return Err(format!("the {name} is {}, which no air has; check its value and unit", brief(size)));
        }
    }
    match layer.wind_direction_deg.filter(|direction| !direction.is_finite()) {
        Some(direction) => Err(format!("the wind direction is {direction}; give an angle in degrees")),
        None => Ok(()),
    }
}

pub(super) fn check_height(height_m: f64) -> Result<(), String> {
    let shown = || brief(height_m);
    if height_m.is_nan() {
        Err("the height is missing; give it or remove this layer".to_owned())
    } else if height_m < 0.0 {
        Err(format!("the height is {} m, below the site; correct the value or remove this layer", shown()))
    } else if height_m > MAX_HEIGHT_M {
        Err(format!(
            "the height is {} m, over the limit of {MAX_HEIGHT_KM} km; check its value and unit",
            shown()
        ))
    } else {
        Ok(())
    }
}

pub(super) fn check_strength(strength: f64) -> Result<(), String> {
    if strength < 0.0 {
        let shown = brief(strength);
        Err(format!(
            "the strength is {shown}, but turbulence cannot be negative; correct the value or set it to 0"
        ))
    } else if !strength.is_finite() {
        Err("the strength is missing or infinite; give it or remove this layer".to_owned())
    } else {
        Ok(())
    }
}

/// Checks a quantity such as r0, which must be above zero if it is given.
pub(super) fn check_positive(name: &str, value: Option<f64>) -> Result<Option<f64>, String> {
    match value {
        Some(value) if !(value > 0.0 && value.is_finite()) => {
            Err(format!("`{name}` is {}, but must be above zero; correct or remove it", brief(value)))
        }
        _ => Ok(value),
    }
}

/// The positive value that all layers share. If they differ there is none, and a remark says so.
pub(super) fn common_value(
    name: &str,
    values: &[f64],
    line: Option<usize>,
    warnings: &mut Warnings,
) -> Result<Option<f64>, String> {
    if values.windows(2).any(|pair| pair[0] != pair[1]) {
        warnings.add(line, format!("`{name}` has several values where one is used, so it was left out"));
        return Ok(None);
    }
    check_positive(name, values.first().copied())
}

/// Accepts heights without a unit only where they cannot be kilometres.
pub(super) fn require_metres(top: f64, mend: &str) -> Result<(), String> {
    if top > 0.0 && top <= MAX_HEIGHT_KM {
        return Err(format!(
            "the heights have no unit and reach {}, so could be metres or kilometres; {mend}",
            brief(top)
        ));
    }
    Ok(())
}

/// Warns of ascending heights that are said to be metres but look like kilometres.
pub(super) fn doubt_metres(heights_m: &[f64], line: Option<usize>, warnings: &mut Warnings) {
    if let Some(&top) = heights_m.last().filter(|&&top| top > 0.0 && top <= TOP_OF_TURBULENCE_KM) {
        let mend = "if the heights are kilometres, say so or convert them";
        warnings.add(line, format!("the highest layer is at only {} m; {mend}", brief(top)));
    }
}
