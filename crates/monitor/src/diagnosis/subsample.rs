//! Frames kept evenly through a record, to try conventions on, to draw maps from and to test models with.

use std::ops::Range;

use altomo_numerics::{Matrix, dense};
use altomo_profiling::MIN_FRAMES_FOR_BLOCKS;
use altomo_telemetry::CleanBlock;

/// The values that are kept, and the frames that this may come to.
const VALUES: usize = 1 << 20;
const FRAMES: Range<usize> = 24..500;

pub(super) struct Subsample {
    frames: Matrix,

    /// The kept frames' indices in the record.
    pub indices: Vec<usize>,
    all: usize,
    seen: usize,
    lag: isize,
}

impl Subsample {
    /// For a record of `all` frames of so many `values`, with this multiple of the usual `room`. Each kept frame is
    /// taken `lag` frames later than it would be.
    pub fn new(values: usize, all: usize, room: usize, lag: isize) -> Self {
        let kept = ((VALUES / values).clamp(FRAMES.start, FRAMES.end) * room).min(all);
        Self { frames: Matrix::zeros(values, kept), indices: vec![0; kept], all, seen: 0, lag }
    }

    /// Keeps those of the record's next frames that belong to the subsample.
    pub fn offer(&mut self, batch: &CleanBlock) {
        let kept = self.frames.ncols();
        for column in 0..kept {
            let wanted = (column * self.all / kept).saturating_add_signed(self.lag).min(self.all - 1);
            let Some(frame) = wanted.checked_sub(self.seen).filter(|&frame| frame < batch.indices.len())
            else {
                continue;
            };
            self.frames.col_as_slice_mut(column).copy_from_slice(batch.frames.col_as_slice(frame));
            self.indices[column] = batch.indices[frame];
        }
        self.seen += batch.indices.len();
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
