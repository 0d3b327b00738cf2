//! Covariances, simulation, minimum-variance reconstructors and error budgets for atmospheric tomography.
//!
//! A [`System`] is a telescope under an atmosphere. [`LayerModel`] offers its candidate layers to the
//! solvers, [`Simulator`] draws its measurements, [`Reconstructor`] estimates its science wavefronts, and
//! [`Budget`] gives the residual error. [`Planner`] picks a dense or a matrix-free form for each.
//!
//! Everything is in metres and radians, and slopes are in each sensor's own order: all x, then all y.

mod budget;
pub mod covariance;
mod fitting;
mod kernels;
mod likeness;
mod memory;
mod model;
mod nodal;
mod noise;
mod penalty;
mod planner;
mod probes;
mod projector;
mod reconstructor;
mod simulation;
pub mod spectrum;
mod system;

use std::sync::OnceLock;

pub use budget::{Breakdown, Budget, Correction, Effort, ErrorTerms, Errors, ExactError, Residual};
pub use fitting::{MirrorFit, Paths};
pub use likeness::{Likeness, angle_between};
pub use model::LayerModel;
pub use nodal::NodalModel;
pub use noise::Noise;
pub use penalty::Penalty;
pub use planner::{Form, Planner};
pub use probes::ranges;
pub use projector::LayerProjector;
pub use reconstructor::{Inverses, Reconstructor, Scratch};
pub use simulation::{Frames, Motion, Simulator, Truth};
pub use system::{Layering, System};

/// The value of `cell`, which `build` gives it if it has none.
///
/// It is built outside `get_or_init`: a rayon thread that waits in there could be handed this same job.
pub fn get_or_try_init<T, E>(cell: &OnceLock<T>, build: impl FnOnce() -> Result<T, E>) -> Result<&T, E> {
    if let Some(value) = cell.get() {
        return Ok(value);
    }
    let value = build()?;
    Ok(cell.get_or_init(|| value))
}

/// The number of threads that memory estimates allow scratch space for. No step keeps many more busy.
fn busy_threads() -> f64 {
    rayon::current_num_threads().min(8) as f64
}
