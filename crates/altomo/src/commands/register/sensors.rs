//! The order in which the sensors and the loop are calibrated: how the data are read, where the sensors are, and then
//! the loop's gain and delay.

use altomo_monitor::{Code, Finding, Readings, Verdict};

use super::RegisterResult;
use super::interaction::Interaction;
use super::mending::Mending;
use super::telemetry::{Examined, Telemetry};
use super::ties;
use crate::error::Result;
use crate::workspace::Workspace;

/// Places that leave the fit poor must at least leave less than this share of its misfit.
const CURED_MISFIT: f64 = 0.6;

/// With an interaction matrix alone.
pub(super) fn from_matrix<'a>(
    mut mending: Mending<'a>,
    matrix: &Interaction,
) -> Result<(Mending<'a>, RegisterResult)> {
    if mending.is_reread() {
        let others = Readings::new(&mending.system.instrument(), matrix.is_flat).on_other_grids();
        if let Some(reading) = ties::decide(&mut mending, others, Some(matrix), false)? {
            mending.reread(&reading)?;
        }
    }
    let result = match matrix.places(&mending.system)? {
        Some(places) => places.mend(&mut mending)?,
        None => mending.result(),
    };
    Ok((mending, result))
}

/// The sensors' places under one reading of the data, and the profile that they give.
struct Attempt<'a> {
    examined: Examined<'a>,
    result: RegisterResult,
    is_placed: bool,
}

impl Attempt<'_> {
    fn is_sound(&self) -> bool {
        self.is_placed && self.examined.is_sound()
    }

    /// If not, it mends nothing.
    fn is_trusted(&self) -> bool {
        self.is_placed && self.examined.profile.verdict != Verdict::Unusable
    }

    fn is_better_than(&self, other: &Self) -> bool {
        let flaws = |own: &Self| {
            let profile = &own.examined.profile;
            (!own.is_sound(), !own.is_trusted(), profile.excluded_stars.len(), profile.goodness_of_fit.misfit)
        };
        flaws(self) < flaws(other)
    }
}

/// Telemetry, and any interaction matrix with it.
pub(super) struct Calibration<'a> {
    pub telemetry: &'a Telemetry<'a>,
    pub matrix: Option<&'a Interaction<'a>>,
}

impl<'a> Calibration<'a> {
    /// Mends the system where the data differ from it, and measures the profile by that.
    pub fn run(
        &self,
        start: Mending<'a>,
        workspace: &mut Workspace,
    ) -> Result<(Mending<'a>, RegisterResult)> {
        let mut best = self.best_attempt(start, workspace)?;
        let resolves_heights = best.examined.profile.resolution_m.is_some();
        if best.is_trusted() && (resolves_heights || best.examined.mending.is_reread()) {
            let others = best.examined.equal_readings(workspace.context)?;
            let mending = &mut best.examined.mending;
            if let Some(reading) = ties::decide(mending, others, self.matrix, resolves_heights)? {
                let mut decided = mending.readings_alone()?;
                decided.findings.clone_from(&mending.findings);
                decided.reread(&reading)?;
                best = self.attempt(self.telemetry.examine(decided, workspace)?, workspace)?;
            }
        }
        if !best.is_trusted() {
            let restless = "their fit did not come to rest, or did not cure the misfit; check the stars' positions and their order, or give a longer record";
            let findings = best.result.findings.iter().chain(&best.examined.profile.findings);
            let reasons =
                (!best.is_placed).then_some(restless).into_iter().chain(findings.map(|own| &own.message[..]));
            return Err(best.examined.mending.stated.fault(format!(
                "no places of the sensors explain these data, so none is given: {}",
                Vec::from_iter(reasons).join("; ")
            )));
        }
        let Attempt { mut examined, mut result, .. } = best;
        ties::doubt_star_order(&mut examined.mending, self.matrix, examined.opened.is_flat())?;
        let examined = self.with_loop_mended(examined, workspace)?;
        let mending = examined.mending.clone();
        let is_loop_open = |own: &&Finding| {
            matches!(own.code, Code::InteractionGain | Code::Delay) && own.severity != Verdict::Good
        };
        if let Some(finding) = examined.profile.findings.iter().find(is_loop_open) {
            return Err(mending.stated.fault(format!(
                "these data cannot decide the loop's gain and delay, since with those that were first fitted {}",
                finding.message
            )));
        }
        result.set_profile(self.telemetry.whole_profile(examined, workspace.context)?, &mending.system);
        Ok((mending, result))
    }

    /// Mere shifts can pass for another reading, so one is taken up at once only if it leaves nothing unexplained.
    fn best_attempt(&self, start: Mending<'a>, workspace: &mut Workspace) -> Result<Attempt<'a>> {
        let stated = self.telemetry.examine(start, workspace)?;
        let mut rivals = vec![];
        match self.reread(&stated, workspace)? {
            Some(reread) if reread.is_sound() => return self.attempt(reread, workspace),
            reread => rivals.extend(reread.map(|own| own.mending)),
        }
        let mut best = self.attempt(stated, workspace)?;
        if !best.is_sound() {
            let reread = self
                .reread(&best.examined, workspace)?
                .map(|own| own.mending.readings_alone())
                .transpose()?;
            rivals.splice(0..0, reread);
            rivals.dedup_by(|a, b| a.mends == b.mends);
        }
        for rival in rivals {
            if !best.is_sound() {
                let attempt = self.attempt(self.telemetry.examine(rival, workspace)?, workspace)?;
                best = if attempt.is_better_than(&best) { attempt } else { best };
            }
        }
        Ok(best)
    }

    /// The telemetry as the profile's findings would have it read, if they name any other way.
    fn reread(&self, start: &Examined<'a>, workspace: &mut Workspace) -> Result<Option<Examined<'a>>> {
        let mut last: Option<Examined> = None;
        for _ in 0..=start.mending.system.file.stars.len() {
            let examined = last.as_ref().unwrap_or(start);
            let readings = examined.better_readings();
            let mut mending = examined.mending.clone();
            if readings.is_empty() {
                break;
            }
            readings.into_iter().try_for_each(|reading| mending.reread(reading))?;
            last = Some(self.telemetry.examine(mending, workspace)?);
        }
        Ok(last)
    }

    /// The matrix places the sensors if it can. The telemetry does so otherwise, or if they have moved since.
    fn attempt(&self, mut examined: Examined<'a>, workspace: &mut Workspace) -> Result<Attempt<'a>> {
        let telemetry = self.telemetry;
        let fine = examined.mending.system.file.stars.iter().filter(|star| star.samples > 1).count();
        if fine < 2
            && (self.matrix.is_some() || examined.opened.is_closed_loop() || examined.mending.is_reread())
        {
            return Ok(Attempt { result: examined.mending.result(), examined, is_placed: true });
        }
        if !examined.is_sound() {
            let oriented = telemetry.oriented(&examined, workspace)?;
            examined = telemetry.examine_again(examined, oriented, workspace)?;
        }
        let sighted = self.matrix.map(|own| own.places(&examined.mending.system)).transpose()?.flatten();
        if let Some(places) = &sighted {
            let mut mending = examined.mending.clone();
            let result = places.mend(&mut mending)?;
            examined = telemetry.examine_again(examined, mending, workspace)?;
            if examined.is_sound() {
                return Ok(Attempt { examined, result, is_placed: true });
            }
        }
        let before = examined.mending.system.clone();
        let mut attempt = self.placed_by_telemetry(examined, workspace)?;
        if sighted.is_some() {
            attempt.examined.mending.note_moves_since_matrix(&before);
        }
        Ok(attempt)
    }

    fn placed_by_telemetry(&self, examined: Examined<'a>, workspace: &mut Workspace) -> Result<Attempt<'a>> {
        let (places, is_converged) = self.telemetry.places(&examined, workspace.context)?;
        if !is_converged {
            return Ok(Attempt { result: examined.mending.result(), examined, is_placed: false });
        }
        let mut mending = examined.mending.clone();
        let result = places.mend(&mut mending)?;
        let is_moved = mending.mends != examined.mending.mends;
        let misfit = examined.profile.goodness_of_fit.misfit;
        let examined = self.telemetry.examine_again(examined, mending, workspace)?;
        // Where the fault is of another kind, some places still fit a little less badly than the stated ones.
        let is_poor = examined.profile.findings.iter().any(|own| own.code == Code::PoorFit);
        let is_placed =
            !(is_moved && is_poor && examined.profile.goodness_of_fit.misfit > CURED_MISFIT * misfit);
        Ok(Attempt { examined, result, is_placed })
    }

    /// Takes up the loop's gain and delay, which the profile allows for but a control law would not.
    fn with_loop_mended(&self, examined: Examined<'a>, workspace: &mut Workspace) -> Result<Examined<'a>> {
        let mut mending = examined.mending.clone();
        for Finding { code, fix, .. } in examined.profile.findings.iter().filter(|own| !own.fix.is_empty()) {
            let subject = match code {
                Code::InteractionGain => {
                    "the loop's interaction matrix has another gain than the system file says"
                }
                Code::Delay => "the loop has another delay than the system file says",
                _ => continue,
            };
            let words = format!("{subject}; the mended file has {}", fix.join(" and ").replace('=', " = "));
            mending.apply(fix.clone())?;
            mending.findings.push(code.found(Verdict::Good, words).fixed_by(fix.clone()));
        }
        self.telemetry.examine_again(examined, mending, workspace)
    }
}
