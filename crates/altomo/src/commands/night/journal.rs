//! What a run has done so far, in `journal/`: small files that each appear whole or not at all.

use std::fs::{File, TryLockError};
use std::path::{Path, PathBuf};

use altomo_formats::FileError;
use altomo_formats::output::{TEMPORARY_PREFIX, write_atomically};
use altomo_io::{PublishedSites, Source, SystemFile};
use altomo_telemetry::FileStamp;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::latest;
use super::result::Entry;
use crate::call::Call;
use crate::cause::{Cause, Result, about, require};
use crate::{Data, RunOptions};

const FOLDER: &str = "journal";
/// The version of the journal's files.
const FORMAT: u32 = 1;

/// A file from the folder that is followed, in the order of arrival.
#[derive(Serialize, Deserialize)]
pub(super) struct Taken {
    pub path: PathBuf,
    /// Its frames, or why it was passed over.
    pub frames: std::result::Result<usize, String>,
    /// How it was when it was taken.
    #[serde(default, rename = "look")]
    pub stamp: Option<FileStamp>,
}

/// What must be the same for a journal to be resumed.
#[derive(PartialEq, Serialize, Deserialize)]
struct Identity {
    format: u32,
    /// The release that started it. Release 0.1 does not say.
    release: Option<String>,
    /// The text of the resolved system file.
    system: String,
    options: Value,
    data: Vec<String>,
}

impl Identity {
    fn new(call: &Call, options: &RunOptions, data: &Data) -> Self {
        // While a night is followed, its pointing file may still grow.
        let pointing = Data::files(options.pointing.iter().filter(|_| options.follow.is_none()));
        let options = RunOptions { stop_when_idle: None, ..options.clone() };
        Self {
            format: FORMAT,
            release: Some(env!("CARGO_PKG_VERSION").into()),
            system: call.system.to_toml(),
            options: serde_json::to_value(options).unwrap_or_default(),
            data: [data.fingerprints(), pointing.fingerprints()].concat(),
        }
    }

    /// Its system and options as they read today, so that a new key with a default makes no other run.
    fn parsed(&self, is_beside_first_release: bool) -> Option<(u32, SystemFile, Value, &[String])> {
        let source = Source::Text { toml: &self.system, folder: Path::new("") };
        let mut system = altomo_io::load(source, &Default::default(), &PublishedSites).ok()?.system;
        // Only a loop heeds the system's winds, and a profile that a stored system named may since bring some.
        if system.control.is_none() || is_beside_first_release {
            system.atmosphere.wind_speeds_m_s = None;
            system.atmosphere.wind_directions_deg = None;
        }
        // Release 0.1 wrote out its own default, which left tilt out whenever there was a laser.
        if is_beside_first_release && system.science.remove == altomo_io::Modes::Tilt {
            system.science.remove = altomo_io::Modes::Piston;
        }
        let options = serde_json::to_value(RunOptions::deserialize(&self.options).ok()?).ok()?;
        Some((self.format, system, options, &self.data))
    }

    fn is_same_run(&self, other: &Self) -> bool {
        let is_old = self.release.is_none() || other.release.is_none();
        self == other || self.parsed(is_old).is_some_and(|own| Some(own) == other.parsed(is_old))
    }
}

#[derive(Default)]
pub(super) struct Journal {
    /// `None` keeps the journal in memory only.
    folder: Option<PathBuf>,
    pub files: Vec<Taken>,
    pub entries: Vec<Entry>,
    _lock: Option<File>,
}

impl Journal {
    /// Reads the journal under `out`, or starts one. That of another run is never touched.
    pub fn open(out: Option<&Path>, call: &Call, options: &RunOptions, data: &Data) -> Result<Self> {
        let Some(out) = out else { return Ok(Self::default()) };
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

        let mut files = read_all(&folder, "file")?;
        let mut entries = read_all(&folder, "window")?;
        mark_published(&mut entries);
        let identity = Identity::new(call, options, data);
        let path = folder.join("run.json");
        let found = read::<Value>(&path)?
            .map(Identity::deserialize)
            .transpose()
            .map_err(|_| FileError::not_ours(&path))?;
        if entries.iter().filter_map(Entry::window).any(|window| window.is_published) {
            require(found.is_some_and(|found| found.is_same_run(&identity)), || {
                let complaint =
                    "it holds a run of another system, other options or other data; choose another ";
                about(out.display(), complaint).option("out").then(", or delete it")
            })?;
        } else {
            // A run that achieved nothing must not stand in the way of its corrected command.
            forget(&folder, "window", &mut entries)?;
            forget(&folder, "file", &mut files)?;
            write(&path, &identity)?;
        }
        Ok(Self { files, entries, folder: Some(folder), _lock: Some(lock) })
    }

    pub fn add_file(&mut self, file: Taken) -> Result<()> {
        append(self.folder.as_deref(), "file", &mut self.files, file)
    }

    pub fn add_entry(&mut self, entry: Entry) -> Result<()> {
        append(self.folder.as_deref(), "window", &mut self.entries, entry)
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

fn append<T: Serialize>(folder: Option<&Path>, kind: &str, list: &mut Vec<T>, item: T) -> Result<()> {
    folder.map(|folder| write(&numbered(folder, kind, list.len()), &item)).transpose()?;
    list.push(item);
    Ok(())
}

/// Removes a list's files from the last to the first, so that a kill leaves no gap.
fn forget<T>(folder: &Path, kind: &str, list: &mut Vec<T>) -> Result<()> {
    while list.pop().is_some() {
        let path = numbered(folder, kind, list.len());
        std::fs::remove_file(&path).map_err(|error| FileError::output(&path, error))?;
    }
    Ok(())
}

fn write(path: &Path, value: &impl Serialize) -> Result<()> {
    let text = serde_json::to_vec(value)
        .map_err(|error| Cause::Machine(format!("cannot write {}: {error}", path.display())))?;
    Ok(write_atomically(path, &text)?)
}

fn read<T: DeserializeOwned>(path: &Path) -> Result<Option<T>> {
    let damaged = |cause: String| {
        FileError::input(
            path,
            format!("the journal is damaged ({cause}); delete this file and the later ones"),
        )
    };
    match std::fs::read(path) {
        Err(error) if error.kind() == std::io::ErrorKind::NotFound => Ok(None),
        Err(error) => Err(damaged(error.to_string()).into()),
        Ok(bytes) => Ok(Some(serde_json::from_slice(&bytes).map_err(|error| damaged(error.to_string()))?)),
    }
}

fn read_all<T: DeserializeOwned>(folder: &Path, kind: &str) -> Result<Vec<T>> {
    (0..).map_while(|number| read(&numbered(folder, kind, number)).transpose()).collect()
}

/// Removes the hidden, unfinished files and folders that a kill leaves. Any that stay do no harm.
fn remove_leftovers(folder: &Path) {
    for entry in std::fs::read_dir(folder).into_iter().flatten().flatten() {
        if entry.file_name().to_string_lossy().starts_with(TEMPORARY_PREFIX) {
            let _ = std::fs::remove_file(entry.path()).or_else(|_| std::fs::remove_dir_all(entry.path()));
        }
    }
}
