//! How near the estimates came to the truth.

use altomo_eval::{Mean, Score, by_radius, nearest_to_centre, weighted_mean};
use altomo_system::System;
use altomo_system::units::NANOMETRE;
use schemars::JsonSchema;
use serde::Serialize;

use crate::Fit;

/// Estimates against the truth, as means over frames and realisations.
#[derive(Clone, Debug, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct Scores {
    /// The Strehl ratio in the direction nearest the axis.
    pub strehl_centre: f64,
    /// The weighted mean Strehl ratio over the field.
    pub strehl_mean: f64,
    /// The standard error of that mean, given several realisations.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub strehl_mean_error: Option<f64>,
    /// The weighted mean of `|estimate − truth| / |truth|`.
    pub relative_error: f64,
    /// The relative error in the direction nearest the axis.
    pub relative_error_centre: f64,
    /// The paper's measure, `(|truth| − |estimate|) / |truth|`, which a wrong estimate can make zero.
    pub relative_error_paper: f64,
    /// The weighted rms of the residual over the field.
    pub error_nm: f64,
    /// The Strehl ratio in each direction.
    pub strehl: Vec<f64>,
    /// Means over the directions at each distance from the axis.
    pub radial: Vec<RadialScore>,
}

/// The scores at one distance from the axis.
#[derive(Clone, Copy, Debug, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct RadialScore {
    /// The distance from the axis.
    pub radius_arcsec: f64,
    /// The mean Strehl ratio.
    pub strehl: f64,
    /// The mean relative error.
    pub relative_error: f64,
}

/// One realisation at one `alpha`.
pub(super) struct Trial {
    pub fit: Fit,
    /// For each direction, each scored frame.
    pub scores: Vec<Vec<Score>>,
}

pub(super) fn mean_fit(trials: &[Trial]) -> Fit {
    let fits = || trials.iter().map(|trial| &trial.fit);
    let mean = |value: &dyn Fn(&Fit) -> f64| fits().map(value).collect::<Mean>().value;
    Fit {
        alpha: trials[0].fit.alpha,
        fractions: (0..trials[0].fit.fractions.len())
            .map(|layer| mean(&|fit| fit.fractions[layer]))
            .collect(),
        objective: mean(&|fit| fit.objective),
        gap: fits().map(|fit| fit.gap).fold(0.0, f64::max),
        iterations: fits().map(|fit| fit.iterations).max().unwrap_or(0),
        converged: fits().all(|fit| fit.converged),
        status: fits().find(|fit| !fit.converged).unwrap_or(&trials[0].fit).status,
    }
}

impl Scores {
    pub(super) fn new(system: &System, trials: &[Trial]) -> Self {
        let directions = &system.file().science.directions_arcsec;
        let weights = &system.optics().weights;
        let by_direction = |trials: &[Trial], value: fn(&Score) -> f64| -> Vec<f64> {
            let mean = |direction: usize| {
                trials.iter().flat_map(|trial| &trial.scores[direction]).map(value).collect::<Mean>().value
            };
            (0..directions.len()).map(mean).collect()
        };
        let over_field = |trials: &[Trial], value| weighted_mean(by_direction(trials, value), weights);
        let strehl = by_direction(trials, |score| score.strehl);
        let errors = by_direction(trials, |score| score.relative_error);
        let mean: Mean = trials.chunks(1).map(|trial| over_field(trial, |score| score.strehl)).collect();
        let centre = nearest_to_centre(directions).unwrap_or(0);
        let radial = |ring: &altomo_eval::Ring| RadialScore {
            radius_arcsec: ring.radius,
            strehl: ring.mean(&strehl, weights),
            relative_error: ring.mean(&errors, weights),
        };
        Self {
            strehl_centre: strehl[centre],
            strehl_mean: mean.value,
            strehl_mean_error: mean.standard_error,
            relative_error: over_field(trials, |score| score.relative_error),
            relative_error_centre: errors[centre],
            relative_error_paper: over_field(trials, |score| score.norm_shortfall),
            error_nm: over_field(trials, |score| score.error.powi(2)).sqrt() / NANOMETRE,
            radial: by_radius(directions).iter().map(radial).collect(),
            strehl,
        }
    }
}
