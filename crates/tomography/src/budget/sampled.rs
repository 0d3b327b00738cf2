//! The error by Monte Carlo, with no matrix.
//!
//! The draws are random signs `v` on the science points, not random atmospheres. With `q = Rᵀv`,
//! which is one solve, the variance of `vᵀs − qᵀy` is known exactly for every layer and for the
//! noise, and its mean over `v` is the trace that is wanted. So one solve samples all heights at once.

use altomo_numerics::dense::{self, column, dot};
use altomo_numerics::{Context, Failure, Matrix, Random, View};
use altomo_solvers::LayerKernels;
use rayon::prelude::*;

use super::Residual;
use crate::covariance::Covariance;
use crate::kernels::{Side, ThroughGrids, kernels, matrix_free_values};
use crate::reconstructor::SOLVE_TOLERANCE;
use crate::{Form, Layering, MirrorFit, System, ranges};

/// Each direction is drawn at least this often, so that the scatter can be told.
const LEAST_ROUNDS: usize = 4;
/// The fewest draws that are solved together.
const BATCH: usize = 4;

pub(super) fn residual(
    truth: &System,
    model: &System,
    mirrors: Option<&MirrorFit>,
    draws: usize,
    context: Context,
) -> Result<Residual, Failure> {
    let (directions, points, fractions) =
        (truth.targets.len(), truth.science_points(), truth.profile.fractions());
    let rounds = draws.div_ceil(directions).max(LEAST_ROUNDS);
    let (heights, weights): (Vec<f64>, Vec<f64>) =
        model.occupied_layers().iter().map(|layer| (layer.height, layer.fraction)).unzip();
    // The science points as the only sensor, with unit noise.
    let science = System { guides: truth.targets[..1].to_vec(), noise: vec![1.0], ..truth.clone() };
    let what = format!("the error of {} measurements in {directions} directions", truth.measurements());
    context.reserve(&what, most_values(truth, model, &science, mirrors.is_some()))?;
    let kernels = kernels(model, &heights, Layering::Continuous, Form::MatrixFree, context)?;
    let solver = kernels.try_system(&weights, context)?;
    let mut assumed = ThroughGrids::covering(model, &model.targets, &heights, Layering::Continuous, context)?;
    if mirrors.is_some() {
        assumed.aim(&model.targets, context)?;
    }
    let layers: Vec<(usize, f64)> = weights.iter().copied().enumerate().collect();
    let mut judge = Judge::new(truth, &science, context)?;

    let uncorrected = Covariance::new(truth, Layering::Continuous).mean_variance(&truth.targets[0]);
    let by_height = vec![0.0; fractions.len()];
    let mut residual = Residual {
        by_direction: vec![0.0; directions],
        by_height,
        noise: 0.0,
        uncorrected,
        rounds: vec![0.0; rounds],
    };
    let all: Vec<usize> = (0..rounds).collect();
    for (direction, &weight) in truth.weights.iter().enumerate() {
        // A mirror answers to every direction. Without one, only this direction's projections are held.
        if mirrors.is_none() {
            assumed.aim(&model.targets[direction..=direction], context)?;
        }
        judge.grids.aim(&truth.targets[direction..=direction], context)?;
        for batch in all.chunks(rounds.div_ceil(rounds / BATCH)) {
            context.report("Monte Carlo", direction * rounds + batch[0], directions * rounds)?;
            let signs = draw_signs(truth, direction, batch);
            let fitted = mirrors.map(|fit| through_mirrors(fit, &signs, direction));
            let asked = fitted.as_ref().unwrap_or(&signs).as_ref();
            let cross = assumed.try_product(&layers, Side::Targets, asked, Side::Guides, context)?;
            let mut answers = Matrix::zeros(cross.nrows(), cross.ncols());
            solver.solve(answers.as_mut(), cross.as_ref(), SOLVE_TOLERANCE / 100.0, context.quiet())?;
            model.whiten(answers.as_mut());
            for (draw, &round) in batch.iter().enumerate() {
                let (noise, by_height) =
                    judge.variances(signs.subcols(draw, 1), column(answers.as_ref(), draw), context)?;
                let share = 1.0 / (rounds * points) as f64;
                let total = noise + dot(&by_height, &fractions);
                residual.by_direction[direction] += share * total;
                residual.rounds[round] += weight * total / points as f64;
                residual.noise += weight * share * noise;
                dense::add_scaled(&mut residual.by_height, weight * share, &by_height);
            }
        }
    }
    Ok(residual)
}

/// The most values that the draws take. Much of it is scratch space that no later check would see coming.
fn most_values(truth: &System, model: &System, science: &System, has_mirrors: bool) -> f64 {
    let assumed: Vec<f64> = model.occupied_layers().iter().map(|layer| layer.height).collect();
    let grids = |system, heights: &[f64]| ThroughGrids::most_values(system, &truth.targets, heights, Layering::Continuous);
    let asked = &model.targets[..if has_mirrors { model.targets.len() } else { 1 }];
    matrix_free_values(model, &assumed, Layering::Continuous)
        + matrix_free_values(science, &[0.0], Layering::Continuous)
        + grids(model, &assumed)
        + grids(truth, &truth.profile.heights())
        + ThroughGrids::values_to_aim(model, asked, assumed.len())
        + (4 * BATCH * asked.len()) as f64 * truth.science_points() as f64
}

/// Random signs on one direction's points, for each of these rounds.
fn draw_signs(truth: &System, direction: usize, rounds: &[usize]) -> Matrix {
    let mut signs = Matrix::zeros(truth.science_points(), rounds.len());
    for (own, &round) in dense::columns_mut(signs.as_mut()).into_iter().zip(rounds) {
        let mut random = Random::new(0).branch(direction).branch(round);
        own.fill_with(|| random.normal().signum());
        truth.targets[direction].sensor.hide(own);
    }
    signs
}

/// The combinations of all directions' estimated wavefronts that, once the mirrors are fitted, meet those signs.
fn through_mirrors(fit: &MirrorFit, signs: &Matrix, direction: usize) -> Matrix {
    fit.fit_adjoint(dense::product(fit.influence(direction).transpose(), signs.as_ref()))
}

/// Knows the true atmosphere.
struct Judge<'a> {
    truth: &'a System,
    /// Aimed at the direction that is judged.
    grids: ThroughGrids<'a>,
    /// The exact covariance among the science points.
    science: Box<dyn LayerKernels + 'a>,
}

impl<'a> Judge<'a> {
    fn new(truth: &'a System, science: &'a System, context: Context) -> Result<Self, Failure> {
        let heights = truth.profile.heights();
        Ok(Self {
            truth,
            grids: ThroughGrids::covering(truth, &truth.targets, &heights, Layering::Continuous, context)?,
            science: kernels(science, &[0.0], Layering::Continuous, Form::MatrixFree, context)?,
        })
    }

    /// The variance of `vᵀs − qᵀy` from the noise, and from a whole atmosphere at each height.
    fn variances(&self, signs: View, answer: &[f64], context: Context) -> Result<(f64, Vec<f64>), Failure> {
        let noisy = ranges(&self.truth.guides).into_iter().zip(&self.truth.noise);
        let noise =
            noisy.map(|(range, noise)| noise * noise * dot(&answer[range.clone()], &answer[range])).sum();
        let exact = self.science.energies(signs)[0];
        let negated: Vec<f64> = answer.iter().map(|value| -value).collect();
        let variance = |index: usize| {
            context.poll()?;
            Ok(self.grids.with_field(index, |layer, field| {
                layer.targets.add_back(field, column(signs, 0));
                // Scales below the grid reach the science points and the sensors apart, and are put back.
                let missed = exact - layer.energy(field) + self.grids.unresolved_energy(index, answer);
                layer.guides.add_back(field, &negated);
                missed + layer.energy(field)
            }))
        };
        let by_height = (0..self.grids.layers.len()).into_par_iter().map(variance);
        Ok((noise, by_height.collect::<Result<_, Failure>>()?))
    }
}
