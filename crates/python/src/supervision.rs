//! A job on a thread of its own, watched from the thread that called.
//!
//! Python runs signal handlers only on its main thread, whereas the driver reports from any of its
//! workers. So the workers only leave notes, and the caller's thread does all that needs Python.

use std::ops::ControlFlow;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::thread;
use std::time::Duration;

use altomo::{Job, Progress};
use pyo3::prelude::*;

const POLL: Duration = Duration::from_millis(50);

/// Python's callables for progress, and for the lines of a run.
pub(crate) struct Audience<'py> {
    pub watcher: Option<Bound<'py, PyAny>>,
    pub listener: Option<Bound<'py, PyAny>>,
}

#[derive(Default)]
struct Notes {
    /// Only the newest matters.
    progress: Option<(String, usize, usize)>,
    lines: Vec<String>,
}

#[derive(Default)]
struct Exchange {
    notes: Mutex<Notes>,
    is_cancelled: AtomicBool,
    is_done: AtomicBool,
}

/// Does the work. An exception from a signal handler or from the audience cancels it, and is returned.
pub(crate) fn supervise<T: Send>(
    python: Python,
    audience: &Audience,
    job: Job,
    work: impl FnOnce(&Job) -> T + Send,
) -> PyResult<T> {
    let (exchange, caller) = (Exchange::default(), thread::current());
    let watcher = |progress: Progress| exchange.note_progress(progress);
    let listener = |line: &str| exchange.notes().lines.push(line.to_owned());
    let mut job: Job = job;
    job.watcher = Some(&watcher);
    job.listener = Some(&listener);
    thread::scope(|scope| {
        let worker = thread::Builder::new().name("altomo".into()).spawn_scoped(scope, || {
            let result = work(&job);
            exchange.is_done.store(true, Ordering::Release);
            caller.unpark();
            result
        })?;
        let attended = exchange.attend(python, audience, || worker.is_finished());
        exchange.is_cancelled.store(attended.is_err(), Ordering::Relaxed);
        let result = python.detach(|| worker.join()).unwrap_or_else(|panic| std::panic::resume_unwind(panic));
        attended.map(|()| result)
    })
}

impl Exchange {
    fn notes(&self) -> MutexGuard<'_, Notes> {
        self.notes.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn note_progress(&self, Progress { task, done, total, .. }: Progress) -> ControlFlow<()> {
        if !task.is_empty() {
            self.notes().progress = Some((task.to_owned(), done, total));
        }
        if self.is_cancelled.load(Ordering::Relaxed) {
            ControlFlow::Break(())
        } else {
            ControlFlow::Continue(())
        }
    }

    /// Serves Python until the work is done, or its thread `has_ended` in a panic.
    fn attend(&self, python: Python, audience: &Audience, has_ended: impl Fn() -> bool) -> PyResult<()> {
        loop {
            // Read before the notes are taken, so that the last of them are not lost.
            let is_over = self.is_done.load(Ordering::Acquire) || has_ended();
            python.check_signals()?;
            let notes = std::mem::take(&mut *self.notes());
            audience.hear(notes)?;
            if is_over {
                return Ok(());
            }
            python.detach(|| thread::park_timeout(POLL));
        }
    }
}

impl Audience<'_> {
    fn hear(&self, Notes { progress, lines }: Notes) -> PyResult<()> {
        if let Some(listener) = &self.listener {
            lines.into_iter().try_for_each(|line| listener.call1((line,)).map(drop))?;
        }
        if let Some((watcher, progress)) = self.watcher.as_ref().zip(progress) {
            watcher.call1(progress)?;
        }
        Ok(())
    }
}
