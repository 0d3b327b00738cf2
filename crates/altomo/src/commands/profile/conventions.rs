//! Other readings of the data, in case the system file has a convention wrong.
//!
//! No fixed threshold tells a wrong convention from an odd atmosphere, but their likelihoods can
//! be compared. Slopes must first agree with their own grid, which any turbulence shows. The grid
//! must then agree with the sky, which only turbulence above the ground shows.

use altomo_eval::Mean;
use altomo_numerics::{Context, Failure, Matrix, View};
use altomo_profiling::{Profiler, Settings};
use rayon::prelude::*;

use super::reading::{Reading, STATED};
use crate::cause::{Cause, Phrase, Result, about, option, require};
use crate::data::Survey;
use crate::{System};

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
/// Unlike sensors of more values are tried only if the fit is poor: each try is then a dense fit.
const MOST_DENSE: usize = 700;

/// Frames from all through a record, to be read this way and that.
pub(super) struct Trial<'a> {
    pub system: &'a System,
    pub survey: &'a Survey,
    pub profiler: &'a Profiler,
    pub frames: &'a Matrix,
    /// Whether the frames are all much the same, so that their agreement proves nothing.
    pub is_brief: bool,
    pub context: Context<'a>,
}

/// A reading with its deviance.
type Tried = (Reading, f64);

impl Trial<'_> {
    /// A reading that fits far better than the stated one, in words.
    pub fn better(&self, settings: &Settings, is_poor: bool) -> Result<Option<String>> {
        self.context.report("trying other conventions", 0, 0)?;
        let mut quick = settings.clone();
        quick.like_sensors_only = true;
        let of_like_sensors = (!self.profiler.selection().is_spectral)
            .then(|| Profiler::new(&self.survey.live, &quick, self.context.quiet()).ok())
            .flatten();
        let profiler = of_like_sensors.as_ref().unwrap_or(self.profiler);
        if !(profiler.selection().is_spectral || is_poor || self.survey.values.len() <= MOST_DENSE) {
            return Ok(None);
        }
        let star = self.survey.stars[profiler.selection().stars[0]];
        let reading = Trial { profiler, ..*self }.search()?;
        Ok((reading != STATED).then(|| reading.describe(self.system, star)))
    }

    fn search(&self) -> Result<Reading> {
        let Ok((stated, values)) = self.profiler.deviance(self.frames.as_ref(), self.context) else {
            return Ok(STATED);
        };
        let independent = if self.is_brief { 1.0 } else { INDEPENDENT_FRAMES };
        let decisive = DECISIVE[0] + DECISIVE[1] / (values * independent).sqrt();
        let has_slopes = self.survey.live.guides.iter().any(|guide| guide.sensor.channels() == 2);
        let rivals = if has_slopes { Reading::of_slopes() } else { vec![] };
        let on_grid = self.best((STATED, stated), rivals, decisive)?;
        Ok(self.best(on_grid, on_grid.0.on_other_skies(), decisive)?.0)
    }

    /// The best of the rivals if it is clearly better than the holder, and else the holder.
    fn best(&self, holder: Tried, rivals: Vec<Reading>, decisive: f64) -> Result<Tried> {
        let try_one = |reading: Reading| Ok((reading, self.deviance(self.read(reading).as_ref())?));
        let rivals: Vec<Tried> = rivals.into_par_iter().map(try_one).collect::<Result<_>>()?;
        let least = rivals.iter().map(|rival| rival.1).fold(f64::INFINITY, f64::min);
        // Among readings that fit alike, as a mirror image along a baseline does, the simplest comes first.
        let Some(rival) = rivals.into_iter().find(|rival| rival.1 < least + SLIGHT / 2.0) else {
            return Ok(holder);
        };
        let fall = holder.1 - rival.1;
        let is_better = fall > decisive
            || (fall > SLIGHT && !self.is_brief && self.wins_throughout(rival.0, holder.0)?);
        Ok(if is_better { rival } else { holder })
    }

    fn wins_throughout(&self, rival: Reading, holder: Reading) -> Result<bool> {
        let (rival, holder, length) = (self.read(rival), self.read(holder), self.frames.ncols() / PARTS);
        let fall = |part: usize| {
            let deviance = |frames: &Matrix| self.deviance(frames.subcols(part * length, length));
            Ok(deviance(&holder)? - deviance(&rival)?)
        };
        let falls: Mean = (0..PARTS).map(fall).collect::<Result<_>>()?;
        Ok(falls.standard_error.is_some_and(|error| falls.value > STANDARD_ERRORS * error))
    }

    fn read(&self, reading: Reading) -> Matrix {
        reading.applied(self.system, self.survey, self.frames)
    }

    /// Infinite for frames that cannot be fitted at all.
    fn deviance(&self, frames: View) -> Result<f64> {
        match self.profiler.deviance(frames, self.context) {
            Err(Failure::Cancelled) => Err(Failure::Cancelled.into()),
            outcome => Ok(outcome.map_or(f64::INFINITY, |(deviance, _)| deviance)),
        }
    }
}
