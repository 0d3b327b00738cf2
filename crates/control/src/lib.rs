//! Closing the loop: mirrors as their interaction matrix shows them, the control law, its stability,
//! and the loop on simulated turbulence.
//!
//! [`Mirrors`] says what each command does to any sensor, from the mirrors' description or from a
//! measured matrix. With a telescope and a [`Law`] they make a [`Plant`]. A [`Controller`] is designed for
//! that from a [`Model`] of the atmosphere: it steps a frame, and gives its matrices, its [`Margins`] and
//! its errors. Its reconstructor is a matrix or a Kalman filter. A [`Loop`] or a [`FilterLoop`] runs it against mirrors
//! that may not be what it assumes.
//!
//! Measurements are in metres and radians, and commands in the mirrors' own units and order.

mod ages;
mod calibration;
mod closed_loop;
mod consistency;
mod controller;
mod curl;
mod delay_lines;
mod device;
mod error;
mod estimator;
mod gain;
mod kalman;
mod law;
mod margins;
mod matrices;
mod mirrors;
mod model;
mod normalisation;
mod performance;
mod plant;
mod poles;
mod recursion;
mod registration;
mod remainder;
mod running;
mod servo_lag;
mod sky;
mod stepping;

pub use ages::good_ages;
pub use altomo_kalman::Settings as FilterSettings;
pub use calibration::curl_shares;
pub use closed_loop::{Loop, LoopTelemetry, SimulatedLoop, TrueResponse};
pub use controller::Controller;
pub use device::Device;
pub use error::{CalibrationError, SlopeOrderFault};
pub use estimator::Estimator;
pub use gain::GainScan;
pub use kalman::{FilterErrors, FilterLoop, TrueMirrors};
pub use law::{Cadence, Law};
pub use margins::Margins;
pub use matrices::{Matrices, WarmStarts};
pub use mirrors::Mirrors;
pub use model::Model;
pub use performance::Performance;
pub use plant::{Plant, Servo};
pub use registration::{MirrorPerSensor, Registration};
pub use sky::{Sky, frame_flows};
