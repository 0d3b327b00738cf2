//! What became of one window of a night.

use altomo_system::{PlanStep, Pointing};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::Choice;
use crate::{Finding, ProfileResult, Verdict};

/// One window of a night. Its errors are those of a model's controller over the whole pupil, as expected
/// under the profile measured in it.
///
/// An unusable profile says nothing of errors, so such a window repeats those of the one before.
#[serde_with::skip_serializing_none]
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Window {
    /// The number of the window's first frame.
    pub start_frame: usize,
    /// The measured profile.
    pub profile: ProfileResult,
    /// The model in force after the window. Until one is published, it is that of the system's own atmosphere.
    pub model: Choice,
    /// Whether that model is new.
    pub is_updated: bool,
    /// Whether the window gave a new version: a new model, or the old one for a new pointing or other dead measurements.
    #[serde(default)]
    pub is_published: bool,
    /// The error of the model that was in force during the window.
    pub running_error_nm: f64,
    /// The error of the night's first model: what never updating would leave.
    pub fixed_error_nm: f64,
    /// The field's mean Strehl ratio under the model in force; none if unusable.
    pub strehl: Option<f64>,
    /// The geometry that was used.
    pub pointing: Pointing,
    /// The number of the files in `latest/` after the window. It is 0 until a model is published.
    pub version: usize,
    /// Its profile's findings, and what became of its model.
    #[serde(default)]
    pub findings: Vec<Finding>,
    /// The findings' messages.
    pub warnings: Vec<String>,
    /// The numerical form of each of the window's tasks.
    #[serde(default)]
    pub plan: Vec<PlanStep>,
    /// Half-open ranges of the measurements that were left out.
    pub(super) dead_values: Vec<[usize; 2]>,
    /// The best model for a doubtful profile, for the next window to agree with.
    #[schemars(skip)]
    pub(super) proposal: Option<Choice>,
}

impl Window {
    /// Whether its errors are over the whole pupil. Those in a journal of release 0.1 are at the science points.
    pub fn is_over_pupil(&self) -> bool {
        self.profile.frame_values.is_some()
    }

    /// Whether its errors are those of a published model under a profile that describes the atmosphere.
    pub fn is_scored(&self) -> bool {
        self.version > 0 && self.profile.verdict != Verdict::Unusable
    }
}
