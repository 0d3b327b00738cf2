//! The two traits through which the solvers see a problem.

use std::ops::Range;

use altomo_numerics::dense::{add_matrix, blocks, inner};
use altomo_numerics::{Context, Matrix, Result, View, ViewMut};

/// Each layer's covariance in the measurements, `K_l = A_l C A_lᵀ`, in units of the noise.
///
/// Matrices are column-major, with one column a frame.
pub trait LayerKernels: Send + Sync {
    /// Values in one frame.
    fn measurements(&self) -> usize;

    /// The number of candidate layers.
    fn layers(&self) -> usize;

    /// `K_l Z` for every layer.
    fn apply_each(&self, z: View) -> Vec<Matrix>;

    /// `tr(Zᵀ K_l Z)` for every layer.
    fn energies(&self, z: View) -> Vec<f64> {
        let mut energies = vec![0.0; self.layers()];
        for columns in column_blocks(self, z.ncols()) {
            let z = z.get(.., columns);
            for (sum, product) in energies.iter_mut().zip(self.apply_each(z)) {
                *sum += inner(z, product.as_ref());
            }
        }
        energies
    }

    /// Adds `Σ_l weight_l K_l Z` to `out`.
    fn add_weighted(&self, mut out: ViewMut, weights: &[f64], z: View) {
        for columns in column_blocks(self, z.ncols()) {
            for (&weight, product) in weights.iter().zip(self.apply_each(z.get(.., columns.clone()))) {
                add_matrix(out.as_mut().get_mut(.., columns.clone()), weight, product.as_ref());
            }
        }
    }

    /// Prepares to solve with `Σ = I + Σ_l weight_l K_l`.
    fn system(&self, weights: &[f64], context: Context) -> Result<Box<dyn SystemSolver + '_>>;
}

/// Solves with one `Σ = I + Σ_l weight_l K_l`.
pub trait SystemSolver: Send + Sync {
    /// Improves `z` towards `Σ⁻¹ y` until `|y − Σz|² ≤ tolerance · yᵀz`, and returns `y − Σz`.
    fn solve(&self, z: ViewMut, y: View, tolerance: f64, context: Context) -> Result<Matrix>;

    /// Does any precomputation that will repay itself over this many solves.
    fn prepare_for(&mut self, _solves: usize, context: Context) -> Result<()> {
        context.poll()
    }

    /// `tr((K_l Z)ᵀ Σ⁻¹ K_k Z)` for every two layers. An approximation only slows Newton's method.
    fn curvature(&self, z: View, context: Context) -> Result<Matrix>;
}

/// Runs of columns few enough for every layer's product with them to take about 100 MB.
pub(crate) fn column_blocks(
    kernels: &(impl LayerKernels + ?Sized),
    columns: usize,
) -> impl Iterator<Item = Range<usize>> {
    blocks(columns, (12_000_000 / (kernels.layers() * kernels.measurements()).max(1)).max(1))
}

/// Runs of columns whose products with dense kernels would take about a second at most.
pub(crate) fn short_runs(kernels: &dyn LayerKernels, columns: usize) -> impl Iterator<Item = Range<usize>> {
    let work = kernels.layers() as f64 * (kernels.measurements() as f64).powi(2);
    // Fewer than some dozens would repeat too often what a product does once for all columns.
    let min_width = (8_000_000 / kernels.measurements().max(1)).clamp(1, 64);
    blocks(columns, ((1e10 / work) as usize).max(min_width))
}
