//! What went wrong with a file, and where.

use std::path::{Path, PathBuf};

/// A file that could not be read or written.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum FileError {
    /// An input is missing, unreadable or wrong. The user can mend it.
    #[error("{}{}: {cause}", .path.display(), .line.map(|line| format!(":{line}")).unwrap_or_default())]
    #[non_exhaustive]
    Input {
        /// The file at fault.
        path: PathBuf,
        /// The line, counted from 1, where the file has lines.
        line: Option<usize>,
        /// What is wrong and, where known, how to mend it.
        cause: String,
    },
    /// An output could not be written.
    #[error("cannot write {}: {source}", .path.display())]
    #[non_exhaustive]
    Output {
        /// The file that was being written.
        path: PathBuf,
        /// The operating system's reason.
        source: std::io::Error,
    },
}

impl FileError {
    /// A fault in an input as a whole.
    pub fn input(path: &Path, cause: impl ToString) -> Self {
        Self::Input { path: path.to_owned(), line: None, cause: cause.to_string() }
    }

    /// A fault on one line of an input, counted from 1.
    pub fn at_line(path: &Path, line: usize, cause: impl ToString) -> Self {
        Self::Input { path: path.to_owned(), line: Some(line), cause: cause.to_string() }
    }

    /// A failure to write `path`.
    pub fn output(path: &Path, source: std::io::Error) -> Self {
        Self::Output { path: path.to_owned(), source }
    }
}
