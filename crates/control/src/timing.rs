//! A telescope as a law sees it: each star late and filtered, at its own rate and gain.
//!
//! The gain filters the frames, so close ages would share their noise. An age's span is its filtered frame less
//! what the next older one holds, and has noise of its own. While the interaction matrix is right, a loop is
//! open-loop control of just those values.

use altomo_geometry::Age;
use altomo_numerics::ViewMut;
use altomo_numerics::dense::{self, dot};
use altomo_tomography::System;
use altomo_turbulence::Flow;

use crate::law::taps;
use crate::{Cadence, Law};

/// The share of the lag's variance that may be lost to having few instants.
const LAG_TOLERANCE: f64 = 0.01;
/// A star at no gain tells the mirrors nothing, as if it were so many times as noisy.
const UNHEARD: f64 = 1e9;

/// One star's span at one of the law's ages.
struct Span {
    /// How many of the loop's frames ago each part of it was taken, and that part's share.
    instants: Vec<(f64, f64)>,
    /// The factor on the noise.
    noise: f64,
}

impl Law {
    /// For each age, the place of the next older one, and the share of that one's filtered frame in its own.
    fn overlaps(&self, gain: f64) -> Vec<Option<(usize, f64)>> {
        let overlap = |&age: &usize| {
            let older = self.ages().iter().enumerate().filter(|(_, other)| **other > age);
            let (place, next) = older.min_by_key(|(_, other)| **other)?;
            Some((place, crate::law::memory(gain).powi((next - age) as i32)))
        };
        self.ages().iter().map(overlap).collect()
    }

    /// For each age, the share that each of a star's own frames has in its span, the newest first.
    fn shares(&self, gain: f64, delay: f64) -> Vec<Vec<f64>> {
        let memory = crate::law::memory(gain);
        assert!(memory > -1.0, "a law that predicts is stable");
        let remembered = 1 + (1e-9f64.ln() / memory.abs().ln()) as usize;
        let of_age = |(&age, overlap): (&usize, Option<(usize, f64)>)| {
            let (frames, beyond) = overlap
                .map_or((remembered, 0.0), |(next, share)| (remembered.min(self.ages()[next] - age), share));
            let mut shares = vec![0.0; age + taps(delay)[1].0 + frames];
            for (delay, share) in taps(delay) {
                for frame in 0..frames {
                    shares[age + delay + frame] +=
                        share * (1.0 - memory) * memory.powi(frame as i32) / (1.0 - beyond);
                }
            }
            shares
        };
        self.ages().iter().zip(self.overlaps(gain)).map(of_age).collect()
    }

    /// The spans of a star with this cadence, at each age.
    fn spans(&self, Cadence { period, readout, gain }: Cadence) -> Vec<Span> {
        let gain = gain.unwrap_or(self.gain());
        let latency = self.delay() + readout as f64;
        let length = period as f64;
        let (shares, offset) = if period == 1 {
            (self.shares(gain, latency), 0.0)
        } else {
            // A slow star's command is held, so its age saws up and down. One age with the same mean square stands for that.
            let hold = (length - 1.0) / 2.0;
            let mean = latency + 2.0 * hold + length * crate::law::memory(gain) / gain.max(f64::MIN_POSITIVE);
            let sawing = (mean * mean + (length * length - 1.0) / 12.0).sqrt() - mean;
            (self.shares(gain, 0.0), latency + hold + sawing)
        };
        let span = |own: &Vec<f64>| {
            // With a fractional delay, neighbours share one frame. Counting its noise as each one's own is safe.
            let common = |other: &Vec<f64>| own.len().min(other.len());
            let variance: f64 =
                shares.iter().map(|other| dot(&own[..common(other)], &other[..common(other)]).abs()).sum();
            let instant = |frame: usize| (frame as f64 + offset, own[frame / period] / length);
            Span {
                instants: (0..own.len() * period).map(instant).collect(),
                noise: if gain > 0.0 { variance.sqrt() } else { UNHEARD },
            }
        };
        shares.iter().map(span).collect()
    }

    /// A telescope as this law sees it at a frame `rate`: every guide over each age's span, and late. Each gain is below 2.
    ///
    /// This system's reconstructor predicts, and its budget is the loop's.
    pub fn timed(&self, system: &System, rate: f64) -> System {
        self.timed_in_parts(system, rate, |_| 1)
    }

    /// The same with as many instants to each span as its lag needs, for a budget. A matrix gains nothing by them.
    pub fn timed_closely(&self, system: &System, rate: f64) -> System {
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
        let newest = self.ages().iter().position(|&age| age == 0).expect("a law takes the newest frame");
        let stars = system.guides.len();
        for star in 0..stars {
            let spans = self.spans(self.cadence(star));
            let parts = parts(&spans[newest]);
            for (place, span) in (star..).step_by(stars).zip(&spans) {
                timed.guides[place].sensor = system.guides[star].sensor.clone().aged(span.age(rate, parts));
                timed.noise[place] *= span.noise;
            }
        }
        timed
    }

    /// A telescope as a matrix that does not predict should take it: with each star as much later and as much
    /// noisier than the promptest as its own rate and gain make it. The winds keep only their speeds, since a
    /// matrix that leant on their directions would predict, and do harm once they turn.
    pub fn relative(&self, system: &System, rate: f64) -> System {
        if self.max_gain() >= 2.0 || (self.is_uniform() && self.gain() > 0.0) {
            return system.clone();
        }
        let law = self.clone().with_ages(vec![0]);
        let spans =
            Vec::from_iter((0..system.guides.len()).map(|star| law.spans(law.cadence(star)).swap_remove(0)));
        let lag = |span: &Span| span.age(rate, 1).mean();
        let promptest =
            spans.iter().filter(|span| span.noise < UNHEARD).min_by(|a, b| lag(a).total_cmp(&lag(b)));
        let [least, unit] = promptest.map_or([f64::INFINITY, 1.0], |span| [lag(span), span.noise]);
        let mut relative = System { profile: system.profile.clone().without_directions(), ..system.clone() };
        for ((guide, noise), span) in relative.guides.iter_mut().zip(&mut relative.noise).zip(&spans) {
            guide.sensor = guide.sensor.clone().aged(Age::of((lag(span) - least).max(0.0)));
            *noise *= span.noise / unit;
        }
        relative
    }

    /// A telescope with the noise that each star has in one of the loop's frames, of which its exposure is the mean.
    pub fn at_loop_rate(&self, system: &System) -> System {
        let noise = |(star, noise): (usize, &f64)| noise * (self.cadence(star).period as f64).sqrt();
        System { noise: system.noise.iter().enumerate().map(noise).collect(), ..system.clone() }
    }

    /// Turns frames of each age, stacked in columns, into the spans that a [timed](Self::timed) system measures.
    pub(crate) fn to_spans(&self, stacked: ViewMut) {
        self.mix_ages(stacked, |column, before, [own, next], share| {
            column[own] += share / (1.0 - share) * (before[own] - before[next]);
        });
    }

    /// Turns a timed system's matrix, of which these columns are the rows, into that for frames of each age.
    pub fn for_frames(&self, rows: ViewMut) {
        self.mix_ages(rows, |column, before, [own, next], share| {
            column[own] += share / (1.0 - share) * before[own];
            column[next] -= share / (1.0 - share) * before[own];
        });
    }

    /// The inverse of [`for_frames`](Self::for_frames).
    pub(crate) fn for_spans(&self, rows: ViewMut) {
        self.mix_ages(rows, |column, _, [own, next], share| {
            column[next] += share * column[own];
            column[own] *= 1.0 - share;
        });
    }

    /// Visits each value of each column at each age, the newest first, with its place at the next older age and
    /// their overlap. `mix` also has the column as it was.
    fn mix_ages(&self, matrix: ViewMut, mix: impl Fn(&mut [f64], &[f64], [usize; 2], f64)) {
        if self.ages().len() == 1 {
            return;
        }
        let values = matrix.nrows() / self.ages().len();
        let mut newest_first = Vec::from_iter(0..self.ages().len());
        newest_first.sort_by_key(|&place| self.ages()[place]);
        let groups = Vec::from_iter(
            self.groups(values).into_iter().map(|group| (self.overlaps(group.gain), group.values)),
        );
        for column in dense::columns_mut(matrix) {
            let before = column.to_vec();
            for (overlaps, ranges) in &groups {
                for (own, (next, share)) in newest_first.iter().filter_map(|&own| Some((own, overlaps[own]?)))
                {
                    for value in ranges.iter().cloned().flatten() {
                        mix(column, &before, [own * values + value, next * values + value], share);
                    }
                }
            }
        }
    }
}

impl Span {
    fn age(&self, rate: f64, parts: usize) -> Age {
        Age::in_parts(
            &Vec::from_iter(self.instants.iter().map(|&(frames, share)| (frames / rate, share))),
            parts,
        )
    }
}

/// The variance of the difference between a point of the wavefront now and at an age.
fn lag_variance(system: &System, age: Age) -> f64 {
    let flows = system.profile.flows().unwrap_or_default();
    let correlation = |(lag, share): (f64, f64)| {
        let kept = |flow: &Flow| {
            (-flow.decay * lag.abs()).exp() * system.turbulence.covariance(flow.rms_speed() * lag)
        };
        share
            * flows
                .iter()
                .zip(system.profile.layers())
                .map(|(flow, layer)| layer.fraction * kept(flow))
                .sum::<f64>()
    };
    let between = |first: Age, second: Age| first.lags(second).into_iter().map(correlation).sum::<f64>();
    between(Age::NOW, Age::NOW) + between(age, age) - 2.0 * between(age, Age::NOW)
}
