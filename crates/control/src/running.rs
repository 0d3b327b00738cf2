//! A controller's memory of the frames so far.

use altomo_numerics::Matrix;

use crate::delay_lines::DelayLine;
use crate::kalman::Kalman;
use crate::recursion::Recursion;

pub(crate) enum Running {
    Matrix(Box<MatrixState>),
    Kalman(Box<Kalman>),
}

pub(crate) struct MatrixState {
    pub frames: DelayLine,
    pub recursion: Recursion,
    /// The last frame as the matrix took it.
    pub frame: Matrix,
}
