//! The arrays and files that a user names, and the patterns that stand for several.

use std::cmp::Ordering;
use std::path::{Path, PathBuf};
use std::time::UNIX_EPOCH;

use altomo_formats::array::Locator;

/// One array of a record.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Piece<'a> {
    /// A file, or a part of one as in `night.npz[slopes]`.
    File(PathBuf),
    /// Values in C order, and their shape.
    Memory(&'a [f64], Vec<usize>),
    /// A clock: the frame numbers or times of the frames in the pieces after it.
    ///
    /// A file may also be a part of each data file, as `[name]`, or a pattern with one `*`.
    Clock(Box<Self>),
}

/// Orders names as people count: `t9` comes before `t10`.
pub(crate) fn natural_order(first: &Path, second: &Path) -> Ordering {
    natord::compare(&first.to_string_lossy(), &second.to_string_lossy()).then_with(|| first.cmp(second))
}

impl Piece<'_> {
    /// The files that a path names: itself, or else those that match its wildcards, in natural order.
    ///
    /// A shell cannot expand a name that ends in brackets, so that is done here.
    pub fn matching(path: &Path) -> Vec<Self> {
        let locator = Locator::parse(path);
        let pattern =
            locator.path().to_str().filter(|text| text.contains(['*', '?']) && !locator.path().exists());
        let mut files: Vec<PathBuf> =
            pattern.and_then(|pattern| glob::glob(pattern).ok()).into_iter().flatten().flatten().collect();
        if files.is_empty() {
            return vec![Self::File(path.to_owned())];
        }
        files.sort_by(|first, second| natural_order(first, second));
        files.iter().map(|file| Self::File(with_parts(file, [locator.part(), locator.column()]))).collect()
    }

    /// The piece's name in messages.
    pub fn name(&self) -> String {
        match self {
            Self::File(path) => path.display().to_string(),
            Self::Memory(..) => "the data array".into(),
            Self::Clock(clock) => clock.name(),
        }
    }

    /// The file and the part of it that hold the frames. `None` for an array in memory or a clock.
    pub fn locator(&self) -> Option<Locator> {
        match self {
            Self::File(path) => Some(Locator::parse(path)),
            Self::Memory(..) | Self::Clock(_) => None,
        }
    }

    /// One piece for each sensor, if a `*` in the brackets stands for the sensors' numbers.
    pub(crate) fn for_each_sensor(&self, sensors: usize) -> Option<Vec<Self>> {
        let locator = self.locator()?;
        let parts = [locator.part(), locator.column()];
        let numbered = |number: usize| {
            let parts = parts.map(|part| part.map(|name| name.replace('*', &number.to_string())));
            Self::File(with_parts(locator.path(), parts.each_ref().map(Option::as_deref)))
        };
        parts.iter().flatten().any(|name| name.contains('*')).then(|| (1..=sensors).map(numbered).collect())
    }
}

/// A file's name, followed by some names in brackets.
pub(crate) fn with_parts(file: &Path, parts: [Option<&str>; 2]) -> PathBuf {
    let mut name = file.as_os_str().to_owned();
    parts.iter().flatten().for_each(|part| name.push(format!("[{part}]")));
    name.into()
}

/// A file's length in bytes and its modification time in milliseconds, which show that it has changed.
pub type FileStamp = (u64, u64);

/// The length and modification time of a file. `None` if the path is not a file.
pub fn file_stamp(path: &Path) -> Option<FileStamp> {
    let metadata = path.metadata().ok().filter(std::fs::Metadata::is_file)?;
    let changed = metadata.modified().ok().and_then(|time| time.duration_since(UNIX_EPOCH).ok());
    Some((metadata.len(), changed.unwrap_or_default().as_millis() as u64))
}
