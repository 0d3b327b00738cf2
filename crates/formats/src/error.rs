//! What went wrong with a file, and where.

use std::path::{Path, PathBuf};

/// A file that could not be read or written.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum FileError {
    /// An input is missing, unreadable or wrong. The user can fix it.
    #[error("{}{}: {cause}", .path.display(), .line.map(|line| format!(":{line}")).unwrap_or_default())]
    #[non_exhaustive]
    Input {
        /// The file at fault.
        path: PathBuf,
        /// The line, counted from 1, where the file has lines.
        line: Option<usize>,
        /// What is wrong and, where known, how to fix it.
        cause: String,
        /// Whether the fault is that a file does not exist: this one, or one that it names.
        is_missing: bool,
        /// The `table.key=value` at fault, where the input is an argument of `--set` and not a file.
        argument: Option<String>,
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
    /// The refusal to replace a file that somebody else wrote.
    pub fn not_ours(path: &Path) -> Self {
        Self::input(
            path,
            "a result would replace this file, which is not known to be altomo's own and unchanged; \
             move it, or choose another output folder",
        )
    }

    /// An error in an input as a whole.
    pub fn input(path: &Path, cause: impl ToString) -> Self {
        Self::at_line(path, None, cause)
    }

    /// An error in an input, at a line counted from 1 if that is known.
    pub fn at_line(path: &Path, line: impl Into<Option<usize>>, cause: impl ToString) -> Self {
        let cause = cause.to_string();
        Self::Input { path: path.to_owned(), line: line.into(), cause, is_missing: false, argument: None }
    }

    /// An input that does not exist.
    pub fn missing(path: &Path, cause: impl ToString) -> Self {
        Self::input(path, cause).missing_if(true)
    }

    /// An error in the `table.key=value` of a `--set`.
    pub fn in_argument(argument: &str, cause: impl ToString) -> Self {
        let path = format!("--set {argument}").into();
        let argument = Some(argument.to_owned());
        Self::Input { path, line: None, cause: cause.to_string(), is_missing: false, argument }
    }

    /// Marks the error as caused by a missing file, if `condition` holds.
    #[must_use]
    pub fn missing_if(mut self, condition: bool) -> Self {
        if let Self::Input { is_missing, .. } = &mut self {
            *is_missing |= condition;
        }
        self
    }

    /// Whether an input file does not exist.
    pub fn is_missing(&self) -> bool {
        matches!(self, Self::Input { is_missing: true, .. })
    }

    /// The `table.key=value` at fault, cut short if it is long, when the fault is in a `--set`.
    pub fn argument(&self) -> Option<&str> {
        match self {
            Self::Input { argument, .. } => argument.as_deref(),
            Self::Output { .. } => None,
        }
    }

    /// What is wrong with an input: the words after its file and line, or after its argument.
    pub fn cause(&self) -> Option<&str> {
        match self {
            Self::Input { cause, .. } => Some(cause),
            Self::Output { .. } => None,
        }
    }

    /// A failure to write `path`.
    pub fn output(path: &Path, source: std::io::Error) -> Self {
        Self::Output { path: path.to_owned(), source }
    }
}
