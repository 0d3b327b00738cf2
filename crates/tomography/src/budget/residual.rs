//! Residual variances by direction and by height.

use altomo_eval::Mean;
use altomo_numerics::dense::dot;
use altomo_numerics::{Failure, Result};

use crate::System;

/// The residual variances, in m², of a correction under one atmosphere.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Errors {
    /// The variance in each science direction.
    pub by_direction: Vec<f64>,
    /// The weighted mean over the field.
    pub mean: f64,
    /// The standard error of that mean, if it is from Monte Carlo draws.
    pub uncertainty: Option<f64>,
    pub(super) noise_by_direction: Vec<f64>,
}

impl Errors {
    /// The errors of a `residual` under the profile of the `truth` that it was computed for.
    pub fn of(residual: &Residual, truth: &System) -> Self {
        Self {
            by_direction: residual.by_direction.clone(),
            mean: residual.under(&truth.profile.fractions()),
            uncertainty: standard_error(&residual.rounds),
            noise_by_direction: residual.noise_by_direction.clone(),
        }
    }

    /// The mean errors of independent simulations, each of which gives a variance in every direction.
    pub fn of_records(records: &[Vec<f64>], weights: &[f64]) -> Self {
        let mean =
            |direction: usize| records.iter().map(|own| own[direction]).sum::<f64>() / records.len() as f64;
        let by_direction = Vec::from_iter((0..weights.len()).map(mean));
        Self {
            mean: dot(&by_direction, weights),
            uncertainty: standard_error(&Vec::from_iter(records.iter().map(|own| dot(own, weights)))),
            noise_by_direction: vec![0.0; weights.len()],
            by_direction,
        }
    }

    /// Shares the field's mean among the directions in proportion to other variances.
    pub fn spread_like(&mut self, variances: &[f64], weights: &[f64]) {
        let factor = self.mean / dot(variances, weights).max(f64::MIN_POSITIVE);
        self.by_direction = variances.iter().map(|variance| factor * variance).collect();
    }
}

/// The standard error of the mean of some draws, if there are several.
fn standard_error(draws: &[f64]) -> Option<f64> {
    // A few draws often show too little scatter, so it is widened to the standard deviation of Student's t.
    let count = draws.len().max(4) as f64;
    Mean::from_iter(draws.iter().copied())
        .standard_error
        .map(|error| error * ((count - 1.0) / (count - 3.0)).sqrt())
}

/// Variances of the residual wavefront, in m², without the modes that the targets are blind to.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Residual {
    /// The variance in each science direction.
    pub by_direction: Vec<f64>,
    /// The field's mean, if all the turbulence were in each of the true layers and there were no noise.
    pub by_height: Vec<f64>,
    /// The part of the field's mean that is the sensors' noise.
    pub noise: f64,
    /// The noise's part in each direction; zeros for Monte Carlo.
    pub(super) noise_by_direction: Vec<f64>,
    /// The variance with no correction.
    pub uncorrected: f64,
    /// Monte Carlo only: each round of draws' own estimate of the field's mean.
    ///
    /// The draws depend only on the telescope, so two models' rounds can be compared one by one.
    pub rounds: Vec<f64>,
}

impl Residual {
    /// No error yet, in any of the truth's directions or layers.
    pub(super) fn empty(truth: &System, uncorrected: f64) -> Self {
        Self {
            by_direction: vec![0.0; truth.targets.len()],
            by_height: vec![0.0; truth.profile.layers().len()],
            noise: 0.0,
            noise_by_direction: vec![0.0; truth.targets.len()],
            uncorrected,
            rounds: vec![],
        }
    }

    /// Refuses variances that are not finite, and clips the negative ones that rounding leaves.
    pub(super) fn checked(mut self) -> Result<Self> {
        for variances in [&mut self.by_direction, &mut self.by_height] {
            dot(variances, variances).is_finite().then_some(()).ok_or(Failure::Singular)?;
            variances.iter_mut().for_each(|variance| *variance = variance.max(0.0));
        }
        Ok(self)
    }

    /// The field's mean under layers of these strengths, as multiples of the true total.
    pub fn under(&self, strengths: &[f64]) -> f64 {
        self.noise + dot(&self.by_height, strengths)
    }
}
