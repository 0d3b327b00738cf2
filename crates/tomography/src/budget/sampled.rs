//! The error by Monte Carlo, with no matrix.
//!
//! The draws are random signs `v` on the science points, not random atmospheres. With `q = Rᵀv`,
//! which is one solve, the variance of `vᵀs − qᵀy` is known exactly for every layer and for the
//! noise, and its mean over `v` is the trace that is wanted. So one solve samples all heights at once.

use altomo_numerics::dense::{self, dot};
use altomo_numerics::{Context, Matrix, Random, Result};

use super::Residual;
use super::cross::Cross;
use super::variance::{TrueVariance, Variance};
use crate::covariance::Covariance;
use crate::kernels::matrix_free_values;
use crate::reconstructor_plan::SOLVE_TOLERANCE;
use crate::{Form, LayerModel, Layering, MirrorFit, System};

/// Each direction is drawn at least this often, so that the scatter can be told.
const LEAST_ROUNDS: usize = 4;
/// The fewest draws that are solved together.
const BATCH: usize = 4;
/// The share of the variance from scales below the grids that is taken to be in doubt. Those scales are
/// counted as if no two rays shared them, and against exact budgets that errs by up to this share.
const GRID_BIAS: f64 = 0.125;

pub(super) fn residual(
    truth: &System,
    model: &System,
    mirrors: Option<&MirrorFit>,
    draws: usize,
    context: Context,
) -> Result<Residual> {
    let fitted = mirrors.map(|fit| fit.as_fitted(model));
    let model = fitted.as_ref().unwrap_or(model);
    let directions = truth.targets.len();
    let points = truth.science_points();
    let fractions = truth.profile.fractions();
    let rounds = draws.div_ceil(directions).max(LEAST_ROUNDS);
    let (heights, weights) = model.occupied();
    // Much of this is scratch space, which no later check would see coming.
    let what = format!("the error of {} measurements in {directions} directions", truth.measurements());
    let _claim = context.claim(
        &what,
        matrix_free_values(model, &heights, Layering::Continuous)
            + Cross::most_values(model, mirrors)
            + TrueVariance::most_values(truth),
    )?;
    context.record("error", "monte-carlo", false);
    let context = context.prepaid();
    let layers = LayerModel::new(model, &heights, Layering::Continuous, Form::MatrixFree, context)?;
    let solver = layers.kernels().try_system(&weights, context)?;
    let mut cross = Cross::new(model, mirrors, context)?;
    let mut true_variance = TrueVariance::new(truth, context)?;

    let uncorrected = Covariance::new(truth, Layering::Continuous).mean_variance(&truth.targets[0]);
    let mut residual =
        Residual { rounds: vec![0.0; rounds], ..Residual::empty(directions, fractions.len(), uncorrected) };
    let all: Vec<usize> = (0..rounds).collect();
    for (direction, &weight) in truth.weights.iter().enumerate() {
        cross.aim(direction, context)?;
        true_variance.aim(direction, context)?;
        for batch in all.chunks(rounds.div_ceil(rounds / BATCH)) {
            context.report("Monte Carlo", direction * rounds + batch[0], directions * rounds)?;
            let signs = draw_signs(truth, direction, batch);
            let cross = cross.times(signs.as_ref(), context)?;
            let mut answers = Matrix::zeros(cross.nrows(), cross.ncols());
            solver.solve(answers.as_mut(), cross.as_ref(), SOLVE_TOLERANCE / 100.0, context.quiet())?;
            model.noise_operator().whiten_columns_adjoint(answers.as_mut());
            for (draw, &round) in batch.iter().enumerate() {
                let Variance { noise, by_height, unresolved } =
                    true_variance.of(signs.as_ref(), answers.as_ref(), draw, context)?;
                let share = 1.0 / (rounds * points) as f64;
                let total = noise + dot(&by_height, &fractions);
                residual.by_direction[direction] += share * total;
                residual.rounds[round] += weight * total / points as f64;
                residual.systematic += GRID_BIAS * weight * share * dot(&unresolved, &fractions);
                residual.noise += weight * share * noise;
                dense::add_scaled(&mut residual.by_height, weight * share, &by_height);
            }
        }
    }
    Ok(residual)
}

/// Random signs on one direction's points, for each of these rounds.
fn draw_signs(truth: &System, direction: usize, rounds: &[usize]) -> Matrix {
    let mut signs = Matrix::zeros(truth.science_points(), rounds.len());
    for (own, &round) in dense::columns_mut(signs.as_mut()).into_iter().zip(rounds) {
        let mut random = Random::new(0).branch(direction).branch(round);
        own.fill_with(|| random.normal().signum());
        truth.targets[direction].sensor.remove_blind_modes(own);
    }
    signs
}
