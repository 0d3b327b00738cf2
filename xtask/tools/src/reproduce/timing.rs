//! The time that the layers' operators take.

use std::hint::black_box;
use std::time::Instant;

use altomo_numerics::{LinearOperator, Matrix, Random};
use altomo_solvers::NodalLayer;
use anyhow::Result;

/// The least of so many times is kept: other work on the machine can only add to one.
const REPEATS: usize = 9;

/// Milliseconds a draw for `A` and then `Aᵀ` on every layer, with `draws` draws at a time.
pub fn projections(layers: &[NodalLayer], draws: usize) -> Result<f64> {
    let there_and_back = |operator: &dyn LinearOperator, values: &Matrix| {
        operator.adjoint_times(operator.times(values.as_ref()).as_ref())
    };
    layers.iter().map(|layer| milliseconds(layer.projection.as_ref(), draws, there_and_back)).sum()
}

/// The same for `C⁻¹`.
pub fn precisions(layers: &[NodalLayer], draws: usize) -> Result<f64> {
    let apply = |operator: &dyn LinearOperator, values: &Matrix| operator.times(values.as_ref());
    layers.iter().map(|layer| milliseconds(layer.precision.as_ref(), draws, apply)).sum()
}

fn milliseconds(
    operator: &dyn LinearOperator,
    draws: usize,
    work: fn(&dyn LinearOperator, &Matrix) -> Matrix,
) -> Result<f64> {
    let values = Random::new(0).normal_matrix(operator.shape().1, draws);
    let once = |_| {
        let start = Instant::now();
        black_box(work(operator, &values));
        start.elapsed().as_secs_f64()
    };
    // One thread, so that the times count work and not the cores that happen to be free.
    let pool = rayon::ThreadPoolBuilder::new().num_threads(1).build()?;
    Ok(1e3 * pool.install(|| (0..REPEATS).map(once).fold(f64::INFINITY, f64::min)) / draws as f64)
}
