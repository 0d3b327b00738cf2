//! A model of a few layers.

use altomo_system::{Assumptions, Flaws, LayerWinds, Result, about};
use altomo_turbulence::strength::relative_strength;
use altomo_turbulence::{Layer, Profile};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::Verdict;

/// How to choose layers.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum ReduceMethod {
    /// The heights, fractions and regularisation of least error for this telescope
    #[default]
    Optimal,
    /// The paper's selection: the strongest layer of each cluster
    Sparse,
    /// Equivalent layers, which keep the isoplanatic angle
    Equivalent,
    /// Optimal grouping, which moves the turbulence least
    Grouping,
    /// Conserved moments of the profile
    Moments,
}

/// A few layers, and the error that they leave. As JSON it serves as a `--model`.
#[serde_with::skip_serializing_none]
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Choice {
    /// The method that chose the layers.
    #[schemars(with = "String")]
    pub method: ReduceMethod,
    /// The number of layers that was asked for. A simple profile may need fewer.
    pub layers: usize,
    /// The layers' heights above the telescope, at zenith.
    pub heights_m: Vec<f64>,
    /// Each layer's fraction of the turbulence.
    pub fractions: Vec<f64>,
    /// Each layer's wind, if the profile has winds: the mean of the true layers nearest to it, with their scatter as its spread.
    #[serde(flatten)]
    pub winds: LayerWinds,
    /// The r0 to assume.
    pub r0_m: f64,
    /// The outer scale to assume.
    pub outer_scale_m: f64,
    /// Each sensor's noise, in nm or arcsec.
    pub noise: Vec<f64>,
    /// Each sensor's gain, if they were measured. A matrix allows for them.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub gains: Vec<f64>,
    /// The factor on the noise's variance in the reconstructor.
    pub regularisation: f64,
    /// What the measurement of the profile found faulty. A matrix leaves it out.
    #[serde(flatten)]
    pub flaws: Flaws,
    /// The profile's verdict, if it is "doubtful".
    pub verdict: Option<Verdict>,
    /// The field's mean Maréchal Strehl ratio for `error_nm`. A journal of release 0.1 has none.
    pub strehl_mean: Option<f64>,
    /// The weighted rms error over the field and the whole pupil, of the controller that these layers give.
    pub error_nm: f64,
    /// The error of the controller whose model has every true layer.
    pub full_error_nm: f64,
    /// The difference in quadrature between `error_nm` and `full_error_nm`.
    pub excess_nm: f64,
    /// The uncertainty of `error_nm`, where it comes from Monte Carlo.
    pub uncertainty_nm: Option<f64>,
    /// How much cheaper a gradient iteration is than with every true layer, by the paper's formula. For the
    /// Kalman filter it is the measured ratio of the frames' times.
    pub speed_up: f64,
    /// For the Kalman filter with mirrors: the median time from a frame to its commands, on one core of this machine.
    pub frame_time_us: Option<f64>,
    /// Why the search's last descent stopped, if there was a search: `converged`, `iteration_limit` or `stalled`.
    pub search_status: Option<String>,
}

impl Choice {
    /// The layers as strengths relative to an atmosphere of this r0.
    pub fn strengths(&self, r0: f64) -> Vec<Layer> {
        let total = relative_strength(self.r0_m, r0) / self.regularisation;
        let layer = |(&height, fraction): (&f64, &f64)| Layer { height, fraction: fraction * total };
        self.heights_m.iter().zip(&self.fractions).map(layer).collect()
    }

    /// The model as a reconstructor assumes it.
    pub fn assumed(&self) -> Result<Assumptions> {
        Ok(Assumptions {
            profile: self
                .winds
                .on(Profile::new(&self.heights_m, &self.fractions)
                    .map_err(|error| about("the model", error))?),
            r0: self.r0_m,
            outer_scale: self.outer_scale_m,
            noise: self.noise.clone(),
            gains: self.gains.clone(),
            regularisation: self.regularisation,
            flaws: self.flaws.clone(),
            is_doubtful: self.verdict.is_some(),
        })
    }
}
