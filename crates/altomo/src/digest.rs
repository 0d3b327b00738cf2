//! A number that stands for some content, to tell later whether that has changed.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use xxhash_rust::xxh3::Xxh3;

/// The digest of a file's first `bytes`, if it can be read.
pub(crate) fn of_file(path: &Path, bytes: u64) -> Option<String> {
    let mut hasher = Xxh3::new();
    std::io::copy(&mut File::open(path).ok()?.take(bytes), &mut hasher).ok()?;
    Some(format!("{:016x}", hasher.digest()))
}

pub(crate) fn of_values(values: &[f64]) -> String {
    let mut hasher = Xxh3::new();
    values.iter().for_each(|value| hasher.update(&value.to_le_bytes()));
    format!("{:016x}", hasher.digest())
}
