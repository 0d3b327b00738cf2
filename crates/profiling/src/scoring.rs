//! Fisher scoring, with strengths that stay non-negative.

use altomo_numerics::dense::dot;
use altomo_numerics::quadratic::{BoundedStep, minimise};
use altomo_numerics::{Context, Failure, Result};
use altomo_solvers::Status;
use rayon::prelude::*;

use crate::components::Parameters;
use crate::likelihood::{Detail, Evaluation, Likelihood};

/// The most that one step changes a gain's logarithm.
const GAIN_STEP: f64 = 0.25;
/// The least noise, as a share of the data's power: it keeps `Σ` invertible for noiseless data.
const NOISE_FLOOR: f64 = 1e-8;
/// The noise that [`dither`] adds, in the same unit.
const DITHER: f64 = 100.0 * NOISE_FLOOR;
const MAX_HALVINGS: i32 = 8;

/// A sensor whose values are so many times as large or as small as the others' starts from that gain.
const GROSS_GAIN: f64 = 2.0;
/// Steps that run out, or that find no way down, have still converged if they promise under so many tolerances.
const NEAR_ENOUGH: f64 = 100.0;

/// Where the steps ended.
pub(crate) struct Minimum {
    pub parameters: Parameters,
    pub value: f64,
    pub status: Status,
}

pub(crate) struct Scoring<'a, Form: Likelihood> {
    pub form: &'a Form,
    pub statistic: &'a Form::Statistic,
    pub sensors: usize,
    pub detail: Detail,
}

impl<Form: Likelihood> Scoring<'_, Form> {
    /// Equal layers that hold nine tenths of the data's power, and noise that holds the rest.
    pub fn first_guess(&self) -> Result<Parameters> {
        let powers: Vec<f64> =
            self.form.components().par_iter().map(|component| self.form.power(component)).collect();
        let (turbulence, noises) = powers.split_at(powers.len() - self.sensors);
        let log_gains = gross_gains(self.form, self.statistic);
        let power = power_without_gains(self.form, self.statistic, &log_gains);
        if !(power.is_normal() && power > 0.0 && turbulence.iter().sum::<f64>() > 0.0) {
            return Err(Failure::Invalid(
                "the sensors see no turbulence at these heights, once tilt and static offsets are left out"
                    .into(),
            ));
        }
        let share = |powers: &[f64], share: f64| {
            let strength = share * power / powers.iter().sum::<f64>();
            powers.iter().map(|&own| if own > 0.0 { strength } else { 0.0 }).collect::<Vec<_>>()
        };
        Ok(Parameters { strengths: [share(turbulence, 0.9), share(noises, 0.1)].concat(), log_gains })
    }

    /// Steps until the likelihood of one frame would gain less than `tolerance`.
    pub fn minimise(
        &self,
        mut parameters: Parameters,
        most_steps: usize,
        tolerance: f64,
        context: Context,
    ) -> Result<Minimum> {
        let components = self.form.components();
        let noise_power: f64 =
            components[parameters.first_noise()..].iter().map(|noise| self.form.power(noise)).sum();
        let floor =
            NOISE_FLOOR * power_without_gains(self.form, self.statistic, &parameters.log_gains) / noise_power;
        let mut promise = f64::INFINITY;
        let mut status = Status::IterationLimit;
        let mut here = self.form.evaluate(&parameters, &[self.statistic], self.detail)?;
        for steps in 0..most_steps {
            context.report("fitting the profile", steps, 0)?;
            let (step, is_optimal) = scoring_step(&parameters, &here, 0, floor, context)?;
            promise = -dot(&here.gradient(0), &step);
            if promise < tolerance {
                let status = if is_optimal { Status::Converged } else { Status::Stalled };
                return Ok(Minimum { parameters, value: here.values[0], status });
            }
            let attempt = |halvings: i32| {
                let trial = parameters.moved(0.5f64.powi(halvings), &step);
                let there = self.form.evaluate(&trial, &[self.statistic], self.detail).ok()?;
                (there.values[0] < here.values[0]).then_some((trial, there))
            };
            let Some(better) = (0..MAX_HALVINGS).find_map(attempt) else {
                status = Status::Stalled;
                break;
            };
            (parameters, here) = better;
        }
        let status = if promise < NEAR_ENOUGH * tolerance { Status::Converged } else { status };
        Ok(Minimum { parameters, value: here.values[0], status })
    }
}

/// Adds a trace of noise to a statistic. Noiseless data would otherwise fall short of any invertible
/// `Σ` where the turbulence gives nothing, and look like a poor fit.
pub(crate) fn dither<Form: Likelihood>(form: &Form, statistic: &mut Form::Statistic, sensors: usize) {
    let noises = &form.components()[form.components().len() - sensors..];
    let log_gains = gross_gains(form, statistic);
    let power = power_without_gains(form, statistic, &log_gains);
    let strength = DITHER * power / noises.iter().map(|noise| form.power(noise)).sum::<f64>();
    noises
        .iter()
        .zip(log_gains)
        .for_each(|(noise, gain)| form.add(statistic, strength * (2.0 * gain).exp(), noise));
}

/// The logs of the gains that the sensors' powers alone show, which sum to zero. Most are equal.
fn gross_gains<Form: Likelihood>(form: &Form, statistic: &Form::Statistic) -> Vec<f64> {
    let expected = form.powers(&form.components()[0]);
    let own: Vec<f64> = form
        .powers(statistic)
        .iter()
        .zip(expected)
        .map(|(found, expected)| (found / expected).ln() / 2.0)
        .collect();
    let mut sorted = own.clone();
    sorted.sort_by(f64::total_cmp);
    let usual = sorted[(sorted.len() - 1) / 2];
    let gross = |own: &f64| {
        Some(own - usual).filter(|gain| gain.is_finite() && gain.abs() > GROSS_GAIN.ln()).unwrap_or(0.0)
    };
    let mean = own.iter().map(gross).sum::<f64>() / own.len() as f64;
    own.iter().map(|own| gross(own) - mean).collect()
}

fn power_without_gains<Form: Likelihood>(form: &Form, statistic: &Form::Statistic, log_gains: &[f64]) -> f64 {
    form.powers(statistic).iter().zip(log_gains).map(|(power, gain)| power * (-2.0 * gain).exp()).sum()
}

/// The step that the quadratic model takes for one of the evaluated statistics, and whether it is optimal.
pub(crate) fn scoring_step(
    parameters: &Parameters,
    evaluation: &Evaluation,
    statistic: usize,
    noise_floor: f64,
    context: Context,
) -> Result<(Vec<f64>, bool)> {
    let noises = parameters.first_noise();
    let gains = parameters.strengths.len();
    let lower = |index: usize| match parameters.strengths.get(index) {
        Some(strength) if index < noises => -strength,
        // Noise alone holds up some directions of Σ, so it may fall only so fast.
        Some(strength) => (noise_floor - strength).clamp(-0.9 * strength, 0.0),
        None => -GAIN_STEP,
    };
    let upper = |index: usize| if index < gains { f64::INFINITY } else { GAIN_STEP };
    let bounds: [Vec<f64>; 2] =
        [(0..parameters.count()).map(lower).collect(), (0..parameters.count()).map(upper).collect()];
    // Strengths, noises and gains differ by many orders of magnitude, so the programme is scaled.
    let fisher = evaluation.fisher();
    let scales: Vec<f64> =
        (0..parameters.count())
            .map(|index| {
                if index < gains && fisher[(index, index)] > 0.0 {
                    fisher[(index, index)].sqrt()
                } else {
                    1.0
                }
            })
            .collect();
    let scaled = altomo_numerics::Matrix::from_fn(scales.len(), scales.len(), |a, b| {
        fisher[(a, b)] / (scales[a] * scales[b])
    });
    let gradient: Vec<f64> =
        evaluation.gradient(statistic).iter().zip(&scales).map(|(slope, scale)| slope / scale).collect();
    let [low, high] = [0, 1]
        .map(|side| bounds[side].iter().zip(&scales).map(|(bound, scale)| bound * scale).collect::<Vec<_>>());
    let BoundedStep { values: step, is_optimal, .. } = minimise(
        scaled.as_ref(),
        &gradient,
        [&low, &high],
        &[(gains..parameters.count()).collect()],
        context,
    )?;
    let unscaled =
        |index: usize| if step[index] == low[index] { bounds[0][index] } else { step[index] / scales[index] };
    Ok(((0..step.len()).map(unscaled).collect(), is_optimal))
}
