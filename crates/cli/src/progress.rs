//! A progress bar on standard error, for work that turns out to be long.

use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use altomo::Progress;
use indicatif::{ProgressBar, ProgressStyle};

/// Work that ends sooner than this shows no bar.
const PATIENCE: Duration = Duration::from_millis(400);

pub(crate) struct Bar {
    started: Instant,
    /// The bar once it is shown. indicatif hides it where standard error is no terminal.
    shown: Mutex<Option<ProgressBar>>,
}

impl Bar {
    pub(crate) fn new() -> Self {
        Self { started: Instant::now(), shown: Mutex::default() }
    }

    pub(crate) fn show(&self, Progress { task, done, total, .. }: Progress) {
        if task.is_empty() || self.started.elapsed() < PATIENCE {
            return;
        }
        let mut shown = self.shown.lock().unwrap_or_else(PoisonError::into_inner);
        let bar = shown.get_or_insert_with(|| {
            let bar = ProgressBar::new(0).with_elapsed(self.started.elapsed());
            bar.enable_steady_tick(Duration::from_millis(200));
            bar
        });
        if bar.message() != task || bar.length() != Some(total as u64) {
            let template = if total > 0 {
                "{elapsed:>4} {msg} {wide_bar} {pos}/{len}"
            } else {
                "{elapsed:>4} {msg} {spinner}"
            };
            bar.set_style(
                ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_bar()),
            );
            bar.set_message(task.to_owned());
            bar.set_length(total as u64);
        }
        bar.set_position(done as u64);
    }

    pub(crate) fn clear(&self) {
        self.shown
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .take()
            .inspect(|bar| bar.finish_and_clear());
    }
}
