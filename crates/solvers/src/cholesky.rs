//! Systems small enough to factorise.

use altomo_numerics::dense::{self, Cholesky};
use altomo_numerics::{Context, Matrix, Pool, Random, Result, View, ViewMut};
use rayon::prelude::*;

use crate::kernels::{column_blocks, short_runs};
use crate::{LayerKernels, SystemSolver};

/// More frames than this are mixed down to this many for the curvature, which stays good to 1%.
const CURVATURE_FRAMES: usize = 64;

/// A [`SystemSolver`] by Cholesky factorisation.
pub struct CholeskySystem<'a> {
    kernels: &'a dyn LayerKernels,
    weights: Vec<f64>,
    /// Present until the system is dropped, when its storage goes back to the pool.
    factor: Option<Cholesky>,
    storage: &'a Pool<Matrix>,
}

impl<'a> CholeskySystem<'a> {
    /// `fill` must overwrite the lower triangle of its matrix with `Σ_l weight_l K_l`.
    ///
    /// That matrix comes from `storage`: fresh pages would cost a good part of a factorisation.
    pub fn new(
        kernels: &'a dyn LayerKernels,
        weights: &[f64],
        storage: &'a Pool<Matrix>,
        context: Context,
        fill: impl FnOnce(&mut Matrix),
    ) -> Result<Self> {
        let size = kernels.measurements();
        let mut matrix = storage.take().unwrap_or_else(|| Matrix::zeros(size, size));
        fill(&mut matrix);
        dense::add_diagonal(&mut matrix, 1.0);
        let factor = Some(Cholesky::new_in_steps(matrix, context)?);
        Ok(Self { kernels, weights: weights.to_vec(), factor, storage })
    }

    fn factor(&self) -> &Cholesky {
        self.factor.as_ref().expect("only `drop` takes the factor")
    }
}

impl Drop for CholeskySystem<'_> {
    fn drop(&mut self) {
        self.factor.take().into_iter().for_each(|factor| self.storage.put(factor.into_storage()));
    }
}

impl SystemSolver for CholeskySystem<'_> {
    fn solve(&self, mut z: ViewMut, y: View, _tolerance: f64, context: Context) -> Result<Matrix> {
        z.copy_from(y);
        self.factor().solve_in_steps(z.as_mut(), context)?;
        // Computed, not assumed zero, so that the gap stays honest when rounding matters.
        let mut residual = y.to_owned();
        dense::add_matrix(residual.as_mut(), -1.0, z.as_ref());
        let negated: Vec<f64> = self.weights.iter().map(|weight| -weight).collect();
        for columns in short_runs(self.kernels, y.ncols()) {
            context.poll()?;
            let z = z.as_ref().get(.., columns.clone());
            self.kernels.add_weighted(residual.get_mut(.., columns), &negated, z);
        }
        Ok(residual)
    }

    fn curvature(&self, z: View, context: Context) -> Result<Matrix> {
        let z = Random::new(0).mix_down(z, CURVATURE_FRAMES);
        let layers = self.kernels.layers();
        let mut curvature = Matrix::zeros(layers, layers);
        for columns in column_blocks(self.kernels, z.ncols()) {
            context.poll()?;
            let products = self.kernels.apply_each(z.get(.., columns.clone()));
            let frames = columns.len();
            // Frame after frame, with the layers side by side, so that one solve serves all.
            let mut whitened = Matrix::from_fn(z.nrows(), frames * layers, |row, column| {
                products[column % layers][(row, column / layers)]
            });
            self.factor().solve_lower_in_steps(whitened.as_mut(), context)?;
            for frame in (0..frames).map(|frame| whitened.subcols(frame * layers, layers)) {
                dense::add_product(curvature.as_mut(), frame.transpose(), frame, 1.0);
            }
        }
        Ok(curvature)
    }
}

/// Kernels stored as symmetric matrices.
pub struct DenseKernels {
    kernels: Vec<Matrix>,
    storage: Pool<Matrix>,
}

impl DenseKernels {
    /// Takes one symmetric matrix a layer, all of one size.
    pub fn new(kernels: Vec<Matrix>) -> Self {
        Self { kernels, storage: Pool::default() }
    }
}

impl LayerKernels for DenseKernels {
    fn measurements(&self) -> usize {
        self.kernels.first().map_or(0, Matrix::nrows)
    }

    fn layers(&self) -> usize {
        self.kernels.len()
    }

    fn apply_each(&self, z: View) -> Vec<Matrix> {
        let apply = |kernel: &Matrix| {
            let mut product = Matrix::zeros(z.nrows(), z.ncols());
            dense::add_product_serial(product.as_mut(), kernel.as_ref(), z, 1.0);
            product
        };
        self.kernels.par_iter().map(apply).collect()
    }

    fn system(&self, weights: &[f64], context: Context) -> Result<Box<dyn SystemSolver + '_>> {
        let occupied = self.kernels.iter().zip(weights).filter(|(_, weight)| **weight != 0.0);
        let fill = |matrix: &mut Matrix| {
            dense::columns_mut(matrix.as_mut()).into_par_iter().enumerate().for_each(|(index, column)| {
                column[index..].fill(0.0);
                for (kernel, &weight) in occupied.clone() {
                    dense::add_scaled(&mut column[index..], weight, &kernel.col_as_slice(index)[index..]);
                }
            });
        };
        Ok(Box::new(CholeskySystem::new(self, weights, &self.storage, context, fill)?))
    }
}
