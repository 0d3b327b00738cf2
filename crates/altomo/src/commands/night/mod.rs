//! `altomo run`: profile, reduce and reconstructor, window after window.
//!
//! A window's result depends only on its frames and on the windows before it as the journal holds
//! them. So a run that is killed and started again gives what it would have given anyway.

mod arrivals;
mod digest;
mod journal;
mod latest;
mod options;
mod pointing;
mod window;

use std::path::PathBuf;
use std::time::Duration;

use altomo_numerics::Context;
use serde::Serialize;

use self::arrivals::Arrivals;
use self::digest::digest;
use self::journal::{Entry, Journal};
pub use self::options::RunOptions;
use self::pointing::Track;
pub use self::window::Window;
use self::window::Windows;
use super::budget::files;
use crate::cause::{Cause, Phrase, Result, about, option, require};
use crate::data::Record;
use crate::job::{Call, Workspace};
use crate::present::counted;
use crate::{Data, Job, Outcome, System};

const POLL: Duration = Duration::from_millis(100);

/// A night, so far.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct RunResult {
    /// Frames in each window.
    pub window_frames: usize,
    /// The windows that gave a profile.
    pub windows: Vec<Window>,
    /// The first frames of those that gave none. The warnings say why.
    pub skipped_windows: Vec<usize>,
    /// How often the model changed, after the first.
    pub updates: usize,
    /// The rms over the windows of [`Window::running_error_nm`].
    pub running_error_nm: f64,
    /// The rms over the windows of [`Window::fixed_error_nm`].
    pub fixed_error_nm: f64,
}

/// Measures the profile in window after window, and keeps the best model for it up to date.
///
/// With [`Job::out`], every window is journalled there, and the same call resumes where it left off.
/// When following a folder it returns once idle, or when the job's watcher cancels it. That is how a
/// night ends, so it is no error: the outcome holds every window that was finished.
pub fn run(system: &System, data: &Data, options: &RunOptions, job: &Job) -> Result<Outcome<RunResult>> {
    options.check(job)?;
    let inputs = [Record::inputs(system, data), files([&options.pointing])].concat();
    let arrivals =
        options.follow.as_deref().map(|folder| Arrivals::new(folder, system, &inputs)).transpose()?;
    let mut night = Night::new(system, data, options, job, &inputs)?;
    let advance = |night: &mut Night| {
        let call = Call { command: "run", system, options, data: data.paths(), inputs: inputs.clone() };
        job.run(call, |workspace| night.advance(workspace))
    };
    let Some(mut arrivals) = arrivals else { return advance(&mut night) };

    night.recall(&arrivals);
    let mut outcome = advance(&mut night)?;
    while !night.is_cancelled && job.context().poll().is_ok() {
        let is_idle =
            |arrivals: &Arrivals| options.stop_when_idle.is_some_and(|most| arrivals.idle_seconds() >= most);
        if night.take(&mut arrivals)? {
            outcome = advance(&mut night)?;
        } else if is_idle(&arrivals) && arrivals.waiting() == usize::from(night.unfinished.is_some()) {
            break;
        }
        std::thread::sleep(POLL);
    }
    let Some(fault) = night.unfinished.take() else { return Ok(outcome) };
    night.faults.push(format!("{fault}; the same command will try the file again"));
    advance(&mut night)
}

struct Night<'a> {
    record: Record<'a>,
    journal: Journal,
    windows: Windows<'a>,
    length: usize,
    is_following: bool,
    /// Why some of the files that were named could not be used.
    faults: Vec<String>,
    /// Why the next file in the folder does not open yet.
    unfinished: Option<String>,
    is_cancelled: bool,
    job: &'a Job<'a>,
}

impl<'a> Night<'a> {
    fn new(
        system: &'a System,
        data: &Data<'a>,
        options: &'a RunOptions,
        job: &'a Job<'a>,
        inputs: &[PathBuf],
    ) -> Result<Self> {
        let (length, track) =
            (options.window_frames(system)?, Track::read(system, options.pointing.as_deref())?);
        let is_following = options.follow.is_some();
        let (record, faults) = if is_following && data.is_empty() {
            (Record::new(system), vec![])
        } else {
            Record::open_leniently(system, data)?
        };
        let frames = record.frames().end;
        require(is_following || frames >= length, || {
            let held = counted(frames, "frame");
            format!(
                "{}: the data hold {held}, less than a window of {length}; shorten --window",
                record.name(0)
            )
        })?;
        let journal = Journal::open(job.out.as_deref(), system, options, data, inputs)?;
        Ok(Self {
            windows: Windows::new(system, options, track, job.out.as_deref()),
            record,
            journal,
            length,
            is_following,
            faults,
            unfinished: None,
            is_cancelled: false,
            job,
        })
    }

    fn say(&self, line: &str) {
        self.job.listener.iter().for_each(|listener| listener(line));
    }

    /// Adds the files that an earlier run took from the folder to the record.
    fn recall(&mut self, arrivals: &Arrivals) {
        let finished = self.journal.entries.len() * self.length;
        for (path, &frames) in
            self.journal.files.iter().filter_map(|file| Some((&file.path, file.frames.as_ref().ok()?)))
        {
            // A file that is done with, or gone, need only keep the frames' numbers. The first is
            // opened all the same, since the record's warnings are about it.
            let start = self.record.frames().end;
            let is_done = start > 0 && start + frames + self.length <= finished;
            if is_done || self.record.append(&arrivals.data(path)).is_err() {
                self.record.pass_over(frames);
            }
        }
    }

    /// Adds the files that are ready to the record, and says whether there were any.
    fn take(&mut self, arrivals: &mut Arrivals) -> Result<bool> {
        let known = self.journal.files.len();
        self.unfinished = None;
        for arrival in arrivals.ready(&self.journal.files)? {
            let before = self.record.frames().end;
            let frames = match self.record.append(&arrivals.data(&arrival.path)) {
                Ok(()) => Ok(self.record.frames().end - before),
                // It may be only half written, and later files must not overtake it.
                Err(error) if !arrival.is_overdue => {
                    self.unfinished = Some(error.to_string());
                    break;
                }
                Err(error) if !self.record.can_lose_a_file() => return Err(error),
                Err(error) => Err(format!("{error}; the file was passed over")),
            };
            frames.as_ref().err().inspect(|fault| self.say(fault));
            self.journal.add_file(arrival.path, frames)?;
        }
        Ok(self.journal.files.len() > known)
    }

    /// Works through the windows that are waiting, and gives the night so far.
    fn advance(&mut self, workspace: &mut Workspace) -> Result<RunResult> {
        if self.is_following {
            self.windows.reread_pointing();
        }
        match self.catch_up(workspace.context) {
            Err(Error::Cancelled) if self.is_following => self.is_cancelled = true,
            other => other?,
        }
        self.warnings().into_iter().for_each(|warning| workspace.warn(warning));
        let result = self.result();
        require(self.is_following || !result.windows.is_empty(), || {
            format!("no window gave a profile: {}", self.journal.entries[0])
        })?;
        Ok(result)
    }

    fn catch_up(&mut self, context: Context) -> Result<()> {
        let (frames, length) = (self.record.frames(), self.length);
        for index in self.journal.entries.len()..frames.end / length {
            context.report("windows", index, frames.end / length)?;
            let (start, earlier) = (index * length, &self.journal.entries);
            let range = start.max(frames.start)..start + length;
            let entry = match self.windows.next(&self.record, start, range, earlier, context.quiet()) {
                Ok(window) => Entry::Done(Box::new(window)),
                Err(Error::Input(cause)) => {
                    Entry::Skipped(format!("the window at frame {start} was passed over: {cause}"))
                }
                Err(error) => return Err(error),
            };
            self.say(&entry.to_string());
            self.journal.add_entry(entry)?;
        }
        Ok(())
    }

    fn warnings(&self) -> Vec<String> {
        let mut warnings = [self.record.warnings.clone(), self.faults.clone()].concat();
        warnings.extend(self.journal.files.iter().filter_map(|file| file.frames.clone().err()));
        warnings.extend(digest(self.journal.entries.iter().flat_map(Entry::warnings)));
        let left = self.record.frames().end % self.length;
        warnings.extend(
            (left > 0 && !self.is_following).then(|| {
                format!("the last {} made no whole window, and went unused", counted(left, "frame"))
            }),
        );
        warnings
    }

    fn result(&self) -> RunResult {
        let entries = &self.journal.entries;
        let windows: Vec<Window> = entries.iter().filter_map(Entry::window).cloned().collect();
        let rms = |error: fn(&Window) -> f64| {
            (windows.iter().map(|window| error(window).powi(2)).sum::<f64>() / windows.len().max(1) as f64)
                .sqrt()
        };
        RunResult {
            window_frames: self.length,
            skipped_windows: (0..entries.len())
                .filter(|&index| entries[index].window().is_none())
                .map(|index| index * self.length)
                .collect(),
            updates: windows.iter().skip(1).filter(|window| window.is_updated).count(),
            running_error_nm: rms(|window| window.running_error_nm),
            fixed_error_nm: rms(|window| window.fixed_error_nm),
            windows,
        }
    }
}
