//! Each candidate layer's covariance in the measurements, in the form that suits the system.

mod channels;
mod grids;
mod iterative;
mod lag;
mod preconditioner;
mod unresolved;

use altomo_numerics::{Context, Failure};
use altomo_solvers::{DenseKernels, LayerKernels};
use altomo_turbulence::Layer;

use self::grids::GridKernels;
pub(crate) use self::grids::{Side, ThroughGrids};
use self::lag::LagKernels;
use self::preconditioner::Approximation;
use crate::covariance::Covariance;
use crate::{Layering, System};

/// Whether covariances are stored as matrices.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Form {
    /// Matrices and Cholesky factors.
    Dense,
    /// FFTs and conjugate gradients.
    MatrixFree,
}

/// Up to this many measurements a factorisation is quick, exact and unmoved by poor conditioning.
const QUICKLY_DENSE: f64 = 3000.0;
/// Conjugate gradients slow down as the root of signal over noise. Beyond this ratio of variances
/// they lose to a quick factorisation.
const WELL_CONDITIONED: f64 = 2e4;
/// What one iterative solve costs for each measurement, in a matrix product's operations.
const ITERATIVE_COST: f64 = 1e6;
/// The same when every layer needs its own FFTs, for each layer.
const THROUGH_GRIDS_COST: f64 = 1e6;
/// Vectors that conjugate gradients hold: six for each of eight frames.
const SOLVER_VECTORS: f64 = 48.0;

impl Form {
    /// The quicker form, memory allowing, for solving with `frames` columns and `stored` matrices.
    pub(crate) fn choose(
        system: &System,
        layering: Layering,
        layers: usize,
        frames: usize,
        stored: usize,
        context: Context,
    ) -> Self {
        let size = system.measurements() as f64;
        let frames = frames as f64;
        let by_lag = LagKernels::suits(system, &Covariance::new(system, layering));
        let matrices = if by_lag { 1.0 } else { 1.0 + stored as f64 };
        let iterative = frames * if by_lag { ITERATIVE_COST } else { THROUGH_GRIDS_COST * layers as f64 };
        let dense = size * (size / 3.0 + frames * (2.0 + stored as f64) + 100.0 * matrices);
        let fits = context.reserve("", 2.0 * matrices * size * size).is_ok();
        let least_noise = system.noise.iter().copied().fold(f64::INFINITY, f64::min);
        let signal = if system.measures_points() {
            system.turbulence.variance()
        } else {
            system.turbulence.structure(system.finest().pitch()) * system.finest().gain().powi(2)
        };
        let suits_iteration = by_lag && signal <= WELL_CONDITIONED * least_noise * least_noise;
        if fits && (dense < iterative || (size <= QUICKLY_DENSE && !suits_iteration)) {
            Self::Dense
        } else {
            Self::MatrixFree
        }
    }
}

/// Values that matrix-free kernels add once each layer is applied by itself.
pub(crate) fn values_to_apply_each(system: &System, layers: usize, layering: Layering) -> f64 {
    let by_lag = LagKernels::suits(system, &Covariance::new(system, layering));
    if by_lag { layers as f64 * LagKernels::field_values(system) } else { 0.0 }
}

/// Whether all the covariances among the guides of continuous layers are maps of lags.
pub(crate) fn is_by_lag(system: &System) -> bool {
    LagKernels::suits(system, &Covariance::new(system, Layering::Continuous))
}

/// The most values that matrix-free kernels take while they solve for a few frames.
pub(crate) fn matrix_free_values(system: &System, heights: &[f64], layering: Layering) -> f64 {
    let products = match LagKernels::suits(system, &Covariance::new(system, layering)) {
        true => LagKernels::most_values(system, heights.len()),
        false => ThroughGrids::most_values(system, &[], heights, layering),
    };
    products
        + Approximation::most_values(system, heights.len())
        + SOLVER_VECTORS * system.measurements() as f64
}

/// The kernels of layers at these heights, in units of the system's noise.
pub(crate) fn kernels<'a>(
    system: &'a System,
    heights: &[f64],
    layering: Layering,
    form: Form,
    context: Context,
) -> Result<Box<dyn LayerKernels + 'a>, Failure> {
    let covariance = Covariance::new(system, layering);
    let size = system.measurements() as f64;
    if form == Form::MatrixFree {
        let what = format!("solving for {size} measurements through {} layers", heights.len());
        context.reserve(&what, matrix_free_values(system, heights, layering))?;
    }
    if LagKernels::suits(system, &covariance) {
        return Ok(Box::new(LagKernels::new(system, &covariance, heights, form, context)?));
    }
    if form == Form::MatrixFree {
        return Ok(Box::new(GridKernels::new(system, heights, layering, context)?));
    }
    context.reserve("a covariance matrix for each layer", (heights.len() + 1) as f64 * size * size)?;
    let kernel = |(index, &height): (usize, &f64)| {
        context.report("covariances", index, heights.len())?;
        covariance.try_among(&system.guides, &system.noise, &[Layer { height, fraction: 1.0 }], context)
    };
    Ok(Box::new(DenseKernels::new(heights.iter().enumerate().map(kernel).collect::<Result<_, Failure>>()?)))
}
