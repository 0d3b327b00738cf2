//! Systems too large to store.

use altomo_numerics::{Context, Failure, Matrix, View, ViewMut, dense};
use altomo_solvers::{SystemSolver, conjugate_gradients};

use super::preconditioner::Preconditioner;

/// A [`SystemSolver`] by preconditioned conjugate gradients.
pub(super) struct IterativeSystem<'a, Product> {
    /// Overwrites its first argument with `Σ_l weight_l K_l` times its second.
    product: Product,
    preconditioner: Preconditioner<'a>,
}

impl<'a, Product: Fn(ViewMut, View) + Send + Sync> IterativeSystem<'a, Product> {
    pub fn new(product: Product, preconditioner: Preconditioner<'a>) -> Self {
        Self { product, preconditioner }
    }
}

impl<Product: Fn(ViewMut, View) + Send + Sync> SystemSolver for IterativeSystem<'_, Product> {
    fn solve(&self, z: ViewMut, y: View, tolerance: f64, context: Context) -> Result<Matrix, Failure> {
        let system = |mut out: ViewMut, x: View| {
            (self.product)(out.as_mut(), x);
            dense::add_matrix(out, 1.0, x);
        };
        let precondition =
            |out: ViewMut, x: View| dense::map_columns(out, x, |out, x| self.preconditioner.apply(out, x));
        conjugate_gradients(system, precondition, z, y, tolerance, context)
    }

    fn curvature(&self, z: View, _context: Context) -> Result<Matrix, Failure> {
        Ok(self.preconditioner.curvature(z))
    }
}
