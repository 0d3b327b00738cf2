//! The system file's units.

/// One nanometre in metres.
pub(crate) const NANOMETRE: f64 = 1e-9;

/// An angle in radians, from above −π to π, so that a whole turn is exactly none.
pub(super) fn turn(degrees: f64) -> f64 {
    (degrees - 360.0 * (degrees / 360.0 - 0.5).ceil()).to_radians()
}
