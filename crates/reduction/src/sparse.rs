//! The paper's selection of layers, with no data at hand.

use altomo_numerics::dense::Cholesky;
use altomo_numerics::{Context, Failure, Matrix, Random, Result};
use altomo_solvers::{Clusters, Problem, Settings};
use altomo_tomography::covariance::Covariance;
use altomo_tomography::{Form, LayerModel, Layering, Motion, Planner, Simulator, System, Truth};
use altomo_turbulence::Layer;

use crate::compression::{ascending, groups};

/// Minimises the expectation of the paper's objective, `tr(Σ(ρ)⁻¹ (C_yy + N))`, over `count`
/// clusters, and keeps each one's strongest layer with the cluster's total.
///
/// The clusters are the runs of [`optimal_grouping`](crate::compression::optimal_grouping).
pub fn sparse_selection(truth: &System, count: usize, context: Context) -> Result<Vec<Layer>> {
    let layers = ascending(&truth.profile);
    let runs = groups(&layers, count);
    let heights = layers.iter().map(|layer| layer.height).collect::<Vec<_>>();
    let totals: Vec<f64> =
        runs.iter().map(|run| layers[run.clone()].iter().map(|layer| layer.fraction).sum()).collect();
    let clusters = Clusters::new(runs.iter().map(|run| run.clone().collect()).collect(), totals.clone());
    let clusters = clusters.map_err(|error| Failure::Invalid(error.to_string()))?;

    let form = Planner::new(truth, context).selecting(heights.len());
    let data =
        if form == Form::Dense { covariance_root(truth, context)? } else { one_frame(truth, context)? };
    let copies = 6.0 * data.nrows() as f64 * data.ncols() as f64;
    let model = LayerModel::new(truth, &heights, Layering::Continuous, form, context.beside(copies))?;
    let mut settings = Settings::default();
    settings.tolerance = 1e-4;
    let solution =
        Problem::new(model.kernels(), &clusters, 1.0).solve(data.as_ref(), &settings, None, context)?;
    let by_strength = |&a: &usize, &b: &usize| solution.fractions[a].total_cmp(&solution.fractions[b]);
    let strongest = |(run, fraction): (std::ops::Range<usize>, f64)| {
        let first = run.start;
        Layer { height: heights[run.max_by(by_strength).unwrap_or(first)], fraction }
    };
    Ok(runs.into_iter().zip(totals).map(strongest).collect())
}

/// Frames whose outer products sum to the measurements' covariance, in units of the noise.
fn covariance_root(truth: &System, context: Context) -> Result<Matrix> {
    let covariance = Covariance::new(truth, Layering::Continuous);
    let measured = covariance.of_measurements(truth, truth.noise_operator(), context)?;
    Ok(Cholesky::new_in_steps(measured, context)?.lower())
}

fn one_frame(truth: &System, context: Context) -> Result<Matrix> {
    let mut frame = Simulator::new(truth, Truth::Continuous, &Motion::Independent, Random::new(0), context)?
        .measurements(0..1, context)?;
    truth.whiten(frame.as_mut());
    Ok(frame)
}
