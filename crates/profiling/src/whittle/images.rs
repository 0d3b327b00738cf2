//! Frames of like sensors as masked images, and their spectra.
//!
//! Slopes are used as they are. A wavefront's spectrum is so steep that what leaks from the pupil's
//! edge would drown the small scales, so its Laplacian is taken, which is nearly white. Where the noise is
//! uneven, each sample is weighted by one over its whole variance.

use std::borrow::Cow;

use altomo_geometry::{Kind, Mask, Modes, Sensor, orthonormalise};
use altomo_numerics::dense::{add_scaled, dot};
use altomo_numerics::{ComplexLanes, Fft2};
use altomo_tomography::System;
use altomo_turbulence::VonKarman;

use super::lags::{Spectrum, by_channel};

/// A Hermitian matrix among all channels at each frequency, chunk after chunk.
pub(crate) type Periodogram = Vec<ComplexLanes>;

/// Weights that are all above this would gain nothing, and would keep like sensors from sharing their expectations.
const NEARLY_EVEN: f64 = 0.9;

/// One sensor's images.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Images {
    /// Where the sensor has values.
    valid: Mask,
    /// Where the sensor's images have values.
    pub mask: Mask,
    pub channels: usize,
    /// What each cell is multiplied by, unless all count alike.
    weights: Option<Vec<f64>>,
    /// An orthonormal basis of what is taken out of the weighted images.
    pub modes: Vec<Vec<f64>>,
}

impl Images {
    pub fn new(system: &System, star: usize) -> Self {
        let sensor = &system.guides[star].sensor;
        let valid = sensor.mask().clone();
        let is_inside = |x: usize, y: usize| {
            let around = [[x, y], [x + 1, y], [x.wrapping_sub(1), y], [x, y + 1], [x, y.wrapping_sub(1)]];
            around.iter().all(|&cell| valid.position(cell).is_some())
        };
        let (mask, modes) = if sensor.kind() == Kind::Slopes {
            (valid.clone(), sensor.blind_basis().to_vec())
        } else {
            // The Laplacian of a plane is zero, and that of focus is constant.
            let mask = Mask::from_fn(valid.across(), is_inside);
            let constant = vec![(mask.cells().len() as f64).sqrt().recip(); mask.cells().len()];
            (mask, if sensor.blind() == Modes::Focus { vec![constant] } else { vec![] })
        };
        let weights = noise_weights(system, star, &mask);
        let mut images = Self { mask, valid, channels: sensor.channels(), weights, modes };
        if images.weights.is_some() {
            images.modes = orthonormalise(images.modes.iter().map(|mode| images.weighted(mode)));
        }
        images
    }

    /// The weight of each of its cells.
    pub fn weights(&self) -> Vec<f64> {
        self.weights.clone().unwrap_or_else(|| vec![1.0; self.cells()])
    }

    /// Some images, with each cell multiplied by its weight.
    pub fn weighted(&self, values: &[f64]) -> Vec<f64> {
        let Some(weights) = &self.weights else { return values.to_vec() };
        values.iter().zip(weights.iter().cycle()).map(|(value, weight)| value * weight).collect()
    }

    /// Weights a sensor's slopes, which then are its images. A wavefront is weighted after its Laplacian.
    pub fn weigh_slopes(&self, values: &mut [f64]) {
        if self.channels == 2 && self.weights.is_some() {
            values.copy_from_slice(&self.weighted(values));
            self.remove_modes(values);
        }
    }

    /// The weighted mean covariance of the sensor's noise among its channels, row by row, over its stated variance.
    pub fn mean_noise(&self, sensor: &Sensor) -> [f64; 4] {
        let Some(noise) = sensor.uneven_noise() else { return [1.0, 0.0, 0.0, 1.0] };
        let weights = self.weights();
        let blocks = self.mask.cells().iter().flat_map(|&cell| self.valid.position(cell));
        let blocks = Vec::from_iter(blocks.map(|index| noise.covariances()[index]));
        [0, 1, 1, 2].map(|entry| {
            let terms = blocks.iter().zip(&weights).map(|(block, weight)| weight * weight * block[entry]);
            terms.sum::<f64>() / dot(&weights, &weights)
        })
    }

    /// The covariance of the weighted slopes' noise, less that of its mean, times some `images`.
    pub fn excess_noise_times(&self, sensor: &Sensor, images: &[f64]) -> Option<Vec<f64>> {
        let blocks = sensor.uneven_noise().filter(|_| self.channels == 2)?.covariances();
        let mean = self.mean_noise(sensor);
        let weighted = self.weighted(images);
        let of_value = |value: usize| {
            let channel = value / self.cells();
            let cell = value % self.cells();
            let term = |other: usize| {
                (blocks[cell][channel + other] - mean[2 * channel + other])
                    * weighted[other * self.cells() + cell]
            };
            term(0) + term(1)
        };
        Some(self.weighted(&Vec::from_iter((0..images.len()).map(of_value))))
    }

    pub fn across(&self) -> usize {
        self.mask.across()
    }

    /// Values in one image.
    pub fn cells(&self) -> usize {
        self.mask.cells().len()
    }

    pub fn remove_modes(&self, values: &mut [f64]) {
        self.modes.iter().for_each(|mode| add_scaled(values, -dot(mode, values), mode));
    }

    /// The images of a sensor's values, from which its blind modes are already gone, channel after channel.
    pub fn of<'a>(&self, values: &'a [f64]) -> Cow<'a, [f64]> {
        if self.channels == 2 {
            return values.into();
        }
        let mut grid = vec![0.0; self.across().pow(2)];
        let mut curvature = vec![0.0; self.cells()];
        self.valid.spread(&mut grid, values);
        self.mask.collect(&mut curvature, &laplacian(&grid, self.across()));
        let mut curvature = self.weighted(&curvature);
        self.remove_modes(&mut curvature);
        curvature.into()
    }

    /// Transforms the values of the images themselves.
    pub fn transform(&self, spectra: &mut [ComplexLanes], plan: &Fft2, values: &[f64]) {
        let channels =
            spectra.chunks_mut(plan.frequencies().chunks()).zip(values.chunks(self.cells().max(1)));
        channels.for_each(|(spectrum, values)| self.mask.transform(spectrum, plan, values));
    }

    /// [`transform`](Self::transform), with one new spectrum for each channel.
    pub fn spectra(&self, plan: &Fft2, values: &[f64]) -> Vec<Spectrum> {
        by_channel(plan, self.channels, |spectra| self.transform(spectra, plan, values))
    }
}

/// Each of some cells' weight against the smallest noisy one's, unless they are all nearly the same.
fn noise_weights(system: &System, star: usize, cells: &Mask) -> Option<Vec<f64>> {
    let sensor = &system.guides[star].sensor;
    let blocks = sensor.uneven_noise()?.covariances();
    // The weights must not move with an outer scale that is being fitted.
    let turbulence = VonKarman { outer_scale: 20.0 * sensor.pitch(), ..system.turbulence };
    let signal = turbulence.structure(sensor.pitch()) * (sensor.gain() / system.noise[star]).powi(2);
    let variance = |index: usize| signal + (blocks[index][0] + blocks[index][2]) / 2.0;
    let variances =
        Vec::from_iter(cells.cells().iter().flat_map(|&cell| sensor.mask().position(cell)).map(variance));
    let smallest = variances.iter().copied().fold(f64::INFINITY, f64::min);
    let weights = Vec::from_iter(variances.iter().map(|variance| smallest / variance));
    weights.iter().any(|&weight| weight < NEARLY_EVEN).then_some(weights)
}

/// The five-point Laplacian of a square grid, with zeros on its border.
pub(super) fn laplacian(grid: &[f64], side: usize) -> Vec<f64> {
    let mut out = vec![0.0; grid.len()];
    for node in (1..side - 1).flat_map(|row| row * side + 1..(row + 1) * side - 1) {
        out[node] =
            grid[node - 1] + grid[node + 1] + grid[node - side] + grid[node + side] - 4.0 * grid[node];
    }
    out
}
