//! Conversions between SI and the units of files and results.

/// One nanometre in metres.
pub const NANOMETRE: f64 = 1e-9;
/// One milliarcsecond in radians.
pub const MILLIARCSEC: f64 = altomo_geometry::ARCSEC / 1e3;

/// An angle in radians, from above −π to π, so that a full revolution is exactly none.
pub(crate) fn reduced_radians(degrees: f64) -> f64 {
    (degrees - 360.0 * (degrees / 360.0 - 0.5).ceil()).to_radians()
}

/// The rms in nm for a variance in m². A variance that rounding has made negative gives zero.
pub fn rms_nm(variance: f64) -> f64 {
    variance.max(0.0).sqrt() / NANOMETRE
}

/// The rms in nm for a term of a variance in m², with that term's sign.
pub fn signed_nm(variance: f64) -> f64 {
    if variance < 0.0 { -rms_nm(-variance) } else { rms_nm(variance) }
}

/// The standard error in nm of an rms, for a variance and its standard `error` in m².
pub fn uncertainty_nm(variance: f64, error: f64) -> f64 {
    rms_nm(variance + error) - rms_nm(variance)
}
