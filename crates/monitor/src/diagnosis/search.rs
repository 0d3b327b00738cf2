//! Which sensors to leave out, and whether the rest are being misread.
//!
//! Screening names the sensors that are clearly at fault. One that it only suspects is left out if
//! the likelihood agrees, since unusual turbulence can make a healthy sensor look odd.

use altomo_numerics::Context;
use altomo_profiling::Settings;
use altomo_telemetry::{FaultySensor, Instrument, SensorFault, Survey};

use super::fit::ProfileFit;
use super::fitting::{Fitting, Kept};
use super::trial::{Advice, Significance, Trial};
use crate::limits::MAX_LAG;
use crate::{Result, Subject};

/// A sensor is the cause of a poor fit if the misfit without it is less than this fraction of any other.
const CURED_MISFIT: f64 = 0.4;
/// Of two duplicates, the copy is known if the fit without it is better by this deviance for each value.
const MIN_DEVIANCE_LEAD: f64 = 0.004;
/// Most long, fault-free records stay below this reduced chi-square.
const SOUND_CHI_SQUARE: f64 = 1.15;

/// Why a star was left out.
#[non_exhaustive]
pub enum Exclusion {
    /// Screening found this fault.
    Screened(SensorFault),
    /// The sensor duplicates that of this star, and the data cannot say which is the copy.
    EitherDuplicate(usize),
    /// The sensor agrees with the others far better under another convention.
    Misread(Advice),
    /// The best fit takes all of the sensor's values for noise.
    Blind,
    /// The fit is poor with the sensor, and good without it.
    PoorFit,
}

impl Exclusion {
    /// Whether the sensor has a fault that no other registration or convention would cure.
    pub fn is_fault(&self) -> bool {
        !matches!(self, Self::Screened(SensorFault::Late(_)) | Self::Misread(_) | Self::PoorFit)
    }
}

/// The final fit, and the faults that were found on the way to it.
#[non_exhaustive]
pub struct Diagnosis {
    /// The fit without the excluded stars.
    pub fit: ProfileFit,
    /// The excluded stars, in order and counted from 0, each with the reason.
    pub excluded: Vec<(usize, Exclusion)>,
    /// A better convention for all the remaining sensors.
    pub convention: Option<Advice>,
    /// A remaining star that may be so many frames late.
    pub lag: Option<(usize, isize)>,
    /// Whether the data look like noise alone.
    pub is_dark: bool,
    /// The stars that no other convention suits better, in this fit.
    well_read: Vec<usize>,
}

/// Fits window after window, and keeps the covariances for as long as the telescope stays the same.
pub struct Fitter {
    settings: Settings,
    kept: Kept,
}

impl Fitter {
    /// A fitter with these settings.
    pub fn new(settings: Settings) -> Self {
        Self { settings, kept: None }
    }

    /// A fitter with these settings, but at the heights that a `system` lists.
    pub fn of_system(system: &altomo_system::System, mut settings: Settings) -> Self {
        settings.heights.clone_from(&system.file().model.heights_m);
        Self::new(settings)
    }

    /// The settings of its fits.
    pub fn settings(&self) -> &Settings {
        &self.settings
    }

    /// Screens and fits the subject's frames. Unless `tries_conventions` is set, other conventions are tried only if
    /// the fit is poor.
    pub(crate) fn diagnose(
        &mut self,
        subject: &Subject,
        tries_conventions: bool,
        context: Context,
    ) -> Result<Diagnosis> {
        let fitting = &mut self.surveyed(subject, context)?;
        let mut found = Diagnosis::screened(fitting)?;
        // If all the sensors are misread, each of them can seem to be at fault.
        let is_suspect = !found.is_dark && found.fit.is_suspect();
        if is_suspect {
            found.convention = Trial::of_all(fitting.source(), &found.fit)?;
        }
        if !found.is_dark && found.convention.is_none() {
            let screened = found.excluded.len();
            while let Some((star, reason)) = found.suspect(fitting)? {
                let rest = fitting.without(&[stars(&found.excluded), vec![star]].concat())?;
                found.exclude(star, reason, rest);
            }
            let is_tried = is_suspect && found.excluded.len() == screened;
            if !is_tried && (tries_conventions || found.fit.is_suspect()) {
                found.convention = Trial::of_all(fitting.source(), &found.fit)?;
            }
            if found.convention.is_none() && found.fit.is_suspect() {
                found.search(fitting)?;
            }
        }
        found.is_dark |= found.fit.is_noise_alone();
        let screened = found.fit.screen.findings().iter();
        found.excluded.extend(screened.map(|finding| (finding.star, Exclusion::Screened(finding.fault))));
        found.excluded.sort_by_key(|(star, _)| *star);
        Ok(found)
    }

    /// Fits the subject's frames `without` some stars. No others are left out, unless they are dead or too often corrupted.
    pub(crate) fn fit(
        &mut self,
        subject: &Subject,
        without: &[usize],
        context: Context,
    ) -> Result<ProfileFit> {
        self.surveyed(subject, context)?.without(without)
    }

    fn surveyed<'a>(&'a mut self, subject: &Subject<'a>, context: Context<'a>) -> Result<Fitting<'a>> {
        let Subject { file, optics, record, frames, .. } = subject.clone();
        let instrument = Instrument::new(file, &optics.guides);
        let survey = Survey::new(record, frames.clone(), context)?;
        let Self { settings, kept } = self;
        Ok(Fitting { instrument, optics, record, frames, survey, settings, kept, context })
    }
}

impl Diagnosis {
    /// The fit without the stars that screening alone finds faulty.
    fn screened(fitting: &mut Fitting) -> Result<Self> {
        let mut excluded = vec![];
        let mut known = None;
        let fit = loop {
            let screen = fitting.survey.screen(&stars(&excluded))?;
            let Some(FaultySensor { star, fault, .. }) = fitting.survey.faulty(&screen.stars()) else {
                break known.map_or_else(|| fitting.of(screen), Ok)?;
            };
            drop(known.take());
            match fault {
                SensorFault::Duplicate(other) => known = exclude_copy(fitting, &mut excluded, [star, other])?,
                _ => excluded.push((star, Exclusion::Screened(fault))),
            }
        };
        let is_dark = fitting.survey.is_dark() || fit.is_noise_alone();
        Ok(Self { fit, excluded, convention: None, lag: None, is_dark, well_read: vec![] })
    }

    fn exclude(&mut self, star: usize, reason: Exclusion, rest: ProfileFit) {
        self.excluded.push((star, reason));
        self.fit = rest;
        self.lag = None;
        self.well_read.clear();
    }

    /// A better convention for one star. A search that has failed is not made again.
    fn misreading(&mut self, fitting: &Fitting, star: usize) -> Result<Option<Advice>> {
        if self.well_read.contains(&star) {
            return Ok(None);
        }
        let advice = Trial::of_star(fitting.source(), &self.fit, star)?;
        self.well_read.extend(advice.is_none().then_some(star));
        Ok(advice)
    }

    /// One of the stars that screening suspects or that the fit finds blind, if the likelihood agrees.
    fn suspect(&mut self, fitting: &Fitting) -> Result<Option<(usize, Exclusion)>> {
        let stars = self.fit.stars();
        // The profile allows for a lag, but a matrix could not.
        let is_too_late = |&&star: &&usize| self.fit.lag(star).unsigned_abs() > MAX_LAG && stars.len() > 2;
        if let Some(&star) = stars.iter().find(is_too_late) {
            let own = fitting.survey.suspects(&stars).into_iter().filter(|own| own.star == star);
            let fault = own.map(|own| own.fault).find(|fault| matches!(fault, SensorFault::Late(_)));
            let fault = fault.unwrap_or(SensorFault::Late(self.fit.lag(star)));
            return Ok(Some((star, Exclusion::Screened(fault))));
        }
        for FaultySensor { star, fault, .. } in fitting.survey.suspects(&stars) {
            let fit = &self.fit;
            if let SensorFault::Late(lag) = fault {
                let more = lag - fit.lag(star);
                match if more == 0 { Significance::None } else { Trial::of_lag(fitting, fit, star, more)? } {
                    Significance::None => {}
                    _ if has_room_for_a_lag(fit) => return Ok(Some((star, Exclusion::Screened(fault)))),
                    significance => {
                        self.lag = (significance == Significance::Decisive).then_some((star, lag))
                    }
                }
            } else if fit.profiler.selection().is_spectral
                || fit.is_suspect()
                || !fit.measurement.outlying_gains.is_empty()
            {
                // Unlike sensors often seem to disagree, and each trial of theirs is a dense fit.
                if let Some(advice) = self.misreading(fitting, star)? {
                    return Ok(Some((star, Exclusion::Misread(advice))));
                }
            }
        }
        let Some(star) = self.fit.blind_star() else { return Ok(None) };
        Ok(Some((star, self.misreading(fitting, star)?.map_or(Exclusion::Blind, Exclusion::Misread))))
    }

    /// Looks among all the sensors for the one that makes the fit suspect.
    fn search(&mut self, fitting: &mut Fitting) -> Result<()> {
        for star in self.fit.stars().into_iter().rev() {
            let Some(advice) = self.misreading(fitting, star)? else { continue };
            if let Some(fit) = tried(fitting, &self.excluded, star)?.filter(|fit| !fit.is_suspect()) {
                self.exclude(star, Exclusion::Misread(advice), fit);
                return Ok(());
            }
        }
        self.leave_one_out(fitting)
    }

    /// Leaves out the one sensor whose absence cures a fit that is nearly poor, if there is one.
    fn leave_one_out(&mut self, fitting: &mut Fitting) -> Result<()> {
        let candidates = self.fit.stars();
        if candidates.len() < 3 || !self.fit.is_nearly_poor() {
            return Ok(());
        }
        let misfit = |fit: &ProfileFit| fit.measurement.goodness.misfit;
        let mut best: Option<(usize, ProfileFit)> = None;
        let mut misfits = vec![misfit(&self.fit)];
        for star in candidates {
            let Some(fit) = tried(fitting, &self.excluded, star)? else { continue };
            misfits.push(misfit(&fit));
            if best.as_ref().is_none_or(|(_, best)| misfit(&fit) < misfit(best)) {
                best = Some((star, fit));
            }
        }
        misfits.sort_by(f64::total_cmp);
        let is_cured = |fit: &ProfileFit| !fit.is_suspect() && misfit(fit) < CURED_MISFIT * misfits[1];
        if let Some((star, fit)) = best.filter(|(_, fit)| is_cured(fit)) {
            self.exclude(star, Exclusion::PoorFit, fit);
        }
        Ok(())
    }
}

/// A shift along the wind can make fault-free frames likelier too, so the fit must show some misfit as it is.
/// For two stars it then looks like another profile, and the fit must be poor.
fn has_room_for_a_lag(fit: &ProfileFit) -> bool {
    fit.is_poor() || (fit.stars().len() > 2 && fit.measurement.goodness.reduced_chi_square > SOUND_CHI_SQUARE)
}

fn stars(excluded: &[(usize, Exclusion)]) -> Vec<usize> {
    excluded.iter().map(|(star, _)| *star).collect()
}

/// The fit without one more star, unless the rest cannot be fitted.
fn tried(fitting: &mut Fitting, excluded: &[(usize, Exclusion)], star: usize) -> Result<Option<ProfileFit>> {
    match fitting.without(&[stars(excluded), vec![star]].concat()) {
        Err(fault) if fault.is_cancelled() => Err(fault),
        outcome => Ok(outcome.ok()),
    }
}

/// Excludes the copy of two duplicates, and returns the fit without it if that is at hand.
///
/// The other sensors show from which direction the duplicated values came.
fn exclude_copy(
    fitting: &mut Fitting,
    excluded: &mut Vec<(usize, Exclusion)>,
    [star, other]: [usize; 2],
) -> Result<Option<ProfileFit>> {
    let context = fitting.context;
    let deviance = |fit: &Option<ProfileFit>| -> Result<f64> {
        let Some(fit) = fit else { return Ok(f64::INFINITY) };
        Ok(fit.profiler.full_deviance(fit.sample.as_ref(), context)?.0)
    };
    let mut without_other = tried(fitting, excluded, other)?;
    let of_other = deviance(&without_other)?;
    let mut without_star = tried(fitting, excluded, star)?;
    // There may be memory for only one fit at a time, and that must not decide between the duplicates.
    if without_star.is_none() && without_other.take().is_some() {
        without_star = tried(fitting, excluded, star)?;
    }
    let copy_of = |star| Exclusion::Screened(SensorFault::Duplicate(star));
    let (copy, reason, rest) = match of_other - deviance(&without_star)? {
        lead if lead > MIN_DEVIANCE_LEAD => (star, copy_of(other), without_star),
        lead if lead < -MIN_DEVIANCE_LEAD => (other, copy_of(star), without_other),
        _ => (star, Exclusion::EitherDuplicate(other), without_star),
    };
    excluded.push((copy, reason));
    Ok(rest)
}
