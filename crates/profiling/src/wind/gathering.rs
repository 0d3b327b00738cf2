//! One pass over a record, for the statistics of its stacked frames.

use altomo_numerics::{Matrix, dense};

use super::likelihood::Statistic;
use super::stack::Stack;
use crate::moments::{Moments, Summary};
use crate::whittle::{Periodogram, Whittle};
use crate::{Frames, Selection};

/// Stacked frames of one sensor that are kept for the maps.
const SAMPLE_FRAMES: usize = 600;
const SAMPLE_VALUES: usize = 1 << 21;

pub(super) struct StackedMoments<'a> {
    selection: &'a Selection,
    form: &'a Whittle,
    ages: [usize; 3],
    /// With the mirrors' part taken off 0, 1 and -1 more times; in open loop, only the first.
    moments: Vec<Moments<'a, Whittle>>,
    /// Of the values, and of the mirrors' part.
    stacks: [Stack; 2],
    /// From the first gap on.
    weights: Option<Stack>,
    /// Every this many stacked frames, the first sensor at the oldest age and then now.
    sample: Vec<f64>,
    stride: usize,
    seen: usize,
}

impl<'a> StackedMoments<'a> {
    /// For this many stacked `frames`.
    pub fn new(
        selection: &'a Selection,
        form: &'a Whittle,
        ages: [usize; 3],
        frames: usize,
        is_closed: bool,
    ) -> Self {
        let values = ages.len() * selection.system.measurements();
        let kept = SAMPLE_FRAMES.min(SAMPLE_VALUES / selection.system.guides[0].sensor.values()).max(1);
        Self {
            moments: (0..if is_closed { 3 } else { 1 }).map(|_| Moments::new(form, values, frames)).collect(),
            stacks: [Stack::new(ages), Stack::new(ages)],
            weights: None,
            sample: vec![],
            stride: frames.div_ceil(kept),
            seen: 0,
            selection,
            form,
            ages,
        }
    }

    pub fn add(&mut self, Frames { values, numbers, weights, mirror }: Frames) {
        let selection = self.selection;
        let filled = |value: f64| Matrix::full(selection.system.measurements(), numbers.len(), value);
        let mut stacked = self.stacks[0].stacked(numbers, selection.prepare(values).as_ref());
        self.keep_sample(&stacked);
        self.moments[0].add(stacked.as_ref());
        if self.moments.len() > 1 {
            let mirror = mirror.map_or_else(|| filled(0.0), |mirror| selection.prepare(mirror));
            let mirror = self.stacks[1].stacked(numbers, mirror.as_ref());
            for (moments, factor) in self.moments[1..].iter_mut().zip([-1.0, 2.0]) {
                dense::add_matrix(stacked.as_mut(), factor, mirror.as_ref());
                moments.add(stacked.as_ref());
            }
        }
        if weights.is_some() || self.weights.is_some() {
            let weights = weights.map_or_else(|| filled(1.0), |weights| selection.picked(weights, |_| ()));
            let stacked =
                self.weights.get_or_insert_with(|| Stack::new(self.ages)).stacked(numbers, weights.as_ref());
            self.moments.iter_mut().for_each(|moments| moments.add_weights(stacked.as_ref()));
        }
    }

    fn keep_sample(&mut self, stacked: &Matrix) {
        let own = self.selection.system.guides[0].sensor.values();
        let oldest = stacked.nrows() - self.selection.system.measurements();
        for frame in (0..stacked.ncols()).filter(|frame| (self.seen + frame).is_multiple_of(self.stride)) {
            let frame = stacked.col_as_slice(frame);
            self.sample.extend(frame[oldest..][..own].iter().chain(&frame[..own]));
        }
        self.seen += stacked.ncols();
    }

    /// The sample, less its mean.
    pub fn sample(&self) -> Matrix {
        let frames = dense::view(&self.sample, 2 * self.selection.system.guides[0].sensor.values());
        let means: Vec<f64> = frames.row_iter().map(|row| row.sum() / frames.ncols() as f64).collect();
        Matrix::from_fn(frames.nrows(), frames.ncols(), |value, frame| frames[(value, frame)] - means[value])
    }

    /// The record's statistics at some `chunks` of frequencies.
    pub fn summary(self, chunks: &[usize]) -> Summary<Statistic> {
        let entries = self.form.entries();
        let picked = |field: &Periodogram| -> Periodogram {
            chunks.iter().flat_map(|chunk| &field[chunk * entries..][..entries]).copied().collect()
        };
        let mut statistics: Vec<Statistic> = vec![];
        let mut is_brief = false;
        for moments in self.moments.into_iter() {
            let own = moments.summary();
            is_brief |= own.is_brief;
            statistics.resize(own.statistics.len(), vec![]);
            for (statistic, field) in statistics.iter_mut().zip(&own.statistics) {
                statistic.push(picked(field));
            }
        }
        for statistic in &mut statistics {
            // From a quadratic's values at 0, 1 and -1 to its coefficients.
            if let [constant, linear, square] = &mut statistic[..] {
                for ((constant, linear), square) in constant.iter().zip(linear).zip(square) {
                    [*linear, *square] = [(*linear - *square) * 0.5, (*linear + *square) * 0.5 - *constant];
                }
            }
        }
        Summary { statistics, frames: self.seen, is_brief, smooth_power: 1.0, with_offsets: None }
    }
}
