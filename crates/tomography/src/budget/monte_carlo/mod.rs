//! The error by Monte Carlo (Hutchinson's trace estimator), with no matrix of the science points.
//!
//! The draws are random signs `v` on the science points, not random atmospheres. With `q = Rᵀv`,
//! which is one solve, the variance of `vᵀs − qᵀy` is known exactly for every layer and for the
//! noise, and its mean over `v` is the trace that is wanted. So one solve samples all heights at once.
//! With signs in every direction, whose cross terms average away, it samples the field's mean.
//! The [lowest modes](low_modes) are taken out of the signs, and summed one by one.

mod control_variate;
mod low_modes;
mod products;

use std::ops::Range;

use altomo_numerics::dense::{self, dot};
use altomo_numerics::{Context, Matrix, Random, Result};

use self::control_variate::ControlVariate;
use self::low_modes::low_modes;
use self::products::{AssumedCross, DrawVariance, TrueVariance, has_maps};
use super::correction::{Gain, as_estimates};
use super::{Correction, Residual};
use crate::covariance::Covariance;
use crate::reconstructor::{SOLVE_TOLERANCE, iterative_values};
use crate::{Layering, Planner, System};

/// Each direction is drawn at least this often, so that the scatter can be estimated.
const MIN_ROUNDS: usize = 4;
/// The most science points that one draw covers. A larger field goes one direction at a time.
const MAX_POINTS_TOGETHER: usize = 1 << 20;
/// The fewest draws that are solved together.
const BATCH: usize = 4;

pub(super) fn residual(
    truth: &System,
    correction: Correction,
    draws: usize,
    is_over_field: bool,
    context: Context,
) -> Result<Residual> {
    let Correction { gain, mirrors, .. } = correction;
    let model = correction.model().map(|model| correction.as_fitted(model));
    let model = model.as_ref();
    let directions = truth.targets.len();
    let is_over_field = is_over_field && directions * truth.science_points() <= MAX_POINTS_TOGETHER;
    // Much of this is scratch space, which no later check would see coming.
    let what = format!("the error of {} measurements in {directions} directions", truth.measurements());
    let values = products::max_values(truth, model, mirrors.is_some(), is_over_field);
    let _claim = context.beside(model.map_or(0.0, iterative_values)).claim(&what, values)?;
    context.record("error", "monte-carlo", false);
    let solves = if is_over_field { draws } else { draws.max(MIN_ROUNDS * directions) };
    let solving = |model| {
        let form = |planner: Planner, solves| planner.sampling(solves);
        let reconstructor = correction.reconstructor(model, solves, form, context)?;
        Ok((reconstructor, AssumedCross::new(model, mirrors, context.prepaid())?))
    };
    let mut solver = model.map(solving).transpose()?;
    let context = context.prepaid();
    let variate = ControlVariate::new(truth, context)?;
    let mut true_variance = TrueVariance::new(truth, context)?;

    // Covariance maps take one direction at a time.
    let is_together = is_over_field && !has_maps(truth) && !model.is_some_and(has_maps);
    let together = if is_together { directions } else { 1 };
    let rounds = draws.div_ceil(directions / together).max(MIN_ROUNDS);
    let uncorrected = Covariance::new(truth, Layering::Continuous).mean_variance(&truth.targets[0]);
    let mut residual = Residual::empty(truth, uncorrected);
    residual.rounds = vec![0.0; rounds];
    for group in (0..directions).step_by(together).map(|first| first..first + together) {
        solver.iter_mut().try_for_each(|(_, cross)| cross.aim(group.clone(), context))?;
        true_variance.aim(group.start, context)?;
        let size = |direction: usize| if group.len() > 1 { truth.weights[direction].sqrt() } else { 1.0 };
        let sizes = Vec::from_iter(group.clone().map(size));
        let modes = low_modes(truth, group.clone(), &sizes);
        let all = Vec::from_iter(0..rounds + modes.ncols());
        let mut draws = vec![];
        for batch in all.chunks(all.len().div_ceil(all.len() / BATCH)) {
            let done = group.start * all.len() + batch[0];
            context.report("Monte Carlo", done, directions / together * all.len())?;
            let signs = probes(truth, group.clone(), &sizes, &modes, batch, rounds);
            let answers = match (&solver, gain, mirrors) {
                (Some((reconstructor, cross)), ..) => {
                    let mut answers = cross.times(group.clone(), signs.as_ref(), context)?;
                    reconstructor.solve_whitened(answers.as_mut(), None, SOLVE_TOLERANCE / 10.0, context)?;
                    answers
                }
                (_, Gain::Matrix(control), Some(fit)) => {
                    let commands = fit.wavefronts_adjoint(group.clone(), signs.as_ref());
                    as_estimates(truth, dense::product(control, commands.as_ref()))
                }
                _ => unreachable!("a model has a solver, and a matrix has mirrors"),
            };
            for (draw, &round) in batch.iter().enumerate() {
                let signs = dense::column(signs.as_ref(), draw);
                let excess = variate.as_ref().filter(|_| round < rounds).map_or(0.0, |own| own.excess(signs));
                let targets = &truth.targets[group.clone()];
                let variance =
                    true_variance.of(targets, signs, answers.col_as_slice(draw), round, context)?;
                draws.push((variance, excess));
            }
        }
        add_draws(&mut residual, truth, group, &draws, variate.as_ref());
    }
    Ok(residual)
}

/// Adds one group of directions' variances: each round's, less its control variate, and then each low mode's.
fn add_draws(
    residual: &mut Residual,
    truth: &System,
    group: Range<usize>,
    draws: &[(DrawVariance, f64)],
    variate: Option<&ControlVariate>,
) {
    let (draws, modes) = draws.split_at(residual.rounds.len());
    let fractions = truth.profile.fractions();
    let points = truth.science_points() as f64;
    let weight: f64 = truth.weights[group.clone()].iter().sum();
    let total = |variance: &DrawVariance| (variance.noise + dot(&variance.by_height, &fractions)) / points;
    let found = draws.iter().map(|(variance, _)| total(variance)).sum::<f64>() / draws.len() as f64;
    let of_modes: f64 = modes.iter().map(|(variance, _)| total(variance)).sum();
    let corrected = |(variance, excess): &(DrawVariance, f64)| {
        total(variance) - variate.map_or(0.0, |own| own.correction(*excess, found))
    };
    let corrected: Vec<f64> = draws.iter().map(corrected).collect();
    let mean = corrected.iter().sum::<f64>() / draws.len() as f64;
    residual.by_direction[group].fill(mean + of_modes);
    residual.rounds.iter_mut().zip(corrected).for_each(|(sum, own)| *sum += weight * (own + of_modes));
    // The parts share the control variate in proportion, so that they still add up.
    let share = if found > 0.0 { mean / found } else { 1.0 } / draws.len() as f64;
    for (variances, share) in [(draws, share), (modes, 1.0)] {
        for (DrawVariance { noise, by_height }, _) in variances {
            residual.noise += weight * share / points * noise;
            dense::add_scaled(&mut residual.by_height, weight * share / points, by_height);
        }
    }
}

/// Weights on some directions' points, times those directions' `sizes`, for each of these `numbers`.
///
/// Those below `rounds` are random signs without the `modes`, and the others are the modes themselves.
fn probes(
    truth: &System,
    group: Range<usize>,
    sizes: &[f64],
    modes: &Matrix,
    numbers: &[usize],
    rounds: usize,
) -> Matrix {
    let points = truth.science_points();
    let mut probes = Matrix::zeros(group.len() * points, numbers.len());
    for (all, &number) in dense::columns_mut(probes.as_mut()).into_iter().zip(numbers) {
        if number < rounds {
            for (own, direction) in all.chunks_mut(points).zip(group.clone()) {
                let mut random = Random::new(0).branch(direction).branch(number);
                own.fill_with(|| random.normal().signum());
                truth.targets[direction].sensor.remove_blind_modes(own);
            }
            for mode in (0..modes.ncols()).map(|mode| modes.col_as_slice(mode)) {
                dense::add_scaled(all, -dot(mode, all), mode);
            }
        } else {
            all.copy_from_slice(modes.col_as_slice(number - rounds));
        }
        for (own, size) in all.chunks_mut(points).zip(sizes) {
            own.iter_mut().for_each(|value| *value *= size);
        }
    }
    probes
}
