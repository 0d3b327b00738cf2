//! `altomo run`: profile, reduce and reconstructor, window after window.
//!
//! A window's result depends only on its frames and on the windows before it as the journal holds
//! them. So a run that is killed and started again gives what it would have given anyway.

mod arrivals;
mod journal;
mod latest;
mod pointing;
mod window;

use std::path::PathBuf;
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

use self::arrivals::Arrivals;
use self::journal::{Entry, Journal};
use self::pointing::Track;
pub use self::window::Window;
use self::window::Windows;
use super::budget::files;
use super::reduce::{MOST_LAYERS, check_heights};
use crate::data::Record;
use crate::error::{Error, require};
use crate::job::{Call, Workspace};
use crate::{Data, Job, Outcome, Result, System};

const POLL: Duration = Duration::from_millis(100);
/// The window where the frame rate is known and none is given.
const DEFAULT_SECONDS: f64 = 10.0;
const DEFAULT_FRAMES: usize = 2000;

/// The options of [`run`].
#[derive(Clone, Debug, Default, clap::Args, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct RunOptions {
    /// How many layers to model
    #[arg(long, value_name = "K")]
    pub layers: usize,
    /// Frames in a window, or seconds as in 10s: by default 10s, or 2000 frames if there is no frame rate
    #[arg(long, value_name = "FRAMES")]
    pub window: Option<String>,
    /// Takes telemetry files from this folder as they appear
    #[arg(long, value_name = "DIR")]
    pub follow: Option<PathBuf>,
    /// Stops following once no file has come for this long
    #[arg(long, value_name = "SECONDS", requires = "follow")]
    pub stop_when_idle: Option<f64>,
    /// A CSV file of zenith angle, field rotation and laser altitude through the night
    #[arg(long, value_name = "FILE")]
    pub pointing: Option<PathBuf>,
    /// Also keeps the newest matrix in latest/, under --out
    #[arg(long)]
    pub reconstructor: bool,
    /// Pins a layer at this height in metres, as at a mirror; may be repeated
    #[arg(long, value_name = "H", value_delimiter = ',')]
    pub fix_height: Vec<f64>,
    /// Also fits turbulence inside the dome, and leaves it out of the profile
    #[arg(long)]
    pub dome: bool,
}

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

impl RunOptions {
    fn window_frames(&self, system: &System) -> Result<usize> {
        let Some(text) = &self.window else {
            return Ok(system
                .frame_rate()
                .map_or(DEFAULT_FRAMES, |rate| (DEFAULT_SECONDS * rate).ceil() as usize));
        };
        let frames = match text.strip_suffix('s') {
            Some(seconds) => {
                let rate = system
                    .frame_rate()
                    .ok_or_else(|| system.fault("a window in seconds needs sensor.frame_rate_hz"))?;
                seconds.trim().parse::<f64>().ok().map(|seconds| (seconds * rate).round() as usize)
            }
            None => text.trim().parse().ok(),
        };
        let refusal = || {
            Error::Input(format!(
                "--window is `{text}`, but must be from 2 to 1e9 frames, or seconds as in 10s"
            ))
        };
        frames.filter(|frames| (2..=1_000_000_000).contains(frames)).ok_or_else(refusal)
    }

    fn check(&self, job: &Job) -> Result<()> {
        let least = self.fix_height.len().max(1);
        require((least..=MOST_LAYERS).contains(&self.layers), || {
            format!("--layers must be from {least} to {MOST_LAYERS}")
        })?;
        require(!self.reconstructor || job.out.is_some(), || {
            "--reconstructor needs --out, to say where latest/ goes".into()
        })?;
        require(self.stop_when_idle.is_none_or(|seconds| seconds >= 0.0), || {
            "--stop-when-idle must not be negative".into()
        })?;
        check_heights(&self.fix_height)
    }
}

/// Measures the profile in window after window, and keeps the best model for it up to date.
///
/// With [`Job::out`], every window is journalled there, and the same call resumes where it left off.
/// When following a folder it returns only once idle, or when the job's watcher cancels it.
pub fn run(system: &System, data: &Data, options: &RunOptions, job: &Job) -> Result<Outcome<RunResult>> {
    options.check(job)?;
    let inputs = [Record::inputs(system, data), files([&options.pointing])].concat();
    let mut arrivals =
        options.follow.as_deref().map(|folder| Arrivals::new(folder, system, &inputs)).transpose()?;
    let mut night = Night::new(system, data, options, job, &inputs)?;
    let call = || Call { command: "run", system, options, data: data.paths(), inputs: inputs.clone() };
    let (mut outcome, mut last_news) =
        (job.run(call(), |workspace| night.advance(workspace))?, Instant::now());
    while let Some(arrivals) = &mut arrivals {
        job.context().poll()?;
        let is_idle =
            options.stop_when_idle.is_some_and(|seconds| last_news.elapsed().as_secs_f64() >= seconds);
        let has_news = night.take(arrivals, is_idle)?;
        if has_news {
            (outcome, last_news) = (job.run(call(), |workspace| night.advance(workspace))?, Instant::now());
        } else if is_idle && !arrivals.is_waiting() {
            break;
        }
        std::thread::sleep(POLL);
    }
    Ok(outcome)
}

struct Night<'a> {
    record: Record<'a>,
    journal: Journal,
    windows: Windows<'a>,
    length: usize,
    is_following: bool,
    /// Why some of the files that were named could not be used.
    faults: Vec<String>,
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
        let (mut record, faults) = if is_following && data.is_empty() {
            (Record::new(system), vec![])
        } else {
            Record::open_leniently(system, data)?
        };
        let frames = record.frames().end;
        require(is_following || frames >= length, || {
            format!("the data hold {frames} frames, fewer than one window of {length}; shorten --window")
        })?;
        let journal = Journal::open(job.out.as_deref(), system, options, data, inputs)?;
        for (path, frames) in
            journal.files.iter().filter_map(|file| Some((&file.path, file.frames.as_ref().ok()?)))
        {
            // A file that is done with, or gone, need only keep the frames' numbers.
            let is_done = record.frames().end + frames + length <= journal.entries.len() * length;
            if is_done || record.append(&Data::files([path])).is_err() {
                record.pass_over(*frames);
            }
        }
        Ok(Self {
            windows: Windows::new(system, options, track, job.out.as_deref()),
            record,
            journal,
            length,
            is_following,
            faults,
            job,
        })
    }

    fn say(&self, line: &str) {
        self.job.listener.iter().for_each(|listener| listener(line));
    }

    /// Adds the files that are ready to the record, and says whether there were any.
    fn take(&mut self, arrivals: &mut Arrivals, is_last_call: bool) -> Result<bool> {
        let known = self.journal.files.len();
        for arrival in arrivals.ready(&self.journal.files, is_last_call)? {
            let before = self.record.frames().end;
            let frames = match self.record.append(&Data::files([&arrival.path])) {
                Ok(()) => Ok(self.record.frames().end - before),
                // It may be only half written, and later files must not overtake it.
                Err(_) if !arrival.is_overdue => break,
                Err(error) => Err(format!("{error}; the file was passed over")),
            };
            frames.as_ref().err().inspect(|fault| self.say(fault));
            self.journal.add_file(arrival.path, frames)?;
        }
        Ok(self.journal.files.len() > known)
    }

    /// Works through every whole window that the record holds.
    fn advance(&mut self, workspace: &mut Workspace) -> Result<RunResult> {
        let (frames, length) = (self.record.frames(), self.length);
        for index in self.journal.entries.len()..frames.end / length {
            workspace.context.report("windows", index, frames.end / length)?;
            let range = (index * length).max(frames.start)..(index + 1) * length;
            let entry = match self.windows.next(
                &self.record,
                index * length,
                range,
                &self.journal.entries,
                workspace.context.quiet(),
            ) {
                Ok(window) => Entry::Done(Box::new(window)),
                Err(Error::Input(cause)) => {
                    Entry::Skipped(format!("the window at frame {} was passed over: {cause}", index * length))
                }
                Err(error) => return Err(error),
            };
            self.say(&entry.to_string());
            self.journal.add_entry(entry)?;
        }
        self.warnings().into_iter().for_each(|warning| workspace.warn(warning));
        let result = self.result();
        require(self.is_following || !result.windows.is_empty(), || {
            format!("no window gave a profile: {}", self.journal.entries[0])
        })?;
        Ok(result)
    }

    fn warnings(&self) -> Vec<String> {
        let mut warnings = [self.record.warnings.clone(), self.faults.clone()].concat();
        warnings.extend(self.journal.files.iter().filter_map(|file| file.frames.clone().err()));
        warnings.extend(
            self.journal.entries.iter().filter(|entry| entry.window().is_none()).map(Entry::to_string),
        );
        let doubtful: Vec<&Window> = self
            .journal
            .entries
            .iter()
            .filter_map(Entry::window)
            .filter(|window| !window.warnings.is_empty())
            .collect();
        warnings.extend(doubtful.iter().take(1).flat_map(|first| {
            first.warnings.iter().map(|warning| format!("at frame {}: {warning}", first.start_frame))
        }));
        warnings.extend(
            (doubtful.len() > 1).then(|| {
                format!("{} more windows have warnings of their own in the JSON", doubtful.len() - 1)
            }),
        );
        let left = self.record.frames().end % self.length;
        warnings.extend(
            (left > 0 && !self.is_following)
                .then(|| format!("the last {left} frames make no whole window, and were not used")),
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
