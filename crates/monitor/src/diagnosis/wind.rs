//! A second pass over the frames of a fit, for the winds.

use std::ops::Range;

use altomo_numerics::{Context, Failure};
use altomo_profiling::{Frames, WindProfiler};
use altomo_telemetry::{Fault, Record};

use super::ProfileFit;
use crate::Result;
use crate::calibration::fit_input;

/// The wind fit measures a loop's gain to about this fraction, so a gain that is known as well is not fitted again.
const WIND_GAIN_ERROR: f64 = 0.08;

impl ProfileFit {
    /// Fits the layers' winds to the same `frames` of the record, and replaces the measurement with the result.
    pub(crate) fn measure_winds(
        &mut self,
        record: &Record,
        frames: Range<usize>,
        context: Context,
    ) -> Result<()> {
        record.require_one_rate(&frames)?;
        let in_record = |failure| Fault::Fit { name: record.name(frames.start), failure };
        let timeless =
            || Failure::Invalid("winds need sensor.frame_rate_hz, since the data have no times".into());
        let rate = record.frame_rate(frames.start).ok_or_else(|| in_record(timeless()))?;
        let profiler =
            WindProfiler::new(&self.live.optics, &self.profiler, &self.measurement, rate, &self.runs);
        let read = |add: &mut dyn FnMut(Frames)| {
            let source = (record, frames.clone());
            self.corrections.read(source, &self.screen, context, |batch, _| add(fit_input(batch))).map(drop)
        };
        let is_gain_known = self
            .corrections
            .response
            .is_some_and(|own| own.gain.error < WIND_GAIN_ERROR * own.gain.value.abs());
        let fits_gain = record.is_closed_loop(&frames) && !is_gain_known;
        let measured = profiler.map_err(in_record)?.measure(fits_gain, read, context);
        self.measurement = measured.map_err(|fault| fault.in_fit(record.name(frames.start)))?;
        Ok(())
    }
}
