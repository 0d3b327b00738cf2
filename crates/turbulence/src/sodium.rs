//! The mean altitude of the sodium layer, whose changes a laser's sensor takes for focus.

use std::f64::consts::FRAC_PI_2;

/// The altitude's power spectrum is `POWER · f^(−INDEX)` in m²/Hz, with `f` in Hz. These are the figures
/// with which MASTSEL, the low-order part of TIPTOP, budgets focus.
const POWER: f64 = 31.0;
const INDEX: f64 = 1.95;

/// The rms change of altitude, in metres, that focus tracking leaves if it has this bandwidth, in Hz.
///
/// The tracker is a first-order loop, which leaves `f² / (f² + bandwidth²)` of the power at a frequency `f`.
pub fn untracked_altitude(bandwidth: f64) -> f64 {
    (POWER * bandwidth.powf(1.0 - INDEX) * FRAC_PI_2 / (FRAC_PI_2 * (3.0 - INDEX)).sin()).sqrt()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_closed_form_is_the_integral_of_the_filtered_spectrum() {
        let step = 0.01;
        let frequencies = (-3000..3000).map(|index| (f64::from(index) * step).exp());
        let variance: f64 = frequencies.map(|f| 31.0 * f.powf(-0.95) * f * f / (f * f + 0.01) * step).sum();
        assert!((untracked_altitude(0.1) / variance.sqrt() - 1.0).abs() < 1e-6);
    }
}
