//! The turbulence recorded in an AOT file.

use super::Atmosphere;
use super::container::{Container, Row, VERSION_KEYWORD};
use super::notes::Notes;
use crate::Result;
use crate::compass::downwind;

const REFERENCE_WAVELENGTH_M: f64 = 500e-9;
// The format spells the outer scale's column with a letter O.
const COLUMNS: [&str; 6] = ["WAVELENGTH", "R0", "LAYERS_HEIGHT", "LAYERS_LO", WIND_SPEED, WIND_DIRECTION];
const WIND_SPEED: &str = "LAYERS_WIND_SPEED";
const WIND_DIRECTION: &str = "LAYERS_WIND_DIRECTION";

/// Each row is one monitor's view. Every quantity comes from the first row that has it.
pub(super) fn read(container: &Container, notes: &mut Notes) -> Result<Option<Atmosphere>> {
    // Of the columns that are read, only these two differ between the versions.
    let [seeing, weights] = match container.primary().text(VERSION_KEYWORD) {
        Some(version) if version.starts_with("1.") => ["FWHM", "LAYERS_WEIGHT"],
        _ => ["SEEING", "LAYERS_REL_WEIGHT"],
    };
    let rows = container.table("AOT_ATMOSPHERIC_PARAMETERS", &[&COLUMNS[..], &[seeing, weights]].concat())?;
    let mut layers = |row: &Row, column| {
        let image = row.text(column)?;
        let means = match column {
            WIND_DIRECTION => mean_directions_deg(container, image),
            _ => layer_means(container, image, |value| value),
        };
        means.inspect_err(|error| notes.note(format!("{column} is left out: {error}."))).ok()
    };
    let (layered, heights_m, fractions) = (rows.iter())
        .filter_map(|row| Some((Some(row), layers(row, "LAYERS_HEIGHT")?, layers(row, weights)?)))
        .find(|(_, heights, fractions)| heights.len() == fractions.len())
        .unwrap_or_default();
    // Winds are those of the monitor whose layers these are.
    let for_each_layer = |values: &Vec<f64>| values.len() == heights_m.len();
    let speeds = layered.and_then(|row| layers(row, WIND_SPEED)).filter(for_each_layer);
    let outer_scale_m = rows.iter().find_map(|row| positive_mean(&layers(row, "LAYERS_LO")?));
    let directions = layered.filter(|_| speeds.is_some()).and_then(|row| layers(row, WIND_DIRECTION));
    let wind_directions_deg = directions.filter(for_each_layer).unwrap_or_default();
    if !wind_directions_deg.is_empty() {
        notes.note(
            "Wind directions are taken as the bearings that the winds come from, and are given with x to the \
             east and y to the north; rotate them if the pupil's axes lie otherwise.",
        );
    }
    // r0 grows as the wavelength to the power 6/5, so seeing, λ / r0, falls as its fifth root.
    let r0_m = at_reference_wavelength(&rows, "R0", 6.0 / 5.0, notes);
    let seeing_arcsec = at_reference_wavelength(&rows, seeing, -1.0 / 5.0, notes);
    let atmosphere = Atmosphere {
        r0_m,
        seeing_arcsec,
        outer_scale_m,
        heights_m,
        fractions,
        wind_speeds_m_s: speeds.unwrap_or_default(),
        wind_directions_deg,
    };
    Ok((atmosphere != Atmosphere::default()).then_some(atmosphere))
}

fn at_reference_wavelength(rows: &[Row], column: &str, power: f64, notes: &mut Notes) -> Option<f64> {
    let (row, value) = rows.iter().find_map(|row| Some((row, positive_mean(row.numbers(column))?)))?;
    let wavelength = row.positive("WAVELENGTH").unwrap_or_else(|| {
        notes.note(format!("The atmosphere's {column} has no wavelength; 500 nm is assumed."));
        REFERENCE_WAVELENGTH_M
    });
    Some(value * (REFERENCE_WAVELENGTH_M / wavelength).powf(power))
}

/// Bearings are averaged as vectors, since 350 and 10 degrees make north.
fn mean_directions_deg(container: &Container, reference: &str) -> Result<Vec<f64>> {
    let [east, north] =
        [0, 1].map(|axis| layer_means(container, reference, |bearing| downwind(bearing)[axis]));
    // Rounded, so that due east is 0 and not nearly 360.
    let direction = |(x, y): (f64, f64)| ((y.atan2(x).to_degrees() * 1e6).round() / 1e6).rem_euclid(360.0);
    Ok(east?.into_iter().zip(north?).map(direction).collect())
}

/// The mean over time of some function of an image of times by layers.
fn layer_means(container: &Container, reference: &str, function: impl Fn(f64) -> f64) -> Result<Vec<f64>> {
    let mut array = container.image(reference)?.reader.into_array()?;
    array.values.iter_mut().for_each(|value| *value = function(*value));
    let layers = array.shape.last().copied().unwrap_or(1);
    let means = (0..layers).map(|layer| mean(array.values[layer..].iter().step_by(layers)));
    let means: Option<_> = means.collect();
    means.ok_or_else(|| container.fault(format!("a layer of {reference} has no value")))
}

/// Monitors write zero or a negative number when they fail.
fn positive_mean(values: &[f64]) -> Option<f64> {
    mean(values.iter().filter(|&&value| value > 0.0))
}

fn mean<'a>(values: impl Iterator<Item = &'a f64>) -> Option<f64> {
    let finite = values.filter(|value| value.is_finite());
    let (sum, count) = finite.fold((0.0, 0.0), |(sum, count), value| (sum + value, count + 1.0));
    (count > 0.0).then(|| sum / count)
}
