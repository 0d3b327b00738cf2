//! Messages for files that cannot be read.
//!
//! The format readers pass on plain [`io::Error`]s; the file's name is added once, on the way out.

use std::io;

/// Choices named in one message.
const MAX_LISTED: usize = 24;

/// An error in a file's content. The `cause` ends with the remedy.
pub(crate) fn refusal(cause: impl Into<String>) -> io::Error {
    io::Error::other(cause.into())
}

/// The error for a corrupted file.
pub(super) fn damaged(detail: impl std::fmt::Display) -> io::Error {
    refusal(format!("the file is damaged ({detail}); copy or write it again"))
}

/// Values that are not real numbers; `kind` is a plural such as "complex numbers".
pub(super) fn not_real(kind: &str) -> io::Error {
    refusal(format!("it holds {kind}, but real numbers are needed; save the array as float32 or float64"))
}

/// `[a], [b], [c]`, cut short if there are many.
pub(super) fn list_parts(mut names: impl ExactSizeIterator<Item = String>) -> String {
    let listed: Vec<_> = names.by_ref().take(MAX_LISTED).map(|name| format!("[{name}]")).collect();
    match names.len() {
        0 if listed.is_empty() => "none".to_owned(),
        0 => listed.join(", "),
        more => format!("{} and {more} more", listed.join(", ")),
    }
}

/// The cause and remedy of an error, from whichever layer it came.
pub(super) fn explain(error: io::Error) -> String {
    match error.kind() {
        io::ErrorKind::NotFound => "there is no such file; check the path".to_owned(),
        io::ErrorKind::UnexpectedEof => "the file is truncated; copy or write it again".to_owned(),
        io::ErrorKind::InvalidData | io::ErrorKind::InvalidInput => damaged(error).to_string(),
        _ => error.to_string(),
    }
}
