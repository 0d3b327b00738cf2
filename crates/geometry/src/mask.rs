//! Which samples of a square grid are valid, and their values as images and spectra.

use std::ops::Range;
use std::sync::Arc;

use altomo_numerics::{ComplexLanes, Fft2};

/// The valid samples (subapertures, points or actuators) of a square grid. Clones share their storage.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Mask {
    across: usize,
    cells: Arc<[[usize; 2]]>,
    runs: Arc<[([usize; 2], Range<usize>)]>,
    /// The bits of the [anamorphosis](crate::Mirror::anamorphosis) of a mirror's grid. It is kept here because
    /// programs build a `Mirror` field by field, and a new field there would break them.
    anamorphosis: u64,
}

impl Mask {
    /// The mask of an `across × across` grid whose valid samples satisfy `is_valid(column, row)`.
    pub fn from_fn(across: usize, is_valid: impl Fn(usize, usize) -> bool) -> Self {
        let grid = (0..across).flat_map(|row| (0..across).map(move |column| [column, row]));
        let cells: Vec<[usize; 2]> = grid.filter(|&[column, row]| is_valid(column, row)).collect();
        let mut end = 0;
        let runs = cells.chunk_by(|a, b| *b == [a[0] + 1, a[1]]).map(|run| {
            end += run.len();
            (run[0], end - run.len()..end)
        });
        Self { across, runs: runs.collect(), cells: cells.into(), anamorphosis: 1f64.to_bits() }
    }

    pub(crate) fn anamorphosis(&self) -> f64 {
        f64::from_bits(self.anamorphosis)
    }

    pub(crate) fn with_anamorphosis(self, anamorphosis: f64) -> Self {
        Self { anamorphosis: anamorphosis.to_bits(), ..self }
    }

    /// Samples along one side of the grid.
    pub fn across(&self) -> usize {
        self.across
    }

    /// `[column, row]` of each valid sample, row by row.
    pub fn cells(&self) -> &[[usize; 2]] {
        &self.cells
    }

    /// Each unbroken run of valid samples in a row: its first cell, and its indices among the valid ones.
    pub fn runs(&self) -> &[([usize; 2], Range<usize>)] {
        &self.runs
    }

    /// The index of a cell among the valid ones, if it is valid.
    pub fn position(&self, [column, row]: [usize; 2]) -> Option<usize> {
        let begun = self.runs.partition_point(|&([x, y], _)| (y, x) <= (row, column));
        let ([x, y], indices) = &self.runs[begun.checked_sub(1)?];
        (*y == row && column - x < indices.len()).then(|| indices.start + column - x)
    }

    /// Lays the valid samples' values on the whole grid, row by row, with zeros between.
    pub fn spread(&self, grid: &mut [f64], values: &[f64]) {
        grid.fill(0.0);
        for ([x, y], indices) in self.runs() {
            grid[y * self.across + x..][..indices.len()].copy_from_slice(&values[indices.clone()]);
        }
    }

    /// Picks the valid samples' values from the whole grid.
    pub fn collect(&self, values: &mut [f64], grid: &[f64]) {
        for ([x, y], indices) in self.runs() {
            values[indices.clone()].copy_from_slice(&grid[y * self.across + x..][..indices.len()]);
        }
    }

    /// Overwrites `spectrum` with that of the valid samples' values, in the corner of a period of zeros.
    pub fn transform(&self, spectrum: &mut [ComplexLanes], plan: &Fft2, values: &[f64]) {
        assert_eq!(values.len(), self.cells.len());
        let mut runs = self.runs.iter().peekable();
        plan.forward_rows(spectrum, self.across, &mut |y, row| {
            row.fill(0.0);
            while let Some(([x, _], indices)) = runs.next_if(|(cell, _)| cell[1] == y) {
                row[*x..][..indices.len()].copy_from_slice(&values[indices.clone()]);
            }
        });
    }

    /// Overwrites the valid samples' `values` from a spectrum that is every `stride`th chunk of `spectra`.
    pub fn transform_back(&self, values: &mut [f64], plan: &Fft2, spectra: &[ComplexLanes], stride: usize) {
        assert_eq!(values.len(), self.cells.len());
        let mut runs = self.runs.iter().peekable();
        plan.inverse_rows(spectra, stride, self.across, &mut |y, row| {
            while let Some(([x, _], indices)) = runs.next_if(|(cell, _)| cell[1] == y) {
                values[indices.clone()].copy_from_slice(&row[*x..][..indices.len()]);
            }
        });
    }
}
