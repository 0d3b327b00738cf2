//! The terms of the model, and the numbers that are fitted.

use altomo_tomography::covariance::Covariance;
use altomo_tomography::{Layering, System};
use altomo_turbulence::VonKarman;

/// The outer scales, in metres, of the terms that stand for turbulence inside the dome.
pub(crate) const DOME_SCALES: [f64; 2] = [1.0, 2.0];

/// One term of the covariance, whose strength is fitted.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Component {
    /// The system's whole atmosphere at one height.
    Layer(f64),
    /// The atmosphere at a height so great that no two sensors share any of it.
    Unresolved(f64),
    /// A layer near the ground, with an outer scale of its own.
    Ground { height: f64, outer_scale: f64 },
    /// Turbulence in the dome: a layer at zero height with this small outer scale.
    Dome(f64),
    /// One sensor's stated noise.
    Noise(usize),
}

impl Component {
    /// The height of a term that the stars locate in the atmosphere.
    pub fn height(self) -> Option<f64> {
        if let Self::Layer(height) | Self::Ground { height, .. } = self { Some(height) } else { None }
    }

    /// The height of a term of turbulence between two sensors, if it has any part there.
    pub fn height_between(self, first: usize, second: usize) -> Option<f64> {
        match self {
            Self::Layer(height) | Self::Ground { height, .. } => Some(height),
            Self::Unresolved(height) => (first == second).then_some(height),
            Self::Dome(_) => Some(0.0),
            Self::Noise(_) => None,
        }
    }

    pub fn covariance(self, system: &System) -> Covariance {
        let (Self::Dome(outer_scale) | Self::Ground { outer_scale, .. }) = self else {
            return Covariance::new(system, Layering::Continuous);
        };
        Covariance::new(&with_outer_scale(system, outer_scale), Layering::Continuous)
    }
}

pub(crate) fn with_outer_scale(system: &System, outer_scale: f64) -> System {
    System { turbulence: VonKarman { outer_scale, ..system.turbulence }, ..system.clone() }
}

/// The model `Σ = G (Σ_k strength_k K_k) G`, where `G` holds each sensor's gain.
#[derive(Clone, Debug)]
pub(crate) struct Parameters {
    /// One for each [`Component`].
    pub strengths: Vec<f64>,
    /// They sum to zero: a gain common to all cannot be told from stronger turbulence.
    pub log_gains: Vec<f64>,
}

impl Parameters {
    /// Strengths and gains together.
    pub fn count(&self) -> usize {
        self.strengths.len() + self.log_gains.len()
    }

    /// Where the noises start among the strengths.
    pub fn first_noise(&self) -> usize {
        self.strengths.len() - self.log_gains.len()
    }

    /// The parameters after `length` times a step, with no strength below zero.
    pub fn moved(&self, length: f64, step: &[f64]) -> Self {
        let mut moved = self.shifted(length, step);
        moved.strengths.iter_mut().for_each(|strength| *strength = strength.max(0.0));
        moved
    }

    /// The parameters after `length` times a step, with no bounds.
    pub fn shifted(&self, length: f64, step: &[f64]) -> Self {
        let mut shifted = self.clone();
        let values = shifted.strengths.iter_mut().chain(&mut shifted.log_gains);
        values.zip(step).for_each(|(value, change)| *value += length * change);
        shifted
    }
}
