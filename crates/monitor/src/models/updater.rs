//! One window: its profile, and whether that is reason enough for a new model.

use std::ops::Range;

use altomo_control::{Mirrors, Plant};
use altomo_numerics::Context;
use altomo_system::plant::guessed_winds;
use altomo_system::{Assumptions, Flaws, Pointing, Result, System, Warnings};
use altomo_telemetry::{PointingLog, Record};

use super::decision::{Decision, Past};
use super::review::Review;
use super::{Choice, Chooser, Scorer, UpdateSettings, Window, in_force};
use crate::{Code, Fitter, MeasuredProfile, Verdict};

/// Turns window after window of telemetry into profiles and models.
pub struct Updater<'a> {
    system: &'a System,
    settings: UpdateSettings,
    /// The mirrors are calibrated once, so that every version's matrices have the same shapes.
    mirrors: Option<Mirrors>,
    /// The last window's plant, with its pointing.
    plant: Option<(Pointing, Plant)>,
    fitter: Fitter,
    /// The pointing through the night.
    pub log: PointingLog,
    /// The newest version that a withdrawn window published. Later versions count on from it.
    pub withdrawn_version: usize,
}

impl<'a> Updater<'a> {
    /// Refuses a system whose loop is unstable, or that lacks the mirror that its matrices need.
    pub fn new(
        system: &'a System,
        settings: UpdateSettings,
        fitter: Fitter,
        log: PointingLog,
        warnings: &mut Warnings,
        context: Context,
    ) -> Result<Self> {
        let mirrors = system.mirrors(warnings, context)?;
        let plant = system.plant_with(mirrors.clone())?;
        system.require_stable(plant.servo())?;
        if settings.builds_matrices {
            system.require_mirror(&plant)?;
        }
        if !settings.fits_winds && plant.servo().is_some_and(|servo| servo.predicts) {
            warnings.push("the winds are not measured, so the matrices predict by the system's, or by a guess; add --wind (`wind=True` in Python)");
        } else if !settings.fits_winds {
            warnings.extend(guessed_winds(&plant, &system.optics().profile));
        }
        Ok(Self { system, settings, mirrors, plant: None, fitter, log, withdrawn_version: 0 })
    }

    /// The window that starts at `start_frame`, of which `frames` can be read, after these `earlier` ones.
    ///
    /// `publish` is offered each new version. It takes it up, or gives its objection.
    pub fn next(
        &mut self,
        record: &Record,
        start_frame: usize,
        frames: Range<usize>,
        earlier: &[Option<&Window>],
        publish: impl Fn(&System, &Plant, &Window) -> Result<Option<String>>,
        context: Context,
    ) -> Result<Window> {
        let past = Past::new(earlier);
        let in_use = past.last.map(|last| last.pointing);
        let pointing = Pointing::during(&frames, self.system, record, &self.log, in_use)?;
        let system = pointing.applied(self.system)?;
        let Self { fitter, settings, .. } = self;
        let is_first = past.newest().is_none();
        let wants_winds = settings.fits_winds;
        let measured =
            MeasuredProfile::new(fitter, &system, record, frames.clone(), is_first, wants_winds, context)?;
        let dead_values = measured.result.dead_values.clone();
        let kept = self.plant.take().filter(|(own, _)| *own == pointing).map(|(_, plant)| plant);
        let pointed =
            || system.plant_with(self.mirrors.clone().map(|mirrors| mirrors.pointed(system.optics())));
        let plant = kept.map_or_else(pointed, Ok)?;
        let (_, plant) = &*self.plant.insert((pointing, plant));
        let is_usable = measured.result.verdict != Verdict::Unusable;
        let review = is_usable
            .then(|| Review::new(&system, plant, &self.settings, &measured, past.models(), context))
            .transpose()?;
        let version = past.last.map_or(0, |last| last.version);
        // The matrices of release 0.1 are not those whose errors are stated.
        let is_moved = past.newest().is_some_and(|newest| {
            newest.pointing != pointing || newest.dead_values != dead_values || !newest.is_over_pupil()
        }) || (1..self.withdrawn_version).contains(&version);
        let decision =
            review.as_ref().map_or(Ok(Decision::Keep), |review| past.decide(review, &measured, is_moved))?;
        let held = match (&review, past.last) {
            (Some(review), _) if past.newest().is_some() => review.held.clone(),
            (_, Some(last)) => last.model.clone(),
            // The layers for the system's own atmosphere stand in the result until a model is published.
            (_, None) => {
                let scorer = Scorer::new(&system, plant, Assumptions::of(&system), context)?;
                Chooser::optimal(&scorer, &self.settings, &[])?
            }
        };
        let carried =
            past.last.map_or([held.error_nm; 2], |last| [last.running_error_nm, last.fixed_error_nm]);
        let [running_error_nm, fixed_error_nm] = review.as_ref().map_or(carried, |review| review.errors_nm);
        let mut window = Window {
            start_frame,
            findings: measured.result.findings.clone(),
            profile: measured.result.clone(),
            model: held,
            is_updated: false,
            is_published: false,
            running_error_nm,
            fixed_error_nm,
            strehl: review.as_ref().and_then(|review| review.held.strehl_mean),
            pointing,
            version,
            warnings: vec![],
            plan: vec![],
            dead_values,
            proposal: (review.as_ref().filter(|_| measured.result.verdict == Verdict::Doubtful))
                .map(|review| review.candidate.clone()),
        };
        if let (Some(review), Some(first), Some(newest)) = (&review, past.first(), past.newest()) {
            // A pointing that has only just been left is still near enough.
            let is_stale = in_use != Some(newest.pointing) && pointing != newest.pointing;
            let former = is_stale.then(|| newest.pointing.applied(self.system)).transpose()?;
            let in_force = in_force::errors(review, newest, former.as_ref(), (record, frames.clone()))?;
            if let Some([error_nm, strehl]) = in_force {
                (window.running_error_nm, window.strehl) = (error_nm, Some(strehl));
            }
            let fixed = if first.version == newest.version {
                in_force
            } else {
                in_force::errors(review, first, None, (record, frames))?
            };
            window.fixed_error_nm = fixed.map_or(fixed_error_nm, |[error_nm, _]| error_nm);
        }
        let mut offers = vec![];
        match (decision, &review) {
            (Decision::Update, Some(review)) => {
                offers.push(Window { model: review.candidate.clone(), is_updated: true, ..window.clone() })
            }
            (Decision::Republish, _) => offers.push(window.clone()),
            (Decision::Refuse(objection), _) => {
                window.profile.verdict = Verdict::Doubtful;
                window.findings.insert(0, Code::NotPublished.found(Verdict::Doubtful, objection));
                window.proposal = None;
            }
            _ => {}
        }
        offers.extend(past.newest().and_then(|newest| without_failed_values(&window, newest, &system)));
        for offer in offers {
            let offer = Window {
                findings: window.findings.clone(),
                is_published: true,
                version: version.max(self.withdrawn_version) + 1,
                ..offer
            };
            match publish(&system, plant, &offer)? {
                Some(objection) => {
                    window.findings.insert(0, Code::NotPublished.found(Verdict::Doubtful, objection))
                }
                None => return Ok(offer),
            }
        }
        if is_moved && self.settings.builds_matrices && system.file().control.is_some() {
            let words = "the pointing or the dead values have changed, but the matrices in force are still for the earlier ones";
            window.findings.push(Code::StaleMatrices.found(Verdict::Good, words));
        }
        Ok(window)
    }
}

/// The `window` with the model in force, if that must lose values which have failed since the `newest` version.
///
/// That needs no trust in the window's profile, but its sensors must have been sound enough to judge each other.
fn without_failed_values(window: &Window, newest: &Window, system: &System) -> Option<Window> {
    let guides = &system.optics().guides;
    let before = in_force::flaws(newest);
    let values = Flaws::values_left([&before, &in_force::flaws(window)], guides);
    let can_judge =
        window.findings.iter().all(|own| own.severity != Verdict::Unusable || own.code == Code::NoBaseline);
    let has_failed = !values.is_empty() && values != Flaws::values_left([&before], guides);
    let flaws = Flaws::leaving(&values, guides);
    let dead_values = flaws.dead_values.clone();
    (can_judge && has_failed).then(|| Window {
        model: Choice { flaws, ..window.model.clone() },
        dead_values,
        ..window.clone()
    })
}
