//! Products and factorisations that can be cancelled part way.
//!
//! Each is halved until its parts take a fraction of a second, and polls between them. Smaller work
//! is one call of its non-cancellable form. The halving depends on sizes alone, never on the threads.

use faer::reborrow::{Reborrow, ReborrowMut};
use faer::traits::RealField;
use faer::{MatMut, MatRef};

use super::{Cholesky, FactorStorage, threads_for};
use crate::{Context, Matrix, Result, View, ViewMut};

/// Multiplications between two polls: about half a second's on one core.
const MAX_WORK: f64 = 1e10;
/// Columns of an inverse that are solved for together.
const PANEL: usize = 512;

/// `left · right`.
pub fn product(left: View, right: View, context: Context) -> Result<Matrix> {
    let mut out = context.zeros("a product of matrices", left.nrows(), right.ncols())?;
    add_product(out.as_mut(), left, right, 1.0, context)?;
    Ok(out)
}

/// Adds `factor · left · right` to `out`.
pub fn add_product(out: ViewMut, left: View, right: View, factor: f64, context: Context) -> Result<()> {
    Steps::new(context).add_product(out, left, right, factor)
}

/// Adds `factor · left · right` to the lower triangle of `out`.
pub fn add_lower_product(out: ViewMut, left: View, right: View, factor: f64, context: Context) -> Result<()> {
    Steps::new(context).add_lower_product(out, left, right, factor)
}

impl Cholesky {
    /// Factorises, in place, the matrix given by its lower triangle. `context` can cancel the work.
    pub fn new_in_steps(mut matrix: Matrix, context: Context) -> Result<Self> {
        Steps::new(context).factorise(matrix.as_mut())?;
        Ok(Self { storage: FactorStorage::Matrix(matrix) })
    }

    /// Factorises the matrix whose lower triangle `fill` writes over zeros. `context` or `fill` can cancel the
    /// work.
    ///
    /// For large matrices: the upper triangle takes no memory, and the threads that fill the lower share its page
    /// faults.
    pub fn of_lower_in_steps(
        size: usize,
        context: Context,
        fill: impl FnOnce(ViewMut) -> Result<()>,
    ) -> Result<Self> {
        let mut storage = FactorStorage::lazy(size);
        fill(storage.view_mut())?;
        Steps::new(context).factorise(storage.view_mut())?;
        Ok(Self { storage })
    }

    /// Replaces `values` by `L⁻¹ values`. `context` can cancel the work.
    pub fn solve_lower_in_steps(&self, values: ViewMut, context: Context) -> Result<()> {
        Steps::new(context).solve_lower(self.storage.view(), values)
    }

    /// Replaces `values` by `(L Lᵀ)⁻¹ values`. `context` can cancel the work.
    pub fn solve_in_steps(&self, values: ViewMut, context: Context) -> Result<()> {
        Steps::new(context).solve(self.storage.view(), values)
    }

    /// `(L Lᵀ)⁻¹`. `context` can cancel the work.
    pub fn inverse_in_steps(&self, context: Context) -> Result<Matrix> {
        Steps::new(context).inverse(self)
    }
}

#[derive(Clone, Copy)]
pub(super) struct Steps<'a> {
    context: Context<'a>,
    max_work: f64,
}

impl<'a> Steps<'a> {
    pub fn new(context: Context<'a>) -> Self {
        Self { context, max_work: MAX_WORK }
    }

    /// Polls, and says whether `share` of the product of these sizes is small enough for one step.
    fn fits_one_step(self, share: f64, sizes: [usize; 3]) -> Result<bool> {
        self.context.poll()?;
        Ok(share * sizes.iter().map(|&size| size as f64).product::<f64>() <= self.max_work)
    }

    pub fn add_product<T: RealField>(
        self,
        mut out: MatMut<T>,
        left: MatRef<T>,
        right: MatRef<T>,
        factor: f64,
    ) -> Result<()> {
        let sizes @ [rows, depth, columns] = [left.nrows(), left.ncols(), right.ncols()];
        if self.fits_one_step(1.0, sizes)? {
            super::multiply(out, left, right, factor, threads_for(rows * depth * columns));
            Ok(())
        } else if rows >= depth.max(columns) {
            self.add_product(out.rb_mut().get_mut(..rows / 2, ..), left.get(..rows / 2, ..), right, factor)?;
            self.add_product(out.get_mut(rows / 2.., ..), left.get(rows / 2.., ..), right, factor)
        } else if columns >= depth {
            let (first, second) = out.split_at_col_mut(columns / 2);
            self.add_product(first, left, right.get(.., ..columns / 2), factor)?;
            self.add_product(second, left, right.get(.., columns / 2..), factor)
        } else {
            self.add_product(out.rb_mut(), left.get(.., ..depth / 2), right.get(..depth / 2, ..), factor)?;
            self.add_product(out, left.get(.., depth / 2..), right.get(depth / 2.., ..), factor)
        }
    }

    fn add_lower_product<T: RealField>(
        self,
        out: MatMut<T>,
        left: MatRef<T>,
        right: MatRef<T>,
        factor: f64,
    ) -> Result<()> {
        let size = out.nrows();
        if size < 2 || self.fits_one_step(0.5, [size, size, left.ncols()])? {
            super::multiply_lower(out, left, right, factor, threads_for(size * size * left.ncols() / 2));
            return Ok(());
        }
        let (first, _, below, last) = out.split_at_mut(size / 2, size / 2);
        let (top, bottom) = left.split_at_row(size / 2);
        let (near, far) = right.split_at_col(size / 2);
        self.add_lower_product(first, top, near, factor)?;
        self.add_product(below, bottom, near, factor)?;
        self.add_lower_product(last, bottom, far, factor)
    }

    fn solve_lower<T: RealField>(self, lower: MatRef<T>, values: MatMut<T>) -> Result<()> {
        let size = lower.nrows();
        if size < 2 || self.fits_one_step(0.5, [size, size, values.ncols()])? {
            super::solve_lower(lower, values);
            return Ok(());
        }
        let (first, _, below, last) = lower.split_at(size / 2, size / 2);
        let (mut top, mut bottom) = values.split_at_row_mut(size / 2);
        self.solve_lower(first, top.rb_mut())?;
        self.add_product(bottom.rb_mut(), below, top.rb(), -1.0)?;
        self.solve_lower(last, bottom)
    }

    pub fn solve<T: RealField>(self, lower: MatRef<T>, mut values: MatMut<T>) -> Result<()> {
        self.solve_lower(lower, values.rb_mut())?;
        self.solve_lower(super::flipped(lower), values.reverse_rows_mut())
    }

    pub fn factorise<T: RealField>(self, matrix: MatMut<T>) -> Result<()> {
        let size = matrix.nrows();
        if self.fits_one_step(1.0 / 6.0, [size; 3])? {
            return super::factorise(matrix);
        }
        let (mut first, _, mut below, mut last) = matrix.split_at_mut(size / 2, size / 2);
        self.factorise(first.rb_mut())?;
        self.solve_lower(first.rb(), below.rb_mut().transpose_mut())?;
        self.add_lower_product(last.rb_mut(), below.rb(), below.rb().transpose(), -1.0)?;
        self.factorise(last)
    }

    fn inverse(self, factor: &Cholesky) -> Result<Matrix> {
        let size = factor.size();
        if self.fits_one_step(1.0 / 3.0, [size; 3])? {
            return Ok(factor.inverse());
        }
        // From its diagonal down, a column of the inverse needs only the corner of `L` that lies there.
        let mut inverse = Matrix::identity(size, size);
        for panel in super::blocks(size, PANEL) {
            let first = panel.start;
            self.solve(factor.storage.view().get(first.., first..), inverse.get_mut(first.., panel))?;
        }
        super::mirror_lower(&mut inverse);
        Ok(inverse)
    }
}

#[cfg(test)]
mod tests {
    use std::ops::ControlFlow;
    use std::sync::atomic::{AtomicUsize, Ordering};

    use super::*;
    use crate::dense::gram;
    use crate::{Failure, Progress, Random};

    const SIZE: usize = PANEL + 45;

    fn short_steps(context: Context) -> Steps {
        Steps { context, max_work: 1e5 }
    }

    fn positive_definite() -> Matrix {
        gram(Random::new(1).normal_matrix(2 * SIZE, SIZE).as_ref())
    }

    #[track_caller]
    fn assert_same(found: &Matrix, expected: &Matrix) {
        assert!((found - expected).norm_max() < 1e-12 * expected.norm_max());
    }

    #[test]
    fn short_steps_give_the_plain_answers() {
        let steps = short_steps(Context::default());
        let plain = Cholesky::new(positive_definite()).unwrap();
        let mut matrix = positive_definite();
        steps.factorise(matrix.as_mut()).unwrap();
        let factor = Cholesky { storage: FactorStorage::Matrix(matrix) };
        assert_same(&factor.lower(), &plain.lower());
        assert_same(&steps.inverse(&factor).unwrap(), &plain.inverse());

        let mut values = Random::new(2).normal_matrix(SIZE, 37);
        let expected = plain.inverse() * &values;
        steps.solve(factor.storage.view(), values.as_mut()).unwrap();
        assert_same(&values, &expected);
    }

    #[test]
    fn a_factorisation_ends_at_the_poll_that_cancels_it() {
        let polls = AtomicUsize::new(0);
        let watcher = |_: Progress| match polls.fetch_add(1, Ordering::Relaxed) {
            ..200 => ControlFlow::Continue(()),
            _ => ControlFlow::Break(()),
        };
        let steps = short_steps(Context::default().watched(&watcher));
        assert_eq!(steps.factorise(positive_definite().as_mut()).err(), Some(Failure::Cancelled));
        assert_eq!(polls.into_inner(), 201);
    }

    #[test]
    fn a_late_pivot_that_is_not_positive_is_refused() {
        let mut matrix = positive_definite();
        matrix[(SIZE - 1, SIZE - 1)] = 0.0;
        let refusal = short_steps(Context::default()).factorise(matrix.as_mut()).err();
        assert_eq!(refusal, Some(Failure::Singular));
    }
}
