//! Telling frames that hold turbulence from frames of noise alone.
//!
//! Size does not tell, since a sensor with no star may be quieter or louder than one with. But
//! turbulence is alike in neighbouring subapertures and in neighbouring frames, and noise is not.

use std::ops::Range;

use altomo_geometry::Sensor;
use altomo_numerics::dense::{add_scaled, dot};
use altomo_numerics::statistics::median;

use super::baseline::{Deviations, inverse};

/// Frames are also compared with those this many before, which no static offset can disturb.
const LAG: usize = 16;
/// Runs of this many frames are averaged to find what an illuminated frame scores.
const RUN: usize = 16;
/// Below this score of an illuminated frame, in standard deviations of a dark one's, dark runs cannot be detected.
const MIN_SCORE: f64 = 1.5;
/// An illuminated frame is taken to score only this fraction of the usual, since the seeing varies.
const CAUTION: f64 = 0.6;
/// The log of the odds that a dark run must reach.
const LOG_ODDS: f64 = 14.0;
/// A dark run keeps no more than this fraction of the usual score, beyond chance.
const DARK_SHARE: f64 = 0.08;
/// Frames an eighth of an interval apart that correlate more than this are of turbulence that hardly moves.
const STILL: f64 = 0.4;

/// The pairs of values that are next to each other.
pub(super) struct Neighbours {
    pairs: Vec<[usize; 2]>,
    /// What removing the blind modes takes from the pairs' summed products, for white noise of unit variance.
    bias: f64,
}

/// The correlation of values with their neighbours in space or in time, whichever is the stronger.
#[derive(Clone, Copy, Debug)]
pub(super) struct Coherence {
    pub value: f64,
    /// The standard deviation that `value` has for white noise.
    pub chance: f64,
}

/// A frame's correlations in space and in time, each in standard deviations of white noise's.
type Scores = [f64; 2];

impl Neighbours {
    pub fn new(sensor: &Sensor) -> Self {
        let mask = sensor.mask();
        let count = mask.cells().len();
        let of_cell = |(own, &[column, row]): (usize, &[usize; 2])| {
            let next = [[column + 1, row], [column, row + 1]];
            next.into_iter().filter_map(move |cell| Some([own, mask.position(cell)?]))
        };
        let cells: Vec<[usize; 2]> = mask.cells().iter().enumerate().flat_map(of_cell).collect();
        let of_channel =
            |channel: usize| cells.iter().map(move |pair| pair.map(|cell| channel * count + cell));
        let pairs: Vec<[usize; 2]> = (0..sensor.channels()).flat_map(of_channel).collect();
        let bias =
            sensor.blind_basis().iter().flat_map(|mode| pairs.iter().map(|&[a, b]| mode[a] * mode[b])).sum();
        Self { pairs, bias }
    }

    /// The dark frames' indices, and the coherence of all the frames. In open loop, `sensed` is `open_loop`.
    pub fn dark_frames(&self, open_loop: &[&Deviations], sensed: &[&Deviations]) -> (Vec<usize>, Coherence) {
        let mut dark = vec![false; sensed.len()];
        // Turbulence that only drifts passes through its own mean, and then looks like noise.
        if !is_still(open_loop) {
            let of_open_loop = self.scores(open_loop.iter().map(|frame| frame.masked()));
            dark_runs(&of_open_loop).into_iter().for_each(|run| dark[run].fill(true));
        }
        // A change is white only if both of its frames are dark.
        let changes = sensed.iter().zip(sensed.iter().skip(LAG)).map(|(before, after)| change(before, after));
        for run in dark_runs(&self.scores(changes)) {
            dark[run.start..run.end + LAG].fill(true);
        }

        let values = sensed.first().map_or(0, |frame| frame.values.len());
        let [space, time] = mean(&self.scores(centred(sensed)));
        let coherence = Coherence {
            value: f64::max(
                space.abs() * inverse(self.pairs.len() as f64).sqrt(),
                time.abs() * inverse(values as f64).sqrt(),
            ),
            chance: ((values.min(self.pairs.len()) * sensed.len()) as f64).sqrt().recip(),
        };
        ((0..dark.len()).filter(|&frame| dark[frame]).collect(), coherence)
    }

    fn scores(&self, frames: impl Iterator<Item = Vec<f64>>) -> Vec<Scores> {
        let mut before = (vec![], 0.0);
        let score = |frame: Vec<f64>| {
            let power = dot(&frame, &frame);
            let size = frame.len() as f64;
            let products: f64 = self.pairs.iter().map(|&[a, b]| frame[a] * frame[b]).sum();
            let space =
                (products * size * inverse(power) + self.bias) * inverse(self.pairs.len() as f64).sqrt();
            let overlap = if before.1 > 0.0 { dot(&frame, &before.0) } else { 0.0 };
            let time = overlap * (size * inverse(power * before.1)).sqrt();
            before = (frame, power);
            [space, time]
        };
        let mut scores: Vec<Scores> = frames.map(score).collect();
        // The first frame has none before it, so it is scored by the one after.
        if let [first, second, ..] = &mut scores[..] {
            first[1] = second[1];
        }
        scores
    }
}

/// The frames less their exact mean. A baseline's own error is the same in every frame, and so looks coherent.
fn centred(frames: &[&Deviations]) -> impl Iterator<Item = Vec<f64>> {
    let size = frames.first().map_or(0, |frame| frame.values.len());
    let [mut sums, mut counts] = [vec![0.0; size], vec![0.0; size]];
    for frame in frames {
        add_scaled(&mut sums, 1.0, &frame.masked());
        add_scaled(&mut counts, 1.0, &frame.valid);
    }
    let means: Vec<f64> = sums.iter().zip(counts).map(|(sum, count)| sum * inverse(count)).collect();
    frames.iter().map(move |frame| {
        let values = frame.values.iter().zip(&means).zip(&frame.valid);
        values.map(|((value, mean), valid)| (value - mean) * valid).collect()
    })
}

fn change(before: &Deviations, after: &Deviations) -> Vec<f64> {
    let pairs = before.values.iter().zip(&after.values).zip(before.valid.iter().zip(&after.valid));
    pairs.map(|((before, after), (was, is))| (after - before) * was * is).collect()
}

fn is_still(frames: &[&Deviations]) -> bool {
    let step = frames.len().div_ceil(8);
    let correlation = |first: usize| {
        let [early, late] = [first, first + step].map(|frame| frames[frame].masked());
        dot(&early, &late) * inverse(dot(&early, &early) * dot(&late, &late)).sqrt()
    };
    let firsts = (0..frames.len().saturating_sub(step)).step_by(step.div_ceil(4).max(1));
    median(firsts.map(correlation)).is_none_or(|correlation| correlation > STILL)
}

fn mean(scores: &[Scores]) -> Scores {
    [0, 1].map(|kind| scores.iter().map(|own| own[kind]).sum::<f64>() * inverse(scores.len() as f64))
}

/// What an illuminated frame scores. Even a few illuminated runs among many dark ones show it.
fn illuminated_scores(scores: &[Scores]) -> Scores {
    let runs: Vec<Scores> = scores.chunks_exact(RUN).map(mean).collect();
    let best = runs.iter().map(|[space, time]| space + time).fold(0.0, f64::max);
    let lit = || runs.iter().filter(|[space, time]| space + time > best / 3.0);
    [0, 1].map(|kind| median(lit().map(|run| run[kind])).unwrap_or(0.0).max(0.0))
}

/// The runs of frames that are far likelier to be white noise than to be like the illuminated ones.
fn dark_runs(scores: &[Scores]) -> Vec<Range<usize>> {
    let lit = illuminated_scores(scores);
    let usual = lit[0].hypot(lit[1]);
    if usual < MIN_SCORE {
        return vec![];
    }
    let combined: Vec<f64> = scores.iter().map(|own| dot(own, &lit) / usual).collect();
    let expected = CAUTION * usual;
    let mut dark_runs = best_runs(combined.iter().map(|score| expected * (expected / 2.0 - score)));
    dark_runs.retain(|run| {
        let length = run.len() as f64;
        combined[run.clone()].iter().sum::<f64>() / length < DARK_SHARE * usual + 2.5 / length.sqrt()
    });
    dark_runs
}

/// The runs over which some log odds add up to a decisive sum, by Page's cumulative test.
fn best_runs(log_odds: impl Iterator<Item = f64>) -> Vec<Range<usize>> {
    let mut runs = vec![];
    let mut run = 0..0;
    let mut sum = 0.0;
    let mut peak = 0.0;
    for (frame, odds) in log_odds.chain([f64::NEG_INFINITY]).enumerate() {
        sum += odds;
        if sum > peak {
            peak = sum;
            run.end = frame + 1;
        } else if sum <= f64::max(0.0, peak - LOG_ODDS) {
            runs.extend((peak >= LOG_ODDS).then_some(run));
            run = frame + 1..frame + 1;
            sum = 0.0;
            peak = 0.0;
        }
    }
    runs
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_run_outlasts_a_dip_but_not_a_lit_interval() {
        let odds = [-9.0, 5.0, 5.0, -3.0, 9.0, -20.0, 10.0, -11.0, 30.0];
        assert_eq!(best_runs(odds.into_iter()), [1..5, 8..9]);
    }
}
