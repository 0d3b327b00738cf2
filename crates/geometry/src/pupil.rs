//! The telescope's aperture.

use crate::Point;

/// Samples this close to a rim, relative to its radius, are valid whatever the rounding.
const RIM_TOLERANCE: f64 = 1e-9;

/// An annular aperture.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Pupil {
    /// The outer diameter.
    pub diameter: f64,
    /// The inner diameter over the outer.
    pub obscuration: f64,
}

impl Pupil {
    /// Whether a point is in the annulus, rims included.
    pub fn contains(&self, [x, y]: Point) -> bool {
        let radius = 2.0 * x.hypot(y) / self.diameter;
        radius <= 1.0 + RIM_TOLERANCE && radius >= self.obscuration * (1.0 - RIM_TOLERANCE)
    }
}
