//! Other conventions of the data, in case the system file has a convention wrong.
//!
//! No fixed threshold tells a wrong convention from an unusual atmosphere, but their likelihoods can
//! be compared. Slopes must first agree with their own grid, which any turbulence shows. The grid
//! must then agree with the sky, which only turbulence above the ground shows.

use altomo_eval::Mean;
use altomo_numerics::{Context, Failure, Matrix, View};
use altomo_profiling::{Profiler, Settings};
use altomo_telemetry::Instrument;
use rayon::prelude::*;

use super::convention::{Convention, ConventionFix};
use super::fit::ProfileFit;
use super::fitting::{Fitting, Source};
use crate::Result;
use crate::fix::Fix;

/// A fall in deviance, for each value of noiseless data, so small that it may be only a flaw of the model.
const SLIGHT: f64 = 0.004;
/// A fall in deviance is decisive above `a + b / sqrt(independent values)`.
const DECISIVE: [f64; 2] = [0.01, 2.0];
/// Frames of a long record that are taken to be independent, at most.
const INDEPENDENT_FRAMES: f64 = 10.0;
/// A fall between slight and decisive counts if it is this many standard errors over this many parts of
/// the record. Chance gives that once in several hundred times.
const STANDARD_ERRORS: f64 = 6.0;
const PARTS: usize = 5;
/// A convention is a cure if it leaves less than this fraction of the misfit, or a chi-square that chance could give.
const CURED_MISFIT: f64 = 0.6;
const CURED_CHI_SQUARE: f64 = 1.3;
/// Unlike sensors of more values are tried only if the fit is suspect: each try is then a dense fit.
const MAX_DENSE: usize = 700;

/// Conventions that fit far better than the system file's.
#[derive(Clone)]
#[non_exhaustive]
pub struct Advice {
    /// All the conventions that the data cannot tell apart, the simplest first. There is at least one.
    pub conventions: Vec<ConventionFix>,
}

impl Advice {
    /// Describes the conventions, to follow "if".
    pub fn words(&self) -> String {
        Vec::from_iter(self.conventions.iter().map(|convention| &convention.words[..])).join("; or if ")
    }

    /// The overrides that put it right, if the data can tell which.
    pub(crate) fn fix(&self) -> Vec<Fix> {
        if let [only] = &self.conventions[..] { only.fix.clone() } else { vec![] }
    }
}

impl ProfileFit {
    /// The rotations and reflections of the grids that fit as well as the stated convention. If `is_flat`, the key
    /// `order` says where the x and y slopes are.
    pub(crate) fn equivalent_conventions(
        &self,
        instrument: &Instrument,
        is_flat: bool,
        context: Context,
    ) -> Result<Vec<ConventionFix>> {
        let source = Source { instrument, is_flat, context };
        let like = Trial::like_sensors(self, context);
        let trial = Trial { source, fit: self, profiler: like.as_ref().unwrap_or(&self.profiler) };
        let stated = Convention::stated(is_flat);
        Ok(trial.equals(stated, stated.on_other_grids())?.into_iter().map(|own| trial.as_fix(own)).collect())
    }
}

/// Frames from all through a record, to be read this way and that.
pub(super) struct Trial<'a> {
    source: Source<'a>,
    fit: &'a ProfileFit,
    profiler: &'a Profiler,
}

/// How much likelier one convention is than another.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Significance {
    None,
    /// Slightly, but all through the record.
    Steady,
    Decisive,
}

/// A convention with its deviance.
type Tried = (Convention, f64);

impl Trial<'_> {
    /// How clearly one star fits the others better if it is taken to be so many frames late.
    pub fn of_lag(fitting: &Fitting, fit: &ProfileFit, star: usize, lag: isize) -> Result<Significance> {
        Trial { source: fitting.source(), fit, profiler: &fit.profiler }
            .significance(&fitting.realigned(fit, star, lag)?, &fit.sample)
    }

    /// The covariances of the like sensors alone, if a fit's are dense.
    fn like_sensors(fit: &ProfileFit, context: Context) -> Option<Profiler> {
        let mut quick = Settings::default();
        quick.like_sensors_only = true;
        if fit.profiler.selection().is_spectral {
            return None;
        }
        Profiler::new(&fit.live.optics, &quick, context.quiet()).ok()
    }

    /// Better conventions of every sensor.
    pub fn of_all(source: Source, fit: &ProfileFit) -> Result<Option<Advice>> {
        let like = Trial::like_sensors(fit, source.context);
        let trial = Trial { source, fit, profiler: like.as_ref().unwrap_or(&fit.profiler) };
        let Some(stated) = trial.stated()? else { return Ok(None) };
        let has_slopes = fit.live.optics.guides.iter().any(|guide| guide.sensor.channels() == 2);
        let on_grid = trial.best(stated, if has_slopes { stated.0.of_slopes() } else { vec![] })?;
        // Stars in one direction see the same turbulence however the grids are rotated.
        let grids = if trial.profiler.resolution().is_some() { on_grid.0.on_other_grids() } else { vec![] };
        let (best, _) = trial.best(on_grid, grids)?;
        if best == stated.0 || !trial.cures(best)? {
            return Ok(None);
        }
        let mut others = [vec![on_grid.0], on_grid.0.on_other_grids()].concat();
        others.retain(|&own| own != best && own != stated.0);
        let all = [vec![best], trial.equals(best, others)?].concat();
        let mut conventions = Vec::from_iter(all.into_iter().map(|own| trial.as_fix(own)));
        // If the slopes agree with their grid as it is stated, the stars' order is as simple a cause.
        if on_grid.0 == stated.0 && best.permutes_stars(&fit.live.optics.guides) {
            let words = "the stars' data are in another order than the system lists them".into();
            conventions.push(ConventionFix { words, fix: vec![] });
        }
        Ok(Some(Advice { conventions }))
    }

    /// A better convention of one star's sensor.
    pub fn of_star(source: Source, fit: &ProfileFit, star: usize) -> Result<Option<Advice>> {
        let trial = Trial { source, fit, profiler: &fit.profiler };
        let Some(stated) = trial.stated()? else { return Ok(None) };
        let (best, _) = trial.best(stated, stated.0.of_star(source.instrument, star))?;
        Ok((best != stated.0 && trial.cures(best)?).then(|| Advice { conventions: vec![trial.as_fix(best)] }))
    }

    /// The stated convention, if others are worth trying.
    fn stated(&self) -> Result<Option<Tried>> {
        let Self { source, fit, profiler } = *self;
        source.context.report("trying other conventions", 0, 0)?;
        let is_worth_it = profiler.selection().is_spectral
            || fit.is_suspect()
            || fit.blind_star().is_some()
            || fit.live.values.len() <= MAX_DENSE;
        let stated = Convention::stated(source.is_flat);
        is_worth_it.then(|| Ok((stated, self.sketch(fit.sample.as_ref())?))).transpose()
    }

    fn as_fix(&self, convention: Convention) -> ConventionFix {
        convention.as_fix(self.source.instrument, self.fit.live.stars[self.profiler.selection().stars[0]])
    }

    /// The `rivals` that the `best` convention is not clearly better than.
    fn equals(&self, best: Convention, rivals: Vec<Convention>) -> Result<Vec<Convention>> {
        if self.profiler.resolution().is_none() {
            return Ok(rivals);
        }
        let frames = self.read(best);
        let equal = |rival: Convention| {
            Ok((self.significance(&frames, &self.read(rival))? == Significance::None).then_some(rival))
        };
        rivals.into_par_iter().map(equal).filter_map(Result::transpose).collect()
    }

    /// Where the fault is of another kind, some convention still fits a little less badly than the stated one.
    fn cures(&self, reading: Convention) -> Result<bool> {
        let goodness = |frames: &Matrix| self.profiler.goodness(frames.as_ref(), self.source.context);
        let changed = goodness(&self.read(reading))?;
        Ok(changed.is_brief
            || changed.reduced_chi_square < CURED_CHI_SQUARE
            || changed.misfit < CURED_MISFIT * goodness(&self.fit.sample)?.misfit)
    }

    /// The best of the rivals if it is clearly better than the current one, and else that one.
    fn best(&self, current: Tried, rivals: Vec<Convention>) -> Result<Tried> {
        let try_one = |reading: Convention| Ok((reading, self.sketch(self.read(reading).as_ref())?));
        let rivals: Vec<Tried> = rivals.into_par_iter().map(try_one).collect::<Result<_>>()?;
        let lowest = rivals.iter().map(|rival| rival.1).fold(f64::INFINITY, f64::min);
        // Among conventions that fit alike, as a mirror image along a baseline does, the simplest comes first.
        let Some(rival) = rivals.into_iter().find(|rival| rival.1 < lowest + self.slight() / 2.0) else {
            return Ok(current);
        };
        let is_better = current.1 - rival.1 > self.slight()
            && self.significance(&self.read(rival.0), &self.read(current.0))? != Significance::None;
        Ok(if is_better { rival } else { current })
    }

    /// A sketch sees only some frequencies, and a convention may move power away from them. So it proves nothing.
    fn significance(&self, rival: &Matrix, current: &Matrix) -> Result<Significance> {
        let deviance = |frames: View| or_infinite(self.profiler.full_deviance(frames, self.source.context));
        let fall = |start: usize, length: usize| -> Result<f64> {
            Ok(deviance(current.subcols(start, length))?.0 - deviance(rival.subcols(start, length))?.0)
        };
        let (held, values) = deviance(current.as_ref())?;
        let total = held - deviance(rival.as_ref())?.0;
        let is_brief = self.fit.measurement.goodness.is_brief;
        let independent = if is_brief { 1.0 } else { INDEPENDENT_FRAMES };
        let is_decisive = total > DECISIVE[0] + DECISIVE[1] / (values * independent).sqrt();
        if is_decisive || total <= self.slight() || self.fit.is_short() {
            return Ok(if is_decisive { Significance::Decisive } else { Significance::None });
        }
        let length = rival.ncols() / PARTS;
        let falls: Mean = (0..PARTS).map(|part| fall(part * length, length)).collect::<Result<_>>()?;
        let is_steady = falls.standard_error.is_some_and(|error| falls.value > STANDARD_ERRORS * error);
        Ok(if is_steady { Significance::Steady } else { Significance::None })
    }

    /// Noise hides a flaw of the model as it does a misreading, both as the square of the turbulence's share of the power.
    fn slight(&self) -> f64 {
        SLIGHT * self.fit.turbulence_share().powi(2)
    }

    fn read(&self, reading: Convention) -> Matrix {
        reading.applied(self.source.instrument, &self.fit.live.values, &self.fit.sample)
    }

    /// The approximate deviance of some frames, from a subset of their spatial frequencies.
    fn sketch(&self, frames: View) -> Result<f64> {
        Ok(or_infinite(self.profiler.deviance(frames, self.source.context))?.0)
    }
}

/// A deviance and the values that it rests on. It is infinite for frames that cannot be fitted at all.
fn or_infinite(outcome: std::result::Result<(f64, f64), Failure>) -> Result<(f64, f64)> {
    match outcome {
        Err(Failure::Cancelled) => Err(Failure::Cancelled.into()),
        outcome => Ok(outcome.unwrap_or((f64::INFINITY, 0.0))),
    }
}
