//! Samples and short ways to load them.

use std::path::{Path, PathBuf};

use altomo_io::{FileError, Loaded, Overrides, PublishedSites, Source, SystemFile, load};
use tempfile::TempDir;

pub const SYSTEM: &str = include_str!("samples/system.toml");
pub const TIPTOP: &str = include_str!("samples/tiptop.ini");
pub const PYTOMOAO: &str = include_str!("samples/pytomoao.yaml");
pub const LAYERS: &str = "heights_m = [0, 4000, 10000]\nfractions = [0.5, 0.3, 0.2]";

pub fn settings(set: &[&str]) -> Overrides {
    Overrides { set: set.iter().map(|&argument| argument.to_owned()).collect(), profile: None }
}

pub fn load_text(toml: &str, overrides: &Overrides) -> Result<Loaded, FileError> {
    load(Source::Text { toml, folder: Path::new("") }, overrides, &PublishedSites)
}

pub fn load_path(path: impl AsRef<Path>) -> Result<Loaded, FileError> {
    load(Source::PathOrPreset(path.as_ref()), &Overrides::default(), &PublishedSites)
}

/// The sample system with some keys set.
pub fn with(set: &[&str]) -> Loaded {
    load_text(SYSTEM, &settings(set)).unwrap()
}

pub fn system(toml: &str) -> SystemFile {
    load_text(toml, &Overrides::default()).unwrap().system
}

pub fn write(folder: &TempDir, name: &str, contents: impl AsRef<[u8]>) -> PathBuf {
    let path = folder.path().join(name);
    std::fs::write(&path, contents).unwrap();
    path
}

/// A path among the public samples that may lie beside the workspace.
pub fn shared(relative: &str) -> PathBuf {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../../shared").join(relative);
    assert!(path.exists(), "this test needs {}", path.display());
    path
}

/// A system file in the workspace's `cases`.
pub fn case(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(format!("../../cases/{name}.toml"))
}

#[track_caller]
pub fn assert_says(message: impl ToString, parts: &[&str]) {
    let message = message.to_string();
    for part in parts {
        assert!(message.contains(part), "`{part}` is not in: {message}");
    }
}

#[track_caller]
pub fn assert_close(found: f64, expected: f64, relative: f64) {
    assert!((found - expected).abs() <= relative * expected.abs(), "{found} is not {expected}");
}
