//! Where the search for moving layers starts: the static profile, with no wind and a wide spread.

use altomo_turbulence::{Flow, Layer};

use super::model::{MovingLayer, WindModel};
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
    let at = |index: usize| {
        let mut left = total * (index as f64 + 0.5) / count as f64;
        let reached = layers.iter().find(|layer| {
            left -= layer.fraction.sqrt();
            left < 0.0
        });
        reached.map_or(0.0, |layer| layer.height)
    };
    (0..count).map(at).collect()
}

/// `indices` are those of the stacked sensors among the measurement's. No layer is above the `ceiling`.
pub(super) fn start(static_fit: &Measurement, indices: &[usize], ceiling: f64) -> WindModel {
    let unresolved = static_fit.layers.last().filter(|_| static_fit.has_unresolved);
    let mut layers: Vec<Layer> = static_fit.fine.iter().chain(unresolved).copied().collect();
    layers.iter_mut().for_each(|layer| layer.height = layer.height.min(ceiling));
    layers.sort_by(|a, b| a.height.total_cmp(&b.height));
    let heights = heights(&layers, LAYERS[usize::from(ceiling == 0.0)]);
    let mut fractions = vec![0.0; heights.len()];
    for layer in &layers {
        let distance = |index: &usize| (heights[*index] - layer.height).abs();
        let closest = (0..heights.len()).map(|index| distance(&index)).fold(f64::INFINITY, f64::min);
        let nearest: Vec<usize> = (0..heights.len()).filter(|index| distance(index) == closest).collect();
        nearest.iter().for_each(|&index| fractions[index] += layer.fraction / nearest.len() as f64);
    }

    let level = static_fit.mean_log_gain(indices);
    let strength = static_fit.strength * (2.0 * level).exp();
    let layer = |(index, (height, fraction)): (usize, (f64, f64))| {
        let (sin, cos) = (GOLDEN_ANGLE * index as f64).sin_cos();
        let flow = Flow::new([NUDGE * cos, NUDGE * sin], SPREAD, DECAY);
        MovingLayer { height, strength: strength * fraction.max(MIN_FRACTION), flow, dome: None }
    };
    let in_dome = |scale: usize| MovingLayer {
        height: 0.0,
        strength: (static_fit.dome_strength / static_fit.strength).max(MIN_FRACTION) * strength
            / DOME_SCALES.len() as f64,
        flow: Flow::new([0.0; 2], 1.0, DECAY),
        dome: Some(scale),
    };
    let dome = (0..DOME_SCALES.len()).filter(|_| !static_fit.fitted.dome_scales().is_empty()).map(in_dome);
    let noise = |&index: &usize| (static_fit.noise[index] / static_fit.gains[index] * level.exp()).powi(2);
    WindModel {
        layers: heights.iter().copied().zip(fractions).enumerate().map(layer).chain(dome).collect(),
        noises: indices.iter().map(noise).collect(),
        log_gains: indices.iter().map(|&index| static_fit.gains[index].ln() - level).collect(),
        log_interaction: None,
    }
}
