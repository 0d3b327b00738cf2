//! What the rows share: the programs, the input files and a scratch folder.

use std::cell::OnceCell;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fmt, fs};

use anyhow::{Context, Result, ensure};
use serde_json::Value;
use tempfile::TempDir;

use super::process::{Invocation, Run};
use super::{Arguments, peers};
use crate::workspace::root;

/// Something that does not come with the source. The row that needs it is skipped.
#[derive(Debug)]
pub struct Absent(String);

impl fmt::Display for Absent {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        write!(formatter, "it needs {}", self.0)
    }
}

impl std::error::Error for Absent {}

pub struct Workbench {
    pub is_quick: bool,
    pub seed: u64,
    altomo: PathBuf,
    python: OnceCell<PathBuf>,
    reference: Option<PathBuf>,
    shared: PathBuf,
    scratch: TempDir,
}

/// A file in `cases`.
pub fn case(name: &str) -> PathBuf {
    root().join("cases").join(name)
}

/// Builds the release `altomo`, and asks Cargo where it went.
fn build() -> Result<PathBuf> {
    let mut cargo = Command::new(env::var_os("CARGO").unwrap_or_else(|| "cargo".into()));
    // With this package selected too, the features are those that it was built with, and little compiles again.
    cargo.args(["build", "--release", "--package=altomo-cli", "--package=xtask-tools", "--bin=altomo"]);
    cargo.arg("--message-format=json-render-diagnostics");
    let built = cargo.current_dir(root()).stderr(std::process::Stdio::inherit()).output()?;
    ensure!(built.status.success(), "altomo does not build");
    let executable =
        |line: &str| Some(serde_json::from_str::<Value>(line).ok()?["executable"].as_str()?.into());
    String::from_utf8_lossy(&built.stdout)
        .lines()
        .rev()
        .find_map(executable)
        .context("Cargo named no program")
}

impl Workbench {
    pub fn new(arguments: &Arguments) -> Result<Self> {
        let altomo = build()?;
        let target = root().join("target");
        // Not in the system's temporary folder, which may be held in memory.
        fs::create_dir_all(&target)?;
        let scratch = tempfile::Builder::new().prefix("bench-").tempdir_in(target)?;
        Ok(Self {
            is_quick: arguments.quick,
            seed: arguments.seed,
            altomo,
            python: arguments.python.clone().map(OnceCell::from).unwrap_or_default(),
            reference: arguments.reference.clone(),
            shared: arguments.shared.clone().unwrap_or_else(|| root().join("../shared")),
            scratch,
        })
    }

    /// The full size, or the size for `--quick`.
    pub fn size<T>(&self, full: T, quick: T) -> T {
        if self.is_quick { quick } else { full }
    }

    pub fn time(&self, invocation: &Invocation) -> Result<Run> {
        if self.is_quick { invocation.once() } else { invocation.best() }
    }

    /// The `altomo` command, for a script that runs it.
    pub fn program(&self) -> &Path {
        &self.altomo
    }

    pub fn altomo(&self, command: &str, system: impl AsRef<Path>) -> Invocation {
        Invocation::new(&self.altomo).arg(command).arg(system.as_ref()).arg("--json")
    }

    /// `cargo xtask bench` again, in a process of its own.
    pub fn child(&self, options: &str) -> Result<Invocation> {
        Ok(Invocation::new(env::current_exe()?).arg("bench").words(options))
    }

    /// One of the scripts in `xtask/peers`.
    pub fn peer(&self, script: &str) -> Result<Invocation> {
        self.python(&peers::folder().join(script))
    }

    /// The outside program that gives dense answers.
    pub fn reference(&self) -> Result<Invocation> {
        self.python(self.reference.as_ref().ok_or_else(|| Absent("--reference".into()))?)
    }

    /// One of the outside prototypes.
    pub fn prototype(&self, script: &str) -> Result<Invocation> {
        self.python(&self.shared(&format!("prototypes/{script}"))?)
    }

    fn python(&self, script: &Path) -> Result<Invocation> {
        let python = match self.python.get() {
            Some(python) => python,
            None => {
                let installed = peers::install(&root().join("target/peers"))?;
                self.python.get_or_init(|| installed)
            }
        };
        Ok(Invocation::new(python).arg(script))
    }

    /// An outside file.
    pub fn shared(&self, name: &str) -> Result<PathBuf> {
        let path = self.shared.join(name);
        ensure!(path.exists(), Absent(path.display().to_string()));
        Ok(path)
    }

    /// A path that lasts for this run.
    pub fn scratch(&self, name: &str) -> PathBuf {
        self.scratch.path().join(name)
    }

    pub fn write(&self, name: &str, text: &str) -> Result<PathBuf> {
        fs::write(self.scratch(name), text)?;
        Ok(self.scratch(name))
    }

    /// Writes a file that outlasts this run.
    pub fn keep(&self, name: &str, text: &str) -> Result<PathBuf> {
        let path = root().join("target").join(name);
        fs::write(&path, text)?;
        Ok(path)
    }

    /// The text of a preset's system file.
    pub fn preset(&self, name: &str) -> Result<String> {
        let printed = Command::new(&self.altomo).args(["init", name]).output()?;
        ensure!(printed.status.success(), "there is no preset `{name}`");
        Ok(String::from_utf8(printed.stdout)?)
    }

    /// Telemetry from our simulator, drawn once in a run for each `name`.
    pub fn telemetry(&self, name: &str, system: impl AsRef<Path>, options: &str) -> Result<PathBuf> {
        let folder = self.scratch(name);
        if !folder.exists() {
            self.altomo("simulate", system).words("--no-solve --out").arg(&folder).words(options).once()?;
        }
        Ok(folder.join("measurements.npy"))
    }
}

/// A system file's text without its `[[mirror]]` tables.
pub fn without_mirrors(system: &str) -> String {
    let mut is_mirror = false;
    let is_kept = |line: &&str| {
        if line.starts_with('[') {
            is_mirror = line.starts_with("[[mirror]]");
        }
        !is_mirror
    };
    system.split_inclusive('\n').filter(is_kept).collect()
}
