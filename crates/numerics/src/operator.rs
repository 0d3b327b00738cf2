//! Linear maps known only by their products.

use crate::{Matrix, Random, View, ViewMut, dense};

/// A linear map `A`, applied to every column of a column-major matrix.
pub trait LinearOperator: Send + Sync {
    /// `(rows, columns)`.
    fn shape(&self) -> (usize, usize);

    /// Overwrites `out` with `A x`.
    fn apply(&self, out: ViewMut, x: View);

    /// Overwrites `out` with `Aᵀ y`.
    fn apply_adjoint(&self, out: ViewMut, y: View);

    /// `A x`.
    fn times(&self, x: View) -> Matrix {
        let mut out = Matrix::zeros(self.shape().0, x.ncols());
        self.apply(out.as_mut(), x);
        out
    }

    /// `Aᵀ y`.
    fn adjoint_times(&self, y: View) -> Matrix {
        let mut out = Matrix::zeros(self.shape().1, y.ncols());
        self.apply_adjoint(out.as_mut(), y);
        out
    }
}

impl LinearOperator for Matrix {
    fn shape(&self) -> (usize, usize) {
        (self.nrows(), self.ncols())
    }

    fn apply(&self, mut out: ViewMut, x: View) {
        out.fill(0.0);
        dense::add_product(out, self.as_ref(), x, 1.0);
    }

    fn apply_adjoint(&self, mut out: ViewMut, y: View) {
        out.fill(0.0);
        dense::add_product(out, self.transpose(), y, 1.0);
    }
}

impl<Operator: LinearOperator + ?Sized> LinearOperator for &Operator {
    fn shape(&self) -> (usize, usize) {
        Operator::shape(self)
    }

    fn apply(&self, out: ViewMut, x: View) {
        Operator::apply(self, out, x);
    }

    fn apply_adjoint(&self, out: ViewMut, y: View) {
        Operator::apply_adjoint(self, out, y);
    }
}

/// `|⟨A x, y⟩ − ⟨x, Aᵀ y⟩|` for random `x` and `y`: near 1e-16 if the adjoint is right.
///
/// It is relative to the vectors' norms, since the inner products themselves may be near zero.
pub fn adjoint_mismatch(operator: &dyn LinearOperator, seed: u64) -> f64 {
    let (rows, columns) = operator.shape();
    let mut random = Random::new(seed);
    let x = random.normal_matrix(columns, 2);
    let y = random.normal_matrix(rows, 2);
    // Outputs start as noise, which catches an operator that adds where it should overwrite.
    let mut forward = random.normal_matrix(rows, 2);
    let mut backward = random.normal_matrix(columns, 2);
    operator.apply(forward.as_mut(), x.as_ref());
    operator.apply_adjoint(backward.as_mut(), y.as_ref());
    let scale = forward.norm_l2() * y.norm_l2() + x.norm_l2() * backward.norm_l2();
    let difference = dense::inner(forward.as_ref(), y.as_ref()) - dense::inner(x.as_ref(), backward.as_ref());
    difference.abs() / scale.max(f64::MIN_POSITIVE)
}

#[cfg(test)]
mod tests {
    use super::*;

    struct Untransposed(Matrix);

    impl LinearOperator for Untransposed {
        fn shape(&self) -> (usize, usize) {
            LinearOperator::shape(&self.0)
        }
        fn apply(&self, out: ViewMut, x: View) {
            self.0.apply(out, x);
        }
        fn apply_adjoint(&self, out: ViewMut, y: View) {
            self.0.apply(out, y);
        }
    }

    #[test]
    fn the_check_tells_a_right_adjoint_from_a_wrong_one() {
        let matrix = Random::new(3).normal_matrix(9, 9);
        assert!(adjoint_mismatch(&matrix, 1) < 1e-14);
        assert!(adjoint_mismatch(&Untransposed(matrix), 1) > 1e-3);
    }
}
