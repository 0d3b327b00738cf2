//! Noise that differs from one sample to the next, as that of elongated spots does.

use std::sync::Arc;

use crate::{Mask, Point};

/// A symmetric matrix among a sample's x and y values: xx, xy and yy. A wavefront point has only the first.
type Block = [f64; 3];

/// The covariance of the noise in each cell of a sensor's grid, as a multiple of its stated variance.
#[derive(Clone, Debug, PartialEq)]
pub struct NoiseShape {
    across: usize,
    /// Row by row.
    cells: Arc<[Block]>,
}

impl NoiseShape {
    /// `factor² (I + e eᵀ)`, where `of_cell` gives the factor, which is above zero, and the elongation
    /// `e` in widths of the round spot, along the sensor's own axes.
    pub fn new(across: usize, of_cell: impl Fn([usize; 2]) -> (f64, Point)) -> Self {
        let block = |cell: usize| {
            let (factor, [x, y]) = of_cell([cell % across, cell / across]);
            [1.0 + x * x, x * y, 1.0 + y * y].map(|entry| factor * factor * entry)
        };
        Self { across, cells: (0..across * across).map(block).collect() }
    }
}

/// A [`NoiseShape`] on a sensor's valid subapertures, with what is needed to whiten it.
#[derive(Debug, PartialEq)]
pub struct UnevenNoise {
    pub(crate) shape: NoiseShape,
    covariances: Vec<Block>,
    roots: Vec<Block>,
    inverse_roots: Vec<Block>,
    /// An orthonormal basis of the sensor's blind modes, whitened.
    pub(crate) blind_basis: Vec<Vec<f64>>,
    typical: f64,
}

impl UnevenNoise {
    /// With no blind modes yet.
    pub(crate) fn new(shape: NoiseShape, mask: &Mask) -> Self {
        assert_eq!(shape.across, mask.across(), "the noise is on the sensor's grid");
        let covariances: Vec<Block> =
            mask.cells().iter().map(|[x, y]| shape.cells[y * shape.across + x]).collect();
        let determinant = |[xx, xy, yy]: &Block| xx * yy - xy * xy;
        let root = |block: &Block| {
            let product = determinant(block).sqrt();
            let sum = (block[0] + block[2] + 2.0 * product).sqrt();
            [block[0] + product, block[1], block[2] + product].map(|entry| entry / sum)
        };
        let roots: Vec<Block> = covariances.iter().map(root).collect();
        let inverse = |block: &Block| [block[2], -block[1], block[0]].map(|entry| entry / determinant(block));
        let logs: f64 = roots.iter().map(|root| determinant(root).ln() / 2.0).sum();
        Self {
            inverse_roots: roots.iter().map(inverse).collect(),
            typical: (logs / roots.len().max(1) as f64).exp(),
            blind_basis: vec![],
            shape,
            covariances,
            roots,
        }
    }

    /// Each valid sample's noise covariance, as xx, xy and yy.
    pub fn covariances(&self) -> &[Block] {
        &self.covariances
    }

    /// Each valid sample's noise covariance to the power -1/2, as xx, xy and yy.
    pub fn inverse_roots(&self) -> &[Block] {
        &self.inverse_roots
    }

    /// The geometric mean of the standard deviations.
    pub fn typical(&self) -> f64 {
        self.typical
    }

    /// An orthonormal basis of the whitened blind modes.
    pub fn blind_basis(&self) -> &[Vec<f64>] {
        &self.blind_basis
    }

    /// Multiplies one frame by the covariance's root.
    pub fn colour(&self, values: &mut [f64]) {
        multiply(values, &self.roots);
    }

    /// Multiplies one frame by the covariance's inverse square root.
    pub fn whiten(&self, values: &mut [f64]) {
        multiply(values, &self.inverse_roots);
    }
}

fn multiply(values: &mut [f64], blocks: &[Block]) {
    let (first, second) = values.split_at_mut(blocks.len());
    if second.is_empty() {
        return first.iter_mut().zip(blocks).for_each(|(value, block)| *value *= block[0]);
    }
    for ((x, y), [xx, xy, yy]) in first.iter_mut().zip(second).zip(blocks) {
        [*x, *y] = [xx * *x + xy * *y, xy * *x + yy * *y];
    }
}
