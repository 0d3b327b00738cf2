//! Quantities that every source states in its own way, or leaves out.

use altomo_turbulence::strength::REFERENCE_WAVELENGTH;

use super::draft::Draft;
use crate::resolve::limits::OUTER_SCALE;
use crate::suggest::shown;

/// A plausible noise for a Shack-Hartmann sensor, for sources that give none.
pub(super) const ASSUMED_NOISE_ARCSEC: f64 = 0.05;

/// r0 at 500 nm, from r0 at another wavelength.
pub(super) fn reference_r0(r0_m: f64, wavelength_m: f64) -> f64 {
    r0_m * (REFERENCE_WAVELENGTH / wavelength_m).powf(6.0 / 5.0)
}

/// Writes the outer scale. Other tools write a huge one for Kolmogorov turbulence.
pub(super) fn outer_scale(draft: &mut Draft, outer_scale_m: f64, source: &str) {
    let limited_m = if outer_scale_m > OUTER_SCALE.max { OUTER_SCALE.max } else { outer_scale_m };
    if limited_m < outer_scale_m {
        let [given, max] = [outer_scale_m, limited_m].map(shown);
        draft.note(format!(
            "The outer scale of {given} m became {max} m, the largest that a system may have."
        ));
    }
    draft.number("outer_scale_m", limited_m, source);
}

/// `[x, y]` at a distance from the axis and an angle from x towards y.
pub(super) fn offset(radius_arcsec: f64, azimuth_deg: f64) -> [f64; 2] {
    let (sine, cosine) = azimuth_deg.to_radians().sin_cos();
    // To a microarcsecond, so that the cosine of a right angle is written as 0.
    [cosine, sine].map(|factor| (radius_arcsec * factor * 1e6).round() / 1e6)
}

/// The power of the height, or of the outer scale, that is averaged over layers.
const MOMENT: f64 = 5.0 / 3.0;

/// The weighted mean of some `[value, weight]`, taken of their five-thirds powers.
pub(super) fn mean_of_moment(parts: impl Iterator<Item = [f64; 2]>) -> f64 {
    let add = |[moment, total]: [f64; 2], [value, weight]: [f64; 2]| {
        [moment + weight * value.powf(MOMENT), total + weight]
    };
    let [moment, total] = parts.fold([0.0; 2], add);
    (moment / total).powf(MOMENT.recip())
}
