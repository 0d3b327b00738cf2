//! The error that a model's filter leaves of the true layers in an infinite aperture, from a few hundred frequencies.
//!
//! It guides the search for layers, and leaves out what no choice of them changes much: fitting, the edge, and tilt.
//! Lasers enter as natural stars. At a point `r` of the pupil their rays lean by `r / altitude` against the science
//! rays, so each frequency is also given its own point of the pupil and its own science direction.

use std::f64::consts::{PI, TAU};

use altomo_geometry::{Point, rotate};
use altomo_numerics::{Complex, ComplexLanes, LANES, Lanes, hermitian, vectorised};
use altomo_tomography::System;
use altomo_turbulence::Flow;
use rayon::prelude::*;

use crate::components::Layer;
use crate::design::FIRST_FLOOR;
use crate::gain::aliased_variance;
use crate::riccati::{Matrices, posterior};
use crate::roles::{is_high_order, reference};
use crate::sampling::Lattice;
use crate::sensor::weights;

/// Batches of eight frequencies.
const BATCHES: usize = 32;
/// The most squarings of the filter's transition, and the sum of squares at which it has died away.
const MAX_SQUARINGS: usize = 16;
const NEGLIGIBLE: f64 = 1e-6;
/// A true layer's spread is three winds along the wave: their offsets in standard deviations, and their shares.
const GUSTS: [(f64, f64); 3] = [(0.0, 2.0 / 3.0), (1.732, 1.0 / 6.0), (-1.732, 1.0 / 6.0)];

/// One true layer, or one of its gusts, at eight frequencies.
struct Wave {
    power: Lanes,
    change: ComplexLanes,
    /// What it adds to each star's whitened measurement, and to the wavefront when the commands act.
    seen: Vec<ComplexLanes>,
    wanted: ComplexLanes,
}

struct Batch {
    frequencies: [Point; LANES],
    directions: [Point; LANES],
    /// The turbulence's spectrum, and the area of the plane that each frequency stands for.
    spectrum: Lanes,
    areas: Lanes,
    /// Each star's direction, and its response over its noise.
    stars: Vec<(Point, Lanes)>,
    waves: Vec<Wave>,
}

pub(crate) struct SpectralError {
    batches: Vec<Batch>,
    diameter: f64,
    /// The length of a frame and the delay, in seconds.
    times: [f64; 2],
}

/// The fractional part of a multiple of an irrational number, which spreads evenly over 0 to 1.
fn spread(index: usize, square: f64) -> f64 {
    ((index as f64 + 0.5) * square.sqrt()).fract()
}

impl Batch {
    fn phasors(&self, height: f64, direction: impl Fn(usize) -> Point) -> ComplexLanes {
        ComplexLanes::from_fn(|lane| {
            let [x, y] = self.frequencies[lane];
            let [u, v] = direction(lane);
            Complex::cis(TAU * height * (x * u + y * v))
        })
    }

    fn seen(&self, height: f64) -> Vec<ComplexLanes> {
        self.stars.iter().map(|&(direction, gain)| self.phasors(height, |_| direction) * gain).collect()
    }
}

impl SpectralError {
    /// For the true `layers` above a `truth`, in a loop at this `rate` in Hz with this `delay` in frames.
    pub fn new(truth: &System, layers: &[Layer], [rate, delay]: [f64; 2]) -> Self {
        let finest = reference(truth);
        let diameter = finest.sensor.pupil().diameter;
        let span = (diameter / (2.0 * finest.sensor.pitch())).ln();
        let spectrum = truth.turbulence.spectrum();
        let guides = truth.guides.iter().zip(&truth.noise).filter(|(guide, _)| is_high_order(guide));
        let stars = Vec::from_iter(guides.map(|(guide, noise)| {
            let lattice = Lattice::of(&guide.sensor);
            let aliasing = aliased_variance(lattice, truth.turbulence);
            let floor = FIRST_FLOOR * truth.signal_across_cell(&guide.sensor);
            let (_, noise) = weights(&guide.sensor, noise * noise, floor, aliasing);
            (guide.source.direction, lattice, (noise + aliasing) * guide.sensor.pitch().powi(2))
        }));
        let count = BATCHES * LANES;
        let frequency = |index: usize| {
            rotate(
                [(span * (index as f64 + 0.5) / count as f64).exp() / diameter, 0.0],
                PI * spread(index, 5.0),
            )
        };
        let direction = |index: usize| {
            let mut shares =
                truth.weights.iter().scan(0.0, |sum, weight| Some(*sum + weight).inspect(|own| *sum = *own));
            let target = &truth.targets[shares.position(|sum| sum > spread(index, 2.0)).unwrap_or(0)];
            let point = rotate([diameter / 2.0 * spread(index, 3.0).sqrt(), 0.0], TAU * spread(index, 7.0));
            [0, 1].map(|axis| target.source.direction[axis] + point[axis] / finest.source.altitude)
        };
        let batch = |first: usize| {
            let frequencies: [Point; LANES] = std::array::from_fn(|lane| frequency(first + lane));
            let squares = Lanes::from_fn(|lane| frequencies[lane].iter().map(|own| own * own).sum());
            let star = |&(direction, lattice, noise): &(Point, Lattice, f64)| {
                let power = |lane: usize| {
                    lattice.response(frequencies[lane], [0, 0]).iter().map(Complex::norm_sqr).sum::<f64>()
                };
                (
                    direction,
                    Lanes::from_fn(|lane| {
                        (f64::from(lattice.resolves(frequencies[lane])) * power(lane) / noise).sqrt()
                    }),
                )
            };
            let mut batch = Batch {
                directions: std::array::from_fn(|lane| direction(first + lane)),
                spectrum: squares.map(&spectrum),
                areas: squares * (TAU * span / count as f64),
                stars: stars.iter().map(star).collect(),
                waves: vec![],
                frequencies,
            };
            for layer in layers {
                for &(offset, share) in if layer.flow.spread > 0.0 { &GUSTS[..] } else { &[(0.0, 1.0)] } {
                    let frozen = Layer {
                        cone: 1.0,
                        flow: Flow::new(layer.flow.wind, 0.0, layer.flow.decay),
                        ..*layer
                    };
                    let change = |frames: f64| {
                        ComplexLanes::from_fn(|lane| {
                            let gust =
                                TAU * squares.0[lane].sqrt() * offset * layer.flow.spread * frames / rate;
                            frozen.change(frequencies[lane], frames / rate, diameter) * Complex::cis(gust)
                        })
                    };
                    batch.waves.push(Wave {
                        power: batch.spectrum * (share * layer.fraction),
                        change: change(1.0),
                        seen: batch.seen(layer.height),
                        wanted: batch.phasors(layer.height, |lane| batch.directions[lane]) * change(delay),
                    });
                }
            }
            batch
        };
        Self {
            batches: (0..count).step_by(LANES).map(batch).collect(),
            diameter,
            times: [1.0 / rate, delay / rate],
        }
    }

    /// The variance, in m², that the filter of these layers leaves.
    pub fn of(&self, model: &[Layer]) -> f64 {
        let of_batch = |batch: &Batch| {
            vectorised(
                #[inline(always)]
                || self.of_batch(batch, model),
            )
        };
        let parts: Vec<f64> = self.batches.par_iter().map(of_batch).collect();
        parts.iter().sum()
    }

    #[inline(always)]
    fn of_batch(&self, batch: &Batch, model: &[Layer]) -> f64 {
        let count = model.len();
        // The adjoint of the measurements' response to each layer at one rms, and of the wavefront's.
        let mut seen = Matrices::zeros(count, batch.stars.len());
        let mut wanted = Matrices::zeros(1, count);
        let mut changes = vec![];
        for (index, layer) in model.iter().map(|layer| Layer { cone: 1.0, ..*layer }).enumerate() {
            let size = (batch.spectrum * layer.fraction).map(f64::sqrt);
            for (star, own) in batch.seen(layer.height).into_iter().enumerate() {
                *seen.entry(index, star) = own.conj() * size;
            }
            let ahead =
                ComplexLanes::from_fn(|lane| layer.correlation(batch.frequencies[lane], self.times[1]));
            *wanted.entry(0, index) =
                (batch.phasors(layer.height, |lane| batch.directions[lane]) * ahead).conj() * size;
            changes.push(ComplexLanes::from_fn(|lane| {
                layer.change(batch.frequencies[lane], self.times[0], self.diameter)
            }));
        }
        let gain = posterior(&changes, &seen.times_adjoint(&seen)).times_adjoint(&seen.adjoint());
        let mut transition = gain.times_adjoint(&seen);
        for (index, entry) in transition.entries.iter_mut().enumerate() {
            let identity = ComplexLanes::real(Lanes::splat(f64::from(index / count == index % count)));
            *entry = (identity - *entry) * changes[index % count];
        }
        // The transition to the powers 1, 2, 4 and so on, whose products give every sum over past frames.
        let mut powers = vec![transition];
        while let Some(last) = powers.last().filter(|_| powers.len() < MAX_SQUARINGS)
            && hermitian::inner(&last.entries, &last.entries).re.sum() > NEGLIGIBLE
        {
            powers.push(last.times_adjoint(&last.adjoint()));
        }
        // The estimate's covariance is the sum over past frames of what the noise and each wave add to it.
        let mut covariance = gain.times_adjoint(&gain);
        let mut error = Lanes::ZERO;
        let mut shared = vec![ComplexLanes::ZERO; count];
        for Wave { power, change, seen, wanted: truth } in &batch.waves {
            let fresh = gain.times(seen);
            shared.copy_from_slice(&fresh);
            let mut back = change.conj();
            for power in &powers {
                let older = power.times(&shared);
                for (shared, older) in shared.iter_mut().zip(older) {
                    *shared += back * older;
                }
                back = back * back;
            }
            for (row, entries) in covariance.entries.chunks_exact_mut(count).enumerate() {
                for (column, entry) in entries.iter_mut().enumerate() {
                    *entry += (shared[row].mul_conj(fresh[column])
                        + fresh[row].mul_conj(shared[column] - fresh[column]))
                        * *power;
                }
            }
            error +=
                *power * (Lanes::splat(1.0) - hermitian::inner(&shared, &wanted.entries).dot(*truth) * 2.0);
        }
        for power in &powers {
            let carried = power.times_adjoint(&covariance);
            covariance.add_hermitian(&carried, power);
        }
        error += hermitian::inner(&covariance.times(&wanted.entries), &wanted.entries).re;
        (error * batch.areas).sum()
    }
}
