//! The Fourier model as a control variate for the draws of a Monte Carlo error.
//!
//! Signs that happen to hold much of what an infinite aperture leaves hold much of what the real pupil leaves too.
//! The former's mean over all signs is known exactly, so a draw's excess can be subtracted with almost no bias.

use altomo_numerics::{Context, Result};

use super::low_modes::last_summed;
use crate::System;
use crate::budget::fourier;
use crate::covariance::CovarianceMap;

/// The control variate's coefficient. It is about the correlation of the two apertures' draws, which
/// is 0.6 where lasers leave errors in a few large modes, and up to 0.97 with natural stars.
const COEFFICIENT: f64 = 0.7;

pub(super) struct ControlVariate {
    /// The residual's covariance less its variance, which only the piston holds. Its points are blind to the modes
    /// that are summed exactly.
    covariance: CovarianceMap,
    /// The expected variance of random signs, over their count.
    mean: f64,
}

impl ControlVariate {
    /// For the truth's own model, in the direction of most weight; `None` if the Fourier model does not apply.
    ///
    /// It serves for every model and mirror, so their differences keep the benefit of common draws.
    pub fn new(truth: &System, context: Context) -> Result<Option<Self>> {
        let by_weight = |a: &usize, b: &usize| truth.weights[*b].total_cmp(&truth.weights[*a]);
        let direction = (0..truth.targets.len()).min_by(by_weight).unwrap_or(0);
        let target = &truth.targets[direction];
        let alone = System { targets: vec![target.clone()], weights: vec![1.0], ..truth.clone() };
        let Some(structures) = fourier::if_applicable(fourier::structures(&alone, context))? else {
            return Ok(None);
        };
        let values = structures[0].col_iter().flat_map(|column| column.iter().map(|value| -value / 2.0));
        let points = target.sensor.clone().blind_to(last_summed(truth));
        let covariance = CovarianceMap::new(&points, values.collect());
        let mean = covariance.mean_variance();
        Ok((mean > 0.0).then_some(Self { covariance, mean }))
    }

    /// The relative excess of these signs' variance over its mean. Their squares add up to one at each point.
    pub fn excess(&self, signs: &[f64]) -> f64 {
        let count = self.covariance.sensor.values();
        let of_direction = |own: &[f64]| {
            let mut own = own.to_vec();
            self.covariance.sensor.remove_blind_modes(&mut own);
            self.covariance.variance_of(&own)
        };
        let variance: f64 = signs.chunks(count).map(of_direction).sum();
        variance / (count as f64 * self.mean) - 1.0
    }

    /// The variance that an `excess` adds to a draw, where the draws' mean is about `found`.
    pub fn correction(&self, excess: f64, found: f64) -> f64 {
        // What is found beyond the Fourier model is mostly of fine scales, and hardly scatters.
        COEFFICIENT * excess * self.mean.min(found)
    }
}
