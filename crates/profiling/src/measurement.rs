//! A profile with its errors, from fitted strengths.

use altomo_numerics::dense::dot;
use altomo_tomography::System;
use altomo_turbulence::{Flow, Layer};

use crate::assessment::{Assessment, ShiftEvidence};
use crate::components::Parameters;
use crate::gains::outlying_sensors;
use crate::goodness::Goodness;
use crate::heights::Candidates;
use crate::jackknife::Replicates;
use crate::maps::CovarianceMaps;
use crate::nuisance::{FittedNuisances, Nuisance};
use crate::posterior::Calibration;

/// A fitted outer scale.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct OuterScale {
    /// The outer scale, in metres.
    pub value: f64,
    /// The error bar, as a factor either way.
    pub error_factor: f64,
}

/// The winds of a measurement's layers.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Winds {
    /// Each layer's flow. Its spread includes the wind's error, and an allowance for the wind to drift.
    pub flows: Vec<Flow>,
    /// Each height's error bar, in metres.
    pub height_errors: Vec<f64>,
    /// The error bar of each wind as a vector, in m/s.
    pub wind_errors: Vec<f64>,
    /// The greatest height that a layer may be fitted at, in metres; zero if the stars give no heights.
    pub ceiling: f64,
    /// Where one sensor's winds cannot be given to the heights that several found: each one's share, and its flow.
    pub unplaced: Vec<(f64, Flow)>,
    /// `Σ fraction · speed^(5/3)`, with each layer's rms speed as fitted.
    pub speed_moment: f64,
    /// Whether any wind is significant against its error bar.
    pub is_found: bool,
    /// The stars whose frames were stacked, by their indices in the system. One alone gives no heights.
    pub stars: Vec<usize>,
    /// The ages of the stacked frames, in frames.
    pub ages: [usize; 3],
    /// Whether the fit reached its minimum.
    pub is_converged: bool,
    /// The rms relative error of the stacked frames' covariance that their own scatter does not explain.
    pub misfit: f64,
    /// The covariance maps of the first stacked star against itself at the oldest age.
    pub maps: Option<CovarianceMaps>,
}

/// A measured profile.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Measurement {
    /// The layers, with fractions that sum to one. A bin is at the mean height of its turbulence.
    pub layers: Vec<Layer>,
    /// Each fraction's error bar.
    pub fraction_errors: Vec<f64>,
    /// Whether the last layer is turbulence too high to locate, at a nominal height.
    pub has_unresolved: bool,
    /// The width of the bins, if the layers are bins.
    pub bin: Option<f64>,
    /// The fractions at the heights that were fitted, without the unresolved one.
    pub fine: Vec<Layer>,
    /// The total Cn² dh, as a multiple of the system's.
    pub strength: f64,
    /// The error bar of `strength`.
    pub strength_error: f64,
    /// The error bar of `Σ fraction · height^(5/3)` times the total, as a share of it.
    pub moment_error: f64,
    /// The error bar of the height of the unresolved layer.
    pub unresolved_height_error: f64,
    /// Turbulence at the ground that may stand still, and so have been taken for static offsets, in the unit of
    /// `strength`. It is no part of the total, but two error bars reach it.
    pub static_ground_strength: f64,
    /// Turbulence in the dome, in the unit of `strength`. It is no part of the total.
    pub dome_strength: f64,
    /// Whether the data require turbulence in the dome.
    pub has_dome: bool,
    /// Each selected sensor's noise, as a multiple of the system's.
    pub noise: Vec<f64>,
    /// Each selected sensor's gain, relative to the geometric mean of those that are not outliers.
    pub gains: Vec<f64>,
    /// The indices, among the selected sensors, of those whose gains are outliers.
    pub outlying_gains: Vec<usize>,
    /// The share of each selected sensor's power that is turbulence, and not noise.
    pub turbulence_shares: Vec<f64>,
    /// The outer scale, if it was fitted.
    pub outer_scale: Option<OuterScale>,
    /// The ground layer's outer scale, if it was fitted separately.
    pub ground_outer_scale: Option<OuterScale>,
    /// The rotation of the asterism about the axis, in radians, if the data constrain it.
    pub field_rotation: Option<Calibration>,
    /// In closed loop, the mirrors' true gain relative to the interaction matrix, if the wind fit measured it.
    pub interaction: Option<Calibration>,
    /// For each selected sensor, the evidence that its view of all layers is shifted, and that of the ground layer alone.
    /// There is none from a dense fit or a short record.
    pub shifts: Vec<[ShiftEvidence; 2]>,
    /// How the layers move, if that was measured.
    pub winds: Option<Winds>,
    /// How well the model fits.
    pub goodness: Goodness,
    /// The layers' strengths, in the unit of `strength`.
    pub(crate) strengths: Replicates<Vec<f64>>,
    /// The parts of the relative errors of the total and of the moment that are from what the data cannot tell.
    pub(crate) systematic_errors: [f64; 2],
    pub(crate) fitted: FittedNuisances,
    /// All the sensors share the turbulence below this height.
    pub(crate) ground_top: f64,
    /// The gains with the last fifth left out.
    pub(crate) early_gains: Vec<f64>,
    /// Whether any turbulence was found. If not, the profile is the detection limit, put at the ground.
    pub(crate) has_turbulence: bool,
    /// The numbers as they were fitted.
    pub(crate) parameters: Parameters,
}

impl Measurement {
    /// The sampling error of `Σ weight · fraction · strength` over the layers, or zero for a short record.
    pub fn error_of_sum(&self, weights: &[f64]) -> f64 {
        self.strengths.sampling_error(|strengths| dot(strengths, weights))
    }

    /// The layers' strengths, in the unit of `strength`, and the gains that the record gives without its
    /// last fifth. The frames of that fifth can then test them. `None` for a short record.
    pub fn without_last_fifth(&self) -> Option<(&[f64], &[f64])> {
        Some((self.strengths.jackknife.last()?, &self.early_gains))
    }

    /// Widens the error bars for a calibration's relative uncertainty in power: `low` near the ground, `high`
    /// above.
    pub fn allow_for(&mut self, [low, high]: [f64; 2]) {
        let share = |layer: &Layer| if layer.height < self.ground_top { low } else { high };
        let total: f64 = self.layers.iter().map(|layer| layer.fraction * share(layer)).sum();
        for (error, layer) in self.fraction_errors.iter_mut().zip(&self.layers) {
            *error = error.hypot(layer.fraction * (share(layer) - total));
        }
        self.strength_error = self.strength_error.hypot(total * self.strength);
        self.moment_error = self.moment_error.hypot(high);
        self.systematic_errors =
            [self.systematic_errors[0].hypot(total), self.systematic_errors[1].hypot(high)];
    }

    /// A `system` with the outer scale and the rotation of the field that were fitted.
    pub fn applied_to(&self, system: &System) -> System {
        self.fitted.system(system)
    }

    /// The mean log gain of the selected sensors that have these `indices`.
    pub(crate) fn mean_log_gain(&self, indices: &[usize]) -> f64 {
        indices.iter().map(|&index| self.gains[index].ln()).sum::<f64>() / indices.len() as f64
    }

    pub(crate) fn new(candidates: &Candidates, stated: &System, assessment: Assessment) -> Self {
        let Assessment { fits, floors, fitted, nuisances, .. } = assessment;
        let parameters = fits.best.clone();
        let turbulence = candidates.total(&parameters.strengths);
        let outlying_gains = outlying_sensors(&parameters.log_gains, turbulence);
        let factor = parameters.rebased(&outlying_gains).1;
        let floors: Vec<f64> = floors.iter().map(|floor| floor * factor).collect();
        let mut fits = fits.map(|fit| fit.rebased(&outlying_gains).0);
        let has_turbulence = turbulence.is_normal();
        if !has_turbulence {
            fits.best.strengths[0] = floors[0].clamp(1e-30, 1e30);
        }
        let shares = candidates.shares();
        let best = &fits.best;
        let bin = |strengths: &[f64], members: &[(usize, f64)]| {
            members.iter().map(|&(index, share)| share * strengths[index]).sum::<f64>()
        };
        let strengths =
            fits.map(|fit| Vec::from_iter(shares.iter().map(|members| bin(&fit.strengths, members))));
        let total = |strengths: &Vec<f64>| strengths.iter().sum::<f64>();
        let strength = total(&strengths.best);
        let layer = |(height, own): (f64, &f64)| Layer { height, fraction: own / strength };
        let floor =
            |members: &[(usize, f64)]| members.iter().map(|&(index, _)| floors[index]).fold(0.0, f64::max);
        let error = |(index, members): (usize, &Vec<(usize, f64)>)| {
            let error = strengths.error(|own| own[index] / total(own).max(f64::MIN_POSITIVE));
            error.max(floor(members) / strength).min(1.0)
        };
        let levers = Vec::from_iter(
            candidates.heights.iter().chain(&candidates.unresolved).map(|height| height.powf(5.0 / 3.0)),
        );
        let moment = |fit: &Parameters| dot(&levers, &fit.strengths[..levers.len()]);
        let of_moment = |error: f64| error / moment(best).max(f64::MIN_POSITIVE);
        let of_unresolved = candidates.unresolved.map_or(0.0, |height| {
            best.strengths[candidates.heights.len()] * 5.0 / 3.0
                * height.powf(2.0 / 3.0)
                * candidates.unresolved_error
        });
        let calibration = |nuisance: Nuisance| {
            let offset = nuisances.iter().find(|own| own.nuisance == nuisance).and_then(|own| own.offset);
            let value = fitted.value(nuisance, stated);
            match (fitted.get(nuisance), offset) {
                (Some(value), offset) => {
                    Some(Calibration::new(value, offset.map_or(value.abs(), |own| own.error), true))
                }
                (None, offset) => offset.map(|own| Calibration::new(value + own.step, own.error, false)),
            }
        };
        let outer_scale = |nuisance: Nuisance| {
            let Calibration { value, error, .. } = calibration(nuisance).filter(|own| own.is_applied)?;
            Some(OuterScale { value: value.powf(-0.5), error_factor: (error / value / 2.0).min(5.0).exp() })
        };
        let gains_of = |fit: &Parameters| Vec::from_iter(fit.log_gains.iter().map(|gain| gain.exp()));
        let gains = gains_of(best);
        let heights = candidates.mean_heights(&best.strengths);
        let (dome, noises) = best.strengths.split_at(best.first_noise());
        Self {
            layers: heights.into_iter().zip(&strengths.best).map(layer).collect(),
            fraction_errors: shares.iter().enumerate().map(error).collect(),
            has_unresolved: candidates.unresolved.is_some(),
            bin: candidates.bin,
            fine: candidates.heights.iter().copied().zip(&best.strengths).map(layer).collect(),
            strength,
            strength_error: strengths.error(total).max(floors[0].min(strength)),
            moment_error: of_moment(fits.error(moment).hypot(of_unresolved)),
            unresolved_height_error: candidates.unresolved_error,
            systematic_errors: [
                strengths.systematic_error(total) / strength,
                of_moment(fits.systematic_error(moment)),
            ],
            static_ground_strength: assessment.static_ground_strength * factor,
            has_dome: nuisances.iter().any(|own| {
                matches!(own.nuisance, Nuisance::Dome(_))
                    && fitted.get(own.nuisance).is_some()
                    && own.posterior.log_odds > 0.0
            }),
            dome_strength: dome[candidates.count()..].iter().fold(0.0, |sum, own| sum + own),
            noise: noises.iter().zip(&gains).map(|(variance, gain)| variance.sqrt() * gain).collect(),
            gains,
            outer_scale: outer_scale(Nuisance::OuterScale),
            ground_outer_scale: outer_scale(Nuisance::GroundOuterScale),
            field_rotation: calibration(Nuisance::FieldRotation),
            interaction: None,
            ground_top: candidates.bin.unwrap_or(0.0).max(candidates.ground_top),
            shifts: assessment.shifts,
            winds: None,
            goodness: assessment.goodness,
            turbulence_shares: assessment.turbulence_shares,
            early_gains: gains_of(fits.jackknife.last().unwrap_or(best)),
            strengths,
            fitted,
            outlying_gains,
            has_turbulence,
            parameters,
        }
    }
}
