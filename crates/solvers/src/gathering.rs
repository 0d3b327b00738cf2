//! Any number of frames, in no more columns than a frame has values.

use altomo_numerics::dense::{self, Cholesky, stepwise};
use altomo_numerics::{Context, Failure, Matrix, Result, View};

use crate::Estimate;

/// Values in a frame beyond which eigenvectors, which cannot be cancelled, would take over a second.
const MAX_FOR_EIGENVECTORS: usize = 1200;

/// Accumulates whitened frames, and compresses them to no more columns than a frame has values.
///
/// The objective sees frames only through `Y Yᵀ`, so a long record is replaced by a square root of that.
pub struct Gathering {
    matrix: Matrix,
    /// Columns filled, or `None` if `matrix` is `Y Yᵀ`.
    filled: Option<usize>,
}

/// Columns with the same `Y Yᵀ` as a record's frames.
pub struct Gathered {
    /// The columns to solve for instead of the frames.
    pub columns: Matrix,
    /// If the columns are not the frames themselves, the map from a frame to its mix of them.
    mixing: Option<Matrix>,
}

impl Gathering {
    /// Prepares for this many `frames` of `size` values each.
    pub fn new(size: usize, frames: usize, context: Context) -> Result<Self> {
        let columns = frames.min(size);
        let matrix = context.zeros(&format!("{frames} frames of {size} values"), size, columns)?;
        Ok(Self { matrix, filled: (frames <= size).then_some(0) })
    }

    /// Adds the next frames.
    pub fn add(&mut self, frames: View, context: Context) -> Result<()> {
        let Some(filled) = &mut self.filled else {
            let sum = self.matrix.as_mut();
            return stepwise::add_lower_product(sum, frames, frames.transpose(), 1.0, context);
        };
        self.matrix.subcols_mut(*filled, frames.ncols()).copy_from(frames);
        *filled += frames.ncols();
        Ok(())
    }

    /// The columns that stand for all the frames.
    pub fn finish(self, context: Context) -> Result<Gathered> {
        if self.filled.is_some() {
            return Ok(Gathered { columns: self.matrix, mixing: None });
        }
        if self.matrix.nrows() > MAX_FOR_EIGENVECTORS {
            match self.triangular_root(context) {
                Err(Failure::Singular) => {}
                root => return root,
            }
        }
        self.root_from_eigenvectors()
    }

    /// Blind modes leave `Y Yᵀ` singular, so its diagonal is raised by a few times its rounding.
    fn triangular_root(&self, context: Context) -> Result<Gathered> {
        let size = self.matrix.nrows();
        context.reserve("the root of the frames' covariance", 3.0 * (size * size) as f64)?;
        let ridge = 4.0 * f64::EPSILON * (0..size).map(|index| self.matrix[(index, index)]).sum::<f64>();
        let mut raised = self.matrix.clone();
        dense::add_diagonal(&mut raised, ridge);
        let factor = Cholesky::new_in_steps(raised, context)?;
        let mut mixing = Matrix::identity(size, size);
        factor.solve_lower_in_steps(mixing.as_mut(), context)?;
        Ok(Gathered { columns: factor.lower(), mixing: Some(mixing) })
    }

    fn root_from_eigenvectors(&self) -> Result<Gathered> {
        let (values, vectors) = dense::eigen(self.matrix.as_ref())?;
        let floor = 1e-14 * values[values.len() - 1];
        let root = |index: usize| if values[index] > floor { values[index].sqrt() } else { 0.0 };
        let size = values.len();
        let mixing = Matrix::from_fn(size, size, |row, column| {
            if root(row) > 0.0 { vectors[(column, row)] / root(row) } else { 0.0 }
        });
        let columns = Matrix::from_fn(size, size, |row, column| vectors[(row, column)] * root(column));
        Ok(Gathered { columns, mixing: Some(mixing) })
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

#[cfg(test)]
mod tests {
    use altomo_numerics::Random;

    use super::*;

    #[test]
    fn either_root_stands_for_frames_that_have_a_blind_mode() {
        let size = 60;
        let context = Context::default();
        let mut frames = Random::new(1).normal_matrix(size, 500);
        for frame in dense::columns_mut(frames.as_mut()) {
            frame[0] = -frame[1..].iter().sum::<f64>();
        }
        let mut gathering = Gathering::new(size, frames.ncols(), context).unwrap();
        gathering.add(frames.as_ref(), context).unwrap();
        let outer = &frames * frames.transpose();
        for Gathered { columns, mixing } in
            [gathering.triangular_root(context).unwrap(), gathering.root_from_eigenvectors().unwrap()]
        {
            assert!((&columns * columns.transpose() - &outer).norm_max() < 1e-12 * outer.norm_max());
            assert!((&columns * (mixing.unwrap() * &frames) - &frames).norm_max() < 1e-9);
        }
    }
}
