//! Frames kept evenly through a record, to try conventions on, to draw maps from and to test models with.

use std::ops::Range;

use altomo_numerics::{Matrix, dense};
use altomo_profiling::MIN_FRAMES_FOR_BLOCKS;

use crate::calibration::Batch;

/// The values that are kept, and the frames that this may come to.
const VALUES: usize = 1 << 20;
const FRAMES: Range<usize> = 24..500;

pub(super) struct Subsample {
    frames: Matrix,

    /// Their places in the record.
    pub places: Vec<usize>,
    all: usize,
    seen: usize,
    lag: isize,
}

impl Subsample {
    /// For a record of `all` frames of so many `values`, with this multiple of the usual `room`.
    pub fn new(values: usize, all: usize, room: usize) -> Self {
        let kept = ((VALUES / values).clamp(FRAMES.start, FRAMES.end) * room).min(all);
        Self { frames: Matrix::zeros(values, kept), places: vec![0; kept], all, seen: 0, lag: 0 }
    }

    /// The same sample, of the frames so many later.
    pub fn later(self, lag: isize) -> Self {
        Self { lag, ..self }
    }

    /// Shows it the record's next frames.
    pub fn offer(&mut self, batch: &Batch) {
        let kept = self.frames.ncols();
        for place in 0..kept {
            let frame = (place * self.all / kept)
                .saturating_add_signed(self.lag)
                .min(self.all - 1)
                .checked_sub(self.seen);
            let Some(frame) = frame.filter(|&frame| frame < batch.places.len()) else { continue };
            self.frames.col_as_slice_mut(place).copy_from_slice(batch.values.col_as_slice(frame));
            self.places[place] = batch.places[frame];
        }
        self.seen += batch.places.len();
    }

    /// The frames less their mean where the record is long enough to have one.
    pub fn finish(mut self) -> Matrix {
        if self.all >= MIN_FRAMES_FOR_BLOCKS {
            let count = self.frames.ncols();
            let shares = Matrix::full(count, 1, 1.0 / count as f64);
            let mean = dense::product(self.frames.as_ref(), shares.as_ref());
            (0..count)
                .for_each(|frame| dense::add_matrix(self.frames.subcols_mut(frame, 1), -1.0, mean.as_ref()));
        }
        self.frames
    }
}
