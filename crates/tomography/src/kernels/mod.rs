//! Each candidate layer's covariance in the measurements, in the form that suits the system.

mod channels;
mod flowing;
mod grid_kernels;
mod iterative;
mod lag;
mod layer_grids;
mod preconditioner;
mod unresolved;

use altomo_numerics::{Claim, Context, Result};
use altomo_solvers::{DenseKernels, LayerKernels};
use altomo_turbulence::Layer;

use self::grid_kernels::GridKernels;
use self::lag::LagKernels;
pub(crate) use self::layer_grids::{LayerGrids, Side, numbered};
use self::preconditioner::PreconditionerPlan;
use crate::covariance::Covariance;
use crate::likeness::is_stationary;
use crate::{Form, Layering, System};

/// Vectors that conjugate gradients hold: six for each of eight frames. Those of more frames are 100 MB at most.
const SOLVER_VECTORS: f64 = 48.0;

/// The memory, in `f64` values, that matrix-free kernels add once each layer is applied by itself.
pub(crate) fn values_to_apply_each(system: &System, layers: usize, layering: Layering) -> f64 {
    if is_stationary(system, layering) { layers as f64 * LagKernels::field_values(system) } else { 0.0 }
}

/// The peak memory, in `f64` values, of matrix-free kernels while they solve for a few frames.
pub(crate) fn matrix_free_values(system: &System, heights: &[f64], layering: Layering) -> f64 {
    let products = match is_stationary(system, layering) {
        true => LagKernels::max_values(system, heights.len()),
        false => LayerGrids::max_values(system, &[], heights, layering),
    };
    products
        + PreconditionerPlan::max_values(system, heights.len())
        + SOLVER_VECTORS * system.measurements() as f64
}

/// The whitened kernels of layers at these heights, and the claim on the memory that they keep.
pub(crate) fn kernels<'a>(
    system: &'a System,
    heights: &[f64],
    layering: Layering,
    form: Form,
    context: Context,
) -> Result<(Box<dyn LayerKernels + 'a>, Claim)> {
    let covariance = Covariance::new(system, layering);
    let size = system.measurements() as f64;
    let layers = heights.len() as f64;
    let by_lag = is_stationary(system, layering);
    let (what, values) = match (form, by_lag) {
        (Form::MatrixFree, _) => (
            &*format!("solving for {size} measurements through {layers} layers"),
            matrix_free_values(system, heights, layering),
        ),
        // The exact curvature needs each layer's field.
        (Form::Dense, true) => {
            let fields = values_to_apply_each(system, heights.len(), layering);
            ("the covariance matrix", size * size + LagKernels::max_values(system, heights.len()) + fields)
        }
        (Form::Dense, false) => ("a covariance matrix for each layer", (layers + 1.0) * size * size),
    };
    let claim = context.claim(what, values)?;
    let context = context.prepaid();
    let stored = |(index, &height): (usize, &f64)| {
        context.report("covariances", index, heights.len())?;
        covariance.whitened(system.noise_operator(), &[Layer { height, fraction: 1.0 }], context)
    };
    let kernels: Box<dyn LayerKernels> = match (form, by_lag) {
        (_, true) => Box::new(LagKernels::new(system, &covariance, heights, form, context)?),
        (Form::MatrixFree, _) => Box::new(GridKernels::new(system, heights, layering, context)?),
        (Form::Dense, _) => {
            Box::new(DenseKernels::new(heights.iter().enumerate().map(stored).collect::<Result<_, _>>()?))
        }
    };
    Ok((kernels, claim))
}
