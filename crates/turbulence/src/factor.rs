//! Dense factors of the covariance among a few thousand points.

use altomo_numerics::dense::Cholesky;
use altomo_numerics::{Context, Matrix, Result, ViewMut};

use crate::RadialTable;

/// A triangular `F` with `C = F Fᵀ`, which serves wherever the paper writes `C^(1/2)`.
///
/// The matrices that it gives are [operators](altomo_numerics::LinearOperator).
pub struct CovarianceFactor(Cholesky);

impl CovarianceFactor {
    /// Factorises the covariance among distinct points.
    pub fn new(covariance: &RadialTable, points: &[[f64; 2]], context: Context) -> Result<Self> {
        let fill = |mut matrix: ViewMut| {
            for (column, [u, v]) in points.iter().enumerate() {
                context.poll()?;
                for (row, [x, y]) in points.iter().enumerate().skip(column) {
                    matrix[(row, column)] = covariance.at_squared((x - u).powi(2) + (y - v).powi(2));
                }
            }
            Ok(())
        };
        Cholesky::of_lower_in_steps(points.len(), context, fill).map(Self)
    }

    /// `F`, which turns white noise into turbulence.
    pub fn root(&self) -> Matrix {
        self.0.lower()
    }

    /// `C⁻¹`.
    pub fn precision(&self, context: Context) -> Result<Matrix> {
        self.0.inverse_in_steps(context)
    }
}
