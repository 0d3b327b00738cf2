//! What a night takes from its first file: the scales, the frame rate, and so the length of a window.

use altomo_system::{Result, System, Warnings};
use altomo_telemetry::Record;

use crate::RunOptions;

/// A rate with which the default window is as long as it is without one.
const STAND_IN_HZ: f64 = 200.0;

pub(super) struct Setup {
    /// The system in the data's own units.
    pub system: System,
    /// The frames in a window.
    pub length: usize,
    /// How the system differs from the stated one.
    pub warnings: Vec<String>,
    /// Whether a file has been seen. Until then the scales and the rate are the system file's.
    pub is_settled: bool,
}

impl Setup {
    /// Takes the scales and the rate from the `record` if any of its files has been opened, and else from the system.
    pub fn new(stated: &System, options: &RunOptions, record: Option<&Record>) -> Result<Self> {
        let Some((record, first)) = record.and_then(|record| Some((record, record.first_opened()?))) else {
            // The first file may yet bring a rate.
            let length =
                options.window_frames(stated, Some(stated.file().frame_rate_hz().unwrap_or(STAND_IN_HZ)))?;
            return Ok(Self { system: stated.clone(), length, warnings: vec![], is_settled: false });
        };
        let mut warnings = Warnings::default();
        let system = stated.in_units_of(record, first, &mut warnings)?;
        if options.wind {
            record.require_one_rate(&(first..first + 1))?;
            let complaint = "following the winds needs sensor.frame_rate_hz, since the data have no times";
            stated.require(system.file().frame_rate_hz().is_some(), complaint)?;
        }
        let length = options.window_frames(stated, record.stored_frame_rate(first))?;
        Ok(Self { system, length, warnings: warnings.into(), is_settled: true })
    }
}
