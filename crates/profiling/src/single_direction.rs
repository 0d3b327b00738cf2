//! A measurement by stars in one direction, which cannot locate the turbulence.

use altomo_tomography::System;
use altomo_turbulence::{Flow, Layer};

use crate::{Measurement, Winds};

/// A smaller share of the turbulence is rounding, and gets no layer.
const MIN_SHARE: f64 = 1e-9;

impl Measurement {
    /// The measurement with its strength, noise and winds kept, and the heights of the `system`'s own atmosphere.
    ///
    /// `system` has the stars that were fitted. A laser's cone weakens a high layer and quickens its wind,
    /// which is allowed for. Winds grow with height as a rule, so the slowest go to the lowest layers.
    pub fn with_heights_of(&self, system: &System) -> Self {
        let cone = |height: f64| {
            let scales =
                system.guides.iter().map(|guide| guide.source.footprint(height).map_or(0.0, |own| own.scale));
            scales.sum::<f64>() / system.guides.len() as f64
        };
        let seen = |layers: &[Layer]| -> f64 {
            layers.iter().map(|layer| layer.fraction * cone(layer.height).powf(5.0 / 3.0)).sum()
        };
        let prior = system.occupied_layers();
        let factor = seen(&self.layers) / seen(&prior).max(MIN_SHARE);
        let parts = self.dealt_to(&prior);
        let layers: Vec<Layer> = parts.iter().map(|(layer, _)| *layer).collect();
        let winds = self.winds.as_ref().map(|winds| {
            let flow = |(layer, fitted): &(Layer, usize)| {
                let Flow { wind, spread, decay, .. } = winds.flows[*fitted];
                Flow::new(wind.map(|wind| wind * cone(layer.height)), spread * cone(layer.height), decay)
            };
            let pick = |values: &[f64]| parts.iter().map(|(_, fitted)| values[*fitted]).collect();
            Winds {
                flows: parts.iter().map(flow).collect(),
                height_errors: pick(&winds.height_errors),
                wind_errors: pick(&winds.wind_errors),
                ..winds.clone()
            }
        });
        let replicate = |strengths: &Vec<f64>| {
            layers.iter().map(|layer| layer.fraction * factor * strengths.iter().sum::<f64>()).collect()
        };
        let fine = self.fine.iter().map(|&layer| Layer { fraction: layer.fraction / factor, ..layer });
        Self {
            // Two error bars reach every possible fraction.
            fraction_errors: layers.iter().map(|own| own.fraction.max(1.0 - own.fraction) / 2.0).collect(),
            fine: fine.collect(),
            strength: factor * self.strength,
            // The cone's factor rests on the system's heights, so half of it counts as error.
            strength_error: (factor * self.strength_error).hypot((factor - 1.0) * self.strength / 2.0),
            strengths: self.strengths.map(replicate),
            layers,
            winds,
            ..self.clone()
        }
    }

    /// The `prior` layers, cut where one fitted layer's wind gives way to the next, each with that layer's index.
    /// Parts of one layer are a metre apart.
    fn dealt_to(&self, prior: &[Layer]) -> Vec<(Layer, usize)> {
        let Some(winds) = &self.winds else { return prior.iter().map(|&layer| (layer, 0)).collect() };
        let mut slowest_first = Vec::from_iter(0..self.layers.len());
        slowest_first.sort_by(|&a, &b| winds.flows[a].rms_speed().total_cmp(&winds.flows[b].rms_speed()));
        let mut left: Vec<f64> = self.layers.iter().map(|layer| layer.fraction).collect();
        let mut parts: Vec<(Layer, usize)> = vec![];
        for layer in prior {
            let mut room = layer.fraction;
            for &fitted in &slowest_first {
                let fraction = room.min(left[fitted]);
                room -= fraction;
                left[fitted] -= fraction;
                if fraction > MIN_SHARE {
                    let height =
                        parts.last().map_or(layer.height, |(below, _)| layer.height.max(below.height + 1.0));
                    parts.push((Layer { height, fraction }, fitted));
                }
            }
        }
        parts
    }
}
