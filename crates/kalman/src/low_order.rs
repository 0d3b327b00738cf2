//! The filter on the null modes, which takes whatever the layers do not explain of the low-order measurements.
//!
//! It has at most six states, so it carries its covariance along and takes one value at a time. Slow stars and
//! missing values then need nothing of their own.

use std::f64::consts::{PI, SQRT_2, TAU};

use altomo_geometry::{Kind, Probe};
use altomo_numerics::{Matrix, dense, vectorised};
use rayon::prelude::*;

use crate::components::Component;
use crate::grid::Grid;
use crate::lanes::{Floats, Pair};
use crate::null_modes::NullMode;
use crate::plane::Plane;
use crate::sensor::MAX_VALUE;

const MAX_MODES: usize = 6;
/// A value is not trusted to better than this share of the variance that the modes add to it in one frame.
const NOISE_FLOOR: f64 = 0.05;
/// In one frame a mode gains at least this share of its variance, so that it follows a telescope's own drift.
const MIN_DIFFUSION: f64 = 1e-6;

/// When a star's sensor exposes and delivers its values, in frames of the loop.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Exposures {
    /// The length of an exposure. The first starts with frame 0.
    pub period: usize,
    /// The frames from the last of an exposure to the one that delivers its values.
    pub readout: usize,
}

impl Exposures {
    /// A sensor that is read in every frame.
    pub const EVERY_FRAME: Self = Self { period: 1, readout: 0 };

    /// Whether the sensor delivers new values in this frame.
    pub fn is_due(self, frame: usize) -> bool {
        (frame + 1).checked_sub(self.readout).is_some_and(|end| end > 0 && end.is_multiple_of(self.period))
    }
}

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
}

impl Value {
    /// The values of a star, whose first has this index in a frame.
    pub fn of_star(
        (guide, first): (&Probe, usize),
        noise: f64,
        exposures: Exposures,
        (grid, components): (Grid, &[Component]),
        modes: &[NullMode],
    ) -> Vec<Self> {
        let responses = Vec::from_iter(modes.iter().map(|mode| mode.seen_by(guide)));
        let planes: Vec<_> = components.par_iter().map(|own| spectra(guide, grid, own)).collect();
        let value = |value: usize| {
            let of_chunk = |chunk| planes.iter().map(move |own| own[value].pair(grid.position(chunk)));
            Self {
                index: first + value,
                exposures,
                measurement: Measurement::new(modes, |mode| responses[mode][value], noise),
                weights: (0..grid.chunks()).flat_map(of_chunk).collect(),
                expected: vec![0.0; exposures.period + exposures.readout],
            }
        };
        (0..guide.sensor.values()).map(value).collect()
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
        self.values.iter_mut().for_each(|value| value.expected.fill(0.0));
        self.frame = 0;
    }

    /// Goes on from where another model's filter is.
    pub fn take_over(&mut self, old: &Self) {
        self.frame = old.frame;
        for (index, mode) in self.modes.iter().enumerate() {
            let is_alike = |other: &NullMode| {
                other.shape == mode.shape && (other.parts[0].0 > 0.0) == (mode.parts[0].0 > 0.0)
            };
            let Some(other) = old.modes.iter().position(is_alike) else { continue };
            // The plate scale is the curvature times its height.
            let ratio =
                if mode.parts[0].0 > 0.0 { old.modes[other].parts[0].0 / mode.parts[0].0 } else { 1.0 };
            self.amplitudes[index] = ratio * old.amplitudes[other];
        }
        for value in &mut self.values {
            let same = old.values.iter().find(|other| other.index == value.index);
            same.inspect(|other| value.expected.clone_from(&other.expected));
        }
    }

    /// Moves on by one frame. The modes keep their amplitudes, since a telescope's own pointing does not decay.
    pub fn predict(&mut self) {
        for (index, mode) in self.modes.iter().enumerate() {
            let variance = &mut self.covariance[index][index];
            *variance += self.diffusions[index].min(mode.variance - *variance).max(0.0);
        }
    }

    /// Takes the low-order sensors' values that a `frame` delivers, given what was subtracted from it for the
    /// `mirrors`, and the layers' `state` after it.
    pub fn take(&mut self, frame: &[f32], mirrors: &[f32], state: &[Pair]) {
        for index in 0..self.values.len() {
            let Value { index: position, exposures, measurement, weights, expected } =
                &mut self.values[index];
            let length = expected.len();
            expected[self.frame % length] = mirrors[*position] + dot(weights, state) as f32;
            if exposures.is_due(self.frame) && frame[*position].abs() < MAX_VALUE {
                let exposure =
                    (1..=exposures.period).map(|age| f64::from(expected[(self.frame + age) % length]));
                let unexplained = f64::from(frame[*position] + mirrors[*position])
                    - exposure.sum::<f64>() / exposures.period as f64;
                let measurement = *measurement;
                self.update(&measurement, unexplained);
            }
        }
        self.frame += 1;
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
