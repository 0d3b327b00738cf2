//! A checked system file as the numerical crates take it.
//!
//! A [`System`] holds the file in its user's units, and the same telescope in metres and radians. It gives the
//! [`Plant`](altomo_control::Plant) that controllers are designed for. [`Assumptions`] are the atmosphere and the
//! sensors that a reconstructor is built for, and a [`StoredController`] gives its matrices in the data's own layout.

mod assumptions;
mod error;
mod flaws;
mod frames;
mod given_matrix;
pub mod law;
mod mirrors;
mod optics;
mod overrides;
mod plan;
pub mod plant;
mod pointing;
mod recorded;
mod series;
mod stored;
mod strehl;
mod system;
pub mod true_system;
pub mod units;
mod warnings;
mod winds;

pub use assumptions::Assumptions;
pub use error::{Error, Phrase, Result, about, option, require};
pub use flaws::Flaws;
pub use frames::FrameRange;
pub use given_matrix::given_controller;
pub use mirrors::{FittedMirror, noisy_matrix_warning};
pub use overrides::{Extras, MIN_NOISE, Overrides};
pub use plan::{PlanStep, status_name, take_plan};
pub use pointing::Pointing;
pub use series::{Row, Series};
pub use stored::StoredController;
pub use system::System;
pub use warnings::Warnings;
pub use winds::LayerWinds;
