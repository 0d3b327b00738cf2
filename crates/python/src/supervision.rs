//! A job on a thread of its own, watched from the thread that called.
//!
//! Python runs signal handlers only on its main thread, whereas the driver reports from any of its
//! workers. So the workers only leave notes, and the caller's thread does all that needs Python.

use std::ops::ControlFlow;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use altomo::{Job, Progress};
use pyo3::prelude::*;

const POLL: Duration = Duration::from_millis(50);
/// How long cancelled work is waited for.
const PATIENCE: Duration = Duration::from_millis(500);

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
pub(crate) fn supervise<T: Send + 'static>(
    python: Python,
    audience: &Audience,
    job: Job<'static>,
    work: impl FnOnce(&Job) -> T + Send + 'static,
) -> PyResult<T> {
    let exchange = Arc::new(Exchange::default());
    let writes_files = job.out.is_some();
    let shared = Arc::clone(&exchange);
    let caller = thread::current();
    let worker = thread::Builder::new().name("altomo".into()).spawn(move || {
        let result = shared.carry_out(job, work);
        caller.unpark();
        result
    })?;
    if let Err(exception) = exchange.attend(python, audience, || worker.is_finished()) {
        exchange.is_cancelled.store(true, Ordering::Relaxed);
        wind_down(python, &worker, writes_files)?;
        return Err(exception);
    }
    Ok(python.detach(|| worker.join()).unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
}

/// Cancelled work may take a while to notice, so it may be left to end by itself. Work that
/// writes files could then disturb the next call's, and is left only on a second signal.
fn wind_down<T>(python: Python, worker: &JoinHandle<T>, writes_files: bool) -> PyResult<()> {
    let cancelled = Instant::now();
    while !worker.is_finished() && (writes_files || cancelled.elapsed() < PATIENCE) {
        python.detach(|| thread::park_timeout(POLL));
        python.check_signals()?;
    }
    Ok(())
}

impl Exchange {
    fn notes(&self) -> MutexGuard<'_, Notes> {
        self.notes.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn carry_out<T>(&self, job: Job, work: impl FnOnce(&Job) -> T) -> T {
        let watcher = |progress: Progress| self.note_progress(progress);
        let listener = |event: altomo::Event| {
            self.notes().lines.push(match event {
                altomo::Event::Status(line) => line.to_owned(),
                altomo::Event::Warning(warning) => format!("warning: {warning}"),
            })
        };
        let mut watched: Job = job;
        watched.watcher = Some(&watcher);
        watched.listener = Some(&listener);
        let result = work(&watched);
        self.is_done.store(true, Ordering::Release);
        result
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
