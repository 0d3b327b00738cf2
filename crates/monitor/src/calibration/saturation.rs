//! Sensors that saturate: softly, as `limit · tanh(slope / limit)`, by clipping at the ends of a range, or both.
//!
//! Turbulence and noise are Gaussian, and saturation cuts their tails short. A clipped value stands for the tail beyond
//! it, and the limit is the one that then leaves no fourth cumulant. That is taken between each slope and its difference
//! from its neighbours, which tip-tilt jitter does not affect.

use std::ops::Range;

use altomo_geometry::Kind;
use altomo_numerics::statistics::quantile;
use altomo_numerics::{Matrix, dense};
use altomo_profiling::{Prior, jackknife_error};
use altomo_telemetry::{CleanBlock, FrameBlock, Screen};
use altomo_tomography::{System, ranges};

/// The values that are kept, and the frames that this may come to.
const VALUES: usize = 1 << 17;
const FRAMES: Range<usize> = 20..200;
const BLOCKS: usize = 5;
/// The prior of the kurtosis, which saturation only lowers.
const PRIOR: Prior = Prior { chance: 0.2, spread: 0.5, range: [-3.0, 0.0] };
/// A value beyond this fraction of the limit says no more of its slope, and is not corrected further.
const MAX_SHARE: f64 = 0.998;
/// A Gaussian that is clipped at `c` standard deviations regains its gain if the ends move out by `1 / (c + this)`.
const TAIL_OFFSET: f64 = 0.3;
/// The fraction of their power that slopes lose for each unit of kurtosis, while both are small.
const LOSS_PER_KURTOSIS: f64 = 0.4;

/// How the sensors respond to large slopes.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Saturation {
    /// The largest slope that the sensors can report, in radians, if they saturate softly.
    pub limit: Option<f64>,
    /// The fraction of the slopes' variance that soft saturation removed.
    pub loss: f64,
    pub(super) power_error: f64,
    values: Vec<SaturatingValue>,
}

#[derive(Clone, Debug)]
struct SaturatingValue {
    /// Its index among the live values, and in the whole frame.
    live: usize,
    whole: usize,
    /// The ends at which it is clipped, if it is, and how far beyond them its slope then is.
    ends: Option<[f64; 2]>,
    beyond: f64,
}

impl SaturatingValue {
    fn slope(&self, value: f64, limit: Option<f64>) -> f64 {
        let soft = |limit: f64| {
            let inside = (value / limit).clamp(-MAX_SHARE, MAX_SHARE);
            limit * (inside.atanh() - inside)
        };
        let side = self.ends.map_or(0.0, |[low, high]| f64::from(value >= high) - f64::from(value <= low));
        value + limit.map_or(0.0, soft) + side * self.beyond
    }
}

impl Saturation {
    /// Whether the frames are corrected.
    pub(super) fn is_applied(&self) -> bool {
        self.limit.is_some() || self.values.iter().any(|own| own.ends.is_some())
    }

    /// Converts whole frames of saturated measurements back into slopes.
    pub(super) fn undo(&self, sensed: &mut Matrix) {
        if !self.is_applied() {
            return;
        }
        for frame in dense::columns_mut(sensed.as_mut()) {
            self.values.iter().for_each(|own| frame[own.whole] = own.slope(frame[own.whole], self.limit));
        }
    }
}

/// Values as they were sensed, from all through a record, with NaN for those that are missing.
pub(super) struct Tails {
    values: Vec<SaturatingValue>,
    /// A value, and its neighbours on both sides along one axis.
    triples: Vec<[usize; 3]>,
    frames: Vec<Vec<f64>>,
    stride: usize,
    seen: usize,
}

impl Tails {
    /// For so many `frames` of the `live` sensors that are like the finest, which a `screen` has left.
    pub fn new(live: &System, screen: &Screen, frames: usize) -> Self {
        let indices = screen.values();
        let ends = screen.clipped_ends();
        let mut values = vec![];
        let mut triples = vec![];
        for (guide, range) in live.guides.iter().zip(ranges(&live.guides)) {
            let mask = guide.sensor.mask();
            if guide.sensor.kind() != Kind::Slopes || mask.across() != live.finest().mask().across() {
                continue;
            }
            for first in [0, mask.cells().len()].map(|channel| values.len() + channel) {
                for &[x, y] in mask.cells() {
                    let along_x = [[x, y], [x.wrapping_sub(1), y], [x + 1, y]];
                    let along_y = [[x, y], [x, y.wrapping_sub(1)], [x, y + 1]];
                    for line in [along_x, along_y] {
                        let [own, before, after] = line.map(|cell| Some(first + mask.position(cell)?));
                        triples.extend(own.and_then(|own| Some([own, before?, after?])));
                    }
                }
            }
            values.extend(range.map(|live| SaturatingValue {
                live,
                whole: indices[live],
                ends: ends[live],
                beyond: 0.0,
            }));
        }
        let kept = (VALUES / values.len().max(1)).clamp(FRAMES.start, FRAMES.end);
        Self { values, triples, frames: vec![], stride: (frames / kept).max(1), seen: 0 }
    }

    /// Adds a `batch`, which holds frames of this `block`.
    pub fn add(&mut self, batch: &CleanBlock, block: &FrameBlock) {
        for frame in (0..batch.indices.len()).filter(|frame| (self.seen + frame).is_multiple_of(self.stride))
        {
            let sensed = block.sensed.col_as_slice(batch.indices[frame] - block.first);
            let is_missing =
                |value: usize| batch.weights.as_ref().is_some_and(|weights| weights[(value, frame)] == 0.0);
            let value =
                |own: &SaturatingValue| if is_missing(own.live) { f64::NAN } else { sensed[own.whole] };
            self.frames.push(self.values.iter().map(value).collect());
        }
        self.seen += batch.indices.len();
    }

    /// The kurtosis and its error bar, and the power, if the sensors saturate softly at this `limit`.
    fn kurtosis(&self, limit: Option<f64>) -> [f64; 3] {
        let unsaturated = |frame: &Vec<f64>| {
            Vec::from_iter(self.values.iter().zip(frame).map(|(own, &value)| own.slope(value, limit)))
        };
        let mut frames = Vec::from_iter(self.frames.iter().map(unsaturated));
        let mut totals = vec![[0.0; 2]; self.values.len()];
        for frame in &frames {
            for (total, value) in totals.iter_mut().zip(frame).filter(|(_, value)| !value.is_nan()) {
                *total = [total[0] + value, total[1] + 1.0];
            }
        }
        for frame in &mut frames {
            frame.iter_mut().zip(&totals).for_each(|(value, [sum, count])| *value -= sum / count);
        }
        // For each block and slope s, with its second difference d: the sums of d s³, d s, s², 1, d and s.
        let mut sums = vec![vec![[0.0; 6]; self.values.len()]; BLOCKS];
        for (index, frame) in frames.iter().enumerate() {
            let sums = &mut sums[index * BLOCKS / frames.len()];
            for &[own, before, after] in &self.triples {
                let s = frame[own];
                let d = 2.0 * s - frame[before] - frame[after];
                if !d.is_nan() {
                    dense::add_scaled(&mut sums[own], 1.0, &[d * s.powi(3), d * s, s * s, 1.0, d, s]);
                }
            }
        }
        // The two second moments are from different blocks, so that their product is unbiased.
        let moments = |left_out: usize| {
            let mut moments = [0.0; 3];
            let kept = || sums.iter().enumerate().filter(|(block, _)| *block != left_out);
            for value in 0..self.values.len() {
                let blocks = || kept().map(|(_, sums)| sums[value]);
                let [fourth, mixed, square, count] =
                    [0, 1, 2, 3].map(|kind| blocks().map(|own| own[kind]).sum::<f64>());
                let pairs = count * count - blocks().map(|own| own[3] * own[3]).sum::<f64>();
                if pairs > 0.0 {
                    let product = (mixed * square - blocks().map(|own| own[1] * own[2]).sum::<f64>()) / pairs;
                    dense::add_scaled(&mut moments, 1.0, &[fourth, count * product, square]);
                }
            }
            moments
        };
        // Taking out the mean leaves the blocks correlated, which adds a share to that product.
        let between_blocks = |first: usize, product: usize| {
            let occupied = || sums.iter().flatten().filter(|own| own[3] > 0.0);
            let of_means: f64 = occupied().map(|own| own[first] * own[5] / own[3]).sum();
            of_means / occupied().map(|own| own[product]).sum::<f64>() / (BLOCKS - 1) as f64
        };
        let of_mean = 2.0 * between_blocks(4, 1) * between_blocks(5, 2);
        let kurtosis = |[fourth, product, _]: [f64; 3]| fourth * (1.0 + of_mean) / product - 3.0;
        let by_chance = (24.0 / (self.values.len() * frames.len()) as f64).sqrt();
        let error =
            jackknife_error(&Vec::from_iter((0..BLOCKS).map(moments).map(kurtosis))).max(3.0 * by_chance);
        let whole = moments(BLOCKS);
        [kurtosis(whole), error, whole[2]]
    }

    /// `None` if there are too few slopes to tell.
    pub fn saturation(mut self) -> Option<Saturation> {
        if self.triples.is_empty() || self.frames.len() < FRAMES.start {
            return None;
        }
        for (index, own) in self.values.iter_mut().enumerate() {
            let Some([low, high]) = own.ends else { continue };
            let series =
                Vec::from_iter(self.frames.iter().map(|frame| frame[index]).filter(|value| !value.is_nan()));
            let count = series.len().max(1) as f64;
            let variance =
                dense::dot(&series, &series) / count - (series.iter().sum::<f64>() / count).powi(2);
            own.beyond = variance / ((high - low) / 2.0 + TAIL_OFFSET * variance.max(0.0).sqrt());
        }
        let [kurtosis, error, power] = self.kurtosis(None);
        let (is_significant, left) = PRIOR.weigh(kurtosis, error);
        if !is_significant {
            let power_error = LOSS_PER_KURTOSIS * left;
            return Some(Saturation { limit: None, loss: 0.0, power_error, values: self.values });
        }
        let sizes = self.frames.iter().flatten().filter(|own| !own.is_nan()).map(|own| own.abs());
        let largest = quantile(sizes, 0.999)?;
        let [low, high] = (0..10).fold([0.0, 1.0 / largest], |[low, high], _| {
            let middle = f64::midpoint(low, high);
            if self.kurtosis(Some(middle.recip()))[0] < 0.0 { [middle, high] } else { [low, middle] }
        });
        let limit = Some(low.midpoint(high).recip());
        let [left, _, restored] = self.kurtosis(limit);
        let power_error = (restored / power).ln() * error.hypot(left) / (left - kurtosis).max(error);
        Some(Saturation { limit, loss: 1.0 - power / restored, power_error, values: self.values })
    }
}
