//! The filter on the null modes, which takes whatever the layers do not explain of the low-order measurements.
//!
//! It has at most six states, so it carries its covariance along and takes one value at a time. Slow stars and
//! missing values then need nothing of their own.

use std::f64::consts::{PI, SQRT_2, TAU};

use altomo_geometry::{Kind, Probe, Source};
use altomo_numerics::{Matrix, dense, vectorised};
use rayon::prelude::*;

use crate::Exposures;
use crate::components::Component;
use crate::grid::Grid;
use crate::lanes::{Complexes, Floats, Pair};
use crate::null_modes::NullMode;
use crate::plane::Plane;
use crate::sensor::MAX_VALUE;

const MAX_MODES: usize = 6;
/// A value is not trusted to better than this share of the variance that the modes add to it in one frame.
const NOISE_FLOOR: f64 = 0.05;
/// In one frame a mode gains at least this share of its variance, so that it is never frozen.
const MIN_DIFFUSION: f64 = 1e-6;

/// A measurement of the null modes.
#[derive(Clone, Copy)]
pub(crate) struct Measurement {
    response: [f64; MAX_MODES],
    noise: f64,
}

impl Measurement {
    /// A value to which each of the `modes` adds this `response`, with this variance of noise.
    pub fn new(modes: &[NullMode], response: impl Fn(usize) -> f64, noise: f64) -> Self {
        let response = std::array::from_fn(|mode| if mode < modes.len() { response(mode) } else { 0.0 });
        let change: f64 = modes.iter().zip(response).map(|(mode, own)| diffusion(mode) * own * own).sum();
        Self { response, noise: noise + NOISE_FLOOR * change }
    }
}

fn diffusion(mode: &NullMode) -> f64 {
    mode.diffusion.clamp(MIN_DIFFUSION * mode.variance, mode.variance)
}

/// One value of a low-order sensor.
#[derive(Clone)]
pub(crate) struct Value {
    /// Its index in a frame.
    index: usize,
    exposures: Exposures,
    measurement: Measurement,
    /// Its response to each of the layers' coefficients, conjugated.
    weights: Vec<Pair>,
    /// What the layers and the mirrors gave it in the last frames, by their numbers modulo this list's length.
    expected: Vec<f32>,
    /// What the last frame held, and the number of the last frame that delivered an exposure.
    last: (f64, usize),
}

impl Value {
    /// The values of a star, whose first has this index in a frame. It sees the layers as if from the source `seen_from`.
    pub fn of_star(
        (guide, first): (&Probe, usize),
        seen_from: Source,
        noise: f64,
        exposures: Exposures,
        (grid, components): (Grid, &[Component]),
        modes: &[NullMode],
    ) -> Vec<Self> {
        let responses = Vec::from_iter(modes.iter().map(|mode| mode.seen_by(guide)));
        let moved = Probe { sensor: guide.sensor.clone(), source: seen_from };
        let planes: Vec<_> = components.par_iter().map(|own| spectra(&moved, grid, own)).collect();
        let value = |value: usize| {
            let of_chunk = |chunk| planes.iter().map(move |own| own[value].pair(grid.position(chunk)));
            Self {
                index: first + value,
                exposures,
                measurement: Measurement::new(modes, |mode| responses[mode][value], noise),
                weights: (0..grid.chunks()).flat_map(of_chunk).collect(),
                expected: vec![0.0; exposures.period + exposures.readout],
                last: (f64::NAN, 0),
            }
        };
        (0..guide.sensor.values()).map(value).collect()
    }

    /// Adds a multiple of `more` to the value's response to the layers' coefficients.
    pub fn add_weights(&mut self, more: &[Pair], factor: f32) {
        let factor = Pair([Complexes::splat([factor, 0.0]); 2]);
        self.weights.iter_mut().zip(more).for_each(|(own, &more)| *own = own.plus(more, factor));
    }

    pub fn index(&self) -> usize {
        self.index
    }
}

/// For each of a sensor's values, its response to the cosines and sines of one component.
fn spectra(
    Probe { sensor, source }: &Probe,
    grid: Grid,
    Component { layer, band }: &Component,
) -> Vec<Plane> {
    let Some(footprint) = source.footprint(layer.height) else { return vec![grid.plane(); sensor.values()] };
    // The quadrature must follow the finest wave along a rim, or along an edge.
    let waves = sensor.pitch() * SQRT_2 / (grid.pitch * layer.cone);
    let order = if sensor.kind() == Kind::TipTilt { PI * waves / 32.0 } else { waves } as usize + 4;
    let sums = sensor.quadrature(footprint, order);
    let plane = grid.plane();
    let spectrum = |row: &Vec<(usize, f64)>| {
        let waves = |axis: usize, count: usize| {
            Matrix::from_fn(row.len(), count, |point, index| {
                let (point, weight) = row[point];
                let own = index % (count / 2);
                let phase = TAU * grid.frequency(*band, axis, own) * sums.points[point][axis] / layer.cone;
                [weight, 1.0][axis] * if own == index { phase.cos() } else { phase.sin() }
            })
        };
        let mut product = Matrix::zeros(plane.rows(), plane.width());
        let [along_x, along_y] = [waves(0, plane.width()), waves(1, plane.rows())];
        dense::add_product_serial(product.as_mut(), along_y.transpose(), along_x.as_ref(), 1.0);
        Plane::from_fn(plane.rows(), plane.width(), |row, column| product[(row, column)])
    };
    sums.rows.iter().map(spectrum).collect()
}

#[derive(Clone)]
pub(crate) struct LowOrder {
    pub modes: Vec<NullMode>,
    values: Vec<Value>,
    pub amplitudes: [f64; MAX_MODES],
    covariance: [[f64; MAX_MODES]; MAX_MODES],
    diffusions: [f64; MAX_MODES],
    /// The number of the next frame.
    frame: usize,
}

impl LowOrder {
    pub fn new(modes: Vec<NullMode>, values: Vec<Value>) -> Self {
        let mut filter = Self {
            diffusions: std::array::from_fn(|mode| modes.get(mode).map_or(0.0, diffusion)),
            modes,
            values,
            amplitudes: Default::default(),
            covariance: Default::default(),
            frame: 0,
        };
        filter.reset();
        filter
    }

    pub fn reset(&mut self) {
        self.amplitudes.fill(0.0);
        self.covariance = Default::default();
        self.modes.iter().enumerate().for_each(|(index, mode)| self.covariance[index][index] = mode.variance);
        for value in &mut self.values {
            value.expected.fill(0.0);
            value.last = (f64::NAN, 0);
        }
        self.frame = 0;
    }

    /// Goes on from where another model's filter is.
    pub fn take_over(&mut self, old: &Self) {
        self.frame = old.frame;
        for (index, mode) in self.modes.iter().enumerate() {
            let is_alike = |other: &NullMode| {
                other.shape == mode.shape && other.is_plate_scale() == mode.is_plate_scale()
            };
            let Some(other) = old.modes.iter().position(is_alike) else { continue };
            // The plate scale is the curvature times its height.
            let ratio =
                if mode.is_plate_scale() { old.modes[other].parts[0].0 / mode.parts[0].0 } else { 1.0 };
            self.amplitudes[index] = ratio * old.amplitudes[other];
        }
        for value in &mut self.values {
            if let Some(same) = old.values.iter().find(|other| other.index == value.index) {
                value.expected.clone_from(&same.expected);
                value.last = same.last;
            }
        }
    }

    /// Moves on by one frame. Tilt and focus keep their amplitudes, since a telescope's own offsets do not decay.
    pub fn predict(&mut self) {
        let kept: [f64; MAX_MODES] = std::array::from_fn(|index| {
            let mode = self.modes.get(index).filter(|mode| mode.is_plate_scale());
            mode.map_or(1.0, |mode| (1.0 - self.diffusions[index] / mode.variance).sqrt())
        });
        for (index, mode) in self.modes.iter().enumerate() {
            self.amplitudes[index] *= kept[index];
            let row = &mut self.covariance[index];
            row.iter_mut().zip(kept).for_each(|(entry, other)| *entry *= kept[index] * other);
            row[index] += self.diffusions[index].min(mode.variance - row[index]).max(0.0);
        }
    }

    /// Takes the low-order sensors' values that a `frame` delivers, given what the `mirrors` add to it, and the layers'
    /// `state` after it.
    ///
    /// Between its exposures a slow sensor's value is held, or missing. So a new exposure shows as a change.
    pub fn take(&mut self, frame: &[f64], mirrors: &[f32], state: &[Pair]) {
        for index in 0..self.values.len() {
            let Value { index: position, exposures, measurement, weights, expected, last } =
                &mut self.values[index];
            let length = expected.len();
            expected[self.frame % length] = mirrors[*position] + dot(weights, state) as f32;
            let value = frame[*position];
            let is_new =
                std::mem::replace(&mut last.0, value) != value || self.frame >= last.1 + exposures.period;
            if is_new && value.abs() < f64::from(MAX_VALUE) {
                last.1 = self.frame;
                let exposure =
                    (1..=exposures.period).map(|age| f64::from(expected[(self.frame + age) % length]));
                let unexplained = value - exposure.sum::<f64>() / exposures.period as f64;
                let measurement = *measurement;
                self.update(&measurement, unexplained);
            }
        }
        self.frame += 1;
    }

    /// The sum of the modes' variances over a pupil of this `radius`, in m².
    pub fn energy(&self, radius: f64) -> f64 {
        self.modes
            .iter()
            .zip(self.amplitudes)
            .map(|(mode, own)| (own / mode.shape.zernike(radius).1).powi(2))
            .sum()
    }

    /// Takes one measured value, less what the layers and the mirrors gave it.
    pub fn update(&mut self, Measurement { response, noise }: &Measurement, value: f64) {
        let shared = self.covariance.map(|row| dense::dot(&row, response));
        let variance = noise + dense::dot(&shared, response);
        let innovation = value - dense::dot(&self.amplitudes, response);
        for (mode, row) in self.covariance.iter_mut().enumerate().filter(|_| variance > 0.0) {
            self.amplitudes[mode] += shared[mode] / variance * innovation;
            row.iter_mut().zip(shared).for_each(|(entry, other)| *entry -= shared[mode] * other / variance);
        }
    }
}

/// The real part of the inner product of two lists of coefficients.
pub(crate) fn dot(left: &[Pair], right: &[Pair]) -> f64 {
    let sums = vectorised(
        #[inline(always)]
        || {
            let mut sums = Floats::ZERO;
            for (left, &right) in left.iter().zip(right) {
                sums = left.add_dot(right, sums);
            }
            sums
        },
    );
    sums.sum()
}
