//! Telemetry files as they appear in a folder.
//!
//! A file is offered once it has stopped changing. Binary formats state their own length, so one
//! that is only paused half way will not open, and is offered again. Text cannot show that it is
//! complete, so it must stay still for longer. A file that changes even so is [named](Arrivals::changed).

use std::collections::{HashMap, HashSet};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use altomo_formats::FileError;
use altomo_formats::array::Locator;
use altomo_io::Commands;

use crate::piece::{FileStamp, file_stamp, natural_order, with_parts};
use crate::{Instrument, Piece, Record, Result, sparta};

const BINARY: [&str; 6] = ["npy", "npz", "fits", "fit", "fts", "gz"];
const TEXT: [&str; 3] = ["csv", "tsv", "txt"];
const BINARY_SETTLING: Duration = Duration::from_millis(300);
const TEXT_SETTLING: Duration = Duration::from_secs(3);
/// A file that has not changed for this long, still will not open, and has later ones behind it, is bad.
const PATIENCE: Duration = Duration::from_secs(5);
/// A folder that cannot be read, as when a network drive drops out, does not count as idle for this long.
const ABSENCE: Duration = Duration::from_secs(30);

/// A folder that is being followed.
pub struct Arrivals {
    folder: PathBuf,
    /// The folder as it was named, with the brackets that pick a part of each file.
    locator: Locator,
    now: fn() -> Instant,
    /// The files that have been taken, in order, with their stamps at the time.
    taken: Vec<(PathBuf, Option<FileStamp>)>,
    last_change: Instant,
    /// Files of the run that are no telemetry.
    excluded: HashSet<PathBuf>,
    /// What the names of the files of commands and of clocks start and end with.
    companions: Vec<(String, String)>,
    /// Files not yet taken, with their stamps and since when they have had them.
    waiting: HashMap<PathBuf, (FileStamp, Instant)>,
    /// Files of kinds that are not read, in order.
    ignored: Vec<PathBuf>,
    /// Since when the folder cannot be read, if it cannot.
    away_since: Option<Instant>,
}

/// A file that has stopped changing.
#[non_exhaustive]
pub struct Arrival {
    /// The file's path.
    pub path: PathBuf,
    /// The file's length and modification time when it stopped changing.
    pub stamp: FileStamp,
    /// Whether to give up on the file if it does not open, because later files are waiting.
    pub is_overdue: bool,
}

impl Arrivals {
    /// Follows a folder, timing its files with `now`. The `inputs` and the loop's commands are never offered.
    pub fn new(
        folder: &Path,
        instrument: &Instrument,
        inputs: &[PathBuf],
        now: fn() -> Instant,
    ) -> Result<Self> {
        let locator = Locator::parse(folder);
        let unreadable = |error: std::io::Error| {
            FileError::input(folder, format!("cannot follow this folder: {error}"))
                .missing_if(error.kind() == std::io::ErrorKind::NotFound)
        };
        let folder = locator.path().canonicalize().map_err(unreadable)?;
        folder.read_dir().map_err(unreadable)?;
        let excluded = inputs.iter().filter_map(|input| input.canonicalize().ok()).collect();
        let mut arrivals = Self {
            folder,
            locator,
            now,
            taken: vec![],
            last_change: now(),
            excluded,
            companions: vec![],
            waiting: HashMap::new(),
            ignored: vec![],
            away_since: None,
        };
        let keys = &instrument.loop_keys;
        keys.commands.iter().chain(&keys.clock).for_each(|source| arrivals.set_aside(source));
        Ok(arrivals)
    }

    /// Never offers the files that hold a record's clock.
    pub fn set_aside_clock(&mut self, record: &Record) {
        record.clock.iter().flat_map(|clock| &clock.source).for_each(|source| self.set_aside(source));
    }

    fn set_aside(&mut self, source: &Commands) {
        let Commands::Pattern(pattern) = source else { return };
        let pattern = Locator::parse(pattern);
        let name = pattern.path().file_name().unwrap_or_default().to_string_lossy();
        let is_here =
            pattern.path().with_file_name(".").canonicalize().is_ok_and(|folder| folder == self.folder);
        let ends = name.split_once('*').filter(|_| is_here);
        self.companions.extend(ends.map(|(start, end)| (start.to_owned(), end.to_owned())));
    }

    /// Whether a file is hidden, temporary, or has another use in the run.
    fn is_aside(&self, path: &Path) -> bool {
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        let is_companion = sparta::is_matrix(path)
            || self.companions.iter().any(|(start, end)| name.starts_with(start) && name.ends_with(end));
        name.starts_with('.') || name.contains(".tmp") || is_companion || self.excluded.contains(path)
    }

    /// Whether the folder is missing at present, as when a network drive drops out.
    pub fn is_away(&self) -> bool {
        !self.folder.is_dir()
    }

    /// How many files have been seen and not yet taken.
    pub fn waiting(&self) -> usize {
        self.waiting.len()
    }

    /// The seconds since a file last appeared or grew.
    pub fn idle_seconds(&self) -> f64 {
        ((self.now)() - self.last_change).as_secs_f64()
    }

    /// The telemetry in one of the folder's files.
    pub fn pieces(&self, path: &Path) -> [Piece<'static>; 1] {
        [Piece::File(with_parts(path, [self.locator.part(), self.locator.column()]))]
    }

    /// Notes that a file has been read, with its stamp at the time, so that it is not offered again.
    pub fn take(&mut self, path: &Path, stamp: Option<FileStamp>) {
        self.taken.push((path.to_owned(), stamp));
    }

    /// The files that have changed since they were taken: each one's index among those taken, and its new stamp.
    pub fn changed(&self) -> Vec<(usize, FileStamp)> {
        let changed = |(index, (path, then)): (usize, &(PathBuf, Option<FileStamp>))| {
            let now = file_stamp(path)?;
            (now != (*then)?).then_some((index, now))
        };
        self.taken.iter().enumerate().filter_map(changed).collect()
    }

    /// Accepts a new `stamp` for the taken file at this `index`, so that it no longer counts as changed.
    pub fn settle(&mut self, index: usize, stamp: FileStamp) {
        self.taken[index].1 = Some(stamp);
    }

    /// Forgets which files were taken, so that they are offered again.
    pub fn forget(&mut self) {
        self.taken.clear();
    }

    /// The new files in their natural order, up to the first that is still changing.
    pub fn ready(&mut self) -> Vec<Arrival> {
        self.observe();
        let mut waiting: Vec<_> = self.waiting.iter().collect();
        waiting.sort_by(|(first, _), (second, _)| natural_order(first, second));
        let count = waiting.len();
        let now = (self.now)();
        let still = waiting.into_iter().take_while(|(path, (_, since))| {
            settling_time(path).is_some_and(|needed| now - *since >= needed)
        });
        let arrival = |(index, (path, &(stamp, since))): (usize, (&PathBuf, &(_, Instant)))| Arrival {
            path: path.clone(),
            stamp,
            is_overdue: index + 1 < count && now - since >= PATIENCE,
        };
        still.enumerate().map(arrival).collect()
    }

    fn observe(&mut self) {
        let Ok(entries) = self.folder.read_dir() else {
            let now = (self.now)();
            if now - *self.away_since.get_or_insert(now) < ABSENCE {
                self.last_change = now;
            }
            self.waiting.clear();
            return;
        };
        self.away_since = None;
        let taken: HashSet<&PathBuf> = self.taken.iter().map(|(path, _)| path).collect();
        let is_new = |path: &PathBuf| !taken.contains(path) && !self.is_aside(path) && path.is_file();
        let paths = entries.flatten().map(|entry| entry.path()).filter(is_new);
        let (wanted, mut ignored): (Vec<_>, Vec<_>) = paths.partition(|path| settling_time(path).is_some());
        let observe = |path: PathBuf| {
            let stamp = file_stamp(&path)?;
            let unchanged = self.waiting.get(&path).filter(|(before, _)| *before == stamp);
            Some((path, (stamp, unchanged.map_or_else(self.now, |(_, since)| *since))))
        };
        self.waiting = wanted.into_iter().filter_map(observe).collect();
        self.last_change =
            self.waiting.values().map(|(_, since)| *since).fold(self.last_change, Instant::max);
        ignored.sort_by(|first, second| natural_order(first, second));
        self.ignored = ignored;
    }

    /// Warnings about anything in the folder that could lose frames or put them out of order.
    pub fn notices(&self) -> Vec<String> {
        let late = self.taken.windows(2).filter(|pair| natural_order(&pair[1].0, &pair[0].0).is_lt());
        let kinds = [&BINARY[..], &TEXT].concat().join(", ");
        let changed = self.changed().into_iter().map(|(index, _)| &self.taken[index].0);
        let unused = "it changed after it was taken, and its new frames are not used, because the files that would have \
                      to be read again with it are gone";
        let misordered = "it came after a file that it sorts before, so its frames are out of order";
        let notices = [
            notice(changed, unused),
            notice(late.map(|pair| &pair[1].0), misordered),
            notice(
                self.ignored.iter(),
                &format!("it is ignored, since only these kinds of file are read: {kinds}"),
            ),
            notice(self.away_since.map(|_| &self.folder).into_iter(), "the folder cannot be read at present"),
        ];
        notices.into_iter().flatten().collect()
    }
}

/// How long a file must stay unchanged before it is read. `None` if its extension is not that of telemetry.
fn settling_time(path: &Path) -> Option<Duration> {
    let extension = path.extension()?.to_str()?.to_lowercase();
    let binary = BINARY.contains(&extension.as_str()).then_some(BINARY_SETTLING);
    binary.or(TEXT.contains(&extension.as_str()).then_some(TEXT_SETTLING))
}

/// One line about the first of some files, if there are any.
fn notice<'a>(mut paths: impl Iterator<Item = &'a PathBuf>, words: &str) -> Option<String> {
    let first = paths.next()?.display();
    Some(match paths.count() {
        0 => format!("{first}: {words}"),
        more => format!("{first}: {words} (likewise {more} other file{})", if more == 1 { "" } else { "s" }),
    })
}
