//! Pseudo-open-loop control, and what it makes of the frames.

use altomo_geometry::Age;
use altomo_numerics::dense::{self, stepwise};
use altomo_numerics::{Context, Matrix, Result, View, ViewMut};
use altomo_tomography::System;
use altomo_turbulence::Flow;

/// The share of the lag's variance that may be lost to having few instants.
const LAG_TOLERANCE: f64 = 0.01;

/// The law, with `c[t]` on the mirrors during frame `t + delay`:
///
/// ```text
/// open[t] = data[t] − interaction · c[t − delay]
/// c[t]    = (1 − gain) c[t − 1] + gain · control · (open[t − k] for each age k, one after another)
/// ```
#[derive(Clone, Debug, PartialEq)]
pub struct Law {
    gain: f64,
    delay: f64,
    ages: Vec<usize>,
}

impl Law {
    /// `delay` is in frames. A fractional one mixes the commands on either side of it. It takes only the newest frame.
    pub fn new(gain: f64, delay: f64) -> Self {
        assert!(
            gain > 0.0 && delay >= 0.0 && (gain + delay).is_finite(),
            "a law has a gain and no foresight"
        );
        Self { gain, delay, ages: vec![0] }
    }

    /// The same law, taking the frames of these ages, which include 0.
    pub fn with_ages(self, ages: Vec<usize>) -> Self {
        assert!(ages.contains(&0), "a law takes the newest frame");
        Self { ages, ..self }
    }

    /// The gain.
    pub fn gain(&self) -> f64 {
        self.gain
    }

    /// The delay in frames.
    pub fn delay(&self) -> f64 {
        self.delay
    }

    /// The ages of the frames that it takes.
    pub fn ages(&self) -> &[usize] {
        &self.ages
    }

    pub(crate) fn oldest(&self) -> usize {
        self.ages.iter().copied().max().unwrap_or(0)
    }

    /// The ages of the two commands that are on the mirrors, the newer first, with their shares.
    pub(crate) fn taps(&self) -> [(usize, f64); 2] {
        let whole = self.delay as usize;
        [(whole, 1.0 - self.delay.fract()), (whole + 1, self.delay.fract())]
    }

    /// Frames after which flat mirrors at the start are forgotten to a part in a thousand, if ever.
    pub fn settling_frames(&self) -> usize {
        let memory = (1.0 - self.gain).abs();
        let decay = if memory < 1.0 { 1e-3f64.ln() / memory.ln() } else { 0.0 };
        (self.delay.ceil() + decay.ceil()) as usize + self.oldest()
    }

    /// For each age, the place of the next older one, and the share of that one's filtered frame in its own.
    fn overlaps(&self) -> Vec<Option<(usize, f64)>> {
        let overlap = |&age: &usize| {
            let (place, next) = self
                .ages
                .iter()
                .enumerate()
                .filter(|(_, other)| **other > age)
                .min_by_key(|(_, other)| **other)?;
            Some((place, (1.0 - self.gain).powi((next - age) as i32)))
        };
        self.ages.iter().map(overlap).collect()
    }

    /// The share that each frame has in one age's span, as that reaches the mirrors; the newest first.
    fn shares(&self, age: usize, overlap: Option<(usize, f64)>) -> Vec<f64> {
        let memory = 1.0 - self.gain;
        assert!(memory > -1.0, "a law that predicts is stable");
        let remembered = 1 + (1e-9f64.ln() / memory.abs().ln()) as usize;
        let (frames, beyond) =
            overlap.map_or((remembered, 0.0), |(next, share)| (remembered.min(self.ages[next] - age), share));
        let mut shares = vec![0.0; age + self.taps()[1].0 + frames];
        for (delay, share) in self.taps() {
            for frame in 0..frames {
                shares[age + delay + frame] += share * self.gain * memory.powi(frame as i32) / (1.0 - beyond);
            }
        }
        shares
    }

    /// A telescope as this law sees it at a frame `rate`: every guide over each age's span, and late. The gain is below 2.
    ///
    /// The gain filters the frames, so close ages would share their noise. An age's span is its filtered frame less
    /// what the next older one holds, and has noise of its own. While the interaction matrix is right, the loop is
    /// open-loop control of just those values. So this system's reconstructor predicts, and its budget is the loop's.
    pub fn timed(&self, system: &System, rate: f64) -> System {
        self.timed_in_parts(system, rate, 1)
    }

    /// The same with as many instants to each span as its lag needs, for a budget. A matrix gains nothing by them.
    pub fn timed_closely(&self, system: &System, rate: f64) -> System {
        let newest = self.ages.iter().position(|&age| age == 0).expect("a law takes the newest frame");
        let timed = |parts: usize| self.timed_in_parts(system, rate, parts);
        let lag =
            |timed: &System| lag_variance(system, timed.guides[newest * system.guides.len()].sensor.age());
        let closest = timed(Age::MOST_PARTS);
        let is_close = |rough: &System| (lag(rough) - lag(&closest)).abs() <= LAG_TOLERANCE * lag(&closest);
        (1..Age::MOST_PARTS).map(timed).find(is_close).unwrap_or(closest)
    }

    fn timed_in_parts(&self, system: &System, rate: f64, parts: usize) -> System {
        let spans: Vec<Vec<f64>> =
            self.ages.iter().zip(self.overlaps()).map(|(&age, overlap)| self.shares(age, overlap)).collect();
        let age = |shares: &Vec<f64>| {
            let instants = shares.iter().enumerate().map(|(age, &share)| (age as f64 / rate, share));
            Age::in_parts(&instants.collect::<Vec<_>>(), parts)
        };
        let mut timed = system.at_ages(&spans.iter().map(age).collect::<Vec<_>>());
        for (noises, own) in timed.noise.chunks_mut(system.noise.len()).zip(&spans) {
            // With a fractional delay, neighbours share one frame. Counting its noise as each one's own is safe.
            let variance: f64 =
                spans.iter().map(|other| own.iter().zip(other).map(|(a, b)| a * b).sum::<f64>().abs()).sum();
            noises.iter_mut().for_each(|noise| *noise *= variance.sqrt());
        }
        timed
    }

    /// Turns frames of each age, stacked in columns, into the spans that a [timed](Self::timed) system measures.
    pub fn to_spans(&self, stacked: &mut Matrix) {
        self.mix_ages(stacked.as_mut(), |[own, next]| [own, next]);
    }

    /// Turns a timed system's matrix, of which these columns are the rows, into that for frames of each age.
    pub fn for_frames(&self, rows: ViewMut) {
        self.mix_ages(rows, |[own, next]| [next, own]);
    }

    /// The inverse of [`for_frames`](Self::for_frames).
    pub fn for_spans(&self, rows: &mut Matrix) {
        let values = rows.nrows() / self.ages.len();
        let overlaps = self.overlaps();
        let mut newest_first = Vec::from_iter(0..self.ages.len());
        newest_first.sort_by_key(|&place| self.ages[place]);
        for (own, (next, share)) in newest_first.into_iter().filter_map(|own| Some((own, overlaps[own]?))) {
            let newer = rows.subrows(own * values, values).to_owned();
            dense::add_matrix(rows.subrows_mut(next * values, values), share, newer.as_ref());
            dense::scale(rows.subrows_mut(own * values, values), 1.0 - share);
        }
    }

    /// `to_and_from` orders an age and the next older one, and so chooses between a matrix and its transpose.
    fn mix_ages(&self, matrix: ViewMut, to_and_from: fn([usize; 2]) -> [usize; 2]) {
        let values = matrix.nrows() / self.ages.len();
        let block = |age: usize| age * values..(age + 1) * values;
        let overlaps = self.overlaps();
        for column in dense::columns_mut(matrix) {
            let before = column.to_vec();
            for (own, (next, share)) in
                overlaps.iter().enumerate().filter_map(|(own, overlap)| Some((own, (*overlap)?)))
            {
                let [to, from] = to_and_from([own, next]);
                dense::add_scaled(&mut column[block(own)], share / (1.0 - share), &before[block(own)]);
                dense::add_scaled(&mut column[block(to)], -share / (1.0 - share), &before[block(from)]);
            }
        }
    }

    /// Each age's columns of a `control` matrix times `right`, one after another.
    pub fn by_age(&self, control: View, right: View, context: Context) -> Result<Matrix> {
        let (values, columns) = right.shape();
        assert_eq!(control.ncols(), self.ages.len() * values, "the matrix takes a frame of each age");
        let mut product = Matrix::zeros(control.nrows(), self.ages.len() * columns);
        for age in 0..self.ages.len() {
            let own = product.subcols_mut(age * columns, columns);
            stepwise::add_product(own, control.subcols(age * values, values), right, 1.0, context)?;
        }
        Ok(product)
    }

    /// What a `control` matrix makes of frames that are the same at every age.
    pub(crate) fn for_still_air(&self, control: View, frames: View) -> Matrix {
        let mut commands = Matrix::zeros(control.nrows(), frames.ncols());
        for age in 0..self.ages.len() {
            dense::add_product(
                commands.as_mut(),
                control.subcols(age * frames.nrows(), frames.nrows()),
                frames,
                1.0,
            );
        }
        commands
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
