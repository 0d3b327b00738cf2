//! Whether a window publishes, given those before it.

use altomo_system::Result;

use super::review::Review;
use super::{Choice, Window};
use crate::{Code, MeasuredProfile, Verdict};

#[derive(PartialEq)]
pub(super) enum Decision {
    Keep,
    /// Publishes the model in force again, for another pointing or other dead values.
    Republish,
    Update,
    /// It would have published, but for this objection.
    Refuse(String),
}

/// What a window needs to know of those before it.
pub(super) struct Past<'a> {
    /// The latest window that gave a profile.
    pub last: Option<&'a Window>,
    /// The window just before, if it gave a profile.
    previous: Option<&'a Window>,
    /// The windows that published the first version, and the newest.
    published: Option<[&'a Window; 2]>,
}

impl<'a> Past<'a> {
    /// Summarises the `earlier` windows, which are in order. A window that gave no profile is `None`.
    pub fn new(earlier: &[Option<&'a Window>]) -> Self {
        let windows = || earlier.iter().copied().flatten();
        let is_published = |window: &&Window| window.is_published;
        Self {
            last: windows().next_back(),
            previous: earlier.last().copied().flatten(),
            published: windows().find(is_published).zip(windows().rfind(is_published)).map(Into::into),
        }
    }

    /// The window that published what is in `latest/`.
    pub fn newest(&self) -> Option<&'a Window> {
        self.published.map(|[_, newest]| newest)
    }

    /// The window that published the night's first model.
    pub fn first(&self) -> Option<&'a Window> {
        self.published.map(|[first, _]| first)
    }

    /// The night's first model, and the one in force.
    pub fn models(&self) -> Option<[&'a Choice; 2]> {
        self.published.map(|windows| windows.map(|window| &window.model))
    }

    /// What a usable window does. It `is_moved` if its pointing or its dead values are not those published.
    pub fn decide(&self, review: &Review, measured: &MeasuredProfile, is_moved: bool) -> Result<Decision> {
        let has_other_stars =
            |newest: &Window| newest.profile.excluded_stars != measured.result.excluded_stars;
        let is_updated = review.is_worth_it || self.newest().is_none_or(has_other_stars);
        if !((is_updated || is_moved) && self.trusts(review, measured)?) {
            return Ok(Decision::Keep);
        }
        let wanted = if is_updated { Decision::Update } else { Decision::Republish };
        Ok(review.objection(is_updated)?.map_or(wanted, Decision::Refuse))
    }

    fn trusts(&self, review: &Review, measured: &MeasuredProfile) -> Result<bool> {
        // A model from a window that is only short is better than none.
        let findings = || measured.result.findings.iter().filter(|finding| finding.severity != Verdict::Good);
        let is_only_short = findings().all(|finding| finding.code == Code::ShortRecord);
        if measured.result.verdict == Verdict::Good || (self.published.is_none() && is_only_short) {
            return Ok(true);
        }
        let is_unexplained = findings().any(|finding| finding.code.is_unexplained());
        if is_unexplained && self.newest().is_some_and(|newest| newest.profile.verdict == Verdict::Good) {
            return Ok(false);
        }
        self.previous.map_or(Ok(false), |previous| review.agrees_with(previous))
    }
}
