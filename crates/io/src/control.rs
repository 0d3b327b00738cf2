//! The `[control]` table.

use std::path::PathBuf;

use serde::Serialize;

/// How the mirrors are driven.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Control {
    /// What estimates the turbulence.
    #[serde(skip_serializing_if = "Reconstruction::is_matrix")]
    pub reconstructor: Reconstruction,
    /// Whether the sensors see the mirrors.
    pub scheme: Scheme,
    /// The integrator's gain: the weight of each new estimate in the commands. It is 1 for the Kalman filter.
    pub gain: f64,
    /// Frames from a measurement to its command being on the mirrors. It may be fractional.
    pub delay_frames: f64,
    /// The absolute path of a measured interaction matrix, from commands to stored measurements.
    #[serde(skip_serializing_if = "Option::is_none", serialize_with = "crate::system::optional_path")]
    pub interaction: Option<PathBuf>,
    /// The mirrors' true response divided by the response in the interaction matrix.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub interaction_gain: Option<f64>,
    /// The ages of the past frames that a predictive control matrix takes, in the order of its columns.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub history_frames: Option<Vec<usize>>,
    /// The heights of the layers that the reconstructor assumes if it has no model, if not the atmosphere's own.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub layer_heights_m: Option<Vec<f64>>,
}

/// What estimates the turbulence.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Reconstruction {
    /// A minimum-variance matrix.
    Matrix,
    /// A Kalman filter on the layers' Fourier coefficients.
    Kalman,
}

impl Reconstruction {
    fn is_matrix(&self) -> bool {
        *self == Self::Matrix
    }
}

/// Whether the sensors see the mirrors.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Scheme {
    /// Pseudo-open loop: the sensors see the mirrors, whose effect the controller subtracts.
    PseudoOpen,
    /// Open loop: the sensors do not see the mirrors.
    Open,
}

impl Default for Control {
    fn default() -> Self {
        Self {
            reconstructor: Reconstruction::Matrix,
            scheme: Scheme::PseudoOpen,
            gain: 0.5,
            delay_frames: 2.0,
            interaction: None,
            interaction_gain: None,
            history_frames: None,
            layer_heights_m: None,
        }
    }
}
