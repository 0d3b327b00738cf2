//! What a run has done so far, in `journal/`: small files that each appear whole or not at all.

use std::fs::{File, TryLockError};
use std::path::{Path, PathBuf};

use altomo_formats::FileError;
use altomo_formats::output::{TEMPORARY_PREFIX, write_atomically};
use altomo_system::{Error, Result, about, require};
use altomo_telemetry::FileStamp;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::identity::Identity;
use super::latest;
use super::result::Entry;
use crate::call::Call;
use crate::{Data, RunOptions};

const FOLDER: &str = "journal";
const HEAD: &str = "run.json";

/// A file from the folder that is followed, in the order of arrival.
#[derive(Serialize, Deserialize)]
pub(super) struct Taken {
    pub path: PathBuf,
    /// The file's number of frames, or why it was skipped.
    pub frames: std::result::Result<usize, String>,
    /// The file's size and time of change when it was taken.
    #[serde(default, rename = "look")]
    pub stamp: Option<FileStamp>,
    /// The digest of its content at that time.
    pub digest: Option<String>,
}

/// What holds for the whole run.
#[derive(Serialize, Deserialize)]
struct Head {
    #[serde(flatten)]
    identity: Identity,
    /// The frames in a window. Release 0.1 does not say, and went by the system's rate.
    window_frames: Option<usize>,
    /// The newest version that a window published before it was withdrawn.
    #[serde(default)]
    withdrawn_version: usize,
}

pub(super) struct Journal {
    pub files: Vec<Taken>,
    pub entries: Vec<Entry>,
    /// The frames in each of its windows.
    pub length: usize,
    /// `None` keeps the journal in memory only.
    stored: Option<StoredJournal>,
}

/// The journal's folder, which stays locked against other runs.
struct StoredJournal {
    folder: PathBuf,
    head: Head,
    _lock: File,
}

impl Head {
    /// The head with which the run under `out` goes on, unless the call is for another.
    fn resumed(mut self, now: Identity, out: &Path, call: &Call, options: &RunOptions) -> Result<Self> {
        let refusal = |complaint: String| {
            about(out.display(), complaint + "; choose another ").option("out").then(", or delete it")
        };
        require(self.identity.is_same_run(&now), || {
            refusal("it holds a run of another system, other options or other data".into())
        })?;
        if let Some(input) = self.identity.changed_input(&now) {
            return Err(refusal(format!("{input} has changed since the run that it holds")).into());
        }
        self.identity.contents = now.contents;
        if self.window_frames.is_none() {
            self.window_frames =
                Some(options.window_frames(call.system, call.system.file().frame_rate_hz())?);
        }
        Ok(self)
    }
}

impl Journal {
    /// Reads the journal under `out`, or starts one with windows of this `length`. That of another run is never touched.
    pub fn open(
        out: Option<&Path>,
        call: &Call,
        options: &RunOptions,
        data: &Data,
        length: usize,
    ) -> Result<Self> {
        let Some(out) = out else {
            return Ok(Self { files: vec![], entries: vec![], length, stored: None });
        };
        let folder = out.join(FOLDER);
        let own: Vec<PathBuf> =
            [FOLDER, latest::FOLDER].iter().filter_map(|name| out.join(name).canonicalize().ok()).collect();
        let is_inside = |input: &&PathBuf| {
            input.canonicalize().is_ok_and(|input| own.iter().any(|own| input.starts_with(own)))
        };
        if let Some(input) = call.inputs.iter().find(is_inside) {
            let complaint = "this input is in a folder that the run writes to; move it, or change ";
            return Err(about(input.display(), complaint).option("out").into());
        }
        // Refuses an `out` that cannot take the report, before hours of work.
        crate::out_folder::open(out, &[])?;
        std::fs::create_dir_all(&folder).map_err(|error| FileError::output(&folder, error))?;
        let lock = lock(out, &folder)?;
        own.iter().map(PathBuf::as_path).chain([out]).for_each(remove_leftovers);

        let path = folder.join(HEAD);
        let found = match path.symlink_metadata() {
            Ok(_) => read::<Head>(&path).map_err(|_| FileError::not_ours(&path))?,
            Err(_) => None,
        };
        // A run writes its head first, so nothing in a folder without one is a run's.
        let mut files = read_all(&folder, "file", found.is_some())?;
        let mut entries = read_all(&folder, "window", found.is_some())?;
        mark_published(&mut entries);
        let identity = Identity::new(call, options, data);
        let has_published = entries.iter().filter_map(Entry::window).any(|window| window.is_published);
        let head = match found {
            Some(found) if has_published => found.resumed(identity, out, call, options)?,
            found => {
                // A run that achieved nothing must not stand in the way of its corrected command.
                forget(&folder, "window", &mut entries, 0)?;
                forget(&folder, "file", &mut files, 0)?;
                let withdrawn_version = found.map_or(0, |found| found.withdrawn_version);
                Head { identity, window_frames: Some(length), withdrawn_version }
            }
        };
        write(&path, &head)?;
        let length = head.window_frames.unwrap_or(length);
        Ok(Self { files, entries, length, stored: Some(StoredJournal { folder, head, _lock: lock }) })
    }

    /// The newest version that a window published before it was withdrawn, or 0.
    pub fn withdrawn_version(&self) -> usize {
        self.stored.as_ref().map_or(0, |stored| stored.head.withdrawn_version)
    }

    /// Keeps only the first so many files and windows.
    pub fn withdraw(&mut self, files: usize, windows: usize) -> Result<()> {
        if let Some(StoredJournal { folder, head, .. }) = &mut self.stored {
            let withdrawn = self.entries.iter().skip(windows).filter_map(Entry::window);
            let published = withdrawn.filter(|window| window.is_published).map(|window| window.version);
            head.withdrawn_version = published.fold(head.withdrawn_version, usize::max);
            write(&folder.join(HEAD), head)?;
            forget(folder, "window", &mut self.entries, windows)?;
            forget(folder, "file", &mut self.files, files)?;
        }
        self.entries.truncate(windows);
        self.files.truncate(files);
        Ok(())
    }

    pub fn add_file(&mut self, file: Taken) -> Result<()> {
        self.store("file", self.files.len(), &file).map(|()| self.files.push(file))
    }

    pub fn add_entry(&mut self, entry: Entry) -> Result<()> {
        self.store("window", self.entries.len(), &entry).map(|()| self.entries.push(entry))
    }

    fn store(&self, kind: &str, number: usize, item: &impl Serialize) -> Result<()> {
        self.stored.iter().try_for_each(|stored| write(&numbered(&stored.folder, kind, number), item))
    }
}

/// Keeps a second run out of the folder, until this process ends in whatever way.
fn lock(out: &Path, folder: &Path) -> Result<File> {
    let path = folder.join("lock");
    let file = File::options()
        .append(true)
        .create(true)
        .open(&path)
        .map_err(|error| FileError::output(&path, error))?;
    // A file system that has no locks is no reason to refuse.
    require(!matches!(file.try_lock(), Err(TryLockError::WouldBlock)), || {
        about(out.display(), "another run is writing to this folder; stop it, or choose another ")
            .option("out")
    })?;
    Ok(file)
}

/// A stored window need not say that it published, since its version shows it.
fn mark_published(entries: &mut [Entry]) {
    let mut version = 0;
    for entry in entries {
        if let Entry::Done(window) = entry {
            window.is_published = window.version > std::mem::replace(&mut version, window.version);
        }
    }
}

fn numbered(folder: &Path, kind: &str, number: usize) -> PathBuf {
    folder.join(format!("{kind}_{number:06}.json"))
}

/// Removes a list's files from the last down to those that are `kept`, so that a kill leaves no gap.
fn forget<T>(folder: &Path, kind: &str, list: &mut Vec<T>, kept: usize) -> Result<()> {
    while list.len() > kept {
        list.pop();
        let path = numbered(folder, kind, list.len());
        std::fs::remove_file(&path).map_err(|error| FileError::output(&path, error))?;
    }
    Ok(())
}

fn write(path: &Path, value: &impl Serialize) -> Result<()> {
    let text = serde_json::to_vec(value)
        .map_err(|error| Error::Machine(format!("cannot write {}: {error}", path.display())))?;
    Ok(write_atomically(path, &text)?)
}

fn read<T: DeserializeOwned>(path: &Path) -> Result<Option<T>> {
    let unreadable = |error: String| {
        let complaint = format!(
            "the journal needs this name, but the file is none of its entries ({error}); move it away, with any later ones"
        );
        FileError::input(path, complaint)
    };
    match std::fs::read(path) {
        Err(error) if error.kind() == std::io::ErrorKind::NotFound => Ok(None),
        Err(error) => Err(unreadable(error.to_string()).into()),
        Ok(bytes) => Ok(Some(serde_json::from_slice(&bytes).map_err(|error| unreadable(error.to_string()))?)),
    }
}

/// The numbered files of a kind, if the folder `is_ours`. Any other that has such a name is refused.
fn read_all<T: DeserializeOwned>(folder: &Path, kind: &str, is_ours: bool) -> Result<Vec<T>> {
    let numbers = (0..).take_while(|_| is_ours);
    let list: Vec<T> = numbers
        .map_while(|number| read(&numbered(folder, kind, number)).transpose())
        .collect::<Result<_>>()?;
    let is_in_the_way = |path: &PathBuf| {
        let number = path.file_stem().and_then(|stem| stem.to_str()?.rsplit_once('_')?.1.parse().ok());
        number.is_some_and(|number| number >= list.len() && *path == numbered(folder, kind, number))
    };
    let paths = std::fs::read_dir(folder).into_iter().flatten().flatten().map(|entry| entry.path());
    match paths.filter(is_in_the_way).min() {
        Some(path) => Err(FileError::not_ours(&path).into()),
        None => Ok(list),
    }
}

/// Removes the hidden, unfinished files and folders that a kill leaves. Any that stay do no harm.
fn remove_leftovers(folder: &Path) {
    for entry in std::fs::read_dir(folder).into_iter().flatten().flatten() {
        if entry.file_name().to_string_lossy().starts_with(TEMPORARY_PREFIX) {
            let _ = std::fs::remove_file(entry.path()).or_else(|_| std::fs::remove_dir_all(entry.path()));
        }
    }
}
