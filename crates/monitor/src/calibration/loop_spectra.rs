//! The spectra of a closed loop's changes from frame to frame, from which the open loop's follows for any response of the mirrors.

use std::f64::consts::{PI, TAU};

use altomo_numerics::{dense, vectorised};

/// The commands are sought up to this many frames from the measurements that they answer.
const MAX_OFFSET: isize = 64;
/// Spectra are made from covariances up to this lag, at this many frequencies.
const MAX_LAG: isize = 24;
pub(super) const FREQUENCIES: usize = 14;
pub(super) const BLOCKS: usize = 5;
/// Each lag needs this fraction of the changes to have a partner.
const MIN_PAIRS: f64 = 0.1;
/// Commands answer the measurements if their changes correlate by this much.
const MIN_CORRELATION: f64 = 0.08;

/// The mirrors' true response against the assumed one: the extra delay in frames, the gain, and the fractional
/// roll-off at the Nyquist frequency.
pub(super) type Response = [f64; 3];

/// The changes from frame to frame of some series, with zeros where either frame is missing.
pub(super) struct Changes {
    width: usize,
    sensed: Vec<f64>,
    mirror: Vec<f64>,
    /// One for each change that is known.
    known: Vec<f64>,
}

impl Changes {
    pub fn new(open_loop: &[f64], mirror: &[f64], present: &[bool]) -> Self {
        let width = open_loop.len() / present.len();
        let known = Vec::from_iter(present.windows(2).map(|pair| f64::from(pair[0] && pair[1])));
        let changes = |series: &[f64]| {
            let pairs = series.chunks(width).zip(series.chunks(width).skip(1)).zip(&known);
            Vec::from_iter(pairs.flat_map(|((before, after), known)| {
                before.iter().zip(after).map(move |(a, b)| known * (b - a))
            }))
        };
        let mirror = changes(mirror);
        let mut sensed = changes(open_loop);
        dense::add_scaled(&mut sensed, 1.0, &mirror);
        Self { width, sensed, mirror, known }
    }

    /// The mean of `first[t] · second[t + lag]` over the series, and then without each block.
    fn covariance(&self, first: &[f64], second: &[f64], lag: isize) -> [f64; BLOCKS + 1] {
        let length = self.known.len();
        let of_block = |block: usize| {
            let within = |time: usize| (time as isize).clamp(-lag.min(0), length as isize - lag.max(0));
            let [start, end] = [block, block + 1].map(|edge| within(edge * length / BLOCKS));
            let sum = |first: &[f64], second: &[f64], width: usize| {
                let part = |shift: isize| (start + shift) as usize * width..(end + shift) as usize * width;
                vectorised(
                    #[inline(always)]
                    || dense::dot(&first[part(0)], &second[part(lag)]),
                )
            };
            [sum(first, second, self.width), sum(&self.known, &self.known, 1)]
        };
        let blocks: [[f64; 2]; BLOCKS] = std::array::from_fn(of_block);
        std::array::from_fn(|left_out| {
            let kept = || (0..BLOCKS).filter(|block| block + 1 != left_out);
            let total = |kind: usize| kept().map(|block| blocks[block][kind]).sum::<f64>();
            total(0) / total(1).max(1.0)
        })
    }

    /// Whether there are pairs of changes at every lag. Gaps that come at a regular interval can leave none at some.
    pub fn has_every_lag(&self) -> bool {
        let pairs = |lag: usize| dense::dot(&self.known[lag..], &self.known[..self.known.len() - lag]);
        (1..=MAX_OFFSET as usize).all(|lag| pairs(lag) > MIN_PAIRS * pairs(0))
    }

    /// How many frames after a measurement the mirrors' part may answer it, and whether that is with the wrong sign.
    ///
    /// There is one guess for each sign, the clearer first. A loop of high gain sees its own mirror more clearly than its answer.
    pub fn answers(&self) -> Vec<(isize, bool)> {
        let cross = Vec::from_iter(
            (-MAX_OFFSET - 1..=MAX_OFFSET).map(|lag| self.covariance(&self.sensed, &self.mirror, lag)[0]),
        );
        let [sensed, mirror, lagged] = [(&self.sensed, 0), (&self.mirror, 0), (&self.mirror, 1)]
            .map(|(own, lag)| self.covariance(own, own, lag)[0]);
        // An integrator's second difference is the first difference of what it measures.
        let correlations =
            cross.windows(2).map(|pair| (pair[1] - pair[0]) / (2.0 * sensed * (mirror - lagged)).sqrt());
        let mut peaks =
            Vec::from_iter((-MAX_OFFSET..).zip(correlations).filter(|(_, own)| own.abs() > MIN_CORRELATION));
        peaks.sort_by(|a, b| b.1.abs().total_cmp(&a.1.abs()));
        let mut answers = Vec::from_iter(peaks.into_iter().map(|(lag, own)| (lag, own > 0.0)));
        answers.dedup_by_key(|(_, is_reversed)| *is_reversed);
        answers.truncate(2);
        answers
    }

    /// The answer near a `guess`, once the mirrors' own part is out of the measurements by their `response`.
    pub fn answer_in_open_loop(&self, guess: isize, [delay, gain, _]: Response) -> isize {
        let older = delay - delay.floor();
        let cross = |lag: isize| {
            let whole = lag + delay.floor() as isize;
            let own = |lag: isize| self.covariance(&self.mirror, &self.mirror, lag)[0];
            let of_mirror = (1.0 - older) * own(whole) + older * own(whole + 1);
            self.covariance(&self.sensed, &self.mirror, lag)[0] - gain * of_mirror
        };
        let rises = (guess - 2..=guess + 2).map(|lag| (gain * (cross(lag) - cross(lag - 1)), lag));
        rises.min_by(|a, b| a.0.total_cmp(&b.0)).map_or(guess, |(_, lag)| lag)
    }
}

pub(super) type Spectrum = [f64; FREQUENCIES];

/// The frequency of a spectrum's bin, in cycles a frame.
pub(super) fn frequency(index: usize) -> f64 {
    (index + 2) as f64 / (2 * FREQUENCIES + 4) as f64
}

/// The spectra from which that of the open loop follows for any delay and gain.
pub(super) struct Spectra {
    sensed: Spectrum,
    /// Of the mirrors' part with itself, and with itself a frame later.
    mirror: [Spectrum; 2],
    /// Between the two, for each whole delay from the `first` on.
    cross: Vec<Spectrum>,
    first: isize,
}

impl Spectra {
    /// Of the whole series, and then without each block, for whole `delays` from the first to the second.
    pub fn new(changes: &Changes, delays: [isize; 2]) -> Vec<Self> {
        let Changes { sensed, mirror, .. } = changes;
        let [own, of_mirror] = [sensed, mirror]
            .map(|own| Vec::from_iter((0..=MAX_LAG + 1).map(|lag| changes.covariance(own, own, lag))));
        let min_lag = -MAX_LAG - delays[1];
        let cross = Vec::from_iter(
            (min_lag..=MAX_LAG - delays[0]).map(|lag| changes.covariance(sensed, mirror, lag)),
        );
        // Parzen's window keeps a spectrum positive.
        let weights = Vec::from_iter((-MAX_LAG..=MAX_LAG).map(|lag| {
            let x = lag.abs() as f64 / MAX_LAG as f64;
            let window = if x < 0.5 { 1.0 - 6.0 * x * x * (1.0 - x) } else { 2.0 * (1.0 - x).powi(3) };
            let weight = |index: usize| window * (TAU * frequency(index) * lag as f64).cos();
            (lag, std::array::from_fn::<_, FREQUENCIES, _>(weight))
        }));
        let spectrum = |covariance: &dyn Fn(isize) -> f64| {
            let mut spectrum = [0.0; FREQUENCIES];
            for (lag, weights) in &weights {
                dense::add_scaled(&mut spectrum, covariance(*lag), weights);
            }
            spectrum
        };
        let of = |part: usize| Self {
            sensed: spectrum(&|lag| own[lag.unsigned_abs()][part]),
            mirror: [0, 1].map(|later| spectrum(&|lag| of_mirror[(lag + later).unsigned_abs()][part])),
            cross: (delays[0]..=delays[1])
                .map(|delay| spectrum(&|lag| cross[(lag - delay - min_lag) as usize][part]))
                .collect(),
            first: delays[0],
        };
        (0..=BLOCKS).map(of).collect()
    }

    /// The spectrum of the pseudo-open-loop changes, for a response of the mirrors.
    pub fn open_loop(&self, [delay, gain, roll_off]: Response) -> Spectrum {
        let older = delay - delay.floor();
        let index = (delay.floor() as isize - self.first) as usize;
        let mixed = 2.0 * older * (1.0 - older);
        std::array::from_fn(|at| {
            let cross = (1.0 - older) * self.cross[index][at] + older * self.cross[index + 1][at];
            let mirror = (1.0 - mixed) * self.mirror[0][at] + mixed * self.mirror[1][at];
            let gain = gain * (1.0 - roll_off * (PI * frequency(at)).sin().powi(2));
            self.sensed[at] - 2.0 * gain * cross + gain * gain * mirror
        })
    }
}
