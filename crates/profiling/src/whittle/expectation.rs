//! The exact expectation of the cross-periodogram of masked images, less their blind modes.
//!
//! With `P = I − U Uᵀ`, the covariance of two sensors' images is `P K P = K − U (KᵀU)ᵀ − (P K U) Uᵀ`.
//! The first term's periodogram is the transform of the covariance map times the count of pairs at
//! each lag, and the others need only the map convolved with each mode.

use altomo_geometry::Probe;
use altomo_numerics::{ComplexLanes, Context, Fft2, Result, fast_length, hermitian, vectorised};
use altomo_tomography::System;
use altomo_tomography::covariance::SeparablePair;
use rayon::prelude::*;

use super::images::{Field, Images};
use crate::components::Component;

pub(crate) type Spectrum = Vec<ComplexLanes>;

pub(crate) struct Expectation<'a> {
    system: &'a System,
    images: &'a [Images],
    plan: &'a Fft2,
    /// For convolutions, in which no lag may wrap.
    padded: Fft2,
    /// For each sensor, each mode's channels, by `plan` and then by `padded`.
    modes: Vec<Vec<[Vec<Spectrum>; 2]>>,
}

/// Pairs of sensors with one baseline, in space and time, and the same masks, whose expectations differ only in scale.
pub(crate) struct Baseline {
    pub pairs: Vec<(usize, usize)>,
    /// Pairs of samples at each lag.
    counts: Vec<f64>,
}

impl<'a> Expectation<'a> {
    pub fn new(system: &'a System, images: &'a [Images], plan: &'a Fft2) -> Self {
        let padded = Fft2::new([fast_length(2 * images[0].across() - 1); 2]);
        let modes = |images: &Images| {
            images
                .modes
                .iter()
                .map(|mode| [images.spectra(plan, mode), images.spectra(&padded, mode)])
                .collect()
        };
        Self { modes: images.iter().map(modes).collect(), system, images, plan, padded }
    }

    /// Each component's expected periodogram.
    pub fn fields(&self, components: &[Component], context: Context) -> Result<Vec<Field>> {
        let baselines = self.baselines();
        let field = |(index, &component): (usize, &Component)| {
            context.report("covariances", index, components.len())?;
            Ok(self.field(component, &baselines))
        };
        components.iter().enumerate().map(field).collect()
    }

    fn side(&self) -> usize {
        2 * self.images[0].across() - 1
    }

    pub fn baselines(&self) -> Vec<Baseline> {
        let guides = &self.system.guides;
        let place = |Probe { sensor, source }: &Probe| {
            [&source.direction.map(|slope| 1e4 * slope)[..], &sensor.shift(), &[sensor.age().mean()]].concat()
        };
        let offset =
            |(a, b): (usize, usize)| place(&guides[a]).into_iter().zip(place(&guides[b])).map(|(a, b)| a - b);
        let is_same = |first: (usize, usize), second: (usize, usize)| {
            (first.0 == first.1, &self.images[first.0], &self.images[first.1])
                == (second.0 == second.1, &self.images[second.0], &self.images[second.1])
                && offset(first).zip(offset(second)).all(|(a, b)| (a - b).abs() < 1e-9)
        };
        let mut baselines: Vec<Baseline> = vec![];
        for pair in hermitian::positions(guides.len()) {
            match baselines.iter_mut().find(|baseline| is_same(baseline.pairs[0], pair)) {
                Some(baseline) => baseline.pairs.push(pair),
                None => baselines.push(Baseline {
                    pairs: vec![pair],
                    counts: pair_counts(&self.padded, &self.images[pair.0], &self.images[pair.1]),
                }),
            }
        }
        baselines
    }

    fn field(&self, component: Component, baselines: &[Baseline]) -> Field {
        let covariance = component.covariance(self.system);
        let guides = &self.system.guides;
        let channels = self.images[0].channels;
        let of_baseline = |baseline: &Baseline| {
            let (first, second) = baseline.pairs[0];
            let pair = SeparablePair::new(&covariance, &guides[first], &guides[second])
                .expect("the sensors are alike");
            let mut maps = pair.empty_tables();
            match (component, component.height_between(first, second)) {
                (_, Some(height)) => pair.add(&mut maps, 1.0, &pair.factors(&covariance, height)),
                (Component::Noise(sensor), _) if baseline.pairs.contains(&(sensor, sensor)) => {
                    maps = self.noise_maps()
                }
                _ => return vec![],
            }
            self.periodograms(maps, baseline)
        };
        let spectra: Vec<Vec<Spectrum>> = baselines.par_iter().with_max_len(1).map(of_baseline).collect();

        let noise = self.system.noise_operator();
        let mut sources = vec![];
        for (baseline, spectra) in baselines.iter().zip(&spectra) {
            for (&(first, second), (table, spectrum)) in
                baseline.pairs.iter().flat_map(|pair| std::iter::repeat(pair).zip(spectra.iter().enumerate()))
            {
                let row = first * channels + table / channels;
                let column = second * channels + table % channels;
                let scale = match component {
                    Component::Noise(sensor) => f64::from(first == sensor),
                    _ => 1.0 / (noise.level(first) * noise.level(second)),
                };
                sources.extend((row >= column).then(|| (hermitian::at(row, column), scale, spectrum)));
            }
        }
        let entries = hermitian::entries(guides.len() * channels);
        let mut field = Vec::new();
        rayon::iter::repeat_n(ComplexLanes::ZERO, entries * self.plan.frequencies().chunks())
            .collect_into_vec(&mut field);
        field.par_chunks_mut(entries).enumerate().with_min_len(32).for_each(|(chunk, matrix)| {
            sources.iter().for_each(|&(entry, scale, spectrum)| matrix[entry] = spectrum[chunk] * scale);
        });
        field
    }

    /// The covariance maps of unit noise, between a sensor and itself.
    pub fn noise_maps(&self) -> Vec<Vec<f64>> {
        let channels = self.images[0].channels;
        let mut maps = vec![vec![0.0; self.side().pow(2)]; channels * channels];
        maps.iter_mut().step_by(channels + 1).for_each(|map| map[self.side().pow(2) / 2] = 1.0);
        maps
    }

    fn filtered(&self, maps: Vec<Vec<f64>>) -> Vec<Vec<f64>> {
        maps.into_iter().map(|map| self.images[0].filtered(map, self.side())).collect()
    }

    fn counted(&self, maps: &[Vec<f64>], baseline: &Baseline) -> Vec<Spectrum> {
        let counted = |map: &Vec<f64>| {
            let sums: Vec<f64> =
                map.iter().zip(&baseline.counts).map(|(value, count)| value * count).collect();
            self.plan.forward_lags(&sums, 1.0)
        };
        maps.iter().map(counted).collect()
    }

    /// [`periodograms`](Self::periodograms) as if no mode were taken out. That is far quicker, and differs
    /// little beyond the lowest frequencies.
    pub fn rough_periodograms(&self, maps: Vec<Vec<f64>>, baseline: &Baseline) -> Vec<Spectrum> {
        self.counted(&self.filtered(maps), baseline)
    }

    /// The expected cross-periodogram of each two channels, from the sensors' covariance maps.
    pub fn periodograms(&self, maps: Vec<Vec<f64>>, baseline: &Baseline) -> Vec<Spectrum> {
        let (first, second) = baseline.pairs[0];
        let channels = self.images[0].channels;
        let maps = self.filtered(maps);
        let mut periodograms = self.counted(&maps, baseline);
        if self.modes[first].is_empty() && self.modes[second].is_empty() {
            return periodograms;
        }
        let scale = (self.padded.frequencies().pixels() as f64).recip();
        let kernels: Vec<Spectrum> = maps.iter().map(|map| self.padded.forward_lags(map, scale)).collect();
        let mut subtract = |left: &[Spectrum], right: &[Spectrum]| {
            for (table, periodogram) in periodograms.iter_mut().enumerate() {
                add_products(periodogram, -1.0, &left[table / channels], &right[table % channels], true);
            }
        };
        for [mode, padded] in &self.modes[first] {
            let spread = self.convolved(second, padded, &kernels, true);
            subtract(mode, &self.images[second].spectra(self.plan, &spread));
        }
        for [mode, padded] in &self.modes[second] {
            let mut spread = self.convolved(first, padded, &kernels, false);
            self.images[first].remove_modes(&mut spread);
            subtract(&self.images[first].spectra(self.plan, &spread), mode);
        }
        periodograms
    }

    /// A mode convolved with some maps, or with their transposes, on a sensor's mask.
    fn convolved(
        &self,
        sensor: usize,
        mode: &[Spectrum],
        kernels: &[Spectrum],
        is_transposed: bool,
    ) -> Vec<f64> {
        let images = &self.images[sensor];
        let kernel = |to, from| {
            &kernels[if is_transposed { from * images.channels + to } else { to * images.channels + from }]
        };
        let mut values = vec![0.0; images.channels * images.cells()];
        for (to, values) in values.chunks_mut(images.cells().max(1)).enumerate() {
            let mut product = self.padded.spectrum();
            for (from, mode) in mode.iter().enumerate() {
                add_products(&mut product, 1.0, mode, kernel(to, from), is_transposed);
            }
            images.mask.transform_back(values, &self.padded, &product, 1);
        }
        values
    }
}

/// Adds `sign · left · right` at each frequency, with `right` conjugated if asked.
fn add_products(sums: &mut Spectrum, sign: f64, left: &Spectrum, right: &Spectrum, conjugate: bool) {
    vectorised(
        #[inline(always)]
        || {
            for ((sum, &left), &right) in sums.iter_mut().zip(left).zip(right) {
                *sum += left * if conjugate { right.conj() } else { right } * sign;
            }
        },
    );
}

/// How many pairs of samples two sensors have at each lag.
pub(crate) fn pair_counts(padded: &Fft2, first: &Images, second: &Images) -> Vec<f64> {
    let [left, right] =
        [first, second].map(|images| images.spectra(padded, &vec![1.0; images.cells()]).swap_remove(0));
    let product: Spectrum = left.iter().zip(right).map(|(left, right)| left.mul_conj(right)).collect();
    padded.inverse_lags(&product, 1, 2 * first.across() - 1).into_iter().map(f64::round).collect()
}
