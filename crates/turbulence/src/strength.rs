//! The usual measures of turbulence strength, and how each follows from the others.

use std::f64::consts::TAU;

/// The wavelength at which r0, seeing and the isoplanatic angle are stated, in metres.
pub const REFERENCE_WAVELENGTH: f64 = 500e-9;

/// The wavenumber at [`REFERENCE_WAVELENGTH`]: radians of phase in a metre of path.
pub const WAVENUMBER: f64 = TAU / REFERENCE_WAVELENGTH;

/// The coefficient of the phase structure function, `D(r) = 2.914 k² J r^(5/3)`.
pub(crate) const STRUCTURE_COEFFICIENT: f64 = 2.914;

const FRIED_COEFFICIENT: f64 = 0.423;
const SEEING_COEFFICIENT: f64 = 0.98;

/// `r0 = (0.423 k² J)^(-3/5)` in metres, where `J` is the integral `Σ Cn² dh` in m^(1/3).
pub fn r0_from_cn2dh(cn2dh: f64) -> f64 {
    (FRIED_COEFFICIENT * WAVENUMBER.powi(2) * cn2dh).powf(-0.6)
}

/// The integral `Σ Cn² dh = r0^(-5/3) / (0.423 k²)`, in m^(1/3).
pub fn cn2dh_from_r0(r0: f64) -> f64 {
    r0.powf(-5.0 / 3.0) / (FRIED_COEFFICIENT * WAVENUMBER.powi(2))
}

/// `0.98 λ / r0` in radians. The delivered image is narrower where the outer scale is finite.
pub fn seeing_from_r0(r0: f64) -> f64 {
    SEEING_COEFFICIENT * REFERENCE_WAVELENGTH / r0
}

/// `r0 = 0.98 λ / seeing` in metres, for a seeing in radians.
pub fn r0_from_seeing(seeing: f64) -> f64 {
    SEEING_COEFFICIENT * REFERENCE_WAVELENGTH / seeing
}

/// r0 of turbulence `factor` times as strong. Along a slanted line of sight the factor is the airmass.
pub fn r0_of_multiple(r0: f64, factor: f64) -> f64 {
    r0 * factor.powf(-0.6)
}

/// How many times as strong turbulence of this `r0` is as that of `reference`.
pub fn relative_strength(r0: f64, reference: f64) -> f64 {
    (reference / r0).powf(5.0 / 3.0)
}
