//! The expected error that a reconstructor leaves under a true atmosphere.
//!
//! `error² = mean diag(C_ss − 2 R C_ys + R (C_yy + N) Rᵀ)` is linear in the truth. So one `R` gives
//! an error for each height, and then any number of profiles cost nothing.

mod cross;
mod exact;
mod sampled;
mod variance;

use altomo_geometry::Probe;
use altomo_numerics::{Context, Failure};

use crate::{MirrorFit, System};

/// Floating-point operations, about half a minute's, up to which the error is computed exactly.
const MOST_EXACT_WORK: f64 = 3e12;
/// Random draws where the caller names no number; on a large telescope they give about 0.5%.
const DEFAULT_DRAWS: usize = 24;

/// How to compute an error.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Effort {
    /// From dense matrices.
    Exact,
    /// By Monte Carlo, from about this many draws, with no matrix.
    MonteCarlo(usize),
}

impl Effort {
    /// Exact if that is quick and fits in memory.
    pub fn for_system(system: &System, context: Context) -> Self {
        let size = system.measurements() as f64;
        let rows = (system.science_points() * system.targets.len()) as f64;
        let is_quick = size * size * (size / 3.0 + 5.0 * rows) <= MOST_EXACT_WORK;
        let commands: usize = system.mirrors.iter().map(|mirror| mirror.mask.cells().len()).sum();
        let control = 2.0 * size * commands as f64;
        if is_quick && context.reserve("", exact::most_values(system) + control).is_ok() {
            Self::Exact
        } else {
            Self::MonteCarlo(DEFAULT_DRAWS)
        }
    }
}

/// Variances of the residual wavefront, in m², without the modes that the targets are blind to.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Residual {
    /// In each science direction.
    pub by_direction: Vec<f64>,
    /// The field's mean, if all the turbulence were in each of the true layers and there were no noise.
    pub by_height: Vec<f64>,
    /// The part of the field's mean that is the sensors' noise.
    pub noise: f64,
    /// With no correction.
    pub uncorrected: f64,
    /// Monte Carlo only: each round of draws' own estimate of the field's mean.
    ///
    /// The draws depend only on the telescope, so two models' rounds can be compared one by one.
    pub rounds: Vec<f64>,
    /// Monte Carlo only: the bias to allow for in the field's mean, which more draws do not lessen.
    ///
    /// It is that of the layer grids. Wavefront sensors that sample the air as the science points do need none.
    pub systematic: f64,
}

impl Residual {
    /// What the reconstructor of `model`, and then the `mirrors`' fit if given, leave of `truth`.
    pub fn new(
        truth: &System,
        model: &System,
        mirrors: Option<&MirrorFit>,
        effort: Effort,
        context: Context,
    ) -> Result<Self, Failure> {
        let mut residual = match effort {
            Effort::Exact => exact::residual(truth, model, mirrors, context)?,
            Effort::MonteCarlo(draws) => sampled::residual(truth, model, mirrors, draws, context)?,
        };
        if !residual.by_direction.iter().chain(&residual.by_height).all(|variance| variance.is_finite()) {
            return Err(Failure::Singular);
        }
        // A difference of large terms can round to just below zero.
        residual
            .by_direction
            .iter_mut()
            .chain(&mut residual.by_height)
            .for_each(|variance| *variance = variance.max(0.0));
        Ok(residual)
    }

    /// The field's mean under layers of these strengths, as multiples of the true total.
    pub fn under(&self, strengths: &[f64]) -> f64 {
        self.noise + altomo_numerics::dense::dot(&self.by_height, strengths)
    }
}

/// The system with these probes as its sensors, each with unit noise.
fn sensing(system: &System, guides: Vec<Probe>) -> System {
    System {
        noise: vec![1.0; guides.len()],
        guides,
        targets: system.targets[..1].to_vec(),
        weights: vec![1.0],
        mirrors: vec![],
        profile: system.profile.clone(),
        ..*system
    }
}

/// The guides and then one science direction, as sensors with unit noise.
fn with_science(system: &System, direction: usize) -> System {
    sensing(system, [&system.guides, &system.targets[direction..=direction]].concat())
}

/// The science points as the only sensor.
fn science_alone(system: &System) -> System {
    sensing(system, system.targets[..1].to_vec())
}
