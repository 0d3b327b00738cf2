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

/// The result of work under the default context, which neither refuses nor cancels.
fn uncancelled<T>(result: Result<T, altomo_numerics::Failure>) -> T {
    result.expect("only a context could have stopped this")
}

/// Threads that may each hold scratch space for one step. No step has many more parts under way.
fn busy_threads() -> f64 {
    rayon::current_num_threads().min(8) as f64
}
