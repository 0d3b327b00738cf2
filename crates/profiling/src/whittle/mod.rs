//! The debiased Whittle likelihood, for like sensors.
//!
//! The statistic is the cross-periodogram of the masked frames, and the model is its exact
//! expectation. Frequencies are treated as independent, so the fit is one small matrix at each.

mod aligned;
mod expectation;
mod form;
mod images;
mod lags;
mod pupil_grid;
mod rotated;
mod whitening;

use altomo_numerics::{ComplexLanes, Context, Failure, Fft2, LANES, Lanes, Pool, Result, View, dense};
use altomo_numerics::{fast_length, hermitian, vectorised};
use altomo_tomography::{System, ranges};
use altomo_turbulence::Layer;
use rayon::prelude::*;

pub(crate) use self::aligned::pair_counts;
pub(crate) use self::expectation::{Expectation, Source};
pub(crate) use self::form::{Grid, Whittle};
pub(crate) use self::images::{Images, Periodogram};
pub(crate) use self::lags::{Baseline, Spectrum};
use self::pupil_grid::PupilGrid;
pub(crate) use self::pupil_grid::Sampler;
pub(crate) use self::rotated::CellWeight;
pub(crate) use self::whitening::Whitening;
use crate::components::{Component, Parameters};
use crate::likelihood::{Detail, Evaluation, Likelihood, evening_factor};

/// Frames whose spectra are held at a time.
const FRAMES: usize = 8;
/// Chunks of frequencies that one thread takes at a time.
const BATCH: usize = 8;
/// Chunks of frequencies in a sketch.
const SKETCH_CHUNKS: usize = 24;

impl Whittle {
    pub fn new(system: &System, components: &[Component], grid: Grid, context: Context) -> Result<Self> {
        let images: Vec<Images> = (0..system.guides.len()).map(|star| Images::new(system, star)).collect();
        if images.iter().any(|images| images.cells() < 4) {
            return Err(Failure::Invalid(
                "a sensor has too few neighbouring valid points to measure turbulence".into(),
            ));
        }
        let across = images[0].across();
        let cells = if let Grid::Rotated(cells) = grid { cells } else { across };
        let period = fast_length(if grid == Grid::Padded { 2 * across - 1 } else { cells });
        let plan = Fft2::new([period; 2]);
        let field =
            hermitian::entries(images.len() * images[0].channels) * plan.frequencies().chunks() * 2 * LANES;
        context.reserve("the layers' spectra", (components.len() + 14) as f64 * field as f64)?;
        let _claim = context.claim("the layers' spectra", components.len() as f64 * field as f64)?;
        let mut form = Self {
            pupil_grid: matches!(grid, Grid::Rotated(_))
                .then(|| PupilGrid::new(system, &images, cells, period)),
            units: system.noise.clone(),
            sensors: ranges(&system.guides),
            components: components.to_vec(),
            terms: vec![],
            spectra: Pool::default(),
            grid,
            images,
            plan,
            _claim,
        };
        if !components.is_empty() {
            let terms = Expectation::new(system, &form, None).terms(context)?;
            form.terms = terms;
        }
        Ok(form)
    }

    fn chunks(&self, detail: Detail) -> Vec<usize> {
        let all = self.plan.frequencies().chunks();
        // An odd stride does not fall in step with the lines of the spectrum.
        (0..all).step_by(if detail == Detail::Sketch { (all / SKETCH_CHUNKS) | 1 } else { 1 }).collect()
    }

    /// Some chunks' part in an evaluation.
    fn evaluate_chunks(
        &self,
        chunks: &[usize],
        terms: &[&Periodogram],
        parameters: &Parameters,
        statistics: &[&Periodogram],
    ) -> Evaluation {
        let Parameters { strengths, log_gains } = parameters;
        let mut evaluation = Evaluation::zeros(parameters.count(), statistics.len());
        let mut whitening = Whitening::new(self.order(), parameters.count() + statistics.len());
        let sensors = self.sensors_of_entries();
        for &chunk in chunks {
            let own = chunk * self.entries()..(chunk + 1) * self.entries();
            vectorised(
                #[inline(always)]
                || {
                    let mut model = vec![ComplexLanes::ZERO; own.len()];
                    for (term, &strength) in terms.iter().zip(strengths) {
                        for (sum, &value) in model.iter_mut().zip(&term[own.clone()]) {
                            *sum += value * strength;
                        }
                    }
                    let determinant = whitening.start(&model, self.weights(chunk));
                    for (column, term) in terms.iter().enumerate() {
                        whitening.store(column, &term[own.clone()], 0.0);
                    }
                    let mut changed = model.clone();
                    for sensor in 0..log_gains.len() {
                        gain_derivative(&mut changed, &model, &sensors, sensor);
                        whitening.store(strengths.len() + sensor, &changed, 0.0);
                    }
                    for (index, value) in evaluation.values.iter_mut().enumerate() {
                        changed.copy_from_slice(&statistics[index][own.clone()]);
                        remove_gains(&mut changed, &sensors, log_gains);
                        *value += determinant + whitening.store(parameters.count() + index, &changed, 1.0);
                    }
                },
            );
            whitening.add_products(&mut evaluation.products);
        }
        evaluation
    }
}

/// Overwrites `out` with the change of a `model` for the logarithm of one sensor's gain.
#[inline(always)]
pub(crate) fn gain_derivative(
    out: &mut [ComplexLanes],
    model: &[ComplexLanes],
    sensors: &[(usize, usize)],
    sensor: usize,
) {
    for ((out, &value), &(first, second)) in out.iter_mut().zip(model).zip(sensors) {
        *out = value * (f64::from(first == sensor) + f64::from(second == sensor));
    }
}

/// Divides each entry by the gains of its two sensors.
#[inline(always)]
pub(crate) fn remove_gains(matrix: &mut [ComplexLanes], sensors: &[(usize, usize)], log_gains: &[f64]) {
    let inverses: Vec<f64> = log_gains.iter().map(|gain| (-gain).exp()).collect();
    for (entry, &(first, second)) in matrix.iter_mut().zip(sensors) {
        *entry = *entry * (inverses[first] * inverses[second]);
    }
}

impl Likelihood for Whittle {
    type Statistic = Periodogram;

    fn rebuilt(&self, system: &System, components: &[Component], context: Context) -> Result<Self> {
        Self::new(system, components, self.grid, context)
    }

    fn terms(&self) -> &[Periodogram] {
        &self.terms
    }

    fn zero(&self) -> Periodogram {
        vec![ComplexLanes::ZERO; self.entries() * self.plan.frequencies().chunks()]
    }

    fn add_frames(&self, sum: &mut Periodogram, weight: f64, frames: View) {
        let chunks = self.plan.frequencies().chunks();
        let order = self.order();
        let entries = self.entries();
        let add = |spectra: &mut Periodogram| {
            for first in (0..frames.ncols()).step_by(FRAMES) {
                let spectra = &mut spectra[..FRAMES.min(frames.ncols() - first) * order * chunks];
                let by_sensor = spectra.par_chunks_mut(self.channels() * chunks);
                by_sensor.enumerate().for_each(|(index, spectra)| {
                    let frame = dense::column(frames, first + index / self.images.len());
                    let sensor = index % self.images.len();
                    self.transform(spectra, sensor, &self.images_of(sensor, frame));
                });
                sum.par_chunks_mut(BATCH * entries).enumerate().for_each(|(batch, matrices)| {
                    // Each channel's values in all the frames, together, so that sums stay in registers.
                    let count = spectra.len() / (order * chunks);
                    let mut rows = vec![ComplexLanes::ZERO; order * count];
                    vectorised(
                        #[inline(always)]
                        || {
                            for (chunk, matrix) in (batch * BATCH..).zip(matrices.chunks_exact_mut(entries)) {
                                for (image, spectrum) in spectra.chunks_exact(chunks).enumerate() {
                                    rows[image % order * count + image / order] = spectrum[chunk];
                                }
                                hermitian::add_gram(matrix, weight, &rows, count);
                            }
                        },
                    );
                });
            }
        };
        self.spectra.with(|| vec![ComplexLanes::ZERO; FRAMES * order * chunks], add);
    }

    fn add(&self, sum: &mut Periodogram, factor: f64, other: &Periodogram) {
        sum.par_iter_mut().zip(other).with_min_len(4096).for_each(|(sum, &other)| *sum += other * factor);
    }

    fn even_out(&self, statistic: &mut Periodogram, weights: &Periodogram, even: &Periodogram) {
        // A Laplacian mixes its points' weights, and rotated sensors have no lags in common. Their gaps
        // are taken to be independent.
        if self.channels() == 1 || self.pupil_grid.is_some() {
            return;
        }
        let entries = self.entries();
        let pixels = self.plan.frequencies().pixels() as f64;
        let by_lag = |entry| Vec::from_iter(self.plan.image(entry, entries).iter().map(|sum| sum / pixels));
        let evened = |(entry, (row, column)): (usize, (usize, usize))| {
            let [mut products, weights, pairs] =
                [&*statistic, weights, even].map(|field| by_lag(&field[entry..]));
            let lags = products.iter_mut().zip(weights.iter().zip(&pairs)).skip(usize::from(row == column));
            for (product, (weight, pairs)) in lags.filter(|(_, (_, pairs))| **pairs > 0.5) {
                *product *= evening_factor(weight / pairs);
            }
            self.plan.transform(&products)
        };
        let positions: Vec<_> = hermitian::positions(self.order()).enumerate().collect();
        let spectra: Vec<Periodogram> = positions.into_par_iter().map(evened).collect();
        for (chunk, matrix) in statistic.chunks_mut(entries).enumerate() {
            matrix.iter_mut().zip(&spectra).for_each(|(entry, spectrum)| *entry = spectrum[chunk]);
        }
    }

    fn powers(&self, statistic: &Periodogram) -> Vec<f64> {
        let mut powers = vec![Lanes::ZERO; self.images.len()];
        for (chunk, matrix) in statistic.chunks(self.entries()).enumerate() {
            let weights = self.weights(chunk);
            for index in 0..self.order() {
                powers[index / self.channels()] += matrix[hermitian::at(index, index)].re * weights;
            }
        }
        powers.into_iter().map(Lanes::sum).collect()
    }

    fn smooth_power(&self, statistic: &Periodogram) -> f64 {
        let cutoff = 1.6 / self.cells() as f64;
        let of_chunk = |(chunk, matrix): (usize, &[ComplexLanes])| {
            let (x, y) = self.frequency(chunk);
            let entries = hermitian::positions(self.order()).zip(matrix);
            let alike = entries.filter(|((row, column), _)| (row - column) % self.channels() == 0);
            let shared = alike.fold(Lanes::ZERO, |sum, ((row, column), value)| {
                sum + value.re * if row == column { 1.0 } else { 2.0 }
            });
            (shared * y.map(|y| f64::from(x.hypot(y) < cutoff)) * self.weights(chunk)).sum()
        };
        statistic.chunks(self.entries()).enumerate().map(of_chunk).sum()
    }

    /// Channels of all sensors.
    fn order(&self) -> usize {
        self.images.len() * self.channels()
    }

    fn size(&self, detail: Detail) -> f64 {
        self.order() as f64
            * self.chunks(detail).into_iter().map(|chunk| self.weights(chunk).sum()).sum::<f64>()
    }

    fn of_layers(&self, system: &System, layers: &[Layer], _context: Context) -> Result<Periodogram> {
        Ok(Expectation::new(system, self, None).of_layers(layers, true))
    }

    fn by_shifts(&self, system: &System, model: &Periodogram) -> Vec<Periodogram> {
        let stars = system.guides.len();
        let along = |number: usize| {
            self.shifted(system, model, |star| [0, 1].map(|axis| f64::from(axis * stars + star == number)))
        };
        (0..2 * stars).into_par_iter().map(along).collect()
    }

    fn evaluate_parts(
        &self,
        terms: &[&Periodogram],
        parameters: &Parameters,
        statistics: &[&Periodogram],
        detail: Detail,
    ) -> Result<Vec<Evaluation>> {
        let chunks = self.chunks(detail);
        // A fixed number of parts, so that the sum does not depend on the threads. Each is whole lines
        // of the spectrum, since neighbouring frequencies leak into each other.
        let line = self.plan.frequencies().chunks_per_line();
        let parts = chunks.par_chunks(chunks.len().div_ceil(16).next_multiple_of(line));
        Ok(parts.map(|chunks| self.evaluate_chunks(chunks, terms, parameters, statistics)).collect())
    }

    fn disagreements(&self, parameters: &Parameters, frames: View) -> Result<Vec<f64>> {
        let chunks = self.plan.frequencies().chunks();
        let channels = self.channels();
        let mut precision = self.expected(parameters);
        let mut whitening = Whitening::new(self.order(), 0);
        for (chunk, matrix) in precision.chunks_mut(self.entries()).enumerate() {
            whitening.invert(matrix, self.weights(chunk));
        }
        let of_frame = |frame: usize| {
            let mut spectra = self.plan.spectrum().repeat(self.order());
            for (sensor, own) in spectra.chunks_mut(channels * chunks).enumerate() {
                self.transform(own, sensor, &self.images_of(sensor, dense::column(frames, frame)));
            }
            let mut sums = [Lanes::ZERO; 2];
            vectorised(
                #[inline(always)]
                || {
                    for (chunk, matrix) in precision.chunks(self.entries()).enumerate() {
                        for ((a, b), &entry) in hermitian::positions(self.order()).zip(matrix) {
                            let product =
                                spectra[a * chunks + chunk].dot(entry * spectra[b * chunks + chunk]);
                            let is_between = a / channels != b / channels;
                            sums[usize::from(is_between)] += product * if a == b { 1.0 } else { 2.0 };
                        }
                    }
                },
            );
            let [within, between] = sums.map(Lanes::sum);
            1.0 + between / within
        };
        Ok((0..frames.ncols()).into_par_iter().map(of_frame).collect())
    }
}
