//! Where geometry meets turbulence: covariances, simulation, reconstructors and error budgets.
//!
//! A [`System`] is a telescope under an atmosphere. [`LayerModel`] offers its candidate layers to the
//! solvers, [`Simulator`] draws its measurements, [`Reconstructor`] estimates its science wavefronts,
//! and [`Residual`] says what error that leaves. Each picks a dense or a matrix-free form by size.
//!
//! Everything is in metres and radians, and slopes are in each sensor's own order: all x, then all y.

mod budget;
pub mod covariance;
mod fitting;
mod kernels;
mod model;
mod nodal;
mod reconstructor;
mod simulation;
pub mod spectrum;
mod system;
mod viewer;

pub use budget::{Effort, Residual};
pub use fitting::MirrorFit;
pub use kernels::Form;
pub use model::LayerModel;
pub use nodal::NodalModel;
pub use reconstructor::Reconstructor;
pub use simulation::{Frames, Motion, Simulator, Truth};
pub use system::{Layering, System, ranges};
pub use viewer::Viewer;
