//! Clean frames from all through a record, for fits that go over them many times.

use std::ops::Range;

use altomo_numerics::{Context, Matrix};
use altomo_telemetry::{Record, Survey};
use altomo_tomography::System;

use super::fit::{LiveSystem, ProfileFit};
use super::subsample::Subsample;
use crate::{Corrections, Result};

/// A sample holds this many times as many frames as a profile fit keeps.
const ROOM: usize = 3;

/// Screened frames, held in memory.
pub(crate) struct FrameSample {
    /// The system without the sensors and subapertures that were left out.
    pub live: LiveSystem,
    /// The frames, one a column, in order and less their mean.
    pub frames: Matrix,
}

impl FrameSample {
    /// Samples some `frames` of a record that the `optics` took. A sensor that only disagrees with the others is kept.
    pub fn new(optics: &System, record: &Record, frames: Range<usize>, context: Context) -> Result<Self> {
        let screen = Survey::new(record, frames.clone(), context)?.screen(&[])?;
        let live = LiveSystem::new(optics, &screen);
        let mut sample = Subsample::new(live.values.len(), screen.frames(), ROOM, 0);
        Corrections::new(&live.optics)
            .read((record, frames), &screen, context, |batch, _| sample.offer(batch))?;
        Ok(Self { live, frames: sample.finish() })
    }

    /// Samples the `frames` of a record that gave a `fit`, with the fit's corrections. The
    /// sensors' lags are corrected only if `trusts_lags` is set.
    pub fn of_fit(
        fit: &ProfileFit,
        trusts_lags: bool,
        record: &Record,
        frames: Range<usize>,
        context: Context,
    ) -> Result<Self> {
        let mut corrections = fit.corrections.clone();
        if !trusts_lags {
            corrections.lags.fill(0);
        }
        let frames = fit.resampled((record, frames), &corrections, 0, ROOM, context)?;
        Ok(Self { live: fit.live.clone(), frames })
    }
}
