//! Outputs that appear whole or not at all, and never in an input's place.

mod folder;
mod pending;

use std::io::Write;
use std::path::Path;

pub use folder::OutputFolder;
pub(crate) use pending::PendingFile;
pub use pending::TEMPORARY_PREFIX;

use crate::FileError;

/// Writes `bytes` to `path`. If that fails, whatever was there before is left as it was.
///
/// A link is followed. A device or a pipe cannot be replaced, so it is written to directly.
pub fn write_atomically(path: &Path, bytes: &[u8]) -> Result<(), FileError> {
    let write = || {
        let (pending, mut file) = PendingFile::create(path)?;
        file.write_all(bytes)?;
        pending.publish()
    };
    write().map_err(|source| FileError::output(path, source))
}
