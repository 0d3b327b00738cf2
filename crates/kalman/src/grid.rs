//! The spatial frequencies at which the layers are kept.
//!
//! They are odd multiples of half the grid's resolution, so a layer changes its sign from one period to the next.
//! No frequency is then zero or its own mirror image, and the lowest ones serve well for tilt.

use std::f64::consts::TAU;

use altomo_geometry::Point;
use altomo_numerics::Complex;

use crate::lanes::{Complexes, Pair, WIDTH};
use crate::plane::Plane;

/// The frequencies below the sensors' Nyquist frequency, or those that alias onto them from beyond it along one axis.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Band {
    Base,
    AliasedInX,
    AliasedInY,
}

impl Band {
    pub const ALL: [Self; 3] = [Self::Base, Self::AliasedInX, Self::AliasedInY];

    /// The band's offset along x and y from the base band's positive frequencies, in sampling rates.
    pub fn offset(self) -> [i32; 2] {
        [[0, 0], [-1, 0], [0, -1]][self as usize]
    }
}

/// A square grid of frequencies. A spectrum on it is a list of chunks, each a [`Pair`] of [`WIDTH`] x frequencies.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Grid {
    /// The number of positive frequencies along each axis, which is half the samples in a period.
    pub half: usize,
    /// The distance between samples, in metres.
    pub pitch: f64,
}

impl Grid {
    /// The distance between frequencies, in cycles per metre.
    pub fn resolution(self) -> f64 {
        1.0 / (2.0 * self.half as f64 * self.pitch)
    }

    /// The frequency with this index along an axis.
    pub fn frequency(self, band: Band, axis: usize, index: usize) -> f64 {
        (index as f64 + 0.5) * self.resolution() + f64::from(band.offset()[axis]) / self.pitch
    }

    #[inline(always)]
    pub fn chunks_per_row(self) -> usize {
        self.half.div_ceil(WIDTH)
    }

    #[inline(always)]
    pub fn chunks(self) -> usize {
        self.half * self.chunks_per_row()
    }

    /// The index of a chunk's y frequency, and of its first x frequency.
    #[inline(always)]
    pub fn position(self, chunk: usize) -> (usize, usize) {
        (chunk / self.chunks_per_row(), chunk % self.chunks_per_row() * WIDTH)
    }

    /// The frequency in one lane of one `side` of a chunk's pair. There is none in the padding.
    pub fn at(self, band: Band, chunk: usize, side: usize, lane: usize) -> Option<Point> {
        let (row, column) = self.position(chunk);
        let along_y = [1.0, -1.0][side] * self.frequency(band, 1, row);
        (column + lane < self.half).then(|| [self.frequency(band, 0, column + lane), along_y])
    }

    /// A function of the frequency, on one chunk.
    pub fn pair(self, band: Band, chunk: usize, mut value: impl FnMut(Point) -> Complex) -> Pair {
        let mut lane = |side, lane| self.at(band, chunk, side, lane).map_or(Complex::ZERO, &mut value);
        Pair([0, 1].map(|side| Complexes::from_fn(|index| lane(side, index))))
    }

    /// Room for a spectrum as the coefficients of cosines and sines.
    pub fn plane(self) -> Plane {
        Plane::zeros(2 * self.half, 2 * self.half.next_multiple_of(WIDTH))
    }
}

/// The phase ramp of a shift, as one factor for each x frequency and one for each y frequency.
#[derive(Clone, Debug)]
pub(crate) struct Ramp {
    along_x: Vec<Complexes>,
    along_y: Vec<[f32; 2]>,
}

impl Ramp {
    /// `exp(2πi f · shift)`.
    pub fn new(grid: Grid, band: Band, shift: Point) -> Self {
        let phasor = |axis: usize, index| Complex::cis(TAU * grid.frequency(band, axis, index) * shift[axis]);
        let along_x = |chunk: usize| Complexes::from_fn(|lane| phasor(0, chunk * WIDTH + lane));
        let along_y = (0..grid.half).map(|row| phasor(1, row)).map(|own| [own.re as f32, own.im as f32]);
        Self { along_x: (0..grid.chunks_per_row()).map(along_x).collect(), along_y: along_y.collect() }
    }

    /// The ramp on the chunk at a [position](Grid::position).
    #[inline(always)]
    pub fn at(&self, (row, column): (usize, usize)) -> Pair {
        let [re, im] = self.along_y[row];
        let along_x = self.along_x[column / WIDTH];
        Pair([along_x * Complexes::splat([re, im]), along_x * Complexes::splat([re, -im])])
    }
}

impl Plane {
    /// Stores a chunk as the coefficients of cosines and sines whose sum is the real part of its waves.
    #[inline(always)]
    pub fn set_pair(&mut self, (row, column): (usize, usize), Pair([up, down]): Pair) {
        let [cos_cos, cos_sin, sin_cos, sin_sin] = self.quarters(row, column);
        self.store(cos_cos, up.re + down.re);
        self.store(cos_sin, -(up.im + down.im));
        self.store(sin_cos, down.im - up.im);
        self.store(sin_sin, down.re - up.re);
    }

    /// The adjoint of [`set_pair`](Self::set_pair), which is twice its inverse.
    #[inline(always)]
    pub fn pair(&self, (row, column): (usize, usize)) -> Pair {
        let [a, b, c, d] = self.quarters(row, column);
        let [cos_cos, cos_sin, sin_cos, sin_sin] = [self.load(a), self.load(b), self.load(c), self.load(d)];
        let up = Complexes { re: cos_cos - sin_sin, im: -(cos_sin + sin_cos) };
        Pair([up, Complexes { re: cos_cos + sin_sin, im: sin_cos - cos_sin }])
    }
}
