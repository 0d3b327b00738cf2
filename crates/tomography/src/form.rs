//! The two forms in which covariances are held.

/// Whether covariances are stored as matrices.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Form {
    /// Matrices and Cholesky factors.
    Dense,
    /// FFTs and conjugate gradients.
    MatrixFree,
}
