//! Servo lag: each star's measurements as a law delays and filters them, at the star's own rate and gain.
//!
//! The gain filters the frames, so close ages would share their noise. An age's span is its filtered frame less
//! what the next older one holds, and has noise of its own. While the interaction matrix is right, a loop is
//! open-loop control of just those values.

use altomo_geometry::Age;
use altomo_numerics::ViewMut;
use altomo_numerics::dense::{self, dot};
use altomo_tomography::System;
use altomo_turbulence::{Flow, Layer};

use crate::law::{filter_pole, taps};
use crate::{Cadence, Law};

/// The relative error in the servo-lag variance that may come from sampling a span at few instants.
const LAG_TOLERANCE: f64 = 0.01;
/// A star at zero gain has no effect on the mirrors, which is modelled by this factor on its noise.
const ZERO_GAIN_NOISE: f64 = 1e9;

/// One star's span at one of the law's ages.
struct Span {
    /// The age of each part of the span, in loop frames, and that part's weight.
    instants: Vec<(f64, f64)>,
    /// The factor on the noise.
    noise: f64,
}

impl Law {
    /// For each age, the index of the next older one, and the weight of that one's filtered frame in its own.
    fn overlaps(&self, gain: f64) -> Vec<Option<(usize, f64)>> {
        let overlap = |&age: &usize| {
            let older = self.ages().iter().enumerate().filter(|(_, other)| **other > age);
            let (index, next) = older.min_by_key(|(_, other)| **other)?;
            Some((index, filter_pole(gain).powi((next - age) as i32)))
        };
        self.ages().iter().map(overlap).collect()
    }

    /// For each age, the weight that each of a star's own frames has in its span, the newest first.
    fn weights(&self, gain: f64, delay: f64) -> Vec<Vec<f64>> {
        let pole = filter_pole(gain);
        assert!(pole > -1.0, "a law that predicts is stable");
        let length = 1 + (1e-9f64.ln() / pole.abs().ln()) as usize;
        let of_age = |(&age, overlap): (&usize, Option<(usize, f64)>)| {
            let (frames, beyond) =
                overlap.map_or((length, 0.0), |(next, weight)| (length.min(self.ages()[next] - age), weight));
            let mut weights = vec![0.0; age + taps(delay)[1].0 + frames];
            let response = Vec::from_iter((0..frames).map(|frame| pole.powi(frame as i32)));
            for (delay, weight) in taps(delay) {
                let factor = weight * (1.0 - pole) / (1.0 - beyond);
                dense::add_scaled(&mut weights[age + delay..][..frames], factor, &response);
            }
            weights
        };
        self.ages().iter().zip(self.overlaps(gain)).map(of_age).collect()
    }

    /// The spans of a star with this cadence, at each age.
    fn spans(&self, Cadence { period, readout, gain }: Cadence) -> Vec<Span> {
        let gain = gain.unwrap_or(self.gain());
        let latency = self.delay() + readout as f64;
        let length = period as f64;
        let (weights, offset) = if period == 1 {
            (self.weights(gain, latency), 0.0)
        } else {
            // A slow star's command is held, so its age is a sawtooth. One age with the same mean square replaces that.
            let hold = (length - 1.0) / 2.0;
            let mean = latency + 2.0 * hold + length * filter_pole(gain) / gain.max(f64::MIN_POSITIVE);
            let sawtooth = (mean * mean + (length * length - 1.0) / 12.0).sqrt() - mean;
            (self.weights(gain, 0.0), latency + hold + sawtooth)
        };
        let span = |own: &Vec<f64>| {
            // With a fractional delay, neighbours share one frame. Counting its noise as each one's own is safe.
            let common = |other: &Vec<f64>| own.len().min(other.len());
            let variance: f64 =
                weights.iter().map(|other| dot(&own[..common(other)], &other[..common(other)]).abs()).sum();
            let instant = |frame: usize| (frame as f64 + offset, own[frame / period] / length);
            Span {
                instants: (0..own.len() * period).map(instant).collect(),
                noise: if gain > 0.0 { variance.sqrt() } else { ZERO_GAIN_NOISE },
            }
        };
        weights.iter().map(span).collect()
    }

    /// The system with each guide star repeated for each age, delayed and filtered by the law at a frame `rate` in Hz.
    ///
    /// Its reconstructor predicts, and its error budget is the loop's. Each gain must be below 2.
    pub fn timed(&self, system: &System, rate: f64) -> System {
        self.timed_in_parts(system, rate, |_| 1)
    }

    /// [`timed`](Self::timed), with enough instants in each span for an accurate servo lag. Only budgets need them.
    pub(crate) fn timed_closely(&self, system: &System, rate: f64) -> System {
        self.timed_in_parts(system, rate, |newest| {
            let lag = |parts: usize| lag_variance(system, newest.age(rate, parts));
            let closest = lag(Age::MAX_PARTS);
            let is_close = |&parts: &usize| (lag(parts) - closest).abs() <= LAG_TOLERANCE * closest;
            (1..Age::MAX_PARTS).find(is_close).unwrap_or(Age::MAX_PARTS)
        })
    }

    /// `parts` says, from a star's newest span, into how many parts to cut each of its spans.
    fn timed_in_parts(&self, system: &System, rate: f64, parts: impl Fn(&Span) -> usize) -> System {
        let mut timed = system.at_ages(&vec![Age::NOW; self.ages().len()]);
        let stars = system.guides.len();
        for star in 0..stars {
            let spans = self.spans(self.cadence(star));
            let parts = parts(&spans[self.newest()]);
            for (index, span) in (star..).step_by(stars).zip(&spans) {
                timed.guides[index].sensor = system.guides[star].sensor.clone().aged(span.age(rate, parts));
                timed.noise[index] *= span.noise;
            }
        }
        timed
    }

    /// The system for a matrix that does not predict. Each star has the lag and noise that its rate and gain
    /// give it, relative to the fastest star. The winds keep only their speeds, since a matrix that used their
    /// directions would predict, and would do harm once they change.
    pub(crate) fn relative(&self, system: &System, rate: f64) -> System {
        if self.max_gain() >= 2.0 || (self.is_uniform() && self.gain() > 0.0) {
            return system.clone();
        }
        let law = self.clone().with_ages(vec![0]);
        let spans = Vec::from_iter((0..system.guides.len()).flat_map(|star| law.spans(law.cadence(star))));
        let lag = |span: &Span| span.age(rate, 1).mean();
        let fastest =
            spans.iter().filter(|span| span.noise < ZERO_GAIN_NOISE).min_by(|a, b| lag(a).total_cmp(&lag(b)));
        let [min_lag, unit] = fastest.map_or([f64::INFINITY, 1.0], |span| [lag(span), span.noise]);
        let mut relative = System { profile: system.profile.clone().without_directions(), ..system.clone() };
        for ((guide, noise), span) in relative.guides.iter_mut().zip(&mut relative.noise).zip(&spans) {
            guide.sensor = guide.sensor.clone().aged(Age::of((lag(span) - min_lag).max(0.0)));
            *noise *= span.noise / unit;
        }
        relative
    }

    /// The system with each star's noise scaled to one loop frame, by the square root of its exposure's length.
    pub fn at_loop_rate(&self, system: &System) -> System {
        let noise = |(star, noise): (usize, &f64)| noise * (self.cadence(star).period as f64).sqrt();
        System { noise: system.noise.iter().enumerate().map(noise).collect(), ..system.clone() }
    }

    /// Converts stacked frames of each age, in columns, into the spans that a [timed](Self::timed) system measures.
    pub(crate) fn to_spans(&self, stacked: ViewMut) {
        self.mix_ages(stacked, false, |own, older, overlap| {
            [(own - overlap * older) / (1.0 - overlap), older]
        });
    }

    /// Converts a timed system's transposed matrix into one for stacked frames: the adjoint of `to_spans`.
    pub(crate) fn for_frames(&self, rows: ViewMut) {
        let mix = |own, older, overlap| [own / (1.0 - overlap), older - overlap / (1.0 - overlap) * own];
        self.mix_ages(rows, true, mix);
    }

    /// The inverse of [`for_frames`](Self::for_frames).
    pub(crate) fn for_spans(&self, rows: ViewMut) {
        self.mix_ages(rows, false, |own, older, overlap| [own * (1.0 - overlap), older + overlap * own]);
    }

    /// In every column, replaces each value and the same measurement at the next older age by `mix(own, older, overlap)`.
    fn mix_ages(&self, matrix: ViewMut, oldest_first: bool, mix: impl Fn(f64, f64, f64) -> [f64; 2]) {
        let values = matrix.nrows() / self.ages().len();
        let mut pairs = vec![];
        for group in self.groups(values) {
            for (own, overlap) in self.overlaps(group.gain).into_iter().enumerate() {
                let Some((older, overlap)) = overlap else { continue };
                let indices = group.values.iter().cloned().flatten();
                pairs.extend(indices.map(|index| (own * values + index, older * values + index, overlap)));
            }
        }
        pairs
            .sort_by_key(|&(own, ..)| self.ages()[own / values] as isize * if oldest_first { -1 } else { 1 });
        for column in dense::columns_mut(matrix) {
            for &(own, older, overlap) in &pairs {
                [column[own], column[older]] = mix(column[own], column[older], overlap);
            }
        }
    }
}

impl Span {
    fn age(&self, rate: f64, parts: usize) -> Age {
        let seconds = Vec::from_iter(self.instants.iter().map(|&(frames, weight)| (frames / rate, weight)));
        Age::in_parts(&seconds, parts)
    }
}

/// The servo-lag variance: that of the difference between a point of the wavefront now and at an age.
fn lag_variance(system: &System, age: Age) -> f64 {
    let flows = system.profile.flows().unwrap_or_default();
    let covariance = |(lag, weight): (f64, f64)| {
        let of_layer = |(flow, layer): (&Flow, &Layer)| {
            let frozen = system.turbulence.covariance(flow.rms_speed() * lag);
            layer.fraction * (-flow.decay * lag.abs()).exp() * frozen
        };
        weight * flows.iter().zip(system.profile.layers()).map(of_layer).sum::<f64>()
    };
    let between = |first: Age, second: Age| first.lags(second).into_iter().map(covariance).sum::<f64>();
    between(Age::NOW, Age::NOW) + between(age, age) - 2.0 * between(age, Age::NOW)
}
