//! Turbulence profiles from wavefront-sensor telemetry, by maximum likelihood.
//!
//! With `S` the frames' mean outer product, a [`Profiler`] minimises `log det Σ + tr(Σ⁻¹ S)` over the
//! strengths of the layers, and each sensor's noise and gain. Like sensors use the debiased Whittle
//! form, which splits by spatial frequency; any other mix uses dense matrices. Frames stream through.
//! The outer scales, the dome and the field's rotation are fitted too when the data ask for them.
//!
//! A [`WindProfiler`] then stacks frames of three ages, and fits a few layers that move. A
//! [`Registration`] fits where the sensors are on the pupil.

mod adaptation;
mod assessment;
#[cfg(test)]
mod checks;
mod components;
mod dense;
mod descent;
mod distance;
mod evidence;
mod frames;
mod gains;
mod goodness;
mod heights;
mod jackknife;
mod likelihood;
mod maps;
mod measurement;
mod moments;
mod nuisance;
mod polynomials;
mod posterior;
mod prediction;
mod profiler;
mod registration;
mod scoring;
mod selection;
mod sensitivity;
mod single_direction;
mod slodar;
mod whittle;
mod wind;

pub use assessment::ShiftEvidence;
pub use frames::Frames;
pub use goodness::Goodness;
pub use heights::Resolution;
pub use jackknife::{jackknife_error, jackknife_variance};
pub use maps::CovarianceMaps;
pub use measurement::{Measurement, OuterScale, Winds};
pub use moments::MIN_FRAMES_FOR_BLOCKS;
pub use posterior::{Calibration, Prior};
pub use prediction::{Prediction, predictions};
pub use profiler::{Method, Profiler, Settings};
pub use registration::{Misregistration, Orientation, Registration, orientations};
pub use selection::{MIN_ACROSS, Selection};
pub use wind::WindProfiler;
