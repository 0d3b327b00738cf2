//! Where geometry meets turbulence: covariances, simulation, reconstructors and error budgets.
//!
//! A [`System`] is a telescope under an atmosphere. [`LayerModel`] offers its candidate layers to the
//! solvers, [`Simulator`] draws its measurements, [`Reconstructor`] gives the matrix to its science
//! wavefronts and [`ReconstructorPlan`] applies it, and [`Budget`] says what error that leaves.
//! [`Planner`] picks a dense or a matrix-free form for each.
//!
//! Everything is in metres and radians, and slopes are in each sensor's own order: all x, then all y.

mod budget;
pub mod covariance;
mod fitting;
mod form;
mod inverse;
mod kernels;
mod likeness;
mod model;
mod nodal;
mod noise;
mod penalty;
mod planner;
mod probes;
mod projector;
mod reconstructor;
mod reconstructor_plan;
mod simulation;
pub mod spectrum;
mod system;

pub use budget::{Breakdown, Budget, Correction, Effort, ErrorTerms, Errors, ExactError, Residual};
pub use fitting::{MirrorFit, Paths};
pub use form::Form;
pub use inverse::Inverses;
pub use likeness::{Likeness, angle_between};
pub use model::LayerModel;
pub use nodal::NodalModel;
pub use noise::Noise;
pub use penalty::Penalty;
pub use planner::Planner;
pub use probes::ranges;
pub use projector::LayerProjector;
pub use reconstructor::Reconstructor;
pub use reconstructor_plan::{ReconstructorPlan, Scratch};
pub use simulation::{Frames, Motion, Simulator, Truth};
pub use system::{Layering, System};

/// The result of work under the default context, which neither refuses nor cancels.
fn uncancelled<T>(result: Result<T, altomo_numerics::Failure>) -> T {
    result.expect("only a context could have stopped this")
}

/// Threads that may each hold scratch space for one step. No step has many more parts under way.
fn busy_threads() -> f64 {
    rayon::current_num_threads().min(8) as f64
}
