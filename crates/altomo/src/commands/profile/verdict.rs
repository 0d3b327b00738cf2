//! How far a profile can be trusted, and why.

use std::fmt;

use serde::{Deserialize, Serialize};

/// How far a profile can be trusted. The warnings give the reasons.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Verdict {
    /// Nothing is wrong that screening could not mend.
    #[default]
    Good,
    /// It is probably right, but its error bars do not allow for what is amiss.
    Doubtful,
    /// It does not describe the atmosphere.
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

/// Something that the user should know, and the best verdict that it allows.
pub(in crate::commands) struct Caution {
    pub verdict: Verdict,
    pub words: String,
    /// Overrides of the system file that would put it right.
    pub mends: Vec<String>,
    pub doubt: Doubt,
}

/// What kind of doubt a caution raises.
#[derive(Clone, Copy, PartialEq)]
pub(in crate::commands) enum Doubt {
    /// The record is short.
    Brevity,
    /// The profile does not explain the data, and the cause is not known. A lasting fault gives the
    /// same wrong profile every time, so agreement between windows proves nothing.
    Unexplained,
    /// The static layers are higher or closer than the stars resolve. Moving ones have error bars for that.
    Binning,
    /// The loop's interaction matrix is wrong. The profile allows for that, but a control matrix would not.
    Interaction,
    Other,
}

impl Caution {
    pub(super) fn on(self, doubt: Doubt) -> Self {
        Self { doubt, ..self }
    }
}

impl Verdict {
    pub(in crate::commands) fn because(self, words: impl Into<String>) -> Caution {
        Caution { verdict: self, words: words.into(), mends: vec![], doubt: Doubt::Other }
    }

    /// The verdict on an amount, given the most that a good profile and a doubtful one may have.
    pub(super) fn on(amount: f64, [good, doubtful]: [f64; 2]) -> Self {
        match amount {
            _ if amount <= good => Self::Good,
            _ if amount <= doubtful => Self::Doubtful,
            _ => Self::Unusable,
        }
    }
}
