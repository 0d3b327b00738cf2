//! What the profile depends on besides its layers: the outer scales, the dome and the field's rotation.
//!
//! Each keeps its stated value until the data ask for another. What they leave open goes into the error bars.

use altomo_geometry::rotate;
use altomo_numerics::{Context, Result};
use altomo_tomography::System;
use altomo_turbulence::Layer;

use crate::components::{Component, DOME_SCALES, Parameters, with_outer_scale};
use crate::heights::Candidates;
use crate::likelihood::Likelihood;
use crate::posterior::Prior;

/// The derivatives are taken for the profile compressed into at most this many layers.
const DERIVATIVE_LAYERS: usize = 5;
/// The field's rotation is differenced over this many radians.
const ROTATION_STEP: f64 = 0.003;

/// Layers that lie between the fitted heights bias an outer scale by about this fraction.
const OUTER_SCALE_BIAS: f64 = 0.15;

/// A nuisance parameter. An outer scale is fitted as `1 / L0²`, in which the spectrum is nearly linear.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Nuisance {
    OuterScale,
    GroundOuterScale,
    /// The strength of one of the [`DOME_SCALES`].
    Dome(usize),
    /// In radians.
    FieldRotation,
}

impl Nuisance {
    pub const ALL: [Self; 5] =
        [Self::OuterScale, Self::GroundOuterScale, Self::Dome(0), Self::Dome(1), Self::FieldRotation];

    /// The dome's spread is a share of the atmosphere's strength.
    pub fn prior(self) -> Prior {
        let (chance, spread, range) = match self {
            Self::OuterScale => (0.3, 12f64.powi(-2) * 2.0, [1e3, 2.5].map(inverse_square)),
            Self::GroundOuterScale => (0.2, 6f64.powi(-2), [1e3, 3.5].map(inverse_square)),
            Self::Dome(_) => (0.25, 0.5, [0.0, f64::INFINITY]),
            Self::FieldRotation => (0.1, 4f64.to_radians(), [-15.0, 15.0].map(f64::to_radians)),
        };
        Prior { chance, spread, range }
    }

    /// The error that the model itself leaves in a `stated` value, which on a large telescope exceeds that of sampling.
    pub fn model_error(self, stated: f64) -> f64 {
        match self {
            Self::OuterScale | Self::GroundOuterScale => 2.0 * OUTER_SCALE_BIAS * stated,
            Self::Dome(_) | Self::FieldRotation => 0.0,
        }
    }

    fn index(self) -> usize {
        Self::ALL.iter().position(|&own| own == self).expect("every nuisance is listed")
    }
}

pub(crate) fn inverse_square(length: f64) -> f64 {
    length.powi(-2)
}

/// The values of the nuisances that are fitted. For the dome, a value only says that its term is a component.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct FittedNuisances([Option<f64>; Nuisance::ALL.len()]);

impl FittedNuisances {
    pub fn get(&self, nuisance: Nuisance) -> Option<f64> {
        self.0[nuisance.index()]
    }

    pub fn with(mut self, nuisance: Nuisance, value: Option<f64>) -> Self {
        self.0[nuisance.index()] = value;
        self
    }

    /// A nuisance's value, fitted or as the system is `stated`.
    pub fn value(&self, nuisance: Nuisance, stated: &System) -> f64 {
        self.get(nuisance).unwrap_or_else(|| match nuisance {
            Nuisance::OuterScale => inverse_square(stated.turbulence.outer_scale),
            Nuisance::GroundOuterScale => self.value(Nuisance::OuterScale, stated),
            Nuisance::Dome(_) | Nuisance::FieldRotation => 0.0,
        })
    }

    pub fn dome_scales(&self) -> Vec<f64> {
        let is_fitted = |scale: &usize| self.get(Nuisance::Dome(*scale)).is_some();
        (0..DOME_SCALES.len()).filter(is_fitted).map(|scale| DOME_SCALES[scale]).collect()
    }

    /// The `stated` system with these values.
    pub fn system(&self, stated: &System) -> System {
        let outer_scale =
            self.get(Nuisance::OuterScale).map_or(stated.turbulence.outer_scale, |value| value.powf(-0.5));
        rotated(with_outer_scale(stated, outer_scale), self.value(Nuisance::FieldRotation, stated))
    }

    /// The layers, then the unresolved term, then the dome's terms, and last the sensors' noises.
    pub fn components(&self, candidates: &Candidates, sensors: usize) -> Vec<Component> {
        let layer = |&height: &f64| match self.get(Nuisance::GroundOuterScale) {
            Some(value) if height < candidates.ground_top => {
                Component::Ground { height, outer_scale: value.powf(-0.5) }
            }
            _ => Component::Layer(height),
        };
        let layers =
            candidates.heights.iter().map(layer).chain(candidates.unresolved.map(Component::Unresolved));
        let dome = self.dome_scales().into_iter().map(Component::Dome);
        layers.chain(dome).chain((0..sensors).map(Component::Noise)).collect()
    }

    /// The change of the expected statistic for a unit of each nuisance, under a `profile`.
    pub fn derivatives<Form: Likelihood>(
        &self,
        form: &Form,
        (stated, candidates): (&System, &Candidates),
        profile: &Parameters,
        context: Context,
    ) -> Result<(Vec<Nuisance>, Vec<Form::Statistic>)> {
        let system = self.system(stated);
        let [ground, upper] = compressed(candidates, profile);
        let expected = |system: &System, layers: &[Layer]| form.of_layers(system, layers, context);
        let at = |nuisance: Nuisance, step: f64| {
            with_outer_scale(&system, (self.value(nuisance, stated) + step).powf(-0.5))
        };
        let slope = |nudged: Form::Statistic, base: &Form::Statistic, step: f64| {
            form.combination([(&nudged, step.recip()), (base, -step.recip())])
        };
        let of_scale = |nuisance: Nuisance, layers: &[Layer], base: &Form::Statistic| {
            let step = 0.2 * (self.value(nuisance, stated) + nuisance.prior().spread);
            Result::Ok(slope(expected(&at(nuisance, step), layers)?, base, step))
        };
        let of_upper = expected(&system, &upper)?;
        let at_ground = expected(&at(Nuisance::GroundOuterScale, 0.0), &ground)?;
        let of_ground = of_scale(Nuisance::GroundOuterScale, &ground, &at_ground)?;
        let mut of_all = of_scale(Nuisance::OuterScale, &upper, &of_upper)?;
        if self.get(Nuisance::GroundOuterScale).is_none() {
            form.add(&mut of_all, 1.0, &of_ground);
        }
        let mut derivatives = vec![(Nuisance::OuterScale, of_all)];
        if !upper.is_empty() {
            let nudged = expected(&rotated(system.clone(), ROTATION_STEP), &upper)?;
            derivatives.push((Nuisance::FieldRotation, slope(nudged, &of_upper, ROTATION_STEP)));
            derivatives.push((Nuisance::GroundOuterScale, of_ground));
        }
        for (index, &scale) in DOME_SCALES.iter().enumerate() {
            let unit = expected(&with_outer_scale(&system, scale), &[Layer { height: 0.0, fraction: 1.0 }])?;
            derivatives.push((Nuisance::Dome(index), unit));
        }
        Ok(derivatives.into_iter().unzip())
    }
}

fn rotated(mut system: System, angle: f64) -> System {
    for guide in system.guides.iter_mut().filter(|_| angle != 0.0) {
        guide.source.direction = rotate(guide.source.direction, angle);
    }
    system
}

/// A profile as one layer near the ground and a few above it, with their strengths for fractions.
pub(crate) fn compressed(candidates: &Candidates, profile: &Parameters) -> [Vec<Layer>; 2] {
    let all = candidates.heights.iter().chain(&candidates.unresolved).zip(&profile.strengths);
    let occupied =
        all.filter(|(_, strength)| **strength > 0.0).map(|(&height, &fraction)| Layer { height, fraction });
    let (ground, upper): (Vec<Layer>, Vec<Layer>) =
        occupied.partition(|layer| layer.height < candidates.ground_top);
    [(ground, 1), (upper, DERIVATIVE_LAYERS)].map(|(mut layers, max_count)| {
        layers.sort_by(|a, b| a.height.total_cmp(&b.height));
        while layers.len() > max_count {
            let cost = |&index: &usize| {
                let [low, high] = [layers[index - 1], layers[index]];
                (high.height - low.height).powi(2) / (low.fraction.recip() + high.fraction.recip())
            };
            let index = (1..layers.len()).min_by(|a, b| cost(a).total_cmp(&cost(b))).unwrap_or(1);
            let high = layers.remove(index);
            let low = &mut layers[index - 1];
            low.fraction += high.fraction;
            low.height += (high.height - low.height) * high.fraction / low.fraction;
        }
        layers
    })
}
