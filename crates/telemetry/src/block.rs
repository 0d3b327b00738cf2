//! Blocks of numbered frames, as they are read and after screening.

use altomo_numerics::Matrix;

/// No sensor reports a metre of path or a radian of slope.
pub(crate) const MAX_VALUE: f64 = 1.0;

/// Consecutively stored frames, one a column, in the system's own order and in metres and radians.
#[non_exhaustive]
pub struct FrameBlock {
    /// The first frame's index in the record.
    pub first: usize,
    /// Each frame's number on its file's clock. The numbers skip where frames were lost.
    pub numbers: Vec<i64>,
    /// The sensors' measurements, which may be NaN. In closed loop these are the residuals.
    pub sensed: Matrix,
    /// In closed loop, the mirrors' part of the measurements; NaN where their commands are not recorded.
    pub mirror: Option<Matrix>,
}

impl FrameBlock {
    /// The mirrors' part of one frame, in closed loop.
    pub(crate) fn mirror_in(&self, frame: usize) -> Option<&[f64]> {
        self.mirror.as_ref().map(|mirror| mirror.col_as_slice(frame))
    }
}

/// The frames of a block that passed screening, one a column, without dead sensors and subapertures.
pub struct CleanBlock {
    /// The open-loop or pseudo-open-loop measurements.
    pub frames: Matrix,
    /// In closed loop, the mirrors' part, which has been subtracted from the measurements.
    pub mirror: Option<Matrix>,
    /// The factor on each value's deviation from its median, which is 0 if it is missing. `None` if all are 1.
    pub weights: Option<Matrix>,
    /// Each frame's number on its file's clock.
    pub numbers: Vec<i64>,
    /// Each frame's index in the record.
    pub indices: Vec<usize>,
}

impl CleanBlock {
    /// Keeps only the frames whose index in the record passes `is_kept`.
    pub fn filtered(self, is_kept: impl Fn(usize) -> bool) -> Self {
        let kept = Vec::from_iter((0..self.indices.len()).filter(|&frame| is_kept(self.indices[frame])));
        Self {
            frames: select_columns(self.frames, &kept),
            mirror: self.mirror.map(|mirror| select_columns(mirror, &kept)),
            weights: self.weights.map(|weights| select_columns(weights, &kept)),
            numbers: kept.iter().map(|&frame| self.numbers[frame]).collect(),
            indices: kept.iter().map(|&frame| self.indices[frame]).collect(),
        }
    }
}

/// The columns at some ascending indices. Nothing is copied if they are all of them.
pub(crate) fn select_columns(matrix: Matrix, columns: &[usize]) -> Matrix {
    if columns.len() == matrix.ncols() {
        return matrix;
    }
    Matrix::from_fn(matrix.nrows(), columns.len(), |row, column| matrix[(row, columns[column])])
}
