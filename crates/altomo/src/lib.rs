//! Atmospheric tomography for adaptive optics: where the turbulence is, which few layers to model,
//! and what error that leaves.
//!
//! Each command of `altomo` is a function here. It takes a [`System`], its options and a [`Job`],
//! and gives an [`Outcome`] that prints as a table, serialises as JSON and renders as a report.
//!
//! ```
//! use altomo::{Job, SimulateOptions, System};
//!
//! let system = System::load("canary", &Default::default())?;
//! let mut options = SimulateOptions::default();
//! options.seed = 7;
//! let outcome = altomo::simulate(&system, &options, &Job::default())?;
//! assert!(outcome.solution.as_ref().is_some_and(|solution| solution.fit.converged));
//! println!("{outcome}");
//! # Ok::<(), altomo::Error>(())
//! ```

mod call;
mod commands;
mod controller;
mod data;
mod digest;
mod job;
mod machine;
mod out_folder;
mod outcome;
mod present;
mod workspace;

pub use altomo_monitor::models::{Choice, ReduceMethod, Window};
pub use altomo_monitor::{
    Code, Finding, GoodnessOfFit, MirrorRegistration, Placement, ProfileResult, RegisterResult,
    SensorRegistration, Verdict,
};
pub use altomo_numerics::Progress;
pub use altomo_system::{
    Error, FittedMirror, Flaws, FrameRange, LayerWinds, Overrides, Phrase, Result, Row, System,
};
pub use commands::*;
pub use controller::Controller;
pub use data::Data;
pub use job::{Event, Job, Watcher};
pub use outcome::Outcome;
pub use workspace::Array;
