//! Fitting surveyed frames, with any of the stars.

use std::ops::Range;
use std::sync::Arc;

use altomo_numerics::{Context, Failure};
use altomo_profiling::{Frames, Method, Profiler, Settings};
use altomo_telemetry::{Fault, Instrument, Record, Screen, Survey};
use altomo_tomography::System;

use super::fit::{LiveSystem, ProfileFit};
use super::pass::Pass;
use crate::calibration::Stage;
use crate::{Corrections, Result};

/// A fit is made again at most so many times, for a late sensor or for frames that do not belong.
const MAX_REFITS: usize = 6;

/// How some frames were stored.
#[derive(Clone, Copy)]
pub(super) struct Source<'a> {
    pub instrument: &'a Instrument,
    /// Whether `order` alone says where their x and y are.
    pub is_flat: bool,
    pub context: Context<'a>,
}

/// Why a fit was broken off.
enum Break {
    /// The frames need a correction first.
    Corrected,
    Fault(Fault),
}

impl From<Failure> for Break {
    fn from(failure: Failure) -> Self {
        Self::Fault(failure.into())
    }
}

/// The covariances of the last telescope that was fitted. They cost more than a fit.
pub(super) type Kept = Option<(System, Arc<Profiler>)>;

/// Some frames that have been surveyed, ready to be fitted with any of the stars.
pub(super) struct Fitting<'a> {
    pub instrument: Instrument,
    pub optics: &'a System,
    pub record: &'a Record<'a>,
    pub frames: Range<usize>,
    pub survey: Survey,
    pub settings: &'a Settings,
    pub kept: &'a mut Kept,
    pub context: Context<'a>,
}

impl Fitting<'_> {
    pub fn source(&self) -> Source<'_> {
        Source {
            instrument: &self.instrument,
            is_flat: self.record.is_flat(&self.frames),
            context: self.context,
        }
    }

    pub fn without(&mut self, stars: &[usize]) -> Result<ProfileFit> {
        self.of(self.survey.screen(stars)?)
    }

    pub fn of(&mut self, screen: Screen) -> Result<ProfileFit> {
        let live = LiveSystem::new(self.optics, &screen);
        let profiler = self.profiler(&live)?;
        let corrections = Corrections::new(&live.optics);
        if self.settings.method != Method::Likelihood {
            return self.fitted((screen, live, profiler), corrections, Stage::Done, &mut vec![]);
        }
        let mut screened = vec![];
        let mut fit = self.fitted((screen, live, profiler), corrections, Stage::Saturation, &mut screened)?;
        let mut without_lags = None;
        for _ in 0..MAX_REFITS {
            let refined = self.refined(&fit)?.filter(|own| 4 * own.count(&screened) > fit.screen.frames());
            let Some(refined) = refined else { break };
            let parts = (fit.screen.clone(), fit.live.clone(), Arc::clone(&fit.profiler));
            let next = self.fitted(parts, refined, Stage::Vibrations, &mut screened)?;
            let is_retimed = next.corrections.lags != fit.corrections.lags;
            if is_retimed && !next.confirms_lag(&fit) {
                break;
            }
            let last = std::mem::replace(&mut fit, next);
            without_lags = without_lags.or(is_retimed.then_some(last));
        }
        // Under a wrong convention, some lag often fits a little less badly than none. So lags must leave a sound fit.
        Ok(without_lags.filter(|_| fit.is_suspect()).unwrap_or(fit))
    }

    /// The fit with some `corrections`, and with those from a `stage` on as the frames ask. The first pass notes the `screened` frames.
    fn fitted(
        &self,
        (screen, live, profiler): (Screen, LiveSystem, Arc<Profiler>),
        mut corrections: Corrections,
        mut stage: Stage,
        screened: &mut Vec<(Range<usize>, i64)>,
    ) -> Result<ProfileFit> {
        loop {
            let frames = if screened.is_empty() { screen.frames() } else { corrections.count(screened) };
            let mut last = None;
            let read = |add: &mut dyn FnMut(Frames)| {
                let source = (self.record, self.frames.clone());
                let pass =
                    Pass::new(source, (&screen, &live), (&corrections, stage), frames, add, self.context)
                        .map_err(Break::Fault)?;
                if screened.is_empty() {
                    screened.clone_from(&pass.runs);
                }
                let is_changed;
                (corrections, stage, is_changed) = pass.conclusion.clone();
                last = Some(pass);
                if is_changed { Err(Break::Corrected) } else { Ok(()) }
            };
            let (mut measurement, adapted) = match profiler.fit(frames, read, self.context) {
                Ok(fit) => fit,
                Err(Break::Fault(fault)) => return Err(fault.in_fit(self.record.name(self.frames.start))),
                Err(Break::Corrected) => continue,
            };
            let Pass { sample, counts, runs, .. } = last.expect("a fit reads its frames");
            corrections.allow_in(&mut measurement, self.record.is_closed_loop(&self.frames));
            return Ok(ProfileFit {
                seconds: self.record.stored_frame_rate(self.frames.start).map(|rate| frames as f64 / rate),
                runs: runs
                    .iter()
                    .map(|(indices, first)| *first..first.saturating_add(indices.len() as i64))
                    .collect(),
                indices: sample.indices.clone(),
                sample: sample.finish(),
                adapted: adapted.map_or_else(|| Arc::clone(&profiler), Arc::new),
                live,
                measurement,
                frames,
                screen,
                corrections,
                counts,
                profiler,
            });
        }
    }

    /// A fit's corrections with one more, if some of its frames do not belong, or a sensor is late.
    fn refined(&self, fit: &ProfileFit) -> Result<Option<Corrections>> {
        let ProfileFit { adapted, measurement, indices, .. } = fit;
        if measurement.goodness.is_brief || adapted.selection().stars.len() < 2 {
            return Ok(None);
        }
        let mut refined = fit.corrections.to_estimate_again();
        if let Some(run) = fit.inconsistent_interval()? {
            // It may reach as far as the frames beside it.
            let start = run.start.checked_sub(1).map_or(self.frames.start, |before| indices[before] + 1);
            refined.inconsistent.push(start..indices.get(run.end).copied().unwrap_or(self.frames.end));
            return Ok(Some(refined));
        }
        Ok(self.late_sensor(fit)?.map(|(live, lag)| {
            refined.lags[live] += lag;
            refined
        }))
    }

    fn profiler(&mut self, live: &LiveSystem) -> Result<Arc<Profiler>> {
        self.kept.take_if(|(optics, _)| *optics != live.optics);
        if let Some((_, profiler)) = self.kept {
            return Ok(Arc::clone(profiler));
        }
        let profiler = Profiler::new(&live.optics, self.settings, self.context);
        let profiler = Arc::new(profiler.map_err(Fault::Covariances)?);
        *self.kept = Some((live.optics.clone(), Arc::clone(&profiler)));
        Ok(profiler)
    }
}
