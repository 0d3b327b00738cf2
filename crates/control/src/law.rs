//! Pseudo-open-loop control.

/// The law, with `c[t]` on the mirrors during frame `t + delay`:
///
/// ```text
/// open[t] = data[t] − interaction · c[t − delay]
/// c[t]    = (1 − gain) c[t − 1] + gain · control · open[t]
/// ```
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Law {
    gain: f64,
    delay: f64,
}

impl Law {
    /// `delay` is in frames. A fractional one mixes the commands on either side of it.
    pub fn new(gain: f64, delay: f64) -> Self {
        assert!(
            gain > 0.0 && delay >= 0.0 && (gain + delay).is_finite(),
            "a law has a gain and no foresight"
        );
        Self { gain, delay }
    }

    /// The gain.
    pub fn gain(&self) -> f64 {
        self.gain
    }

    /// The delay in frames.
    pub fn delay(&self) -> f64 {
        self.delay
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
        (self.delay.ceil() + decay.ceil()) as usize
    }
}
