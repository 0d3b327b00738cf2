//! The debiased Whittle likelihood, for like sensors.
//!
//! The statistic is the cross-periodogram of the masked frames, and the model is its exact
//! expectation. Frequencies are treated as independent, so the fit is one small matrix at each.

mod expectation;
mod images;
mod in_line;
mod lags;
mod out_of_line;
mod precision;
mod turned;
mod whitening;

use std::f64::consts::TAU;

use altomo_geometry::Point;
use altomo_numerics::{
    Claim, ComplexLanes, Context, Failure, Fft2, LANES, Lanes, Pool, Result, View, dense, fast_length,
    hermitian, vectorised,
};
use altomo_tomography::spectrum::InfiniteApertureSpectrum;
use altomo_tomography::{System, ranges};
use altomo_turbulence::Layer;
use rayon::prelude::*;

pub(crate) use self::expectation::Expectation;
use self::expectation::Sampling;
pub(crate) use self::images::{Field, Images};
pub(crate) use self::in_line::pair_counts;
pub(crate) use self::lags::{Baseline, Spectrum};
use self::turned::seats;
pub(crate) use self::turned::{Seat, Turned};
pub(crate) use self::whitening::Whitening;
use crate::components::{Component, Parameters};
use crate::likelihood::{Detail, Evaluation, Likelihood, evening_factor};

/// Frames whose spectra are held at a time.
const FRAMES: usize = 8;
/// Chunks of frequencies that one thread takes at a time.
const BATCH: usize = 8;
/// Chunks of frequencies in a sketch.
const SKETCH_CHUNKS: usize = 24;

/// The frequencies at which frames are compared.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Grid {
    /// Those of sensors that are in line.
    InLine,
    /// The same with no lag wrapped round, so that the periodogram can be turned back into maps.
    Padded,
    /// Those of so many cells across the pupil, for sensors with any turn and magnification.
    Turned(usize),
}

pub(crate) struct Whittle {
    grid: Grid,
    pub turned: Option<Turned>,
    pub images: Vec<Images>,
    pub plan: Fft2,
    /// What each sensor's values have been divided by.
    pub units: Vec<f64>,
    sensors: Vec<std::ops::Range<usize>>,
    components: Vec<Field>,
    spectra: Pool<Vec<ComplexLanes>>,
    _claim: Claim,
}

impl Whittle {
    pub fn new(system: &System, components: &[Component], grid: Grid, context: Context) -> Result<Self> {
        let images: Vec<Images> = (0..system.guides.len()).map(|star| Images::new(system, star)).collect();
        if images.iter().any(|images| images.cells() < 4) {
            return Err(Failure::Invalid(
                "a sensor has too few neighbouring points lit to measure turbulence".into(),
            ));
        }
        let across = images[0].across();
        let cells = if let Grid::Turned(cells) = grid { cells } else { across };
        let period = fast_length(if grid == Grid::Padded { 2 * across - 1 } else { cells });
        let plan = Fft2::new([period; 2]);
        let field =
            hermitian::entries(images.len() * images[0].channels) * plan.frequencies().chunks() * 2 * LANES;
        context.reserve("the layers' spectra", (components.len() + 14) as f64 * field as f64)?;
        let _claim = context.claim("the layers' spectra", components.len() as f64 * field as f64)?;
        let sensors = system.guides.iter().map(|guide| &guide.sensor);
        let mut form = Self {
            turned: matches!(grid, Grid::Turned(_)).then(|| Turned::new(sensors, &images, cells, period)),
            units: system.noise.clone(),
            sensors: ranges(&system.guides),
            components: vec![],
            spectra: Pool::default(),
            grid,
            images,
            plan,
            _claim,
        };
        if !components.is_empty() {
            let fields = form.expectation(system).fields(components, context)?;
            form.components = fields;
        }
        Ok(form)
    }

    pub fn expectation<'a>(&'a self, system: &'a System) -> Expectation<'a> {
        self.weighted_expectation(system, None)
    }

    /// That of turned sensors' frames, if each cell of their images is multiplied by its weight.
    pub fn weighted_expectation<'a>(
        &'a self,
        system: &'a System,
        weights: Option<&'a [Vec<f64>]>,
    ) -> Expectation<'a> {
        Expectation::new(system, Sampling { weights, ..self.sampling() })
    }

    fn sampling(&self) -> Sampling<'_> {
        let Self { images, plan, turned, units, .. } = self;
        Sampling { images, plan, turned: turned.as_ref(), units, weights: None }
    }

    /// Follows sensors that have moved a little. The expectations hardly depend on that, and are kept.
    pub fn reseat(&mut self, system: &System) {
        let period = self.plan.frequencies().period[0];
        let sensors = system.guides.iter().map(|guide| &guide.sensor);
        self.turned
            .iter_mut()
            .for_each(|turned| turned.seats = seats(sensors.clone(), &self.images, turned.cell, period));
    }

    /// One sensor's images in a frame.
    pub fn images_of<'a>(&self, sensor: usize, frame: &'a [f64]) -> std::borrow::Cow<'a, [f64]> {
        self.images[sensor].of(&frame[self.sensors[sensor].clone()])
    }

    /// The turn of its axes on the pupil, and the size of its cells along each.
    pub fn axes(&self, system: &System) -> (f64, Point) {
        let sensor = &system.guides[0].sensor;
        self.turned.as_ref().map_or((sensor.rotation(), sensor.pitches()), |turned| (0.0, [turned.cell; 2]))
    }

    /// The derivative of a `field` as the sensors shift along those axes, each at its own rate.
    pub fn shifted(&self, system: &System, field: &Field, rate: impl Fn(usize) -> Point) -> Field {
        let (_, cell) = self.axes(system);
        let apart =
            |(a, b): (usize, usize)| [0, 1].map(|axis| TAU * (rate(a)[axis] - rate(b)[axis]) / cell[axis]);
        let rates: Vec<Point> = self.sensors_of_entries().into_iter().map(apart).collect();
        let mut derivative = field.clone();
        for (chunk, matrix) in derivative.chunks_mut(rates.len()).enumerate() {
            let (x, y) = InfiniteApertureSpectrum::frequency(self.plan.frequencies(), chunk, 4);
            for (entry, [u, v]) in matrix.iter_mut().zip(&rates) {
                *entry = *entry * ComplexLanes { re: Lanes::ZERO, im: Lanes::splat(x * u) + y * *v };
            }
        }
        derivative
    }

    /// Cells across the pupil. Frequencies are in cycles for each.
    pub fn cells(&self) -> usize {
        if let Grid::Turned(cells) = self.grid { cells } else { self.images[0].across() }
    }

    pub fn entries(&self) -> usize {
        hermitian::entries(self.order())
    }

    /// Each frequency's weight. The zero frequency holds only tilt, which is gone.
    pub fn weights(&self, chunk: usize) -> Lanes {
        let mut weights = self.plan.frequencies().multiplicity(chunk);
        weights.0[0] *= f64::from(chunk > 0);
        let Some(Turned { band, .. }) = self.turned else { return weights };
        let (x, y) = InfiniteApertureSpectrum::frequency(self.plan.frequencies(), chunk, 4);
        weights * y.map(|y| f64::from(x * x + y * y < band * band))
    }

    fn chunks(&self, detail: Detail) -> Vec<usize> {
        let all = self.plan.frequencies().chunks();
        // An odd stride does not fall in step with the lines of the spectrum.
        (0..all).step_by(if detail == Detail::Sketch { (all / SKETCH_CHUNKS) | 1 } else { 1 }).collect()
    }

    fn weighted_sum(&self, field: &Field, term: impl Fn(usize, &[ComplexLanes]) -> Lanes) -> f64 {
        field
            .chunks(self.entries())
            .enumerate()
            .map(|(chunk, matrix)| (term(chunk, matrix) * self.weights(chunk)).sum())
            .sum()
    }

    /// One entry of a field, which starts with it, as sums of products at each lag of the period.
    fn by_lag(&self, entry: &[ComplexLanes]) -> Vec<f64> {
        let frequencies = self.plan.frequencies();
        let mut sums = vec![0.0; frequencies.pixels()];
        self.plan.inverse(&mut sums, frequencies.period[0], entry, self.entries());
        sums.iter().map(|sum| sum / frequencies.pixels() as f64).collect()
    }

    /// An evaluation with these `terms` in place of its own components.
    pub fn evaluate_terms(
        &self,
        terms: &[Field],
        parameters: &Parameters,
        statistics: &[&Field],
        detail: Detail,
    ) -> Result<Evaluation> {
        Evaluation::sum(&self.evaluate_parts(&Vec::from_iter(terms), parameters, statistics, detail)?)
    }

    /// Some chunks' part in an evaluation.
    fn evaluate_chunks(
        &self,
        chunks: &[usize],
        terms: &[&Field],
        parameters: &Parameters,
        statistics: &[&Field],
    ) -> Evaluation {
        let columns = parameters.count() + statistics.len();
        let mut evaluation = Evaluation::zeros(parameters.count(), statistics.len());
        let mut whitening = Whitening::new(self.order(), columns);
        let sensors = self.sensors_of_entries();
        for &chunk in chunks {
            vectorised(
                #[inline(always)]
                || {
                    self.fill(
                        &mut whitening,
                        chunk,
                        (terms, parameters),
                        &sensors,
                        statistics,
                        &mut evaluation.values,
                    )
                },
            );
            whitening.add_products(&mut evaluation.products);
        }
        evaluation
    }

    /// For each entry, the two sensors that it is between.
    pub fn sensors_of_entries(&self) -> Vec<(usize, usize)> {
        let channels = self.images[0].channels;
        hermitian::positions(self.order()).map(|(row, column)| (row / channels, column / channels)).collect()
    }

    /// Stores one chunk's derivatives and residuals, and adds to each statistic's value.
    #[inline(always)]
    fn fill(
        &self,
        whitening: &mut Whitening,
        chunk: usize,
        (terms, parameters): (&[&Field], &Parameters),
        sensors: &[(usize, usize)],
        statistics: &[&Field],
        values: &mut [f64],
    ) {
        let Parameters { strengths, log_gains } = parameters;
        let own = chunk * self.entries()..(chunk + 1) * self.entries();
        let mut model = vec![ComplexLanes::ZERO; own.len()];
        for (component, &strength) in terms.iter().zip(strengths) {
            for (sum, &value) in model.iter_mut().zip(&component[own.clone()]) {
                *sum += value * strength;
            }
        }
        let determinant = whitening.start(&model, self.weights(chunk));
        for (column, component) in terms.iter().enumerate() {
            whitening.store(column, &component[own.clone()], 0.0);
        }
        let mut changed = model.clone();
        for sensor in 0..log_gains.len() {
            gain_derivative(&mut changed, &model, sensors, sensor);
            whitening.store(strengths.len() + sensor, &changed, 0.0);
        }
        for (index, (statistic, value)) in statistics.iter().zip(values).enumerate() {
            changed.copy_from_slice(&statistic[own.clone()]);
            remove_gains(&mut changed, sensors, log_gains);
            *value += determinant + whitening.store(parameters.count() + index, &changed, 1.0);
        }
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
    type Statistic = Field;

    fn rebuilt(&self, system: &System, components: &[Component], context: Context) -> Result<Self> {
        Self::new(system, components, self.grid, context)
    }

    fn components(&self) -> &[Field] {
        &self.components
    }

    fn zero(&self) -> Field {
        vec![ComplexLanes::ZERO; self.entries() * self.plan.frequencies().chunks()]
    }

    fn add_frames(&self, sum: &mut Field, weight: f64, frames: View) {
        let chunks = self.plan.frequencies().chunks();
        let order = self.order();
        let entries = self.entries();
        let add = |spectra: &mut Field| {
            for first in (0..frames.ncols()).step_by(FRAMES) {
                let spectra = &mut spectra[..FRAMES.min(frames.ncols() - first) * order * chunks];
                spectra.par_chunks_mut(self.images[0].channels * chunks).enumerate().for_each(
                    |(index, spectra)| {
                        let frame = dense::column(frames, first + index / self.images.len());
                        let sensor = index % self.images.len();
                        self.sampling().transform(spectra, sensor, &self.images_of(sensor, frame));
                    },
                );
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

    fn add(&self, sum: &mut Field, factor: f64, other: &Field) {
        sum.par_iter_mut().zip(other).with_min_len(4096).for_each(|(sum, &other)| *sum += other * factor);
    }

    fn even_out(&self, statistic: &mut Field, weights: &Field, even: &Field) {
        // A Laplacian mixes its points' weights, and turned sensors have no lags in common. Their gaps
        // are taken to be independent.
        if self.images[0].channels == 1 || self.turned.is_some() {
            return;
        }
        let entries = self.entries();
        let evened = |(entry, (row, column)): (usize, (usize, usize))| {
            let [mut products, weights, pairs] =
                [&*statistic, weights, even].map(|field| self.by_lag(&field[entry..]));
            let lags = products.iter_mut().zip(weights.iter().zip(&pairs)).skip(usize::from(row == column));
            for (product, (weight, pairs)) in lags.filter(|(_, (_, pairs))| **pairs > 0.5) {
                *product *= evening_factor(weight / pairs);
            }
            let mut spectrum = self.plan.spectrum();
            self.plan.forward(&mut spectrum, &products, self.plan.frequencies().period[0]);
            spectrum
        };
        let positions: Vec<_> = hermitian::positions(self.order()).enumerate().collect();
        let spectra: Vec<Field> = positions.into_par_iter().map(evened).collect();
        for (chunk, matrix) in statistic.chunks_mut(entries).enumerate() {
            matrix.iter_mut().zip(&spectra).for_each(|(entry, spectrum)| *entry = spectrum[chunk]);
        }
    }

    fn powers(&self, statistic: &Field) -> Vec<f64> {
        let channels = self.images[0].channels;
        let mut powers = vec![Lanes::ZERO; self.images.len()];
        for (chunk, matrix) in statistic.chunks(self.entries()).enumerate() {
            let weights = self.weights(chunk);
            (0..self.order()).for_each(|index| {
                powers[index / channels] += matrix[hermitian::at(index, index)].re * weights
            });
        }
        powers.into_iter().map(Lanes::sum).collect()
    }

    fn smooth_power(&self, statistic: &Field) -> f64 {
        let channels = self.images[0].channels;
        let most = 1.6 / self.cells() as f64;
        self.weighted_sum(statistic, |chunk, matrix| {
            let (x, y) = InfiniteApertureSpectrum::frequency(self.plan.frequencies(), chunk, 4);
            let alike = hermitian::positions(self.order())
                .zip(matrix)
                .filter(|((row, column), _)| (row - column) % channels == 0);
            let shared = alike.fold(Lanes::ZERO, |sum, ((row, column), value)| {
                sum + value.re * if row == column { 1.0 } else { 2.0 }
            });
            shared * y.map(|y| f64::from(x.hypot(y) < most))
        })
    }

    /// Channels of all sensors.
    fn order(&self) -> usize {
        self.images.len() * self.images[0].channels
    }

    fn size(&self, detail: Detail) -> f64 {
        self.order() as f64
            * self.chunks(detail).into_iter().map(|chunk| self.weights(chunk).sum()).sum::<f64>()
    }

    fn of_layers(&self, system: &System, layers: &[Layer], _context: Context) -> Result<Field> {
        Ok(self.expectation(system).of_layers(layers))
    }

    fn by_shifts(&self, system: &System, model: &Field) -> Vec<Field> {
        let stars = system.guides.len();
        let along = |number: usize| {
            self.shifted(system, model, |star| [0, 1].map(|axis| f64::from(axis * stars + star == number)))
        };
        (0..2 * stars).into_par_iter().map(along).collect()
    }

    fn evaluate_parts(
        &self,
        terms: &[&Field],
        parameters: &Parameters,
        statistics: &[&Field],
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
        let weights = Vec::from_iter((0..self.plan.frequencies().chunks()).map(|chunk| self.weights(chunk)));
        let spectra = |frame: &[f64]| {
            let mut spectra = self.plan.spectrum().repeat(self.order());
            for (sensor, own) in spectra.chunks_mut(self.images[0].channels * weights.len()).enumerate() {
                self.sampling().transform(own, sensor, &self.images_of(sensor, frame));
            }
            spectra
        };
        let precision = precision::Precision::new(
            self.expected(parameters),
            self.order(),
            self.images[0].channels,
            &weights,
        );
        let of_frame = |frame: usize| precision.disagreement(&spectra(dense::column(frames, frame)));
        Ok((0..frames.ncols()).into_par_iter().map(of_frame).collect())
    }
}
