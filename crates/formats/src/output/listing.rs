//! The files that earlier results put in a folder, which are the only ones that a new result may replace.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{self, BufReader};
use std::path::Path;

use flate2::CrcWriter;
use serde::{Deserialize, Serialize};

/// Files by their names within a folder.
///
/// A file with a checksum counts as listed only while its content is unchanged. So data that a user
/// has saved over one of them are safe too.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Listing(BTreeMap<String, Option<u32>>);

impl Listing {
    /// Lists a file by its name alone.
    pub fn add(&mut self, name: impl Into<String>) {
        self.0.insert(name.into(), None);
    }

    /// Lists a file with the checksum of what is now at `path`.
    pub fn add_with_checksum(&mut self, name: &str, path: &Path) -> io::Result<()> {
        self.0.insert(name.to_owned(), Some(checksum(path)?));
        Ok(())
    }

    /// Whether the file at `path` is the one that is listed as `name`.
    pub(super) fn holds(&self, name: &str, path: &Path) -> bool {
        let is_unchanged = |listed: u32| checksum(path).is_ok_and(|found| found == listed);
        path.is_file() && self.0.get(name).is_some_and(|listed| listed.is_none_or(is_unchanged))
    }

    /// Forgets the files that are no longer in `folder`.
    pub(super) fn retain_present(&mut self, folder: &Path) {
        self.0.retain(|name, _| folder.join(name).is_file());
    }
}

/// The CRC-32 of a file.
fn checksum(path: &Path) -> io::Result<u32> {
    let mut hasher = CrcWriter::new(io::sink());
    io::copy(&mut BufReader::with_capacity(1 << 18, File::open(path)?), &mut hasher)?;
    Ok(hasher.crc().sum())
}
