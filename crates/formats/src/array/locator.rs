//! A file, and the part of it that is meant.

use std::path::{Path, PathBuf};
use std::{fmt, io};

use super::refusal::explain;
use crate::FileError;

/// Where an array is: `file.npy`, `file.npz[name]`, `file.fits[EXT]` or `file.fits[EXT][COLUMN]`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Locator {
    path: PathBuf,
    part: Option<String>,
    column: Option<String>,
}

impl Locator {
    /// Splits the bracketed parts from the end of `text`. A file that really has such a name wins.
    pub fn parse(text: &Path) -> Self {
        let Some((rest, last)) = split_part(text) else {
            return Self::whole(text);
        };
        match split_part(rest) {
            Some((path, part)) => Self::whole(path).with_part(part).with_column(last),
            None => Self::whole(rest).with_part(last),
        }
    }

    /// The file at `path`, whatever its name.
    pub(crate) fn whole(path: &Path) -> Self {
        Self { path: path.to_owned(), part: None, column: None }
    }

    /// The file's path, without brackets.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// The array of an NPZ archive, or the extension of a FITS file, if one was chosen.
    pub fn part(&self) -> Option<&str> {
        self.part.as_deref()
    }

    /// The column of a FITS table, if one was chosen.
    pub fn column(&self) -> Option<&str> {
        self.column.as_deref()
    }

    /// The locator of another extension or array in the same file.
    pub fn with_part(&self, part: &str) -> Self {
        Self { path: self.path.clone(), part: Some(part.to_owned()), column: None }
    }

    /// The locator of a column in the same FITS table.
    pub fn with_column(&self, column: &str) -> Self {
        Self { column: Some(column.to_owned()), ..self.clone() }
    }

    /// A fault in this array.
    pub(crate) fn fault(&self, cause: impl fmt::Display) -> FileError {
        match self.part {
            Some(_) => FileError::input(&self.path, format!("{}: {cause}", self.brackets())),
            None => FileError::input(&self.path, cause),
        }
    }

    /// The error for a failure to read this array. One that already names a file is passed on.
    pub(crate) fn unreadable(&self, error: io::Error) -> FileError {
        let is_missing = error.kind() == io::ErrorKind::NotFound;
        error.downcast().unwrap_or_else(|error| self.fault(explain(error)).missing_if(is_missing))
    }

    fn brackets(&self) -> String {
        self.part.iter().chain(&self.column).map(|name| format!("[{name}]")).collect()
    }
}

impl fmt::Display for Locator {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{}{}", self.path.display(), self.brackets())
    }
}

/// `("a", "b")` from `a[b]`, unless that is the name of a file.
fn split_part(text: &Path) -> Option<(&Path, &str)> {
    let (rest, part) = text.to_str()?.strip_suffix(']')?.rsplit_once('[')?;
    let is_part = !rest.is_empty() && !part.contains(']') && !text.exists();
    is_part.then(|| (Path::new(rest), part.trim().trim_matches(['"', '\''])))
}
