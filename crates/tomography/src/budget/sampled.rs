//! The error by Monte Carlo, with no matrix of the science points.
//!
//! The draws are random signs `v` on the science points, not random atmospheres. With `q = Rᵀv`,
//! which is one solve, the variance of `vᵀs − qᵀy` is known exactly for every layer and for the
//! noise, and its mean over `v` is the trace that is wanted. So one solve samples all heights at once.
//! With signs in every direction, whose cross terms average away, it samples the field's mean.
//! The [lowest modes](super::low_modes) are taken out of the signs, and summed one by one.

use std::ops::Range;

use altomo_numerics::dense::{self, dot};
use altomo_numerics::{Context, Matrix, Random, Result};

use super::correction::{Gain, as_estimates};
use super::cross::Cross;
use super::low_modes::low_modes;
use super::sensing::with_science;
use super::variance::{TrueVariance, Variance};
use super::yardstick::Yardstick;
use super::{Correction, Residual};
use crate::covariance::Covariance;
use crate::inverse::{Inverse, Inverses};
use crate::likeness::is_by_lag;
use crate::reconstructor_plan::SOLVE_TOLERANCE;
use crate::{Form, Layering, Planner, System};

/// Each direction is drawn at least this often, so that the scatter can be told.
const MIN_ROUNDS: usize = 4;
/// The most science points that one draw covers. A larger field goes one direction at a time.
const MAX_POINTS_TOGETHER: usize = 1 << 20;
/// The fewest draws that are solved together.
const BATCH: usize = 4;

pub(super) fn residual(
    truth: &System,
    Correction { gain, mirrors, inverses, .. }: Correction,
    draws: usize,
    is_over_field: bool,
    context: Context,
) -> Result<Residual> {
    let model = match gain {
        Gain::Model(model) => Some(mirrors.map_or_else(|| model.clone(), |fit| fit.as_fitted(model))),
        Gain::Matrix(_) => None,
    };
    let directions = truth.targets.len();
    let is_over_field = is_over_field && directions * truth.science_points() <= MAX_POINTS_TOGETHER;
    // Much of this is scratch space, which no later check would see coming.
    let what = format!("the error of {} measurements in {directions} directions", truth.measurements());
    let crossing = model.as_ref().map_or(0.0, |model| Cross::max_values(model, mirrors, is_over_field));
    context.reserve(
        &what,
        crossing
            + TrueVariance::max_values(truth)
            + model.as_ref().map_or(0.0, |model| Inverse::max_values(model, Form::MatrixFree)),
    )?;
    let _claim = context.claim(&what, crossing + TrueVariance::max_values(truth))?;
    context.record("error", "monte-carlo", false);
    let own = Inverses::for_solves(if is_over_field { draws } else { draws.max(MIN_ROUNDS * directions) });
    let inverses = inverses.unwrap_or(&own);
    let solving = |model| {
        let inverse =
            inverses.of(model, || Planner::new(model, context).sampling(inverses.solves), context)?;
        Ok((inverse, Cross::new(model, mirrors, context.prepaid())?))
    };
    let mut solver = model.as_ref().map(solving).transpose()?;
    let context = context.prepaid();
    let yardstick = Yardstick::new(truth, context)?;
    let mut true_variance = TrueVariance::new(truth, context)?;

    // Maps of lags take one direction at a time.
    let by_lag = |system: &System| is_by_lag(&with_science(system, 0), Layering::Continuous);
    let is_together = is_over_field && !by_lag(truth) && !model.as_ref().is_some_and(by_lag);
    let together = if is_together { directions } else { 1 };
    let rounds = draws.div_ceil(directions / together).max(MIN_ROUNDS);
    let uncorrected = Covariance::new(truth, Layering::Continuous).mean_variance(&truth.targets[0]);
    let mut residual = Residual::empty(directions, truth.profile.layers().len(), uncorrected);
    residual.rounds = vec![0.0; rounds];
    for group in (0..directions).step_by(together).map(|first| first..first + together) {
        solver.iter_mut().try_for_each(|(_, cross)| cross.aim(group.clone(), context))?;
        true_variance.aim(group.clone(), context)?;
        let size = |direction: usize| if group.len() > 1 { truth.weights[direction].sqrt() } else { 1.0 };
        let sizes = Vec::from_iter(group.clone().map(size));
        let modes = low_modes(truth, group.clone(), &sizes);
        let all = Vec::from_iter(0..rounds + modes.ncols());
        let mut draws = vec![];
        for batch in all.chunks(all.len().div_ceil(all.len() / BATCH)) {
            context.report(
                "Monte Carlo",
                group.start * all.len() + batch[0],
                directions / together * all.len(),
            )?;
            let signs = probes(truth, group.clone(), &sizes, &modes, batch, rounds);
            let answers = match (gain, solver.as_ref().zip(model.as_ref()), mirrors) {
                (_, Some(((inverse, cross), model)), _) => {
                    solved(model, inverse, cross.times(signs.as_ref(), context)?, context)?
                }
                (Gain::Matrix(control), _, Some(fit)) => as_estimates(
                    truth,
                    dense::product(control, fit.wavefronts_adjoint(group.clone(), signs.as_ref()).as_ref()),
                ),
                _ => unreachable!("a model has a solver, and a matrix has mirrors"),
            };
            for (draw, &round) in batch.iter().enumerate() {
                let signs = dense::column(signs.as_ref(), draw);
                let luck = yardstick.as_ref().filter(|_| round < rounds).map_or(0.0, |own| own.luck(signs));
                draws.push((true_variance.of(signs, answers.col_as_slice(draw), round, context)?, luck));
            }
        }
        add_draws(&mut residual, truth, group.clone(), &draws[..rounds], yardstick.as_ref());
        draws[rounds..].iter().for_each(|(mode, _)| add_mode(&mut residual, truth, group.clone(), mode));
    }
    Ok(residual)
}

/// `Wᵀ Σ⁻¹` times whitened columns.
fn solved(model: &System, inverse: &Inverse, mut answers: Matrix, context: Context) -> Result<Matrix> {
    inverse.solve(answers.as_mut(), None, SOLVE_TOLERANCE / 10.0, context.quiet())?;
    model.noise_operator().whiten_columns_adjoint(answers.as_mut());
    Ok(answers)
}

/// Adds one group of directions' variances, one for each round, with each one's luck taken off.
fn add_draws(
    residual: &mut Residual,
    truth: &System,
    group: Range<usize>,
    draws: &[(Variance, f64)],
    yardstick: Option<&Yardstick>,
) {
    let fractions = truth.profile.fractions();
    let points = truth.science_points() as f64;
    let weight: f64 = truth.weights[group.clone()].iter().sum();
    let total = |variance: &Variance| (variance.noise + dot(&variance.by_height, &fractions)) / points;
    let found = draws.iter().map(|(variance, _)| total(variance)).sum::<f64>() / draws.len() as f64;
    let evened = |(variance, luck): &(Variance, f64)| {
        total(variance) - yardstick.map_or(0.0, |own| own.gain(*luck, found))
    };
    let evened: Vec<f64> = draws.iter().map(evened).collect();
    let mean = evened.iter().sum::<f64>() / draws.len() as f64;
    residual.by_direction[group].fill(mean);
    dense::add_scaled(&mut residual.rounds, weight, &evened);
    // The parts share the luck in proportion, so that they still add up.
    let share = weight * if found > 0.0 { mean / found } else { 1.0 } / (draws.len() as f64 * points);
    for (Variance { noise, by_height }, _) in draws {
        residual.noise += share * noise;
        dense::add_scaled(&mut residual.by_height, share, by_height);
    }
}

/// Adds the variance of one of the low modes of a group of directions.
fn add_mode(
    residual: &mut Residual,
    truth: &System,
    group: Range<usize>,
    Variance { noise, by_height }: &Variance,
) {
    let points = truth.science_points() as f64;
    let weight: f64 = truth.weights[group.clone()].iter().sum();
    let variance = (noise + dot(by_height, &truth.profile.fractions())) / points;
    residual.by_direction[group].iter_mut().for_each(|sum| *sum += variance);
    residual.rounds.iter_mut().for_each(|sum| *sum += weight * variance);
    residual.noise += weight * noise / points;
    dense::add_scaled(&mut residual.by_height, weight / points, by_height);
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
