//! Fourier transforms between a grid's frequencies and any centred lattice of samples.
//!
//! A layer's period need not be a multiple of the lattice's pitch, so these are matrix products and not FFTs. They
//! take only the samples that are wanted. Cosines are even and sines are odd, so each is needed on one side only.

use std::f64::consts::TAU;

use altomo_geometry::Point;
use altomo_numerics::vectorised;

use crate::grid::{Band, Grid};
use crate::lanes::WIDTH;
use crate::plane::{Plane, ROWS_AT_ONCE};
use crate::separable::Separable;

/// A square lattice that is centred on the origin. An image holds each quadrant from the centre outwards.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Folded {
    pub across: usize,
    pub pitches: Point,
}

impl Folded {
    /// The columns and the rows that one quadrant takes in an image.
    fn quadrant(self) -> [usize; 2] {
        [WIDTH, ROWS_AT_ONCE].map(|multiple| self.across.div_ceil(2).next_multiple_of(multiple))
    }

    pub fn image(self) -> Plane {
        let [columns, rows] = self.quadrant();
        Plane::zeros(2 * rows, 2 * columns)
    }

    /// The index in an image of the sample in this column and row of the lattice.
    pub fn index(self, cell: [usize; 2]) -> usize {
        let middle = self.across / 2;
        let fold = |axis: usize| match cell[axis].checked_sub(middle) {
            Some(outwards) => outwards,
            None => self.quadrant()[axis] + self.across - 1 - cell[axis] - middle,
        };
        fold(1) * 2 * self.quadrant()[0] + fold(0)
    }

    /// The coordinate of a column or a row of an image.
    pub fn coordinate(self, axis: usize, index: usize) -> f64 {
        let side = self.quadrant()[axis];
        let outwards = (index % side) as f64 + if self.across.is_multiple_of(2) { 0.5 } else { 0.0 };
        self.pitches[axis] * if index < side { outwards } else { -outwards }
    }
}

/// A transform from the coefficients of cosines and sines to an image's even and odd parts, or back.
#[derive(Clone, Debug)]
pub(crate) struct Transform(Separable);

impl Transform {
    /// The transform to a lattice, whose pitches are in the grid's coordinates. Each wave is multiplied by a
    /// `response` to its frequency along each axis.
    pub fn forward(grid: Grid, band: Band, lattice: Folded, response: impl Fn(f64) -> f64) -> Self {
        let [along_x, along_y] = [0, 1].map(|axis| waves(grid, band, lattice, axis, &response));
        Self(Separable::new(along_y, along_x.transposed()))
    }

    /// The adjoint of the base band's [`forward`](Self::forward) transform.
    pub fn adjoint(grid: Grid, lattice: Folded, response: impl Fn(f64) -> f64) -> Self {
        let [along_x, along_y] = [0, 1].map(|axis| waves(grid, Band::Base, lattice, axis, &response));
        Self(Separable::new(along_y.transposed(), along_x))
    }

    /// Scratch space for the transforms between a grid and a lattice of up to so many samples across.
    pub fn scratch(grid: Grid, across: usize) -> Plane {
        let side = 2 * grid.half.max(across.div_ceil(2)).next_multiple_of(WIDTH);
        Plane::zeros(side, side)
    }

    /// Overwrites `out` with the transform, or adds that to it. Images go through [`mirror`] on their way.
    pub fn apply(&self, out: &mut Plane, input: &Plane, scratch: &mut Plane, adds: bool) {
        self.0.apply(out, input, scratch, adds);
    }
}

/// Samples by frequencies along one axis: the cosines, and then the sines, as two blocks on the diagonal.
fn waves(grid: Grid, band: Band, lattice: Folded, axis: usize, response: impl Fn(f64) -> f64) -> Plane {
    let samples = lattice.quadrant()[axis];
    let frequencies = grid.half.next_multiple_of([WIDTH, 1][axis]);
    Plane::from_fn(2 * samples, 2 * frequencies, |row, column| {
        let is_used = row % samples < lattice.across.div_ceil(2) && column % frequencies < grid.half;
        if !is_used || row / samples != column / frequencies {
            return 0.0;
        }
        let frequency = grid.frequency(band, axis, column % frequencies);
        let phase = TAU * frequency * lattice.coordinate(axis, row % samples);
        response(frequency) * if row < samples { phase.cos() } else { phase.sin() }
    })
}

/// Turns an image's even and odd parts into its four quadrants. This is its own adjoint.
pub(crate) fn mirror(image: &mut Plane) {
    vectorised(
        #[inline(always)]
        || {
            for row in 0..image.rows() / 2 {
                for column in (0..image.width() / 2).step_by(WIDTH) {
                    let [a, b, c, d] = image.quarters(row, column);
                    let [upper, upper_odd] = [image.load(a) + image.load(b), image.load(a) - image.load(b)];
                    let [lower, lower_odd] = [image.load(c) + image.load(d), image.load(c) - image.load(d)];
                    image.store(a, upper + lower);
                    image.store(b, upper_odd + lower_odd);
                    image.store(c, upper - lower);
                    image.store(d, upper_odd - lower_odd);
                }
            }
        },
    );
}
