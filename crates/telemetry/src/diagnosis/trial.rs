//! Other readings of the data, in case the system file has a convention wrong.
//!
//! No fixed threshold tells a wrong convention from an unusual atmosphere, but their likelihoods can
//! be compared. Slopes must first agree with their own grid, which any turbulence shows. The grid
//! must then agree with the sky, which only turbulence above the ground shows.

use altomo_eval::Mean;
use altomo_numerics::{Failure, Matrix, View};
use altomo_profiling::Profiler;
use rayon::prelude::*;

use super::convention::Convention;
use super::fit::ProfileFit;
use super::fitting::Fitting;
use crate::Result;

/// Falls in deviance, for each value. One so small may be no more than a flaw of the model.
const SLIGHT: f64 = 0.004;
/// Chance cannot give a fall of the first, plus the second over the root of the values' number.
const DECISIVE: [f64; 2] = [0.01, 2.0];
/// Frames of a long record that are taken to be independent, at most.
const INDEPENDENT_FRAMES: f64 = 10.0;
/// A fall between slight and decisive counts if it is so many standard errors over so many parts of
/// the record. Chance gives that once in several hundred times.
const STANDARD_ERRORS: f64 = 6.0;
const PARTS: usize = 5;
/// A reading is a cure if it leaves less than this share of the misfit, or a chi-square that chance could give.
const CURED_MISFIT: f64 = 0.6;
const CURED_CHI_SQUARE: f64 = 1.3;
/// Unlike sensors of more values are tried only if the fit is suspect: each try is then a dense fit.
const MOST_DENSE: usize = 700;

/// A reading that fits far better than the system file's.
#[non_exhaustive]
pub struct Advice {
    /// What is wrong, and how to mend it.
    pub words: String,
    /// The overrides that read the data so.
    pub mends: Vec<String>,
}

/// Frames from all through a record, to be read this way and that.
pub(super) struct Trial<'a> {
    fitting: &'a Fitting<'a>,
    fit: &'a ProfileFit,
    profiler: &'a Profiler,
}

/// How much likelier one reading is than another.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Evidence {
    None,
    /// Slightly, but all through the record.
    Steady,
    Decisive,
}

/// A reading with its deviance.
type Tried = (Convention, f64);

impl Trial<'_> {
    /// How clearly one star fits the others better if it is taken to be so many frames late.
    pub fn of_lag(fitting: &Fitting, fit: &ProfileFit, star: usize, lag: isize) -> Result<Evidence> {
        Trial { fitting, fit, profiler: &fit.profiler }
            .evidence(&fitting.realigned(fit, star, lag)?, &fit.sample)
    }

    /// A better reading of every sensor.
    pub fn of_all(fitting: &Fitting, fit: &ProfileFit) -> Result<Option<Advice>> {
        let mut quick = fitting.settings.clone();
        quick.like_sensors_only = true;
        let of_like_sensors = (!fit.profiler.selection().is_spectral)
            .then(|| Profiler::new(&fit.live.optics, &quick, fitting.context.quiet()).ok())
            .flatten();
        let profiler = of_like_sensors.as_ref().unwrap_or(&fit.profiler);
        Trial { fitting, fit, profiler }.advise(|trial, stated| {
            let has_slopes = fit.live.optics.guides.iter().any(|guide| guide.sensor.channels() == 2);
            let on_grid = trial.best(stated, if has_slopes { stated.0.of_slopes() } else { vec![] })?;
            // Stars in one direction see the same turbulence however the sky is turned.
            let skies = if profiler.resolution().is_some() { on_grid.0.on_other_skies() } else { vec![] };
            trial.best(on_grid, skies)
        })
    }

    /// A better reading of one star's sensor.
    pub fn of_star(fitting: &Fitting, fit: &ProfileFit, star: usize) -> Result<Option<Advice>> {
        Trial { fitting, fit, profiler: &fit.profiler }
            .advise(|trial, stated| trial.best(stated, stated.0.of_star(fitting.instrument, star)))
    }

    fn advise(&self, search: impl Fn(&Self, Tried) -> Result<Tried>) -> Result<Option<Advice>> {
        let Self { fitting, fit, profiler } = *self;
        fitting.context.report("trying other conventions", 0, 0)?;
        if !(profiler.selection().is_spectral
            || fit.is_suspect()
            || fit.blind_star().is_some()
            || fit.live.values.len() <= MOST_DENSE)
        {
            return Ok(None);
        }
        let stated = Convention::stated(fitting.record.is_flat(&fitting.frames));
        let (reading, _) = search(self, (stated, self.sketch(fit.sample.as_ref())?))?;
        let star = fit.live.stars[profiler.selection().stars[0]];
        let advice = || Advice {
            words: reading.describe(fitting.instrument, star),
            mends: reading.mends(fitting.instrument, star),
        };
        Ok((reading != stated && self.cures(reading)?).then(advice))
    }

    /// Where the fault is of another kind, some reading still fits a little less badly than the stated one.
    fn cures(&self, reading: Convention) -> Result<bool> {
        let goodness = |frames: &Matrix| {
            let read = |add: &mut dyn FnMut(View, Option<View>)| {
                add(frames.as_ref(), None);
                Ok::<(), Failure>(())
            };
            self.profiler
                .measure_weighted(frames.ncols(), read, self.fitting.context)
                .map(|measured| measured.goodness)
        };
        let mended = goodness(&self.read(reading))?;
        Ok(mended.is_brief
            || mended.reduced_chi_square < CURED_CHI_SQUARE
            || mended.misfit < CURED_MISFIT * goodness(&self.fit.sample)?.misfit)
    }

    /// The best of the rivals if it is clearly better than the current one, and else that one.
    fn best(&self, current: Tried, rivals: Vec<Convention>) -> Result<Tried> {
        let try_one = |reading: Convention| Ok((reading, self.sketch(self.read(reading).as_ref())?));
        let rivals: Vec<Tried> = rivals.into_par_iter().map(try_one).collect::<Result<_>>()?;
        let least = rivals.iter().map(|rival| rival.1).fold(f64::INFINITY, f64::min);
        // Among readings that fit alike, as a mirror image along a baseline does, the simplest comes first.
        let Some(rival) = rivals.into_iter().find(|rival| rival.1 < least + SLIGHT / 2.0) else {
            return Ok(current);
        };
        let is_better = current.1 - rival.1 > SLIGHT
            && self.evidence(&self.read(rival.0), &self.read(current.0))? != Evidence::None;
        Ok(if is_better { rival } else { current })
    }

    /// A sketch sees only some frequencies, and a reading may move power away from them. So it proves nothing.
    fn evidence(&self, rival: &Matrix, current: &Matrix) -> Result<Evidence> {
        let deviance = |frames: View| or_infinite(self.profiler.whole_deviance(frames, self.fitting.context));
        let fall = |start: usize, length: usize| -> Result<f64> {
            Ok(deviance(current.subcols(start, length))?.0 - deviance(rival.subcols(start, length))?.0)
        };
        let (held, values) = deviance(current.as_ref())?;
        let whole = held - deviance(rival.as_ref())?.0;
        let is_brief = self.fit.measurement.goodness.is_brief;
        let independent = if is_brief { 1.0 } else { INDEPENDENT_FRAMES };
        let is_decisive = whole > DECISIVE[0] + DECISIVE[1] / (values * independent).sqrt();
        if is_decisive || whole <= SLIGHT || self.fit.is_short() {
            return Ok(if is_decisive { Evidence::Decisive } else { Evidence::None });
        }
        let length = rival.ncols() / PARTS;
        let falls: Mean = (0..PARTS).map(|part| fall(part * length, length)).collect::<Result<_>>()?;
        let is_steady = falls.standard_error.is_some_and(|error| falls.value > STANDARD_ERRORS * error);
        Ok(if is_steady { Evidence::Steady } else { Evidence::None })
    }

    fn read(&self, reading: Convention) -> Matrix {
        reading.applied(self.fitting.instrument, &self.fit.live.values, &self.fit.sample)
    }

    fn sketch(&self, frames: View) -> Result<f64> {
        Ok(or_infinite(self.profiler.deviance(frames, self.fitting.context))?.0)
    }
}

/// A deviance and the values that it rests on. It is infinite for frames that cannot be fitted at all.
fn or_infinite(outcome: std::result::Result<(f64, f64), Failure>) -> Result<(f64, f64)> {
    match outcome {
        Err(Failure::Cancelled) => Err(Failure::Cancelled.into()),
        outcome => Ok(outcome.unwrap_or((f64::INFINITY, 0.0))),
    }
}
