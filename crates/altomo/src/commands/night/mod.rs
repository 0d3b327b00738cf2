//! `altomo run`: profile, reduce and reconstructor, window after window.
//!
//! A window's result depends only on its frames and on the windows before it as the journal holds
//! them. So a run that is killed and started again gives what it would have given anyway.

mod arrivals;
mod decision;
mod digest;
mod following;
mod journal;
mod latest;
mod options;
mod pointing;
mod review;
mod window;

use std::path::PathBuf;

use altomo_numerics::Context;
use altomo_telemetry::Record;
use serde::Serialize;

use self::arrivals::Arrivals;
use self::digest::digest;
use self::journal::{Entry, Journal};
pub use self::options::RunOptions;
use self::pointing::Track;
pub use self::window::Window;
use self::window::Windows;
use super::budget::files;
use crate::cause::{Cause, Result, about, require};
use crate::job::{Call, Workspace};
use crate::present::counted;
use crate::{Data, Job, Outcome, System};

/// A night, so far.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct RunResult {
    /// Frames in each window.
    pub window_frames: usize,
    /// The windows that gave a profile, whatever its verdict.
    pub windows: Vec<Window>,
    /// The first frames of those that gave none. The warnings say why.
    pub skipped_windows: Vec<usize>,
    /// How often the model changed, after the first.
    pub updates: usize,
    /// The rms, over the usable windows that had a model, of [`Window::running_error_nm`].
    pub running_error_nm: f64,
    /// The same of [`Window::fixed_error_nm`].
    pub fixed_error_nm: f64,
}

/// Measures the profile in window after window, and keeps the best model for it up to date.
///
/// With [`Job::out`], every window is journalled there, and the same call resumes where it left off.
/// When following a folder it returns once idle, or when the job's watcher cancels it. That is how a
/// night ends, so it is no error: the outcome holds every window that was finished.
pub fn run(system: &System, data: &Data, options: &RunOptions, job: &Job) -> Result<Outcome<RunResult>> {
    options.check(job)?;
    let inputs = [data.inputs(system), files([&options.pointing])].concat();
    let mut night = Night::new(system, data, options, job, &inputs)?;
    let advance = |night: &mut Night| {
        let call = Call { command: "run", system, options, data: data.paths(), inputs: inputs.clone() };
        job.run(call, |workspace| night.advance(workspace))
    };
    if night.arrivals.is_some() { night.follow(options.stop_when_idle, advance) } else { advance(&mut night) }
}

struct Night<'a> {
    system: &'a System,
    record: Record<'a>,
    journal: Journal,
    windows: Windows<'a>,
    length: usize,
    /// The folder that is followed, if one is.
    arrivals: Option<Arrivals>,
    /// Why some of the files that were named could not be used.
    faults: Vec<String>,
    /// What is amiss in the folder.
    notices: Vec<String>,
    /// Why the next file in the folder does not open yet.
    unfinished: Option<String>,
    is_cancelled: bool,
    job: &'a Job<'a>,
}

/// The record of all the data, or else of the files that open, with why the others do not.
fn open_leniently<'a>(
    system: &System,
    data: &Data<'a>,
    context: Context,
) -> Result<(Record<'a>, Vec<String>)> {
    let mut record = Record::new(system.instrument());
    let refusal = match Record::open(system.instrument(), &data.0, context).map_err(Cause::from) {
        Ok(whole) => return Ok((whole, vec![])),
        Err(cause) if !cause.is_input() || cause.is_missing_file() || !record.can_lose_a_file() => {
            return Err(cause);
        }
        Err(cause) => cause,
    };
    let mut faults = vec![];
    for piece in data.0.chunks(1) {
        context.poll()?;
        faults.extend(
            record.append(piece, context).err().map(|fault| format!("{fault}; the file was passed over")),
        );
    }
    if record.paired_frames() == 0 { Err(refusal) } else { Ok((record, faults)) }
}

impl<'a> Night<'a> {
    fn new(
        system: &'a System,
        data: &Data<'a>,
        options: &'a RunOptions,
        job: &'a Job<'a>,
        inputs: &[PathBuf],
    ) -> Result<Self> {
        let arrivals =
            options.follow.as_deref().map(|folder| Arrivals::new(folder, system, inputs)).transpose()?;
        let length = options.window_frames(system)?;
        let track = Track::read(options.pointing.as_deref())?;
        let (record, faults) = if arrivals.is_some() && data.0.is_empty() {
            (Record::new(system.instrument()), vec![])
        } else {
            open_leniently(system, data, job.context())?
        };
        let frames = record.frames().end;
        require(arrivals.is_some() || frames >= length, || {
            let held = counted(frames, "frame");
            about(record.name(0), format!("the data hold {held}, less than a window of {length}; shorten "))
                .option("window")
        })?;
        Ok(Self {
            journal: Journal::open(job.out.as_deref(), system, options, data, inputs)?,
            windows: Windows::new(system, options, track, job.out.as_deref()),
            system,
            record,
            length,
            arrivals,
            faults,
            notices: vec![],
            unfinished: None,
            is_cancelled: false,
            job,
        })
    }

    fn say(&self, line: &str) {
        self.job.listener.iter().for_each(|listener| listener(line));
    }

    /// Works through the windows that are waiting, and gives the night so far.
    fn advance(&mut self, workspace: &mut Workspace) -> Result<RunResult> {
        let is_following = self.arrivals.is_some();
        if is_following {
            self.windows.reread_pointing();
        }
        match self.catch_up(workspace.context) {
            Err(Cause::Cancelled) if is_following => self.is_cancelled = true,
            other => other?,
        }
        self.warnings().into_iter().for_each(|warning| workspace.warn(warning));
        let result = self.result();
        require(is_following || !result.windows.is_empty(), || {
            about("no window gave a profile", &self.journal.entries[0])
        })?;
        Ok(result)
    }

    fn catch_up(&mut self, context: Context) -> Result<()> {
        let frames = self.record.frames();
        let length = self.length;
        for index in self.journal.entries.len()..frames.end / length {
            context.report("windows", index, frames.end / length)?;
            let start = index * length;
            let earlier = &self.journal.entries;
            let range = start.max(frames.start)..start + length;
            let entry = match self.windows.next(&self.record, start, range, earlier, context.quiet()) {
                Ok(window) => Entry::Done(Box::new(window)),
                Err(_) if self.arrivals.as_ref().is_some_and(Arrivals::is_away) => break,
                // With more memory the window would have given a profile, so it is not journalled.
                Err(cause) if cause.is_input() && !cause.is_short_of_memory() => {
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
        let mut warnings = [
            self.faults.clone(),
            self.notices.clone(),
            self.windows.track.warnings(self.system, &self.record),
        ]
        .concat();
        let mut windows = self.journal.entries.iter().filter_map(Entry::window);
        if windows.next_back().is_some_and(|last| last.version == 0) {
            warnings.insert(
                0,
                "no model was published: no window was good, and no two doubtful ones in a row agreed".into(),
            );
        }
        warnings.extend(self.journal.files.iter().filter_map(|file| file.frames.clone().err()));
        warnings.extend(digest(self.journal.entries.iter().flat_map(Entry::warnings)));
        let left = self.record.frames().end % self.length;
        warnings.extend(
            (left > 0 && self.arrivals.is_none()).then(|| {
                format!("the last {} made no whole window, and went unused", counted(left, "frame"))
            }),
        );
        warnings
    }

    fn result(&self) -> RunResult {
        let entries = &self.journal.entries;
        let windows: Vec<Window> = entries.iter().filter_map(Entry::window).cloned().collect();
        // With no model yet, zero would read as a perfect one.
        let has_model = windows.iter().any(Window::is_scored);
        let scored = || windows.iter().filter(|window| window.is_scored() || !has_model);
        let rms = |error: fn(&Window) -> f64| {
            (scored().map(|window| error(window).powi(2)).fold(0.0, |sum, square| sum + square)
                / scored().count().max(1) as f64)
                .sqrt()
        };
        RunResult {
            window_frames: self.length,
            skipped_windows: (0..entries.len())
                .filter(|&index| entries[index].window().is_none())
                .map(|index| index * self.length)
                .collect(),
            updates: windows.iter().filter(|window| window.is_updated).skip(1).count(),
            running_error_nm: rms(|window| window.running_error_nm),
            fixed_error_nm: rms(|window| window.fixed_error_nm),
            windows,
        }
    }
}
