//! A night under way: its record, its journal, and the windows that are waiting.

use std::time::Instant;

use altomo_numerics::Context;
use altomo_telemetry::{Arrivals, Record};

use super::journal::Journal;
use super::result::{Entry, RunResult};
use super::terms::Terms;
use super::update::Updater;
use crate::call::Call;
use crate::commands::profile::warning;
use crate::error::{Error, Result, about, require};
use crate::words::counted;
use crate::workspace::Workspace;
use crate::{Code, Data, Job, RunOptions, System, Verdict};

pub(super) struct Night<'a> {
    pub record: Record<'a>,
    pub journal: Journal,
    pub updater: Updater<'a>,
    /// The frames of the data that were named, which come before the folder's.
    pub named_frames: usize,
    pub length: usize,
    /// The folder that is followed, if one is.
    pub arrivals: Option<Arrivals>,
    /// Why some of the files that were named could not be used.
    pub faults: Vec<String>,
    /// What is amiss in the folder.
    pub notices: Vec<String>,
    /// Why the next file in the folder does not open yet.
    pub unfinished: Option<String>,
    pub is_cancelled: bool,
    pub job: &'a Job<'a>,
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
        Err(cause) if !cause.is_input() || cause.is_missing_file() || !record.can_lose_a_file() => {
            return Err(cause);
        }
        Err(cause) => cause,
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
        terms: &'a Terms,
        data: &Data<'a>,
        options: &'a RunOptions,
        job: &'a Job<'a>,
    ) -> Result<Self> {
        let system = &terms.system;
        let follow = |folder| Arrivals::new(folder, &system.instrument(), &call.inputs, Instant::now);
        let arrivals = options.follow.as_deref().map(follow).transpose()?;
        let length = terms.length;
        let mut updater = Updater::new(system, options, job.out.as_deref(), job.context())?;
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
        updater.withdrawn_version = journal.withdrawn_version();
        updater.warnings.extend_from_slice(&terms.warnings);
        Ok(Self {
            length: journal.length,
            journal,
            updater,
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

    pub fn say(&self, line: &str) {
        self.job.listener.iter().for_each(|listener| listener(line));
    }

    /// Works through the windows that are waiting, and gives the night so far.
    pub fn advance(&mut self, workspace: &mut Workspace) -> Result<RunResult> {
        let is_following = self.arrivals.is_some();
        if is_following {
            self.updater.reread_pointing();
        }
        match self.catch_up(workspace) {
            Err(Error::Cancelled) if is_following => self.is_cancelled = true,
            other => other?,
        }
        let result = RunResult::new(&self.journal.entries, self.length);
        self.warnings(&result).into_iter().for_each(|warning| workspace.warn(warning));
        require(is_following || !result.windows.is_empty(), || {
            about(
                "no window gave a profile",
                self.journal.entries[0].line(self.updater.system.strehl_label()),
            )
        })?;
        Ok(result)
    }

    fn catch_up(&mut self, &Workspace { context, account, .. }: &Workspace) -> Result<()> {
        let frames = self.record.frames();
        let length = self.length;
        for index in self.journal.entries.len()..frames.end / length {
            context.report("windows", index, frames.end / length)?;
            let start = index * length;
            let earlier = &self.journal.entries;
            let range = start.max(frames.start)..start + length;
            let outcome = self.updater.next(&self.record, start, range, earlier, context.quiet());
            // Journalled with its window, so that a resumed night gives the same result.
            let (plan, forced) = crate::plan::take_plan(account);
            let entry = match outcome {
                Ok(mut window) => {
                    window.findings.extend(
                        forced.into_iter().map(|words| Code::ShortOfMemory.found(Verdict::Good, words)),
                    );
                    let warnings = window.findings.iter().map(warning).collect();
                    Entry::Done(Box::new(crate::Window { plan, warnings, ..window }))
                }
                Err(_) if self.arrivals.as_ref().is_some_and(Arrivals::is_away) => break,
                // With more memory the window would have given a profile, so it is not journalled.
                Err(cause) if cause.is_input() && !cause.is_short_of_memory() => {
                    Entry::Skipped(format!("the window at frame {start} was passed over: {cause}"))
                }
                Err(error) => return Err(error),
            };
            self.say(&entry.line(self.updater.system.strehl_label()));
            self.journal.add_entry(entry)?;
        }
        Ok(())
    }

    fn warnings(&self, result: &RunResult) -> Vec<String> {
        let mut warnings = self.updater.warnings.clone();
        if self.journal.entries.iter().rev().find_map(Entry::window).is_some_and(|last| last.version == 0) {
            warnings.push(
                "no model was published: no window was good and safe, and no two doubtful ones in a row agreed".into(),
            );
        }
        let stored = self
            .journal
            .entries
            .iter()
            .filter_map(Entry::window)
            .filter(|window| !window.is_over_pupil())
            .count();
        if stored > 0 {
            warnings.push(format!(
        "the journal has {} from release 0.1, whose errors are at the science points; the night's errors leave them out once there are others",
        counted(stored, "window")
    ));
        }
        warnings.extend(self.faults.iter().chain(&self.notices).cloned());
        warnings.extend(self.updater.log.warnings(&self.record));
        warnings.extend(self.journal.files.iter().filter_map(|file| file.frames.clone().err()));
        let untyped = result.windows.iter().filter(|window| window.findings.is_empty());
        warnings.extend(untyped.flat_map(|window| {
            window.warnings.iter().map(|words| format!("at frame {}: {words}", window.start_frame))
        }));
        warnings.extend(result.findings.iter().map(warning));
        let left = self.record.frames().end % self.length;
        if left > 0 && self.arrivals.is_none() {
            warnings
                .push(format!("the last {} made no whole window, and went unused", counted(left, "frame")));
        }
        warnings
    }
}
