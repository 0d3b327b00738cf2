//! The array that goes with a file of frames, as its commands or its clock do.

use std::path::{Path, PathBuf};

use altomo_formats::array::Locator;
use altomo_io::Commands;

use crate::piece::with_parts;
use crate::{Fault, Piece, Result};

/// The array that a `source` names for a piece of data. `what` it holds is for messages.
pub(crate) fn find(source: &Commands, piece: &Piece, what: &'static str) -> Result<Locator> {
    let path = match (source, piece.locator()) {
        (Commands::File(path), _) => path.clone(),
        (Commands::Part(part), Some(data)) => with_parts(data.path(), [Some(part), None]),
        (Commands::Pattern(pattern), Some(data)) => paired(pattern, data.path()).ok_or_else(|| {
            Fault::NoCompanion { name: piece.name(), pattern: pattern.display().to_string(), what }
        })?,
        (_, None) => return Err(Fault::CompanionOfArray { what }),
    };
    Ok(Locator::parse(&path))
}

/// The pattern with its `*` replaced by the longest end of the data file's stem that names a file.
fn paired(pattern: &Path, data: &Path) -> Option<PathBuf> {
    let pattern = pattern.to_string_lossy();
    let stem = data.file_stem().unwrap_or_default().to_string_lossy();
    // Never from inside a number: `slopes_12` does not pair with `commands_2`.
    let splits_number = |start: usize| {
        stem[..start].ends_with(|c: char| c.is_ascii_digit())
            && stem[start..].starts_with(|c: char| c.is_ascii_digit())
    };
    let starts = stem.char_indices().map(|(start, _)| start).filter(|&start| !splits_number(start));
    let mut candidates = starts.map(|start| PathBuf::from(pattern.replacen('*', &stem[start..], 1)));
    candidates.find(|path| Locator::parse(path).path().is_file())
}
