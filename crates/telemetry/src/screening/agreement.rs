//! How the sensors agree with each other. All look through the ground layer, so all should.

use std::ops::Range;

use altomo_numerics::Matrix;
use altomo_numerics::dense::{self, dot};
use altomo_numerics::statistics::median;

use super::baseline::{PER_MEDIAN, inverse};
use crate::{FaultySensor, SensorFault};

/// The record is compared in this many parts, of at least this many frames, to see changes during it.
const PARTS: usize = 32;
const MIN_PART: usize = 8;
/// Two sensors are duplicates if they differ by less than this fraction of their difference from any other.
const DUPLICATE_FRACTION: f64 = 0.02;
/// Sensors that differ by less than this fraction of their power cannot be told apart, as under a lone ground layer.
const MIN_DIFFERENCE: f64 = 1e-4;
/// A sensor has changed sign if its correlation with the others passes from this to minus this.
const SIGN_CORRELATION: f64 = 0.25;
/// A sensor has changed gain if its rms, relative to the others', steps by this factor.
const MIN_GAIN_STEP: f64 = 1.5;
/// Either change must be this many times the scatter on both sides of it.
const STEP_SCATTERS: f64 = 8.0;

/// The products of the sensors' signatures (their values at a few pupil points), summed over parts of a record.
pub(super) struct Agreement {
    frames: usize,
    parts: Vec<Matrix>,
}

impl Agreement {
    pub fn new(stars: usize, frames: usize) -> Self {
        Self { frames, parts: vec![Matrix::zeros(stars, stars); (frames / MIN_PART).clamp(1, PARTS)] }
    }

    /// Adds each star's signatures of these frames. Slopes and wavefronts differ in length, and are not compared.
    pub fn add(&mut self, signatures: &[Vec<f64>], frames: Range<usize>) {
        let count = self.parts.len();
        for (index, part) in self.parts.iter_mut().enumerate() {
            let [start, end] = [index, index + 1]
                .map(|edge| (edge * self.frames / count).clamp(frames.start, frames.end) - frames.start);
            for (first, second) in altomo_numerics::hermitian::positions(signatures.len()) {
                let [one, other] = [&signatures[first], &signatures[second]];
                if one.len() == other.len() {
                    let width = one.len() / frames.len();
                    part[(first, second)] +=
                        dot(&one[start * width..end * width], &other[start * width..end * width]);
                    part[(second, first)] = part[(first, second)];
                }
            }
        }
    }

    fn total(&self) -> Matrix {
        let mut sum = Matrix::zeros(self.parts[0].nrows(), self.parts[0].ncols());
        self.parts.iter().for_each(|part| dense::add_matrix(sum.as_mut(), 1.0, part.as_ref()));
        sum
    }

    /// The power of a star's signatures, summed over the record.
    pub fn power(&self, star: usize) -> f64 {
        self.parts.iter().map(|part| part[(star, star)]).sum()
    }

    /// A star that duplicates another's values, up to a factor. `noise_share` is a star's expected noise over its power.
    pub fn duplicate(&self, stars: &[usize], noise_share: impl Fn(usize) -> f64) -> Option<FaultySensor> {
        let total = self.total();
        let is_duplicate = |&(first, second): &(usize, usize)| {
            let difference = |other: usize| 1.0 - correlation(&total, first, other).abs();
            let nearest =
                others(stars, first).filter(|&other| other != second).map(difference).fold(1.0, f64::min);
            // Two sensors on one star may truly differ by their noise alone.
            let expected = nearest.min(noise_share(first).max(noise_share(second)));
            expected > MIN_DIFFERENCE && difference(second) < DUPLICATE_FRACTION * expected
        };
        let (first, second) = pairs(stars).find(is_duplicate)?;
        Some(FaultySensor { star: second, fault: SensorFault::Duplicate(first) })
    }

    /// A star whose sign or gain steps during the record.
    pub fn unsteady(&self, stars: &[usize]) -> Option<FaultySensor> {
        let has_signal = |part: &&Matrix| stars.iter().all(|&star| part[(star, star)] > 0.0);
        let parts: Vec<&Matrix> = self.parts.iter().filter(has_signal).collect();
        let of_sign = |&star: &usize| {
            let [low, high] = two_levels(parts.iter().map(|part| agreement(part, star, stars)).collect())?;
            let is_flipped = low < -SIGN_CORRELATION && high > SIGN_CORRELATION;
            is_flipped.then_some((high - low, FaultySensor { star, fault: SensorFault::ChangesSign }))
        };
        let of_gain = |&star: &usize| {
            let log_gain = |part: &&Matrix| {
                let power = |star: usize| part[(star, star)] / self.power(star);
                median(others(stars, star).map(|other| (power(star) / power(other)).ln() / 2.0))
                    .unwrap_or(0.0)
            };
            let [low, high] = two_levels(parts.iter().map(log_gain).collect())?;
            let factor = (high - low).exp();
            // With two sensors the ratio steps for both, so each one's own power decides.
            let own = two_levels(parts.iter().map(|part| part[(star, star)].ln()).collect());
            let step = own.map_or(0.0, |[low, high]| high - low);
            (factor > MIN_GAIN_STEP)
                .then_some((step, FaultySensor { star, fault: SensorFault::ChangesGain(factor) }))
        };
        let by_size = |a: &(f64, FaultySensor), b: &(f64, FaultySensor)| a.0.total_cmp(&b.0);
        let worst = stars.iter().filter_map(of_sign).max_by(by_size);
        worst.or_else(|| stars.iter().filter_map(of_gain).max_by(by_size)).map(|(_, sensor)| sensor)
    }

    /// The star that correlates least with the others, if it does so less than half as well as they do with each other.
    pub fn odd_one(&self, stars: &[usize]) -> Option<FaultySensor> {
        let total = self.total();
        let agreements = stars.iter().rev().map(|&star| (star, agreement(&total, star, stars)));
        let (star, own) = agreements.min_by(|a, b| a.1.total_cmp(&b.1)).filter(|_| stars.len() > 1)?;
        let rest = Vec::from_iter(others(stars, star));
        let usual = median(pairs(&rest).map(|(first, second)| correlation(&total, first, second)));
        (own < usual.map_or(0.1, |usual| usual / 2.0))
            .then_some(FaultySensor { star, fault: SensorFault::Disagrees })
    }
}

pub(super) fn pairs(stars: &[usize]) -> impl Iterator<Item = (usize, usize)> {
    (0..stars.len()).flat_map(move |second| stars[..second].iter().map(move |&first| (first, stars[second])))
}

fn others(stars: &[usize], star: usize) -> impl Iterator<Item = usize> {
    stars.iter().copied().filter(move |&other| other != star)
}

fn correlation(products: &Matrix, first: usize, second: usize) -> f64 {
    let scale = |star: usize| inverse(products[(star, star)]).sqrt();
    products[(first, second)] * scale(first) * scale(second)
}

/// A star's mean correlation with the others.
fn agreement(products: &Matrix, star: usize, stars: &[usize]) -> f64 {
    others(stars, star).map(|other| correlation(products, star, other)).sum::<f64>()
        * inverse(stars.len() as f64 - 1.0)
}

/// The two levels of some values, if they fall into two groups that are far apart for their scatter.
fn two_levels(mut values: Vec<f64>) -> Option<[f64; 2]> {
    values.sort_by(f64::total_cmp);
    let middle = (values.first()? + values.last()?) / 2.0;
    let (low, high) = values.split_at(values.partition_point(|&value| value < middle));
    let levels = [median(low.to_vec())?, median(high.to_vec())?];
    let departure = |&value: &f64| (value - levels[usize::from(value >= middle)]).abs();
    let scatter = PER_MEDIAN * median(values.iter().map(departure))?;
    (values.len() >= PARTS / 2 && levels[1] - levels[0] > STEP_SCATTERS * scatter).then_some(levels)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_step_has_two_levels_and_a_drift_has_none() {
        let step = (0..32).map(|part| f64::from(part >= 29) + 0.01 * f64::from(part % 3));
        assert_eq!(two_levels(step.collect()), Some([0.01, 1.01]));
        assert_eq!(two_levels((0..32).map(f64::from).collect()), None);
    }
}
