//! What a run has done so far, in `journal/`: small files that each appear whole or not at all.

use std::fmt;
use std::fs::{File, TryLockError};
use std::path::{Path, PathBuf};

use altomo_formats::FileError;
use altomo_formats::output::{OutputFolder, TEMPORARY_PREFIX, write_atomically};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::{Window, latest};
use crate::cause::{Cause, Result, about, require};
use crate::{Data, RunOptions, System, Verdict};

const FOLDER: &str = "journal";
/// The version of the journal's files.
const FORMAT: u32 = 1;

/// What became of one window.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Entry {
    Done(Box<Window>),
    Skipped(String),
}

impl Entry {
    pub fn window(&self) -> Option<&Window> {
        if let Self::Done(window) = self { Some(window) } else { None }
    }

    pub fn warnings(&self) -> Vec<String> {
        match self {
            Self::Skipped(cause) => vec![cause.clone()],
            Self::Done(window) => window
                .warnings
                .iter()
                .map(|warning| format!("at frame {}: {warning}", window.start_frame))
                .collect(),
        }
    }
}

impl fmt::Display for Entry {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Skipped(cause) => formatter.write_str(cause),
            Self::Done(window) => {
                let Window { start_frame, profile, model, version, .. } = &**window;
                write!(formatter, "frame {start_frame}: ")?;
                match profile.verdict {
                    Verdict::Good => write!(formatter, "r0 {:.3} m", profile.r0_m)?,
                    Verdict::Doubtful => write!(formatter, "r0 {:.3} m (doubtful)", profile.r0_m)?,
                    Verdict::Unusable => write!(formatter, "unusable")?,
                }
                match (version, window.is_scored()) {
                    (0, _) => write!(formatter, ", no model yet"),
                    (_, false) => write!(formatter, ", same model"),
                    _ => {
                        let change = if window.is_updated { "new" } else { "same" };
                        write!(formatter, ", {change} model, error {:.0} nm", model.error_nm)
                    }
                }
            }
        }
    }
}

/// A file from the folder that is followed, in the order of arrival.
#[derive(Serialize, Deserialize)]
pub(super) struct Taken {
    pub path: PathBuf,
    /// Its frames, or why it was passed over.
    pub frames: std::result::Result<usize, String>,
    /// Its length and the time of its last change, when it was taken.
    #[serde(default)]
    pub look: Option<(u64, u64)>,
}

pub(super) struct Journal {
    /// `None` keeps the journal in memory only.
    folder: Option<PathBuf>,
    pub files: Vec<Taken>,
    pub entries: Vec<Entry>,
    _lock: Option<File>,
}

impl Journal {
    /// Reads the journal under `out`, or starts one. That of another run is never touched.
    pub fn open(
        out: Option<&Path>,
        system: &System,
        options: &RunOptions,
        data: &Data,
        inputs: &[PathBuf],
    ) -> Result<Self> {
        let Some(out) = out else {
            return Ok(Self { folder: None, files: vec![], entries: vec![], _lock: None });
        };
        let folder = out.join(FOLDER);
        let own: Vec<PathBuf> =
            [FOLDER, latest::FOLDER].iter().filter_map(|name| out.join(name).canonicalize().ok()).collect();
        let is_inside = |input: &&PathBuf| {
            input.canonicalize().is_ok_and(|input| own.iter().any(|own| input.starts_with(own)))
        };
        if let Some(input) = inputs.iter().chain(&system.inputs).find(is_inside) {
            let complaint = about(
                input.display(),
                "this input is in a folder that the run writes to; move it, or change ",
            );
            return Err(complaint.option("out").into());
        }
        // Refuses an `out` that cannot take the report, before hours of work.
        OutputFolder::create(out, &[])?;
        std::fs::create_dir_all(&folder).map_err(|error| FileError::output(&folder, error))?;
        let lock = lock(out, &folder)?;
        own.iter().map(PathBuf::as_path).chain([out]).for_each(remove_leftovers);

        let mut files = read_all(&folder, "file")?;
        let mut entries = read_all(&folder, "window")?;
        mark_published(&mut entries);
        let identity = identity(system, options, data);
        let path = folder.join("run.json");
        if entries.iter().filter_map(Entry::window).any(|window| window.is_published) {
            require(read::<Value>(&path)?.is_some_and(|found| is_same_run(found, identity, system)), || {
                about(
                    out.display(),
                    "it holds a run of another system, other options or other data; choose another ",
                )
                .option("out")
                .then(", or delete it")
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
    let file = File::create(&path).map_err(|error| FileError::output(&path, error))?;
    // A file system that has no locks is no reason to refuse.
    require(!matches!(file.try_lock(), Err(TryLockError::WouldBlock)), || {
        about(out.display(), "another run is writing to this folder; stop it, or choose another ")
            .option("out")
    })?;
    Ok(file)
}

/// What must be the same for a journal to be resumed.
fn identity(system: &System, options: &RunOptions, data: &Data) -> Value {
    let options = RunOptions { stop_when_idle: None, ..options.clone() };
    // While a night is followed, its pointing file may still grow.
    let pointing = Data::files(options.pointing.iter().filter(|_| options.follow.is_none()));
    let data = [data.fingerprints(), pointing.fingerprints()].concat();
    json!({ "format": FORMAT, "system": system.to_toml(), "options": options, "data": data })
}

/// At the zenith a mirror's height is its range, and a stored system may name either.
fn is_same_run(found: Value, own: Value, system: &System) -> bool {
    let is_at_zenith = system.file.telescope.zenith_angle_deg == 0.0;
    let plain = |mut identity: Value| {
        if let Some(Value::String(text)) = identity.get_mut("system").filter(|_| is_at_zenith) {
            *text = text.replace("\nrange_m = ", "\nheight_m = ");
        }
        identity
    };
    plain(found) == plain(own)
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
