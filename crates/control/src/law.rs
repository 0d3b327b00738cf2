//! Pseudo-open-loop control, and what it makes of the frames.

use altomo_geometry::Age;
use altomo_numerics::dense::{self, stepwise};
use altomo_numerics::{Context, Matrix, Result, View};
use altomo_tomography::System;

/// A law of a higher gain rings or runs away, and is modelled as if it had this one.
const MOST_MODELLED_GAIN: f64 = 1.9;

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

    /// The share that the frame of each age has in what is on the mirrors, through the matrix's newest columns.
    fn shares(&self) -> Vec<f64> {
        let gain = self.gain.min(MOST_MODELLED_GAIN);
        let remembered = 1 + (1e-9f64.ln() / (1.0 - gain).abs().ln()) as usize;
        let mut shares = vec![0.0; self.taps()[1].0 + remembered];
        for (delay, share) in self.taps() {
            (0..remembered)
                .for_each(|age| shares[delay + age] += share * gain * (1.0 - gain).powi(age as i32));
        }
        shares
    }

    /// A telescope as this law sees it at a frame `rate`: every guide at each age, filtered and late.
    ///
    /// While the interaction matrix is right, the loop is open-loop control of just those values. So this
    /// system's reconstructor predicts, and its error budget is the loop's.
    pub fn timed(&self, system: &System, rate: f64) -> System {
        let shares = self.shares();
        let instants: Vec<(f64, f64)> =
            shares.iter().enumerate().map(|(age, &share)| (age as f64 / rate, share)).collect();
        let newest = Age::like(&instants);
        let ages: Vec<Age> = self.ages.iter().map(|&age| newest.older(age as f64 / rate)).collect();
        let mut timed = system.at_ages(&ages);
        // Close ages share some of their filtered noise. Counting that as each one's own errs on the safe side.
        let shared = |apart: usize| {
            shares.iter().zip(shares.iter().skip(apart)).map(|(a, b)| a * b).sum::<f64>().abs()
        };
        for (noises, age) in timed.noise.chunks_mut(system.noise.len()).zip(&self.ages) {
            let variance: f64 = self.ages.iter().map(|other| shared(other.abs_diff(*age))).sum();
            noises.iter_mut().for_each(|noise| *noise *= variance.sqrt());
        }
        timed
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
