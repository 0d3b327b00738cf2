//! Telemetry files as they appear in a folder.
//!
//! A file is offered once it has stopped changing. Binary formats state their own length, so one
//! that is only paused half way will not open, and is offered again. Text cannot show that it is
//! complete, so it must stay still for longer.

use std::collections::{BTreeMap, HashSet};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant, SystemTime};

use altomo_formats::FileError;
use altomo_formats::array::Locator;
use altomo_io::Commands;

use super::journal::Taken;
use crate::cause::{Cause, Phrase, Result, about, option, require};
use crate::{Data, System};

const BINARY: [&str; 6] = ["npy", "npz", "fits", "fit", "fts", "gz"];
const TEXT: [&str; 3] = ["csv", "tsv", "txt"];
const BINARY_STILL: Duration = Duration::from_millis(300);
const TEXT_STILL: Duration = Duration::from_secs(3);
/// A file that has not changed for this long, still will not open, and has later ones behind it, is bad.
const PATIENCE: Duration = Duration::from_secs(5);

pub(super) struct Arrivals {
    folder: PathBuf,
    /// The brackets that pick a part of each file, if any.
    part: String,
    last_change: Instant,
    /// Files of the run that are no telemetry.
    excluded: HashSet<PathBuf>,
    /// What the names of command files start and end with.
    commands: Option<(String, String)>,
    /// Files not yet taken, by name, with how they looked and since when.
    waiting: BTreeMap<PathBuf, ((u64, Option<SystemTime>), Instant)>,
}

pub(super) struct Arrival {
    pub path: PathBuf,
    /// Whether to give up on it if it does not open.
    pub is_overdue: bool,
}

impl Arrivals {
    pub fn new(folder: &Path, system: &System, inputs: &[PathBuf]) -> Result<Self> {
        let locator = Locator::parse(folder);
        let part =
            [locator.part(), locator.column()].iter().flatten().map(|name| format!("[{name}]")).collect();
        let folder = locator
            .path()
            .canonicalize()
            .and_then(|folder| folder.read_dir().map(|_| folder))
            .map_err(|error| FileError::input(folder, format!("cannot follow this folder: {error}")))?;
        let commands = system.file.closed_loop.as_ref().and_then(|table| {
            let Commands::Pattern(pattern) = &table.commands else { return None };
            let name = Locator::parse(pattern).path().file_name()?.to_string_lossy().into_owned();
            let (start, end) = name.split_once('*')?;
            (pattern.parent()?.canonicalize().ok()? == folder).then(|| (start.to_owned(), end.to_owned()))
        });
        let excluded =
            inputs.iter().chain(&system.inputs).filter_map(|input| input.canonicalize().ok()).collect();
        Ok(Self { folder, part, last_change: Instant::now(), excluded, commands, waiting: BTreeMap::new() })
    }

    /// How long a file of this name must stay still, if it may be telemetry.
    fn stillness(&self, path: &Path) -> Option<Duration> {
        let (name, extension) = (path.file_name()?.to_str()?, path.extension()?.to_str()?.to_lowercase());
        let is_commands =
            self.commands.as_ref().is_some_and(|(start, end)| name.starts_with(start) && name.ends_with(end));
        if name.starts_with('.') || name.contains(".tmp") || is_commands || self.excluded.contains(path) {
            return None;
        }
        BINARY
            .contains(&extension.as_str())
            .then_some(BINARY_STILL)
            .or(TEXT.contains(&extension.as_str()).then_some(TEXT_STILL))
    }

    /// How many files have been seen and not yet taken.
    pub fn waiting(&self) -> usize {
        self.waiting.len()
    }

    /// The time since a file last appeared or grew.
    pub fn idle_seconds(&self) -> f64 {
        self.last_change.elapsed().as_secs_f64()
    }

    /// The telemetry in one of the folder's files.
    pub fn data(&self, path: &Path) -> Data<'static> {
        let mut name = path.as_os_str().to_owned();
        name.push(&self.part);
        Data::files([name])
    }

    /// The new files in order of name, up to the first that is still changing.
    pub fn ready(&mut self, taken: &[Taken]) -> Result<Vec<Arrival>> {
        let taken: HashSet<&PathBuf> = taken.iter().map(|file| &file.path).collect();
        let entries = self.folder.read_dir().map_err(|error| FileError::input(&self.folder, error))?;
        let paths = entries
            .flatten()
            .map(|entry| entry.path())
            .filter(|path| !taken.contains(path) && self.stillness(path).is_some());
        let observe = |path: PathBuf| {
            let metadata = path.metadata().ok().filter(std::fs::Metadata::is_file)?;
            let look = (metadata.len(), metadata.modified().ok());
            let since = self
                .waiting
                .get(&path)
                .filter(|(before, _)| *before == look)
                .map_or_else(Instant::now, |(_, since)| *since);
            Some((path, (look, since)))
        };
        self.waiting = paths.filter_map(observe).collect();
        self.last_change =
            self.waiting.values().map(|(_, since)| *since).fold(self.last_change, Instant::max);
        let still = self.waiting.iter().take_while(|(path, (_, since))| {
            self.stillness(path).is_some_and(|needed| since.elapsed() >= needed)
        });
        let arrival = |(place, (path, (_, since))): (usize, (&PathBuf, &(_, Instant)))| {
            let is_overdue = place + 1 < self.waiting.len() && since.elapsed() >= PATIENCE;
            Arrival { path: path.clone(), is_overdue }
        };
        Ok(still.enumerate().map(arrival).collect())
    }
}
