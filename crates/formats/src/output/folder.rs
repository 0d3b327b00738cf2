//! A set of files that appear together.

use std::path::{Component, Path, PathBuf};
use std::{fs, io};

use tempfile::TempDir;

use super::Listing;
use crate::array::{ArrayWriter, Encoding, Keyword, Locator, Precision};
use crate::pending::{TEMPORARY_PREFIX, write_whole};
use crate::{FileError, Result};

/// A folder of results, gathered out of sight and moved into place by [`commit`](Self::commit).
///
/// Dropping it leaves nothing behind, not even a directory that it created.
#[derive(Debug)]
pub struct OutputFolder {
    dir: PathBuf,
    inputs: Vec<PathBuf>,
    /// In the order in which they were staged, which is the order in which they appear.
    names: Vec<String>,
    /// If given, no other file may be replaced.
    replaceable: Option<Listing>,
    // Fields drop in order: the staging area must go before the directories that hold it.
    staging: TempDir,
    created: CreatedDirectories,
}

impl OutputFolder {
    /// Prepares to write into `dir`, which is created if need be, without replacing any of `inputs`.
    ///
    /// An input may name a part, as in `night.npz[slopes]`.
    pub fn create(dir: &Path, inputs: &[PathBuf]) -> Result<Self> {
        if dir.exists() && !dir.is_dir() {
            return Err(FileError::input(dir, "this is a file, but results go into a folder; name a folder"));
        }
        let failed = |source| FileError::output(dir, source);
        let mut created = CreatedDirectories::default();
        created.create(dir).map_err(failed)?;
        let staging = tempfile::Builder::new().prefix(TEMPORARY_PREFIX).tempdir_in(dir).map_err(failed)?;
        let inputs = inputs.iter().map(|input| Locator::parse(input).path().to_owned()).collect();
        Ok(Self { dir: dir.to_owned(), inputs, names: vec![], replaceable: None, staging, created })
    }

    /// Makes the folder refuse to replace any file that is not in `listing`.
    pub fn replacing_only(self, mut listing: Listing) -> Self {
        listing.retain_present(&self.dir);
        Self { replaceable: Some(listing), ..self }
    }

    /// The files that could be replaced before, and with their checksums those that have been written so far.
    pub fn listing(&self) -> Result<Listing> {
        let mut listing = self.replaceable.clone().unwrap_or_default();
        for name in self.names.iter().filter(|name| self.staged(name).exists()) {
            let failed = |source| FileError::output(&self.dir.join(name), source);
            listing.add_with_checksum(name, &self.staged(name)).map_err(failed)?;
        }
        Ok(listing)
    }

    /// Where to write the file `name` for now. The name may have a subfolder.
    ///
    /// A name whose final path is an input is refused. A file that is staged but never written is ignored.
    pub fn stage(&mut self, name: &str) -> Result<PathBuf> {
        self.check_destination(name)?;
        let staged = self.staged(name);
        let created = staged.parent().map_or(Ok(()), fs::create_dir_all);
        created.map_err(|source| FileError::output(&self.dir.join(name), source))?;
        self.names.retain(|other| other != name);
        self.names.push(name.to_owned());
        Ok(staged)
    }

    /// Stages the array `name`, as [`ArrayWriter::with_header`] starts one. Errors name its final path.
    pub fn start_array_with_header(
        &mut self,
        name: &str,
        shape: &[usize],
        encoding: Encoding,
        precision: Precision,
        header: &[(String, Keyword)],
    ) -> Result<ArrayWriter> {
        let staged = self.stage(name)?;
        let destination = self.dir.join(name);
        let mut writer = ArrayWriter::with_header(&staged, shape, encoding, precision, header).map_err(
            |error| match error {
                FileError::Output { source, .. } => FileError::output(&destination, source),
                error => error,
            },
        )?;
        writer.path = destination;
        Ok(writer)
    }

    /// Stages the file `name` with `bytes` as its content.
    pub fn write(&mut self, name: &str, bytes: impl AsRef<[u8]>) -> Result<()> {
        let staged = self.stage(name)?;
        write_whole(&staged, bytes.as_ref()).map_err(|source| FileError::output(&self.dir.join(name), source))
    }

    /// Moves every file into place. If one cannot be moved, the folder is put back as it was.
    pub fn commit(mut self) -> Result<()> {
        let mut moves = Vec::new();
        for name in std::mem::take(&mut self.names) {
            if let Err(error) = self.publish(&name, &mut moves) {
                for (from, to) in moves.iter().rev() {
                    // The first failure is the one worth reporting.
                    let _ = fs::rename(to, from);
                }
                return Err(error);
            }
        }
        self.created.0.clear();
        Ok(())
    }

    fn staged(&self, name: &str) -> PathBuf {
        self.staging.path().join("new").join(name)
    }

    /// Refuses a name whose final path may not be written to.
    pub fn check_destination(&self, name: &str) -> Result<()> {
        let destination = self.dir.join(name);
        let refuse = |cause: &str| Err(FileError::input(&destination, cause));
        let path = Path::new(name);
        if path.file_name().is_none() || path.components().any(|part| !matches!(part, Component::Normal(_))) {
            return refuse("a result's name must stay inside the output folder");
        }
        if destination.is_dir() {
            return refuse("a folder has this result's name; move it, or choose another output folder");
        }
        if let Some(input) = self.inputs.iter().find(|input| is_same_file(input, &destination)) {
            return refuse(&format!(
                "this result would overwrite the input {}; choose another output folder",
                input.display()
            ));
        }
        let is_foreign = |listing: &Listing| !listing.holds(name, &destination);
        if destination.symlink_metadata().is_ok() && self.replaceable.as_ref().is_some_and(is_foreign) {
            return Err(FileError::not_ours(&destination));
        }
        Ok(())
    }

    /// Moves one file into place, recording in `moves` each `(from, to)` that would undo it.
    fn publish(&mut self, name: &str, moves: &mut Vec<(PathBuf, PathBuf)>) -> Result<()> {
        let staged = self.staged(name);
        let destination = self.dir.join(name);
        if !staged.exists() {
            return Ok(());
        }
        self.check_destination(name)?;
        let failed = |source| FileError::output(&destination, source);
        self.created.create(destination.parent().unwrap_or(&self.dir)).map_err(failed)?;
        if destination.symlink_metadata().is_ok() {
            let backup = self.staging.path().join(moves.len().to_string());
            // A link keeps the old file readable until the instant at which it is replaced.
            fs::hard_link(&destination, &backup)
                .or_else(|_| fs::rename(&destination, &backup))
                .map_err(failed)?;
            moves.push((destination.clone(), backup));
        }
        fs::rename(&staged, &destination).map_err(failed)?;
        moves.push((staged, destination));
        Ok(())
    }
}

/// Directories that did not exist before, outermost first. Dropping this removes the empty ones.
#[derive(Debug, Default)]
struct CreatedDirectories(Vec<PathBuf>);

impl CreatedDirectories {
    fn create(&mut self, dir: &Path) -> io::Result<()> {
        let ancestors: Vec<_> = dir.ancestors().filter(|path| !path.as_os_str().is_empty()).collect();
        for path in ancestors.into_iter().rev().filter(|path| !path.is_dir()) {
            fs::create_dir_all(path)?;
            self.0.push(path.to_owned());
        }
        Ok(())
    }
}

impl Drop for CreatedDirectories {
    fn drop(&mut self) {
        for dir in self.0.iter().rev() {
            // Fails, as it should, if someone else has put a file there meanwhile.
            let _ = fs::remove_dir(dir);
        }
    }
}

fn is_same_file(first: &Path, second: &Path) -> bool {
    // The comparison opens both, which would wait for ever on a pipe.
    first.is_file() && second.is_file() && same_file::is_same_file(first, second).unwrap_or(false)
}
