//! The peak memory of each dense task, in `f64` values, which the planner prices and the task reserves.

use std::ops::Range;

use crate::covariance::Covariance;
use crate::probes::count;
use crate::{Layering, System};

/// Rows of a reconstructor computed together: enough for fast products, few enough to bound the memory.
pub(crate) const ROWS_AT_ONCE: usize = 2000;

/// The science directions in runs of about [`ROWS_AT_ONCE`] points.
pub(crate) fn batches(model: &System) -> impl Iterator<Item = Range<usize>> + use<> {
    let count = model.targets.len();
    let step = (ROWS_AT_ONCE / model.science_points()).max(1);
    (0..count).step_by(step).map(move |first| first..count.min(first + step))
}

/// Filling and factorising `C_yy + N`.
pub(crate) fn to_factorise(model: &System) -> f64 {
    let tables = Covariance::new(model, Layering::Continuous).values_to_fill(&model.guides, &model.guides);
    (model.measurements() as f64).powi(2) + tables
}

/// `C_ys` for one of the [`batches`].
pub(crate) fn for_batch(model: &System) -> f64 {
    let batch = &model.targets[batches(model).next().unwrap_or_default()];
    let tables = Covariance::new(model, Layering::Continuous).values_to_fill(&model.guides, batch);
    model.measurements() as f64 * count(batch) as f64 + tables
}

/// A dense reconstructor, with one batch of its rows.
pub(crate) fn for_reconstructor(model: &System) -> f64 {
    to_factorise(model).max((model.measurements() as f64).powi(2) + for_batch(model))
}

/// The exact error budget of one model, with no mirrors.
pub(crate) fn for_exact_budget(truth: &System) -> f64 {
    let matrices = if truth.targets.len() > 1 { 2.0 } else { 1.0 };
    for_exact_error(truth, matrices, truth.science_points(), 1)
}

/// The stored true covariances of a search for layers, and one exact error with its gradient.
pub(crate) fn for_search(truth: &System) -> f64 {
    let batch = batches(truth).next().unwrap_or_default().len();
    for_exact_error(truth, 3.0, truth.science_points() * (truth.targets.len() + 2 * batch), batch)
}

/// A reconstructor, further square `matrices` and `columns` of measurements, and traces in some `directions`.
fn for_exact_error(truth: &System, matrices: f64, columns: usize, directions: usize) -> f64 {
    let size = truth.measurements() as f64;
    let covariance = Covariance::new(truth, Layering::Continuous);
    let traces = [&truth.guides[..], &truth.targets[..directions]]
        .map(|probes| covariance.values_of_traces(&truth.guides, probes));
    for_reconstructor(truth) + size * (matrices * size + columns as f64) + traces[0].max(traces[1])
}
