//! When the filter must give up its best gain for a cautious one.
//!
//! The best gain is tested with every valid value there. It sets the stars against each other, so it may be unstable
//! once one of them is gone. The cautious gain is a step of gradient descent, which is stable whatever is missing
//! if the sensors are alike and aligned. For others that is only measured.

/// A star's share of missing values is averaged over about so many frames, and the best gain bears this much of it.
const FRAMES: f64 = 20.0;
const MAX_MISSING: f64 = 0.2;
/// A prediction does harm if it leaves this multiple of the data's variance, beyond the turbulence's own.
const HARM: f64 = 1.5;
/// The filter has diverged once it has done harm in so many frames more than it has not.
const PATIENCE: usize = 30;

#[derive(Clone)]
pub(crate) struct Guard {
    /// Each star's recent share of missing values.
    missing: Vec<f64>,
    harmful_frames: usize,
    has_diverged: bool,
    frame: usize,
}

impl Guard {
    pub fn new(stars: usize) -> Self {
        Self { missing: vec![0.0; stars], harmful_frames: 0, has_diverged: false, frame: 0 }
    }

    pub fn reset(&mut self) {
        self.missing.fill(0.0);
        self.harmful_frames = 0;
        self.has_diverged = false;
        self.frame = 0;
    }

    /// Starts a frame that lacks these shares of each star's values. One that is lost altogether counts for no star.
    pub fn start_frame(&mut self, missing: impl Iterator<Item = f64> + Clone) {
        self.frame += 1;
        if missing.clone().any(|share| share < 1.0) {
            self.missing.iter_mut().zip(missing).for_each(|(mean, share)| *mean += (share - *mean) / FRAMES);
        }
    }

    /// The star whose prediction is judged in this frame.
    pub fn judged_star(&self) -> usize {
        self.frame % self.missing.len()
    }

    /// Takes the variances of that star's innovation, of its data and of the model's `signal` in them. Returns whether
    /// the layers have diverged, and must start anew.
    pub fn judge(&mut self, innovation: f64, data: f64, signal: f64) -> bool {
        let is_harmless = innovation <= HARM * data + signal;
        self.harmful_frames =
            if is_harmless { self.harmful_frames.saturating_sub(1) } else { self.harmful_frames + 1 };
        let has_diverged = self.harmful_frames >= PATIENCE;
        if has_diverged {
            self.harmful_frames = 0;
            self.has_diverged = true;
        }
        has_diverged
    }

    pub fn is_cautious(&self) -> bool {
        self.has_diverged || self.missing.iter().any(|&share| share > MAX_MISSING)
    }
}
