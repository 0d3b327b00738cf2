//! Clean frames from all through a record, for fits that go over them many times.

use std::ops::Range;

use altomo_numerics::{Context, Matrix};
use altomo_tomography::System;

use super::fit::LiveSystem;
use super::subsample::Subsample;
use crate::{Counts, Fault, Record, Result, Survey};

/// So many times as many frames as a profile keeps.
const ROOM: usize = 3;

/// Screened frames, held in memory. A sensor that only disagrees with the others is kept.
#[non_exhaustive]
pub struct Sample {
    /// The telescope without what screening left out.
    pub live: LiveSystem,
    /// Its frames, in order and less their mean.
    pub frames: Matrix,
}

impl Sample {
    /// From some `frames` of a record that the `optics` took, `without` some stars.
    pub fn new(
        optics: &System,
        record: &Record,
        frames: Range<usize>,
        without: &[usize],
        context: Context,
    ) -> Result<Self> {
        let screen = Survey::new(record, frames.clone(), context)?.screen(without)?;
        let live = LiveSystem::new(optics, &screen);
        let mut sample = Subsample::larger(live.values.len(), screen.frames(), ROOM);
        let mut counts = vec![Counts::default(); live.stars.len()];
        record.read(frames, context, |block| {
            sample.offer(&screen.clean(&block, &mut counts).frames);
            Ok::<(), Fault>(())
        })?;
        Ok(Self { live, frames: sample.finish() })
    }
}
