//! The covariance of an infinite aperture, frequency by frequency: the basis of the Fourier model.
//!
//! It ignores the pupil's edge, so it is never an exact answer. But it is positive definite and cheap at
//! any size, which makes it a preconditioner, an approximate Hessian, a guide for searches and a quick estimate.

use std::f64::consts::TAU;

use altomo_geometry::{Interpolation, Point, Probe, Pupil, Response, Ruler, Source, Taps, rotate};
use altomo_numerics::{Complex, ComplexLanes, Frequencies, LANES, Lanes, hermitian};
use altomo_turbulence::VonKarman;
use rayon::prelude::*;

use crate::{Likeness, System};

/// Frequencies that sampling folds onto each one: itself and its eight nearest aliases.
pub const ALIASES: usize = 9;
/// The alias that is the frequency itself.
pub const UNALIASED: usize = ALIASES / 2;

/// The guides that the Fourier model treats as copies of the finest sensor, and their mean of `1 / altitude`.
pub fn fine_guides(system: &System) -> (Vec<usize>, f64) {
    let leader = Probe { sensor: system.finest().clone(), source: Source::natural([0.0; 2]) };
    let stars = Likeness::Rough.group(&leader, &system.guides);
    let sum: f64 = stars.iter().map(|&star| system.guides[star].source.altitude.recip()).sum();
    let cone = sum / stars.len() as f64;
    (stars, cone)
}

/// The standard deviation at which the finest sensor would have a guide's noise over an area of the pupil.
pub fn equivalent_noise(system: &System, star: usize) -> f64 {
    system.noise_operator().level(star) * system.guides[star].sensor.pitch() / system.finest().pitch()
}

/// Points spread evenly over an annular pupil, along a spiral that advances by `angle` radians from each to the next.
pub fn spiral(pupil: Pupil, count: usize, angle: f64) -> Vec<Point> {
    let inner = pupil.obscuration.powi(2);
    let area = |index: usize| inner + (1.0 - inner) * (index as f64 + 0.5) / count as f64;
    let point = |index| rotate([area(index).sqrt() * pupil.diameter / 2.0, 0.0], angle * index as f64);
    (0..count).map(point).collect()
}

/// The inverse of a positive definite Hermitian matrix of this `order`, at a chunk of frequencies.
#[inline(always)]
pub fn invert(mut matrix: Vec<ComplexLanes>, order: usize) -> Vec<ComplexLanes> {
    let mut inverse = matrix.clone();
    hermitian::whiten(&mut matrix, order);
    hermitian::inverse_from_whitener(&mut inverse, &matrix, order);
    inverse
}

/// The von Kármán spectrum of the total turbulence, with its aliases, as samples at some pitch see it.
pub struct InfiniteApertureSpectrum {
    layout: Frequencies,
    powers: Vec<[Lanes; ALIASES]>,
}

/// One channel's response to a plane wave in one layer, as a product of x and y factors.
pub struct Steering {
    along_x: Vec<[Complex; 3]>,
    along_y: Vec<[ComplexLanes; 3]>,
}

impl InfiniteApertureSpectrum {
    /// The spectrum for samples `pitch` metres apart, at the frequencies of `layout`.
    pub fn new(turbulence: VonKarman, pitch: f64, layout: Frequencies) -> Self {
        // Scales far beyond the period would all land in the zero frequency, and swamp it.
        let outer_scale = turbulence.outer_scale.min(2.0 * pitch * layout.period[0] as f64);
        let spectrum = VonKarman { outer_scale, ..turbulence }.spectrum();
        let powers = |chunk: usize| {
            std::array::from_fn(|alias| {
                let (x, y) = Self::frequency(layout, chunk, alias);
                y.map(|y| spectrum((x * x + y * y) / (pitch * pitch)) / (pitch * pitch))
            })
        };
        Self { layout, powers: (0..layout.chunks()).into_par_iter().map(powers).collect() }
    }

    /// An alias's x and y frequencies, in cycles per sample.
    #[inline(always)]
    pub fn frequency(layout: Frequencies, chunk: usize, alias: usize) -> (f64, Lanes) {
        let line = chunk / layout.chunks_per_line();
        let first = chunk % layout.chunks_per_line() * LANES;
        let along_y = Lanes::from_fn(|lane| layout.along_y(first + lane) + (alias % 3) as f64 - 1.0);
        (layout.along_x(line) + (alias / 3) as f64 - 1.0, along_y)
    }

    /// The layout of the frequencies.
    pub fn layout(&self) -> Frequencies {
        self.layout
    }

    /// The power at each alias of a chunk of frequencies.
    #[inline(always)]
    pub fn powers(&self, chunk: usize) -> &[Lanes; ALIASES] {
        &self.powers[chunk]
    }

    /// The response of a channel whose first sample starts `offset` samples from the layer's origin.
    pub fn steering(&self, responses: [Response; 2], gain: f64, offset: Point) -> Steering {
        let factor = |axis: usize, frequency: f64, alias: usize| {
            let angle = TAU * (frequency + alias as f64 - 1.0);
            let across_cell = Complex::new(0.0, 2.0 * (angle / 2.0).sin());
            match responses[axis] {
                Response::Value => Complex::cis(angle * offset[axis]),
                Response::Difference => Complex::cis(angle * (offset[axis] + 0.5)) * across_cell,
                Response::Mean if angle == 0.0 => Complex::ONE,
                Response::Mean => Complex::cis(angle * (offset[axis] + 0.5)) * (across_cell.im / angle),
            }
        };
        self.steering_from(gain, factor)
    }

    /// A wave's phase factor, times `gain`, averaged over an `offset` with a Gaussian spread of `blur` samples.
    pub(crate) fn blurred(&self, gain: f64, offset: Point, blur: f64) -> Steering {
        self.steering_from(gain, |axis, frequency, alias| {
            let angle = TAU * (frequency + alias as f64 - 1.0);
            // The floor keeps products clear of slow, denormal numbers.
            Complex::from_polar((-(0.5 * (angle * blur).powi(2)).min(50.0)).exp(), angle * offset[axis])
        })
    }

    /// [`steering`](Self::steering) for a layer that is linear between nodes, one sample apart.
    ///
    /// The nodes cannot tell aliases apart, so the response to all of them is the same.
    pub(crate) fn steering_on_grid(&self, responses: [Response; 2], gain: f64, offset: Point) -> Steering {
        let taps = [0, 1].map(|axis| {
            let ruler = Ruler { first: offset[axis], pitch: 1.0, samples: 1 };
            Taps::new(ruler, responses[axis], 1.0, [0.0, 1.0], Interpolation::Linear)
        });
        self.steering_from(gain, |axis, frequency, _| {
            let (first, weights) = taps[axis].of(0);
            (first..)
                .zip(weights)
                .map(|(node, weight)| weight * Complex::cis(TAU * frequency * node as f64))
                .sum()
        })
    }

    /// The steering whose factor along an axis is `factor(axis, frequency, alias)`.
    fn steering_from(&self, gain: f64, factor: impl Fn(usize, f64, usize) -> Complex) -> Steering {
        let along_x = |line| std::array::from_fn(|alias| gain * factor(0, self.layout.along_x(line), alias));
        let along_y = |chunk: usize| {
            std::array::from_fn(|alias| {
                ComplexLanes::from_fn(|lane| factor(1, self.layout.along_y(chunk * LANES + lane), alias))
            })
        };
        Steering {
            along_x: (0..self.layout.lines()).map(along_x).collect(),
            along_y: (0..self.layout.chunks_per_line()).map(along_y).collect(),
        }
    }

    /// Overwrites `out` with each channel's response at one alias of a chunk.
    #[inline(always)]
    pub fn responses(&self, out: &mut [ComplexLanes], channels: &[Steering], chunk: usize, alias: usize) {
        let per_line = self.layout.chunks_per_line();
        let line = chunk / per_line;
        let position = chunk % per_line;
        for (out, channel) in out.iter_mut().zip(channels) {
            *out =
                channel.along_y[position][alias % 3] * ComplexLanes::splat(channel.along_x[line][alias / 3]);
        }
    }
}
