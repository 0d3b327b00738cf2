//! Other tools' instrument files, turned into commented system files.

mod aot;
mod draft;
mod layers;
mod pytomoao;
mod tiptop;

use std::path::Path;

use altomo_formats::FileError;
use altomo_formats::aot::is_aot;
use altomo_formats::array::Locator;

use crate::Preset;
use crate::load::missing;
use crate::text::read_text;

/// A plausible noise for a Shack-Hartmann sensor, for sources that give none.
const ASSUMED_NOISE_ARCSEC: f64 = 0.05;

/// A system file made from another tool's file.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Converted {
    /// The commented system file, which [`load`](crate::load()) accepts from any folder once any
    /// lines marked `FILL IN` are filled in or overridden. Only an AOT file leaves such lines.
    pub toml: String,
    /// What was assumed or left out, a line each. The file's opening comment repeats them.
    pub notes: Vec<String>,
}

/// Turns a TIPTOP `.ini`, a pyTomoAO `.yaml` or an AOT file into a system file.
///
/// The format is told from the contents and, failing that, from the name. What an AOT file lacks is
/// taken from the preset that has its system's name, if the sensors fit that preset.
///
/// # Errors
/// If the file is in none of these formats, or describes a system that would not load.
pub fn convert(path: &Path) -> Result<Converted, FileError> {
    if matches!(path.try_exists(), Ok(false)) {
        return Err(missing(path));
    }
    let extension = path.extension().unwrap_or_default().to_string_lossy().to_lowercase();
    // A FITS file that is not AOT is best refused by the AOT reader, which can say what it lacks.
    if is_aot(&Locator::parse(path)) || ["fits", "fit", "fts"].contains(&extension.as_str()) {
        return aot::convert(path, None)?.finish();
    }
    let text = read_text(path)?;
    let has_line = |start: &str, sign: char| {
        text.lines().any(|line| line.trim_start().to_lowercase().starts_with(start) && line.contains(sign))
    };
    let draft = match extension.as_str() {
        _ if has_line("lgs_wfs_parameters", ':') => pytomoao::convert(&text, path)?,
        _ if has_line("telescopediameter", '=') => tiptop::convert(&text, path)?,
        _ if has_line("diameter_m", '=') => {
            return Err(FileError::input(
                path,
                "this is a system file already; give it to any other command",
            ));
        }
        _ if has_line("telescopediameter", ':') && extension != "ini" => {
            return Err(FileError::input(path, "TIPTOP's YAML form is not read; give its .ini form"));
        }
        "ini" => tiptop::convert(&text, path)?,
        "yaml" | "yml" => pytomoao::convert(&text, path)?,
        _ => {
            return Err(FileError::input(path, "this is not a TIPTOP .ini, a pyTomoAO .yaml or an AOT file"));
        }
    };
    draft.finish()
}

/// Turns an AOT file into a system file, and takes from `preset` what the file lacks.
///
/// # Errors
/// If the file is not AOT, or its sensors differ from the preset's in number, size or kind of star.
pub fn convert_with(path: &Path, preset: &Preset) -> Result<Converted, FileError> {
    if matches!(path.try_exists(), Ok(false)) {
        return Err(missing(path));
    }
    if !is_aot(&Locator::parse(path)) {
        return Err(FileError::input(
            path,
            "a preset completes only an AOT file, and this is none; leave the preset out",
        ));
    }
    aot::convert(path, Some(preset))?.finish()
}

/// `[x, y]` at a distance from the axis and an angle from x towards y.
fn offset(radius_arcsec: f64, azimuth_deg: f64) -> [f64; 2] {
    let (sine, cosine) = azimuth_deg.to_radians().sin_cos();
    // To a microarcsecond, so that the cosine of a right angle is written as 0.
    [cosine, sine].map(|share| (radius_arcsec * share * 1e6).round() / 1e6)
}
