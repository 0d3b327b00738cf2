//! Pseudo-open-loop control.

use std::ops::Range;

use altomo_numerics::dense::stepwise;
use altomo_numerics::{Context, Matrix, Result, View};
use altomo_tomography::System;

/// The law, with `c[t]` on the mirrors during frame `t + delay`:
///
/// ```text
/// open[t] = data[t] − interaction · c[t − delay]
/// c[t]    = (1 − gain) c[t − 1] + gain · control · (open[t − k] for each age k, one after another)
/// ```
///
/// Stars with a [`Cadence`] of their own follow that law in their own frames, with their own columns of
/// `control`, and the commands are the sum of the parts.
#[derive(Clone, Debug, PartialEq)]
pub struct Law {
    gain: f64,
    delay: f64,
    ages: Vec<usize>,
    /// Each star's count of values and its cadence; empty if all are read in every frame at the law's gain.
    stars: Vec<(usize, Cadence)>,
}

/// How one star's sensor takes part in a loop.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Cadence {
    /// The loop's frames in each of its exposures. The first starts with frame 0.
    pub period: usize,
    /// The loop's frames from the last of an exposure to the one that brings its values.
    pub readout: usize,
    /// Its gain, if not the law's.
    pub gain: Option<f64>,
}

impl Cadence {
    /// In every frame, at the law's gain.
    pub const USUAL: Self = Self { period: 1, readout: 0, gain: None };

    /// Whether a frame brings new values.
    pub(crate) fn is_due(self, frame: usize) -> bool {
        (frame + 1).checked_sub(self.readout).is_some_and(|end| end > 0 && end.is_multiple_of(self.period))
    }
}

/// The stars that share a cadence.
#[derive(Clone, Debug)]
pub(crate) struct Group {
    pub cadence: Cadence,
    pub gain: f64,
    /// Their places in a frame.
    pub values: Vec<Range<usize>>,
}

/// The share of its last command that a filter keeps. At no gain there is never a command to keep.
pub(crate) fn memory(gain: f64) -> f64 {
    if gain > 0.0 { 1.0 - gain } else { 0.0 }
}

/// The ages of the two commands that are on the mirrors after a delay, the newer first, with their shares.
pub(crate) fn taps(delay: f64) -> [(usize, f64); 2] {
    [(delay as usize, 1.0 - delay.fract()), (delay as usize + 1, delay.fract())]
}

impl Law {
    /// `delay` is in frames. A fractional one mixes the commands on either side of it. It takes only the newest frame.
    pub fn new(gain: f64, delay: f64) -> Self {
        assert!(
            gain >= 0.0 && delay >= 0.0 && (gain + delay).is_finite(),
            "a law has a gain and no foresight"
        );
        Self { gain, delay, ages: vec![0], stars: vec![] }
    }

    /// The same law, taking the frames of these ages, which include 0.
    pub fn with_ages(self, ages: Vec<usize>) -> Self {
        assert!(ages.contains(&0), "a law takes the newest frame");
        Self { ages, ..self }
    }

    /// The same law at another gain. Stars that have their own keep it.
    pub fn with_gain(self, gain: f64) -> Self {
        Self { gain, ..self }
    }

    /// The same law with another delay.
    pub fn with_delay(self, delay: f64) -> Self {
        Self { delay, ..self }
    }

    /// The same law for a telescope whose guides have these cadences.
    pub fn with_cadences(self, telescope: &System, cadences: &[Cadence]) -> Self {
        assert_eq!(cadences.len(), telescope.guides.len(), "each guide has a cadence");
        let is_usual = cadences.iter().all(|&own| own == Cadence::USUAL);
        let counts = telescope.guides.iter().map(|guide| guide.sensor.values());
        Self { stars: counts.zip(cadences.iter().copied()).filter(|_| !is_usual).collect(), ..self }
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

    /// One star's cadence.
    pub fn cadence(&self, star: usize) -> Cadence {
        self.stars.get(star).map_or(Cadence::USUAL, |own| own.1)
    }

    /// Whether every star is read in every frame, at the law's gain.
    pub fn is_uniform(&self) -> bool {
        self.stars.is_empty()
    }

    /// The highest gain of any star.
    pub fn max_gain(&self) -> f64 {
        self.groups(0).iter().map(|group| group.gain).fold(0.0, f64::max)
    }

    /// The groups of stars in a frame of so many values.
    pub(crate) fn groups(&self, values: usize) -> Vec<Group> {
        let usual = [(values, Cadence::USUAL)];
        let mut groups: Vec<Group> = vec![];
        let mut first = 0;
        for &(count, cadence) in if self.is_uniform() { &usual[..] } else { &self.stars } {
            let place = groups.iter().position(|group| group.cadence == cadence).unwrap_or_else(|| {
                groups.push(Group { cadence, gain: cadence.gain.unwrap_or(self.gain), values: vec![] });
                groups.len() - 1
            });
            groups[place].values.push(first..first + count);
            first += count;
        }
        groups
    }

    /// The loop's frames from the start of the oldest exposure that a command takes, to that command.
    pub(crate) fn oldest(&self) -> usize {
        let age = self.ages.iter().copied().max().unwrap_or(0);
        let reach = |group: &Group| group.cadence.readout + (age + 1) * group.cadence.period - 1;
        self.groups(0).iter().map(reach).max().unwrap_or(0)
    }

    /// Frames after which flat mirrors at the start are forgotten to a part in a thousand, if ever.
    pub fn settling_frames(&self) -> usize {
        let decay = |group: &Group| match memory(group.gain).abs() {
            memory @ ..1.0 => (1e-3f64.ln() / memory.ln()).ceil() as usize * group.cadence.period,
            _ => 0,
        };
        self.delay.ceil() as usize + self.groups(0).iter().map(decay).max().unwrap_or(0) + self.oldest()
    }

    /// For each group: its columns of a `control` matrix at each age, times its rows of `right`, side by side.
    pub(crate) fn by_group(&self, control: View, right: View, context: Context) -> Result<Vec<Matrix>> {
        let (values, columns) = right.shape();
        assert_eq!(control.ncols(), self.ages.len() * values, "the matrix takes a frame of each age");
        let of_group = |group: Group| {
            context.reserve(
                "the loop's feedback",
                (control.nrows() * self.ages.len()) as f64 * columns as f64,
            )?;
            let mut product = Matrix::zeros(control.nrows(), self.ages.len() * columns);
            for age in 0..self.ages.len() {
                for own in &group.values {
                    let left = control.subcols(age * values + own.start, own.len());
                    let out = product.subcols_mut(age * columns, columns);
                    stepwise::add_product(out, left, right.get(own.clone(), ..), 1.0, context)?;
                }
            }
            Ok(product)
        };
        self.groups(values).into_iter().map(of_group).collect()
    }
}
