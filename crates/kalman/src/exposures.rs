//! The timing of a star's sensor.

/// When a star's sensor exposes and delivers its values, in frames of the loop.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Exposures {
    /// The length of an exposure.
    pub period: usize,
    /// The frames from the last of an exposure to the one that delivers its values.
    pub readout: usize,
}

impl Exposures {
    /// A sensor that is read in every frame.
    pub const EVERY_FRAME: Self = Self { period: 1, readout: 0 };
}
