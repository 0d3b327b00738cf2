//! One estimated wavefront against the true one.

use std::f64::consts::TAU;

/// Maréchal's `exp(−σ²)`, for an rms path error in the unit of the wavelength.
///
/// It understates Strehl ratios below about 0.1.
pub fn marechal_strehl(rms_path: f64, wavelength: f64) -> f64 {
    (-(TAU * rms_path / wavelength).powi(2)).exp()
}

/// The errors of one estimated wavefront against the true one.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Score {
    /// The rms of the residual, less its mean.
    pub error: f64,
    /// The Maréchal Strehl ratio of that error: the paper's equation 27.
    pub strehl: f64,
    /// `|estimate − truth| / |truth|`.
    pub relative_error: f64,
    /// The paper's `(|truth| − |estimate|) / |truth|`, which a wrong estimate can make zero.
    pub norm_shortfall: f64,
}

impl Score {
    /// Compares two wavefronts at the same points. Against a flat truth the relative errors are zero.
    pub fn new(truth: &[f64], estimate: &[f64], wavelength: f64) -> Self {
        let residual: Vec<f64> =
            truth.iter().zip(estimate).map(|(truth, estimate)| truth - estimate).collect();
        let count = residual.len().max(1) as f64;
        let piston = residual.iter().sum::<f64>() / count;
        let error = (residual.iter().map(|value| (value - piston).powi(2)).sum::<f64>() / count).sqrt();
        let norm = |values: &[f64]| values.iter().map(|value| value * value).sum::<f64>().sqrt();
        let relative = |size: f64| if norm(truth) > 0.0 { size / norm(truth) } else { 0.0 };
        Self {
            error,
            strehl: marechal_strehl(error, wavelength),
            relative_error: relative(norm(&residual)),
            norm_shortfall: relative(norm(truth) - norm(estimate)),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn piston_costs_no_strehl_and_one_radian_costs_a_factor_e() {
        assert_eq!(Score::new(&[1.0, 2.0], &[6.0, 7.0], 1.0).strehl, 1.0);
        assert!((Score::new(&[1.0, -1.0], &[0.0, 0.0], TAU).strehl - (-1f64).exp()).abs() < 1e-15);
    }

    #[test]
    fn the_papers_error_misses_a_wrong_sign() {
        let score = Score::new(&[3.0, -4.0], &[-3.0, 4.0], 1.0);
        assert_eq!((score.relative_error, score.norm_shortfall), (2.0, 0.0));
    }
}
