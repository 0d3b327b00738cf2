//! `altomo init`: a commented system file to start from.

use std::path::Path;

use serde::Serialize;

use crate::{Error, Result};

/// The text of a system file.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Draft {
    /// The file, with comments.
    pub toml: String,
    /// What was assumed or left out in converting another tool's file.
    pub warnings: Vec<String>,
}

/// Each preset's name and what it is.
pub fn presets() -> Vec<(&'static str, &'static str)> {
    altomo_io::presets().iter().map(|preset| (preset.name, preset.summary)).collect()
}

/// A preset's system file, or one converted from a TIPTOP `.ini`, a pyTomoAO `.yaml` or an AOT file.
pub fn init(preset_or_path: impl AsRef<Path>) -> Result<Draft> {
    let path = preset_or_path.as_ref();
    if path.is_file() {
        let converted = altomo_io::convert(path)?;
        return Ok(Draft { toml: converted.toml, warnings: converted.notes });
    }
    let names = || presets().iter().map(|(name, _)| *name).collect::<Vec<_>>().join(", ");
    let preset = altomo_io::preset(&path.to_string_lossy());
    let preset = preset.ok_or_else(|| {
        Error::Input(format!("{}: no such file or preset; the presets are {}", path.display(), names()))
    })?;
    Ok(Draft { toml: preset.toml.into(), warnings: vec![] })
}
