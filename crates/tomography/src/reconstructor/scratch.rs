//! The buffers that a caller lends to a reconstructor.

use altomo_numerics::Matrix;

/// Buffers for [`Reconstructor::apply`](crate::Reconstructor::apply). By default every solve starts from zero.
#[derive(Clone, Debug)]
pub struct Scratch {
    pub(super) data: Matrix,
    pub(super) solution: Matrix,
    is_warm: bool,
}

impl Default for Scratch {
    fn default() -> Self {
        Self { data: Matrix::new(), solution: Matrix::new(), is_warm: false }
    }
}

impl Scratch {
    /// Buffers for consecutive frames: each matrix-free solve starts from the last frame of the previous
    /// call. Within the solver's tolerance, the answer then depends on what came before.
    pub fn warm() -> Self {
        Self { is_warm: true, ..Self::default() }
    }

    /// Sets the first guess for the data.
    pub(super) fn start(&mut self) {
        let Self { data, solution, is_warm } = self;
        let last = solution.col_iter().next_back().filter(|last| *is_warm && last.nrows() == data.nrows());
        let last = last.filter(|last| last.is_all_finite()).map(|last| last.to_owned());
        solution.resize_with(data.nrows(), data.ncols(), |_, _| 0.0);
        for (mut guess, frame) in solution.col_iter_mut().zip(data.col_iter()) {
            // The tolerance is relative to the frame, so only zero itself will do for a frame of zeros.
            match last.as_ref().filter(|_| frame.norm_max() > 0.0) {
                Some(last) => guess.copy_from(last),
                None => guess.fill(0.0),
            }
        }
    }
}
