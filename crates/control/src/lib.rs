//! Closing the loop: mirrors as their interaction matrix shows them, the control law, its stability,
//! and the loop on simulated turbulence.
//!
//! [`Mirrors`] says what each command does to any sensor, from the mirrors' description or from a
//! measured matrix. Its fit gives the control matrix of a [`Law`], whose [`Margins`] follow from its
//! poles, and which a [`Loop`] runs frame by frame.
//!
//! Measurements are in metres and radians, and commands in the mirrors' own units and order.

mod calibration;
mod closed_loop;
mod device;
mod flaw;
mod gain;
mod history;
mod law;
mod margins;
mod mirrors;
mod order;
mod performance;
mod poles;
mod recursion;
mod registration;
mod remainder;
mod stars;

pub use closed_loop::{Loop, Telemetry};
pub use device::Device;
pub use flaw::{CalibrationError, Misorder};
pub use gain::GainScan;
pub use history::DelayLine;
pub use law::Law;
pub use margins::Margins;
pub use mirrors::Mirrors;
pub use performance::{Performance, Sky};
pub use registration::Registration;
