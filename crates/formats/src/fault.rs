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

/// The start of `text`, short and printable enough to quote in a message.
pub(crate) fn excerpt(text: &str) -> String {
    const SHOWN_CHARACTERS: usize = 60;
    let printable = |character: char| if character.is_control() { ' ' } else { character };
    let mut shown: String = text.chars().take(SHOWN_CHARACTERS).map(printable).collect();
    if text.chars().nth(SHOWN_CHARACTERS).is_some() {
        shown.push('…');
    }
    shown
}

/// A number to six digits, for a message.
pub(crate) fn brief(value: f64) -> String {
    let rounded: f64 = format!("{value:.5e}").parse().unwrap_or(value);
    if rounded == 0.0 || (1e-4..1e9).contains(&rounded.abs()) {
        rounded.to_string()
    } else {
        format!("{rounded:e}")
    }
}
