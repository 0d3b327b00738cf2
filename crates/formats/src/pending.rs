//! One file that takes its name only when it is complete.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use tempfile::NamedTempFile;

use crate::FileError;

/// Starts every temporary name. The dot hides it from programs that watch a folder.
pub const TEMPORARY_PREFIX: &str = ".altomo-";

/// A file being written. Dropping it removes what was written.
#[derive(Debug)]
pub(crate) enum PendingFile {
    /// Kept beside its destination, because a rename is atomic only within one file system.
    Temporary { file: NamedTempFile, destination: PathBuf },
    /// A device or a pipe, which a rename would destroy.
    Direct,
}

impl PendingFile {
    /// Starts a file for `path`, and gives the handle to write through.
    pub(crate) fn create(path: &Path) -> io::Result<(Self, File)> {
        let existing = fs::metadata(path).ok();
        if existing.as_ref().is_some_and(|metadata| !metadata.is_file()) {
            return Ok((Self::Direct, File::options().write(true).open(path)?));
        }
        let destination = fs::canonicalize(path).or_else(|_| std::path::absolute(path))?;
        // `tempfile`'s own way of creating a file would hide it from everyone but its owner.
        let file = tempfile::Builder::new()
            .prefix(TEMPORARY_PREFIX)
            .make_in(destination.parent().unwrap_or(&destination), |name| File::create_new(name))?;
        if let Some(metadata) = existing {
            // Some file systems have no permissions to keep, which is no reason to lose a result.
            let _ = file.as_file().set_permissions(metadata.permissions());
        }
        let handle = file.as_file().try_clone()?;
        Ok((Self::Temporary { file, destination }, handle))
    }

    /// Gives the file its name.
    pub(crate) fn publish(self) -> io::Result<()> {
        if let Self::Temporary { file, destination } = self {
            // Network file systems report a full disk only now.
            file.as_file().sync_data()?;
            file.persist(destination)?;
        }
        Ok(())
    }
}

/// Writes `bytes` to `path`. If that fails, whatever was there before is left as it was.
///
/// A link is followed. A device or a pipe cannot be replaced, so it is written to directly.
pub fn write_atomically(path: &Path, bytes: &[u8]) -> Result<(), FileError> {
    write_whole(path, bytes).map_err(|source| FileError::output(path, source))
}

pub(crate) fn write_whole(path: &Path, bytes: &[u8]) -> io::Result<()> {
    let (pending, mut file) = PendingFile::create(path)?;
    file.write_all(bytes)?;
    pending.publish()
}
