//! Frames as they are read.

use altomo_numerics::Matrix;

/// No sensor reports a metre of path or a radian of slope.
pub(crate) const LARGEST_VALUE: f64 = 1.0;

/// Frames that are stored one after another, one a column, in the system's own order and in metres and radians.
#[non_exhaustive]
pub struct FrameBlock {
    /// The first frame's place in the record.
    pub first: usize,
    /// Each frame's number on its file's clock. They skip where frames were lost.
    pub numbers: Vec<i64>,
    /// What the sensors gave, which may be NaN.
    pub sensed: Matrix,
    /// In a closed loop, the part of that which the mirrors caused; NaN where their commands are not recorded.
    pub mirror: Option<Matrix>,
}

impl FrameBlock {
    /// What the mirrors caused in a frame, in closed loop.
    pub(crate) fn mirror_in(&self, frame: usize) -> Option<&[f64]> {
        self.mirror.as_ref().map(|mirror| mirror.col_as_slice(frame))
    }
}
