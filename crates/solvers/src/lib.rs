//! The joint estimate of layers and their fractions by Helin, Kindermann and Saxenhuber.
//!
//! Every method here minimises
//!
//! ```text
//! G(Φ) = |AΦ − y|² + α Σ_i ( Σ_{l in cluster i} |C^(-1/2) Φ_l| )² / d_i
//! ```
//!
//! and certifies its answer with a duality gap. Divide `y` and `A` by the noise beforehand. The
//! crate knows no optics: it sees a problem through [`LayerKernels`], the products with
//! `K_l = A_l C A_lᵀ`. [`DenseKernels`] and [`FactoredKernels`] make those from your own matrices
//! or operators.

mod alternating;
mod cholesky;
mod clusters;
mod conjugate;
mod deflation;
mod gathering;
mod iterate;
mod iteration;
mod kernels;
mod newton;
mod problem;
mod settings;
mod shrinkage;
mod solution;
mod solve;

pub use altomo_numerics::{Context, Failure, LinearOperator, Matrix, View, ViewMut};
pub use cholesky::{CholeskySystem, DenseKernels};
pub use clusters::{ClusterError, Clusters};
pub use conjugate::{FactoredKernels, conjugate_gradients};
pub use deflation::Deflation;
pub use gathering::{Gathered, Gathering};
pub use kernels::{LayerKernels, SystemSolver};
pub use problem::{NodalLayer, Problem};
pub use settings::{InnerSolve, Method, Settings, Step};
pub use solution::{Checkpoint, Estimate, Solution, Status};
