//! Expected periodograms of sensors on one lattice, from their exact maps of lags.

use altomo_numerics::{Fft2, fast_length};
use altomo_tomography::System;
use altomo_tomography::covariance::{Covariance, Crossing, SeparablePair};

use super::form::Whittle;
use super::images::{Images, laplacian};
use super::lags::{Baseline, Lags, Maps, Spectrum, add_outer, convolved};

pub(super) struct AlignedLags<'a> {
    system: &'a System,
    form: &'a Whittle,
    /// For convolutions, in which no lag may wrap.
    padded: Fft2,
    /// For each sensor, each mode's channels, by the form's plan and then by `padded`.
    modes: Vec<Vec<[Vec<Spectrum>; 2]>>,
}

impl<'a> AlignedLags<'a> {
    pub fn new(system: &'a System, form: &'a Whittle) -> Self {
        let padded = Fft2::new([fast_length(form.map_side()); 2]);
        let modes = |own: &Images| {
            let both =
                |mode: &Vec<f64>| [own.spectra(&form.plan, mode), own.spectra(&padded, &own.weighted(mode))];
            own.modes.iter().map(both).collect()
        };
        Self { modes: form.images.iter().map(modes).collect(), system, form, padded }
    }

    /// Converts maps of the sensors' covariance to those of their images, which for wavefronts are Laplacians.
    fn filtered(&self, maps: Maps) -> Maps {
        let side = self.form.map_side();
        if self.form.channels() == 2 { maps } else { vec![laplacian(&laplacian(&maps[0], side), side)] }
    }

    fn counted(&self, maps: &Maps, baseline: &Baseline) -> Vec<Spectrum> {
        let counted = |map: &Vec<f64>| {
            let sums = map.iter().zip(&baseline.counts).map(|(value, count)| value * count);
            self.form.plan.forward_lags(&Vec::from_iter(sums), 1.0)
        };
        maps.iter().map(counted).collect()
    }

    /// The weighted `images` of one sensor that have these padded `spectra`.
    fn masked(&self, images: &Images, spectra: &[Spectrum]) -> Vec<f64> {
        let mut values = vec![0.0; images.channels * images.cells()];
        for (values, spectrum) in values.chunks_mut(images.cells().max(1)).zip(spectra) {
            images.mask.transform_back(values, &self.padded, spectrum, 1);
        }
        images.weighted(&values)
    }
}

impl Lags for AlignedLags<'_> {
    fn counts(&self, (first, second): (usize, usize)) -> Vec<f64> {
        pair_counts(&self.padded, &self.form.images[first], &self.form.images[second])
    }

    fn no_maps(&self) -> Maps {
        vec![vec![0.0; self.form.map_side().pow(2)]; self.form.channels().pow(2)]
    }

    fn add_maps(&self, maps: &mut Maps, pair: (usize, usize), covariance: &Covariance, crossing: Crossing) {
        let [first, second] = [pair.0, pair.1].map(|star| &self.system.guides[star]);
        let pair = SeparablePair::new(covariance, first, second).expect("the sensors are alike");
        pair.add(maps, 1.0, &pair.factors_over(covariance, crossing));
    }

    fn noise_maps(&self, sensor: usize) -> Maps {
        let mut maps = self.no_maps();
        let covariance = self.form.images[sensor].mean_noise(&self.system.guides[sensor].sensor);
        maps.iter_mut().zip(covariance).for_each(|(map, entry)| map[self.form.map_side().pow(2) / 2] = entry);
        maps
    }

    fn rough_periodograms(&self, maps: Maps, baseline: &Baseline) -> Vec<Spectrum> {
        self.counted(&self.filtered(maps), baseline)
    }

    fn periodograms(&self, maps: Maps, baseline: &Baseline) -> Vec<Spectrum> {
        let (first, second) = baseline.pairs[0];
        let Whittle { images, plan, .. } = self.form;
        let maps = self.filtered(maps);
        let mut periodograms = self.counted(&maps, baseline);
        if self.modes[first].is_empty() && self.modes[second].is_empty() {
            return periodograms;
        }
        let scale = (self.padded.frequencies().pixels() as f64).recip();
        let kernels: Vec<Spectrum> = maps.iter().map(|map| self.padded.forward_lags(map, scale)).collect();
        for [mode, padded] in &self.modes[first] {
            let spread = self.masked(&images[second], &convolved(padded, &kernels, true));
            add_outer(&mut periodograms, -1.0, mode, &images[second].spectra(plan, &spread));
        }
        for [mode, padded] in &self.modes[second] {
            let mut spread = self.masked(&images[first], &convolved(padded, &kernels, false));
            images[first].remove_modes(&mut spread);
            add_outer(&mut periodograms, -1.0, &images[first].spectra(plan, &spread), mode);
        }
        periodograms
    }
}

/// How many pairs of samples two sensors have at each lag, each pair counting by its weights.
pub(crate) fn pair_counts(padded: &Fft2, first: &Images, second: &Images) -> Vec<f64> {
    let [left, right] =
        [first, second].map(|images| images.spectra(padded, &images.weights()).swap_remove(0));
    let product: Spectrum = left.iter().zip(right).map(|(left, right)| left.mul_conj(right)).collect();
    let counts = padded.inverse_lags(&product, 1, 2 * first.across() - 1);
    counts.into_iter().map(|count| if count > 1e-9 { count } else { 0.0 }).collect()
}
