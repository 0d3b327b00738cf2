//! Any number of frames, in no more columns than a frame has values.

use crate::cause::Result;
use altomo_numerics::dense::{self, add_lower_product};
use altomo_numerics::{Matrix, View};
use altomo_solvers::Estimate;

/// Whitened frames, gathered in no more columns than they have rows.
///
/// The objective sees frames only through `Y Yᵀ`, so a long record is replaced by a square root of that.
pub(crate) struct Gathering {
    matrix: Matrix,
    /// Columns filled, or `None` if `matrix` is `Y Yᵀ`.
    filled: Option<usize>,
}

/// Columns that stand for some frames.
pub(crate) struct Gathered {
    pub columns: Matrix,
    /// If the columns are not the frames themselves, the map from a frame to its mix of them.
    mixing: Option<Matrix>,
}

impl Gathering {
    pub fn new(size: usize, frames: usize) -> Self {
        Self { matrix: Matrix::zeros(size, frames.min(size)), filled: (frames <= size).then_some(0) }
    }

    pub fn add(&mut self, frames: View) {
        match &mut self.filled {
            Some(filled) => {
                self.matrix.subcols_mut(*filled, frames.ncols()).copy_from(frames);
                *filled += frames.ncols();
            }
            None => add_lower_product(self.matrix.as_mut(), frames, frames.transpose(), 1.0),
        }
    }

    pub fn finish(self) -> Result<Gathered> {
        if self.filled.is_some() {
            return Ok(Gathered { columns: self.matrix, mixing: None });
        }
        let (values, vectors) = dense::eigen(self.matrix.as_ref())?;
        let floor = 1e-14 * values[values.len() - 1];
        let root = |index: usize| if values[index] > floor { values[index].sqrt() } else { 0.0 };
        let size = values.len();
        let mixing = Matrix::from_fn(size, size, |row, column| {
            if root(row) > 0.0 { vectors[(column, row)] / root(row) } else { 0.0 }
        });
        Ok(Gathered {
            columns: Matrix::from_fn(size, size, |row, column| vectors[(row, column)] * root(column)),
            mixing: Some(mixing),
        })
    }
}

impl Gathered {
    /// The estimate of some of the frames, which start at `first`. Every method is linear in the frame.
    pub fn estimate_of(&self, estimate: &Estimate, frames: View, first: usize) -> Estimate {
        match &self.mixing {
            None => estimate.map(|matrix| matrix.subcols(first, frames.ncols()).to_owned()),
            Some(mixing) => {
                let mix = dense::product(mixing.as_ref(), frames);
                estimate.map(|matrix| dense::product(matrix.as_ref(), mix.as_ref()))
            }
        }
    }
}
