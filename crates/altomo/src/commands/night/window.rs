//! One window: its profile, and whether that is reason enough for a new model.

use std::ops::Range;
use std::path::Path;

use altomo_numerics::Context;
use altomo_telemetry::Record;
use serde::{Deserialize, Serialize};

use super::decision::{Decision, Past};
use super::journal::Entry;
use super::latest::Latest;
use super::pointing::{Pointing, Track};
use super::review::{Review, prior};
use crate::cause::Result;
use crate::commands::profile::Measuring;
use crate::{Choice, ProfileOptions, ProfileResult, RunOptions, System, Verdict};

/// One window of a night. Its errors are expected values under the profile measured in it.
///
/// An unusable profile says nothing of errors, so such a window repeats those of the one before.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Window {
    /// Its first frame.
    pub start_frame: usize,
    /// The measured profile.
    pub profile: ProfileResult,
    /// The model in force after it. Until one is published, it is that of the system's own atmosphere.
    pub model: Choice,
    /// Whether that model is new.
    pub is_updated: bool,
    /// Whether it gave a new version: a new model, or the old one for a new pointing or other dead values.
    #[serde(default)]
    pub is_published: bool,
    /// The error of the model that was in force during it: what updating achieves.
    pub running_error_nm: f64,
    /// The error of the night's first model: what never updating would leave.
    pub fixed_error_nm: f64,
    /// The geometry that was used.
    pub(super) pointing: Pointing,
    /// The number of the files in `latest/` after it; 0 until a model is published.
    pub version: usize,
    /// What the user should know before trusting its profile.
    pub warnings: Vec<String>,
    /// The system's values that were left out, as runs from one place to before another.
    pub(super) dead_values: Vec<[usize; 2]>,
    /// The best model for a doubtful profile, for the next window to agree with.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) proposal: Option<Choice>,
}

impl Window {
    /// Whether its errors are those of a published model under a profile that describes the air.
    pub(crate) fn is_scored(&self) -> bool {
        self.version > 0 && self.profile.verdict != Verdict::Unusable
    }
}

pub(super) struct Windows<'a> {
    system: &'a System,
    options: &'a RunOptions,
    pub track: Track,
    measuring: Measuring,
    latest: Option<Latest>,
}

impl<'a> Windows<'a> {
    pub fn new(system: &'a System, options: &'a RunOptions, track: Track, out: Option<&Path>) -> Self {
        let measuring = Measuring::new(&ProfileOptions { dome: options.dome, ..ProfileOptions::default() });
        let latest = out.map(|out| Latest::new(out, options.reconstructor));
        Self { system, options, track, measuring, latest }
    }

    /// Takes in the rows that the pointing file has gained. If it is caught half written, the old ones serve.
    pub fn reread_pointing(&mut self) {
        if let Ok(track) = Track::read(self.options.pointing.as_deref()) {
            self.track = track;
        }
    }

    /// The window that starts at `start_frame`, of which `frames` can be read, after these `earlier` ones.
    pub fn next(
        &mut self,
        record: &Record,
        start_frame: usize,
        frames: Range<usize>,
        earlier: &[Entry],
        context: Context,
    ) -> Result<Window> {
        let past = Past::new(earlier);
        let pointing =
            self.track.settled(self.system, record, &frames, past.last.map(|last| last.pointing))?;
        let system = pointing.applied(self.system)?;
        let measured = self.measuring.measure(&system, record, frames, past.newest().is_none(), context)?;
        let dead_values = gaps(&measured.fit.live.values, system.measurements());
        let is_usable = measured.result.verdict != Verdict::Unusable;
        let review = is_usable
            .then(|| Review::new(&system, self.options, &measured, past.models(), context))
            .transpose()?;
        let is_moved = past
            .newest()
            .is_some_and(|newest| newest.pointing != pointing || newest.dead_values != dead_values);
        let decision =
            review.as_ref().map_or(Ok(Decision::Keep), |review| past.decide(review, &measured, is_moved))?;
        let model = match (&review, past.last) {
            (Some(review), _) if decision == Decision::Update => review.rival.clone(),
            (Some(review), _) if past.newest().is_some() => review.held.clone(),
            (_, Some(last)) => last.model.clone(),
            (_, None) => prior(&system, self.options, context)?,
        };
        let carried =
            past.last.map_or([model.error_nm; 2], |last| [last.running_error_nm, last.fixed_error_nm]);
        let [running_error_nm, fixed_error_nm] = review.as_ref().map_or(carried, |review| review.errors_nm);
        let is_published = matches!(decision, Decision::Update | Decision::Republish);
        let mut window = Window {
            start_frame,
            profile: measured.result.clone(),
            model,
            is_updated: decision == Decision::Update,
            is_published,
            running_error_nm,
            fixed_error_nm,
            pointing,
            version: past.last.map_or(0, |last| last.version) + usize::from(is_published),
            warnings: measured.cautions.iter().map(|caution| caution.words.clone()).collect(),
            dead_values,
            proposal: review
                .filter(|_| measured.result.verdict == Verdict::Doubtful)
                .map(|review| review.rival),
        };
        if let Decision::Refuse(objection) = decision {
            window.profile.verdict = Verdict::Doubtful;
            window.warnings.insert(0, objection);
            window.proposal = None;
        }
        if let Some(latest) = self.latest.as_ref().filter(|_| is_published) {
            latest.publish(&system, &measured.fit.live, &window, context)?;
        }
        Ok(window)
    }
}

/// The runs of `0..count` that are missing from an ascending list.
fn gaps(present: &[usize], count: usize) -> Vec<[usize; 2]> {
    let starts = [0].into_iter().chain(present.iter().map(|value| value + 1));
    starts
        .zip(present.iter().copied().chain([count]))
        .filter(|(start, end)| start < end)
        .map(|(start, end)| [start, end])
        .collect()
}
