//! `altomo init`: a commented system file to start from.

use std::path::Path;

use altomo_formats::FileError;
use altomo_system::Result;
use serde::Serialize;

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
///
/// What an AOT file lacks is taken from the `preset` of that name, if one is given.
pub fn init(preset_or_path: &Path, preset: Option<&str>) -> Result<Draft> {
    let named = |name: &str| {
        let names = presets().iter().map(|(name, _)| *name).collect::<Vec<_>>().join(", ");
        let complaint = format!("no such file or preset; the presets are {names}");
        altomo_io::preset(name).ok_or_else(|| FileError::missing(Path::new(name), complaint))
    };
    let converted = match preset {
        Some(name) => altomo_io::convert_with(preset_or_path, named(name)?)?,
        None if preset_or_path.is_file() => altomo_io::convert(preset_or_path)?,
        None => {
            let toml = named(&preset_or_path.to_string_lossy())?.toml.into();
            return Ok(Draft { toml, warnings: vec![] });
        }
    };
    Ok(Draft { toml: converted.toml, warnings: converted.notes })
}
