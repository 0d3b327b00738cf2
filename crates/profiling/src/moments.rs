//! The statistic of a record, and of the record less each fifth, gathered in one pass.

use altomo_numerics::{Matrix, View, dense};
use rayon::prelude::*;

use crate::likelihood::Likelihood;

/// Runs of consecutive frames that the jackknife leaves out in turn. Longer runs are more nearly
/// independent, and more of them give steadier errors; five is the balance for seconds of data.
pub(crate) const BLOCKS: usize = 5;

/// Fewer frames are taken as independent and as free of offsets, since they can show neither.
pub const MIN_FRAMES_FOR_BLOCKS: usize = 4 * BLOCKS;

/// Modes hardly change in a record if the blocks' means vary this much of what the half blocks' do.
/// Independent frames give 4/9, and a steady drift 0.97.
const FROZEN: f64 = 0.9;
/// They drift if the means of the record's two halves vary this much: 1/9 and 0.76 in those cases.
const DRIFTING: f64 = 0.2;

/// All that a fit needs of a record.
pub(crate) struct Summary<Statistic> {
    /// The whole record's statistic, followed by the jackknife's if there are frames enough.
    pub statistics: Vec<Statistic>,
    pub frames: usize,
    /// Whether the atmosphere hardly changes from the first frame to the last.
    pub is_brief: bool,
    /// The power in the smoothest modes. If they drift, taking out static offsets takes much of
    /// them too, so that of the offsets is included.
    pub smooth_power: f64,
    /// The whole record's statistic with its static offsets left in, if they were taken out.
    pub with_offsets: Option<Statistic>,
}

pub(crate) struct Moments<'a, Form: Likelihood> {
    form: &'a Form,
    frames: usize,
    seen: usize,
    /// The summed statistic of each block.
    blocks: Vec<Form::Statistic>,
    /// The summed frames of each half block, and their number.
    sums: Matrix,
    counts: [f64; 2 * BLOCKS],
    /// The summed statistic of the weights of the frames that have any, and the number of those.
    weights: Option<(Form::Statistic, usize)>,
}

impl<'a, Form: Likelihood> Moments<'a, Form> {
    /// Prepares for this many frames of this many values.
    pub fn new(form: &'a Form, values: usize, frames: usize) -> Self {
        Self {
            form,
            frames,
            seen: 0,
            blocks: vec![form.zero(); BLOCKS],
            sums: Matrix::zeros(values, 2 * BLOCKS),
            counts: [0.0; 2 * BLOCKS],
            weights: None,
        }
    }

    pub fn add(&mut self, mut frames: View) {
        while frames.ncols() > 0 {
            let half = (self.seen * 2 * BLOCKS / self.frames).min(2 * BLOCKS - 1);
            let room = ((half + 1) * self.frames).div_ceil(2 * BLOCKS).saturating_sub(self.seen).max(1);
            let run;
            (run, frames) = frames.split_at_col(room.min(frames.ncols()));
            self.form.add_frames(&mut self.blocks[half / 2], 1.0, run);
            for frame in 0..run.ncols() {
                dense::add_scaled(self.sums.col_as_slice_mut(half), 1.0, dense::column(run, frame));
            }
            self.counts[half] += run.ncols() as f64;
            self.seen += run.ncols();
        }
    }

    /// Adds the weights of some of the frames. Those of the rest are all one.
    pub fn add_weights(&mut self, weights: View) {
        let (sum, count) = self.weights.get_or_insert_with(|| (self.form.zero(), 0));
        self.form.add_frames(sum, 1.0, weights);
        *count += weights.ncols();
    }

    fn even_out(&self, statistics: &mut [Form::Statistic]) {
        let Some((sum, count)) = &self.weights else { return };
        let even = self.form.of_frames(1.0, Matrix::full(self.sums.nrows(), 1, 1.0).as_ref());
        let seen = self.seen as f64;
        let mean = self.form.combination([(sum, 1.0 / seen), (&even, 1.0 - *count as f64 / seen)]);
        statistics.iter_mut().for_each(|statistic| self.form.even_out(statistic, &mean, &even));
    }

    /// The whole record's statistic, followed by the jackknife's if there are frames enough.
    pub fn statistics(&self) -> Vec<Form::Statistic> {
        let left_out = (0..BLOCKS).filter(|_| self.has_blocks()).map(Some);
        let left_out = Vec::from_iter([None].into_iter().chain(left_out));
        let mut statistics: Vec<_> = left_out.into_par_iter().map(|block| self.statistic(block)).collect();
        self.even_out(&mut statistics);
        statistics
    }

    pub fn summary(&self) -> Summary<Form::Statistic> {
        let statistics = self.statistics();
        let frames = self.seen;
        let smooth_power = self.form.smooth_power(&statistics[0]);
        if !self.has_blocks() {
            return Summary { statistics, frames, is_brief: true, smooth_power, with_offsets: None };
        }
        let of_half_blocks = self.of_means(1);
        let of_record = self.of_means(2 * BLOCKS);
        let persistence = |run: usize, power: fn(&Form, &Form::Statistic) -> f64| {
            let variance = |means: &Form::Statistic| power(self.form, means) - power(self.form, &of_record);
            variance(&self.of_means(run)) / variance(&of_half_blocks)
        };
        let is_drifting = persistence(BLOCKS, Form::smooth_power) > DRIFTING;
        let lost = if is_drifting { self.form.smooth_power(&of_record) } else { 0.0 };
        let is_brief = persistence(2, Form::power) > FROZEN;
        let terms = [(&statistics[0], 1.0), (&of_record, 2.0), (&self.of_means(BLOCKS), -1.0)];
        let with_offsets = Some(self.form.combination(terms));
        Summary { statistics, frames, is_brief, smooth_power: smooth_power + lost, with_offsets }
    }

    /// The mean statistic if each frame were replaced by the mean of its run of this many half blocks.
    fn of_means(&self, run: usize) -> Form::Statistic {
        let mut statistic = self.form.zero();
        let halves = Vec::from_iter(0..2 * BLOCKS);
        for halves in halves.chunks(run) {
            let weight = self.count(halves) / self.seen as f64;
            self.form.add_frames(&mut statistic, weight, self.mean(halves).as_ref());
        }
        statistic
    }

    fn count(&self, halves: &[usize]) -> f64 {
        halves.iter().map(|&half| self.counts[half]).sum()
    }

    fn mean(&self, halves: &[usize]) -> Matrix {
        let mut mean = Matrix::zeros(self.sums.nrows(), 1);
        let weight = self.count(halves).recip();
        halves.iter().for_each(|&half| dense::add_matrix(mean.as_mut(), weight, self.sums.subcols(half, 1)));
        mean
    }

    fn has_blocks(&self) -> bool {
        self.seen >= MIN_FRAMES_FOR_BLOCKS
    }

    /// The mean statistic, less static offsets.
    ///
    /// Taking out the mean in time also takes out turbulence that is slow. Half the difference of
    /// the two half-records' means holds no offset and about as much of that, so it is put back.
    fn statistic(&self, left_out: Option<usize>) -> Form::Statistic {
        let halves: Vec<usize> = (0..2 * BLOCKS).filter(|half| Some(half / 2) != left_out).collect();
        let weight = self.count(&halves).recip();
        let blocks = halves.iter().step_by(2).map(|half| (&self.blocks[half / 2], weight));
        let mut statistic = self.form.combination(blocks);
        if self.has_blocks() {
            let (early, late) = halves.split_at(halves.len() / 2);
            let difference = self.mean(early) - self.mean(late);
            self.form.add_frames(&mut statistic, -1.0, self.mean(&halves).as_ref());
            self.form.add_frames(&mut statistic, 0.25, difference.as_ref());
        }
        statistic
    }
}
