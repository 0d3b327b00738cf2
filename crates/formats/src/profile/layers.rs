//! The checks and the tidying that every profile goes through, whatever its format.

use super::contents::ProfileFile;
use super::limits::{MAX_HEIGHT_M, MAX_LAYERS};
use super::warnings::Warnings;
use crate::fault::Fault;
use crate::quote::brief;

/// How far from 1 rounding can take the sum of published fractions.
const SUM_TOLERANCE: f64 = 0.02;

/// Heights above this number cannot be kilometres.
const MAX_HEIGHT_KM: f64 = MAX_HEIGHT_M / 1000.0;

/// No profile in kilometres reaches higher than this number, and hardly any in metres stays below it.
const TOP_OF_TURBULENCE_KM: f64 = 40.0;

/// A speed in m/s, or a rate in 1/s, that is beyond even the nines that monitors write for a gap.
const MAX_MOTION: f64 = 1e9;

/// What a file may say of how a layer moves and boils.
const MOTION: [&str; 4] = ["wind speed", "wind direction", "wind spread", "decay rate"];

/// One layer as its file gives it.
#[derive(Clone, Copy, Default)]
pub(super) struct Layer {
    pub line: Option<usize>,
    pub height_m: f64,
    pub strength: f64,
    /// The values of [`MOTION`], in m/s, degrees, m/s and 1/s.
    pub motion: [Option<f64>; 4],
}

impl Layer {
    /// The layers of a file that has a list for each quantity. The lists are equally long.
    pub fn from_lists(heights_m: &[f64], strengths: &[f64], motion: [Option<&[f64]>; 4]) -> Vec<Self> {
        let layer = |index: usize| {
            let motion = motion.map(|list| Some(list?[index]));
            Self { line: None, height_m: heights_m[index], strength: strengths[index], motion }
        };
        (0..heights_m.len()).map(layer).collect()
    }
}

/// What the strengths of a profile are.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum StrengthUnit {
    /// Fractions, which should sum to 1.
    Fractions,
    /// Percentages, which should sum to 100.
    Percent,
    /// Cn² dh in m^(1/3).
    Absolute,
}

impl StrengthUnit {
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
    scale: StrengthUnit,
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
    warn_of_kilometres(&heights_m, None, warnings);
    let [wind_speeds_m_s, wind_directions_deg, wind_spreads_m_s, decay_rates_per_s] =
        std::array::from_fn(|quantity| motion_of_all(&layers, quantity, warnings));
    Ok(ProfileFile {
        fractions: layers.iter().map(|layer| layer.strength / total).collect(),
        cn2dh_total: (scale == StrengthUnit::Absolute).then_some(total),
        wind_speeds_m_s,
        wind_directions_deg,
        wind_spreads_m_s,
        decay_rates_per_s,
        heights_m,
        ..ProfileFile::default()
    })
}

/// Each layer's value of one of [`MOTION`], if every layer has it.
fn motion_of_all(layers: &[Layer], quantity: usize, warnings: &mut Warnings) -> Option<Vec<f64>> {
    let has_value = |layer: &Layer| layer.motion[quantity].is_some();
    if let Some(layer) =
        layers.iter().find(|layer| !has_value(layer)).filter(|_| layers.iter().any(has_value))
    {
        warnings.add(
            layer.line,
            format!("the {} is missing, so that of every layer was left out", MOTION[quantity]),
        );
    }
    layers.iter().map(|layer| layer.motion[quantity]).collect()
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
    let [speed, direction, spread, rate] = layer.motion;
    for (name, size) in [("wind speed", speed), ("wind spread", spread), ("decay rate", rate)] {
        let Some(size) = size.filter(|size| !(0.0..=MAX_MOTION).contains(size)) else { continue };
        let advice = match size.is_finite() && size > 0.0 {
            true => ", which no atmosphere has; check its value and unit",
            false => "; give a value of zero or more",
        };
        return Err(format!("the {name} is {}{advice}", brief(size)));
    }
    match direction.filter(|direction| !direction.is_finite()) {
        Some(direction) => Err(format!("the wind direction is {direction}; give an angle in degrees")),
        None => Ok(()),
    }
}

pub(super) fn check_height(height_m: f64) -> Result<(), String> {
    let cause = match height_m {
        0.0..=MAX_HEIGHT_M => return Ok(()),
        _ if height_m.is_nan() => {
            return Err("the height is missing; give it or remove this layer".to_owned());
        }
        ..0.0 => "below the site; correct the value or remove this layer".to_owned(),
        _ => format!("over the limit of {MAX_HEIGHT_KM} km; check its value and unit"),
    };
    Err(format!("the height is {} m, {cause}", brief(height_m)))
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
pub(super) fn require_metres(top: f64, advice: &str) -> Result<(), String> {
    if top > 0.0 && top <= MAX_HEIGHT_KM {
        return Err(format!(
            "the heights have no unit and reach {}, so could be metres or kilometres; {advice}",
            brief(top)
        ));
    }
    Ok(())
}

/// Warns of ascending heights that are said to be metres but look like kilometres.
pub(super) fn warn_of_kilometres(heights_m: &[f64], line: Option<usize>, warnings: &mut Warnings) {
    if let Some(&top) = heights_m.last().filter(|&&top| top > 0.0 && top <= TOP_OF_TURBULENCE_KM) {
        let advice = "if the heights are kilometres, say so or convert them";
        warnings.add(line, format!("the highest layer is at only {} m; {advice}", brief(top)));
    }
}
