//! The von Kármán statistics of the optical path through turbulence.

use std::f64::consts::{PI, TAU};

use altomo_numerics::Complex;
use statrs::function::gamma::gamma;

use crate::strength::WAVENUMBER;

/// The order of the Bessel function in the covariance.
pub(crate) const ORDER: f64 = 5.0 / 6.0;

/// Turbulence of a given strength and outer scale.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct VonKarman {
    /// The Fried parameter along the line of sight, at 500 nm.
    pub r0: f64,
    /// The outer scale `L0`.
    pub outer_scale: f64,
}

impl VonKarman {
    /// The variance of the path at one point, in m².
    pub fn variance(&self) -> f64 {
        let coefficient =
            gamma(11.0 / 6.0) * gamma(ORDER) / (2.0 * PI.powf(8.0 / 3.0)) * (4.8 * gamma(1.2)).powf(ORDER);
        coefficient * (self.outer_scale / self.r0).powf(5.0 / 3.0) / WAVENUMBER.powi(2)
    }

    /// The covariance of the path at two points, in m²: the paper's equation 6.
    ///
    /// It is the variance times `2^(1/6) x^(5/6) K(x) / Γ(5/6)`, where `x = 2π separation / L0`.
    pub fn covariance(&self, separation: f64) -> f64 {
        self.variance() * correlation(TAU * separation.abs() / self.outer_scale)
    }

    /// The mean squared difference of the path at two points, in m².
    pub fn structure(&self, separation: f64) -> f64 {
        2.0 * (self.variance() - self.covariance(separation))
    }

    /// The power spectrum in m² per (cycle/m)², at a frequency given by its square.
    pub fn spectrum(&self) -> impl Fn(f64) -> f64 + use<> {
        let corner = self.outer_scale.powi(-2);
        let amplitude = self.variance() * ORDER / PI * corner.powf(ORDER);
        move |frequency_squared| amplitude * (frequency_squared + corner).powf(-1.0 - ORDER)
    }
}

/// The covariance over the variance, at `x = 2π separation / L0`.
pub(crate) fn correlation(x: f64) -> f64 {
    // Below the first bound the limit is exact to rounding; above the second, K underflows.
    match x {
        ..1e-10 => 1.0,
        600.0.. => 0.0,
        _ => 2f64.powf(1.0 - ORDER) / gamma(ORDER) * x.powf(ORDER) * bessel_k(x),
    }
}

fn bessel_k(x: f64) -> f64 {
    complex_bessel::besselk(ORDER, Complex::new(x, 0.0)).map_or(f64::NAN, |value| value.re)
}

#[cfg(test)]
mod tests {
    #[test]
    fn bessel_k_is_good_on_both_sides_of_its_change_of_form() {
        for (x, expected) in [(0.5, 1.39372111), (2.0, 0.13140855), (2.5, 0.07017009), (5.0, 0.00393331)] {
            assert!((super::bessel_k(x) - expected).abs() < 6e-9);
        }
    }
}
