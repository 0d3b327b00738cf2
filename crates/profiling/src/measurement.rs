//! A profile with its errors, from fitted strengths.

use altomo_solvers::Status;
use altomo_turbulence::{Flow, Layer};

use crate::components::Parameters;
use crate::gains::odd_sensors;
use crate::heights::Candidates;
use crate::likelihood::Evaluation;
use crate::maps::CovarianceMaps;
use crate::moments::Summary;

/// Widens the jackknife's errors so that two of them hold the truth as often as they should. Five
/// blocks give Student's t with four degrees of freedom, which needs 2.87 where a normal needs 2.
const STUDENT: f64 = 1.43;

/// A fitted outer scale.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct OuterScale {
    /// In metres.
    pub value: f64,
    /// Its error bar, as a factor either way.
    pub error_factor: f64,
}

/// How well the model describes the data.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Goodness {
    /// The squared residual over what the scatter between parts of the record leads one to expect.
    pub reduced_chi_square: f64,
    /// The rms relative error of the covariance that this scatter does not explain.
    pub misfit: f64,
    /// Measured over fitted power in the smoothest shared modes: near one in open loop.
    pub smooth_power: f64,
    /// Whether the fit reached its minimum.
    pub is_converged: bool,
    /// Why the fit stopped.
    pub status: Status,
    /// Whether the frames are so few, or the atmosphere changes so little, that their scatter means nothing.
    pub is_brief: bool,
}

/// How a measurement's layers move.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Winds {
    /// Each layer's. Its spread includes the wind's error, and an allowance for the wind to drift.
    pub flows: Vec<Flow>,
    /// Each height's error bar, in metres.
    pub height_errors: Vec<f64>,
    /// The error bar of each wind as a vector, in m/s.
    pub wind_errors: Vec<f64>,
    /// No layer is placed higher than this; zero if none can be placed.
    pub ceiling: f64,
    /// Where one sensor's winds cannot be given to the heights that several found: each one's share, and its flow.
    pub unplaced: Vec<(f64, Flow)>,
    /// `Σ fraction · speed^(5/3)`, with each layer's rms speed as fitted.
    pub speed_moment: f64,
    /// Whether any wind stands clear of its error.
    pub is_found: bool,
    /// The stars whose frames were stacked, by their places in the system. One alone gives no heights.
    pub stars: Vec<usize>,
    /// The ages of those frames.
    pub ages: [usize; 3],
    /// Whether the fit reached its minimum.
    pub is_converged: bool,
    /// The rms relative error of the stacked frames' covariance that their own scatter does not explain.
    pub misfit: f64,
    /// In closed loop, if the data can tell it.
    pub interaction: Option<InteractionGain>,
    /// The first of those stars against itself at the oldest age.
    pub maps: Option<CovarianceMaps>,
}

/// What the mirrors truly do to the sensors, over what the interaction matrix says.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct InteractionGain {
    /// The factor.
    pub value: f64,
    /// Its error bar.
    pub error: f64,
}

/// A measured profile.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Measurement {
    /// The layers, with fractions that sum to one. A bin is at the mean height of its turbulence.
    pub layers: Vec<Layer>,
    /// Each fraction's error bar.
    pub fraction_errors: Vec<f64>,
    /// Whether the last layer is turbulence too high to place, at a nominal height.
    pub has_unresolved: bool,
    /// The width of the bins, if the layers are bins.
    pub bin: Option<f64>,
    /// The fractions at the heights that were fitted, without the unresolved one.
    pub fine: Vec<Layer>,
    /// The total, as a multiple of the system's own turbulence.
    pub strength: f64,
    /// Its error bar.
    pub strength_error: f64,
    /// Turbulence in the dome, in the same unit. It is no part of the total.
    pub dome_strength: f64,
    /// Each selected sensor's noise, as a multiple of the system's.
    pub noise: Vec<f64>,
    /// Each selected sensor's gain, relative to the geometric mean of those that are not odd.
    pub gains: Vec<f64>,
    /// The places, among the selected sensors, of those whose gains stand apart from the rest.
    pub odd_gains: Vec<usize>,
    /// The share of each selected sensor's power that is turbulence, and not noise.
    pub turbulence_shares: Vec<f64>,
    /// The outer scale, if it was asked for and the data could tell.
    pub outer_scale: Option<OuterScale>,
    /// How the layers move, if that was measured.
    pub winds: Option<Winds>,
    /// How well the model fits.
    pub goodness: Goodness,
    /// The layers' strengths with each fifth of the record left out, in the unit of `strength`.
    pub(crate) replicates: Vec<Vec<f64>>,
    /// The gains with the last fifth left out.
    pub(crate) early_gains: Vec<f64>,
    /// If not, the profile is the least that the data could have shown, put at the ground.
    pub(crate) has_turbulence: bool,
    /// The numbers as they were fitted.
    pub(crate) parameters: Parameters,
}

/// What is known of a best fit besides its parameters.
pub(crate) struct Assessment {
    /// The best fit followed by the jackknife's, each one scoring step from it.
    pub fits: Vec<Parameters>,
    /// The least error of each strength.
    pub floors: Vec<f64>,
    pub goodness: Goodness,
    pub turbulence_shares: Vec<f64>,
}

/// The error bar of an estimate, from its values with each block left out; zero if there are none.
pub(crate) fn jackknife_error(values: &[f64]) -> f64 {
    let count = values.len().max(1) as f64;
    let mean = values.iter().sum::<f64>() / count;
    STUDENT * (values.iter().map(|value| (value - mean).powi(2)).sum::<f64>() * (count - 1.0) / count).sqrt()
}

impl Goodness {
    /// From an evaluation of the record's statistic and then the jackknife's.
    pub(crate) fn new<Statistic>(
        evaluation: &Evaluation,
        size: f64,
        order: f64,
        summary: &Summary<Statistic>,
        fitted_smooth_power: f64,
        status: Status,
    ) -> Self {
        let blocks = 1..evaluation.values.len();
        let count = blocks.len() as f64;
        let own: f64 = blocks.clone().map(|block| evaluation.residuals(block, block)).sum();
        let all: f64 =
            blocks.clone().flat_map(|a| blocks.clone().map(move |b| evaluation.residuals(a, b))).sum();
        // For independent frames, each entry of a whitened covariance has a variance of 1 / frames.
        let expected = if count > 0.0 {
            (own - all / count) * (count - 1.0) / count
        } else {
            size * order / summary.frames as f64
        };
        let found = evaluation.residuals(0, 0);
        Self {
            reduced_chi_square: found / expected.max(1e-12 * found).max(f64::MIN_POSITIVE),
            misfit: ((found - expected).max(0.0) / size).sqrt(),
            smooth_power: summary.smooth_power / fitted_smooth_power,
            is_converged: status == Status::Converged,
            status,
            is_brief: summary.is_brief,
        }
    }
}

impl Measurement {
    /// The error bar of `Σ weight · fraction · strength` over the layers, or zero for a short record.
    pub fn error_of_sum(&self, weights: &[f64]) -> f64 {
        jackknife_error(
            &self
                .replicates
                .iter()
                .map(|strengths| altomo_numerics::dense::dot(strengths, weights))
                .collect::<Vec<_>>(),
        )
    }

    /// The layers' strengths, in the unit of `strength`, and the gains that the record gives without its
    /// last fifth. The frames of that fifth can then test them. `None` for a short record.
    pub fn without_last_fifth(&self) -> Option<(&[f64], &[f64])> {
        Some((self.replicates.last()?, &self.early_gains))
    }

    pub(crate) fn new(
        candidates: &Candidates,
        Assessment { fits, floors, goodness, turbulence_shares }: Assessment,
    ) -> Self {
        let parameters = fits[0].clone();
        let turbulence: f64 = fits[0].strengths[..candidates.count()].iter().sum();
        let odd_gains = odd_sensors(&fits[0].log_gains, turbulence);
        let factor = fits[0].referred(&odd_gains).1;
        let floors: Vec<f64> = floors.iter().map(|floor| floor * factor).collect();
        let mut fits: Vec<Parameters> = fits.iter().map(|fit| fit.referred(&odd_gains).0).collect();
        let has_turbulence = turbulence.is_normal();
        if !has_turbulence {
            fits[0].strengths[0] = floors[0].clamp(1e-30, 1e30);
        }
        let shares = candidates.shares();
        let best = &fits[0];
        let bin = |strengths: &[f64], members: &[(usize, f64)]| {
            members.iter().map(|&(index, share)| share * strengths[index]).sum::<f64>()
        };
        let mut binned: Vec<Vec<f64>> = fits
            .iter()
            .map(|fit| shares.iter().map(|members| bin(&fit.strengths, members)).collect())
            .collect();
        let replicates = binned.split_off(1);
        let strengths = &binned[0];
        let total = |strengths: &Vec<f64>| strengths.iter().sum::<f64>();
        let layer = |(height, strength): (f64, &f64)| Layer { height, fraction: strength / total(strengths) };
        let floor =
            |members: &[(usize, f64)]| members.iter().map(|&(index, _)| floors[index]).fold(0.0, f64::max);
        let error = |(index, members): (usize, &Vec<(usize, f64)>)| {
            let fractions: Vec<f64> =
                replicates.iter().map(|own| own[index] / total(own).max(f64::MIN_POSITIVE)).collect();
            jackknife_error(&fractions).max(floor(members) / total(strengths)).min(1.0)
        };
        let gains: Vec<f64> = best.log_gains.iter().map(|gain| gain.exp()).collect();
        Self {
            layers: candidates.mean_heights(&best.strengths).into_iter().zip(strengths).map(layer).collect(),
            fraction_errors: shares.iter().enumerate().map(error).collect(),
            has_unresolved: candidates.unresolved.is_some(),
            bin: candidates.bin,
            fine: candidates.heights.iter().copied().zip(&best.strengths).map(layer).collect(),
            strength: total(strengths),
            strength_error: jackknife_error(&replicates.iter().map(total).collect::<Vec<_>>())
                .max(floors[0].min(total(strengths))),
            dome_strength: best.strengths[candidates.count()..best.first_noise()].iter().sum(),
            noise: best.strengths[best.first_noise()..]
                .iter()
                .zip(&gains)
                .map(|(variance, gain)| variance.sqrt() * gain)
                .collect(),
            gains,
            outer_scale: None,
            winds: None,
            goodness,
            turbulence_shares,
            replicates,
            early_gains: fits[fits.len() - 1].log_gains.iter().map(|gain| gain.exp()).collect(),
            odd_gains,
            has_turbulence,
            parameters,
        }
    }
}
