//! What resolving a system gathers on its way, and the files that it opens.

use std::path::{Path, PathBuf};

use altomo_formats::array::{Array, Locator};
use altomo_formats::profile::ProfileFile;

use crate::document::Entry;
use crate::{Mask, Result};

#[derive(Default)]
pub(crate) struct Context {
    pub warnings: Vec<String>,
    pub inputs: Vec<PathBuf>,
    pub replacement: Option<ProfileFile>,
}

impl Context {
    pub fn note_input(&mut self, path: &Path) {
        let path = std::path::absolute(path).unwrap_or_else(|_| path.to_owned());
        if !self.inputs.contains(&path) {
            self.inputs.push(path);
        }
    }

    /// The absolute path, with its `[part]` if it has one, of an array whose file exists.
    pub fn array_path(&mut self, entry: &Entry) -> Result<PathBuf> {
        let path = entry.path()?;
        let file = Locator::parse(&path).path().to_owned();
        if !file.exists() {
            let base =
                if entry.is_from_command_line() { "working directory" } else { "system file's folder" };
            let file = file.display();
            let cause = format!("names {file}, which does not exist; paths start at the {base}");
            return Err(entry.error(cause).missing_if(true));
        }
        self.note_input(&file);
        Ok(path)
    }

    /// The array that an entry names.
    pub fn array(&mut self, entry: &Entry) -> Result<Array> {
        Array::read(&Locator::parse(&self.array_path(entry)?))
            .map_err(|cause| entry.wrap("cannot be read", &cause))
    }

    /// A mask, from its file or from its rows.
    pub fn mask(&mut self, entry: &Entry) -> Result<Mask> {
        let mask = if entry.value.is_str() {
            let array = self.array(entry)?;
            Mask::from_array(&array.shape, &array.values)
        } else {
            Mask::from_rows(&entry.rows()?)
        };
        mask.map_err(|cause| entry.error(cause))
    }
}
