//! The telescope's aperture, and which samples of a square grid it lights.

use crate::Point;

/// Samples this close to a rim, relative to its radius, are lit whatever the rounding.
const RIM_TOLERANCE: f64 = 1e-9;

/// An annular aperture.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Pupil {
    /// The outer diameter.
    pub diameter: f64,
    /// The inner diameter over the outer.
    pub obscuration: f64,
}

impl Pupil {
    /// Whether a point is in the annulus, rims included.
    pub fn contains(&self, [x, y]: Point) -> bool {
        let radius = 2.0 * x.hypot(y) / self.diameter;
        radius <= 1.0 + RIM_TOLERANCE && radius >= self.obscuration * (1.0 - RIM_TOLERANCE)
    }
}

/// The lit samples of a square grid.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Mask {
    across: usize,
    cells: Vec<[usize; 2]>,
}

impl Mask {
    /// The mask in which `is_lit(column, row)`.
    pub fn from_fn(across: usize, is_lit: impl Fn(usize, usize) -> bool) -> Self {
        let grid = (0..across).flat_map(|row| (0..across).map(move |column| [column, row]));
        Self { across, cells: grid.filter(|&[column, row]| is_lit(column, row)).collect() }
    }

    /// Samples along one side of the grid.
    pub fn across(&self) -> usize {
        self.across
    }

    /// `[column, row]` of each lit sample, row by row.
    pub fn cells(&self) -> &[[usize; 2]] {
        &self.cells
    }

    /// The place of a cell among the lit ones, if it is lit.
    pub fn position(&self, [column, row]: [usize; 2]) -> Option<usize> {
        self.cells.binary_search_by_key(&(row, column), |&[column, row]| (row, column)).ok()
    }

    /// Lays the lit samples' values on the whole grid, row by row, with zeros between.
    pub fn spread(&self, grid: &mut [f64], values: &[f64]) {
        grid.fill(0.0);
        for (&[column, row], &value) in self.cells.iter().zip(values) {
            grid[row * self.across + column] = value;
        }
    }

    /// Picks the lit samples' values from the whole grid.
    pub fn collect(&self, values: &mut [f64], grid: &[f64]) {
        for (&[column, row], value) in self.cells.iter().zip(values) {
            *value = grid[row * self.across + column];
        }
    }
}
