//! The few turbulent layers that leave a telescope the least tomographic error.
//!
//! A model is a list of [`Layer`](altomo_turbulence::Layer)s whose fractions are strengths relative
//! to the true total. They need not sum to one: weaker layers mean more regularisation, and
//! [`assuming`] turns them into the system that a reconstructor takes.
//!
//! [`Reducer`] minimises this telescope's own error. The [`compression`]s ignore the telescope, and
//! [`sparse_selection`] is the paper's choice; they are here to compare with.

pub mod compression;
mod descent;
mod exact;
#[cfg(test)]
mod gradient_tests;
mod reducer;
mod sparse;
mod spectral;
mod starts;

use altomo_numerics::{Failure, Result};
use altomo_tomography::System;
use altomo_turbulence::strength::r0_of_multiple;
use altomo_turbulence::{Layer, Profile, VonKarman};
pub use reducer::{Reducer, Reduction};
pub use sparse::sparse_selection;
pub use starts::Search;

/// The telescope under the atmosphere that these layers assume. Their fractions are multiples of the true total.
pub fn assuming(truth: &System, layers: &[Layer]) -> Result<System> {
    let (heights, strengths): (Vec<f64>, Vec<f64>) =
        layers.iter().map(|layer| (layer.height, layer.fraction)).unzip();
    let profile = Profile::new(&heights, &strengths).map_err(|error| Failure::Invalid(error.to_string()))?;
    let r0 = r0_of_multiple(truth.turbulence.r0, strengths.iter().sum());
    Ok(System { profile, turbulence: VonKarman { r0, ..truth.turbulence }, ..truth.clone() })
}

/// Operations in one gradient iteration, for each point of a layer: the paper's `(16G + 3)L + 2 − 9G`.
pub fn iteration_cost(stars: usize, layers: usize) -> f64 {
    let stars = stars as f64;
    let layers = layers as f64;
    (16.0 * stars + 3.0) * layers + 2.0 - 9.0 * stars
}
