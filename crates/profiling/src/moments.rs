//! The statistic of a record, and of the record less each fifth, gathered in one pass.

use altomo_numerics::{Matrix, View, dense};

use crate::likelihood::Likelihood;

/// Runs of consecutive frames that the jackknife leaves out in turn. Longer runs are more nearly
/// independent, and more of them give steadier errors; five is the balance for seconds of data.
pub(crate) const BLOCKS: usize = 5;

/// Fewer frames are taken as independent and as free of offsets, since they can show neither.
pub const LEAST_FRAMES_FOR_BLOCKS: usize = 4 * BLOCKS;

pub(crate) struct Moments<'a, Form: Likelihood> {
    form: &'a Form,
    frames: usize,
    seen: usize,
    /// The summed statistic of each block.
    blocks: Vec<Form::Statistic>,
    /// The summed frames of each half block, and their number.
    sums: Matrix,
    counts: [f64; 2 * BLOCKS],
}

impl<'a, Form: Likelihood> Moments<'a, Form> {
    /// Prepares for so many frames of so many values.
    pub fn new(form: &'a Form, values: usize, frames: usize) -> Self {
        Self {
            form,
            frames,
            seen: 0,
            blocks: vec![form.zero(); BLOCKS],
            sums: Matrix::zeros(values, 2 * BLOCKS),
            counts: [0.0; 2 * BLOCKS],
        }
    }

    pub fn add(&mut self, mut frames: View) {
        while frames.ncols() > 0 {
            let half = (self.seen * 2 * BLOCKS / self.frames).min(2 * BLOCKS - 1);
            let room = ((half + 1) * self.frames).div_ceil(2 * BLOCKS).saturating_sub(self.seen).max(1);
            let run;
            (run, frames) = frames.split_at_col(room.min(frames.ncols()));
            self.form.add_frames(&mut self.blocks[half / 2], 1.0, run);
            (0..run.ncols()).for_each(|frame| {
                dense::add_scaled(self.sums.col_as_slice_mut(half), 1.0, dense::column(run, frame))
            });
            self.counts[half] += run.ncols() as f64;
            self.seen += run.ncols();
        }
    }

    /// The whole record's statistic, followed by the jackknife's if there are frames enough.
    pub fn statistics(&self) -> Vec<Form::Statistic> {
        let left_out = (0..BLOCKS).filter(|_| self.has_blocks()).map(Some);
        [None].into_iter().chain(left_out).map(|block| self.statistic(block)).collect()
    }

    fn has_blocks(&self) -> bool {
        self.seen >= LEAST_FRAMES_FOR_BLOCKS
    }

    /// The mean statistic, less static offsets.
    ///
    /// Taking out the mean in time also takes out turbulence that is slow. Half the difference of
    /// the two half-records' means holds no offset and about as much of that, so it is put back.
    fn statistic(&self, left_out: Option<usize>) -> Form::Statistic {
        let halves: Vec<usize> = (0..2 * BLOCKS).filter(|half| Some(half / 2) != left_out).collect();
        let count = |halves: &[usize]| halves.iter().map(|&half| self.counts[half]).sum::<f64>();
        let mut statistic = self.form.zero();
        halves
            .iter()
            .step_by(2)
            .for_each(|half| self.form.add(&mut statistic, 1.0 / count(&halves), &self.blocks[half / 2]));
        if self.has_blocks() {
            let mean = |halves: &[usize]| {
                let mut mean = Matrix::zeros(self.sums.nrows(), 1);
                halves.iter().for_each(|&half| {
                    dense::add_matrix(mean.as_mut(), 1.0 / count(halves), self.sums.subcols(half, 1))
                });
                mean
            };
            let (early, late) = halves.split_at(halves.len() / 2);
            let mut difference = mean(early);
            dense::add_matrix(difference.as_mut(), -1.0, mean(late).as_ref());
            self.form.add_frames(&mut statistic, -1.0, mean(&halves).as_ref());
            self.form.add_frames(&mut statistic, 0.25, difference.as_ref());
        }
        statistic
    }
}
