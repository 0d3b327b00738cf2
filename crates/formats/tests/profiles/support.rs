//! Writing a scratch file and reading it back.

use std::fmt::Debug;
use std::path::Path;

use altomo_formats::FileError;
use altomo_formats::profile::{
    Pointing, ProfileFile, ProfileSeries, read_pointing_table, read_profile, read_series,
};

/// Calls `read` on a file named `sample.csv` that holds `content`.
pub fn with_file<T>(content: impl AsRef<[u8]>, read: impl FnOnce(&Path) -> T) -> T {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("sample.csv");
    std::fs::write(&path, content).unwrap();
    read(&path)
}

#[track_caller]
pub fn profile(text: &str) -> ProfileFile {
    with_file(text, read_profile).unwrap_or_else(|error| panic!("{error}\n{text}"))
}

#[track_caller]
pub fn series(text: &str) -> ProfileSeries {
    with_file(text, read_series).unwrap_or_else(|error| panic!("{error}\n{text}"))
}

/// Each content must be refused by a message that names the file and has the words beside it.
#[track_caller]
pub fn assert_refused<T: Debug>(read: impl Fn(&Path) -> Result<T, FileError>, cases: &[(&str, &str)]) {
    for (content, words) in cases {
        let message = with_file(content, &read).expect_err(words).to_string();
        assert!(message.contains("sample.csv") && message.contains(words), "wanted `{words}` in: {message}");
    }
}

#[track_caller]
pub fn assert_warns(warnings: &[String], words: &str) {
    assert!(warnings.iter().any(|warning| warning.contains(words)), "wanted `{words}` in {warnings:?}");
}

/// Equal but for the rounding of a few sums and products.
#[track_caller]
pub fn assert_close(found: &[f64], expected: &[f64]) {
    let close = |(found, expected): (&f64, &f64)| (found - expected).abs() <= 1e-12 * expected.abs();
    assert!(
        found.len() == expected.len() && found.iter().zip(expected).all(close),
        "{found:?} is not {expected:?}"
    );
}

/// The Fried parameter at 500 nm, `(0.423 k² J)^(-3/5)`.
pub fn r0_m(cn2dh: f64) -> f64 {
    (0.423 * (std::f64::consts::TAU / 500e-9).powi(2) * cn2dh).powf(-0.6)
}

/// The rows of a pointing file, without its warnings.
pub fn read_pointing(path: &Path) -> Result<Vec<Pointing>, FileError> {
    read_pointing_table(path).map(|table| table.rows)
}
