//! Sensors that are turned, magnified or sampled unlike each other, transformed at the same frequencies on the pupil.

use altomo_geometry::{Point, Sensor, rotate};
use altomo_numerics::{ComplexLanes, ScatteredFft};

use super::images::Images;

/// The frequencies that are used, in cycles for each cell: where cells are the sensors' own samples,
/// and where they are coarser. A turned grid has no corners beyond, and the band's edge is less exact.
const BANDS: [f64; 2] = [0.48, 0.43];

/// The grid on the pupil, and each sensor's way onto it.
pub(crate) struct Turned {
    /// The size of the grid's cells.
    pub cell: f64,
    pub band: f64,
    pub seats: Vec<Seat>,
}

/// Where one sensor's images are on the pupil.
pub(crate) struct Seat {
    /// Of each of its images' cells.
    pub points: Vec<Point>,
    rotation: f64,
    transform: ScatteredFft,
}

impl Turned {
    /// For a grid of so many cells `across` the pupil, in images of this `period`.
    pub fn new<'a>(
        sensors: impl Iterator<Item = &'a Sensor> + Clone,
        images: &[Images],
        across: usize,
        period: usize,
    ) -> Self {
        let own = images.iter().map(Images::across).fold(usize::MAX, usize::min);
        let widths = sensors.clone().map(|sensor| sensor.pitch() * sensor.mask().across() as f64);
        let cell = widths.sum::<f64>() / (images.len() * across) as f64;
        Self { seats: seats(sensors, images, cell, period), band: BANDS[usize::from(across < own)], cell }
    }
}

pub(super) fn seats<'a>(
    sensors: impl Iterator<Item = &'a Sensor>,
    images: &[Images],
    cell: f64,
    period: usize,
) -> Vec<Seat> {
    let seat = |(sensor, images): (&Sensor, &Images)| {
        let points = images.mask.cells().iter().map(|&own| sensor.place(sensor.centre(own))).collect();
        Seat::new(points, sensor.rotation(), cell, period)
    };
    sensors.zip(images).map(seat).collect()
}

impl Seat {
    /// Its slopes' axes have this `rotation`.
    pub fn new(points: Vec<Point>, rotation: f64, cell: f64, period: usize) -> Self {
        let transform = ScatteredFft::new(points.iter().map(|point| point.map(|along| along / cell)), period);
        Self { points, rotation, transform }
    }

    /// The same for other images.
    pub fn with_period(&self, cell: f64, period: usize) -> Self {
        Self::new(self.points.clone(), self.rotation, cell, period)
    }

    /// Transforms one image, or x and y slopes, which are first turned to the pupil's axes.
    pub fn transform(&self, spectra: &mut [ComplexLanes], values: &[f64]) {
        let (along_x, along_y) = values.split_at(self.points.len());
        if along_y.is_empty() {
            return self.transform.forward(spectra, values);
        }
        let [cos, sin] = rotate([1.0, 0.0], self.rotation);
        for (spectrum, [of_x, of_y]) in spectra.chunks_mut(spectra.len() / 2).zip([[cos, -sin], [sin, cos]]) {
            let turned: Vec<f64> = along_x.iter().zip(along_y).map(|(x, y)| of_x * x + of_y * y).collect();
            self.transform.forward(spectrum, &turned);
        }
    }
}
