//! Strehl ratios and relative errors of wavefront estimates over a field.
//!
//! Wavefronts are slices of optical path at the pupil's points, in the unit of the wavelength.

mod field;
mod wavefront;

pub use field::{Mean, Ring, by_radius, nearest_to_centre, weighted_mean};
pub use wavefront::{Score, marechal_strehl};
