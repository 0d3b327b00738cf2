//! Dense factors of the covariance among a few thousand points.

use altomo_numerics::dense::Cholesky;
use altomo_numerics::{Failure, Matrix};

use crate::RadialTable;

/// A triangular `F` with `C = F Fᵀ`, which serves wherever the paper writes `C^(1/2)`.
///
/// The matrices that it gives are [operators](altomo_numerics::LinearOperator).
pub struct CovarianceFactor(Cholesky);

impl CovarianceFactor {
    /// Factorises the covariance among distinct points.
    pub fn new(covariance: &RadialTable, points: &[[f64; 2]]) -> Result<Self, Failure> {
        let entry = |row: usize, column: usize| {
            let ([x, y], [u, v]) = (points[row], points[column]);
            covariance.at_squared((x - u).powi(2) + (y - v).powi(2))
        };
        Cholesky::new(Matrix::from_fn(points.len(), points.len(), entry)).map(Self)
    }

    /// `F`, which turns white noise into turbulence.
    pub fn root(&self) -> Matrix {
        self.0.lower()
    }

    /// `F⁻¹`, which turns turbulence into white noise.
    pub fn inverse_root(&self) -> Matrix {
        self.0.inverse_lower()
    }

    /// `C⁻¹`.
    pub fn precision(&self) -> Matrix {
        self.0.inverse()
    }
}
