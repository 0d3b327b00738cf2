//! Other tools' instrument files, turned into commented system files.

mod aot;
mod draft;
mod pytomoao;
mod quantities;
mod tiptop;

use std::path::Path;

use altomo_formats::FileError;
use altomo_formats::aot::is_aot;
use altomo_formats::array::Locator;

pub use self::draft::Converted;
use crate::load::require_existing;
use crate::text::read_text;
use crate::{Preset, Result};

/// Turns a TIPTOP `.ini`, a pyTomoAO `.yaml` or an AOT file into a system file.
///
/// The format is told from the contents and, failing that, from the name. What an AOT file lacks is
/// taken from the preset that has its system's name, if the sensors fit that preset.
///
/// # Errors
/// If the file is in none of these formats, or describes a system that would not load.
pub fn convert(path: &Path) -> Result<Converted> {
    require_existing(path)?;
    let extension = path.extension().unwrap_or_default().to_string_lossy().to_lowercase();
    // A FITS file that is not AOT is best refused by the AOT reader, which can say what it lacks.
    if is_aot(&Locator::parse(path)) || ["fits", "fit", "fts"].contains(&extension.as_str()) {
        return aot::convert(path, None)?.finish();
    }
    let text = read_text(path)?;
    let has_line = |start: &str, sign: char| {
        text.lines().any(|line| line.trim_start().to_lowercase().starts_with(start) && line.contains(sign))
    };
    let refuse = |cause| Err(FileError::input(path, cause));
    let draft = match extension.as_str() {
        _ if has_line("lgs_wfs_parameters", ':') => pytomoao::convert(&text, path),
        _ if has_line("telescopediameter", '=') => tiptop::convert(&text, path),
        _ if has_line("diameter_m", '=') => {
            refuse("this is a system file already; give it to any other command")
        }
        "ini" => tiptop::convert(&text, path),
        _ if has_line("telescopediameter", ':') => {
            refuse("TIPTOP's YAML form is not read; give its .ini form")
        }
        "yaml" | "yml" => pytomoao::convert(&text, path),
        _ => refuse("this is not a TIPTOP .ini, a pyTomoAO .yaml or an AOT file"),
    };
    draft?.finish()
}

/// Turns an AOT file into a system file, and takes from `preset` what the file lacks.
///
/// # Errors
/// If the file is not AOT, or its sensors differ from the preset's in number, size or kind of star.
pub fn convert_with(path: &Path, preset: &Preset) -> Result<Converted> {
    require_existing(path)?;
    if !is_aot(&Locator::parse(path)) {
        let cause = "a preset completes only an AOT file, and this is none; leave the preset out";
        return Err(FileError::input(path, cause));
    }
    aot::convert(path, Some(preset))?.finish()
}
