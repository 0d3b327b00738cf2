//! Image motion that no sensor or mirror is modelled to cause.

use std::f64::consts::{LN_2, PI};

use altomo_geometry::{Point, Pupil};

/// Image jitter, as an elliptical Gaussian blur.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Jitter {
    /// The FWHM along the jitter's own direction and across it, in radians.
    pub widths: [f64; 2],
    /// The jitter's direction, in radians from x towards y.
    pub angle: f64,
}

impl Jitter {
    fn variances(self) -> [f64; 2] {
        self.widths.map(|width| width * width / (8.0 * LN_2))
    }

    /// The structure function of the wavefront's path, at any lag.
    pub(crate) fn structure(self) -> impl Fn(Point) -> f64 {
        let (sin, cos) = self.angle.sin_cos();
        let [along, across] = self.variances();
        move |[x, y]| along * (x * cos + y * sin).powi(2) + across * (y * cos - x * sin).powi(2)
    }

    /// The jitter's factor on a Strehl ratio: the mean of Maréchal's ratio over its tilts.
    pub fn strehl(self, pupil: Pupil, wavelength: f64) -> f64 {
        let rate = (PI * pupil.diameter / wavelength).powi(2) * (1.0 + pupil.obscuration.powi(2)) / 2.0;
        self.variances().iter().map(|variance| (1.0 + rate * variance).sqrt().recip()).product()
    }
}
