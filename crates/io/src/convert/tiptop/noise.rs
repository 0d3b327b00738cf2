//! From photons to the noise of a slope.

use std::f64::consts::{FRAC_PI_2, LN_2, TAU};

use altomo_geometry::ARCSEC;

/// What [`Spot::noise_arcsec`] computes, for the user.
pub(super) const FORMULA: &str = "Noise is that of a centre of gravity: variance = F w^2 / (8 ln 2 N) + \
    (R^2 + F B) p^2 n^4 / (12 N^2). N is NumberPhotons, F ExcessNoiseFactor, R SigmaRON, B Dark and \
    SkyBackground in a low-order frame, and p PixelScale. w is the spot's width: SpotFWHM and the blur in quadrature, \
    and a pixel at least. The blur is the larger of the diffraction width and the seeing over sqrt(2); for \
    low-order sensors, whose stars the mirror sharpens, it is the diffraction width. n is the pixels across \
    2 w, at most FieldOfView. `Algorithm` is not modelled.";

/// What [`pyramid_variance`] computes, for the user.
pub(super) const PYRAMID_FORMULA: &str = "A pyramid's signal has TIPTOP's noise, F / N + 4 R^2 / N^2, in rad^2 at \
    the sensor's wavelength. N is NumberPhotons, F ExcessNoiseFactor and R SigmaRON. The slopes here have the noise \
    that gives a least-squares wavefront the same error, at the pyramid's Modulation.";

/// The variance of the phase difference across a subaperture that stands for a pyramid, by [`PYRAMID_FORMULA`].
///
/// The `modulation` is in wavelengths over the diameter.
pub(super) fn pyramid_variance(signal: Signal, modulation: f64, subapertures: f64) -> f64 {
    let Signal { photons, excess_noise, read_noise } = signal;
    let nyquist = (subapertures / 2.0).clamp(1.0, 512.0) as i32;
    // The noise that passes, summed over the frequencies, for a sensor's response to so many cycles across the pupil.
    let passed = |response: &dyn Fn(f64) -> f64| -> f64 {
        let powers =
            Vec::from_iter((-nyquist..=nyquist).map(|cycles| response(f64::from(cycles.abs())).powi(2)));
        let pairs = powers.iter().flat_map(|x| powers.iter().map(move |y| x + y));
        pairs.filter(|&power| power > 0.0).map(f64::recip).sum()
    };
    let of_pyramid = passed(&|cycles| (cycles / modulation.max(1.0)).min(1.0).asin() / FRAC_PI_2);
    let of_slopes = passed(&|cycles| TAU * cycles / subapertures);
    (excess_noise / photons + (2.0 * read_noise / photons).powi(2)) * of_pyramid / of_slopes
}

/// The photons in one subaperture and frame, and the detector's noise.
pub(super) struct Signal {
    pub photons: f64,
    pub excess_noise: f64,
    pub read_noise: f64,
}

/// One subaperture's image in one frame.
pub(super) struct Spot {
    pub signal: Signal,
    /// Electrons of dark current and sky in a pixel.
    pub background: f64,
    pub pixel_arcsec: f64,
    pub pixels_across: f64,
    /// The source's own full width at half maximum.
    pub source_arcsec: f64,
    /// The seeing at the sensor's wavelength along the line of sight, or zero for a corrected image.
    pub seeing_arcsec: f64,
    pub wavelength_m: f64,
    pub subaperture_m: f64,
}

impl Spot {
    /// The spot's full width at half maximum.
    pub fn width_arcsec(&self) -> f64 {
        let diffraction = self.wavelength_m / self.subaperture_m / ARCSEC;
        // The motion of a short exposure is the signal, and so is not part of its width.
        let blur = diffraction.max(self.seeing_arcsec / 2f64.sqrt());
        blur.hypot(self.source_arcsec).max(self.pixel_arcsec)
    }

    /// The standard deviation of the centroid along one axis, by [`FORMULA`].
    pub fn noise_arcsec(&self) -> f64 {
        let Signal { photons, excess_noise, read_noise } = self.signal;
        let width = self.width_arcsec();
        let window = (2.0 * width / self.pixel_arcsec).ceil().min(self.pixels_across);
        let photon = excess_noise * width.powi(2) / (8.0 * LN_2 * photons);
        let pixel_variance = read_noise.powi(2) + excess_noise * self.background;
        let detector = pixel_variance * (self.pixel_arcsec * window.powi(2) / photons).powi(2) / 12.0;
        (photon + detector).sqrt()
    }
}

/// The slope noise that a variance of the phase difference across a subaperture, in rad², amounts to.
pub(super) fn from_phase_variance(variance: f64, wavelength_m: f64, subaperture_m: f64) -> f64 {
    variance.sqrt() * wavelength_m / (TAU * subaperture_m) / ARCSEC
}
