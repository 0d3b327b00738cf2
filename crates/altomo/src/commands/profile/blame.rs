//! Which sensors to leave out, and whether the rest are being misread.
//!
//! Screening names the sensors that are plainly at fault. One that it only suspects is left out if
//! the likelihood agrees, since odd air can make a sound sensor look odd.

use altomo_telemetry::{Ailment, Finding, Screen};

use super::conventions::{Advice, Evidence, Trial};
use super::fit::{Fit, Fitting};
use crate::cause::{Cause, Result};

/// A sensor is to blame for a poor fit if the misfit without it is less than this share of any other.
const CURED_MISFIT: f64 = 0.4;
/// Of two twins, the copy is known if the fit without it is better by this deviance for each value.
const PLAIN_DEVIANCE: f64 = 0.004;
/// Most long, sound records stay below this reduced chi-square.
const SOUND_CHI_SQUARE: f64 = 1.15;

/// Why a star was left out.
pub(super) enum Charge {
    Screened(Ailment),
    /// It is a twin of this star, and the data cannot say which is the copy.
    EitherTwin(usize),
    Misread(Advice),
    /// The best fit takes all of its values for noise.
    Blind,
    /// The fit is poor with it, and sound without it.
    SpoilsFit,
}

/// The fit that stands, and what was found on the way to it.
pub(super) struct Inquiry {
    pub fit: Fit,
    pub excluded: Vec<(usize, Charge)>,
    /// A better reading of all the remaining sensors.
    pub convention: Option<Advice>,
    /// A remaining star that may be so many frames late.
    pub lag: Option<(usize, isize)>,
}

impl Inquiry {
    pub fn hold(fitting: &mut Fitting, doubts_conventions: bool) -> Result<Self> {
        let (excluded, screen) = culprits(fitting)?;
        let fit = fitting.of(screen)?;
        let mut inquiry = Self { fit, excluded, convention: None, lag: None };
        if !(fitting.survey.is_dark() || inquiry.fit.is_noise_alone()) {
            while let Some(charged) = inquiry.suspect(fitting)? {
                inquiry.excluded.push(charged);
                inquiry.fit = fitting.without(&stars(&inquiry.excluded))?;
            }
            if doubts_conventions || inquiry.fit.is_troubled() {
                inquiry.convention = Trial::of_all(fitting, &inquiry.fit)?;
            }
            if inquiry.convention.is_none() && inquiry.fit.is_troubled() {
                inquiry.search(fitting)?;
            }
        }
        let screened = inquiry.fit.screen.findings().iter();
        inquiry.excluded.extend(screened.map(|finding| (finding.star, Charge::Screened(finding.ailment))));
        inquiry.excluded.sort_by_key(|(star, _)| *star);
        Ok(inquiry)
    }

    fn suspect(&mut self, fitting: &Fitting) -> Result<Option<(usize, Charge)>> {
        let fit = &self.fit;
        self.lag = None;
        for Finding { star, ailment, .. } in fitting.survey.suspects(&fit.stars()) {
            if let Ailment::Late(lag) = ailment {
                match Trial::of_lag(fitting, fit, star, lag)? {
                    Evidence::None => {}
                    _ if bears_out_a_lag(fit) => return Ok(Some((star, Charge::Screened(ailment)))),
                    evidence => self.lag = (evidence == Evidence::Decisive).then_some((star, lag)),
                }
            } else if fit.profiler.selection().is_spectral
                || fit.is_troubled()
                || !fit.measurement.odd_gains.is_empty()
            {
                // Unlike sensors often seem to disagree, and each reading of theirs is a dense fit.
                if let Some(advice) = Trial::of_star(fitting, fit, star)? {
                    return Ok(Some((star, Charge::Misread(advice))));
                }
            }
        }
        let Some(star) = fit.blind_star() else { return Ok(None) };
        Ok(Some((star, Trial::of_star(fitting, fit, star)?.map_or(Charge::Blind, Charge::Misread))))
    }

    /// Looks among all the sensors for the one that troubles the fit.
    fn search(&mut self, fitting: &mut Fitting) -> Result<()> {
        for star in self.fit.stars().into_iter().rev() {
            let Some(advice) = Trial::of_star(fitting, &self.fit, star)? else { continue };
            if let Some(fit) = tried(fitting, &self.excluded, star)?.filter(|fit| !fit.is_troubled()) {
                self.exclude(star, Charge::Misread(advice), fit);
                return Ok(());
            }
        }
        self.leave_one_out(fitting)
    }

    fn exclude(&mut self, star: usize, charge: Charge, rest: Fit) {
        self.excluded.push((star, charge));
        self.fit = rest;
        self.lag = None;
    }

    /// Leaves out the one sensor whose absence cures a strained fit, if there is one.
    fn leave_one_out(&mut self, fitting: &mut Fitting) -> Result<()> {
        let candidates = self.fit.stars();
        if candidates.len() < 3 || !self.fit.is_strained() {
            return Ok(());
        }
        let misfit = |fit: &Fit| fit.measurement.goodness.misfit;
        let mut best: Option<(usize, Fit)> = None;
        let mut misfits = vec![misfit(&self.fit)];
        for star in candidates {
            let Some(fit) = tried(fitting, &self.excluded, star)? else { continue };
            misfits.push(misfit(&fit));
            if best.as_ref().is_none_or(|(_, best)| misfit(&fit) < misfit(best)) {
                best = Some((star, fit));
            }
        }
        misfits.sort_by(f64::total_cmp);
        if let Some((star, fit)) =
            best.filter(|(_, fit)| !fit.is_troubled() && misfit(fit) < CURED_MISFIT * misfits[1])
        {
            self.exclude(star, Charge::SpoilsFit, fit);
        }
        Ok(())
    }
}

/// A shift along the wind can make sound frames likelier too, so the fit must show some misfit as it is.
/// For two stars it then looks like another profile, and the fit must be poor.
fn bears_out_a_lag(fit: &Fit) -> bool {
    fit.is_poor() || (fit.stars().len() > 2 && fit.measurement.goodness.reduced_chi_square > SOUND_CHI_SQUARE)
}

fn stars(excluded: &[(usize, Charge)]) -> Vec<usize> {
    excluded.iter().map(|(star, _)| *star).collect()
}

/// The fit without one more star, unless the rest cannot be fitted.
fn tried(fitting: &mut Fitting, excluded: &[(usize, Charge)], star: usize) -> Result<Option<Fit>> {
    match fitting.without(&[stars(excluded), vec![star]].concat()) {
        Err(Cause::Cancelled) => Err(Cause::Cancelled),
        outcome => Ok(outcome.ok()),
    }
}

/// The stars that screening alone condemns, and what is left without them.
fn culprits(fitting: &mut Fitting) -> Result<(Vec<(usize, Charge)>, Screen)> {
    let mut excluded = vec![];
    loop {
        let screen = fitting.survey.screen(&stars(&excluded))?;
        let Some(Finding { star, ailment, .. }) = fitting.survey.culprit(&screen.stars()) else {
            return Ok((excluded, screen));
        };
        let charged = match ailment {
            Ailment::Twin(other) => copy(fitting, &excluded, [star, other])?,
            _ => (star, Charge::Screened(ailment)),
        };
        excluded.push(charged);
    }
}

/// Which of two twins is the copy: the other sensors show from which direction their values came.
fn copy(
    fitting: &mut Fitting,
    excluded: &[(usize, Charge)],
    [star, other]: [usize; 2],
) -> Result<(usize, Charge)> {
    let mut deviance_without = |twin: usize| -> Result<f64> {
        let Some(fit) = tried(fitting, excluded, twin)? else { return Ok(f64::INFINITY) };
        Ok(fit.profiler.whole_deviance(fit.sample.as_ref(), fitting.context)?.0)
    };
    Ok(match deviance_without(other)? - deviance_without(star)? {
        lead if lead > PLAIN_DEVIANCE => (star, Charge::Screened(Ailment::Twin(other))),
        lead if lead < -PLAIN_DEVIANCE => (other, Charge::Screened(Ailment::Twin(star))),
        _ => (star, Charge::EitherTwin(other)),
    })
}
