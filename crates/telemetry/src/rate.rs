//! Which frame rate holds for a file: its own, unless the user overrides it.

use std::ops::RangeInclusive;

use altomo_formats::quote::rounded;

use crate::Instrument;
use crate::stamps::StampedRate;

/// Rates that differ by no more than this fraction are one number, rounded.
const TOLERANCE: f64 = 0.01;
/// Timestamps give no rate if its relative uncertainty is larger than this.
const MAX_ERROR: f64 = 0.05;
/// Stamps that give a rate so many times off the stated one are more likely not in seconds.
const MAX_RATIO: f64 = 50.0;
/// The plausible rates, in Hz, where none is stated.
const LIKELY_HZ: RangeInclusive<f64> = 3.0..=1e5;

/// The frame rate of one file, in frame numbers a second.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Rate {
    pub hz: Option<f64>,
    /// The rate that the timestamps give, if it is implausible.
    pub unlikely_hz: Option<f64>,
}

impl Rate {
    /// The rate from a file's timestamps, or else from its header. A known rate is kept if they agree with it.
    pub fn new(
        stamped: Option<StampedRate>,
        header_hz: Option<f64>,
        before: Self,
        instrument: &Instrument,
    ) -> Self {
        let stated = instrument.frame_rate_hz;
        if instrument.overridden.frame_rate && stated.is_some() {
            return Self { hz: stated, unlikely_hz: None };
        }
        let known = before.hz.or(stated);
        let agreeing = |own: StampedRate| {
            let mut rates = [before.hz, stated, header_hz].into_iter().flatten();
            rates.find(|hz| (hz / own.hz - 1.0).abs() <= own.error.max(TOLERANCE))
        };
        let in_header = header_hz.map(|hz| StampedRate { hz, error: 0.0 });
        let Some(own) = stamped.filter(|own| own.error <= MAX_ERROR).or(in_header).or(stamped) else {
            return Self { hz: known, unlikely_hz: None };
        };
        if let Some(hz) = agreeing(own) {
            return Self { hz: Some(hz), unlikely_hz: None };
        }
        // Four digits: a date in seconds holds a time only to a quarter of a microsecond.
        let hz = rounded(own.hz, 4);
        let expected = header_hz.or(known);
        let is_likely =
            expected.map_or(LIKELY_HZ.contains(&hz), |other| (hz / other).max(other / hz) <= MAX_RATIO);
        match is_likely && own.error <= MAX_ERROR {
            true => Self { hz: Some(hz), unlikely_hz: None },
            false => Self { hz: expected, unlikely_hz: Some(hz) },
        }
    }
}
