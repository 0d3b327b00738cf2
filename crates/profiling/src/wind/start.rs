//! Where the search for moving layers starts: the static profile, with no wind and a wide spread.

use altomo_turbulence::{Flow, Layer};

use super::model::{Model, MovingLayer};
use crate::Measurement;
use crate::components::DOME_SCALES;

/// Layers to start with, and to start with where their heights cannot be told.
const LAYERS: [usize; 2] = [10, 6];
const SPREAD: f64 = 8.0;
const DECAY: f64 = 1.0;
/// Winds of this speed, in directions that never repeat, let layers at one height part.
const NUDGE: f64 = 2.0;
const GOLDEN_ANGLE: f64 = 2.399_963;
/// The share of the turbulence that every layer starts with at least.
const MIN_FRACTION: f64 = 0.02;

/// Heights at even steps of the root of the fractions, so that weak layers are not passed over.
fn heights(layers: &[Layer], count: usize) -> Vec<f64> {
    let total: f64 = layers.iter().map(|layer| layer.fraction.sqrt()).sum();
    let at = |place: usize| {
        let mut left = total * (place as f64 + 0.5) / count as f64;
        let reached = layers.iter().find(|layer| {
            left -= layer.fraction.sqrt();
            left < 0.0
        });
        reached.map_or(0.0, |layer| layer.height)
    };
    (0..count).map(at).collect()
}

/// `places` are those of the stacked sensors among the measurement's. No layer is above the `ceiling`.
pub(super) fn start(still: &Measurement, places: &[usize], ceiling: f64) -> Model {
    let unresolved = still.layers.last().filter(|_| still.has_unresolved);
    let mut layers: Vec<Layer> = still.fine.iter().chain(unresolved).copied().collect();
    layers.iter_mut().for_each(|layer| layer.height = layer.height.min(ceiling));
    layers.sort_by(|a, b| a.height.total_cmp(&b.height));
    let heights = heights(&layers, LAYERS[usize::from(ceiling == 0.0)]);
    let mut fractions = vec![0.0; heights.len()];
    for layer in &layers {
        let distance = |place: &usize| (heights[*place] - layer.height).abs();
        let least = (0..heights.len()).map(|place| distance(&place)).fold(f64::INFINITY, f64::min);
        let nearest: Vec<usize> = (0..heights.len()).filter(|place| distance(place) == least).collect();
        nearest.iter().for_each(|&place| fractions[place] += layer.fraction / nearest.len() as f64);
    }

    let level = places.iter().map(|&place| still.gains[place].ln()).sum::<f64>() / places.len() as f64;
    let strength = still.strength * (2.0 * level).exp();
    let layer = |(place, (height, fraction)): (usize, (f64, f64))| {
        let (sin, cos) = (GOLDEN_ANGLE * place as f64).sin_cos();
        let flow = Flow::new([NUDGE * cos, NUDGE * sin], SPREAD, DECAY);
        MovingLayer { height, strength: strength * fraction.max(MIN_FRACTION), flow, dome: None }
    };
    let in_dome = |scale: usize| MovingLayer {
        height: 0.0,
        strength: (still.dome_strength / still.strength).max(MIN_FRACTION) * strength
            / DOME_SCALES.len() as f64,
        flow: Flow::new([0.0; 2], 1.0, DECAY),
        dome: Some(scale),
    };
    let dome = (0..DOME_SCALES.len()).filter(|_| !still.fitted.dome_scales().is_empty()).map(in_dome);
    Model {
        layers: heights.iter().copied().zip(fractions).enumerate().map(layer).chain(dome).collect(),
        noises: places
            .iter()
            .map(|&place| (still.noise[place] / still.gains[place] * level.exp()).powi(2))
            .collect(),
        log_gains: places.iter().map(|&place| still.gains[place].ln() - level).collect(),
        log_interaction: None,
    }
}
