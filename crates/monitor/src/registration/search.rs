//! The order in which the sensors and the loop are calibrated: how the data are read, where the sensors are, and then
//! the loop's gain and delay.

use altomo_system::Result;

use super::interaction::Interaction;
use super::revision::Revision;
use super::telemetry::{Examined, Telemetry};
use super::{RegisterResult, ties};
use crate::diagnosis::Conventions;
use crate::fix::Fix;
use crate::{Code, Finding, Verdict};

/// A registration that leaves the fit poor must at least leave less than this share of its misfit.
const CURED_MISFIT: f64 = 0.6;

/// Calibrates the sensors from an interaction matrix alone.
pub(super) fn from_matrix<'a>(
    mut revision: Revision<'a>,
    matrix: &Interaction,
) -> Result<(Revision<'a>, RegisterResult)> {
    if revision.has_other_convention() {
        let others = Conventions::new(&revision.system.instrument(), matrix.is_flat).on_other_grids();
        if let Some(convention) = ties::decide(&mut revision, others, Some(matrix), false)? {
            revision.adopt(&convention)?;
        }
    }
    let result = match matrix.fit_sensors(&revision.system)? {
        Some(sensors) => sensors.apply_to(&mut revision)?,
        None => revision.result(),
    };
    Ok((revision, result))
}

/// The sensors' registration under one convention for the data, and the profile that it gives.
struct Attempt<'a> {
    examined: Examined<'a>,
    result: RegisterResult,
    is_registered: bool,
}

impl Attempt<'_> {
    fn is_sound(&self) -> bool {
        self.is_registered && self.examined.is_sound()
    }

    /// Whether its overrides may be given to the user.
    fn is_trusted(&self) -> bool {
        self.is_registered && self.examined.profile.verdict != Verdict::Unusable
    }

    fn is_better_than(&self, other: &Self) -> bool {
        let flaws = |own: &Self| {
            let profile = &own.examined.profile;
            (!own.is_sound(), !own.is_trusted(), profile.excluded_stars.len(), profile.goodness_of_fit.misfit)
        };
        flaws(self) < flaws(other)
    }
}

/// The search for the convention and the registration that explain some telemetry and any interaction matrix.
pub(super) struct RegistrationSearch<'a> {
    pub telemetry: &'a Telemetry<'a>,
    pub matrix: Option<&'a Interaction<'a>>,
}

impl<'a> RegistrationSearch<'a> {
    /// Corrects the system where the data differ from it, and measures the profile by that.
    pub fn run(&self, start: Revision<'a>) -> Result<(Revision<'a>, RegisterResult)> {
        let mut best = self.best_attempt(start)?;
        let resolves_heights = best.examined.profile.resolution_m.is_some();
        if best.is_trusted() && (resolves_heights || best.examined.revision.has_other_convention()) {
            let others = best.examined.equivalent_conventions(self.telemetry.context)?;
            let revision = &mut best.examined.revision;
            if let Some(convention) = ties::decide(revision, others, self.matrix, resolves_heights)? {
                let mut decided = revision.conventions_alone()?;
                decided.findings.clone_from(&revision.findings);
                decided.adopt(&convention)?;
                best = self.attempt(self.telemetry.examine(decided)?)?;
            }
        }
        if !best.is_trusted() {
            let unconverged = "its fit did not converge to a possible geometry, or did not remove the misfit; check the stars' positions and their order, or give a longer record";
            let findings = best.result.findings.iter().chain(&best.examined.profile.findings);
            let reasons = (!best.is_registered)
                .then_some(unconverged)
                .into_iter()
                .chain(findings.map(|own| &own.message[..]));
            return Err(best.examined.revision.stated.fault(format!(
                "no registration of the sensors explains these data, so none is given: {}",
                Vec::from_iter(reasons).join("; ")
            )));
        }
        let Attempt { mut examined, mut result, .. } = best;
        ties::check_star_order(&mut examined.revision, self.matrix, examined.opened.is_flat())?;
        let examined = self.with_loop_corrected(examined)?;
        let revision = examined.revision.clone();
        let is_loop_open = |own: &&Finding| {
            matches!(own.code, Code::InteractionGain | Code::Delay) && own.severity != Verdict::Good
        };
        if let Some(finding) = examined.profile.findings.iter().find(is_loop_open) {
            return Err(revision.stated.fault(format!(
                "these data cannot decide the loop's gain and delay, since with those that were first fitted {}",
                finding.message
            )));
        }
        result.set_profile(self.telemetry.final_profile(examined)?, &revision.system);
        Ok((revision, result))
    }

    /// The best registration over the conventions. Shifts can pass for another convention, so one is
    /// adopted at once only if it leaves nothing unexplained.
    fn best_attempt(&self, start: Revision<'a>) -> Result<Attempt<'a>> {
        let stated = self.telemetry.examine(start)?;
        let mut rivals = vec![];
        match self.with_better_conventions(&stated)? {
            Some(converted) if converted.is_sound() => return self.attempt(converted),
            converted => rivals.extend(converted.map(|own| own.revision)),
        }
        let mut best = self.attempt(stated)?;
        if !best.is_sound() {
            let converted = self
                .with_better_conventions(&best.examined)?
                .map(|own| own.revision.conventions_alone())
                .transpose()?;
            rivals.splice(0..0, converted);
            rivals.dedup_by(|a, b| a.fixes == b.fixes);
        }
        for rival in rivals {
            if !best.is_sound() {
                let attempt = self.attempt(self.telemetry.examine(rival)?)?;
                best = if attempt.is_better_than(&best) { attempt } else { best };
            }
        }
        Ok(best)
    }

    /// The telemetry as the profile's findings would have it read, if they name any other way.
    fn with_better_conventions(&self, start: &Examined<'a>) -> Result<Option<Examined<'a>>> {
        let mut last: Option<Examined> = None;
        for _ in 0..=start.revision.system.file().stars.len() {
            let examined = last.as_ref().unwrap_or(start);
            let conventions = examined.better_conventions();
            let mut revision = examined.revision.clone();
            if conventions.is_empty() {
                break;
            }
            conventions.into_iter().try_for_each(|convention| revision.adopt(convention))?;
            last = Some(self.telemetry.examine(revision)?);
        }
        Ok(last)
    }

    /// The matrix registers the sensors if it can. The telemetry does so otherwise, or if they have moved since.
    fn attempt(&self, mut examined: Examined<'a>) -> Result<Attempt<'a>> {
        let telemetry = self.telemetry;
        let fine = examined.revision.system.file().stars.iter().filter(|star| star.samples > 1).count();
        if fine < 2
            && (self.matrix.is_some()
                || examined.opened.is_closed_loop()
                || examined.revision.has_other_convention())
        {
            return Ok(Attempt { result: examined.revision.result(), examined, is_registered: true });
        }
        if !examined.is_sound() {
            let oriented = telemetry.oriented(&examined)?;
            examined = telemetry.examine_again(examined, oriented)?;
        }
        let sighted =
            self.matrix.map(|own| own.fit_sensors(&examined.revision.system)).transpose()?.flatten();
        if let Some(sensors) = &sighted {
            let mut revision = examined.revision.clone();
            let result = sensors.apply_to(&mut revision)?;
            examined = telemetry.examine_again(examined, revision)?;
            if examined.is_sound() {
                return Ok(Attempt { examined, result, is_registered: true });
            }
        }
        let before = examined.revision.system.clone();
        let lags = examined.profile.lags_frames.clone();
        let mut attempt = self.registered_by_telemetry(examined)?;
        // A shifted sensor can hide another's lag, which the registration has then absorbed in part.
        let found = &attempt.examined.profile.lags_frames;
        if attempt.is_sound() && *found != lags && found.iter().any(|&lag| lag != 0) {
            attempt = self.registered_by_telemetry(attempt.examined)?;
        }
        if sighted.is_some() {
            attempt.examined.revision.note_moves_since_matrix(&before);
        }
        Ok(attempt)
    }

    fn registered_by_telemetry(&self, examined: Examined<'a>) -> Result<Attempt<'a>> {
        let (sensors, is_converged) = self.telemetry.fit_sensors(&examined)?;
        let mut revision = examined.revision.clone();
        // A registration that no system file allows has fitted something other than the sensors.
        let Some(result) = is_converged.then(|| sensors.apply_to(&mut revision).ok()).flatten() else {
            return Ok(Attempt { result: examined.revision.result(), examined, is_registered: false });
        };
        let is_moved = revision.fixes != examined.revision.fixes;
        let misfit = examined.profile.goodness_of_fit.misfit;
        let examined = self.telemetry.examine_again(examined, revision)?;
        // Where the fault is of another kind, some registration still fits a little less badly than the stated one.
        let is_poor = examined.profile.findings.iter().any(|own| own.code == Code::PoorFit);
        let is_registered =
            !(is_moved && is_poor && examined.profile.goodness_of_fit.misfit > CURED_MISFIT * misfit);
        Ok(Attempt { examined, result, is_registered })
    }

    /// Adopts the loop's gain and delay, which the profile allows for but a control law would not.
    fn with_loop_corrected(&self, examined: Examined<'a>) -> Result<Examined<'a>> {
        let mut revision = examined.revision.clone();
        for Finding { code, fix, .. } in examined.profile.findings.iter().filter(|own| !own.fix.is_empty()) {
            let subject = match code {
                Code::InteractionGain => {
                    "the loop's interaction matrix has another gain than the system file says"
                }
                Code::Delay => "the loop has another delay than the system file says",
                _ => continue,
            };
            let keys = Vec::from_iter(
                fix.iter().map(|Fix { table, key, value }| format!("{table}.{key} = {value}")),
            );
            let words = format!("{subject}; the corrected file has {}", keys.join(" and "));
            revision.apply(fix.clone())?;
            revision.findings.push(code.found(Verdict::Good, words).fixed_by(fix.clone()));
        }
        self.telemetry.examine_again(examined, revision)
    }
}
