//! Signs that a profile does not explain its data.

use altomo_turbulence::Layer;

use super::Fit;

/// The reduced chi-square and the misfit beyond both of which a fit is poor: its residual is well
/// beyond the record's own scatter, and large in itself.
const POOR: [f64; 2] = [3.0, 0.2];
/// A long record shows a strain beyond this misfit, if that times the chi-square's excess over one is
/// beyond the second. Sound records stay below half of it.
const STRAINED: [f64; 2] = [0.15, 0.1];
/// Sensors are taken to share too little if more than the first share of the turbulence is unresolved,
/// and that is more than the system's own atmosphere has by the second.
const UNSHARED: [f64; 2] = [0.5, 0.3];
/// A long record is unsteady if the error bar of its strength, or of its low turbulence, is a larger share.
const UNSTEADY: [f64; 2] = [0.35, 0.09];

impl Fit {
    pub(super) fn is_poor(&self) -> bool {
        let fit = self.measurement.goodness;
        !fit.is_brief && fit.reduced_chi_square > POOR[0] && fit.misfit > POOR[1]
    }

    /// Whether it is poor, or nearly so in a record that is long enough to tell.
    pub(super) fn is_strained(&self) -> bool {
        let fit = self.measurement.goodness;
        let strain = fit.misfit * (fit.reduced_chi_square - 1.0);
        self.is_poor() || (!self.is_short() && fit.misfit > STRAINED[0] && strain > STRAINED[1])
    }

    /// The share that is unresolved, if that is far too much. A sensor that disagrees with the others
    /// fits well as turbulence too high for them to share.
    pub(super) fn unshared(&self) -> Option<f64> {
        let top = self.profiler.resolution()?.top;
        let above = |layers: &[Layer]| -> f64 {
            layers.iter().filter(|layer| layer.height > top).map(|layer| layer.fraction).sum()
        };
        let least = UNSHARED[0].max(above(self.live.optics.profile.layers()) + UNSHARED[1]);
        Some(above(&self.measurement.layers)).filter(|&share| share > least)
    }

    pub(super) fn is_troubled(&self) -> bool {
        self.is_strained() || self.unshared().is_some()
    }

    /// Whether the fifths of a long record give plainly different profiles.
    pub(super) fn is_unsteady(&self) -> bool {
        let measured = &self.measurement;
        // A smooth weight does not notice a layer that wavers between two bins.
        let scale = self.profiler.resolution().map_or(f64::INFINITY, |resolution| 3.0 * resolution.step);
        let lowness = |layer: &Layer| (-layer.height / scale).exp();
        let mean: f64 = measured.layers.iter().map(|layer| layer.fraction * lowness(layer)).sum();
        let weights: Vec<f64> = measured.layers.iter().map(|layer| lowness(layer) - mean).collect();
        let errors = [measured.strength_error, measured.error_of_sum(&weights)];
        !self.is_short()
            && errors.into_iter().zip(UNSTEADY).any(|(error, most)| error > most * measured.strength)
    }
}
