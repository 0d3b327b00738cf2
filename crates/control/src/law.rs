//! Pseudo-open-loop control.

use std::ops::Range;

use altomo_kalman::Exposures;
use altomo_tomography::System;

/// A pseudo-open-loop control law. The commands `c[t]` are on the mirrors during frame `t + delay`:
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

/// The frame rate, readout delay and gain of one guide star's sensor, relative to the loop's.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Cadence {
    /// The exposure time, in loop frames. The first exposure starts with frame 0.
    pub period: usize,
    /// The readout delay: loop frames from the last frame of an exposure to the one that delivers its values.
    pub readout: usize,
    /// The star's own gain, if it differs from the law's.
    pub gain: Option<f64>,
}

impl Cadence {
    /// A sensor that is read in every frame, at the law's gain.
    pub const EVERY_FRAME: Self = Self { period: 1, readout: 0, gain: None };

    /// Whether the sensor delivers new values in this loop frame.
    pub(crate) fn is_due(self, frame: usize) -> bool {
        (frame + 1).checked_sub(self.readout).is_some_and(|end| end > 0 && end.is_multiple_of(self.period))
    }

    /// How long the sensor takes to be exposed and read.
    pub(crate) fn exposures(self) -> Exposures {
        Exposures { period: self.period, readout: self.readout }
    }
}

/// The stars that share a cadence.
#[derive(Clone, Debug)]
pub(crate) struct RateGroup {
    pub cadence: Cadence,
    pub gain: f64,
    /// The indices of these stars' values in a frame.
    pub values: Vec<Range<usize>>,
}

/// The pole of the law's filter, `1 − gain`. At zero gain the commands stay zero, so the pole is taken as zero.
pub(crate) fn filter_pole(gain: f64) -> f64 {
    if gain > 0.0 { 1.0 - gain } else { 0.0 }
}

/// Linear interpolation of a fractional delay: the whole delays on either side, shorter first, and their weights.
pub(crate) fn taps(delay: f64) -> [(usize, f64); 2] {
    [(delay as usize, 1.0 - delay.fract()), (delay as usize + 1, delay.fract())]
}

impl Law {
    /// A law that uses only the newest frame. `delay` is in frames, and a fractional one is interpolated linearly.
    pub fn new(gain: f64, delay: f64) -> Self {
        assert!(gain >= 0.0 && delay >= 0.0 && (gain + delay).is_finite(), "a law is finite and causal");
        Self { gain, delay, ages: vec![0], stars: vec![] }
    }

    /// Sets the ages, in frames, of the measurements that the control matrix takes. They must include 0.
    pub fn with_ages(self, ages: Vec<usize>) -> Self {
        assert!(ages.contains(&0), "a law takes the newest frame");
        Self { ages, ..self }
    }

    /// Sets the loop gain. Stars that have a gain of their own keep it.
    pub(crate) fn with_gain(self, gain: f64) -> Self {
        Self { gain, ..self }
    }

    /// Sets the delay, in frames.
    pub fn with_delay(self, delay: f64) -> Self {
        Self { delay, ..self }
    }

    /// Sets the cadence of each of the telescope's guide stars.
    pub fn with_cadences(self, telescope: &System, cadences: &[Cadence]) -> Self {
        assert_eq!(cadences.len(), telescope.guides.len(), "each guide has a cadence");
        let is_usual = cadences.iter().all(|&own| own == Cadence::EVERY_FRAME);
        let counts = telescope.guides.iter().map(|guide| guide.sensor.values());
        Self { stars: counts.zip(cadences.iter().copied()).filter(|_| !is_usual).collect(), ..self }
    }

    /// The loop gain.
    pub fn gain(&self) -> f64 {
        self.gain
    }

    /// The delay in frames.
    pub fn delay(&self) -> f64 {
        self.delay
    }

    /// The ages, in frames, of the measurements that the control matrix takes.
    pub fn ages(&self) -> &[usize] {
        &self.ages
    }

    /// The cadence of the guide star with this index.
    pub fn cadence(&self, star: usize) -> Cadence {
        self.stars.get(star).map_or(Cadence::EVERY_FRAME, |own| own.1)
    }

    /// Whether every star is read in every frame, at the law's gain.
    pub fn is_uniform(&self) -> bool {
        self.stars.is_empty()
    }

    /// The highest gain of any star.
    pub fn max_gain(&self) -> f64 {
        self.groups(0).iter().map(|group| group.gain).fold(0.0, f64::max)
    }

    /// The index of age 0 among the law's ages.
    pub(crate) fn newest(&self) -> usize {
        self.ages.iter().position(|&age| age == 0).expect("a law takes the newest frame")
    }

    /// The stars grouped by cadence. `values` is the length of a frame, and matters only for the groups' indices.
    pub(crate) fn groups(&self, values: usize) -> Vec<RateGroup> {
        let usual = [(values, Cadence::EVERY_FRAME)];
        let mut groups: Vec<RateGroup> = vec![];
        let mut first = 0;
        for &(count, cadence) in if self.is_uniform() { &usual[..] } else { &self.stars } {
            let index = groups.iter().position(|group| group.cadence == cadence).unwrap_or_else(|| {
                groups.push(RateGroup { cadence, gain: cadence.gain.unwrap_or(self.gain), values: vec![] });
                groups.len() - 1
            });
            groups[index].values.push(first..first + count);
            first += count;
        }
        groups
    }

    /// The loop's frames from the start of the oldest exposure that a command takes, to that command.
    pub(crate) fn oldest(&self) -> usize {
        let age = self.ages.iter().copied().max().unwrap_or(0);
        let reach = |group: &RateGroup| group.cadence.readout + (age + 1) * group.cadence.period - 1;
        self.groups(0).iter().map(reach).max().unwrap_or(0)
    }

    /// The frames in which the transient from flat mirrors decays to 1e-3. An unstable filter adds none.
    pub fn settling_frames(&self) -> usize {
        let decay = |group: &RateGroup| match filter_pole(group.gain).abs() {
            pole @ ..1.0 => (1e-3f64.ln() / pole.ln()).ceil() as usize * group.cadence.period,
            _ => 0,
        };
        self.delay.ceil() as usize + self.groups(0).iter().map(decay).max().unwrap_or(0) + self.oldest()
    }
}
