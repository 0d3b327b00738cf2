//! What one sensor's stored values show by themselves: gaps, repeats, and the ends of its range.

use std::hash::{DefaultHasher, Hasher};

use altomo_numerics::statistics::{evenly, median};
use altomo_numerics::vectorised;

use crate::Defect;
use crate::block::MAX_VALUE;

/// Frames that are remembered, to know them if they come again, as from a ring buffer that has stalled.
const REMEMBERED: usize = 1 << 13;
/// A frame is known by this many of its values.
const FINGERPRINT_VALUES: usize = 48;
/// Coarse or few values could repeat by chance, so a repeated frame must have this many distinct values.
const MIN_DISTINCT: usize = 12;
/// A value is dead if it is there less than this fraction as often as most are, or in fewer than this fraction of the frames.
const MIN_PRESENCE: [f64; 2] = [0.5, 0.1];

/// One sensor's counts over the frames in which it delivered.
pub(super) struct ValueStatistics {
    pub frames: usize,
    /// Values beyond any real wavefront.
    pub absurd: usize,
    finite: Vec<f64>,
    zeros: Vec<f64>,
    min: Vec<f64>,
    max: Vec<f64>,
    fingerprints: Vec<u64>,
    latest: u64,
}

impl ValueStatistics {
    pub fn new(values: usize) -> Self {
        Self {
            frames: 0,
            absurd: 0,
            finite: vec![0.0; values],
            zeros: vec![0.0; values],
            min: vec![f64::INFINITY; values],
            max: vec![f64::NEG_INFINITY; values],
            fingerprints: vec![0; REMEMBERED],
            latest: 0,
        }
    }

    /// Adds a frame, unless it is corrupted.
    pub fn add(&mut self, frame: &[f64]) -> Option<Defect> {
        if !frame.iter().any(|value| value.is_finite() && *value != 0.0) {
            return Some(Defect::Dropped);
        }
        if self.is_repeat(frame) {
            return Some(Defect::Repeated);
        }
        self.frames += 1;
        vectorised(
            #[inline(always)]
            || self.count(frame),
        );
        None
    }

    #[inline(always)]
    fn count(&mut self, frame: &[f64]) {
        let counts = self.finite.iter_mut().zip(&mut self.zeros);
        let ends = self.min.iter_mut().zip(&mut self.max);
        let mut absurd = 0;
        for (((finite, zeros), (min, max)), &value) in counts.zip(ends).zip(frame) {
            let is_there = value.abs() <= MAX_VALUE;
            let is_varied = is_there & (value != 0.0);
            absurd += usize::from(!is_there & (value.abs() < f64::INFINITY));
            *finite += if is_there { 1.0 } else { 0.0 };
            *zeros += if value == 0.0 { 1.0 } else { 0.0 };
            *min = if is_varied & (value < *min) { value } else { *min };
            *max = if is_varied & (value > *max) { value } else { *max };
        }
        self.absurd += absurd;
    }

    fn is_repeat(&mut self, frame: &[f64]) -> bool {
        let mut hasher = DefaultHasher::new();
        let mut marks: Vec<u64> = evenly(frame, FINGERPRINT_VALUES).map(|value| value.to_bits()).collect();
        marks.iter().for_each(|&mark| hasher.write_u64(mark));
        if marks.iter().filter(|&&mark| mark << 1 != 0).count() < MIN_DISTINCT {
            frame.iter().for_each(|value| hasher.write_u64(value.to_bits()));
        }
        let print = hasher.finish();
        let follows_itself = std::mem::replace(&mut self.latest, print) == print;
        let is_known = std::mem::replace(&mut self.fingerprints[print as usize % REMEMBERED], print) == print;
        follows_itself
            || is_known && {
                marks.sort_unstable();
                marks.dedup();
                marks.len() >= MIN_DISTINCT
            }
    }

    /// The least and the greatest that a value has been.
    pub fn ends(&self, value: usize) -> [f64; 2] {
        [self.min[value], self.max[value]]
    }

    /// The fraction of the frames that have each value.
    pub fn presence(&self, zero_is_lost: bool) -> Vec<f64> {
        let share = |(finite, zeros): (&f64, &f64)| {
            (finite - f64::from(zero_is_lost) * zeros) / self.frames.max(1) as f64
        };
        self.finite.iter().zip(&self.zeros).map(share).collect()
    }

    /// Which values change from frame to frame, and are there often enough to use.
    pub fn live(&self, zero_is_lost: bool) -> Vec<bool> {
        let presence = self.presence(zero_is_lost);
        let varies = |value: &usize| self.max[*value] > self.min[*value];
        let usual = median((0..presence.len()).filter(varies).map(|value| presence[value])).unwrap_or(0.0);
        let min_presence = f64::max(MIN_PRESENCE[0] * usual, MIN_PRESENCE[1]);
        (0..presence.len()).map(|value| varies(&value) && presence[value] >= min_presence).collect()
    }
}

/// Whether a zero marks a lost spot. Where values are rounded coarsely, it is as common as its neighbours suggest.
pub(super) fn zero_is_lost(frames: &[&[f64]]) -> bool {
    let sizes = || frames.iter().copied().flatten().map(|value| value.abs());
    let step = sizes().filter(|&size| size > 0.0).fold(f64::INFINITY, f64::min);
    let at = |steps: f64| sizes().filter(|&size| (size / step).round() == steps).count() as f64;
    let [first, second] = [1.0, 2.0].map(|steps| at(steps) / 2.0);
    // The peak of the normal curve through those two counts.
    let peak = first * (first / second.max(1.0)).max(1.0).cbrt();
    first < 5.0 || at(0.0) > 1.5 * peak + 4.0 * peak.sqrt()
}

/// The fraction of these `values` of some `frames` that have piled up at the ends of their ranges.
///
/// Rounded values tie at their extremes too, but less often than one step further in.
pub(super) fn saturated_share(frames: &[&[f64]], values: &[usize]) -> f64 {
    let excess = |value: usize, sign: f64| {
        let series = || {
            frames.iter().map(|frame| sign * frame[value]).filter(|value| value.is_finite() && *value != 0.0)
        };
        let end = series().fold(f64::NEG_INFINITY, f64::max);
        let next = series().filter(|&value| value < end).fold(f64::NEG_INFINITY, f64::max);
        // A marker for missing values piles up too, but far from the rest.
        let is_marker = end - next > next - series().fold(f64::INFINITY, f64::min);
        if is_marker {
            0.0
        } else {
            series().map(|value| f64::from(value == end) - f64::from(value == next)).sum::<f64>()
        }
    };
    let some: Vec<usize> = evenly(values, 512).copied().collect();
    let total: f64 = some.iter().map(|&value| excess(value, 1.0) + excess(value, -1.0)).sum();
    total.max(0.0) / (some.len() * frames.len()).max(1) as f64
}

#[cfg(test)]
mod tests {
    use altomo_numerics::Random;

    use super::*;

    fn frames(change: impl Fn(f64, f64) -> f64) -> Vec<Vec<f64>> {
        let mut random = Random::new(0);
        (0..200)
            .map(|_| (0..100).map(|_| change(random.normal(), random.uniform(0.0, 1.0))).collect())
            .collect()
    }

    fn slices(frames: &[Vec<f64>]) -> Vec<&[f64]> {
        frames.iter().map(Vec::as_slice).collect()
    }

    #[test]
    fn rounding_is_taken_neither_for_lost_spots_nor_for_saturation() {
        let rounded = frames(|value, _| (2.0 * value).round());
        assert!(!zero_is_lost(&slices(&rounded)));
        for step in [1.0, 1.5, 2.5] {
            assert!(!zero_is_lost(&slices(&frames(|value, _| (value / step).round()))), "{step}");
        }
        assert!(saturated_share(&slices(&rounded), &Vec::from_iter(0..100)) < 0.001);
        assert!(zero_is_lost(&slices(&frames(
            |value, chance| (10.0 * value).round() * f64::from(chance > 0.1)
        ))));
    }

    #[test]
    fn clipping_at_two_sigma_saturates_the_normal_tails() {
        let share =
            saturated_share(&slices(&frames(|value, _| value.clamp(-2.0, 2.0))), &Vec::from_iter(0..100));
        // The tails hold 0.0455, less the two values in each 200 that are one step further in.
        assert!((share - 0.0355).abs() < 0.005, "{share}");
    }
}
