//! Guessing what a misspelt word was meant to be.

use std::path::Path;

use altomo_formats::FileError;
pub(crate) use altomo_formats::quote::excerpt;
use altomo_formats::quote::to_digits;

/// The candidate that `word` most resembles, if any is close enough to be worth suggesting.
pub(crate) fn nearest<'a>(word: &str, candidates: &[&'a str]) -> Option<&'a str> {
    let word = excerpt(word).to_lowercase();
    let scored = candidates.iter().map(|&candidate| (strsim::jaro_winkler(&word, candidate), candidate));
    // Reversed, so that the first of equally good candidates wins.
    scored.rev().filter(|(score, _)| *score >= 0.8).max_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, best)| best)
}

/// The end of a message about an unknown `word`: the nearest candidate, or else all of them.
pub(crate) fn choices(word: &str, candidates: &[&str]) -> String {
    match nearest(word, candidates) {
        Some(best) => format!("did you mean `{best}`?"),
        None => format!("use one of `{}`", candidates.join("`, `")),
    }
}

/// The error for a `path` that is neither a file nor one of the built-in `names`, each of which is a `kind`.
pub(crate) fn no_such_file(path: &Path, kind: &str, names: &[&str]) -> FileError {
    let advice = match nearest(&path.file_stem().unwrap_or_default().to_string_lossy(), names) {
        Some(name) => format!("did you mean the {kind} `{name}`?"),
        None => format!("check the path, or name a {kind}: {}", names.join(", ")),
    };
    FileError::missing(path, format!("no such file or {kind}; {advice}"))
}

/// A number to nine digits, which hides the noise of rounding.
pub(crate) fn shown(value: f64) -> String {
    to_digits(value, 9)
}
