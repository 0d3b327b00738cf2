//! The transfer function of a perfect annulus.

use std::f64::consts::PI;

use altomo_geometry::Pupil;

/// The share of the pupil that it has in common with itself, moved by `lag` metres.
pub(crate) fn of_pupil(pupil: Pupil, lag: f64) -> f64 {
    let outer = pupil.diameter / 2.0;
    let inner = pupil.obscuration * outer;
    let common = overlap(outer, outer, lag) - 2.0 * overlap(outer, inner, lag) + overlap(inner, inner, lag);
    (common / (PI * (outer * outer - inner * inner))).max(0.0)
}

/// The area common to a `large` disc and a `small` one, by their radii.
fn overlap(large: f64, small: f64, apart: f64) -> f64 {
    if apart >= large + small {
        return 0.0;
    }
    if apart <= large - small {
        return PI * small * small;
    }
    let segment = |own: f64, other: f64| {
        let angle =
            ((apart * apart + own * own - other * other) / (2.0 * apart * own)).clamp(-1.0, 1.0).acos();
        own * own * (angle - (2.0 * angle).sin() / 2.0)
    };
    segment(large, small) + segment(small, large)
}
