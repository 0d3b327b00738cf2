//! Why a command gave no result.

use altomo_formats::FileError;
use altomo_numerics::Failure;

/// Why a command gave no result. The message names the file, the place and the cause.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A file or a setting is wrong, or asks for more than this machine has.
    #[error("{0}")]
    Input(String),
    /// A result could not be written, or the machine failed in some other way.
    #[error("{0}")]
    Output(String),
    /// The job's watcher asked to stop.
    #[error("cancelled")]
    Cancelled,
}

impl From<FileError> for Error {
    fn from(error: FileError) -> Self {
        match error {
            FileError::Input { .. } => Self::Input(error.to_string()),
            _ => Self::Output(error.to_string()),
        }
    }
}

impl From<Failure> for Error {
    fn from(failure: Failure) -> Self {
        match failure {
            Failure::Cancelled => Self::Cancelled,
            _ => Self::Input(failure.to_string()),
        }
    }
}

/// The result of every command.
pub type Result<T> = std::result::Result<T, Error>;

/// Refuses the input, with `cause`, unless the condition holds.
pub(crate) fn require(holds: bool, cause: impl FnOnce() -> String) -> Result<()> {
    if holds { Ok(()) } else { Err(Error::Input(cause())) }
}
