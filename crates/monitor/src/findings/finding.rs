//! How far a profile can be trusted, and why.

use std::fmt;

use crate::fix::Fix;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// How far a profile can be trusted. The findings give the reasons.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Verdict {
    /// Nothing is wrong that the fit does not allow for.
    #[default]
    Good,
    /// The profile is probably right, but its error bars, or a matrix made from it, do not allow for what is wrong.
    Doubtful,
    /// The profile does not describe the atmosphere.
    Unusable,
}

impl fmt::Display for Verdict {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str(match self {
            Self::Good => "good",
            Self::Doubtful => "doubtful",
            Self::Unusable => "unusable",
        })
    }
}

/// The kind of a finding. Its name in JSON is in snake case.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Code {
    /// A file assumed something, or left something unused.
    FileRemark,
    /// A file contradicts the system's mask, stars or frame numbers.
    FileMismatch,
    /// The mirrors move with the residuals instead of against them.
    LoopSign,
    /// The commands are uncorrelated with the residuals.
    NoFeedback,
    /// The frame numbers have gaps.
    ClockGaps,
    /// The files were taken at different airmasses.
    Airmass,
    /// Corrupted frames were left out.
    LostFrames,
    /// Missing values or outliers were left out.
    LostValues,
    /// Dead subapertures were left out.
    DeadSubapertures,
    /// Values are clipped at the ends of a sensor's range.
    Clipping,
    /// A faulty star was left out.
    StarExcluded,
    /// Some sensors are too coarse or too unlike the others to take part.
    StarsUnused,
    /// The stars that remain share one direction.
    NoBaseline,
    /// The data show no turbulence.
    NoiseAlone,
    /// The data lack large scales, as a closed loop's residuals do.
    ClosedLoop,
    /// Another order, other axes or another grid fit far better.
    Convention,
    /// The data cannot tell some conventions apart.
    AmbiguousReading,
    /// The profile does not explain the data.
    PoorFit,
    /// The sensors are too weakly correlated with each other.
    Unshared,
    /// Parts of the record give very different profiles.
    Unsteady,
    /// A fit did not converge.
    NotConverged,
    /// The record is too short for its error bars.
    ShortRecord,
    /// The fitted r0 is physically implausible.
    ImplausibleR0,
    /// One sensor's gain stands apart from the others'.
    SensorGain,
    /// A sensor is out of step with the others, and the profile allows for that.
    SensorLag,
    /// A sensor may be out of step with the others.
    PossibleLag,
    /// The fit ignores the sensors' relative rotations.
    Misaligned,
    /// A sensor's registration differs from the system file's.
    Misregistered,
    /// The asterism is rotated relative to the sensors.
    FieldRotation,
    /// Stars in one direction cannot measure the heights of the turbulence.
    Unplaced,
    /// Some turbulence is higher, or some heights are closer, than the stars resolve.
    Unresolved,
    /// The outer scale is not the system's, or the data cannot tell it.
    OuterScale,
    /// There is turbulence in the dome.
    Dome,
    /// A ground layer with no wind may have been taken for static offsets.
    StillGround,
    /// Narrow vibration lines were filtered out.
    Vibration,
    /// The sensors give less than they should for large slopes.
    SoftSaturation,
    /// The subapertures at the rim have another gain.
    RimGain,
    /// An interval that is inconsistent with the rest of the record was left out.
    ForeignStretch,
    /// The mirrors do more or less than the interaction matrix says.
    InteractionGain,
    /// The loop's delay is not the system's.
    Delay,
    /// No wind is significant.
    NoWind,
    /// The moving layers do not explain how the data change.
    WindMisfit,
    /// The winds are from one sensor, and have no heights.
    WindUnplaced,
    /// A layer has no measurable wind vector, only a spread of speeds.
    WindSpread,
    /// Turbulence is at the greatest height that is fitted.
    AboveCeiling,
    /// The record gives a sensor's registration only roughly.
    RoughRegistration,
    /// The sensors' shifts move every layer, to put the lowest at the ground.
    HeightsMoved,
    /// A mirror's columns of the interaction matrix are noisy, or fit no registration.
    MirrorMisfit,
    /// A window's model failed a test, and was not published.
    NotPublished,
    /// A matrix is for another pointing, other dead values or another registration of the sensors.
    StaleMatrices,
    /// A window gave no profile.
    WindowSkipped,
    /// A task was done in a slower or less accurate form, for lack of memory.
    ShortOfMemory,
}

/// Something that the user should know.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Finding {
    /// The kind of finding, such as `interaction_gain`.
    #[schemars(with = "String")]
    pub code: Code,
    /// The best verdict that the finding allows.
    pub severity: Verdict,
    /// The star that the finding is about, counted from 1, if it is about one.
    pub star: Option<usize>,
    /// The finding in words, for the user.
    pub message: String,
    /// Overrides of the system file, such as `star.2.axes=-x,-y`, that fix the cause.
    #[schemars(with = "Vec<String>")]
    pub fix: Vec<Fix>,
    /// The figure that was tested, if there is one.
    pub value: Option<f64>,
    /// The largest `value` that a good profile may have.
    pub limit: Option<f64>,
}

impl Code {
    /// A finding of this kind.
    pub fn found(self, severity: Verdict, message: impl Into<String>) -> Finding {
        let message = message.into();
        Finding { code: self, severity, star: None, message, fix: vec![], value: None, limit: None }
    }

    /// A finding whose severity follows from a `value`, given the `limits` for a good profile and a doubtful one.
    pub(crate) fn measured(self, value: f64, limits: [f64; 2], message: String) -> Finding {
        let severity = match limits {
            [good, _] if value <= good => Verdict::Good,
            [_, doubtful] if value <= doubtful => Verdict::Doubtful,
            _ => Verdict::Unusable,
        };
        let limit = Some(limits[0]).filter(|limit| limit.is_finite());
        Finding { value: Some(value), limit, ..self.found(severity, message) }
    }

    /// Whether the profile fails to explain the data, for a cause that is not known. A lasting fault gives the same
    /// wrong profile every time, so agreement between windows then proves nothing.
    pub(crate) fn is_unexplained(self) -> bool {
        use Code::{Convention, Misregistered, PoorFit, PossibleLag, Unshared, Unsteady};
        matches!(self, PoorFit | Convention | Unshared | PossibleLag | Unsteady | Misregistered)
    }
}

impl Finding {
    /// Attributes the finding to a star, which is counted from 0 here.
    pub(crate) fn about(self, star: usize) -> Self {
        Self { star: Some(star + 1), ..self }
    }

    /// Attaches the overrides that fix the finding's cause.
    pub(crate) fn fixed_by(self, fix: Vec<Fix>) -> Self {
        Self { fix, ..self }
    }

    /// Whether fitting the sensors' registration and conventions may fix the cause.
    pub fn needs_registering(&self) -> bool {
        (self.code.is_unexplained() || self.code == Code::StarExcluded) && self.code != Code::Unsteady
    }
}
