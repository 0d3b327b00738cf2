//! A night under way: its record, its journal, and the windows that are waiting.

use std::time::Instant;

use altomo_control::Plant;
use altomo_monitor::models::Updater;
use altomo_numerics::Context;
use altomo_report::counted;
use altomo_system::{Error, Result, System, Warnings, about, require, take_plan};
use altomo_telemetry::{Arrivals, Record};

use super::journal::Journal;
use super::latest::Latest;
use super::result::{Entry, RunResult};
use super::setup::Setup;
use crate::call::Call;
use crate::commands::profile::warning;
use crate::workspace::Workspace;
use crate::{Code, Data, Event, Job, ProfileOptions, RunOptions, Verdict, Window};

pub(super) struct Night<'a> {
    pub record: Record<'a>,
    pub journal: Journal,
    pub updater: Updater<'a>,
    pub system: &'a System,
    options: &'a RunOptions,
    latest: Option<Latest>,
    /// What the user should know of the system, whatever the windows show.
    system_warnings: Vec<String>,
    /// The frames of the data that were named, which come before the folder's.
    pub named_frames: usize,
    /// The folder that is followed, if one is.
    pub arrivals: Option<Arrivals>,
    /// Why some of the files that were named could not be used.
    pub faults: Vec<String>,
    /// What is wrong in the folder.
    pub notices: Vec<String>,
    /// Why the next file in the folder does not open yet.
    pub unfinished: Option<String>,
    pub is_cancelled: bool,
    pub job: &'a Job<'a>,
}

/// Tells the job's listener, if it has one.
pub(super) fn tell(job: &Job, event: Event) {
    job.listener.inspect(|listener| listener(event));
}

/// The record of all the data, or else of the files that open, with why the others do not.
fn open_leniently<'a>(
    system: &System,
    data: &Data<'a>,
    context: Context,
) -> Result<(Record<'a>, Vec<String>)> {
    let mut record = data.empty_record(system, context)?;
    let refusal = match Record::open(system.instrument(), &data.0, context).map_err(Error::from) {
        Ok(whole) => return Ok((whole, vec![])),
        Err(error) if !error.is_input() || error.is_missing_file() || !record.can_lose_a_file() => {
            return Err(error);
        }
        Err(error) => error,
    };
    let mut faults = vec![];
    for piece in data.0.chunks(1) {
        context.poll()?;
        if let Err(fault) = record.append(piece, context) {
            faults.push(format!("{fault}; the file was passed over"));
        }
    }
    if record.paired_frames() == 0 { Err(refusal) } else { Ok((record, faults)) }
}

impl<'a> Night<'a> {
    pub fn new(
        call: &Call,
        setup: &'a Setup,
        data: &Data<'a>,
        options: &'a RunOptions,
        job: &'a Job<'a>,
    ) -> Result<Self> {
        let system = &setup.system;
        let follow = |folder| Arrivals::new(folder, &system.instrument(), &call.inputs, Instant::now);
        let arrivals = options.follow.as_deref().map(follow).transpose()?;
        let length = setup.length;
        let fitter = ProfileOptions { dome: options.dome, ..ProfileOptions::default() }.fitter(system);
        let mut warnings = Warnings::default();
        let log = options.pointing_log()?;
        let updater = Updater::new(system, options.settings(), fitter, log, &mut warnings, job.context())?;
        let latest = job.out.as_deref().map(|out| Latest::open(out, options.reconstructor)).transpose()?;
        let (record, faults) = if arrivals.is_some() && !data.has_frames() {
            (data.empty_record(system, job.context())?, vec![])
        } else {
            open_leniently(system, data, job.context())?
        };
        let frames = record.frames().end;
        require(arrivals.is_some() || frames >= length, || {
            let held = counted(frames, "frame");
            about(record.name(0), format!("the data hold {held}, less than a window of {length}; shorten "))
                .option("window")
        })?;
        let journal = Journal::open(job.out.as_deref(), call, options, data, length)?;
        warnings.extend(&setup.warnings);
        Ok(Self {
            journal,
            updater,
            system,
            options,
            latest,
            system_warnings: warnings.into(),
            named_frames: frames,
            record,
            arrivals,
            faults,
            notices: vec![],
            unfinished: None,
            is_cancelled: false,
            job,
        })
    }

    /// Works through the windows that are waiting, and gives the night so far.
    pub fn advance(&mut self, workspace: &mut Workspace) -> Result<RunResult> {
        let is_following = self.arrivals.is_some();
        // The pointing file may have grown. If it is caught half written, its old rows serve.
        if is_following && let Ok(log) = self.options.pointing_log() {
            self.updater.log = log;
        }
        match self.catch_up(workspace) {
            Err(Error::Cancelled) if is_following => self.is_cancelled = true,
            other => other?,
        }
        let result = RunResult::new(&self.journal.entries, self.journal.length);
        workspace.warnings.extend(self.warnings(&result));
        require(is_following || !result.windows.is_empty(), || {
            about("no window gave a profile", self.journal.entries[0].line(self.system.strehl_label()))
        })?;
        Ok(result)
    }

    fn catch_up(&mut self, &Workspace { context, account, .. }: &Workspace) -> Result<()> {
        let frames = self.record.frames();
        self.updater.withdrawn_version = self.journal.withdrawn_version();
        let length = self.journal.length;
        for index in self.journal.entries.len()..frames.end / length {
            context.report("windows", index, frames.end / length)?;
            let start = index * length;
            let earlier = Vec::from_iter(self.journal.entries.iter().map(Entry::window));
            let range = start.max(frames.start)..start + length;
            let publish = |system: &System, plant: &Plant, window: &Window| {
                self.latest
                    .as_ref()
                    .map_or(Ok(None), |latest| latest.publish(system, plant, window, context.quiet()))
            };
            let outcome = self.updater.next(&self.record, start, range, &earlier, publish, context.quiet());
            // Journalled with its window, so that a resumed night gives the same result.
            let (plan, forced) = take_plan(account);
            let entry = match outcome {
                Ok(mut window) => {
                    window.findings.extend(
                        forced.into_iter().map(|words| Code::ShortOfMemory.found(Verdict::Good, words)),
                    );
                    window.warnings = window.findings.iter().map(warning).collect();
                    window.plan = plan;
                    Entry::Done(Box::new(window))
                }
                Err(_) if self.arrivals.as_ref().is_some_and(Arrivals::is_away) => break,
                // With more memory the window would have given a profile, so it is not journalled.
                Err(error) if error.is_input() && !error.is_short_of_memory() => {
                    Entry::Skipped(format!("the window at frame {start} was passed over: {error}"))
                }
                Err(error) => return Err(error),
            };
            match &entry {
                Entry::Skipped(words) => tell(self.job, Event::Warning(words)),
                done => tell(self.job, Event::Status(&done.line(self.system.strehl_label()))),
            }
            self.journal.add_entry(entry)?;
        }
        Ok(())
    }

    fn warnings(&self, result: &RunResult) -> Vec<String> {
        let mut warnings = self.system_warnings.clone();
        if result.windows.last().is_some_and(|last| last.version == 0) {
            warnings.push(
                "no model was published: no window was good and safe, and no two doubtful ones in a row agreed".into(),
            );
        }
        let stored = result.windows.iter().filter(|window| !window.is_over_pupil()).count();
        if stored > 0 {
            let windows = counted(stored, "window");
            warnings.push(format!("the journal has {windows} from release 0.1, whose errors are at the science points; the night's errors leave them out once there are others"));
        }
        warnings.extend(self.faults.iter().chain(&self.notices).cloned());
        warnings.extend(self.updater.log.warnings(&self.record));
        warnings.extend(self.journal.files.iter().filter_map(|file| file.frames.clone().err()));
        let untyped = result.windows.iter().filter(|window| window.findings.is_empty());
        warnings.extend(untyped.flat_map(|window| {
            window.warnings.iter().map(|words| format!("at frame {}: {words}", window.start_frame))
        }));
        warnings.extend(result.findings.iter().map(warning));
        let left = self.record.frames().end % self.journal.length;
        if left > 0 && self.arrivals.is_none() {
            warnings
                .push(format!("the last {} made no whole window, and went unused", counted(left, "frame")));
        }
        warnings
    }
}
