//! What the altomo crates share and no library gives: the operator trait and its adjoint check,
//! two-dimensional FFT plans, sparse matrices, small matrices in vector lanes, seeded streams, progress,
//! cancellation and a memory account.
//!
//! Matrices are [faer](https://docs.rs/faer)'s, with one column a frame.

mod account;
mod context;
pub mod dense;
mod fft;
pub mod hermitian;
mod lanes;
mod operator;
mod pool;
pub mod quadratic;
mod random;
mod scattered;
mod sparse;
pub mod statistics;

pub use account::{Account, Claim, Decision};
pub use context::{Context, Failure, Progress};
pub use fft::{Fft2, Frequencies, fast_length, periodograms};
pub use lanes::{ComplexLanes, LANES, Lanes, vectorised};
pub use operator::{LinearOperator, adjoint_mismatch};
pub use pool::Pool;
pub use random::Random;
pub use scattered::ScatteredFft;
pub use sparse::Sparse;

/// An owned, column-major matrix.
pub type Matrix = faer::Mat<f64>;
/// A borrowed matrix.
pub type View<'a> = faer::MatRef<'a, f64>;
/// A mutably borrowed matrix.
pub type ViewMut<'a> = faer::MatMut<'a, f64>;
/// A complex number.
pub type Complex = rustfft::num_complex::Complex64;
/// The result of numerical work.
pub type Result<T, Error = Failure> = std::result::Result<T, Error>;
