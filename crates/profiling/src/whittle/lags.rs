//! What the expectations of aligned and rotated sensors have in common: maps of lags.

use altomo_numerics::{ComplexLanes, Fft2, vectorised};
use altomo_tomography::covariance::{Covariance, Crossing};

pub(crate) type Spectrum = Vec<ComplexLanes>;
/// The covariance of each two channels of two sensors, by lag. Maps add as their layers do.
pub(crate) type Maps = Vec<Vec<f64>>;

/// From layers to maps, and from maps to periodograms.
pub(crate) trait Lags: Sync {
    /// Pairs of samples at each lag.
    fn counts(&self, pair: (usize, usize)) -> Vec<f64>;

    fn no_maps(&self) -> Maps;

    fn add_maps(&self, maps: &mut Maps, pair: (usize, usize), covariance: &Covariance, crossing: Crossing);

    /// The maps of a sensor's noise at its stated level.
    fn noise_maps(&self, sensor: usize) -> Maps;

    /// The expected cross-periodogram of each two channels.
    fn periodograms(&self, maps: Maps, baseline: &Baseline) -> Vec<Spectrum>;

    /// The periodograms as if no mode were removed. They are far quicker, and differ only at the lowest
    /// frequencies.
    fn rough_periodograms(&self, maps: Maps, baseline: &Baseline) -> Vec<Spectrum>;
}

/// Pairs of sensors with one baseline, in space and time, and the same masks, whose expectations differ only in scale.
pub(crate) struct Baseline {
    pub pairs: Vec<(usize, usize)>,
    /// Pairs of samples at each lag.
    pub counts: Vec<f64>,
}

/// Adds `factor · left · right` at each frequency, with `right` conjugated if asked.
fn add_products(sums: &mut Spectrum, factor: f64, left: &Spectrum, right: &Spectrum, conjugate: bool) {
    vectorised(
        #[inline(always)]
        || {
            for ((sum, &left), &right) in sums.iter_mut().zip(left).zip(right) {
                *sum += left * if conjugate { right.conj() } else { right } * factor;
            }
        },
    );
}

/// Adds `factor · left · rightᴴ` to the periodogram of each pair of channels.
pub(super) fn add_outer(periodograms: &mut [Spectrum], factor: f64, left: &[Spectrum], right: &[Spectrum]) {
    for (table, periodogram) in periodograms.iter_mut().enumerate() {
        add_products(periodogram, factor, &left[table / right.len()], &right[table % right.len()], true);
    }
}

/// Each channel's spectrum of a `mode` convolved with the maps whose spectra are `kernels`, or with their transposes.
pub(super) fn convolved(mode: &[Spectrum], kernels: &[Spectrum], is_transposed: bool) -> Vec<Spectrum> {
    let channels = mode.len();
    let mut products = vec![vec![ComplexLanes::ZERO; mode[0].len()]; channels];
    for (table, kernel) in kernels.iter().enumerate() {
        let [row, column] = [table / channels, table % channels];
        let [to, from] = if is_transposed { [column, row] } else { [row, column] };
        add_products(&mut products[to], 1.0, &mode[from], kernel, is_transposed);
    }
    products
}

/// The spectra of this many `channels`, which `transform` writes one after another.
pub(super) fn by_channel(
    plan: &Fft2,
    channels: usize,
    transform: impl FnOnce(&mut Spectrum),
) -> Vec<Spectrum> {
    let mut spectra = plan.spectrum().repeat(channels);
    transform(&mut spectra);
    spectra.chunks(plan.frequencies().chunks()).map(<[_]>::to_vec).collect()
}
