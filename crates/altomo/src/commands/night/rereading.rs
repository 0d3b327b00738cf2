//! Files that changed after they were taken, as those do that were still being written.

use altomo_system::Result;
use altomo_telemetry::{FileStamp, Record};

use super::journal::Taken;
use super::state::{Night, tell};
use crate::{Event, digest};

/// What became of the bytes of a file.
#[derive(PartialEq)]
enum Change {
    None,
    Appended,
    Rewritten,
}

impl Taken {
    /// How the file differs from what was taken. Without a digest, only its length can tell.
    fn change(&self, (now, _): FileStamp) -> Change {
        let (then, _) = self.stamp.unwrap_or_default();
        let is_kept = now >= then
            && self.digest.as_ref().is_none_or(|own| digest::of_file(&self.path, then).as_ref() == Some(own));
        match is_kept {
            true if now == then => Change::None,
            true => Change::Appended,
            false => Change::Rewritten,
        }
    }

    fn count(&self) -> usize {
        *self.frames.as_ref().unwrap_or(&0)
    }
}

impl Night<'_> {
    /// Withdraws the first file that has changed, the later ones, and the windows whose frames may now be
    /// others, so that they are all taken again. Says whether there was one.
    pub(super) fn withdraw_changed(&mut self) -> Result<bool> {
        let Some(arrivals) = &mut self.arrivals else { return Ok(false) };
        let files = &self.journal.files;
        let mut found = None;
        for (index, stamp) in arrivals.changed() {
            let file = &files[index];
            let change = file.change(stamp);
            let opens = || {
                let mut alone = Record::new(self.system.instrument());
                alone.append(&arrivals.pieces(&file.path), self.job.context()).is_ok()
            };
            if change == Change::None || (file.frames.is_err() && !opens()) {
                arrivals.settle(index, stamp);
                continue;
            }
            let sound = &files[..index + usize::from(change == Change::Appended)];
            let windows =
                (self.named_frames + sound.iter().map(Taken::count).sum::<usize>()) / self.journal.length;
            if are_there(files, self.named_frames, windows * self.journal.length) {
                found = Some((index, windows));
                break;
            }
        }
        let Some((index, windows)) = found else { return Ok(false) };
        arrivals.forget();
        let name = files[index].path.display();
        tell(self.job, Event::Status(&format!("{name}: it changed after it was taken, and is read again")));
        self.journal.withdraw(index, windows)?;
        self.record.truncate(self.named_frames);
        self.recall();
        Ok(true)
    }
}

/// Whether none of the files, which start at frame `start`, is gone that holds frames from `needed` on.
fn are_there(files: &[Taken], mut start: usize, needed: usize) -> bool {
    files.iter().all(|file| {
        start += file.count();
        start <= needed || file.count() == 0 || file.path.exists()
    })
}
