//! From a long exposure to the optical transfer function (OTF) that a grid of pixels samples.

use std::f64::consts::PI;

use altomo_geometry::{Pupil, Sensor};
use altomo_numerics::{Matrix, dense};
use altomo_turbulence::strength::REFERENCE_WAVELENGTH;
use altomo_turbulence::{Gaussian, VonKarman};
use rayon::prelude::*;

use crate::image::{CUSP_SAMPLES, FINER, Transfer};
use crate::lags::{along_both, interpolating};
use crate::{Exposure, Image, Jitter, transfer};

/// The fewest and the most pixels across an image.
const PIXELS: [usize; 2] = [128, 2048];
/// The field is at least this many seeing widths across, and this many times `λ / D`.
const SEEINGS: f64 = 4.0;
const CORES: f64 = 64.0;
/// An extra error has so many Gaussians, half an octave apart, from a third of the pupil down.
const EXTRA_TERMS: i32 = 17;

/// Makes square images of the PSF at one pixel scale, which Nyquist-samples the shortest wavelength.
#[derive(Clone, Debug)]
pub struct Camera {
    pupil: Pupil,
    turbulence: VonKarman,
    pixel: f64,
    across: usize,
    wanted_field: f64,
    /// The variance and the exponent of an extra error.
    extra: (f64, f64),
    jitter: Jitter,
}

impl Camera {
    /// A camera for exposures at these pupil points and wavelengths, in metres, under this turbulence.
    pub fn new(points: &Sensor, turbulence: VonKarman, wavelengths: &[f64]) -> Self {
        let pupil = points.pupil();
        let pixel = wavelengths.iter().copied().fold(f64::INFINITY, f64::min) / (2.0 * pupil.diameter);
        let field = |&wavelength: &f64| {
            let r0 = turbulence.r0 * (wavelength / REFERENCE_WAVELENGTH).powf(1.2);
            wavelength * (SEEINGS / r0).max(CORES / pupil.diameter).max(1.0 / points.pitch())
        };
        let wanted_field = wavelengths.iter().map(field).fold(0.0, f64::max);
        let across =
            ((wanted_field / pixel).round().min(PIXELS[1] as f64) as usize).next_multiple_of(PIXELS[0]);
        Self { pupil, turbulence, pixel, across, wanted_field, extra: (0.0, 0.0), jitter: Jitter::default() }
    }

    /// Adds a wavefront error of this `rms`, in metres, whose spectrum goes as the frequency to this `exponent`.
    pub fn with_extra_error(self, rms: f64, exponent: f64) -> Self {
        Self { extra: (rms * rms, exponent), ..self }
    }

    /// Adds image jitter.
    pub fn with_jitter(self, jitter: Jitter) -> Self {
        let widest = jitter.widths[0].max(jitter.widths[1]);
        Self { jitter, wanted_field: self.wanted_field.max(SEEINGS * widest), ..self }
    }

    /// The side of a pixel, in radians.
    pub fn pixel(&self) -> f64 {
        self.pixel
    }

    /// Pixels across an image. The star is at half this number, counting from zero.
    pub fn across(&self) -> usize {
        self.across
    }

    /// Whether the field is under a third of what the seeing halo needs, so that it may not hold the FWHM.
    pub fn is_cramped(&self) -> bool {
        3.0 * self.pixel * (self.across as f64) < self.wanted_field
    }

    /// The PSF of an exposure, at its wavelength of this index.
    pub fn image(&self, exposure: &Exposure, position: usize) -> Image {
        let (wavelength, structure) = exposure.effective_structure(position);
        let pitch = exposure.points.pitch();
        // The points miss the cusp that the finest turbulence gives the structure function. That is taken out
        // before interpolating, and put back from the turbulence's own spectrum.
        let mut cusp = self.turbulence.gaussians(pitch / 100.0);
        cusp.retain(|term| term.width < pitch);
        let middle = structure.nrows() / 2;
        let smooth = structure - structure_of(&cusp, &steps(middle, pitch));

        let step = wavelength / (self.pixel * self.across as f64);
        let coarse = steps(((self.pupil.diameter / step) as usize).min(self.across / 2 - 1), step);
        let fine = steps(CUSP_SAMPLES, step / FINER as f64);
        let perfect = [&coarse, &fine].map(|lags| self.perfect(lags));
        let extra = self.extra_terms(&coarse, &perfect[0]);
        let rate = 2.0 * (PI / wavelength).powi(2);
        let shaking = self.jitter.structure();
        let blurred = |lags: &[f64], mut transfer: Matrix| {
            let indices: Vec<f64> = lags.iter().map(|lag| lag / pitch).collect();
            let left =
                along_both(&interpolating(smooth.nrows(), &indices), &smooth) + structure_of(&cusp, lags);
            let extra = structure_of(&extra, lags);
            dense::columns_mut(transfer.as_mut()).into_par_iter().enumerate().for_each(|(y, line)| {
                for (x, value) in line.iter_mut().enumerate() {
                    let square = left[(x, y)].max(0.0) + extra[(x, y)] + shaking([lags[x], lags[y]]);
                    *value *= (-(rate * square).min(100.0)).exp();
                }
            });
            transfer
        };
        let transfer =
            Transfer::new(blurred(&coarse, perfect[0].clone()), blurred(&fine, perfect[1].clone()));
        let [coarse, fine] = perfect;
        Image::new(transfer, Transfer::new(coarse, fine).sum(), self.pixel, self.across)
    }

    /// The transfer function with no error.
    fn perfect(&self, lags: &[f64]) -> Matrix {
        let middle = lags.len() / 2;
        let radial =
            |x: usize, y: usize| transfer::of_pupil(self.pupil, lags[middle + x].hypot(lags[middle + y]));
        let octant = Matrix::from_fn(middle + 1, middle + 1, |x, y| if x <= y { radial(x, y) } else { 0.0 });
        Matrix::from_fn(lags.len(), lags.len(), |x, y| {
            let [x, y] = [x, y].map(|lag| lag.abs_diff(middle));
            octant[(x.min(y), x.max(y))]
        })
    }

    fn extra_terms(&self, lags: &[f64], perfect: &Matrix) -> Vec<Gaussian> {
        let (variance, exponent) = self.extra;
        let term = |index: i32| {
            let share = 0.5f64.powf(f64::from(index) / 2.0);
            Gaussian { variance: share.powf(-2.0 - exponent), width: share * self.pupil.diameter / 3.0 }
        };
        let mut terms = Vec::from_iter((0..EXTRA_TERMS).map(term));
        let structure = structure_of(&terms, lags);
        // Half the mean over all pairs of points is the variance without piston.
        let own = dense::inner(structure.as_ref(), perfect.as_ref()) / (2.0 * perfect.sum());
        terms.iter_mut().for_each(|term| term.variance *= if own > 0.0 { variance / own } else { 0.0 });
        terms
    }
}

/// So many steps on each side of zero.
fn steps(count: usize, step: f64) -> Vec<f64> {
    (0..=2 * count).map(|index| (index as f64 - count as f64) * step).collect()
}

/// The structure function of a sum of Gaussian covariances, at x lags by y lags.
fn structure_of(terms: &[Gaussian], lags: &[f64]) -> Matrix {
    let factor = |lag: usize, term: usize| {
        terms[term].variance.sqrt() * (-(0.5 * (lags[lag] / terms[term].width).powi(2)).min(100.0)).exp()
    };
    let factors = Matrix::from_fn(lags.len(), terms.len(), factor);
    let mut structure =
        Matrix::full(lags.len(), lags.len(), 2.0 * terms.iter().map(|term| term.variance).sum::<f64>());
    dense::add_product(structure.as_mut(), factors.as_ref(), factors.transpose(), -2.0);
    structure
}
