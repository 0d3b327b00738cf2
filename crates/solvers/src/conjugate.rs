//! Systems known only by their products.

use altomo_numerics::dense::{self, add_scaled, column, column_mut, dot, inner};
use altomo_numerics::{Context, Failure, LinearOperator, Matrix, Result, View, ViewMut};
use rayon::prelude::*;

use crate::{LayerKernels, SystemSolver};

/// Columns iterated together: enough to share among threads, and to read a deflation once for many.
const COLUMNS: usize = 32;
/// Values in those columns, beyond which fewer are taken: a step is as long as a poll must wait.
const MAX_VALUES: usize = 1 << 21;
const MAX_STEPS: usize = 20_000;
/// The squared error of the starting guess is cut at least to this share, however good it was.
/// What a warm start lacks is the very change in the gradient that Newton's method must see.
const MIN_IMPROVEMENT: f64 = 0.01;

/// Preconditioned conjugate gradients, as [`SystemSolver::solve`] asks, on each column.
///
/// `system(out, x)` overwrites `out` with `Σx`, and `precondition` with an approximation to `Σ⁻¹x`.
/// Each step is reported to the context. If the steps run out, the failure is [`Failure::Unconverged`].
pub fn conjugate_gradients(
    system: impl Fn(ViewMut, View),
    precondition: impl Fn(ViewMut, View),
    mut z: ViewMut,
    y: View,
    tolerance: f64,
    context: Context,
) -> Result<Matrix> {
    assert_eq!(z.shape(), y.shape());
    let mut residual = y.to_owned();
    let width = (MAX_VALUES / y.nrows().max(1)).clamp(1, COLUMNS);
    for block in dense::blocks(y.ncols(), width) {
        let count = block.len();
        let mut z = z.as_mut().get_mut(.., block.clone());
        let y = y.get(.., block.clone());
        let mut residual = residual.get_mut(.., block);
        let mut direction = Matrix::zeros(y.nrows(), count);
        let mut product = Matrix::zeros(y.nrows(), count);
        if inner(z.as_ref(), z.as_ref()) > 0.0 {
            system(product.as_mut(), z.as_ref());
            dense::add_matrix(residual.as_mut(), -1.0, product.as_ref());
        }
        let mut previous = vec![f64::INFINITY; count];
        let mut initial = None;
        for step in 0.. {
            precondition(product.as_mut(), residual.as_ref());
            let size = inner(residual.as_ref(), residual.as_ref());
            let error = inner(residual.as_ref(), product.as_ref());
            let has_improved = error <= MIN_IMPROVEMENT * *initial.get_or_insert(error);
            if has_improved && size <= tolerance * inner(y, z.as_ref()).abs() {
                break;
            }
            if !size.is_finite() {
                return Err(Failure::Singular);
            }
            if step == MAX_STEPS {
                return Err(Failure::Unconverged(step));
            }
            context.report("conjugate gradients", step + 1, 0)?;
            for (index, previous) in previous.iter_mut().enumerate() {
                let alignment = dot(column(residual.as_ref(), index), product.col_as_slice(index));
                let carried = ratio(alignment, std::mem::replace(previous, alignment));
                let pairs = direction.col_as_slice_mut(index).iter_mut().zip(product.col_as_slice(index));
                pairs.for_each(|(direction, fresh)| *direction = fresh + carried * *direction);
            }
            system(product.as_mut(), direction.as_ref());
            for (index, &alignment) in previous.iter().enumerate() {
                let direction = direction.col_as_slice(index);
                let product = product.col_as_slice(index);
                let length = ratio(alignment, dot(direction, product));
                add_scaled(column_mut(z.as_mut(), index), length, direction);
                add_scaled(column_mut(residual.as_mut(), index), -length, product);
            }
        }
    }
    Ok(residual)
}

/// A quotient that is zero where there is nothing to divide by, as in a column that is solved.
pub(crate) fn ratio(numerator: f64, denominator: f64) -> f64 {
    if denominator > 0.0 { numerator / denominator } else { 0.0 }
}

/// Kernels `K_l = B_l B_lᵀ` from your own operators `B_l = N^(-1/2) A_l F`, where `C = F Fᵀ`.
pub struct FactoredKernels<Operator>(pub Vec<Operator>);

impl<Operator: LinearOperator> LayerKernels for FactoredKernels<Operator> {
    fn measurements(&self) -> usize {
        self.0.first().map_or(0, |factor| factor.shape().0)
    }

    fn layers(&self) -> usize {
        self.0.len()
    }

    fn apply_each(&self, z: View) -> Vec<Matrix> {
        self.0.par_iter().map(|factor| factor.times(factor.adjoint_times(z).as_ref())).collect()
    }

    fn system(&self, weights: &[f64], _: Context) -> Result<Box<dyn SystemSolver + '_>> {
        Ok(Box::new(Unpreconditioned { kernels: self, weights: weights.to_vec() }))
    }
}

struct Unpreconditioned<'a> {
    kernels: &'a dyn LayerKernels,
    weights: Vec<f64>,
}

impl SystemSolver for Unpreconditioned<'_> {
    fn solve(&self, z: ViewMut, y: View, tolerance: f64, context: Context) -> Result<Matrix> {
        let system = |mut out: ViewMut, x: View| {
            out.copy_from(x);
            self.kernels.add_weighted(out, &self.weights, x);
        };
        conjugate_gradients(system, |mut out, x| out.copy_from(x), z, y, tolerance, context)
    }

    fn curvature(&self, z: View, context: Context) -> Result<Matrix> {
        let products = self.kernels.apply_each(z);
        let mut curvature = Matrix::zeros(products.len(), products.len());
        for (column, product) in products.iter().enumerate() {
            let mut solved = Matrix::zeros(z.nrows(), z.ncols());
            self.solve(solved.as_mut(), product.as_ref(), 1e-14, context)?;
            (column..products.len())
                .for_each(|row| curvature[(row, column)] = inner(products[row].as_ref(), solved.as_ref()));
        }
        dense::mirror_lower(&mut curvature);
        Ok(curvature)
    }
}
