//! The error by Monte Carlo, with no matrix.
//!
//! The draws are random signs `v` on the science points, not random atmospheres. With `q = Rᵀv`,
//! which is one solve, the variance of `vᵀs − qᵀy` is known exactly for every layer and for the
//! noise, and its mean over `v` is the trace that is wanted. So one solve samples all heights at once.

use altomo_numerics::dense::{self, column, dot};
use altomo_numerics::{Context, Failure, Matrix, Random, View};
use rayon::prelude::*;

use super::Residual;
use crate::covariance::Covariance;
use crate::kernels::{Side, ThroughGrids, kernels};
use crate::reconstructor::SOLVE_TOLERANCE;
use crate::{Form, Layering, MirrorFit, System, ranges};

/// Each direction is drawn at least this often, so that the scatter can be told.
const LEAST_ROUNDS: usize = 4;
/// Draws solved together.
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
    let kernels = kernels(model, &heights, Layering::Continuous, Form::MatrixFree, context)?;
    let solver = kernels.system(&weights)?;
    let assumed = ThroughGrids::new(model, &model.targets, &heights, Layering::Continuous, context)?;
    let layers: Vec<(usize, f64)> = weights.iter().copied().enumerate().collect();
    let judge = Judge::new(truth, context)?;

    let uncorrected = Covariance::new(truth, Layering::Continuous).mean_variance(&truth.targets[0]);
    let by_height = vec![0.0; fractions.len()];
    let mut residual = Residual {
        by_direction: vec![0.0; directions],
        by_height,
        noise: 0.0,
        uncorrected,
        rounds: vec![0.0; rounds],
    };
    let all: Vec<(usize, usize)> =
        (0..directions).flat_map(|direction| (0..rounds).map(move |round| (direction, round))).collect();
    for (index, batch) in all.chunks(BATCH).enumerate() {
        context.report("Monte Carlo", index * BATCH, all.len())?;
        let signs = draw_signs(truth, batch);
        let asked = mirrors.map_or_else(|| signs.clone(), |fit| through_mirrors(fit, &signs, batch));
        let cross = assumed.product(&layers, Side::Targets, asked.as_ref(), Side::Guides);
        let mut answers = Matrix::zeros(cross.nrows(), cross.ncols());
        solver.solve(answers.as_mut(), cross.as_ref(), SOLVE_TOLERANCE / 100.0, context.quiet())?;
        model.whiten(answers.as_mut());
        for (draw, &(direction, round)) in batch.iter().enumerate() {
            let (noise, by_height) =
                judge.variances(signs.subcols(draw, 1), direction, column(answers.as_ref(), draw));
            let (share, weight) = (1.0 / (rounds * points) as f64, truth.weights[direction]);
            let total = noise + dot(&by_height, &fractions);
            residual.by_direction[direction] += share * total;
            residual.rounds[round] += weight * total / points as f64;
            residual.noise += weight * share * noise;
            dense::add_scaled(&mut residual.by_height, weight * share, &by_height);
        }
    }
    Ok(residual)
}

/// For each `(direction, round)`, a frame of all directions' points with random signs in that one.
fn draw_signs(truth: &System, batch: &[(usize, usize)]) -> Matrix {
    let points = truth.science_points();
    let mut signs = Matrix::zeros(points * truth.targets.len(), batch.len());
    for (frame, &(direction, round)) in dense::columns_mut(signs.as_mut()).into_iter().zip(batch) {
        let (mut random, own) =
            (Random::new(0).branch(direction).branch(round), &mut frame[direction * points..][..points]);
        own.fill_with(|| random.normal().signum());
        truth.targets[direction].sensor.hide(own);
    }
    signs
}

/// The combinations of estimated wavefronts that, once the mirrors are fitted, meet those signs.
fn through_mirrors(fit: &MirrorFit, signs: &Matrix, batch: &[(usize, usize)]) -> Matrix {
    let mut commands = Matrix::zeros(fit.commands(), batch.len());
    for (draw, &(direction, _)) in batch.iter().enumerate() {
        let influence = fit.influence(direction);
        let own = signs.submatrix(direction * influence.nrows(), draw, influence.nrows(), 1);
        dense::add_product(commands.subcols_mut(draw, 1), influence.transpose(), own, 1.0);
    }
    fit.fit_adjoint(commands)
}

/// Knows the true atmosphere.
struct Judge<'a> {
    truth: &'a System,
    grids: ThroughGrids<'a>,
    /// The science points as the only sensor, with unit noise.
    science: System,
}

impl<'a> Judge<'a> {
    fn new(truth: &'a System, context: Context) -> Result<Self, Failure> {
        let grids = ThroughGrids::new(
            truth,
            &truth.targets,
            &truth.profile.heights(),
            Layering::Continuous,
            context,
        )?;
        Ok(Self {
            truth,
            grids,
            science: System { guides: truth.targets[..1].to_vec(), noise: vec![1.0], ..truth.clone() },
        })
    }

    /// The variance of `vᵀs − qᵀy` from the noise, and from a whole atmosphere at each height.
    fn variances(&self, signs: View, direction: usize, answer: &[f64]) -> (f64, Vec<f64>) {
        let points = self.truth.science_points();
        let noisy = ranges(&self.truth.guides).into_iter().zip(&self.truth.noise);
        let noise =
            noisy.map(|(range, noise)| noise * noise * dot(&answer[range.clone()], &answer[range])).sum();
        let exact =
            kernels(&self.science, &[0.0], Layering::Continuous, Form::MatrixFree, Context::default())
                .map_or(f64::NAN, |kernels| kernels.energies(signs.subrows(direction * points, points))[0]);
        let negated: Vec<f64> = answer.iter().map(|value| -value).collect();
        let variance = |index: usize| {
            self.grids.with_field(index, |layer, field| {
                layer.targets.add_back(field, column(signs, 0));
                // Scales below the grid reach the science points and the sensors apart, and are put back.
                let missed = exact - layer.energy(field) + self.grids.unresolved_energy(index, answer);
                layer.guides.add_back(field, &negated);
                missed + layer.energy(field)
            })
        };
        (noise, (0..self.grids.layers.len()).into_par_iter().map(variance).collect())
    }
}
