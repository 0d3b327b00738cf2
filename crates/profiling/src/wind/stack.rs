//! Frames of a few ages, stacked as if they were more sensors.

use std::collections::VecDeque;
use std::ops::Range;

use altomo_numerics::{Matrix, View, dense};

/// In the first lag, a wind this fast, in m/s, crosses one sample. The second lag is this many times as long,
/// which shows slow winds, and the pupil still holds what fast ones have carried.
const FAST_WIND: f64 = 30.0;
const RATIO: usize = 5;

/// Lags may be longer by up to this many frames, for a record whose gaps come at even steps.
const SLACK: usize = 4;

/// The ages, in frames, to stack for samples this far apart, at this rate, in a record with these runs of numbers;
/// and how many frames have them all.
pub(super) fn ages(pitch: f64, rate: f64, runs: &[Range<i64>]) -> ([usize; 3], usize) {
    let frames: usize = runs.iter().map(|run| run.clone().count()).sum();
    let wanted = (pitch / FAST_WIND * rate).min(frames as f64 / (8 * RATIO) as f64);
    let first = (wanted.round() as usize).max(1);
    let counted = |first: usize, longer: usize| {
        let ages = [0, first, ((wanted * RATIO as f64).round() as usize).max(2 * first + 1) + longer];
        (ages, Stack::count(ages, runs))
    };
    let mut best = counted(first, 0);
    for extra in 1..SLACK * SLACK {
        if 2 * best.1 < frames {
            let other = counted(first + extra / SLACK, extra % SLACK);
            best = if other.1 > 2 * best.1 { other } else { best };
        }
    }
    best
}

/// The last frames, by their numbers.
pub(super) struct Stack {
    ages: [usize; 3],
    /// The newest last.
    recent: VecDeque<(i64, Vec<f64>)>,
}

impl Stack {
    pub fn new(ages: [usize; 3]) -> Self {
        Self { ages, recent: VecDeque::new() }
    }

    /// How many frames of a record with these runs of numbers have all their ages.
    fn count(ages: [usize; 3], runs: &[Range<i64>]) -> usize {
        let mut stack = Self::new(ages);
        runs.iter().cloned().flatten().filter(|&number| stack.push(number, vec![]).is_some()).count()
    }

    /// Adds a frame, and gives the index of each of its ages unless one is missing.
    fn push(&mut self, number: i64, frame: Vec<f64>) -> Option<[usize; 3]> {
        // A clock that steps back has started another recording.
        if self.recent.back().is_some_and(|(last, _)| *last >= number) {
            self.recent.clear();
        }
        let oldest = number.saturating_sub(self.ages[2] as i64);
        self.recent.drain(..self.recent.partition_point(|(own, _)| *own < oldest));
        self.recent.push_back((number, frame));
        let index = |age: usize| {
            self.recent.binary_search_by_key(&number.saturating_sub(age as i64), |(own, _)| *own).ok()
        };
        let [now, first, second] = self.ages.map(index);
        Some([now?, first?, second?])
    }

    /// Adds some frames, and gives those that have all their ages, each with the older ones below it.
    pub fn stacked(&mut self, numbers: &[i64], frames: View) -> Matrix {
        let mut values = vec![];
        for (index, &number) in numbers.iter().enumerate() {
            for index in self.push(number, dense::column(frames, index).to_vec()).into_iter().flatten() {
                values.extend_from_slice(&self.recent[index].1);
            }
        }
        dense::view(&values, self.ages.len() * frames.nrows()).to_owned()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_frame_is_stacked_only_with_those_of_the_right_numbers() {
        let runs = [0..4, 5..8, 2..4];
        let numbers: Vec<i64> = runs.iter().cloned().flatten().collect();
        let frames = Matrix::from_fn(1, numbers.len(), |_, frame| numbers[frame] as f64);
        let stacked = Stack::new([0, 1, 3]).stacked(&numbers, frames.as_ref());
        assert_eq!([stacked.col_as_slice(0), stacked.col_as_slice(1)], [[3.0, 2.0, 0.0], [6.0, 5.0, 3.0]]);
        assert_eq!([stacked.ncols(), Stack::count([0, 1, 3], &runs)], [2; 2]);
    }

    #[test]
    fn the_ages_suit_a_record_of_every_other_frame() {
        let runs: Vec<Range<i64>> = (0..500).map(|frame| 2 * frame..2 * frame + 1).collect();
        assert_eq!(ages(0.5, 250.0, &runs), ([0, 4, 22], 489));
    }
}
