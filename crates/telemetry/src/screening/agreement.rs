//! How the sensors agree with each other. All look through the ground layer, so all should.

use std::ops::Range;

use altomo_numerics::Matrix;
use altomo_numerics::dense::{self, dot};

use super::baseline::inverse;
use super::{FaultySensor, SensorFault};
use crate::statistics::median;

/// The record is compared in so many parts, of at least so many frames, to see changes during it.
const PARTS: usize = 32;
const MIN_PART: usize = 8;
/// Two sensors are twins if they differ this much less than either does from any other.
const TWIN_SHARE: f64 = 0.02;
/// Sensors that differ by less than this share of their power are all as one, as under a lone ground layer.
const MIN_DIFFERENCE: f64 = 1e-4;
/// A sensor has changed sign if its correlation with the others passes from this to minus this.
const PLAIN_CORRELATION: f64 = 0.25;
/// It has changed gain if its size against theirs steps by this factor.
const PLAIN_STEP: f64 = 1.5;
/// Either change must be so many times the scatter on both sides of it.
const STEP_SCATTERS: f64 = 8.0;

/// The products of the sensors' signatures, summed over each part of a record.
pub(super) struct Agreement {
    frames: usize,
    parts: Vec<Matrix>,
}

impl Agreement {
    pub fn new(stars: usize, frames: usize) -> Self {
        Self { frames, parts: vec![Matrix::zeros(stars, stars); (frames / MIN_PART).clamp(1, PARTS)] }
    }

    /// Adds each star's signatures of these frames. Those of unlike length are of other quantities.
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

    fn whole(&self) -> Matrix {
        let mut sum = Matrix::zeros(self.parts[0].nrows(), self.parts[0].ncols());
        self.parts.iter().for_each(|part| dense::add_matrix(sum.as_mut(), 1.0, part.as_ref()));
        sum
    }

    /// The power of a star's signatures, summed over the record.
    pub fn power(&self, star: usize) -> f64 {
        self.parts.iter().map(|part| part[(star, star)]).sum()
    }

    /// Two of some stars that give the same values, scaled or not. `noise_share` is what a star's own noise should add to its power.
    pub fn twin(&self, stars: &[usize], noise_share: impl Fn(usize) -> f64) -> Option<FaultySensor> {
        let whole = self.whole();
        let is_twin = |&(first, second): &(usize, usize)| {
            let difference = |other: usize| 1.0 - correlation(&whole, first, other).abs();
            let others = stars.iter().filter(|&&other| other != first && other != second);
            let nearest = others.map(|&other| difference(other)).fold(1.0, f64::min);
            // Two sensors on one star may truly differ by their noise alone.
            let expected = nearest.min(noise_share(first).max(noise_share(second)));
            expected > MIN_DIFFERENCE && difference(second) < TWIN_SHARE * expected
        };
        let (first, second) = pairs(stars).find(is_twin)?;
        Some(FaultySensor { star: second, fault: SensorFault::Twin(first) })
    }

    /// One of some stars whose sign or gain steps during the record.
    pub fn unsteady(&self, stars: &[usize]) -> Option<FaultySensor> {
        let is_lit = |part: &&Matrix| stars.iter().all(|&star| part[(star, star)] > 0.0);
        let parts: Vec<&Matrix> = self.parts.iter().filter(is_lit).collect();
        let of_sign = |&star: &usize| {
            let [low, high] = two_levels(parts.iter().map(|part| agreement(part, star, stars)).collect())?;
            (low < -PLAIN_CORRELATION && high > PLAIN_CORRELATION).then_some((
                high - low,
                star,
                SensorFault::ChangesSign,
            ))
        };
        let of_gain = |&star: &usize| {
            let relative = |part: &&Matrix| {
                let others = stars.iter().filter(|&&other| other != star);
                let ratio = |other: usize| {
                    (part[(star, star)] / self.power(star) / part[(other, other)] * self.power(other)).ln()
                        / 2.0
                };
                median(others.map(|&other| ratio(other)).collect()).unwrap_or(0.0)
            };
            let [low, high] = two_levels(parts.iter().map(relative).collect())?;
            // Of two sensors both step against the other, but only one against itself.
            let own = two_levels(parts.iter().map(|part| part[(star, star)].ln()).collect())
                .map_or(0.0, |[low, high]| high - low);
            Some((high - low).exp())
                .filter(|&factor| factor > PLAIN_STEP)
                .map(|factor| (own, star, SensorFault::ChangesGain(factor)))
        };
        let by_size = |a: &(f64, usize, SensorFault), b: &(f64, usize, SensorFault)| a.0.total_cmp(&b.0);
        let worst = stars.iter().filter_map(of_sign).max_by(by_size);
        let worst = worst.or_else(|| stars.iter().filter_map(of_gain).max_by(by_size));
        worst.map(|(_, star, fault)| FaultySensor { star, fault })
    }

    /// The one of some stars that agrees least with the others, if it agrees less than half as well as they do.
    pub fn odd_one(&self, stars: &[usize]) -> Option<FaultySensor> {
        let whole = self.whole();
        let agreements = stars.iter().rev().map(|&star| (star, agreement(&whole, star, stars)));
        let (star, own) = agreements.min_by(|a, b| a.1.total_cmp(&b.1)).filter(|_| stars.len() > 1)?;
        let others: Vec<usize> = stars.iter().copied().filter(|&other| other != star).collect();
        let usual =
            median(pairs(&others).map(|(first, second)| correlation(&whole, first, second)).collect());
        (own < usual.map_or(0.1, |usual| usual / 2.0))
            .then_some(FaultySensor { star, fault: SensorFault::Disagrees })
    }
}

pub(super) fn pairs(stars: &[usize]) -> impl Iterator<Item = (usize, usize)> {
    stars
        .iter()
        .enumerate()
        .flat_map(|(place, &second)| stars[..place].iter().map(move |&first| (first, second)))
}

fn correlation(products: &Matrix, first: usize, second: usize) -> f64 {
    products[(first, second)]
        * inverse(products[(first, first)]).sqrt()
        * inverse(products[(second, second)]).sqrt()
}

/// A star's mean correlation with the others.
fn agreement(products: &Matrix, star: usize, stars: &[usize]) -> f64 {
    let others = stars.iter().filter(|&&other| other != star);
    others.map(|&other| correlation(products, star, other)).sum::<f64>() * inverse(stars.len() as f64 - 1.0)
}

/// The two levels of some values, if they fall into two groups that are far apart for their scatter.
fn two_levels(mut values: Vec<f64>) -> Option<[f64; 2]> {
    values.sort_by(f64::total_cmp);
    let middle = (values.first()? + values.last()?) / 2.0;
    let (low, high) = values.split_at(values.partition_point(|&value| value < middle));
    let levels = [median(low.to_vec())?, median(high.to_vec())?];
    let departures = [low, high]
        .into_iter()
        .zip(levels)
        .flat_map(|(group, level)| group.iter().map(move |value| (value - level).abs()));
    let scatter = 1.483 * median(departures.collect())?;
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
