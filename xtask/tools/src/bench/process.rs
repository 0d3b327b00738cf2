//! The wall time and peak memory of a process, or the time of a closure.

use std::ffi::{OsStr, OsString};
use std::io::{Read, Seek};
use std::path::PathBuf;
use std::process::{Child, Command, ExitStatus, Stdio};
use std::time::{Duration, Instant};
use std::{fmt, fs};

use anyhow::{Context, Result, ensure};
use serde_json::Value;

use super::table;

/// Settings that would hold a BLAS back from the best kernels for this processor.
const HANDICAPS: [&str; 2] = ["OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE"];
/// A job is repeated until it has run this often, or for this many seconds in all.
const MAX_REPEATS: usize = 7;
const REPEAT_SECONDS: f64 = 5.0;
/// A process that ignores `SIGTERM` for this long is killed.
const MAX_SECONDS_TO_STOP: f64 = 10.0;

/// A program that prints one JSON document, with its arguments.
#[derive(Clone)]
pub struct Invocation {
    program: PathBuf,
    arguments: Vec<OsString>,
}

/// A finished process.
pub struct Run {
    pub seconds: f64,
    /// Zero where the system has no `/proc`.
    pub bytes: f64,
    pub output: Value,
}

/// How a process under a memory cap came to its end.
#[derive(Debug)]
pub struct Capped {
    pub ending: Ending,
    /// From `SIGTERM` to the end, or zero if it was sent none.
    pub seconds_to_stop: f64,
    /// What it wrote to standard error, but for warnings.
    pub complaint: String,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Ending {
    Ended,
    RefusedForMemory,
    OtherError,
    Stopped,
    Crashed,
}

impl Invocation {
    pub fn new(program: impl Into<PathBuf>) -> Self {
        Self { program: program.into(), arguments: vec![] }
    }

    pub fn arg(mut self, argument: impl AsRef<OsStr>) -> Self {
        self.arguments.push(argument.as_ref().into());
        self
    }

    /// Adds arguments that hold no spaces themselves.
    pub fn words(self, words: &str) -> Self {
        words.split_whitespace().fold(self, Self::arg)
    }

    pub fn once(&self) -> Result<Run> {
        self.within(f64::INFINITY)?.context("it ran out of time")
    }

    /// The quickest of a few runs: other work on the machine can only add to a time.
    pub fn best(&self) -> Result<Run> {
        let mut best = self.once()?;
        let mut spent = best.seconds;
        let mut repeats = 1;
        while spent < REPEAT_SECONDS && repeats < MAX_REPEATS {
            let run = self.once()?;
            (spent, repeats) = (spent + run.seconds, repeats + 1);
            if run.seconds < best.seconds {
                best = run;
            }
        }
        Ok(best)
    }

    /// One run with so many `bytes` of address space, which is sent `SIGTERM` after `patience` seconds.
    pub fn capped(&self, bytes: usize, patience: f64) -> Result<Capped> {
        let stderr = tempfile::tempfile()?;
        let script = format!("ulimit -c 0 && ulimit -v {} && exec \"$@\"", bytes / 1024);
        let mut command = Command::new("sh");
        command.args(["-c", &script, "sh"]).arg(&self.program).args(&self.arguments);
        let mut child = command.stdout(Stdio::null()).stderr(stderr.try_clone()?).spawn()?;
        let mut signalled = None;
        let mut ended = wait(&mut child, Instant::now(), patience)?;
        if ended.is_none() {
            Command::new("sh").args(["-c", &format!("kill -TERM {}", child.id())]).status()?;
            ended = watch(&mut child, *signalled.insert(Instant::now()), MAX_SECONDS_TO_STOP)?;
        }
        let seconds_to_stop = signalled.map_or(0.0, |then| then.elapsed().as_secs_f64());
        let complaint: String = text(stderr)?.lines().filter(|line| !line.starts_with("warning")).collect();
        let ending = match ended.map(|(status, _)| status.code()) {
            _ if ["panicked", "allocation"].iter().any(|word| complaint.contains(word)) => Ending::Crashed,
            Some(Some(0)) => Ending::Ended,
            Some(Some(2)) if complaint.contains("of memory") => Ending::RefusedForMemory,
            Some(Some(1 | 2)) => Ending::OtherError,
            None | Some(None) if signalled.is_some() => Ending::Stopped,
            _ => Ending::Crashed,
        };
        Ok(Capped { ending, seconds_to_stop, complaint })
    }

    /// One run, or `None` if it had to be stopped after so many seconds.
    pub fn within(&self, limit: f64) -> Result<Option<Run>> {
        // Files and not pipes, which would block a process that says much.
        let stdout = tempfile::tempfile()?;
        let stderr = tempfile::tempfile()?;
        let mut command = Command::new(&self.program);
        command.args(&self.arguments).stdout(stdout.try_clone()?).stderr(stderr.try_clone()?);
        command.env("PYTHONDONTWRITEBYTECODE", "1");
        for name in HANDICAPS {
            command.env_remove(name);
        }
        let start = Instant::now();
        let mut child =
            command.spawn().with_context(|| format!("cannot start {}", self.program.display()))?;
        let Some((status, bytes)) = watch(&mut child, start, limit)? else { return Ok(None) };
        let seconds = start.elapsed().as_secs_f64();
        ensure!(status.success(), "{:?} {:?}: {status}\n{}", self.program, self.arguments, text(stderr)?);
        let output = serde_json::from_str(&text(stdout)?);
        Ok(Some(Run { seconds, bytes, output: output.with_context(|| format!("{:?}", self.arguments))? }))
    }
}

/// Waits for a child, and kills it at the limit.
fn watch(child: &mut Child, start: Instant, limit: f64) -> Result<Option<(ExitStatus, f64)>> {
    let ended = wait(child, start, limit)?;
    if ended.is_none() {
        child.kill()?;
        child.wait()?;
    }
    Ok(ended)
}

/// Waits for a child, looking often enough to time it within half a percent.
fn wait(child: &mut Child, start: Instant, limit: f64) -> Result<Option<(ExitStatus, f64)>> {
    let mut peak = 0.0;
    while start.elapsed().as_secs_f64() < limit {
        if let Some(status) = child.try_wait()? {
            return Ok(Some((status, peak)));
        }
        peak = high_water_mark(child.id()).unwrap_or(peak);
        let pause = start.elapsed() / 200;
        std::thread::sleep(pause.clamp(Duration::from_micros(200), Duration::from_millis(10)));
    }
    Ok(None)
}

/// Unlike the peak that `wait4` reports, this one does not start from the parent's.
pub fn high_water_mark(process: u32) -> Option<f64> {
    let status = fs::read_to_string(format!("/proc/{process}/status")).ok()?;
    let kibibytes = status.lines().find_map(|line| line.strip_prefix("VmHWM:"))?.split_whitespace().next()?;
    Some(1024.0 * kibibytes.parse::<f64>().ok()?)
}

fn text(mut file: fs::File) -> Result<String> {
    let mut text = String::new();
    file.rewind()?;
    file.read_to_string(&mut text)?;
    Ok(text)
}

impl Run {
    /// The number at a JSON pointer, such as `/objective`.
    pub fn number(&self, pointer: &str) -> Result<f64> {
        let number = self.output.pointer(pointer).and_then(Value::as_f64);
        number.with_context(|| format!("the output has no number at {pointer}"))
    }

    /// The list of numbers at a JSON pointer.
    pub fn numbers(&self, pointer: &str) -> Result<Vec<f64>> {
        let list = self.output.pointer(pointer).cloned().unwrap_or_default();
        serde_json::from_value(list).with_context(|| format!("the output has no list at {pointer}"))
    }
}

impl fmt::Display for Run {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        write!(formatter, "{}, {}", table::seconds(self.seconds), table::bytes(self.bytes))
    }
}

/// The least time that `work` takes, of at least three tries and a quarter of a second's.
pub fn min_seconds<T>(mut work: impl FnMut() -> T) -> f64 {
    let first = Instant::now();
    let mut least = f64::INFINITY;
    let mut tries = 0;
    while tries < 3 || first.elapsed().as_secs_f64() < 0.25 {
        let start = Instant::now();
        std::hint::black_box(work());
        (least, tries) = (least.min(start.elapsed().as_secs_f64()), tries + 1);
    }
    least
}

/// Runs `work` with rayon held to one thread.
pub fn on_one_thread<T: Send>(work: impl FnOnce() -> Result<T> + Send) -> Result<T> {
    rayon::ThreadPoolBuilder::new().num_threads(1).build()?.install(work)
}
