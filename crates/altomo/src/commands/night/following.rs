//! A night that takes its files from a folder as they appear.

use std::time::{Duration, Instant};

use altomo_system::{Error, Result};
use altomo_telemetry::{Arrival, Arrivals, file_stamp};

use super::journal::Taken;
use super::setup::Setup;
use super::state::{Night, tell};
use crate::{Event, Outcome, RunResult, digest};

const POLL: Duration = Duration::from_millis(100);
/// Files that were taken are looked at again this often.
const REVISIT: Duration = Duration::from_secs(1);

pub(super) enum Ending {
    Over(Box<Outcome<RunResult>>),
    /// The night must be started again with this setup.
    OtherSetup(Box<Setup>),
}

impl Night<'_> {
    /// Calls `advance` whenever there is news, until any folder is idle or the job is cancelled.
    pub(super) fn finish(
        &mut self,
        stop_when_idle: Option<f64>,
        advance: impl Fn(&mut Self) -> Result<Outcome<RunResult>>,
        other_setup: impl Fn(&Self) -> Result<Option<Setup>>,
    ) -> Result<Ending> {
        self.arrivals.iter_mut().for_each(|arrivals| arrivals.set_aside_clock(&self.record));
        self.recall();
        self.withdraw_changed()?;
        if let Some(setup) = other_setup(self)? {
            return Ok(Ending::OtherSetup(Box::new(setup)));
        }
        let mut outcome = advance(self)?;
        let mut revisited = Instant::now();
        while self.arrivals.is_some() && !self.is_cancelled && self.job.context().poll().is_ok() {
            let has_news = self.take()?;
            if let Some(setup) = has_news.then(|| other_setup(self)).transpose()?.flatten() {
                return Ok(Ending::OtherSetup(Box::new(setup)));
            }
            let is_idle = stop_when_idle.is_some_and(|seconds| self.is_idle(seconds));
            let is_due = is_idle || revisited.elapsed() >= REVISIT;
            if is_due {
                revisited = Instant::now();
            }
            let is_withdrawn = (has_news || is_due) && self.withdraw_changed()?;
            if has_news || is_withdrawn || (is_due && (self.refresh_notices() || self.is_behind())) {
                outcome = advance(self)?;
            } else if is_idle {
                break;
            }
            std::thread::sleep(POLL);
        }
        let unfinished =
            self.unfinished.take().map(|fault| format!("{fault}; the same command will try the file again"));
        let is_stale = self.refresh_notices() || unfinished.is_some();
        self.faults.extend(unfinished);
        Ok(Ending::Over(Box::new(if is_stale { advance(self)? } else { outcome })))
    }

    /// Adds the files that an earlier run took from the folder to the record.
    pub(super) fn recall(&mut self) {
        let Some(arrivals) = &mut self.arrivals else { return };
        let finished = self.journal.entries.len() * self.journal.length;
        for Taken { path, frames, stamp: then, .. } in &self.journal.files {
            arrivals.take(path, *then);
            let &Ok(frames) = frames else { continue };
            // A file that is done with, gone or changed need only keep the frames' numbers. The first
            // is opened all the same, since the record's clock starts with it.
            let start = self.record.frames().end;
            let is_done = start > 0 && start + frames + self.journal.length <= finished;
            let is_resized = then.zip(file_stamp(path)).is_some_and(|(then, now)| then.0 != now.0);
            if is_done
                || is_resized
                || self.record.append(&arrivals.pieces(path), self.job.context()).is_err()
                || self.record.frames().end != start + frames
            {
                self.record.truncate(start);
                self.record.skip(frames);
            }
        }
    }

    /// Adds the files that are ready to the record, and says whether there were any.
    fn take(&mut self) -> Result<bool> {
        let Some(arrivals) = &mut self.arrivals else { return Ok(false) };
        let known = self.journal.files.len();
        self.unfinished = None;
        for Arrival { path, stamp, is_overdue, .. } in arrivals.ready() {
            let before = self.record.frames().end;
            // Before it is opened, so that no change can come between unseen.
            let digest = digest::of_file(&path, stamp.0);
            let frames =
                match self.record.append(&arrivals.pieces(&path), self.job.context()).map_err(Error::from) {
                    Ok(_) => Ok(self.record.frames().end - before),
                    Err(Error::Cancelled) => break,
                    // It may be only half written, and later files must not overtake it.
                    Err(error) if !is_overdue => {
                        self.unfinished = Some(error.to_string());
                        break;
                    }
                    Err(error) if !self.record.can_lose_a_file() => return Err(error),
                    Err(error) => Err(format!("{error}; the file was passed over")),
                };
            frames.as_ref().err().inspect(|fault| tell(self.job, Event::Warning(fault)));
            arrivals.take(&path, Some(stamp));
            if frames.is_err() {
                // Windows may have been kept from when it was shorter.
                self.journal.withdraw(self.journal.files.len(), before / self.journal.length)?;
            }
            self.journal.add_file(Taken { path, frames, stamp: Some(stamp), digest })?;
        }
        Ok(self.journal.files.len() > known)
    }

    /// Looks for what is wrong in the folder, and says whether that has changed.
    fn refresh_notices(&mut self) -> bool {
        let notices = self.arrivals.as_ref().map(Arrivals::notices).unwrap_or_default();
        notices
            .iter()
            .filter(|notice| !self.notices.contains(notice))
            .for_each(|notice| tell(self.job, Event::Warning(notice)));
        let is_changed = notices != self.notices;
        self.notices = notices;
        is_changed
    }

    /// Whether whole windows are waiting, as they are if the folder went away before they were read.
    fn is_behind(&self) -> bool {
        self.journal.entries.len() < self.record.frames().end / self.journal.length
            && !self.arrivals.as_ref().is_some_and(Arrivals::is_away)
    }

    fn is_idle(&self, seconds: f64) -> bool {
        let is_quiet = |arrivals: &Arrivals| {
            arrivals.idle_seconds() >= seconds && arrivals.waiting() == usize::from(self.unfinished.is_some())
        };
        self.arrivals.as_ref().is_none_or(is_quiet) && !self.is_behind()
    }
}
