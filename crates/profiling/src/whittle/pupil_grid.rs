//! Sensors that differ in rotation, magnification or sampling, transformed at common frequencies on the pupil.

use altomo_geometry::{Point, Probe, rotate};
use altomo_numerics::{ComplexLanes, ScatteredFft};
use altomo_tomography::System;

use super::images::Images;

/// The frequencies that are used, in cycles for each cell: where cells are the sensors' own samples,
/// and where they are coarser. A rotated grid has no corners beyond, and the band's edge is less exact.
const BANDS: [f64; 2] = [0.48, 0.43];

/// The grid on the pupil, and each sensor's way onto it.
pub(crate) struct PupilGrid {
    /// The size of the grid's cells.
    pub cell: f64,
    pub band: f64,
    pub samplers: Vec<Sampler>,
}

/// The positions of one sensor's samples on the pupil, and their non-uniform FFT.
pub(crate) struct Sampler {
    /// The position of each cell of the sensor's images.
    pub points: Vec<Point>,
    rotation: f64,
    transform: ScatteredFft,
}

impl PupilGrid {
    /// For a grid of this many cells `across` the pupil, in images of this `period`.
    pub fn new(system: &System, images: &[Images], across: usize, period: usize) -> Self {
        let own = images.iter().map(Images::across).fold(usize::MAX, usize::min);
        let width = |guide: &Probe| guide.sensor.pitch() * guide.sensor.mask().across() as f64;
        let cell = system.guides.iter().map(width).sum::<f64>() / (images.len() * across) as f64;
        let mut grid = Self { samplers: vec![], band: BANDS[usize::from(across < own)], cell };
        grid.register(system, images, period);
        grid
    }

    /// Takes each sensor's present registration from `system`.
    pub fn register(&mut self, system: &System, images: &[Images], period: usize) {
        let sampler = |(Probe { sensor, .. }, images): (&Probe, &Images)| {
            let points = images.mask.cells().iter().map(|&own| sensor.to_pupil(sensor.centre(own))).collect();
            Sampler::new(points, sensor.rotation(), self.cell, period)
        };
        self.samplers = system.guides.iter().zip(images).map(sampler).collect();
    }
}

impl Sampler {
    /// A sampler for these `points` of a sensor whose slopes' axes have this `rotation`.
    pub fn new(points: Vec<Point>, rotation: f64, cell: f64, period: usize) -> Self {
        let transform = ScatteredFft::new(points.iter().map(|point| point.map(|along| along / cell)), period);
        Self { points, rotation, transform }
    }

    /// Transforms one image, or x and y slopes, which are first rotated to the pupil's axes.
    pub fn transform(&self, spectra: &mut [ComplexLanes], values: &[f64]) {
        let (along_x, along_y) = values.split_at(self.points.len());
        if along_y.is_empty() {
            return self.transform.forward(spectra, values);
        }
        let [cos, sin] = rotate([1.0, 0.0], self.rotation);
        for (spectrum, [of_x, of_y]) in spectra.chunks_mut(spectra.len() / 2).zip([[cos, -sin], [sin, cos]]) {
            let rotated: Vec<f64> = along_x.iter().zip(along_y).map(|(x, y)| of_x * x + of_y * y).collect();
            self.transform.forward(spectrum, &rotated);
        }
    }
}
