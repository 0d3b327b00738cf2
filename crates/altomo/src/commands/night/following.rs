//! A night that takes its files from a folder as they appear.

use std::time::{Duration, Instant};

use altomo_telemetry::{Arrival, Arrivals, file_stamp};

use super::journal::Taken;
use super::state::Night;
use crate::cause::{Cause, Result};
use crate::{Outcome, RunResult};

const POLL: Duration = Duration::from_millis(100);
/// Files that were taken are looked at again this often.
const REVISIT: Duration = Duration::from_secs(1);

impl Night<'_> {
    /// Calls `advance` whenever there is news, until the folder is idle or the job is cancelled.
    pub(super) fn follow(
        &mut self,
        stop_when_idle: Option<f64>,
        advance: impl Fn(&mut Self) -> Result<Outcome<RunResult>>,
    ) -> Result<Outcome<RunResult>> {
        self.recall();
        let mut outcome = advance(self)?;
        let mut revisited = Instant::now();
        while !self.is_cancelled && self.job.context().poll().is_ok() {
            let is_due = revisited.elapsed() >= REVISIT;
            if is_due {
                revisited = Instant::now();
            }
            if self.take()? || (is_due && (self.refresh_notices() || self.is_behind())) {
                outcome = advance(self)?;
            } else if stop_when_idle.is_some_and(|seconds| self.is_idle(seconds)) {
                break;
            }
            std::thread::sleep(POLL);
        }
        let unfinished =
            self.unfinished.take().map(|fault| format!("{fault}; the same command will try the file again"));
        let is_stale = self.refresh_notices() || unfinished.is_some();
        self.faults.extend(unfinished);
        if is_stale { advance(self) } else { Ok(outcome) }
    }

    /// Adds the files that an earlier run took from the folder to the record.
    fn recall(&mut self) {
        let Some(arrivals) = &mut self.arrivals else { return };
        let finished = self.journal.entries.len() * self.length;
        for Taken { path, frames, stamp: then } in &self.journal.files {
            arrivals.take(path, *then);
            let &Ok(frames) = frames else { continue };
            // A file that is done with, gone or changed need only keep the frames' numbers. The first
            // is opened all the same, since the record's clock starts with it.
            let start = self.record.frames().end;
            let is_done = start > 0 && start + frames + self.length <= finished;
            let is_resized = then.zip(file_stamp(path)).is_some_and(|(then, now)| then.0 != now.0);
            if is_done
                || is_resized
                || self.record.append(&arrivals.pieces(path), self.job.context()).is_err()
            {
                self.record.pass_over(frames);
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
            let frames =
                match self.record.append(&arrivals.pieces(&path), self.job.context()).map_err(Cause::from) {
                    Ok(_) => Ok(self.record.frames().end - before),
                    Err(Cause::Cancelled) => break,
                    // It may be only half written, and later files must not overtake it.
                    Err(cause) if !is_overdue => {
                        self.unfinished = Some(cause.to_string());
                        break;
                    }
                    Err(cause) if !self.record.can_lose_a_file() => return Err(cause),
                    Err(cause) => Err(format!("{cause}; the file was passed over")),
                };
            frames.as_ref().err().zip(self.job.listener).inspect(|(fault, listener)| listener(fault));
            arrivals.take(&path, Some(stamp));
            self.journal.add_file(Taken { path, frames, stamp: Some(stamp) })?;
        }
        Ok(self.journal.files.len() > known)
    }

    /// Looks for what is amiss in the folder, and says whether that has changed.
    fn refresh_notices(&mut self) -> bool {
        let notices = self.arrivals.as_ref().map(Arrivals::notices).unwrap_or_default();
        notices.iter().filter(|notice| !self.notices.contains(notice)).for_each(|notice| self.say(notice));
        let is_changed = notices != self.notices;
        self.notices = notices;
        is_changed
    }

    /// Whether whole windows are waiting, as they are if the folder went away before they were read.
    fn is_behind(&self) -> bool {
        self.journal.entries.len() < self.record.frames().end / self.length
            && !self.arrivals.as_ref().is_some_and(Arrivals::is_away)
    }

    fn is_idle(&self, seconds: f64) -> bool {
        let is_quiet = |arrivals: &Arrivals| {
            arrivals.idle_seconds() >= seconds && arrivals.waiting() == usize::from(self.unfinished.is_some())
        };
        self.arrivals.as_ref().is_none_or(is_quiet) && !self.is_behind()
    }
}
