//! Telemetry files as they appear in a folder.
//!
//! A file is offered once it has stopped changing. Binary formats state their own length, so one
//! that is only paused half way will not open, and is offered again. Text cannot show that it is
//! complete, so it must stay still for longer.

use std::collections::{HashMap, HashSet};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use altomo_formats::FileError;
use altomo_formats::array::Locator;
use altomo_io::Commands;
use altomo_telemetry::{Piece, natural_order};

use super::journal::Taken;
use crate::System;
use crate::cause::Result;
use crate::data::look;
use crate::present::counted;

const BINARY: [&str; 6] = ["npy", "npz", "fits", "fit", "fts", "gz"];
const TEXT: [&str; 3] = ["csv", "tsv", "txt"];
const BINARY_STILL: Duration = Duration::from_millis(300);
const TEXT_STILL: Duration = Duration::from_secs(3);
/// A file that has not changed for this long, still will not open, and has later ones behind it, is bad.
const PATIENCE: Duration = Duration::from_secs(5);
/// A folder that cannot be read, as when a network drive drops out, does not count as idle for this long.
const ABSENCE: Duration = Duration::from_secs(30);

pub(super) struct Arrivals {
    folder: PathBuf,
    /// The brackets that pick a part of each file, if any.
    part: String,
    last_change: Instant,
    /// Files of the run that are no telemetry.
    excluded: HashSet<PathBuf>,
    /// What the names of command files start and end with.
    commands: Option<(String, String)>,
    /// Files not yet taken, with how they looked and since when.
    waiting: HashMap<PathBuf, ((u64, u64), Instant)>,
    /// Files of kinds that are not read, in order.
    ignored: Vec<PathBuf>,
    /// Since when the folder cannot be read, if it cannot.
    away_since: Option<Instant>,
}

pub(super) struct Arrival {
    pub path: PathBuf,
    pub look: (u64, u64),
    /// Whether to give up on it if it does not open.
    pub is_overdue: bool,
}

impl Arrivals {
    pub fn new(folder: &Path, system: &System, inputs: &[PathBuf]) -> Result<Self> {
        let locator = Locator::parse(folder);
        let part =
            [locator.part(), locator.column()].iter().flatten().map(|name| format!("[{name}]")).collect();
        let folder =
            locator.path().canonicalize().and_then(|folder| folder.read_dir().map(|_| folder)).map_err(
                |error| {
                    FileError::input(folder, format!("cannot follow this folder: {error}"))
                        .missing_if(error.kind() == std::io::ErrorKind::NotFound)
                },
            )?;
        let commands = system.file.loop_keys.commands.as_ref().and_then(|commands| {
            let Commands::Pattern(pattern) = commands else { return None };
            let name = Locator::parse(pattern).path().file_name()?.to_string_lossy().into_owned();
            let (start, end) = name.split_once('*')?;
            (pattern.parent()?.canonicalize().ok()? == folder).then(|| (start.to_owned(), end.to_owned()))
        });
        let excluded =
            inputs.iter().chain(&system.inputs).filter_map(|input| input.canonicalize().ok()).collect();
        Ok(Self {
            folder,
            part,
            last_change: Instant::now(),
            excluded,
            commands,
            waiting: HashMap::new(),
            ignored: vec![],
            away_since: None,
        })
    }

    /// Whether a file is hidden, temporary, or has another use in the run.
    fn is_aside(&self, path: &Path) -> bool {
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        let is_commands =
            self.commands.as_ref().is_some_and(|(start, end)| name.starts_with(start) && name.ends_with(end));
        name.starts_with('.') || name.contains(".tmp") || is_commands || self.excluded.contains(path)
    }

    /// Whether the folder is gone, for now.
    pub fn is_away(&self) -> bool {
        !self.folder.is_dir()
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
    pub fn pieces(&self, path: &Path) -> [Piece<'static>; 1] {
        let mut name = path.as_os_str().to_owned();
        name.push(&self.part);
        [Piece::File(name.into())]
    }

    /// The new files in their natural order, up to the first that is still changing.
    pub fn ready(&mut self, taken: &[Taken]) -> Vec<Arrival> {
        self.observe(taken);
        let mut waiting: Vec<_> = self.waiting.iter().collect();
        waiting.sort_by(|(first, _), (second, _)| natural_order(first, second));
        let count = waiting.len();
        let still = waiting
            .into_iter()
            .take_while(|(path, (_, since))| stillness(path).is_some_and(|needed| since.elapsed() >= needed));
        let arrival = |(place, (path, &(look, since))): (usize, (&PathBuf, &(_, Instant)))| Arrival {
            path: path.clone(),
            look,
            is_overdue: place + 1 < count && since.elapsed() >= PATIENCE,
        };
        still.enumerate().map(arrival).collect()
    }

    fn observe(&mut self, taken: &[Taken]) {
        let Ok(entries) = self.folder.read_dir() else {
            if self.away_since.get_or_insert_with(Instant::now).elapsed() < ABSENCE {
                self.last_change = Instant::now();
            }
            self.waiting.clear();
            return;
        };
        self.away_since = None;
        let taken: HashSet<&PathBuf> = taken.iter().map(|file| &file.path).collect();
        let paths = entries
            .flatten()
            .map(|entry| entry.path())
            .filter(|path| !taken.contains(path) && !self.is_aside(path));
        let (wanted, mut ignored): (Vec<_>, Vec<_>) =
            paths.filter(|path| path.is_file()).partition(|path| stillness(path).is_some());
        let observe = |path: PathBuf| {
            let look = look(&path)?;
            let unchanged = self.waiting.get(&path).filter(|(before, _)| *before == look);
            Some((path, (look, unchanged.map_or_else(Instant::now, |(_, since)| *since))))
        };
        self.waiting = wanted.into_iter().filter_map(observe).collect();
        self.last_change =
            self.waiting.values().map(|(_, since)| *since).fold(self.last_change, Instant::max);
        ignored.sort_by(|first, second| natural_order(first, second));
        self.ignored = ignored;
    }

    /// What is amiss in the folder, that could lose frames or put them out of order.
    pub fn notices(&self, taken: &[Taken]) -> Vec<String> {
        let changed = taken
            .iter()
            .filter(|file| file.look.zip(look(&file.path)).is_some_and(|(then, now)| then != now));
        let late = taken.windows(2).filter(|pair| natural_order(&pair[1].path, &pair[0].path).is_lt());
        let kinds = [&BINARY[..], &TEXT].concat().join(", ");
        let notices = [
            notice(
                changed.map(|file| &file.path),
                "it grew or was rewritten after it was taken, and its new frames are not used; write each file once, or rename it into place",
            ),
            notice(
                late.map(|pair| &pair[1].path),
                "it came after a file that it sorts before, so its frames are out of order",
            ),
            notice(
                self.ignored.iter(),
                &format!("it is ignored, since only these kinds of file are taken: {kinds}"),
            ),
            notice(self.away_since.map(|_| &self.folder).into_iter(), "the folder cannot be read at present"),
        ];
        notices.into_iter().flatten().collect()
    }
}

/// How long a file of this name must stay still, if it may be telemetry.
fn stillness(path: &Path) -> Option<Duration> {
    let extension = path.extension()?.to_str()?.to_lowercase();
    let binary = BINARY.contains(&extension.as_str()).then_some(BINARY_STILL);
    binary.or(TEXT.contains(&extension.as_str()).then_some(TEXT_STILL))
}

/// One line about the first of some files, if there are any.
fn notice<'a>(mut paths: impl Iterator<Item = &'a PathBuf>, words: &str) -> Option<String> {
    let first = paths.next()?.display();
    Some(match paths.count() {
        0 => format!("{first}: {words}"),
        more => format!("{first}: {words} (likewise {})", counted(more, "other file")),
    })
}
