//! The Rust files of the workspace.

use std::collections::BTreeMap;
use std::io::Result;
use std::path::PathBuf;

/// The text of each file.
pub type Sources = BTreeMap<PathBuf, String>;

/// Every Rust file under some folders.
pub fn read(folders: &[&str]) -> Result<Sources> {
    let mut sources = Sources::new();
    let mut pending: Vec<PathBuf> = folders.iter().map(PathBuf::from).collect();
    while let Some(path) = pending.pop() {
        if path.is_dir() {
            for entry in path.read_dir()? {
                pending.push(entry?.path());
            }
        } else if path.extension().is_some_and(|extension| extension == "rs") {
            let text = std::fs::read_to_string(&path)?;
            sources.insert(path, text);
        }
    }
    Ok(sources)
}
