//! Frames of like sensors as masked images, and their spectra.
//!
//! Slopes are used as they are. A wavefront's spectrum is so steep that what leaks from the pupil's
//! edge would drown the small scales, so its Laplacian is taken, which is nearly white.

use std::borrow::Cow;

use altomo_geometry::{Kind, Mask, Modes, Sensor};
use altomo_numerics::dense::{add_scaled, dot};
use altomo_numerics::{ComplexLanes, Fft2};

/// A Hermitian matrix among all channels at each frequency, chunk after chunk.
pub(crate) type Field = Vec<ComplexLanes>;

/// One sensor's images.
#[derive(Clone, PartialEq)]
pub(crate) struct Images {
    /// Where the sensor has values.
    lit: Mask,
    /// Where its images have.
    pub mask: Mask,
    pub channels: usize,
    /// An orthonormal basis of what is taken out of the images.
    pub modes: Vec<Vec<f64>>,
}

impl Images {
    pub fn new(sensor: &Sensor) -> Self {
        let lit = sensor.mask().clone();
        let channels = sensor.channels();
        if sensor.kind() == Kind::Slopes {
            return Self { mask: lit.clone(), lit, channels, modes: sensor.blind_basis().to_vec() };
        }
        let is_inside = |x: usize, y: usize| {
            let around = [[x, y], [x + 1, y], [x.wrapping_sub(1), y], [x, y + 1], [x, y.wrapping_sub(1)]];
            around.iter().all(|&cell| lit.position(cell).is_some())
        };
        let mask = Mask::from_fn(lit.across(), is_inside);
        // The Laplacian of a plane is zero, and that of focus is constant.
        let constant = vec![(mask.cells().len() as f64).sqrt().recip(); mask.cells().len()];
        Self {
            modes: if sensor.blind() == Modes::Focus { vec![constant] } else { vec![] },
            mask,
            lit,
            channels,
        }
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
        self.lit.spread(&mut grid, values);
        self.mask.collect(&mut curvature, &laplacian(&grid, self.across()));
        self.remove_modes(&mut curvature);
        curvature.into()
    }

    /// Transforms the values of the images themselves.
    pub fn transform(&self, spectra: &mut [ComplexLanes], plan: &Fft2, values: &[f64]) {
        for (spectrum, values) in
            spectra.chunks_mut(plan.frequencies().chunks()).zip(values.chunks(self.cells().max(1)))
        {
            self.mask.transform(spectrum, plan, values);
        }
    }

    /// [`transform`](Self::transform), with one new spectrum for each channel.
    pub fn spectra(&self, plan: &Fft2, values: &[f64]) -> Vec<Vec<ComplexLanes>> {
        let chunks = plan.frequencies().chunks();
        let mut spectra = vec![ComplexLanes::ZERO; self.channels * chunks];
        self.transform(&mut spectra, plan, values);
        spectra.chunks(chunks).map(<[_]>::to_vec).collect()
    }

    /// A map of the sensors' covariance by lag, as one of their images'.
    pub fn filtered(&self, map: Vec<f64>, side: usize) -> Vec<f64> {
        if self.channels == 2 { map } else { laplacian(&laplacian(&map, side), side) }
    }
}

/// The five-point Laplacian of a square grid, with zeros on its border.
fn laplacian(grid: &[f64], side: usize) -> Vec<f64> {
    let mut out = vec![0.0; grid.len()];
    for node in (1..side - 1).flat_map(|row| row * side + 1..(row + 1) * side - 1) {
        out[node] =
            grid[node - 1] + grid[node + 1] + grid[node - side] + grid[node + side] - 4.0 * grid[node];
    }
    out
}
