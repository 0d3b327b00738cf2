//! The exact expectation of the cross-periodogram of masked images, less their blind modes.
//!
//! With `P = I − U Uᵀ`, the covariance of two sensors' images is `P K P = K − U (KᵀU)ᵀ − (P K U) Uᵀ`.
//! The first term's periodogram is the transform of the covariance map times the count of pairs at
//! each lag, and the others need only the map convolved with each mode.

use altomo_geometry::Probe;
use altomo_numerics::{ComplexLanes, Context, Result, hermitian};
use altomo_tomography::System;
use altomo_tomography::covariance::Covariance;
use altomo_turbulence::Layer;
use rayon::prelude::*;

use super::aligned::AlignedLags;
use super::form::Whittle;
use super::images::Periodogram;
use super::lags::{Baseline, Lags, Spectrum, add_outer, by_channel};
use super::rotated::{CellWeight, RotatedLags};
use crate::components::Component;

pub(crate) struct Expectation<'a> {
    system: &'a System,
    form: &'a Whittle,
    pub lags: Box<dyn Lags + 'a>,
    pub baselines: Vec<Baseline>,
    /// One for each entry of the matrix at a frequency.
    pub sources: Vec<Source>,
}

/// Where an entry of the matrix at each frequency comes from.
pub(crate) struct Source {
    pub baseline: usize,
    /// The index of its pair of channels.
    pub table: usize,
    /// One over the product of its two sensors' stated noise.
    pub scale: f64,
    /// The first of those sensors.
    pub sensor: usize,
}

/// Whether two pairs of sensors have the same expectations, but for their scale.
fn are_alike(system: &System, form: &Whittle, pairs: [(usize, usize); 2]) -> bool {
    let guides = &system.guides;
    let position = |Probe { sensor, source }: &Probe| {
        [&source.direction.map(|slope| 1e4 * slope)[..], &sensor.shift(), &[sensor.age().mean()]].concat()
    };
    let [first, second] =
        pairs.map(|(a, b)| position(&guides[a]).into_iter().zip(position(&guides[b])).map(|(a, b)| a - b));
    let registration = |star: usize| {
        let sensor = &guides[star].sensor;
        (
            &form.images[star],
            form.pupil_grid.as_ref().map(|_| (sensor.rotation(), sensor.pitches(), sensor.shift())),
        )
    };
    let [own, other] = pairs
        .map(|(a, b)| (registration(a), registration(b), (a == b).then(|| guides[a].sensor.uneven_noise())));
    own == other && first.zip(second).all(|(a, b)| (a - b).abs() < 1e-9)
}

impl<'a> Expectation<'a> {
    /// Only sensors on a pupil grid can have a `weight`.
    pub fn new(system: &'a System, form: &'a Whittle, weight: Option<CellWeight>) -> Self {
        let lags: Box<dyn Lags> = match &form.pupil_grid {
            Some(grid) => Box::new(RotatedLags::new(system, form, grid, weight)),
            None => Box::new(AlignedLags::new(system, form)),
        };
        let mut baselines: Vec<Baseline> = vec![];
        for pair in hermitian::positions(system.guides.len()) {
            match baselines.iter_mut().find(|baseline| are_alike(system, form, [baseline.pairs[0], pair])) {
                Some(baseline) => baseline.pairs.push(pair),
                None => baselines.push(Baseline { pairs: vec![pair], counts: lags.counts(pair) }),
            }
        }
        let channels = form.channels();
        let source = |(row, column): (usize, usize)| {
            let pair = (row / channels, column / channels);
            let baseline = baselines.iter().position(|own| own.pairs.contains(&pair));
            Source {
                baseline: baseline.expect("every pair has a baseline"),
                table: row % channels * channels + column % channels,
                scale: 1.0 / (form.units[pair.0] * form.units[pair.1]),
                sensor: pair.0,
            }
        };
        let sources = hermitian::positions(form.images.len() * channels).map(source).collect();
        Self { system, form, lags, baselines, sources }
    }

    /// The expected periodogram of each of the form's components.
    pub fn terms(&self, context: Context) -> Result<Vec<Periodogram>> {
        let term = |(index, &component): (usize, &Component)| {
            context.report("covariances", index, self.form.components.len())?;
            Ok(self.term(component))
        };
        self.form.components.iter().enumerate().map(term).collect()
    }

    /// The expected periodogram of some layers of the system's turbulence, with or without each sensor's own block.
    pub fn of_layers(&self, layers: &[Layer], has_diagonal: bool) -> Periodogram {
        let covariance = Component::Layer(0.0).covariance(self.system);
        let spectra = |baseline: &Baseline| match baseline.pairs[0] {
            (first, second) if first == second && !has_diagonal => vec![],
            _ => self.periodograms(baseline, &covariance, layers),
        };
        self.assembled(spectra, |source| source.scale)
    }

    /// The expected periodograms of the stated noise, for the `baseline` of a sensor with itself.
    ///
    /// Uneven noise is white too, but the blind modes take more of it where they are large.
    pub fn of_noise(&self, baseline: &Baseline) -> Vec<Spectrum> {
        let (star, _) = baseline.pairs[0];
        let images = &self.form.images[star];
        let spectra = |values: &[f64]| {
            by_channel(&self.form.plan, images.channels, |spectra| self.form.transform(spectra, star, values))
        };
        let mut periodograms = self.lags.periodograms(self.lags.noise_maps(star), baseline);
        for mode in &images.modes {
            let Some(mut excess) = images.excess_noise_times(&self.system.guides[star].sensor, mode) else {
                break;
            };
            let total = spectra(&excess);
            images.remove_modes(&mut excess);
            let [mode, rest] = [mode, &excess].map(|values| spectra(values));
            add_outer(&mut periodograms, -1.0, &mode, &total);
            add_outer(&mut periodograms, -1.0, &rest, &mode);
        }
        periodograms
    }

    fn periodograms(&self, baseline: &Baseline, covariance: &Covariance, layers: &[Layer]) -> Vec<Spectrum> {
        let pair = baseline.pairs[0];
        let guides = [pair.0, pair.1].map(|star| &self.system.guides[star]);
        let ages = guides.map(|guide| guide.sensor.age());
        let mut maps = self.lags.no_maps();
        for &layer in layers {
            for crossing in covariance.crossings(guides.map(|guide| guide.source), ages, layer) {
                self.lags.add_maps(&mut maps, pair, covariance, crossing);
            }
        }
        self.lags.periodograms(maps, baseline)
    }

    fn term(&self, component: Component) -> Periodogram {
        if let Component::Noise(sensor) = component {
            let spectra = |own: &Baseline| {
                if own.pairs.contains(&(sensor, sensor)) { self.of_noise(own) } else { vec![] }
            };
            return self.assembled(spectra, |source| f64::from(source.sensor == sensor));
        }
        let covariance = component.covariance(self.system);
        let spectra = |own: &Baseline| match component.height_between(own.pairs[0].0, own.pairs[0].1) {
            Some(height) => self.periodograms(own, &covariance, &[Layer { height, fraction: 1.0 }]),
            None => vec![],
        };
        self.assembled(spectra, |source| source.scale)
    }

    /// The periodogram whose entries are each baseline's `spectra`, or zero if it has none, times a `scale`.
    fn assembled(
        &self,
        spectra: impl Fn(&Baseline) -> Vec<Spectrum> + Sync,
        scale: impl Fn(&Source) -> f64,
    ) -> Periodogram {
        let spectra: Vec<Vec<Spectrum>> = self.baselines.par_iter().with_max_len(1).map(&spectra).collect();
        let filled =
            |(entry, own): (usize, &Source)| Some((entry, scale(own), spectra[own.baseline].get(own.table)?));
        let sources = Vec::from_iter(self.sources.iter().enumerate().filter_map(filled));
        let entries = self.sources.len();
        let mut field = Vec::new();
        rayon::iter::repeat_n(ComplexLanes::ZERO, entries * self.form.plan.frequencies().chunks())
            .collect_into_vec(&mut field);
        field.par_chunks_mut(entries).enumerate().with_min_len(32).for_each(|(chunk, matrix)| {
            sources.iter().for_each(|&(entry, scale, spectrum)| matrix[entry] = spectrum[chunk] * scale);
        });
        field
    }
}
