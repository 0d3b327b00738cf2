//! The `altomo` command, as a function, so that the Python package can install it too.

mod arguments;
mod interruption;
mod progress;

use std::ffi::OsString;
use std::io::{ErrorKind, Write};
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError};

use altomo::{Error, Job, Outcome, System};
use clap::{CommandFactory, Parser};
use serde::Serialize;

use crate::arguments::{Arguments, Command, Common, WithData, WithoutData};
use crate::interruption::Interruption;
use crate::progress::Bar;

const FAILURE: u8 = 1;
const BAD_INPUT: u8 = 2;

/// Runs the command line, whose first word is the program's name, and returns the exit status.
pub fn main(words: impl IntoIterator<Item = impl Into<OsString> + Clone>) -> u8 {
    let arguments = match Arguments::try_parse_from(words) {
        Ok(arguments) => arguments,
        Err(usage) => {
            // If the terminal is gone there is nobody left to tell.
            let _ = usage.print();
            return if usage.use_stderr() { BAD_INPUT } else { 0 };
        }
    };
    let Err(error) = dispatch(arguments.command).and_then(|text| print(&text)) else { return 0 };
    tell("error", &error.to_string());
    if error.is_input() { BAD_INPUT } else { FAILURE }
}

/// Runs a command, and gives what goes to standard output.
fn dispatch(command: Command) -> altomo::Result<String> {
    match command {
        Command::Simulate { system, options, common } => {
            common.run(&system, |system, job| altomo::simulate(system, &options, job))
        }
        Command::Solve(WithData { system, data, clock, options, common }) => {
            common.run(&system, |system, job| altomo::solve(system, &clock.data(&data), &options, job))
        }
        Command::Profile(WithData { system, data, clock, options, common }) => {
            common.run(&system, |system, job| altomo::profile(system, &clock.data(&data), &options, job))
        }
        Command::Register { system, data, clock, options, common } => {
            let data = clock.optional_data(&data)?;
            common.run(&system, |system, job| altomo::register(system, data.as_ref(), &options, job))
        }
        Command::Budget(WithoutData { system, options, common }) => {
            common.run(&system, |system, job| altomo::budget(system, &options, job))
        }
        Command::Reduce(WithoutData { system, options, common }) => {
            common.run(&system, |system, job| altomo::reduce(system, &options, job))
        }
        Command::Reconstructor { system, apply, clock, options, common } => {
            let data = clock.optional_data(&apply)?;
            common.run(&system, |system, job| altomo::reconstructor(system, data.as_ref(), &options, job))
        }
        Command::Loop(WithoutData { system, options, common }) => {
            common.run(&system, |system, job| altomo::close_loop(system, &options, job))
        }
        Command::Run { system, data, clock, options, mut common } => {
            common.is_following = options.follow.is_some();
            common.run(&system, |system, job| altomo::run(system, &clock.data(&data), &options, job))
        }
        Command::Init { source, preset, json } => init(source, preset.as_deref(), json),
        Command::Completions { shell } => {
            let mut script = vec![];
            clap_complete::generate(shell, &mut Arguments::command(), "altomo", &mut script);
            Ok(String::from_utf8_lossy(&script).into_owned())
        }
    }
}

impl Common {
    fn run<T: Serialize>(
        self,
        system: &Path,
        command: impl FnOnce(&System, &Job) -> altomo::Result<Outcome<T>>,
    ) -> altomo::Result<String> {
        let system = System::load(system, &self.overrides)?;
        let bar = Bar::new();
        let interruption = Interruption::default();
        // Only work that has files to tidy, or a result to give when stopped, need outlive a signal.
        if self.out.is_some() || self.is_following {
            interruption
                .listen()
                .map_err(|error| Error::Machine(format!("cannot listen for Ctrl-C: {error}")))?;
        }
        let watcher = |progress: altomo::Progress| {
            bar.show(progress);
            if interruption.has_come() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        };
        let mut job = Job::default();
        job.out = self.out;
        job.fits = self.fits;
        job.threads = self.threads;
        // A night warns of unreadable files and windows as they come, and its result lists them again.
        let told = Mutex::new(Vec::new());
        let warn_once = |warning: &str| {
            let mut told = told.lock().unwrap_or_else(PoisonError::into_inner);
            if !told.iter().any(|earlier| earlier == warning) {
                told.push(warning.to_owned());
                tell("warning", warning);
            }
        };
        let listener = |event: altomo::Event| {
            bar.clear();
            match event {
                altomo::Event::Status(line) => tell("run", line),
                altomo::Event::Warning(warning) => warn_once(warning),
            }
        };
        job.watcher = Some(&watcher);
        job.listener = Some(&listener);
        let outcome = command(&system, &job);
        bar.clear();
        if matches!(outcome, Err(Error::Cancelled)) {
            interruption.pass_on();
        }
        let outcome = outcome?;
        outcome.warnings.iter().for_each(|warning| warn_once(warning));
        job.out.iter().for_each(|out| tell("report", &out.join("report.html").display().to_string()));
        Ok(if self.json { outcome.json() } else { outcome.to_string() })
    }
}

fn init(source: Option<PathBuf>, preset: Option<&str>, json: bool) -> altomo::Result<String> {
    let Some(source) = source else {
        let presets = altomo::presets();
        let entries: Vec<_> = presets
            .iter()
            .map(|(name, summary)| serde_json::json!({ "name": name, "summary": summary }))
            .collect();
        let listing: String =
            presets.iter().map(|(name, summary)| format!("{name:<8} {summary}\n")).collect();
        return Ok(if json {
            format!("{:#}\n", serde_json::json!({ "format": 1, "warnings": [], "presets": entries }))
        } else {
            listing
        });
    };
    let draft = altomo::init(&source, preset)?;
    draft.warnings.iter().for_each(|warning| tell("note", warning));
    Ok(if json {
        format!("{:#}\n", serde_json::json!({ "format": 1, "warnings": draft.warnings, "toml": draft.toml }))
    } else {
        draft.toml
    })
}

/// A reader that has had enough, such as `head`, is no failure.
fn print(text: &str) -> altomo::Result<()> {
    let mut out = std::io::stdout().lock();
    match out.write_all(text.as_bytes()).and_then(|()| out.flush()) {
        Err(error) if error.kind() != ErrorKind::BrokenPipe => {
            Err(Error::Machine(format!("cannot write to standard output: {error}")))
        }
        _ => Ok(()),
    }
}

/// Unlike `eprintln!`, this does not panic when standard error is closed.
fn tell(kind: &str, message: &str) {
    let _ = writeln!(std::io::stderr(), "{kind}: {message}");
}
