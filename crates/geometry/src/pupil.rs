//! The telescope's aperture, and which samples of a square grid it lights.

use std::sync::Arc;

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

/// The lit samples of a square grid. Clones share them, since each science direction has the same.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Mask {
    across: usize,
    cells: Arc<[[usize; 2]]>,
    /// Unbroken runs of lit samples: where each starts in the grid, and its length.
    runs: Arc<[(usize, usize)]>,
}

impl Mask {
    /// The mask in which `is_lit(column, row)`.
    pub fn from_fn(across: usize, is_lit: impl Fn(usize, usize) -> bool) -> Self {
        let grid = (0..across).flat_map(|row| (0..across).map(move |column| [column, row]));
        let cells: Vec<[usize; 2]> = grid.filter(|&[column, row]| is_lit(column, row)).collect();
        let runs = cells
            .chunk_by(|a, b| *b == [a[0] + 1, a[1]])
            .map(|run| (run[0][1] * across + run[0][0], run.len()));
        Self { across, runs: runs.collect(), cells: cells.into() }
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
        let mut filled = 0;
        let mut used = 0;
        for &(start, length) in self.runs.iter() {
            grid[filled..start].fill(0.0);
            grid[start..start + length].copy_from_slice(&values[used..used + length]);
            (filled, used) = (start + length, used + length);
        }
        grid[filled..].fill(0.0);
    }

    /// Picks the lit samples' values from the whole grid.
    pub fn collect(&self, values: &mut [f64], grid: &[f64]) {
        let mut filled = 0;
        for &(start, length) in self.runs.iter() {
            values[filled..filled + length].copy_from_slice(&grid[start..start + length]);
            filled += length;
        }
    }
}
