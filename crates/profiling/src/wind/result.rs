//! Fitted moving layers with their errors, as a measurement.

use altomo_numerics::{Failure, Result};
use altomo_solvers::Status;
use altomo_turbulence::{Flow, Layer, Profile};

use super::model::{GAIN_UNIT, HEIGHT, HEIGHT_UNIT, PER_LAYER, STRENGTH, WIND, WIND_UNIT, WindModel};
use super::search::{LayerSearch, Trial, expected_errors};
use crate::jackknife::{Replicates, jackknife_error};
use crate::{Calibration, Measurement, Winds};

/// A wind is found if its speed is this many error bars, in layers that hold this share of the turbulence.
const FOUND_BARS: f64 = 3.0;
const FOUND_FRACTION: f64 = 0.1;
/// A wind may have turned, or changed its speed, by this share before a matrix made from it is replaced.
const DRIFT: f64 = 0.05;

/// The best wind fit, and the jackknife's fits, each one step from it.
pub(super) struct WindFit {
    pub model: WindModel,
    status: Status,
    replicates: Vec<WindModel>,
    /// No parameter's error is smaller: five blocks can agree by chance, and a parameter on a bound stays there.
    floors: Vec<f64>,
    /// The indices of the layers above the dome, from the lowest. Of two at one height, the stronger is first.
    order: Vec<usize>,
}

impl WindFit {
    pub fn new(search: &LayerSearch, best: &Trial) -> Result<Self> {
        let (damping, floors) = expected_errors(best)?;
        let own = search.step(best, 0, damping)?;
        let replicate = |block: usize| {
            let step = search.step(best, block, damping)?;
            Ok(best.model.moved(&step.iter().zip(&own).map(|(step, own)| step - own).collect::<Vec<_>>()))
        };
        let replicates = (1..search.statistics.len()).map(replicate).collect::<Result<_>>()?;
        let mut layers: Vec<_> = best.model.free_layers().collect();
        layers
            .sort_by(|(_, a), (_, b)| a.height.total_cmp(&b.height).then(b.strength.total_cmp(&a.strength)));
        let order = layers.into_iter().map(|(index, _)| index).collect();
        Ok(Self { model: best.model.clone(), status: best.status, replicates, floors, order })
    }

    fn error(&self, value: impl Fn(&WindModel) -> f64) -> f64 {
        jackknife_error(&self.replicates.iter().map(value).collect::<Vec<_>>())
    }

    /// The error of a layer's height or wind component, which has this `number` and `unit`.
    fn layer_error(&self, layer: usize, number: usize, unit: f64) -> f64 {
        let error = self.error(|model| model.layers[layer].numbers()[number]);
        unit * error.max(self.floors[layer * PER_LAYER + number])
    }

    pub fn interaction(&self) -> Option<Calibration> {
        let own = self.model.log_interaction?;
        // A finite record's determinant is too small, which biases the gain. The jackknife shows about how much,
        // and that is also counted as error.
        let blocks = self.replicates.len() as f64;
        let shorter = self.replicates.iter().flat_map(|model| model.log_interaction).sum::<f64>() / blocks;
        let value = (own - (blocks - 1.0) * (shorter - own)).exp();
        let error = self.error(|model| model.log_interaction.unwrap_or(0.0));
        let error = error.max(GAIN_UNIT * self.floors[self.floors.len() - 1]).hypot(value.ln() - own);
        Some(Calibration::new(value, value * error, true))
    }

    /// The layers in whole metres. A profile has one layer at each height, so equal ones are moved apart.
    pub fn layers(&self) -> Vec<Layer> {
        let mut below = -1.0f64;
        let layer = |index: usize| {
            let own = &self.model.layers[index];
            below = own.height.round().max(below + 1.0);
            Layer { height: below, fraction: own.strength / self.model.strength() }
        };
        self.order.iter().copied().map(layer).collect()
    }

    /// The layers with their flows as they were fitted.
    pub fn profile(&self) -> Result<Profile> {
        let (heights, fractions): (Vec<_>, Vec<_>) =
            self.layers().iter().map(|own| (own.height, own.fraction)).unzip();
        let flows = Vec::from_iter(self.order.iter().map(|&index| self.model.layers[index].flow));
        Ok(Profile::new(&heights, &fractions).map_err(|_| Failure::Singular)?.with_flows(&flows))
    }

    /// The winds of a fit of these `stars` at these `ages`, with no ceiling or maps yet.
    pub fn winds(&self, stars: Vec<usize>, ages: [usize; 3], misfit: f64) -> Winds {
        let is_converged = self.status == Status::Converged;
        let mut winds = Winds { stars, ages, misfit, is_converged, ..Winds::default() };
        let mut found = 0.0;
        for (&index, Layer { fraction, .. }) in self.order.iter().zip(self.layers()) {
            let flow = self.model.layers[index].flow;
            let [x, y] = WIND.map(|number| self.layer_error(index, number, WIND_UNIT));
            let error = x.hypot(y);
            let variance = flow.spread.powi(2) + error * error / 2.0 + (DRIFT * flow.speed()).powi(2);
            winds.flows.push(Flow::new(flow.wind, variance.sqrt(), flow.decay));
            winds.wind_errors.push(error);
            winds.height_errors.push(self.layer_error(index, HEIGHT, HEIGHT_UNIT));
            winds.speed_moment += fraction * flow.rms_speed().powf(5.0 / 3.0);
            found += fraction * f64::from(flow.speed() > FOUND_BARS * error);
        }
        Winds { is_found: found >= FOUND_FRACTION, ..winds }
    }

    /// The static measurement with these layers instead of its own. `indices` are those of the stacked sensors in it.
    pub fn replacing(&self, static_fit: &Measurement, indices: &[usize]) -> Measurement {
        let level = static_fit.mean_log_gain(indices);
        let factor = (-2.0 * level).exp();
        let order = &self.order;
        let strengths =
            |model: &WindModel| order.iter().map(|&index| factor * model.layers[index].strength).collect();
        let fraction_error = |&index: &usize| {
            let fraction = |model: &WindModel| model.layers[index].strength / model.strength();
            let best = fraction(&self.model);
            let floor = best * (1.0 - best) * self.floors[index * PER_LAYER + STRENGTH];
            self.error(fraction).max(floor).min(1.0)
        };
        let gains = |model: &WindModel| {
            let mut gains = static_fit.gains.clone();
            for (&index, gain) in indices.iter().zip(&model.log_gains) {
                gains[index] = (gain + level).exp();
            }
            gains
        };
        let mut noise = static_fit.noise.clone();
        for ((&index, variance), gain) in indices.iter().zip(&self.model.noises).zip(&self.model.log_gains) {
            noise[index] = variance.sqrt() * gain.exp();
        }
        let moment = |model: &WindModel| {
            model.free_layers().map(|(_, layer)| layer.strength * layer.height.powf(5.0 / 3.0)).sum::<f64>()
        };
        let moment_floor = self.model.free_layers().fold(0.0, |floor: f64, (index, layer)| {
            let own = &self.floors[index * PER_LAYER..];
            let relative =
                own[STRENGTH].hypot(5.0 / 3.0 * HEIGHT_UNIT * own[HEIGHT] / layer.height.max(HEIGHT_UNIT));
            floor.hypot(layer.strength * layer.height.powf(5.0 / 3.0) * relative.min(1.0))
        });
        let [of_strength, of_moment] = static_fit.systematic_errors;
        let jackknife = self.replicates.iter().map(strengths).collect();
        let in_dome = self.model.layers.iter().filter(|layer| layer.dome.is_some());
        Measurement {
            layers: self.layers(),
            fraction_errors: order.iter().map(fraction_error).collect(),
            has_unresolved: false,
            bin: None,
            fine: self.layers(),
            strength: factor * self.model.strength(),
            strength_error: factor
                * self.error(WindModel::strength).hypot(of_strength * self.model.strength()),
            moment_error: (self.error(moment).max(moment_floor) / moment(&self.model).max(f64::MIN_POSITIVE))
                .hypot(of_moment),
            dome_strength: in_dome.fold(0.0, |sum, layer| sum + factor * layer.strength),
            gains: gains(&self.model),
            strengths: Replicates::new(strengths(&self.model), jackknife),
            early_gains: gains(&self.replicates[self.replicates.len() - 1]),
            noise,
            ..static_fit.clone()
        }
    }
}
