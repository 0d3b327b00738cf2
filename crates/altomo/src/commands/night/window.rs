//! One window: its profile, and whether that is reason enough for a new model.

use std::ops::Range;
use std::path::Path;

use altomo_numerics::Context;
use altomo_telemetry::Record;
use serde::{Deserialize, Serialize};

use super::journal::Entry;
use super::latest::Latest;
use super::pointing::{Pointing, Track};
use super::review::{Review, prior};
use crate::cause::Result;
use crate::commands::profile::{Measured, Measuring};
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

/// What a window needs to know of those before it.
struct Past<'a> {
    /// The latest that gave a profile.
    last: Option<&'a Window>,
    /// The one just before, if it gave a profile.
    previous: Option<&'a Window>,
    /// Those that published the first version, and the newest.
    published: Option<[&'a Window; 2]>,
}

impl<'a> Past<'a> {
    fn new(entries: &'a [Entry]) -> Self {
        let windows = || entries.iter().filter_map(Entry::window);
        let is_published = |window: &&Window| window.is_published;
        Self {
            last: windows().next_back(),
            previous: entries.last().and_then(Entry::window),
            published: windows().find(is_published).zip(windows().rfind(is_published)).map(Into::into),
        }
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
        let measured = self.measuring.measure(&system, record, frames, past.published.is_none(), context)?;
        let review = (measured.result.verdict != Verdict::Unusable)
            .then(|| {
                Review::new(
                    &system,
                    self.options,
                    &measured,
                    past.published.map(|[first, newest]| [&first.model, &newest.model]),
                    context,
                )
            })
            .transpose()?;
        let model = match (&review, past.last) {
            (Some(review), _) if past.published.is_some() => review.held.clone(),
            (_, Some(last)) => last.model.clone(),
            (Some(review), None) if may_publish_first(&measured) => review.held.clone(),
            (_, None) => prior(&system, self.options, context)?,
        };
        let carried =
            past.last.map_or([model.error_nm; 2], |last| [last.running_error_nm, last.fixed_error_nm]);
        let [running_error_nm, fixed_error_nm] = review.as_ref().map_or(carried, |review| review.errors_nm);
        let mut window = Window {
            start_frame,
            profile: measured.result.clone(),
            model,
            is_updated: false,
            is_published: false,
            running_error_nm,
            fixed_error_nm,
            pointing,
            version: past.last.map_or(0, |last| last.version),
            warnings: measured.cautions.iter().map(|caution| caution.words.clone()).collect(),
            dead_values: gaps(&measured.fit.live.values, system.measurements()),
            proposal: None,
        };
        if let Some(review) = review {
            decide(&mut window, &review, &measured, &past)?;
        }
        if let Some(latest) = self.latest.as_ref().filter(|_| window.is_published) {
            latest.publish(&system, &measured.fit.live, &window, context)?;
        }
        Ok(window)
    }
}

/// A model from a window that is only short is better than none.
fn may_publish_first(measured: &Measured) -> bool {
    measured.cautions.iter().all(|caution| caution.verdict == Verdict::Good || caution.is_brevity)
}

fn is_trusted(review: &Review, measured: &Measured, past: &Past) -> Result<bool> {
    if measured.result.verdict == Verdict::Good || (past.published.is_none() && may_publish_first(measured)) {
        return Ok(true);
    }
    past.previous.map_or(Ok(false), |previous| review.agrees_with(previous))
}

/// Makes a usable window publish, if there is reason to and it is safe.
fn decide(window: &mut Window, review: &Review, measured: &Measured, past: &Past) -> Result<()> {
    let newest = past.published.map(|[_, newest]| newest);
    let is_updated = review.is_worth_it
        || newest.is_none_or(|newest| newest.profile.excluded_stars != window.profile.excluded_stars);
    let is_moved = newest
        .is_some_and(|newest| newest.pointing != window.pointing || newest.dead_values != window.dead_values);
    if (is_updated || is_moved) && is_trusted(review, measured, past)? {
        match review.objection(is_updated)? {
            Some(objection) => {
                window.profile.verdict = Verdict::Doubtful;
                window.warnings.insert(0, objection);
                return Ok(());
            }
            None => {
                window.model = if is_updated { &review.rival } else { &review.held }.clone();
                window.is_updated = is_updated;
                window.is_published = true;
                window.version += 1;
            }
        }
    }
    window.proposal = (window.profile.verdict == Verdict::Doubtful).then(|| review.rival.clone());
    Ok(())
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
