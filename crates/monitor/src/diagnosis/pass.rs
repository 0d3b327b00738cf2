//! One pass over some frames, which feeds a fit, keeps a subsample and estimates the corrections.

use std::ops::Range;

use altomo_numerics::Context;
use altomo_profiling::Frames;
use altomo_telemetry::{Counts, Record, Screen};

use super::fit::LiveSystem;
use super::subsample::Subsample;
use crate::calibration::{Estimators, Stage, fit_input};
use crate::{Corrections, Result};

pub(super) struct Pass {
    pub sample: Subsample,
    pub counts: Vec<Counts>,
    /// Runs of the frames' indices in the record, each with its first frame's number.
    pub runs: Vec<(Range<usize>, i64)>,
    /// The corrections with those just estimated, the next stage, and whether the new ones change the frames.
    pub conclusion: (Corrections, Stage, bool),
}

impl Pass {
    /// Reads frames of which the `corrections` leave `count`, hands them to `add`, and estimates the corrections from a `stage` on.
    pub fn new(
        frames: (&Record, Range<usize>),
        (screen, live): (&Screen, &LiveSystem),
        (corrections, stage): (&Corrections, Stage),
        count: usize,
        add: &mut dyn FnMut(Frames),
        context: Context,
    ) -> Result<Self> {
        let rate = frames.0.frame_rate(frames.1.start);
        let mut estimators = Estimators::new(corrections, stage, &live.optics, screen, count);
        let mut sample = Subsample::new(live.values.len(), count, 1, 0);
        let mut runs: Vec<(Range<usize>, i64)> = vec![];
        let counts = corrections.read(frames, screen, context, |batch, block| {
            sample.offer(batch);
            for (&index, &number) in batch.indices.iter().zip(&batch.numbers) {
                let follows = |(run, first): &&mut (Range<usize>, i64)| {
                    run.end == index && first.saturating_add(run.len() as i64) == number
                };
                match runs.last_mut().filter(follows) {
                    Some((run, _)) => run.end += 1,
                    None => runs.push((index..index + 1, number)),
                }
            }
            rayon::in_place_scope(|scope| {
                scope.spawn(|_| estimators.add(batch, block));
                add(fit_input(batch));
            });
        })?;
        Ok(Self { conclusion: estimators.conclusion(rate), sample, counts, runs })
    }
}
