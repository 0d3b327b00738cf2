//! The covariance as a sum of Gaussians.
//!
//! `x^ν K_ν(x)` is an integral of Gaussians in `x` over their width, and the trapezoid rule in the
//! logarithm of the width converges exponentially. A Gaussian is a function of x times one of y, so
//! averages over square subapertures, which are hard for the Bessel form, become closed forms.

use std::f64::consts::TAU;

use statrs::function::gamma::gamma;

use crate::VonKarman;
use crate::von_karman::ORDER;

/// The spacing in `ln(width²)`. It leaves a relative ripple of 4e-7 on the spectrum.
const STEP: f64 = 0.5;

/// The widest term's `u`, where weights fall as `exp(−u)`.
const WIDEST: f64 = 20.0;

/// One term, `variance · exp(−r² / (2 width²))`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Gaussian {
    /// The term's value at zero separation, in m² of path.
    pub variance: f64,
    /// The term's standard deviation, in metres.
    pub width: f64,
}

impl Gaussian {
    /// The term averaged over random displacements with the standard deviation `blur` along each axis.
    pub fn blurred(self, blur: f64) -> Self {
        let width = self.width.hypot(blur);
        Self { variance: self.variance * (self.width / width).powi(2), width }
    }
}

impl VonKarman {
    /// Gaussians, widest first, that sum to the covariance at zero and beyond a few times `finest`.
    ///
    /// The last stands for all that are narrower, with their total variance and their mean width.
    pub fn gaussians(&self, finest: f64) -> Vec<Gaussian> {
        let mut terms = vec![];
        let mut u = WIDEST;
        let scale = self.variance() * STEP / gamma(ORDER);
        loop {
            let width = (2.0 * u).sqrt() * self.outer_scale / TAU;
            let variance = scale * u.powf(ORDER) * (-u).exp();
            // The rest is a geometric series once `exp(−u)` is one.
            if width < finest && u < 1e-4 {
                let series = |power: f64| 1.0 / (1.0 - (-power * STEP).exp());
                let mean_width = width * series(ORDER + 0.5) / series(ORDER);
                terms.push(Gaussian { variance: variance * series(ORDER), width: mean_width });
                return terms;
            }
            terms.push(Gaussian { variance, width });
            u *= (-STEP).exp();
        }
    }
}
