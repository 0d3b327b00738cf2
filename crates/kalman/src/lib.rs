//! A real-time Kalman filter on the Fourier coefficients of a few moving layers.
//!
//! In an infinite aperture each spatial frequency is a small problem of its own: a sensor sees a sum of
//! phase-shifted layers, wind is a phase ramp, and boiling is a decay. A [`Filter`] applies that steady-state
//! gain to what the real pupil's sensors saw beyond its prediction, so it needs no large matrix. A small second
//! filter follows the tilt, focus and plate scale that only natural stars give. A [`Readout`] turns the state into
//! wavefronts, or through a [`Fit`] into mirror commands, and a [`Response`] says what those add to a frame.
//!
//! Everything is in metres and radians. A frame's work is in single precision, and allocates nothing.

mod anisoplanatism;
mod components;
mod design;
mod edge;
mod exposures;
mod filter;
mod fit;
mod fourier_fit;
mod gain;
mod grid;
mod guard;
mod lanes;
mod linear;
mod low_order;
mod null_modes;
mod plane;
mod readout;
mod reduction;
mod response;
mod riccati;
mod roles;
mod sampling;
mod sensor;
mod separable;
mod small;
mod spectral_error;
mod stability;
mod transform;

pub use edge::RegularMirror;
pub use exposures::Exposures;
pub use filter::{Filter, Settings};
pub use fit::Fit;
pub use linear::Linear;
pub use readout::Readout;
pub use reduction::best_layers;
pub use response::Response;
pub use roles::check;
pub use sensor::MAX_VALUE;
pub use stability::growth;
