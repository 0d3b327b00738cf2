//! What is wrong with a text, before its file is named.

use std::path::Path;

use crate::error::FileError;

/// The cause of an error or a warning. Readers pass these on, and the path is added once, on the way out.
#[derive(Clone, PartialEq)]
pub(crate) struct Fault {
    /// Counted from 1.
    pub line: Option<usize>,
    pub cause: String,
}

impl Fault {
    pub fn at(line: impl Into<Option<usize>>, cause: impl ToString) -> Self {
        Self { line: line.into(), cause: cause.to_string() }
    }

    pub fn in_file(self, path: &Path) -> FileError {
        FileError::at_line(path, self.line, self.cause)
    }
}

impl From<String> for Fault {
    fn from(cause: String) -> Self {
        Self { line: None, cause }
    }
}
