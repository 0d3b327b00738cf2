//! The static profile's start and steps, with strengths that stay non-negative.

use std::ops::Range;

use altomo_numerics::quadratic::minimise;
use altomo_numerics::{Context, Failure, Matrix, Result, View};
use rayon::prelude::*;

use crate::components::Parameters;
use crate::descent::{Objective, Trial};
use crate::likelihood::{Detail, Evaluation, Likelihood};

/// The most that one step changes a gain's logarithm.
const GAIN_STEP: f64 = 0.25;
/// The minimum noise, as a share of the data's power: it keeps `Σ` invertible for noiseless data.
const NOISE_FLOOR: f64 = 1e-8;
/// The noise that [`dither`] adds, in the same unit.
const DITHER: f64 = 100.0 * NOISE_FLOOR;

/// A sensor whose values are this many times as large or as small as the others' starts from that gain.
const GROSS_GAIN: f64 = 2.0;

/// The likelihood of one statistic, over the strengths and gains.
struct ProfileObjective<'a, Form: Likelihood> {
    form: &'a Form,
    statistic: &'a Form::Statistic,
    detail: Detail,
    noise_floor: f64,
    tolerance: f64,
    context: Context<'a>,
}

impl<Form: Likelihood> Objective for ProfileObjective<'_, Form> {
    type Model = Parameters;
    const TASK: &'static str = "fitting the profile";
    const NEAR_ENOUGH: f64 = 100.0;

    fn evaluate(&self, model: &Parameters) -> Result<Evaluation> {
        self.form.evaluate(model, &[self.statistic], self.detail)
    }

    fn step(&self, here: &Trial<Parameters>, _damping: f64) -> Result<(Vec<f64>, bool)> {
        scoring_step(&here.model, &here.evaluation, 0, self.noise_floor, self.context)
    }

    fn moved(model: &Parameters, step: &[f64]) -> Parameters {
        model.moved(1.0, step)
    }

    fn tolerance(&self, _: &Trial<Parameters>) -> Result<f64> {
        Ok(self.tolerance)
    }
}

/// A start of equal layers that hold nine tenths of the data's power, and noise that holds the rest.
fn first_guess<Form: Likelihood>(form: &Form, statistic: &Form::Statistic) -> Result<Parameters> {
    let log_gains = gross_gains(form, statistic);
    let power = power_without_gains(form, statistic, &log_gains);
    let powers: Vec<f64> = form.terms().par_iter().map(|term| form.power(term)).collect();
    let (turbulence, noises) = powers.split_at(powers.len() - log_gains.len());
    if !(power.is_normal() && power > 0.0 && turbulence.iter().sum::<f64>() > 0.0) {
        let cause =
            "the sensors see no turbulence at these heights, once tilt and static offsets are left out";
        return Err(Failure::Invalid(cause.into()));
    }
    let share = |powers: &[f64], share: f64| {
        let strength = share * power / powers.iter().sum::<f64>();
        powers.iter().map(|&own| if own > 0.0 { strength } else { 0.0 }).collect::<Vec<_>>()
    };
    Ok(Parameters { strengths: [share(turbulence, 0.9), share(noises, 0.1)].concat(), log_gains })
}

/// Takes scoring steps from a `start`, or from a guess, until one frame's likelihood would gain less than `tolerance`.
pub(crate) fn fit<Form: Likelihood>(
    form: &Form,
    statistic: &Form::Statistic,
    detail: Detail,
    start: Option<Parameters>,
    max_steps: usize,
    tolerance: f64,
    context: Context,
) -> Result<Trial<Parameters>> {
    let start = start.map_or_else(|| first_guess(form, statistic), Ok)?;
    let noise_floor = noise_strength(form, statistic, &start.log_gains, NOISE_FLOOR);
    ProfileObjective { form, statistic, detail, noise_floor, tolerance, context }
        .descend(start, max_steps, 0.0, context)
}

/// Adds a trace of noise to a statistic. Noiseless data would otherwise fall short of any invertible
/// `Σ` where the turbulence gives nothing, and look like a poor fit.
pub(crate) fn dither<Form: Likelihood>(form: &Form, statistic: &mut Form::Statistic) {
    let log_gains = gross_gains(form, statistic);
    let strength = noise_strength(form, statistic, &log_gains, DITHER);
    for (noise, gain) in form.terms()[form.terms().len() - log_gains.len()..].iter().zip(log_gains) {
        form.add(statistic, strength * (2.0 * gain).exp(), noise);
    }
}

/// The strength at which the sensors' noise terms hold this `share` of a statistic's power.
fn noise_strength<Form: Likelihood>(
    form: &Form,
    statistic: &Form::Statistic,
    log_gains: &[f64],
    share: f64,
) -> f64 {
    let noises = &form.terms()[form.terms().len() - log_gains.len()..];
    share * power_without_gains(form, statistic, log_gains)
        / noises.iter().map(|own| form.power(own)).sum::<f64>()
}

/// The logs of the gains that the sensors' powers alone show, which sum to zero. Most are equal.
fn gross_gains<Form: Likelihood>(form: &Form, statistic: &Form::Statistic) -> Vec<f64> {
    let powers = form.powers(statistic).into_iter().zip(form.powers(&form.terms()[0]));
    let own = Vec::from_iter(powers.map(|(found, expected)| (found / expected).ln() / 2.0));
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
    let bounds = |index: usize| match parameters.strengths.get(index) {
        Some(strength) if index < noises => [-strength, f64::INFINITY],
        // Noise alone holds up some directions of Σ, so it may fall only so fast.
        Some(strength) => [(noise_floor - strength).clamp(-0.9 * strength, 0.0), f64::INFINITY],
        None => [-GAIN_STEP, GAIN_STEP],
    };
    let bounds = Vec::from_iter((0..parameters.count()).map(bounds));
    let gradient = evaluation.gradient(statistic);
    bounded_step(evaluation.fisher(), &gradient, &bounds, gains..bounds.len(), gains, context)
}

/// The minimum of a quadratic model within `bounds`, and whether it was reached. The steps of the `gains` sum to zero.
///
/// The first `scaled` unknowns may differ by orders of magnitude, so they are solved for in units of their curvature.
pub(crate) fn bounded_step(
    hessian: View,
    gradient: &[f64],
    bounds: &[[f64; 2]],
    gains: Range<usize>,
    scaled: usize,
    context: Context,
) -> Result<(Vec<f64>, bool)> {
    let scale = |a: usize| if a < scaled && hessian[(a, a)] > 0.0 { hessian[(a, a)].sqrt() } else { 1.0 };
    let scales = Vec::from_iter((0..bounds.len()).map(scale));
    let hessian =
        Matrix::from_fn(scales.len(), scales.len(), |a, b| hessian[(a, b)] / (scales[a] * scales[b]));
    let gradient = Vec::from_iter(gradient.iter().zip(&scales).map(|(slope, scale)| slope / scale));
    let [low, high] =
        [0, 1].map(|side| Vec::from_iter(bounds.iter().zip(&scales).map(|(own, scale)| own[side] * scale)));
    let step = minimise(hessian.as_ref(), &gradient, [&low, &high], &[gains.collect()], context)?;
    let unscaled =
        |(a, &value): (usize, &f64)| if value == low[a] { bounds[a][0] } else { value / scales[a] };
    Ok((step.values.iter().enumerate().map(unscaled).collect(), step.is_optimal))
}
