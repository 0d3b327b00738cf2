//! Fitting surveyed frames, with any of the stars.

use std::ops::Range;
use std::sync::Arc;

use altomo_numerics::{Context, Failure, Matrix};
use altomo_profiling::{Frames, Method, Profiler, Settings};
use altomo_telemetry::{Fault, Instrument, Record, Screen, Survey};
use altomo_tomography::{System, ranges};

use super::fit::{LiveSystem, ProfileFit};
use super::pass::Pass;
use crate::calibration::Stage;
use crate::{Corrections, Result};

/// A fit is made again at most so many times, for a late sensor or for frames that do not belong.
const MAX_REFITS: usize = 6;
/// Lags are tried for a sensor whose shift has a chi-square above this, which chance gives once in fifty.
const MIN_SHIFT_CHI_SQUARE: f64 = 8.0;

/// A lag must leave less than this share of what shifts of the sensors would gain. Another may be late too.
const MAX_SHIFT_LEFT: f64 = 0.8;
/// A lag must not raise the unresolved fraction of the turbulence by more than this.
const MAX_UNRESOLVED_RISE: f64 = 0.05;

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
    pub instrument: &'a Instrument,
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
            instrument: self.instrument,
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
        for _ in 0..MAX_REFITS {
            let refined = self.refined(&fit)?.filter(|own| 4 * own.count(&screened) > fit.screen.frames());
            let Some(refined) = refined else { break };
            let parts = (fit.screen.clone(), fit.live.clone(), Arc::clone(&fit.profiler));
            let next = self.fitted(parts, refined, Stage::Vibrations, &mut screened)?;
            if next.corrections.lags != fit.corrections.lags && !confirms_lag(&fit, &next) {
                break;
            }
            fit = next;
        }
        Ok(fit)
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

    /// A live sensor and its lag, if that explains the fit's residuals.
    ///
    /// A late sensor sees each layer shifted by that layer's wind, so it seems shifted. Only one of the two suits every layer.
    fn late_sensor(&self, fit: &ProfileFit) -> Result<Option<(usize, isize)>> {
        let shifts = fit.measurement.shifts.iter().zip(&fit.adapted.selection().stars).zip(fit.stars());
        let mut shifted =
            Vec::from_iter(shifts.filter(|((own, _), _)| own.chi_square > MIN_SHIFT_CHI_SQUARE));
        let Some(mut best_gain) = shifted.iter().map(|((own, _), _)| own.gain).reduce(f64::max) else {
            return Ok(None);
        };
        let distance =
            |frames: &Matrix| fit.adapted.distance(&fit.measurement, frames.as_ref(), self.context);
        let stated = distance(&fit.sample)?;
        // Of two sensors, one's lag is the other's lead, so one trial serves both.
        if fit.stars().len() == 2 {
            shifted.retain(|((own, _), _)| own.gain == best_gain);
        }
        let mut best = None;
        for ((_, &live), star) in shifted {
            let gain =
                |lag: isize| -> Result<f64> { Ok(stated - distance(&self.realigned(fit, star, lag)?)?) };
            let early = gain(-1)?;
            let late = gain(1)?;
            // The parabola through those gains and zero only proposes a lag, which is then tried.
            let lag = ((late - early) / (2.0 * (-early - late).max(0.0))).clamp(-2.0, 2.0).round() as isize;
            let own = match lag {
                0 => continue,
                -1 => early,
                1 => late,
                _ => gain(lag)?,
            };
            if own > best_gain {
                best_gain = own;
                best = Some((live, lag));
            }
        }
        Ok(best)
    }

    /// A fit's sample as it would be if one star's frames came so many sooner.
    pub fn realigned(&self, fit: &ProfileFit, star: usize, lag: isize) -> Result<Matrix> {
        let later =
            fit.resampled((self.record, self.frames.clone()), &fit.corrections, lag, 1, self.context)?;
        let own = &ranges(&fit.live.optics.guides)[fit.live.stars.partition_point(|&other| other < star)];
        let mut sample = fit.sample.clone();
        sample.subrows_mut(own.start, own.len()).copy_from(later.subrows(own.start, own.len()));
        Ok(sample)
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

/// Whether the `next` fit, in which one sensor has another lag, has lost much of the sensors' seeming shifts.
///
/// Where the sensors have the wrong convention or registration, some lag often fits a little less badly than none. One that leaves them
/// nothing in common hides every shift.
fn confirms_lag(fit: &ProfileFit, next: &ProfileFit) -> bool {
    let [shifts, left] =
        [fit, next].map(|own| own.measurement.shifts.iter().map(|shift| shift.gain).sum::<f64>());
    let unresolved = |own: &ProfileFit| {
        let top = own.measurement.layers.last().filter(|_| own.measurement.has_unresolved);
        top.map_or(0.0, |top| top.fraction)
    };
    left < MAX_SHIFT_LEFT * shifts && unresolved(next) < unresolved(fit) + MAX_UNRESOLVED_RISE
}
