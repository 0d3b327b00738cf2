//! Why a command gave no result, as a type that becomes a message only in the front ends.

use std::fmt::{self, Display};
use std::path::Path;

use altomo_control::CalibrationError;
use altomo_formats::FileError;
use altomo_numerics::Failure;
use altomo_telemetry::Fault;

/// Why a command gave no result. Its message names the file, the place and the cause, with options spelt as flags.
#[derive(Debug)]
#[non_exhaustive]
pub enum Error {
    /// A file cannot be read or written.
    File(FileError),
    /// The data do not fit the system, or hold nothing to work on.
    Telemetry(Fault),
    /// Numerical work ended without an answer.
    #[non_exhaustive]
    Numerical {
        /// How it ended.
        failure: Failure,
        /// The input that it was about, if it was about one.
        place: Option<String>,
        /// What to do instead, if the failure does not say.
        remedy: Option<&'static str>,
    },
    /// A measured interaction matrix cannot be used.
    #[non_exhaustive]
    Calibration {
        /// What is wrong with it.
        error: CalibrationError,
        /// Its file.
        place: String,
    },
    /// An input or an option is not allowed.
    Invalid(Phrase),
    /// The machine failed.
    Machine(String),
    /// The job's watcher asked to stop.
    Cancelled,
}

/// A message that may name options, which the command line and Python each spell in their own way.
#[derive(Clone, Debug, Default)]
pub struct Phrase(Vec<(String, Option<&'static str>)>);

/// The result of every command.
pub type Result<T> = std::result::Result<T, Error>;

/// A phrase that starts with an option, by the name of its field.
pub fn option(name: &'static str) -> Phrase {
    Phrase::default().option(name)
}

/// A complaint about an input.
pub fn about(place: impl Display, complaint: impl Display) -> Phrase {
    Phrase::default().then(format!("{place}: {complaint}"))
}

/// Refuses the input, with `complaint`, unless the condition holds.
pub fn require(holds: bool, complaint: impl FnOnce() -> Phrase) -> Result<()> {
    if holds { Ok(()) } else { Err(complaint().into()) }
}

/// Refuses a file, with `complaint`, unless the condition holds.
pub(crate) fn require_of(path: &Path, holds: bool, complaint: impl Display) -> Result<()> {
    require(holds, || about(path.display(), complaint))
}

impl Phrase {
    /// Appends some text.
    pub fn then(mut self, words: impl Into<String>) -> Self {
        self.0.push((words.into(), None));
        self
    }

    /// Appends an option, by the name of its field.
    pub fn option(mut self, name: &'static str) -> Self {
        self.0.push((String::new(), Some(name)));
        self
    }

    fn spelt(&self, spell: impl Fn(&str) -> String) -> String {
        self.0.iter().map(|(words, option)| option.map_or_else(|| words.clone(), &spell)).collect()
    }
}

impl Error {
    /// Whether the user can correct it by changing a file or a setting.
    pub fn is_input(&self) -> bool {
        match self {
            Self::File(error) => matches!(error, FileError::Input { .. }),
            Self::Telemetry(_) | Self::Numerical { .. } | Self::Calibration { .. } | Self::Invalid(_) => true,
            Self::Machine(_) | Self::Cancelled => false,
        }
    }

    /// Whether an input file does not exist.
    pub fn is_missing_file(&self) -> bool {
        matches!(self, Self::File(error) if error.is_missing())
    }

    /// Whether the work would not fit in memory.
    pub fn is_short_of_memory(&self) -> bool {
        matches!(self, Self::Numerical { failure: Failure::Memory { .. }, .. })
    }

    /// The message, with each option spelt by `spell` from the name of its field.
    pub fn spelt(&self, spell: impl Fn(&str) -> String) -> String {
        match self {
            Self::File(error) => match error.argument().zip(error.cause()) {
                Some((argument, cause)) => format!("{} {argument}: {cause}", spell("set")),
                None => error.to_string(),
            },
            Self::Telemetry(fault) => fault.to_string(),
            Self::Numerical { failure, place, remedy } => {
                let place = place.as_ref().map(|place| format!("{place}: ")).unwrap_or_default();
                format!("{place}{failure}{}", remedy.map(|remedy| format!("; {remedy}")).unwrap_or_default())
            }
            Self::Calibration { error, place } => format!("{place}: {error}"),
            Self::Invalid(phrase) => phrase.spelt(spell),
            Self::Machine(words) => words.clone(),
            Self::Cancelled => "cancelled".into(),
        }
    }

    /// Attributes a numerical failure to this input, unless it already names one.
    pub fn at(mut self, input: impl Display) -> Self {
        if let Self::Numerical { place, .. } = &mut self {
            place.get_or_insert_with(|| input.to_string());
        }
        self
    }
}

impl Display for Error {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str(&self.spelt(|name| format!("--{}", name.replace('_', "-"))))
    }
}

impl std::error::Error for Error {}

impl From<Phrase> for Error {
    fn from(phrase: Phrase) -> Self {
        Self::Invalid(phrase)
    }
}

impl From<FileError> for Error {
    fn from(error: FileError) -> Self {
        Self::File(error)
    }
}

impl From<Failure> for Error {
    fn from(failure: Failure) -> Self {
        match failure {
            Failure::Cancelled => Self::Cancelled,
            failure => Self::Numerical { failure, place: None, remedy: None },
        }
    }
}

impl From<Fault> for Error {
    fn from(fault: Fault) -> Self {
        match fault {
            Fault::File(error) => error.into(),
            Fault::Failure(failure) | Fault::Covariances(failure) => failure.into(),
            Fault::Fit { name, failure } => Self::from(failure).at(name),
            fault => Self::Telemetry(fault),
        }
    }
}

impl From<&str> for Phrase {
    fn from(words: &str) -> Self {
        Self::default().then(words)
    }
}
