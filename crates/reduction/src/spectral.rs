//! The Fourier (infinite-aperture) error with its gradient: cheap at any size, and a guide to the search.
//!
//! Around a point `r` of the pupil, a laser star's cone is a plane wave with a cone offset of `r / altitude`.
//! So the cone is allowed for by moving the science direction that much, at a few points. This is coarser than
//! the Fourier model of [`altomo_tomography::Budget`], and is never reported.

use std::f64::consts::{PI, TAU};

use altomo_geometry::{Modes, Point, Response};
use altomo_numerics::{
    ComplexLanes, Context, Frequencies, Lanes, Result, fast_length, hermitian, vectorised,
};
use altomo_tomography::System;
use altomo_tomography::spectrum::{self, InfiniteApertureSpectrum, Steering, UNALIASED};
use altomo_turbulence::Layer;
use rayon::prelude::*;

use crate::descent::{Evaluation, Objective};

/// The most science directions, each at one point of the pupil, over which the error is averaged.
const MAX_VIEWS: usize = 12;
/// Points of the pupil for a single science direction.
const PUPIL_POINTS: usize = 6;
/// Chunks of frequencies that one thread takes at a time.
const BATCH: usize = 16;
/// Chunks of frequencies in a [`FrequencySample`].
const SAMPLED: usize = 24;

/// A sensor's channel, or a view: one science direction at one point of the pupil.
struct Beam {
    responses: [Response; 2],
    gain: f64,
    /// The samples by which the beam moves across a layer for each metre of height.
    drift: Point,
}

pub(crate) struct SpectralError {
    spectrum: InfiniteApertureSpectrum,
    /// The channels, in units of their noise, and then the views.
    beams: Vec<Beam>,
    channels: usize,
    view_weights: Vec<f64>,
    /// For each chunk, the true moments, and what the frequencies count for.
    truth: Vec<(Moments, Lanes)>,
}

/// Spectra at one chunk of frequencies.
#[derive(Clone)]
struct Moments {
    /// The cross-spectra among the channels, noise included.
    among: Vec<ComplexLanes>,
    /// The cross-spectra of the channels with each view in turn.
    cross: Vec<ComplexLanes>,
    /// The power of any view.
    science: Lanes,
}

impl SpectralError {
    /// The error from the sensors that are like the finest; `None` if that is a tip-tilt sensor.
    pub fn new(truth: &System, context: Context) -> Result<Option<Self>> {
        let finest = truth.finest();
        let Some(responses) = finest.responses() else { return Ok(None) };
        let pitch = finest.pitch();
        let across = finest.mask().across();
        let (stars, cone) = spectrum::fine_guides(truth);
        let beam = |responses, gain, direction: Point| Beam {
            responses,
            gain,
            drift: direction.map(|slope| slope / pitch),
        };
        let of_star = |&star: &usize| {
            let gain = finest.gain() / spectrum::equivalent_noise(truth, star);
            let direction = truth.guides[star].source.direction;
            responses.iter().map(move |&responses| beam(responses, gain, direction))
        };
        let mut beams: Vec<Beam> = stars.iter().flat_map(of_star).collect();
        let channels = beams.len();
        let (directions, view_weights): (Vec<Point>, Vec<f64>) = views(truth, cone).into_iter().unzip();
        beams.extend(directions.into_iter().map(|direction| beam([Response::Value; 2], 1.0, direction)));

        // The sum over frequencies is a pupil that wraps, so it must be wide against the shifts.
        let layers = truth.occupied_layers();
        let farthest = beams.iter().map(|beam| beam.drift[0].hypot(beam.drift[1])).fold(0.0, f64::max)
            * layers.iter().map(|layer| layer.height).fold(0.0, f64::max);
        let period = fast_length(((4.0 * farthest) as usize).max(2 * across).clamp(16, 64));
        let layout = Frequencies { period: [period; 2] };
        // Each layer has a steering for each beam, and each frequency a matrix among the channels.
        let values = beams.len() * (10 * period * layers.len() + layout.pixels() * channels);
        context.reserve("the search for layers", values as f64)?;
        let spectrum = InfiniteApertureSpectrum::new(truth.turbulence, pitch, layout);
        let mut error = Self { spectrum, beams, channels, view_weights, truth: vec![] };
        let steerings = error.steerings(&layers);
        let at = |chunk| {
            context.poll()?;
            let moments = vectorised(
                #[inline(always)]
                || error.moments(&layers, &steerings, chunk),
            );
            Ok((moments, weights(layout, chunk, across, truth.targets[0].sensor.blind())))
        };
        error.truth = (0..layout.chunks()).into_par_iter().map(at).collect::<Result<_>>()?;
        Ok(Some(error))
    }

    fn steerings(&self, layers: &[Layer]) -> Vec<Vec<Steering>> {
        let steering = |beam: &Beam, height: f64| {
            self.spectrum.steering(beam.responses, beam.gain, beam.drift.map(|drift| drift * height))
        };
        let of_layer = |layer: &Layer| self.beams.iter().map(|beam| steering(beam, layer.height)).collect();
        layers.par_iter().map(of_layer).collect()
    }

    #[inline(always)]
    fn moments(&self, layers: &[Layer], steerings: &[Vec<Steering>], chunk: usize) -> Moments {
        let zeros = |count: usize| vec![ComplexLanes::ZERO; count];
        let mut moments = Moments {
            among: zeros(hermitian::entries(self.channels)),
            cross: zeros(self.channels * self.view_weights.len()),
            science: Lanes::ZERO,
        };
        (0..self.channels)
            .for_each(|index| moments.among[hermitian::at(index, index)].re = Lanes::splat(1.0));
        let mut responses = zeros(self.beams.len());
        for (layer, steering) in layers.iter().zip(steerings) {
            for (alias, &power) in self.spectrum.powers(chunk).iter().enumerate() {
                self.spectrum.responses(&mut responses, steering, chunk, alias);
                let (sensed, seen) = responses.split_at(self.channels);
                let power = power * layer.fraction;
                hermitian::add_outer(&mut moments.among, power, sensed);
                for (cross, &view) in moments.cross.chunks_exact_mut(self.channels).zip(seen) {
                    for (cross, &channel) in cross.iter_mut().zip(sensed) {
                        *cross += channel.mul_conj(view * power);
                    }
                }
                moments.science += power;
            }
        }
        moments
    }

    /// A chunk's variance, with each view's reconstructor and its adjoint, which the gradient needs.
    #[inline(always)]
    fn reconstruct(&self, model: Moments, chunk: usize) -> (Lanes, Vec<ComplexLanes>, Vec<ComplexLanes>) {
        let (truth, weights) = &self.truth[chunk];
        let count = self.channels;
        let inverse = spectrum::invert(model.among, count);
        let mut excess = vec![ComplexLanes::ZERO; count];
        let mut variance = Lanes::ZERO;
        let mut rows = model.cross.clone();
        let mut adjoints = model.cross.clone();
        for (view, &weight) in self.view_weights.iter().enumerate() {
            let own = view * count..(view + 1) * count;
            let row = &mut rows[own.clone()];
            let cross = &truth.cross[own.clone()];
            let weight = *weights * weight;
            hermitian::apply(row, &inverse, &model.cross[own.clone()]);
            hermitian::apply(&mut excess, &truth.among, row);
            variance += weight
                * (truth.science + hermitian::inner(row, &excess).re - hermitian::inner(row, cross).re * 2.0);
            for (excess, &cross) in excess.iter_mut().zip(cross) {
                *excess = (*excess - cross) * (weight * 2.0);
            }
            hermitian::apply(&mut adjoints[own], &inverse, &excess);
        }
        (variance, rows, adjoints)
    }

    /// Adds a chunk's variance, derivatives by height and derivatives by strength to `sums`.
    #[inline(always)]
    fn add_chunk(&self, sums: &mut [Lanes], layers: &[Layer], steerings: &[Vec<Steering>], chunk: usize) {
        let (variance, rows, adjoints) = self.reconstruct(self.moments(layers, steerings, chunk), chunk);
        sums[0] += variance;
        let mut responses = vec![ComplexLanes::ZERO; self.beams.len()];
        let mut rates = vec![ComplexLanes::ZERO; self.beams.len()];
        for (alias, &power) in self.spectrum.powers(chunk).iter().enumerate() {
            let (x, y) = InfiniteApertureSpectrum::frequency(self.spectrum.layout(), chunk, alias);
            for (index, (layer, steering)) in layers.iter().zip(steerings).enumerate() {
                self.spectrum.responses(&mut responses, steering, chunk, alias);
                for ((rate, response), beam) in rates.iter_mut().zip(&responses).zip(&self.beams) {
                    *rate = ComplexLanes { re: -response.im, im: response.re }
                        * ((Lanes::splat(x * beam.drift[0]) + y * beam.drift[1]) * TAU);
                }
                for (view, (row, adjoint)) in (self.channels..)
                    .zip(rows.chunks_exact(self.channels).zip(adjoints.chunks_exact(self.channels)))
                {
                    let pull = hermitian::inner(&responses, adjoint);
                    let missed = responses[view] - hermitian::inner(&responses, row);
                    let pull_rate = hermitian::inner(&rates, adjoint);
                    let missed_rate = rates[view] - hermitian::inner(&rates, row);
                    sums[1 + index] +=
                        (pull_rate.dot(missed) + pull.dot(missed_rate)) * power * layer.fraction;
                    sums[1 + layers.len() + index] += pull.dot(missed) * power;
                }
            }
        }
    }

    /// A few chunks of frequencies, drawn the more often the more that a `typical` model loses there.
    pub fn sample(&self, typical: &[Layer]) -> FrequencySample<'_> {
        let steerings = self.steerings(typical);
        let loss = |chunk: usize| {
            let left = |model: Moments| self.reconstruct(model, chunk).0.sum();
            (left(self.moments(typical, &steerings, chunk)) - left(self.truth[chunk].0.clone())).max(0.0)
        };
        let losses: Vec<f64> = (0..self.truth.len()).into_par_iter().map(loss).collect();
        // Other models lose elsewhere, so a third of the draws are spread evenly.
        let even = (0.5 * losses.iter().sum::<f64>() / losses.len() as f64).max(f64::MIN_POSITIVE);
        let total: f64 = losses.iter().map(|loss| loss + even).sum();
        // Systematic sampling: a chunk is drawn each time that the summed chances pass a whole number.
        let mut passed = 0.5;
        let draw = |(chunk, loss): (usize, &f64)| {
            let chance = (SAMPLED as f64 * (loss + even) / total).min(1.0);
            passed += chance;
            let is_drawn = passed >= 1.0;
            passed -= f64::from(is_drawn);
            is_drawn.then(|| (chunk, chance.recip()))
        };
        FrequencySample { error: self, chunks: losses.iter().enumerate().filter_map(draw).collect() }
    }

    /// The sum over all frequencies.
    pub fn in_full(&self) -> FrequencySample<'_> {
        FrequencySample { error: self, chunks: (0..self.truth.len()).map(|chunk| (chunk, 1.0)).collect() }
    }
}

/// The spectral error summed over some chunks of frequencies. A few are enough to locate its minima.
pub(crate) struct FrequencySample<'a> {
    error: &'a SpectralError,
    /// Each with the number of chunks that it stands for.
    chunks: Vec<(usize, f64)>,
}

impl Objective for FrequencySample<'_> {
    fn evaluate(&self, layers: &[Layer], context: Context) -> Result<Evaluation> {
        let steerings = self.error.steerings(layers);
        let part = |batch: &[(usize, f64)]| {
            context.poll()?;
            let mut sums = vec![0.0; 1 + 2 * layers.len()];
            for &(chunk, weight) in batch {
                let mut own = vec![Lanes::ZERO; sums.len()];
                vectorised(
                    #[inline(always)]
                    || self.error.add_chunk(&mut own, layers, &steerings, chunk),
                );
                sums.iter_mut().zip(own).for_each(|(sum, own)| *sum += weight * own.sum());
            }
            Ok(sums)
        };
        let parts: Vec<Vec<f64>> = self.chunks.par_chunks(BATCH).map(part).collect::<Result<_>>()?;
        let total = |index: usize| parts.iter().map(|part| part[index]).sum::<f64>();
        let run = |first: usize| (first..first + layers.len()).map(total).collect();
        Ok(Evaluation { variance: total(0), by_height: run(1), by_strength: run(1 + layers.len()) })
    }
}

/// Science directions with the cone offsets of some points of the pupil, and their weights.
fn views(truth: &System, cone: f64) -> Vec<(Point, f64)> {
    let directions = truth.targets.len();
    let count = (directions * if cone > 0.0 { PUPIL_POINTS } else { 1 }).min(MAX_VIEWS);
    let points = spectrum::spiral(truth.finest().pupil(), count, 2.399_963);
    let view = |index: usize| {
        let direction =
            if directions <= count { index % directions } else { (2 * index + 1) * directions / (2 * count) };
        let [x, y] = truth.targets[direction].source.direction;
        let [u, v] = points[index];
        ([x + cone * u, y + cone * v], truth.weights[direction].max(1e-9))
    };
    let views: Vec<(Point, f64)> = (0..count).map(view).collect();
    let total: f64 = views.iter().map(|(_, weight)| weight).sum();
    views.into_iter().map(|(direction, weight)| (direction, weight / total)).collect()
}

/// What each frequency counts for, with a smooth cut where the removed modes are.
fn weights(layout: Frequencies, chunk: usize, across: usize, removed: Modes) -> Lanes {
    let (x, y) = InfiniteApertureSpectrum::frequency(layout, chunk, UNALIASED);
    let kept = |y: f64| {
        let squared = (PI * across as f64).powi(2) * (x * x + y * y);
        if removed >= Modes::Tilt { (-squared / 8.0).exp_m1().powi(2) } else { -(-squared / 4.0).exp_m1() }
    };
    layout.multiplicity(chunk) * y.map(kept) * (1.0 / layout.pixels() as f64)
}
