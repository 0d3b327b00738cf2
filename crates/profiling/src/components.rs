//! The terms of the model, and the numbers that are fitted.

use altomo_tomography::covariance::Covariance;
use altomo_tomography::{Layering, System};
use altomo_turbulence::VonKarman;

use crate::heights::Candidates;

/// The outer scales, in metres, of the terms that stand for turbulence inside the dome.
pub(crate) const DOME_SCALES: [f64; 2] = [1.0, 3.0];

/// One term of the covariance, whose strength is fitted.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Component {
    /// The system's whole atmosphere at one height.
    Layer(f64),
    /// The same, so high that no two sensors share any of it.
    Unresolved(f64),
    /// The same at the ground, with this small outer scale.
    Dome(f64),
    /// One sensor's stated noise.
    Noise(usize),
}

impl Component {
    /// The layers, then the unresolved term, the dome's terms, and last the noises.
    pub fn list(candidates: &Candidates, dome: bool, sensors: usize) -> Vec<Self> {
        let layers = candidates
            .heights
            .iter()
            .copied()
            .map(Self::Layer)
            .chain(candidates.unresolved.map(Self::Unresolved));
        layers
            .chain(DOME_SCALES.into_iter().filter(|_| dome).map(Self::Dome))
            .chain((0..sensors).map(Self::Noise))
            .collect()
    }

    /// The height of a term of turbulence between two sensors, if it has any part there.
    pub fn height_between(self, first: usize, second: usize) -> Option<f64> {
        match self {
            Self::Layer(height) => Some(height),
            Self::Unresolved(height) => (first == second).then_some(height),
            Self::Dome(_) => Some(0.0),
            Self::Noise(_) => None,
        }
    }

    pub fn covariance(self, system: &System) -> Covariance {
        let Self::Dome(outer_scale) = self else { return Covariance::new(system, Layering::Continuous) };
        Covariance::new(
            &System { turbulence: VonKarman { outer_scale, ..system.turbulence }, ..system.clone() },
            Layering::Continuous,
        )
    }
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

    pub fn moved(&self, length: f64, step: &[f64]) -> Self {
        let (strengths, gains) = step.split_at(self.strengths.len());
        Self {
            strengths: self
                .strengths
                .iter()
                .zip(strengths)
                .map(|(value, change)| (value + length * change).max(0.0))
                .collect(),
            log_gains: self
                .log_gains
                .iter()
                .zip(gains)
                .map(|(value, change)| value + length * change)
                .collect(),
        }
    }
}
