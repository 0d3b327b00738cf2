//! Why a command gave no result, in words.

use altomo_formats::FileError;
use altomo_numerics::Failure;

use crate::cause::Cause;

/// Why a command gave no result. The message names the file, the place and the cause.
///
/// To tell causes apart without reading their words, call the functions of [`typed`](crate::typed).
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

impl From<Cause> for Error {
    fn from(cause: Cause) -> Self {
        match cause {
            Cause::Cancelled => Self::Cancelled,
            _ if cause.is_input() => Self::Input(cause.to_string()),
            _ => Self::Output(cause.to_string()),
        }
    }
}

impl From<FileError> for Error {
    fn from(error: FileError) -> Self {
        Cause::from(error).into()
    }
}

impl From<Failure> for Error {
    fn from(failure: Failure) -> Self {
        Cause::from(failure).into()
    }
}

/// The result of every command.
pub type Result<T> = std::result::Result<T, Error>;
