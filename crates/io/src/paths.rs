//! Paths in a resolved system.

use std::path::{Path, PathBuf};

use serde::{Serialize, Serializer};

/// Serde refuses a path that is not UTF-8, which must not cost the user a finished result.
pub(crate) fn optional_path<S: Serializer>(path: &Option<PathBuf>, serializer: S) -> Result<S::Ok, S::Error> {
    path.as_deref().map(Path::to_string_lossy).serialize(serializer)
}
