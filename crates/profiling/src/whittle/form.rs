//! The sensors and the frequencies of a Whittle likelihood, and how frames become spectra.

use std::f64::consts::TAU;

use altomo_geometry::Point;
use altomo_numerics::{Claim, ComplexLanes, Fft2, Lanes, Pool, hermitian};
use altomo_tomography::System;
use altomo_tomography::spectrum::InfiniteApertureSpectrum;

use super::images::{Images, Periodogram};
use super::pupil_grid::PupilGrid;
use crate::components::Component;

/// The frequencies at which frames are compared.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Grid {
    /// The frequencies of aligned sensors' own grid.
    Aligned,
    /// Those frequencies with zero padding, so that no lag wraps and the periodogram converts back to maps.
    Padded,
    /// The frequencies of this many cells across the pupil, for sensors with any rotation and magnification.
    Rotated(usize),
}

pub(crate) struct Whittle {
    pub grid: Grid,
    /// The common grid of sensors that are not aligned.
    pub pupil_grid: Option<PupilGrid>,
    pub images: Vec<Images>,
    pub plan: Fft2,
    /// What each sensor's values have been divided by.
    pub units: Vec<f64>,
    pub components: Vec<Component>,
    /// Each component's expected periodogram.
    pub(super) terms: Vec<Periodogram>,
    pub(super) sensors: Vec<std::ops::Range<usize>>,
    pub(super) spectra: Pool<Vec<ComplexLanes>>,
    pub(super) _claim: Claim,
}

impl Whittle {
    /// Images for each sensor: two of slopes, or one of a wavefront's Laplacian.
    pub fn channels(&self) -> usize {
        self.images[0].channels
    }

    /// The stored entries of the Hermitian matrix at one frequency.
    pub fn entries(&self) -> usize {
        hermitian::entries(self.images.len() * self.channels())
    }

    /// For each entry, the two sensors that it is between.
    pub fn sensors_of_entries(&self) -> Vec<(usize, usize)> {
        let channels = self.channels();
        hermitian::positions(self.images.len() * channels)
            .map(|(a, b)| (a / channels, b / channels))
            .collect()
    }

    /// Lags along one side of a covariance map.
    pub fn map_side(&self) -> usize {
        2 * self.images[0].across() - 1
    }

    /// Cells across the pupil. Frequencies are in cycles for each.
    pub fn cells(&self) -> usize {
        if let Grid::Rotated(cells) = self.grid { cells } else { self.images[0].across() }
    }

    /// A chunk's x frequency, and the y frequency of each of its lanes.
    pub fn frequency(&self, chunk: usize) -> (f64, Lanes) {
        InfiniteApertureSpectrum::frequency(self.plan.frequencies(), chunk, 4)
    }

    /// Each frequency's weight. The zero frequency holds only tilt, which is gone.
    pub fn weights(&self, chunk: usize) -> Lanes {
        let mut weights = self.plan.frequencies().multiplicity(chunk);
        weights.0[0] *= f64::from(chunk > 0);
        let Some(PupilGrid { band, .. }) = self.pupil_grid else { return weights };
        let (x, y) = self.frequency(chunk);
        weights * y.map(|y| f64::from(x * x + y * y < band * band))
    }

    /// One sensor's images in a frame.
    pub fn images_of<'a>(&self, sensor: usize, frame: &'a [f64]) -> std::borrow::Cow<'a, [f64]> {
        self.images[sensor].of(&frame[self.sensors[sensor].clone()])
    }

    /// The rotation of the form's axes on the pupil, and the size of its cells along each.
    pub fn axes(&self, system: &System) -> (f64, Point) {
        let sensor = &system.guides[0].sensor;
        self.pupil_grid.as_ref().map_or((sensor.rotation(), sensor.pitches()), |grid| (0.0, [grid.cell; 2]))
    }

    /// The derivative of a `field` as the sensors shift along those axes, each at its own rate.
    pub fn shifted(
        &self,
        system: &System,
        field: &Periodogram,
        rate: impl Fn(usize) -> Point,
    ) -> Periodogram {
        let (_, cell) = self.axes(system);
        let apart =
            |(a, b): (usize, usize)| [0, 1].map(|axis| TAU * (rate(a)[axis] - rate(b)[axis]) / cell[axis]);
        let rates: Vec<Point> = self.sensors_of_entries().into_iter().map(apart).collect();
        let mut derivative = field.clone();
        for (chunk, matrix) in derivative.chunks_mut(rates.len()).enumerate() {
            let (x, y) = self.frequency(chunk);
            for (entry, [u, v]) in matrix.iter_mut().zip(&rates) {
                *entry = *entry * ComplexLanes { re: Lanes::ZERO, im: Lanes::splat(x * u) + y * *v };
            }
        }
        derivative
    }

    /// Transforms one sensor's images, channel after channel.
    pub fn transform(&self, spectra: &mut [ComplexLanes], sensor: usize, images: &[f64]) {
        match &self.pupil_grid {
            Some(grid) => grid.samplers[sensor].transform(spectra, images),
            None => self.images[sensor].transform(spectra, &self.plan, images),
        }
    }
}
