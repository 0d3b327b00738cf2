//! Strehl ratios, long-exposure images and relative errors of wavefront estimates over a field.
//!
//! Wavefronts are slices of optical path at the pupil's points, in the unit of the wavelength.

mod camera;
mod exposure;
mod field;
mod image;
mod jitter;
mod lags;
mod transfer;
mod wavefront;

pub use camera::Camera;
pub use exposure::Exposure;
pub use field::{Mean, Ring, by_radius, nearest_to_centre, weighted_mean};
pub use image::Image;
pub use jitter::Jitter;
pub use wavefront::{Score, marechal_strehl};
