//! Preconditioned conjugate gradients for systems too large to store.

use altomo_numerics::{Context, Matrix, Random, Result, View, ViewMut, dense};
use altomo_solvers::{Deflation, LayerKernels, SystemSolver, conjugate_gradients};

use super::preconditioner::Preconditioner;

/// More frames than this are mixed down to this many, at random, for the curvature.
const CURVATURE_FRAMES: usize = 4;
/// How roughly the curvature's own systems are solved, where the spectrum cannot give it.
const CURVATURE_TOLERANCE: f64 = 0.3;

/// The fewest solves that repay a deflation, and how its rank grows with them.
const MIN_SOLVES: usize = 6;
const RANK_FACTOR: f64 = 1.5;
const MAX_RANK: usize = 512;

/// A [`SystemSolver`] by preconditioned conjugate gradients.
pub(super) struct IterativeSystem<'a, Product> {
    kernels: &'a dyn LayerKernels,
    /// Overwrites its first argument with `Σ_l weight_l K_l` times its second.
    product: Product,
    preconditioner: Preconditioner<'a>,
    deflation: Option<Deflation>,
}

impl<'a, Product: Fn(ViewMut, View) + Send + Sync> IterativeSystem<'a, Product> {
    pub fn new(kernels: &'a dyn LayerKernels, product: Product, preconditioner: Preconditioner<'a>) -> Self {
        Self { kernels, product, preconditioner, deflation: None }
    }

    fn multiply(&self, mut out: ViewMut, x: View) {
        (self.product)(out.as_mut(), x);
        dense::add_matrix(out, 1.0, x);
    }

    fn precondition(&self, mut out: ViewMut, x: View) {
        dense::map_columns(out.as_mut(), x, |out, x| self.preconditioner.apply(out, x));
        self.deflation.iter().for_each(|deflation| deflation.correct(out.as_mut(), x));
    }

    /// The curvature as `XᵀΣX`, with each `X = Σ⁻¹ K_l z` solved roughly. That form is never negative.
    fn solved_curvature(&self, z: View, context: Context) -> Result<Matrix> {
        let size = z.nrows();
        let layers = self.kernels.layers();
        context.reserve("the curvature among the layers", ((z.ncols() + 3) * size) as f64 * layers as f64)?;
        let products = self.kernels.apply_each(z);
        let mut curvature = Matrix::zeros(layers, layers);
        for frame in 0..z.ncols() {
            let mut wanted = Matrix::from_fn(size, layers, |row, layer| products[layer][(row, frame)]);
            let mut solved = Matrix::zeros(size, layers);
            let residual =
                self.solve(solved.as_mut(), wanted.as_ref(), CURVATURE_TOLERANCE, context.quiet())?;
            dense::add_matrix(wanted.as_mut(), -1.0, residual.as_ref());
            dense::add_product(curvature.as_mut(), solved.transpose(), wanted.as_ref(), 1.0);
        }
        dense::mirror_lower(&mut curvature);
        Ok(curvature)
    }
}

impl<Product: Fn(ViewMut, View) + Send + Sync> SystemSolver for IterativeSystem<'_, Product> {
    fn solve(&self, z: ViewMut, y: View, tolerance: f64, context: Context) -> Result<Matrix> {
        let multiply = |out: ViewMut, x: View| self.multiply(out, x);
        conjugate_gradients(multiply, |out, x| self.precondition(out, x), z, y, tolerance, context)
    }

    fn prepare_for(&mut self, solves: usize, context: Context) -> Result<()> {
        let size = self.kernels.measurements();
        // The edge's directions grow in number as the pupil's width does. Each costs two steps.
        let wanted = (RANK_FACTOR * (solves as f64 * (size as f64).sqrt()).sqrt()) as usize;
        let affordable = (context.memory() / (8 * size_of::<f64>() * size) as f64) as usize;
        let rank = wanted.min(MAX_RANK).min(size / 8).min(affordable);
        self.deflation = None;
        if solves >= MIN_SOLVES && rank >= MIN_SOLVES {
            let multiply = |out: ViewMut, x: View| self.multiply(out, x);
            let precondition = |out: ViewMut, x: View| self.precondition(out, x);
            self.deflation = Some(Deflation::new(multiply, precondition, [size, rank], context)?);
        }
        Ok(())
    }

    fn curvature(&self, z: View, context: Context) -> Result<Matrix> {
        let mixed = Random::new(0).mix_down(z, CURVATURE_FRAMES);
        let z = mixed.as_ref();
        self.preconditioner.curvature(z, context)?.map_or_else(|| self.solved_curvature(z, context), Ok)
    }
}
